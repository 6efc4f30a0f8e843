"""Projection as a matrix product, for likelihoods that keep their radii and vary the halo."""

import math

import numpy as np

from .._boundary import FloatArray
from .._numerics.quadrature import gauss_legendre
from ..profiles import Profile
from ._log_grid import log_grid, spread
from ._miscentring import Spin

#: The profiles that have no closed projection, and are smooth enough to interpolate.
SMOOTH_PROFILES = ("corenfw", "dc14", "dk14", "einasto", "gnfw", "sidm")

_STEP = 0.05
#: The line of sight ends at this many times the largest radius.
_REACH = 1e6


class ProjectionTable:
    """Sigma or DeltaSigma at rising radii `R`, from the density on one grid, to about 1e-6.

    What lies beyond the grid enters through one exact value: the mass inside the first radius for
    DeltaSigma, and the surface density at the last for Sigma.
    """

    def __init__(self, R: FloatArray, spin: Spin) -> None:
        self._R, self._spin = R, spin
        ln_r = log_grid(R[0] * math.exp(-3 * _STEP), _REACH * R[-1], _STEP)
        self._r = np.exp(ln_r)
        nodes, weights = (column[:, None] for column in gauss_legendre(4, len(ln_r)))
        end = np.arccosh(_REACH * R[-1] / R)
        r = R * np.cosh(end * nodes)
        column = 2 * end * weights * r
        if spin:
            span = np.log(R / R[0])
            shell = R[0] * np.exp(span * nodes)
            matrix = spread(np.log(shell), 4 * span * weights * shell**3 / R**2, ln_r)
            matrix -= spread(np.log(r), column * np.exp(-2 * end * nodes), ln_r)
        else:
            matrix = spread(np.log(r), column, ln_r)
            matrix = matrix - matrix[-1]
        self._matrix = matrix.T

    def __call__(self, profile: Profile) -> FloatArray:
        """Shape (n, R), for a profile whose parameters are columns."""
        R = self._R
        if self._spin:
            rest = profile._mass(R[:1]) / (math.pi * R * R)
        else:
            rest = profile._surface_density(R[-1:])
        return rest + profile._density(self._r) @ self._matrix
