"""How many independent samples a chain holds, and whether they have several peaks.

The integrated autocorrelation time is tau = 1 + 2 sum of rho(t) over lags t, where rho is the
autocorrelation of one walker's steps. A chain of n steps holds n / tau independent samples for each
walker. Far lags add only noise, so the sum stops at the first t above 5 tau (Sokal 1997).
"""

import numpy as np
from scipy import fft

from ..._boundary import FloatArray

# Walkers enough for the mean autocorrelation function; all of them enter the scatter.
_WALKERS_TRANSFORMED = 64


def autocorrelation_times(chain: FloatArray) -> FloatArray:
    """Integrated autocorrelation time of each column of a (steps, walkers, columns) chain.

    It is the larger of two estimates. One sums the autocorrelation function over Sokal's window.
    The other is the variance of the walkers' means, which is what Gelman & Rubin's R measures:
    it sees walkers that keep to separate modes, or stick in a tail, where the first does not.
    """
    steps = len(chain)
    series = np.ascontiguousarray(chain.transpose(2, 1, 0))
    flat = series.reshape(len(series), -1)
    # Clip the outer hundredths, so that the variance exists whatever the tails are like.
    low, high = np.quantile(flat[:, :: 1 + flat.shape[1] // 5000], [0.01, 0.99], axis=1)
    series = np.clip(series, low[:, None, None], high[:, None, None])
    series -= series.mean(axis=(1, 2), keepdims=True)
    variance = np.square(series).mean(axis=(1, 2))
    between = steps * np.square(series.mean(axis=2)).mean(axis=1)

    size = fft.next_fast_len(2 * steps, real=True)
    spectrum = fft.rfft(series[:, :_WALKERS_TRANSFORMED], size)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    function = fft.irfft(power, size)[:, :steps]
    sums = 2 * np.cumsum(function, axis=1) / np.maximum(function[:, :1], 1e-300) - 1
    closed = np.arange(steps) >= 5 * sums
    window = np.where(closed.any(axis=1), closed.argmax(axis=1), steps - 1)
    windowed = sums[np.arange(len(sums)), window]
    times = np.maximum(windowed, between / np.maximum(variance, 1e-300))
    return np.clip(times, 1.0, steps)


def has_separate_peaks(values: FloatArray, effective: float) -> bool:
    """Whether a histogram dips to under half of the peaks on its two sides, beyond its noise.

    Each side must hold a twentieth of the values, of which `effective` are independent.
    """
    counts = np.histogram(values, 30, tuple(np.quantile(values, [0.002, 0.998])))[0]
    counts = counts * effective / len(values)
    lesser = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
    below = np.cumsum(counts) / effective
    dips = (counts < 0.5 * lesser) & (lesser - counts > 4 * np.sqrt(lesser + counts))
    return bool(np.any(dips & (below > 0.05) & (below < 0.95)))
