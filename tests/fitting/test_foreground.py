"""Dwarfs with foreground stars and binaries, and the warnings about cuts and compact haloes."""

import pickle
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from scipy.interpolate import CubicSpline
from scipy.special import erfc
from scipy.stats import kstest, norm

import phantom_astro as pa
from phantom_astro.data._api import membership_cut
from phantom_astro.fitting._likelihoods.dispersion.binaries import WEIGHTS, WIDTHS
from phantom_astro.fitting._likelihoods.dispersion.checks import compact_halo_warnings
from tests.data.dwarfs import dwarf
from tests.support import assert_agrees

from .dwarf_coverage import ranks
from .dwarf_mocks import HALF_LIGHT, KM_S, LIGHT, mock_dwarf, orbital_velocities

DENSITY = u.Msun / u.kpc**3
HALO = pa.NFWProfile(3e7 * DENSITY, 0.8 * u.kpc)
STARS = mock_dwarf(np.random.default_rng(1), HALO, 100, 170, binary_fraction=0.5)
FOREGROUND = {
    "foreground_ratio": 0.3,
    "foreground_velocity": 60 * KM_S,
    "foreground_dispersion": 75 * KM_S,
}
QUICK = {"seed": 1, "progress": False, "walkers": 64, "max_steps": 100}
lenient = pytest.mark.filterwarnings("ignore::phantom_astro.PhantomWarning")


def test_the_binaries_gaussians_follow_simulated_orbits():
    speeds = np.abs(orbital_velocities(np.random.default_rng(5), 60_000))
    x = np.array([1, 2, 4, 8, 16, 25])
    ours = erfc(x[:, None] / np.multiply(WIDTHS, np.sqrt(2))) @ WEIGHTS
    # The fit is good to 7%, and the last count, of about 170, to 8%.
    labels = {"what": "share of binaries beyond a speed", "source": "simulated orbits"}
    assert_agrees(ours, (speeds[:, None] > x).mean(axis=0), 0.15, **labels)


@pytest.mark.parametrize(
    ("tracer", "size"),
    [(pa.PlummerProfile, 0.2), (pa.PlummerProfile, 0.25), (pa.ExponentialProfile, 0.17)],
)
@pytest.mark.parametrize("fraction", [None, 0.6])
def test_the_mixture_written_out(tracer, size, fraction):
    scale = 1.0 if tracer is pa.PlummerProfile else 1.678347
    light = tracer(1 * u.Msun, size / scale * u.kpc)
    variance = HALO.los_dispersion(STARS.R, beta=0.2, tracer=light) ** 2 + STARS.velocity_error**2
    v, f = STARS.velocity.value, fraction or 0.0
    member = (1 - f * sum(WEIGHTS)) * norm.pdf(v, 121, np.sqrt(variance.value))
    for width, weight in zip(WIDTHS, WEIGHTS, strict=True):
        member += f * weight * norm.pdf(v, 121, np.sqrt(variance.value + width**2))
    column = (light.surface_density(STARS.R) / light.surface_density(size * u.kpc)).value
    expected = np.log((column * member + 0.3 * norm.pdf(v, 60, 75)) / (column + 0.3)).sum()

    key = "plummer" if tracer is pa.PlummerProfile else "exponential"
    fitter = pa.DispersionFitter(STARS, tracer=key, foreground=True, binaries=bool(fraction))
    given = {"beta": 0.2, "v_sys": 121 * KM_S, "half_light_radius": size * u.kpc, **FOREGROUND}
    given |= {"binary_fraction": fraction} if fraction else {}
    # The fit's grid is good to about 1e-5 in each of 100 members' variances.
    assert fitter.likelihood.log_likelihood(HALO, **given) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("binaries", [False, True])
def test_far_stars_that_are_summed_apart(binaries):
    """Of these haloes, the light ones leave such stars no chance of membership."""
    stars = mock_dwarf(np.random.default_rng(4), HALO, 60, 900, v_sys=230)
    haloes = pa.NFWProfile([[1e7], [3e7], [1e9], [1e10]] * DENSITY, 0.8 * u.kpc)
    variance = (
        haloes.los_dispersion(R := np.geomspace(0.002, 1, 200) * u.kpc, tracer=LIGHT).value ** 2
    )
    variance = CubicSpline(R.value, variance, axis=1)(stars.R.value) + stars.velocity_error.value**2
    v, light = stars.velocity.value, 4 / (1 + (stars.R / HALF_LIGHT).value ** 2) ** 2
    weights = np.append(1 - binaries * sum(WEIGHTS), binaries * np.array(WEIGHTS))
    pairs = zip(weights, (0, *WIDTHS), strict=True)
    member = sum(w * norm.pdf(v, 230, np.sqrt(variance + s * s)) for w, s in pairs)
    expected = np.log((light * member + 0.3 * norm.pdf(v, 60, 75)) / (light + 0.3)).sum(axis=1)
    likelihood = pa.DispersionFitter(stars, foreground=True, binaries=binaries).likelihood
    given = {"beta": 0, "v_sys": 230 * KM_S, **FOREGROUND} | (
        {"binary_fraction": 1} if binaries else {}
    )
    assert likelihood.log_likelihood(haloes, **given) == pytest.approx(expected, abs=2e-3)


def test_a_tracer_without_a_closed_form():
    class Mine(pa.Profile):
        def density(self, r):
            return LIGHT.density(r)

    given = {"beta": 0.0, "v_sys": 121 * KM_S, **FOREGROUND}
    ours, plummer = (
        pa.DispersionFitter(STARS, tracer=each, foreground=True).likelihood.log_likelihood(
            HALO, **given
        )
        for each in (Mine(), LIGHT)
    )
    assert ours == pytest.approx(plummer, abs=2e-3)


