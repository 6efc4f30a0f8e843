"""The size of the soliton at the centre of a fuzzy-dark-matter halo.

For a given boson mass a soliton has one free parameter, so its radius fixes its mass and density.
Each model here gives that radius from the halo's virial mass, as found in simulations; in Schive et
al. 2014 it goes as 1 / (m22 M^(1/3)). The reverse is a search for the root in ln M.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._boundary import (
    Floats,
    as_quantity,
    common_shape,
    extremes,
    has_dimension,
    to_number,
    to_redshift,
    to_scalar,
    to_value,
    with_unit,
)
from .._constants import DENSITY, HBAR_OVER_M22, G
from .._frozen import Frozen
from .._numerics.chunks import elementwise, in_chunks
from .._numerics.roots import bracketed_root
from .._registry import Model, Registry, warn_once
from ..cosmology._api import (
    Background,
    Cosmology,
    RowIndex,
    cosmology_of,
    parse_mdef,
    row_by_row,
    unless_batch,
)
from ..exceptions import InputError, UnitError
from ..linear._api import CosmologyLike
from ..profiles._api import core_density, core_mass, soliton_total
from ._binding import given_spectrum
from ._concentration import Concentration

_VIRIAL = parse_mdef("vir")
#: The inverse is sought up to this mass in Msun, far above any halo's.
_HEAVIEST = 1e20


@dataclass(frozen=True)
class CoreHost:
    """What a core-halo formula is told: virial `mass` in Msun, `z` and `m22`, as floats."""

    mass: Floats
    z: Floats
    m22: Floats
    _background: Background
    _concentration: Any = None

    @cached_property
    def concentration(self) -> Floats:
        """The virial radius over the NFW scale radius."""
        given = self._concentration
        if given is None:
            raise InputError("This core-halo relation needs the halo's virial concentration.")
        return given() if callable(given) else given

    @cached_property
    def zeta_ratio(self) -> Floats:
        """The virial overdensity relative to the mean density, over its value today."""
        return _zeta_ratio(self.z, self._background)

    @cached_property
    def radius(self) -> Floats:
        """The virial radius in physical kpc."""
        return _VIRIAL.radius(self.mass, self._background, self.z)


class CoreHaloRelation(Frozen):
    """The soliton that a fuzzy-dark-matter halo of a given virial mass holds, and the reverse.

    Parameters
    ----------
    cosmo : Cosmology
        It gives the boson mass `m22`. With cold dark matter, m22 = 1 is used with a warning.
    model : str
        A key of `CoreHaloRelation.models`.
    **options
        The model's options.

    Notes
    -----
    Halo masses are virial (Bryan & Norman 1998); `Halo` converts from other definitions. The core
    radius is where the density has halved, and the core mass is the mass inside it.

    "liao25" also depends on the virial `concentration`, which the methods take as a number or an
    array. By default it comes from the cosmology's default `Concentration`; a `Halo` uses its own.

    For "schive14" and "liao25" the core radius is primary; the mass is then 8% above and 1% below
    the papers' separate formulas for it. For "liao25", concentrations below 0.01 count as 0.01.
    "mocz17" needs the halo's energy, which is taken as `energy_factor` G M^2 / R, by default with
    the 0.3 of a uniform sphere.

    Examples
    --------
    >>> fuzzy = Cosmology.from_name("Planck18").clone(m22=1)
    >>> print(f"{CoreHaloRelation(fuzzy).core_radius(1e10 * u.Msun):.2f}")
    0.74 kpc
    """

    __module__ = "phantom_astro.relations"

    models = Registry("core-halo relation")

    cosmo: Cosmology
    model: str
    _model: Model
    _fallback_warnings: tuple[str, ...]
    _options: dict[str, Any]
    _spectrum: Any = None

    def __init__(self, cosmo: CosmologyLike, model: str = "schive14", **options: object) -> None:
        chosen = self.models[model]
        user = f"the core-halo relation {chosen.key!r}"
        spectrum = given_spectrum(cosmo)
        cosmo, warnings = cosmology_of(cosmo)._for_scenario("FDM", user)
        options = chosen._check_options(options)
        if chosen.formula is mocz17:
            options = {name: to_scalar(to_number(x, name), name) for name, x in options.items()}
        self._set(
            cosmo=cosmo,
            model=chosen.key,
            _model=chosen,
            _fallback_warnings=tuple(warnings),
            _options=options,
        )
        if spectrum is not None:
            self._set(_spectrum=spectrum._with_cosmology(cosmo) if warnings else spectrum)

    @classmethod
    def register(cls, key: str, *, reference: str, **facts: Any) -> Callable[..., Any]:
        """A decorator that adds a relation.

        The formula takes one argument and returns the core radius in physical kpc, which must
        fall with the halo's mass. The argument has the float attributes `mass` (virial, Msun),
        `z`, `m22`, `radius` (virial, kpc), `concentration` (virial) and `zeta_ratio`.

        Parameters
        ----------
        key, reference : str
            Its name, and what to cite.
        **facts
            ``ranges`` (of M in Msun/h, z or m22), ``aliases`` and ``overwrite``.

        Returns
        -------
        callable
            The decorator, which returns the formula unchanged.
        """
        facts = {"scenario": "FDM", "mdefs": ("vir",)} | facts
        return cls.models.register(key, reference=reference, **facts)

    @property
    def references(self) -> tuple[str, ...]:
        """The works to cite."""
        return self._model.references

    def __repr__(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self._options.items())
        masses = " to ".join(f"{m22:g}" for m22 in dict.fromkeys(extremes(self.cosmo.m22)))
        return f"<CoreHaloRelation {self.model!r}{options}, m22={masses}>"

    def _rows(self, index: RowIndex) -> Self:
        """The relation for some cosmologies of a batch; see `over_rows`."""
        part = type(self).__new__(type(self))
        part._set(**self.__getstate__() | {"cosmo": self.cosmo._rows(index)})
        if self._spectrum is not None:
            part._set(_spectrum=self._spectrum._rows(index))
        return part

    @row_by_row
    def core_radius(
        self, M: u.Quantity, z: ArrayLike = 0.0, *, concentration: ArrayLike | None = None
    ) -> u.Quantity:
        """The core radius, in physical kpc, of a halo of virial mass `M`.

        Parameters
        ----------
        M : Quantity
            Virial mass.
        z : array_like, optional
            Redshift.
        concentration : array_like, optional
            The virial one, for a model that depends on it.

        Returns
        -------
        Quantity
            In physical kpc.
        """
        return with_unit(self._checked_radius(M, z, concentration), u.kpc)

    @row_by_row
    def core_mass(
        self, M: u.Quantity, z: ArrayLike = 0.0, *, concentration: ArrayLike | None = None
    ) -> u.Quantity:
        """The mass inside the core radius, in Msun, of a halo of virial mass `M`.

        Parameters
        ----------
        M : Quantity
            Virial mass.
        z : array_like, optional
            Redshift.
        concentration : array_like, optional
            The virial one, for a model that depends on it.

        Returns
        -------
        Quantity
            In Msun.
        """
        r_c = self._checked_radius(M, z, concentration)
        return with_unit(core_mass(r_c, self.cosmo.m22), u.Msun)

    @row_by_row
    def core_density(
        self, M: u.Quantity, z: ArrayLike = 0.0, *, concentration: ArrayLike | None = None
    ) -> u.Quantity:
        """The central density, in physical Msun/kpc^3, of a halo of virial mass `M`.

        Parameters
        ----------
        M : Quantity
            Virial mass.
        z : array_like, optional
            Redshift.
        concentration : array_like, optional
            The virial one, for a model that depends on it.

        Returns
        -------
        Quantity
            In physical Msun/kpc^3.
        """
        r_c = self._checked_radius(M, z, concentration)
        return with_unit(core_density(r_c, self.cosmo.m22), DENSITY)

    @row_by_row
    def halo_mass(
        self, core: u.Quantity, z: ArrayLike = 0.0, *, concentration: ArrayLike | None = None
    ) -> u.Quantity:
        """The virial mass, in Msun, of the halo with this core.

        `core` is the core's radius, mass or central density: its unit says which.

        Parameters
        ----------
        core : Quantity
            Physical.
        z : array_like, optional
            Redshift.
        concentration : array_like, optional
            The virial one, for a model that depends on it.

        Returns
        -------
        Quantity
            In Msun.
        """
        core, z = as_quantity(core, "core", u.kpc), to_redshift(z)
        h, m22 = self.cosmo._background.h, self.cosmo.m22
        if has_dimension(core, u.kpc):
            r_c = to_value(core, u.kpc, "core", h=h)
        elif has_dimension(core, u.Msun):
            r_c = core_mass(1.0, m22) / to_value(core, u.Msun, "core", h=h)
        elif has_dimension(core, DENSITY):
            r_c = (core_density(1.0, m22) / to_value(core, DENSITY, "core", h=h)) ** 0.25
        else:
            raise UnitError(f"core must be a radius, a mass or a density, but is in {core.unit}.")
        c = self._given(concentration)
        common_shape(core=r_c, z=z, concentration=c)
        mass = self._halo_mass(r_c, z, concentration=c)
        warn_once(self._warnings(mass, z) + self._default_warnings(mass, z, c))
        return with_unit(mass, u.Msun)

    @row_by_row
    def minimum_mass(self, z: ArrayLike = 0.0) -> u.Quantity:
        """The virial mass, in Msun, of the lightest halo, which is all soliton.

        It is 4.4e7 m22^(-3/2) (1 + z)^(3/4) [zeta(z)/zeta(0)]^(1/4) (Schive et al. 2014).

        Parameters
        ----------
        z : array_like, optional
            Redshift.

        Returns
        -------
        Quantity
            In Msun.
        """
        mass = self._minimum_mass(to_redshift(z))
        warn_once(self._fallback_warnings)
        return with_unit(mass, u.Msun)

    @cached_property
    def _needs_concentration(self) -> bool:
        """Whether the formula reads `host.concentration`."""
        host = CoreHost(np.float64(1e12), np.float64(0), self.cosmo.m22, self.cosmo._background, 10)
        self._model.formula(host, **self._options)
        return "concentration" in vars(host)

    @cached_property
    def _default_concentration(self) -> Concentration:
        return Concentration(self.cosmo if self._spectrum is None else self._spectrum, mdef="vir")

    def _given(self, concentration: ArrayLike | None) -> Floats | None:
        """A user's concentration as checked floats, or None."""
        if concentration is None:
            return None
        if not self._needs_concentration:
            raise InputError(
                f"The core-halo relation {self.model!r} does not depend on the concentration. "
                "Leave concentration out, or use 'liao25'."
            )
        return to_number(concentration, "concentration")

    def _default_warnings(self, m_vir: Floats, z: Floats, given: Floats | None) -> list[str]:
        """The warnings of the default concentration model, if it is used."""
        if given is None and self._needs_concentration:
            return self._default_concentration._warnings(m_vir, z)
        return []

    def _checked_radius(
        self, M: u.Quantity, z: ArrayLike, concentration: ArrayLike | None
    ) -> Floats:
        mass, z = to_value(M, u.Msun, "M", h=self.cosmo._background.h), to_redshift(z)
        c = self._given(concentration)
        common_shape(M=mass, z=z, concentration=c)
        self._refuse_light(mass, z)
        warn_once(self._warnings(mass, z) + self._default_warnings(mass, z, c))
        return elementwise(self._evaluate, mass, z, *(() if c is None else (c,)))

    def _evaluate(self, m_vir: Floats, z: Floats, concentration: Any = None) -> Floats:
        """The core radius in kpc; `concentration` is as in `core_radius_kernel`, or the default."""

        def default() -> Floats:
            return self._default_concentration._evaluate(m_vir, z)

        cosmo, c = self.cosmo, default if concentration is None else concentration
        return core_radius_kernel(
            self._model, m_vir, cosmo.m22, z, cosmo._background, concentration=c, **self._options
        )

    def _warnings(self, m_vir: Floats, z: Floats) -> list[str]:
        outside = self._model._outside(
            self.cosmo._background.h, {"M": m_vir, "z": z, "m22": self.cosmo.m22}
        )
        return [*self._fallback_warnings, *outside]

    def _minimum_mass(self, z: Floats) -> Floats:
        chunked = unless_batch(self.cosmo, elementwise)
        return chunked(minimum_mass_kernel, self.cosmo.m22, z, self.cosmo._background)

    def _refuse_light(self, m_vir: Floats, z: Floats) -> None:
        """Raise if a halo is lighter than any that can exist."""
        m_vir, z, m22, lightest = np.broadcast_arrays(
            m_vir, z, self.cosmo.m22, self._minimum_mass(z)
        )
        # The slack lets the minimum mass itself through after a unit conversion.
        light = m_vir < lightest * (1 - 1e-9)
        if light.any():
            raise InputError(
                f"No fuzzy-dark-matter halo of virial mass M = {m_vir[light][0]:.4g} Msun exists "
                f"at z = {z[light][0]:g} for m22 = {m22[light][0]:g}: the lightest, a bare "
                f"soliton, has {lightest[light][0]:.4g} Msun. Raise M or m22."
            )

    @row_by_row
    def _halo_mass(self, r_c: Floats, z: Floats, concentration: Any = None) -> Floats:
        """The virial mass that has this core radius; raises where there is none.

        A given `concentration` is held fixed, while the default one follows the mass.
        """
        known = [r_c, z]
        if concentration is not None and self._needs_concentration:
            known.append(concentration() if callable(concentration) else concentration)

        def solve(r_c: Floats, z: Floats, *c: Floats) -> Floats:
            return bracketed_root(
                lambda ln_m: np.log(self._evaluate(np.exp(ln_m), z, *c) / r_c),
                np.log(self._minimum_mass(z)) - 5e-10,
                math.log(_HEAVIEST),
            )

        mass = np.exp(in_chunks(solve, *known))
        if (missing := np.isnan(mass)).any():
            r_c, z, *c = (np.broadcast_to(x, missing.shape)[missing][0] for x in known)
            smallest, largest = (
                self._evaluate(m, z, *c) for m in (_HEAVIEST, self._minimum_mass(z))
            )
            raise InputError(
                f"No halo has a core radius of {r_c:.4g} kpc at z = {z:g} for m22 = "
                f"{self.cosmo.m22:g}: with {self.model!r} it lies between "
                f"{smallest:.3g} and {largest:.4g} kpc. Change the core or m22."
            )
        return mass


