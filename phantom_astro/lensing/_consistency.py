"""Whether a profile was built for the redshift and the cosmology in which it is to lens."""

import numpy as np

from .._boundary import Floats, common_shape
from ..cosmology._api import Background, Cosmology
from ..exceptions import DataWarning, _warn
from ..profiles import Profile

#: A smaller difference, in redshift or relative, changes the signal by under 0.5%.
_SLACK = 0.005


def warn_of_other_context(profile: Profile, z_lens: Floats, cosmo: Cosmology, linear: bool) -> None:
    """Warn of another redshift or cosmology; if `linear`, the power spectrum matters too."""
    if profile.cosmo is None or profile._z is None:
        return
    common_shape(z=profile._z, z_lens=z_lens)
    own, z = np.broadcast_arrays(profile._z, z_lens)
    if (other := np.abs(own - z) > _SLACK).any():
        _warn(
            f"The profile was built for z = {own[other][0]:g}, but z_lens = {z[other][0]:g}. "
            "The size of a halo of given mass depends on redshift, so build it with z=z_lens.",
            DataWarning,
        )
    what = _background_difference(profile.cosmo, cosmo, z_lens)
    if what := what or (_spectrum_difference(profile.cosmo, cosmo) if linear else ""):
        _warn(
            f"The profile was built in another cosmology than the lens: {what}. Give both the "
            "same cosmo.",
            DataWarning,
        )


def _background_difference(first: Cosmology, second: Cosmology, z: Floats) -> str:
    """How two cosmologies differ in what sets a halo's size and distance; empty if hardly."""
    if first._background == second._background:
        return ""

    def facts(background: Background) -> dict[str, Floats]:
        return {
            "critical density": background.rho_m(z) / background.omega_m(z),
            "matter density": background.rho_m(z),
            "distance": background.angular_distance(0.0, z),
        }

    theirs = facts(second._background)
    for name, value in facts(first._background).items():
        if (change := np.max(np.abs(value / theirs[name] - 1), initial=0.0)) > _SLACK:
            return f"the {name} at z_lens differs by {change:.1%}"
    return ""


def _spectrum_difference(first: Cosmology, second: Cosmology) -> str:
    for name in ("sigma8", "ns", "m22", "m_wdm"):
        ours, theirs = getattr(first, name), getattr(second, name)
        if ours != theirs and (ours is None or theirs is None or abs(ours / theirs - 1) > _SLACK):
            return f"{name} is {ours} there and {theirs} here"
    return ""
