"""What a bin of a density profile measures: a point, a shell, or some cells of a grid.

Comparing a wide bin with the density at one radius would bias a fit. So the model is averaged as
the data were. For a shell, that is

    rho = [M(<outer) - M(<inner)] / [(4 pi / 3)(outer^3 - inner^3)].

On a grid it is the mean of the density at the middles of the shell's cells. `condensed` replaces
their many radii by a few weighted ones; far from the centre, they count as a filled shell.
"""

import itertools
import math
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..._boundary import FloatArray, owned
from ..._frozen import Frozen
from ..._numerics.quadrature import gauss_legendre
from ...data._api import cell_radii
from ...exceptions import InputError
from ...profiles import Profile
from ...profiles._api import recomputed

#: A shell with less than this share of the mass inside it is lost in the difference of masses.
_FAINT = 1e-4
#: Further out, in cells, a shell's cells are as good as the shell itself.
_COUNTED_CELLS = 48
#: The width in ln r of the panels of a rule; narrow, since a composite's slope jumps.
_PANEL = 0.05


class Points(Frozen):
    """The density at the radii `r`, which rise."""

    kind = "point"
    r: FloatArray

    def __init__(self, r: FloatArray) -> None:
        self._set(r=owned(r))

    def density(self, profile: Profile) -> FloatArray:
        """The model's value for each bin, of shape (n, bins)."""
        return np.atleast_2d(profile._density(self.r))

    @property
    def reach(self) -> float:
        """The largest radius that is measured."""
        return float(self.r[-1])


class Shells(Points):
    """The mean density between the radii `inner` and `outer`."""

    kind = "shell"
    inner: FloatArray
    outer: FloatArray

    def __init__(self, r: FloatArray, inner: FloatArray, outer: FloatArray) -> None:
        self._set(r=owned(r), inner=owned(inner), outer=owned(outer))

    @classmethod
    def around(cls, r: FloatArray) -> Self:
        """The shells that would meet halfway between these radii, in the logarithm."""
        between = np.sqrt(r[1:] * r[:-1])
        inner, outer = [r[0] ** 2 / between[0], *between], [*between, r[-1] ** 2 / between[-1]]
        return cls(r, np.array(inner), np.array(outer))

    @property
    def reach(self) -> float:
        """See `Points.reach`."""
        return float(self.outer[-1])

    @cached_property
    def volume(self) -> FloatArray:
        """Each shell's volume."""
        return 4 * math.pi / 3 * (self.outer**3 - self.inner**3)

    @cached_property
    def _edges(self) -> tuple[FloatArray, Any]:
        """The distinct edges above 0, and each shell's two places in [0, *edges]."""
        edges, places = np.unique([0, *self.inner, *self.outer], return_inverse=True)
        return edges[1:], places[1:].reshape(2, -1)

    def density(self, profile: Profile) -> FloatArray:
        """See `Points.density`."""
        edges, (lower, upper) = self._edges
        inside = np.atleast_2d(profile._mass(edges))
        inside = np.concatenate([np.zeros((len(inside), 1)), inside], axis=1)
        mass = inside[:, upper] - inside[:, lower]
        faint = mass < _FAINT * inside[:, lower]
        if faint.any():
            mass = recomputed(mass, faint, _shell_mass, profile, self.inner, self.outer)
        return mass / self.volume


def _shell_mass(profile: Profile, inner: FloatArray, outer: FloatArray) -> FloatArray:
    """The mass in shells, summed from the density and not as a difference."""
    width = np.log(outer / inner)
    nodes, weights = gauss_legendre(8, math.ceil(width.max() / 0.3))
    r = inner * np.exp(width * nodes[:, None])
    return 4 * math.pi * width * (weights @ (profile._density(r) * (r * r * r)))


class Cells(Shells):
    """The mean density at the middles of the cells in each shell; `r` is their mean radius."""

    kind = "cell"
    size: float
    #: Where the centre lies, in cells from the middle of one.
    offset: FloatArray
    _nodes: FloatArray
    _weights: FloatArray
    _starts: Any

    def __init__(
        self, r: FloatArray, inner: FloatArray, outer: FloatArray, size: float, offset: FloatArray
    ) -> None:
        super().__init__(r, inner, outer)
        counted = outer <= _COUNTED_CELLS * size
        radii, limits = cell_radii(offset, np.array([inner, outer])[:, counted] / size)
        rules = [condensed(radii[a:b] * size) for a, b in limits.T]
        for mean, (nodes, weights) in zip(r, rules, strict=False):
            if not math.isclose(mean * weights.sum(), nodes @ weights, rel_tol=1e-4) or not len(
                nodes
            ):
                raise InputError(
                    f"The shell at r = {mean:g} kpc is not one of the grid that the table's meta "
                    "describes. Take a new density_profile, or clear the meta to fit plain shells."
                )
        rules += map(_like_shell, r[~counted], inner[~counted], outer[~counted])
        # A cell on the very centre is still a cell, and must not meet a cusp's infinity.
        nodes = np.maximum(np.concatenate([nodes for nodes, _ in rules]), 1e-3 * size)
        self._set(size=size, offset=owned(offset), _nodes=owned(nodes))
        self._set(r=owned(np.maximum(r, 1e-3 * size)))
        self._set(_weights=owned(np.concatenate([w / w.sum() for _, w in rules])))
        self._set(_starts=np.cumsum([0, *(len(w) for _, w in rules[:-1])]))

    def density(self, profile: Profile) -> FloatArray:
        """See `Points.density`."""
        values = np.atleast_2d(profile._density(self._nodes)) * self._weights
        return np.add.reduceat(values, self._starts, axis=1)


def _like_shell(mean: float, inner: float, outer: float) -> tuple[FloatArray, FloatArray]:
    """The rule for a filled shell, stretched to the mean radius of its cells."""
    inner = max(inner, 1e-3 * outer)
    nodes, weights = gauss_legendre(3, math.ceil(math.log(outer / inner) / _PANEL))
    r = inner * (outer / inner) ** nodes
    return r * mean / np.average(r, weights=weights * r**3), weights * r**3


def condensed(radii: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Nodes and positive weights that sum any smooth function as these sorted radii do.

    In each narrow panel they are the Gauss rule of the radii themselves (Golub & Welsch 1969),
    which is exact for polynomials up to the fifth degree.
    """
    order = 3
    panels = np.floor(np.log(np.maximum(radii, 1e-300)) / _PANEL)
    cuts = [0, *np.flatnonzero(np.diff(panels)) + 1, len(radii)]
    nodes, weights = [], []
    for start, stop in itertools.pairwise(cuts):
        r = radii[start:stop]
        if len(r) <= order:
            nodes.append(r)
            weights.append(np.ones(len(r)))
            continue
        # Lanczos: the recurrence of the polynomials that are orthogonal over these radii.
        x, now, before = r - r[0], np.full(len(r), len(r) ** -0.5), np.zeros(len(r))
        matrix, link = np.zeros((order + 1, order + 1)), 0.0
        for k in range(order):
            matrix[k, k] = (x * now) @ now
            after = (x - matrix[k, k]) * now - link * before
            link = matrix[k + 1, k] = math.sqrt(after @ after)
            if link <= 1e-9 * r[-1]:  # there are only k + 1 distinct radii
                break
            before, now = now, after / link
        values, vectors = np.linalg.eigh(matrix[: k + 1, : k + 1])
        nodes.append(values + r[0])
        weights.append(len(r) * vectors[0] ** 2)
    return np.concatenate(nodes), np.concatenate(weights)
