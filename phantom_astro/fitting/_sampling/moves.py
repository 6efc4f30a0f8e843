"""Metropolis-Hastings moves that update a whole ensemble in a few array operations.

A walker at x takes a trial y with the chance min[1, p(y) q(x | y) / (p(x) q(y | x))], where q is
the density of the trials. `IndependenceMove` does most of the work. The other two free a walker
from places that the proposal covers badly.

Each has the interface of an emcee move. emcee's own moves loop over the walkers in Python, which
costs more than our likelihoods do.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._boundary import FloatArray, Floats
from .mixture import Mixture, log_sum

LogDensity: TypeAlias = Callable[[FloatArray], FloatArray]


class Move:
    """One way to update walkers `x`, whose log densities are `log_p`, in place."""

    def __init__(self, log_density: LogDensity, rng: np.random.Generator) -> None:
        self._log_density, self._rng = log_density, rng

    def step(self, x: FloatArray, log_p: FloatArray) -> NDArray[np.bool_]:
        """Give every walker one trial, and return which of them moved."""
        raise NotImplementedError

    def propose(self, model: Any, state: Any) -> tuple[Any, NDArray[np.bool_]]:
        """What emcee calls."""
        return state, self.step(state.coords, state.log_prob)

    def _settle(
        self, x: FloatArray, log_p: FloatArray, trial: FloatArray, new: FloatArray, bias: Floats
    ) -> NDArray[np.bool_]:
        """Accept or reject; `bias` is the log ratio of backward to forward proposal density."""
        accepted = new - log_p + bias > -self._rng.standard_exponential(len(x))
        np.copyto(x, trial, where=accepted[:, None])
        np.copyto(log_p, new, where=accepted)
        return accepted


class DifferentialMove(Move):
    """Step along the difference of two walkers of the other half (ter Braak 2006)."""

    def step(self, x: FloatArray, log_p: FloatArray) -> NDArray[np.bool_]:
        """Update one half of the walkers, then the other."""
        rng, half = self._rng, len(x) // 2
        first, second = slice(half), slice(half, None)
        moved = []
        for own, other in ((first, second), (second, first)):
            walkers, guides = x[own], x[other]
            a, b = rng.integers(len(guides), size=(2, len(walkers)))
            # Short steps follow curved ridges, and whole differences jump between modes.
            gamma = np.minimum(np.exp(rng.uniform(-3.0, 0.4, (len(walkers), 1))), 1.0)
            trial = walkers + gamma * (guides[a] - guides[b])
            moved.append(self._settle(walkers, log_p[own], trial, self._log_density(trial), 0.0))
        return np.concatenate(moved)


class IndependenceMove(Move):
    """Propose from a fixed mixture, wherever the walker is (Tierney 1994)."""

    def __init__(
        self, log_density: LogDensity, rng: np.random.Generator, mixture: Mixture, batch: int = 0
    ) -> None:
        super().__init__(log_density, rng)
        self._mixture, self._batch = mixture, batch
        #: The trials are independent draws, so their importance weights also give the evidence.
        self.log_weights: list[FloatArray] = []
        self._stock: list[tuple[FloatArray, FloatArray, FloatArray]] = []
        #: Where the last step left the walkers, and the mixture's log density there.
        self._x, self._log_q = np.empty(0), np.empty(0)

    def step(self, x: FloatArray, log_p: FloatArray) -> NDArray[np.bool_]:
        """Trials do not depend on the walkers, so several steps' worth are evaluated at once."""
        if not self._stock:
            steps = max(1, self._batch // len(x))
            trials = self._mixture.draw(self._rng, steps * len(x))
            arrays = trials, self._log_density(trials), self._mixture.log_density(trials)
            self.log_weights.append(arrays[1] - arrays[2])
            self._stock = list(
                zip(*(a.reshape(steps, len(x), *a.shape[1:]) for a in arrays), strict=True)
            )
        trial, new, log_q = self._stock.pop()
        if not np.array_equal(x, self._x):
            self._log_q = self._mixture.log_density(x)
        accepted = self._settle(x, log_p, trial, new, self._log_q - log_q)
        self._x, self._log_q = x.copy(), np.where(accepted, log_q, self._log_q)
        return accepted


class LocalMove(Move):
    """A random walk in the shape of a mixture component near the walker."""

    def __init__(self, log_density: LogDensity, rng: np.random.Generator, mixture: Mixture) -> None:
        super().__init__(log_density, rng)
        self._mixture = mixture

    def step(self, x: FloatArray, log_p: FloatArray) -> NDArray[np.bool_]:
        """The chance of picking the same component on the way back enters the acceptance."""
        rng, (n, d) = self._rng, x.shape
        mixture, rows = self._mixture, np.arange(n)
        z = mixture.standardised(x)
        before = self._log_shares(z)
        which = (np.exp(before).cumsum(axis=0)[:-1] < rng.random(n)).sum(axis=0)
        size = 2.38 / np.sqrt(d) * np.exp(rng.uniform(-1.5, 0.2, (n, 1)))
        trial = mixture.placed(z[which, :, rows] + size * rng.standard_normal((n, d)), which)
        bias = (self._log_shares(mixture.standardised(trial)) - before)[which, rows]
        return self._settle(x, log_p, trial, self._log_density(trial), bias)

    def _log_shares(self, z: FloatArray) -> FloatArray:
        parts = self._mixture.log_parts(z)
        return parts - log_sum(parts)
