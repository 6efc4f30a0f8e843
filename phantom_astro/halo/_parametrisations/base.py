"""The parametrisation of any profile, and the terms in which a special one is declared."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal

import astropy.units as u

from ..._boundary import Domain, Floats
from ...exceptions import InputError
from ...profiles import Profile
from .._haloes import Haloes


@dataclass(frozen=True)
class Option:
    """What shapes a halo besides its mass and its concentration. Numbers are in `unit`."""

    #: None for a flag or an object, which a fit cannot vary.
    unit: u.UnitBase | None = u.one
    domain: Domain = "positive"
    limits: tuple[float, float] = (0.0, math.inf)
    #: What `Halo.profile` takes; None if it follows from the halo, or is `needed`.
    default: Any = None
    needed: bool = False
    #: Where a fit frees it: the range of its default prior, flat in the logarithm if `log`.
    prior: tuple[float, float] | None = None
    log: bool = False
    #: Where a fit does not free it: the value that it holds.
    held: float | None = None
    #: The options that replace it.
    rivals: tuple[str, ...] = ()
    #: What a fit takes in place of a number.
    words: tuple[str, ...] = ()
    only: Literal["", "halo", "fit"] = ""


@dataclass(frozen=True)
class Exclusion:
    """A kind of halo to which a fit gives no prior weight."""

    #: It completes "haloes ...".
    which: str
    #: What a fit does if that leaves no halo at all. Without it, that is an error.
    fallback: str = ""


class Parametrisation:
    """Any profile, with the scale radius R / concentration and the halo's mass inside R.

    Its other parameters are its options. A subclass says in `declared` what it adds or changes.
    """

    declared: ClassVar[Mapping[str, Option]] = {}
    #: The profile's parameters that `build` sets, besides the scale radius and the amplitude.
    solved: ClassVar[tuple[str, ...]] = ()
    #: The default concentration-mass relation of the LCDM priors, with its options.
    relation: ClassVar[tuple[str, dict[str, str]] | None] = None
    #: Whether the profile is a whole halo, and not only its core.
    whole: ClassVar[bool] = True

    def __init__(self, key: str, cls: Any) -> None:
        self.key, self.cls = key, cls

    @cached_property
    def options(self) -> dict[str, Option]:
        """Every option by name, in the order that a fit lists them."""
        cls = self.cls
        solved = {cls._scale_name, *cls._amplitudes[:1], *self.solved}
        own = {name: own_option(p) for name, p in cls.parameters.items() if name not in solved}
        for name, option in self.declared.items():
            if name in own:
                option = replace(option, unit=own[name].unit, limits=own[name].limits)
            own[name] = option
        return own

    def fitted(self, given: Mapping[str, Any], cosmo: Any, free_shape: bool) -> dict[str, Option]:
        """The options that are parameters of a fit even if the user does not name them.

        `given` has the options that the user or the data have set, with the values of those that
        were keywords. Unless `free_shape`, whatever can follows from the halo.
        """
        return {
            name: option
            for name, option in self.options.items()
            if (option.needed or (free_shape and (option.prior or option.held is not None)))
            and not given.keys() & {name, *option.rivals}
        }

    def required(self, given: Mapping[str, Any], known: Collection[str]) -> list[str]:
        """What else `build` needs, for the `given` options, of what is `known` from the data."""
        return []

    def build(self, haloes: Haloes, **options: Any) -> Profile:
        """The profiles of these haloes, for checked options that broadcast with them."""
        radius = haloes.radius
        return self.cls._enclosing(haloes.mass, radius, radius / haloes.concentration, **options)

    def contraction(self, haloes: Haloes, options: Mapping[str, Any]) -> Floats:
        """The factor on the concentration-mass relation, where `build` does not apply its own."""
        return 1.0

    def own_options(self, given: Mapping[str, Any]) -> dict[str, Option]:
        """The parameters of a fit that needs no mass and concentration: those of the profile."""
        return {name: own_option(p) for name, p in self.cls.parameters.items()}

    def from_own(self, **values: Any) -> Profile:
        """The profiles for the values of `own_options`."""
        return self.cls._from_floats(**values)

    def margins(
        self, profile: Any, haloes: Haloes | None, options: Mapping[str, Any]
    ) -> dict[Exclusion, Floats]:
        """For each kind that a fit leaves out, a smooth number of order 1 that is negative there.

        An optimiser follows the edge of the allowed region by it. `haloes` may be unknown.
        """
        return {}

    def derived(self, profile: Any) -> dict[str, Any]:
        """Columns for a fit's samples, besides the profile's parameters."""
        return {}

    def cautions(self, profile: Profile, haloes: Haloes) -> list[str]:
        """What `Halo.profile` warns of, besides what `build` noted."""
        return list(profile._remarks())

    def remarks(self, profile: Profile, haloes: Haloes | None) -> list[str]:
        """What a fit warns of at its maximum, besides what `build` noted."""
        return list(profile._remarks())

    def notes(self, profile: Any, haloes: Haloes | None, samples: Mapping[str, Any]) -> list[str]:
        """What a fit says of its best halo and of its samples."""
        return []

    def settings(self, options: Mapping[str, Any], named: Collection[str]) -> dict[str, Any]:
        """What a stored fit records of the options that were keywords, as JSON-safe values."""
        return {"options": {name: str(value) for name, value in options.items()}}

    def from_nfw(self, haloes: Haloes, conserve_mass: bool, **changes: Floats) -> Profile:
        """A profile whose rho_s and r_s are those of a parent NFW halo."""
        if conserve_mass:
            return Parametrisation.build(self, haloes, **changes)
        return self.cls._from_floats(**haloes.nfw._values, **changes)

    def require_one(self, **alternatives: Floats) -> None:
        """Refuse both or neither of two options."""
        count = sum(value is not None for value in alternatives.values())
        if count != 1:
            first, second = alternatives
            raise InputError(
                f"The profile {self.key!r} needs either {first} or {second}, but got "
                f"{'both' if count else 'neither'}. Pass exactly one of them."
            )


def own_option(parameter: Any) -> Option:
    """A profile's own parameter as an option. Its limits, or its being a length, give its prior."""
    low, high = parameter.limits
    option = Option(
        parameter.unit,
        parameter._domain,
        parameter.limits,
        parameter.default,
        needed=parameter.default is None,
    )
    if math.isfinite(high - low) and not parameter.held:
        return replace(option, prior=(low, high))
    if parameter.default is None and parameter.unit == u.kpc:
        return replace(option, prior=(0.1, 1000.0), log=True)
    return replace(option, held=parameter.default)


#: Whether a modified NFW profile is scaled back to the halo's mass.
CONSERVE_MASS = Option(None, default=True)
#: The relation that Li et al. 2020 use for NFW and its variants.
NFW_RELATION: tuple[str, dict[str, str]] = ("maccio08", {})
