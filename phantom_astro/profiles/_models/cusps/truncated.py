"""The smoothly truncated NFW profile.

With x = r / r_s and tau = r_t / r_s (Baltz, Marshall & Oguri 2009, JCAP 01, 015),

    rho = rho_s / [x (1 + x)^2] * tau^2 / (tau^2 + x^2).

The mass and the projections are the paper's closed forms, each a sum of terms of both signs. Where
those cancel to 1e-5 of their size, quadrature takes over, or for Sigma far out a series in 1 / x.
"""

import math
from collections.abc import Callable

import astropy.units as u
import numpy as np

from ...._boundary import Floats
from ..._base import Profile
from ..._engine.arrays import recomputed
from ..._parameters import ProfileParameter
from ..bases.scaled import ScaledProfile
from .nfw import mean_term, nfw_g, projection_terms

#: The integrals of r^-p along a line of sight at R = 1, from p = 5.
_COLUMNS = [math.sqrt(math.pi) * math.gamma((p - 1) / 2) / math.gamma(p / 2) for p in range(5, 17)]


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
        self, unit: Floats, terms: list[Floats], otherwise: Callable[..., Floats], r: Floats
    ) -> Floats:
        """A closed form of Baltz et al., or another method where its terms cancel."""
        total, size = sum(terms[1:], terms[0]), sum(map(np.abs, terms))
        values = unit * (self._tau / (self._tau**2 + 1)) ** 2 * total
        return recomputed(values, np.logical_not(total > 1e-5 * size), otherwise, self, r)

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
        """x, tau, NFW's F and f, s = sqrt(tau^2 + x^2), and Baltz et al.'s -L."""
        x, tau = R / self._p.r_s, self._tau
        s = np.sqrt(tau * tau + x * x)
        return x, tau, *projection_terms(x), s, np.arcsinh(tau / x)

    def _surface_density(self, R: Floats) -> Floats:
        _, tau, F, f, s, arc = self._projection_terms(R)
        terms = [(tau**2 + 1) * f, 2 * F, -math.pi / s, (1 / tau - tau) * arc / s]
        return self._closed(2 * self._column_unit, terms, TruncatedNFWProfile._far_column, R)

    def _far_column(self, R: Floats) -> Floats:
        """Sigma far outside r_s and r_t, where the density is a series of powers of 1 / r."""
        x, tau = R / self._p.r_s, self._tau
        u, v = 1 / x, np.square(tau / x)
        # The terms of (1 + u)^-2 / (1 + v), by their order in 1 / x.
        power, before, last, total = 1.0, 0.0, 1.0, _COLUMNS[0]
        for n, column in enumerate(_COLUMNS[1:], 2):
            power = -u * power
            before, last = last, n * power - v * before
            total = total + column * last
        slow = np.maximum(tau, 1.0) > 0.08 * x
        return recomputed(
            self._column_unit * v * u * u * total, slow, Profile._surface_density, self, R
        )

    def _mean_surface_density(self, R: Floats) -> Floats:
        terms = _mean_terms(*self._projection_terms(R))
        return self._closed(4 * self._column_unit, terms, Profile._mean_surface_density, R)

    def _excess_surface_density(self, R: Floats) -> Floats:
        _, tau, F, f, s, arc = shared = self._projection_terms(R)
        # In a cusp Sigma is below its mean by no less than a few per cent, so little is lost.
        local = 0.5 * (tau**2 + 1) * f + F - (0.5 * math.pi + 0.5 * (tau - 1 / tau) * arc) / s
        terms = [*_mean_terms(*shared), -local]
        return self._closed(4 * self._column_unit, terms, Profile._excess_surface_density, R)


def _mean_terms(
    x: Floats, tau: Floats, F: Floats, f: Floats, s: Floats, arc: Floats
) -> list[Floats]:
    """Baltz et al.'s mean Sigma, regrouped so that nothing cancels near the centre."""
    near = 1 / (tau + s)
    squared = x * x
    excess = squared * near / tau  # s / tau - 1
    cut = (np.log1p(0.5 * excess) + excess * arc) / squared
    return [(tau**2 - 1) * (mean_term(x, F) - cut), 2 * F, -math.pi * near]
