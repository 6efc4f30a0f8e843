"""Power laws from many fits. With Gaussian errors, the likelihood has a closed form."""

from functools import cache

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.table import QTable
from scipy import stats

import phantom_astro as pa
from phantom_astro.fitting._posterior import Posterior
from phantom_astro.fitting._relation import interim
from phantom_astro.fitting._relation.inputs import power_law
from tests.fitting import pinned
from tests.fitting.galaxies import COSMO, dwarf
from tests.support import assert_agrees

PIVOT = 1e11 * u.Msun
#: Errors of 0.3 dex in mass and 0.15 in concentration, with a correlation of -0.9.
ERRORS = np.array([[0.09, -0.0405], [-0.0405, 0.0225]])
TRUTH = {"amplitude": 10.0, "slope": -0.1, "scatter": 0.15, "x_amplitude": PIVOT, "x_scatter": 0.5}
QUICK = {"walkers": 64, "min_effective": 300, "progress": False}


class Calibrated(pa.Likelihood):
    parameters = {"calibration": pa.LogNormal(1, 0.1)}  # noqa: RUF012

    def log_likelihood(self, profile, calibration):
        return -calibration


@cache
def template(calibrated=False):
    wide = {
        "M": pa.LogUniform(1e5 * u.Msun, 1e17 * u.Msun),
        "concentration": pa.LogUniform(0.01, 1e4),
    }
    data = Calibrated() if calibrated else pinned.speed
    return pa.Posterior("nfw", [data], cosmo=COSMO, parameters=wide)._run(
        1, walkers=32, max_steps=20
    )


def fit_with(logs, name, like=None, **more):
    """A fit whose samples of log10 M and log10 c are these."""
    like = like or template("calibration" in more)
    samples = QTable({"M": 10 ** logs[:, 0] * u.Msun, "concentration": 10 ** logs[:, 1]} | more)
    samples["r_s"] = (samples["M"] / u.Msun).value ** (1 / 3) / samples["concentration"] * u.kpc
    chain = like._record["diagnostics"] | {"effective_samples": len(logs)}
    record = {"name": name, "converged": True, "diagnostics": chain}
    return pa.FitResult._from_parts(
        {"samples": samples, "best": samples[:1]}, like._record | record
    )


def mock(seed, count, draws=4000):
    """Fits of a population with known `TRUTH`, and the centres of their likelihoods."""
    rng = np.random.default_rng(seed)
    x = rng.normal(0, TRUTH["x_scatter"], count)
    y = rng.normal(1 + TRUTH["slope"] * x, TRUTH["scatter"])
    seen = np.stack([x + 11, y], axis=1) + rng.multivariate_normal([0, 0], ERRORS, count)
    return [
        fit_with(rng.multivariate_normal(at, ERRORS, draws), f"g{i}") for i, at in enumerate(seen)
    ], seen


def relation(fits, y="concentration", x="M", pivot=PIVOT, x_against=None, shared=None):
    return power_law(fits, y, x, x_against, pivot, shared)[0]


def log_likelihood(likelihood, **values):
    return Posterior(likelihoods=[likelihood]).log_likelihood(values)


def exact(seen, amplitude, slope, scatter, x_amplitude, x_scatter):
    x = np.log10((x_amplitude / PIVOT).value)
    population = x_scatter**2 * np.outer([1, slope], [1, slope]) + np.diag([0, scatter**2])
    centre = [11 + x, np.log10(amplitude) + slope * x]
    return stats.multivariate_normal(centre, population + ERRORS).logpdf(seen).sum()


@pytest.mark.parametrize("change", [{}, {"slope": -0.3}, {"scatter": 0.03}, {"x_scatter": 0.3}])
def test_the_likelihood_equals_the_closed_form(change):
    fits, seen = mock(1, 6, draws=40_000)
    values = TRUTH | change
    # Each fit's own evidence is 1 over the area of its prior, 12 by 6 dex.
    expected = exact(seen, **values) + len(fits) * np.log(72)
    found = log_likelihood(relation(fits), **values)
    # Six sums of at least 1000 effective samples each leave 0.08.
    what = {"what": "ln L of a relation", "source": "closed form for Gaussian errors"}
    assert_agrees(found, expected, 0.15, scale=1, **what)


