"""The default way from a halo to a profile, and the hooks by which a subclass changes it.

A halo has a mass M, a radius R and a concentration c. `build` sets the profile's scale radius to R
/ c, and scales its amplitude so that it holds M inside R. The profile's other parameters are
*options*, which a user gives or a fit frees. `Halo.profile` and fits both call `build`. A fit also
asks which options are free (`fitted`), which haloes cannot exist (`margins`), and what to report.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

from astropy.cosmology import FLRW

from ..._boundary import Floats
from ..._parameter import Parameter
from ...exceptions import InputError
from ...profiles import Profile
from .._haloes import HaloBatch


@dataclass(frozen=True)
class Constraint:
    """A condition that a halo must meet to exist. A fit leaves out those that break it."""

    #: The haloes that break it, in words that complete "haloes ...".
    which: str
    #: What a fit does if that leaves no halo at all. Without it, that is an error.
    fallback: str = ""


class Parametrisation:
    """Any profile, with the scale radius R / concentration and the halo's mass inside R.

    Its other parameters are its options. A subclass says in `declared` what it adds or changes.
    """

    declared: ClassVar[tuple[Parameter, ...]] = ()
    #: The profile's parameters that `build` sets, besides the scale radius and the amplitude.
    solved: ClassVar[tuple[str, ...]] = ()
    #: The default concentration-mass relation of the LCDM priors, with its options.
    relation: ClassVar[tuple[str, dict[str, str]] | None] = None
    #: Whether the profile is a whole halo, and not only its core.
    whole: ClassVar[bool] = True

    def __init__(self, key: str, cls: Any) -> None:
        self.key, self.cls = key, cls

    @cached_property
    def options(self) -> dict[str, Parameter]:
        """Every option by name, in the order that a fit lists them."""
        cls = self.cls
        solved = {cls._scale_name, *cls._amplitudes[:1], *self.solved}
        own = {name: p for name, p in cls.parameters.items() if name not in solved}
        for option in self.declared:
            if (known := own.get(option.name)) is not None:
                option = option.changed(unit=known.unit, limits=known.limits)
            own[option.name] = option
        return own

    def fitted(
        self, given: Mapping[str, Any], cosmo: FLRW | None, free_shape: bool
    ) -> dict[str, Parameter]:
        """The options that are parameters of a fit even if the user does not name them.

        `given` has the options that the user or the data have set, with the values of those
        that were keywords. Without `free_shape`, an option that can be derived from the halo is
        not fitted.
        """
        return {
            name: option
            for name, option in self.options.items()
            if (option.needed or (free_shape and option.prior is not None))
            and not given.keys() & {name, *option.rivals}
        }

    def required(self, given: Mapping[str, Any], known: Collection[str]) -> list[str]:
        """The names of the values in `known`, which the data supply, that `build` also needs."""
        return []

    def build(self, haloes: HaloBatch, **options: Any) -> Profile:
        """The profiles of these haloes, for checked options that broadcast with them."""
        radius = haloes.radius
        return self.cls._enclosing(haloes.mass, radius, radius / haloes.concentration, **options)

    def contraction(self, haloes: HaloBatch, options: Mapping[str, Any]) -> Floats:
        """The factor on the concentration-mass relation, where `build` does not apply its own."""
        return 1.0

    def own_options(self, given: Mapping[str, Any]) -> dict[str, Parameter]:
        """The parameters of a fit that needs no mass and concentration: those of the profile."""
        return dict(self.cls.parameters)

    def from_own(self, **values: Any) -> Profile:
        """The profiles for the values of `own_options`."""
        return self.cls._from_floats(**values)

    def margins(
        self, profile: Profile, haloes: HaloBatch | None, options: Mapping[str, Any]
    ) -> dict[Constraint, Floats]:
        """For each `Constraint`, a smooth number of order 1, negative for haloes that break it.

        An optimiser uses it to follow the edge of the allowed region. `haloes` is None if the fit
        has no mass and concentration.
        """
        return {}

    def derived(self, profile: Profile) -> dict[str, Any]:
        """Columns for a fit's samples, besides the profile's parameters."""
        return {}

    def warnings_of_halo(self, profile: Profile, haloes: HaloBatch) -> list[str]:
        """Warnings for `Halo.profile` to issue, besides those that `build` collected."""
        return list(profile._warnings())

    def warnings_of_fit(self, profile: Profile, haloes: HaloBatch | None) -> list[str]:
        """Warnings on a fit's best halo, besides those that `build` collected."""
        return list(profile._warnings())

    def notes(
        self, profile: Profile, haloes: HaloBatch | None, samples: Mapping[str, Any]
    ) -> list[str]:
        """Notes for a fit's summary, on its best halo and its samples."""
        return []

    def settings(self, options: Mapping[str, Any], named: Collection[str]) -> dict[str, Any]:
        """What a stored fit records of the options that were keywords, as JSON-safe values."""
        return {"options": {name: str(value) for name, value in options.items()}}

    def from_nfw(self, haloes: HaloBatch, conserve_mass: bool, **changes: Floats) -> Profile:
        """A profile whose rho_s and r_s are those of a parent NFW halo."""
        if conserve_mass:
            return Parametrisation.build(self, haloes, **changes)
        return self.cls._from_floats(**haloes.nfw._values, **changes)

    def require_one(self, **alternatives: Floats | None) -> Floats:
        """Refuse both or neither of two options, and return the one that was given."""
        given = [value for value in alternatives.values() if value is not None]
        if len(given) != 1:
            first, second = alternatives
            raise InputError(
                f"The profile {self.key!r} needs either {first} or {second}, but got "
                f"{'both' if given else 'neither'}. Pass exactly one of them."
            )
        return given[0]


#: Whether a modified NFW profile is scaled back to the halo's mass.
CONSERVE_MASS = Parameter("conserve_mass", default=True, numeric=False)
#: The relation that Li et al. 2020 use for NFW and its variants.
NFW_RELATION: tuple[str, dict[str, str]] = ("maccio08", {})
