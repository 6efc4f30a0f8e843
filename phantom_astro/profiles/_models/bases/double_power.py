"""Double power laws (Zhao 1996, MNRAS 278, 488)."""

import numpy as np
from scipy.special import exprel

from ...._boundary import Floats
from ..._engine.arrays import power_series
from .scaled import ScaledProfile

#: The series in `incomplete_beta` converge as 2^-n.
_TERMS = 40


def incomplete_beta(w: Floats, a: Floats, b: Floats) -> Floats:
    """The integral of y^(a-1) (1-y)^(b-1) from 0 to w / (1 + w), for a > 0 and b > -1.

    SciPy's needs b > 0, and its hypergeometric function loses digits near b = 0, which is the
    outer slope of NFW. So each half of the range is a power series about its own end.
    """
    y = np.minimum(w / (1 + w), 0.5)
    rest = np.minimum(1 / (1 + w), 0.5)
    upper = _beta_series(b, a)
    span = np.log(0.5 / rest)
    beyond = 0.5**b * (span * exprel(-b * span) + 0.5 * power_series(0.5, upper))
    beyond = beyond - rest ** (b + 1) * power_series(rest, upper)
    return y**a * (1 / a + y * power_series(y, _beta_series(a, b))) + np.where(w > 1, beyond, 0.0)


def _beta_series(a: Floats, b: Floats) -> Floats:
    """The coefficients (1 - b)_n / [n! (a + n)], from n = 1, along the first axis."""
    n = np.arange(1.0, _TERMS + 1).reshape(-1, *[1] * max(np.ndim(a), np.ndim(b)))
    return np.cumprod(1 - b / n, axis=0) / (a + n)


class DoublePowerLaw(ScaledProfile):
    """x^-gamma (1 + x^alpha)^((gamma - beta) / alpha)."""

    @property
    def _exponents(self) -> tuple[Floats, Floats, Floats]:
        """The sharpness alpha, and the outer and inner slopes beta and gamma."""
        raise NotImplementedError

    def _g(self, x: Floats) -> Floats:
        alpha, beta, gamma = self._exponents
        return x**-gamma * (1 + x**alpha) ** ((gamma - beta) / alpha)

    def _m(self, x: Floats) -> Floats:
        alpha, beta, gamma = self._exponents
        return incomplete_beta(x**alpha, (3 - gamma) / alpha, (beta - 3) / alpha) / alpha

    def _slope(self, r: Floats) -> Floats:
        alpha, beta, gamma = self._exponents
        w = (r / self._p.r_s) ** alpha
        return -(gamma + beta * w) / (1 + w)

    def _potential(self, r: Floats) -> Floats:
        alpha, beta, gamma = self._exponents
        x = r / self._p.r_s
        outside = incomplete_beta(x**-alpha, (beta - 2) / alpha, (2 - gamma) / alpha) / alpha
        return self._potential_unit * (self._m(x) / x + outside)