def test_a_derived_quantity_gives_the_same_relation_in_other_words():
    fits, _ = mock(2, 4, draws=20_000)
    # r_s = M^(1/3) / c in these mocks.
    mirrored = {"amplitude": 1e11 ** (1 / 3) / 10 * u.kpc, "slope": 1 / 3 + 0.1}
    sizes = relation(fits, "r_s")
    assert "prior on concentration" in " ".join(sizes._said)
    assert log_likelihood(sizes, **TRUTH | mirrored) == pytest.approx(
        log_likelihood(relation(fits), **TRUTH), abs=0.01
    )


@pytest.mark.parametrize(
    ("prior", "peer"),
    [
        (pa.Uniform(2, 30), stats.uniform(2, 28)),
        (pa.LogUniform(2, 30), stats.loguniform(2, 30)),
        (pa.InverseUniform(2, 30), stats.truncpareto(1, 15, scale=2)),
        (pa.Normal(9, 4, low=1), stats.truncnorm(-2, np.inf, 9, 4)),
        (pa.LogNormal(9, 0.2), stats.lognorm(0.2 * np.log(10), scale=9)),
    ],
)
def test_each_kind_of_prior_is_read_back(prior, peer):
    posterior = pa.Posterior(
        "nfw", [pinned.speed], cosmo=COSMO, parameters={"concentration": prior}
    )
    like = template()
    like = pa.FitResult._from_parts(like._tables, like._record | {"settings": posterior._settings})
    c = np.array([3.0, 9, 25])
    found = interim.StoredPrior.of(like, "concentration").log_density(c)
    # The stored ends leave out 2e-6 of the prior.
    np.testing.assert_allclose(found, peer.logpdf(c) + np.log(np.log(10) * c), atol=1e-4)


def test_the_lcdm_priors_are_divided_out():
    fit = pa.RotationCurveFitter(dwarf(), "nfw")._run(1, walkers=32, max_steps=20)
    mass, c, stars = (
        np.log10(np.asarray(fit.samples[k])) for k in ("M200", "concentration", "stellar_mass")
    )
    # Maccio et al. 2008, and Moster et al. 2013.
    expected = stats.norm.logpdf(c, 0.830 - 0.098 * (mass + np.log10(0.73e-12)), 0.11)
    np.testing.assert_allclose(interim.log_prior(fit, ["concentration"])[0], expected, atol=1e-6)
    ratio = 10 ** (mass - 11.59)
    expected += stats.norm.logpdf(
        stars, mass + np.log10(0.0702 / (ratio**-1.376 + ratio**0.608)), 0.15
    )
    np.testing.assert_allclose(
        interim.log_prior(fit, ["M200", "concentration"])[0], expected, atol=1e-6
    )
    # The stellar mass follows from the light and the distance, which are measurements.
    assert interim.log_prior(fit, ["stellar_mass"])[1] == {}
    with pytest.raises(pa.InputError, match="fix each other"):
        interim.log_prior(fit, ["M200", "V200"])


def stacks(count=8):
    """Masses with errors of 0.04 dex, and 0.1 dex more from a calibration."""
    rng, richness = np.random.default_rng(3), np.geomspace(20, 80, count)
    found = []
    for i, x in enumerate(richness):
        factor, own = rng.normal(0, 0.1, 8000), rng.normal(0, [0.04, 0.1], (8000, 2))
        logs = own + np.array([14 + 1.3 * np.log10(x / 40), 0.7]) - np.outer(factor, [1, 0])
        found.append(fit_with(logs, f"bin {i}", calibration=10**factor))
    return found, richness


@pytest.mark.parametrize(("shared", "variance"), [(None, 0.04**2 / 8 + 0.01), ([], 0.0116 / 8)])
def test_a_shared_calibration_does_not_average_down(shared, variance):
    fits, richness = stacks()
    options = {"pivot": 40, "shared": shared, "parameters": {"scatter": 0}, "seed": 1}
    samples = pa.fit_relation(fits, "M", richness, **options, **QUICK).samples
    amplitude = np.log10(samples["amplitude"].value)
    # 1500 effective samples fix a width to 2%, and the fits' own 8000 each fix the prior's to 3%.
    assert amplitude.std() == pytest.approx(variance**0.5, rel=0.1)
    assert amplitude.mean() == pytest.approx(14, abs=0.15 * variance**0.5)
    assert samples["slope"].mean() == pytest.approx(1.3, abs=0.2 * samples["slope"].std())


