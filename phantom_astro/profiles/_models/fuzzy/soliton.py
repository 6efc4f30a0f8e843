"""The soliton at the centre of a fuzzy-dark-matter halo.

Schive, Chiueh & Broadhurst 2014 (Nature Phys. 10, 496) fit the ground state by

    rho = rho_c (1 + t)^-8,    t = 0.091 (r / r_c)^2,

whose mass, potential and projections are closed forms in t. The boson mass fixes rho_c r_c^4, and
the core mass fixes rho_c r_c^3. `Core` solves any two such conditions for rho_c and r_c, both for
this fit and for the exact profile of `ground_state`.
"""

import math
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.cosmology import FLRW
from numpy.typing import ArrayLike
from scipy.special import beta, binom

from ...._boundary import Floats, common_shape, owned, plain, to_m22, to_value, with_unit
from ...._constants import DENSITY, KM_S, G
from ...._registry import warn_once
from ....exceptions import InputError
from ..._base import Profile
from ..._engine.arrays import power_series, recomputed
from ..._parameters import ProfileParameter

_ANGULAR_MOMENTUM = u.kpc * KM_S

#: The fit is rho_c (1 + t)^-8, with t = SHAPE (r / r_c)^2.
SHAPE = 0.091

_TOTAL = 2 * math.pi * SHAPE**-1.5 * float(beta(1.5, 6.5))
_COLUMN = SHAPE**-0.5 * float(beta(0.5, 7.5))
# Integrating by parts seven times leaves an arctangent and this polynomial in 1 / (1 + t).
_BY_PARTS = [*np.cumprod([1.0] + [2 * n / (2 * n + 1) for n in range(1, 6)]), -1024 / 231]
_SMALL_MASS = [
    4 * math.pi * SHAPE**-1.5 / _TOTAL * math.comb(n + 7, n) * (-1) ** n / (2 * n + 3)
    for n in range(6)
]
_SMALL_EXCESS = [(-1) ** (n + 1) * float(binom(n + 6.5, n)) * n / (n + 1) for n in range(1, 8)]


def _mass_fraction(t: Floats) -> Floats:
    """The share of the fit's whole mass that lies inside t."""
    s, w = np.sqrt(t), 1 / (1 + t)
    closed = 2 / math.pi * (np.arctan(s) + s * w * power_series(w, _BY_PARTS))
    return recomputed(closed, t < 3e-4, lambda t: t**1.5 * power_series(t, _SMALL_MASS), t)


class CoreConstants(NamedTuple):
    """rho_c r_c^4 m22^2 in Msun kpc; and the mass inside r_c, and in all, over rho_c r_c^3."""

    density: float
    core_mass: float
    total_mass: float


_FIT = CoreConstants(1.93e7, _TOTAL * float(_mass_fraction(SHAPE)), _TOTAL)


class Core(Profile):
    """A soliton: any two of its central density, radius, mass and boson mass fix the others."""

    rho_c = ProfileParameter(DENSITY)
    r_c = ProfileParameter(u.kpc)

    @staticmethod
    def _constants() -> CoreConstants:
        raise NotImplementedError

    def __init__(
        self,
        rho_c: u.Quantity | None = None,
        r_c: u.Quantity | None = None,
        *,
        M_c: u.Quantity | None = None,
        j_c: u.Quantity | None = None,
        m22: ArrayLike | None = None,
        cosmo: FLRW | None = None,
        z: ArrayLike | None = None,
    ) -> None:
        self._set_context(cosmo, z)
        units = {"rho_c": DENSITY, "r_c": u.kpc, "M_c": u.Msun, "j_c": _ANGULAR_MOMENTUM}
        given = {
            name: to_value(value, units[name], name, h=self._h)
            for name, value in zip(units, (rho_c, r_c, M_c, j_c), strict=True)
            if value is not None
        }
        if m22 is not None:
            given["m22"] = to_m22(m22)
        elif len(given) == 1 and j_c is None and self.cosmo is not None:
            fuzzy, warnings = self.cosmo._for_scenario("FDM", type(self).__name__)
            given["m22"] = fuzzy.m22
            warn_once(warnings)
        if len(given) != 2 or set(given) == {"j_c", "m22"}:
            raise InputError(
                f"{type(self).__name__} needs exactly two of rho_c, r_c, M_c and m22 (or j_c in "
                f"place of m22), but got {' and '.join(given) or 'none'}. A cosmo can supply m22."
            )
        common_shape(**given)
        self._set_values({name: owned(v) for name, v in self._solved(**given).items()})

    @classmethod
    def _solved(cls, **given: Floats) -> dict[str, Floats]:
        """rho_c and r_c from two known quantities, each of which fixes a product rho_c r_c^n."""
        products = {}
        for name, value in given.items():
            if name == "rho_c":
                products[0] = value
            elif name == "M_c":
                products[3] = value / cls._constants().core_mass
            elif name == "j_c":
                products[4] = value**2 / (G * cls._constants().core_mass)
            elif name == "m22":
                products[4] = cls._central_density(1.0, value)
        low, high = min(products), max(products)
        r_c = given.get("r_c")
        if r_c is None:
            r_c = (products[high] / products[low]) ** (1 / (high - low))
        return {"rho_c": products[low] / r_c**low if low else products[0], "r_c": r_c}

    @classmethod
    def _central_density(cls, r_c: Floats, m22: Floats) -> Floats:
        return cls._constants().density / (m22 * r_c * r_c) ** 2

    @classmethod
    def _m22(cls, rho_c: Floats, r_c: Floats) -> Floats:
        return np.sqrt(cls._central_density(r_c, 1.0) / rho_c)

    @property
    def _mass_unit(self) -> Floats:
        return self._p.rho_c * self._p.r_c**3

    @property
    def _scales(self) -> tuple[Floats, ...]:
        return (2 * self._p.r_c,)

    def _total_mass(self) -> Floats:
        return self._constants().total_mass * self._mass_unit

    @property
    def M_c(self) -> u.Quantity:
        """The core mass, which is the mass inside `r_c`, in Msun."""
        return with_unit(self._constants().core_mass * self._mass_unit, u.Msun)

    @property
    def j_c(self) -> u.Quantity:
        """A circular orbit's specific angular momentum at `r_c`, sqrt(G M_c r_c), in kpc km/s."""
        squared = G * self._constants().core_mass * self._mass_unit * self._p.r_c
        return with_unit(np.sqrt(squared), _ANGULAR_MOMENTUM)

    @property
    def m22(self) -> Floats:
        """The boson mass, in units of 1e-22 eV, for which this is a soliton."""
        return plain(self._m22(self._p.rho_c, self._p.r_c))


