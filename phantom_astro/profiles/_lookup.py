"""From a user's choice of profile to its class."""

from typing import Any

from astropy.cosmology import FLRW

from ..exceptions import InputError
from ._base import Profile


def look_up(model: Any, cosmo: FLRW | None = None) -> tuple[str, Any]:
    """The name and class for a key or a class; for None, those that suit the cosmology."""
    if model is None:
        model = "soliton_nfw" if cosmo is not None and cosmo.scenario == "FDM" else "nfw"
    if isinstance(model, str):
        entry = Profile.models[model]
        return entry.key, entry.formula
    if not (isinstance(model, type) and issubclass(model, Profile)):
        raise InputError(
            f"The profile must be a key of Profile.models, such as 'nfw', or a subclass of "
            f"Profile, but got {model!r}."
        )
    if not model.parameters:
        raise InputError(
            f"{model.__name__} declares no parameters, so they cannot be set from a halo or "
            "fitted. Declare each in the class, as in r_s = ProfileParameter(u.kpc)."
        )
    return model._class_key() or model.__qualname__, model
