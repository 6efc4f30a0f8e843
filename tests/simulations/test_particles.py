import pickle
import tracemalloc
import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.constants import G
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import phantom_astro as pa
from phantom_astro.units import kpc_h
from tests.support import oracle

from .haloes import DENSITY, KM_S, PLANCK, directions, nfw_halo, nfw_positions

ORIGIN = [0, 0, 0] * u.kpc
ISOLATED = {"centre": ORIGIN, "complete_radius": np.inf * u.kpc}
RHO_CRIT = PLANCK.critical_density0.to_value(DENSITY)
FEW = np.random.default_rng(0).normal(size=(200, 3))


def lumpy(seed):
    """A halo with a satellite, in a box whose faces it straddles."""
    rng = np.random.default_rng(seed)
    count = int(10 ** rng.uniform(3, 5))
    main, satellite = nfw_positions(rng, count, 20, 450), nfw_positions(rng, count // 3, 8, 60)
    positions = np.concatenate([main, satellite + 150 * directions(rng, 1)])
    positions = positions.round(seed % 3)  # ties, and particles on the very edges
    masses = rng.choice([1, 8] if seed % 2 else [3], len(positions)) * 5e11 / count
    return (positions + np.array([990, 3, 500])) % 1000, masses


def offsets(positions, centre):
    d = positions - centre
    return d - 1000 * np.round(d / 1000)


@pytest.mark.parametrize("seed", range(8))
def test_the_centre_equals_the_plain_recipe(seed):
    positions, masses = lumpy(seed)
    centre, radius, shrink = np.array([950.3, 60.1, 480.7]), 300.0, (0.7, 0.9)[seed // 4]
    box = pa.Particles(positions * u.kpc, masses * u.Msun, box_size=1 * u.Mpc)
    found = box.recentre(centre * u.kpc, radius * u.kpc, shrink=shrink, min_particles=60).centre
    while (inside := ((d := offsets(positions, centre)) ** 2).sum(axis=1) < radius**2).sum() >= 60:
        centre, radius = centre + masses[inside] @ d[inside] / masses[inside].sum(), radius * shrink
    assert_allclose(found.value, centre % 1000, atol=1e-9, rtol=0)


@pytest.mark.parametrize("seed", range(8))
def test_radial_answers_equal_those_of_a_full_sort(seed):
    positions, masses = lumpy(seed)
    centre = np.array([990, 3, 500])
    halo = pa.Particles(positions * u.kpc, masses * u.Msun, None, 1 * u.Mpc, centre * u.kpc)
    r = np.sqrt((offsets(positions, centre) ** 2).sum(axis=1))
    assert_allclose(halo.radii.value, r, rtol=1e-14)
    r = halo.radii.value
    edges = np.array([0, 1, 3, 5, 5.001, 17, 64, 128, 300])
    table, bins = halo.density_profile(edges * u.kpc), np.digitize(r, edges)
    count, mass, mass2 = (np.bincount(bins, masses**k, 10)[1:9] for k in range(3))
    volume = 4 * np.pi / 3 * np.diff(edges**3)
    assert_array_equal(table["count"], count)
    assert_allclose(table["rho"].value, mass / volume, rtol=1e-11)
    assert_allclose(table["error"].value, np.sqrt(mass2) / volume, rtol=1e-11)
    asked = np.array([[64, 0], [3, 64]])
    expected = (masses * (r < asked[..., None])).sum(axis=-1)
    assert_allclose(halo.enclosed_mass(asked * u.kpc).value, expected, rtol=1e-11)

    order = np.argsort(r, kind="stable")
    r, mass, n = r[order], masses[order].cumsum(), np.arange(1, len(r) + 1)
    r, mass, n = r[r > 0], mass[r > 0], n[r > 0]
    contrast = mass / (4 * np.pi / 3 * r**3 * RHO_CRIT)
    for delta in (200, 500, 2500):
        i = np.flatnonzero((contrast[:-1] >= delta) & (contrast[1:] < delta))[0]
        expected = np.exp(
            np.interp(np.log(delta), np.log(contrast[[i + 1, i]]), np.log(r[[i + 1, i]]))
        )
        found = halo.overdensity_radius(f"{delta}c", cosmo=PLANCK, z=0)
        # Which of two particles at one radius comes first is arbitrary.
        assert found.value == pytest.approx(expected, rel=1e-10 if seed % 2 == 0 else 1e-4)
    speed = np.sqrt(G * mass * u.Msun / (r * u.kpc))[n >= 10]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pa.PhantomWarning)  # the satellite, and unequal masses
        assert u.allclose(halo.v_max, speed.max(), rtol=1e-11)
        assert halo.r_vmax.value == r[n >= 10][speed.argmax()]
        converged = halo.convergence_radius(cosmo=PLANCK, z=0)
    kappa = (200**0.5 / 8 * n / np.log(np.maximum(n, 2)) / np.sqrt(contrast))[n > 2]
    assert converged.value == r[n > 2][np.flatnonzero(kappa < 0.6)[-1] + 1]


def test_a_lone_halo_in_a_box_needs_no_guess():
    positions = nfw_positions(np.random.default_rng(1), 20_000, 10, 200)
    alone = pa.Particles(positions * u.kpc, 1e8 * u.Msun).centre.value
    for corner in (0, -5000):
        where = np.array([9990, 30, 4000]) + corner
        wrapped = (positions + where - corner) % 10_000 + corner
        found = pa.Particles(wrapped * u.kpc, 1e8 * u.Msun, box_size=10 * u.Mpc).centre.value
        assert_allclose(found - where, alone, atol=0.1)  # 1% of r_s; the shot noise is 0.1


@pytest.mark.slow
def test_shot_noise_with_unequal_masses_is_the_scatter():
    rng, edges = np.random.default_rng(2), [20, 60] * u.kpc
    rows = [nfw_halo(rng, 300, heavy=1 / 11).density_profile(edges)[0] for _ in range(300)]
    rho, error, count = (
        u.Quantity([row[k] for row in rows]).value for k in ("rho", "error", "count")
    )
    # 300 draws give a scatter to 4%; this is three times that.
    assert np.sqrt(np.mean(error**2)) == pytest.approx(rho.std(), rel=0.12)
    assert np.mean(rho / np.sqrt(count)) < 0.75 * rho.std()


@pytest.mark.parametrize("heavy", [1, 8])
def test_dispersions_and_their_errors_for_velocities_with_long_tails(heavy):
    rng, shells, each = np.random.default_rng(3), 400, 400
    radial = directions(rng, shells * each)
    positions = radial * (1.5 + np.arange(shells).repeat(each))[:, None]
    draws = rng.laplace(scale=0.5**0.5, size=(len(radial), 3))
    along = (draws * radial).sum(axis=1, keepdims=True)
    v_r = -20 + 100 * rng.laplace(scale=0.5**0.5, size=along.shape)
    velocities = v_r * radial + 70 * (draws - along * radial) + [300, 0, -200]
    masses = np.where(rng.random(len(radial)) < 0.2, heavy, 1)
    halo = pa.Particles(positions * u.kpc, masses * u.Msun, velocities * KM_S, **ISOLATED)
    table = halo.dispersion_profile(np.arange(1.0, shells + 2) * u.kpc)
    assert (table["count"] == each).all()
    for name, truth in {"v_r": -20, "sigma_r": 100, "sigma_t": 70, "beta": 0.51}.items():
        values, errors = (np.asarray(table[key]) for key in (name, f"{name}_error"))
        # 400 shells give a scatter to 4%, and a mean to a twentieth of it. The root and the ratio
        # of variances add a bias of up to a fifth of the scatter at this size.
        assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(), rel=0.12), name
        assert abs(values.mean() - truth) < 0.3 * values.std(), name
    if heavy == 1:
        assert table["sigma_r"][0].value == pytest.approx(v_r[:each].std(ddof=1), rel=1e-3)
        moving = halo.dispersion_profile([0, 1, 401] * u.kpc, bulk_velocity=[0, 0, 0] * KM_S)
        assert np.isnan(moving["sigma_r"][0])
        assert moving["sigma_r"][1].value == pytest.approx((1e4 + 13e4 / 3) ** 0.5, rel=0.01)


