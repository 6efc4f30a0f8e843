"""Warnings and notes for a dwarf's fit: on cuts in membership, and on very compact haloes."""

import numpy as np

from ...._boundary import FloatArray, Floats
from ....data import StellarVelocities
from ....data._api import membership_cut
from ....profiles import Profile

#: A fit warns if r_s lies inside the stars in more than this share of the posterior.
_MUCH = 0.25
#: A steeper slope at a hundredth of r_s is a cusp. A core may well be smaller than the stars.
_CUSP = -0.3
#: With fewer members, a chance clump of foreground stars could pass for the galaxy.
_FEWEST_MEMBERS = 5


def cut_warnings(stars: StellarVelocities, foreground: bool) -> list[str]:
    """A sentence if `StellarVelocities.members` has chosen these stars, to the fit's harm."""
    if (cut := membership_cut(stars)) is None:
        return []
    made = f"The cut at a membership of {cut.threshold:g}"
    if foreground:
        return [
            f"{made} has removed the foreground, and the wings of the members' velocities. With "
            "foreground=True, give all the stars."
        ]
    if (fall := cut.trimming) is None:
        return []
    where = f" beyond {fall.radius:.2g} kpc" if fall.radius > stars.R.value.min() else ""
    return [
        f"{made} has lowered the dispersion{where} from {fall.before:.1f} to {fall.after:.1f} "
        "km/s. It does so most in the outer stars, which makes the halo too concentrated. Give "
        "all the stars, with foreground=True."
    ]


def compact_halo_warnings(halo: Profile, half_light_radius: Floats) -> list[str]:
    """A sentence if, among posterior draws of a cusp, r_s is often below the stars' size."""
    if "r_s" not in halo.parameters:
        return []
    r_s = halo._values["r_s"]
    share = np.mean(r_s < half_light_radius)
    if share <= _MUCH or np.median(halo._slope(0.01 * r_s)) > _CUSP:
        return []
    return [
        f"r_s is below the stars' half-light radius in {share:.0%} of the posterior. Such compact "
        "haloes raise the J-factor, and Pace & Strigari 2019 leave them out. Few stars, or a cut "
        "on membership, can favour them; see how the result changes with a prior on r_s."
    ]


def few_members_warnings(membership: FloatArray) -> list[str]:
    """A sentence if a fit with foreground has hardly found a galaxy."""
    if (count := membership.sum()) >= _FEWEST_MEMBERS:
        return []
    return [
        f"Only about {count:.0f} of the stars are members, so the galaxy may not have been found. "
        "Check its centre and size, and give v_sys a prior if you know it."
    ]


def foreground_notes(stars: StellarVelocities, membership: FloatArray) -> list[str]:
    """How many members a fit with foreground has found."""
    unused = " The catalogue's own membership is not used." * (stars.membership is not None)
    return [
        f"About {membership.sum():.0f} of the {len(stars)} stars are members; fit.membership has "
        f"the probability of each.{unused}"
    ]
