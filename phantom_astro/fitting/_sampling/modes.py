"""The search that precedes sampling: find every mode, and fit a proposal that covers them all.

1. *Tempering* (sequential Monte Carlo; Del Moral, Doucet & Jasra 2006). Particles drawn from the
   prior follow prior x likelihood^power as the power rises from 0 to 1. At each rise they are
   resampled by their weights, then moved apart again.
2. *Newton's method* climbs from well separated particles of several temperatures, and from any
   starts that the target suggests. Each distinct peak gets a component of the *safeguard*, a small
   part of every later proposal, so that no mode that was once seen is forgotten.
3. *Importance sampling* from a blend of both gives each mode its due share. The proposal is fitted
   again to the resampled draws until 40% of its draws are effective, at most three times.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..._boundary import FloatArray
from ...exceptions import InputError
from .mixture import Mixture, fit_mixture, pick
from .moves import DifferentialMove, IndependenceMove, LocalMove
from .optimiser import Peaks, laplace_factors, maximise
from .target import Domain, Target

_PARTICLES = 768
# Starts of the optimiser from each of four temperatures, the prior first.
_STARTS = (6, 4, 4, 4)
_TRIALS = 3072
# A peak this far below the highest, in log posterior, would need a billion times its volume.
_NEGLIGIBLE = 20.0


@dataclass(frozen=True)
class Modes:
    """Rough posterior samples, the distinct peaks from the highest down, and a proposal."""

    x: FloatArray
    peaks: Peaks
    proposal: Mixture
    #: Covers every mode found, whatever weight the samples give it; part of each later proposal.
    safeguard: Mixture


def find_modes(target: Target, rng: np.random.Generator) -> Modes:
    """Combine two searches that fail in different ways.

    Tempering finds broad regions that hold much probability under a low peak. Newton's method finds
    narrow peaks that tempering steps over. Importance weights then share the samples out.
    """
    space = target.space
    stages, heights = zip(*_temper(target, rng), strict=True)
    # Starts come from several temperatures, since cold particles have left the lesser modes.
    spread = np.linspace(0, len(stages) - 1, len(_STARTS)).round().astype(int)
    starts = np.concatenate(
        [diverse_starts(stages[i], heights[i], n) for i, n in zip(spread, _STARTS, strict=True)]
        + target.more_starts(rng)
    )
    peaks = peaks_from(target, starts)
    at_peaks = Mixture.straight(
        np.ones(len(peaks.x)), peaks.x, laplace_factors(peaks.curvature, space)
    )
    wide = fit_mixture(stages[-1], rng, 1, 0, space.width).widened(1.6)
    safeguard = Mixture.blend([(0.6, at_peaks), (0.4, wide)])

    tempered = fit_mixture(stages[-1], rng, 4, 8, space.width)
    proposal = Mixture.blend([(0.6, tempered), (0.4, safeguard)])
    for components in (4, 8, 12):
        x = proposal.draw(rng, _TRIALS)
        log_p = target(x)
        weights = _weights(log_p - proposal.log_density(x))
        efficiency = _efficiency(weights)
        if np.count_nonzero(weights) < 64:
            x, log_p, weights = stages[-1], target(stages[-1]), np.ones(_PARTICLES)
        x, log_p = resampled(x, log_p, weights, rng, 1024)
        if efficiency > 0.4:
            break
        proposal = refit(
            spread_out(target, proposal, x, log_p, rng), safeguard, components, space, rng
        )
    return Modes(x, peaks, proposal, safeguard)


def peaks_from(target: Target, starts: FloatArray, tolerance: float = 0.01) -> Peaks:
    """The distinct maxima that Newton's method reaches from these rows, the highest first."""
    found = maximise(
        target.with_barrier(1.0), starts, target.space, tolerance=tolerance, depth=_NEGLIGIBLE
    )
    return distinct(found, target.space)


def resampled(
    x: FloatArray, log_p: FloatArray, weights: FloatArray, rng: np.random.Generator, n: int
) -> tuple[FloatArray, FloatArray]:
    """`n` of the rows and their log densities, drawn by their weights."""
    # Capped weights (Ionides 2008) keep a few lucky trials from becoming the whole sample.
    chosen = _resample(np.minimum(weights, np.sort(weights[weights > 0])[-24:][0]), rng, n)
    return x[chosen], log_p[chosen]


