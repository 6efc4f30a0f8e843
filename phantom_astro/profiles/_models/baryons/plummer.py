"""The Plummer sphere.

All its quantities are closed forms in s^2 = r^2 + r_s^2 (Plummer 1911, MNRAS 71, 460):

    Phi = -G M / s,    M(<r) = M r^3 / s^3,    Sigma = M r_s^2 / (pi s^4).
"""

import math

import astropy.units as u
import numpy as np

from ...._boundary import Floats
from ...._constants import G
from ..._base import Profile
from ..._parameters import ProfileParameter


@Profile.register("plummer", reference="Plummer 1911, MNRAS 71, 460")
class PlummerProfile(Profile):
    """A sphere of stars, 3 M / (4 pi r_s^3) (1 + x^2)^(-5/2), with x = r / r_s.

    It is the usual `tracer` of the dispersions, where its mass plays no part.

    Parameters
    ----------
    M : Quantity
        The total mass.
    r_s : Quantity
        The scale radius, which holds half the mass in projection.
    cosmo, z : optional
        See `Profile`.

    Examples
    --------
    >>> stars = PlummerProfile(1e6 * u.Msun, 300 * u.pc)
    >>> print(f"{stars.enclosed_mass(300 * u.pc) / stars.M:.3f}")
    0.354
    """

    M = ProfileParameter(u.Msun)
    r_s = ProfileParameter(u.kpc)

    def _softened(self, r: Floats) -> Floats:
        return r * r + self._p.r_s**2

    def _density(self, r: Floats) -> Floats:
        return 0.75 / math.pi * self._p.M * self._p.r_s**2 * self._softened(r) ** -2.5

    def _slope(self, r: Floats) -> Floats:
        return -5 * r * r / self._softened(r)

    def _mass(self, r: Floats) -> Floats:
        return self._p.M * (r * r / self._softened(r)) ** 1.5

    def _total_mass(self) -> Floats:
        return self._p.M

    def _peak(self) -> Floats:
        return math.sqrt(2) * self._p.r_s

    def _potential(self, r: Floats) -> Floats:
        return -G * self._p.M / np.sqrt(self._softened(r))

    def _surface_density(self, R: Floats) -> Floats:
        return self._mean_surface_density(R) * (self._p.r_s**2 / self._softened(R))

    def _mean_surface_density(self, R: Floats) -> Floats:
        return self._p.M / (math.pi * self._softened(R))

    def _excess_surface_density(self, R: Floats) -> Floats:
        return self._mean_surface_density(R) * (R * R / self._softened(R))
