"""Discs whose density is a surface density Sigma(R) times exp(-|z| / h) / 2h.

In the mid-plane (Casertano 1983, MNRAS 203, 735; Kuijken & Gilmore 1989, MNRAS 239, 571),

    V^2(R) = 2 pi G R int k J1(kR) S(k) / (1 + k h) dk,     S(k) = int Sigma(R) J0(kR) R dR.

Both are Hankel transforms, done by FFTLog. The mass and the size only scale the result, so it is
tabulated once against R and h in units of the size. A fit that varies all three then only
interpolates. The same goes for the mass inside a sphere.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._boundary import FloatArray, Floats
from ..._constants import G
from ..._numerics.fftlog import mcfit_transform
from ..._numerics.quadrature import gauss_legendre
from ...exceptions import InputError
from .._engine.arrays import joint_shape
from .base import Disk
from .table import HEIGHTS, INNERMOST, OUTERMOST, THICKEST, THINNEST, DiskTable

#: The transforms span this far in ln R on each side of the size, so that their ends do not meet.
_REACH = 30.0
#: Above this many scale heights there is no mass to speak of.
_HIGHEST = 18.0
#: The most radii at which the mass inside a sphere is tabulated.
_MOST_SPHERES = 1000

Radial = Callable[[Floats], Floats]


class UnitDisk:
    """A radial shape of unit mass and size, with G = 1, at any height.

    `column` is its surface density and `cylinder` its mass inside a radius. The transforms use
    `count` radii, and a table keeps one in `stride` of them.
    """

    def __init__(self, column: Radial, cylinder: Radial, count: int, stride: int = 1) -> None:
        self.column, self.cylinder = column, cylinder
        x = np.exp(np.linspace(-_REACH, _REACH, count))
        k, spectrum = mcfit_transform("Hankel", x, nu=0)(column(x), extrap=False)
        x, force = mcfit_transform("Hankel", k, nu=1)(spectrum / (1 + k * HEIGHTS), extrap=False)
        # A kink or an edge rings at the grid's own frequency, all the way to the centre.
        squares = 2 * math.pi * _without_ringing(force * x)
        kept = np.flatnonzero((x > INNERMOST / 3) & (x < 3 * OUTERMOST))[::stride]
        self._x = x[kept]
        #: V^2 in the mid-plane. It ends as that of a solid body inside, and of a point outside.
        self.squared_speed = DiskTable(self._x, squares[:, kept], (2, -1))

    def mass_in_sphere(self, x: Floats, height: Floats) -> Floats:
        """The mass inside the radius x."""
        if not np.any(height):
            return self.cylinder(x) + 0 * height
        height = np.maximum(height, THINNEST)
        return np.maximum(self._masses(x, height), 0.0) * _rough_mass(x, height)

    @cached_property
    def _masses(self) -> DiskTable:
        x = self._x[:: math.ceil(len(self._x) / _MOST_SPHERES)]
        return DiskTable(
            x, np.asarray(_over_heights(self.cylinder, x, HEIGHTS) / _rough_mass(x, HEIGHTS))
        )

    def density_on_sphere(self, x: Floats, height: Floats) -> Floats:
        """The mean density at the radius x."""
        return _over_heights(self.column, x, height) / (2 * x)


def _rough_mass(x: Floats, height: Floats) -> Floats:
    """An approximate mass in a sphere, by which the tabulated one is divided.

    That ratio varies little, and is constant past the table's ends.
    """
    squared = x * x
    return squared / (1 + squared) * (x / np.sqrt(squared + height * height))


def _over_heights(function: Radial, r: Floats, height: Floats) -> Floats:
    """The integral of function(R) exp(-z / h) dz / h along a sphere, from the plane to the pole."""
    if not np.any(height):
        return function(r) + 0 * height
    nodes, weights = gauss_legendre(20)
    ratio = np.broadcast_to(r / np.maximum(height, 1e-12 * r), joint_shape(r, height))
    top = np.arcsin(np.minimum(_HIGHEST / ratio, 1.0))
    sine = np.sin(np.multiply.outer(nodes, top))
    cosine = np.sqrt(1 - sine * sine)
    return (
        np.tensordot(weights, function(r * cosine) * np.exp(-ratio * sine) * cosine, 1)
        * top
        * ratio
    )


def _without_ringing(rows: FloatArray) -> FloatArray:
    """Remove what alternates from point to point. A smooth row changes only at fourth order."""
    rows[:, 2:-2] -= np.diff(rows, 4, axis=1) / 16
    return rows


class LayeredDisk(Disk):
    """A disc with the parameters `M` and `height`. A subclass gives its radial shape."""

    def _require_flat(self) -> None:
        if np.any(self._p.height > THICKEST * self._size):
            raise InputError(
                f"The height of {self!r} is over {THICKEST:g} times its size. Check the units."
            )

    @property
    def _unit(self) -> UnitDisk:
        raise NotImplementedError

    def _squared_speed(self, R: Floats) -> Floats:
        size = self._size
        return G * self._p.M / size * self._unit.squared_speed(R / size, self._p.height / size)

    def _mass_in_sphere(self, r: Floats) -> Floats:
        return self._p.M * self._unit.mass_in_sphere(r / self._size, self._p.height / self._size)

    def _density_on_sphere(self, r: Floats) -> Floats:
        size = self._size
        return self._p.M / size**3 * self._unit.density_on_sphere(r / size, self._p.height / size)
