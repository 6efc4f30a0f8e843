"""Are the posteriors right? Coverage over mocks, another sampler, and a grid over two modes."""

import warnings

import astropy.units as u
import numpy as np
import pytest
from scipy import stats

import phantom_astro as pa
from tests.fitting.galaxies import (
    COSMO,
    KM_S,
    dwarf,
    nfw_velocity,
    observed,
    sparc,
    sparc_fit,
    velocity_of,
)
from tests.fitting.plain_emcee import plain_fit

NAMES = ("M200", "concentration", "ml_disk", "distance", "inclination")


def draw_from_the_lcdm_prior(curve, rng):
    """One row of NAMES, by rejection: a flat log M200 is kept as its stellar mass is likely."""
    while True:
        mass = 10 ** rng.uniform(8.503, 13.6)
        ml, distance = 0.5 * 10 ** rng.normal(0, 0.1), rng.normal(5, 0.4)
        y = mass / 10**11.59
        stars = ml * curve.luminosity.value * (distance / 5) ** 2
        miss = np.log10(stars * (y**-1.376 + y**0.608) / (0.0702 * mass)) / 0.15
        if rng.random() < np.exp(-0.5 * miss**2):
            c = 10 ** rng.normal(0.830 - 0.098 * np.log10(mass * 0.73e-12), 0.11)
            return mass, c, ml, distance, rng.normal(55, 4)


@pytest.mark.slow
def test_intervals_cover_the_truth_in_200_mocks():
    rng, blank, ranks = np.random.default_rng(1), dwarf(), []
    for seed in range(200):
        truth = draw_from_the_lcdm_prior(blank, rng)
        velocity = observed(blank, nfw_velocity(*truth[:2]), *truth[2:]) + rng.normal(0, 3, 12)
        fit = pa.RotationCurveFitter(blank.clone(velocity=velocity * KM_S))._run(seed, walkers=128)
        assert fit.converged
        columns = (np.asarray(fit.samples[name]) for name in NAMES)
        ranks.append([np.mean(values < true) for values, true in zip(columns, truth, strict=True)])
    for level in (0.68, 0.95):
        covered = np.sum(np.abs(np.array(ranks) - 0.5) < level / 2, axis=0)
        print(
            f"{level:.0%} intervals cover", dict(zip(NAMES, (covered / 200).tolist(), strict=True))
        )
        # Ten counts, each within three binomial errors.
        assert np.all(np.abs(covered - 200 * level) < 3 * np.sqrt(200 * level * (1 - level)))
    assert stats.kstest(ranks, "uniform", axis=0).pvalue.min() > 0.002


@pytest.mark.slow
def test_marginals_equal_those_of_plain_emcee():
    theirs, effective = plain_fit(sparc()["UGCA442"])
    theirs[:, :3] = 10 ** theirs[:, :3]
    fit = sparc_fit("UGCA442")
    noise = np.sqrt(1 / effective + 1 / fit.diagnostics["effective_samples"])
    for name, values in zip(NAMES, theirs.T, strict=True):
        # The Kolmogorov distance exceeds 1.95 times the noise once in a thousand.
        assert stats.ks_2samp(np.asarray(fit.samples[name]), values).statistic < 1.95 * noise


def test_a_real_dwarf_has_a_cored_and_a_collapsing_sidm_solution():
    fit = pa.RotationCurveFitter(sparc()["UGC06667"], "sidm").run(1, progress=False)
    tau = fit.samples["tau"]
    assert fit.converged
    # The central density is lowest at tau = 0.145, so a denser core comes before it or long after.
    assert np.mean(tau < 0.145) > 0.2 < np.mean(tau > 0.5)
    assert tau.max() < 1.1
    assert fit.diagnostics["multimodal"] == ["cross_section"]
    assert "separate peaks in cross_section" in repr(fit)


@pytest.fixture(scope="module")
def collapsing_share():
    """The weight of NGC1705's collapsing mode, with its galaxy held fixed, summed over a grid."""
    curve = sparc()["NGC1705"]
    log_m, log_c, log_sigma = np.meshgrid(
        np.linspace(10.35, 11.1, 26),
        np.linspace(0.65, 1.5, 69),
        np.linspace(-1, 4, 501)[:-1] + 0.005,
        indexing="ij",
        sparse=True,
    )
    y = 10 ** (log_m - 11.59)
    stars = 0.0702 * 10**log_m / (y**-1.376 + y**0.608)
    penalty = (np.log10(0.8 * curve.luminosity.value / stars) / 0.15) ** 2
    penalty = penalty + ((log_c - 0.830 + 0.098 * (log_m + np.log10(0.73e-12))) / 0.11) ** 2
    weights = np.zeros(2)
    for mass, prior in zip(10**log_m, penalty, strict=True):
        halo = pa.Halo(
            mass[..., None] * u.Msun, cosmo=COSMO, concentration=10 ** log_c[0, ..., None]
        )
        with warnings.catch_warnings():
            warnings.simplefilter(
                "ignore", pa.CalibrationWarning
            )  # Collapsed haloes get no weight.
            sigma = 10 ** log_sigma[0, ..., None] * u.cm**2 / u.g
            profile = halo.profile("sidm", cross_section=sigma)
        geometry = curve.distance.value, curve.inclination.value
        model = observed(curve, velocity_of(profile), 0.8, *geometry)
        chi2 = np.sum(((model - curve.velocity.value) / curve.velocity_error.value) ** 2, axis=-1)
        density, tau = np.exp(-0.5 * (chi2 + prior)), profile.tau[..., 0]
        weights += density[tau < 0.4].sum(), density[(tau >= 0.4) & (tau < 1.1)].sum()
    return weights[1] / weights.sum()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_two_modes_have_the_weights_that_a_grid_gives(collapsing_share, seed):
    curve = sparc()["NGC1705"]
    fixed = {"ml_disk": 0.8, "distance": curve.distance, "inclination": curve.inclination}
    fit = pa.RotationCurveFitter(curve, "sidm", parameters=fixed)._run(seed)
    share = np.mean(fit.samples["tau"] >= 0.4)
    print(f"collapsing mode: sampled {share:.3f}, grid {collapsing_share:.3f}")
    assert fit.converged
    assert 0.1 < collapsing_share < 0.9
    # Four binomial errors at 10,000 effective samples.
    assert share == pytest.approx(collapsing_share, abs=0.02)
