"""A profile and its options, checked once and then built for any haloes.

`Halo.profile` calls `checked`, which refuses a halo that cannot exist and collects warnings. A fit
calls `build` thousands of times, without either, and leaves out such haloes itself.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.cosmology import FLRW

from .._boundary import Flags, Floats, common_shape, owned, to_number, to_value
from .._frozen import Frozen
from .._numerics.chunks import CHUNK, chunk, slices
from .._parameter import Parameter
from .._registry import choose, distinct, merge_references
from ..cosmology._api import MassDefinition, cosmology_of
from ..exceptions import InputError
from ..profiles import Profile
from ..profiles._api import look_up
from ._haloes import HaloBatch
from ._ingredients import as_source, core_halo_relation, spherical_definition, to_flag
from ._parametrisations import parametrisation_of
from ._parametrisations.added_soliton import AddedSoliton
from ._parametrisations.base import Parametrisation


class ProfileRecipe(Frozen):
    """The way from floats (mass, concentration, z) to one kind of profile.

    Parameters
    ----------
    profile : str, type or None
        A key of `Profile.models`, a subclass of `Profile`, or None for the cosmology's default.
    cosmo : Cosmology or PowerSpectrum
    mdef : str
    **options
        A user's options, as `Halo.profile` describes them.
    """

    key: str
    _class: Any
    _source: Any
    _definition: MassDefinition
    _options: dict[str, Any]
    _adds_soliton: bool = False

    def __init__(
        self,
        profile: str | type[Profile] | None,
        cosmo: FLRW,
        mdef: str | MassDefinition,
        /,
        **options: Any,
    ) -> None:
        self._begin(profile, cosmo, mdef, options, "halo")
        for name, option in self.parametrisation.options.items():
            if option.needed and not option.rivals and name not in self._options:
                raise InputError(
                    f"The profile {self.key!r} needs {name}, which a halo does not fix. "
                    f"Pass {name}=..."
                )

    @classmethod
    def for_fit(
        cls,
        profile: str | type[Profile] | None,
        cosmo: FLRW,
        mdef: str | MassDefinition,
        options: Mapping[str, Any],
    ) -> Self:
        """A recipe whose missing options are supplied with each call of `build`."""
        recipe = cls.__new__(cls)
        recipe._begin(profile, cosmo, mdef, options, "fit")
        recipe.require_single_values("a fit")
        return recipe

    def _begin(
        self,
        profile: str | type[Profile] | None,
        cosmo: FLRW,
        mdef: str | MassDefinition,
        options: Mapping[str, Any],
        use: str,
    ) -> None:
        source = as_source(cosmo)
        key, cls = profile_class(profile, cosmology_of(source))
        self._set(key=key, _class=cls, _source=source, _definition=spherical_definition(mdef))
        if use == "fit" and "soliton" in options and "soliton" not in cls.parameters:
            options = dict(options)
            self._set(_adds_soliton=to_flag(options.pop("soliton"), "soliton"))
        known, h = options_for(self.parametrisation, use), cosmology_of(source)._background.h
        checked = checked_options(self.parametrisation, known, options, h, use == "fit")
        if "core_halo" in known:
            checked["core_halo"] = core_halo_relation(checked.get("core_halo"), source)
        self._set(_options=checked)

    @cached_property
    def parametrisation(self) -> Parametrisation:
        """The `Parametrisation` that lists this profile's options and builds it."""
        kind = parametrisation_of(self.key, self._class)
        return AddedSoliton(kind) if self._adds_soliton else kind

    def __call__(self, mass: Floats, concentration: Floats, z: Floats) -> Profile:
        """The profile, without checks or warnings."""
        return self.build(self.haloes(mass, concentration, z), self._options)

    def haloes(
        self, mass: Floats, concentration: Floats, z: Floats, warnings: list[str] | None = None
    ) -> HaloBatch:
        """These haloes, in the recipe's cosmology and mass definition."""
        return HaloBatch(mass, concentration, z, self._definition, self._source, warnings)

    def build(self, haloes: HaloBatch, options: Mapping[str, Any]) -> Profile:
        """The profile of `haloes`, given all its options as floats."""
        with np.errstate(all="ignore"):
            profile = self.parametrisation.build(haloes, **options)
        cosmo: Any = haloes.cosmo
        if cosmo.shape:  # A profile holds one cosmology, and reads only its background.
            cosmo = None if cosmo._background.shape else cosmo._only(())
        return profile._attached(cosmo, haloes.z, merge_references(haloes.references))

    def checked(
        self, mass: Floats, concentration: Floats, z: Floats, references: tuple[str, ...] = ()
    ) -> tuple[Profile, list[str]]:
        """The profile and what to warn of, or an error where no such halo exists."""
        given = self._options | {"the halo's M": mass, "concentration": concentration, "z": z}
        shape = common_shape(**given)
        # On a grid the parameters keep their own shapes, which are smaller than the whole.
        whole = math.prod(shape) <= CHUNK or cosmology_of(self._source).shape
        if whole or any(np.shape(v) not in ((), shape) for v in given.values()):
            return self._checked_piece(mass, concentration, z, self._options, references)
        warnings: list[str] = []
        values: dict[str, Floats] = {}
        for part in slices(math.prod(shape)):
            piece = [chunk(v, shape, part) if np.ndim(v) else v for v in given.values()]
            options = dict(zip(self._options, piece, strict=False))
            profile, noted = self._checked_piece(
                piece[-3], piece[-2], piece[-1], options, references
            )
            warnings += noted
            for name, value in profile._values.items():
                if not part.start:
                    values[name] = np.empty(shape) if np.ndim(value) else value
                if np.ndim(value):
                    np.ravel(values[name])[part] = value
        return profile._replaced(_values=values, _z=z), distinct(warnings)

    def _checked_piece(
        self,
        mass: Floats,
        concentration: Floats,
        z: Floats,
        options: Mapping[str, Any],
        references: tuple[str, ...],
    ) -> tuple[Profile, list[str]]:
        warnings: list[str] = []
        haloes = self.haloes(mass, concentration, z, warnings)
        haloes.references += references
        profile = self.build(haloes, options)
        if np.any(missing := is_missing(profile)):
            raise InputError(
                f"No {self.key!r} profile with these options holds a halo of "
                f"{haloes.first(missing)}. Change the options, or use another profile."
            )
        return profile, warnings + self.parametrisation.warnings_of_halo(profile, haloes)

    @property
    def references(self) -> tuple[str, ...]:
        """The works to cite for the profile and for the fits that shape it."""
        return self(np.float64(1e12), np.float64(10), np.float64(0)).references

    @property
    def m22(self) -> float | None:
        """The boson mass of the profile's soliton, if it has one."""
        relation = self._options.get("core_halo")
        return None if relation is None else relation.cosmo.m22

    def require_whole_halo(self, user: str) -> None:
        """Refuse a bare core, and options that differ from halo to halo."""
        if not self.parametrisation.whole:
            raise InputError(
                f"The profile {self.key!r} is only a halo's core, but {user} needs all of its "
                "mass. Use 'soliton_nfw'."
            )
        self.require_single_values(user)

    def require_single_values(self, user: str) -> None:
        """Refuse options that differ from halo to halo."""
        for name, value in self._options.items():
            if isinstance(value, np.ndarray):
                raise InputError(f"In {user}, {name} must be a single value, not an array.")


