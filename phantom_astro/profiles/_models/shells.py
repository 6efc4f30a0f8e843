"""A galaxy's baryons as spherical shells."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Self

import numpy as np

from ..._boundary import FloatArray, Floats, owned
from ..._constants import G
from .._base import Profile
from .._parameters import brief

_EDGES = 64


class Shells(Profile):
    """A uniform sphere inside uniform shells, which sums several components.

    Its values are "stretch", which multiplies the radii, and for each component the factor on its
    mass.
    """

    #: The outer radii in kpc, evenly spaced in the logarithm.
    _edges: FloatArray
    #: For each component, A, B and C of the potential C - A / r + B r^2 in each shell and beyond.
    _terms: dict[str, FloatArray]

    @classmethod
    def _pulling(cls, radius: FloatArray, speeds: Mapping[str, FloatArray]) -> Self:
        """The spheres with these circular velocities in km/s, at rising radii in kpc.

        Where a disc pulls outwards, or V^2 r falls, no sphere can follow it, and none of its mass
        is put there.
        """
        first = radius[radius > 0][0]
        edges = np.geomspace(first, max(radius[-1], 1.01 * first), _EDGES)
        inner, terms = np.append(0.0, edges), {}
        for name, speed in speeds.items():
            pull = edges * np.maximum(np.interp(edges, radius, speed), 0.0) ** 2
            pull = np.append(0.0, np.maximum.accumulate(pull))
            filling = np.append(np.diff(pull) / np.diff(inner**3), 0.0)
            outside = np.cumsum(np.append(filling[:-1] * np.diff(inner**2), 0.0)[::-1])[::-1]
            constant = -1.5 * (outside + filling * inner**2)
            terms[name] = owned([pull - filling * inner**3, filling / 2, constant])
        new = cls._from_floats(stretch=1.0, **dict.fromkeys(terms, 1.0))
        new._set(_edges=owned(edges), _terms=terms)
        return new

    def _weighted(self, stretch: Floats, **factors: Floats) -> Self:
        """A copy with other values."""
        return self._replaced(_values={"stretch": stretch, **factors})

    def _scaled(self, factor: Floats) -> Self:
        return self._weighted(self._p.stretch, **{k: self._values[k] * factor for k in self._terms})

    def __repr__(self) -> str:
        total = brief(np.asarray(self._total_mass()))
        return f"<spherical {' + '.join(self._terms)}: {total} Msun>"

    @cached_property
    def _table(self) -> tuple[FloatArray, Floats]:
        """A, B and C of all haloes' shells, and where each halo's begin."""
        factors = [np.broadcast_to(self._values[name], self.shape).ravel() for name in self._terms]
        table = np.transpose(factors) @ np.stack(list(self._terms.values()), axis=1)
        starts = (_EDGES + 1) * np.arange(math.prod(self.shape)).reshape(self.shape)
        return table.reshape(3, -1), starts

    def _at(self, r: Floats) -> tuple[Floats, Floats]:
        """The radii before stretching, and A, B and C there."""
        (table, starts), x = self._table, r / self._p.stretch
        per_step = (_EDGES - 1) / math.log(self._edges[-1] / self._edges[0])
        shell = np.log(np.fmax(x / self._edges[0], 1e-300)) * per_step + 1
        return x, table.take(starts + np.clip(shell, 0, _EDGES).astype(np.intp), axis=1)

    @property
    def _scales(self) -> tuple[Floats, ...]:
        return self._edges[0] * self._p.stretch, self._edges[-1] * self._p.stretch

    @property
    def _kinks(self) -> tuple[Floats, ...]:
        return tuple(edge * self._p.stretch for edge in self._edges)

    def _density(self, r: Floats) -> Floats:
        return self._at(r)[1][1] * (1.5 / (math.pi * G)) / self._p.stretch**3

    def _slope(self, r: Floats) -> Floats:
        return 0.0 * self._density(r)

    def _mass(self, r: Floats) -> Floats:
        x, (a, b, _) = self._at(r)
        return (a + 2 * b * np.minimum(x, self._edges[-1]) ** 3) / G

    def _total_mass(self) -> Floats:
        return self._mass(2 * self._scales[1])

    def _potential(self, r: Floats) -> Floats:
        x, (a, b, c) = self._at(r)
        return (c - a / x + b * x * x) / self._p.stretch
