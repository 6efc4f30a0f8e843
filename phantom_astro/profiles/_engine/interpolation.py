"""A costly, positive function of radius at many radii, from its values at a few.

ln f is fitted by a Chebyshev series in ln r through 20 nodes. The series is accepted if its last
three coefficients are below 1e-10; otherwise the range is halved, and each half is tried in turn.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from ..._boundary import FloatArray, Floats

_NODES = chebyshev.chebpts2(20)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
#: With fewer radii in a range, a failed attempt would cost more than a successful one saves.
_FEWEST = 3 * len(_NODES)
#: The widest range in ln r that is worth an attempt.
_WIDEST = 3.5
#: The last coefficients of a series that is accepted. Its error is a few times this.
_TOLERANCE = 1e-10


def interpolated(function: Callable[[Floats], Floats], r: Floats) -> Floats:
    """``function(r)``, by Chebyshev series in the logarithms wherever they converge.

    A range whose series does not, as around a kink, is halved until it holds so few radii that
    they are computed one by one.
    """
    if np.size(r) < _FEWEST:
        return function(r)
    radii, back = np.unique(r, return_inverse=True)
    values = np.empty(len(radii))
    direct = np.ones(len(radii), dtype=bool)
    with np.errstate(all="ignore"):
        ln_r = np.log(radii)
        ranges = [(int(np.searchsorted(radii, 0.0, side="right")), len(radii))]
        while ranges:
            start, stop = ranges.pop()
            if stop - start < _FEWEST or ln_r[start] == ln_r[stop - 1]:
                continue
            found = _from_series(function, ln_r[start:stop])
            if found is None:
                middle = int(np.searchsorted(ln_r, 0.5 * (ln_r[start] + ln_r[stop - 1])))
                middle = min(max(middle, start + 1), stop - 1)
                ranges += [(start, middle), (middle, stop)]
            else:
                values[start:stop], direct[start:stop] = found, False
    values[direct] = function(radii[direct])
    return values[back].reshape(np.shape(r))


def _from_series(function: Callable[[Floats], Floats], ln_r: FloatArray) -> FloatArray | None:
    middle, half = 0.5 * (ln_r[-1] + ln_r[0]), 0.5 * (ln_r[-1] - ln_r[0])
    if 2 * half > _WIDEST:
        return None
    coefficients = _TO_COEFFICIENTS @ np.log(function(np.exp(middle + half * _NODES)))
    if not np.abs(coefficients[-3:]).max() < _TOLERANCE:
        return None
    return np.exp(chebyshev.chebval((ln_r - middle) / half, coefficients))
