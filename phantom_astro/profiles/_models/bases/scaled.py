"""The base of profiles that are a scale density times a function of r / r_s.

With x = r / r_s, a subclass writes two functions without units: the density g(x), as `_g`, and the
mass m(x), as `_m`, which is the integral of s^2 g(s) from 0 to x. Then

    rho = rho_s g(x),    M(<r) = 4 pi rho_s r_s^3 m(x).

`_potential_unit` and `_column_unit` give the units to its potential and its surface densities.
"""

import math
from functools import cache
from typing import Any

import astropy.units as u

from ...._boundary import Floats
from ...._constants import DENSITY, G
from ..._base import Profile
from ..._engine.searches import peak_radius
from ..._parameters import ProfileParameter


class ScaledProfile(Profile):
    """rho = rho_s g(x) and M = 4 pi rho_s r_s^3 m(x), with x = r / r_s."""

    rho_s = ProfileParameter(DENSITY)
    r_s = ProfileParameter(u.kpc)

    def _g(self, x: Floats) -> Floats:
        raise NotImplementedError

    def _m(self, x: Floats) -> Floats:
        raise NotImplementedError

    @property
    def _mass_unit(self) -> Floats:
        return 4 * math.pi * self._p.rho_s * self._p.r_s**3

    @property
    def _potential_unit(self) -> Floats:
        return -G * self._mass_unit / self._p.r_s

    @property
    def _column_unit(self) -> Floats:
        return self._p.rho_s * self._p.r_s

    def _density(self, r: Floats) -> Floats:
        return self._p.rho_s * self._g(r / self._p.r_s)

    def _mass(self, r: Floats) -> Floats:
        return self._mass_unit * self._m(r / self._p.r_s)

    def _peak(self) -> Floats:
        if len(self.parameters) == 2:
            return _unit_peak(type(self)) * self._p.r_s  # type: ignore[arg-type]
        return super()._peak()


@cache
def _unit_peak(cls: Any) -> float:
    """Where the circular velocity peaks, over r_s, for a profile with no shape parameter."""
    return float(peak_radius(cls._from_floats(rho_s=1.0, r_s=1.0)))
