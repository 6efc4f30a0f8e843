"""A halo with free parameters: by its mass and concentration, or by its profile's own."""

import math
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any, Self

import astropy.units as u
import numpy as np

from .._boundary import Floats
from .._constants import KM_S, G
from .._distributions import LogUniform
from .._frozen import Frozen
from .._parameter import Parameter, declare
from ..cosmology._api import Cosmology, as_cosmology
from ..exceptions import InputError
from ..halo._api import (
    Constraint,
    HaloBatch,
    Parametrisation,
    ProfileRecipe,
    checked_options,
    options_for,
    parametrisation_of,
)
from ..profiles import Profile
from ..profiles._api import look_up
from ._priors.parameters import Values

_M200 = declare("M200", u.Msun, label=r"M_{\mathrm{200c}}")
_V200 = declare("V200", KM_S, label=r"V_{\mathrm{200c}}")
_CONCENTRATION = declare("concentration", label="c")


class FreeHalo(Frozen):
    """What a fit needs of its halo. `resolved` settles which parameters it has."""

    key: str
    cosmo: Cosmology | None
    z: Floats
    #: The options that were given as keywords.
    options: dict[str, Any]
    parameters: tuple[Parameter, ...]
    #: The names of the options that come with each trial.
    _varying: tuple[str, ...]

    @property
    def parametrisation(self) -> Parametrisation:
        """How this kind of halo is built."""
        raise NotImplementedError

    @property
    def names(self) -> set[str]:
        """Every name that a parameter of the halo can have."""
        raise NotImplementedError

    def resolved(self, named: Collection[str], known: Collection[str]) -> Self:
        """The halo of a fit in which the user has `named` some parameters.

        `known` has the options that the data can supply, such as "stellar_mass".
        """
        raise NotImplementedError

    def build(
        self, p: Values, remarks: list[str] | None = None
    ) -> tuple[HaloBatch | None, Profile, dict[Constraint, Floats]]:
        """The haloes, their profile, and their margins. `remarks` turns on the checks."""
        raise NotImplementedError

    def sizes(self, haloes: Any, profile: Profile) -> dict[str, Any]:
        """Columns for the samples that say how large the halo is."""
        return {}

    def derived(self, profile: Profile) -> dict[str, Any]:
        """Columns for the samples that are special to this kind of halo."""
        return self.parametrisation.derived(profile)

    def settings(self) -> dict[str, Any]:
        """What decides the halo besides its parameters, as JSON-safe values."""
        named = [p.name for p in self.parameters]
        return {"core_halo": None} | self.parametrisation.settings(self.options, named)

    def _options_at(self, p: Values) -> dict[str, Any]:
        return self.options | {name: p[name] for name in self._varying}

    def _refuse_twice(self, named: Collection[str]) -> None:
        for name, value in self.options.items():
            if name in named and not (isinstance(value, str) and value == "free"):
                raise InputError(
                    f"{name} is given both as a keyword and in parameters. Give one of the two."
                )

    def _with(self, **state: Any) -> Self:
        new = object.__new__(type(self))
        new._set(**self.__getstate__() | state)
        return new


class MassHalo(FreeHalo):
    """A halo of free mass and concentration, built as `Halo.profile` builds it.

    With `free_shape` its other options get their default priors. Otherwise they follow from the
    halo wherever they can.
    """

    recipe: ProfileRecipe
    cosmo: Cosmology
    mass: Parameter
    _concentration: Parameter
    _free_shape: bool

    def __init__(
        self,
        recipe: ProfileRecipe,
        z: float,
        *,
        masses: tuple[float, float],
        concentrations: tuple[float, float],
        free_shape: bool,
    ) -> None:
        self._set(
            key=recipe.key,
            recipe=recipe,
            cosmo=as_cosmology(recipe._source),
            z=np.float64(z),
            options=recipe._options,
            mass=Parameter("M", u.Msun, LogUniform(*masses * u.Msun)),
            _concentration=Parameter("concentration", u.one, LogUniform(*concentrations)),
            _free_shape=free_shape,
        )

    @property
    def parametrisation(self) -> Parametrisation:
        """See `FreeHalo.parametrisation`."""
        return self.recipe.parametrisation

    @property
    def names(self) -> set[str]:
        """See `FreeHalo.names`."""
        return {self.mass.name, "concentration", *self.parametrisation.options}

    def resolved(self, named: Collection[str], known: Collection[str]) -> Self:
        """See `FreeHalo.resolved`."""
        self._refuse_twice(named)
        options = options_for(self.parametrisation, "fit")
        options = {name: option for name, option in options.items() if option.numeric}
        if clash := options.keys() & {self.mass.name, "concentration"}:
            raise InputError(
                f"The profile {self.key!r} has a parameter {clash.pop()!r}, as the halo does. "
                "Give the profile's another name."
            )
        given = dict.fromkeys(options.keys() & named) | self.options
        for name in given.keys() & options.keys():
            if both := given.keys() & options[name].rivals:
                first, second = sorted((name, both.pop()))
                raise InputError(f"{first} and {second} replace each other. Give one of the two.")
        supplied = [
            name
            for name in known
            if name in options and not given.keys() & {name, *options[name].rivals}
        ]
        supplied += self.parametrisation.required(given, known)
        given |= dict.fromkeys(supplied)
        fitted = self.parametrisation.fitted(given, self.cosmo, self._free_shape)
        shape = [
            option if name in named else with_prior(fitted[name], self.key)
            for name, option in options.items()
            if name in fitted or name in named
        ]
        varying = (*(parameter.name for parameter in shape), *supplied)
        return self._with(parameters=(self.mass, self._concentration, *shape), _varying=varying)

    def build(
        self, p: Values, remarks: list[str] | None = None
    ) -> tuple[HaloBatch, Profile, dict[Constraint, Floats]]:
        """See `FreeHalo.build`."""
        haloes = self.haloes(p, remarks)
        options = self._options_at(p)
        profile = self.recipe.build(haloes, options)
        return haloes, profile, self.parametrisation.margins(profile, haloes, options)

    def haloes(self, p: Values, remarks: list[str] | None = None) -> HaloBatch:
        """The masses and concentrations alone."""
        return self.recipe.haloes(self._mass(p), p["concentration"], self.z, remarks)

    def _mass(self, p: Values) -> Floats:
        return p[self.mass.name]

    def sizes(self, haloes: Any, profile: Profile) -> dict[str, Any]:
        """See `FreeHalo.sizes`."""
        return {"radius": haloes.radius << u.kpc}

    def derived(self, profile: Profile) -> dict[str, Any]:
        """A boson mass that went into the halo is not derived from it."""
        found = super().derived(profile)
        return {k: v for k, v in found.items() if k != "m22" or self.recipe.m22 is None}

    def settings(self) -> dict[str, Any]:
        """See `FreeHalo.settings`."""
        return {"z": float(self.z), "mdef": self.recipe._definition.name} | super().settings()


