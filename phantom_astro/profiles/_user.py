"""Support for a user's subclass of `Profile`, which defines its density on Quantities.

When the subclass is defined, `adopt_density` keeps its ``density`` as ``_user_density``, and gives
it a kernel that attaches kpc to the radii, calls that method and strips the unit again. The private
functions below become methods of the subclass. Everything else then follows by quadrature.
"""

from functools import cached_property, reduce
from typing import Any

import astropy.units as u
import numpy as np

from .._boundary import FloatArray, Floats, with_unit
from .._constants import DENSITY
from ..exceptions import InputError, UnitError
from ._engine.arrays import joint_shape
from ._engine.features import find_kinks, find_mesh
from ._engine.kernels import Kernels
from ._parameters import Parametrised


def adopt_density(cls: Any, checked: Any) -> None:
    """Make the class's `density` its kernel, and put the `checked` public method in its place."""
    if cls._density is not Kernels._density:
        raise InputError(
            f"{cls.__name__} replaces the density of a finished profile, whose other formulas "
            "would no longer match it. Subclass Profile instead."
        )
    cls._user_density, cls.density, cls._density = cls.density, checked, _density
    # A constructor of the user's own need not call ours.
    cls._values, cls.__getstate__ = {}, _state
    for name, find in {"_scales": _scales, "_kinks": find_kinks, "_mesh": _mesh}.items():
        setattr(cls, name, found := cached_property(find))
        found.__set_name__(cls, name)


def check_proportional(profile: Kernels, scaled: Kernels, factor: Floats) -> None:
    """Refuse a rescaling of the amplitudes that did not rescale the density."""
    r = profile._scales[0] * np.ones(scaled.shape) * 0.5
    expected = factor * profile._density(r)
    if np.any(np.abs(scaled._density(r) - expected) > 1e-9 * expected):
        raise InputError(
            f"{type(profile).__name__} cannot be given a mass, because its density is not "
            "proportional to a parameter. Give it one with the unit of a density or a mass."
        )


def set_once(profile: Kernels, name: str, value: object, base: type) -> None:
    """Let a user's own constructor keep its arguments, under names that `base` does not use."""
    if type(profile).__init__ is Parametrised.__init__ or name in vars(profile):
        Kernels.__setattr__(profile, name, value)
    if hasattr(base, name) or name in profile.parameters:
        raise InputError(
            f"{type(profile).__name__} already has a {name!r}. Pass a declared parameter, cosmo or "
            "z to super().__init__, and give anything else another name."
        )
    profile._set(**{name: value.copy() if isinstance(value, np.ndarray) else value})


def _state(profile: Kernels) -> dict[str, Any]:
    """What is pickled and copied. A frozen dataclass sets its fields without `set_once`."""
    fields = getattr(profile, "__dataclass_fields__", ())
    return Kernels.__getstate__(profile) | {k: v for k, v in vars(profile).items() if k in fields}


def _mesh(profile: Kernels) -> FloatArray:
    """Radii at which to split the integrals, searched for if the class declares no length."""
    if not profile.shape:
        # At a single radius, an array that is not a declared parameter shows.
        profile._density(np.float64(1.0))
    if profile._lengths:
        return Kernels._mesh
    if profile.shape:
        raise InputError(
            f"{type(profile).__name__} takes arrays only if it declares its scale radius, as in "
            "r_s = ProfileParameter(u.kpc)."
        )
    return find_mesh(profile)


def _scales(profile: Kernels) -> tuple[Floats, ...]:
    if len(profile._mesh):
        return profile._mesh[0], profile._mesh[-1]
    lengths = [profile._values[name] for name in profile._lengths]
    # A length of 0, such as a core that is switched off, marks no radius.
    largest = reduce(np.maximum, lengths)
    return tuple(np.where(length > 0, length, largest)[()] for length in lengths)


def _density(profile: Kernels, r: Floats) -> Floats:
    with np.errstate(all="ignore"):
        result = profile._user_density(with_unit(r, u.kpc))
    unit = getattr(result, "unit", None)
    if unit is None or (unit != DENSITY and not unit.is_equivalent(DENSITY)):
        raise UnitError(
            f"{type(profile).__name__}.density must return a Quantity in a unit like {DENSITY}, "
            f"but it returned {'no unit' if unit is None else repr(str(unit))}."
        )
    try:
        values = np.broadcast_to(result.to_value(DENSITY), joint_shape(profile, r))
    except ValueError:
        raise InputError(
            f"{type(profile).__name__}.density returned the shape {result.shape} for radii of "
            f"shape {np.shape(r)}. Declare each parameter that may be an array as a "
            "ProfileParameter."
        ) from None
    return np.where(values < 0, np.nan, values)[()]
