"""sigma^2(R) for many spectra at once, as one product of matrices.

The variance is linear in the spectrum: sigma^2(R_i) = Sum_j P(k_j) A_ji. With the weights of
`_variance.summed`, A holds the same trapezoidal sum that a single spectrum gets. A fit for cold
dark matter is smooth apart from its baryon wiggles, so it is evaluated only at `NODES`, a tenth of
the grid; the interpolation from there to the grid is linear too, and is folded into A once.

Only the radii that a call asks about are computed, and then interpolated in ln R.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._boundary import FloatArray, Floats
from .._numerics.splines import RowSplines
from ._filters import TOPHAT, Filter
from ._tables import Function
from ._variance import CUBE, LN_R, STEP, K, window_weights

#: The spacing of the nodes in ln k, at these k in 1/Mpc. It is finest across the wiggles,
#: and gives sigma to 3e-7.
_SPACING = {1e-8: 0.9, 1e-4: 0.5, 3e-3: 0.25, 0.03: 0.09, 0.1: 0.045, 0.25: 0.027, 0.5: 0.024}
_SPACING |= {1.0: 0.045, 3.0: 0.2, 30.0: 0.45, 1e3: 0.7, 1e13: 0.9}
#: The number of nodes from which each point of the grid is interpolated.
_ORDER = 8
_LN_K = np.log(K)
_SIX_POINT_RULE = np.array([11.0, -93, 802, 802, -93, 11])


def _nodes() -> FloatArray:
    spacing = np.exp(np.interp(_LN_K, np.log(list(_SPACING)), np.log(list(_SPACING.values()))))
    count = np.cumsum(STEP / spacing)
    return np.exp(np.interp(np.linspace(count[0], count[-1], round(count[-1])), count, _LN_K))


#: The wavenumbers, in 1/Mpc, at which the cold spectra of a batch are evaluated.
NODES = _nodes()


@lru_cache(maxsize=1)
def to_grid() -> FloatArray:
    """The matrix that takes P at `NODES` to P on the grid `K`, by Lagrange interpolation."""
    x, nodes = _LN_K, np.log(NODES)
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

    The last axis of `samples` runs over `NODES`, or if `on_grid` over the first points of `K`.
    """

    def __init__(self, samples: FloatArray, on_grid: bool, smoothing: Filter) -> None:
        self._shape, count = samples.shape[:-1], samples.shape[-1]
        self._samples = (samples * CUBE[:count] if on_grid else samples).reshape(-1, count)
        # Filters in k space change faster with R than the top-hat does.
        stride = 2 if smoothing == TOPHAT else 1
        self._ln_r = LN_R[::stride]
        self._matrices = (_grid_matrices if on_grid else _node_matrices)(smoothing, stride)

    def with_slope(self, ln_r: Floats) -> tuple[Floats, Floats]:
        """Both ln sigma^2 and dln sigma^2/dln R."""
        radii = _around(self._ln_r, ln_r)
        variance, change = (
            self._samples @ np.ascontiguousarray(matrix[radii, : self._samples.shape[1]]).T
            for matrix in self._matrices
        )
        variance = np.maximum(variance, 1e-300)
        tables = (x.reshape(*self._shape, -1) for x in (np.log(variance), change / variance))
        step = self._ln_r[1] - self._ln_r[0]
        return RowSplines(self._ln_r[radii.start], step, *tables).with_slope(ln_r)


def sharp_variance(on_grid: Function, at: Function, ln_r: Floats) -> tuple[Floats, Floats]:
    """`BatchVariance.with_slope` for the sharp-k filter: the integral of Delta^2 up to k = 1/R.

    `on_grid` gives the spectra along a last axis, and `at` for a k that broadcasts with them.
    """
    ends = _around(_LN_K, np.fmax(np.fmin(-ln_r, -LN_R[0]), -LN_R[-1]))
    # Delta^2 rises as k^4 up to 0.02/Mpc, so that two decades lower it adds nothing.
    first = int(np.searchsorted(K, 0.01 * min(K[ends.start], 0.02)))
    part = slice(first, ends.stop + 3)
    delta2 = on_grid(K[part]) * CUBE[part]
    # Each cell's integral is that of the polynomial through six nodes.
    cells = sliding_window_view(delta2, 6, axis=-1) @ (STEP / 1440 * _SIX_POINT_RULE)
    variance = np.maximum(np.cumsum(cells, axis=-1)[..., ends.start - first - 3 :], 1e-300)
    slopes = delta2[..., ends.start - first : -2] / variance
    table = RowSplines(_LN_K[ends.start], STEP, np.log(variance), slopes)
    ln_variance, k = table.with_slope(-ln_r)[0], np.exp(-ln_r)
    return ln_variance, at(k) * k**3 * np.exp(-ln_variance) / (-2 * math.pi**2)


def _around(nodes: FloatArray, x: Floats) -> slice:
    """The nodes that interpolation at x needs: at least four, whatever is NaN or out of range."""
    low, high = (
        np.fmin.reduce(x, None, initial=nodes[-1]),
        np.fmax.reduce(x, None, initial=nodes[0]),
    )
    start, stop = nodes.searchsorted((low, high)).tolist()
    start = min(max(start - 2, 0), len(nodes) - 4)
    return slice(start, min(max(stop + 2, start + 4), len(nodes)))


def _grid_matrices(smoothing: Filter, stride: int) -> list[FloatArray]:
    """From Delta^2 on the grid to sigma^2, and to dsigma^2/dln R. Each row is a shifted window."""
    return [sliding_window_view(weights, len(K))[::stride] for weights in window_weights(smoothing)]


@lru_cache(maxsize=4)
def _node_matrices(smoothing: Filter, stride: int) -> list[FloatArray]:
    """The same, from P at `NODES`."""
    to_delta2 = (to_grid() * CUBE).T
    return [np.ascontiguousarray(one) @ to_delta2 for one in _grid_matrices(smoothing, stride)]


def where_it_acts(cut: Function, smoothing: Filter) -> slice:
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
