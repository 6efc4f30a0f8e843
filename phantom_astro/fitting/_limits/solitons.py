"""A galaxy's Bayes factor for a soliton in its halo, at each boson mass.

Let x be the host's parameters, and a = log10 A, where A is the soliton's mass over that of the
core-halo relation. With L the likelihood and p the host's prior,

    B(m22, a) = int L(x, m22, a) p(x) dx / int L(x, no soliton) p(x) dx.

A relation with s dex of scatter averages this over a Gaussian in a, and a relation that is too
high or too low shifts that Gaussian. So one importance sample of (x, a) for each m22 serves every
scatter and every shift, provided that it covers all of a. Its proposal is therefore fitted to the
posterior divided by B(a), as in umbrella sampling (Torrie & Valleau 1977,
J. Comput. Phys. 23, 187).

A soliton that takes over part of the rotation curve makes a narrow peak far from the host's own
posterior, which no reweighting of that posterior finds. Newton's method looks for such peaks first.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..._boundary import FloatArray
from .._sampling.evidence import Evidence, integrate
from .._sampling.mixture import Mixture, fit_mixture
from .._sampling.modes import find_modes, peaks_from, resampled, spread_out
from .._sampling.optimiser import laplace_factors
from .._sampling.ridges import peaks_along
from .._sampling.target import Domain, Target

#: The values of log10 A on which a shifted relation is centred.
SHIFTS = np.arange(-13, 6) / 10
#: The range of log10 A that is sampled. Below it, a soliton counts as having no effect.
_LOWEST, _HIGHEST = -1.5, 1.0
#: The narrowest scatter in dex that a sample over the whole range resolves.
_NARROWEST = 0.075
#: Values of a with ln B below this get fewer draws, since the outlier model hides them anyway.
_DEPTH = -4.0
#: The components of the proposal in each round, and the draws that judge it.
_ROUNDS, _TRIALS = (5, 8, 12, 16), 1024
#: The draws behind a factor; half as many if it may be rough.
DRAWS = 4096
#: The error in ln B to aim for, and the error beyond which it is not trusted.
_WANTED, TOLERATED = 0.08, 0.3


class SolitonFactor(NamedTuple):
    """One galaxy's ln B against its host alone, at one boson mass."""

    log_factor: float
    error: float
    reliable: bool
    #: With each of `other_scatters`.
    scatters: list[float]
    #: With the relation moved by each of `SHIFTS`.
    shifted: list[float]


def other_scatters(scatter: float) -> tuple[float, float]:
    """The scatters in dex that the self-tests try in place of `scatter`."""
    middle = max(scatter, 2 * _NARROWEST)
    return middle / 2, middle * 2


class _Extended:
    """The host's coordinates, followed by others whose priors are flat."""

    def __init__(self, host: Domain, low: list[float], high: list[float]) -> None:
        self._host, self._count = host, len(host.low)
        self.low, self.high = np.append(host.low, low), np.append(host.high, high)
        self.width = np.append(host.width, np.subtract(high, low))

    def log_shape(self, x: FloatArray) -> FloatArray:
        inside = ((x >= self.low) & (x <= self.high))[:, self._count :].all(axis=1)
        return np.where(inside, self._host.log_shape(x[:, : self._count]), -np.inf)


