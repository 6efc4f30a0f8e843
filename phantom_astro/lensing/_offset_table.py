"""Miscentring as a matrix product, for likelihoods that keep their radii and vary the halo.

The average over offsets is linear in the centred profile (see `_miscentring`). Its weights are
worked out once, on a grid of radii and for a grid of offset scales. A call multiplies the profiles
by that table, and interpolates the result to each row's own scale.
"""

import math

import numpy as np

from .._boundary import FloatArray, Floats
from ._log_grid import log_grid, spread, stencil
from ._miscentring import Spin, gaussian_mixture, gaussian_rule

_STEP = 0.125


class OffsetTable:
    """The rule of a smooth offset distribution, moved onto one grid of radii.

    It covers offset scales up to `largest`. Results are within 1e-4 of the direct rule.
    """

    def __init__(self, R: FloatArray, model: str, spin: Spin, largest: float) -> None:
        # Below the first scale the effect, of order (scale / R)^2, is under 1e-5.
        self._ln_scales = log_grid(5e-4 * R.min(), largest, _STEP)
        ln_radii = log_grid(1e-4 * R.min(), R.max() + 40 * largest, _STEP)
        if spin:
            # The weight of DeltaSigma falls towards the centre as the fourth power of the radius.
            ln_radii = ln_radii[ln_radii > math.log(5e-3 * R.min())]
        #: Where to evaluate the centred profile.
        self.radii = np.exp(ln_radii)
        widths, shares = gaussian_mixture(model)
        ln_sigmas = log_grid(5e-4 * R.min(), 2 * largest * widths.max(), _STEP)
        gaussians = sum(
            spread(np.log(radius), weights, ln_radii)
            for radius, weights in gaussian_rule(R, np.exp(ln_sigmas)[:, None], spin)
        )
        mixing = spread(np.log(widths)[:, None] + self._ln_scales, shares[:, None], ln_sigmas)
        self._matrix = np.tensordot(mixing, gaussians, 1)

    def __call__(self, centred: FloatArray, scale: Floats) -> FloatArray:
        """Shape (n, R), from the profiles at `radii`, shape (n, radii), and n offset scales."""
        index, share = stencil(np.log(np.ravel(scale)), self._ln_scales)
        first, last = index.min(), index.max() + 1
        every_scale = np.tensordot(centred, self._matrix[first:last], axes=(1, 2))
        near = np.take_along_axis(every_scale, (index - first)[..., None], axis=1)
        return np.einsum("nk,nkr->nr", share, near)