def test_stored_fits_give_an_ordinary_fit(tmp_path):
    fits, _ = mock(4, 5)
    (tmp_path / "fits").mkdir()
    for fit in fits:
        fit.write(tmp_path / "fits" / f"{fit.name}.fits")
    options = {"pivot": PIVOT, "seed": 1, "parameters": {"scatter": 0.15, "x_scatter": 0.5}}
    fit = pa.fit_relation(tmp_path, "concentration", "M", **options, **QUICK)
    assert fit == pa.fit_relation(fits, "concentration", "M", **options, **QUICK)
    fit.write(tmp_path / "relation.fits")
    fit = pa.FitResult.read(tmp_path / "relation.fits")
    assert "concentration at M = 1e+11 solMass" in " ".join(fit.notes)
    assert fit.curve(PIVOT)["model"][0].value == pytest.approx(fit.best["amplitude"], rel=1e-6)
    assert fit.plot()[0].get_xscale() == "log"
    assert fit.data.meta["names"] == [each.name for each in fits]
    plt.close("all")


def test_too_few_samples_where_the_relation_lies_are_warned_of():
    fits, _ = mock(5, 3)
    far = fit_with(np.random.default_rng(1).multivariate_normal([11, 2.5], ERRORS, 4000), "far")
    held = {"scatter": 0.05, "slope": -0.1, "amplitude": 10}
    with pytest.warns(pa.ConvergenceWarning, match="Do not trust this relation: .*far"):
        pa.fit_relation([*fits, far], "concentration", "M", parameters=held, seed=1, **QUICK)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": "c"}, "quantity of the nfw fit"),
        ({"y": "M"}, "must differ"),
        ({"x": [1, 2]}, "one value for each of the 3"),
        ({"x": [1, 2, -3]}, "positive"),
        ({"x": {"g0": 1, "g1": 2}}, "no value for 'g2'"),
        ({"x": [1, 2, 3], "x_against": "r_s"}, "no effect"),
        ({"pivot": 1e11}, "needs a unit"),
        ({"shared": ["M"]}, "Normal or LogNormal"),
        ({"fits": lambda fits: fits[:1]}, "two fits or more"),
        ({"fits": lambda fits: [*fits, fits[0]]}, "same data"),
        ({"fits": lambda fits: [*fits, 3]}, "has a int"),
        ({"fits": pa.compare_fits}, "give its folder"),
    ],
)
def test_bad_arguments(change, message):
    fits = mock(6, 3, draws=100)[0]
    fits = change.get("fits", list)(
        [template()] * 2 if change.get("fits") is pa.compare_fits else fits
    )
    with pytest.raises(pa.InputError, match=message):
        pa.fit_relation(**{"y": "concentration", "x": "M"} | change | {"fits": fits})


@pytest.mark.slow
def test_slope_and_scatter_are_covered_at_their_rates_with_correlated_errors():
    ranks, naive = [], []
    for seed in range(60):
        fits, seen = mock(seed, 20, draws=1500)
        posterior = Posterior(likelihoods=[relation(fits)])
        samples = posterior._run(seed, walkers=32, max_steps=120).samples
        ranks.append([np.mean(samples[name] < TRUTH[name]) for name in ("slope", "scatter")])
        naive.append(np.polyfit(*seen.T, 1)[0])
    off = np.abs(np.array(ranks) - 0.5)
    inside = {level: np.mean(off < level / 2, axis=0) for level in (0.68, 0.95)}
    print(inside, np.mean(ranks, axis=0), np.mean(naive))
    # The mocks are hard: a line through the points has a slope of -0.19, for the true -0.1.
    assert np.mean(naive) < -0.16
    for level, shares in inside.items():
        assert np.all(np.abs(shares - level) < 2.6 * np.sqrt(level * (1 - level) / len(ranks)))
    assert abs(np.mean(ranks, axis=0)[0] - 0.5) < 2.6 / np.sqrt(12 * len(ranks))
