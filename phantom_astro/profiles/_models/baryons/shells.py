"""A galaxy's baryons as spherical shells.

A rotation curve tabulates the circular velocity V of its gas, disk and bulge. Each becomes the
sphere with M(<r) = V^2 r / G, made of shells of uniform density. In each shell the potential is

    Phi = C - A / r + B r^2.

A, B and C are linear in the mass-to-light ratios. So `Spheres` works them out once for a galaxy,
and `Shells` combines them for a whole batch of ratios in one matrix product.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...._boundary import FloatArray, Floats, owned
from ...._constants import G
from ...._frozen import Frozen
from ..._base import Profile
from ..._parameters import brief

_EDGES = 64


class Spheres(Frozen):
    """The mass of each of a galaxy's components, at its listed distance and per unit of light."""

    #: In kpc, evenly spaced in the logarithm.
    radii: FloatArray
    #: In Msun, inside `radii`.
    masses: dict[str, FloatArray]

    def __init__(self, radii: Any, masses: Mapping[str, Any]) -> None:
        self._set(radii=owned(radii), masses={name: owned(mass) for name, mass in masses.items()})

    @classmethod
    def from_speeds(cls, radius: FloatArray, speeds: Mapping[str, FloatArray]) -> Self:
        """The spheres that have these circular velocities in km/s, at rising radii in kpc.

        Where a disc pulls outwards, or V^2 r falls, no sphere can follow it, and no mass is added.
        """
        radii = np.geomspace(radius[0], max(radius[-1], 1.01 * radius[0]), _EDGES)
        inwards = {name: np.maximum(np.interp(radii, radius, v), 0.0) for name, v in speeds.items()}
        return cls(radii, {k: np.maximum.accumulate(radii * v * v / G) for k, v in inwards.items()})

    def record(self) -> dict[str, Any]:
        """The constructor's arguments, JSON-safe."""
        masses = {name: mass.tolist() for name, mass in self.masses.items()}
        return {"radii": self.radii.tolist(), "masses": masses}

    @cached_property
    def terms(self) -> FloatArray:
        """A, B and C of the potential C - A / r + B r^2; shape (3, components, shells + 1)."""
        inner, found = np.append(0.0, self.radii), []
        for mass in self.masses.values():
            pull = G * np.append(0.0, mass)
            filling = np.append(np.diff(pull) / np.diff(inner**3), 0.0)
            outside = np.cumsum(np.append(filling[:-1] * np.diff(inner**2), 0.0)[::-1])[::-1]
            constant = -1.5 * (outside + filling * inner**2)
            found.append([pull - filling * inner**3, filling / 2, constant])
        return np.stack(found, axis=1)

    def profile(self, values: Mapping[str, Floats]) -> "Shells":
        """All the components as one profile, for a "distance_ratio" and any "ml_" `values`."""
        names = ["distance_ratio", *(f"ml_{name}" for name in self.masses)]
        new = Shells._from_floats(**{name: values[name] for name in names if name in values})
        new._set(_spheres=self)
        return new


class Shells(Profile):
    """A galaxy's gas and stars as a uniform sphere inside uniform shells. Fits make these."""

    _spheres: Spheres

    def __repr__(self) -> str:
        total = brief(np.asarray(self._total_mass()))
        return f"<spherical {' + '.join(self._spheres.masses)}: {total} Msun>"

    @cached_property
    def _table(self) -> tuple[FloatArray, Floats]:
        """The `Spheres.terms` of all haloes' shells, and where each halo's begin."""
        spheres = self._spheres
        ratios = np.empty((*self.shape, len(spheres.masses)))
        for i, name in enumerate(spheres.masses):
            ratios[..., i] = self._values.get(f"ml_{name}", 1.0)
        table = ratios.reshape(-1, len(spheres.masses)) @ spheres.terms
        starts = table.shape[-1] * np.arange(math.prod(self.shape)).reshape(self.shape)
        return table.reshape(3, -1), starts

    def _at(self, r: Floats) -> tuple[Floats, FloatArray]:
        """The radii at the listed distance, and A, B and C there."""
        (table, starts), x, radii = self._table, r / self._p.distance_ratio, self._spheres.radii
        per_step = (len(radii) - 1) / math.log(radii[-1] / radii[0])
        shell = np.log(np.fmax(x / radii[0], 1e-300)) * per_step + 1
        return x, table.take(starts + np.clip(shell, 0, len(radii)).astype(np.intp), axis=1)

    @property
    def _scales(self) -> tuple[Floats, ...]:
        return tuple(edge * self._p.distance_ratio for edge in self._spheres.radii[[0, -1]])

    @property
    def _kinks(self) -> tuple[Floats, ...]:
        return tuple(edge * self._p.distance_ratio for edge in self._spheres.radii)

    # Lengths grow as the distance, and masses as its square.

    def _density(self, r: Floats) -> Floats:
        return self._at(r)[1][1] * (1.5 / (math.pi * G)) / self._p.distance_ratio

    def _slope(self, r: Floats) -> Floats:
        return 0.0 * self._density(r)

    def _mass(self, r: Floats) -> Floats:
        x, (a, b, _) = self._at(r)
        pull = a + 2 * b * np.minimum(x, self._spheres.radii[-1]) ** 3
        return pull * self._p.distance_ratio**2 / G

    def _total_mass(self) -> Floats:
        return self._mass(2 * self._scales[1])

    def _potential(self, r: Floats) -> Floats:
        x, (a, b, c) = self._at(r)
        return (c - a / x + b * x * x) * self._p.distance_ratio
