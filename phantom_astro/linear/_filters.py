"""Smoothing filters W(x), x = kR, with the mass calibration M = 4/3 pi rho (radius_factor R)^3.

The variance of the linear density field on the scale R is

    sigma^2(R) = integral of k^3 P(k) W^2(kR) / (2 pi^2) dln k.

The top-hat is a sphere in real space, so its mass is plain. Filters in k space have no such edge,
and their radius_factor is calibrated on simulations. They suit spectra with a cut-off, where the
top-hat's broad window predicts too many light haloes.
"""

import math
from typing import NamedTuple

import numpy as np

from .._boundary import Floats, to_number, to_scalar
from .._registry import Model, Registry

FILTERS = Registry("filter", traits={"radius_factor": 1.0})


class Filter(NamedTuple):
    """A registered window with its options and its mass calibration."""

    model: Model
    options: tuple[tuple[str, float], ...]
    radius_factor: float

    def window(self, x: Floats) -> Floats:
        """W(x)."""
        return self.model.formula(x, **dict(self.options))


def get_filter(key: "str | Filter", **options: float) -> Filter:
    """The filter of this name; `options` are its formula's, or radius_factor."""
    if isinstance(key, Filter):
        return key
    model = FILTERS[key]
    factor = model.traits["radius_factor"]
    if not options:
        return Filter(model, (), factor)
    factor = to_scalar(
        to_number(options.pop("radius_factor", factor), "radius_factor"), "radius_factor"
    )
    checked = (
        (name, to_scalar(to_number(value, name), name))
        for name, value in model._check_options(options).items()
    )
    return Filter(model, tuple(sorted(checked)), factor)


@FILTERS.register(
    "tophat", aliases=("top-hat", "top_hat"), scenario="any", reference="Peebles 1980"
)
def tophat(x: Floats) -> Floats:
    """A uniform sphere in real space, 3 (sin x - x cos x) / x^3."""
    # The closed form cancels at small x, where the series is exact to rounding.
    wide, x2 = np.maximum(x, 0.2), np.minimum(x, 0.2) ** 2
    series = 1 - x2 / 10 * (1 - x2 / 28 * (1 - x2 / 54 * (1 - x2 / 88 * (1 - x2 / 130))))
    return np.where(x < 0.2, series, 3 * (np.sin(wide) - wide * np.cos(wide)) / wide**3)


@FILTERS.register(
    "gaussian",
    aliases=("gauss",),
    scenario="any",
    reference="Bardeen et al. 1986, ApJ 304, 15",
    radius_factor=(4.5 * math.pi) ** (1 / 6),
)
def gaussian(x: Floats) -> Floats:
    """exp(-x^2 / 2); the mass is that in the filter's volume."""
    return np.exp(-0.5 * np.square(x))


@FILTERS.register(
    "sharp-k",
    aliases=("sharp_k", "sharpk"),
    scenario="any",
    reference="Bond et al. 1991, ApJ 379, 440; Benson et al. 2013, MNRAS 428, 1774",
    radius_factor=2.5,
)
def sharp_k(x: Floats) -> Floats:
    """1 up to x = 1, and 0 beyond."""
    return np.where(x <= 1, 1.0, 0.0)


def _roll_off(x: Floats, exponent: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return 1 / (1 + np.power(x, exponent))


@FILTERS.register(
    "smooth-k",
    aliases=("smooth_k", "smoothk", "smk"),
    scenario="any",
    reference="Leo et al. 2018, arXiv:1801.02547",
    radius_factor=3.3,
)
def smooth_k(x: Floats, *, beta: float = 4.8) -> Floats:
    """1 / (1 + x^beta), calibrated on warm dark matter."""
    return _roll_off(x, beta)


@FILTERS.register(
    "vsmk", scenario="any", reference="Rocamora Martorell 2026, arXiv:2602.01320", radius_factor=3.6
)
def vsmk(
    x: Floats, *, beta1: float = 4.8, beta2: float = 3.6, mu: float = 2.1, delta: float = 12.0
) -> Floats:
    """Smooth-k with an exponent that moves from beta1 to beta2 around x = 1/mu."""
    return _roll_off(x, beta2 + (beta1 - beta2) * _roll_off(mu * x, delta))


TOPHAT = get_filter("tophat")
