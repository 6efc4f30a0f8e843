"""The variance of the smoothed field and its slope, tabulated over the filter radius.

On one grid in ln k, with radii R = 1/k, the variance is a convolution of Delta^2 = k^3 P / 2 pi^2
with W^2. FFTLog does it fastest, but its rounding error is relative to the largest term, so it
loses the slope where a cut-off makes sigma flat. The plain sum has no such floor.
"""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .._boundary import FloatArray, Floats
from .._numerics.fftlog import mcfit_transform
from .._numerics.splines import UniformSpline, node_slopes
from ..exceptions import InputError
from ._filters import Filter, sharp_k, tophat

#: The filter radii, in Mpc, between which sigma is offered.
R_RANGE = (1e-10, 3e3)

_SIZE = 1792
_LN_K = np.linspace(math.log(1e-8), math.log(1e13), _SIZE)
STEP = float(_LN_K[1] - _LN_K[0])
#: The wavenumbers, in 1/Mpc, at which a spectrum is sampled.
K = np.exp(_LN_K)
CUBE = K**3 / (2 * math.pi**2)

# Radii stay three decades or more inside the grid, where its ends no longer matter.
_FIRST = int(np.searchsorted(K, 1 / R_RANGE[1])) - 1
_LAST = int(np.searchsorted(K, 1 / R_RANGE[0])) + 1
#: ln R at the tables' nodes, rising.
LN_R = -_LN_K[_FIRST:_LAST][::-1]
_ROWS = slice(_SIZE - _LAST, _SIZE - _FIRST)

# This tilt balances rounding at the smallest radius against wrap-around at the largest.
_TILT = 0.8
_TILTED = CUBE * K**-_TILT
_TINY = 1e-300


class VarianceTable:
    """ln sigma^2 and its derivative as functions of ln R."""

    def __init__(
        self, ln_variance: UniformSpline, slope: Callable[[Floats], Floats] | None
    ) -> None:
        self.ln_variance = ln_variance
        self.slope = slope

    def with_slope(self, ln_r: Floats) -> tuple[Floats, Floats]:
        """Both ln sigma^2 and dln sigma^2/dln R."""
        if self.slope is None:
            return self.ln_variance.with_slope(ln_r)
        return self.ln_variance(ln_r), self.slope(ln_r)

    @cached_property
    def ceiling(self) -> FloatArray:
        """The greatest ln sigma^2 at or beyond each of `LN_R`, from the largest radius down."""
        return np.maximum.accumulate(self.ln_variance(LN_R[::-1]))

    def ln_radius(self, ln_variance: Floats) -> Floats:
        """The largest ln R with this variance, which must lie within `ceiling`."""
        ln_r = np.interp(ln_variance, self.ceiling, LN_R[::-1])
        low, high = ln_r - STEP, ln_r + STEP
        for _ in range(2):
            value, slope = self.with_slope(ln_r)
            ln_r = np.clip(ln_r - (value - ln_variance) / np.minimum(slope, -1e-9), low, high)
        return ln_r


def variance_table(
    sampled: FloatArray, power: Callable[[Floats], Floats], smoothing: Filter
) -> VarianceTable:
    """Tabulate the variance of the spectrum `power`, which is `sampled` on `K`."""
    if smoothing.model.formula is sharp_k:
        return _sharp_table(power)
    variance = _fftlog_variance(sampled) if smoothing.model.formula is tophat else None
    if variance is not None:
        ln_variance = np.log(variance)
        rise = node_slopes(ln_variance)
        if rise.max() < -1e-3 * STEP:
            return VarianceTable(UniformSpline(LN_R[0], STEP, ln_variance, rise / STEP), None)
    variance, change = summed(sampled, smoothing)
    slopes = change / variance
    table = UniformSpline(LN_R[0], STEP, np.log(variance), slopes)
    if slopes.max() >= 0:
        return VarianceTable(table, None)
    # Where sigma is flat its slope is a power law in R, so interpolate the logarithm.
    ln_slope = UniformSpline(LN_R[0], STEP, np.log(-slopes))
    return VarianceTable(table, lambda ln_r: -np.exp(ln_slope(ln_r)))


