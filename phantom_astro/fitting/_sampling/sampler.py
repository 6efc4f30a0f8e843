"""The driver: find the modes, run emcee until it has converged, get the maximum and the evidence.

The walkers start from the rough samples of `find_modes`, and run in rounds. After each, the longest
autocorrelation time tau decides what follows:

- The chain is 50 tau long and has the wanted effective samples: stop.
- tau is long, and over half of the work is still to do: fit a better proposal to where the walkers
  have been, and start again. All steps so far count as burn-in.
- Otherwise: run about as many more steps as tau calls for.

A proposal that kept adapting would bias the samples. This one is frozen for all the steps that are
kept, so they come from one ordinary Markov chain.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._boundary import FloatArray
from ..._workers import progress_bar
from .convergence import autocorrelation_times, has_separate_peaks
from .evidence import Evidence, evidence_of
from .mixture import Mixture
from .modes import find_modes, refit
from .moves import DifferentialMove, IndependenceMove, LocalMove
from .optimiser import polish
from .target import Target

REFERENCES = (
    "Foreman-Mackey et al. 2013, PASP 125, 306",
    "ter Braak 2006, Statistics and Computing 16, 239",
)

#: A chain has converged once it is this many autocorrelation times long.
LENGTH = 50
# The autocorrelation time that justifies the first new proposal. Each later one needs more.
_SLOW = 5.0
_BURN_IN = 16
_FIRST_RUN = 96
_BAR = "{l_bar}{bar}| {elapsed}"


@dataclass(frozen=True)
class Chain:
    """Thinned samples and the maximum, in sampled coordinates. No `warnings` means converged."""

    samples: FloatArray
    log_posterior: FloatArray
    best: FloatArray
    best_log_posterior: float
    diagnostics: dict[str, Any]
    warnings: list[str]
    evidence: Evidence


class _Ensemble:
    """emcee's walkers under one frozen proposal, and their chain since burn-in."""

    def __init__(
        self, target: Target, proposal: Mixture, x: FloatArray, rng: np.random.Generator, bar: Any
    ) -> None:
        import emcee

        self.jump = IndependenceMove(target, rng, proposal, batch=1024)
        moves = [
            (self.jump, 0.8),
            (LocalMove(target, rng, proposal), 0.1),
            (DifferentialMove(target, rng), 0.1),
        ]
        self._emcee = emcee.EnsembleSampler(*x.shape, target, moves=moves, vectorize=True)
        # emcee would otherwise choose among the moves with a copy of NumPy's global generator.
        own_state = np.random.RandomState(rng.integers(2**32)).get_state()
        self._state = emcee.State(x, log_prob=target(x), random_state=own_state)
        self._bar = bar

    def advance(self, steps: int, expected: float, *, store: bool = True) -> None:
        """Take `steps` of the `expected` number that are still to come."""
        share = (1 - self._bar.n) / max(expected, steps + 1)
        states = self._emcee.sample(
            self._state, iterations=steps, store=store, skip_initial_state_check=True
        )
        for state in states:
            self._state = state
            self._bar.update(share)

    @property
    def chain(self) -> FloatArray:
        """Shape (steps, walkers, coordinates + 1); the last column is the log posterior."""
        return np.dstack([self._emcee.get_chain(), self._emcee.get_log_prob()])

    @property
    def acceptance(self) -> float:
        return float(self._emcee.acceptance_fraction.mean())


