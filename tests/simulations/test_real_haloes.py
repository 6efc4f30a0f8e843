"""Two public simulations, against float64 NumPy values that pynbody 2.8 and yt 4.4 confirm.

Tolerances are half of the last digit given, unless a comment says otherwise.
"""

import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.constants import G
from numpy.testing import assert_allclose

import phantom_astro as pa
from phantom_astro.units import kpc_h
from tests.support import assert_agrees, data_path, oracle

from .haloes import ABACUS, ABACUS_MASS, KM_S, abacus, abacus_positions, sphviewer_positions

H = ABACUS.h
CENTRE = [0.068, -0.048, -0.078] * u.kpc


def example(unequal=False, **options):
    positions = sphviewer_positions()
    masses = np.where(positions[:, 0] > 0, 3, 1) if unequal else 1
    return pa.Particles(positions * u.kpc, masses * u.Msun, **options)


@pytest.fixture(scope="module")
def haloes():
    return {name: abacus(name) for name in "AB"}


@pytest.mark.parametrize(
    ("unequal", "expected"),
    [(False, (0.068324, -0.047883, -0.077660)), (True, (0.362277, -0.095361, -0.128123))],
)
def test_centre_of_an_isolated_halo(unequal, expected):
    halo = example(unequal)
    found = halo.recentre(radius=100 * u.kpc, min_particles=1000).centre
    assert_allclose(found.to_value(u.kpc), expected, atol=1e-6, rtol=0)  # as pynbody confirms them
    # The default starts from another radius, and so ends within one step of the same sphere.
    assert_allclose(halo.centre.value, expected, atol=0.02, rtol=0)


@pytest.mark.parametrize(
    ("guess", "expected"),
    [
        ((-10100, 16000, -4600), (-10108.768, 15990.168, -4621.022)),
        ((-2200, -9600, -4600), (-2153.932, -9583.346, -4633.731)),
    ],
)
def test_centres_in_a_periodic_box(guess, expected):
    found = abacus().recentre(guess * kpc_h, 1000 * kpc_h, min_particles=100).centre
    assert_allclose(found.value * H, expected, atol=5e-4, rtol=0)


def test_a_box_without_a_guess_says_which_halo_it_took():
    with pytest.warns(pa.DataWarning, match="No one halo dominates"):
        centre = abacus().centre
    assert_allclose(centre.value * H, (-10109, 15990, -4621), atol=25, rtol=0)  # two softenings


def test_counts_and_shot_noise():
    halo = example(centre=CENTRE)
    counts = halo.density_profile(10 ** (np.arange(10) / 5) * u.kpc)["count"]
    assert counts.tolist() == [1111, 2177, 3802, 6457, 10444, 16170, 21981, 27060, 32201]
    assert halo.enclosed_mass([10, 50] * u.kpc).value.tolist() == [24858, 105755]
    (row,) = example(True, centre=CENTRE).density_profile([5, 10] * u.kpc)
    volume = 4 * np.pi / 3 * 875
    assert row["count"] == 14095
    assert row["rho"].value * volume == pytest.approx(28333, abs=1e-6)
    assert row["error"].value * volume == pytest.approx(266.546, abs=5e-4)


def test_peak_of_an_isolated_halo():
    halo = example(centre=CENTRE)
    assert (halo.v_max**2 / G).to_value(u.Msun / u.kpc) == pytest.approx(2590.9, abs=0.05)
    assert halo.r_vmax.value == pytest.approx(15.62, abs=0.005)
    assert halo.complete_radius.value == pytest.approx(100 - 0.078, abs=0.02)


def test_shape():
    halo = example(centre=CENTRE)
    once, settled = (halo.axis_ratios(30 * u.kpc, iterate=flag) for flag in (False, True))
    assert_allclose([once["intermediate"], once["minor"]], (0.9528, 0.7670), atol=5e-5, rtol=0)
    assert_allclose([settled["intermediate"], settled["minor"]], (0.902, 0.578), atol=5e-4, rtol=0)


