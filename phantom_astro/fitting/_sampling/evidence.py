"""The integral of a density p, by importance sampling from a mixture q that is fitted to it.

For independent draws x from q, the mean of the weights w = p(x) / q(x) estimates the integral
without bias, and their scatter gives its error. That error can only be believed if q has no thin
spot where p is large. Such a spot shows as a heavy tail of the weights, which `pareto_shape`
measures (Vehtari et al. 2024).

`evidence_of` reuses the draws of a chain. `integrate` needs no chain, only points near the peaks.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._boundary import FloatArray
from .mixture import Mixture
from .modes import peaks_from, refit, resampled, spread_out
from .optimiser import laplace_factors
from .target import Target

#: Above this shape, the mean of the weights converges too slowly to trust (Vehtari et al. 2024).
_HEAVY_TAIL = 0.7
#: A tail cannot matter while its largest weight is less than this share of the sum.
_DOMINANT = 0.005
#: Errors in ln Z: above the first a better proposal is tried, and above the second it is reported.
_WANTED, _TOLERATED = 0.02, 0.1
_DRAWS = 16384
_BATCH = 768
#: The error of one batch of draws, of which a quarter are effective.
_EFFICIENT = 0.06


@dataclass(frozen=True)
class Evidence:
    """The log of the mean importance weight, its standard error, and the state of the tail."""

    log_mean: float
    error: float
    pareto_k: float
    #: The largest weight's share of the sum.
    largest: float

    @classmethod
    def from_weights(cls, log_weights: FloatArray) -> "Evidence":
        """From the log weights of independent draws."""
        top = log_weights.max()
        if not np.isfinite(top):
            return cls(-math.inf, math.inf, math.inf, 1.0)
        weights = np.exp(log_weights - top)
        mean, count = float(weights.mean()), len(weights)
        error = float(weights.std()) / mean / math.sqrt(count)
        return cls(float(top) + math.log(mean), error, pareto_shape(weights), 1 / (mean * count))

    @property
    def heavy_tailed(self) -> bool:
        """Whether weights larger than any seen may hold much of the integral."""
        return self.pareto_k > _HEAVY_TAIL and self.largest > _DOMINANT

    @property
    def warnings(self) -> list[str]:
        """A warning if the estimate cannot be trusted."""
        if not self.heavy_tailed and self.error <= _TOLERATED:
            return []
        return [
            f"The evidence cannot be trusted: its importance weights have a Pareto k of "
            f"{self.pareto_k:.2f}, and give an error of {self.error:.2g}. Raise min_effective, or "
            "check it with a nested sampler on the posterior's log_weight."
        ]


def evidence_of(
    target: Target,
    log_weights: Sequence[FloatArray],
    samples: FloatArray,
    safeguard: Mixture,
    rng: np.random.Generator,
) -> Evidence:
    """The evidence from the weights of the chain's own trials, or fresh ones if those are poor."""
    found = Evidence.from_weights(np.concatenate([*log_weights, [-np.inf]]))
    for components in (16, 30):
        if not found.heavy_tailed and found.error <= _WANTED:
            break
        chosen = samples[rng.integers(len(samples), size=256 * components)]
        fitted = refit(chosen, safeguard, components, target.space, rng)
        proposal = Mixture.blend([(0.8, fitted), (0.2, fitted.widened(2.0))])
        x = proposal.draw(rng, _DRAWS)
        found = Evidence.from_weights(target(x) - proposal.log_density(x))
    return found


def integrate(
    target: Target, starts: FloatArray, rng: np.random.Generator, tolerance: float
) -> tuple[Evidence, FloatArray]:
    """The integral and the highest peak, from the peaks near `starts` and an adaptive proposal.

    The caller must look at the result's `error`, which may be above `tolerance`.
    """
    peaks = peaks_from(target, starts, tolerance=0.03)
    factors = laplace_factors(peaks.curvature, target.space)
    volumes = np.log(np.abs(np.diagonal(factors, axis1=1, axis2=2))).sum(axis=1) + peaks.log_p
    shares = np.exp(0.5 * (volumes - volumes.max())) + 0.02
    at_peaks = Mixture.straight(shares, peaks.x, factors)
    proposal = safeguard = Mixture.blend([(0.85, at_peaks), (0.15, at_peaks.widened(2.5))])
    for components in (3, 6, 12, 0):
        x = proposal.draw(rng, _BATCH)
        log_p = target(x)
        found = Evidence.from_weights(log_weights := log_p - proposal.log_density(x))
        if not np.isfinite(found.log_mean):
            break
        # More draws are cheaper than a new proposal, if this one is efficient.
        if found.error < _EFFICIENT or not components:
            # They are all fresh, since a batch that was kept for its low scatter is biased low.
            wanted = int(np.clip(1.2 * _BATCH * (found.error / tolerance) ** 2, _BATCH, 2 * _DRAWS))
            more = proposal.draw(rng, wanted)
            found = Evidence.from_weights(target(more) - proposal.log_density(more))
            if not components or (found.error < 1.5 * tolerance and not found.heavy_tailed):
                break
        x, log_p = resampled(x, log_p, np.exp(log_weights - log_weights.max()), rng, 384)
        visited = spread_out(target, proposal, x, log_p, rng)
        proposal = refit(visited, safeguard, components, target.space, rng)
    return found, peaks.x[0]


def pareto_shape(weights: FloatArray) -> float:
    """The shape k of a generalised Pareto distribution fitted to the largest weights.

    The estimator is that of Zhang & Stephens 2009, Technometrics 51, 316, and the size of the tail
    that of Vehtari et al. 2024, JMLR 25, 72. The weights have a variance if k is below 0.5.
    """
    size = int(min(len(weights) / 5, 3 * math.sqrt(len(weights))))
    largest = np.sort(weights)[-size - 1 :]
    excess = largest[1:] - largest[0]
    quartile = excess[size // 4] if size >= 5 else 0.0
    if not quartile > 0:
        return -1.0 if largest[0] > 0.5 * largest[-1] else math.inf
    nodes = 30 + int(math.sqrt(size))
    theta = 1 / excess[-1] + (1 - np.sqrt(nodes / (np.arange(nodes) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-theta[:, None] * excess).mean(axis=1)
    profile = size * (np.log(-theta / shapes) - shapes - 1)
    posterior = np.exp(profile - profile.max())
    return float(np.log1p(-(posterior @ theta) / posterior.sum() * excess).mean())
