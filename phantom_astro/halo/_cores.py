"""The builders of the profiles that have a soliton."""

from typing import Any

import numpy as np

from .._boundary import Floats
from ..profiles import Profile
from ..profiles._api import core_density
from ..relations import CoreHaloRelation
from ._haloes import Haloes

#: A composite gets a warning if its mass is further than this from the halo's,
_MASS_TOLERANCE = 0.1
#: or its concentration further than this factor.
_CONCENTRATION_TOLERANCE = 3.0


def soliton(cls: Any, haloes: Haloes, *, core_halo: Any = None, r_c: Floats = None) -> Profile:
    """The core alone."""
    r_c = _chosen_radius(haloes, core_halo, r_c)
    return cls._from_floats(rho_c=cls._central_density(r_c, core_halo.cosmo.m22), r_c=r_c)


def soliton_nfw(
    cls: Any, haloes: Haloes, *, core_halo: Any = None, r_c: Floats = None, junction: Floats = None
) -> Profile:
    """The core inside the halo's NFW profile, or inside one that meets it at junction * r_c."""
    r_c = _chosen_radius(haloes, core_halo, r_c)
    rho_c, checked = core_density(r_c, core_halo.cosmo.m22), haloes.remarks is not None
    if junction is None:
        profile = cls._from_floats(rho_c=rho_c, r_c=r_c, **haloes.nfw._values)
        if checked:
            _note_mass(haloes, profile._mass(haloes.radius) / haloes.mass)
        return profile
    profile = cls._matched(rho_c, r_c, junction, haloes.mass, haloes.radius, strict=checked)
    if checked:
        _note_concentration(haloes, haloes.radius / profile._values["r_s"])
    return profile


def core_radius(haloes: Haloes, relation: CoreHaloRelation) -> Floats:
    """The core radius in kpc, from the relation at the virial mass."""
    haloes.references += relation.references
    if haloes.remarks is not None:
        relation._refuse_light(haloes.virial_mass, haloes.z)
        haloes.remarks += relation._remarks(haloes.virial_mass, haloes.z)
    return relation._evaluate(haloes.virial_mass, haloes.z)


def _chosen_radius(haloes: Haloes, relation: CoreHaloRelation, r_c: Floats) -> Floats:
    if r_c is None:
        return core_radius(haloes, relation)
    for remark in haloes.cosmo._for_scenario("FDM", "a soliton")[1]:
        haloes.note(remark)
    return r_c + np.zeros_like(haloes.mass)


def _note_mass(haloes: Haloes, ratio: Floats) -> None:
    if np.any(off := np.abs(ratio - 1) > _MASS_TOLERANCE):
        haloes.note(
            f"The composite of {haloes.first(off)} holds {np.extract(off, ratio)[0]:.3g} times "
            "that mass, as its soliton is a large part of it."
        )


def _note_concentration(haloes: Haloes, solved: Floats) -> None:
    solved, own = np.broadcast_arrays(solved, haloes.concentration)
    if np.any(off := np.maximum(solved / own, own / solved) > _CONCENTRATION_TOLERANCE):
        haloes.note(
            f"With this junction, the NFW part of {haloes.first(off)} has a concentration of "
            f"{solved[off][0]:.3g}, far from the halo's {own[off][0]:.3g}. A larger junction "
            "lowers it."
        )
