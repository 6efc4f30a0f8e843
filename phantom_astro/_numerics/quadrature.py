"""Fixed quadrature rules."""

from functools import lru_cache

import numpy as np

from .._boundary import FloatArray


@lru_cache(maxsize=64)
def gauss_legendre(order: int, panels: int = 1) -> tuple[FloatArray, FloatArray]:
    """Read-only nodes and weights on (0, 1), with `order` points in each of `panels` parts."""
    x, w = np.polynomial.legendre.leggauss(order)
    nodes = ((np.arange(panels)[:, None] + (x + 1) / 2) / panels).ravel()
    weights = np.tile(w / (2 * panels), panels)
    nodes.setflags(write=False)
    weights.setflags(write=False)
    return nodes, weights
