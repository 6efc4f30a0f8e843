"""The Hernquist profile, whose projections follow from those of NFW.

With x = r / r_s (Hernquist 1990, ApJ 356, 359),

    rho = rho_s / [x (1 + x)^3],    M(<r) = 2 pi rho_s r_s^3 x^2 / (1 + x)^2.

In projection, Sigma = rho_s r_s [(2 + x^2) F - 3] / (x^2 - 1)^2, with the function F(x) of
`nfw.projection_terms`. That is 0 / 0 at x = 1, so a series replaces it nearby.
"""

import numpy as np

from ...._boundary import Floats
from ..._base import Profile
from ..._engine.arrays import power_series, recomputed
from ..bases.scaled import ScaledProfile
from ..cusps.nfw import F_SERIES, mean_term, projection_terms


@Profile.register("hernquist", reference="Hernquist 1990, ApJ 356, 359")
class HernquistProfile(ScaledProfile):
    """A cusp with a finite mass, rho_s / [x (1 + x)^3], with x = r / r_s.

    Parameters
    ----------
    rho_s : Quantity
        The scale density; the total mass is 2 pi rho_s r_s^3.
    r_s : Quantity
        The scale radius. The slope is -2 at half of it.
    cosmo, z : optional
        See `Profile`.

    Examples
    --------
    >>> halo = HernquistProfile(1e7 * u.Msun / u.kpc**3, 10 * u.kpc)
    >>> print(f"{halo.enclosed_mass(10 * u.kpc) / halo.total_mass:.2f}")
    0.25
    """

    def _g(self, x: Floats) -> Floats:
        return 1 / (x * (1 + x) ** 3)

    def _m(self, x: Floats) -> Floats:
        return 0.5 * (x / (1 + x)) ** 2

    def _total_mass(self) -> Floats:
        return 0.5 * self._mass_unit

    def _slope(self, r: Floats) -> Floats:
        return -1 - 3 * r / (r + self._p.r_s)

    def _potential(self, r: Floats) -> Floats:
        return 0.5 * self._potential_unit / (1 + r / self._p.r_s)

    def _surface_density(self, R: Floats) -> Floats:
        return self._column_unit * _hernquist_columns(R / self._p.r_s)[0]

    def _mean_surface_density(self, R: Floats) -> Floats:
        return 2 * self._column_unit * projection_terms(R / self._p.r_s)[1]

    def _excess_surface_density(self, R: Floats) -> Floats:
        local, mean = _hernquist_columns(R / self._p.r_s)
        return self._column_unit * (mean - local)


def _hernquist_columns(x: Floats) -> tuple[Floats, Floats]:
    """Sigma and its mean, over rho_s r_s."""

    def near_one(q: Floats, f: Floats) -> Floats:
        return 3 * power_series(q, F_SERIES[2:]) - f

    F, f = projection_terms(x)
    q = (x - 1) * (x + 1)
    local = ((2 + x * x) * F - 3) / (q * q + 1e-200)
    return recomputed(local, np.abs(q) < 0.1, near_one, q, f), 2 * f


def nfw_less_hernquist(x: Floats) -> tuple[Floats, Floats]:
    """The difference in Sigma and in its mean between the two profiles, over rho_s r_s."""
    (F, f), (local, mean) = projection_terms(x), _hernquist_columns(x)
    return 2 * f - local, 4 * mean_term(x, F) - mean
