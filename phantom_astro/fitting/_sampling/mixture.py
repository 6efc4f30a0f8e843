"""Mixtures of bent Student t distributions, fitted to samples for use as proposals.

Each component maps the offset v from its centre to z = linear v + bend v^2 - shift, which is a
standard t variable. Both matrices are upper triangular and `bend` has no diagonal, so the map has
a constant Jacobian and inverts from the last coordinate to the first. The bend follows the curved
ridges that nuisance parameters, which fitters declare last, make in the others.
"""

import math
from collections.abc import Sequence
from typing import Self, cast

import numpy as np
from numpy.typing import NDArray

from ..._boundary import FloatArray

# Tails this heavy keep walkers from sticking where the fit is thin, and cost a Gaussian
# posterior only a fifth of its acceptances.
_DEGREES = 6.0
# The number of points at which a component trusts about half of the bend that they suggest.
_STIFFNESS = 8.0


class Mixture:
    """Weights (k,), centres (k, d), and each component's `linear`, `bend` and `shift`."""

    def __init__(
        self,
        weights: FloatArray,
        centres: FloatArray,
        linear: FloatArray,
        bend: FloatArray,
        shift: FloatArray,
    ) -> None:
        self.weights = weights / weights.sum()
        self._parts = centres, linear, bend, shift
        self._centres, self._linear, self._bend, self._shift = self._parts
        diagonal = np.abs(np.diagonal(linear, axis1=1, axis2=2))
        d = centres.shape[1]
        unit = math.lgamma((_DEGREES + d) / 2) - math.lgamma(_DEGREES / 2)
        unit -= d / 2 * math.log(_DEGREES * math.pi)
        self._log_height = (unit + np.log(self.weights) + np.log(diagonal).sum(axis=1))[:, None]
        # About one origin, all the maps together are a single matrix product.
        self._origin = self.weights @ centres
        c = (centres - self._origin)[:, :, None]
        constant = bend @ c**2 - linear @ c - shift[:, :, None]
        maps = np.concatenate([linear - 2 * bend * c.transpose(0, 2, 1), bend, constant], axis=2)
        self._maps = maps.reshape(-1, maps.shape[2])

    @classmethod
    def straight(cls, weights: FloatArray, centres: FloatArray, roots: FloatArray) -> Self:
        """Unbent components, whose scale matrices are ``roots @ roots.T``."""
        linear = cast(FloatArray, np.linalg.qr(np.linalg.inv(roots), mode="r"))
        return cls(weights, centres, linear, np.zeros_like(linear), np.zeros_like(centres))

    @classmethod
    def blend(cls, shares: Sequence[tuple[float, "Mixture"]]) -> Self:
        """One mixture from several, each with its share."""
        weights = np.concatenate([share * mixture.weights for share, mixture in shares])
        parts = zip(*(mixture._parts for _, mixture in shares), strict=True)
        return cls(weights, *map(np.concatenate, parts))

    def widened(self, factor: float) -> "Mixture":
        """The same with every component wider by `factor`."""
        return Mixture(self.weights, self._centres, *(part / factor for part in self._parts[1:]))

    def standardised(self, x: FloatArray) -> FloatArray:
        """Rows of `x` as each component's z; shape (k, d, n)."""
        v = (x - self._origin).T
        z = self._maps @ np.concatenate([v, v * v, np.ones((1, len(x)))])
        return z.reshape(*self._centres.shape, -1)

    def log_parts(self, z: FloatArray) -> FloatArray:
        """Log of each weighted component at `standardised` rows; shape (k, n)."""
        squared = np.einsum("kdn,kdn->kn", z, z)
        return self._log_height - 0.5 * (_DEGREES + z.shape[1]) * np.log(1 + squared / _DEGREES)

    def log_density(self, x: FloatArray) -> FloatArray:
        """The normalised log density at rows of `x`."""
        # The bends can throw a rare draw so far that its square overflows. The floor gives it a
        # weight of zero, where NaN would spoil the whole sum.
        return np.fmax(log_sum(self.log_parts(self.standardised(x))), -1e300)

    def draw(self, rng: np.random.Generator, n: int) -> FloatArray:
        """`n` independent rows."""
        spread = np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (n, 1)))
        z = spread * rng.standard_normal((n, self._centres.shape[1]))
        return self.placed(z, pick(self.weights, rng.random(n)))

    def placed(self, z: FloatArray, which: NDArray[np.intp]) -> FloatArray:
        """The rows of x at which the listed components have these rows of `z`."""
        v = (z + self._shift[which]).T.copy()
        for j in reversed(range(len(v))):
            linear = self._linear[which, : j + 1, j].T
            v[j] /= linear[j]
            v[:j] -= v[j] * (linear[:j] + self._bend[which, :j, j].T * v[j])
        return self._centres[which] + v.T