@pytest.mark.parametrize(("reduced", "hold"), [(False, "major"), (True, "volume")])
def test_a_shape_feeds_the_triaxial_halo(reduced, hold):
    turn = Rotation.from_euler("zyx", [20, 50, -70], degrees=True).as_matrix()
    positions = nfw_positions(np.random.default_rng(4), 60_000, 20, 200) * [0.5, 0.75, 1] @ turn
    halo = pa.Particles(positions * u.kpc, 1 * u.Msun, centre=ORIGIN)
    shape = halo.axis_ratios(60 * u.kpc, reduced=reduced, hold=hold)
    # About 26,000 particles give a ratio to 0.01.
    assert_allclose([shape["minor"], shape["intermediate"]], [0.5, 0.75], atol=0.025)
    axes = halo.principal_axes(60 * u.kpc, reduced=reduced, hold=hold)
    assert_allclose(np.abs((axes * turn).sum(axis=1)), 1, atol=2e-3)
    assert np.linalg.det(axes) == pytest.approx(1)
    model = pa.TriaxialHalo(pa.NFWProfile(1 * DENSITY, 20 * u.kpc), **shape)
    on_sky = np.linalg.eigvalsh((turn.T * [0.25, 0.5625, 1] @ turn)[:2, :2])
    assert model.axis_ratio == pytest.approx(np.sqrt(on_sky[0] / on_sky[1]), abs=0.025)


