"""Gaussian errors that are correlated: by a given covariance, or along a coordinate.

A given covariance is factorised once (Cholesky), so that one matrix product makes the residuals
independent, or *whitens* them. Fitted noise (Posti 2022, RNAAS 6, 233) has here the covariance

    C_ij = variance_i delta_ij + amplitude^2 exp(-|x_i - x_j| / length),

which changes with each trial. For this kernel a Kalman filter gives chi-square and ln det C
exactly, in one pass over the points, and no matrix is inverted.
"""

import astropy.units as u
import numpy as np

from ..._boundary import FloatArray, Floats
from ..._constants import KM_S
from ..._parameter import declare
from ...exceptions import InputError

CORRELATED_REFERENCE = "Posti 2022, RNAAS 6, 233"
#: A likelihood gives these the units of its data, and priors that suit them.
NOISE_AMPLITUDE = declare(
    "noise_amplitude", KM_S, domain="non-negative", label=r"A_{\mathrm{noise}}"
)
NOISE_LENGTH = declare("noise_length", u.kpc, label=r"\ell_{\mathrm{noise}}")


def innovations(
    residuals: FloatArray,
    x: FloatArray,
    variance: Floats,
    amplitude: FloatArray,
    length: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """Rows of residuals made independent and of unit variance, and each row's ln det C.

    C_ij = variance_i delta_ij + amplitude^2 exp(-|x_i - x_j| / length), with `x` rising. That
    kernel is Markov, so a scalar Kalman filter needs one pass. `amplitude` and `length` are
    columns, and `variance` broadcasts against `residuals`.
    """
    rows, count = residuals.shape
    power = np.square(amplitude[:, 0])
    decay = np.diff(x, append=x[-1])[:, None] / -length[:, 0]
    memory, renewed = np.exp(decay), -power * np.expm1(2 * decay)
    white = np.broadcast_to(variance, residuals.shape).T
    kept = memory * memory * white
    surprise, spread = residuals.T.copy(), np.empty((count, rows))
    mean, unsure = np.zeros(rows), power
    for i in range(count):
        gain = unsure / np.add(unsure, white[i], out=spread[i])
        surprise[i] -= mean
        mean = (mean + gain * surprise[i]) * memory[i]
        unsure = gain * kept[i] + renewed[i]
    return (surprise / np.sqrt(spread)).T, np.log(spread).sum(axis=0)


def correlated_part(
    residuals: FloatArray,
    x: FloatArray,
    variance: FloatArray,
    amplitude: float,
    length: float,
    grid: FloatArray,
) -> FloatArray:
    """The expected correlated noise on `grid`, given one row of residuals; see `innovations`."""

    def kernel(a: FloatArray) -> FloatArray:
        return amplitude**2 * np.exp(-np.abs(a[:, None] - x) / length)

    return kernel(grid) @ np.linalg.solve(kernel(x) + np.diag(variance), residuals)


def whitening(covariance: FloatArray) -> FloatArray:
    """A triangular W such that chi^2 = |residuals @ W|^2, for a user's square matrix."""
    remedy = "Check its rows and columns; a jackknife needs more regions than there are bins."
    variance = np.diag(covariance)
    if variance.min() <= 0:
        raise InputError(
            f"covariance is not positive definite: a variance is {variance.min():.3g}. {remedy}"
        )
    sigma = np.sqrt(variance)
    correlation = covariance / np.outer(sigma, sigma)
    # Text files round the two triangles alike, so more than this is a wrong matrix.
    if (skew := np.abs(correlation - correlation.T).max()) > 1e-6:
        raise InputError(
            f"covariance is not symmetric: its triangles differ by {skew:.3g} in correlation."
        )
    correlation = (correlation + correlation.T) / 2
    strength = np.linalg.eigvalsh(correlation)
    if strength[0] < 1e-12 * strength[-1]:
        raise InputError(
            "covariance is not positive definite: the smallest eigenvalue of its correlation "
            f"matrix is {strength[0]:.3g}. {remedy}"
        )
    return np.linalg.inv(np.linalg.cholesky(correlation)).T / sigma[:, None]
