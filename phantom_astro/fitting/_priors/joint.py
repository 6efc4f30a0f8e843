"""The whole prior: the marginals, times the scaling relations, inside the allowed region."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._boundary import FloatArray, Floats
from ...exceptions import InputError
from ...halo._api import Exclusion
from .._trial import Trial
from .marginals import ParameterSpace, Values
from .relations import ScalingRelation

#: Randomly shifted copies of one lattice; their scatter is the integral's error.
_SHIFTS = 8
#: Points in each copy, round after round. The last is reached only while few are allowed.
_ROUNDS = (512, 2048, 8192, 32768)
#: With fewer allowed points than this, the prior counts as empty.
_FEWEST = 16
#: The margin within which the barrier acts.
_BARRIER_REACH = 0.1
_MISSING = Exclusion("that the profile cannot hold")
_NO_RELATION = Exclusion("for which a scaling relation has no value")


class EmptyPriorError(InputError):
    """The priors allow no halo that can exist."""


@dataclass(frozen=True)
class Normalisation:
    """The mean of ``exp(log_factor)`` over the marginal priors, and what was left out of it."""

    log_mean: float
    error: float
    #: The share of the prior that each kind of halo would have had; a halo counts for its first.
    shares: dict[Exclusion, float]
    #: The exclusions that were dropped, because they left nothing.
    waived: frozenset[Exclusion]


class Prior:
    """`build` gives the haloes for the values of the parameters of `space`."""

    def __init__(
        self,
        space: ParameterSpace,
        relations: Sequence[ScalingRelation],
        build: Callable[[Values], Trial],
        tolerance: float = 0.003,
    ) -> None:
        self.space, self.relations = space, relations
        self._build, self._tolerance = build, tolerance

    def log_factor(self, trial: Trial, rows: int, barrier: float = 0.0) -> FloatArray:
        """The log of what multiplies the marginals: 0 on the relations, -inf where excluded.

        `barrier` is the weight of a term that falls logarithmically towards the excluded haloes.
        """
        total, waived = self._log_relations(trial, rows), self.normalisation.waived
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
        """By importance sampling on lattices. It is the same in every run."""
        with np.errstate(all="ignore"):
            found, count = self._integrate(())
            if count < _FEWEST and (waived := [kind for kind in found.shares if kind.fallback]):
                found, count = self._integrate(waived)
        if count < _FEWEST:
            kinds = " or ".join(kind.which for kind, share in found.shares.items() if share)
            raise EmptyPriorError(
                f"The priors allow no halo that can exist: they give only haloes {kinds}. Check "
                "the fixed values, and the ranges and units of the priors."
            )
        return found

    def _integrate(self, waived: Collection[Exclusion]) -> tuple[Normalisation, int]:
        """The normalisation, and the number of allowed points that it rests on."""
        shifts = np.random.default_rng(0).random((_SHIFTS, 1, self.space.ndim))
        sums, lost, count, done = np.zeros(_SHIFTS), {}, 0, 0  # type: ignore[var-annotated]
        top = None
        for points in _ROUNDS:
            for start in range(done, points, _ROUNDS[0]):
                cube = (shifts + _lattice(start, _ROUNDS[0], self.space.ndim)) % 1
                _, log_weights, trial = self.propose(cube.reshape(-1, self.space.ndim))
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
                count += int(np.count_nonzero(weights))
            done, error = points, float(sums.std(ddof=1) / sums.mean()) / math.sqrt(_SHIFTS)
            enough = error < self._tolerance or (points >= _ROUNDS[-2] and count > 1000)
            if count >= _FEWEST and enough:
                break
        whole = sums.sum() + sum(lost.values())
        shares = {kind: float(weight / whole) for kind, weight in lost.items()}
        log_mean = float(top + np.log(sums.mean() / done))
        return Normalisation(log_mean, error, shares, frozenset(waived)), count

    def propose(self, cube: FloatArray) -> tuple[FloatArray, FloatArray, Trial]:
        """Rows of the unit cube as coordinates near the relations, with their log weights.

        The weights make them a sample of the marginals times the relations. Each parameter that a
        relation narrows is drawn, given the others, from a t distribution of two degrees.
        """
        space, cube = self.space, np.clip(cube, 1e-12, 1 - 1e-12)
        x, log_weights = space.transform(cube), np.zeros(len(cube))
        for relation in self.relations:
            trial: Any = self._build(space.values(x))
            centre, width = map(np.ravel, relation.window(trial.values, trial.haloes))
            i, marginal = space.index(relation.parameter), space.marginals[relation.parameter]
            centre = np.where(np.isfinite(centre), centre, x[:, i])
            a, b = (_t_cdf((bound - centre) / width) for bound in (marginal.low, marginal.high))
            level = a + (b - a) * cube[:, i]
            t = (2 * level - 1) / np.sqrt(2 * level * (1 - level))
            x[:, i] = np.clip(centre + width * t, marginal.low, marginal.high)
            log_weights += marginal.log_shape(x[:, i]) - marginal.log_integral
            log_weights += 1.5 * np.log(2 + t * t) + np.log(width * (b - a))
        trial = self._build(space.values(x))
        return x, log_weights + self._log_relations(trial, len(x))[:, 0], trial

    def notes(self) -> list[str]:
        """How much of the prior is left out, and why."""
        shares = {k: share for k, share in self.normalisation.shares.items() if share >= 5e-4}
        if not shares:
            return []
        listed = " and ".join(f"{k.which} ({100 * share:.3g}%)" for k, share in shares.items())
        little = " So little is left that the model is in trouble." * (sum(shares.values()) > 0.9)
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
