"""The disc of Miyamoto & Nagai 1975, PASJ 27, 533.

Its potential is -G M / D, with D^2 = R^2 + (a + s)^2 and s^2 = z^2 + b^2. Integrals over z are
taken in t, with z = b sinh t, which resolves the thin layer and its long wings alike.
"""

import math

import astropy.units as u
import numpy as np

from ..._boundary import Floats
from ..._constants import G
from ..._numerics.quadrature import gauss_legendre
from ...exceptions import InputError
from .._engine.arrays import joint_shape
from .._parameters import ProfileParameter
from .base import Disk

#: In integrals, b is at least this share of a. It changes them by about as much.
_THINNEST = 1e-7


class MiyamotoNagaiDisk(Disk):
    """The disc of Miyamoto & Nagai 1975, with V^2 = G M R^2 / (R^2 + (a + b)^2)^(3/2).

    Parameters
    ----------
    M : Quantity
        The total mass.
    a : Quantity
        The radial scale. With 0, this is a Plummer sphere.
    b : Quantity
        The vertical scale. With 0, this is Kuzmin's thin disc.

    Examples
    --------
    >>> disk = MiyamotoNagaiDisk(5e10 * u.Msun, 3 * u.kpc, 280 * u.pc)
    >>> print(f"{disk.circular_velocity(8.122 * u.kpc):.1f}")
    145.3 km / s
    """

    M = ProfileParameter(u.Msun)
    a = ProfileParameter(u.kpc, default=0 * u.kpc)
    b = ProfileParameter(u.kpc, default=0 * u.kpc)

    references = ("Miyamoto & Nagai 1975, PASJ 27, 533",)

    def __init__(self, M: u.Quantity, a: u.Quantity, b: u.Quantity) -> None:
        super().__init__(M, a, b)
        if np.any(self._size == 0):
            raise InputError("a and b are both 0, which is no disc. Use PointMass(M).")

    @property
    def _size(self) -> Floats:
        return self._p.a + self._p.b

    def _squared_speed(self, R: Floats) -> Floats:
        softened = R * R + self._size**2
        return G * self._p.M * R * R / (softened * np.sqrt(softened))

    @property
    def _b(self) -> Floats:
        return np.maximum(self._p.b, _THINNEST * self._p.a)

    def _heights(self, top: Floats, panels: int) -> tuple[Floats, Floats, Floats]:
        """Along a new first axis: z from 0 to `top`, s there, and the weights of dz."""
        nodes, weights = gauss_legendre(16, panels)
        span = np.broadcast_to(np.arcsinh(top / self._b), joint_shape(self, top))
        z = self._b * np.sinh(np.multiply.outer(nodes, span))
        s = np.sqrt(z * z + self._b**2)
        return z, s, np.multiply.outer(weights, span) * s

    def _density(self, R2: Floats, s: Floats) -> Floats:
        """At the squared distance R2 from the axis, and the height that gives s."""
        a, far = self._p.a, (self._p.a + s) ** 2
        shape = (a * R2 + (a + 3 * s) * far) / ((R2 + far) ** 2.5 * s**3)
        return self._b**2 * self._p.M / (4 * math.pi) * shape

    def _surface_density(self, R: Floats) -> Floats:
        _, s, dz = self._heights(1e3 * (R + self._size), 6)
        return 2 * np.add.reduce(self._density(R * R, s) * dz)

    def _density_on_sphere(self, r: Floats) -> Floats:
        z, s, dz = self._heights(r, 3)
        return np.add.reduce(self._density(r * r - z * z, s) * dz) / r

    def _mass_in_sphere(self, r: Floats) -> Floats:
        # Gauss's law: the mass is r^2 / G times the mean inward force on the sphere.
        z, s, dz = self._heights(r, 2)
        a, squared = self._p.a, r * r + self._p.a**2 + self._b**2 + 2 * self._p.a * s
        force = (r * r + z * z * a / s) / (squared * np.sqrt(squared))
        return self._p.M * (force * dz).sum(axis=0)
