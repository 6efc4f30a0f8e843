"""Concentrations of warm and fuzzy dark matter: a factor on a baseline from the CDM spectrum.

With less power on small scales, light haloes collapse later and are less concentrated. The simplest
fit is that of Schneider et al. 2012 (MNRAS 424, 684), with the half-mode mass M_hm:

    c = c_CDM (1 + 15 M_hm / M)^-0.3.

The baseline must not see the cut-off, or it would count twice.
"""

from functools import partial

import numpy as np

from .._boundary import Floats
from ._registries import CONCENTRATIONS
from ._suppression import SCHNEIDER12, schive16_mass
from ._variables import HaloVariables

# These are the default baseline's definitions; the chosen baseline has the last word.
register = partial(CONCENTRATIONS.register, mdefs=["200c", "vir", "500c"], cdm_sigma=True)

_KAWAI = "Kawai et al. 2024, arXiv:2312.10744"
#: The mass in Msun above which the cold relation is taken to be twice as steep.
_STEP = 1.43e11


def _delayed_collapse(mass: Floats, scale: Floats) -> Floats:
    return (1 + 15 * scale / mass) ** -0.3


@register("schneider12", reference=SCHNEIDER12, scenario="WDM")
def schneider12(x: HaloVariables, *, baseline: str | None = None) -> Floats:
    """A factor (1 + 15 M_hm/M)^-0.3."""
    return x.baseline * _delayed_collapse(x.mass, x.half_mode_mass)


@register("laroche22", reference=f"Laroche et al. 2022, MNRAS 517, 1867; {_KAWAI}", scenario="FDM")
def laroche22(x: HaloVariables, *, baseline: str | None = None) -> Floats:
    """A steep fall below the half-mode mass, as refitted by Kawai et al."""
    m22 = x.cosmo.m22
    # The fit has its own, rounded half-mode mass.
    return x.baseline * (1 + 5.496 * (3.8e10 * m22 ** (-4 / 3) / x.mass) ** 1.648) ** -0.417


@register(
    "dentler22",
    reference=f"Dentler et al. 2022, MNRAS 515, 5646; {_KAWAI}",
    scenario="FDM",
    choices={"slope": ("fixed", "baseline")},
)
def dentler22(x: HaloVariables, *, baseline: str | None = None, slope: str = "fixed") -> Floats:
    """Schneider's WDM factor, and a second that cancels the slope of the CDM relation."""
    scale = schive16_mass(x.cosmo.m22)
    if slope == "fixed":
        gamma = np.where(4 * scale < _STEP, 0.06, 0.12)
        if np.any(np.abs(np.log2(4 * scale / _STEP)) < 1):
            x._note(
                "The fixed slope of 'dentler22' doubles below m22 = 0.5475, where concentrations "
                'jump by tens of per cent. slope="baseline" is continuous.'
            )
    else:
        low, high = (x._other(mass=4 * scale * np.exp(step)).baseline for step in (-0.01, 0.01))
        gamma = np.abs(np.log(high / low)) / 0.02
    return x.baseline * (1 + 100 * scale / x.mass) ** -gamma * _delayed_collapse(x.mass, scale)
