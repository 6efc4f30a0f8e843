"""Projection as a matrix product, for likelihoods that keep their radii and vary the halo.

Sigma and DeltaSigma are linear in the density. Along the line of sight, r = R cosh t, and

    Sigma(R) = 2 * integral of rho r dt,
    DeltaSigma(R) = M(<R) / (pi R^2) - 2 * integral of rho r exp(-2t) dt.

With the density interpolated from one grid of radii, both are a fixed matrix times its values
there. The grid is fine among the radii R, and coarse far from them, where little is contributed.
"""

import math
from functools import cached_property

import numpy as np

from .._boundary import FloatArray, Floats
from .._numerics.quadrature import gauss_legendre
from ._log_grid import spread
from ._miscentring import Spin


class RadialGrid:
    """Radii `r` with even steps in ln r from `low` to `high`, and ever wider ones beyond.

    Node i lies at ln r = step * i * [1 + (i / knee)^6] from the middle. The integrals run from
    r[margin] to r[-1 - margin], at least `reach` in ln r beyond `low` and `high`; the margin lets
    interpolation with this many `points` be symmetric everywhere.
    """

    def __init__(self, low: float, high: float, step: float, reach: float, points: int) -> None:
        half = 0.5 * math.log(high / low)
        self._middle, self._step, self._points = math.sqrt(low * high), step, points
        self._knee, self.margin = 1.8 * max(half / step, 22), points // 2
        last = math.ceil(self._index(self._middle * math.exp(half + reach))) + self.margin
        self._indices = np.arange(-last, last + 1.0)
        self.r = self._middle * np.exp(step * self._stretched(self._indices))

    def _stretched(self, index: Floats) -> Floats:
        return index * (1 + np.square(np.square(index / self._knee) * index / self._knee))

    def _index(self, r: Floats) -> Floats:
        """Where on the grid a radius lies, by Newton's method from beyond the root."""
        steps = np.log(r / self._middle) / self._step
        size = np.abs(steps) + 1e-100
        index = np.minimum(size, self._knee * (size / self._knee) ** (1 / 7))
        for _ in range(5):
            stretched = self._stretched(index)
            index = index - (stretched - size) / (7 * stretched / index - 6)
        return np.copysign(index, steps)

    def projection(self, R: FloatArray, spin: Spin) -> FloatArray:
        """The matrix, of shape (r, R), that turns densities into Sigma or DeltaSigma."""
        nodes, weights = (column[:, None] for column in gauss_legendre(8, 60))

        def on_grid(r: FloatArray, rule: FloatArray, power: float = 2.0) -> FloatArray:
            # Interpolating rho r^power is exact for the slopes that reach the grid's coarse ends.
            found = spread(np.asarray(self._index(r)), rule / r**power, self._indices, self._points)
            return (found * self.r**power).T

        first, last = self.r[[self.margin, -1 - self.margin]]
        end = np.arccosh(last / R)
        r = R * np.cosh(end * nodes)
        if not spin:
            return on_grid(r, 2 * end * weights * r)
        span = np.log(R / first)
        shell = first * np.exp(span * nodes)
        inside = on_grid(shell, 4 * span * weights * shell**3 / R**2, power=2.4)
        return inside - on_grid(r, 2 * end * weights * r * np.exp(-2 * end * nodes))


class ProjectionTable:
    """Sigma and DeltaSigma at the radii `R`, from a smooth density at `radii`, to about 1e-6."""

    def __init__(self, R: FloatArray, grid: RadialGrid | None = None) -> None:
        self._R, self._grid = R, grid or RadialGrid(R.min(), R.max(), 0.11, 11.0, 12)
        self.radii = self._grid.r

    @cached_property
    def _local(self) -> FloatArray:
        return self._grid.projection(self._R, 0)

    @cached_property
    def _excess(self) -> FloatArray:
        return self._grid.projection(self._R, 2)

    def __call__(self, density: FloatArray, spin: Spin) -> FloatArray:
        """Shape (n, R), from densities of shape (n, radii); inf where the integral diverges."""
        margin = self._grid.margin
        if spin:
            centre = self._beyond(density, margin, margin + 1, 3)
            return density @ self._excess + 4 * centre / self._R**2
        return density @ self._local + 2 * self._beyond(density, -1 - margin, -2 - margin, 1)

    def _beyond(self, density: FloatArray, end: int, before: int, power: int) -> FloatArray:
        """The integral of rho r^power dln r beyond an end of the grid, as a power law."""
        r = self.radii
        last, other = (density[..., i, None] * r[i] ** power for i in (end, before))
        with np.errstate(all="ignore"):
            decay = np.log(other / last) / abs(math.log(r[end] / r[before]))
            # A density that has underflowed, or has ended, leaves nothing.
            return np.where(np.isfinite(decay), last / np.where(decay > 1e-3, decay, 0.0), 0.0)
