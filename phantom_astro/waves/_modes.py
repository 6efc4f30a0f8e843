"""The bound states of a spherical potential, below an energy E_cut = Phi(r_cut).

With u = r R, each angular momentum l has the radial equation

    -(eta^2 / 2) u'' + [Phi + eta^2 l (l + 1) / (2 r^2)] u = E u,

and u = 0 at the centre and at a wall, which stands where the last state has died away. We write u
as a polynomial in x = ln(1 + r / b), known by its values at Gauss-Lobatto nodes. The potential is
then diagonal, and each l is one small symmetric eigenproblem. The nodes crowd towards the centre,
which resolves a cusp, a soliton or a point mass. For each l we drop the nodes that no state can
reach through the barriers, which makes the work several times smaller.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import cumulative_trapezoid
from scipy.special import eval_legendre, roots_jacobi

from .._boundary import FloatArray

#: The last state has fallen by this many e-folds at the wall, and where nodes are dropped.
_DECAY = 12.0
#: Nodes to try beyond those that the shortest wave needs.
_SPARE_NODES = (28, 45, 80, 140)
#: The accuracy wanted of the energies, as a share of the ground state's depth below the cut.
_TOLERANCE = 2e-7


class Well:
    """A potential sampled finely, from which the size of the problem follows before any solving.

    `r` are radii up to `r_cut`, with the potential `phi` and the largest wavenumber
    `k` = sqrt(2 (E_cut - Phi)) / eta at each. Every state is taken to vanish at `wall`.
    """

    def __init__(
        self, potential: Callable[[FloatArray], FloatArray], eta: float, r_cut: float
    ) -> None:
        self.potential, self.eta, self.r_cut = potential, eta, r_cut
        inner = r_cut * np.append(np.geomspace(1e-7, 0.05, 200)[:-1], np.linspace(0.05, 1, 200))
        outer = r_cut * (1 + np.geomspace(1e-4, 1e3, 200))
        values = potential(np.append(inner, outer))
        self.cut = float(values[len(inner) - 1])
        wavenumber = np.sqrt(2 * np.abs(values - self.cut)) / eta
        self.r, self.phi, self.k = inner, values[: len(inner)], wavenumber[: len(inner)]
        decay = cumulative_trapezoid(wavenumber[len(inner) :], outer, initial=0)
        self.wall = float(np.interp(_DECAY, decay, outer))

    @property
    def expected_modes(self) -> float:
        """Weyl's estimate of the number of states: the volume of phase space in cells of h^3."""
        return float(2 / (3 * math.pi) * np.trapezoid(self.k**3 * self.r**2, self.r))

    def maps(self) -> list[tuple[int, float]]:
        """Numbers of nodes that may be enough, each with its b, the fewest first.

        N nodes lie pi sqrt(x (X - x)) / N apart, and must not be farther than half a wave.
        """
        b = self.r_cut * np.geomspace(0.003, 0.3, 5)[:, None]
        x, end = np.log1p(self.r / b), np.log1p(self.wall / b)
        needed = np.max(self.k * (self.r + b) * np.sqrt(x * (end - x)), axis=1)
        return sorted(
            (math.ceil(count) + spare, float(scale))
            for count, scale in zip(needed, b[:, 0], strict=True)
            for spare in _SPARE_NODES
        )


