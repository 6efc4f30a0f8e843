"""The exact ground state of the Schrodinger-Poisson equations."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..._boundary import FloatArray, Floats
from ..._constants import HBAR_OVER_M22, G
from ..._numerics.roots import bracketed_root
from ..._numerics.splines import UniformSpline
from .._base import Profile
from .._engine.arrays import power_series
from .soliton import SHAPE, Core, CoreConstants

# Lengths here are those of the equations in `_solve`, in which the core radius is 1.3.
_EDGE = 24.0
_MODES = 110
#: Beyond this radius under 1e-6 of the mass is left, and the wave is that around a point mass.
_COULOMB = 10.0
_TABLE_STEP = 0.004


class Solution(NamedTuple):
    """The ground state of unit central density. The tables are in ln(1 + r^2)."""

    energy: float
    mass: float
    core_radius: float
    ln_density: UniformSpline
    ln_mean_density: UniformSpline


@cache
def ground_state() -> Solution:
    """The solution, found on first use."""
    wave, potential = _solve()
    force = chebyshev.chebder(potential) / _EDGE
    mass = _EDGE**2 * float(chebyshev.chebval(1.0, force))
    energy = -mass / _EDGE - float(chebyshev.chebval(1.0, potential))
    core_radius = bracketed_root(lambda r: chebyshev.chebval(r / _EDGE, wave) ** 2 - 0.5, 1.0, 2.0)

    def radii(last: float) -> FloatArray:
        return np.sqrt(np.expm1(np.arange(1, math.log1p(last**2) / _TABLE_STEP + 1) * _TABLE_STEP))

    def table(values: Floats) -> UniformSpline:
        return UniformSpline(0.0, _TABLE_STEP, np.log(np.append(1.0, values)))

    r = radii(_EDGE - 1)
    mean_density = table(3 * chebyshev.chebval(r / _EDGE, force) / r)
    density = table(chebyshev.chebval(radii(_COULOMB) / _EDGE, wave) ** 2)
    return Solution(energy, mass, float(core_radius), density, mean_density)


def _solve() -> tuple[FloatArray, FloatArray]:
    """Chebyshev series in r / _EDGE of the wave chi and of U, the potential minus the energy.

    Newton's method solves lap chi = 2 U chi and lap U = chi^2 by collocation, with chi = 1 at the
    centre and 0 at the edge. Starting from the usual fit selects the solution without nodes.
    """
    n = _MODES
    even = np.eye(2 * n - 1)[:, ::2]
    x = np.cos(math.pi * (np.arange(n - 1) + 0.5) / (2 * n - 2))
    value, first, second = (chebyshev.chebval(x, chebyshev.chebder(even, m)).T for m in range(3))
    laplacian = (second + 2 * first / x[:, None]) / _EDGE**2
    ends = chebyshev.chebval(np.array([0.0, 1.0]), even).T

    chi: Floats = (1 + SHAPE * (x * _EDGE / 1.3) ** 2) ** -4
    U = value @ np.linalg.solve(np.vstack([laplacian, ends[0]]), np.append(chi**2, -0.65))
    for _ in range(7):
        matrix = np.block(
            [
                [laplacian - 2 * U[:, None] * value, -2 * chi[:, None] * value],
                [-2 * chi[:, None] * value, laplacian],
                [ends, np.zeros((2, n))],
            ]
        )
        series = np.linalg.solve(matrix, np.concatenate([-2 * U * chi, -(chi**2), [1.0, 0.0]]))
        chi, U = value @ series[:n], value @ series[n:]
    return even @ series[:n], even @ series[n:]


def _ln_coulomb_density(r: Floats) -> Floats:
    """The logarithm of chi^2 around a point mass, up to a constant: a Whittaker function."""
    state = ground_state()
    k = math.sqrt(-2 * state.energy)
    kappa, n = state.mass / k, np.arange(1, 10)
    terms = np.cumprod(-(n - kappa) * (n - 1 - kappa) / n)
    correction = power_series(1 / (2 * k * r), [1.0, *terms])
    return 2 * ((kappa - 1) * np.log(r) - k * r + np.log(correction))


@Profile.register(
    "ground_state", reference="Ruffini & Bonazzola 1969, Phys. Rev. 187, 1767", scenario="FDM"
)
class GroundStateProfile(Core):
    """The exact soliton: the ground state of the Schrodinger-Poisson equations.

    It takes the arguments of `SolitonProfile`, which is a fit to it. Here the density is exactly
    half the central one at `r_c`, and rho_c = 1.937944e7 m22^-2 (r_c / kpc)^-4 Msun/kpc^3.
    """

    @staticmethod
    @cache
    def _constants() -> CoreConstants:
        state = ground_state()
        r_c = state.core_radius
        density = HBAR_OVER_M22**2 * r_c**4 / (4 * math.pi * G)
        core_mass = 4 * math.pi / 3 * math.exp(state.ln_mean_density(math.log1p(r_c**2)))
        return CoreConstants(density, core_mass, 4 * math.pi * state.mass / r_c**3)

    @property
    def _length(self) -> Floats:
        return self._p.r_c / ground_state().core_radius

    def _density(self, r: Floats) -> Floats:
        x = r / self._length
        inside = ground_state().ln_density(np.log1p(np.fmin(x, _COULOMB) ** 2))
        beyond = _ln_coulomb_density(np.maximum(x, _COULOMB)) - _ln_coulomb_density(_COULOMB)
        return self._p.rho_c * np.exp(inside + beyond)

    def _mass(self, r: Floats) -> Floats:
        x = np.fmin(r / self._length, _EDGE - 1)
        mean = self._p.rho_c * np.exp(ground_state().ln_mean_density(np.log1p(x * x)))
        return 4 * math.pi / 3 * (x * self._length) ** 3 * mean

    def _slope(self, r: Floats) -> Floats:
        x = r / self._length
        near, far = np.fmin(x, _COULOMB) ** 2, np.maximum(x, _COULOMB)
        inside = ground_state().ln_density.with_slope(np.log1p(near))[1] * 2 * near / (1 + near)
        # A complex step differentiates without cancellation.
        beyond = np.imag(_ln_coulomb_density(far * (1 + 1e-20j))) * 1e20
        return np.where(x < _COULOMB, inside, beyond)[()]
