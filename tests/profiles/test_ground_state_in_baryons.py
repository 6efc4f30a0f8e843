"""The soliton in an external potential."""

import pickle
from functools import cache

import astropy.units as u
import numpy as np
import pytest
from astropy.tests.helper import assert_quantity_allclose as assert_close
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

import phantom_astro as pa
from phantom_astro.profiles._engine.kernels import Kernels
from phantom_astro.profiles._models.baryons.shells import Spheres
from phantom_astro.profiles._models.fuzzy.schrodinger_poisson import COARSE
from tests.support import assert_agrees

from .cases import BUILT_IN, DENSITY, RADIAL, Ball, Cusp, G, build
from .test_fuzzy import COSMO, HBAR_OVER_M

# The units in which the equations have no constants, for m22 = 1 and lengths in kpc.
MASS = (HBAR_OVER_M**2 / (G * u.kpc)).to(u.Msun)
RHO = MASS / (4 * np.pi * u.kpc**3)
STARS = pa.PlummerProfile(MASS, 1 * u.kpc)
WHAT = "ground state in baryons"


@cache
def example():
    return pa.GroundStateProfile(RHO, m22=1, baryons=STARS, cosmo=COSMO)


@pytest.mark.parametrize(
    ("stars", "energy", "mass", "r_c"),
    [
        (1e-12, -0.6922287, 2.0622375, 1.2992709),
        (1, -0.841427, 1.169046, 1.040819),
        (5, -2.926524, 0.295369, 0.674983),
    ],
)
def test_check_values(stars, energy, mass, r_c):
    baryons = pa.PlummerProfile(stars * MASS, 1 * u.kpc)
    state = pa.GroundStateProfile(rho_c=RHO, m22=1, baryons=baryons)
    # With s = dln chi/dln r, r^2 lap(chi)/chi = s' + s (s + 1).
    s = state.density_slope(np.exp([-0.01, 0, 0.01]) * u.kpc) / 2
    kinetic = -((s[2] - s[0]) / 0.02 + s[1] * (s[1] + 1)) / 2
    potential = (state + baryons).potential(1 * u.kpc) / (HBAR_OVER_M / u.kpc) ** 2
    assert kinetic + potential.to_value(u.one) == pytest.approx(energy, rel=1e-4)
    for ours, expected in [(state.total_mass, mass * MASS), (state.r_c, r_c * u.kpc)]:
        # The values have six digits.
        assert_agrees(ours, expected, 2e-6, what=WHAT, source="boundary-value solution")


def shoot(enclosed, reach):
    """chi^2 and the mass, by integrating outwards with the energy that keeps the wave bound."""

    def slopes(r, y):
        chi, rise, potential, mass = y
        pull = (mass + enclosed(r)) / r**2
        return [rise, 2 * potential * chi - 2 * rise / r, pull, (chi * r) ** 2]

    def lost(r, y):
        return 2 - abs(y[0])

    def crossed(r, y):
        return y[0] + 1e-3

    lost.terminal = crossed.terminal = True

    def run(depth):
        options = {"rtol": 1e-11, "atol": 1e-14, "dense_output": True, "events": [lost, crossed]}
        return solve_ivp(slopes, (1e-9, reach), [1, 0, -depth, 0], "DOP853", **options)

    def miss(depth):
        path = run(depth)
        return path.y[0, -1] * np.exp(12 * (1 - path.t[-1] / reach))

    return run(brentq(miss, 0.1, 40, xtol=1e-13)).sol


@pytest.mark.parametrize(
    ("baryons", "enclosed"),
    [
        (pa.HernquistProfile(160 * RHO, 0.5 * u.kpc), lambda r: 10 * (r / (r + 0.5)) ** 2),
        (pa.PseudoIsothermalProfile(3 * RHO, 1 * u.kpc), lambda r: 3 * (r - np.arctan(r))),
    ],
    ids=["cusp", "no finite potential"],
)
def test_against_shooting(baryons, enclosed):
    state = pa.GroundStateProfile(rho_c=RHO, m22=1, baryons=baryons)
    r = state.r_c.value * np.array([0.01, 0.3, 1, 2, 4])
    chi, _, _, mass = shoot(enclosed, 12 * state.r_c.value)(r)
    # The accuracy that the manual states.
    assert_agrees(state.density(r * u.kpc), chi**2 * RHO, 1e-6, what=WHAT, source="shooting")
    ours, whole = state.enclosed_mass(r * u.kpc), state.total_mass
    assert_agrees(ours, mass * MASS, 1e-6, scale=whole, what=WHAT, source="shooting")