def summed(sampled: FloatArray, smoothing: Filter) -> tuple[FloatArray, FloatArray]:
    """sigma^2 and dsigma^2/dln R at `LN_R`, by the trapezoidal rule in ln k."""
    delta2 = sampled * CUBE
    count = _SIZE
    if smoothing.model.formula is tophat:
        # Its weights rise no faster than k^2, so the far tail of a cut-off adds nothing.
        count -= int(np.argmax(delta2[::-1] > 1e-30 * delta2.max()))
    variance, change = (
        np.correlate(weights[: len(LN_R) + count - 1], delta2[:count])
        for weights in window_weights(smoothing)
    )
    return np.maximum(variance, _TINY), change


@lru_cache(maxsize=1)
def _tophat_transform() -> Any:
    return mcfit_transform("TophatVar", K, q=_TILT, xy=math.exp(STEP))


def _fftlog_variance(sampled: FloatArray) -> FloatArray | None:
    """The top-hat variance at `LN_R`, or None for a spectrum too far from periodic for FFTLog."""
    tilted = sampled * _TILTED
    if not max(tilted[0], tilted[-1]) < 1e-5 * tilted.max():
        return None
    variance = _tophat_transform()(sampled)[1][_ROWS]
    return variance if variance[-1] > 1e-11 * variance[0] > 0 else None


def _sharp_table(power: Callable[[Floats], Floats]) -> VarianceTable:
    """The running integral of Delta^2, on a finer grid because nothing smooths the wiggles."""
    ln_k, step = np.linspace(_LN_K[0], _LN_K[-1], 8 * _SIZE, retstep=True)

    def delta2(ln_k: Floats) -> Floats:
        k = np.exp(ln_k)
        return power(k) * k**3 / (2 * math.pi**2)

    nodes = np.asarray(delta2(ln_k))
    cells = (nodes[:-1] + 4 * delta2(ln_k[1:] - step / 2) + nodes[1:]) * (step / 6)
    variance = np.maximum(np.cumsum(cells), _TINY)[::-1]
    table = UniformSpline(-ln_k[-1], float(step), np.log(variance), -nodes[:0:-1] / variance)
    return VarianceTable(table, lambda ln_r: -delta2(-ln_r) * np.exp(-table(ln_r)))


@lru_cache(maxsize=32)
def window_weights(smoothing: Filter) -> tuple[FloatArray, FloatArray]:
    """W^2 and dW^2/dln x times the step, at every x = kR that the grids can form."""
    x = np.exp(STEP * np.arange(1 - _LAST, _SIZE - _FIRST))
    if smoothing.model.formula is sharp_k:
        square = np.where(np.isclose(x, 1), 0.5, sharp_k(x))
        return square * STEP, np.where(square == 0.5, -1.0, 0.0)

    def squared(x: FloatArray) -> FloatArray:
        with np.errstate(all="ignore"):
            return np.asarray(smoothing.window(x), dtype=float) ** 2

    square, h = squared(x), 1e-3
    near, far = (squared(x * math.exp(d)) - squared(x * math.exp(-d)) for d in (h, 2 * h))
    change = (8 * near - far) / (12 * h)
    if smoothing.model.formula is tophat:
        # The grid cannot follow the oscillations at large x, and they cancel: fade to their mean.
        fade = 0.5 + 0.5 * np.array([math.erf(t) for t in (x - 50) / 8])
        wide = np.maximum(x, 1.0)
        square += fade * (4.5 * (wide**-4 + wide**-6) - square)
        change += fade * (-18 * wide**-4 - 27 * wide**-6 - change)

    # Differences of W^2 vanish in rounding as W nears 1. There it follows a power law in x.
    unresolved = np.flatnonzero(np.abs(1 - square[x < 1]) < 1e-6)
    first = int(unresolved[-1]) + 1 if unresolved.size else 0
    if not first or not np.isfinite(square[first:] + change[first:]).all() or square[-1] > 1e-6:
        raise InputError(
            f"The filter {smoothing.model.key!r} must be finite, tend to 1 as x = kR -> 0, and "
            f"tend to 0 at large x. Check its formula and its options {dict(smoothing.options)}."
        )
    square[:first] = np.where(np.abs(1 - square[:first]) < 1e-6, square[:first], 1.0)
    if 0 < change[first] * change[first + 10] < change[first + 10] ** 2:
        ratio = (change[first] / change[first + 10]) ** 0.1
        change[:first] = change[first] * ratio ** np.arange(first, 0, -1)
    # Subnormal numbers would slow the sums a hundredfold.
    square[square < 1e-100], change[np.abs(change) < 1e-200] = 0.0, 0.0
    return square * STEP, change * STEP
