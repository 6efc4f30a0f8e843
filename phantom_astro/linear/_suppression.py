"""Cut-offs T_s(k) = sqrt(P / P_CDM) for warm, fuzzy and mixed dark matter; k is in 1/Mpc.

Thermal relics stream out of small overdensities. Their fits all have the form of Bode, Ostriker &
Turok 2001, T_s = [1 + (alpha k)^(2 nu)]^(-5/nu), and differ in nu and in the length alpha. Fuzzy
dark matter resists collapse below its Jeans length, and oscillates there (Hu et al. 2000). The
*half mode* is the k at which T_s = 1/2.
"""

from collections.abc import Callable

import astropy.units as u
import numpy as np

from .._boundary import Floats, extremes, to_number, to_scalar, to_value
from .._registry import distinct
from ..cosmology._api import Cosmology
from ..exceptions import InputError
from ._transfer import MODELS, Formula

#: The suppression that each scenario gets unless another is named.
DEFAULTS = {"WDM": "viel05", "FDM": "schive25", "mixed": "cold_warm"}

_VOGEL = "Vogel & Abazajian 2023, PRD 108, 043520"
_VOGEL_NU = 1.049
_VIEL_NU = 1.12


def _cut_off(x: Floats, beta: float, gamma: Floats) -> Floats:
    """(1 + x**beta)**gamma, without overflow."""
    exponent = beta * np.log(x)
    return np.exp(gamma * (np.maximum(exponent, 0.0) + np.log1p(np.exp(-np.abs(exponent)))))


def _thermal(x: Floats, nu: float) -> Floats:
    return _cut_off(x, 2 * nu, -5 / nu)


def _thermal_half(nu: float) -> float:
    """The x at which `_thermal` is 1/2."""
    return (2 ** (nu / 5) - 1) ** (0.5 / nu)


def _relic(cosmo: Cosmology) -> tuple[Floats, Floats, Floats]:
    """The particle's mass in keV, Omega of all the dark matter, and h."""
    bg = cosmo._background
    mass, omega = cosmo._m_wdm_kev, bg.Om0 - cosmo.Ob0
    if mass is None or extremes(omega)[0] <= 0:
        raise InputError("Warm dark matter needs a cosmology with m_wdm set and Ob0 below Om0.")
    return mass, omega, bg.h


def _positive(value: object, name: str) -> float:
    return to_scalar(to_number(value, name), name)


def _vogel_length(mass: Floats, omega: Floats, h: Floats) -> Floats:
    """The cut-off length of a spin-1/2 relic in Mpc."""
    return 0.0437 * mass**-1.188 * (omega * h * h / 0.12) ** 0.2463 * (h / 0.6736) ** 2.012 / h


def _viel_length(cosmo: Cosmology) -> Floats:
    mass, omega, h = _relic(cosmo)
    return 0.049 * mass**-1.11 * (omega / 0.25) ** 0.11 * (h / 0.7) ** 1.22 / h


def _viel_half_mode(cosmo: Cosmology) -> Floats:
    return _thermal_half(_VIEL_NU) / _viel_length(cosmo)


@MODELS.register(
    "viel05",
    scenario="WDM",
    reference="Viel et al. 2005, PRD 71, 063534",
    smooth=True,
    half_mode=_viel_half_mode,
)
def viel05(k: Floats, cosmo: Cosmology) -> Floats:
    """Thermal relic; the default for warm dark matter."""
    return _thermal(k * _viel_length(cosmo), _VIEL_NU)


@MODELS.register(
    "bode01", scenario="WDM", reference="Bode, Ostriker & Turok 2001, ApJ 556, 93", smooth=True
)
def bode01(k: Floats, cosmo: Cosmology, *, g_x: float = 1.5, mu: float = 1.2) -> Floats:
    """Thermal relic with g_x effective degrees of freedom and steepness mu."""
    mass, omega, h = _relic(cosmo)
    length = 0.048 * mass**-1.15 * (omega / 0.4) ** 0.15 * (h / 0.65) ** 1.3 / h
    return _thermal(k * (length * (1.5 / _positive(g_x, "g_x")) ** 0.29), _positive(mu, "mu"))


