"""Solitons, the exact ground state, and the composite."""

import itertools
import pickle
import warnings

import astropy.constants as const
import astropy.units as u
import numpy as np
import pytest
from astropy.tests.helper import assert_quantity_allclose as assert_close
from scipy.integrate import simpson
from scipy.optimize import brentq

import phantom_astro as pa
from tests.support import assert_agrees, data_path

from .cases import DENSITY, KM_S, G

COSMO = pa.Cosmology.from_name("Planck18")
HBAR_OVER_M = (const.hbar * const.c**2 / (1e-22 * u.eV)).to(u.kpc * KM_S)


def halo_parts(mass, m22=1.0, c=10.0):
    """The soliton and NFW profile of a virial mass today (Schive et al. 2014), and its radius."""
    radius = 263.54 * (mass / 1e12) ** (1 / 3) * u.kpc
    rho_s = mass * u.Msun / (4 * np.pi * (radius / c) ** 3 * (np.log(1 + c) - c / (1 + c)))
    soliton = pa.SolitonProfile(r_c=1.6 / m22 * (mass / 1e9) ** (-1 / 3) * u.kpc, m22=m22)
    return soliton, pa.NFWProfile(rho_s, radius / c), radius


def test_soliton_scalings():
    soliton = pa.SolitonProfile(r_c=2 * u.kpc, m22=3)
    # Each is quoted to the digits shown.
    assert_close(soliton.rho_c, 1.93e7 / 9 / 16 * DENSITY)
    assert_close(soliton.M_c, 5.384e7 / 9 / 2 * u.Msun, rtol=1e-4)
    assert_close(soliton.M_c, soliton.enclosed_mass(soliton.r_c))
    assert_close(soliton.total_mass, 11.58648 * soliton.rho_c * soliton.r_c**3, rtol=1e-6)
    assert_close(soliton.j_c, 15.22 / 3 * u.kpc * KM_S, rtol=4e-4)
    assert_close(soliton.r_vmax, 1.959 * soliton.r_c, rtol=3e-4)
    assert_close(soliton.v_max, 1.2545 * soliton.j_c / soliton.r_c, rtol=5e-5)


@pytest.mark.parametrize("kind", [pa.SolitonProfile, pa.GroundStateProfile])
def test_any_two_quantities_give_the_rest(kind):
    names = ["rho_c", "r_c", "M_c", "j_c", "m22"]
    soliton = kind(r_c=[0.4, 2] * u.kpc, m22=3)
    for pair in list(itertools.combinations(names, 2))[:-1]:
        again = kind(**{name: getattr(soliton, name) for name in pair})
        for name in names:
            assert_close(getattr(again, name), getattr(soliton, name), rtol=1e-13)
    for bad in (
        {},
        {"m22": 1},
        {"j_c": soliton.j_c, "m22": 3},
        {n: getattr(soliton, n) for n in names[:3]},
    ):
        with pytest.raises(pa.InputError, match="exactly two"):
            kind(**bad)


def test_the_cosmology_supplies_the_boson_mass():
    assert pa.SolitonProfile(r_c=1 * u.kpc, cosmo=COSMO.clone(m22=2)).m22 == pytest.approx(2)
    with pytest.warns(pa.CalibrationWarning, match="m22=1"):
        assert pa.SolitonProfile(r_c=1 * u.kpc, cosmo=COSMO).m22 == pytest.approx(1)


def test_ground_state_constants():
    state = pa.GroundStateProfile(r_c=1 * u.kpc, m22=1)
    length = 1 * u.kpc / 1.2992709
    speed, mass = HBAR_OVER_M / length, state.total_mass
    pairs = [
        (state.rho_c, 1.937944e7 * DENSITY),
        (mass, 2.289763e8 * u.Msun),
        (mass, 2.0622375 * speed**2 * length / G),
        (state.M_c, 5.411844e7 * u.Msun),
        (state.potential(0 * u.kpc), -1.3417627 * speed**2),
        (state.v_max, 19.24926 * KM_S),
        (state.r_vmax, 2.578299 * length),
        (state.enclosed_mass([1.903322, 4.82283] * length), [0.5, 0.99] * mass),
        (
            state.density([0.5, 1, 2, 3] * u.kpc),
            [0.8350927, 0.5, 0.0869654, 0.00880876] * state.rho_c,
        ),
    ]
    for ours, expected in pairs:
        # The constants have six or seven digits.
        assert_agrees(ours, expected, 1e-6, what="ground state", source="boundary-value solution")


