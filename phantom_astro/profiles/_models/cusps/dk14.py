"""The profile of Diemer & Kravtsov 2014, with its splashback and its outer term.

The density is an Einasto profile, a factor that steepens it beyond r_t, and the matter outside:

    rho = Einasto(r) [1 + (r / r_t)^beta]^(-gamma / beta)
          + rho_m {b_e / [0.001 + (r / r_pivot)^s_e] + 1}.

The mass and the projections come from quadrature; the projections leave out the mean density, which
does not lens. `dk14_shape` gives the shape that is typical of a halo's peak height.
"""

import math
from functools import cached_property
from typing import Self

import astropy.units as u
import numpy as np
from scipy.special import hyp2f1

from ...._boundary import Floats
from ...._constants import DENSITY
from ....exceptions import InputError
from ..._base import Profile
from ..._parameters import ProfileParameter
from .einasto import einasto_alpha, einasto_g

#: The outer power law levels off at this many times b_e rho_m, so that it adds no cusp.
_OUTER_CAP = 1000.0


def dk14_shape(
    nu200m: Floats, r200m: Floats, omega_m: Floats, accretion_rate: Floats | None = None
) -> dict[str, Floats]:
    """alpha, beta, gamma and r_t of haloes selected by mass, or by accretion rate if one is given.

    By mass, r_t is their Eq. 6. By accretion rate it is the fit in colossus (Diemer 2018).
    """
    if accretion_rate is None:
        beta, gamma, ratio = 4.0, 8.0, 1.9 - 0.18 * nu200m
    else:
        beta, gamma = 6.0, 4.0
        ratio = 0.43 * (1 + 0.92 * omega_m) * (1 + 2.18 * np.exp(-accretion_rate / 1.91))
    return {"alpha": einasto_alpha(nu200m), "beta": beta, "gamma": gamma, "r_t": ratio * r200m}


