"""Fits range over haloes that can exist, and over all of them."""

import astropy.units as u
import numpy as np
import pytest
from scipy import stats
from scipy.optimize import differential_evolution

import phantom_astro as pa
from tests.fitting import pinned
from tests.fitting.galaxies import COSMO, KM_S, dwarf, nfw_velocity, sparc, sparc_fit

SHORT = {"walkers": 32, "max_steps": 20}
HELD = {"ml_disk": 0.5, "distance": 5 * u.Mpc, "inclination": 55 * u.deg}
FUZZY = COSMO.clone(m22=0.2)


def steps(profiles):
    """The density just outside the junction over that just inside."""
    inner, outer = (profiles.density(profiles.r_junction * f) for f in (1 - 1e-9, 1 + 1e-9))
    return (outer / inner).value


@pytest.mark.parametrize("junction", ["crossing", 3, "free"])
@pytest.mark.parametrize("make", [pinned.curve, pinned.density, pinned.lens])
def test_no_sample_has_a_step(make, junction):
    options = {"junction": junction, "cosmo": FUZZY}
    if make is pinned.lens:
        options["signal"] = pinned.SIGNAL / 30
    fit = make("soliton_nfw", **options)._run(1, **SHORT)
    # The junction is solved to 1e-8.
    np.testing.assert_allclose([*steps(fit.profiles).ravel(), steps(fit.profile)], 1, atol=1e-6)
    assert fit.settings["junction"] == junction
    if junction != "crossing":
        multiples = (fit.profiles.r_junction / fit.profiles.r_c).value.ravel()
        np.testing.assert_allclose(multiples, fit.samples["junction"] if junction == "free" else 3)


def test_the_closest_junction_keeps_its_step_and_says_so():
    fitter = pa.RotationCurveFitter(sparc()["UGCA442"], "soliton_nfw", junction="closest")
    fit = fitter._run(1, walkers=64)
    stepped = np.mean(steps(fit.profiles) > 1 + 1e-6)
    assert stepped > 0.8
    assert any(f"In {100 * stepped:.3g}% of the samples" in note for note in fit.notes)


def test_the_excluded_share_is_that_of_the_haloes_that_do_not_cross():
    box = {"M200": pa.LogUniform(1e10 * u.Msun, 1e12 * u.Msun), "concentration": pa.Uniform(4, 16)}
    fit = pinned.curve("soliton_nfw", cosmo=FUZZY, parameters=box | HELD)._run(1, **SHORT)
    levels = (np.arange(60) + 0.5) / 60
    halo = pa.Halo(
        10 ** (10 + 2 * levels[:, None]) * u.Msun, cosmo=FUZZY, concentration=4 + 12 * levels
    )
    r = np.geomspace(0.05, 50, 400)[:, None, None] * u.kpc
    crosses = np.any(halo.profile("soliton").density(r) > halo.profile("nfw").density(r), axis=0)
    (note,) = (note for note in fit.notes if "never crosses" in note)
    # A grid of 60 by 60 gives the share to half a per cent.
    assert float(note.split("(")[-1].split("%")[0]) == pytest.approx(100 * np.mean(~crosses), abs=1)


def test_where_no_halo_crosses_the_fit_warns_and_falls_back():
    held = HELD | {"M200": 2e10 * u.Msun, "concentration": pa.Uniform(20, 30)}
    fitter = pinned.curve("soliton_nfw", cosmo=FUZZY, parameters=held)
    with pytest.warns(pa.PhantomWarning) as caught:
        fit = fitter.run(1, progress=False, **SHORT)
    assert any("never crosses" in str(w.message) and "closest" in str(w.message) for w in caught)
    closest = pinned.curve("soliton_nfw", cosmo=FUZZY, parameters=held, junction="closest")
    assert fit.chi2 == pytest.approx(closest._run(1, **SHORT).chi2, abs=0.01)
    with pytest.warns(pa.CalibrationWarning, match="At m22 = 0.2: .* never crosses"):
        assert np.isfinite(pa.scan_m22(dwarf(), [0.2], parameters=held, progress=False).combined)


@pytest.mark.parametrize(("name", "m22"), [("IC2574", 0.03), ("NGC3109", 0.11)])
def test_the_boson_mass_of_dwarfs_without_a_step(name, m22):
    # From an independent script, to two decimals. With a step they are 0.10 and 0.17.
    fit = pa.RotationCurveFitter(sparc()[name], "soliton_nfw")._run(1, **SHORT)
    assert fit.best["m22"] == pytest.approx(m22, abs=0.006)


def test_an_outward_force_counts_as_a_negative_velocity():
    curve = dwarf(gas=np.full(12, -40) * KM_S, disk=None)
    square = nfw_velocity(5e9, 10)(curve.radius.value) ** 2 - 1600
    assert square.min() < 0 < square.max() + 1600
    expected = stats.norm.logpdf(curve.velocity.value, np.sign(square) * np.abs(square) ** 0.5, 3)
    found = pa.RotationCurveFitter(curve).posterior.log_likelihood([5e9, 10, 5, 55])
    assert found == pytest.approx(expected.sum(), rel=1e-6)


