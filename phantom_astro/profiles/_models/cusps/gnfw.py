"""The generalised NFW profile.

It is the double power law (Zhao 1996, MNRAS 278, 488) with alpha = 1, beta = 3 and a free inner
slope gamma; gamma = 1 is NFW. All its formulas are in `bases.double_power`.
"""

from ...._boundary import Floats
from ..._base import Profile
from ..._parameters import ProfileParameter
from ..bases.double_power import DoublePowerLaw


@Profile.register(
    "gnfw", reference="Zhao 1996, MNRAS 278, 488", aliases=("generalized_nfw",), scenario="CDM"
)
class GeneralizedNFWProfile(DoublePowerLaw):
    """NFW with a free inner slope, rho_s / [x^gamma (1 + x)^(3 - gamma)], with x = r / r_s.

    Parameters
    ----------
    rho_s : Quantity
        The scale density.
    r_s : Quantity
        The scale radius. The slope is -2 at (2 - gamma) r_s.
    gamma : float or array
        Minus the inner slope, between 0 and 2.9.
    cosmo, z : optional
        See `Profile`.

    Examples
    --------
    >>> halo = GeneralizedNFWProfile(1e7 * u.Msun / u.kpc**3, 10 * u.kpc, gamma=0.5)
    >>> print(halo.density_slope([0.01, 10] * u.kpc).round(2))
    [-0.5  -1.75]
    """

    gamma = ProfileParameter(default=1.0, limits=(0.0, 2.9))

    @property
    def _exponents(self) -> tuple[Floats, Floats, Floats]:
        return 1.0, 3.0, self._p.gamma
