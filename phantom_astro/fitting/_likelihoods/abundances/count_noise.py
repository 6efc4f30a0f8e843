"""The probability of counts in bins, given their means N.

Counts are Poisson about a mean that is itself uncertain: the survey lies in an over- or underdense
region, and the fitted mass function is only good to some per cent. Both multiply the mean by
exp(g - var(g) / 2), where g = A u for independent standard normal u. The likelihood averages the
Poisson one over u. With many counts it tends to a Gaussian with the covariance of Hu & Kravtsov
2003, C = diag(N) + N_i N_j (A A^T)_ij; with few it stays Poisson.

The integrand is close to a Gaussian in u, so the average is taken by Laplace's method.
"""

import numpy as np
from scipy.special import xlogy

from ...._boundary import FloatArray

_MOST_STEPS = 40


def deviance(counts: FloatArray, means: FloatArray) -> FloatArray:
    """For each bin, -2 ln of the Poisson probability over its value at means = counts."""
    return 2 * (means - counts + xlogy(counts, counts) - xlogy(counts, means))


def averaged_poisson(
    counts: FloatArray, means: FloatArray, spread: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Chi-square and a log determinant for each row; ln L is -1/2 of their sum, plus a constant.

    `means` has the shape (rows, bins), and `spread`, which is A, (rows or 1, bins, sources).
    """
    if not spread.shape[-1]:
        return deviance(counts, means).sum(axis=1), np.zeros(len(means))
    base = np.log(means) - 0.5 * np.square(spread).sum(axis=-1)
    across, identity = spread.transpose(0, 2, 1), np.eye(spread.shape[-1])

    def newton_step(curvature: FloatArray, slope: FloatArray) -> tuple[FloatArray, FloatArray]:
        hessian = identity + (across * curvature[..., None, :]) @ spread
        return np.asarray(np.linalg.solve(hessian, slope), float), hessian

    # The start fits the logarithms by least squares, which is nearly right for large counts.
    u = newton_step(counts, across @ (xlogy(counts, counts) - counts * base)[..., None])[0]
    for _ in range(_MOST_STEPS):
        # The cap keeps the Hessian invertible for a model that is wrong by many decades.
        shifted = np.exp(np.minimum(base + (spread @ u)[..., 0], 28.0))
        step, hessian = newton_step(shifted, across @ (counts - shifted)[..., None] - u)
        largest = abs(spread @ step).max(axis=1, keepdims=True)
        if not np.any(largest > 1e-9):
            break
        # No mean may change by over a factor e in one step, since Newton's method overshoots.
        u = u + step / np.maximum(largest, 1.0)
    shifted = np.exp(base + (spread @ u)[..., 0])
    chi2 = deviance(counts, shifted).sum(axis=1) + np.square(u).sum(axis=(1, 2))
    return chi2, np.linalg.slogdet(hessian)[1]


def gaussian(
    counts: FloatArray, means: FloatArray, spread: FloatArray, covariance: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The same for Gaussian noise, where `spread` adds to a given covariance."""
    root = np.linalg.cholesky(covariance)
    whiten = np.linalg.inv(root)
    residuals = whiten @ (counts - means)[..., None]
    # In units of the given noise, the covariance is 1 + B B^T, whose inverse is Woodbury's.
    b = whiten @ (np.minimum(means, 1e6 * np.sqrt(covariance.diagonal()))[..., None] * spread)
    hessian = np.eye(spread.shape[-1]) + b.transpose(0, 2, 1) @ b
    u = np.linalg.solve(hessian, b.transpose(0, 2, 1) @ residuals)
    chi2 = np.square(residuals - b @ u).sum(axis=(1, 2)) + np.square(u).sum(axis=(1, 2))
    return chi2, np.linalg.slogdet(hessian)[1]
