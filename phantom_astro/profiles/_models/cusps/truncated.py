"""The smoothly truncated NFW profile."""

import math
from collections.abc import Callable

import astropy.units as u
import numpy as np

from ...._boundary import Floats
from ..._base import Profile
from ..._engine.arrays import recomputed
from ..._parameters import ProfileParameter
from ..bases.scaled import ScaledProfile
from .nfw import nfw_g, projection_terms


@Profile.register(
    "tnfw",
    reference="Baltz, Marshall & Oguri 2009, JCAP 01, 015",
    aliases=("truncated_nfw",),
    scenario="CDM",
)
class TruncatedNFWProfile(ScaledProfile):
    """NFW times r_t^2 / (r_t^2 + r^2), which has a finite mass.

    Parameters
    ----------
    rho_s, r_s : Quantity
        The scale density and radius of the NFW profile.
    r_t : Quantity
        The truncation radius.
    cosmo, z : optional
        See `Profile`.

    Examples
    --------
    >>> halo = TruncatedNFWProfile(1e7 * u.Msun / u.kpc**3, 10 * u.kpc, r_t=50 * u.kpc)
    >>> print(f"{halo.total_mass:.2e}")
    1.32e+11 solMass
    """

    r_t = ProfileParameter(u.kpc)

    @property
    def _tau(self) -> Floats:
        return self._p.r_t / self._p.r_s

    def _g(self, x: Floats) -> Floats:
        return nfw_g(x) / (1 + (x / self._tau) ** 2)

    def _slope(self, r: Floats) -> Floats:
        return -1 - 2 * r / (r + self._p.r_s) - 2 * r * r / (r * r + self._p.r_t**2)

    def _closed(
        self, unit: Floats, terms: list[Floats], quadrature: Callable[..., Floats], r: Floats
    ) -> Floats:
        """A closed form of Baltz et al., or quadrature where its terms cancel.

        They do so near the centre, beside r_s, and far outside r_t.
        """
        total, size = sum(terms), sum(np.abs(term) for term in terms)
        values = unit * (self._tau / (self._tau**2 + 1)) ** 2 * total
        return recomputed(values, ~(total > 1e-4 * size), quadrature, self, r)

    def _mass(self, r: Floats) -> Floats:
        x, tau = r / self._p.r_s, self._tau
        terms = [
            2 * tau * np.arctan(x / tau),
            -(tau**2 + 1) * x / (1 + x),
            (tau**2 - 1) * np.log1p(x),
            (1 - tau**2) * 0.5 * np.log1p((x / tau) ** 2),
        ]
        return self._closed(self._mass_unit, terms, Profile._mass, r)

    def _projection_terms(self, R: Floats) -> tuple[Floats, ...]:
        """x, tau, and Baltz et al.'s F, sqrt(tau^2 + x^2) and (tau^2 - 1) L / tau."""
        x, tau = R / self._p.r_s, self._tau
        L = -np.arcsinh(tau / x)
        return x, tau, projection_terms(x)[0], np.hypot(tau, x), (tau - 1 / tau) * L

    def _surface_density(self, R: Floats) -> Floats:
        x, tau, F, s, L = self._projection_terms(R)
        pole = (tau**2 + 1) / ((x - 1) * (x + 1) + 1e-100)
        terms = [pole, -pole * F, 2 * F, -math.pi / s, L / s]
        return self._closed(2 * self._column_unit, terms, Profile._surface_density, R)

    def _mean_surface_density(self, R: Floats) -> Floats:
        x, tau, F, s, L = self._projection_terms(R)
        terms = [
            (tau**2 + 2 * x * x) * F,
            -F,
            math.pi * tau,
            (tau**2 - 1) * np.log(tau),
            s * L,
            -math.pi * s,
        ]
        unit = 4 * self._column_unit / (x * x)
        return self._closed(unit, terms, Profile._mean_surface_density, R)

    def _excess_surface_density(self, R: Floats) -> Floats:
        # In a cusp the two differ by no less than a few per cent.
        return self._mean_surface_density(R) - self._surface_density(R)
