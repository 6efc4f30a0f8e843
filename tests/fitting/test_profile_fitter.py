import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.table import MaskedColumn
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import phantom_astro as pa
from tests.support import assert_agrees, data_path

DENSITY = u.Msun / u.kpc**3
QUIET = {"seed": 1, "progress": False}
R = np.geomspace(0.1, 100, 60) * u.kpc
NFW = pa.NFWProfile(rho_s=3e6 * DENSITY, r_s=12 * u.kpc)
COMPOSITE = pa.SolitonNFWComposite(pa.SolitonProfile(r_c=0.6 * u.kpc, m22=0.5), NFW)
NOISE = np.random.default_rng(3).normal(size=len(R))


@pytest.fixture(scope="module")
def simulated():
    (path,) = data_path("fdm_halo").iterdir()
    r, rho = np.loadtxt(path, unpack=True)
    return r * u.kpc, rho * u.g / u.cm**3


@pytest.mark.parametrize("model", ["soliton_nfw", "composite_numerical"])
def test_the_simulated_fuzzy_halo(simulated, model):
    fit = pa.ProfileFitter(*simulated, model).run(**QUIET)
    what = f"m22 of a simulated halo, {model}"
    assert_agrees(fit.best["m22"], 0.4, 0.15, what=what, source="the simulation's input")
    assert 0.8 * u.kpc < fit.best["r_c"] < 1.0 * u.kpc
    assert fit.best["r_c"] < fit.best["r_junction"] == fit.profile.r_junction
    assert any("correlated" in note for note in fit.notes) == (model == "soliton_nfw")
    main, _ = fit.plot()
    assert "density" in main.get_ylabel()


@pytest.mark.parametrize("kind", ["scatter", "dex", "linear"])
def test_maximum_and_width_equal_least_squares(kind):
    rho = NFW.density(R) * (1 + 0.05 * NOISE)
    error = {"scatter": None, "dex": 0.02 * u.dex, "linear": 0.05 * NFW.density(R)}[kind]
    fit = pa.ProfileFitter(R, rho, "nfw", error=error).run(**QUIET)

    assert fit.notes == ()

    def residuals(x):
        model = 10 ** x[0] / (R.value / 10 ** x[1] * (1 + R.value / 10 ** x[1]) ** 2)
        if kind == "linear":
            return (rho.value - model) / error.value
        return np.log10(rho.value / model) / 0.02

    solved = least_squares(residuals, [6, 1], xtol=1e-14)
    width = np.sqrt(np.diag(np.linalg.inv(solved.jac.T @ solved.jac)))
    if kind == "scatter":
        rms = 0.02 * np.sqrt(2 * solved.cost / len(R))
        assert fit.best["scatter"] == pytest.approx(rms, rel=2e-3)
        width *= rms / 0.02 * np.sqrt(60 / 56)  # Student's t with 58 degrees of freedom
    else:
        assert fit.chi2 == pytest.approx(2 * solved.cost, abs=1e-3)
    for name, centre, sigma in zip(("rho_s", "r_s"), solved.x, width, strict=True):
        assert abs(np.log10(fit.best[name].value) - centre) < 0.03 * sigma
        # 1000 effective samples give a width to 2.2%; this is four times that.
        assert np.log10(fit.samples[name].value).std() == pytest.approx(sigma, rel=0.09)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::phantom_astro.PhantomWarning")
@pytest.mark.parametrize(
    "key",
    [k for k, m in pa.Profile.models.items() if m.formula.__module__.startswith("phantom_astro")],
)
def test_every_profile_is_found_without_a_guess(key):
    cls = pa.Profile.models[key].formula
    known = {"rho_s": 3e6, "r_s": 4.0, "rho_c": 5e8, "r_c": 0.6, "r_t": 30.0, "M": 1e10, "tau": 0.5}
    known["R_e"] = 4.0
    truth = cls._from_floats(**{k: known[k] for k in cls.parameters.keys() & known.keys()})
    r = R[truth._density(R.value) > 1e-3]
    rho = truth.density(r) * 10 ** (0.02 * NOISE[: len(r)])
    fit = pa.ProfileFitter(r, rho, key, error=0.02 * u.dex).run(**QUIET)
    # The maximum cannot be worse than the truth, and the curve is then well within the noise.
    assert fit.chi2 <= np.sum(NOISE[: len(r)] ** 2)
    assert np.abs(np.log10(fit.profile.density(r) / truth.density(r))).max() < 0.06
    assert fit.converged


def test_bad_bins_are_dropped_and_the_range_is_kept():
    rho = COMPOSITE.density(R).value
    rho[[3, 20]], rho[30] = 0, np.nan
    column = MaskedColumn(rho, unit=DENSITY, mask=np.arange(60) == 40)
    with pytest.warns(pa.DataWarning, match="3 of 50 bins"):
        fitter = pa.ProfileFitter(R[::-1], column[::-1], "soliton_nfw", r_min=R[5], r_max=R[54])
    kept = np.setdiff1d(np.arange(5, 55), [20, 30, 40])
    assert u.allclose(pickle.loads(pickle.dumps(fitter)).likelihood.data["r"], R[kept], rtol=0)


