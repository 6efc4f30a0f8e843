"""From ln B on a grid to the ranges that it excludes.

A value is excluded where B < 1 / odds. That needs no prior on the parameter, so an edge depends
only on the grid points around it, and never on where the grid ends.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..._boundary import FloatArray

#: Points in each step of the grid at which the curve is interpolated.
_FINE = 256


def with_outliers(log_factors: FloatArray, share: float) -> FloatArray:
    """Ln[(1 - share) B + share]: a `share` of the galaxies is not described by the model."""
    return np.logaddexp(math.log1p(-share) + log_factors, math.log(share)) if share else log_factors


def excluded_ranges(grid: FloatArray, log_factor: FloatArray, odds: float) -> list[list[float]]:
    """The lowest and highest value of each range. One that reaches the grid's end stops there."""
    from scipy.interpolate import PchipInterpolator

    threshold = -math.log(odds)
    if len(grid) == 1:
        return [[grid[0], grid[0]]] if log_factor[0] < threshold else []
    # Past an edge ln B falls as a power of the mass, which arcsinh makes nearly straight. Where B
    # is zero nothing says how soon it got there, so the edge is put on that grid point.
    heights = np.arcsinh(np.where(log_factor == -np.inf, threshold - 1e-9, log_factor))
    steps = np.linspace(0, len(grid) - 1, _FINE * (len(grid) - 1) + 1)
    nodes = np.log(grid)
    x = np.interp(steps, np.arange(len(grid)), nodes)
    below = PchipInterpolator(nodes, heights)(x) < math.asinh(threshold)
    below[::_FINE] = log_factor < threshold
    values = np.exp(x)
    values[::_FINE] = grid
    changes = np.flatnonzero(np.diff(np.concatenate([[False], below, [False]])))
    return [[values[first], values[stop - 1]] for first, stop in changes.reshape(-1, 2)]


def unresolved_steps(
    grid: FloatArray, log_factor: FloatArray, odds: float, ratio: float
) -> NDArray[np.intp]:
    """The index of each step, wider than `ratio`, in which the curve crosses the threshold."""
    below = log_factor < -math.log(odds)
    return np.flatnonzero((below[1:] != below[:-1]) & (grid[1:] > ratio * grid[:-1]))


def upper_limits(x: FloatArray, log_factors: FloatArray, odds: float) -> FloatArray:
    """For each row, the value of `x` above which all are excluded; inf if the last is not."""
    found = np.full(len(log_factors), np.inf)
    for i, row in enumerate(log_factors):
        if (ranges := excluded_ranges(x, row, odds)) and ranges[-1][1] == x[-1]:
            found[i] = ranges[-1][0]
    return found
