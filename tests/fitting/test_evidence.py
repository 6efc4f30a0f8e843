"""Evidences against exact integrals, a nested sampler, and their own scatter."""

import astropy.units as u
import numpy as np
import pytest
from scipy import special, stats

import phantom_astro as pa
from phantom_astro.fitting._sampling.evidence import Evidence, pareto_shape
from phantom_astro.fitting._sampling.mixture import Mixture
from tests.fitting.galaxies import sparc
from tests.fitting.test_sampler import run
from tests.support import oracle

#: ln Z of soliton_nfw at these masses, from an independent script, good to 0.1.
MASSES = [0.1, 0.3, 1, 10]
FUZZY = {"UGCA442": [-27.75, -20.72, -52.97, -61.30], "DDO154": [-65.93, -24.01, -113.57, -163.77]}
#: Those were normalised over the haloes that can exist. This is the log of their share.
ALLOWED = {"UGCA442": [-4.37, -0.73, -0.01, 0], "DDO154": [-6.30, -1.53, -0.04, 0]}


@pytest.mark.parametrize("weight", [0.5, 0.03])
def test_the_integral_of_two_distant_modes(weight):
    modes = [stats.multivariate_normal(np.full(4, x), s**2) for x, s in ((3.0, 0.3), (-3.0, 0.1))]

    def log_density(x):
        parts = np.log1p(-weight) + modes[0].logpdf(x), np.log(weight) + modes[1].logpdf(x)
        return np.atleast_1d(np.logaddexp(*parts)) + 7

    evidence = run(log_density, 4).evidence
    assert abs(evidence.log_mean - 7) < 4 * evidence.error < 0.04
    assert not evidence.warnings


@pytest.mark.parametrize("shape", [-0.3, 0.3, 1.0])
def test_the_tail_of_pareto_weights(shape):
    weights = stats.genpareto(shape).rvs(40_000, random_state=1)
    # The standard error is (1 + k) / sqrt(600), for the 600 weights of the tail.
    assert pareto_shape(weights) == pytest.approx(shape, abs=3 * (1 + shape) / 600**0.5)
    assert bool(Evidence.from_weights(np.log(weights)).warnings) == (shape > 0.7)


def test_an_evidence_that_cannot_be_trusted_says_so():
    # A likelihood with noise of its own has importance weights that no proposal can tame.
    rng = np.random.default_rng(1)
    noisy = lambda profile: 5 * rng.standard_normal(profile.shape)  # noqa: E731
    posterior = pa.Posterior("nfw", [noisy], cosmo=pa.Cosmology.from_name("Planck18"))
    with pytest.warns(pa.ConvergenceWarning, match="evidence cannot be trusted"):
        fit = posterior.run(1, walkers=32, max_steps=20, progress=False)
    assert "NOT RELIABLE" in str(fit)
    with pytest.warns(pa.ConvergenceWarning, match="not reliable"):
        pa.compare_fits([fit])


def lcdm_prior(curve):
    """The density in (log M200, log c, log ml_disk, D), by direct summation and no package code."""
    log_m, log_c = np.linspace(8.503, 13.6, 1500)[:, None], np.linspace(0, 3, 1200)

    def kernel(log_m, log_c, stars):
        y = 10 ** (log_m - 11.59)
        miss = (stars - log_m - np.log10(0.0702 / (y**-1.376 + y**0.608))) / 0.15
        off = (log_c - 0.830 + 0.098 * (log_m + np.log10(0.73e-12))) / 0.11
        return np.exp(-0.5 * miss**2), np.exp(-0.5 * off**2)

    nodes, weights = special.roots_hermitenorm(20)
    d = 1 + nodes[:, None] * (curve.distance_error / curve.distance).value
    stars = np.log10(0.5 * curve.luminosity.value * d**2) + 0.1 * nodes
    matched, near = kernel(log_m, log_c, stars.ravel())
    matched = matched @ np.outer(weights, weights).ravel() / (2 * np.pi)
    total = np.sum(matched[:, None] * near) * (5.097 / 1499) * (3 / 1199)
    centre = np.log10(0.5 * curve.luminosity.value)
    return lambda log_m, log_c: np.log(np.prod(kernel(log_m, log_c, centre)) / total)