class GalaxyHalo(MassHalo):
    """Today's halo at 200 times the critical density, by "M200" or, if named, by "V200"."""

    def __init__(self, recipe: ProfileRecipe, velocities: Any, concentrations: Any) -> None:
        self._set(recipe=recipe)
        low, high = self._mass_of(np.array(velocities))
        super().__init__(
            recipe, 0.0, masses=(low, high), concentrations=concentrations, free_shape=True
        )
        self._set(mass=self.mass.changed(name="M200"))

    @property
    def names(self) -> set[str]:
        """See `FreeHalo.names`."""
        return super().names | {"V200"}

    def resolved(self, named: Collection[str], known: Collection[str]) -> Self:
        """See `FreeHalo.resolved`."""
        if "V200" not in named:
            return super().resolved(named, known)
        if "M200" in named:
            raise InputError(
                "parameters has both M200 and V200, but one fixes the other. Drop one."
            )
        by_velocity = self._with(mass=Parameter("V200", KM_S, None))
        return MassHalo.resolved(by_velocity, named, known)

    @cached_property
    def _mass_per_speed(self) -> float:
        background = as_cosmology(self.recipe._source)._background
        return 1 / math.sqrt(G**3 * self.recipe._definition.mass(1.0, background, 0.0))

    def _mass_of(self, velocity: Floats) -> Floats:
        return self._mass_per_speed * velocity**3

    def _mass(self, p: Values) -> Floats:
        return p["M200"] if self.mass.name == "M200" else self._mass_of(p["V200"])

    def sizes(self, haloes: Any, profile: Profile) -> dict[str, Any]:
        """See `FreeHalo.sizes`."""
        return {
            "M200": haloes.mass << u.Msun,
            "V200": np.sqrt(G * haloes.mass / haloes.radius) << KM_S,
            "R200": haloes.radius << u.kpc,
        }


class ProfileHalo(FreeHalo):
    """A halo whose free parameters are those of its profile.

    `spans` has, for each unit, the range of the log-uniform prior of a parameter with no default.
    """

    _class: Any
    _spans: dict[u.UnitBase, tuple[float, float]]

    def __init__(
        self,
        model: Any,
        cosmo: Cosmology | None,
        z: float | None,
        spans: Mapping[u.UnitBase, tuple[float, float]],
        options: Mapping[str, Any],
    ) -> None:
        key, cls = look_up(model, cosmo)
        self._set(key=key, _class=cls, cosmo=cosmo, _spans=dict(spans))
        known = {o.name: o for o in self.parametrisation.declared if o.words}
        h = None if cosmo is None else cosmo._background.h
        self._set(options=checked_options(self.parametrisation, known, options, h, True))
        self._set(z=None if cosmo is None else np.float64(z or 0.0))

    @cached_property
    def parametrisation(self) -> Parametrisation:
        """See `FreeHalo.parametrisation`."""
        return parametrisation_of(self.key, self._class)

    @property
    def names(self) -> set[str]:
        """See `FreeHalo.names`."""
        return {*self._class.parameters, *(o.name for o in self.parametrisation.declared)}

    def resolved(self, named: Collection[str], known: Collection[str]) -> Self:
        """See `FreeHalo.resolved`."""
        self._refuse_twice(named)
        shape = []
        given = dict.fromkeys(named) | self.options
        for name, option in self.parametrisation.own_options(given).items():
            if option.needed and option.unit in self._spans:
                prior = LogUniform(*self._spans[option.unit] * option.unit)
                option = option.changed(prior=prior, log=option.log or name not in named)
            shape.append(option if name in named else with_prior(option, self.key))
        return self._with(parameters=tuple(shape), _varying=tuple(p.name for p in shape))

    def build(
        self, p: Values, remarks: list[str] | None = None
    ) -> tuple[None, Profile, dict[Constraint, Floats]]:
        """See `FreeHalo.build`."""
        options = self._options_at(p)
        profile = self.parametrisation.from_own(**options)._attached(self.cosmo, self.z)
        return None, profile, self.parametrisation.margins(profile, None, options)


def with_prior(option: Parameter, key: str) -> Parameter:
    """An option of the profile `key`, once it is seen to have a default prior or held value."""
    if option.prior is None:
        raise InputError(
            f"The parameter {option.name} of the profile {key!r} has no default and no finite "
            f"limits. Give it a prior or a value: parameters={{{option.name!r}: ...}}."
        )
    return option
