"""Posteriors of real and simulated dwarfs, against a separate Jeans code and against the truth."""

import astropy.units as u
import numpy as np
import pytest
from scipy import stats

import phantom_astro as pa
from tests.data.dwarfs import KM_S, dwarf, mock
from tests.profiles.cases import DENSITY
from tests.support import assert_agrees

from .test_dispersion_fitter import MAS_YR, QUICK, simulated

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:.*sits against its:phantom_astro.ConvergenceWarning"),
    # The other code's recipe has a cut on membership, so these fits have one too.
    pytest.mark.filterwarnings(
        "ignore:(The cut at a|r_s is below):phantom_astro.CalibrationWarning"
    ),
]


def log_j(profile, distance):
    return np.log10(profile.j_factor(distance, 0.5 * u.deg, r_max=2 * u.kpc).value).ravel()


def mass_and_j(stars, model="nfw", parameters=None, **options):
    """Samples of log M_half and log J, under the priors of Pace & Strigari 2019."""
    box = {
        "rho_s": pa.LogUniform(1e4 * DENSITY, 1e14 * DENSITY),
        "r_s": pa.LogUniform(stars.half_light_radius, 10 * u.kpc),
    }
    fitter = pa.DispersionFitter(stars, model, parameters=box | (parameters or {}), **options)
    fit = fitter.run(1, progress=False, walkers=128)
    assert fit.converged
    distance = 100 * u.kpc if stars.distance is None else stars.distance
    if "distance" in fit.samples.colnames:
        distance = fit.samples["distance"][:, None]
    return np.log10(fit.samples["M_half"].value), log_j(fit.profiles, distance)


def check(found, expected):
    """The medians agree to a third of the width, and the widths to their rounding."""
    for samples, (median, width) in zip(found, expected, strict=True):
        low, middle, high = np.quantile(samples, [0.16, 0.5, 0.84])
        labels = {"what": "dwarfs' masses and J (in widths)", "source": "a separate Jeans code"}
        assert_agrees(middle, median, 1 / 3, scale=width or (high - low) / 2, **labels)
        assert width is None or (high - low) / 2 == pytest.approx(width, rel=0.2)


@pytest.mark.parametrize(
    ("name", "mass", "j"),
    [
        ("Fornax", (7.993, 0.014), (18.23, 0.07)),
        ("Carina", (6.954, 0.035), (17.77, 0.07)),
        ("Eridanus II", (6.87, 0.13), (17.13, 0.29)),
    ],
)
def test_real_dwarfs(name, mass, j):
    check(mass_and_j(dwarf(name).members()), (mass, j))


@pytest.mark.parametrize(
    ("changes", "options", "mass", "j"),
    [
        ({"stellar_mass": 3.9e7 * u.Msun}, {"self_gravity": True}, 8.000, 18.03),
        ({}, {"tracer": "exponential"}, 7.968, 18.09),
        ({"proper_motion": [0.381, -0.359] * MAS_YR}, {}, 7.990, 18.23),
    ],
)
def test_other_models_of_fornax(changes, options, mass, j):
    check(
        mass_and_j(dwarf("Fornax").members().clone(**changes), **options), [(mass, None), (j, None)]
    )


def test_carina_with_weights_or_with_nuisances():
    check(mass_and_j(dwarf("Carina")), [(6.981, None), (17.86, None)])
    stars = dwarf("Carina").members()
    errors = {
        "distance_error": 0.051 * stars.distance,
        "half_light_radius_error": 0.013 * stars.half_light_radius,
    }
    check(mass_and_j(stars.clone(**errors)), [(6.954, 0.042), (17.78, 0.10)])


def test_a_soliton_alone_in_carina():
    parameters = {
        "rho_c": pa.LogUniform(1e4 * DENSITY, 1e14 * DENSITY),
        "r_c": pa.LogUniform(0.01 * u.kpc, 10 * u.kpc),
    }
    fitter = pa.DispersionFitter(dwarf("Carina").members(), "soliton", parameters=parameters)
    m22 = fitter.run(1, progress=False).samples["m22"]
    # The reference's box is in m22 and r_c, and ends at m22 = 0.1.
    assert np.median(np.log10(m22[m22 > 0.1])) == pytest.approx(0.58, abs=0.145 / 3)


def mock_fit(count):
    parameters = {"gamma": pa.Uniform(0, 1.5)}
    return mass_and_j(mock(count), "gnfw", parameters, anisotropy="osipkov_merritt")


def test_the_gaia_challenge_mock_of_1000_stars():
    check(mock_fit(1000), [(7.50, 0.05), (19.06, 0.05)])


def test_the_gaia_challenge_mock_of_10000_stars():
    mass, j = mock_fit(10000)
    assert np.median(mass) == pytest.approx(7.521, abs=0.023 / 3)
    check([j], [(19.16, 0.03)])
    # Nearly isotropic orbits in a heavier halo are a second mode, which the reference's chain
    # missed. Direct integration, good to 12%, gives it this share.
    assert np.mean(mass > 7.625) == pytest.approx(0.114, abs=0.04)
    # The truth. Its flat core lies on the prior's edge, so that J comes out two widths low.
    assert np.quantile(mass, 0.16) < 7.510 < np.quantile(mass, 0.84)
    assert np.median(j) == pytest.approx(19.216, abs=2.5 * j.std())


def test_coverage_with_thirty_stars():
    """For truths drawn from the prior, their ranks in the posteriors are uniform."""
    parameters = {
        "rho_s": pa.LogUniform(3e6 * DENSITY, 3e8 * DENSITY),
        "r_s": pa.LogUniform(0.3 * u.kpc, 5 * u.kpc),
        "v_sys": pa.Normal(50 * KM_S, 1000 * KM_S),
    }
    rng, ranks = np.random.default_rng(0), []
    for seed in range(100):
        rho_s, r_s = 10 ** rng.uniform(np.log10([3e6, 0.3]), np.log10([3e8, 5]))
        halo, tilde = pa.NFWProfile(rho_s * DENSITY, r_s * u.kpc), rng.uniform(-0.95, 1)
        stars = simulated(30, seed, halo, beta=2 * tilde / (1 + tilde))
        fit = pa.DispersionFitter(stars, parameters=parameters)._run(seed, **QUICK)
        samples, some = fit.samples, fit.profiles._map(lambda values: values[::8])
        ranks.append(
            [
                np.mean(samples["M_half"] < halo.enclosed_mass(0.4 * u.kpc)),
                np.mean(log_j(some, stars.distance) < log_j(halo, stars.distance)),
                np.mean(samples["beta_tilde"] < tilde),
                np.mean(samples["v_sys"] < 50 * KM_S),
            ]
        )
    for each in np.transpose(ranks):
        assert stats.kstest(each, "uniform").pvalue > 0.005
        inside = np.mean(abs(each - 0.5) < 0.34)
        labels = {"what": "coverage of 68% intervals, 30 stars (difference)", "source": "100 mocks"}
        # Three binomial standard errors.
        assert_agrees(inside, 0.68, 0.14, scale=1, **labels)
