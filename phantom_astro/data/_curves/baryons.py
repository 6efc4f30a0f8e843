"""A curve's gas, disk and bulge, from models of them."""

from typing import Any

import astropy.units as u

from ..._registry import merge_references
from ...exceptions import InputError
from ...profiles import ExponentialDisk, Profile
from ...profiles._api import Disk, luminosity_of

_STARS = ("disk", "bulge")


def baryon_arguments(
    curve: dict[str, Any], given: dict[str, Disk | Profile | None]
) -> dict[str, object]:
    """Which of the constructor's arguments, now `curve`, change with the `given` models."""
    models = {name: _checked(name, model) for name, model in given.items() if model is not None}
    if not models:
        raise InputError("with_baryons needs at least one of gas=, disk= and bulge=.")
    changes = {name: model.circular_velocity(curve["radius"]) for name, model in models.items()}
    cited = (model.references for model in models.values())
    changes["references"] = merge_references(curve["references"], *cited)
    stars = {name: models[name] for name in _STARS if name in models}
    if not stars:
        return changes

    # The stars' columns are either all for 1 Msun/Lsun, or all for their mass.
    light = {name: luminosity_of(model) for name, model in stars.items()}
    in_mass = {name: luminosity is None for name, luminosity in light.items()}
    kept = [name for name in _STARS if name not in stars and curve[name] is not None]
    in_mass |= dict.fromkeys(kept, bool(curve["includes_mass_to_light"]))
    if len(set(in_mass.values())) > 1:
        mass, other = sorted(in_mass, key=lambda name: not in_mass[name])
        raise InputError(
            f"The {mass} is given as mass, but the {other} as light, for 1 Msun/Lsun. Give both as "
            "mass: a TabulatedDisk takes mass_to_light=."
        )
    changes["includes_mass_to_light"] = any(in_mass.values())
    if not any(in_mass.values()) and not kept:
        changes["luminosity"] = sum(filter(None, light.values())) * u.Lsun
    if isinstance(disk := stars.get("disk"), ExponentialDisk):
        changes["disk_scale_length"] = disk.scale_length
    return changes


def _checked(name: str, model: object) -> Disk | Profile:
    if not isinstance(model, Disk | Profile) or model.shape:
        raise InputError(
            f"{name} must be one disc or profile, such as ExponentialDisk(M, scale_length), but "
            f"got {model!r}. For a column of velocities, use clone({name}=...)."
        )
    if name != "bulge" and isinstance(model, Profile):
        raise InputError(
            f"{name} must be a disc, but {model!r} is a sphere. Use ExponentialDisk, "
            "MiyamotoNagaiDisk or TabulatedDisk; or give it as the bulge."
        )
    return model
