"""Profiles with a constant-density core and two parameters."""

import math
from functools import partial

import astropy.units as u
import numpy as np

from .._boundary import FloatArray, Floats
from .._constants import G
from ._arrays import mended, power_series
from ._base import Profile
from ._nfw import nfw_less_hernquist, projection_terms
from ._parameters import ProfileParameter
from ._scaled import ScaledProfile

# Below this x the closed forms of the mass cancel, and these series, times x^3, take over.
_SMALL = 0.02
_BURKERT = [(1, -1, 0, 0)[n % 4] / (n + 3) for n in range(9)]
_ISOTHERMAL = [(1, 0, -1, 0)[n % 4] / (n + 3) for n in range(9)]
_LUCKY13 = [(-1) ** n * math.comb(n + 2, 2) / (n + 3) for n in range(10)]


def _with_series(closed: Floats, x: Floats, coefficients: list[float]) -> Floats:
    return mended(closed, x < _SMALL, lambda x: x**3 * power_series(x, coefficients), x)


# F of the NFW projections is the sum of _W x^2n [ln(2/x) - _D].
_N = np.arange(18)
_W = np.array([math.comb(2 * n, n) / 4**n for n in range(len(_N))])
_D = np.array([sum((-1) ** (j + 1) / j for j in range(1, 2 * n + 1)) for n in _N])
#: Below this x the closed forms of the projections cancel, and their series take over.
_IN_CORE = 0.3


def _log_series(a: FloatArray, b: FloatArray, x: Floats) -> Floats:
    """The sum of x^2n [a_n + b_n ln(2/x)], with b_0 = 0."""
    q = x * x
    return power_series(q, list(a)) + np.log(2 / np.maximum(x, 1e-300)) * power_series(q, list(b))


class _ProjectedCore(ScaledProfile):
    """A core whose Sigma is a closed form outside, and a `_log_series` inside."""

    _series: tuple[FloatArray, FloatArray]

    def _columns(self, x: Floats) -> tuple[Floats, Floats]:
        """Sigma and its mean, over rho_s r_s, from `_IN_CORE` outwards."""
        raise NotImplementedError

    def _projection(self, R: Floats, of_local: int, of_mean: int) -> Floats:
        """A combination of Sigma and its mean. The series is averaged term by term."""
        x, (a, b) = R / self._p.r_s, self._series
        local, mean = self._columns(np.maximum(x, _IN_CORE))
        share = of_local + of_mean / (_N + 1)
        series = partial(_log_series, share * a + of_mean * b / (2 * (_N + 1) ** 2), share * b)
        closed = of_local * local + of_mean * mean
        return self._column_unit * mended(closed, x < _IN_CORE, series, x)

    def _surface_density(self, R: Floats) -> Floats:
        return self._projection(R, 1, 0)

    def _mean_surface_density(self, R: Floats) -> Floats:
        return self._projection(R, 0, 1)

    def _excess_surface_density(self, R: Floats) -> Floats:
        return self._projection(R, -1, 1)


@Profile.register("burkert", reference="Burkert 1995, ApJ 447, L25")
class BurkertProfile(_ProjectedCore):
    """A core with NFW's outer slope, rho_s / [(1 + x)(1 + x^2)], with x = r / r_s.

    Parameters
    ----------
    rho_s : Quantity
        The central density.
    r_s : Quantity
        The core radius.
    cosmo, z : optional
        See `Profile`.
    """

    _series = _W * ((-1) ** _N * math.pi / 2 + 2 * (_N % 2) * _D), -2 * (_N % 2) * _W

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
        return _with_series(closed, x, _BURKERT)

    def _slope(self, r: Floats) -> Floats:
        x = r / self._p.r_s
        return -x / (1 + x) - 2 * x * x / (1 + x * x)

    def _potential(self, r: Floats) -> Floats:
        x = r / self._p.r_s
        outside = 0.5 * np.arctan2(1.0, x) + 0.25 * np.log1p(2 * x / (1 + x * x))
        return self._potential_unit * (self._m(x) / x + outside)


