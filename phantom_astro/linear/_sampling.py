"""A spectrum's values on a logarithmic grid, such that sums over them are its integrals.

- `with_coarse_tails` saves time on a formula. It is evaluated at every node across the baryon
  wiggles, and elsewhere at every few, between which ln P is a six-point Lagrange interpolation.
- `cell_averaged` is for a spectrum with features narrower than the grid. It samples each cell
  finely, and shares that variance among the nearest nodes, so that a spike is not missed.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from .._boundary import FloatArray
from ._tables import Function

#: Outside these wavenumbers, in 1/Mpc, the fits for cold dark matter have no acoustic wiggles.
_WIGGLES = (1e-3, 30.0)
#: With this step in ln k, their logarithm is interpolated there to 1e-8.
_COARSE_STEP = 0.11
_NEIGHBOURS = range(-2, 4)


def _lagrange_weights(t: FloatArray) -> FloatArray:
    """Shape (6, len(t)): what each of `_NEIGHBOURS` gives to a point between the middle two."""
    return np.array(
        [
            np.prod([(t - other) / (node - other) for other in _NEIGHBOURS if other != node], 0)
            for node in _NEIGHBOURS
        ]
    )


def with_coarse_tails(power: Function, k: FloatArray) -> FloatArray:
    """Samples of a fit for cold dark matter, at under half the cost of evaluating it everywhere."""
    points, middle, neighbours, weights = _layout(float(k[0]), float(k[-1]), len(k))
    values, exact = np.asarray(power(points)), middle.stop - middle.start
    samples = np.exp(np.log(values[exact:]).take(neighbours) @ weights).ravel()[: len(k)]
    samples[middle] = values[:exact]
    return samples


@lru_cache(maxsize=4)
def _layout(first: float, last: float, count: int) -> tuple[FloatArray, slice, Any, FloatArray]:
    """Where to evaluate: the grid's middle, and then every few nodes of the whole."""
    ln_k, step = np.linspace(math.log(first), math.log(last), count, retstep=True)
    stride = max(int(_COARSE_STEP / step), 1)
    cells = -(-count // stride)
    coarse = ln_k[0] + stride * step * np.arange(_NEIGHBOURS[0], cells + _NEIGHBOURS[-1])
    middle = slice(*ln_k.searchsorted(np.log(_WIGGLES)))
    neighbours = np.arange(cells)[:, None] + np.arange(len(_NEIGHBOURS))
    weights = _lagrange_weights(np.arange(stride) / stride)
    return np.exp(np.concatenate([ln_k[middle], coarse])), middle, neighbours, weights


def cell_averaged(power: Function, k: FloatArray, parts: int = 16) -> FloatArray:
    """Samples whose sums are right even if `power` has spikes or steps between the nodes.

    The variance in each small part of a cell goes to the six nearest nodes, with Lagrange's
    weights. For a smooth spectrum that gives back its values at the nodes.
    """
    step = math.log(k[-1] / k[0]) / (len(k) - 1)
    t = (np.arange(parts) + 0.5) / parts
    fine = k[0] * np.exp(step * (np.arange(-3, len(k) + 2)[:, None] + t))
    variance = np.reshape(power(fine.ravel()), fine.shape) * fine**3 / parts
    total = np.zeros(len(k))
    for node, weight in zip(_NEIGHBOURS, _lagrange_weights(t), strict=True):
        total += (variance @ weight)[3 - node :][: len(k)]
    return total / k**3
