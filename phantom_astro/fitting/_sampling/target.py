"""The density that is sampled, split into the marginal priors and the rest.

The marginal priors, one for each coordinate, can be drawn from directly, so the search starts
there. The *rest* is the likelihood times any prior that ties parameters together. It is -inf where
the model cannot exist. Constants are left out of both; the posterior adds them to the evidence.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from ..._boundary import FloatArray


class Domain(Protocol):
    """Bounded coordinates with a marginal prior on each."""

    marginals: dict[str, Any]
    low: FloatArray
    high: FloatArray
    #: The natural scale of each coordinate.
    width: FloatArray

    def index(self, name: str) -> int:
        """The column of a coordinate."""

    def draw(self, rng: np.random.Generator, n: int) -> FloatArray:
        """`n` rows from the marginal priors."""

    def log_shape(self, x: FloatArray) -> FloatArray:
        """Their log density at rows of coordinates, up to a constant."""


@dataclass(frozen=True)
class Target:
    """A posterior: the marginal priors of `space`, times ``exp(log_rest)``."""

    space: Domain
    log_rest: Callable[..., FloatArray]
    #: Gives further rows to start the optimiser from, where narrow peaks are known to hide.
    more_starts: Callable[[np.random.Generator], list[FloatArray]] = lambda rng: []
    #: Whether the allowed region has edges, and `log_rest` takes the weight of a `barrier` there.
    has_edges: bool = False

    def __call__(self, x: FloatArray, power: float = 1.0) -> FloatArray:
        """Log density at rows of `x`, with all but the marginal priors raised to `power`."""
        total = self.space.log_shape(x)
        inside = total > -np.inf
        if inside.all():
            return total + power * self.log_rest(x)
        if inside.any():
            total[inside] += power * self.log_rest(x[inside])
        return total

    def with_barrier(self, weight: float) -> "Target":
        """A density whose maxima keep off the edges, where Newton's method would stall.

        At a weight of 1 they lie as far from an edge as the bulk of the probability does.
        """
        if not self.has_edges:
            return self
        return replace(self, log_rest=partial(self.log_rest, barrier=weight))
