"""Gauss-Legendre quadrature: the integral of f from 0 to 1 is the sum of weights * f(nodes).

A rule with n nodes is exact for polynomials of degree 2n - 1 (Abramowitz & Stegun 1964, 25.4.29).
The nodes are fixed, so one array operation does many integrals. There is no estimate of the error:
the caller chooses a variable in which f is smooth, and splits the range where it is not.
"""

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
