"""Checks on a fit from the stars' residual velocities. Neither enters the likelihood.

For the figure, the stars are put into radial bins of equal weight. Each bin's dispersion is the
maximum of a Gaussian likelihood that includes the errors of measurement. To detect foreground stars
or binaries, the residuals in units of their expected spread are compared with a Gaussian by a
Kolmogorov-Smirnov test, and those beyond seven sigma are counted.
"""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import kolmogorov, ndtr

from ...._boundary import FloatArray

_MOST_BINS = 20
#: Radial orbits give the velocities long tails, but seldom this many sigma long.
_OUTLIER = 7.0
#: With fewer stars, quartiles are too rough a measure of their spread.
_FEWEST = 20
#: Orbits alone do not bend the cumulative distribution this far from a Gaussian's.
_MISSHAPEN = 0.09


def binned(
    R: FloatArray, offset: FloatArray, noise: FloatArray, weight: FloatArray, model: FloatArray
) -> FloatArray:
    """For bins of equal weight: radius, dispersion, its error, the model's, and their misfit.

    The stars are sorted by radius. `noise` and `model` are their variances.
    """
    total = weight.sum()
    count = min(max(round(math.sqrt(total) / 2), 1), _MOST_BINS)
    labels = ((np.cumsum(weight) - weight / 2) * (count / total)).astype(int).clip(max=count - 1)
    bins = np.split(np.arange(len(R)), np.flatnonzero(np.diff(labels)) + 1)
    return np.array([_bin(R[i], offset[i], noise[i], weight[i], model[i]) for i in bins]).T


def _bin(
    R: FloatArray, offset: FloatArray, noise: FloatArray, weight: FloatArray, model: FloatArray
) -> tuple[float, ...]:
    def score(variance: float) -> float:
        return float(weight @ ((offset**2 - variance - noise) / (variance + noise) ** 2))

    def error(variance: float) -> float:
        """Of the variance, from its Fisher information."""
        return float(0.5 * weight @ (variance + noise) ** -2.0) ** -0.5

    least, most = 1e-12, 2 * np.square(offset).max()
    found = brentq(score, least, most) if score(least) > 0 else least
    expected = np.average(model, weights=weight)
    width = math.sqrt(found + error(found)) - math.sqrt(max(found - error(found), 0.0))
    middle = R[np.searchsorted(np.cumsum(weight), weight.sum() / 2)]
    return middle, found**0.5, width / 2, expected**0.5, (found - expected) / error(expected)


def foreground_warnings(pull: FloatArray, weight: FloatArray) -> list[str]:
    """A sentence if residuals in units of their expected spread look contaminated."""
    order = np.argsort(pull)
    share = np.cumsum(weight[order]) / weight.sum()
    gap = np.abs(share - weight[order] / (2 * weight.sum()) - ndtr(pull[order])).max()
    if weight.sum() >= _FEWEST:
        # Among tens of stars, one outlier widens the model enough to hide in it.
        low, middle, high = np.interp([0.25, 0.5, 0.75], share, pull[order])
        pull = (pull - middle) * (1.349 / (high - low))
    outliers = weight[np.abs(pull) > _OUTLIER].sum()
    if gap > _MISSHAPEN and kolmogorov(gap * math.sqrt(weight.sum())) < 1e-3:
        fault = "The velocities are far from Gaussian about the best model"
    elif outliers > max(0.5, 1e-3 * weight.sum()):
        fault = f"About {outliers:.0f} of the stars lie over {_OUTLIER:g} sigma from the others"
    else:
        return []
    return [
        f"{fault}. Foreground stars or binaries would do that, and would inflate the mass. "
        "foreground=True and binaries=True allow for them."
    ]
