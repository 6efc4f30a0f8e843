"""The series that keep the digits of cored profiles near their centre.

At small x = r / r_s the terms of a core's closed forms nearly cancel, and rounding errors take
over. There the mass is x^3 times a power series, and the surface density is

    Sigma / (rho_s r_s) = sum of x^2n [a_n + b_n ln(2 / x)].

Each profile supplies its own coefficients. The mean Sigma follows by averaging term by term.
"""

import math
from functools import partial

import numpy as np

from ...._boundary import FloatArray, Floats
from ..._engine.arrays import power_series, recomputed
from .scaled import ScaledProfile

# Below this x the closed forms of the mass cancel, and a series, times x^3, takes over.
_SMALL = 0.02


def with_series(closed: Floats, x: Floats, coefficients: list[float]) -> Floats:
    """The `closed` form of a mass, replaced at small x by x^3 times this power series."""
    return recomputed(closed, x < _SMALL, lambda x: x**3 * power_series(x, coefficients), x)


# F of the NFW projections is the sum of WEIGHTS x^2n [ln(2/x) - HARMONICS].
ORDERS = np.arange(18)
WEIGHTS = np.array([math.comb(2 * n, n) / 4**n for n in range(len(ORDERS))])
HARMONICS = np.array([sum((-1) ** (j + 1) / j for j in range(1, 2 * n + 1)) for n in ORDERS])
#: Below this x the closed forms of the projections cancel, and their series take over.
_IN_CORE = 0.3


def _log_series(a: FloatArray, b: FloatArray, x: Floats) -> Floats:
    """The sum of x^2n [a_n + b_n ln(2/x)], with b_0 = 0."""
    q = x * x
    return power_series(q, list(a)) + np.log(2 / np.maximum(x, 1e-300)) * power_series(q, list(b))


class ProjectedCore(ScaledProfile):
    """A core whose Sigma is a closed form outside, and a `_log_series` inside."""

    _series: tuple[FloatArray, FloatArray]

    def _columns(self, x: Floats) -> tuple[Floats, Floats]:
        """Sigma and its mean, over rho_s r_s, from `_IN_CORE` outwards."""
        raise NotImplementedError

    def _projection(self, R: Floats, of_local: int, of_mean: int) -> Floats:
        """A combination of Sigma and its mean. The series is averaged term by term."""
        x, (a, b) = R / self._p.r_s, self._series
        local, mean = self._columns(np.maximum(x, _IN_CORE))
        share = of_local + of_mean / (ORDERS + 1)
        series = partial(_log_series, share * a + of_mean * b / (2 * (ORDERS + 1) ** 2), share * b)
        closed = of_local * local + of_mean * mean
        return self._column_unit * recomputed(closed, x < _IN_CORE, series, x)

    def _surface_density(self, R: Floats) -> Floats:
        return self._projection(R, 1, 0)

    def _mean_surface_density(self, R: Floats) -> Floats:
        return self._projection(R, 0, 1)

    def _excess_surface_density(self, R: Floats) -> Floats:
        return self._projection(R, -1, 1)
