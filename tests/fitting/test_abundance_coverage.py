"""Mock data with a known particle, and the real data.

A chain for each of hundreds of mocks would take hours. So each posterior is a set of weights on
draws that all the mocks share. Chains are checked on the real data.
"""

import astropy.units as u
import numpy as np
import pytest
from scipy.stats import binom

import phantom_astro as pa
from phantom_astro.fitting._sampling.modes import find_modes
from tests.fitting.abundance_limits import PLANCK, PRIORS, hubble, hubble_and_webb, limit
from tests.fitting.test_uv_luminosity import STARS

pytestmark = pytest.mark.slow

UNITS = {"m22": u.one, "m_wdm": u.keV}


def share_below(true, masses, log_weights):
    """The posterior probability that the particle is lighter than `true`."""
    weights = np.exp(log_weights - log_weights.max())
    return weights[masses < true].sum() / weights.sum()


def assert_covers(shares):
    """The central 68% and the 95% lower limit hold as often as they say, to 3.3 sigma."""
    shares = np.array(shares)
    hits = np.sum(abs(shares - 0.5) < 0.34), np.sum(shares > 0.05)
    print(f"of {len(shares)}: {hits[0]} within 68%, {hits[1]} above the 95% limit")
    for count, rate in zip(hits, (0.68, 0.95), strict=True):
        low, high = binom.interval(0.999, len(shares), rate)
        assert low <= count <= high


def assert_only_limits(log_factors):
    """By Chernoff's theorem, noise gives 0.7% of cold mocks a peak 20 times as high."""
    count = np.sum(np.array(log_factors) > np.log(20))
    print(f"of {len(log_factors)} cold mocks: {count} prefer a particle by 20 to 1")
    assert count <= binom.ppf(0.999, len(log_factors), 0.007)


def log_factor(masses, log_weights):
    """ln B of the best of ten bins in 1/m, against the bin of the heaviest particles."""
    weights = np.exp(log_weights - log_weights.max())
    density = np.histogram(1 / masses, 10, (0, np.quantile(1 / masses, 0.9)), weights=weights)[0]
    return np.log(density.max() / density[0])


def universe(name, mass):
    return PLANCK if mass is None else PLANCK.clone(**{name: mass * UNITS[name]})


@pytest.mark.parametrize(("name", "true"), [("m22", 1.0), ("m_wdm", 0.9), ("m22", None)])
def test_uv_luminosity(name, true):
    rng, real = np.random.default_rng(1), hubble().data
    bins = real["z"], real["magnitude"], real["width"]
    mean = hubble().expected(universe(name, true), **STARS)
    # Hubble's errors, but none so large that a density would come out negative.
    error = mean * np.clip(real["upper_error"] / real["density"], 0.2, 0.25)
    # With wider errors and no noise, the posterior covers those of all the mocks.
    wide = pa.UVLuminosity(*bins, mean, 1.5 * error, floor=0)
    posterior = pa.Posterior(likelihoods=[wide], cosmo=PLANCK, parameters={name: PRIORS[name]})
    space = posterior._model.space
    with np.errstate(all="ignore"):
        proposal = find_modes(posterior._target, rng).proposal
    x = proposal.draw(rng, 60_000)
    x = x[space.log_shape(x) > -np.inf]
    p = {key: values * space.declared[key].unit for key, values in space.values(x).items()}
    masses = p.pop(name)
    models = wide.expected(PLANCK.vary(**{name: masses}), **p).value
    masses, log_q, found = masses.value[:, 0], proposal.log_density(x), []
    for _ in range(150):
        noisy = abs(mean + error * rng.standard_normal(len(mean)))
        mock = pa.UVLuminosity(*bins, noisy, error, floor=0)
        log_weights = -0.5 * np.square(mock._residuals(models)).sum(axis=1) - log_q
        found.append(
            share_below(true, masses, log_weights) if true else log_factor(masses, log_weights)
        )
    if true:
        assert_covers(found)
    else:
        assert_only_limits(found)


