"""The line-of-sight variance at each of many stars, for a batch of haloes, to 1e-3 or better.

The Jeans equation is solved on a grid in ln r (`jeans_grid`), and a fixed matrix interpolates the
result to the stars. So only that product grows with their number. There are three grids, called
levels, from coarse to fine. A halo gets a finer one if the sixth difference of its ln M is large,
or if the tracer has a kink. Results come in blocks of haloes and stars, to keep the arrays small.
"""

import math
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._boundary import FloatArray, Floats, owned
from ..._frozen import Frozen
from ..._numerics.chunks import slices
from .arrays import joint_shape
from .jeans import dispersion, projected
from .jeans_grid import JeansGrid
from .kernels import Kernels

Rows: TypeAlias = NDArray[np.intp]

#: Steps in ln r. A halo takes the second or third if its mass has a kink, as where the density
#: jumps: that is, if a sixth difference of ln M on the first grid exceeds these limits.
_STEPS = (1 / 8, 1 / 32, 1 / 96)
_ROUGHNESS = (0.1, 0.6)
#: Haloes and stars at a time, so that a block stays in the processor's cache.
_HALOES, _STARS = 128, 256
#: The tracer is followed to this many e-folds larger or smaller.
_MOST_STRETCH = 6


class StarVariances(Frozen):
    """The Jeans equation of a single `tracer`, prepared for stars at the radii `R` > 0.

    It is quickest if neighbours in `R` have similar radii.
    """

    tracer: Any
    R: FloatArray

    def __init__(self, tracer: Kernels, R: FloatArray) -> None:
        self._set(tracer=tracer, R=owned(R))

    def __call__(
        self, profile: Kernels, anisotropy: Floats, om: bool, **others: Floats
    ) -> FloatArray:
        """All of `blocks`, in the shape (halo, star)."""
        count = math.prod(joint_shape(profile, anisotropy, *others.values()))
        result = np.full((count, len(self.R)), np.nan)
        with np.errstate(all="ignore"):
            for haloes, stars, variance in self.blocks(profile, anisotropy, om, **others):
                result[haloes, stars] = variance.T
        return result

    def blocks(
        self,
        profile: Kernels,
        anisotropy: Floats,
        om: bool,
        *,
        size: Floats = 1.0,
        stretch: Floats = 1.0,
        tracer_mass: Floats = 0.0,
    ) -> Iterator[tuple[Rows, slice, FloatArray]]:
        """Some haloes, some stars, and their variances in (km/s)^2 with the shape (star, halo).

        Every argument is a scalar or has the shape (n, 1), as have the profile's parameters. A
        halo whose `stretch` is out of reach is left out.

        Parameters
        ----------
        anisotropy
            The constant beta or, if `om`, the Osipkov-Merritt radius in kpc.
        size
            The factor by which the tracer is enlarged.
        stretch
            The factor by which the stars' radii are, over `size`.
        tracer_mass
            In Msun; it adds to the profile's.
        """
        shape = (math.prod(joint_shape(profile, anisotropy, size, stretch, tracer_mass)), 1)
        margins = np.broadcast_to(np.ceil(np.abs(np.log(stretch))), shape)[:, 0]
        for margin in np.unique(margins[margins <= _MOST_STRETCH]).astype(int).tolist():
            alike = np.flatnonzero(margins == margin)
            for start in range(0, len(alike), _HALOES):
                found = self._masses(profile, size, tracer_mass, alike[start:][:_HALOES], margin)
                for level, rows, mass in found:
                    grid = self._grid(level, margin)
                    scale, orbits = _rows(size, rows), _rows(anisotropy, rows)
                    orbits = np.ravel(orbits / scale if om else orbits) + np.zeros(len(rows))
                    variance = grid.variance(mass, orbits, om) / np.ravel(scale)
                    if margin:
                        variance = self._shifted(variance, level, grid, _rows(stretch, rows))
                    for stars, nodes, weights in self._carriers(level):
                        yield rows, stars, weights @ variance[nodes]

    def by_quadrature(
        self,
        stars: Rows,
        profile: Kernels,
        anisotropy: Floats,
        om: bool,
        *,
        size: Floats,
        stretch: Floats,
        tracer_mass: Floats,
    ) -> FloatArray:
        """One halo's variance at a few stars without the grid, as a check on it."""
        size = np.ravel(size)[0]
        tracer, R = _Enlarged(self.tracer, size), self.R[stars] * np.ravel(stretch)[0] * size
        found = dispersion(projected, om, profile, R, anisotropy, tracer) ** 2
        if np.any(tracer_mass):
            own = dispersion(projected, om, tracer, R, anisotropy) ** 2
            found = found + own * tracer_mass / (self.tracer._total_mass() * size**3)
        return np.ravel(found)

    def _masses(
        self, profile: Kernels, size: Floats, tracer_mass: Floats, rows: Rows, margin: int
    ) -> Iterator[tuple[int, Rows, FloatArray]]:
        """For each step that these haloes need: its level, which haloes, and their masses."""

        def mass(level: int, rows: Rows) -> FloatArray:
            grid = self._grid(level, margin)
            haloes = profile._map(partial(_rows, rows=rows))
            total = haloes._mass(grid.r * _rows(size, rows))
            if np.any(tracer_mass):
                total = total + _rows(tracer_mass, rows) * grid.enclosed_share
            return np.ascontiguousarray(np.broadcast_to(total, (len(rows), len(grid.r))).T)

        coarse = mass(0, rows)
        roughness = np.fmax.reduce(np.abs(np.diff(np.log(coarse), 6, axis=0)), initial=0.0)
        levels = np.maximum(np.searchsorted(_ROUGHNESS, roughness), self._coarsest)
        if not levels.any():
            yield 0, rows, coarse
            return
        for level in np.unique(levels).tolist():
            chosen = levels == level
            yield level, rows[chosen], mass(level, rows[chosen]) if level else coarse[:, chosen]

    def _shifted(
        self, variance: FloatArray, level: int, grid: JeansGrid, stretch: Floats
    ) -> Floats:
        """Interpolate variances on a wider `grid` to the usual grid's radii times `stretch`."""
        radii = self._grid(level, 0).R
        first, weights = grid.weights(radii[0] * np.ravel(stretch))
        nodes = first[:, 0] + np.arange(len(radii) + weights.shape[1] - 1)[:, None]
        moved = np.take_along_axis(variance, nodes, axis=0)
        return sum(moved[k : k + len(radii)] * weight for k, weight in enumerate(weights.T))

    @cached_property
    def _coarsest(self) -> int:
        """The coarsest level that the tracer allows: a kink in its density needs the finest."""
        r = self._grid(0, 0).r
        with np.errstate(all="ignore"):
            density = self.tracer._density(r)
            ends = (density[1:] == 0) & (density[:-1] > 1e-100 * density[0])
        return 2 if ends.any() or self.tracer._kinks else 0

    @cached_property
    def _built(self) -> dict[tuple[int, int | None], Any]:
        return {}

    def _grid(self, level: int, margin: int) -> JeansGrid:
        """The grid for stars up to `margin` e-folds farther in or out."""
        if (level, margin) not in self._built:
            step = _STEPS[level]
            wider = math.exp(margin + 4 * step) if margin else 1.0
            grid = JeansGrid(self.tracer, self.R.min() / wider, self.R.max() * wider, step)
            self._built[level, margin] = grid
        return self._built[level, margin]

    def _carriers(self, level: int) -> list[tuple[slice, slice, FloatArray]]:
        """The interpolation to the stars: for each block of them, its grid radii and matrix."""
        if (level, None) not in self._built:
            grid, found = self._grid(level, 0), []
            for stars in slices(len(self.R), _STARS):
                nodes, weights = grid.weights(self.R[stars])
                first, stop = nodes.min(), nodes.max() + 1
                matrix = np.zeros((len(nodes), stop - first))
                np.put_along_axis(matrix, nodes - first, weights, axis=1)
                found.append((stars, slice(first, stop), matrix))
            self._built[level, None] = found
        return self._built[level, None]


class _Enlarged(Kernels):
    """A single profile with the same densities at radii `size` times larger."""

    _profile: Any
    _size: float

    def __init__(self, profile: Kernels, size: float) -> None:
        self._set(_profile=profile, _size=size, _values={}, _mesh=profile._mesh * size)

    @property
    def _scales(self) -> tuple[Floats, ...]:
        return tuple(scale * self._size for scale in self._profile._scales)

    @property
    def _kinks(self) -> tuple[Floats, ...]:
        return tuple(kink * self._size for kink in self._profile._kinks)

    def _density(self, r: Floats) -> Floats:
        return self._profile._density(r / self._size)


def _rows(values: Floats, rows: Rows) -> Floats:
    """Those rows of a column; a single value stays as it is."""
    return values[rows] if isinstance(values, np.ndarray) and values.size > 1 else values
