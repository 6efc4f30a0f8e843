"""Scales and factors that several warm and fuzzy dark-matter fits share; masses are in Msun."""

import math

import numpy as np

from .._boundary import Floats, extremes
from ..cosmology._api import Background
from ._variables import HaloVariables

SCHNEIDER12 = "Schneider et al. 2012, MNRAS 424, 684"
LOVELL14 = "Lovell et al. 2014, MNRAS 439, 300"
SCHIVE16 = "Schive et al. 2016, ApJ 818, 89"
MARSH = "Marsh & Silk 2014, MNRAS 437, 2652; Marsh 2016, arXiv:1605.05973"


def schive16_mass(m22: Floats) -> Floats:
    """M_0 of Schive et al. 2016, about 0.42 half-mode masses."""
    return 1.6e10 * m22 ** (-4 / 3)


def schive16_ratio(mass: Floats, m22: Floats) -> Floats:
    """The abundance of FDM haloes over that of CDM haloes (Schive et al. 2016)."""
    return (1 + (schive16_mass(m22) / mass) ** 1.1) ** -2.2


def lovell14_ratio(mass: Floats, half_mode_mass: Floats) -> Floats:
    """The abundance of WDM subhaloes over that of CDM subhaloes (Lovell et al. 2014)."""
    return (1 + 2.7 * half_mode_mass / mass) ** -0.99


def barrier_mass(m22: Floats, background: Background) -> Floats:
    """The Jeans mass that scales the FDM collapse barrier (Marsh 2016)."""
    h = background.h
    return 3.4e8 * m22**-1.5 * (background.Om0 * h * h / 0.14) ** 0.25 / h


def fdm_barrier(x: HaloVariables) -> Floats:
    """The FDM collapse threshold over the CDM one (Marsh 2016), with warnings beyond its fit."""
    m22 = x.cosmo.m22
    jeans = barrier_mass(m22, x._background)
    m = x.mass / jeans
    for end in extremes(m22):
        if not 0.1 <= end <= 10:
            x._note(f"The FDM collapse barrier is fitted for 0.1 <= m22 <= 10, but m22 = {end:g}.")
    if extremes(m)[0] < (least := (1.8 / math.log(20)) ** 2):
        x._note(
            "The FDM collapse barrier is fitted up to 20 times the CDM one, which it passes "
            f"below M = {least * np.max(jeans):.3g} Msun."
        )
    # The published blend between the two branches is a step for any real Jeans mass.
    exponent = np.where(m < 1, 1.8 * m**-0.5, 1.7 * m**-0.9)
    # No halo forms long before the cap, which only keeps later powers finite.
    return np.exp(np.minimum(exponent, 100.0))
