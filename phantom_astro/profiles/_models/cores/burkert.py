"""The Burkert profile.

With x = r / r_s (Burkert 1995, ApJ 447, L25),

    rho = rho_s / [(1 + x)(1 + x^2)],
    M(<r) = pi rho_s r_s^3 [ln(1 + x^2) + 2 ln(1 + x) - 2 arctan x].

The potential and the projections are closed forms too. Near the centre the mass and the projections
lose digits, and the series of `bases.cored` replace them.
"""

import math

import numpy as np

from ...._boundary import Floats
from ..._base import Profile
from ..bases.cored import HARMONICS, ORDERS, WEIGHTS, ProjectedCore, with_series
from ..cusps.nfw import projection_terms

#: The mass over x^3, as a series for small x.
_BURKERT = [(1, -1, 0, 0)[n % 4] / (n + 3) for n in range(9)]


@Profile.register("burkert", reference="Burkert 1995, ApJ 447, L25")
class BurkertProfile(ProjectedCore):
    """A core with NFW's outer slope, rho_s / [(1 + x)(1 + x^2)], with x = r / r_s.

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
    >>> halo = BurkertProfile(1e7 * u.Msun / u.kpc**3, 10 * u.kpc)
    >>> print(f"{halo.density(10 * u.kpc) / halo.rho_s:.2f}")
    0.25
    """

    _series = (
        WEIGHTS * ((-1) ** ORDERS * math.pi / 2 + 2 * (ORDERS % 2) * HARMONICS),
        -2 * (ORDERS % 2) * WEIGHTS,
    )

    def _g(self, x: Floats) -> Floats:
        return 1 / ((1 + x) * (1 + x * x))

    def _columns(self, x: Floats) -> tuple[Floats, Floats]:
        # By partial fractions, Sigma = [pi/2 + asinh(1/x)] / sqrt(1 + x^2) - F.
        s, arc = np.hypot(1.0, x), np.arcsinh(1 / x)
        rest = math.pi / (2 * s) - projection_terms(x)[0]
        # Far out the two terms of that rest cancel, so their difference is written out.
        far = np.maximum(x, 2.0)
        t = np.sqrt(far * far - 1)
        rest = np.where(x > 2, np.arcsin(1 / far) / t - math.pi / (s * t * (s + t)), rest)
        disc = (x * x - 1) * rest + math.pi * (1 / s - 0.5) + s * arc + 2 * np.log(x / 2)
        return rest + arc / s, 2 * disc / (x * x)

    def _m(self, x: Floats) -> Floats:
        closed = 0.25 * np.log1p(x * x) + 0.5 * (np.log1p(x) - np.arctan(x))
        return with_series(closed, x, _BURKERT)

    def _slope(self, r: Floats) -> Floats:
        x = r / self._p.r_s
        return -x / (1 + x) - 2 * x * x / (1 + x * x)

    def _potential(self, r: Floats) -> Floats:
        x = r / self._p.r_s
        outside = 0.5 * np.arctan2(1.0, x) + 0.25 * np.log1p(2 * x / (1 + x * x))
        return self._potential_unit * (self._m(x) / x + outside)
