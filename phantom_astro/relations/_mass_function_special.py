"""Multiplicity functions that need an integral: Seppi, Fernandez-Garcia and Fiorilli et al.

- Seppi et al. fit the joint distribution of mass, offset of the centre and spin. The mass function
  is its integral over the last two: a closed form in the spin, and a quadrature in the offset.
- Fernandez-Garcia et al. give the collapsed fraction above a mass, with an integral over radius in
  it. The multiplicity is its finite difference.
- Fiorilli et al.'s fit depends on Omega_m / (growth rate)^2, averaged over the recent growth.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import erfc, gamma, gammainc

from .._boundary import FloatArray, Floats
from .._numerics.quadrature import gauss_legendre
from ._mass_function_so import overdensity_within
from ._registries import ANY_OVERDENSITY, MASS_FUNCTIONS
from ._variables import HaloVariables, effective_index

register = MASS_FUNCTIONS.register

_SEPPI: dict[str, Any] = {
    "reference": "Seppi et al. 2021, arXiv:2008.03179",
    "mdefs": ["vir"],
    "ranges": {"M": (4e13, math.inf), "z": (0, 1.5)},
}
# The offset and the spin are integrated over this span of their log10.
_SEPPI_LOW, _SEPPI_HIGH = -3.5, -0.3


@register("seppi20", **_SEPPI)
def seppi20(x: HaloVariables, *, xoff: float | None = None, spin: float | None = None) -> Floats:
    """The joint distribution of mass, offset and spin: per decade in those given, else summed."""
    y = _column(1 + x.z)
    sigma, nu = _column(x.sigma), _column(x.nu)
    a, q, mu = 0.886 * y**-0.1611, 2.285 * y**0.0409, -3.326 * y**-0.1286
    alpha, beta, e = 5.623 * y**0.1081, -0.391 * y**-0.3114, -1.105 * y**0.6123
    g, d = 3.024 * y**0.0902, 1.209 * y**-0.0768
    if xoff is None:
        nodes, weights = gauss_legendre(24)
        span = _SEPPI_HIGH - _SEPPI_LOW
        log_offset, weights = _SEPPI_LOW + span * nodes, span * weights
    else:
        log_offset, weights = np.log10([xoff]), np.ones(1)
    t = 10 ** (log_offset - 1.83 * mu)
    rate = (t / sigma**e) ** beta
    if spin is None:
        low, high = (rate * 10 ** (d * (end - mu)) for end in (_SEPPI_LOW, _SEPPI_HIGH))
        share = gammainc(g / d, high) - gammainc(g / d, low)
        of_spin = share * gamma(g / d) * rate ** (-g / d) / (d * math.log(10))
    else:
        s = spin / 10**mu
        of_spin = s**g * np.exp(-rate * s**d)
    v = a * nu * nu
    of_mass = 10 ** (-22.004 * y**-0.0441) * math.sqrt(2 / math.pi) * v ** (q / 2) * np.exp(-v / 2)
    return (of_mass * t**alpha * np.exp(-(t ** (0.05 * alpha))) * of_spin * weights).sum(-1)


@register("seppi20m", **_SEPPI)
def seppi20m(x: HaloVariables) -> Floats:
    """The distribution of seppi20 summed over offset and spin."""
    return seppi20(x)


@register(
    "fernandezgarcia26",
    reference="Fernandez-Garcia et al. 2026, arXiv:2512.05847",
    mdefs=["200m", "vir"],
    ranges={"M": (1e6, 1e16), "z": (0, 20)},
)
def fernandezgarcia26(x: HaloVariables) -> Floats:
    """Generalised Press-Schechter theory with triaxial collapse."""
    if x.mdef == "vir":
        x._note(
            "The mass function 'fernandezgarcia26' was tuned for 200m, and gives the same counts "
            "for 'vir', where it is less accurate."
        )
    # The model is defined with this forward difference, of 1% in mass.
    # sigma is scaled, not looked up, since a model that builds on this one may have changed it.
    heavier = 1.01 * x.mass
    further = x._other(
        mass=heavier, sigma=x.sigma * x._sigma_today(heavier) / x._sigma_today(x.mass)
    )
    return (_collapsed_fraction(x) - _collapsed_fraction(further)) / (-0.01 * 1.005 * x.slope)


def _collapsed_fraction(x: HaloVariables) -> Floats:
    b, c = (10 ** np.polyval(fit, np.log10(x.mass_h)) for fit in _collapse_fits())
    s = x.sigma / 1.676
    scatter = np.polyval([-0.00221, 0.03835, 0.17810, -0.01507], s)
    threshold = np.polyval([0.0025, -0.04, 0.845, 1], s) ** 0.652
    threshold = threshold * 1.089 * 1.365 * (1 + 0.17 * b - 0.087 * b * b)
    height = threshold / (math.sqrt(2) * np.hypot(x.sigma, scatter))
    r, weights = gauss_legendre(24)
    profile = erfc(_column(height) * np.sqrt(np.tanh(_column(c) * r * r / 2)))
    return erfc(0.98 * height) / (profile * (3 * r * r * weights)).sum(-1)


@lru_cache(maxsize=1)
def _collapse_fits() -> list[FloatArray]:
    """Quartics in log10(M h/Msun) through the authors' tables of log10 b and log10 c."""
    b = (
        [1e6, 1e7, 1e8, 1e9, 1e10, 6.5e10, 1e14, 1e15, 1e16],
        [0.094, 0.1045, 0.1179, 0.1308, 0.1552, 0.1764, 0.328, 0.415, 0.5259],
    )
    c = (
        [*np.logspace(6, 10, 5), *(3 * np.logspace(6, 15, 10))],
        [
            *(0.1161, 0.1298, 0.1466, 0.168, 0.1942),
            *(0.1223, 0.1355, 0.156, 0.1794, 0.209, 0.249, 0.301, 0.373, 0.474, 0.613),
        ],
    )
    return [np.polyfit(np.log10(mass), np.log10(value), 4) for mass, value in (b, c)]


