"""Support for a user's subclass, which defines its density on Quantities."""

from typing import Any

import astropy.units as u
import numpy as np

from .._boundary import Floats, with_unit
from .._constants import DENSITY
from ..exceptions import InputError, UnitError
from ._arrays import joint_shape
from ._kernels import Kernels


def adopt_density(cls: Any, checked: Any) -> None:
    """Make the class's `density` its kernel, and put the `checked` public method in its place."""
    if cls._density is not Kernels._density:
        raise InputError(
            f"{cls.__name__} replaces the density of a finished profile, whose other formulas "
            "would no longer match it. Subclass Profile instead."
        )
    if not cls._lengths:
        raise InputError(
            f"{cls.__name__} needs a scale radius, to tell integrals where to look. Declare one "
            "in the class, as in r_s = ProfileParameter(u.kpc)."
        )
    cls._user_density, cls.density, cls._density = cls.density, checked, _density


def check_proportional(profile: Any, scaled: Any, factor: Floats) -> None:
    """Refuse a rescaling of the amplitudes that did not rescale the density."""
    r = profile._scales[0] * np.ones(scaled.shape) * 0.5
    expected = factor * profile._density(r)
    if np.any(np.abs(scaled._density(r) - expected) > 1e-9 * expected):
        raise InputError(
            f"{type(profile).__name__} cannot be given a mass, because its density is not "
            "proportional to a parameter. Give it one with the unit of a density or a mass."
        )


def _density(self: Any, r: Floats) -> Floats:
    with np.errstate(all="ignore"):
        result = self._user_density(with_unit(r, u.kpc))
    unit = getattr(result, "unit", None)
    if unit is None or (unit != DENSITY and not unit.is_equivalent(DENSITY)):
        raise UnitError(
            f"{type(self).__name__}.density must return a Quantity in a unit like {DENSITY}, "
            f"but it returned {'no unit' if unit is None else repr(str(unit))}."
        )
    values = np.broadcast_to(result.to_value(DENSITY), joint_shape(self, r))
    return np.where(values < 0, np.nan, values)[()]
