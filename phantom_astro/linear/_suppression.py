"""Ratios T_s(k) = sqrt(P / P_CDM) for warm, fuzzy and mixed dark matter; k is in 1/Mpc."""

import math
from collections.abc import Callable
from typing import Any

import astropy.units as u
import numpy as np

from .._boundary import Floats, to_number, to_scalar, to_value
from ..cosmology._api import Cosmology
from ..exceptions import InputError
from ._transfer import MODELS

#: The suppression that each scenario gets unless another is named.
DEFAULTS = {"WDM": "viel05", "FDM": "schive25", "mixed": "cold_warm"}

_VOGEL = "Vogel & Abazajian 2023, PRD 108, 043520"
_VOGEL_NU = 1.049


def _cut_off(x: Floats, beta: float, gamma: float) -> Floats:
    """(1 + x**beta)**gamma, without overflow."""
    exponent = beta * np.log(x)
    return np.exp(gamma * (np.maximum(exponent, 0.0) + np.log1p(np.exp(-np.abs(exponent)))))


def _thermal(x: Floats, nu: float) -> Floats:
    return _cut_off(x, 2 * nu, -5 / nu)


def _relic(cosmo: Cosmology) -> tuple[float, float, float]:
    """The particle's mass in keV, Omega of all the dark matter, and h."""
    bg = cosmo._background
    mass, omega = cosmo._m_wdm_kev, bg.Om0 - float(cosmo.Ob0)
    if mass is None or omega <= 0:
        raise InputError("Warm dark matter needs a cosmology with m_wdm set and Ob0 below Om0.")
    return mass, omega, bg.h


def _positive(value: Any, name: str) -> float:
    return to_scalar(to_number(value, name), name)


def _vogel_length(mass: float, omega: float, h: float) -> float:
    """The cut-off length of a spin-1/2 relic in Mpc."""
    return 0.0437 * mass**-1.188 * (omega * h * h / 0.12) ** 0.2463 * (h / 0.6736) ** 2.012 / h


@MODELS.register(
    "viel05", scenario="WDM", reference="Viel et al. 2005, PRD 71, 063534", smooth=True
)
def viel05(k: Floats, cosmo: Cosmology) -> Floats:
    """Thermal relic; the default for warm dark matter."""
    mass, omega, h = _relic(cosmo)
    return _thermal(
        k * (0.049 * mass**-1.11 * (omega / 0.25) ** 0.11 * (h / 0.7) ** 1.22 / h), 1.12
    )


@MODELS.register(
    "bode01", scenario="WDM", reference="Bode, Ostriker & Turok 2001, ApJ 556, 93", smooth=True
)
def bode01(k: Floats, cosmo: Cosmology, *, g_x: float = 1.5, mu: float = 1.2) -> Floats:
    """Thermal relic with g_x effective degrees of freedom and steepness mu."""
    mass, omega, h = _relic(cosmo)
    length = 0.048 * mass**-1.15 * (omega / 0.4) ** 0.15 * (h / 0.65) ** 1.3 / h
    return _thermal(k * (length * (1.5 / _positive(g_x, "g_x")) ** 0.29), _positive(mu, "mu"))


@MODELS.register("vogel23", scenario="WDM", reference=_VOGEL, smooth=True)
def vogel23(k: Floats, cosmo: Cosmology) -> Floats:
    """Spin-1/2 thermal relic, refitted for masses of several keV and above."""
    return _thermal(k * _vogel_length(*_relic(cosmo)), _VOGEL_NU)


def _mixed_length(cosmo: Cosmology) -> float:
    """The cut-off length of the warm part, whose temperature falls with its abundance."""
    mass, omega, h = _relic(cosmo)
    return _vogel_length(mass * cosmo.f_wdm**-0.25, omega, h)


def _cold_warm_limit(cosmo: Cosmology) -> float:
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
    p = (math.sqrt(25 - 24 * f * omega / cosmo._background.Om0) - 1) / 4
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
    k: Floats, cosmo: Cosmology, *, alpha: Any = None, beta: float = 2.24, gamma: float = -5 / 1.12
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
    """T_s(k) of the cosmology's dark matter; None if that is cold."""
    if cosmo.scenario == "CDM":
        return None
    formula = MODELS[DEFAULTS[cosmo.scenario]].formula
    return lambda k: formula(k, cosmo)
