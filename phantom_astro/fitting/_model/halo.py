"""A halo with free parameters.

Most fits free its mass and its concentration, and build the profile as `Halo.profile` does. A fit
to densities or to a dwarf's stars may free the profile's own parameters instead, such as rho_s and
r_s. `HaloDefaults` says which of the two a kind of data prefers, and what ranges suit it.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import astropy.units as u
import numpy as np

from ..._boundary import Floats
from ..._constants import KM_S, G
from ..._distributions import Choice, LogNormal, LogUniform, to_dex
from ..._frozen import Frozen
from ..._parameter import Parameter, declare
from ...cosmology._api import Background, Cosmology, MassDefinition, as_cosmology, cosmology_of
from ...exceptions import InputError
from ...halo._api import (
    Constraint,
    HaloBatch,
    Parametrisation,
    ProfileRecipe,
    as_source,
    checked_options,
    options_for,
    parametrisation_of,
    spherical_definition,
    to_flag,
)
from ...profiles import DC14Profile, Profile
from ...profiles._api import look_up
from ...relations import CoreHaloRelation
from .._priors.parameters import Values
from .._system import System
from .cosmology import Source

Range = tuple[float, float]

_M = Parameter("M", u.Msun)
_M200 = declare("M200", u.Msun, label=r"M_{\mathrm{200c}}")
_V200 = declare("V200", KM_S, label=r"V_{\mathrm{200c}}")
_CONCENTRATION = declare("concentration", label="c")
#: The keywords of a galaxy's fitter that apply only to a halo with a soliton, and their defaults.
FUZZY_KEYWORDS = {
    "core_halo": "schive14",
    "core_scatter": 0.0,
    "junction": "crossing",
    "soliton_in_baryons": False,
}


@dataclass(frozen=True)
class HaloDefaults:
    """The priors and conventions that suit one kind of data."""

    #: The range of the log-uniform prior of "M", in Msun.
    masses: Range = (1e6, 1e17)
    #: For a galaxy, the range of V200 in km/s instead. The mass is then "M200", or "V200" if named.
    velocities: Range | None = None
    concentrations: Range = (1.0, 1000.0)
    #: The same for a halo with no concentration-mass relation, whose scale radius may be a core's.
    cored_concentrations: Range | None = None
    #: Whether the halo's options are free. Otherwise they follow from the halo wherever they can.
    free_shape: bool = True
    #: By unit, the ranges of the profile's own parameters. Without any, those cannot be fitted.
    spans: tuple[tuple[u.UnitBase, Range], ...] = ()
    #: Whether those are fitted unless the user names "M" or "concentration".
    prefers_own: bool = False
    #: By name or by unit, what replaces the log-uniform default priors of the halo's options.
    option_priors: tuple[tuple[str | u.UnitBase, LogUniform], ...] = ()
    #: The name of a fitter whose data see all of the halo, so that a bare soliton will not do.
    whole_for: str = ""
    #: What to warn of if the stellar-to-halo mass relation is used.
    stellar_mass_warning: str = ""


class FreeHalo(Frozen):
    """A fit's halo: its parameters, and how to build its profile from their values.

    `resolved` settles which parameters it has.
    """

    key: str
    #: The cosmology, or the user's power spectrum in it.
    source: Source | None
    z: Floats
    #: That of the mass, whether it is fitted or derived.
    definition: MassDefinition | None
    #: The way from a mass and a concentration to the profile; None if its own parameters are free.
    recipe: ProfileRecipe | None
    #: The options that were given as keywords.
    options: dict[str, Any]
    #: The priors that those imply.
    implied: dict[str, Choice]
    #: The keywords that have no effect, and what is said of them.
    idle: tuple[str, ...]
    warnings: tuple[str, ...]
    parameters: tuple[Parameter, ...]
    _class: type[Profile]
    _defaults: HaloDefaults
    #: The names of the options that come with each batch of values.
    _varying: tuple[str, ...]

    def __init__(
        self,
        model: str | type[Profile] | None,
        source: Source | None,
        z: float | None,
        mdef: str | None,
        options: Mapping[str, Any],
        named: Collection[str],
        defaults: HaloDefaults,
    ) -> None:
        """`named` has the names in the user's `parameters`."""
        source = None if source is None else as_source(source)
        key, cls = look_up(model, source and as_cosmology(source))
        self._set(key=key, _class=cls, source=source, _defaults=defaults, recipe=None)
        self._set(z=None if source is None else np.float64(z or 0.0))
        options = self._with_core_keywords(dict(options), named)
        placed = source is not None and z is not None
        definition = spherical_definition("200c" if mdef is None else mdef) if placed else None
        if self._is_by_mass(named, placed, mdef, self._tied_to_mass(options, named)):
            # Without a cosmology there is no definition either, and `for_fit` refuses the first.
            recipe = ProfileRecipe.for_fit(model, source, definition, options)  # type: ignore[arg-type]
            if defaults.whole_for:
                recipe.require_whole_halo(defaults.whole_for)
            self._set(recipe=recipe, options=recipe._options, definition=definition)
            self._set(implied=self.implied | self._measured_core(named, options))
            return
        known = {option.name: option for option in self.parametrisation.declared if option.words}
        options.pop("soliton", None)
        h = self.cosmo and self.cosmo._background.h
        self._set(options=checked_options(self.parametrisation, known, options, h, True))
        self._set(definition=definition if defaults.prefers_own else None)

    def _with_core_keywords(
        self, options: dict[str, Any], named: Collection[str]
    ) -> dict[str, Any]:
        """Turn `core_scatter` into a prior, and set aside a galaxy's keywords that do not apply."""
        self._set(implied={}, idle=(), warnings=())
        scatter = to_dex(options.get("core_scatter", 0.0), "core_scatter", "non-negative")
        added = "soliton" in self._tied_to_mass(options, named)
        if not added and "core_factor" not in self.parametrisation.options:
            idle = [name for name in FUZZY_KEYWORDS if name in options and self._is_galaxy]
            if "core_halo" in idle and not isinstance(options["core_halo"], CoreHaloRelation):
                CoreHaloRelation.models[options["core_halo"]]  # Refuses an unknown key.
            said = (f"{k} has no effect on the halo {self.key!r}, so it was ignored." for k in idle)
            self._set(idle=tuple(idle), warnings=tuple(said))
            return {name: value for name, value in options.items() if name not in idle}
        if scatter and not added and "r_c" in named:
            raise InputError(
                "core_scatter is about the core-halo relation, but parameters['r_c'] replaces that "
                "relation. Give one of the two."
            )
        if scatter:
            self._set(implied={"core_factor": LogNormal(1, scatter)})
        return {name: value for name, value in options.items() if name != "core_scatter"}

    def _tied_to_mass(self, options: Mapping[str, Any], named: Collection[str]) -> list[str]:
        """Which of an added soliton and a free core are asked for. Both need the halo's mass."""
        asked = {
            "soliton": "soliton" in {*options} - {*self._class.parameters}
            and to_flag(options["soliton"], "soliton"),
            "core": "core" in options,
            "core_ratio": "core_ratio" in named,
        }
        return [name for name, flag in asked.items() if flag and name not in self._class.parameters]

    def _is_by_mass(
        self, named: Collection[str], placed: bool, mdef: str | None, tied: list[str]
    ) -> bool:
        """Whether the mass and the concentration are fitted, and not the profile's parameters.

        `placed` says whether the halo has a cosmology and a redshift.
        """
        cls, kind = self._class, self.parametrisation
        if not self._defaults.spans:
            return True
        # Those of the profile's parameters that a mass and a concentration would fix.
        own = sorted({*named} & (cls.parameters.keys() - options_for(kind, "fit").keys()))
        if tied and (own or not placed):
            needs = f"{tied[0]} needs a cosmology and a redshift. Pass cosmo= and z=."
            raise InputError(own_parameters_conflict(tied[0], own[0]) if own else needs)
        if tied:
            return True
        if not self._defaults.prefers_own:
            by_mass = {"M200", "V200", "concentration", *kind.options} & {*named}
            if own and (both := sorted(by_mass - kind.own_options(dict.fromkeys(named)).keys())):
                raise InputError(own_parameters_conflict(both[0], own[0]))
            return not own
        asked = [name for name in ("M", "concentration") if name in {*named} - {*cls.parameters}]
        if not placed:
            if asked or mdef is not None:
                what = f"parameters[{asked[0]!r}]" if asked else f"mdef={mdef!r}"
                missing = "z=" if self.source is not None else "cosmo= and z="
                raise InputError(f"{what} needs a cosmology and a redshift. Pass {missing}.")
            return False
        # A profile's own M, such as Plummer's, must not pass for the halo's; and DC14's
        # concentration is not the radius over its r_s.
        indirect = issubclass(cls, DC14Profile) and not {*named} & {"rho_s", "r_s"}
        if not (asked or indirect or "M" in cls.parameters):
            return False
        if replaced := [name for name in own if name != "M"]:
            raise InputError(
                f"parameters has {replaced[0]!r}, which M and concentration fix. Choose those two, "
                "or the profile's own parameters."
            )
        return True

    def _measured_core(self, named: Collection[str], options: Collection[str]) -> dict[str, Choice]:
        """A simulated core is measured, and not tied to a core-halo relation or a boson mass."""
        tied = {"core_factor", "core_halo", "r_c", "soliton"} & {*named, *options, *self.implied}
        if tied or not self._defaults.prefers_own or "core_factor" not in self.names:
            return {}
        radius = LogUniform(*dict(self._defaults.spans)[u.kpc] * u.kpc)
        return {"r_c": radius, "m22": LogUniform(1e-3, 1e3)}

    @property
    def cosmo(self) -> Cosmology | None:
        """The cosmology of `source`."""
        return None if self.source is None else as_cosmology(self.source)

    @property
    def parametrisation(self) -> Parametrisation:
        """The recipe that turns this kind of halo's parameters into a profile."""
        return self._plain_kind if self.recipe is None else self.recipe.parametrisation

    @cached_property
    def _plain_kind(self) -> Parametrisation:
        return parametrisation_of(self.key, self._class)

    @property
    def _is_galaxy(self) -> bool:
        return self._defaults.velocities is not None

    @property
    def names(self) -> set[str]:
        """Every name that a parameter of the halo can have."""
        kind = self.parametrisation
        if self.recipe is None:
            return {*self._class.parameters, *(option.name for option in kind.declared)}
        return {*(("M200", "V200") if self._is_galaxy else ("M",)), "concentration", *kind.options}

    @property
    def mass(self) -> Parameter:
        """The parameter that sets the mass, of a `resolved` halo that has a `recipe`."""
        return self.parameters[0]

    def resolved(self, named: Collection[str], known: Collection[str]) -> Self:
        """The halo of a fit in which the user or a likelihood has `named` some parameters.

        `known` has the options that the data can supply, such as "stellar_mass".
        """
        for name, value in self.options.items():
            if name in named and not (isinstance(value, str) and value == "free"):
                raise InputError(
                    f"{name} is given both as a keyword and in parameters. Give one of the two."
                )
        if self.recipe is None:
            size, shape, supplied = [], self._own_parameters(named), list[str]()
        else:
            size = self._size_parameters(named)
            shape, supplied = self._shape_parameters(named, known, size[0].name)
        for option in shape:
            if option.prior is None and option.name not in named:
                raise InputError(
                    f"The parameter {option.name} of the profile {self.key!r} has no default and "
                    "no finite limits. Give it a prior or a value: "
                    f"parameters={{{option.name!r}: ...}}."
                )
        varying = (*(option.name for option in shape), *supplied)
        return self._replaced(parameters=(*size, *shape), _varying=varying)

    def _own_parameters(self, named: Collection[str]) -> list[Parameter]:
        found, spans = [], dict(self._defaults.spans)
        for option in self.parametrisation.own_options(
            dict.fromkeys(named) | self.options
        ).values():
            if option.needed and option.unit in spans and option.name not in named:
                option = option.changed(
                    prior=LogUniform(*spans[option.unit] * option.unit), log=True
                )
            found.append(option)
        return found

    def _size_parameters(self, named: Collection[str]) -> list[Parameter]:
        """The mass, or the velocity that stands for it, and the concentration."""
        defaults = self._defaults
        cored = defaults.cored_concentrations if self.parametrisation.relation is None else None
        concentration = _CONCENTRATION.changed(prior=LogUniform(*cored or defaults.concentrations))
        if not self._is_galaxy:
            return [_M.changed(prior=LogUniform(*defaults.masses * u.Msun)), concentration]
        if "V200" not in named:
            background = as_cosmology(self.source)._background
            masses = self._mass_of(np.array(defaults.velocities), background)
            return [_M200.changed(prior=LogUniform(*masses * u.Msun)), concentration]
        if "M200" in named:
            raise InputError(
                "parameters has both M200 and V200, but one fixes the other. Drop one."
            )
        return [_V200, concentration]

    def _shape_parameters(
        self, named: Collection[str], known: Collection[str], mass_name: str
    ) -> tuple[list[Parameter], list[str]]:
        """The options that are parameters, and the names of those that the data supply."""
        kind = self.parametrisation
        options = {k: option for k, option in options_for(kind, "fit").items() if option.numeric}
        if clash := options.keys() & {mass_name, "concentration"}:
            raise InputError(
                f"The profile {self.key!r} has a parameter {clash.pop()!r}, as the halo does. "
                "Give the profile's another name."
            )
        given = dict.fromkeys(options.keys() & named) | self.options
        for name in given.keys() & options.keys():
            if both := given.keys() & options[name].rivals:
                first, second = sorted((name, both.pop()))
                raise InputError(f"{first} and {second} replace each other. Give one of the two.")
        supplied = [k for k in known if k in options and not given.keys() & {k, *options[k].rivals}]
        supplied += kind.required(given, known)
        fitted = kind.fitted(given | dict.fromkeys(supplied), self.cosmo, self._defaults.free_shape)
        shape, wider = [], dict(self._defaults.option_priors)
        for name, option in options.items():
            if name in named:
                shape.append(option)
            elif name in fitted:
                option, prior = fitted[name], wider.get(name) or wider.get(option.unit)
                replaced = prior is not None and isinstance(option.prior, LogUniform)
                shape.append(option.changed(prior=prior) if replaced else option)
        return shape, supplied

    def _mass_of(self, velocity: Floats, background: Background) -> Floats:
        assert self.definition is not None
        return 1 / np.sqrt(G**3 * self.definition.mass(1.0, background, 0.0)) * velocity**3

    def haloes(self, p: Values, source: Source, warnings: list[str] | None = None) -> HaloBatch:
        """The masses and concentrations, of a halo that has a `recipe`."""
        assert self.definition is not None
        mass = p[self.mass.name]
        if self.mass.name == "V200":
            mass = self._mass_of(mass, cosmology_of(source)._background)
        return HaloBatch(mass, p["concentration"], self.z, self.definition, source, warnings)

    def build(
        self, p: Values, source: Source | None, warnings: list[str] | None = None
    ) -> tuple[Profile, HaloBatch | None, dict[Constraint, Floats]]:
        """The profile, its haloes and their margins. With `warnings`, the values are checked."""
        options, haloes = self.options | {name: p[name] for name in self._varying}, None
        if self.recipe is None:
            cosmo = None if source is None else cosmology_of(source)
            profile = self.parametrisation.from_own(**options)._attached(cosmo, self.z)
        else:
            assert source is not None
            haloes = self.haloes(p, source, warnings)
            profile = self.recipe.build(haloes, options)
        return profile, haloes, self.parametrisation.margins(profile, haloes, options)

    def sizes(self, system: System) -> dict[str, Floats]:
        """Columns for the samples that say how large the halo is."""
        haloes, profile = system.haloes, system.halo
        if haloes is not None and self._is_galaxy:
            return {
                "M200": haloes.mass << u.Msun,
                "V200": np.sqrt(G * haloes.mass / haloes.radius) << KM_S,
                "R200": haloes.radius << u.kpc,
            }
        if haloes is not None:
            return {"radius": haloes.radius << u.kpc}
        if self.definition is None or profile is None:
            return {}
        background = cosmology_of(system.source)._background
        radius = profile._overdensity_radius(self.definition.density(background, self.z))
        found = {"M": self.definition.mass(radius, background, self.z) << u.Msun}
        scale = "r_s" if "r_s" in profile._values else profile._scale_name
        if scale and not isinstance(profile, DC14Profile):
            found["concentration"] = radius / profile._values[scale]
        return found | {"radius": radius << u.kpc}

    def derived(self, profile: Profile) -> dict[str, Floats]:
        """Columns that are special to this kind of halo, but not a boson mass that was an input."""
        found = self.parametrisation.derived(profile)
        if self.recipe is not None and self.recipe.m22 is not None:
            found.pop("m22", None)
        return found

    def settings(self) -> dict[str, Any]:
        """What decides the halo besides its parameters, as JSON-safe values."""
        named = [p.name for p in self.parameters]
        found = {"core_halo": None} | self.parametrisation.settings(self.options, named)
        if self.definition is None:
            return found
        return {"z": float(self.z), "mdef": self.definition.name} | found


def own_parameters_conflict(idle: str, own: str = "") -> str:
    """The message for an argument that needs a mass and a concentration where there are none."""
    if not own:
        return f"{idle} needs a mass and a concentration. Name 'M' in parameters, with a prior."
    return (
        f"With {own} in parameters, the profile's own parameters are fitted in place of a mass and "
        f"a concentration, so {idle} has no use. Give one of the two."
    )