def test_a_light_soliton_is_a_hydrogen_atom_or_an_oscillator():
    x, faint = np.array([0, 0.1, 1, 3, 6]), 1e-9 * RHO
    atom = pa.GroundStateProfile(faint, m22=1, baryons=pa.PointMass(MASS))
    # A unit point mass has a Bohr radius of 1. The grid sees its cusp from 2e-4 outwards.
    assert_agrees(
        atom.density(x * u.kpc), faint * np.exp(-2 * x), 1e-6, what=WHAT, source="closed form"
    )
    ball = pa.GroundStateProfile(faint, m22=1, baryons=Ball(1e6 * MASS, 100 * u.kpc))
    x = x[:-1]
    assert_agrees(
        ball.density(x * u.kpc), faint * np.exp(-(x**2)), 1e-6, what=WHAT, source="closed form"
    )


@pytest.mark.parametrize("key", BUILT_IN)
def test_any_profile_obeys_the_virial_theorem(key):
    baryons = build(key)
    state = pa.GroundStateProfile(1e7 * DENSITY, m22=0.5, baryons=baryons)
    r = state.r_c * np.geomspace(1e-4, 40, 2000)
    weight = state.density(r) * r**3
    speed = HBAR_OVER_M / 0.5 * state.density_slope(r) / (2 * r)
    orbit = (state + baryons).circular_velocity(r)
    # The composite's kink limits this sum.
    assert_close(np.sum(weight * speed**2), np.sum(weight * orbit**2), rtol=1e-5)


def test_any_one_size_gives_the_rest():
    state = example()
    assert_close(state.rho_c, RHO, rtol=1e-10)
    assert_close(state.density(state.r_c), RHO / 2, rtol=1e-10)
    for name in ("r_c", "M_c"):
        again = pa.GroundStateProfile(
            **{name: getattr(state, name)}, cosmo=COSMO.clone(m22=1), baryons=STARS
        )
        assert_close(again.rho_c, RHO, rtol=1e-8)
        assert again.m22 == pytest.approx(1)


def test_every_method_broadcasts_over_solitons_and_baryons():
    stars = pa.PlummerProfile([3, 1] * MASS, 1 * u.kpc)
    many, one = pa.GroundStateProfile(RHO, m22=[[2], [1]], baryons=stars, cosmo=COSMO), example()
    assert many.shape == np.shape(many.m22) == (2, 2)
    r = [0, 0.3, 4, 1e4] * u.kpc
    for name in RADIAL:
        at = r[:3] if "dispersion" in name else r
        grid = getattr(many, name)(at[:, None, None])
        assert np.isfinite(grid).all()
        assert_close(grid[:, 1, 1], getattr(one, name)(at), rtol=1e-7, err_msg=name)
    for name in ("total_mass", "v_max", "r_vmax", "M_c", "j_c"):
        assert_close(getattr(many, name)[1, 1], getattr(one, name), rtol=1e-7)
    for name in ("j_factor", "d_factor"):
        ours, single = (
            getattr(x, name)(80 * u.kpc, 1 * u.deg, r_max=9 * u.kpc) for x in (many, one)
        )
        assert_close(ours[1, 1], single, rtol=1e-7)
    assert_close(many.overdensity_mass("200c")[1, 1], one.total_mass, rtol=1e-6)
    none = pa.GroundStateProfile(np.ones(0) * RHO, m22=1, baryons=STARS)
    assert none.density(1 * u.kpc).shape == (0,)

    def integral(f):
        return quad(lambda x: f(x) * one.density(x * u.kpc).value, 0, 15, epsrel=1e-8)[0]

    assert one.surface_density(0 * u.kpc).value == pytest.approx(2 * integral(np.ones_like))
    wave = integral(lambda x: 4 * np.pi * x * np.sin(x)) / one.total_mass.value
    assert many.fourier_transform(1 / u.kpc, 50 * u.kpc)[1, 1] == pytest.approx(wave)


def test_mass_and_slope_are_those_of_the_density():
    state, r = example(), np.geomspace(0.01, 100, 17)
    assert_close(state._mass(r), Kernels._mass(state, r), rtol=1e-6)
    assert_close(state._slope(r), Kernels._slope(state, r), rtol=1e-6)
    # In a core with rho = rho_c (1 - a r^2), DeltaSigma goes as R^2.
    excess = state.excess_surface_density([1e-3, 1e-2] * u.kpc).value
    assert excess[1] / excess[0] == pytest.approx(100, rel=1e-3)


