"""Particles in thin shells about a point, which answers radial questions without a sort.

Sums over whole shells are known, so only the particles in a shell that a radius cuts are looked
at again. The answers are exact, and take a time in proportion to the number of particles.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ..._boundary import FloatArray, Floats
from .cloud import PIECE, Cloud, squared

#: The leading bits of r^2 number the shells: 64 for each doubling, so under 0.8% wide in r.
_DROPPED_BITS = 46
SHELLS = 4096


def _leading_bits(r2: Floats) -> np.ndarray:
    return np.asarray(r2, dtype=np.float64).view(np.int64) >> _DROPPED_BITS


class Shells:
    """The particles `members`, by default all, of which none lies beyond `reach` of `centre`."""

    def __init__(
        self,
        cloud: Cloud,
        centre: FloatArray,
        members: np.ndarray | None = None,
        reach: float | None = None,
        *,
        moments: bool = False,
    ) -> None:
        self.cloud, self.centre, self._members = cloud, centre, members
        reach = cloud.farthest(centre) if reach is None else reach
        self._first = int(_leading_bits(reach**2)) - (SHELLS - 1)
        steps = np.arange(self._first, self._first + SHELLS + 1, dtype=np.int64)
        #: The radii between the shells.
        self.edges = np.sqrt((steps << _DROPPED_BITS).view(np.float64))
        self.edges[0] = 0
        self._keys = np.empty(len(cloud if members is None else members), np.uint16)

        common = cloud.particle_mass
        sums = np.zeros((6, SHELLS))
        for number, rows in enumerate(cloud.pieces(members)):
            offsets = cloud.offsets(rows, centre)
            keys = self._key(squared(offsets))
            self._keys[number * PIECE : (number + 1) * PIECE] = keys
            sums[0] += np.bincount(keys, minlength=SHELLS)
            if common is None:
                mass = cloud.mass(rows)
                sums[1] += np.bincount(keys, mass, SHELLS)
                if moments:
                    offsets *= mass
                else:
                    sums[2] += np.bincount(keys, mass * mass, SHELLS)
            for axis in range(3 * moments):
                sums[3 + axis] += np.bincount(keys, offsets[axis], SHELLS)
        if common is not None:
            sums[1:3] = sums[0] * [[common], [common**2]]
            sums[3:] *= common
        #: For each shell the count, the sums of m and, without `moments`, m^2; with, m * offset.
        self.sums = sums
        #: The same sums inside each edge.
        self.inside = np.concatenate([np.zeros((6, 1)), sums.cumsum(axis=1)], axis=1)

    def _key(self, r2: Floats) -> np.ndarray:
        return np.minimum(np.maximum(_leading_bits(r2) - self._first, 0), SHELLS - 1)

    def cut_by(self, low: Floats, high: Floats) -> tuple[Any, Any]:
        """The first shell that reaches out to `low`, and the first that lies beyond `high`."""
        margin = 1e-12  # for rounding in r^2
        inner, outer = np.maximum(low, 0) * (1 - margin), high * (1 + margin)
        return self._key(inner**2), self._key(outer**2) + 1

    def select(self, wanted: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The rows of the cloud that lie in the `wanted` shells, and their shells, in pieces."""
        for start in range(0, len(self._keys), 4 * PIECE):
            keys = self._keys[start : start + 4 * PIECE]
            if (found := np.flatnonzero(wanted.take(keys))).size:
                rows = found + start
                yield rows if self._members is None else self._members[rows], keys[found]

    def between(
        self, low: float, high: float
    ) -> Iterator[tuple[np.ndarray, FloatArray, FloatArray]]:
        """The rows, offsets and radii of the particles with low <= r < high, in pieces."""
        wanted = np.zeros(SHELLS, bool)
        wanted[slice(*self.cut_by(low, high))] = True
        for rows, _ in self.select(wanted):
            offsets = self.cloud.offsets(rows, self.centre)
            r = np.sqrt(squared(offsets))
            keep = (r >= low) & (r < high)
            yield rows[keep], offsets[:, keep], r[keep]

    def binned(self, edges: FloatArray) -> FloatArray:
        """The count, mass and sum of m^2 below the first of some rising edges, and between them."""
        first, beyond = self.cut_by(edges, edges)
        cut = np.zeros(SHELLS, bool)
        cut[first] = cut[beyond - 1] = True
        size = len(edges) + 1
        bins = np.searchsorted(edges, self.edges[:-1], side="right")[~cut]
        found = np.array([np.bincount(bins, row[~cut], size) for row in self.sums[:3]], float)
        for rows, _ in self.select(cut):
            r = np.sqrt(squared(self.cloud.offsets(rows, self.centre)))
            bins, mass = np.searchsorted(edges, r, side="right"), self.cloud.mass(rows)
            found += [np.bincount(bins, weights, size) for weights in (None, mass, mass * mass)]
        return found[:, :-1]

    def ranked(self, wanted: np.ndarray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The particles of the `wanted` shells by radius: r, and the mass and count up to each."""
        none = np.empty(0, np.intp)
        rows, keys = map(np.concatenate, zip((none, none), *self.select(wanted), strict=True))
        r = np.sqrt(squared(self.cloud.offsets(rows, self.centre)))
        order = np.lexsort((r, keys))
        count, mass = (self.sums[:2] * ~wanted).cumsum(axis=1)[:, keys[order]]
        mass += self.cloud.mass(rows[order]).cumsum()
        return r[order], mass, count + np.arange(1, len(r) + 1)

    def rows(self, first: int, beyond: int) -> np.ndarray:
        """The rows of the cloud in a run of shells."""
        return self._order[int(self.inside[0, first]) : int(self.inside[0, beyond])]

    @cached_property
    def _order(self) -> np.ndarray:
        """The rows by shell: a counting sort, in pieces to spare memory."""
        order = np.empty(len(self._keys), np.uint32 if len(self.cloud) < 2**32 else np.intp)
        free = self.inside[0, :-1].astype(np.intp)
        for start in range(0, len(order), 4 * PIECE):
            keys = self._keys[start : start + 4 * PIECE]
            counts = np.bincount(keys, minlength=SHELLS)
            places = np.repeat(free - (counts.cumsum() - counts), counts) + np.arange(len(keys))
            rows = np.argsort(keys, kind="stable") + start
            order[places] = rows if self._members is None else self._members[rows]
            free += counts
        return order
