"""Empirical concentration-mass relations of cold dark matter.

Each is a fit to simulations, in mass or in the peak height nu = delta_c / sigma, and is registered
with its reference, mass definitions and calibrated range. Light haloes formed earlier and are more
concentrated, so most are close to a falling power law; some turn up at the highest masses. Models
that derive c from a halo's formation or from the spectrum's slope are in `_concentration_physical`.
"""

import math
from typing import Any

import numpy as np

from .._boundary import Floats, extremes
from ..exceptions import InputError
from ._registries import CONCENTRATIONS
from ._variables import HaloVariables

register = CONCENTRATIONS.register

_SAMPLES = ("all", "relaxed")
LUDLOW16 = "Ludlow et al. 2016, MNRAS 460, 1214"


def maccio08_nfw(mass_h: Floats) -> Floats:
    """c_200c at z = 0 in the WMAP5 cosmology, for a mass in Msun/h."""
    return 10**0.830 * (mass_h / 1e12) ** -0.098


@register(
    "maccio08",
    reference="Maccio, Dutton & van den Bosch 2008, MNRAS 391, 1940",
    mdefs=["200c"],
    ranges={"z": (0, 0)},
)
def maccio08(x: HaloVariables) -> Floats:
    """A power law for relaxed haloes in the WMAP5 cosmology, with no evolution."""
    return maccio08_nfw(x.mass_h)


# A, B and C of the fit over z = 0 to 2, then A and B of the fit at z = 0.
_DUFFY08 = {
    ("nfw", "200c", "all"): (5.71, -0.084, -0.47, 5.74, -0.097),
    ("nfw", "vir", "all"): (7.85, -0.081, -0.71, 7.96, -0.091),
    ("nfw", "200m", "all"): (10.14, -0.081, -1.01, 10.39, -0.089),
    ("nfw", "200c", "relaxed"): (6.71, -0.091, -0.44, 6.67, -0.092),
    ("nfw", "vir", "relaxed"): (9.23, -0.090, -0.69, 9.23, -0.089),
    ("nfw", "200m", "relaxed"): (11.93, -0.090, -0.99, 12.00, -0.087),
    ("einasto", "200c", "all"): (6.40, -0.108, -0.62, 6.48, -0.127),
    ("einasto", "vir", "all"): (8.82, -0.106, -0.87, 9.03, -0.122),
    ("einasto", "200m", "all"): (11.39, -0.107, -1.16, 11.84, -0.124),
    ("einasto", "200c", "relaxed"): (7.74, -0.123, -0.60, 7.70, -0.127),
    ("einasto", "vir", "relaxed"): (10.77, -0.124, -0.87, 10.79, -0.125),
    ("einasto", "200m", "relaxed"): (13.96, -0.119, -1.17, 14.03, -0.116),
}


def _duffy08_variant(options: dict[str, Any]) -> dict[str, Any]:
    return {} if options["evolving"] else {"ranges": {"M": (1e11, 1e15), "z": (0, 0)}}


@register(
    "duffy08",
    reference="Duffy et al. 2008, MNRAS 390, L64",
    mdefs=["200c", "vir", "200m"],
    ranges={"M": (1e11, 1e15), "z": (0, 2)},
    choices={"sample": _SAMPLES, "profile": ("nfw", "einasto")},
    variant=_duffy08_variant,
)
def duffy08(
    x: HaloVariables, *, sample: str = "all", profile: str = "nfw", evolving: bool = True
) -> Floats:
    """A power law in mass and 1 + z, in the WMAP5 cosmology."""
    row = _DUFFY08[profile, x.mdef, sample]
    A, B, C = row[:3] if evolving else (*row[3:], 0.0)
    return A * (x.mass_h / 2e12) ** B * (1 + x.z) ** C


def _klypin11_variant(options: dict[str, Any]) -> dict[str, Any]:
    return {"ranges": {"z": (0, 0)}} if options["sample"] == "subhalo" else {}


