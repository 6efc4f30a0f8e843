"""Distances and times as integrals over the expansion history, in Hubble units.

In x = ln(1+z), the comoving distance is the integral of e^x / E and the look-back time that of
1 / E (Hogg 1999). Simpson's rule on one grid gives them at every node, and a spline in between. It
holds the integral over x, so that the relative error stays small as z tends to 0.
"""

import math
from functools import cached_property

import numpy as np
from scipy.integrate import quad

from .._boundary import FloatArray, Floats, extremes
from .._numerics.splines import UniformSpline
from ._expansion import Expansion

#: Tables span z = -0.99 to 1e8 in ln(1+z).
LN_FUTURE, LN_PAST = -4.65, 18.45
# With this step the interpolation error is near 1e-11.
_STEP = 0.005


def smooth_span(expansion: Expansion, step: float) -> tuple[FloatArray, FloatArray]:
    """Nodes in ln(1+z), one of them 0, and E there.

    The span stops early where E changes too fast to tabulate: before a recollapse or a big rip,
    or where dark energy grows exponentially into the past.
    """
    today = round(-LN_FUTURE / step)
    x = step * np.arange(-today, round(LN_PAST / step) + 1, dtype=np.float64)
    with np.errstate(all="ignore"):
        e = np.sqrt(expansion.e2(np.expm1(x)))
        rough = np.flatnonzero(~(np.abs(e[1:] / e[:-1] - 1) < 8 * step))
    first = rough[rough < today].max(initial=-1) + 1
    last = rough[rough >= today].min(initial=len(x) - 1)
    return x[first : last + 1], e[first : last + 1]


class Integrals:
    """Comoving distance, look-back time and age, interpolated; by quadrature beyond the table."""

    def __init__(self, expansion: Expansion) -> None:
        self._expansion = expansion
        x, e = smooth_span(expansion, _STEP / 2)
        # Keep today on a node, and a midpoint between every two nodes.
        first = int(np.argmin(np.abs(x))) % 2
        last = first + (len(x) - first - 1) // 2 * 2
        self._x, self._inverse_e = x[first : last + 1], 1 / e[first : last + 1]
        self._usable = len(self._x) > 10

    def comoving(self, z: Floats) -> Floats:
        """The integral of dz/E from 0 to z."""
        return self._evaluate(z, "_comoving", 1, 1.0)

    def lookback(self, z: Floats) -> Floats:
        """The integral of dz/((1+z) E) from 0 to z."""
        return self._evaluate(z, "_lookback", 0, 1.0)

    def age(self, z: Floats) -> Floats:
        """The integral of dz/((1+z) E) from z to infinity."""
        return self._evaluate(z, "_ln_age", 0, 0.0)

    def _evaluate(self, z: Floats, table: str, power: int, anchor: float) -> Floats:
        x = np.log1p(z)
        start, stop = (self._x[0], self._x[-1]) if self._usable else (math.inf, -math.inf)
        low, high = extremes(x)
        if self._usable and start <= low and high <= stop:
            values = getattr(self, table)(x)
            return values * x if anchor else np.exp(values)
        z, x = np.asarray(z), np.asarray(x)
        inside = (x >= start) & (x <= stop)
        result = np.empty(z.shape)
        if inside.any():
            result[inside] = self._evaluate(z[inside], table, power, anchor)
        sign = -1 if anchor else 1
        result[~inside] = [sign * self._quadrature(anchor, far, power) for far in z[~inside]]
        return result[()]

    def _quadrature(self, anchor: float, z: float, power: int) -> float:
        """The integral of da/(a^(1+power) E) from a = anchor to z, smooth in s = sqrt(a)."""

        def integrand(s: float) -> Floats:
            return 2 / (s ** (1 + 2 * power) * np.sqrt(self._expansion.e2(np.float64(s) ** -2 - 1)))

        with np.errstate(over="ignore"):
            end = (1 + z) ** -0.5
            return quad(integrand, anchor, end, epsabs=0, epsrel=1e-10, limit=200)[0]

    @cached_property
    def _comoving(self) -> UniformSpline:
        return self._mean_since_today(self._inverse_e * np.exp(self._x))

    @cached_property
    def _lookback(self) -> UniformSpline:
        return self._mean_since_today(self._inverse_e)

    @cached_property
    def _ln_age(self) -> UniformSpline:
        earliest = self._quadrature(0.0, math.expm1(self._x[-1]), 0)
        age = np.cumsum(np.append(_simpson(self._inverse_e), earliest)[::-1])[::-1]
        return UniformSpline(self._x[0], _STEP, np.log(age), -self._inverse_e[::2] / age)

    def _mean_since_today(self, integrand: FloatArray) -> UniformSpline:
        """The integral from 0 to x, over x, which keeps its relative accuracy as z -> 0."""
        x = self._x[::2]
        today = int(np.argmin(np.abs(x)))
        pieces = _simpson(integrand)
        future = np.cumsum(pieces[:today][::-1])[::-1] / -x[:today]
        past = np.cumsum(pieces[today:]) / x[today + 1 :]
        return UniformSpline(x[0], _STEP, np.concatenate([future, [integrand[2 * today]], past]))


def _simpson(values: FloatArray) -> FloatArray:
    return _STEP / 6 * (values[:-1:2] + 4 * values[1::2] + values[2::2])
