"""Rotation-curve fits whose soliton lies in the galaxy's own baryons."""

import json
import pickle
from functools import cache

import astropy.units as u
import numpy as np
import pytest
from astropy.tests.helper import assert_quantity_allclose as assert_close
from scipy.optimize import brentq

import phantom_astro as pa
from phantom_astro.fitting._api import build_posteriors
from phantom_astro.fitting._records import profile_record, rebuild_profile
from tests.fitting.galaxies import COSMO, KM_S, G, dwarf, observed, sparc, velocity_of
from tests.support import assert_agrees

FUZZY = COSMO.clone(m22=0.5)
TRUTH = {"M200": 6e10, "concentration": 7.0, "ml_disk": 0.6, "distance": 5.3, "inclination": 57.0}
# The disc of the mock is a Plummer sphere of this mass per unit of ml_disk, and this size in kpc.
LIGHT, SIZE = 1.5e9, 0.8


def fitter(curve, **options):
    return pa.RotationCurveFitter(curve, "soliton_nfw", soliton_in_baryons=True, **options)


@cache
def true_halo():
    """The soliton, the envelope and their crossing, from the public profiles and scipy."""
    d = TRUTH["distance"] / 5
    halo = pa.Halo(TRUTH["M200"] * u.Msun, cosmo=FUZZY, concentration=TRUTH["concentration"])
    stars = pa.PlummerProfile(LIGHT * TRUTH["ml_disk"] * d**2 * u.Msun, SIZE * d * u.kpc)
    alone, nfw = halo.profile("ground_state"), halo.profile("nfw")
    ladder = pa.GroundStateProfile(alone.rho_c * np.geomspace(1, 40, 12), m22=0.5, baryons=stars)
    cubic = np.polyfit(
        np.log(ladder.total_mass / alone.total_mass).value, np.log(ladder.rho_c.value), 5
    )
    core = pa.GroundStateProfile(np.exp(cubic[-1]) * alone.rho_c.unit, m22=0.5, baryons=stars)
    assert_close(core.total_mass, alone.total_mass, rtol=1e-4)
    assert core.r_c < 0.7 * alone.r_c

    def gap(r):
        return np.log((core.density(r * u.kpc) / nfw.density(r * u.kpc)).value)

    return core, nfw, brentq(gap, core.r_c.value, 20)


def true_velocity(r):
    core, nfw, r_j = true_halo()
    inside, beyond = np.minimum(r, r_j) * u.kpc, np.maximum(r, r_j) * u.kpc
    mass = core.enclosed_mass(inside) + nfw.enclosed_mass(beyond) - nfw.enclosed_mass(r_j * u.kpc)
    return np.sqrt(G * mass.value / r)


@cache
def mock():
    r = np.geomspace(0.05, 8, 40)
    disk = np.sqrt(G * LIGHT * r**2 / (r**2 + SIZE**2) ** 1.5)
    curve = dwarf(
        radius=r * u.kpc,
        velocity=r * KM_S,
        velocity_error=1 * KM_S,
        disk=disk * KM_S,
        gas=np.full(40, -1.0) * KM_S,
    )
    known = {name: TRUTH[name] for name in ("ml_disk", "distance", "inclination")}
    return curve.clone(velocity=observed(curve, true_velocity, **known) * KM_S)


@cache
def mock_fit():
    held = {"inclination": TRUTH["inclination"] * u.deg}
    return fitter(mock(), cosmo=FUZZY, priors="flat", parameters=held)._run(1, min_effective=200)


