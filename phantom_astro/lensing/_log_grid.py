"""Quadrature rules moved onto a common grid, by interpolation."""

import math

import numpy as np

from .._boundary import FloatArray, Floats

_POINTS = 6


def log_grid(low: float, high: float, step: float) -> FloatArray:
    """Even steps in the logarithm, from `low` to a little beyond `high`."""
    return np.arange(math.log(low), math.log(high) + _POINTS * step, step)


def spread(x: FloatArray, weights: FloatArray, grid: FloatArray) -> Floats:
    """Rules with their nodes x along the first axis, as weights on `grid` along the last."""
    index, share = stencil(x, grid)
    starts = len(grid) * np.arange(x[0].size).reshape(*x.shape[1:], 1)
    terms = weights[..., None] * share
    summed = np.bincount((starts + index).ravel(), terms.ravel(), x[0].size * len(grid))
    return summed.reshape(*x.shape[1:], len(grid))


def stencil(x: FloatArray, grid: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Indices and weights of Lagrange interpolation, on a last axis; constant beyond the ends."""
    position = np.clip((x - grid[0]) / (grid[1] - grid[0]), 0, len(grid) - 1)
    first = np.clip(position.astype(int) - (_POINTS // 2 - 1), 0, len(grid) - _POINTS)
    t = position - first
    share = [math.prod((t - j) / (i - j) for j in range(_POINTS) if j != i) for i in range(_POINTS)]
    return first[..., None] + np.arange(_POINTS), np.stack(share, axis=-1)
