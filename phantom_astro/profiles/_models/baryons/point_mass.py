"""A mass without extent."""

import math

import astropy.units as u
import numpy as np

from ...._boundary import Floats
from ...._constants import G
from ..._base import Profile
from ..._parameters import ProfileParameter


class PointMass(Profile):
    """A black hole, or a galaxy far smaller than the radii of interest.

    Its density and surface density are zero at every radius; the mass shows in everything else.
    It has no size, so it can stand beside a halo but cannot be one.

    Parameters
    ----------
    M : Quantity
        The mass.
    cosmo, z : optional
        See `Profile`.

    Examples
    --------
    >>> print(f"{PointMass(1 * u.Msun).circular_velocity(1 * u.au):.2f}")
    29.78 km / s
    """

    M = ProfileParameter(u.Msun)

    @property
    def _scales(self) -> tuple[Floats, ...]:
        # Integrals and searches need somewhere to start, and any radius serves a power law.
        return (np.float64(1.0),)

    def _density(self, r: Floats) -> Floats:
        return 0.0 * self._mass(r)

    def _surface_density(self, R: Floats) -> Floats:
        return self._density(R)

    def _mass(self, r: Floats) -> Floats:
        return self._p.M + np.zeros_like(r)

    def _total_mass(self) -> Floats:
        return self._p.M

    def _potential(self, r: Floats) -> Floats:
        return -G * self._p.M / r

    def _mean_surface_density(self, R: Floats) -> Floats:
        return self._p.M / (math.pi * R * R)

    _excess_surface_density = _mean_surface_density

    def _transform(self, k: Floats, r_max: Floats) -> Floats:
        return self._mass(k * r_max)
