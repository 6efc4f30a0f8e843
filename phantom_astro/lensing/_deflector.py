"""The shear and deflection of any circular surface density, once it is made elliptical.

Positions are complex, z = x + iy in kpc. With the major axis along x, Sigma is a function of
zeta, where zeta^2 = q x^2 + y^2 / q. Each elliptical ring deflects only what lies outside it
(Schramm 1990, A&A 231, 19), so that with m = zeta^2 times the mean Sigma inside zeta,

    conj(alpha) = (1 / z) * integral of (1 - w t^2)^(-1/2) dm(t zeta), for t from 0 to 1,

where w = (1 / q - q) zeta^2 / z^2. The shear is its derivative. Both are integrated by parts, so
they need only m: no derivative of Sigma, and no special care for a cusp, an edge or a point mass.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._boundary import FloatArray, Floats
from .._numerics.quadrature import gauss_legendre
from ..exceptions import InputError
from ._miscentring import Spin, blocks
from ._radial_table import interpolated

#: Positions, directions, deflections and shears. A field such as Sigma has no imaginary part.
ComplexArray: TypeAlias = NDArray[np.inexact]
#: The same, as a scalar or an array.
Complexes: TypeAlias = complex | ComplexArray

ELLIPSE_REFERENCE = "Schramm 1990, A&A 231, 19"
_THINNEST = 0.01
#: Panel edges in -ln t, which follow the profile inwards.
_INWARD = np.array([0.3, 0.6, 1.0, 1.5, 2.0, 2.75, 3.5, 4.5, 6.0, 8.0, 11.0, np.inf])
#: Beyond this many positions, the integral is tabulated.
_FEW = 2000
#: Nodes beyond a table's ends, over which a spline forgets its boundary condition.
_MARGIN = 14


@dataclass(frozen=True)
class Deflector:
    """A sheet of mass with elliptical contours. Its fields are in Msun/kpc^2 and kpc.

    Times 1 / Sigma_crit they are the convergence, the shear and the deflection.
    """

    #: Sigma or DeltaSigma of the circular sheet, at radii in kpc.
    circular: Callable[[Floats, Spin], Floats]
    #: The shape of the parameters of `circular`.
    shape: tuple[int, ...]
    #: Whether it has an edge or a kink.
    rough: bool
    q: Floats
    #: The direction of the major axis, as a complex number of modulus 1.
    axis: Complexes
    position: Complexes

    def stretched(self, z: Complexes) -> ComplexArray:
        """Positions in the plane in which the contours are circles; the modulus is zeta."""
        z, root = (z - self.position) * np.conj(self.axis), np.sqrt(self.q)
        return root * z.real + 1j * (z.imag / root)

    def density(self, z: Complexes) -> FloatArray:
        """Sigma. At the centre it is infinite for a point mass, as it is for a cusp."""
        zeta = np.abs(self.stretched(z))
        values = self._radial(zeta, 0)
        return values if np.all(zeta) else np.where(zeta > 0, values, self.mean_inside(0.0))

    def mean_inside(self, zeta: Floats) -> FloatArray:
        """The mean of Sigma inside a contour."""
        return self._radial(zeta, 0, 2)

    def deflection(self, z: Complexes) -> ComplexArray:
        """The deflection alpha_x + i alpha_y, taken as 0 at the centre."""
        zeta, unit, centre = self._polar(z)
        values = zeta * self.mean_inside(zeta) / self._contour(unit)
        if np.any(self.q != 1):
            values = values * self._flattening(zeta, unit, 1)
        return np.where(centre, 0, np.conj(values) * self.axis)

    def shear(self, z: Complexes) -> ComplexArray:
        """The shear gamma_1 + i gamma_2, taken as 0 at the centre of a cusp."""
        zeta, unit, centre = self._polar(z)
        if np.all(self.q == 1):
            return np.where(centre, 0, -self._radial(zeta, 2) * (unit * self.axis) ** 2)
        local = self._radial(zeta, 0)
        inside = self.mean_inside(zeta) * self._flattening(zeta, unit, 3)
        normal = self.q * unit.real + 1j * unit.imag
        values = local * np.conj(normal) / normal - inside / self._contour(unit) ** 2
        if centre.any():
            core = np.nan_to_num(self.mean_inside(0.0), posinf=0.0)
            values = np.where(centre, core * (self.q - 1) / (self.q + 1), values)
        return np.conj(values) * self.axis**2

    def _radial(self, zeta: Floats, *spins: Spin) -> FloatArray:
        def total(r: FloatArray) -> FloatArray:
            return np.asarray(sum(self.circular(r, spin) for spin in spins))

        return total(np.asarray(zeta)) if self.shape else interpolated(total, np.asarray(zeta))

    def _polar(self, z: Complexes) -> tuple[FloatArray, ComplexArray, NDArray[np.bool_]]:
        """Zeta, the stretched direction, and where z is the centre and has stand-ins for both."""
        stretched = self.stretched(z)
        centre = stretched == 0
        stretched = np.where(centre, 1.0, stretched)
        zeta = np.abs(stretched)
        return zeta, stretched / zeta, centre

    def _contour(self, unit: ComplexArray) -> ComplexArray:
        """The position on the contour zeta = 1, in a stretched direction."""
        root = np.sqrt(self.q)
        return unit.real / root + 1j * (root * unit.imag)

    def _flattening(self, zeta: FloatArray, unit: ComplexArray, power: int) -> Complexes:
        """The mean of (1 - w t^2)^(-power / 2) over the mass inside zeta; 1 for a circle."""
        if (thinnest := float(np.min(self.q))) < _THINNEST:
            raise InputError(
                f"The shear and deflection need an axis ratio of at least {_THINNEST}, but it is "
                f"{thinnest:.3g}. Use a rounder lens."
            )
        t, weights = _rule(thinnest, self.rough)
        if np.size(zeta) > _FEW and not self.shape and not np.ndim(self.q):
            return self._from_table(zeta, unit, power, t, weights)
        zeta = np.broadcast_to(zeta, np.broadcast_shapes(np.shape(zeta), self.shape))
        return 1 + sum(
            np.sum(share * self._outside(zeta, nodes) * self._kernel(unit, nodes, power), axis=0)
            for nodes, share in blocks(zeta, t, weights)
        )

    def _outside(self, zeta: Floats, t: FloatArray) -> FloatArray:
        """The share of the mass inside zeta that lies outside t zeta."""
        whole = self.mean_inside(zeta)
        return 1 - t * t * self.mean_inside(t * zeta) / np.where(whole == 0, 1.0, whole)

    def _kernel(self, unit: ComplexArray, t: FloatArray, power: int) -> ComplexArray:
        """The derivative of (1 - w t^2)^(-power / 2) with respect to t."""
        w = (1 / self.q - self.q) / self._contour(unit) ** 2
        gap = 1 - w * (t * t)
        return power * t * w / (np.sqrt(gap) * (gap if power == 1 else gap * gap))

    def _from_table(
        self, zeta: FloatArray, unit: ComplexArray, power: int, t: FloatArray, weights: FloatArray
    ) -> ComplexArray:
        """`_flattening` by bicubic splines. On a grid in zeta and angle it is a matrix product."""
        from scipy.ndimage import map_coordinates

        ln_step, angle_step = 0.005 if self.rough else 0.02, 0.015 * float(self.q)
        row = np.log(zeta) / ln_step
        rows = np.arange(math.floor(row.min()) - _MARGIN, row.max() + _MARGIN)
        columns = np.arange(-_MARGIN, math.pi / 2 / angle_step + _MARGIN)
        outside = weights * self._outside(np.exp(ln_step * rows)[:, None], t)
        kernel = self._kernel(np.exp(1j * angle_step * columns), t[:, None], power)
        column = np.arctan2(np.abs(unit.imag), np.abs(unit.real)) / angle_step
        where = np.array([row - rows[0], column + _MARGIN])
        real, imaginary = (
            map_coordinates(outside @ part, where, order=3, mode="mirror")
            for part in (kernel.real.copy(), kernel.imag.copy())
        )
        # The table covers one quadrant, and a mirror image has the complex conjugate.
        return 1 + real + 1j * (np.sign(unit.real * unit.imag) * imaginary)


@lru_cache(maxsize=16)
def _rule(q: float, rough: bool) -> tuple[FloatArray, FloatArray]:
    """Nodes and weights in t. The kernel's poles lie about q off the real axis of arccos t."""
    angles = np.arange(0, math.pi / 2, q)
    edges = np.unique(np.concatenate([np.cos(angles), np.exp(-_INWARD)]))
    nodes, weights = gauss_legendre(8, 6 if rough else 1)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()