def spread_out(
    target: Target, proposal: Mixture, x: FloatArray, log_p: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """Move resampled rows apart, in place, and return where they went."""
    local, visited = LocalMove(target, rng, proposal), []
    for move in (local, IndependenceMove(target, rng, proposal), local, local):
        move.step(x, log_p)
        visited.append(x.copy())
    return np.concatenate(visited[1:])


def refit(
    x: FloatArray,
    safeguard: Mixture,
    components: int,
    space: Domain,
    rng: np.random.Generator,
) -> Mixture:
    """A proposal that follows the samples `x`."""
    fitted = fit_mixture(x, rng, components, 15, space.width)
    return Mixture.blend([(0.92, fitted), (0.08, safeguard)])


def _temper(target: Target, rng: np.random.Generator) -> list[tuple[FloatArray, FloatArray]]:
    """Carry particles from the prior to the posterior (Del Moral, Doucet & Jasra 2006).

    Each stage is the particles and their log densities at its temperature. `rest` is the part of
    the log density that is raised to the power: all but the marginal priors.
    """
    space = target.space
    x, rest = _allowed_draws(target, rng)
    stages, power = [(x, rest)], 0.0
    while power < 1:
        rise = _next_rise(rest, 1 - power) if len(stages) < 80 else 1 - power
        power = 1.0 if rise == 1 - power else power + rise
        chosen = _resample(_weights(rise * rest), rng, _PARTICLES)
        x = x[chosen]
        log_p = space.log_shape(x) + power * rest[chosen]
        tempered = partial(target, power=power)
        mixture = fit_mixture(x, rng, 4, 4, space.width)
        jump = IndependenceMove(tempered, rng, mixture)
        moved = jump.step(x, log_p) | DifferentialMove(tempered, rng).step(x, log_p)
        for move in (jump, LocalMove(tempered, rng, mixture)) * 2:
            if moved.mean() < 0.65:
                moved |= move.step(x, log_p)
        rest = (log_p - space.log_shape(x)) / power
        stages.append((x, log_p))
    return stages


def diverse_starts(x: FloatArray, height: FloatArray, n: int) -> FloatArray:
    """The `n` rows that are farthest from any higher row, and so likely in separate basins.

    This is the nearest-better clustering of Preuss (2010). Rows that are not allowed are left out.
    """
    x = x[np.argsort(-height)[: min(320, np.count_nonzero(height > -np.inf))]]
    if len(x) <= n:
        return x
    y = (x - x.mean(axis=0)) / (x.std(axis=0) + 1e-300)
    squares = np.square(y).sum(axis=1)
    distances = squares[:, None] + squares - 2 * y @ y.T
    nearest = distances.min(axis=1, where=np.tri(len(x), k=-1, dtype=bool), initial=np.inf)
    return x[np.argsort(-nearest)[:n]]


def _allowed_draws(target: Target, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """Draws from the marginal priors at which the likelihood is not zero."""
    for n in (2 * _PARTICLES, 64 * _PARTICLES, 1024 * _PARTICLES):
        x = target.space.draw(rng, n)
        rest = target.log_rest(x)
        allowed = rest > -np.inf
        if allowed.sum() >= (64 if n < 1024 * _PARTICLES else 16):
            return x[allowed], rest[allowed]
    raise InputError(
        f"Only {allowed.sum()} of {n} draws from the priors give a halo that can exist and a "
        "likelihood above zero. "
        "Check the fixed values, and the ranges and units of the priors."
    )


def _next_rise(rest: FloatArray, most: float) -> float:
    """The rise in power that leaves three particles in ten effective."""
    if _efficiency(_weights(most * rest)) > 0.3:
        return most
    low, high = -np.log(np.ptp(rest)) - 1, np.log(most)
    for _ in range(10):
        middle = 0.5 * (low + high)
        gentle = _efficiency(_weights(np.exp(middle) * rest)) > 0.3
        low, high = (middle, high) if gentle else (low, middle)
    return float(np.exp(low))


def distinct(peaks: Peaks, space: Domain, most: int = 8, depth: float = _NEGLIGIBLE) -> Peaks:
    """The peaks that matter, one for each group within two standard deviations of another."""
    factors = laplace_factors(peaks.curvature, space)
    kept: list[int] = []
    for i in np.argsort(-peaks.log_p):
        if len(kept) == most or peaks.log_p[i] < peaks.log_p.max() - depth:
            break
        offsets = (np.linalg.solve(factors[j], peaks.x[i] - peaks.x[j]) for j in kept)
        if all(offset @ offset > 4 for offset in offsets):
            kept.append(i)
    return Peaks(peaks.x[kept], peaks.log_p[kept], peaks.curvature[kept])


def _weights(log_weights: FloatArray) -> FloatArray:
    """The weights, scaled so that the largest is 1."""
    return np.nan_to_num(np.exp(log_weights - log_weights.max()))


def _efficiency(weights: FloatArray) -> float:
    """The effective share of the draws, (sum w)^2 / (n sum w^2)."""
    return float(weights.sum() ** 2 / (weights @ weights) / len(weights))


def _resample(weights: FloatArray, rng: np.random.Generator, n: int) -> NDArray[np.intp]:
    """`n` indices by systematic resampling, which adds less noise than independent draws."""
    return rng.permutation(pick(weights, (rng.random() + np.arange(n)) / n))
