"""The Fourier transform of any profile: 4 pi Int rho r^2 sin(kr) / (kr) dr, out to r_max.

Inside r = pi / k the integrand keeps its sign, and ordinary quadrature serves. Beyond, only the
smooth factor rho r is approximated, and its product with sin(kr) is integrated exactly (Filon's
method), so the work does not grow with the number of oscillations.
"""

import math

import numpy as np
from numpy.polynomial.legendre import legvander

from ..._boundary import FloatArray, Floats
from ..._numerics.quadrature import gauss_legendre
from .arrays import in_pieces
from .protocol import Sphere
from .quadrature import edges_between, inward, piece_size

_ORDER = 12
_NODES, _WEIGHTS = gauss_legendre(_ORDER)
_X = 2 * _NODES - 1
#: From a function's values at the nodes to its Legendre coefficients.
_TO_LEGENDRE = (2 * np.arange(_ORDER)[:, None] + 1) * legvander(_X, _ORDER - 1).T * _WEIGHTS
#: Up to this phase from a panel's middle to its end, Gauss's rule follows the wave.
_SLOW_PHASE = 4.0


def transform(profile: Sphere, k: Floats, r_max: Floats) -> Floats:
    """The integral of rho sinc(k r) over the sphere r_max, in Msun."""
    return in_pieces(_transform, profile, k, r_max, size=piece_size(profile))


def _transform(profile: Sphere, k: FloatArray, r_max: FloatArray) -> FloatArray:
    # Inside half a wavelength the ordinary rule serves.
    start = np.minimum(r_max, math.pi / k)
    panels = inward(start, profile)
    r = start * np.exp(-panels.nodes)
    phase = np.maximum(k * r, 1e-30)
    total = panels.integral(profile._density(r) * r * r * r * (np.sin(phase) / phase))
    if (waves := start < r_max).any():
        total += np.where(waves, _oscillating(profile, k, start, r_max) / k, 0.0)
    return 4 * math.pi * total


def _oscillating(profile: Sphere, k: FloatArray, start: FloatArray, stop: FloatArray) -> FloatArray:
    """The integral of rho r sin(k r) dr by Filon's method, whose error does not grow with k.

    In each panel rho r is a Legendre series, and each term integrates to a spherical Bessel
    function.
    """
    edges = np.sort(edges_between(profile, start, stop), axis=0)
    middle, half = 0.5 * (edges[1:] + edges[:-1]), 0.5 * (edges[1:] - edges[:-1])
    used = (half != 0).any(axis=1)
    middle, half = middle[used], half[used]
    r = middle + np.multiply.outer(_X, half)
    values = profile._density(r) * r
    result = np.tensordot(_WEIGHTS, values * np.sin(k * r), 1)

    fast = k * half > _SLOW_PHASE
    w, centre = (k * half)[fast], (k * middle)[fast]
    previous, bessel = np.cos(w) / w, np.sin(w) / w
    sums = np.zeros((4, len(w)))
    for n, coefficient in enumerate(_TO_LEGENDRE @ values[:, fast]):
        sums[n % 4] += coefficient * bessel
        previous, bessel = bessel, (2 * n + 1) / w * bessel - previous
    result[fast] = (sums[0] - sums[2]) * np.sin(centre) + (sums[1] - sums[3]) * np.cos(centre)
    return 2 * (half * result).sum(axis=0)
