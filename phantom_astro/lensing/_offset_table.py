"""Miscentring as a matrix product, for likelihoods that keep their radii and vary the halo."""

import math

import numpy as np

from .._boundary import FloatArray, Floats
from ._miscentring import Spin, gaussian_mixture, gaussian_rule

_STEP = 0.125
_POINTS = 6


class OffsetTable:
    """The rule of a smooth offset distribution, moved onto one grid of radii.

    It covers offset scales up to `largest`. Results are within 1e-4 of the direct rule.
    """

    def __init__(self, R: FloatArray, model: str, spin: Spin, largest: float) -> None:
        # Below the first scale the effect, of order (scale / R)^2, is under 1e-5.
        self._ln_scales = _grid(5e-4 * R.min(), largest)
        ln_radii = _grid(1e-4 * R.min(), R.max() + 40 * largest)
        #: Where to evaluate the centred profile.
        self.radii = np.exp(ln_radii)
        widths, shares = gaussian_mixture(model)
        ln_sigmas = _grid(5e-4 * R.min(), 2 * largest * widths.max())
        gaussians = sum(
            _spread(np.log(radius), weights, ln_radii)
            for radius, weights in gaussian_rule(R, np.exp(ln_sigmas)[:, None], spin)
        )
        mixing = _spread(np.log(widths)[:, None] + self._ln_scales, shares[:, None], ln_sigmas)
        self._matrix = np.tensordot(mixing, gaussians, 1)

    def __call__(self, centred: FloatArray, scale: FloatArray) -> FloatArray:
        """Shape (n, R), from the profiles at `radii`, shape (n, radii), and n offset scales."""
        index, share = _stencil(np.log(np.ravel(scale)), self._ln_scales)
        first, last = index.min(), index.max() + 1
        every_scale = np.tensordot(centred, self._matrix[first:last], axes=(1, 2))
        near = np.take_along_axis(every_scale, (index - first)[..., None], axis=1)
        return np.einsum("nk,nkr->nr", share, near)


def _grid(low: float, high: float) -> FloatArray:
    return np.arange(math.log(low), math.log(high) + _POINTS * _STEP, _STEP)


def _spread(x: FloatArray, weights: FloatArray, grid: FloatArray) -> Floats:
    """Rules with their nodes x along the first axis, as weights on `grid` along the last."""
    index, share = _stencil(x, grid)
    starts = len(grid) * np.arange(x[0].size).reshape(*x.shape[1:], 1)
    terms = weights[..., None] * share
    summed = np.bincount((starts + index).ravel(), terms.ravel(), x[0].size * len(grid))
    return summed.reshape(*x.shape[1:], len(grid))


def _stencil(x: FloatArray, grid: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Indices and weights of Lagrange interpolation, on a last axis; constant beyond the ends."""
    position = np.clip((x - grid[0]) / _STEP, 0, len(grid) - 1)
    first = np.clip(position.astype(int) - (_POINTS // 2 - 1), 0, len(grid) - _POINTS)
    t = position - first
    share = [math.prod((t - j) / (i - j) for j in range(_POINTS) if j != i) for i in range(_POINTS)]
    return first[..., None] + np.arange(_POINTS), np.stack(share, axis=-1)
