"""The haloes of cold dark matter without baryons."""

from typing import Any, ClassVar

import numpy as np

from ..._boundary import Floats
from ...linear._api import as_spectrum
from ...profiles import Profile
from ...profiles._api import einasto_alpha
from .._haloes import Haloes
from .base import CONSERVE_MASS, NFW_RELATION, Option, Parametrisation

#: Rarer peaks than Gao et al. measured keep this Einasto shape, as in the PHANTOM paper.
ALPHA_CAP = 0.3


class NFW(Parametrisation):
    """A profile whose concentration follows that of NFW haloes."""

    relation = NFW_RELATION


class TruncatedNFW(NFW):
    """The truncation is at the halo's radius unless given."""

    declared: ClassVar = {
        "r_t": Option(prior=(0.1, 1000.0), log=True),
        "conserve_mass": CONSERVE_MASS,
    }

    def build(self, haloes: Haloes, *, conserve_mass: bool = True, **shape: Any) -> Profile:
        """See `Parametrisation.build`."""
        return self.from_nfw(haloes, conserve_mass, **{"r_t": haloes.radius} | shape)


class Einasto(Parametrisation):
    """The shape comes from the peak height of the virial mass unless given."""

    declared: ClassVar = {"alpha": Option(prior=(0.02, 2.0), log=True)}
    relation = "dutton14", {"profile": "einasto"}

    def build(self, haloes: Haloes, *, alpha: Floats = None, **shape: Any) -> Profile:
        """See `Parametrisation.build`."""
        if alpha is None:
            note_cold_fit(haloes, "Einasto shape", "Pass alpha to choose it.")
            nu = haloes.cold_peak_height(haloes.virial_mass)
            alpha = np.minimum(einasto_alpha(nu), ALPHA_CAP)
        return super().build(haloes, alpha=alpha, **shape)


def note_cold_fit(haloes: Haloes, what: str, remedy: str) -> None:
    """Cite the relation of shape to peak height, and say if it is used beyond cold dark matter."""
    haloes.references.append("Gao et al. 2008, MNRAS 387, 536")
    if haloes.remarks is not None and as_spectrum(haloes.source)._is_suppressed:
        haloes.note(
            f"The {what} is calibrated for cold dark matter, but this spectrum is suppressed, so "
            f"the peak height of the unsuppressed one is used. {remedy}".strip()
        )