@register(
    "klypin11",
    reference="Klypin, Trujillo-Gomez & Primack 2011, ApJ 740, 102",
    mdefs=["vir"],
    ranges={"M": (3e10, 5e14), "z": (0, 5)},
    choices={"sample": ("distinct", "subhalo")},
    variant=_klypin11_variant,
)
def klypin11(x: HaloVariables, *, sample: str = "distinct") -> Floats:
    """The Bolshoi simulation: a power law today, with an upturn at high mass before."""
    m = x.mass_h / 1e12
    if sample == "subhalo":
        return 12 * m**-0.12
    z = (0, 0.5, 1, 2, 3, 5)
    c0 = np.exp(np.interp(x.z, z, np.log([9.60, 7.08, 5.45, 3.67, 2.83, 2.34])))
    upturn_mass = np.exp(np.interp(x.z, z[1:], np.log([1.5e5, 2.5e3, 68, 6.3, 0.66])))
    # The upturn mass is infinite at z = 0, so its term fades in linearly up to the next row.
    return c0 * m**-0.075 * (1 + np.minimum(2 * x.z, 1) * (m / upturn_mass) ** 0.26)


@register(
    "prada12",
    reference="Prada et al. 2012, MNRAS 423, 3018",
    mdefs=["200c"],
    ranges={"sigma": (0.3, math.inf)},
)
def prada12(x: HaloVariables) -> Floats:
    """A function of sigma with a floor and an upturn, rescaled in time."""

    def rise(t: Floats, low: float, high: float, rate: float, centre: float) -> Floats:
        now, pivot = (np.arctan(rate * (s - centre)) / math.pi + 0.5 for s in (t, 1.393))
        return (low + (high - low) * now) / (low + (high - low) * pivot)

    time = np.cbrt(x._background.Ode0 / x._background.Om0) / (1 + x.z)
    s = x.sigma * rise(time, 1.047, 1.646, 7.386, 0.526)
    shape = 2.881 * ((s / 1.257) ** 1.022 + 1) * np.exp(0.060 / (s * s))
    return shape * rise(time, 3.681, 5.033, 6.948, 0.424)


_BHATTACHARYA13 = {"200c": (5.9, 0.54, -0.35), "vir": (7.7, 0.9, -0.29), "200m": (9.0, 1.15, -0.29)}


@register(
    "bhattacharya13",
    reference="Bhattacharya et al. 2013, ApJ 766, 32",
    mdefs=list(_BHATTACHARYA13),
    ranges={"M": (2e12, 2e15), "z": (0, 2)},
)
def bhattacharya13(x: HaloVariables) -> Floats:
    """A power law in peak height and growth factor, for groups and clusters."""
    if np.any(x.mass_h > np.where(x.z > 1.5, 1e14, np.where(x.z > 0.5, 2e14, np.inf))):
        x._note(
            "The concentration model 'bhattacharya13' is calibrated only up to 2e14 Msun/h "
            "above z = 0.5, and up to 1e14 Msun/h above z = 1.5."
        )
    A, of_growth, of_height = _BHATTACHARYA13[x.mdef]
    return A * x.growth**of_growth * x.nu**of_height


_DUTTON14 = {
    "200c": (0.520, 0.905, 0.617, 1.21, -0.101, 0.026),
    "vir": (0.537, 1.025, 0.718, 1.08, -0.097, 0.024),
}


def dutton14_nfw(mass_h: Floats, z: Floats = 0.0, mdef: str = "200c") -> Floats:
    """The concentration of NFW fits, for a mass in Msun/h."""
    early, today, rate, power, slope, evolution = _DUTTON14[mdef]
    log_c = early + (today - early) * np.exp(-rate * z**power)
    return 10**log_c * (mass_h / 1e12) ** (slope + evolution * z)


