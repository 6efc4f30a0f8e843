"""sigma^2(R) for many spectra at once, as one product of matrices.

The variance is linear in the spectrum: sigma^2(R_i) = Sum_j P(k_j) A_ji. With the weights of
`_variance.summed`, A holds the same trapezoidal sum that a single spectrum gets. A fit for cold
dark matter is smooth apart from its baryon wiggles, so it is evaluated only at `NODES`, a tenth of
the grid; the interpolation from there to the grid is linear too, and is folded into A once.

Only the radii that a call asks about are computed, and then interpolated in ln R.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._boundary import FloatArray, Floats
from ._filters import TOPHAT, Filter
from ._variance import CUBE, LN_R, STEP, K, window_weights

#: The spacing of the nodes in ln k, at these k in 1/Mpc. It is finest across the wiggles.
_SPACING = {1e-8: 0.9, 1e-4: 0.5, 3e-3: 0.25, 0.03: 0.11, 0.1: 0.05, 0.25: 0.034, 0.5: 0.036}
_SPACING |= {1.0: 0.06, 3.0: 0.2, 30.0: 0.45, 1e3: 0.7, 1e13: 0.9}
#: The number of nodes from which each point of the grid is interpolated.
_ORDER = 8


def _nodes() -> FloatArray:
    ln_k = np.log(K)
    spacing = np.exp(np.interp(ln_k, np.log(list(_SPACING)), np.log(list(_SPACING.values()))))
    count = np.cumsum(STEP / spacing)
    return np.exp(np.interp(np.linspace(count[0], count[-1], round(count[-1])), count, ln_k))


#: The wavenumbers, in 1/Mpc, at which the cold spectra of a batch are evaluated.
NODES = _nodes()


@lru_cache(maxsize=1)
def to_grid() -> FloatArray:
    """The matrix that takes P at `NODES` to P on the grid `K`, by Lagrange interpolation."""
    x, nodes = np.log(K), np.log(NODES)
    first = np.clip(np.searchsorted(nodes, x) - _ORDER // 2, 0, len(nodes) - _ORDER)
    matrix = np.zeros((len(NODES), len(K)))
    for i in range(_ORDER):
        own, others = nodes[first + i], (nodes[first + j] for j in range(_ORDER) if j != i)
        weight = np.prod([(x - other) / (own - other) for other in others], axis=0)
        matrix[first + i, np.arange(len(K))] = weight
    # What is interpolated is P over its rough shape, which takes out the steep power laws.
    shape_there, shape_here = (k / (1 + k / 0.05) ** 4 for k in (K, NODES))
    return matrix * shape_there / shape_here[:, None]


class BatchVariance:
    """ln sigma^2 and its slope as functions of ln R, for spectra that broadcast with ln R.

    `samples` has the spectra along its leading axes. Its last axis runs over `NODES` if `start` is
    None, and otherwise over the grid `K` from that index on.
    """

    def __init__(self, samples: FloatArray, start: int | None, smoothing: Filter) -> None:
        self._shape, self._start, self._smoothing = samples.shape[:-1], start, smoothing
        self._samples = samples.reshape(-1, samples.shape[-1])
        # Filters in k space change faster with R than the top-hat does.
        self._stride = 2 if smoothing == TOPHAT else 1

    def ln_variance(self, ln_r: Floats) -> Floats:
        return self.with_slope(ln_r)[0]

    def with_slope(self, ln_r: Floats) -> tuple[Floats, Floats]:
        """Both ln sigma^2 and dln sigma^2/dln R."""
        step, last = self._stride * STEP, len(LN_R[:: self._stride]) - 1
        position = (ln_r - LN_R[0]) * (1 / step)
        # fmax sends a NaN to the first cell, where it comes out as NaN.
        cell = np.fmin(np.fmax(np.floor(position), 1), last - 2)
        t, index = position - cell, cell.astype(np.intp)
        low, high = int(index.min(initial=last - 2)) - 1, int(index.max(initial=1)) + 3
        values, slopes = self._at_nodes(slice(low, max(high, low + 4)))
        index = index + (np.arange(len(values)).reshape(self._shape) * values.shape[1] - low - 1)
        before, d0, d1, after = (slopes.ravel()[i:].take(index) for i in range(4))
        y0, y1 = (values.ravel()[i:].take(index) for i in (1, 2))
        # The slope is the cubic through four nodes, and the value Hermite's cubic between two.
        rest, rise = 1 - t, d1 - d0
        bend = (before - d0 + rise) * (1 + rest) + (after - d1 - rise) * (1 + t)
        chord, inner = y1 - y0, t * rest
        value = y0 + t * chord + inner * (step * (d0 - t * (d0 + d1)) + chord * (t - rest))
        return value, d0 + t * rise - inner * (1 / 6) * bend

    def _at_nodes(self, radii: slice) -> tuple[FloatArray, FloatArray]:
        """Ln sigma^2 and its slope for every spectrum, at these of the table's radii."""
        if self._start is None:
            matrices = [one[radii] for one in _node_matrices(self._smoothing, self._stride)]
            samples = self._samples
        else:
            columns = slice(self._start, self._start + self._samples.shape[1])
            whole = _grid_matrices(self._smoothing, self._stride)
            matrices = [np.ascontiguousarray(one[radii, columns]) for one in whole]
            samples = self._samples * CUBE[columns]
        variance, change = (samples @ matrix.T for matrix in matrices)
        variance = np.maximum(variance, 1e-300)
        return np.log(variance), change / variance


def _grid_matrices(smoothing: Filter, stride: int) -> list[FloatArray]:
    """From Delta^2 on the grid to sigma^2, and to dsigma^2/dln R. Each row is a shifted window."""
    return [sliding_window_view(weights, len(K))[::stride] for weights in window_weights(smoothing)]


@lru_cache(maxsize=4)
def _node_matrices(smoothing: Filter, stride: int) -> list[FloatArray]:
    """The same, from P at `NODES`."""
    to_delta2 = (to_grid() * CUBE).T
    return [np.ascontiguousarray(one) @ to_delta2 for one in _grid_matrices(smoothing, stride)]


def where_it_acts(cut: Callable[[FloatArray], FloatArray], smoothing: Filter) -> slice:
    """The part of the grid below which a cut-off is 1, and beyond which no power is left."""
    stride = 32
    k = K[::stride]
    square = np.square(cut(k)).reshape(-1, len(k))
    first = max(int(np.argmax(square.min(axis=0) < 1 - 1e-8)) - 1, 0)
    if smoothing != TOPHAT:
        return slice(first * stride, len(K))
    # Where sigma is flat, the top-hat's slope weighs the power with k^2.
    weight = square * (k * k)
    matters = (weight > 1e-9 * weight.max(axis=1, keepdims=True)).any(axis=0)
    return slice(first * stride, min((int(np.flatnonzero(matters)[-1]) + 2) * stride, len(K)))