def is_missing(profile: Profile) -> Flags:
    """True for each halo whose mass and concentration no profile of this kind can have."""
    good: Flags = profile._values[profile._amplitudes[0]] > 0
    for values in profile._values.values():
        good = good & np.isfinite(values)
    return np.logical_not(good)


def profile_class(profile: str | type[Profile] | None, cosmo: FLRW = None) -> tuple[str, Any]:
    """`look_up` for a profile that has to be built from a halo."""
    key, cls = look_up(profile, cosmo)
    if not (cls._scale_name and cls._amplitudes):
        raise InputError(
            f"The profile {key!r} cannot follow from a halo, which needs a length and a density "
            "or mass among its parameters. Build it from its own arguments."
        )
    return key, cls


def options_for(parametrisation: Parametrisation, use: str) -> dict[str, Parameter]:
    """The options that apply in a "halo" or in a "fit"."""
    return {k: v for k, v in parametrisation.options.items() if v.only in ("", use)}


def option_defaults(key: str, cls: type[Profile]) -> dict[str, Any]:
    """The options of `Halo.profile` for a profile, and their defaults."""
    known = options_for(parametrisation_of(key, cls), "halo")
    return {name: option.default for name, option in known.items()}


class UnknownOptionError(InputError):
    """The profile has no such option. A catalogue then tries without it."""

    option: str


def checked_options(
    parametrisation: Parametrisation,
    known: Mapping[str, Parameter],
    given: Mapping[str, Any],
    h: float | None,
    in_fit: bool,
) -> dict[str, Any]:
    """A user's options, those that are None aside, as checked floats, flags and words."""
    key, cls, checked = parametrisation.key, parametrisation.cls, {}
    for name, value in given.items():
        if value is None:
            continue
        if name not in known or (in_fit and known[name].only and known[name].numeric):
            listed = ", ".join(k for k, option in known.items() if option.only != "fit")
            hint = f"Its options are: {listed}." if listed else "It has none."
            if name == "m22":
                hint = "Set the boson mass on the cosmology, with cosmo.clone(m22=...)."
            if name in known:
                hint = f"Give it as parameters={{{name!r}: ...}}."
            where = "In a fit" if in_fit else "From a halo"
            error = UnknownOptionError(
                f"{where}, the profile {key!r} has no option {name!r}. {hint}"
            )
            error.option = name
            raise error
        option = known[name]
        if name in cls.parameters:
            value = owned(cls._checked_values({name: value}, h)[name])
        elif isinstance(option.default, bool):
            value = to_flag(value, name)
        elif in_fit and option.words and (isinstance(value, str) or not option.numeric):
            value = choose(name, value, option.words)
        elif option.numeric and option.unit is u.one:
            value = owned(to_number(value, name, domain=option.domain))
        elif option.numeric:
            value = owned(to_value(value, option.unit, name, h=h, domain=option.domain))
        checked[name] = value
    return checked
