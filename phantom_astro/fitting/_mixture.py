"""Mixtures of Student t distributions, fitted to samples for use as proposals."""

from collections.abc import Sequence

import numpy as np

from .._boundary import FloatArray

# Tails this heavy keep walkers from sticking where the fit is thin, and cost a Gaussian
# posterior only a fifth of its acceptances.
_DEGREES = 6.0


class Mixture:
    """Weights (k,), centres (k, d) and the Cholesky factors (k, d, d) of the scale matrices."""

    def __init__(self, weights: FloatArray, centres: FloatArray, factors: FloatArray) -> None:
        self.weights = weights / weights.sum()
        self.centres, self.factors = centres, factors
        inverse = np.linalg.inv(factors)
        self._whiten = inverse.reshape(-1, centres.shape[1])
        self._shift = (inverse @ centres[:, :, None]).reshape(-1, 1)
        diagonal = np.abs(np.diagonal(factors, axis1=1, axis2=2))
        self._log_height = (np.log(self.weights) - np.log(diagonal).sum(axis=1))[:, None]

    @classmethod
    def blend(cls, parts: Sequence[tuple[float, "Mixture"]]) -> "Mixture":
        """One mixture from several, each with its share."""
        return cls(
            np.concatenate([share * part.weights for share, part in parts]),
            np.concatenate([part.centres for _, part in parts]),
            np.concatenate([part.factors for _, part in parts]),
        )

    def log_parts(self, x: FloatArray) -> FloatArray:
        """Log of each weighted component at rows of `x`, up to one constant; shape (k, n)."""
        k, d = self.centres.shape
        z = self._whiten @ x.T
        z -= self._shift
        z *= z
        squared = z.reshape(k, d, -1).sum(axis=1)
        return self._log_height - 0.5 * (_DEGREES + d) * np.log(1 + squared / _DEGREES)

    def log_density(self, x: FloatArray) -> FloatArray:
        """Log density at rows of `x`, up to a constant."""
        return log_sum(self.log_parts(x))

    def draw(self, rng: np.random.Generator, n: int) -> FloatArray:
        """`n` independent rows."""
        which = pick(self.weights, rng.random(n))
        stretch = np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (n, 1)))
        return self.centres[which] + stretch * self.offsets(rng, which)

    def offsets(self, rng: np.random.Generator, which: FloatArray) -> FloatArray:
        """One Gaussian step in the shape of each listed component."""
        normal = rng.standard_normal((len(which), self.centres.shape[1]))
        return np.einsum("nij,nj->ni", self.factors[which], normal)


def log_sum(parts: FloatArray) -> FloatArray:
    """Log of the sum of the exponentials down the first axis."""
    top = parts.max(axis=0)
    return top + np.log(np.exp(parts - top).sum(axis=0))


def pick(weights: FloatArray, uniform: FloatArray) -> FloatArray:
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
    y = (x - origin) / spread
    frame = np.linalg.cholesky(y.T @ y / n + 1e-12 * np.eye(d))
    y = np.linalg.inv(frame) @ y.T
    frame = spread[:, None] * frame

    # Seed far-flung centres (Arthur & Vassilvitskii 2007), so that tails get components too.
    distances = [np.square(y - y[:, rng.integers(n), None]).sum(axis=0)]
    for _ in range(components - 1):
        seed = pick(np.min(distances, axis=0), rng.random(1))
        distances.append(np.square(y - y[:, seed]).sum(axis=0))
    share = (np.argmin(distances, axis=0) == np.arange(components)[:, None]).astype(float)

    # With every product of coordinates tabulated, each step is one matrix product.
    rows, columns = np.triu_indices(d)
    terms = np.concatenate([np.ones((1, n)), y, y[rows] * y[columns]])
    twice_off_diagonal = np.where(rows == columns, 1.0, 2.0)
    for iteration in range(iterations + 1):
        sums = share @ terms.T
        sums = sums[sums[:, 0] > 0.5]
        count = sums[:, 0]
        centres = sums[:, 1 : d + 1] / count[:, None]
        scatter = np.empty((len(count), d, d))
        scatter[:, rows, columns] = scatter[:, columns, rows] = sums[:, d + 1 :]
        scatter -= count[:, None, None] * centres[:, :, None] * centres[:, None, :]
        # A few points' worth of the average shape keeps a small component from collapsing.
        average = scatter.sum(axis=0) / n + 1e-9 * np.eye(d)
        covariance = (scatter + d * average) / (count + d)[:, None, None]
        factors = np.linalg.cholesky(covariance)
        if iteration == iterations:
            break
        precision = np.linalg.inv(covariance)
        linear = (precision @ centres[:, :, None])[..., 0]
        constant = np.log(count) - np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)
        constant -= 0.5 * (linear * centres).sum(axis=1)
        quadratic = -0.5 * twice_off_diagonal * precision[:, rows, columns]
        share = np.concatenate([constant[:, None], linear, quadratic], axis=1) @ terms
        share -= share.max(axis=0)
        # The floor avoids subnormal numbers, which are very slow.
        np.exp(np.maximum(share, -60.0, out=share), out=share)
        share /= share.sum(axis=0)
    # Rare regions are proposed more often than they are visited, so that walkers can leave them.
    weights = count / n + 0.1 / len(count)
    return Mixture(weights, origin + centres @ frame.T, frame @ factors)
