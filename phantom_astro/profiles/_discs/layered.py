"""Discs whose density is a surface density Sigma(R) times exp(-|z| / h) / 2h.

In the mid-plane (Casertano 1983, MNRAS 203, 735; Kuijken & Gilmore 1989, MNRAS 239, 571),

    V^2(R) = 2 pi G R int k J1(kR) S(k) / (1 + k h) dk,     S(k) = int Sigma(R) J0(kR) R dR.

Both are Hankel transforms, done by FFTLog. The mass and the size only scale the result, so it is
tabulated once against R and h in units of the size. A fit that varies all three then only
interpolates.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.ndimage import map_coordinates, spline_filter

from ..._boundary import FloatArray, Floats
from ..._constants import G
from ..._numerics.fftlog import mcfit_transform
from ..._numerics.quadrature import gauss_legendre
from ...exceptions import InputError
from .._engine.arrays import joint_shape
from .base import Disk

#: The transforms span this far in ln R on each side of the size, so that their ends do not meet.
_REACH = 30.0
#: The table's range in ln R. Inside it the disc turns as a solid body, and beyond it as a point.
_INNER, _OUTER = -12.0, 10.0
#: The table's heights, as their logarithms. The first stands for a thin disc.
_LN_HEIGHTS = np.arange(-20.0, 10.0, 1 / 3)
#: The greatest height that is looked up, well clear of the table's end.
_THICKEST = 1e3
#: Above this many scale heights there is no mass to speak of.
_HIGHEST = 18.0


class SpeedTable:
    """V^2 of a disc with G = M = 1, from its `surface_density` at `count` radii."""

    def __init__(self, surface_density: Callable[[FloatArray], FloatArray], count: int) -> None:
        ln_x, self._step = np.linspace(-_REACH, _REACH, count, retstep=True)
        x = np.exp(ln_x)
        k, spectrum = mcfit_transform("Hankel", x, nu=0)(surface_density(x), extrap=False)
        layers = spectrum / (1 + k * np.exp(_LN_HEIGHTS)[:, None])
        x, force = mcfit_transform("Hankel", k, nu=1)(layers, extrap=False)
        # A kink or an edge rings at the grid's own frequency, all the way to the centre.
        ratio = 2 * math.pi * _without_ringing(force * x) / _point_like(x)
        kept = (x > math.exp(_INNER - 1)) & (x < math.exp(_OUTER + 1))
        self._start = math.log(x[kept][0])
        self._spline = spline_filter(ratio[:, kept], mode="mirror")

    def __call__(self, x: Floats, height: Floats) -> Floats:
        """At the radius x; both are in units of the disc's size."""
        column = np.log(np.clip(x, math.exp(_INNER), math.exp(_OUTER)))
        row = np.log(np.clip(height, math.exp(_LN_HEIGHTS[0]), _THICKEST))
        at = np.empty((2, *joint_shape(x, height)))
        at[0], at[1] = 3 * (row - _LN_HEIGHTS[0]), (column - self._start) / self._step
        found = map_coordinates(self._spline, at.reshape(2, -1), mode="mirror", prefilter=False)
        return found.reshape(at.shape[1:]) * _point_like(x)


def _point_like(x: Floats) -> Floats:
    """V^2 of a Plummer sphere. The table holds the ratio to it, which varies little."""
    softened = 1 + x * x
    return x * x / (softened * np.sqrt(softened))


def _without_ringing(rows: FloatArray) -> FloatArray:
    """Remove what alternates from point to point. A smooth row changes only at fourth order."""
    rows[:, 2:-2] -= np.diff(rows, 4, axis=1) / 16
    return rows


class LayeredDisk(Disk):
    """A disc with the parameters `M` and `height`. A subclass gives its radial shape."""

    def _require_flat(self) -> None:
        if np.any(self._p.height > _THICKEST * self._size):
            raise InputError(
                f"The height of {self!r} is over {_THICKEST:g} times its size. Check the units."
            )

    @property
    def _speeds(self) -> SpeedTable:
        raise NotImplementedError

    def _mass_in_cylinder(self, R: Floats) -> Floats:
        raise NotImplementedError

    def _squared_speed(self, R: Floats) -> Floats:
        size = self._size
        return G * self._p.M / size * self._speeds(R / size, self._p.height / size)

    def _over_heights(self, function: Callable[[Floats], Floats], r: Floats) -> Floats:
        """The integral of function(R) exp(-z / h) dz / h along a sphere, from plane to pole."""
        if not np.any(self._p.height):
            return function(r)
        nodes, weights = gauss_legendre(20)
        ratio = np.broadcast_to(r / np.maximum(self._p.height, 1e-12 * r), joint_shape(self, r))
        top = np.arcsin(np.minimum(_HIGHEST / ratio, 1.0))
        sine = np.sin(np.multiply.outer(nodes, top))
        cosine = np.sqrt(1 - sine * sine)
        values = function(r * cosine) * np.exp(-ratio * sine) * cosine
        return np.tensordot(weights, values, 1) * top * ratio

    def _mass_in_sphere(self, r: Floats) -> Floats:
        return self._over_heights(self._mass_in_cylinder, r)

    def _density_on_sphere(self, r: Floats) -> Floats:
        return self._over_heights(self._surface_density, r) / (2 * r)