def test_an_isolated_halo_may_end_inside_its_own_radius():
    positions = nfw_positions(np.random.default_rng(5), 1000, 10, 50) * u.kpc
    with pytest.raises(pa.InputError, match="lies beyond"):
        pa.Particles(positions, 1e9 * u.Msun).overdensity_mass("200c", cosmo=PLANCK, z=0)
    halo = pa.Particles(positions, 1e9 * u.Msun, **ISOLATED, cosmo=PLANCK, z=0)
    assert halo.overdensity_mass("200c").value == pytest.approx(1e12)
    assert halo.enclosed_mass(1 * u.Mpc) == 1e12 * u.Msun
    with pytest.raises(pa.InputError, match="never reaches"):
        pa.Particles(positions, 1 * u.Msun).overdensity_mass("200c", cosmo=PLANCK, z=0)


def test_where_cut_outs_stop_being_complete():
    rng = np.random.default_rng(6)
    ball = nfw_positions(rng, 50_000, 100, 100) * u.kpc
    off_centre = pa.Particles(ball, 1 * u.Msun, centre=[12, 16, 15] * u.kpc)
    assert off_centre.complete_radius.value == pytest.approx(75, rel=0.02)
    with pytest.warns(pa.DataWarning, match="mass may be missing"):
        off_centre.density_profile([10, 80] * u.kpc)
    for count in (100, 1000, 50_000):
        pa.Particles(ball[:count], 1 * u.Msun, centre=ORIGIN).density_profile([10, 100] * u.kpc)


def test_remarks_on_the_peak():
    rng = np.random.default_rng(7)
    with pytest.warns(pa.DataWarning, match="lower limits"):
        _ = pa.Particles(nfw_positions(rng, 5000, 100, 30) * u.kpc, 1 * u.Msun, centre=ORIGIN).v_max
    pair = [nfw_positions(rng, 1000, 2, 20), nfw_positions(rng, 50_000, 10, 100)]
    pair[1][:, 0] += 200
    small = pa.Particles(np.concatenate(pair) * u.kpc, 1e6 * u.Msun, centre=ORIGIN)
    with pytest.warns(pa.DataWarning, match="another peak"):
        assert small.r_vmax > 200 * u.kpc
    own = pa.Particles(small.positions, small.masses, centre=ORIGIN, cosmo=PLANCK, z=0)
    assert own.v_max == small.sphere(50 * u.kpc).v_max


def test_particles_own_their_arrays_and_pickle():
    positions = FEW.astype(np.float32) * u.kpc
    halo = pa.Particles(positions, 2 * u.Msun, FEW * KM_S, cosmo=PLANCK, z=1)
    positions[:] = np.nan
    assert pickle.loads(pickle.dumps(halo)) == halo != halo.recentre()
    assert_allclose(halo.positions.value, FEW, rtol=1e-7)
    assert_array_equal(halo.velocities.value, FEW)
    assert repr(halo) == "<Particles: 200 of 2 Msun, at z = 1>"


