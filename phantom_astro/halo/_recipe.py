"""A profile and its options, checked once and then built for any haloes."""

from collections.abc import Callable
from typing import Any

import astropy.units as u
import numpy as np

from .._boundary import Floats, common_shape, owned, to_number, to_value
from .._frozen import Frozen
from .._registry import merge_references
from ..cosmology._api import MassDefinition, as_cosmology
from ..exceptions import InputError
from ..profiles import Profile
from ..profiles._api import look_up
from ._builders import BUILDERS, scaled
from ._cores import soliton
from ._haloes import Haloes
from ._ingredients import as_source, core_halo_relation, spherical_definition, to_flag

#: The unit and domain of each option that is not a parameter of the profile itself.
_QUANTITIES: dict[str, tuple[Any, Any]] = {
    "accretion_rate": (None, "non-negative"),
    "junction": (None, "positive"),
    "r_c": (u.kpc, "positive"),
    "effective_radius": (u.kpc, "positive"),
    "t_sf": (u.Gyr, "non-negative"),
    "stellar_mass": (u.Msun, "positive"),
    "cross_section": (u.cm**2 / u.g, "non-negative"),
    "w": (u.km / u.s, "positive"),
    "age": (u.Gyr, "non-negative"),
}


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

    def __init__(self, profile: Any, cosmo: Any, mdef: Any, /, **options: Any) -> None:
        key, cls = profile_class(profile, as_cosmology(as_source(cosmo)))
        self._set(
            key=key, _class=cls, _source=as_source(cosmo), _definition=spherical_definition(mdef)
        )
        given = {name: value for name, value in options.items() if value is not None}
        checked = {name: self._checked_option(name, value) for name, value in given.items()}
        known = option_defaults(key, cls)
        if "core_halo" in known:
            checked["core_halo"] = core_halo_relation(given.get("core_halo"), self._source)
        for name in known.keys() - checked.keys() if key not in BUILDERS else ():
            if known[name] is None:
                raise InputError(
                    f"The profile {key!r} needs {name}, which a halo does not fix. Pass {name}=..."
                )
        self._set(_options=checked)

    def __call__(self, mass: Floats, concentration: Floats, z: Floats, **overrides: Any) -> Profile:
        """The profile, without checks or warnings. `overrides` are options as floats."""
        haloes = Haloes(mass, concentration, z, self._definition, self._source)
        return self._build(haloes, self._options | overrides)

    def checked(
        self, mass: Floats, concentration: Floats, z: Floats, references: tuple[str, ...] = ()
    ) -> tuple[Profile, list[str]]:
        """The profile and what to warn of, or an error where no such halo exists."""
        common_shape(M=mass, concentration=concentration, z=z, **self._options)
        remarks: list[str] = []
        haloes = Haloes(mass, concentration, z, self._definition, self._source, remarks)
        haloes.references += references
        profile = self._build(haloes, self._options)
        for name, values in profile._values.items():
            good = np.isfinite(values)
            if name == profile._amplitudes[0]:
                good &= values > 0
            if not np.all(good):
                raise InputError(
                    f"No {self.key!r} profile with these options holds a halo of "
                    f"{haloes.first(~good)}. Change the options, or use another profile."
                )
        return profile, remarks + list(profile._remarks())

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
        if BUILDERS.get(self.key) is soliton:
            raise InputError(
                f"The profile {self.key!r} is only a halo's core, but {user} needs all of its "
                "mass. Use 'soliton_nfw'."
            )
        for name, value in self._options.items():
            if isinstance(value, np.ndarray):
                raise InputError(f"In {user}, {name} must be a single value, not an array.")

    def _build(self, haloes: Haloes, options: dict[str, Any]) -> Profile:
        builder: Callable[..., Profile] = BUILDERS.get(self.key, scaled)
        with np.errstate(all="ignore"):
            profile = builder(self._class, haloes, **options)
        return profile._attached(haloes.cosmo, haloes.z, merge_references(haloes.references))

    def _checked_option(self, name: str, value: Any) -> Any:
        known, h = option_defaults(self.key, self._class), as_cosmology(self._source)._background.h
        if name not in known:
            hint = f"Its options are: {', '.join(known)}." if known else "It has none."
            if name == "m22":
                hint = "Set the boson mass on the cosmology, with cosmo.clone(m22=...)."
            raise InputError(
                f"From a halo, the profile {self.key!r} has no option {name!r}. {hint}"
            )
        if name in self._class.parameters:
            return owned(self._class._checked_values({name: value}, h)[name])
        if name == "core_halo":
            return value
        if isinstance(known[name], bool):
            return to_flag(value, name)
        unit, domain = _QUANTITIES[name]
        if unit is None:
            return owned(to_number(value, name, domain=domain))
        return owned(to_value(value, unit, name, h=h, domain=domain))


def profile_class(profile: Any, cosmo: Any = None) -> tuple[str, Any]:
    """`look_up` for a profile that has to be built from a halo."""
    key, cls = look_up(profile, cosmo)
    if key not in BUILDERS and not (cls._scale_name and cls._amplitudes):
        raise InputError(
            f"The profile {key!r} cannot follow from a halo, which needs a length and a density "
            "or mass among its parameters. Build it from its own arguments."
        )
    return key, cls


def option_defaults(key: str, cls: Any) -> dict[str, Any]:
    """The options of a profile that is built from a halo, and their defaults."""
    if key in BUILDERS:
        return dict(BUILDERS[key].__kwdefaults__ or {})
    fixed = (cls._scale_name, cls._amplitudes[0])
    return {name: item.default for name, item in cls.parameters.items() if name not in fixed}
