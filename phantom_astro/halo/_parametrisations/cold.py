"""The haloes of cold dark matter without baryons.

NFW needs only the default rule. Truncated NFW is cut at the halo's radius. Einasto's shape follows
the peak height nu of the virial mass (Gao et al. 2008, MNRAS 387, 536),

    alpha = 0.155 + 0.0095 nu^2, up to 0.3.

That was calibrated for cold dark matter, so nu always comes from the spectrum without a cut-off.
"""

import astropy.units as u
import numpy as np

from ..._boundary import Floats
from ..._distributions import LogUniform
from ..._parameter import Parameter
from ...linear._api import spectrum_of
from ...profiles import Profile
from ...profiles._api import ANY_LENGTH, einasto_alpha
from .._haloes import HaloBatch
from .base import CONSERVE_MASS, NFW_RELATION, Parametrisation

#: Rarer peaks than Gao et al. measured keep this Einasto shape, as in the PHANTOM paper.
ALPHA_CAP = 0.3


class NFW(Parametrisation):
    """A profile whose concentration follows that of NFW haloes."""

    relation = NFW_RELATION


class TruncatedNFW(NFW):
    """The truncation is at the halo's radius unless given."""

    declared = (Parameter("r_t", u.kpc, ANY_LENGTH, log=True), CONSERVE_MASS)

    def build(self, haloes: HaloBatch, *, conserve_mass: bool = True, **shape: Floats) -> Profile:
        """See `Parametrisation.build`."""
        return self.from_nfw(haloes, conserve_mass, **{"r_t": haloes.radius} | shape)


class Einasto(Parametrisation):
    """The shape comes from the peak height of the virial mass unless given."""

    declared = (Parameter("alpha", prior=LogUniform(0.02, 2.0), log=True),)
    relation = "dutton14", {"profile": "einasto"}

    def build(self, haloes: HaloBatch, *, alpha: Floats | None = None, **shape: Floats) -> Profile:
        """See `Parametrisation.build`."""
        if alpha is None:
            note_cold_fit(haloes, "Einasto shape", "Pass alpha to choose it.")
            nu = haloes.cold_peak_height(haloes.virial_mass)
            alpha = np.minimum(einasto_alpha(nu), ALPHA_CAP)
        return super().build(haloes, alpha=alpha, **shape)


def note_cold_fit(haloes: HaloBatch, what: str, remedy: str) -> None:
    """Cite the relation of shape to peak height, and say if it is used beyond cold dark matter."""
    haloes.references.append("Gao et al. 2008, MNRAS 387, 536")
    if haloes.warnings is not None and spectrum_of(haloes.source)._is_suppressed:
        haloes.note(
            f"The {what} is calibrated for cold dark matter, but this spectrum is suppressed, so "
            f"the peak height of the unsuppressed one is used. {remedy}".strip()
        )
