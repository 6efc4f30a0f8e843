"""The coreNFW profile.

It is defined by its mass (Read, Agertz & Collins 2016, MNRAS 459, 2573),

    M(<r) = M_NFW(<r) tanh(r / r_c)^n,

and the density is dM/dr over 4 pi r^2. n = 0 leaves the cusp, and n = 1 makes a flat core. The
longer the stars have been forming, the closer n comes to 1; see `core_strength`.
"""

import math

import astropy.units as u
import numpy as np

from ...._boundary import Floats
from ...._constants import GYR_PER_KPC_KMS
from ..._base import Profile
from ..._parameters import ProfileParameter
from ..bases.scaled import ScaledProfile
from ..cusps.nfw import NFWProfile, nfw_g, nfw_mu

#: The core radius over the stars' projected half-mass radius.
CORE_PER_HALF_RADIUS = 1.75


def core_strength(rho_s: Floats, r_s: Floats, t_sf: Floats = 14.0, kappa: Floats = 0.04) -> Floats:
    """The exponent n after t_sf Gyr of star formation: tanh(kappa t_sf / the period at r_s)."""
    speed = NFWProfile._from_floats(rho_s=rho_s, r_s=r_s)._circular_velocity(r_s)
    return np.tanh(kappa * t_sf * speed / (2 * math.pi * GYR_PER_KPC_KMS * r_s))


@Profile.register(
    "corenfw",
    reference="Read, Agertz & Collins 2016, MNRAS 459, 2573",
    aliases=("core_nfw",),
    scenario="CDM",
)
class CoreNFWProfile(ScaledProfile):
    """An NFW halo with a core carved by star formation: M = M_NFW tanh(r / r_c)^n.

    Parameters
    ----------
    rho_s, r_s : Quantity
        The scale density and radius of the parent NFW halo.
    r_c : Quantity
        The core radius, about 1.75 times the stars' projected half-mass radius.
    n : float or array
        The core's strength, from 0 (NFW) to 1 (flat).
    cosmo, z : optional
        See `Profile`.

    Examples
    --------
    >>> halo = CoreNFWProfile(1e7 * u.Msun / u.kpc**3, 10 * u.kpc, r_c=2 * u.kpc)
    >>> print(halo.density_slope([0.2, 10] * u.kpc).round(2))
    [-0.05 -2.01]
    """

    r_c = ProfileParameter(u.kpc)
    n = ProfileParameter(default=1.0, limits=(0.0, 1.0))

    def _g(self, x: Floats) -> Floats:
        n, y = self._p.n, x * (self._p.r_s / self._p.r_c)
        return np.tanh(y) ** n * (nfw_g(x) + n * _tanh_slope(y) * nfw_mu(x) / x**3)

    def _m(self, x: Floats) -> Floats:
        return nfw_mu(x) * np.tanh(x * (self._p.r_s / self._p.r_c)) ** self._p.n


def _tanh_slope(y: Floats) -> Floats:
    """The slope dln tanh(y)/dln y = 2y / sinh(2y), without overflow."""
    return -4 * y * np.exp(-2 * y) / np.expm1(-4 * y)