@pytest.mark.parametrize("statistic", ["chi2", "rmse", "aic", "bic"])
def test_the_scan_recovers_an_exact_composite(statistic):
    fitter = pa.ProfileFitter(R, COMPOSITE.density(R), "soliton_nfw")
    best = fitter.scan(statistic=statistic).best
    found = [best["m22"], best["r_c"].value, best["rho_s"].value, best["r_s"].value]
    assert_allclose(found, [0.5, 0.6, 3e6, 12], rtol=1e-8)


def test_every_window_equals_a_separate_least_squares_fit():
    rho = COMPOSITE.density(R) * 10 ** (0.05 * NOISE)
    fitter = pa.ProfileFitter(R, rho, "soliton_nfw")
    scans = {
        name: fitter.scan(r_c=0.6 * u.kpc, statistic=name)
        for name in ("chi2", "rmse", "aic", "bic")
    }
    windows = scans["chi2"].windows
    cuts = np.concatenate([np.linspace(2, 3.5, 100), np.linspace(3.5, 10, 100)]) * 0.6
    assert_allclose(windows["r_cut"].value, cuts)

    def residuals(x, core, inside):
        y = R.value[inside] / np.exp(x[1])
        shape = (1 + 0.091 * y * y) ** -8 if core else 1 / (y * (1 + y) ** 2)
        return np.log10(rho.value[inside] / shape) - x[0]

    for i in range(0, 200, 33):
        inside = R.value <= cuts[i] if i < 100 else R.value > cuts[i]
        solved = least_squares(residuals, [7, 1], args=(i < 100, inside), xtol=1e-14, ftol=1e-14)
        s, n = 2 * solved.cost, inside.sum()
        assert windows["radius"][i].value == pytest.approx(np.exp(solved.x[1]), rel=1e-6)
        scores = [
            s / (n - 2),
            np.sqrt(s / n),
            n * np.log(s / n) + 4,
            n * np.log(s / n) + 2 * np.log(n),
        ]
        assert_allclose([scan.windows["score"][i] for scan in scans.values()], scores, rtol=1e-8)
    chosen = windows[np.argmin(windows["score"][:100])]
    assert scans["chi2"].best["r_c"] == chosen["radius"]


def test_the_scan_retries_and_then_says_that_nothing_crosses():
    soliton = pa.SolitonProfile(r_c=0.6 * u.kpc, rho_c=1e7 * DENSITY)
    rho = np.where(2.1 * u.kpc > R, soliton.density(R), NFW.density(R))
    with pytest.warns(pa.DataWarning, match="do not cross within the data after 3 retries"):
        scan = pa.ProfileFitter(R, rho, "soliton_nfw").scan(r_c=0.6 * u.kpc, retries=3)
    assert scan.windows["r_cut"][0].value == pytest.approx(2.6 * 0.6)
    assert "do not cross" in repr(scan)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"rho": np.ones(60)}, "rho needs a unit"),
        ({"rho": np.ones(60) * u.kg}, "rho must have a unit like"),
        ({"r": R[1:]}, "one value for each bin"),
        ({"r": -R}, "negative"),
        ({"error": np.zeros(60) * DENSITY}, r"error\[0\]"),
        ({"error": 0.1}, "error needs a unit"),
        ({"r_min": 99 * u.kpc}, "Only 1 of the 60"),
        ({"r_min": 9 * u.kpc, "r_max": 1 * u.kpc}, "range is empty"),
        ({"model": "nwf"}, "nfw"),
        ({"parameters": {"rs": 1 * u.kpc}}, "r_s"),
    ],
)
def test_bad_input(changes, words):
    with pytest.raises(pa.InputError, match=words):
        pa.ProfileFitter(**{"r": R, "rho": NFW.density(R)} | changes)


def test_bad_scans():
    with pytest.raises(pa.InputError, match="soliton_nfw"):
        pa.ProfileFitter(R, NFW.density(R), "nfw").scan()
    fitter = pa.ProfileFitter(R, COMPOSITE.density(R), "composite_numerical")
    with pytest.raises(pa.InputError, match="holds 5 bins"):
        fitter.scan(r_c=1 * u.pc)
    with pytest.raises(pa.InputError, match="nfw_range"):
        fitter.scan(nfw_range=(10, 3))
    with pytest.raises(pa.InputError, match="does not sample"):
        fitter.run(walkers=64)


def test_errors_may_carry_the_unit_of_a_column_of_log_densities():
    r, unit = np.geomspace(1, 100, 9) * u.kpc, u.Msun / u.kpc**3
    rho = (pa.NFWProfile(1e7 * unit, 10 * u.kpc).density(r) * 10**0.2).to(u.dex(unit))
    fitter = pa.ProfileFitter(r, rho, error=np.full(9, 0.1) * rho.unit)
    expected = -9 * (2**2 / 2 + np.log(np.sqrt(2 * np.pi) * 0.1))
    assert fitter.posterior.log_likelihood([1e7, 10]) == pytest.approx(expected)