@pytest.mark.slow
@pytest.mark.parametrize("name", FUZZY)
def test_evidences_of_fuzzy_haloes(name):
    curve = sparc()[name]
    fitters = [pa.RotationCurveFitter(curve, "soliton_nfw", parameters={"m22": m}) for m in MASSES]
    found = [fitter._run(1).log_evidence for fitter in fitters]
    # At the first mass only 0.2% of DDO154's prior is allowed, which leaves the reference 0.13
    # off. So the prior's normalisation is checked by direct summation too.
    paid = np.add(FUZZY[name], ALLOWED[name])
    print(found, paid)
    np.testing.assert_allclose(found[1:], paid[1:], atol=0.1)
    assert found[0] == pytest.approx(paid[0], abs=0.1 if name == "UGCA442" else 0.15)
    at = {"M200": 1e11 * u.Msun, "concentration": 4, "ml_disk": 0.5}
    at |= {"distance": curve.distance, "inclination": curve.inclination}
    widths = 0.1 * curve.distance_error.value * curve.inclination_error.value
    per_unit = np.log(np.log(10) ** 3 * 1e11 * 4 * 0.5 * (2 * np.pi) ** 1.5 * widths)
    expected = lcdm_prior(curve)(11, np.log10(4)) - per_unit
    # Ours has an error of 0.003.
    assert fitters[0].posterior.log_prior(at) == pytest.approx(expected, abs=0.012)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "model"), [("UGCA442", "nfw"), ("UGC06667", "sidm")])
def test_dynesty_finds_the_same_evidence_and_posterior(name, model):
    # The second has two modes, two decades apart in the cross-section.
    curve = sparc()[name]
    held = {"ml_disk": 0.5, "distance": curve.distance, "inclination": curve.inclination}
    posterior = pa.RotationCurveFitter(curve, model, parameters=held).posterior
    fit, rng = posterior._run(1), np.random.default_rng(1)
    assert bool(fit.diagnostics["multimodal"]) == (model == "sidm")
    sampler = oracle("dynesty").NestedSampler(
        posterior.log_weight, posterior.prior_transform, posterior.ndim, nlive=1000, rstate=rng
    )
    sampler.run_nested(dlogz=0.1, print_progress=False)
    theirs = sampler.results
    print(f"{fit.log_evidence:.3f} against {theirs.logz[-1]:.3f} +/- {theirs.logzerr[-1]:.3f}")
    assert abs(fit.log_evidence - theirs.logz[-1]) < 3 * theirs.logzerr[-1] < 0.45
    for column, values in zip(posterior.names, theirs.samples_equal(rng).T, strict=True):
        # With two modes, their weights are good to about 0.03 at this many live points.
        assert stats.ks_2samp(values, np.asarray(fit.samples[column])).statistic < 0.08


@pytest.mark.slow
@pytest.mark.parametrize(("name", "model"), [("UGCA442", "nfw"), ("F583-1", "soliton_nfw")])
def test_the_scatter_over_seeds_is_the_stated_error(name, model):
    fitter = pa.RotationCurveFitter(sparc()[name], model)
    fits = [fitter._run(seed, walkers=64) for seed in range(30)]
    scatter = np.std([fit.log_evidence for fit in fits], ddof=1)
    stated = np.sqrt(np.mean([fit.log_evidence_error**2 for fit in fits]))
    print(f"scatter {scatter:.4f}, stated {stated:.4f}")
    # The scatter of 30 values is itself uncertain by 13%.
    assert scatter == pytest.approx(stated, rel=0.4)


def test_a_draw_that_overflows_has_no_weight():
    mixture = Mixture.straight(np.ones(1), np.zeros((1, 2)), np.eye(2)[None])
    with np.errstate(all="ignore"):
        assert -np.inf - mixture.log_density(np.array([[1e171, 0.0]]))[0] == -np.inf