def test_ground_state_solves_schrodinger_far_into_the_tail():
    state = pa.GroundStateProfile(r_c=1 * u.kpc, m22=1)
    r = np.array([0.2, 1, 3, 6, 7.5, 8, 12, 40]) * u.kpc
    # With s = dln chi/dln r, r^2 lap(chi)/chi = s' + s (s + 1).
    s = state.density_slope(r * np.exp([[-1e-3], [0], [1e-3]])) / 2
    kinetic = -(HBAR_OVER_M**2) / 2 * ((s[2] - s[0]) / 2e-3 + s[1] * (s[1] + 1)) / r**2
    energy = -0.6922287 * (HBAR_OVER_M * 1.2992709 / u.kpc) ** 2
    assert_close(kinetic + state.potential(r), energy, rtol=1e-5)

    r = np.linspace(0, 12, 601) * u.kpc
    binding = simpson((2 * np.pi * r**2 * state.density(r) * state.potential(r)).value, x=r.value)
    assert binding / state.total_mass.value == pytest.approx(2 / 3 * energy.value, rel=1e-6)


def test_ground_state_against_gamer():
    r, rho = np.loadtxt(data_path("soliton/SolitonDensityProfile_Lambda0.0"), unpack=True)
    r_c = np.interp(-rho[0] / 2, -rho, r)
    inside = r <= 3 * r_c
    ours = pa.GroundStateProfile(rho[0] * DENSITY, r_c * u.kpc).density(r[inside] * u.kpc)
    # The table is itself 1.6% from the exact solution.
    assert_agrees(ours.value, rho[inside], 0.02, what="ground state", source="GAMER's table")


@pytest.mark.parametrize(
    ("mass", "r_x", "surplus"),
    [(1e10, 1.3297, 6.37e-3), (1e12, 0.51571, 1.23e-3), (1e14, 0.16066, 6.42e-5)],
)
def test_composite_check_values(mass, r_x, surplus):
    soliton, nfw, radius = halo_parts(mass)
    composite = pa.SolitonNFWComposite(soliton, nfw)
    assert_close(composite.r_junction, r_x * u.kpc, rtol=1e-4)
    assert composite.enclosed_mass(radius).value / mass - 1 == pytest.approx(surplus, rel=5e-3)
    assert (composite.soliton, composite.nfw) == (soliton, nfw)
    beyond = composite.r_junction * [1.001, 10]
    assert_close(composite.surface_density(beyond), nfw.surface_density(beyond), rtol=0)


def test_junction_is_the_outer_crossing_or_the_closest_approach():
    rng = np.random.default_rng(3)
    rho_c, r_c = 10 ** rng.uniform(-3, 14, 150), 10 ** rng.uniform(-6, 3, 150)
    with pytest.warns(pa.CalibrationWarning, match=r"do not cross in \d+ of 150"):
        composite = pa.SolitonNFWComposite(
            pa.SolitonProfile(rho_c * DENSITY, r_c * u.kpc), pa.NFWProfile(1 * DENSITY, 1 * u.kpc)
        )
    for rho, core, ours in zip(rho_c, r_c, composite.r_junction.value, strict=True):

        def gap(r, rho=rho, core=core):
            return np.log(rho * r * (1 + r) ** 2) - 8 * np.log1p(0.091 * (r / core) ** 2)

        r = core * np.geomspace(0.5, 1e3, 8001)
        above = np.flatnonzero(gap(r) > 0)
        if len(above):
            assert ours == pytest.approx(brentq(gap, *r[above[-1] :][:2], xtol=1e-18), rel=1e-8)
        else:
            assert ours == pytest.approx(r[gap(r).argmax()], rel=1e-3)  # the grid's step