def test_one_inner_point_does_not_hide_the_core_of_ugc01281():
    # From an independent script; Li et al. 2020 have log M200 = 10.45.
    core, cusp = sparc_fit("UGC01281", "burkert", "flat"), sparc_fit("UGC01281", "nfw", "flat")
    assert (core.chi2, cusp.chi2) == pytest.approx((6.60, 21.56), abs=0.01)
    assert np.log10(core.best["M200"].value) == pytest.approx(10.39, abs=0.01)
    assert any("no circular orbit" in note for note in core.notes)


@pytest.mark.parametrize("key", pinned.HALOES)
@pytest.mark.parametrize("kind", ["curve", "density", "lens"])
def test_no_halo_that_the_prior_allows_is_vetoed(kind, key):
    make, _, options = pinned.cases().get(f"{kind} {key}") or pinned.cases()[f"curve {key} flat"]
    if make is pinned.curve:
        options = options | {"galaxy": dwarf(gas=np.full(12, -40) * KM_S)}
    posterior = make(key, **options).posterior._normalised_to(np.inf)
    x = posterior.prior_transform(np.random.default_rng(1).random((300, posterior.ndim)))
    allowed = np.isfinite(posterior.log_prior(x))
    assert np.isfinite(posterior.log_likelihood(x[allowed])).all()
    # Only these have limits of their own: collapse, the lightest halo, and the outer term's mass.
    assert allowed.all() or key in ("sidm", "soliton_nfw", "dk14")


def test_a_parameter_far_outside_its_prior_is_named():
    fit = pinned.curve("nfw", parameters={"M200": 2e12 * u.Msun, "concentration": 15})._run(
        1, **SHORT
    )
    assert any("needs" in note and "inclination = " in note for note in fit.notes)


@pytest.mark.parametrize("relation", ["laroche22", "dentler22"])
def test_the_concentration_prior_follows_the_boson_mass(relation):
    vague = dwarf(velocity_error=1e6 * KM_S)
    held = HELD | {"M200": 3e10 * u.Msun}
    options = {"concentration": relation, "junction": "closest"}
    free = pinned.curve("soliton_nfw", vague, parameters=held, **options).posterior
    c = np.geomspace(1, 30, 2001)
    for m22 in (0.13, 1.7, 40.0):
        expected = pa.Concentration(COSMO.clone(m22=m22), relation, mdef="200c")._evaluate(
            3e10, 0.0
        )
        fixed = pinned.curve("soliton_nfw", vague, parameters=held | {"m22": m22}, **options)
        for posterior, x in ((free, {"m22": m22}), (fixed.posterior, {})):
            density = posterior.log_prior(x | {"concentration": c}) + np.log(c)
            # The grid's step is 0.17%.
            assert c[density.argmax()] == pytest.approx(max(expected, 1), rel=3e-3)
    notes = " ".join(free._run(1, **SHORT).notes)
    assert f"is {relation}, at the fit's own m22" in notes


GALAXIES = ("UGC01281", "DDO154", "NGC3198", "NGC7814")


@pytest.mark.slow
@pytest.mark.parametrize("name", GALAXIES)
@pytest.mark.parametrize("key", pinned.HALOES)
def test_every_halo_on_real_galaxies(key, name):
    fitter = pa.RotationCurveFitter(sparc()[name], key)
    fit, posterior = fitter._run(1, walkers=64, max_steps=200), fitter.posterior
    profiles = fit.profiles._map(lambda values: values[::20])
    r = np.geomspace(0.02, 2, 40) * sparc()[name].radius[-1]
    density = profiles.density(r).value
    # Far out, the ground state and a sharp Einasto profile underflow.
    assert np.all(density[:, 0] > 0)
    assert np.all(density >= 0)
    assert np.all(np.diff(density, axis=1) <= 1e-9 * density[:, 1:])

    # scipy's population of starts, in the unit cube, on the public interface alone.
    logs = [k in fit._record["log_axes"] for k in posterior.names]

    def cost(cube):
        x = posterior.prior_transform(stats.norm.cdf(cube.T))
        return np.minimum(-posterior.log_posterior(x) - np.log(x[..., logs]).sum(axis=-1), 1e30)

    settings = {"strategy": "rand1bin", "recombination": 0.95, "tol": 1e-6, "maxiter": 250}
    settings |= {"seed": 1, "polish": False, "vectorized": True, "updating": "deferred"}
    found = differential_evolution(cost, [(-6, 6)] * posterior.ndim, **settings)
    best = np.array([u.Quantity(fit.best[k]).value for k in posterior.names])
    # Far below the 0.5 that a 68% interval spans.
    assert posterior.log_posterior(best) + np.log(best[logs]).sum() > -found.fun - 0.03
