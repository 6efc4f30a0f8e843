"""Peaks and evidences without a chain, for many values of one held parameter.

A limit needs the evidence at each point of a grid, which would take too long with a chain for each.
`ridge` follows the posterior's peaks along the grid, and `quick_evidence` integrates about them by
importance sampling; see `_sampling/evidence.py`.
"""

import math
from dataclasses import replace

import numpy as np

from .._boundary import FloatArray
from ._posterior import Posterior
from ._sampling.evidence import Evidence, integrate
from ._sampling.modes import diverse_starts
from ._sampling.ridges import peaks_along
from ._sampling.sampler import sample

#: Starts of the optimiser where no peak is known.
_UNGUIDED = 32


def ridge(
    free: Posterior, name: str, values: FloatArray, rng: np.random.Generator, starts: int
) -> list[FloatArray]:
    """At each value of the free parameter `name`, the peaks in the other sampled coordinates."""
    prior, held = free._model.space.marginals[name], free._model.space.index(name)
    at = np.log10(values) if prior.log else prior.coordinate(values)[0]
    with np.errstate(all="ignore"):
        found = peaks_along(free._target, held, at, free._prior.starts(rng, 384), starts)
    return [np.delete(rows, held, axis=1) for rows in found]


def quick_evidence(
    posterior: Posterior,
    rng: np.random.Generator,
    tolerance: float,
    hints: FloatArray,
    accepted: float = 0.0,
) -> tuple[Evidence, FloatArray]:
    """The evidence and the highest peak: near the rows `hints`, by a search, or else by a chain.

    An error below `accepted` spares the slow chain, even if the weights have a heavy tail.
    """
    target, found = posterior._target, None
    with np.errstate(all="ignore"):
        starts = hints[target(hints) > -np.inf]
        if not 0 < len(starts) == len(hints):
            x = posterior._prior.starts(rng, 1024)
            more = diverse_starts(x, target(x), 4 if len(starts) else _UNGUIDED)
            starts = np.concatenate([starts, more])
        if len(starts):
            found, peak = integrate(target, starts, rng, tolerance)
        if found is None or (
            (found.heavy_tailed or found.error > 2 * tolerance) and found.error >= accepted
        ):
            chain = sample(target, rng, walkers=256, min_effective=1, max_steps=600)
            # An estimate can miss probability, but hardly invent it.
            if found is None or not found.log_mean > chain.evidence.log_mean + 1:
                found, peak = chain.evidence, chain.best
    error = math.hypot(found.error, posterior._prior.normalisation.error)
    return replace(found, log_mean=found.log_mean + posterior._evidence_offset, error=error), peak