@pytest.mark.slow
def test_memory_stays_under_twice_the_input():
    positions = nfw_positions(np.random.default_rng(8), 1_500_000, 20, 300).astype("f4") << u.kpc
    tracemalloc.start()
    halo = pa.Particles(positions, 1e6 * u.Msun)
    halo.density_profile(np.geomspace(1, 200, 31) * u.kpc)
    halo.overdensity_mass("200c", cosmo=PLANCK, z=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * positions.nbytes


@pytest.mark.slow
def test_arrays_of_pynbody():
    pynbody = oracle("pynbody")
    snapshot = pynbody.new(dm=200)
    snapshot["pos"] = pynbody.array.SimArray(FEW, "Mpc a h^-1")
    snapshot["mass"] = pynbody.array.SimArray(np.ones(200), "1e10 Msol h^-1")
    with pytest.raises(pa.UnitError, match="must state them"):
        pa.Particles(snapshot["pos"], snapshot["mass"])
    snapshot.properties.update(a=0.5, h=0.7)
    some = snapshot[[1, 5, 7]]
    halo = pa.Particles(some["pos"], some["mass"], centre=snapshot["pos"][1])
    assert_allclose(halo.positions.value, FEW[[1, 5, 7]] * 500 / 0.7, rtol=1e-12)
    assert_allclose(halo.masses.value, 1e10 / 0.7, rtol=1e-12)
    assert halo.radii[0] == 0
    with pytest.raises(pa.UnitError, match="velocities is in pynbody's unit"):
        pa.Particles(snapshot["pos"], snapshot["mass"], snapshot["vel"])


@pytest.mark.slow
def test_arrays_of_yt():
    unyt = oracle("unyt")
    positions, mass = unyt.unyt_array(FEW, "Mpc"), unyt.unyt_quantity(3, "Msun")
    halo = pa.Particles(positions, mass, unyt.unyt_array(FEW, "m/s"))
    assert_allclose(halo.positions.value, FEW * 1000, rtol=1e-12)
    assert_allclose(halo.velocities.value, FEW / 1000, rtol=1e-12)
    assert halo.density_profile(unyt.unyt_array([0, 1], "Mpc"))["r_outer"].value == pytest.approx(
        1e3
    )
    with pytest.raises(pa.UnitError, match="does not convert"):
        pa.Particles(positions, positions[:, 0])
    for arguments in ([mass], [1e12 * u.Msun, mass]):
        with pytest.raises(pa.UnitError, match="unyt's unit 'Msun'"):
            pa.Halo(*arguments, cosmo=PLANCK)


def with_row(value):
    return np.vstack([FEW[:7], [[0, value, 0]], FEW[8:]])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"positions": FEW}, "positions needs a unit"),
        ({"positions": FEW * kpc_h}, "no cosmology here.*cosmo="),
        ({"positions": FEW.T * u.kpc}, "Transpose"),
        ({"positions": FEW[:0] * u.kpc}, "no particles"),
        ({"positions": with_row(np.nan) * u.kpc}, r"finite, but positions\[7\]"),
        ({"positions": np.tile(with_row(np.inf), (4, 1)) * u.kpc}, r"\[7\].*there are 4"),
        ({"velocities": with_row(np.nan) * KM_S}, r"velocities\[7\]"),
        ({"velocities": FEW[1:] * KM_S}, "shape of positions"),
        ({"masses": np.arange(200) * u.Msun}, r"masses\[0\] = 0"),
        ({"masses": [1, 2] * u.Msun}, "each of the 200"),
        ({"box_size": 1 * u.kpc}, "particles span"),
        ({"box_size": [10, 10] * u.kpc}, "one side or three"),
        ({"centre": 1 * u.kpc}, "three coordinates"),
    ],
)
def test_bad_arrays(changes, words):
    with pytest.raises(pa.InputError, match=words):
        pa.Particles(**{"positions": FEW * u.kpc, "masses": 1 * u.Msun} | changes)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda p: p.density_profile([2, 1] * u.kpc), "must rise"),
        (lambda p: p.density_profile(5 * u.kpc), "two or more"),
        (lambda p: p.density_profile([1, 11] * u.kpc), "half its side"),
        (lambda p: p.density_profile([1, 2] * u.pc), "No particle lies"),
        (lambda p: p.sphere(1 * u.pc), "No particle lies"),
        (lambda p: p.sphere(1 * u.kpc).enclosed_mass(2 * u.kpc), "complete only to 1 kpc"),
        (lambda p: p.dispersion_profile([0, 1] * u.kpc), "no velocities"),
        (lambda p: p.recentre([9, 9, 9] * u.kpc, 1 * u.kpc), "holds 0 particles"),
        (lambda p: p.recentre(), "needs the radius"),
        (lambda p: p.recentre(shrink=1), "below 1"),
        (lambda p: p.overdensity_mass("200c"), "Pass cosmo="),
        (lambda p: p.overdensity_mass("200c", cosmo=PLANCK, z=0), "are at z = 2"),
        (lambda p: p.overdensity_mass("fof", cosmo=PLANCK), "no density threshold"),
        (lambda p: p.axis_ratios(0.2 * u.kpc), "needs 20"),
        (lambda p: p.axis_ratios(2 * u.kpc, hold="minor"), "major, volume"),
    ],
)
def test_bad_questions(call, words):
    with pytest.raises(pa.InputError, match=words):
        call(pa.Particles(FEW * u.kpc, 1 * u.Msun, box_size=20 * u.kpc, centre=ORIGIN, z=2))
