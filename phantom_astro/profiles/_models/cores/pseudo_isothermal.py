"""The pseudo-isothermal sphere.

With x = r / r_s (Begeman, Broeils & Sanders 1991, MNRAS 249, 523),

    rho = rho_s / (1 + x^2),    M(<r) = 4 pi rho_s r_s^3 (x - arctan x),

and in projection Sigma = pi rho_s r_s / sqrt(1 + x^2). Far out the mass grows as r, so the circular
velocity tends to a constant.
"""

import math

import numpy as np

from ...._boundary import Floats
from ..._base import Profile
from ..bases.cored import with_series
from ..bases.scaled import ScaledProfile

#: The mass over x^3, as a series for small x.
_ISOTHERMAL = [(1, 0, -1, 0)[n % 4] / (n + 3) for n in range(9)]


@Profile.register(
    "piso",
    reference="Begeman, Broeils & Sanders 1991, MNRAS 249, 523",
    aliases=("pseudo_isothermal", "iso"),
)
class PseudoIsothermalProfile(ScaledProfile):
    """A core in an isothermal sphere, rho_s / (1 + x^2), with x = r / r_s.

    Its rotation curve rises for ever, so it has no `v_max`, and its potential diverges.

    Parameters
    ----------
    rho_s : Quantity
        The central density.
    r_s : Quantity
        The core radius.
    cosmo, z : optional
        See `Profile`.

    Examples
    --------
    >>> halo = PseudoIsothermalProfile(1e7 * u.Msun / u.kpc**3, 10 * u.kpc)
    >>> print(f"{halo.circular_velocity(100 * u.kpc):.0f}")
    215 km / s
    """

    def _g(self, x: Floats) -> Floats:
        return 1 / (1 + x * x)

    def _m(self, x: Floats) -> Floats:
        return with_series(x - np.arctan(x), x, _ISOTHERMAL)

    def _slope(self, r: Floats) -> Floats:
        return -2 * r * r / (r * r + self._p.r_s**2)

    def _surface_density(self, R: Floats) -> Floats:
        return math.pi * self._column_unit / np.hypot(1.0, R / self._p.r_s)

    def _mean_surface_density(self, R: Floats) -> Floats:
        return 2 * math.pi * self._column_unit / (1 + np.hypot(1.0, R / self._p.r_s))

    def _excess_surface_density(self, R: Floats) -> Floats:
        x = R / self._p.r_s
        return self._surface_density(R) * (x / (1 + np.hypot(1.0, x))) ** 2
