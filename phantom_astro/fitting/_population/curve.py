"""The posterior of the shared parameter, from the summed ln Z on a grid of its values.

    p(value | data) = prior(value) Z(value) / integral of prior Z

ln Z is interpolated to a grid 32 times finer, by a cubic spline, or by a monotone cubic if the two
differ by 1 or more near the peak. A value is ruled out where ln Z lies 4.5 below the peak, as at
three sigma. If an end of the range is not ruled out, the interval is one-sided.
"""

import math
from functools import cached_property

import numpy as np
from astropy.table import QTable

from ..._boundary import FloatArray
from ..._distributions import Choice, LogUniform, Uniform
from ..._parameter import Parameter
from ...exceptions import InputError
from .._priors.parameters import is_prior
from .._priors.space import ParameterSpace

#: Points at which the prior and the interpolated curve are evaluated, in each step of the grid.
_FINE = 32
#: A fall in ln Z that rules a value out. It is three standard deviations of a Gaussian.
RULED_OUT = 4.5
#: Where there is no halo at all, the curve is continued this far below its top.
_DEEPEST = 1e6


def coordinate(values: FloatArray, grid: FloatArray) -> FloatArray:
    """The coordinate for interpolation: log10 of the values, if the grid is positive."""
    return np.log10(values) if grid[0] > 0 else values


def shared_prior(
    prior: Choice | None, parameter: Parameter, grid: FloatArray, h: float | None
) -> tuple[QTable, str]:
    """A fine grid of values with the prior's weight on each, and that prior in words."""
    if len(grid) == 1:
        return QTable({"value": grid, "weight": [1.0]}), f"fixed at {grid[0]:.4g}"
    if prior is None:
        prior = (LogUniform if grid[0] > 0 else Uniform)(*grid[[0, -1]] * parameter.unit)
    elif not is_prior(prior):
        raise InputError(f"prior must be a prior, such as LogUniform(low, high), not {prior!r}.")
    declared = parameter.changed(limits=(grid[0], grid[-1]))
    space = ParameterSpace([declared], {parameter.name: prior}, h)
    steps = np.linspace(0, len(grid) - 1, _FINE * (len(grid) - 1) + 1)
    x = np.interp(steps, np.arange(len(grid)), coordinate(grid, grid))
    values = np.clip(10**x if grid[0] > 0 else x, grid[0], grid[-1])
    with np.errstate(all="ignore"):
        own, log_jacobian = space.coordinates(values[:, None])
        cells = np.diff(np.concatenate([values[:1], (values[1:] + values[:-1]) / 2, values[-1:]]))
        weights = np.exp(space.log_shape(own) + log_jacobian) * cells
    if np.count_nonzero(weights) < 3:
        raise InputError(f"The prior {prior} is too narrow for this grid. Use a finer one.")
    table = QTable({"value": values, "weight": weights / weights.sum()})
    return table, f"{space.priors[parameter.name]} on the grid's range"


class EvidenceCurve:
    """ln Z at the values of `grid`, with a `prior` from `shared_prior`."""

    def __init__(self, grid: FloatArray, log_evidence: FloatArray, prior: QTable) -> None:
        self.grid, self.values, self._prior = grid, prior["value"].value, prior["weight"].value
        self._ends = np.flatnonzero(self._prior)[[0, -1]]
        # The grid values that the prior allows, to a fine step; or else those on either side.
        first, last = self._ends / _FINE
        nodes = np.arange(math.ceil(first - 1 / _FINE), math.floor(last + 1 / _FINE) + 1)
        if not np.isfinite(log_evidence[nodes := nodes[nodes < len(grid)]]).any():
            nodes = np.arange(len(grid)) if nodes.size else np.array([int(first), int(first) + 1])
        self.peak = int(nodes[log_evidence[nodes].argmax()])
        self._top = float(log_evidence[self.peak])
        self.heights = np.maximum(log_evidence - self._top, -_DEEPEST)

    @cached_property
    def _interpolated(self) -> FloatArray:
        from scipy.interpolate import CubicSpline, PchipInterpolator

        if len(self.grid) == 1:
            return self.heights
        nodes, x = coordinate(self.grid, self.grid), coordinate(self.values, self.grid)
        # A spline finds a resolved peak between the nodes, but would invent one beside a cliff.
        smooth, safe = (kind(nodes, self.heights)(x) for kind in (CubicSpline, PchipInterpolator))
        matters = np.maximum(smooth, safe) > -10
        return smooth if np.abs(smooth - safe)[matters].max() < 1 else safe

    @cached_property
    def _weighted(self) -> tuple[FloatArray, float]:
        with np.errstate(divide="ignore"):
            log_weights = self._interpolated + np.log(self._prior)
        weights = np.exp(log_weights - log_weights.max())
        return weights / weights.sum(), self._top + log_weights.max() + math.log(weights.sum())

    @property
    def posterior(self) -> FloatArray:
        """The probability of each of `values`."""
        return self._weighted[0]

    @property
    def log_marginal(self) -> float:
        """The log of Z averaged over the prior."""
        return float(self._weighted[1])

    @property
    def moments(self) -> tuple[float, float]:
        """The posterior mean of ln Z, and twice its variance.

        The second is the effective number of parameters that the data constrain.
        """
        mean = float(self.posterior @ self._interpolated)
        return self._top + mean, 2 * float(self.posterior @ (self._interpolated - mean) ** 2)

    def quantile(self, level: float) -> float:
        """The value below which this share of the posterior lies."""
        below = np.cumsum(self.posterior) - self.posterior / 2
        return float(np.interp(level, below, self.values))

    @property
    def open_ends(self) -> tuple[bool, bool]:
        """Whether the lowest and the highest value with any prior weight are still allowed."""
        low, high = self._interpolated[self._ends] > -RULED_OUT
        return bool(low), bool(high)

    @property
    def too_coarse(self) -> bool:
        """Whether a peak is narrower than half a step, so that the grid does not resolve it."""
        if any(self.open_ends) or self.peak in (0, len(self.grid) - 1):
            return False
        return bool(self.heights[self.peak - 1] + self.heights[self.peak + 1] < -4)

    def interval(self, level: float) -> tuple[float, float]:
        """The credible interval. It is one-sided, and infinite, where an end is open."""
        low, high = self.open_ends
        tail = (1 - level) / (1 if low or high else 2)
        ends = (
            -math.inf if low else self.quantile(tail),
            math.inf if high else self.quantile(1 - tail),
        )
        if not self.too_coarse:
            return ends
        # The curve between the neighbours is a guess, so all of that range is kept.
        below, above = np.clip(self.grid[[self.peak - 1, self.peak + 1]], *self.values[self._ends])
        return min(ends[0], below), max(ends[1], above)

    @property
    def rivals(self) -> list[int]:
        """The grid points that the peak is judged against: its flanks, and the next peak."""
        found = []
        for side in (np.arange(self.peak)[::-1], np.arange(self.peak + 1, len(self.grid))):
            found += [int(i) for i in side if self.heights[i] < -RULED_OUT][:1]
        padded = np.pad(self.heights, 1, constant_values=-np.inf)
        peaks = np.flatnonzero((self.heights > padded[:-2]) & (self.heights >= padded[2:]))
        lesser = [int(i) for i in peaks if self.heights[i] < -RULED_OUT]
        found += sorted(lesser, key=lambda i: -self.heights[i])[:1]
        return found or [int(self.heights.argmin())]