@pytest.mark.parametrize("name", ["m22", "m_wdm"])
def test_satellites(name):
    rng, n = np.random.default_rng(2), 6000
    # Heavier than most of the prior, so that every mock has some satellites.
    masses = {"m22": 3, "m_wdm": 1.5}[name] / rng.random(n)
    p = {
        "host_mass": 10 ** rng.normal(12.1, 0.1, n) * u.Msun,
        "threshold_mass": 10 ** rng.uniform(7.5, 9, n) * u.Msun,
        "surviving_fraction": rng.uniform(0.2, 0.6, n),
    }
    model = pa.SatelliteCount(124, 0.26)
    means = model.expected(PLANCK.vary(**{name: masses[:, None] * UNITS[name]}), **p)[:, 0]
    cold = model.expected(PLANCK, **p)[:, 0]

    def log_weights(mean):
        true = rng.poisson(mean * rng.gamma(0.18**-2, 0.18**2))
        mock = pa.SatelliteCount(true * np.exp(rng.normal(0, 0.26)), 0.26)
        return mock._ln_likelihood(np.log(means))

    # One number cannot fix four parameters, so the rate holds for truths drawn from the priors.
    assert_covers([share_below(masses[i], masses, log_weights(means[i])) for i in range(150)])
    factors = [log_factor(masses, log_weights(mean)) for mean in cold[:50]]
    assert_only_limits(factors)


@pytest.mark.parametrize(("name", "true"), [("m22", 5.0), ("m_wdm", 2.0), ("m_wdm", None)])
def test_halo_counts(name, true):
    rng, edges = np.random.default_rng(3), np.geomspace(1e9, 1e12, 7) * u.Msun
    box = {"z": 1, "volume": 2000 * u.Mpc**3, "mass_function": "st", "sample_variance": 0.1}
    model, cosmo = pa.HaloCounts(edges, np.ones(6), **box), universe(name, true)
    mean, spectrum = model.expected(cosmo), pa.PowerSpectrum(cosmo)
    # The bias of each bin, from the public classes.
    fine = np.geomspace(edges[:-1], edges[1:], 40)
    counts = model._abundance.of(spectrum).dndlnm(fine, 1).value
    nu = 1.68647 / spectrum.sigma(fine, 1)
    bias = pa.HaloBias(PLANCK, "st").from_peak_height(nu, 1)
    spread = 0.1 * np.trapezoid(counts * bias, axis=0) / np.trapezoid(counts, axis=0)
    inverse = np.linspace(0.6 / true, 1.4 / true, 120) if true else np.linspace(1e-3, 0.4, 120)
    batch, found = PLANCK.vary(**{name: UNITS[name] / inverse[:, None]}), []
    for _ in range(100):
        noisy = rng.poisson(mean * np.exp(spread * rng.normal() - spread**2 / 2))
        ln_l = pa.HaloCounts(edges, noisy, **box).log_likelihood(batch)
        found.append(share_below(true, 1 / inverse, ln_l) if true else ln_l.max() - ln_l[0])
    if true:
        assert_covers(found)
    else:
        assert_only_limits(found)


def test_hubble_and_webb_together_need_no_starting_guess(tmp_path):
    fit, value = limit(hubble_and_webb(), "m22")
    assert fit.converged
    assert fit.reduced_chi2 < 1
    assert np.percentile(fit.samples["early_evolution"], 1) > 2
    # Between the published limits from Hubble alone and with Webb.
    assert 1.2 < value < 5.6
    assert any("only a limit" in note for note in fit.notes)
    fit.write(tmp_path / "uv.fits")
    stored = pa.FitResult.read(tmp_path / "uv.fits")
    assert len(stored.plot()[0].get_legend().texts) == len(set(stored.curve()["z"])) == 10