def test_a_model_of_it_rescales_the_shape():
    state, model, r = example(), example().to_model("density"), [0.3, 2] * u.kpc
    assert_close(model(r), state.density(r), rtol=1e-12)
    model.r_c = 2 * state.r_c
    assert_close(model(2 * r), state.density(r), rtol=1e-12)
    assert model.profile.m22 == pytest.approx(1 / 4)


def test_pickles_and_describes_itself():
    state = example()
    copy = pickle.loads(pickle.dumps(state))
    assert copy == state != pa.GroundStateProfile(state.rho_c, state.r_c, cosmo=COSMO)
    assert hash(copy) == hash(state)
    assert copy.baryons == STARS
    assert copy.v_max == state.v_max
    assert "baryons=PlummerProfile" in repr(state)
    assert any("Sibiryakov" in work for work in state.references)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"rho_c": RHO, "r_c": 1 * u.kpc}, "needs m22 and one of"),
        ({"rho_c": RHO}, "needs m22 and one of"),
        ({"m22": 1}, "needs m22 and one of"),
        ({"r_c": 5 * u.kpc, "m22": 1}, r"No soliton has r_c = 5 .* lightest to r_c = 1\.\d+ kpc"),
        ({"rho_c": -RHO, "m22": 1}, "rho_c must be"),
        ({"rho_c": RHO, "m22": 1, "baryons": "plummer"}, "baryons must be a Profile"),
        ({"rho_c": RHO, "m22": [1, 2], "baryons": Cusp([1, 2, 3] * RHO, 1 * u.kpc)}, "broadcast"),
    ],
)
def test_impossible_input_is_refused(given, message):
    with pytest.raises(pa.InputError, match=message):
        pa.GroundStateProfile(**{"baryons": STARS} | given)


def test_a_soliton_inside_a_table_s_first_radius_warns():
    r = np.geomspace(3, 30, 5) * u.kpc
    table = pa.TabulatedProfile(r, 10 * RHO * u.kpc / r)
    with pytest.warns(pa.DataWarning, match="soliton depends on the density beyond the table"):
        pa.GroundStateProfile(RHO, m22=1, baryons=table)


def test_shells_follow_a_rotation_curve():
    r = np.geomspace(0.02, 30, 200)
    speed = STARS.circular_velocity(r * u.kpc).value
    spheres = Spheres.from_speeds(r, {"disk": speed, "gas": -speed})
    shells = spheres.profile({"distance_ratio": np.array([[1.0], [2.0]]), "ml_disk": 3.0})
    plummer = pa.PlummerProfile([[3], [12]] * MASS, [[1], [2]] * u.kpc)
    at = [0, 0.01, 0.7, 3, 200] * u.kpc
    # Shells 12% thick misplace up to 0.4% of the mass, and 0.2% is beyond the last.
    assert_close(shells.enclosed_mass(at), plummer.enclosed_mass(at), rtol=6e-3)
    assert_close(shells.potential(at), plummer.potential(at), rtol=5e-3)
    assert_close(shells.surface_density(at[:3]), plummer.surface_density(at[:3]), rtol=2e-2)
    assert_close(shells._potential(at.value[1:]), Kernels._potential(shells, at.value[1:]), 1e-9)


def test_the_coarse_grid_follows_the_fine_one_and_keeps_failures_apart():
    rng = np.random.default_rng(1)
    stars, size = MASS.value * 10 ** rng.uniform(-2, 4, 60), 10 ** rng.uniform(-3, 2, 60)
    baryons, mass = pa.PlummerProfile(stars * u.Msun, size * u.kpc), np.full(60, MASS.value)
    fine = pa.GroundStateProfile._in_baryons(mass, 1.0, baryons)
    mass[7] = np.nan
    coarse = pa.GroundStateProfile._in_baryons(mass, 1.0, baryons, COARSE)
    r = fine._p.r_c * np.geomspace(0.1, 30, 40)[:, None]
    error = np.abs(coarse._mass(r) - fine._mass(r)).max(axis=0) / MASS.value
    assert np.isnan(error[7])
    assert np.delete(error, 7).max() < 1e-3
    assert np.all(np.delete(np.diff(coarse._density(r), axis=0), 7, axis=1) <= 0)
