"""The size of the soliton at the centre of a fuzzy-dark-matter halo."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np

from .._boundary import (
    Floats,
    as_quantity,
    common_shape,
    has_dimension,
    to_number,
    to_redshift,
    to_scalar,
    to_value,
    with_unit,
)
from .._constants import DENSITY, HBAR_OVER_M22, G
from .._frozen import Frozen
from .._numerics.chunks import in_chunks
from .._numerics.roots import bracketed_root
from .._registry import Model, Registry, warn_once
from ..cosmology._api import as_cosmology, parse_mdef
from ..exceptions import InputError, UnitError
from ..profiles._api import core_density, core_mass, soliton_total

_VIRIAL = parse_mdef("vir")
#: The inverse is sought up to this mass in Msun, far above any halo's.
_HEAVIEST = 1e20


@dataclass(frozen=True)
class CoreHost:
    """What a core-halo formula is told: virial `mass` in Msun, `z` and `m22`, as floats."""

    mass: Floats
    z: Floats
    m22: Floats
    _background: Any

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
    """

    __module__ = "phantom_astro.relations"

    models = Registry("core-halo relation")

    cosmo: Any
    model: str
    _model: Model
    _fallback_remarks: tuple[str, ...]
    _options: dict[str, Any]

    def __init__(self, cosmo: Any, model: str = "schive14", **options: Any) -> None:
        chosen = self.models[model]
        user = f"the core-halo relation {chosen.key!r}"
        cosmo, remarks = as_cosmology(cosmo)._for_scenario("FDM", user)
        options = chosen._check_options(options)
        if chosen.formula is mocz17:
            options = {name: to_scalar(to_number(x, name), name) for name, x in options.items()}
        self._set(
            cosmo=cosmo,
            model=chosen.key,
            _model=chosen,
            _fallback_remarks=tuple(remarks),
            _options=options,
        )

    @classmethod
    def register(cls, key: str, *, reference: str, **facts: Any) -> Callable[..., Any]:
        """A decorator that adds a relation.

        The formula takes one argument and returns the core radius in physical kpc, which must
        fall with the halo's mass. The argument has the float attributes `mass` (virial, Msun),
        `z`, `m22`, `radius` (virial, kpc) and `zeta_ratio`.
        """
        facts = {"scenario": "FDM", "mdefs": ("vir",)} | facts
        return cls.models.register(key, reference=reference, **facts)

    @property
    def references(self) -> tuple[str, ...]:
        """The works to cite."""
        return self._model.references

    def __repr__(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self._options.items())
        return f"<CoreHaloRelation {self.model!r}{options}, m22={self.cosmo.m22:g}>"

    def core_radius(self, M: u.Quantity, z: Any = 0.0) -> u.Quantity:
        """The core radius, in physical kpc, of a halo of virial mass `M`."""
        return with_unit(self._checked_radius(M, z), u.kpc)

    def core_mass(self, M: u.Quantity, z: Any = 0.0) -> u.Quantity:
        """The mass inside the core radius, in Msun, of a halo of virial mass `M`."""
        return with_unit(core_mass(self._checked_radius(M, z), self.cosmo.m22), u.Msun)

    def core_density(self, M: u.Quantity, z: Any = 0.0) -> u.Quantity:
        """The central density, in physical Msun/kpc^3, of a halo of virial mass `M`."""
        return with_unit(core_density(self._checked_radius(M, z), self.cosmo.m22), DENSITY)

    def halo_mass(self, core: u.Quantity, z: Any = 0.0) -> u.Quantity:
        """The virial mass, in Msun, of the halo with this core.

        `core` is the core's radius, mass or central density: its unit says which.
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
        common_shape(core=r_c, z=z)
        mass = self._halo_mass(r_c, z)
        warn_once(self._remarks(mass, z))
        return with_unit(mass, u.Msun)

    def minimum_mass(self, z: Any = 0.0) -> u.Quantity:
        """The virial mass, in Msun, of the lightest halo, which is all soliton.

        It is 4.4e7 m22^(-3/2) (1 + z)^(3/4) [zeta(z)/zeta(0)]^(1/4) (Schive et al. 2014).
        """
        mass = self._minimum_mass(to_redshift(z))
        warn_once(self._fallback_remarks)
        return with_unit(mass, u.Msun)

    def _checked_radius(self, M: u.Quantity, z: Any) -> Floats:
        mass, z = to_value(M, u.Msun, "M", h=self.cosmo._background.h), to_redshift(z)
        common_shape(M=mass, z=z)
        self._refuse_light(mass, z)
        warn_once(self._remarks(mass, z))
        return self._evaluate(mass, z)

    def _evaluate(self, m_vir: Floats, z: Floats) -> Floats:
        cosmo = self.cosmo
        return core_radius_kernel(
            self._model, m_vir, cosmo.m22, z, cosmo._background, **self._options
        )

    def _remarks(self, m_vir: Floats, z: Floats) -> list[str]:
        outside = self._model._outside(self.cosmo._background.h, M=m_vir, z=z, m22=self.cosmo.m22)
        return [*self._fallback_remarks, *outside]

    def _minimum_mass(self, z: Floats) -> Floats:
        return minimum_mass_kernel(self.cosmo.m22, z, self.cosmo._background)

    def _refuse_light(self, m_vir: Floats, z: Floats) -> None:
        """Raise if a halo is lighter than any that can exist."""
        m_vir, z, lightest = np.broadcast_arrays(m_vir, z, self._minimum_mass(z))
        # The slack lets the minimum mass itself through after a unit conversion.
        light = m_vir < lightest * (1 - 1e-9)
        if light.any():
            raise InputError(
                f"No fuzzy-dark-matter halo of virial mass M = {m_vir[light][0]:.4g} Msun exists "
                f"at z = {z[light][0]:g} for m22 = {self.cosmo.m22:g}: the lightest, a bare "
                f"soliton, has {lightest[light][0]:.4g} Msun. Raise M or m22."
            )

    def _halo_mass(self, r_c: Floats, z: Floats) -> Floats:
        """The virial mass that has this core radius; raises where there is none."""

        def solve(r_c: Floats, z: Floats) -> Floats:
            return bracketed_root(
                lambda ln_m: np.log(self._evaluate(np.exp(ln_m), z) / r_c),
                np.log(self._minimum_mass(z)) - 5e-10,
                math.log(_HEAVIEST),
            )

        mass = np.exp(in_chunks(solve, r_c, z))
        if (missing := np.isnan(mass)).any():
            r_c, z = (np.broadcast_to(x, missing.shape)[missing][0] for x in (r_c, z))
            largest = self._evaluate(self._minimum_mass(z), z)
            raise InputError(
                f"No halo has a core radius of {r_c:.4g} kpc at z = {z:g} for m22 = "
                f"{self.cosmo.m22:g}: with {self.model!r} it lies between "
                f"{self._evaluate(_HEAVIEST, z):.3g} and {largest:.4g} kpc. Change the core or m22."
            )
        return mass


def core_radius_kernel(
    model: Model, m_vir: Floats, m22: Floats, z: Floats, bg: Any, **options: Any
) -> Floats:
    """Core radius in physical kpc. It continues smoothly below the minimum halo mass."""
    return model.formula(CoreHost(m_vir, z, m22, bg), **options)


def minimum_mass_kernel(m22: Floats, z: Floats, bg: Any) -> Floats:
    """The virial mass of the lightest halo, in Msun."""
    return 4.4e7 * m22**-1.5 * (1 + z) ** 0.75 * _zeta_ratio(z, bg) ** 0.25


def _zeta_ratio(z: Floats, bg: Any) -> Floats:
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