# By Delta_m: A0; the slopes of A and a with n_eff; of B with the history and with n_eff; of b
# with n_eff; C; and log10 of the memory in e-folds of growth.
_FIORILLI_BOUND = {
    150: (0.420179, 0.039496, 0.231785, 1.209711, 0.147693, -0.587214, 0.430895, -0.365159),
    200: (0.473317, 0.082095, 0.233696, 1.031511, 0.102342, -0.633970, 0.445163, -0.535402),
    350: (0.616211, 0.164419, 0.218697, 0.771759, 0.035216, -0.764383, 0.486745, -0.736517),
    500: (0.680618, 0.200122, 0.220196, 0.683583, 0.008838, -0.803405, 0.516894, -0.924594),
    650: (0.713565, 0.221220, 0.227979, 0.643937, -0.003431, -0.818353, 0.542734, -1.075271),
    800: (0.790642, 0.247776, 0.219600, 0.574126, -0.026488, -0.862872, 0.561443, -1.126259),
    1000: (0.862865, 0.272441, 0.211811, 0.509796, -0.049462, -0.830703, 0.575597, -1.403230),
    1200: (0.846278, 0.273011, 0.215391, 0.509352, -0.046756, -0.843784, 0.598936, -1.651781),
    1400: (0.874217, 0.285563, 0.215301, 0.461444, -0.064397, -0.793947, 0.597651, -math.inf),
    1600: (0.891903, 0.294428, 0.228580, 0.470713, -0.060580, -0.827234, 0.626810, -math.inf),
}
_FIORILLI_ALL = {
    150: (0.291983, -0.171740, 0.248372, 1.584610, 0.257991, -0.553263, 0.419771, -0.525986),
    200: (0.459573, 0.035855, 0.209536, 0.941505, 0.096512, -0.656695, 0.438201, -0.617159),
    350: (0.621057, 0.150184, 0.207518, 0.694003, 0.028851, -0.786629, 0.481135, -0.767735),
    500: (0.671995, 0.176709, 0.202501, 0.620983, 0.007357, -0.866987, 0.520012, -0.946721),
    650: (0.697230, 0.194264, 0.210795, 0.584181, -0.004172, -0.901091, 0.547308, -1.086588),
    800: (0.756648, 0.221880, 0.209033, 0.524667, -0.025211, -0.912350, 0.562545, -1.224045),
    1000: (0.822927, 0.246109, 0.190174, 0.460597, -0.046681, -0.892733, 0.575688, -1.581102),
    1200: (0.883889, 0.267323, 0.188017, 0.426203, -0.058920, -0.884872, 0.591308, -1.897040),
    1600: (0.999822, 0.299537, 0.188315, 0.374504, -0.080528, -0.925390, 0.630604, -math.inf),
}