def core_radius_kernel(
    model: Model,
    m_vir: Floats,
    m22: Floats,
    z: Floats,
    bg: Background,
    *,
    concentration: Any = None,
    **options: Any,
) -> Floats:
    """Core radius in physical kpc. It continues smoothly below the minimum halo mass.

    `concentration` is virial: floats, or a function without arguments that returns them, which is
    called only if the relation needs them.
    """
    return model.formula(CoreHost(m_vir, z, m22, bg, concentration), **options)


def minimum_mass_kernel(m22: Floats, z: Floats, bg: Background) -> Floats:
    """The virial mass of the lightest halo, in Msun."""
    return 4.4e7 * m22**-1.5 * (1 + z) ** 0.75 * _zeta_ratio(z, bg) ** 0.25


def _zeta_ratio(z: Floats, bg: Background) -> Floats:
    return _VIRIAL.delta_m(bg, z) / _VIRIAL.delta_m(bg, 0.0)


@CoreHaloRelation.register(
    "schive14", reference="Schive et al. 2014, Phys. Rev. Lett. 113, 261302", aliases=("schive",)
)
def schive14(host: CoreHost) -> Floats:
    """Core mass as the cube root of halo mass, from cosmological simulations."""
    # The paper's separate formula for the core mass is 8% lower than this radius implies.
    growth = np.sqrt(1 + host.z) * host.zeta_ratio ** (1 / 6)
    return 1.6 / (host.m22 * growth * np.cbrt(host.mass / 1e9))


