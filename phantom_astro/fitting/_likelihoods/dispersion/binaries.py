"""Binary stars seen at one epoch, whose orbital motion passes for the galaxy's dispersion.

A share f of the members has an orbital velocity added to its own (Minor et al. 2010, ApJ 721, 1142;
McConnachie & Cote 2010, ApJ 722, L209). The binaries are giants of 0.8 Msun with the companions of
Duquennoy & Mayor 1991, A&A 248, 485: log10(period / day) = 4.8 +/- 2.3, mass ratios of 0.23 +/-
0.42 up to 1, and thermal eccentricities beyond 1000 days. No pair comes closer than 0.1 au.

Along the line of sight those velocities are close to a sum of Gaussians of widths s_k and weights
w_k, and a spike at zero. Convolving then only adds variances:

    p(v) = (1 - f sum w_k) N(v | V) + f sum w_k N(v | V + s_k^2)
"""

import astropy.units as u
import numpy as np

from ...._boundary import FloatArray, Floats
from ...._distributions import Uniform
from ...._parameter import declare

#: Fitted to simulated orbits. The share beyond any speed from 0.7 to 35 km/s is good to 7%.
WIDTHS, WEIGHTS = (1.691, 6.502, 14.57), (0.2591, 0.1206, 0.0306)
BINARY_FRACTION = declare(
    "binary_fraction", u.one, Uniform(0, 1), (0.0, 1.0), "non-negative", r"f_{\mathrm{binary}}"
)
BINARY_REFERENCES = ("Duquennoy & Mayor 1991, A&A 248, 485", "Minor et al. 2010, ApJ 721, 1142")
#: No Gaussian falls below exp(this) of its peak. So one wild velocity costs a fixed amount, and a
#: product of eight densities does not underflow.
_LOWEST_EXPONENT = -70.0


def member_density(
    exponent: FloatArray, variance: FloatArray, fraction: Floats | None = None
) -> FloatArray:
    """sqrt(2 pi) p(v), where `exponent` is -v^2 / 2. Without a `fraction`, all stars are single.

    `variance` broadcasts to `exponent`, and both are overwritten.
    """
    if fraction is None:
        return _gaussian(exponent, variance)
    wider = sum(
        fraction * weight * _gaussian(exponent.copy(), variance + width**2)
        for width, weight in zip(WIDTHS, WEIGHTS, strict=True)
    )
    return (1 - fraction * sum(WEIGHTS)) * _gaussian(exponent, variance) + wider


def highest_exponent(exponent: FloatArray, variance: FloatArray, binaries: bool) -> FloatArray:
    """For each column, a number above ln `member_density`, at a small share of its cost."""
    widest = variance + WIDTHS[-1] ** 2 if binaries else variance
    highest = np.maximum((exponent / widest).max(axis=0), _LOWEST_EXPONENT)
    return highest - 0.5 * np.log(variance.min(axis=0))


def orbital_shares(
    offset: FloatArray, variance: FloatArray, fraction: Floats
) -> tuple[FloatArray, FloatArray]:
    """The variance that each Gaussian adds, and its probability for each star; shape (star, 4)."""
    added = np.square([0.0, *WIDTHS])
    weights = np.append(1 - fraction * sum(WEIGHTS), np.multiply(fraction, WEIGHTS))
    exponent = np.outer(-0.5 * offset**2, np.ones(len(added)))
    shares = weights * member_density(exponent, variance[:, None] + added)
    return added, shares / shares.sum(axis=1, keepdims=True)


def _gaussian(exponent: FloatArray, variance: FloatArray) -> FloatArray:
    # In place: these few passes over every star are most of such a fit's time.
    exponent /= variance
    np.exp(exponent.clip(_LOWEST_EXPONENT, 0.0, out=exponent), out=exponent)
    exponent /= np.sqrt(variance, out=variance)
    return exponent