def test_junction_is_continuous_where_the_crossing_vanishes():
    nfw, r = pa.NFWProfile(1e7 * DENSITY, 10 * u.kpc), np.linspace(0.9, 1.1, 20001) * u.kpc
    ratio = nfw.density(r) / pa.SolitonProfile(1 * DENSITY, 1 * u.kpc).density(r)
    offsets = np.array([-1e-2, -1e-8, 0, 1e-10, 1e-8, 1e-6])
    soliton = pa.SolitonProfile(ratio.min() * (1 + offsets) * DENSITY, 1 * u.kpc)
    with pytest.warns(pa.CalibrationWarning, match="up to 1.01"):
        junction = pa.SolitonNFWComposite(soliton, nfw).r_junction
    assert np.all(np.diff(junction) >= 0)
    # Past the tangent point it moves as the square root of the offset.
    assert_close(junction, r[ratio.argmin()], rtol=1e-3)


def test_composite_is_positive_with_rising_mass_for_all_haloes():
    soliton, nfw, radius = halo_parts(
        np.geomspace(1e7, 1e15, 17)[:, None], np.geomspace(0.1, 100, 7)
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pa.CalibrationWarning)
        composite = pa.SolitonNFWComposite(soliton, nfw)
    r = radius * np.geomspace(1e-10, 10, 200)[:, None, None]
    assert np.all(composite.density(r) > 0)
    assert np.all(np.diff(composite.enclosed_mass(r), axis=0) > 0)


def test_the_higher_of_two_peaks_is_v_max():
    nfw = pa.NFWProfile(1e7 * DENSITY, 10 * u.kpc)
    core = pa.SolitonProfile(1 * DENSITY, 1 * u.pc)
    tie = ((nfw.v_max / core.v_max) ** 2).value
    # The soliton's own mass lifts the outer peak by 1e-4.
    soliton = pa.SolitonProfile(tie * np.array([0.999, 1.001]) * DENSITY, 1 * u.pc)
    ours = pa.SolitonNFWComposite(soliton, nfw).r_vmax
    assert_close(ours, u.Quantity([nfw.r_vmax, core.r_vmax]), rtol=1e-3)


def test_chosen_junction_is_continuous_and_holds_the_mass():
    mass, multiple = np.array([[1e10], [1e12]]), np.array([2.0, 2.5, 3.0])
    soliton, _, radius = halo_parts(mass)
    composite = pa.SolitonNFWComposite.from_junction(soliton, multiple, mass * u.Msun, radius)
    r_j = composite.r_junction
    assert_close(r_j, multiple * soliton.r_c)
    assert_close(composite.nfw.density(r_j), soliton.density(r_j), rtol=1e-12)
    assert_close(composite.enclosed_mass(radius) / mass, 1 * u.Msun, rtol=1e-11)
    assert_close(pickle.loads(pickle.dumps(composite)).r_junction, r_j)
    assert any("Robles" in work for work in composite.references)


@pytest.mark.parametrize(
    ("multiple", "remedy"), [(12, "smaller"), (0.3, "larger"), (500, "outside the halo")]
)
def test_an_impossible_junction_is_refused(multiple, remedy):
    soliton, _, radius = halo_parts(1e10)
    mass = (1e10 if multiple > 1 else 1e6) * u.Msun
    with pytest.raises(pa.InputError, match=f"No halo.*{remedy}"):
        pa.SolitonNFWComposite.from_junction(soliton, multiple, mass, radius)


def test_parts_in_the_wrong_order_are_refused():
    soliton, nfw, _ = halo_parts(1e12)
    with pytest.raises(pa.InputError, match="soliton must be a SolitonProfile"):
        pa.SolitonNFWComposite(nfw, soliton)
