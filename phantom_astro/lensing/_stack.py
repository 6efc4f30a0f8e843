"""Sigma and DeltaSigma of a stack at fixed radii, for the many haloes that a fit tries.

It is the model of `Lens`, with every integral turned into a matrix product:

1. each part of the mass is projected, by its closed form or from a table of its density;
2. the two-halo term is added, and with transition="max" their overlap is taken away;
3. with miscentring, the result at many radii is averaged over the offsets.

The matrices belong to one set of radii, but still serve when all lengths change by a factor s, for
if rho(r) has the projection Sigma(R), then rho(sr) has Sigma(sR) / s. So the radii can follow each
row's cosmology (`stretch`), and a halo can be made heavier at fixed concentration (`size`).
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._boundary import FloatArray, Floats
from ..profiles import Profile
from ..profiles._api import is_resolved, recomputed
from ._miscentring import Spin, smeared_points
from ._offset_table import OffsetTable
from ._projection_table import ProjectionTable
from ._transition import INNERMOST, OVERLAP_GRID, added_to_halo, overlap, swamped_warnings
from ._two_halo import TwoHalo

#: These have no closed projection, and are smooth whatever their parameters.
_SMOOTH = tuple(
    Profile.models[key].formula for key in ("corenfw", "dc14", "dk14", "einasto", "gnfw", "sidm")
)


class Stack(NamedTuple):
    """What lenses. Each number is a scalar, or a column with one row for each trial."""

    #: The halo and its components, each with the factor on its lengths at fixed density.
    parts: tuple[tuple[Profile, Floats], ...]
    #: The factor on the radii at which the signal is wanted.
    stretch: Floats = 1.0
    neighbours: TwoHalo | None = None
    bias: Floats = 0.0
    #: It counts only in a table that has an offset model.
    offset: Floats = 0.0
    miscentred_fraction: Floats = 0.0

    def terms(self) -> tuple[FloatArray, FloatArray, Floats]:
        """The arguments of `overlap`."""
        assert self.neighbours is not None
        r, mean = OVERLAP_GRID.r * self.stretch, self.neighbours.mean_density
        halo, *others = (part._density(r / size) for part, size in self.parts)
        around = mean + self.bias * self.neighbours.density(r)
        return *np.broadcast_arrays(sum(others, halo), around), mean  # type: ignore[return-value]

    def two_halo(self, R: FloatArray, spin: Spin) -> Floats:
        """The projection of the two-halo term alone."""
        assert self.neighbours is not None
        return self.bias * self.neighbours.projected(R * self.stretch, spin)

    def warnings(self, R: FloatArray) -> list[str]:
        """What to warn of in the two-halo term at these radii."""
        if self.neighbours is None:
            return []
        joined = swamped_warnings(*self.terms()) if self.neighbours.nonlinear else []
        return self.neighbours.warnings(R * self.stretch) + joined


class StackTable:
    """The projections of these `spins` at the radii R, in kpc and Msun/kpc^2.

    With an `offset_model`, offset scales may be as large as `largest_offset`.
    """

    def __init__(
        self,
        R: FloatArray,
        spins: tuple[Spin, ...],
        offset_model: str | None = None,
        largest_offset: float = 0.0,
    ) -> None:
        self._R, self._spins, self._offset_model = R, spins, offset_model
        self._offsets: list[OffsetTable] = []
        #: Where the centred profile is needed: at R, and then where the offsets take it.
        self._radii = R
        if offset_model is not None:
            self._offsets = [OffsetTable(R, offset_model, spin, largest_offset) for spin in spins]
            # Each table's radii are the last of the longest one's.
            self._radii = np.concatenate([R, max((t.radii for t in self._offsets), key=len)])

    #: The last two-halo term, and its projections at a bias of 1.
    _unbiased: tuple[TwoHalo | None, list[Floats]] = (None, [])

    def __call__(self, stack: Stack) -> list[FloatArray]:
        """An array of shape (n, R) for each spin."""
        centred = [np.atleast_2d(values) for values in self._centred(stack)]
        if self._offset_model is None:
            return centred
        mixed, R, share = [], self._R, stack.miscentred_fraction
        for spin, table, values in zip(self._spins, self._offsets, centred, strict=True):
            displaced = table(values[:, -len(table.radii) :], stack.offset / stack.stretch)
            for part, _ in () if spin else stack.parts:
                where = R * stack.stretch, stack.offset, self._offset_model
                displaced = displaced + smeared_points(part, *where)
            mixed.append((1 - share) * values[:, : len(R)] + share * displaced)
        return mixed

    @cached_property
    def _projection(self) -> ProjectionTable:
        return ProjectionTable(self._radii)

    @cached_property
    def _overlap_projection(self) -> ProjectionTable:
        return ProjectionTable(np.maximum(self._radii, INNERMOST), OVERLAP_GRID)

    def _centred(self, stack: Stack) -> list[FloatArray]:
        terms = [
            [size * values for values in self._own(piece, stack.stretch / size)]
            for part, size in stack.parts
            for piece in getattr(part, "parts", [part])
        ]
        if stack.neighbours is not None:
            terms.append(self._around(stack, stack.neighbours))
        return [sum(others, first) for first, *others in zip(*terms, strict=True)]

    def _around(self, stack: Stack, neighbours: TwoHalo) -> list[Floats]:
        """What the two-halo term adds."""
        R, spins = self._radii, self._spins
        if not neighbours.nonlinear and (np.ndim(stack.stretch) or stack.stretch != 1):
            return [stack.two_halo(R, spin) for spin in spins]
        if not neighbours.nonlinear:
            # In a fixed cosmology, only the bias differs from one step of a fit to the next.
            if neighbours is not self._unbiased[0]:
                self._unbiased = neighbours, [neighbours.projected(R, spin) for spin in spins]
            return [stack.bias * values for values in self._unbiased[1]]
        twice, reached = overlap(*stack.terms()), np.maximum(R, INNERMOST)
        taken = {spin: stack.stretch * self._overlap_projection(twice, spin) for spin in spins}
        return [added_to_halo(stack.two_halo(reached, n), taken[n], R, n) for n in spins]

    def _own(self, profile: Profile, s: Floats) -> list[Floats]:
        """One profile's projections at s times the radii."""
        kind, R = type(profile), self._radii * s
        kernels = [
            kind._excess_surface_density if n else kind._surface_density for n in self._spins
        ]
        smooth = isinstance(profile, _SMOOTH)  # type: ignore[arg-type]
        if not smooth and (
            kind._surface_density is not Profile._surface_density or len(profile._mesh)
        ):
            return [kernel(profile, R) for kernel in kernels]
        table = self._projection
        density = np.atleast_2d(profile._lensing_density(table.radii * s))
        found: list[Floats] = [s * table(density, spin) for spin in self._spins]
        if smooth:
            return found
        # A user's profile may have an edge. Rows that show one get the slow, general quadrature.
        rough = ~is_resolved(table.radii, density)[:, None]
        return [
            recomputed(values, rough | ~np.isfinite(values), kernel, profile, R)
            for values, kernel in zip(found, kernels, strict=True)
        ]
