"""The line-of-sight dispersion of one tracer in many haloes, fast enough to sample.

On a grid that is even in ln r, the Jeans equation is a running sum inwards, and the projection is
a matrix that depends on neither the halo nor the orbits. Only the mass and the radial variance,
which are smooth, are interpolated: the tracer's density, however steep, is in the weights.
Arrays have the shape (radius, halo).
"""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..._boundary import FloatArray, Floats
from ..._constants import G
from ..._numerics.quadrature import gauss_legendre

if TYPE_CHECKING:
    from .kernels import Kernels

#: Points of each Lagrange polynomial, and how many of them lie before the interval that it serves.
_ORDER, _BEFORE = 6, 2
_NODES, _WEIGHTS = gauss_legendre(8)
_TINY = 1e-280
_LAGRANGE = np.linalg.inv(np.vander(np.arange(_ORDER) - _BEFORE, increasing=True))


class JeansGrid:
    """The dispersion of `tracer` at projected radii from `inner` to `outer`, in kpc.

    It is tabulated at the radii `R`, from which `weights` carries it to any others. The grid ends
    where nu r^4, the slowest integrand of any halo and orbits, has fallen by the factor
    `negligible`, or else `farthest` in ln r beyond the stars.
    """

    def __init__(
        self,
        tracer: "Kernels",
        inner: float,
        outer: float,
        step: float,
        negligible: float = 1e-4,
        farthest: float = 14.0,
    ) -> None:
        self.step, self._tracer = step, tracer
        # Nodes are whole steps from 1 kpc, so that a wider grid repeats the values of a narrower.
        self._first = math.floor(math.log(inner) / step) - _BEFORE
        count = math.floor(math.log(outer) / step) + _ORDER - _BEFORE - self._first
        with np.errstate(all="ignore"):
            size = count + _reach(tracer, outer, step, negligible, farthest) + _ORDER
            # The projection interpolates the variance, and the variance the mass.
            self.r = np.exp(step * (self._first - 2 * _BEFORE + np.arange(size + _ORDER - 1)))
            self._r = self.r[_BEFORE : _BEFORE + size, None]
            self.R = self._r[_BEFORE : _BEFORE + count, 0]
            s = self._r * np.exp(step * _NODES)
            #: Turns the six masses around each interval into nu G M / s dln s at its nodes.
            self._force = (G * step * _WEIGHTS * tracer._density(s) / s)[..., None]
            self._force = self._force * _lagrange(_NODES)
            self._squared = self._force * (s * s)[..., None]
            density = tracer._density(self._r)
            self._per_density = np.where(density > _TINY, 1 / density, 0.0)
            self._isotropic, self._anisotropic = self._projections(tracer)

    def _projections(self, tracer: "Kernels") -> tuple[FloatArray, FloatArray]:
        """The matrices that project the radial variance, and beta times it."""
        size = len(self._r)
        # Each interval is integrated in t, with r = R cosh t, which removes Abel's singularity.
        edges = np.arccosh(np.exp(self.step * np.arange(size - _ORDER + 2)))[:, None]
        widths = np.diff(edges, axis=0)
        stretch = np.cosh(edges[:-1] + widths * _NODES)
        basis = _lagrange(np.log(stretch) / self.step - np.arange(len(widths))[:, None])
        lengths = np.stack([stretch, 1 / stretch]) * (widths * _WEIGHTS)
        columns = np.arange(len(widths))[:, None] + np.arange(_ORDER)
        matrices = np.zeros((2, len(self.R), size))
        for i, (R, column) in enumerate(
            zip(self.R, np.asarray(tracer._surface_density(self.R)), strict=True)
        ):
            if column > _TINY:
                used = slice(len(widths) - i)
                light = lengths[:, used] * tracer._density(R * stretch[used]) * (2 * R / column)
                parts = np.einsum("mjn,jnk->mjk", light, basis[used])
                for matrix, part in zip(matrices, parts, strict=True):
                    matrix[i, i:] = np.bincount(columns[used].ravel(), part.ravel())
        return matrices[0], matrices[1]

    @cached_property
    def enclosed_share(self) -> FloatArray:
        """The share of the tracer's mass inside each of `r`."""
        return np.asarray(self._tracer._mass(self.r) / self._tracer._total_mass())

    def variance(self, mass: FloatArray, anisotropy: FloatArray, om: bool) -> FloatArray:
        """The line-of-sight variance at `R`, in (km/s)^2, from the mass inside `r`.

        `anisotropy` holds each halo's constant beta or, if `om`, its Osipkov-Merritt radius.
        """
        around = sliding_window_view(mass, _ORDER, axis=0).swapaxes(1, 2)
        if om:
            factor = self._r**2 + anisotropy**2
            sums = np.stack([self._squared.sum(axis=1), self._force.sum(axis=1)], axis=1) @ around
            pressure = np.cumsum((sums[:, 0] + anisotropy**2 * sums[:, 1])[::-1], axis=0)[::-1]
            radial = pressure / factor * self._per_density
            return self._isotropic @ radial - self._anisotropic @ (radial * self._r**2 / factor)
        power = 2 * self.step * anisotropy
        pressure = np.einsum("rnh,nh->rh", self._force @ around, np.exp(_NODES[:, None] * power))
        # Each value gains exp(power) times the next; doubling the stride does that in few passes.
        stride = 1
        while stride < len(pressure):
            pressure[:-stride] += np.exp(np.maximum(stride * power, -200.0)) * pressure[stride:]
            stride *= 2
        radial = pressure * self._per_density
        return self._isotropic @ radial - anisotropy * (self._anisotropic @ radial)

    def weights(self, R: Floats) -> tuple[NDArray[np.intp], FloatArray]:
        """The indices of the six tabulated radii around each of `R`, and their weights."""
        position = np.log(R) / self.step - self._first
        interval = np.clip(np.floor(position), _BEFORE, len(self.R) - _ORDER + _BEFORE)
        first = interval.astype(np.intp) - _BEFORE
        return first[..., None] + np.arange(_ORDER), _lagrange(position - interval)


def _lagrange(x: FloatArray) -> FloatArray:
    """The weights of six values, along a new last axis, at x steps past the third."""
    return np.polynomial.polynomial.polyvander(x, _ORDER - 1) @ _LAGRANGE


def _reach(tracer: "Kernels", outer: float, step: float, negligible: float, farthest: float) -> int:
    """How many steps beyond the radius `outer` the tracer still counts."""
    span = farthest + max(math.log(max(tracer._scales) / outer), 0.0)
    r = outer * np.exp(np.arange(0.0, span, step))
    weight = tracer._density(r) * r**4
    counts = np.flatnonzero(weight > negligible * weight[0])
    return int(counts[-1]) + 1 if counts.size else 1
