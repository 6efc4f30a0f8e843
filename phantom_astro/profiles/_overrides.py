"""A check on a user's class whose public methods say something other than its density does.

A fit calls the kernels, which follow from the density alone. It would ignore such a method.
"""

import astropy.units as u
import numpy as np

from ..exceptions import InputError
from ._base import Profile
from ._discs.base import Disk

#: The quantities that fits use.
_METHODS = (
    "circular_velocity",
    "enclosed_mass",
    "surface_density",
    "mean_surface_density",
    "excess_surface_density",
)


def overrides(cls: type) -> list[str]:
    """The names of the checked public methods that a user's class overrides."""
    methods = {name: getattr(cls, name) for name in _METHODS if hasattr(cls, name)}
    return [k for k, f in methods.items() if not f.__module__.startswith("phantom_astro.")]


def require_own_density(model: Profile | Disk, role: str) -> None:
    """Refuse one model if an overriding method disagrees with ours. A closed form may stay."""
    for name in overrides(type(model)):
        base, size = (Disk, model._size) if isinstance(model, Disk) else (Profile, model._scales[0])
        r = size * np.array([0.1, 0.5, 1.0, 3.0]) * u.kpc
        if not hasattr(base, name) or not np.isfinite(size):
            continue
        if not u.allclose(getattr(model, name)(r), getattr(base, name)(model, r), 1e-3):
            raise InputError(
                f"{role} is a {type(model).__name__}, which overrides {name} with values that do "
                "not follow from its density. A fit uses only the density. For a disc, use "
                "TabulatedDisk; or put its velocities in the curve, by curve.clone(disk=...)."
            )
