"""The weight w_nl of each state, such that the wave has the profile's density on average.

Over random phases the density is the sum of (2 l + 1) w_nl R_nl^2 / (4 pi). A state fills a cell
(2 pi eta)^3 of phase space, so the classical choice is w = (2 pi eta)^3 f(E), with Eddington's f.
That falls short outside, because the cut removes the fast orbits, and in the centre, where few
states contribute. The fit therefore multiplies w by a piecewise linear function of the energy and
frees the lowest states, by non-negative least squares on the relative error of the density.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import nnls

from .._boundary import FloatArray
from ..profiles._api import Equilibrium
from ._modes import Nodes, States, Well

#: Knots of the correction, and how many of the lowest states get a weight of their own.
_KNOTS, _FREE_STATES = 30, 40
#: What it costs to change all weights by 100%, as a mean square error of the density.
_PENALTY = 1e-4
#: Radii at which the density is fitted and judged.
_RADII = 240


class Residual(NamedTuple):
    """How far the mean density is from the profile, between the radii `inner` and `outer`.

    `rms` is that of their ratio less 1, evenly in ln r. It is `largest` at `radius`. `mass` is the
    relative error of the mass inside `outer`.
    """

    rms: float
    largest: float
    radius: float
    mass: float
    inner: float
    outer: float


def mean_density(
    nodes: Nodes, states: list[States], weights: list[FloatArray], r: FloatArray
) -> FloatArray:
    """The density at the radii r, averaged over phases."""
    interpolation = nodes.interpolation(r)
    parts = (
        (2 * ell + 1) * w @ each.radial(interpolation) ** 2
        for ell, (each, w) in enumerate(zip(states, weights, strict=True))
    )
    return sum(parts, np.zeros(len(r))) / (4 * math.pi)


def eddington_weights(halo: Equilibrium, well: Well, states: list[States]) -> list[FloatArray]:
    """(2 pi eta)^3 f(E) for each l, which is negative where no isotropic halo exists."""
    lowest = np.interp(states[0].energies[0], well.phi, well.r)
    r = np.geomspace(0.98 * lowest, well.r_cut, 64)
    f = (2 * math.pi * well.eta) ** 3 * halo.distribution(r)
    # This is a logarithm of f that passes smoothly through zero.
    floor = 1e-30 * np.abs(f).max() + 1e-300
    energy, kept = np.unique(well.potential(r), return_index=True)
    spline = PchipInterpolator(energy, np.arcsinh(f[kept] / floor))
    return _by_l(floor * np.sinh(spline(_all_energies(states))), states)


def fitted_weights(
    halo: Equilibrium, well: Well, nodes: Nodes, states: list[States], start: list[FloatArray]
) -> list[FloatArray]:
    """The weights near `start` that best give the density."""
    r, target = _judged_radii(halo, well, nodes, states[0])
    energies, first = _all_energies(states), np.concatenate(start)
    interpolation = nodes.interpolation(r)
    # The share of the density at each radius that each (n, l) gives for a weight of 1.
    shares = np.concatenate(
        [(2 * ell + 1) * each.radial(interpolation) ** 2 for ell, each in enumerate(states)]
    ) / (4 * math.pi * target)

    free = np.argsort(energies)[:_FREE_STATES]
    # Where f gives a free state nothing, it needs some other scale.
    first[free] = np.where(first[free] > 0, first[free], 0.01 / shares[free].max(axis=1))
    # The knots are even in ln r, as the error is.
    place = np.log(np.interp(energies, well.phi, well.r))
    knots = np.linspace(place[free].max(), math.log(well.r_cut), _KNOTS)
    basis = np.zeros((_KNOTS + len(free), len(energies)))
    basis[:_KNOTS] = [np.interp(place, knots, hat) for hat in np.eye(_KNOTS)]
    basis[:, free] = 0
    basis[_KNOTS + np.arange(len(free)), free] = 1
    basis *= first

    penalty = np.full(len(basis), math.sqrt(_PENALTY / len(basis)))
    # A soliton may hold far more than f says, so the ground state costs nothing.
    penalty[_KNOTS] = 0
    row = 1 / math.sqrt(len(r))
    matrix = np.concatenate([row * (basis @ shares).T, np.diag(penalty)])
    factors, _ = nnls(matrix, np.append(np.full(len(r), row), penalty), maxiter=100 * len(basis))
    return _by_l(factors @ basis, states)


def residual(
    halo: Equilibrium, well: Well, nodes: Nodes, states: list[States], weights: list[FloatArray]
) -> Residual:
    """Compare the mean density with the profile's."""
    r, target = _judged_radii(halo, well, nodes, states[0])
    density = mean_density(nodes, states, weights, r)
    error = density / target - 1
    worst = np.abs(error).argmax()
    core = np.linspace(0, r[0], 20)[:-1]
    radii = np.append(core, r)
    shells = 4 * math.pi * radii**2 * np.append(mean_density(nodes, states, weights, core), density)
    mass = np.trapezoid(shells, radii) / halo.mass(r[-1:])[0] - 1
    values = (np.sqrt(np.mean(error**2)), error[worst], r[worst], mass, r[0], r[-1])
    return Residual(*map(float, values))


def _judged_radii(
    halo: Equilibrium, well: Well, nodes: Nodes, ground: States
) -> tuple[FloatArray, FloatArray]:
    """Radii from inside the ground state out to r_cut / 2, and the profile's density there."""
    # No wave can follow a cusp within its ground state, so that part is not asked of it.
    typical = ground.vectors[0] ** 2 @ nodes.r[ground.where]
    r = np.geomspace(min(typical, well.r_cut / 2) / 3, well.r_cut / 2, _RADII)
    density = halo.density(r)
    # Far out in a Gaussian tail, a relative error means nothing.
    if (present := r[density > 1e-12 * density.max()]).size and present[-1] < r[-1]:
        r = np.geomspace(r[0], present[-1], _RADII)
        density = halo.density(r)
    return r, density


def _all_energies(states: list[States]) -> FloatArray:
    return np.concatenate([each.energies for each in states])


def _by_l(values: FloatArray, states: list[States]) -> list[FloatArray]:
    return np.split(values, np.cumsum([len(each.energies) for each in states])[:-1])