def test_the_halo_is_the_ground_state_of_the_relation_s_mass():
    model = fitter(mock(), cosmo=FUZZY).posterior._model
    halo = model.system(model.space.fixed | TRUTH).halo
    r = np.geomspace(0.05, 30, 30)
    # Shells misplace 0.4% of the stars' mass, and speeds go as the root of a mass.
    what, source = "Fitted soliton in baryons: velocity", "GroundStateProfile"
    assert_agrees(velocity_of(halo)(r), true_velocity(r), 4e-3, what=what, source=source)
    assert halo.r_junction.value == pytest.approx(true_halo()[2], rel=4e-3)
    assert_close(halo.to_model("circular_velocity")(r * u.kpc).value, velocity_of(halo)(r), 1e-12)
    again = rebuild_profile(json.loads(json.dumps(profile_record(halo))), FUZZY)
    assert_close(velocity_of(again)(r), velocity_of(halo)(r), rtol=1e-12)


@pytest.mark.slow
def test_a_fit_recovers_the_mock_which_a_soliton_alone_misses():
    fit = mock_fit()
    assert fit.converged
    assert fit.chi2 < 1
    for name in fit.samples.colnames[:4]:
        values = np.asarray(fit.samples[name])
        assert abs(np.median(values) - TRUTH[name]) < 2 * values.std(), name
    alone = pa.RotationCurveFitter(mock(), "soliton_nfw", cosmo=FUZZY).posterior
    at_truth = [TRUTH[name] for name in alone.names]
    squeezed = fitter(mock(), cosmo=FUZZY).posterior
    assert alone.log_likelihood(at_truth) < squeezed.log_likelihood(at_truth) - 100
    assert any("shrink its radius" in note for note in fit.notes)
    assert any("Sibiryakov" in work for work in fit.references)


def stored(fit, folder):
    fit.write(folder / "fit.fits")
    return pa.FitResult.read(folder / "fit.fits")


def assert_profiles_are_the_fitted_ones(fit, made):
    """The likelihood of each sample's profile is the one that the sampler saw."""
    rows, names = fit.samples[::50], made.posterior.names
    nuisance = [name for name in made.likelihood.parameters if name in names]
    every = made.likelihood.log_likelihood(fit.profiles, **{k: fit.samples[k] for k in nuisance})
    assert_close(every[::50], made.posterior.log_likelihood(rows), rtol=1e-9)
    best = made.likelihood.log_likelihood(fit.profile, **{k: fit.best[k] for k in nuisance})
    assert best == pytest.approx(made.posterior.log_likelihood({k: fit.best[k] for k in names}))


@pytest.mark.slow
@pytest.mark.parametrize("kept", ["at hand", "stored", "pickled"])
def test_every_copy_of_a_fit_has_the_same_haloes(kept, tmp_path):
    fit, held = mock_fit(), {"inclination": TRUTH["inclination"] * u.deg}
    if kept != "at hand":
        fit = stored(fit, tmp_path) if kept == "stored" else pickle.loads(pickle.dumps(fit))
    assert_profiles_are_the_fitted_ones(fit, fitter(mock(), cosmo=FUZZY, parameters=held))
    assert fit.profile == mock_fit().profile == pickle.loads(pickle.dumps(fit.profile))
    assert_close(fit.profiles.r_junction[:, 0], fit.samples["r_junction"], rtol=1e-9)


@pytest.mark.slow
def test_the_fitted_halo_is_a_whole_profile():
    halo, many = mock_fit().profile, mock_fit().profiles
    core, r = halo.soliton, np.geomspace(1e-3, 100, 60) * u.kpc
    assert isinstance(halo, pa.SolitonNFWComposite)
    assert_close(core.total_mass, mock_fit().best["soliton_mass"])
    again = pa.GroundStateProfile(rho_c=core.rho_c, m22=core.m22, baryons=core.baryons)
    assert_close(again.r_c, halo.r_c, rtol=1e-3)
    assert_close(*halo.density(halo.r_junction * [1 - 1e-9, 1 + 1e-9]), rtol=1e-6)
    assert np.all(np.diff(many.density(r)) < 0)
    table = pa.TabulatedProfile(grid := np.geomspace(1e-4, 1e6, 3000) * u.kpc, halo.density(grid))
    for name in ("enclosed_mass", "potential", "surface_density", "los_dispersion"):
        # The table rounds off the junction, and the coarse solution is good to 1e-3.
        assert_close(getattr(halo, name)(r[20::20]), getattr(table, name)(r[20::20]), rtol=1e-3)
    assert many.v_max.shape == (len(mock_fit().samples), 1)


