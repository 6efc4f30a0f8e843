"""The whole prior: the marginals, times the scaling relations, and its normalisation.

    prior(x) = marginals(x) relations(x) / N,     N = the mean of relations(x) over the marginals

The prior describes the galaxies, so N runs over all haloes, also those that a kind of dark matter
cannot make. Those then count with a likelihood of zero, and so the evidence pays for them.
Normalising over the rest instead would reward a model for failing.

N has no closed form. It is taken by importance sampling on a few randomly shifted copies of one
lattice, whose scatter is its error, from a proposal that follows the relations. The same points
show what share of the prior each constraint takes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._boundary import FloatArray, Floats
from ...exceptions import InputError
from ...halo._api import Constraint
from .._system import System
from .relations import ScalingRelation
from .space import ParameterSpace

#: The usual error to aim for in the log of the integral.
TOLERANCE = 0.003
#: Randomly shifted copies of one lattice; their scatter is the integral's error.
_SHIFTS = 8
#: Points in each copy, round after round.
_ROUNDS = (128, 512, 2048, 4096)
#: The relative error to aim for in the allowed share, which only a note reports.
_SHARE_TOLERANCE = 0.03
#: If no point of the lattices is allowed, nor this many among `_DRAWS` more, the prior is empty.
_FEWEST, _DRAWS = 8, 65536
#: The margin within which the barrier acts.
_BARRIER_REACH = 0.1
_MISSING = Constraint("that the profile cannot hold")
_NO_UNIVERSE = Constraint("in a cosmology that cannot exist")
_NO_RELATION = Constraint("for which a scaling relation has no value")


class EmptyPriorError(InputError):
    """The priors allow no halo that can exist."""


@dataclass(frozen=True)
class Normalisation:
    """The log of N with its error, and what share of the prior the model cannot make."""

    log_mean: float
    error: float
    #: The share of the prior that each kind of halo would have had; a halo counts for its first.
    shares: dict[Constraint, float]
    #: The share that is left; 0 if that is too little to measure, or if any constraint is waived.
    allowed: float
    #: The constraints that were dropped, because they left nothing.
    waived: frozenset[Constraint] = frozenset()


class Prior:
    """The whole prior of a fit's `model`.

    `tolerance` is the error to aim for in the log of its integral.
    """

    def __init__(self, model: Any, tolerance: float = TOLERANCE, seed: int = 0) -> None:
        self.space: ParameterSpace = model.space
        self.relations: Sequence[ScalingRelation] = model.relations
        self._build, self._haloes = model.system, model.haloes
        self._tolerance, self._seed = tolerance, seed

    def log_factor(self, system: System, rows: int, barrier: float = 0.0) -> FloatArray:
        """The log of what multiplies the marginals: 0 on the relations, -inf where excluded.

        `barrier` is the weight of a term that falls logarithmically towards the excluded haloes.
        """
        return self._log_factor(system, rows, barrier, self.normalisation.waived)

    def _log_factor(
        self, system: System, rows: int, barrier: float, waived: frozenset[Constraint]
    ) -> FloatArray:
        total = self._log_relations(system, rows)
        np.copyto(total, -np.inf, where=system.missing)
        for margin in (margin for kind, margin in system.margins.items() if kind not in waived):
            if barrier:
                total -= barrier * np.log1p((_BARRIER_REACH / margin) ** 2) / 2
            np.copyto(total, -np.inf, where=margin < 0)
        return np.fmax(total[:, 0], -np.inf)

    @property
    def has_edges(self) -> bool:
        """Whether it excludes any halo that has a profile."""
        shares = self.normalisation.shares
        return any(shares[kind] for kind in shares.keys() - {_MISSING, _NO_UNIVERSE, _NO_RELATION})

    def _log_relations(self, system: System, rows: int) -> FloatArray:
        total = np.zeros((rows, 1))
        for relation in self.relations:
            assert system.haloes is not None
            total += relation.log_factor(system.values, system.haloes)
        return total

    @cached_property
    def normalisation(self) -> Normalisation:
        """The prior's integral, estimated by importance sampling."""
        with np.errstate(all="ignore"):
            found = self._integrate()
            for waived in (frozenset(), frozenset(kind for kind in found.shares if kind.fallback)):
                if found.allowed or self._allows_some(waived):
                    return replace(found, waived=waived)
        kinds = " or ".join(kind.which for kind, share in found.shares.items() if share)
        raise EmptyPriorError(
            f"The priors allow no halo that can exist: they give only haloes {kinds}. Check "
            "the fixed values, and the ranges and units of the priors."
        )

    def _integrate(self) -> Normalisation:
        shifts = np.random.default_rng(self._seed).random((_SHIFTS, 1, self.space.ndim))
        lost: dict[Constraint, float] = {}
        whole, allowed, done, top = np.zeros(_SHIFTS), np.zeros(_SHIFTS), 0, None
        for points in _ROUNDS:
            cube = (shifts + _lattice(done, points - done, self.space.ndim)) % 1
            x, log_weights = self._propose(cube.reshape(-1, self.space.ndim))
            system = self._build(self.space.values(x))
            log_weights += self._log_relations(system, len(x))[:, 0]
            undefined = np.isnan(log_weights)
            top = _finite_maximum(log_weights) if top is None else top
            weights = np.where(undefined, 1e-300, np.exp(log_weights - top))
            # A cosmology that cannot exist is no failure of the dark matter, and is not paid for.
            excluded: dict[Constraint, Floats] = {_NO_UNIVERSE: system.no_universe}
            whole += (weights * ~np.ravel(system.no_universe)).reshape(_SHIFTS, -1).sum(axis=1)
            excluded |= {kind: margin < 0 for kind, margin in system.margins.items()}
            excluded |= {_MISSING: system.missing, _NO_RELATION: undefined[:, None]}
            for kind, flags in excluded.items():
                where = np.broadcast_to(flags, (len(weights), 1))[:, 0]
                lost[kind] = lost.get(kind, 0.0) + weights[where].sum()
                weights[where] = 0.0
            allowed += weights.reshape(_SHIFTS, -1).sum(axis=1)
            done, error = points, _relative_error(whole)
            enough = max(self._tolerance, _SHARE_TOLERANCE)
            if error < self._tolerance and not _relative_error(allowed) > enough:
                break
        total = allowed.sum() + sum(lost.values())
        shares = {kind: float(weight / total) for kind, weight in lost.items()}
        left = float(allowed.sum() / whole.sum()) if allowed.any() else 0.0
        return Normalisation(float(top + np.log(whole.mean() / done)), error, shares, left)

    def _allows_some(self, waived: frozenset[Constraint]) -> bool:
        """Whether a search far from the relations finds haloes that can exist."""
        rng = np.random.default_rng(self._seed)
        for count in (1024, _DRAWS):
            system = self._build(self.space.values(self.space.draw(rng, count)))
            if np.count_nonzero(self._log_factor(system, count, 0.0, waived) > -np.inf) >= _FEWEST:
                return True
        return False

    def _propose(self, cube: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Rows of the unit cube as coordinates near the relations, with their log weights.

        The weights make them a sample of the marginals. Each parameter that a
        relation narrows is drawn, given the others, from a t distribution of two degrees.
        """
        space, cube = self.space, np.clip(cube, 1e-12, 1 - 1e-12)
        x, log_weights = space.transform(cube), np.zeros(len(cube))
        for relation in self.relations:
            centre, width = map(np.ravel, relation.window(*self._haloes(space.values(x))))
            i, marginal = space.index(relation.parameter), space.marginals[relation.parameter]
            centre = np.where(np.isfinite(centre), centre, x[:, i])
            a, b = (_t_cdf((bound - centre) / width) for bound in (marginal.low, marginal.high))
            level = a + (b - a) * cube[:, i]
            t = (2 * level - 1) / np.sqrt(2 * level * (1 - level))
            x[:, i] = np.clip(centre + width * t, marginal.low, marginal.high)
            log_weights += marginal.log_shape(x[:, i]) - marginal.log_integral
            log_weights += 1.5 * np.log(2 + t * t) + np.log(width * (b - a))
        return x, log_weights

    def starts(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Rows to search from: half near the relations, and half from far and wide.

        Data that no halo fits can pull a parameter many widths out of its Gaussian prior, so the
        second half has those priors three times as wide.
        """
        space, near = self.space, self._propose(rng.random((count // 2, self.space.ndim)))[0]
        wide = [
            replace(one, sigma=3 * one.sigma).quantile(rng.uniform(1e-9, 1 - 1e-9, count // 2))
            for one in space.marginals.values()
        ]
        return rng.permutation(np.concatenate([near, np.stack(wide, axis=1)]))

    def notes(self) -> list[str]:
        """How much of the prior is left out, and why."""
        found = self.normalisation
        shares = {k: share for k, share in found.shares.items() if share >= 5e-4}
        notes = []
        if share := shares.pop(_NO_UNIVERSE, 0):
            notes.append(
                f"{100 * share:.2g}% of the prior is left out, as no such cosmology exists."
            )
        if shares and not found.waived:
            listed = " and ".join(f"{k.which} ({100 * v:.3g}%)" for k, v in shares.items())
            left = f"{100 * found.allowed:.2g}%" if found.allowed else "a sliver"
            notes.append(
                f"The fit gives no weight to haloes {listed}, and the evidence pays for them."
                + f" Only {left} is left, so the model is in trouble here." * (found.allowed < 0.1)
            )
        return notes

    def warnings(self) -> list[str]:
        """Warnings on this prior, which a fit repeats."""
        return [
            f"The priors give only haloes {kind.which}, which a fit leaves out if it can. "
            f"{kind.fallback} The model itself has no such halo, so its evidence is zero."
            for kind in self.normalisation.waived
            if self.normalisation.shares[kind]
        ]


def _lattice(start: int, count: int, dimensions: int) -> FloatArray:
    """Points of the Kronecker sequence whose steps are the powers of a generalised golden ratio."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    return np.arange(start, start + count, dtype=float)[:, None] * ratio ** -np.arange(
        1.0, dimensions + 1
    )


def _relative_error(sums: FloatArray) -> float:
    return float(sums.std(ddof=1) / sums.mean()) / math.sqrt(_SHIFTS)


def _t_cdf(t: Floats) -> Floats:
    return 0.5 + t / (2 * np.sqrt(2 + t * t))


def _finite_maximum(values: FloatArray) -> float:
    finite = values[np.isfinite(values)]
    return float(finite.max()) if finite.size else 0.0
