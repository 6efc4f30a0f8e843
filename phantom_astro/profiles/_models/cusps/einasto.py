"""The Einasto profile.

With x = r / r_s, the logarithmic slope is -2 x^alpha (Einasto 1965), so that

    rho = rho_s exp[-(2 / alpha)(x^alpha - 1)].

In the variable (2 / alpha) x^alpha, the mass and the potential are incomplete gamma functions. The
projections need quadrature. DeltaSigma has a shorter rule of its own for alpha up to 0.4.
"""

import numpy as np
from scipy.special import gammainc, gammaincc, gammaln

from ...._boundary import FloatArray, Floats
from ...._numerics.quadrature import gauss_legendre
from ..._base import Profile
from ..._engine.arrays import in_pieces, recomputed
from ..._parameters import ProfileParameter
from ..bases.scaled import ScaledProfile


def einasto_alpha(nu: Floats) -> Floats:
    """The shape of a halo of peak height nu (Gao et al. 2008, MNRAS 387, 536, Eq. 5)."""
    return 0.155 + 0.0095 * nu * nu


def einasto_g(x: Floats, alpha: Floats) -> Floats:
    """The density over that at r_s."""
    return np.exp(2 / alpha * (1 - x**alpha))


@Profile.register(
    "einasto",
    reference="Einasto 1965, Trudy Astrofiz. Inst. Alma-Ata 5, 87",
    scenario="CDM",
)
class EinastoProfile(ScaledProfile):
    """A slope that steepens as a power of radius: rho_s exp[-(2 / alpha)(x^alpha - 1)].

    Parameters
    ----------
    rho_s : Quantity
        The density at `r_s`.
    r_s : Quantity
        The radius at which the slope is -2; x = r / r_s.
    alpha : float or array
        The shape, between 0.02 and 3. A `Halo` takes it from the peak height.
    cosmo, z : optional
        See `Profile`.

    Examples
    --------
    >>> halo = EinastoProfile(1e7 * u.Msun / u.kpc**3, 10 * u.kpc, alpha=0.18)
    >>> print(halo.density_slope([1, 10] * u.kpc).round(2))
    [-1.32 -2.  ]
    """

    alpha = ProfileParameter(default=0.18, limits=(0.02, 3.0))

    def _g(self, x: Floats) -> Floats:
        return einasto_g(x, self._p.alpha)

    def _moment(self, power: int) -> Floats:
        """The integral of g x^power dln x over all x."""
        alpha = self._p.alpha
        return np.exp((2 + power * np.log(alpha / 2)) / alpha + gammaln(power / alpha)) / alpha

    def _m(self, x: Floats) -> Floats:
        alpha = self._p.alpha
        return self._moment(3) * gammainc(3 / alpha, 2 / alpha * x**alpha)

    def _total_mass(self) -> Floats:
        return self._mass_unit * self._moment(3)

    def _slope(self, r: Floats) -> Floats:
        return -2 * (r / self._p.r_s) ** self._p.alpha

    def _potential(self, r: Floats) -> Floats:
        x, alpha = r / self._p.r_s, self._p.alpha
        outside = self._moment(2) * gammaincc(2 / alpha, 2 / alpha * x**alpha)
        return self._potential_unit * (self._m(x) / x + outside)

    def _excess_surface_density(self, R: Floats) -> Floats:
        quick = in_pieces(EinastoProfile._quick_excess, self, R, size=256)
        return recomputed(quick, self._p.alpha > 0.4, Profile._excess_surface_density, self, R)

    def _quick_excess(self, R: FloatArray) -> FloatArray:
        """DeltaSigma from a single panel of quadrature, which is enough for small alpha."""
        alpha, x = self._p.alpha, R / self._p.r_s
        depth = 2 / alpha * x**alpha
        # The line of sight, r = R cosh t, ends where the density has fallen by exp(-25).
        end = np.arccosh(np.exp(np.minimum(np.log1p(25 / depth) / alpha, 30.0)))
        nodes, weights = gauss_legendre(32)
        falling = np.exp(nodes[:, None] * -end)
        stretch = 0.5 * (falling + 1 / falling)
        drop = np.expm1(depth * (1 - stretch**alpha))
        outside = 0.5 * np.exp(-end) + np.exp(-3 * end) / 6
        outside -= end * (weights @ (drop * stretch * falling * falling))
        return self._column_unit * (
            4 * self._m(x) / (x * x) + x * self._g(x) * (2 * outside - 4 / 3)
        )