def _vogel_half_mode(cosmo: Cosmology) -> Floats:
    return _thermal_half(_VOGEL_NU) / _vogel_length(*_relic(cosmo))


@MODELS.register(
    "vogel23", scenario="WDM", reference=_VOGEL, smooth=True, half_mode=_vogel_half_mode
)
def vogel23(k: Floats, cosmo: Cosmology) -> Floats:
    """Spin-1/2 thermal relic, refitted for masses of several keV and above."""
    return _thermal(k * _vogel_length(*_relic(cosmo)), _VOGEL_NU)


def _mixed_length(cosmo: Cosmology) -> Floats:
    """The cut-off length of the warm part, whose temperature falls with its abundance."""
    mass, omega, h = _relic(cosmo)
    return _vogel_length(mass * cosmo.f_wdm**-0.25, omega, h)


def _cold_warm_limit(cosmo: Cosmology) -> Floats:
    return 5 / _mixed_length(cosmo)


@MODELS.register(
    "cold_warm",
    scenario="mixed",
    reference=f"{_VOGEL}; Boyarsky et al. 2009, arXiv:0812.0010",
    ranges={"m_wdm": (0.5, 3.0)},
    smooth=True,
    k_limit=_cold_warm_limit,
)
def cold_warm(k: Floats, cosmo: Cosmology) -> Floats:
    """Unpublished fit to CLASS for cold dark matter plus a fraction f_wdm of thermal relics.

    The warm part is cut off as in vogel23. Below its free-streaming length the cold part grows
    only as a**p, which tilts its transfer function by k**(2p - 2). The constants 0.08 and 0.82
    were fitted at 1 keV and appear in no paper. m_wdm is in keV.
    """
    f, omega = cosmo.f_wdm, _relic(cosmo)[1]
    x = k * _mixed_length(cosmo)
    p = (np.sqrt(25 - 24 * f * omega / cosmo._background.Om0) - 1) / 4
    return f * _thermal(f**0.08 * x, _VOGEL_NU) + (1 - f) * _cut_off(0.82 * x, 2, p - 1)


@MODELS.register(
    "schive25",
    aliases=("hu00",),
    scenario="FDM",
    reference="Hu, Barkana & Gruzinov 2000, PRL 85, 1158",
    smooth=True,
)
def schive25(k: Floats, cosmo: Cosmology) -> Floats:
    """Fuzzy dark matter, cos(x^3) / (1 + x^8); it oscillates through zero."""
    if cosmo.m22 is None:
        raise InputError("Fuzzy dark matter needs a cosmology with m22 set.")
    x = k * (1.61 / 9 * cosmo.m22 ** (-4 / 9))
    x3 = x * x * x
    return np.cos(x3) / (1 + x3 * x3 * x * x)


@MODELS.register("murgia17", scenario="any", reference="Murgia et al. 2017, arXiv:1704.07838")
def murgia17(
    k: Floats,
    cosmo: Cosmology,
    *,
    alpha: u.Quantity | None = None,
    beta: float = 2.24,
    gamma: float = -5 / 1.12,
) -> Floats:
    """General cut-off [1 + (alpha k)^beta]^gamma, where alpha is a comoving length.

    The default beta and gamma are those of a thermal relic.
    """
    if alpha is None:
        raise InputError("murgia17 needs its cut-off length, for example alpha=0.01 * Mpc_h.")
    length = to_scalar(to_value(alpha, u.Mpc, "alpha", h=cosmo._background.h), "alpha")
    power = to_scalar(to_number(gamma, "gamma", domain="finite"), "gamma")
    if power >= 0:
        raise InputError(f"gamma must be negative to suppress power, but got {power:g}.")
    return _cut_off(k * length, _positive(beta, "beta"), power)


