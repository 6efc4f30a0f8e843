"""Mass functions of warm and fuzzy dark matter, each a change to a CDM baseline.

Each was calibrated with one sigma. A ratio to CDM takes the unsuppressed sigma, or the cut-off
would count twice.
"""

from typing import Any

from .._boundary import Floats
from ._registries import ANY_OVERDENSITY, MASS_FUNCTIONS
from ._suppression import (
    LOVELL14,
    MARSH,
    SCHIVE16,
    SCHNEIDER12,
    fdm_barrier,
    lovell14_ratio,
    schive16_ratio,
)
from ._variables import HaloVariables

register = MASS_FUNCTIONS.register

#: What the default baselines offer; the chosen baseline has the last word.
_MDEFS = ("fof", ANY_OVERDENSITY)


def _schneider12_variant(options: dict[str, Any]) -> dict[str, Any]:
    return {"cdm_sigma": options["variance"] == "cdm"}


@register(
    "schneider12",
    reference=SCHNEIDER12,
    scenario="WDM",
    mdefs=_MDEFS,
    choices={"variance": ("wdm", "cdm")},
    variant=_schneider12_variant,
)
def schneider12(x: HaloVariables, *, baseline: str | None = None, variance: str = "wdm") -> Floats:
    """A factor (1 + M_hm/M)^-0.6 on the WDM sigma, or ^-1.16 on the CDM sigma."""
    return x.baseline * (1 + x.half_mode_mass / x.mass) ** (-0.6 if variance == "wdm" else -1.16)


@register(
    "lovell14",
    reference=LOVELL14,
    scenario="WDM",
    mdefs=_MDEFS,
    cdm_sigma=True,
)
def lovell14(x: HaloVariables, *, baseline: str | None = None) -> Floats:
    """The ratio of WDM to CDM counts, fitted to subhaloes."""
    return x.baseline * lovell14_ratio(x.mass, x.half_mode_mass)


@register(
    "schive16",
    reference=SCHIVE16,
    scenario="FDM",
    mdefs=_MDEFS,
    cdm_sigma=True,
)
def schive16(x: HaloVariables, *, baseline: str | None = None) -> Floats:
    """The ratio of FDM to CDM counts."""
    return x.baseline * schive16_ratio(x.mass, x.cosmo.m22)


@register(
    "du17",
    reference=f"Du, Behrens & Niemeyer 2017, MNRAS 465, 941; {MARSH}",
    scenario="FDM",
    mdefs=_MDEFS,
)
def du17(x: HaloVariables, *, baseline: str | None = None) -> Floats:
    """The baseline on the FDM sigma, with a collapse barrier that rises below the Jeans mass."""
    return x._other(mass=x.mass, sigma=x.sigma / fdm_barrier(x)).baseline
