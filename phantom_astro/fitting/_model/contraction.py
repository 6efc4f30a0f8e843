"""The contraction of a fit's halo by the components beside it, and by a rotation curve's baryons.

The halo's parameters describe the dark matter before it contracts, so that the scaling relations
of simulations without baryons still apply to them. The likelihoods see it afterwards.
"""

from collections.abc import Collection, Mapping
from typing import Any

from ..._boundary import Floats
from ..._registry import choose
from ...exceptions import InputError
from ...profiles import Profile
from ...profiles._api import CONTRACTIONS, Disk, as_sphere


def checked_contraction(
    model: str | None, components: Collection[str], has_curve: bool, has_cosmology: bool
) -> str | None:
    """The key of a user's `contraction`. `has_curve` says whether a curve lists baryons."""
    if model is None:
        return None
    key = choose("model of contraction", model, CONTRACTIONS)
    if not components and not has_curve:
        raise InputError(
            f"contraction={key!r} needs baryons, and this fit has none. Give components=, or a "
            "rotation curve with gas, a disk or a bulge."
        )
    if not has_cosmology:
        raise InputError(f"contraction={key!r} needs the cosmic baryon fraction. Pass cosmo=.")
    return key


def contracted_halo(
    key: str,
    halo: Profile,
    components: Mapping[str, Profile | Disk],
    values: Mapping[str, Any],
    baryon_fraction: Floats,
) -> Profile:
    """The halo of a batch, contracted by the components and by a rotation curve's baryons.

    A curve supplies ``values["baryons"]``, a function that returns its baryons as a sphere.
    """
    listed = [values["baryons"]()] if "baryons" in values else []
    return CONTRACTIONS[key](halo, as_sphere([*components.values(), *listed]), baryon_fraction)


def contraction_notes(key: str, components: Collection[str], has_curve: bool) -> list[str]:
    """What contracts the halo, and which results come before and after."""
    causes = [*components, *["the curve's baryons (as spheres of the same pull)"] * has_curve]
    return [
        f"The halo is contracted ({key}) by {', '.join(causes)}. Its parameters are those of the "
        "dark matter before that; fit.profile and fit.profiles are the halo after it."
    ]
