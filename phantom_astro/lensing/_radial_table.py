"""A function of radius at very many radii, from a spline in ln r that checks itself.

A map has millions of positions, but a circular profile needs only some hundreds of radii. The
spline through every second node is compared with the nodes between, which shows where it fails.
"""

import math
from collections.abc import Callable

import numpy as np

from .._boundary import FloatArray
from .._numerics.splines import UniformSpline

_STEP = 0.01
_TOLERANCE = 2e-7


def interpolated(kernel: Callable[[FloatArray], FloatArray], r: FloatArray) -> FloatArray:
    """``kernel(r)`` for one halo, to about 2e-8.

    Wherever a table of twice the step would miss the tolerance, as at an edge or far down an
    exponential, the kernel itself is called.
    """
    if np.size(r) < 2000 or not (largest := r.max()) > 0:
        return kernel(r)
    centre = r == 0
    ln_r = np.log(np.where(centre, largest, r))
    start = 2 * _STEP * (math.floor(ln_r.min() / (2 * _STEP)) - 4)
    grid = start + _STEP * np.arange(2 * math.ceil((ln_r.max() - start) / (2 * _STEP)) + 9)
    if 2 * len(grid) > r.size:
        return kernel(r)
    table = kernel(np.exp(grid))
    miss = UniformSpline(start, 2 * _STEP, table[::2])(grid[1::2]) - table[1::2]
    rough = np.convolve(np.abs(miss) > _TOLERANCE * np.abs(table[1::2]), np.ones(3), "same") > 0
    values = UniformSpline(start, _STEP, table)(ln_r)
    exact = centre | rough[((ln_r - start) / (2 * _STEP)).astype(np.intp)]
    if exact.any():
        values[exact] = kernel(r[exact])
    return values