@CoreHaloRelation.register(
    "chan22", reference="Chan et al. 2022, MNRAS 511, 943", aliases=("chan",)
)
def chan22(host: CoreHost) -> Floats:
    """A floor plus a power 0.515 of halo mass, from mergers and cosmological simulations."""
    alpha, beta, gamma = 0.515, 8.0e6, 10**-5.73  # For m22 = 0.8.
    scale = (host.m22 / 0.8) ** -1.5
    rising = (np.sqrt(host.zeta_ratio) * host.mass / (gamma * scale)) ** alpha
    return core_mass(1.0, host.m22) / (np.sqrt(1 + host.z) * scale * (beta + rising))


@CoreHaloRelation.register(
    "mocz17", reference="Mocz et al. 2017, MNRAS 471, 4559", aliases=("mocz",)
)
def mocz17(host: CoreHost, *, energy_factor: float = 0.3) -> Floats:
    """Soliton mass set by the halo's energy, from idealised mergers.

    M_sol / M = 2.6 Xi^(1/3), with Xi = |E| (hbar / G m)^2 / M^3 and M_sol the whole soliton. The
    paper takes E from the simulation; here |E| = energy_factor G M^2 / R_vir, and the default is
    that of a uniform sphere in virial equilibrium.
    """
    energy = energy_factor * G * host.mass**2 / host.radius
    soliton_mass = 2.6 * np.cbrt(energy * (HBAR_OVER_M22 / (G * host.m22)) ** 2)
    return soliton_total(1.0, host.m22) / soliton_mass


@CoreHaloRelation.register(
    "liao25", reference="Liao et al. 2025, arXiv:2412.09908", aliases=("liao",)
)
def liao25(host: CoreHost) -> Floats:
    """Core mass set by the inner velocity dispersion, which depends on the concentration."""
    # Far below any real halo's concentration the energy would cancel and the speed turn negative.
    c = np.maximum(host.concentration, 0.01)
    log = np.log1p(c)
    binding = (c**3 + 2 * c**2 - 2 * c * (1 + c) * log) / ((1 + c) * log - c) ** 2
    mean_speed = np.sqrt(G * host.mass * binding / (4 * host.radius))
    inner_speed = 0.89356 * (0.281 * np.log10(c) + 1.05) * mean_speed
    mass = 3.23e8 * (inner_speed / 100) / host.m22
    return 5.44e7 / (host.m22**2 * mass)