@Profile.register(
    "piso",
    reference="Begeman, Broeils & Sanders 1991, MNRAS 249, 523",
    aliases=("pseudo_isothermal", "iso"),
)
class PseudoIsothermalProfile(ScaledProfile):
    """A core in an isothermal sphere, rho_s / (1 + x^2), with x = r / r_s.

    Its rotation curve rises for ever, so it has no `v_max`, and its potential diverges.

    Parameters
    ----------
    rho_s : Quantity
        The central density.
    r_s : Quantity
        The core radius.
    cosmo, z : optional
        See `Profile`.
    """

    def _g(self, x: Floats) -> Floats:
        return 1 / (1 + x * x)

    def _m(self, x: Floats) -> Floats:
        return _with_series(x - np.arctan(x), x, _ISOTHERMAL)

    def _slope(self, r: Floats) -> Floats:
        return -2 * r * r / (r * r + self._p.r_s**2)

    def _surface_density(self, R: Floats) -> Floats:
        return math.pi * self._column_unit / np.hypot(1.0, R / self._p.r_s)

    def _mean_surface_density(self, R: Floats) -> Floats:
        return 2 * math.pi * self._column_unit / (1 + np.hypot(1.0, R / self._p.r_s))

    def _excess_surface_density(self, R: Floats) -> Floats:
        x = R / self._p.r_s
        return self._surface_density(R) * (x / (1 + np.hypot(1.0, x))) ** 2


@Profile.register("lucky13", reference="Li, Lelli, McGaugh & Schombert 2020, ApJS 247, 31")
class Lucky13Profile(_ProjectedCore):
    """A gradual core with NFW's outer slope, rho_s / (1 + x)^3, with x = r / r_s.

    Parameters
    ----------
    rho_s : Quantity
        The central density.
    r_s : Quantity
        The scale radius. The slope is -2 at twice this.
    cosmo, z : optional
        See `Profile`.
    """

    _series = _W * (4 * _N + 1 + 2 * _N * (2 * _N + 1) * _D), -2 * _N * (2 * _N + 1) * _W

    def _g(self, x: Floats) -> Floats:
        return (1 + x) ** -3.0

    def _columns(self, x: Floats) -> tuple[Floats, Floats]:
        return nfw_less_hernquist(x)

    def _m(self, x: Floats) -> Floats:
        y = x / (1 + x)
        return _with_series(np.log1p(x) - y * (1 + 0.5 * y), x, _LUCKY13)

    def _slope(self, r: Floats) -> Floats:
        return -3 * r / (r + self._p.r_s)

    def _potential(self, r: Floats) -> Floats:
        x = r / self._p.r_s
        return self._potential_unit * (self._m(x) / x + (0.5 + x) / (1 + x) ** 2)


@Profile.register("plummer", reference="Plummer 1911, MNRAS 71, 460")
class PlummerProfile(Profile):
    """A sphere of stars, 3 M / (4 pi r_s^3) (1 + x^2)^(-5/2), with x = r / r_s.

    It is the usual `tracer` of the dispersions, where its mass plays no part.

    Parameters
    ----------
    M : Quantity
        The total mass.
    r_s : Quantity
        The scale radius, which holds half the mass in projection.
    cosmo, z : optional
        See `Profile`.
    """

    M = ProfileParameter(u.Msun)
    r_s = ProfileParameter(u.kpc)

    def _softened(self, r: Floats) -> Floats:
        return r * r + self._p.r_s**2

    def _density(self, r: Floats) -> Floats:
        return 0.75 / math.pi * self._p.M * self._p.r_s**2 * self._softened(r) ** -2.5

    def _slope(self, r: Floats) -> Floats:
        return -5 * r * r / self._softened(r)

    def _mass(self, r: Floats) -> Floats:
        return self._p.M * (r * r / self._softened(r)) ** 1.5

    def _total_mass(self) -> Floats:
        return self._p.M

    def _peak(self) -> Floats:
        return math.sqrt(2) * self._p.r_s

    def _potential(self, r: Floats) -> Floats:
        return -G * self._p.M / np.sqrt(self._softened(r))

    def _surface_density(self, R: Floats) -> Floats:
        return self._mean_surface_density(R) * (self._p.r_s**2 / self._softened(R))

    def _mean_surface_density(self, R: Floats) -> Floats:
        return self._p.M / (math.pi * self._softened(R))

    def _excess_surface_density(self, R: Floats) -> Floats:
        return self._mean_surface_density(R) * (R * R / self._softened(R))
