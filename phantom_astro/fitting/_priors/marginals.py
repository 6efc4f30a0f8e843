"""One parameter's prior, in the coordinate in which it is sampled.

The coordinate is the one in which the prior is flat or Gaussian: log10 of the value for
`LogUniform` and `LogNormal`, -1 / value for `InverseUniform`, and otherwise the value. So one
class, a Gaussian between two bounds whose width may be infinite, serves all of ours. A scipy
distribution is called.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, overload

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ..._boundary import FloatArray, Floats

LN10 = math.log(10)


@dataclass(frozen=True)
class Marginal:
    """One parameter's prior, in the sampled coordinate: its log10, minus its inverse, or itself."""

    log: bool
    low: float
    high: float
    centre: float = 0.0
    sigma: float = math.inf
    distribution: Any = None
    scale: float = 1.0  # the parameter's unit per unit of `distribution`
    #: Whether the coordinate is -1 / value, which rises with the value.
    inverse: bool = False

    @overload
    def value(self, x: FloatArray) -> FloatArray: ...
    @overload
    def value(self, x: Floats) -> Floats: ...
    def value(self, x: Floats) -> Floats:
        """The parameter at these coordinates."""
        return np.exp(LN10 * x) if self.log else -1 / x if self.inverse else x

    def coordinate(self, value: FloatArray) -> tuple[FloatArray, Floats]:
        """The coordinates of these values, and the log of their derivative by the value."""
        if not (self.log or self.inverse):
            return value, 0.0
        x = np.log10(value) if self.log else -1 / value
        # A value on a bound must not round to outside it.
        inside = np.clip(x, self.low, self.high)
        x = np.where(np.abs(x - inside) < 1e-13 * (1 if self.log else np.abs(x)), inside, x)
        return x, -np.log(LN10 * value if self.log else value * value)

    @overload
    def quantile(self, q: FloatArray) -> FloatArray: ...
    @overload
    def quantile(self, q: Floats) -> Floats: ...
    def quantile(self, q: Floats) -> Floats:
        """The coordinates below which these shares of the prior lie."""
        if self.distribution is not None:
            a, b = self._levels
            value = self.distribution.ppf(a + (b - a) * q) * self.scale
            return np.log10(value) if self.log else value
        if self.sigma == math.inf:
            return self.low + (self.high - self.low) * q
        sign, log_a, log_b = self._tails
        log_cdf = np.logaddexp(np.log1p(-q) + log_a, np.log(q) + log_b)
        return self.centre + self.sigma * sign * ndtri_exp(log_cdf)

    def log_shape(self, x: Floats) -> Floats:
        """The log density inside the bounds, less its highest value.

        So what a prior costs a maximum does not depend on how it is written, or in which unit.
        """
        return self._log_kernel(x) - self.log_peak

    @cached_property
    def log_peak(self) -> float:
        """The highest value of `_log_kernel`."""
        if self.distribution is None:
            return float(self._log_kernel(np.clip(self.centre, self.low, self.high)))
        grid = self.quantile(np.linspace(1e-4, 1 - 1e-4, 1001))
        return float(np.max(self._log_kernel(grid)))

    @cached_property
    def log_integral(self) -> float:
        """The log of the integral of ``exp(log_shape)`` over the coordinate."""
        if self.distribution is not None:
            return math.log(np.ptp(self._levels)) - self.log_peak
        if self.sigma == math.inf:
            return math.log(self.high - self.low)
        less, more = sorted(self._tails[1:])
        inside = more + math.log1p(-math.exp(less - more))
        return inside + math.log(math.sqrt(2 * math.pi) * self.sigma) - self.log_peak

    def _log_kernel(self, x: Floats) -> Floats:
        if self.distribution is None:
            return -0.5 * np.square((x - self.centre) / self.sigma)
        value = self.value(x)
        # Rounding in the power must not carry a bound outside the support.
        inside = np.clip(value / self.scale, *self.distribution.support())
        density = self.distribution.logpdf(inside) - math.log(self.scale)
        density = density + np.log(LN10 * value) if self.log else density
        return np.where(density < np.inf, density, -np.inf)

    @cached_property
    def _levels(self) -> FloatArray:
        return self.distribution.cdf(self.value(np.array([self.low, self.high])) / self.scale)

    @cached_property
    def _tails(self) -> tuple[float, float, float]:
        a, b = (self.low - self.centre) / self.sigma, (self.high - self.centre) / self.sigma
        # The normal CDF keeps its digits only in the lower tail, so mirror a cut in the upper one.
        sign = -1.0 if a > 0 else 1.0
        return sign, float(log_ndtr(sign * a)), float(log_ndtr(sign * b))

    @cached_property
    def skew_ratio(self) -> float:
        """How lopsided the prior is in the logarithm, over how lopsided in the parameter itself."""
        values = self.value(self.quantile(np.array([0.05, 0.5, 0.95])))
        if self.value(self.low) < 0 or not values[0] > 0:
            return math.inf
        linear, log = (abs(v[0] + v[2] - 2 * v[1]) / np.ptp(v) for v in (values, np.log(values)))
        return float(log / max(linear, 1e-9))
