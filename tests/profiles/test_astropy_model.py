"""Profiles as models of astropy.modeling."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import fitting, models
from astropy.tests.helper import assert_quantity_allclose as assert_close

import phantom_astro as pa

from .cases import BUILT_IN, DENSITY, Cusp, build

R = np.geomspace(0.3, 100, 25) * u.kpc
TRUTH = pa.NFWProfile(1e7 * DENSITY, 10 * u.kpc)
START = pa.NFWProfile(3e7 * DENSITY, 6 * u.kpc)


def fitted(model, r, y, fitter=fitting.TRFLSQFitter):
    return fitter()(model, r, y, weights=1 / np.abs(y.value), maxiter=500)


@pytest.mark.parametrize("key", BUILT_IN)
def test_a_model_equals_its_profile(key):
    profile = build(key)
    model = pickle.loads(pickle.dumps(profile.to_model("enclosed_mass")))
    assert_close(model(R[:3].to(u.pc)), profile.enclosed_mass(R[:3]), rtol=1e-12)
    assert model.param_names == tuple(profile.parameters)
    assert model.profile == profile


def test_nfw_equals_astropys():
    theirs = models.NFW(1e14 * u.Msun, 5, cosmo=pa.Cosmology.from_name("Planck18"))
    ours = pa.NFWProfile(theirs.rho_scale, theirs.r_s).to_model()
    assert_close(ours(R), theirs(R), rtol=1e-12)


@pytest.mark.parametrize("fitter", [fitting.TRFLSQFitter, fitting.LevMarLSQFitter])
@pytest.mark.parametrize(
    ("quantity", "unit"),
    [
        ("density", u.g / u.cm**3),
        ("enclosed_mass", u.kg),
        ("circular_velocity", u.m / u.s),
        ("potential", u.km**2 / u.s**2),
        ("excess_surface_density", u.Msun / u.pc**2),
    ],
)
def test_astropys_fitters_recover_a_halo_in_any_units(quantity, unit, fitter):
    y = getattr(TRUTH, quantity)(R).to(unit)
    best = fitted(START.to_model(quantity), R.to(u.Mpc), y, fitter)
    # The data have no noise, so this is the fitters' own tolerance.
    assert_close(best.profile.rho_s, TRUTH.rho_s, rtol=1e-5)
    assert_close(best.r_s.quantity, TRUTH.r_s, rtol=1e-5)
    assert_close(best(R), y, rtol=1e-5)


@pytest.mark.parametrize("ours_first", [True, False])
def test_a_model_adds_to_astropys(ours_first):
    unit = u.Msun / u.pc**2
    parts = [START.to_model("surface_density"), models.Const1D(1 * unit)]
    y = (TRUTH.surface_density(R) + 3 * unit).to(unit)
    best = fitted(parts[0] + parts[1] if ours_first else parts[1] + parts[0], R.to(u.Mpc), y)
    assert_close(best[int(ours_first)].amplitude.quantity, 3 * unit, rtol=1e-5)
    assert_close(best[int(not ours_first)].r_s.quantity, TRUTH.r_s, rtol=1e-5)


def test_two_models_add():
    galaxy = pa.SersicProfile(1e11 * u.Msun, 2 * u.kpc, 2)
    model = START.to_model() + pa.SersicProfile(2e11 * u.Msun, 3 * u.kpc, 2).to_model()
    best = fitted(model, R, (TRUTH + galaxy).density(R).to(u.Msun / u.pc**3))
    assert_close(best[1].profile.M, galaxy.M, rtol=1e-5)
    assert_close(model[0](R), START.density(R), rtol=1e-14)


def test_a_sum_adds_velocities_in_quadrature():
    y = (TRUTH + pa.PointMass(1e9 * u.Msun)).circular_velocity(R)
    model = (START + pa.PointMass(3e8 * u.Msun)).to_model("circular_velocity")
    assert model.param_names == ("rho_s_0", "r_s_0", "M_1")
    assert_close(fitted(model, R, y).profile.parts[1].M, 1e9 * u.Msun, rtol=1e-5)


def test_a_users_profile_with_a_fixed_parameter():
    model = Cusp(3e7 * DENSITY, 10 * u.kpc, n=3).to_model()
    model.r_s.fixed = True
    assert model.n.bounds == (0, 5)
    best = fitted(model, R, TRUTH.density(R).to(u.Msun / u.pc**3))
    assert best.n.value == pytest.approx(2, rel=1e-5)


def test_bad_input():
    model = TRUTH.to_model()
    with pytest.raises(u.UnitsError, match="kpc"):
        model(1.0)
    model.r_s = -1 * u.kpc
    with pytest.raises(pa.InputError, match="r_s must be"):
        model(R)
    with pytest.raises(pa.UnknownNameError, match="enclosed_mass"):
        TRUTH.to_model("mass")
    with pytest.raises(pa.InputError, match="one halo"):
        pa.PointMass([1, 2] * u.Msun).to_model()
    with pytest.raises(pa.InputError, match="no parameters"):
        pa.TabulatedProfile(R, TRUTH.density(R)).to_model()
