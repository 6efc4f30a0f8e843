"""Multiplicity functions of spherical-overdensity and splashback haloes in cold dark matter.

Each gives the f of `_mass_function`, mostly by one of the forms in `_multiplicity`. The
coefficients depend on the redshift and on the mass definition. Some models tabulate or fit them
against the overdensity, and so serve any definition in a range; the others hold only for those that
they name.
"""

import math
from typing import Any

import numpy as np

from .._boundary import Floats, extremes
from ..exceptions import MassDefinitionError
from ._multiplicity import COMPARAT17_SHAPE, sheth_tormen, tinker_form, tinker_of_logarithm
from ._registries import ANY_OVERDENSITY, ANY_SPLASHBACK, MASS_FUNCTIONS
from ._variables import HaloVariables

register = MASS_FUNCTIONS.register

#: What Tinker et al.'s simulations cover, for the mass function and for the bias.
TINKER_RANGES = {"M": (10**10.5, 10**15.5), "z": (0, 2.5), "delta_m": (200, 3200)}

# Delta_m, A, a, b and c.
_TINKER08 = np.array(
    [
        [200, 0.186, 1.47, 2.57, 1.19],
        [300, 0.200, 1.52, 2.25, 1.27],
        [400, 0.212, 1.56, 2.05, 1.34],
        [600, 0.218, 1.61, 1.87, 1.45],
        [800, 0.248, 1.87, 1.59, 1.58],
        [1200, 0.255, 2.13, 1.51, 1.80],
        [1600, 0.260, 2.30, 1.46, 1.97],
        [2400, 0.260, 2.53, 1.44, 2.24],
        [3200, 0.260, 2.66, 1.41, 2.44],
    ]
)
_TINKER08_ROWS = {row[0]: row[1:] for row in _TINKER08.tolist()}
# Continue the first interval to 170, so that "vir", which tends to 178, works at every redshift.
_TINKER08_COLUMNS = np.vstack([1.3 * _TINKER08[0] - 0.3 * _TINKER08[1], _TINKER08]).T.copy()


def overdensity_within(x: HaloVariables, key: str, lowest: float, highest: float) -> Floats:
    """The overdensity relative to the mean, or an error if it is beyond the model's table."""
    low, high = extremes(x.delta_m)
    if low < lowest * (1 - 1e-9) or high > highest * (1 + 1e-9):
        delta, z = np.broadcast_arrays(x.delta_m, x.z)
        worst = np.argmax(np.maximum(lowest / delta, delta / highest))
        raise MassDefinitionError(
            f"At z = {z.flat[worst]:.3g}, mdef={x.mdef!r} is {delta.flat[worst]:.0f} times the "
            f"mean density, but the mass function {key!r} holds only from {lowest:g} to "
            f"{highest:g}. Use a definition in that range, or the model 'despali16'."
        )
    return x.delta_m


@register(
    "tinker08",
    reference="Tinker et al. 2008, ApJ 688, 709",
    mdefs=[ANY_OVERDENSITY],
    ranges=TINKER_RANGES,
)
def tinker08(x: HaloVariables) -> Floats:
    """The usual choice for clusters; its table is interpolated linearly in the overdensity."""
    delta = x.delta_m
    row = None if isinstance(delta, np.ndarray) else _TINKER08_ROWS.get(delta)
    if row is None:
        overdensity_within(x, "tinker08", 170, 3200)
        row = [np.interp(delta, _TINKER08_COLUMNS[0], column) for column in _TINKER08_COLUMNS[1:]]
    A, a, b, c = row
    y, (ln_sigma, growth) = 1 + x.z, x._ln_sigma_and_factor()
    log10: Any = np.log10 if isinstance(delta, np.ndarray) else math.log10
    alpha = 10 ** -((0.75 / log10(delta / 75)) ** 1.2)
    b, c = b * y**-alpha / growth, c / (growth * growth)
    return tinker_of_logarithm(ln_sigma, A * y**-0.14, a * y**-0.06, b, c)