@Profile.register("dk14", reference="Diemer & Kravtsov 2014, ApJ 789, 1", scenario="CDM")
class DK14Profile(Profile):
    """An Einasto profile that steepens at the halo's edge, plus infalling matter.

    The density is ``Einasto(r) [1 + (r / r_t)^beta]^(-gamma / beta)`` plus the outer term
    ``rho_m {b_e / [0.001 + (r / r_pivot)^s_e] + 1}``. The final 1, the mean density, does not lens
    and is left out of the surface densities. With the outer term the potential diverges.

    Parameters
    ----------
    rho_s, r_s : Quantity
        The scale density and radius of the Einasto profile.
    r_t : Quantity
        The radius at which the profile steepens.
    alpha : float or array
        The Einasto shape.
    beta, gamma : float or array
        How sharply and by how much it steepens: 4 and 8 for haloes selected by mass, 6 and 4 for
        those selected by accretion rate.
    rho_m : Quantity, optional
        The mean matter density. The default, 0, gives no outer term.
    r_pivot : Quantity, optional
        The outer term's pivot, 5 R200m. It is needed with `rho_m`.
    b_e, s_e : float or array
        The outer term's amplitude and slope.
    cosmo, z : optional
        See `Profile`.

    Notes
    -----
    The 0.001 keeps the infalling matter from adding a cusp. With the outer term the total mass and
    the halo's own dispersions diverge too, but a tracer such as a Plummer sphere still has a
    dispersion.

    Examples
    --------
    >>> halo = DK14Profile(1e7 * u.Msun / u.kpc**3, 10 * u.kpc, r_t=100 * u.kpc)
    >>> print(halo.density_slope([10, 100] * u.kpc).round(2))
    [-2.   -7.03]
    """

    rho_s = ProfileParameter(DENSITY)
    r_s = ProfileParameter(u.kpc)
    r_t = ProfileParameter(u.kpc)
    alpha = ProfileParameter(default=0.18, limits=(0.02, 3.0))
    beta = ProfileParameter(default=4.0, limits=(0.5, 12.0), held=True)
    gamma = ProfileParameter(default=8.0, limits=(0.0, 30.0), held=True)
    rho_m = ProfileParameter(DENSITY, default=0 * DENSITY, held=True)
    r_pivot = ProfileParameter(u.kpc, default=0 * u.kpc, held=True)
    b_e = ProfileParameter(default=1.0, limits=(0.0, 10.0), held=True)
    s_e = ProfileParameter(default=1.5, limits=(0.5, 3.0), held=True)

    _amplitudes = ("rho_s",)
    _convergence_hint = "Leave out the outer term (from a Halo, with outer=False)."
    #: The weight of the uniform term.
    _uniform = 1.0

    def _set_values(self, values: dict[str, Floats]) -> None:
        super()._set_values(values)
        if np.any((values["rho_m"] > 0) != (values["r_pivot"] > 0)):
            raise InputError(
                "The outer term needs both rho_m and r_pivot (5 R200m). Give both or neither."
            )

    @cached_property
    def _has_outer_term(self) -> bool:
        return bool(np.any(self._p.rho_m))

    @cached_property
    def _pivot(self) -> Floats:
        return np.where(self._p.r_pivot > 0, self._p.r_pivot, self._p.r_t)

    @property
    def _scales(self) -> tuple[Floats, ...]:
        knee = (self._pivot * _OUTER_CAP ** (-1 / self._p.s_e),) if self._has_outer_term else ()
        return (self._p.r_s, self._p.r_t, *knee)

    def _inner(self, r: Floats) -> Floats:
        p = self._p
        edge = (1 + (r / p.r_t) ** p.beta) ** (-p.gamma / p.beta)
        return p.rho_s * einasto_g(r / p.r_s, p.alpha) * edge

    def _infall(self, r: Floats) -> Floats:
        """The outer power law, over b_e rho_m."""
        return 1 / (1 / _OUTER_CAP + (r / self._pivot) ** self._p.s_e)

    def _density(self, r: Floats) -> Floats:
        p = self._p
        if not self._has_outer_term:
            return self._inner(r) + p.rho_m
        return self._inner(r) + p.rho_m * (p.b_e * self._infall(r) + self._uniform)

    def _lensing_density(self, r: Floats) -> Floats:
        return self._replaced(_uniform=0.0)._density(r)

    def _slope(self, r: Floats) -> Floats:
        p, edge = self._p, (r / self._p.r_t) ** self._p.beta
        inner = -2 * (r / p.r_s) ** p.alpha - p.gamma * edge / (1 + edge)
        outer = -p.s_e * p.rho_m * p.b_e * self._infall(r) ** 2 * (r / self._pivot) ** p.s_e
        density = np.where(p.rho_m > 0, self._density(r), 1.0)
        return np.where(p.rho_m > 0, (inner * self._inner(r) + outer) / density, inner)[()]

    def _surface_density(self, R: Floats) -> Floats:
        return Profile._surface_density(self._replaced(_uniform=0.0), R)

    def _mean_surface_density(self, R: Floats) -> Floats:
        return Profile._mean_surface_density(self._replaced(_uniform=0.0), R)

    def _excess_surface_density(self, R: Floats) -> Floats:
        return Profile._excess_surface_density(self._replaced(_uniform=0.0), R)

    def _with(self, **values: Floats) -> Self:
        return self._replaced(_values=self._values | values)

    def _scaled(self, factor: Floats) -> Self:
        return self._with(rho_s=self._p.rho_s * factor, rho_m=self._p.rho_m * factor)

    def _outer_mass(self, r: Floats) -> Floats:
        """The mass of the outer term inside r."""
        p, a = self._p, 3 / self._p.s_e
        infall = _OUTER_CAP * hyp2f1(1, a, a + 1, -_OUTER_CAP * (r / self._pivot) ** p.s_e)
        return 4 * math.pi / 3 * r**3 * p.rho_m * (p.b_e * infall + 1)

    def _with_mass(self, mass: Floats, radius: Floats) -> Self:
        # The outer term is set by the cosmology, so the inner one makes up the rest.
        outer = self._outer_mass(radius) if self._has_outer_term else 0.0
        inner = self._with(rho_s=1.0, rho_m=0.0)._mass(radius)
        return self._with(rho_s=np.where(mass > outer, (mass - outer) / inner, np.nan)[()])