def default_suppression(cosmo: Cosmology) -> Callable[[Floats], Floats] | None:
    """T_s(k) of the cosmology's dark matter; None if that is cold, or has no formula."""
    if cosmo.scenario not in DEFAULTS:
        return None
    formula = MODELS[DEFAULTS[cosmo.scenario]].formula
    return lambda k: formula(k, cosmo)


class _RowsOwnDefault(Formula):
    """Stands for each row's default cut-off, in a batch whose rows differ in their scenario."""

    broadcasts = False


def default_cut(cosmo: Cosmology) -> Formula | None:
    """The suppression that a cosmology gets unless another is named."""
    if cosmo.scenario == "CDM":
        return None
    if cosmo.scenario == "mixed_fdm":
        raise no_fuzzy_mixture()
    kind = Formula if cosmo._has_one_scenario else _RowsOwnDefault
    return kind(MODELS[DEFAULTS[cosmo.scenario]])


def cut_of_row(cut: Formula | None, row: Cosmology) -> Formula | None:
    """A batch's cut-off as one of its cosmologies has it."""
    if cut is None:
        return None
    if isinstance(cut, _RowsOwnDefault) or (row.scenario == "CDM" and cut.model.scenario != "any"):
        return default_cut(row)
    return Formula(cut.model, cut.options, row.h)


def cut_warnings(cut: Formula, cosmo: Cosmology, normalised: bool) -> list[str]:
    """What holds for every result with this cut-off. It also checks the options."""
    if cosmo.shape and not cut.broadcasts:
        rows = [cosmo._rows(row) for row in cosmo._extreme_rows]
        own = [(one, row) for row in rows if (one := cut_of_row(cut, row)) is not None]
        return distinct(x for one, row in own for x in cut_warnings(one, row, normalised))
    warnings = []
    # Such a cut-off takes about 5% from sigma8^2.
    if np.any(cut(np.atleast_1d(0.4 * cosmo.h), cosmo) < 0.9) and normalised:
        warnings.append(
            f"The cut-off of {cut.model.key!r} reaches the scale of sigma8, so imposing "
            "sigma8 raises the large-scale power above that of cold dark matter."
        )
    if cut.model.formula is cold_warm and np.any((cosmo.f_wdm > 0.5) & (cosmo.f_wdm < 1)):
        warnings.append(
            "The fit 'cold_warm' is over 10% low in P near its cut-off once f_wdm reaches 0.8. "
            "As f_wdm nears 1 it tends to 'vogel23', whereas f_wdm = 1 gets 'viel05', so results "
            "jump there unless you name 'vogel23' for it."
        )
    masses = {"m_wdm": cosmo._m_wdm_kev, "m22": cosmo.m22}
    known = {name: mass for name, mass in masses.items() if mass is not None}
    return warnings + cut.model._outside(1.0, known)


def half_mode_warnings(cut: Formula | None, cosmo: Cosmology) -> list[str]:
    """A warning if an older fit for thermal relics misplaces the half mode by over 30% in mass."""
    if cut is None or cut.options or cut.model.formula not in (viel05, bode01):
        return []
    ratio = extremes((_vogel_half_mode(cosmo) / cut.half_mode(cosmo)) ** 3)[1]
    if ratio < 1.3:
        return []
    return [
        f"For so heavy a relic, the half-mode mass of {cut.model.key!r} is {ratio:.2f} times that "
        'of a fit that follows Boltzmann codes there: PowerSpectrum(cosmo, "vogel23").'
    ]


def no_fuzzy_mixture() -> InputError:
    """The error for an analytic spectrum of cold plus fuzzy dark matter."""
    return InputError(
        "With f_fdm below 1 the dark matter is cold plus fuzzy, and we have no formula for that "
        'spectrum. Compute it with axionCAMB, and pass PowerSpectrum(cosmo, "axioncamb", path=...) '
        "or PowerSpectrum.from_arrays(k, power, cosmo) in place of the cosmology."
    )