class Nodes:
    """Gauss-Lobatto nodes in x = ln(1 + r / b), from the centre to the wall.

    `r` and the quadrature weights `dr` leave out the two ends, where u = 0.
    """

    def __init__(self, b: float, wall: float, count: int) -> None:
        self.b, self.wall = b, wall
        unit = np.concatenate([[-1.0], roots_jacobi(count - 2, 1, 1)[0], [1.0]])
        half = math.log1p(wall / b) / 2
        self._x, self._legendre = half * (unit + 1), eval_legendre(count - 1, unit)
        self._dx = 2 * half / (count * (count - 1) * self._legendre**2)
        self.r = b * np.expm1(self._x[1:-1])
        self.dr = self._dx[1:-1] * (self.r + b)

    def second_derivative(self) -> FloatArray:
        """The symmetric matrix of -d^2/dr^2, for the vector u sqrt(dr)."""
        gaps = self._x[:, None] - self._x[1:-1]
        # The derivative of each node's own polynomial vanishes at that node.
        slopes = self._legendre[:, None] / self._legendre[1:-1] / np.where(gaps, gaps, np.inf)
        root = np.sqrt(self._dx / (self.b * np.exp(self._x)))[:, None] * slopes / np.sqrt(self.dr)
        return root.T @ root

    def interpolation(self, r: FloatArray) -> FloatArray:
        """The matrix, nodes by radii, from u sqrt(dr) to R = u / r; 0 beyond the wall."""
        # At the very centre u / r is 0 / 0, and a point this close has the same value.
        r = np.clip(r, 1e-9 * self.r[0], self.wall)
        gaps = np.log1p(r / self.b) - self._x[:, None]
        terms = 1 / (self._legendre[:, None] * np.where(gaps, gaps, 1e-100))
        scale = np.where(r < self.wall, 1 / (terms.sum(axis=0) * r), 0.0)
        return terms[1:-1] * scale / np.sqrt(self.dr)[:, None]


class States(NamedTuple):
    """The states of one l: rising `energies`, and a row of u sqrt(dr) at the nodes `where`."""

    energies: FloatArray
    vectors: FloatArray
    where: slice

    def radial(self, interpolation: FloatArray) -> FloatArray:
        """R_nl, with a row for each n, at the radii of `Nodes.interpolation`."""
        return self.vectors @ interpolation[self.where]


def choose_nodes(well: Well) -> tuple[Nodes, float]:
    """The fewest nodes that a third more would not improve, and the energies' relative error.

    The states of l = 0 decide, since they reach deepest into the well.
    """

    def energies(nodes: Nodes) -> NDArray[np.floating]:
        kinetic = well.eta**2 / 2 * nodes.second_derivative()
        return np.linalg.eigvalsh(kinetic + np.diag(well.potential(nodes.r)))

    tried = []
    for count, b in well.maps():
        nodes = Nodes(b, well.wall, count)
        coarse, fine = energies(nodes), energies(Nodes(b, well.wall, count * 4 // 3))
        kept = max(np.searchsorted(coarse, well.cut), 1)
        error = np.abs(coarse[:kept] - fine[:kept]).max() / (max(well.cut, fine[1]) - fine[0])
        tried.append((nodes, float(error)))
        if error < _TOLERANCE:
            break
    return min(tried, key=lambda pair: pair[1])


def solve(well: Well, nodes: Nodes) -> Iterator[States]:
    """The states below the cut, for l = 0, 1, 2 and so on until there are none."""
    kinetic = well.eta**2 / 2 * nodes.second_derivative()
    potential, barrier = well.potential(nodes.r), well.eta**2 / (2 * nodes.r**2)
    for ell in itertools.count():
        effective = potential + ell * (ell + 1) * barrier
        allowed = np.flatnonzero(effective < well.cut)
        if not allowed.size:
            return
        decay = np.cumsum(np.sqrt(2 * np.maximum(effective - well.cut, 0)) / well.eta * nodes.dr)
        first, last = np.searchsorted(decay, decay[allowed[[0, -1]]] + [-_DECAY, _DECAY])
        where = slice(max(first - 1, 0), last + 1)
        energies, vectors = np.linalg.eigh(kinetic[where, where] + np.diag(effective[where]))
        if not (count := np.searchsorted(energies, well.cut)):
            return
        vectors = vectors[:, :count].T
        # LAPACK's signs are arbitrary, and a seed must give the same halo everywhere.
        rising = np.argmax(np.abs(vectors) > 1e-2 * np.abs(vectors).max(axis=1)[:, None], axis=1)
        signs = np.sign(vectors[np.arange(count), rising])
        yield States(energies[:count].copy(), vectors * signs[:, None], where)
