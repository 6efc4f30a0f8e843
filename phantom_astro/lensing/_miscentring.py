"""Averages of a projected profile over circles about a wrong centre.

The mean tangential shear on any circle equals the excess surface density about its centre. So
both Sigma and DeltaSigma of a displaced halo are linear in their centred counterparts, and each
offset model is a quadrature rule: radii at which to take the centred profile, and weights.
"""

import math
from collections.abc import Callable, Iterator
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import expit, i0e, i1e

from .._boundary import FloatArray, Floats
from .._numerics.chunks import slices
from .._numerics.quadrature import gauss_legendre
from ..profiles import PointMass, Profile

OFFSET_MODELS = ("rayleigh", "gamma", "fixed")

#: 0 for a surface density, 2 for an excess surface density.
Spin: TypeAlias = Literal[0, 2]
#: Nodes along a new first axis, and their weights.
Rule: TypeAlias = tuple[FloatArray, FloatArray]


def blocks(like: Floats, *columns: FloatArray) -> Iterator[tuple[FloatArray, ...]]:
    """The nodes on an axis before those of `like`, few enough at a time to bound the memory."""
    count = max(1, 2**17 // max(1, np.size(like)))
    for block in slices(len(columns[0]), count):
        yield tuple(c[block].reshape(-1, *[1] * np.ndim(like)) for c in columns)


def _fixed(R: Floats, offset: Floats, spin: Spin) -> Iterator[Rule]:
    """Half a circle, in the angle from its closest approach to the true centre."""
    gap, product = R - offset, R * offset
    # The profile changes on the angular scale gap / sqrt(R d); a sinh map resolves any such scale.
    scale = np.clip(np.abs(gap) / np.sqrt(product + 1e-300), 1e-9, 1.0)
    span = np.arcsinh(math.pi / scale)
    for t, w in blocks(gap, *gauss_legendre(12, 6)):
        angle = scale * np.sinh(span * t)
        weights = w * span * scale * np.cosh(span * t) / math.pi
        radius = np.sqrt(gap**2 + 4 * product * np.sin(angle / 2) ** 2)
        if spin:
            weights = weights * (1 - 2 * (offset * np.sin(angle) / radius) ** 2)
        yield radius, weights


def gaussian_rule(R: Floats, sigma: Floats, spin: Spin) -> Iterator[Rule]:
    """Convolution with a circular Gaussian, whose angular part is a Bessel function."""
    centre = R / sigma
    # A softplus map spaces the nodes evenly across the Gaussian, and logarithmically at a cusp.
    for (shift,) in blocks(centre, 8 - 0.4 * np.arange(80)):
        s = np.logaddexp(0.0, centre + shift)
        bessel = _scaled_i2(centre * s) if spin else i0e(centre * s)
        yield sigma * s, 0.4 * expit(centre + shift) * s * np.exp(-0.5 * (s - centre) ** 2) * bessel


def _scaled_i2(x: FloatArray) -> FloatArray:
    """exp(-x) I_2(x). The recurrence is several times faster than scipy's general order."""
    small, wide = np.minimum(x, 0.05), np.maximum(x, 0.05)
    q = small * small
    series = q / 8 * (1 + q / 12 * (1 + q / 32)) * np.exp(-small)
    return np.where(x < 0.05, series, i0e(wide) - 2 * i1e(wide) / wide)


def gaussian_mixture(model: str) -> tuple[FloatArray, FloatArray]:
    """The widths, in offset scales, and the shares of the Gaussians that make up a distribution.

    For "gamma" their variances are 2v with v ~ Gamma(3/2), as both sides then have the Fourier
    transform (1 + k^2)^(-3/2).
    """
    if model == "rayleigh":
        return np.ones(1), np.ones(1)
    v = np.exp(np.arange(-12, 3.6, 0.5))
    return np.sqrt(2 * v), 0.5 * v**1.5 * np.exp(-v) / math.gamma(1.5)


def smeared_points(profile: Profile, R: Floats, scale: Floats, model: str) -> Floats:
    """The Sigma of a profile's displaced point masses, which no rule over radii can find."""
    parts = getattr(profile, "parts", [profile])
    masses = [part._total_mass() for part in parts if isinstance(part, PointMass)]
    if not masses or model == "fixed":
        return 0.0
    fall = 0.5 * (R / scale) ** 2 if model == "rayleigh" else R / scale
    return sum(masses) * np.exp(-fall) / (2 * math.pi * scale**2)


def miscentred(
    centred: Callable[[Floats], Floats], R: Floats, scale: Floats, model: str, spin: Spin
) -> Floats:
    """The average of `centred` on circles of radius R, which has the result's full shape."""

    def average(rule: Iterator[Rule]) -> Floats:
        return sum(np.sum(weights * centred(radius), axis=0) for radius, weights in rule)

    if model == "fixed":
        return average(_fixed(R, scale, spin))
    parts = zip(*gaussian_mixture(model), strict=True)
    return sum(share * average(gaussian_rule(R, width * scale, spin)) for width, share in parts)
