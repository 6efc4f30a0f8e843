"""The driver on densities whose quantiles, maxima and mode weights are known exactly."""

import astropy.units as u
import numpy as np
import pytest
from scipy import signal, stats

from phantom_astro.exceptions import InputError
from phantom_astro.fitting._priors import Uniform
from phantom_astro.fitting._priors.parameters import Parameter
from phantom_astro.fitting._priors.space import ParameterSpace
from phantom_astro.fitting._sampling.convergence import autocorrelation_times
from phantom_astro.fitting._sampling.mixture import Mixture
from phantom_astro.fitting._sampling.moves import DifferentialMove, IndependenceMove, LocalMove
from phantom_astro.fitting._sampling.sampler import sample
from phantom_astro.fitting._sampling.target import Target

LEVELS = np.array([0.025, 0.16, 0.5, 0.84, 0.975])


def run(log_density, dimensions, seed=1, low=-10, high=10, **options):
    declared = [
        Parameter(f"x{i}", u.one, Uniform(low, high), limits=(-np.inf, np.inf))
        for i in range(dimensions)
    ]
    options = {"walkers": 256, "min_effective": 1000, "max_steps": 20_000} | options
    with np.errstate(all="ignore"):
        target = Target(ParameterSpace(declared, None, None), log_density)
        return sample(target, np.random.default_rng(seed), **options)


def assert_follows(values, distribution, effective):
    """The share of values below each true quantile is right to four binomial errors."""
    shares = (values[:, None] < distribution.ppf(LEVELS)).mean(axis=0)
    assert np.all(np.abs(shares - LEVELS) < 4 * np.sqrt(LEVELS * (1 - LEVELS) / effective))


def test_correlated_gaussian_with_very_unequal_widths():
    centre, widths = np.array([1.0, -3.0, 7.0, 0.5]), np.array([1e-4, 1e-2, 0.3, 1.0])
    precision = np.linalg.inv((0.98 + 0.02 * np.eye(4)) * np.outer(widths, widths))
    chain = run(lambda x: -0.5 * (((x - centre) @ precision) * (x - centre)).sum(axis=1), 4)
    assert not chain.warnings
    assert not chain.diagnostics["multimodal"]
    np.testing.assert_allclose((chain.best - centre) / widths, 0, atol=1e-3)
    for values, mean, sigma in zip(chain.samples.T, centre, widths, strict=True):
        assert_follows(values, stats.norm(mean, sigma), chain.diagnostics["effective_samples"])


def test_thin_curved_ridge():
    chain = run(lambda x: -0.5 * (x[:, 0] ** 2 + ((x[:, 1] - x[:, 0] ** 2 / 2) / 0.1) ** 2), 2)
    assert not chain.warnings
    x, y = chain.samples.T
    assert_follows(x, stats.norm(), chain.diagnostics["effective_samples"])
    assert_follows(y - x**2 / 2, stats.norm(0, 0.1), chain.diagnostics["effective_samples"])


def test_maximum_on_a_bound():
    chain = run(lambda x: -30 * x[:, 0], 1, low=0)
    assert chain.best[0] == 0
    effective = chain.diagnostics["effective_samples"]
    assert_follows(chain.samples[:, 0], stats.expon(scale=1 / 30), effective)


def test_maximum_on_a_kink():
    chain = run(lambda x: -20 * np.abs(x[:, 0] - x[:, 1]) - 0.5 * (x[:, 0] - 2) ** 2, 2)
    assert chain.best_log_posterior > -5e-3  # The peak is 0; this is 0.01 in chi-square.


@pytest.mark.parametrize("weight", [0.5, 0.2, 0.03])
@pytest.mark.parametrize("seed", [1, 2])
def test_two_distant_modes_get_their_weights(weight, seed):
    # The modes are 40 widths apart, and the second has 1/81 of the volume of the first.
    broad = stats.multivariate_normal(np.full(4, 3.0), 0.3**2)
    narrow = stats.multivariate_normal(np.full(4, -3.0), 0.1**2)

    def log_density(x):
        parts = np.log1p(-weight) + broad.logpdf(x), np.log(weight) + narrow.logpdf(x)
        return np.atleast_1d(np.logaddexp(*parts))

    chain = run(log_density, 4, seed)
    assert not chain.warnings
    error = np.sqrt(weight * (1 - weight) / chain.diagnostics["effective_samples"])
    assert np.mean(chain.samples[:, 0] < 0) == pytest.approx(weight, abs=4 * error)
    assert bool(chain.diagnostics["multimodal"]) == (weight > 0.05)
    np.testing.assert_allclose(chain.best, -3, atol=1e-3)  # The narrow peak is the higher.


def test_a_short_chain_says_so():
    chain = run(lambda x: -0.5 * np.square(x).sum(axis=1), 2, max_steps=30)
    assert "has not converged" in chain.warnings[0]
    assert chain.diagnostics["steps"] + chain.diagnostics["burn_in"] == 30


def test_more_effective_samples_on_request():
    chain = run(lambda x: -0.5 * np.square(x).sum(axis=1), 2, walkers=32, min_effective=9000)
    assert not chain.warnings
    assert chain.diagnostics["effective_samples"] >= 9000


def test_a_model_that_is_nowhere_defined_is_refused():
    with pytest.raises(InputError, match="Only 0 of"):
        run(lambda x: np.full(len(x), -np.inf), 2)


@pytest.mark.parametrize("kind", [DifferentialMove, IndependenceMove, LocalMove])
def test_each_move_leaves_the_target_unchanged(kind):
    # The proposal is lopsided on purpose: a wrong Hastings factor would show as drift.
    rng = np.random.default_rng(3)
    linear = np.array([[[3.0, 1.0], [0, 2.0]], 0.5 * np.eye(2)])
    centres, bend = np.array([[1.0, 0.0], [-1.0, 1.0]]), np.array([[[0, 0.8], [0, 0]]] * 2)
    mixture = Mixture(np.array([0.7, 0.3]), centres, linear, bend, np.array([[0.5, 0]] * 2))

    def log_density(x):
        return -0.5 * np.square(x).sum(axis=1)

    move = kind(log_density, rng, *([] if kind is DifferentialMove else [mixture]))
    x = rng.standard_normal((20_000, 2))
    log_p = log_density(x)
    moved = np.any([move.step(x, log_p) for _ in range(20)], axis=0)
    assert moved.mean() > 0.5  # A move that never accepts would also leave it unchanged.
    np.testing.assert_array_equal(log_p, log_density(x))
    assert_follows(x[:, 0], stats.norm(), len(x))


@pytest.mark.parametrize("memory", [0.0, 0.6, 0.9])
def test_autocorrelation_time_of_an_autoregressive_chain(memory):
    noise = np.random.default_rng(1).standard_normal((2200, 256, 1))
    chain = signal.lfilter([1], [1, -memory], noise, axis=0)[200:]
    # The estimate from 256 walkers' means scatters by sqrt(2/256) = 9%.
    assert autocorrelation_times(chain)[0] == pytest.approx((1 + memory) / (1 - memory), rel=0.25)


@pytest.mark.parametrize("stranded", [128, 8])
def test_walkers_that_keep_to_separate_modes_never_count_as_converged(stranded):
    chain = np.random.default_rng(1).standard_normal((2000, 256, 1))
    chain[:, -stranded:] += 10
    assert len(chain) / autocorrelation_times(chain)[0] < 2
