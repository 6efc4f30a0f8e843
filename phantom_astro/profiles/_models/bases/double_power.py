"""Double power laws (Zhao 1996, MNRAS 278, 488).

With x = r / r_s, the inner slope gamma, the outer slope beta and the sharpness alpha,

    rho = rho_s x^-gamma (1 + x^alpha)^((gamma - beta) / alpha).

Substituting y = x^alpha / (1 + x^alpha) turns the mass and the potential into incomplete beta
functions. The projections have no closed form, and are left to quadrature.
"""

from functools import cache

import numpy as np
from scipy.special import exprel

from ...._boundary import FloatArray, Floats
from ..._engine.arrays import power_series
from .scaled import ScaledProfile

#: The series in `incomplete_beta` converge as 2^-n.
_TERMS = 44
#: On their range, a polynomial with this many terms follows them to 1e-14.
_KEPT = 19
_HALVES = 0.5 ** np.arange(_KEPT)


def incomplete_beta(w: Floats, a: Floats, b: Floats) -> Floats:
    """The integral of y^(a-1) (1-y)^(b-1) from 0 to w / (1 + w), for a > 0 and b > -1.

    SciPy's needs b > 0, and its hypergeometric function loses digits near b = 0, which is the
    outer slope of NFW. So each half of the range is a power series about its own end.
    """
    y = np.minimum(w / (1 + w), 0.5)
    rest = np.minimum(1 / (1 + w), 0.5)
    upper = _beta_series(b, a)
    span = np.log(0.5 / rest)
    beyond = 0.5**b * (span * exprel(-b * span) + 0.5 * (upper.T @ _HALVES).T)
    beyond = beyond - rest ** (b + 1) * power_series(rest, upper)
    return y**a * (1 / a + y * power_series(y, _beta_series(a, b))) + np.where(w > 1, beyond, 0.0)


def _beta_series(a: Floats, b: Floats) -> FloatArray:
    """The series of (1 - b)_n y^(n-1) / [n! (a + n)], shortened; its terms are the first axis."""
    n = np.arange(1.0, _TERMS + 1)
    terms = np.cumprod(1 - np.expand_dims(b, -1) / n, axis=-1) / (np.expand_dims(a, -1) + n)
    return (_shortening() @ terms.reshape(-1, _TERMS).T).reshape(_KEPT, *terms.shape[:-1])


@cache
def _shortening() -> FloatArray:
    """Chebyshev's economisation on 0 < y < 1/2, as a matrix that acts on a series' coefficients.

    From the highest power down, each is removed with a multiple of T_n(4y - 1), which is small.
    """
    chebyshev = [np.array([1.0]), np.array([-1.0, 4.0])]
    while len(chebyshev) < _TERMS:
        chebyshev.append(np.convolve([-2, 8], chebyshev[-1]) - np.append(chebyshev[-2], [0, 0]))
    matrix = np.eye(_TERMS)
    for n in range(_TERMS - 1, _KEPT - 1, -1):
        matrix[: n + 1] -= np.outer(chebyshev[n] / chebyshev[n][-1], matrix[n])
    return matrix[:_KEPT]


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