@pytest.mark.parametrize("junction", ["crossing", "closest", 3.0, "free"])
def test_every_junction(junction):
    model = fitter(dwarf(), junction=junction).posterior._model
    values = model.space.values(model.space.draw(np.random.default_rng(1), 300))
    with np.errstate(all="ignore"):
        trial = model.system(values)
    halo, exists = trial.halo, ~trial.missing[:, 0]
    assert exists.all() or junction in (3.0, "free")
    r = halo._p.r_c * np.geomspace(0.2, 30, 2000)
    gap = np.log(np.maximum(halo.soliton._density(r), 1e-300) / halo.nfw._density(r))[exists]
    at = np.log(halo.soliton._density(halo._junction) / halo.nfw._density(halo._junction))[
        exists, 0
    ]
    crosses = halo._crosses[exists, 0]
    assert np.abs(at[crosses]).max() < 1e-6
    if junction in (3.0, "free"):
        assert_close(halo._mass(trial.haloes.radius)[exists], values["M200"][exists], rtol=1e-9)
    else:
        assert 0.1 < crosses.mean() < 0.9
        assert_close(halo._overlap[:, 0], gap.max(axis=1), atol=1e-4)
        assert np.all((gap < 1e-6) | (r < halo._junction))


def test_without_baryonic_mass_the_soliton_is_the_one_alone():
    curve, point = dwarf(gas=None), TRUTH | {"ml_disk": 0.0}
    model = fitter(curve, cosmo=FUZZY).posterior._model
    halo = model.system(model.space.fixed | point).halo
    alone = pa.Halo(6e10 * u.Msun, cosmo=FUZZY, concentration=7).profile("ground_state")
    # The accuracy of the coarse grid.
    r = np.geomspace(0.01, 10, 20) * u.kpc
    assert_close(halo.soliton.enclosed_mass(r), alone.enclosed_mass(r), 0, 1e-3 * alone.total_mass)
    assert_close(halo.r_c, alone.r_c, rtol=1e-3)


def test_a_catalogue_hands_each_halo_its_own_option():
    options = {"soliton_in_baryons": True, "variant": "li20"}
    built = build_posteriors({"dwarf": dwarf()}, ["nfw", "dc14", "soliton_nfw"], options)
    found = [options.keys() & one._settings["options"].keys() for one in built.values()]
    assert found == [set(), {"variant"}, {"soliton_in_baryons"}]


def test_what_cannot_be_done_is_refused():
    with pytest.raises(pa.InputError, match="needs a rotation curve with gas"):
        fitter(dwarf(gas=None, disk=None))
    with pytest.raises(pa.InputError, match="baryons decide r_c"):
        fitter(dwarf(), parameters={"r_c": 1 * u.kpc})
    idle = pa.RotationCurveFitter(dwarf(), "nfw", soliton_in_baryons=True)
    assert "soliton_in_baryons has no effect" in idle.posterior._model.warnings[0]
    with pytest.raises(pa.InputError, match="no option 'soliton_in_baryons'"):
        pa.Halo(1e11 * u.Msun, cosmo=FUZZY).profile(soliton_in_baryons=True)
    with pytest.raises(pa.InputError, match="True or False"):
        pa.RotationCurveFitter(dwarf(), "soliton_nfw", soliton_in_baryons="yes")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [("NGC7814", {"core_scatter": 0.15}), ("UGCA442", {"junction": 3})],
)
def test_real_galaxies_converge_and_are_stored(name, options, tmp_path):
    made = fitter(sparc()[name], **options)
    fit = stored(made._run(1), tmp_path)
    assert fit.converged
    assert_profiles_are_the_fitted_ones(fit, made)
    assert np.all(np.diff(fit.profiles.density(np.geomspace(1e-4, 100, 60) * u.kpc)) <= 0)
