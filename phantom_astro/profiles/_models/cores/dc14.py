"""The DC14 profile of haloes reshaped by supernova feedback.

It is a double power law (`bases.double_power`) whose three exponents are fitted functions of X =
log10(stellar mass / halo mass) (Di Cintio et al. 2014, MNRAS 441, 2986, Eq. 3). The centre is
flattest near X = -2.7, and cuspy with far fewer or far more stars. Outside the calibrated range, X
is held at the nearer end.
"""

from functools import cached_property

import numpy as np

from ...._boundary import Floats
from ..._base import Profile
from ..._parameters import ProfileParameter
from ..bases.double_power import DoublePowerLaw

_DC14_RANGE = (-4.1, -1.3)


def dc14_slopes(log_stellar_fraction: Floats) -> tuple[Floats, Floats, Floats]:
    """The exponents alpha, beta and gamma (Di Cintio et al. 2014, Eq. 3)."""
    X = np.clip(log_stellar_fraction, *_DC14_RANGE)
    alpha = 2.94 - np.log10(10 ** (-1.08 * (X + 2.33)) + 10 ** (2.29 * (X + 2.33)))
    gamma = -0.06 + np.log10(10 ** (-0.68 * (X + 2.56)) + 10 ** (X + 2.56))
    return alpha, 4.23 + (1.34 + 0.26 * X) * X, gamma


def dc14_scale_radius(radius: Floats, c_nfw: Floats, log_stellar_fraction: Floats) -> Floats:
    """r_s of the halo that would have the concentration `c_nfw` without baryons (their Eq. 6)."""
    alpha, beta, gamma = dc14_slopes(log_stellar_fraction)
    contraction = 1 + 3e-5 * np.exp(3.4 * (np.clip(log_stellar_fraction, *_DC14_RANGE) + 4.5))
    return radius / (c_nfw * contraction) * ((beta - 2) / (2 - gamma)) ** (1 / alpha)


@Profile.register(
    "dc14",
    reference="Di Cintio et al. 2014, MNRAS 441, 2986",
    scenario="CDM",
    ranges={"log_stellar_fraction": _DC14_RANGE},
)
class DC14Profile(DoublePowerLaw):
    """A double power law whose slopes follow the stellar mass, through supernova feedback.

    Parameters
    ----------
    rho_s : Quantity
        The scale density.
    r_s : Quantity
        The scale radius.
    log_stellar_fraction : float or array
        log10 of stellar mass over halo mass. Outside -4.1 to -1.3 the shape is held at the nearer
        end, with a warning.
    cosmo, z : optional
        See `Profile`.

    Examples
    --------
    >>> halo = DC14Profile(1e7 * u.Msun / u.kpc**3, 10 * u.kpc, log_stellar_fraction=-2.5)
    >>> print(halo.density_slope([0.01, 10] * u.kpc).round(2))
    [-0.25 -1.38]
    """

    log_stellar_fraction = ProfileParameter(default=-2.5, limits=(-8.0, 0.0))

    @cached_property
    def _exponents(self) -> tuple[Floats, Floats, Floats]:
        return dc14_slopes(self._p.log_stellar_fraction)

    def _warnings(self) -> list[str]:
        X = np.ravel(self._p.log_stellar_fraction)
        beyond = X[np.clip(X, *_DC14_RANGE) != X]
        return [
            f"The profile 'dc14' is calibrated for log_stellar_fraction from {_DC14_RANGE[0]} to "
            f"{_DC14_RANGE[1]}, so {value:.4g} is given the shape of the nearer end."
            for value in beyond[:1]
        ]
