"""Formulas for the linear halo bias.

Several follow from a mass function f(nu) by the peak-background split: a large overdense region
lowers the threshold delta_c for the haloes inside it, so that

    b = 1 - (dln f / dln nu) / delta_c.

The others are fits to simulations. Each is registered with its reference and calibrated range.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from .._boundary import Floats, extremes
from .._constants import DELTA_C_EDS
from ..cosmology._api import Background
from ..exceptions import InputError
from . import _mass_function_fof  # noqa: F401
from ._mass_function_so import TINKER_RANGES
from ._multiplicity import COMPARAT17_SHAPE, bhattacharya11_shape
from ._registries import ANY_OVERDENSITY, BIASES, MASS_FUNCTIONS
from ._suppression import MARSH, SCHNEIDER12, barrier_mass, fdm_barrier
from ._variables import HaloVariables

register = BIASES.register


def _like_mass_function(key: str) -> dict[str, Any]:
    """The facts that a peak-background split inherits from its mass function."""
    model = MASS_FUNCTIONS[key]
    return {"reference": model.reference, "mdefs": model.mdefs, "ranges": model.ranges}


def _peak_background(x: HaloVariables, a: Floats, p: float, q: float = 1.0) -> Floats:
    """1 - (dln f/dln nu) / delta_c, for f of the Sheth-Tormen form."""
    v = a * x.nu * x.nu
    return 1 + (v - q + 2 * p / (1 + v**p)) / x.delta_c


@register(
    "cole89",
    aliases=["mo96"],
    reference="Cole & Kaiser 1989, MNRAS 237, 1127; Mo & White 1996, MNRAS 282, 347",
    mdefs=["fof"],
)
def cole89(x: HaloVariables) -> Floats:
    """The peak-background split of the Press-Schechter mass function."""
    return _peak_background(x, 1.0, 0.0)


@register(
    "st", aliases=["sheth99"], reference=MASS_FUNCTIONS["st"].reference, mdefs=["fof"], signed=["p"]
)
def st(x: HaloVariables, *, a: float = 0.707, p: float = 0.3) -> Floats:
    """The peak-background split of the Sheth-Tormen mass function."""
    return _peak_background(x, a, p)


@register(
    "smt01", aliases=["sheth01"], reference="Sheth, Mo & Tormen 2001, MNRAS 323, 1", mdefs=["fof"]
)
def smt01(x: HaloVariables) -> Floats:
    """The moving barrier of ellipsoidal collapse."""
    v = 0.707 * x.nu * x.nu
    w = v**0.6
    return 1 + (v + 0.5 * v**0.4 - w / (math.sqrt(0.707) * (w + 0.14))) / x.delta_c


@register("jing98", reference="Jing 1998, ApJ 503, L9", mdefs=["fof"])
def jing98(x: HaloVariables) -> Floats:
    """Cole-Kaiser, raised at low mass by a factor that depends on the slope of the spectrum."""
    return cole89(x) * (1 + 0.5 / x.nu**4) ** (0.06 - 0.02 * x._smooth_slope(x.mass))


@register(
    "seljak04",
    reference="Seljak & Warren 2004, MNRAS 355, 129",
    mdefs=["fof"],
    ranges={"z": (0, 0)},
    one_cosmology=True,
)
def seljak04(x: HaloVariables, *, cosmo_term: bool = False) -> Floats:
    """A function of mass over the non-linear mass, optionally corrected for the cosmology."""
    m = x.mass / x._nonlinear_mass
    if extremes(m)[1] > 100:
        x._note("The halo bias 'seljak04' is extrapolated above 100 non-linear masses.")
    bias = 0.53 + 0.39 * m**0.45 + 0.13 / (40 * m + 1) + 5e-4 * m**1.5
    if not cosmo_term:
        return bias
    sigma8, ns = x._relation._field.sigma8, x.cosmo._need("ns")
    background = x._background
    shift = 0.4 * (background.Om0 - 0.3 + ns - 1) + 0.3 * (sigma8 - 0.9 + background.h - 0.7)
    return bias + shift * np.log10(m)


@register(
    "tinker10",
    reference="Tinker et al. 2010, ApJ 724, 878",
    mdefs=[ANY_OVERDENSITY],
    ranges=TINKER_RANGES,
)
def tinker10(x: HaloVariables) -> Floats:
    """The usual choice; depends on redshift only through peak height and overdensity."""
    nu, y = x.nu, np.log10(x.delta_m)
    fade = np.exp(-((4 / y) ** 4))
    low_mass = (1 + 0.24 * y * fade) / (1 + (DELTA_C_EDS / nu) ** (0.44 * y - 0.88))
    return 1 - low_mass + 0.183 * nu**1.5 + (0.019 + 0.107 * y + 0.19 * fade) * nu**2.4


@register("bhattacharya11", **_like_mass_function("bhattacharya11"))
def bhattacharya11(x: HaloVariables) -> Floats:
    """The peak-background split of the mass function of the same name."""
    return _peak_background(x, *bhattacharya11_shape(x.z))


@register("comparat17", **_like_mass_function("comparat17"))
def comparat17(x: HaloVariables) -> Floats:
    """The peak-background split of the mass function of the same name."""
    return _peak_background(x, *COMPARAT17_SHAPE)


@register(
    "pillepich10",
    reference="Pillepich, Porciani & Hahn 2010, MNRAS 402, 191",
    mdefs=["fof"],
    signed=["f_nl"],
    one_cosmology=True,
)
def pillepich10(x: HaloVariables, *, f_nl: float = 0.0) -> Floats:
    """A quadratic in 1/sigma, plus a term in 1/k^2 for local primordial non-Gaussianity."""
    gaussian = 0.647 - 0.540 / x.sigma + 1.614 / x.sigma**2
    if not f_nl:
        return gaussian
    if x.k is None:
        raise InputError(
            f"With f_nl = {f_nl:g} the halo bias 'pillepich10' depends on scale. "
            "Pass a wavenumber, as in bias(M, z, k=0.02 / Mpc_h)."
        )
    background = x._background
    k_h = x.k / background.h
    low, high = extremes(k_h)
    if low < 0.01 * (1 - 1e-9) or high > 0.05 * (1 + 1e-9) or not -80 <= f_nl <= 750:
        x._note(
            "The non-Gaussian term of 'pillepich10' is calibrated for 0.01 <= k <= 0.05 h/Mpc "
            "and -80 <= f_nl <= 750, and is extrapolated here."
        )
    spectrum = x._relation._field
    for warning in spectrum._k_warnings(x.k):
        x._note(warning)
    # The matter overdensity per unit of primordial potential.
    response = (x.k * background.hubble_distance) ** 2 * spectrum._transfer(x.k)
    response = response * x.growth / (1.5 * background.Om0 * _early_growth(background))
    beta = 1.029 * (1 - 4.25e-4 * f_nl) * (1 - 14.8 * k_h)
    return gaussian + beta * 2 * f_nl * 1.686 * (gaussian - 1) / response


@lru_cache(maxsize=8)
def _early_growth(background: Background) -> float:
    """D/a in the matter era, which has a limit only once radiation is left out."""
    vacuum = background.Ode0 + float(background.radiation(0.0))
    matter = replace(background, Ode0=vacuum, massless=0.0, neutrino_masses=())
    return float(matter.growth(np.float64(1e5))) * (1 + 1e5)


def spurious_mass(x: HaloVariables) -> Floats:
    """The mass below which the haloes of WDM simulations are mostly numerical fragments."""
    if x.cosmo.scenario != "mixed":
        return x.half_mode_mass
    return 0.0 if x.cosmo._has_one_scenario else np.where(x.cosmo.f_wdm == 1, x.half_mode_mass, 0.0)


@register(
    "wdm",
    reference=SCHNEIDER12,
    scenario="WDM",
    mdefs=["fof", ANY_OVERDENSITY],
)
def wdm(x: HaloVariables, *, baseline: str | None = None, extrapolate: bool = False) -> Floats:
    """The baseline on the WDM sigma; NaN below the half-mode mass unless extrapolated."""
    if np.any(x.mass < (limit := spurious_mass(x))):
        x._note(
            f"The halo bias 'wdm' is untested below the half-mode mass, {np.max(limit):.3g} "
            "Msun, where simulated haloes are spurious."
        )
    return x.baseline


@register(
    "fdm",
    reference=MARSH,
    scenario="FDM",
    mdefs=["fof", ANY_OVERDENSITY],
)
def fdm(x: HaloVariables, *, baseline: str | None = None) -> Floats:
    """The baseline on the FDM sigma with the raised collapse barrier; never calibrated."""
    m22 = x.cosmo.m22
    if np.any(x.mass < (limit := 10 * barrier_mass(m22, x._background))):
        x._note(
            f"The halo bias 'fdm' is untested below ten Jeans masses, {np.max(limit):.3g} Msun, "
            "where no simulation constrains it."
        )
    if baseline == "seljak04":
        x._note("The baseline 'seljak04' has no collapse threshold for 'fdm' to raise.")
    factor = fdm_barrier(x)
    raised = x._other(mass=x.mass, sigma=x.sigma / factor, nu=x.nu * factor)
    raised.delta_c = x.delta_c * factor
    return raised.baseline
