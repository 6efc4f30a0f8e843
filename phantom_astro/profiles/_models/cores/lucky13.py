"""The Lucky13 profile.

With x = r / r_s and y = x / (1 + x) (Li, Lelli, McGaugh & Schombert 2020, ApJS 247, 31),

    rho = rho_s / (1 + x)^3,    M(<r) = 4 pi rho_s r_s^3 [ln(1 + x) - y - y^2 / 2].

This density is NFW's minus Hernquist's, so its projections are the difference of theirs. Both have
a cusp, so near the centre the series of `bases.cored` replace that difference.
"""

import math

import numpy as np

from ...._boundary import Floats
from ..._base import Profile
from ..baryons.hernquist import nfw_less_hernquist
from ..bases.cored import HARMONICS, ORDERS, WEIGHTS, ProjectedCore, with_series

#: The mass over x^3, as a series for small x.
_LUCKY13 = [(-1) ** n * math.comb(n + 2, 2) / (n + 3) for n in range(10)]


@Profile.register("lucky13", reference="Li, Lelli, McGaugh & Schombert 2020, ApJS 247, 31")
class Lucky13Profile(ProjectedCore):
    """A gradual core with NFW's outer slope, rho_s / (1 + x)^3, with x = r / r_s.

    Parameters
    ----------
    rho_s : Quantity
        The central density.
    r_s : Quantity
        The scale radius. The slope is -2 at twice this.
    cosmo, z : optional
        See `Profile`.

    Examples
    --------
    >>> halo = Lucky13Profile(1e7 * u.Msun / u.kpc**3, 10 * u.kpc)
    >>> print(halo.density_slope([0.1, 10] * u.kpc).round(2))
    [-0.03 -1.5 ]
    """

    _series = (
        WEIGHTS * (4 * ORDERS + 1 + 2 * ORDERS * (2 * ORDERS + 1) * HARMONICS),
        -2 * ORDERS * (2 * ORDERS + 1) * WEIGHTS,
    )

    def _g(self, x: Floats) -> Floats:
        return (1 + x) ** -3.0

    def _columns(self, x: Floats) -> tuple[Floats, Floats]:
        return nfw_less_hernquist(x)

    def _m(self, x: Floats) -> Floats:
        y = x / (1 + x)
        return with_series(np.log1p(x) - y * (1 + 0.5 * y), x, _LUCKY13)

    def _slope(self, r: Floats) -> Floats:
        return -3 * r / (r + self._p.r_s)

    def _potential(self, r: Floats) -> Floats:
        x = r / self._p.r_s
        return self._potential_unit * (self._m(x) / x + (0.5 + x) / (1 + x) ** 2)