def log_sum(parts: FloatArray) -> FloatArray:
    """Log of the sum of the exponentials down the first axis."""
    top = parts.max(axis=0)
    return top + np.log(np.exp(parts - top).sum(axis=0))


def pick(weights: FloatArray, uniform: FloatArray) -> NDArray[np.intp]:
    """Indices in proportion to `weights`, one for each number in [0, 1)."""
    total = np.cumsum(weights)
    return np.searchsorted(total, uniform * total[-1], side="right").clip(max=len(total) - 1)


def fit_mixture(
    x: FloatArray, rng: np.random.Generator, components: int, iterations: int, scale: FloatArray
) -> Mixture:
    """Fit rows of `x` by expectation-maximisation with Gaussian components.

    `scale` is a typical size for each coordinate, which sets a floor for collapsed samples.
    """
    n, d = x.shape
    origin = x.mean(axis=0)
    spread = np.maximum(x.std(axis=0), 1e-12 * scale)
    y = ((x - origin) / spread).T[::-1]
    share = _seeds(y, rng, components)

    # In the order y1, y1^2, y2, y2^2, ..., the inverse Cholesky factor of the covariance holds the
    # regression of each coordinate on those before it and on their squares.
    features = np.stack([y, y * y], axis=1).reshape(2 * d, n)
    # With every product of features tabulated, each step is one matrix product.
    rows, columns = np.triu_indices(2 * d)
    terms = np.concatenate([np.ones((1, n)), features, features[rows] * features[columns]])
    twice_off_diagonal = np.where(rows == columns, 1.0, 2.0)
    for iteration in range(iterations + 1):
        sums = share @ terms.T
        sums = sums[sums[:, 0] > 0.5]
        count = sums[:, 0]
        means = sums[:, 1 : 2 * d + 1] / count[:, None]
        moments = np.empty((len(count), 2 * d, 2 * d))
        moments[:, rows, columns] = moments[:, columns, rows] = sums[:, 2 * d + 1 :]
        maps = _regressions(moments, means, count)
        if iteration == iterations:
            break
        precision = maps.transpose(0, 2, 1) @ maps
        linear = (precision @ means[:, :, None])[..., 0]
        constant = np.log(count) + np.log(np.diagonal(maps[:, :, ::2], axis1=1, axis2=2)).sum(1)
        constant -= 0.5 * (linear * means).sum(axis=1)
        quadratic = -0.5 * twice_off_diagonal * precision[:, rows, columns]
        share = np.concatenate([constant[:, None], linear, quadratic], axis=1) @ terms
        share -= share.max(axis=0)
        # The floor avoids subnormal numbers, which are very slow.
        np.exp(np.maximum(share, -60.0, out=share), out=share)
        share /= share.sum(axis=0)

    centres, bend = means[:, ::2], maps[:, :, 1::2]
    linear = maps[:, :, ::2] + 2 * bend * centres[:, None, :]
    shift = (bend @ (means[:, 1::2] - centres**2)[:, :, None])[..., 0]
    # Rare regions are proposed more often than they are visited, so that walkers can leave them.
    return Mixture(
        count / n + 0.1 / len(count),
        origin + centres[:, ::-1] * spread,
        linear[:, ::-1, ::-1] / spread,
        bend[:, ::-1, ::-1] / spread**2,
        shift[:, ::-1],
    )


def _seeds(y: FloatArray, rng: np.random.Generator, components: int) -> FloatArray:
    """Assign the columns of `y` to far-flung centres (Arthur & Vassilvitskii 2007)."""
    distances = [np.square(y - y[:, rng.integers(y.shape[1]), None]).sum(axis=0)]
    nearest = distances[0]
    for _ in range(components - 1):
        distances.append(np.square(y - y[:, pick(nearest, rng.random(1))]).sum(axis=0))
        nearest = np.minimum(nearest, distances[-1])
    return (np.argmin(distances, axis=0) == np.arange(components)[:, None]).astype(float)


def _regressions(moments: FloatArray, means: FloatArray, count: FloatArray) -> FloatArray:
    """For each component, the (d, 2d) map from centred features to z."""
    size = means.shape[1]
    index, count = np.arange(size), count[:, None, None]
    scatter = moments - count * means[:, :, None] * means[:, None, :]
    # A few points' worth of the average shape keeps a small component from collapsing.
    average = scatter.sum(axis=0) / count.sum()
    covariance = (scatter + size / 2 * average) / (count + size / 2)
    # Noise on the squares holds back a bend that few points support; the rest covers rounding.
    variance = covariance[:, index[::2], index[::2]]
    covariance[:, index[1::2], index[1::2]] += _STIFFNESS / count[:, 0] * variance**2
    covariance[:, index, index] += 1e-12 * (1 + moments[:, index, index] / count[:, 0])
    return np.tril(np.linalg.inv(np.linalg.cholesky(covariance)))[:, ::2]
