"""How each profile follows from a halo.

A builder takes the profile's class and the `Haloes`. Its keyword-only arguments, checked floats,
are the options of `Halo.profile`. A profile with no builder goes through `scaled`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._boundary import Floats
from .._numerics.roots import bracketed_root
from ..cosmology._overdensity import parse_mdef
from ..exceptions import InputError
from ..linear._spectrum import as_spectrum
from ..profiles import Profile
from ..profiles._einasto import einasto_alpha
from ..profiles._soliton import core_density
from ..relations import CoreHaloRelation
from ._haloes import Haloes

_MEAN_200 = parse_mdef("200m")
_GAO08 = "Gao et al. 2008, MNRAS 387, 536"
#: Rarer peaks than Gao et al. measured keep this Einasto shape, as in the PHANTOM paper.
_ALPHA_CAP = 0.3
#: A composite whose mass is further than this from the halo's gets a warning.
_MASS_TOLERANCE = 0.1


def scaled(cls: Any, haloes: Haloes, **shape: Floats) -> Profile:
    """Scale radius = radius / concentration, and the amplitude that encloses the halo's mass."""
    radius = haloes.radius
    return cls._enclosing(haloes.mass, radius, radius / haloes.concentration, **shape)


def einasto(cls: Any, haloes: Haloes, *, alpha: Floats = None) -> Profile:
    """The shape comes from the peak height of the virial mass."""
    if alpha is None:
        _note_cold_fit(haloes, "Einasto shape", "Pass alpha to choose it.")
        alpha = np.minimum(einasto_alpha(haloes.cold_peak_height(haloes.virial_mass)), _ALPHA_CAP)
    return scaled(cls, haloes, alpha=alpha)


def soliton(cls: Any, haloes: Haloes, *, core_halo: Any = None, r_c: Floats = None) -> Profile:
    """The core alone."""
    r_c, m22 = _core(haloes, core_halo, r_c)
    return cls._from_floats(rho_c=cls._central_density(r_c, m22), r_c=r_c)


def soliton_nfw(
    cls: Any, haloes: Haloes, *, core_halo: Any = None, r_c: Floats = None, junction: Floats = None
) -> Profile:
    """The core inside the halo's NFW profile, or inside one that meets it at junction * r_c."""
    r_c, m22 = _core(haloes, core_halo, r_c)
    rho_c = core_density(r_c, m22)
    if junction is not None:
        return cls._matched(
            rho_c, r_c, junction, haloes.mass, haloes.radius, haloes.remarks is not None
        )
    profile = cls._from_floats(rho_c=rho_c, r_c=r_c, **haloes.nfw._values)
    if haloes.remarks is not None:
        ratio = profile._mass(haloes.radius) / haloes.mass
        if np.any(off := np.abs(ratio - 1) > _MASS_TOLERANCE):
            haloes.note(
                f"The composite of {haloes.first(off)} holds {np.extract(off, ratio)[0]:.3g} times "
                "that mass, as its soliton is a large part of it."
            )
    return profile


BUILDERS: dict[str, Callable[..., Profile]] = {
    "einasto": einasto,
    "soliton": soliton,
    "ground_state": soliton,
    "soliton_nfw": soliton_nfw,
}


def core_radius(haloes: Haloes, relation: CoreHaloRelation) -> Floats:
    """The core radius in kpc, from the relation at the virial mass."""
    haloes.references += relation.references
    if haloes.remarks is not None:
        relation._refuse_light(haloes.virial_mass, haloes.z)
        haloes.remarks += relation._remarks(haloes.virial_mass, haloes.z)
    return relation._evaluate(haloes.virial_mass, haloes.z)


def _core(haloes: Haloes, relation: CoreHaloRelation, r_c: Floats) -> tuple[Floats, float]:
    if r_c is None:
        return core_radius(haloes, relation), relation.cosmo.m22
    for remark in haloes.cosmo._for_scenario("FDM", "a soliton")[1]:
        haloes.note(remark)
    return r_c, relation.cosmo.m22


def _note_cold_fit(haloes: Haloes, what: str, remedy: str) -> None:
    haloes.references.append(_GAO08)
    if haloes.remarks is not None and as_spectrum(haloes.source)._is_suppressed:
        haloes.note(
            f"The {what} is calibrated for cold dark matter, but this spectrum is suppressed, so "
            f"the peak height of the unsuppressed one is used. {remedy}".strip()
        )