@Profile.register(
    "soliton", reference="Schive, Chiueh & Broadhurst 2014, Nature Phys. 10, 496", scenario="FDM"
)
class SolitonProfile(Core):
    """The usual fit to a soliton, rho_c [1 + 0.091 (r / r_c)^2]^-8.

    Give any two quantities. They are tied by rho_c = 1.93e7 m22^-2 (r_c / kpc)^-4 Msun/kpc^3.

    Parameters
    ----------
    rho_c : Quantity, optional
        The central density.
    r_c : Quantity, optional
        The core radius, at which the density has halved.
    M_c : Quantity, optional
        The mass inside `r_c`.
    j_c : Quantity, optional
        The specific angular momentum at `r_c`. It depends on `m22` alone, and stands in for it.
    m22 : float or array, optional
        The boson mass in units of 1e-22 eV. If only one quantity is given, it is that of `cosmo`.
    cosmo, z : optional
        See `Profile`.

    Notes
    -----
    M_c r_c m22^2 = 5.384e7 Msun kpc, the total mass is 4.153 M_c, and the circular velocity peaks
    at 1.959 r_c.

    Examples
    --------
    >>> core = SolitonProfile(r_c=1 * u.kpc, m22=1)
    >>> print(f"{core.rho_c:.1e}")
    1.9e+07 solMass / kpc3
    """

    @staticmethod
    def _constants() -> CoreConstants:
        return _FIT

    def _t(self, r: Floats) -> Floats:
        return SHAPE / self._p.r_c**2 * r * r

    def _density(self, r: Floats) -> Floats:
        return self._p.rho_c * (1 + self._t(r)) ** -8.0

    def _slope(self, r: Floats) -> Floats:
        t = self._t(r)
        return -16 * t / (1 + t)

    def _mass(self, r: Floats) -> Floats:
        return self._total_mass() * _mass_fraction(self._t(r))

    def _outer_potential(self, r: Floats) -> Floats:
        """The potential at r of the shells outside it."""
        return (
            -2
            * math.pi
            * G
            / (7 * SHAPE)
            * self._mass_unit
            / self._p.r_c
            * (1 + self._t(r)) ** -7.0
        )

    def _potential(self, r: Floats) -> Floats:
        return self._outer_potential(r) - G * self._mass(r) / r

    def _surface_density(self, R: Floats) -> Floats:
        return _COLUMN * self._p.rho_c * self._p.r_c * (1 + self._t(R)) ** -7.5

    def _mean_surface_density(self, R: Floats) -> Floats:
        t = self._t(R)
        return self._surface_density(0.0) * (np.expm1(-6.5 * np.log1p(t)) / (-6.5 * t))

    def _excess_surface_density(self, R: Floats) -> Floats:
        def small(t: Floats, central: Floats) -> Floats:
            return central * t * power_series(t, _SMALL_EXCESS)

        t, excess = self._t(R), self._mean_surface_density(R) - self._surface_density(R)
        return recomputed(excess, t < 1e-3, small, t, self._surface_density(0.0))


def core_density(r_c: Floats, m22: Floats) -> Floats:
    """The central density in Msun/kpc^3 of the soliton with this core radius in kpc."""
    return SolitonProfile._central_density(r_c, m22)


def core_mass(r_c: Floats, m22: Floats) -> Floats:
    """The mass in Msun inside the core radius."""
    return _FIT.core_mass * core_density(r_c, m22) * r_c**3


def soliton_total(r_c: Floats, m22: Floats) -> Floats:
    """The whole soliton's mass in Msun."""
    return _TOTAL * core_density(r_c, m22) * r_c**3


def implied_m22(rho_c: Floats, r_c: Floats) -> Floats:
    """The boson mass that makes a soliton of this central density and core radius."""
    return SolitonProfile._m22(rho_c, r_c)
