"""Radii and limits that have to be searched for.

- The circular velocity peaks where dln V^2/dln r = 4 pi r^3 rho / M - 1 falls through zero. A scan
  in ln r brackets the two highest peaks; both are solved for, and the higher is kept.
- An overdensity radius is the root of M(<r) = (4 pi / 3) r^3 times the given density.
- A limit at r = 0 is extrapolated from three tiny radii, by Aitken's method.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from ..._boundary import FloatArray, Floats
from ..._numerics.roots import bracketed_root
from .arrays import in_pieces
from .protocol import Sphere

_SCAN = np.linspace(0, 1, 128)[:, None]
TOWARDS_CENTRE = np.array([1e-15, 1e-30, 1e-45])
#: A logarithm takes equal steps between those radii; steps that shrink by this much converge.
_SETTLING = 1 - 1e-5


def peak_radius(profile: Sphere) -> Floats:
    """The radius of the highest local maximum of the circular velocity; NaN if there is none."""
    return in_pieces(_peak_radius, profile, 0.0, size=256)


def overdensity_radius(profile: Sphere, density: Floats) -> Floats:
    """The radius inside which the mean density is `density`; NaN if there is none."""
    return in_pieces(_overdensity_radius, profile, density, size=8192)


def central_limit(
    kernel: Callable[..., Floats], power: float, profile: Sphere, r: FloatArray, *more: Any
) -> FloatArray:
    """The limit of a kernel at the vector r = 0; see `limit_of`."""
    return limit_of(
        np.asarray(kernel(profile, _span(profile, r)[0] * TOWARDS_CENTRE[:, None], *more)), power
    )


def limit_of(probes: FloatArray, power: float = 1.0) -> FloatArray:
    """The limit of values at `TOWARDS_CENTRE` times a scale; NaN if they are not all finite.

    The three show whether ``probes**power`` settles, vanishes or grows without bound. Aitken's
    extrapolation completes a slow approach.
    """
    a, b, c = np.abs(probes) ** power
    ratio = (c - b) / (b - a)
    limit = np.where(np.abs(ratio) < _SETTLING, c + (c - b) * ratio / (1 - ratio), c)
    limit = np.where((ratio >= _SETTLING) & (c > b) & (a > 0), np.inf, limit)
    limit = np.where(np.abs(c - b) <= 1e-7 * c, c, limit)
    limit = np.where((c < 1e-3 * np.maximum(a, b)) | (limit < 1e-3 * c), 0.0, limit)
    limit = np.copysign(limit ** (1 / power), probes[-1]) + 0.0
    return np.where(np.isfinite(probes).all(axis=0), limit, np.nan)


def _span(profile: Sphere, like: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The smallest and largest radius at which the profile has a feature, as vectors."""
    radii = (*profile._scales, *profile._kinks, *profile._mesh[:1], *profile._mesh[-1:])
    zeros = np.zeros_like(like)
    return reduce(np.minimum, radii) + zeros, reduce(np.maximum, radii) + zeros


def _peak_radius(profile: Sphere, like: FloatArray) -> FloatArray:
    def rise(ln_r: Floats) -> FloatArray:
        """The slope dln V^2/dln r."""
        r = np.exp(ln_r)
        return 4 * math.pi * r**3 * profile._density(r) / profile._mass(r) - 1

    smallest, largest = np.log(_span(profile, like))
    grid = smallest - 10 + (largest - smallest + 18) * _SCAN
    if len(profile._mesh):
        grid = np.sort(np.concatenate([grid, np.log(profile._mesh)[:, None] + like]), axis=0)
    r = np.exp(grid)
    speed = profile._mass(r) / r
    # The margin keeps rounding errors on a flat curve from passing as a peak.
    rising = 4 * math.pi * r * r * profile._density(r) > speed * (1 + 1e-9)
    falls_later = np.minimum.accumulate(speed[::-1], axis=0)[::-1] < speed * (1 - 1e-6)
    turns = rising[:-1] & ~rising[1:] & falls_later[1:]
    # The grid may rank two near-equal peaks wrongly, so both are refined.
    best = np.argsort(np.where(turns, np.maximum(speed[:-1], speed[1:]), 0.0), axis=0)[-2:]
    low, high = (np.take_along_axis(grid, best + step, axis=0) for step in (0, 1))
    high = np.where(np.take_along_axis(turns, best, axis=0), high + 1e-6, low)
    first, second = np.exp(bracketed_root(rise, low, high, tolerance=1e-12))
    second = np.where(turns.any(axis=0), second, np.nan)
    higher = (turns.sum(axis=0) > 1) & (
        profile._mass(first) / first > profile._mass(second) / second
    )
    return np.where(higher, first, second)


def _overdensity_radius(profile: Sphere, density: FloatArray) -> FloatArray:
    def excess(ln_r: Floats) -> FloatArray:
        return np.log(profile._mass(np.exp(ln_r)) / (4 * math.pi / 3 * density)) - 3 * ln_r

    # Step in from outside, so that of several crossings the bracket holds an outer one.
    smallest, largest = np.log(_span(profile, density))
    low, high = largest, largest + 25
    for candidate in (0.5 * (smallest + largest), smallest, smallest - 3, smallest - 25):
        if not (outside := excess(low) < 0).any():
            break
        low, high = np.where(outside, candidate, low), np.where(outside, low, high)
    return np.exp(bracketed_root(excess, low, high))