def test_without_binaries_or_foreground_it_is_the_plain_likelihood():
    members, given = (
        STARS[:100].clone(membership=np.linspace(0.5, 1, 100)),
        {"beta": 0, "v_sys": 120 * KM_S},
    )
    plain = pa.DispersionFitter(members).likelihood.log_likelihood(HALO, **given)
    single = pa.DispersionFitter(members, binaries=True).likelihood
    assert single.log_likelihood(HALO, binary_fraction=0, **given) == pytest.approx(plain, abs=1e-8)
    # The column of membership has no part in a fit with foreground.
    bare = pa.DispersionFitter(STARS[:100]).likelihood.log_likelihood(HALO, **given)
    clean = pa.DispersionFitter(members, foreground=True).likelihood
    assert clean.log_likelihood(HALO, foreground_ratio=1e-14, **given) == pytest.approx(
        bare, abs=1e-6
    )


@pytest.mark.slow
@lenient
def test_a_fit_finds_the_members_and_keeps_them(tmp_path):
    fit = pa.DispersionFitter(STARS, foreground=True, binaries=True).run(**QUICK)
    fit.write(tmp_path / "fit.fits")
    stored = pa.FitResult.read(tmp_path / "fit.fits")
    assert np.array_equal(stored.membership, fit.membership)
    # If the probabilities are right, the number of members has this variance about their sum.
    p, truth = fit.membership, np.arange(270) < 100
    assert abs(p.sum() - 100) < 3 * np.sqrt(2 * (p * (1 - p)).sum())
    assert truth[p > 0.9].mean() > 0.9
    assert truth[p < 0.1].mean() < 0.03
    mass = fit.samples["M_half"]
    assert abs(np.median(mass) - HALO.enclosed_mass(4 / 3 * HALF_LIGHT)) < 3 * mass.std()
    assert not any("Gaussian" in note or "sigma from" in note for note in fit.notes)
    assert np.abs(stored.curve([0.2] * u.kpc)["model"][0].value - 7) < 2


@pytest.mark.parametrize(("foreground", "words"), [(False, "has lowered"), (True, "give all")])
def test_a_cut_is_warned_of(foreground, words):
    cut = pickle.loads(pickle.dumps(dwarf("Carina")[::2].members(0.99)))
    model = pa.DispersionFitter(cut.clone(name="cut"), foreground=foreground).posterior._model
    assert any(words in each for each in model.warnings_at(model.space.medians[0]))


def test_a_stored_membership_opens():
    path = Path(__file__).with_name("release3") / "foreground.fits"
    fit = pa.FitResult.read(path)
    assert np.array_equal(fit.membership, fits.getdata(path, "MEMBERS")["membership"])
    # The first 30 of its 60 stars were members.
    assert fit.membership[:30].mean() > 0.8 > 0.2 > fit.membership[30:].mean()
    drawn = fit.curve()
    assert u.allclose(fit.curve(drawn["x"])["model"], drawn["model"], 1e-4)


def test_a_cut_that_ignores_the_velocities_is_harmless():
    rng = np.random.default_rng(2)
    R = np.linspace(0.01, 1, 400) * u.kpc
    catalogues = [
        pa.StellarVelocities(R, rng.normal(0, 7, 400) * KM_S, 2 * KM_S, rng.uniform(0.6, 1, 400))
        for _ in range(100)
    ]
    assert sum(membership_cut(each.members(0.7)).trimming is not None for each in catalogues) <= 3


def test_only_a_compact_cusp_is_warned_of():
    r_s = np.geomspace(0.05, 0.8, 100)[:, None] * u.kpc
    (warning,) = compact_halo_warnings(pa.NFWProfile(1 * DENSITY, r_s), 0.2)
    assert "in 50% of the posterior" in warning
    assert not compact_halo_warnings(pa.NFWProfile(1 * DENSITY, r_s), 0.06)
    assert not compact_halo_warnings(pa.BurkertProfile(1 * DENSITY, r_s), 0.2)


def test_a_fit_warns_of_a_compact_halo_and_has_no_membership():
    stars = mock_dwarf(np.random.default_rng(3), pa.NFWProfile(1e10 * DENSITY, 40 * u.pc), 150, 0)
    with pytest.warns(pa.PhantomWarning) as caught:
        fit = pa.DispersionFitter(stars, parameters={"beta": 0}).run(**QUICK)
    assert any("r_s is below" in str(each.message) for each in caught)
    with pytest.raises(pa.InputError, match="foreground=True"):
        fit.membership  # noqa: B018


def test_a_number_is_no_flag():
    with pytest.raises(pa.InputError, match="binary_fraction"):
        pa.DispersionFitter(STARS, binaries=0.5)


@pytest.mark.slow
@lenient
def test_carina_from_its_raw_catalogue():
    stars = dwarf("Carina")
    fit = pa.DispersionFitter(stars, foreground=True).run(seed=1, progress=False)
    J = fit.profiles.j_factor(stars.distance, 0.5 * u.deg, r_max=2 * u.kpc)
    # Their error is 0.09 dex, and their stars are largely these.
    labels = {"what": "Carina, log10 J", "source": "Pace & Strigari 2019"}
    assert_agrees(np.median(np.log10(J.value)), 17.83, 0.09, scale=1.0, **labels)
    assert np.corrcoef(fit.membership, stars.membership)[0, 1] > 0.97


@pytest.mark.slow
def test_intervals_cover_the_truth():
    """Sixteen mocks show only a gross fault; the manual has the rates from a hundred."""
    found = np.array([ranks(100, seed) for seed in range(16)])
    # The ranks of a calibrated fit are uniform.
    assert all(kstest(column, "uniform").pvalue > 0.01 for column in found.T)
