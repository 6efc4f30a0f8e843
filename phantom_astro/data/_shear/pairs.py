"""Pairs of lenses and sources on the sphere, a cache-sized piece at a time.

The sources are sorted once, by band of latitude and then by longitude. Those near a lens then lie
in one run for each band, which two binary searches find. For each candidate we compute the
direction of the lens in the source's tangent plane, (west, north), whose length is the sine of the
separation. The pairs come out sorted by lens and ring, ready for `numpy.add.reduceat`.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._boundary import FloatArray

Indices: TypeAlias = NDArray[np.int64]

#: Sources are sorted by one integer: their band of latitude, their step of longitude, their row.
_BANDS, _STEPS, _ROW_BITS = 2**12, 2**19, 32
_PER_RADIAN = _STEPS / (2 * math.pi)
_PIECE, _LENSES = 49152, 2048
#: Closer than this, in radians, a direction is only rounding.
_COINCIDENT = 1e-11


class Pairs(NamedTuple):
    """Pairs in groups, each of one lens, ring and sector."""

    #: For each group: where it starts among the pairs, and its lens, ring and sector.
    starts: Indices
    lens: Indices
    ring: Indices
    sector: Indices
    #: For each pair: the source's place in `SkyIndex.rows`, and its radius in the edges' unit.
    source: Indices
    radius: FloatArray
    #: The direction of the lens as seen from the source; not of unit length.
    west: FloatArray
    north: FloatArray


class SkyIndex:
    """The sources in rings about lenses, given as (longitude, latitude) in radians.

    A separation in radians times its lens's `scale` is a radius in the unit of `edges`.
    """

    def __init__(
        self,
        sources: tuple[FloatArray, FloatArray],
        lenses: tuple[FloatArray, FloatArray],
        edges: FloatArray,
        scale: FloatArray,
    ) -> None:
        (lon, lat), (self._lon, self._lat) = sources, lenses
        self._edges = np.append(max(edges[0], _COINCIDENT * scale.max()), edges[1:])
        # The slack keeps rounding from losing a source on the last edge.
        self._scale, self._reach = scale, edges[-1] / scale * (1 + 1e-9) + _COINCIDENT
        self._bottom, top = np.min(self._lat - self._reach), np.max(self._lat + self._reach)
        self._height = max(np.median(self._reach) / 8, (top - self._bottom) / (_BANDS - 1))
        rows = np.flatnonzero((lat >= self._bottom) & (lat <= top))
        cells = self._band(lat[rows]) * _STEPS + (_step(lon[rows]) & _STEPS - 1)
        # Sorting values is several times quicker than an argsort.
        keys = np.sort(cells << _ROW_BITS | rows)
        #: The sources' rows, neighbours together.
        self.rows = keys & (2**_ROW_BITS - 1)
        self._cells = keys >> _ROW_BITS
        self._of_sources = _sines(lon[self.rows], lat[self.rows])
        self._of_lenses = _sines(self._lon, self._lat)

    def pairs(self, sectors: int = 1) -> Iterator[Pairs]:
        """Every pair within the edges. A ring holds its inner edge, and not its outer."""
        rings, narrow = len(self._edges) - 1, self._reach.max() < 0.05
        for owner, counts, source in self._candidates():
            first = np.flatnonzero(np.diff(owner, prepend=-1))
            owner, counts = owner[first], np.add.reduceat(counts, first)
            cos_lon, sin_lon, cos_lat, sin_lat = (each.take(source) for each in self._of_sources)
            x, y, level, height = (each[owner] for each in self._of_lenses)
            x, y, height, scale = (
                np.repeat(each, counts)
                for each in (x * level, y * level, height, self._scale[owner])
            )
            level = cos_lon * x + sin_lon * y
            west, north = sin_lon * x - cos_lon * y, cos_lat * height - sin_lat * level
            q = west * west + north * north
            if narrow:
                # The arcsine's series is exact here, and several times quicker.
                angle = np.sqrt(q) * (
                    1 + q * (1 / 6 + q * (3 / 40 + q * (5 / 112 + q * 35 / 1152)))
                )
            else:
                angle = np.arctan2(np.sqrt(q), sin_lat * height + cos_lat * level)
            radius = angle * scale

            # Sums over sorted groups are far quicker than histograms. Slots 0 and the last are for
            # what lies inside and outside the edges.
            slots = (rings + 2) * sectors
            kind = np.min_scalar_type(len(owner) * slots)
            key = np.repeat((slots * np.arange(len(owner))).astype(kind), counts)
            for edge in self._edges:
                key += radius >= edge
            if sectors > 1:
                key += ((rings + 2) * _sector_of(west, north, sectors)).astype(kind)
            kept = np.flatnonzero((radius >= self._edges[0]) & (radius < self._edges[-1]))
            if not len(kept):
                continue
            kept = kept.take(np.argsort(key.take(kept), kind="stable"))
            key = key.take(kept)
            starts = np.append(0, np.flatnonzero(key[1:] != key[:-1]) + 1)
            lens, slot = np.divmod(key[starts].astype(np.int64), slots)
            sector, ring = np.divmod(slot, rings + 2)
            each: Any = (values.take(kept) for values in (source, radius, west, north))
            yield Pairs(starts, owner[lens], ring - 1, sector, *each)

    def _band(self, lat: FloatArray) -> Indices:
        return ((lat - self._bottom) / self._height).astype(np.int64)

    def _candidates(self) -> Iterator[tuple[Indices, Indices, Indices]]:
        """Some runs' lenses and lengths, and the sources in those runs."""
        # Taking neighbouring lenses together keeps their sources in the cache.
        order = np.lexsort((self._lon, self._band(self._lat) // 32))
        for first in range(0, len(order), _LENSES):
            owner, starts, stops = self._runs(order[first : first + _LENSES])
            ends = np.cumsum(stops - starts)
            begins = ends - (stops - starts)
            for low in range(0, ends[-1], _PIECE):
                high = min(low + _PIECE, ends[-1])
                runs = slice(np.searchsorted(ends, low, "right"), np.searchsorted(begins, high))
                counts = np.minimum(ends[runs], high) - np.maximum(begins[runs], low)
                source = np.repeat(starts[runs] - begins[runs], counts) + np.arange(low, high)
                yield owner[runs], counts, source

    def _runs(self, lenses: Indices) -> tuple[Indices, Indices, Indices]:
        """For each band that a lens reaches: the lens, and a start and stop among the sources."""
        lowest = self._band(self._lat[lenses] - self._reach[lenses])
        counts = self._band(self._lat[lenses] + self._reach[lenses]) - lowest + 1
        owner = np.repeat(lenses, counts)
        band = np.arange(len(owner)) + np.repeat(lowest + counts - np.cumsum(counts), counts)
        lon, lat, reach = self._lon[owner], self._lat[owner], self._reach[owner]
        # The haversine formula bounds the difference in longitude within the band.
        middle, spread = self._bottom + (band + 0.5) * self._height, self._height / 2
        nearest = np.clip(np.abs(middle - lat) - spread, 0, reach)
        room = np.sin(reach / 2) ** 2 - np.sin(nearest / 2) ** 2
        girth = np.maximum(np.cos(lat) * np.cos(np.abs(middle) + spread), 1e-300)
        half = 2 * np.arcsin(np.sqrt(np.minimum(room / girth, 1)))
        whole = half > 3
        left = np.where(whole, 0, (_step(lon - half) - 1) % _STEPS)
        right = np.where(whole, _STEPS, (_step(lon + half) + 1) % _STEPS + 1)
        # A range across longitude 0 is two runs.
        wraps = right < left
        starts = np.stack([left, 0 * left], axis=1)
        stops = np.stack([np.where(wraps, _STEPS, right), right * wraps], axis=1)
        used = np.stack([np.ones_like(wraps), wraps], axis=1)
        found = (
            np.searchsorted(self._cells, (_STEPS * band[:, None] + x)[used])
            for x in (starts, stops)
        )
        return np.repeat(owner, 1 + wraps), next(found), next(found)


def _sector_of(west: FloatArray, north: FloatArray, count: int) -> Indices:
    """Which of `count` equal sectors a direction is in, from west towards north."""
    return np.floor(count / (2 * math.pi) * np.arctan2(north, west)).astype(np.int64) % count


def _step(lon: FloatArray) -> Indices:
    return np.floor(lon * _PER_RADIAN).astype(np.int64)


def _sines(lon: FloatArray, lat: FloatArray) -> tuple[FloatArray, ...]:
    return np.cos(lon), np.sin(lon), np.cos(lat), np.sin(lat)


def compact_regions(lon: FloatArray, lat: FloatArray, count: int) -> Indices:
    """Labels of `count` compact regions with equal numbers of points, by repeated bisection."""
    cos_lon, sin_lon, cos_lat, sin_lat = _sines(lon, lat)
    points = np.array([cos_lat * cos_lon, cos_lat * sin_lon, sin_lat])
    labels = np.zeros(len(lon), np.int64)

    def split(rows: Indices, first: int, parts: int) -> None:
        if parts == 1:
            labels[rows] = first
            return
        own = points[:, rows]
        rows = rows[np.argsort(own[np.ptp(own, axis=1).argmax()], kind="stable")]
        cut = len(rows) * (parts // 2) // parts
        split(rows[:cut], first, parts // 2)
        split(rows[cut:], first + parts // 2, parts - parts // 2)

    split(np.arange(len(lon)), 0, count)
    return labels
