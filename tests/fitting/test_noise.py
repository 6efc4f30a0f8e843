"""Correlated errors in rotation curves, against dense linear algebra and on mocks."""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import phantom_astro as pa
from tests.fitting.galaxies import KM_S, dwarf, nfw_velocity, observed, sparc, sparc_fit

X = [6e10, 9, 0.55, 5.2, 57]
UNEVEN = dwarf(
    radius=[0.5, 0.6, 1, 2, 2, 2.1, 3, 5, 5.5, 6, 7.9, 8] * u.kpc,
    velocity_error=np.linspace(1, 5, 12) * KM_S,
)


def covariance(curve, amplitude, length):
    r = curve.radius.value
    return np.diag(curve.velocity_error.value**2) + amplitude**2 * np.exp(
        -abs(r - r[:, None]) / length
    )


def dense(curve, matrix):
    model = observed(curve, nfw_velocity(*X[:2]), *X[2:])
    return stats.multivariate_normal(model, matrix).logpdf(curve.velocity.value)


def test_the_filter_equals_a_dense_solve():
    noise = [(a, length) for a in (0, 0.1, 5, 300) for length in (1e-3, 2, 1e4)]
    posterior = pa.RotationCurveFitter(UNEVEN, noise="correlated").posterior
    assert posterior.names[-2:] == ("noise_amplitude", "noise_length")
    found = posterior.log_likelihood([[*X, *pair] for pair in noise])
    # The reference's G has nine digits.
    np.testing.assert_allclose(found, [dense(UNEVEN, covariance(UNEVEN, *n)) for n in noise], 1e-7)


def test_a_users_covariance_gives_the_fit_of_the_same_noise_held(tmp_path):
    matrix = covariance(UNEVEN, 5, 2)
    given = pa.RotationCurveFitter(UNEVEN, covariance=matrix * 1e6 * (u.m / u.s) ** 2)
    assert given.posterior.log_likelihood(X) == pytest.approx(dense(UNEVEN, matrix), rel=1e-7)
    noise = {"noise_amplitude": 5 * KM_S, "noise_length": 2 * u.kpc}
    held = pa.RotationCurveFitter(UNEVEN, noise="correlated", parameters=noise)
    for fitter in (given, held):
        fitter._run(1, walkers=32, max_steps=20).write(tmp_path / "fit.fits", overwrite=True)
        fit = pa.FitResult.read(tmp_path / "fit.fits")
        best = [u.Quantity(fit.best[name]).value for name in fitter.posterior.names]
        misfit = UNEVEN.velocity.value - observed(UNEVEN, nfw_velocity(*best[:2]), *best[2:])
        whitened = np.linalg.solve(np.linalg.cholesky(matrix), misfit)
        assert fit.chi2 == pytest.approx(whitened @ whitened, rel=1e-6)
        main, lower = fit.plot()
        np.testing.assert_allclose(lower.lines[-1].get_ydata(), whitened, atol=1e-6)
        assert "whitened" in lower.get_ylabel()
        plt.close(main.figure)
    # A covariance is a model of the noise, so it leaves the data the same.
    fits = [fitter._run(1, walkers=32, max_steps=20) for fitter in (given, held)]
    evidences = np.array([fit.log_evidence for fit in fits])
    assert abs(np.ptp(evidences)) < 4 * np.hypot(*(fit.log_evidence_error for fit in fits))
    assert len(pa.compare_fits(fits)) == 2


def test_a_fit_that_misses_names_the_option_and_the_option_mends_it():
    independent = sparc_fit("NGC2403")
    assert any("noise='correlated'" in note for note in independent.notes)
    fit = pa.RotationCurveFitter(sparc()["NGC2403"], noise="correlated")._run(1, walkers=64)
    assert not any("does not fit" in note for note in fit.notes)
    assert "errors fitted" in str(fit)
    table = pa.compare_fits({"independent": independent, "correlated": fit})
    assert table["model"][0] == "correlated"
    assert table["log_bayes_factor"][1] < -100


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": "corelated"}, "Did you mean 'correlated'"),
        ({"covariance": np.eye(12)}, "needs a unit"),
        ({"covariance": np.eye(11) * KM_S**2}, "12 by 12"),
        ({"covariance": np.ones((12, 12)) * KM_S**2}, "not positive definite"),
        ({"covariance": np.diag(UNEVEN.velocity_error[::-1] ** 2)}, "another order"),
        ({"covariance": np.eye(12) * KM_S**2, "noise": "correlated"}, "Give one"),
    ],
)
def test_bad_noise_is_refused(options, message):
    with pytest.raises(pa.InputError, match=message):
        pa.RotationCurveFitter(UNEVEN, **options)


@pytest.mark.slow
def test_intervals_cover_only_if_the_correlations_are_fitted():
    rng, r, count = np.random.default_rng(1), np.linspace(0.5, 15, 30), 80
    blank = pa.RotationCurve(r * u.kpc, r * KM_S, 2 * KM_S)
    box = {
        "M200": pa.LogUniform(1e10 * u.Msun, 1e12 * u.Msun),
        "concentration": pa.LogUniform(4, 20),
    }
    ranks = {"independent": [], "correlated": []}
    for seed in range(count):
        mass, c = stats.loguniform.rvs([1e10, 4], [1e12, 20], random_state=rng)
        velocity = rng.multivariate_normal(nfw_velocity(mass, c)(r), covariance(blank, 5, 3))
        curve = blank.clone(velocity=np.abs(velocity) * KM_S)
        for noise, found in ranks.items():
            fit = pa.RotationCurveFitter(curve, noise=noise, parameters=box)._run(seed, walkers=64)
            found.append(np.mean(fit.samples["M200"].value < mass))
    for level in (0.68, 0.95):
        without, fitted = (np.mean(np.abs(np.array(x) - 0.5) < level / 2) for x in ranks.values())
        print(f"{level:.0%} intervals cover {without:.0%} without correlations, {fitted:.0%} with")
        error = np.sqrt(level * (1 - level) / count)
        assert abs(fitted - level) < 3 * error
        assert without < level - 5 * error
