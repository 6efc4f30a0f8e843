"""The whole prior: the marginals, times the scaling relations, inside the allowed region."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._boundary import FloatArray, Floats
from ...exceptions import InputError
from ...halo._api import Constraint
from .._sampling.evidence import integrate
from .._sampling.modes import diverse_starts
from .._sampling.target import Target
from .._trial import Trial
from .relations import ScalingRelation
from .space import ParameterSpace

#: The usual error to aim for in the log of the integral.
TOLERANCE = 0.003
#: Randomly shifted copies of one lattice; their scatter is the integral's error.
_SHIFTS = 8
#: Points in each copy, round after round.
_ROUNDS = (128, 512, 2048, 4096)
#: Too few of the lattices' points fall in a share of the prior that is less than this.
_RARE = 0.03
#: With fewer allowed draws than this among many, the prior counts as empty.
_FEWEST = 8
#: The margin within which the barrier acts.
_BARRIER_REACH = 0.1
_MISSING = Constraint("that the profile cannot hold")
_NO_RELATION = Constraint("for which a scaling relation has no value")


class EmptyPriorError(InputError):
    """The priors allow no halo that can exist."""


@dataclass(frozen=True)
class Normalisation:
    """The mean of ``exp(log_factor)`` over the marginal priors, and what was left out of it."""

    log_mean: float
    error: float
    #: The share of the prior that each kind of halo would have had; a halo counts for its first.
    shares: dict[Constraint, float]
    #: The share that is left.
    allowed: float
    #: The exclusions that were dropped, because they left nothing.
    waived: frozenset[Constraint]


class Prior:
    """That of a fit's `model`. `tolerance` is the error to aim for in the log of its integral."""

    def __init__(self, model: Any, tolerance: float = TOLERANCE, seed: int = 0) -> None:
        self.space: ParameterSpace = model.space
        self.relations: Sequence[ScalingRelation] = model.relations
        self._build, self._haloes = model.trial, model.haloes
        self._tolerance, self._seed = tolerance, seed

    def log_factor(self, trial: Trial, rows: int, barrier: float = 0.0) -> FloatArray:
        """The log of what multiplies the marginals: 0 on the relations, -inf where excluded.

        `barrier` is the weight of a term that falls logarithmically towards the excluded haloes.
        """
        return self._log_factor(trial, rows, barrier, self.normalisation.waived)

    def _log_factor(
        self, trial: Trial, rows: int, barrier: float, waived: frozenset[Constraint]
    ) -> FloatArray:
        total = self._log_relations(trial, rows)
        np.copyto(total, -np.inf, where=trial.missing)
        for margin in (margin for kind, margin in trial.margins.items() if kind not in waived):
            if barrier:
                total -= barrier * np.log1p((_BARRIER_REACH / margin) ** 2) / 2
            np.copyto(total, -np.inf, where=margin < 0)
        return np.fmax(total[:, 0], -np.inf)

    @property
    def has_edges(self) -> bool:
        """Whether it excludes any halo that has a profile."""
        shares = self.normalisation.shares
        return any(shares[kind] for kind in shares.keys() - {_MISSING, _NO_RELATION})

    def _log_relations(self, trial: Trial, rows: int) -> FloatArray:
        total = np.zeros((rows, 1))
        for relation in self.relations:
            assert trial.haloes is not None
            total += relation.log_factor(trial.values, trial.haloes)
        return total

    @cached_property
    def normalisation(self) -> Normalisation:
        """By importance sampling."""
        with np.errstate(all="ignore"):
            found = self._integrate(frozenset())
            if found.log_mean == -math.inf:
                found = self._integrate(frozenset(kind for kind in found.shares if kind.fallback))
        if found.log_mean == -math.inf:
            kinds = " or ".join(kind.which for kind, share in found.shares.items() if share)
            raise EmptyPriorError(
                f"The priors allow no halo that can exist: they give only haloes {kinds}. Check "
                "the fixed values, and the ranges and units of the priors."
            )
        return found

    def _integrate(self, waived: frozenset[Constraint]) -> Normalisation:
        """On shifted lattices, unless so little is allowed that it has to be searched for."""
        shifts = np.random.default_rng(self._seed).random((_SHIFTS, 1, self.space.ndim))
        lost: dict[Constraint, float] = {}
        sums, done, top = np.zeros(_SHIFTS), 0, None
        for points in _ROUNDS:
            cube = (shifts + _lattice(done, points - done, self.space.ndim)) % 1
            x, log_weights = self._propose(cube.reshape(-1, self.space.ndim))
            trial = self._build(self.space.values(x))
            log_weights += self._log_relations(trial, len(x))[:, 0]
            undefined = np.isnan(log_weights)
            top = _finite_maximum(log_weights) if top is None else top
            weights = np.where(undefined, 1e-300, np.exp(log_weights - top))
            excluded: Any = {kind: margin < 0 for kind, margin in trial.margins.items()}
            excluded |= {_MISSING: trial.missing, _NO_RELATION: undefined[:, None]}
            for kind in (kind for kind in excluded if kind not in waived):
                where = np.broadcast_to(excluded[kind], (len(weights), 1))[:, 0]
                lost[kind] = lost.get(kind, 0.0) + weights[where].sum()
                weights[where] = 0.0
            sums += weights.reshape(_SHIFTS, -1).sum(axis=1)
            done, error = points, float(sums.std(ddof=1) / sums.mean()) / math.sqrt(_SHIFTS)
            whole = sums.sum() + sum(lost.values())
            if (rare := sums.sum() < _RARE * whole) or error < self._tolerance:
                break
        shares = {kind: float(weight / whole) for kind, weight in lost.items()}
        log_mean = float(top + np.log(sums.mean() / done))
        if rare:
            log_mean, error = self._integrate_rare(waived)
        log_whole = top + np.log(whole / (_SHIFTS * done))
        return Normalisation(log_mean, error, shares, float(np.exp(log_mean - log_whole)), waived)

    def _integrate_rare(self, waived: frozenset[Constraint]) -> tuple[float, float]:
        """The log mean and its error, by a proposal that is fitted to what is allowed."""

        def log_rest(x: FloatArray, barrier: float = 0.0) -> FloatArray:
            return self._log_factor(self._build(self.space.values(x)), len(x), barrier, waived)

        target, rng = (
            Target(self.space, log_rest, has_edges=True),
            np.random.default_rng(self._seed),
        )
        for count in (1024, 65536):
            heights = target(x := self.space.draw(rng, count))
            if np.count_nonzero(heights > -np.inf) >= _FEWEST:
                starts = diverse_starts(x, heights, 4)
                found, _ = integrate(target, starts, rng, min(max(self._tolerance, 0.005), 0.1))
                return found.log_mean - self.space.log_integral, found.error
        return -math.inf, math.inf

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
        shares = {k: share for k, share in self.normalisation.shares.items() if share >= 5e-4}
        if not shares:
            return []
        listed = " and ".join(f"{k.which} ({100 * share:.3g}%)" for k, share in shares.items())
        left = self.normalisation.allowed
        little = f" Only {100 * left:.2g}% is left, so the model is in trouble here." * (left < 0.1)
        return [f"The prior gives no weight to haloes {listed}.{little}"]

    def remarks(self) -> list[str]:
        """What to warn of."""
        return [
            f"The priors give only haloes {kind.which}, which a fit leaves out if it can. "
            + kind.fallback
            for kind in self.normalisation.waived
        ]


def _lattice(start: int, count: int, dimensions: int) -> FloatArray:
    """Points of the Kronecker sequence whose steps are the powers of a generalised golden ratio."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    return np.arange(start, start + count, dtype=float)[:, None] * ratio ** -np.arange(
        1.0, dimensions + 1
    )


def _t_cdf(t: Floats) -> Floats:
    return 0.5 + t / (2 * np.sqrt(2 + t * t))


def _finite_maximum(values: FloatArray) -> float:
    finite = values[np.isfinite(values)]
    return float(finite.max()) if finite.size else 0.0