@register(
    "watson13",
    reference="Watson et al. 2013, MNRAS 433, 1230",
    mdefs=["fof", ANY_OVERDENSITY],
    ranges={"sigma": (math.exp(-1.31), math.exp(0.55)), "z": (0, 30)},
)
def watson13(x: HaloVariables) -> Floats:
    """For all redshifts; the overdensity fit has separate parameters at z = 0 and above 6."""
    if x.mdef == "fof":
        return tinker_form(x.sigma, 0.282, 2.163, 1.406, 1.210)
    y, omega = 1 + x.z, x.omega_m
    evolving = (
        omega * (1.097 * y**-3.216 + 0.074),
        omega * (5.907 * y**-3.058 + 2.349),
        omega * (3.136 * y**-3.599 + 2.344),
        1.318,
    )
    today, early = (0.194, 1.805, 2.267, 1.287), (0.563, 3.810, 0.874, 1.453)
    A, a, b, c = (
        np.where(x.z == 0, now, np.where(x.z > 6, then, between))
        for now, then, between in zip(today, early, evolving, strict=True)
    )
    low, high = extremes(x.delta_m)
    if low < 100 or high > 1600 or extremes(x.sigma)[0] < math.exp(-1.05):
        x._note(
            "The overdensity fit of 'watson13' is calibrated for 100 <= delta_m <= 1600 and "
            "sigma >= 0.35, and is extrapolated here."
        )
    # Om(z) multiplies even the exponents, but was only ever that of the simulations.
    simulated = 0.27 / (0.27 + 0.73 / y**3)
    if np.any((x.z > 0) & (x.z <= 6) & (np.abs(omega / simulated - 1) > 0.02)):
        x._note(
            "For 0 < z <= 6 the overdensity fit of 'watson13' holds only for flat LCDM with "
            "Om0 = 0.27: with Om0 = 0.31 it jumps by 35% or more above z = 0. Use "
            "'tinker08' or 'despali16'."
        )
    ratio = x.delta_m / 178
    # The overdensity's exponential joins the cut-off, so that the two cannot give 0 times inf.
    c = c + 0.072 * (ratio - 1) * x.sigma**-0.13
    amplitude = np.exp(0.023 * (ratio - 1)) * ratio ** (-0.456 * omega - 0.139)
    return tinker_form(x.sigma, A * amplitude, a, b, c)


@register(
    "despali16",
    reference="Despali et al. 2016, MNRAS 456, 2486",
    mdefs=["vir", ANY_OVERDENSITY],
    ranges={"z": (0, 5)},
    delta_c="evolving",
)
def despali16(x: HaloVariables, *, ellipsoidal: bool = False) -> Floats:
    """Sheth-Tormen, universal at the virial overdensity and rescaled to any other."""
    d = np.log10(x.delta_m * x.omega_m / x._background.delta_vir(x.z))
    if extremes(x.delta_m)[0] < 170 or extremes(x.delta_m * x.omega_m)[1] > 2000.001:
        x._note(
            "The mass function 'despali16' is calibrated from 200m and vir to 2000c, and is "
            f"extrapolated to mdef={x.mdef!r}."
        )
    if ellipsoidal:
        rows = (0.3953, -0.1768, 0.0), (0.7057, 0.2125, 0.3268), (0.2206, 0.1937, -0.0457)
    else:
        rows = (0.3292, -0.1362, 0.0), (0.7665, 0.2263, 0.4332), (0.2488, 0.2554, -0.1151)
    return sheth_tormen(x.nu, *_quadratics(d, rows))


# A, a, b and c at z = 0, then their powers of 1 + z; with and without baryons.
_BOCQUET16 = {
    ("200m", True): ((0.228, 2.15, 1.69, 1.30), (0.285, -0.058, -0.366, -0.045)),
    ("200c", True): ((0.202, 2.21, 2.00, 1.57), (1.147, 0.375, -1.074, -0.196)),
    ("500c", True): ((0.180, 2.29, 2.44, 1.97), (1.088, 0.150, -1.008, -0.322)),
    ("200m", False): ((0.175, 1.53, 2.55, 1.19), (-0.012, -0.040, -0.194, -0.021)),
    ("200c", False): ((0.222, 1.71, 2.24, 1.46), (0.269, 0.321, -0.621, -0.153)),
    ("500c", False): ((0.241, 2.18, 2.35, 2.02), (0.370, 0.251, -0.698, -0.310)),
}


@register(
    "bocquet16",
    reference="Bocquet et al. 2016, MNRAS 456, 2361",
    mdefs=["200m", "200c", "500c"],
    ranges={"M": (4e11, math.inf), "z": (0, 2)},
)
def bocquet16(x: HaloVariables, *, hydro: bool = True) -> Floats:
    """The Magneticum simulations, with baryons or without."""
    z, om = x.z, x._background.Om0
    today, powers = _BOCQUET16[x.mdef, hydro]
    f = tinker_form(x.sigma, *(p * (1 + z) ** n for p, n in zip(today, powers, strict=True)))
    if x.mdef == "200m":
        return f
    # The other two fits carry the mean ratio of their mass to M200m.
    if outside := [end for end in extremes(om) if not 0.15 <= end <= 0.5]:
        x._note(
            f"The mass function 'bocquet16' is calibrated in {x.mdef} for 0.15 <= Om0 <= 0.5, and "
            f"is extrapolated to Om0 = {outside[0]:g}."
        )
    if x.mdef == "200c":
        bump = np.exp(-(((0.721 + 0.035 / om - z) / (0.628 + 0.164 / om)) ** 2))
        offset = 0.0354 + om**0.09 + (0.0456 + 0.0268 / om) * bump
        tilt = -0.0167 + 0.0218 * om + (0.00652 - 0.00686 * om) * z
    else:
        pivot = -0.365 + 0.254 / om
        offset = (0.880 + 0.329 * om) * ((1 + 0.0431 / om) * z + pivot) / (z + pivot)
        tilt = -0.017 + 0.00374 * om
    return f * (offset + tilt * np.log(x.mass))


