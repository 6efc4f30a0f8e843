"""Multiplicity functions of friends-of-friends haloes in cold dark matter.

Such a halo is a group of linked particles, and has no density threshold. Each function gives the f
of `_mass_function` from sigma or from nu = delta_c / sigma. Most are published coefficients for one
of the forms in `_multiplicity`, and each is registered with its reference and calibrated range.
"""

import math
from functools import partial

import numpy as np

from .._boundary import Floats
from ._multiplicity import bhattacharya11_shape, sheth_tormen, tinker_form, warren_form
from ._registries import MASS_FUNCTIONS
from ._variables import HaloVariables, effective_index

register = partial(MASS_FUNCTIONS.register, mdefs=["fof"])


def _sigma_between(low: float, high: float) -> tuple[float, float]:
    """A range published in ln(1/sigma)."""
    return math.exp(-high), math.exp(-low)


@register(
    "ps",
    aliases=["press74"],
    reference="Press & Schechter 1974, ApJ 187, 425",
    any_filter=True,
)
def ps(x: HaloVariables) -> Floats:
    """Spherical collapse, with no free parameter."""
    return sheth_tormen(x.nu, 0.5, 1.0, 0.0)


@register(
    "st",
    aliases=["sheth99", "sheth01"],
    reference="Sheth & Tormen 1999, MNRAS 308, 119",
    any_filter=True,
    signed=["p"],
)
def st(x: HaloVariables, *, A: float = 0.3222, a: float = 0.707, p: float = 0.3) -> Floats:
    """Ellipsoidal collapse; a = 1 suits the filters in k space."""
    return sheth_tormen(x.nu, A, a, p)


@register(
    "jenkins01",
    reference="Jenkins et al. 2001, MNRAS 321, 372",
    ranges={"sigma": _sigma_between(-1.2, 1.05), "z": (0, 5)},
)
def jenkins01(x: HaloVariables) -> Floats:
    """One fit for all redshifts and cosmologies."""
    return 0.315 * np.exp(-(np.abs(0.61 - np.log(x.sigma)) ** 3.8))


@register(
    "reed03",
    reference="Reed et al. 2003, MNRAS 346, 565",
    ranges={"sigma": _sigma_between(-1.7, 0.9), "z": (0, 15)},
)
def reed03(x: HaloVariables) -> Floats:
    """Sheth-Tormen with fewer rare haloes."""
    return st(x) * np.exp(-0.7 / (x.sigma * np.cosh(2 * x.sigma) ** 5))


@register("warren06", reference="Warren et al. 2006, ApJ 646, 881", ranges={"M": (1e10, 1e15)})
def warren06(x: HaloVariables) -> Floats:
    """Masses corrected for the number of particles."""
    return warren_form(x.sigma, 0.7234, 1.625, 0.2538, 1.1982)


@register(
    "reed07",
    reference="Reed et al. 2007, MNRAS 374, 2",
    ranges={"sigma": _sigma_between(-0.5, 1.2), "z": (0, 30)},
)
def reed07(x: HaloVariables) -> Floats:
    """For high redshift; depends on the slope of the spectrum."""
    nu, ln_sigma = x.nu, np.log(x.sigma)
    v = 0.764 / 1.08 * nu * nu
    wide = 0.6 * np.exp(-0.5 * ((ln_sigma + 0.4) / 0.6) ** 2)
    narrow = 0.4 * np.exp(-0.5 * ((ln_sigma + 0.75) / 0.2) ** 2)
    exponent = 0.54 * v + 0.03 * nu**0.6 / (effective_index(x.slope) + 3) ** 2
    return 0.3222 * np.sqrt(2 / math.pi * v) * (1 + v**-0.3 + wide + narrow) * np.exp(-exponent)


@register(
    "crocce10",
    reference="Crocce et al. 2010, MNRAS 403, 1353",
    ranges={"M": (10**10.5, 10**15.5), "z": (0, 1)},
)
def crocce10(x: HaloVariables) -> Floats:
    """The MICE simulations; each parameter is a power of 1 + z."""
    y = 1 + x.z
    return warren_form(
        x.sigma, 0.58 * y**-0.13, 1.37 * y**-0.15, 0.3 * y**-0.084, 1.036 * y**-0.024
    )


@register(
    "bhattacharya11",
    reference="Bhattacharya et al. 2011, ApJ 732, 122",
    ranges={"M": (6e11, 3e15), "z": (0, 2)},
)
def bhattacharya11(x: HaloVariables) -> Floats:
    """Sheth-Tormen with a free power of the peak height, evolving with redshift."""
    return sheth_tormen(x.nu, 0.333 * (1 + x.z) ** -0.11, *bhattacharya11_shape(x.z))


@register(
    "courtin11",
    reference="Courtin et al. 2011, MNRAS 410, 1911",
    ranges={"sigma": _sigma_between(-0.8, 0.7), "z": (0, 0)},
    delta_c=1.673,
)
def courtin11(x: HaloVariables) -> Floats:
    """Sheth-Tormen refitted with a threshold of 1.673."""
    return sheth_tormen(x.nu, 0.348, 0.695, 0.1)


@register(
    "angulo12",
    reference="Angulo et al. 2012, MNRAS 426, 2046",
    ranges={"M": (1e8, 1e16), "z": (0, 0)},
)
def angulo12(x: HaloVariables) -> Floats:
    """The three Millennium simulations."""
    return tinker_form(x.sigma, 0.201, 1.7, 2.08, 1.172)
