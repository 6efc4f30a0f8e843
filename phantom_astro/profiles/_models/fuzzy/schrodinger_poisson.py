"""Schrodinger-Poisson ground states in external potentials, for many solitons at once.

Each soliton gets its own unit of length L, from the virial theorem, so that one grid in
x = asinh(r / (a L)) suits them all. On it, y = r chi / sqrt(dr/dx) obeys y'' = f y, which Numerov's
rule makes tridiagonal. Steps of inverse iteration alternate with updates of the self-gravity. The
number of steps is fixed, so a result is smooth in the parameters and ignores its neighbours.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgtsv

from ...._boundary import FloatArray, Floats
from ...._constants import HBAR_OVER_M22, G
from ...._frozen import Frozen
from ...._numerics.quadrature import gauss_legendre
from ...._numerics.splines import node_slopes
from ..._engine.kernels import Kernels
from ..baryons.shells import Shells

#: G M L (m / hbar)^2 of a soliton on its own, where (hbar / m L)^2 is its mean square speed.
_ALONE = 3.036
#: The mean of V^2 over two rungs in ln r, from _INNER times L, is about its mean over the wave.
_INNER, _RUNG = 0.45, 0.93
#: How far below the estimated energy the inverse iteration aims, in (hbar / m L)^2.
_SHIFT = 0.04
#: Updates of the self-gravity are enlarged for this much feedback. Above 0.45 they oscillate.
_FEEDBACK = 0.3
#: Gauss-Legendre nodes and weights for the potential between two radii.
_NODES, _WEIGHTS = gauss_legendre(4)


class Grid(NamedTuple):
    """Nodes at r / L = a sinh(x), evenly spaced in x from the centre to r / L = `reach`."""

    a: float
    reach: float
    nodes: int
    iterations: int
    #: How many trial lengths the search for L has.
    rungs: int

    @property
    def step(self) -> float:
        """The spacing in x."""
        return math.asinh(self.reach / self.a) / self.nodes

    @property
    def x(self) -> FloatArray:
        """The nodes, without the centre."""
        return self.step * np.arange(1.0, self.nodes + 1)


#: Densities and masses are good to 1e-6.
FINE = Grid(0.02, 40.0, 512, 24, 60)
#: For fits: enclosed masses are good to about 1e-3 of the whole.
COARSE = Grid(0.4, 12.0, 32, 4, 12)


class Waves(Frozen):
    """Ground states of unit mass, one a row, as functions of s = r / (a L) = sinh(x).

    `unit` is a L in kpc, and `ln_density` holds ln(dM / s^2 ds) at the centre and at the nodes.
    """

    grid: Grid
    unit: FloatArray
    ln_density: FloatArray

    def __init__(self, grid: Grid, unit: FloatArray, ln_density: FloatArray) -> None:
        self._set(grid=grid, unit=unit, ln_density=ln_density)

    @cached_property
    def rises(self) -> FloatArray:
        """The slopes of `ln_density`, per step."""
        rises = np.ascontiguousarray(node_slopes(self.ln_density.T).T)
        return np.minimum(rises, 0.0, out=rises)

    @cached_property
    def _ln_mean(self) -> tuple[FloatArray, FloatArray]:
        """ln(3 M / s^3) and its slopes per step."""
        h, x = self.grid.step, self.grid.x
        s, tanh = np.sinh(x), np.tanh(x)
        volumes = h * s * s * np.cosh(x)
        shells = np.exp(self.ln_density[:, 1:]) * volumes
        # The trapezoid rule, with an end correction that is exact for a uniform density and
        # follows Euler and Maclaurin for its slope.
        ends = (np.cumsum(volumes) - s**3 / 3) / volumes + self.rises[:, 1:] / 12
        mass = np.cumsum(shells, axis=1) - shells * ends
        values, rises = self.ln_density.copy(), 0.75 * self.rises
        values[:, 1:] = np.log(mass * (3 / s**3))
        rises[:, 1:] = shells / mass - 3 * h / tanh
        return values, rises

    def _cubic(
        self, values: FloatArray, rises: FloatArray, row: int | NDArray[np.intp], s: Floats
    ) -> tuple[Floats, ...]:
        """The place within its interval of each s up to the last node, and the cubic there."""
        position = np.fmin(np.arcsinh(s) / self.grid.step, self.grid.nodes)
        node = np.minimum(position.astype(np.intp), self.grid.nodes - 1)
        index: np.ndarray = node + row * (self.grid.nodes + 1)
        start, first, last = values.take(index), rises.take(index), rises.take(index + 1)
        chord = values.take(index + 1) - start
        bend = first + last - 2 * chord
        return position - node, start, first, chord - first - bend, bend

    @property
    def _edge(self) -> float:
        return self.grid.reach / self.grid.a

    def _decay(self, row: int | NDArray[np.intp]) -> Floats:
        """The slope dln rho/ds of the exponential that continues the table."""
        return self.rises[row, -1] / (self.grid.step * math.hypot(1, self._edge))

    def ln_contrast(self, row: int | NDArray[np.intp], s: Floats) -> Floats:
        """The logarithm of the density over the central one."""
        t, c0, c1, c2, c3 = self._cubic(self.ln_density, self.rises, row, s)
        beyond = self._decay(row) * np.maximum(s - self._edge, 0.0)
        return ((c3 * t + c2) * t + c1) * t + (c0 - self.ln_density[row, 0]) + beyond

    def slope(self, row: int | NDArray[np.intp], s: Floats) -> Floats:
        """The slope dln rho/dln r."""
        t, _, c1, c2, c3 = self._cubic(self.ln_density, self.rises, row, s)
        inside = ((3 * c3 * t + 2 * c2) * t + c1) / (self.grid.step * np.hypot(1, s))
        return s * np.where(s < self._edge, inside, self._decay(row))

    def volume(self, row: int | NDArray[np.intp], s: Floats) -> Floats:
        """The mass inside s over the central density, in units of (a L)^3."""
        s = np.fmin(s, self._edge)
        t, c0, c1, c2, c3 = self._cubic(*self._ln_mean, row, s)
        ln_mean = ((c3 * t + c2) * t + c1) * t + (c0 - self.ln_density[row, 0])
        return 4 * math.pi / 3 * s * s * s * np.exp(ln_mean)

    @cached_property
    def core(self) -> FloatArray:
        """The s at which each density has halved."""
        rows, h = np.arange(len(self.unit)), self.grid.step
        above = (self.ln_density > self.ln_density[:, :1] - math.log(2)).sum(axis=1)
        s = np.sinh(h * (above - 0.5))
        for _ in range(3):
            s = s * (1 - (self.ln_contrast(rows, s) + math.log(2)) / self.slope(rows, s))
        return s

    def central_density(self, mass: FloatArray) -> FloatArray:
        """In Msun/kpc^3, for solitons of this whole mass in Msun."""
        return mass / (self.unit**3 * self.volume(np.arange(len(self.unit)), np.inf))


def solve(mass: FloatArray, m22: FloatArray, baryons: Kernels, grid: Grid) -> Waves:
    """The ground states with these vectors of whole masses in Msun and of boson masses.

    `baryons` is a profile whose parameters are scalars or such vectors.
    """
    if not len(mass):
        return Waves(grid, mass, np.empty((0, grid.nodes + 1)))
    with np.errstate(all="ignore"):
        action = (HBAR_OVER_M22 / m22) ** 2
        alone = _ALONE * action / (G * mass)
        length = _length(alone, action, baryons, grid.rungs)
        climbs = _climbs(baryons, length[:, None] * (grid.a * np.sinh(grid.x)))
        outer = np.zeros((len(mass), grid.nodes))
        outer[:, 1:] = np.cumsum(climbs, axis=1) * (length * length / action)[:, None]
        # All rows are one linear system, through which a NaN would spread.
        sound = np.asarray(np.isfinite(outer).all(axis=1))
        share = np.where(sound, length / alone, 1.0)[:, None]
        ln_density = _relax(share, np.where(sound[:, None], outer, 0.0), grid)
    return Waves(grid, np.where(sound, grid.a * length, np.nan), ln_density)


def _climbs(baryons: Kernels, r: FloatArray) -> FloatArray:
    """The rise of the potential from each radius to the next, along each row of `r`.

    It comes from the mass, since the potential that vanishes at infinity may diverge.
    """
    if isinstance(baryons, Shells):
        return np.diff(np.transpose(baryons._potential(r.T)))
    span = np.diff(np.log(r.T), axis=0)
    nodes = r.T[:-1] * np.exp(np.multiply.outer(_NODES, span))
    return (G * span * np.tensordot(_WEIGHTS, baryons._mass(nodes) / nodes, 1)).T


def _length(alone: FloatArray, action: FloatArray, baryons: Kernels, rungs: int) -> FloatArray:
    """L in kpc, at which the wave's pressure balances its own and the outer gravity.

    It is interpolated on a ladder of lengths, down from that of the soliton alone.
    """
    shares = np.exp(_RUNG * np.arange(-rungs, 3.0))
    climbs = _climbs(baryons, alone[:, None] * (_INNER * shares))
    shares = shares[:-2]
    pull = (climbs[:, 1:] + climbs[:, :-1]) * (alone * alone / action)[:, None]
    excess = np.log(shares + np.abs(pull) * (shares * shares / (2 * _RUNG)))
    rows, rung = np.arange(len(alone)), np.clip((excess < 0).sum(axis=1), 1, rungs)
    below, above = excess[rows, rung - 1], excess[rows, rung]
    return alone * np.exp(_RUNG * (rung - rungs - above / (above - below)))


def _relax(share: FloatArray, outer: FloatArray, grid: Grid) -> FloatArray:
    """`Waves.ln_density`, where `share` is the part of the binding that is the soliton's own."""
    h, x = grid.step, grid.x
    r, stretch = grid.a * np.sinh(x), grid.a * np.cosh(x)
    weight = (h * stretch) ** 2
    bare = h * h * (0.75 * np.tanh(x) ** 2 - 0.5)
    coupling = np.full(outer.shape, -1.0)
    coupling[:, -1] = 0.0
    coupling = coupling.ravel()[:-1]

    def gravity(y: FloatArray) -> FloatArray:
        """The potential of a unit mass: the trapezoid rule, corrected for the kink at r."""
        shells = y * y * weight
        inside, outside = np.cumsum(shells, axis=-1), np.cumsum(shells / r, axis=-1)
        total = shells * (h * stretch / (12 * r * r)) - inside / r + outside - outside[..., -1:]
        return total / inside[..., -1:]

    # The start is the usual fit to a soliton, without the tail that would outlast the steps.
    w = r / np.sqrt(stretch) * (1 + 0.117 * r * r) ** -4 * np.exp(-((r / 7) ** 6))
    own = _ALONE * share * gravity(w)
    density = w * w * weight / (w * w @ weight)
    energy = 0.5 + ((own + outer) * density).sum(axis=1, keepdims=True)
    w = np.broadcast_to(w, outer.shape)
    for step in range(grid.iterations):
        f = (own + outer - energy) * (2 * weight) + bare
        diagonal = 2 + f * (1 + f / 12)
        # The first term lets a point mass sit at the centre, the second the wave decay outwards.
        diagonal[:, 0] -= r[0] ** 2 / 3 * (outer[:, 1] - outer[:, 0])
        diagonal[:, -1] = 0.5 * (diagonal[:, -1] + np.sqrt(np.abs(diagonal[:, -1] ** 2 - 4)))
        # How the diagonal falls with the energy.
        rate = (2 * weight) * (1 + f / 6)
        source = rate * w
        new = dgtsv(coupling, (diagonal + _SHIFT * rate).ravel(), coupling, source.ravel())[3]
        new = new.reshape(outer.shape)
        norm = np.einsum("ij,ij,ij->i", new, new, rate)[:, None]
        offset = np.einsum("ij,ij->i", new, source)[:, None] / norm - _SHIFT
        w = np.abs(new) / np.sqrt(norm)
        y = w * (1 + f / 12)
        if step < grid.iterations - 1:
            change = (_ALONE * share * gravity(y) - own) / (1 - _FEEDBACK * share)
            own += change
            energy += offset + np.einsum("ij,ij,ij,ij->i", change, w, w, rate)[:, None]

    found = np.empty((len(y), grid.nodes + 1))
    found[:, 1:] = 2 * np.log(np.maximum(y * (np.sqrt(stretch) / r), 1e-300))
    # The centre is flat, or peaked around a point mass.
    fall = found[:, 1] - found[:, 2]
    found[:, 0] = np.maximum(found[:, 1] + fall / 3, 3 * fall + found[:, 3])
    return found