@register(
    "fiorilli26",
    reference="Fiorilli et al. 2026, arXiv:2511.16730",
    mdefs=[ANY_OVERDENSITY],
    one_cosmology=True,
)
def fiorilli26(x: HaloVariables, *, include_unbound: bool = False) -> Floats:
    """Evolution mapping: depends on the growth history and on the slope of the spectrum."""
    delta = overdensity_within(x, "fiorilli26", 150, 1600)
    values = np.stack(_fiorilli_between(delta, include_unbound), axis=-1)
    for node, row in (_FIORILLI_ALL if include_unbound else _FIORILLI_BOUND).items():
        values = np.where(_column(_is_near(delta, node)), row, values)
    A0, A_n, a_n, B_x, B_n, b_n, C, log_memory = np.moveaxis(values, -1, 0)
    B0 = np.where(include_unbound & ~_is_near(delta, 150), -0.55, -0.6)

    # Omega_m / f^2, averaged over the recent past with a half-Gaussian weight in ln D.
    background = x._background
    t, weights = gauss_legendre(16)
    then = background.redshift_of_growth(
        _column(x.growth) * np.exp(-5 * t * _column(10**log_memory))
    )
    weights = weights * np.exp(-0.5 * (5 * t) ** 2)
    history = background.omega_m(then) / background.growth_rate(then) ** 2
    history = (history * weights).sum(-1) / weights.sum()

    n, nu = effective_index(x._sigma_and_slope_today(x._nonlinear_mass)[1]), x.nu
    shape = (1 + A_n * n) * nu ** (a_n * n) + (B0 + B_x * history + B_n * n) * nu ** (b_n * n)
    return A0 * nu * shape * np.exp(-C * nu * nu)


def _fiorilli_between(delta: Floats, include_unbound: bool) -> list[Floats]:
    """The authors' fits to their own table, for the overdensities that it lacks."""
    d = np.log10(delta)
    if include_unbound:
        B_x = (3.75566407 - 0.67728012 * d) * d - 4.94960408 + 0.25495863 / (d - 2)
        A0, A_n = 0.44974526 * B_x**-0.81108109, 0.45321855 - 0.43998955 * B_x
        a_n, B_n = 0.30843905 - 0.03773026 * d, 0.31280277 * B_x - 0.1894617
        b_n, C = -0.9344137 * (d - 2.12605188) ** 0.17719982, 0.03821661 * d * d + 0.2379606
        log_memory = -1.39884619 * (delta / 1000) ** 0.5369116
    else:
        B_x = 8.11141425 * d**-2.48399173
        A0, A_n = 0.49928071 * d - 0.66872544, 0.29173886 * (d - 2.1300181) ** 0.67490284
        a_n, B_n = 0.27439948 - 0.01925892 * d, 0.28805721 * B_x - 0.19086668
        b_n = -0.86082424 * (d - 2.04425832) ** 0.19605053
        C = (0.06849132 * d - 0.169926) * d + 0.47536706
        log_memory = -1.40294073 * (delta / 1000) ** 0.65348985
    return [A0, A_n, a_n, B_x, B_n, b_n, C, np.where(delta < 1400, log_memory, -np.inf)]


def _is_near(delta: Floats, node: float) -> Any:
    """Whether a threshold is this row of the table, even if written as critical and rounded."""
    return np.abs(np.subtract(delta, node)) < 1e-3 * node


def _column(values: Floats) -> Floats:
    """A last axis for quadrature nodes."""
    return np.asarray(values)[..., None]