def dutton14_einasto(mass_h: Floats) -> Floats:
    """c_200c of Einasto fits at z = 0, for a mass in Msun/h."""
    return 10**0.977 * (mass_h / 1e12) ** -0.130


def dutton14_peak_height(mass_h: Floats) -> Floats:
    """Their fit to the peak height at z = 0, which sets the Einasto shape with no spectrum."""
    q = np.log10(mass_h / 1e12)
    return 10 ** (-0.11 + q * (0.146 + q * (0.0138 + q * 0.00123)))


def _dutton14_variant(options: dict[str, Any]) -> dict[str, Any]:
    if options["profile"] == "nfw":
        return {}
    return {"mdefs": ("200c",), "ranges": {"M": (1e10, math.inf), "z": (0, 0)}}


@register(
    "dutton14",
    reference="Dutton & Maccio 2014, MNRAS 441, 3359",
    mdefs=list(_DUTTON14),
    ranges={"M": (1e10, math.inf), "z": (0, 5)},
    choices={"profile": ("nfw", "einasto")},
    variant=_dutton14_variant,
)
def dutton14(x: HaloVariables, *, profile: str = "nfw") -> Floats:
    """A power law for relaxed haloes in the Planck 2013 cosmology."""
    return dutton14_nfw(x.mass_h, x.z, x.mdef) if profile == "nfw" else dutton14_einasto(x.mass_h)


# Rows of z, C0, gamma, and M0 in 1e12 Msun/h.
_KLYPIN16_MASS = {
    ("planck13", "200c"): (
        (0.0, 0.35, 0.5, 1.0, 1.44, 2.15, 2.5, 2.9, 4.1, 5.4),
        (7.40, 6.25, 5.65, 4.30, 3.53, 2.70, 2.42, 2.20, 1.92, 1.65),
        (0.120, 0.117, 0.115, 0.110, 0.095, 0.085, 0.08, 0.08, 0.08, 0.08),
        (5.5e5, 1e5, 2e4, 900, 300, 42, 17, 8.5, 2.0, 0.3),
    ),
    ("planck13", "vir"): (
        (0.0, 0.35, 0.5, 1.0, 1.44, 2.15, 2.5, 2.9, 4.1, 5.4),
        (9.75, 7.25, 6.50, 4.75, 3.80, 3.00, 2.65, 2.42, 2.10, 1.86),
        (0.110, 0.107, 0.105, 0.100, 0.095, 0.085, 0.08, 0.08, 0.08, 0.08),
        (5e5, 2.2e4, 1e4, 1000, 210, 43, 18, 9, 1.9, 0.42),
    ),
    ("bolshoi", "200c"): (
        (0.0, 0.5, 1.0, 1.44, 2.15, 2.5, 2.9, 4.1),
        (6.60, 5.25, 3.85, 3.0, 2.1, 1.8, 1.6, 1.4),
        (0.110, 0.105, 0.103, 0.097, 0.095, 0.095, 0.095, 0.095),
        (2e6, 6e4, 800, 110, 13, 6, 3, 1),
    ),
    ("bolshoi", "vir"): (
        (0.0, 0.5, 1.0, 1.44, 2.15, 2.5, 2.9, 4.1),
        (9.0, 6.0, 4.3, 3.3, 2.3, 2.1, 1.85, 1.7),
        (0.1, 0.1, 0.1, 0.1, 0.095, 0.095, 0.095, 0.095),
        (2e6, 7e3, 550, 90, 11, 6, 2.5, 1),
    ),
}
# Rows of z, a0 and b0.
_KLYPIN16_HEIGHT = {
    "200c": (
        (0.0, 0.38, 0.5, 1.0, 1.44, 2.5, 2.89, 5.41),
        (0.40, 0.65, 0.82, 1.08, 1.23, 1.60, 1.68, 1.70),
        (0.278, 0.375, 0.411, 0.436, 0.426, 0.375, 0.360, 0.351),
    ),
    "vir": (
        (0.0, 0.38, 0.5, 1.0, 1.44, 2.5, 5.5),
        (0.75, 0.90, 0.97, 1.12, 1.28, 1.52, 1.62),
        (0.567, 0.541, 0.529, 0.496, 0.474, 0.421, 0.393),
    ),
}