@register(
    "rodriguezpuebla16",
    reference="Rodriguez-Puebla et al. 2016, MNRAS 462, 893",
    mdefs=["vir"],
    ranges={"z": (0, 9)},
)
def rodriguezpuebla16(x: HaloVariables) -> Floats:
    """Distinct haloes of the Bolshoi-Planck and MultiDark-Planck simulations."""
    rows = (0.144, -0.011, 0.003), (1.351, 0.068, 0.006), (3.113, -0.077, -0.013), (1.187, 0.009, 0)
    return tinker_form(x.sigma, *_quadratics(x.z, rows))


@register(
    "comparat17",
    reference="Comparat et al. 2017, MNRAS 469, 4157",
    mdefs=["vir"],
    ranges={"z": (0, 0)},
)
def comparat17(x: HaloVariables) -> Floats:
    """The MultiDark simulations, with the authors' revised parameters."""
    return sheth_tormen(x.nu, 0.324, *COMPARAT17_SHAPE)


@register(
    "diemer20",
    reference="Diemer 2020, arXiv:2007.10346",
    mdefs=[ANY_SPLASHBACK],
)
def diemer20(x: HaloVariables) -> Floats:
    """Splashback masses, from the mean or a percentile of the particles' apocentres."""
    percentile = x._definition.delta
    if not percentile:
        return tinker_form(1 / x.nu, 0.124399, 1.191457, 1 / 0.337871, 0.431710)
    if not 50 <= percentile <= 90:
        raise MassDefinitionError(
            f"The mass function 'diemer20' cannot be used with mdef={x.mdef!r}. "
            "Use a percentile from 'sp-apr-p50' to 'sp-apr-p90', or 'sp-apr-mn'."
        )
    p = (percentile / 100) ** 1.756618
    a, c = 1.088267 + 0.167465 * p, 0.445337 - 0.068969 * p
    return tinker_form(1 / x.nu, 0.091878, a, 1 / 0.242074, c)


@register(
    "yung24", reference="Yung et al. 2024, MNRAS 530, 4868", mdefs=["vir"], ranges={"z": (6, 19)}
)
def yung24(x: HaloVariables) -> Floats:
    """The GUREFT simulations, for the first galaxies."""
    rows = (
        (0.11416632, -0.01486746, 0.00137191),
        (1.05274399, 0.02803087, -0.00306126),
        (8.62813020, 0.00384969, -0.02349983),
        (1.13138924, 0.01713172, -0.00113630),
    )
    return tinker_form(x.sigma, *_quadratics(x.z, rows))


_YUNG25 = {
    "default": (
        (0.29716563, -2.76808434e-3, -1.27528336e-4),
        (1.65590338, -5.50399410e-2, -1.63819807e-6),
        (1.69700438, -8.62801200e-2, 1.08082400e-2),
        (1.16098576, 4.83463488e-3, -3.76272478e-4),
    ),
    "paper": (
        (0.21307778, -0.01042236, 0.00013897),
        (0.94192066, 0.04453040, -0.00202483),
        (3.27712602, -0.01313422, 0.01027465),
        (1.15214631, 0.012866285, -0.00065572),
    ),
}


@register(
    "yung25",
    reference="Yung et al. 2025, MNRAS 543, 3802",
    mdefs=["vir"],
    ranges={"z": (6, 30)},
    choices={"variant": tuple(_YUNG25)},
)
def yung25(x: HaloVariables, *, variant: str = "default") -> Floats:
    """The GUREFT fit carried to z = 30; the variant "paper" is PHANTOM's second parameter set."""
    return tinker_form(x.sigma, *_quadratics(x.z, _YUNG25[variant]))


def _quadratics(t: Floats, rows: Any) -> list[Floats]:
    """Each row's p0 + p1 t + p2 t^2."""
    return [p0 + t * (p1 + t * p2) for p0, p1, p2 in rows]