def sample(
    target: Target,
    rng: np.random.Generator,
    *,
    walkers: int,
    min_effective: int,
    max_steps: int,
    label: str | None = None,
) -> Chain:
    """Sample a posterior; with a `label`, show a progress bar.

    The options are those of `Posterior.run`. It stops after `max_steps` whatever has happened,
    and says in the result's `warnings` if that was too soon.
    """
    space = target.space
    with progress_bar(label or "", label is not None, total=1, bar_format=_BAR) as bar:
        found = find_modes(target, rng)
        x, proposal = np.resize(found.x, (walkers, len(space.marginals))), found.proposal
        refits, spent = 0, 0
        while True:
            ensemble = _Ensemble(target, proposal, x, rng, bar)
            burn_in = min(_BURN_IN, max_steps // 2)
            ensemble.advance(burn_in, 4 * _FIRST_RUN, store=False)
            spent += burn_in
            # `length` counts the steps under this proposal, and `spent` those under all of them.
            wanted, length, expected = _FIRST_RUN, 0, 4.0 * _FIRST_RUN
            while True:
                steps = min(wanted - length, max_steps - spent)
                ensemble.advance(steps, expected)
                spent, length = spent + steps, length + steps
                whole = ensemble.chain
                chain, times = _after_burn_in(whole, burn_in)
                tau = float(times.max())
                needed = tau * max(LENGTH, 1.5 * min_effective / walkers)
                done = len(chain) >= needed
                # A new proposal must repay the steps that it discards.
                slow = tau > _SLOW * 1.5**refits and len(chain) < 0.5 * needed
                slow = slow and max_steps - spent > 4 * _FIRST_RUN
                if done or slow or spent == max_steps:
                    break
                expected = 1.15 * needed - len(chain)
                wanted = length + int(np.clip(expected, 16, 2 * length))
            if done or not slow:
                break
            visited = whole[:, :, :-1].reshape(-1, x.shape[1])
            components, refits = min(12 + 6 * refits, 30), refits + 1
            visited = visited[rng.integers(len(visited), size=512 * components)]
            x, proposal = whole[-1, :, :-1], refit(visited, found.safeguard, components, space, rng)
        bar.update(1 - bar.n)

    # Thinning by less than tau shrinks the stored fit, and loses few effective samples.
    thin = max(1, min(int(0.75 * tau), len(chain) // 10))
    kept = chain[::-thin][::-1]
    effective = len(kept) * walkers / autocorrelation_times(kept)[:-1]
    flat = kept.reshape(-1, kept.shape[2])
    starts = np.concatenate([found.peaks.x[:3], flat[np.argsort(-flat[:, -1])[:3], :-1]])
    best, height = polish(target, starts, rng)

    evidence = evidence_of(target, ensemble.jump.log_weights, flat[:, :-1], found.safeguard, rng)

    warnings = []
    if len(chain) < LENGTH * tau or effective.min() < min_effective:
        slowest = [*space.marginals, "the log posterior"][times.argmax()]
        warnings.append(
            f"The chain has not converged: it stopped at {spent} steps with "
            f"{len(chain) / tau:.1f} autocorrelation times of {slowest} ({LENGTH} are needed) and "
            f"{effective.min():.0f} effective samples ({min_effective} are needed). Do not use "
            "its intervals. Raise max_steps, or narrow or fix poorly constrained parameters."
        )
    diagnostics = {
        "walkers": walkers,
        "steps": len(chain),
        "burn_in": spent - len(chain),
        "thin": thin,
        "tau": dict(zip([*space.marginals, "log_posterior"], times.tolist(), strict=True)),
        "effective_samples": math.floor(effective.min()),
        "acceptance": ensemble.acceptance,
        "pareto_k": evidence.pareto_k,
        "evidence_reliable": not evidence.warnings,
        "multimodal": [
            name
            for i, name in enumerate(space.marginals)
            if has_separate_peaks(flat[:, i], effective[i])
        ],
    }
    return Chain(flat[:, :-1], flat[:, -1].copy(), best, height, diagnostics, warnings, evidence)


def _after_burn_in(chain: FloatArray, discarded: int) -> tuple[FloatArray, FloatArray]:
    """The chain less its first five autocorrelation times, and the times of what is left."""
    times = autocorrelation_times(chain)
    extra = min(math.ceil(5 * times.max()) - discarded, len(chain) // 4)
    if extra <= 0:
        return chain, times
    return chain[extra:], autocorrelation_times(chain[extra:])
