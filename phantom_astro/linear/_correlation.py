"""The correlation function, xi(r) = Int k^2 P(k) sin(kr)/(kr) dk / (2 pi^2).

On logarithmic grids the integral is a convolution, which FFTLog (Hamilton 2000) does for all r at
once. A much slower direct quadrature is kept as an independent check.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from .._boundary import FloatArray, Floats
from .._numerics.fftlog import mcfit_transform
from .._numerics.quadrature import gauss_legendre
from .._numerics.splines import UniformSpline

#: The separations, in Mpc, between which xi is offered.
R_RANGE = (1e-5, 2e3)

# Fine enough to resolve the acoustic oscillations until Silk damping ends them.
_LN_K, _STEP = np.linspace(math.log(1e-7), math.log(1e8), 2560, retstep=True)
K = np.exp(_LN_K)


def _fade(t: FloatArray) -> FloatArray:
    """A smooth step from 1 at t = -1 to 0 at t = 1."""
    from scipy.special import erfc

    return 0.5 * erfc(5 * t)


@lru_cache(maxsize=1)
def _transform() -> tuple[Any, FloatArray, slice]:
    """The transform, a taper that keeps the grid's ends from ringing, and the rows in range."""
    transform = mcfit_transform("P2xi", K, lowring=True)
    taper = _fade(_LN_K[0] + 1 - _LN_K) * _fade(_LN_K - _LN_K[-1] + 1)
    first, last = np.searchsorted(transform.y, R_RANGE)
    return transform, taper, slice(first - 3, last + 3)


def fftlog_nodes(sampled: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Separations and xi, for a spectrum sampled on `K` (Hamilton 2000, MNRAS 312, 257)."""
    transform, taper, rows = _transform()
    r, xi = transform(sampled * taper)
    return r[rows], xi[rows]


def fftlog_table(sampled: FloatArray) -> UniformSpline:
    """The spline of xi as a function of ln r."""
    r, xi = fftlog_nodes(sampled)
    return UniformSpline(math.log(r[0]), float(_STEP), xi)


def tophat_variance(sampled: FloatArray, radius: float) -> float:
    """sigma^2 in a sphere of about 10 Mpc, for a smooth spectrum sampled on `K`."""
    # What lies outside these values of kR is a negligible part of the sum.
    first, middle, last = K.searchsorted((1e-3 / radius, 0.02 / radius, 1e3 / radius))
    near, far = K[first:middle] * radius, K[middle:last] * radius
    # This is x W(x). Below x = 0.02 the terms cancel, and two of its series are enough.
    window = np.concatenate(
        [near * (1 - 0.1 * near * near), 3 * (np.sin(far) / far - np.cos(far)) / far]
    )
    total = float((sampled[first:last] * K[first:last]) @ (window * window))
    return total * float(_STEP) / (2 * (math.pi * radius) ** 2)


def direct(power: Callable[[Floats], Floats], r: Floats) -> Floats:
    """Find xi by Gauss-Legendre quadrature in x = kr, one separation at a time."""
    return np.reshape([_integral(power, float(one)) for one in np.ravel(r)], np.shape(r))[()]


def _integral(power: Callable[[Floats], Floats], r: float) -> float:
    # Panels are even in ln x up to x = 30, and about half a period of sin x wide beyond.
    low = min(1e-6 * r, 1e-3)
    span = math.log(30 / low)
    nodes, weights = gauss_legendre(8, 20 * math.ceil(span / 2))
    near = low * np.exp(span * nodes)
    near_weights = span * weights * near
    # The integral converges slowly or only in the mean. Fading it out over many periods, beyond
    # the last acoustic wiggle at k = 2/Mpc, leaves an error exponentially small in their number.
    end = 300 * math.ceil(1.5 + r / 150)
    nodes, weights = gauss_legendre(8, end // 3)
    far = 30 + end * nodes
    far_weights = end * weights * _fade((far - end + 70) / 100)
    x = np.concatenate((near, far))
    terms = np.concatenate((near_weights, far_weights)) * x * np.sin(x)
    return float(terms @ power(x / r)) / (2 * math.pi**2 * r**3)