@pytest.mark.parametrize(
    ("name", "radii", "mass", "count", "peak", "converged"),
    [
        ("A", (770.44, 511.10, 1323.2), 1.06329e14, 7021, (848.45, 215.3), 45.92),
        ("B", (715.01, 453.88, 1122.8), 8.4991e13, 5605, (726.91, 524.0), 49.04),
    ],
)
def test_haloes_in_a_periodic_box(haloes, name, radii, mass, count, peak, converged):
    halo = haloes[name]
    found = [halo.overdensity_radius(mdef).value * H for mdef in ("200c", "500c", "200m")]
    assert (np.abs(np.subtract(found, radii)) < [0.005, 0.005, 0.05]).all()
    assert halo.overdensity_mass("200c").value * H == pytest.approx(mass, rel=6e-6)
    assert halo.enclosed_mass(500 * kpc_h).value * H / ABACUS_MASS == pytest.approx(count)
    assert halo.v_max.to_value(KM_S) == pytest.approx(peak[0], abs=0.005)
    assert halo.r_vmax.value * H == pytest.approx(peak[1], abs=0.05)
    assert halo.convergence_radius().value * H == pytest.approx(converged, abs=0.005)


def test_a_mass_beyond_the_data_is_refused(haloes):
    cut = haloes["A"].sphere(600 * kpc_h)
    anonymous = pa.Particles(cut.positions, cut.masses, None, cut.box_size, cut.centre)
    unwrapped = abacus("A", box_size=None)
    for particles in (cut, anonymous, unwrapped):
        with pytest.raises(pa.InputError, match=r"R200c lies beyond .* stop being complete"):
            particles.overdensity_mass("200c", cosmo=ABACUS, z=0)
    for particles in (cut, anonymous):
        found = particles.overdensity_radius("500c", cosmo=ABACUS, z=0)
        assert found.value * H == pytest.approx(511.10, abs=0.005)
    with pytest.warns(pa.DataWarning, match="on one side the particles end.*box_size"):
        assert unwrapped.enclosed_mass(500 * kpc_h).value * H / ABACUS_MASS == pytest.approx(3763)


@pytest.mark.parametrize(
    ("box", "words"), [(32 * u.Mpc, "particles span"), (32e3 * u.Mpc, "fill a box of 4.75")]
)
def test_a_wrong_box(box, words):
    with pytest.raises(pa.InputError, match=words):
        abacus(box_size=box)


def test_a_cube_around_a_halo_is_no_wrong_box():
    shifted = (sphviewer_positions() + np.array([300, 999, 20])) % 1000
    for positions in (sphviewer_positions() + 500, shifted):
        halo = pa.Particles(positions * u.kpc, 1 * u.Msun, box_size=1 * u.Mpc)
        assert halo.enclosed_mass(50 * u.kpc).value == pytest.approx(105755, rel=1e-3)
        assert halo.complete_radius.value == pytest.approx(100, rel=2e-3)


def test_a_file_of_bare_coordinates():
    path = data_path("simulations/dm_halo.h5py")
    oracle("h5py")
    with pytest.raises(pa.FileFormatError, match="no unit of length"):
        pa.Particles.read(path)
    with pytest.raises(pa.FileFormatError, match="no mass"):
        pa.Particles.read(path, units={"length": "Mpc"})
    options = {"units": {"length": "Mpc"}, "mass": 1 * u.Msun, "centre": CENTRE}
    assert pa.Particles.read(path, **options).enclosed_mass(10 * u.kpc).value == 24858
    wide = pa.Particles.read(path, radius=150 * u.kpc, **options)
    assert wide.complete_radius < 100 * u.kpc


@pytest.mark.slow
def test_against_pynbody(haloes):
    pynbody, halo = oracle("pynbody"), haloes["B"]
    offsets = (abacus_positions() - halo.centre.value * H + 16_000) % 32_000 - 16_000
    offsets = offsets[np.linalg.norm(offsets, axis=1) < 3000]
    edges = np.geomspace(50, 1000, 11)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        snapshot = pynbody.new(dm=len(offsets))
        snapshot["pos"] = pynbody.array.SimArray(offsets, "kpc")
        snapshot["mass"] = pynbody.array.SimArray(np.full(len(offsets), ABACUS_MASS), "Msol")
        snapshot.properties.update(h=1.0, a=1.0, omegaM0=ABACUS.Om0, omegaL0=ABACUS.Ode0)
        density = np.array(pynbody.analysis.Profile(snapshot, ndim=3, bins=edges)["density"])
        radius = pynbody.analysis.halo.virial_radius(
            snapshot, overden=200, rho_def="critical", r_max=3000
        )
    ours = halo.density_profile(edges * kpc_h)["rho"].value / H**2
    assert_agrees(ours, density, 1e-12, what="density profile of particles", source="pynbody")
    # pynbody's search stops at 1e-3 in density.
    ours = halo.overdensity_radius("200c").value * H
    assert_agrees(ours, float(radius), 5e-4, what="R200c of particles", source="pynbody")
