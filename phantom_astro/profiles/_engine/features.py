"""Where a user's density has an edge or bends, found from its values alone.

Quadrature is accurate only where its integrand is smooth, so its panels must end at such kinks. ln
rho is sampled evenly in ln r. Its fourth difference is tiny wherever it is smooth, and large at a
jump in the density or the slope. Each place that stands out is then narrowed down on ever finer
grids, by the largest second difference.
"""

import math
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..._boundary import FloatArray, Floats

if TYPE_CHECKING:
    from .kernels import Kernels

#: The step of the searches in ln r.
_STEP = 0.125
#: Kinks are looked for this far in ln r inside the smallest scale and beyond the largest.
_INSIDE, _BEYOND = 8.0, 12.0
_MOST_KINKS = 4
#: Quadrature is split beside a kink too, since it may be a steep but smooth step.
_BESIDE = np.exp([-0.15, -0.03, 0.0, 0.03, 0.15])
#: Below this logarithm a density is about to underflow, which is no edge.
_NEGLIGIBLE = -460.0


def find_kinks(profile: "Kernels") -> tuple[Floats, ...]:
    """Radii at and beside the strongest jumps in the density or its slope, for each halo."""
    lead = (-1, *[1] * len(profile.shape))
    smallest, largest = (np.log(reduce(f, profile._scales)) for f in (np.minimum, np.maximum))
    span = np.max(largest - smallest, where=np.isfinite(largest - smallest), initial=0.0)
    steps = np.arange(-_INSIDE, span + _BEYOND, _STEP).reshape(lead)
    ln_r = smallest + steps + np.zeros(profile.shape)
    roughness = _roughness(_ln_density(profile, ln_r))

    found: list[Floats] = []
    rows = np.arange(len(roughness)).reshape(lead)
    while len(found) < _MOST_KINKS and roughness.any():
        row = np.argmax(roughness, axis=0)
        middle, half = ln_r[2] + _STEP * row, 2 * _STEP
        for _ in range(10):
            around = middle + half * np.linspace(-1, 1, 33).reshape(lead)
            bend = np.abs(np.diff(_ln_density(profile, around), 2, axis=0))
            middle, half = middle + half * (np.argmax(bend, axis=0) - 15) / 16, half / 16
        # A halo that has no further kink gets one at the centre, where it does no harm.
        found.append(np.exp(np.where(roughness.any(axis=0), middle, ln_r[0]))[()])
        roughness = np.where(np.abs(rows - row) <= 3, 0.0, roughness)
    return tuple(kink * factor for kink in found for factor in _BESIDE)


def is_resolved(r: FloatArray, density: FloatArray) -> NDArray[np.bool_]:
    """Whether each row of densities is smooth on the rising radii r, wherever it adds any mass."""
    ln_rho = np.log(np.fmin(np.fmax(density.T, 1e-300), 1e300))
    rough = _roughness(ln_rho) > 0
    if rough.any():
        shell = ln_rho + 3 * np.log(r)[:, None]
        rough &= np.maximum(shell[:-4], shell[4:]) > np.maximum.accumulate(shell)[4:] - 20
    return np.asarray(~rough.any(axis=0))


def _roughness(ln_rho: FloatArray) -> FloatArray:
    """Along the first axis, the fourth difference where it shows a kink, and elsewhere 0.

    That difference is tiny wherever the density is smooth, however steeply it falls.
    """
    roughness = np.abs(np.diff(ln_rho, 4, axis=0))
    rough = roughness > 0.005 + 0.015 * np.abs(ln_rho[3:-1] - ln_rho[1:-3])
    rough &= np.maximum(ln_rho[:-4], ln_rho[4:]) > _NEGLIGIBLE
    return np.where(rough, roughness, 0.0)


def find_mesh(profile: "Kernels") -> FloatArray:
    """Close radii across the range in which the slope changes, for a single halo."""
    ln_r = np.arange(math.log(1e-12), math.log(1e9), _STEP)
    ln_rho = _ln_density(profile, ln_r)
    bends = np.abs(np.diff(ln_rho, 2)) > 0.01 * _STEP**2
    inside = ln_r[1:-1][bends & (sliding_window_view(ln_rho, 3).max(axis=1) > _NEGLIGIBLE)]
    return np.exp(np.arange(inside[0], inside[-1] + 0.25, 0.25)) if inside.size else np.ones(1)


def _ln_density(profile: "Kernels", ln_r: FloatArray) -> FloatArray:
    return np.log(np.fmin(np.fmax(profile._density(np.exp(ln_r)), 1e-300), 1e300))