class SolitonSampler:
    """Bayes factors of one galaxy.

    Parameters
    ----------
    host : Target
        The posterior without a soliton.
    log_rest : callable
        Takes rows of the host's coordinates followed by a and log10 m22. It is the host's
        ``log_rest`` with that soliton added.
    starts : ndarray
        Rows of the host's coordinates from all over its prior.
    anchors : ndarray
        The values of log10 m22 at which peaks are sought. They are not the user's grid, so that
        no factor depends on which others are asked for.
    scatter : float
        Of the relation, in dex.
    rough : bool
        Whether errors half as large again will do, as they do in a self-test.
    """

    def __init__(
        self,
        host: Target,
        log_rest: Callable[[FloatArray], FloatArray],
        starts: FloatArray,
        anchors: FloatArray,
        scatter: float,
        rough: bool,
        rng: np.random.Generator,
    ) -> None:
        self._log_rest, self._anchors, self._rough = log_rest, anchors, rough
        self._draws = DRAWS // (1 + rough)
        self._scatter, self._width = scatter, max(scatter, _NARROWEST)
        low, high = [min(_LOWEST, -7 * scatter)], [max(_HIGHEST, 7 * scatter)]
        self._space: Domain = _Extended(host.space, low, high)  # type: ignore[assignment]
        self._edges = np.linspace(low[0], high[0], 51)

        modes = find_modes(host, rng)
        x = modes.proposal.draw(rng, 6144)
        log_p = host(x)
        log_weights = log_p - modes.proposal.log_density(x)
        self._host, self._host_peak = Evidence.from_weights(log_weights), modes.peaks.log_p[0]
        x, log_p = resampled(x, log_p, np.exp(log_weights - log_weights.max()), rng, 2048)
        # The host's posterior, with solitons of every mass: where the soliton changes little.
        self._cold = np.column_stack([x, np.linspace(low[0], high[0], len(x))])
        self._cold_log_p = log_p
        self._cold_proposal = fit_mixture(self._cold, rng, 3, 5, self._space.width)

        pool = np.concatenate([starts, x[:64]])
        pool = np.column_stack(
            [pool, rng.normal(0, 0.3, len(pool)).clip(-0.9, 0.9), 0 * pool[:, 0]]
        )
        both: Domain = _Extended(host.space, [*low, anchors[0] - 1], [*high, anchors[-1] + 1])  # type: ignore[assignment]
        near = Target(both, lambda x: log_rest(x) + self._near_relation(x[:, -2]))
        self._peaks = peaks_along(near, pool.shape[1] - 1, anchors, pool, 6)

    def _near_relation(self, a: FloatArray) -> FloatArray:
        """A penalty under which the peaks are sought; without one, a has no peak."""
        return -0.5 * (a / max(self._scatter, 0.2)) ** 2

    def factor(self, m22: float, rng: np.random.Generator) -> SolitonFactor:
        """The galaxy's Bayes factors at one boson mass."""
        log_m22 = math.log10(m22)

        def log_rest(x: FloatArray) -> FloatArray:
            return self._log_rest(np.column_stack([x, np.full(len(x), log_m22)]))

        flat = Target(self._space, log_rest)
        near = Target(self._space, lambda x: log_rest(x) + self._near_relation(x[:, -1]))
        nearest = np.argsort(np.abs(self._anchors - log_m22 - 1e-6))[:2]
        starts = np.concatenate([self._peaks[i][:, :-1] for i in nearest])
        starts = np.concatenate([starts, self._cold[[len(self._cold) // 2]]])
        if near(starts).max() < self._host_peak + 1 and (slight := self._reweighted(flat)):
            return slight
        peaks = peaks_from(near, starts, tolerance=0.1)
        roots = laplace_factors(peaks.curvature, self._space)
        volumes = np.log(np.abs(np.diagonal(roots, axis1=1, axis2=2))).sum(axis=1) + peaks.log_p
        at_peaks = Mixture.straight(np.exp((volumes - volumes.max()) / 2) + 0.05, peaks.x, roots)
        first = [(0.5, at_peaks), (0.1, at_peaks.widened(2.0)), (0.4, self._cold_proposal)]
        found = self._sampled(flat, Mixture.blend(first), rng)
        return found if self._scatter else self._without_scatter(found, flat, peaks.x, rng)

    def _reweighted(self, flat: Target) -> SolitonFactor | None:
        """From the host's own posterior, if the soliton hardly changes it.

        The error then falls to zero with the effect, so that a sum over many galaxies ends at
        ln B = 0 for heavy bosons.
        """
        a, ratios = self._cold[:, -1], np.exp(flat(self._cold) - self._cold_log_p)
        likely = ratios[np.abs(a) < 3 * max(self._scatter, 0.15)]
        if not likely.std() < 0.6 * likely.mean():
            return None

        def weights(centre: float, width: float) -> FloatArray:
            gaussian = np.exp(_log_normal(a, centre, width))
            return gaussian / gaussian.sum()

        def log_mean(centre: float, width: float) -> float:
            return float(np.log(weights(centre, width) @ ratios))

        own = weights(0.0, max(self._scatter, 0.02))
        # Resampling has repeated some of the rows, which about doubles the variance.
        error = math.sqrt(2 * own**2 @ (ratios / (own @ ratios) - 1) ** 2)
        return self._factor(math.log(own @ ratios), error, log_mean)

    def _sampled(self, flat: Target, first: Mixture, rng: np.random.Generator) -> SolitonFactor:
        """By importance sampling, from a proposal that is improved until it serves."""
        proposal, width = first, self._scatter or self._width
        for number, components in enumerate(_ROUNDS):
            proposal = self._improved(flat, proposal, first, components, rng)
            if not number and not self._rough:
                continue
            x = proposal.draw(rng, self._draws)
            log_weights = flat(x) - proposal.log_density(x) - self._host.log_mean
            found = Evidence.from_weights(log_weights + _log_normal(x[:, -1], 0.0, width))
            if found.error < _WANTED * (1.5 if self._rough else 1):
                break

        def log_mean(centre: float, width: float) -> float:
            inside = _log_mean_exp(log_weights + _log_normal(x[:, -1], centre, width))
            return float(np.logaddexp(inside, np.log(ndtr((self._edges[0] - centre) / width))))

        return self._factor(found.log_mean, math.hypot(found.error, self._host.error), log_mean)

    def _improved(
        self, flat: Target, old: Mixture, first: Mixture, components: int, rng: np.random.Generator
    ) -> Mixture:
        """A proposal with half its draws for the relation as it is, and half spread over all a."""
        x = old.draw(rng, _TRIALS)
        log_p = flat(x)
        log_weights = log_p - old.log_density(x) - self._host.log_mean
        width, span = self._scatter or self._width, np.ptp(self._edges)
        on_relation = _log_mean_exp(log_weights + _log_normal(x[:, -1], 0.0, width))
        top = log_weights.max()
        sums = np.histogram(x[:, -1], self._edges, weights=np.exp(log_weights - top))[0]
        log_factors = top + np.log(self._smoothing @ sums / (len(x) * np.diff(self._edges)))
        centres = (self._edges[1:] + self._edges[:-1]) / 2
        everywhere = -np.logaddexp(log_factors, _DEPTH) - math.log(span)

        def umbrella(x: FloatArray) -> FloatArray:
            own = _log_normal(x[:, -1], 0.0, width) - on_relation
            return np.logaddexp(own, np.interp(x[:, -1], centres, everywhere))

        log_weights += (bias := umbrella(x))
        x, log_p = resampled(x, log_p + bias, np.exp(log_weights - log_weights.max()), rng, 384)
        biased = Target(self._space, lambda x: flat.log_rest(x) + umbrella(x))
        visited = spread_out(biased, old, x, log_p, rng)
        fitted = fit_mixture(visited, rng, components, 6, self._space.width)
        return Mixture.blend([(0.85, fitted), (0.15, first)])

    @cached_property
    def _smoothing(self) -> FloatArray:
        """The matrix that averages a histogram in a over two bins either way."""
        bins = np.arange(len(self._edges) - 1)
        kernel = np.exp(-0.5 * ((bins[:, None] - bins) / 2) ** 2)
        return kernel / kernel.sum(axis=1, keepdims=True)

    def _without_scatter(
        self, others: SolitonFactor, flat: Target, peaks: FloatArray, rng: np.random.Generator
    ) -> SolitonFactor:
        """The factor exactly on the relation, a = 0, which needs a sample of its own."""
        host = self._space._host  # type: ignore[attr-defined]
        held = Target(host, lambda x: flat.log_rest(np.column_stack([x, np.zeros(len(x))])))
        starts = np.concatenate([peaks[:, :-1], find_modes(held, rng).peaks.x])
        found = integrate(held, starts, rng, _WANTED / 2)[0]
        error = math.hypot(found.error, self._host.error)
        log_factor = found.log_mean - self._host.log_mean
        return others._replace(log_factor=log_factor, error=error, reliable=error < TOLERATED)

    def _factor(
        self, log_factor: float, error: float, log_mean: Callable[[float, float], float]
    ) -> SolitonFactor:
        """Collect ln B under each assumption that the self-tests make about the relation.

        `log_mean` gives ln B averaged over a Gaussian in a, from that Gaussian's centre and width.
        """
        scatters = [log_mean(0.0, width) for width in other_scatters(self._scatter)]
        shifted = [log_mean(centre, self._width) for centre in SHIFTS]
        return SolitonFactor(log_factor, error, bool(error < TOLERATED), scatters, shifted)


def _log_normal(a: FloatArray, centre: float, width: float) -> FloatArray:
    return -0.5 * ((a - centre) / width) ** 2 - math.log(width * math.sqrt(2 * math.pi))


def _log_mean_exp(values: FloatArray) -> float:
    top = values.max()
    return float(top + np.log(np.exp(values - top).mean())) if top > -np.inf else -math.inf
