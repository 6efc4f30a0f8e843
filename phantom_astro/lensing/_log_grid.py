"""Lagrange interpolation on even grids, and quadrature rules moved onto such a grid.

A rule sums weights times a function at its own nodes. If the function is interpolated from a grid,
the same sum becomes one set of weights on that grid (`spread`). Many rules then share one
evaluation of the function, and all their sums are a single matrix product.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .._boundary import FloatArray, Floats
from .._numerics.splines import UniformSpline

_POINTS = 6


def log_grid(low: float, high: float, step: float) -> FloatArray:
    """Even steps in the logarithm, from `low` to a little beyond `high`."""
    return np.arange(math.log(low), math.log(high) + _POINTS * step, step)


def spread(
    x: FloatArray, weights: FloatArray, grid: FloatArray, points: int = _POINTS
) -> FloatArray:
    """Rules with their nodes x along the first axis, as weights on `grid` along the last."""
    index, share = stencil(x, grid, points)
    starts = len(grid) * np.arange(x[0].size).reshape(*x.shape[1:], 1)
    terms = weights[..., None] * share
    summed = np.bincount((starts + index).ravel(), terms.ravel(), x[0].size * len(grid))
    return summed.reshape(*x.shape[1:], len(grid))  # type: ignore[return-value]  # has weights


def stencil(
    x: Floats, grid: FloatArray, points: int = _POINTS
) -> tuple[NDArray[np.intp], FloatArray]:
    """Indices and weights of Lagrange interpolation, on a last axis; constant beyond the ends."""
    position = np.clip((x - grid[0]) / (grid[1] - grid[0]), 0, len(grid) - 1)
    first = np.clip(position.astype(int) - (points // 2 - 1), 0, len(grid) - points)
    # Each weight is the product of the distances to all the other nodes: those before, and after.
    gaps = [position - first - i for i in range(points)]
    before, after = [1.0], [1.0]
    for i in range(points - 1):
        before.append(before[-1] * gaps[i])
        after.append(after[-1] * gaps[-1 - i])
    share = [
        before[i] * after[j] * ((-1) ** j / (math.factorial(i) * math.factorial(j)))
        for i, j in enumerate(range(points - 1, -1, -1))
    ]
    return first[..., None] + np.arange(points), np.stack(share, axis=-1)


def interpolant(grid: FloatArray, values: FloatArray) -> Callable[[Floats], Floats]:
    """The function with these values along the last axis; its x broadcasts with the other axes."""
    if values.ndim == 1:
        return UniformSpline(float(grid[0]), float(grid[-1] - grid[0]) / (len(grid) - 1), values)
    flat = np.ravel(values)
    starts = np.arange(0, values.size, len(grid)).reshape(*values.shape[:-1], 1)

    def at(x: Floats) -> Floats:
        index, share = stencil(x, grid)
        return np.sum(flat[starts + index] * share, axis=-1)

    return at