def _klypin16_variant(options: dict[str, Any]) -> dict[str, Any]:
    if options["simulation"] == "planck13":
        return {}
    if options["variable"] == "nu":
        raise InputError(
            "klypin16 has no fit in peak height for simulation='bolshoi'. Use variable='mass'."
        )
    return {"ranges": {"M": (1e10, math.inf), "z": (0, 4.1)}}


@register(
    "klypin16",
    aliases=["klypin16_m", "klypin16_nu"],
    reference="Klypin et al. 2016, MNRAS 457, 4340",
    mdefs=["200c", "vir"],
    ranges={"M": (1e10, math.inf), "z": (0, 5.4)},
    choices={"variable": ("mass", "nu"), "simulation": ("planck13", "bolshoi")},
    alias_options={"klypin16_m": {"variable": "mass"}, "klypin16_nu": {"variable": "nu"}},
    variant=_klypin16_variant,
)
def klypin16(x: HaloVariables, *, variable: str = "mass", simulation: str = "planck13") -> Floats:
    """The MultiDark simulations, by mass or by peak height, with an upturn."""
    if variable == "nu":
        a0, b0 = _at_redshift(x.z, _KLYPIN16_HEIGHT[x.mdef])
        s = x.sigma / a0
        return b0 * (1 + 7.37 * s**0.75) * (1 + 0.14 / (s * s))
    c0, gamma, upturn_mass = _at_redshift(x.z, _KLYPIN16_MASS[simulation, x.mdef])
    m = x.mass_h / 1e12
    return c0 * m**-gamma * (1 + (m / upturn_mass) ** 0.4)


def _at_redshift(z: Floats, table: Any) -> list[Floats]:
    return [np.interp(z, table[0], row) for row in table[1:]]


@register("ludlow16_fit", reference=LUDLOW16, mdefs=["200c"], ranges={"z": (0, 7)})
def ludlow16_fit(x: HaloVariables) -> Floats:
    """A broken power law in peak height that follows ludlow16 in the Planck cosmology."""
    y = 1 + x.z
    pivot = (4.135 + y * (-0.564 + y * (-0.210 + y * (0.0557 - 0.00348 * y)))) / x.growth
    if extremes(pivot)[0] <= 0:
        raise InputError(
            f"The concentration model 'ludlow16_fit' has no value above z = 7.8, but got "
            f"z = {extremes(x.z)[1]:g}. Use 'ludlow16', which it approximates."
        )
    beta, inner, outer = 0.307 * y**0.540, 0.628 * y**-0.047, 0.317 * y**-0.893
    t = 1.686 / (x.sigma * pivot)
    return 3.395 * y**-0.215 * t**-inner * (1 + t ** (1 / beta)) ** (beta * (inner - outer))


# m, A, b and c0.
_CHILD18 = {
    "all": (-0.10, 3.44, 430.49, 3.19),
    "relaxed": (-0.09, 2.88, 1644.53, 3.54),
    "stacked_nfw": (-0.07, 4.61, 638.65, 3.59),
    "stacked_einasto": (-0.01, 63.2, 431.48, 3.36),
}


@register(
    "child18",
    reference="Child et al. 2018, ApJ 859, 55",
    mdefs=["200c"],
    ranges={"M": (2.1e11, math.inf), "z": (0, 4)},
    choices={"sample": tuple(_CHILD18)},
)
def child18(x: HaloVariables, *, sample: str = "all") -> Floats:
    """A power law in mass over the non-linear mass, which levels off at high mass."""
    m, A, b, c0 = _CHILD18[sample]
    return c0 + A * ((1 + b * x._nonlinear_mass / x.mass) ** -m - 1)
