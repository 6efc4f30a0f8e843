"""Energies, counts and mean densities, against exact wells and an independent solver's values."""

import re

import astropy.units as u
import numpy as np
import pytest

import phantom_astro as pa
from tests.profiles.cases import build
from tests.support import assert_agrees

from .cases import DENSITY, ETA, KMS2, KPC, NFW, G, wave, with_soliton

PROTOTYPE = "an independent NumPy solver"


@pytest.mark.parametrize(
    ("m22", "l_max", "pairs", "modes"),
    [(5, 32, 405, 9287), (10, 65, 1609, 73339), (20, 132, 6453, 589381)],
)
def test_counts(m22, l_max, pairs, modes):
    halo = wave(m22)
    assert (halo.l_max, halo.n_modes) == (l_max, modes)
    assert sum(len(halo.energies(ell)) for ell in range(l_max + 3)) == pairs


def test_energies_of_nfw():
    ours = u.Quantity([*wave().energies(0)[:2], wave().energies(1)[0]])
    # These have eight digits.
    expected = [-2218.4748, -1934.0036, -2037.9454] * KMS2
    assert_agrees(ours, expected, 5e-8, what="energies in NFW", source=PROTOTYPE)


def test_energies_about_a_point_mass():
    faint = pa.NFWProfile(1e-6 * DENSITY, 1 * KPC)
    halo = pa.WaveHalo(faint, 2, 20 * KPC, "eddington", baryons=pa.PointMass(1e9 * u.Msun))
    # Bohr's levels, of which the first 21 lie below the cut; ETA has eight digits.
    assert halo.n_modes == sum(n * n for n in range(1, 22))
    for ell in (0, 1, 7, 20):
        exact = -((G * 1e9 * 2 / ETA) ** 2) / (2 * np.arange(ell + 1, 22) ** 2) * KMS2
        assert_agrees(halo.energies(ell), exact, 2e-7, what="energies", source="Bohr's atom")


def test_energies_in_a_potential_without_a_top():
    # Deep in an isothermal core the density is uniform, and the well harmonic.
    core = pa.PseudoIsothermalProfile(1e8 * DENSITY, 1e5 * KPC)
    halo = pa.WaveHalo(core, 5, 2 * KPC, "eddington")
    omega = np.sqrt(4 * np.pi * G * 1e8 / 3)
    for ell in (0, 3):
        ours = halo.energies(ell) + omega**2 * 2**2 / 2 * KMS2
        exact = ETA / 5 * omega * (2 * np.arange(len(ours)) + ell + 1.5) * KMS2
        assert_agrees(ours, exact, 1e-7, what="energies", source="the harmonic oscillator")


def test_a_soliton_is_its_own_ground_state():
    soliton = pa.GroundStateProfile(r_c=1 * KPC, m22=1)
    halo = pa.WaveHalo(soliton, 1, 10 * KPC)
    exact = -0.69223 * ETA * np.sqrt(4 * np.pi * G * soliton.rho_c.value) * KMS2
    # The eigenvalue has five digits.
    assert_agrees(halo.energies(0)[0], exact, 1e-5, what="soliton's energy", source=PROTOTYPE)
    assert halo.residual < 1e-3
    # The frozen potential's error that the halo states: a live soliton rings at 10.98 / Gyr.
    ringing = np.diff(halo.energies(0)[:2].value)[0] / (2 * np.pi * ETA) / 0.97779
    assert ringing / (10.98 * np.sqrt(soliton.rho_c.value / 1e9)) == pytest.approx(1.36, abs=0.01)
    assert re.search(r"frozen.*36% too fast", " ".join(str(halo).split()))


def test_a_small_soliton_in_a_large_halo_is_resolved():
    halo = with_soliton(0.02, m22=2)
    near, far = (pa.WaveHalo(halo, 2, r_cut * KPC).energies(0)[:2] for r_cut in (0.5, 10))
    np.testing.assert_allclose(far, near, rtol=1e-6)


def test_eddington_weights():
    r = [0.1, 1, 5] * KPC
    ratio = (wave(5, "eddington").mean_density(r) / NFW.density(r)).value
    # These have four digits.
    what = "mean density with Eddington's weights"
    assert_agrees(ratio, [0.4048, 0.9865, 0.7010], 2e-4, what=what, source=PROTOTYPE)


def test_fitted_weights_beat_the_independent_solver():
    r = np.linspace(1, 5, 200) * KPC
    assert_agrees(wave().mean_density(r), NFW.density(r), 0.033, what="mean density", source="NFW")
    for r_c, at_join in ((0.15, 0.13), (0.1, 0.39)):
        target, r = with_soliton(r_c), np.geomspace(0.01, 5, 400) * KPC
        ours = pa.WaveHalo(target, 5, 10 * KPC).mean_density(r)
        what = f"mean density at the join, r_c = {r_c} kpc"
        assert_agrees(ours, target.density(r), at_join, what=what, source="soliton + NFW")


def test_the_stated_residual_is_the_true_one():
    target = with_soliton(0.1)
    halo = pa.WaveHalo(target, 5, 10 * KPC)
    inner, outer = map(float, re.search(r"From (\S+) to (\S+) kpc", str(halo)).groups())
    r = np.geomspace(inner, outer, 1000) * KPC
    error = (halo.mean_density(r) / target.density(r)).value - 1
    assert halo.residual == pytest.approx(np.sqrt(np.mean(error**2)), rel=0.02)
    assert f"{halo.residual:.1%}" in repr(halo)


@pytest.mark.parametrize("kind", [pa.PlummerProfile, pa.ExponentialDisk])
def test_baryons_deepen_the_well_but_are_no_part_of_the_wave(kind):
    stars = kind(2e8 * u.Msun, 1 * KPC)
    halo, r = pa.WaveHalo(NFW, 5, 10 * KPC, baryons=stars), np.linspace(1, 5, 20) * KPC
    assert halo.n_modes > 1.2 * wave().n_modes
    np.testing.assert_allclose(halo.mean_density(r), NFW.density(r), rtol=0.033)


@pytest.mark.parametrize("key", ["burkert", "einasto", "hernquist", "piso", "sidm", "corenfw"])
def test_other_profiles(key):
    halo = pa.WaveHalo(build(key), 0.5, 20 * KPC)
    assert halo.residual < 0.05


def test_a_halo_that_no_wave_can_make_gets_a_warning():
    with pytest.warns(pa.CalibrationWarning, match="soliton is one for m22 = 10"):
        pa.WaveHalo(with_soliton(0.1, m22=10), 2, 10 * KPC)
    with pytest.warns(pa.CalibrationWarning, match="does not match"):
        pa.WaveHalo(pa.PlummerProfile(1e9 * u.Msun, 0.1 * KPC), 1, 50 * KPC)
    core, hole = pa.PlummerProfile(1e9 * u.Msun, 1 * KPC), pa.PointMass(1e8 * u.Msun)
    with pytest.warns(pa.CalibrationWarning, match="No isotropic halo"):
        pa.WaveHalo(core, 10, 2 * KPC, "eddington", baryons=hole)


def test_too_many_modes_are_refused_with_a_radius_that_works():
    with pytest.raises(pa.InputError, match=r"7\.4e\+10 modes") as refusal:
        pa.WaveHalo(NFW, 1000, 10 * KPC)
    r_cut = float(re.search(r"Lower r_cut to (\S+) kpc", str(refusal.value))[1])
    r = np.linspace(0, r_cut, 2000) * KPC
    k = np.sqrt(2 * (NFW.potential(r[-1]) - NFW.potential(r)).value) * 1000 / ETA
    assert 2e6 < 2 / (3 * np.pi) * np.trapezoid(k**3 * r.value**2, r.value) < 5e6


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"m22": 1e-22}, "mass in eV"),
        ({"m22": [1, 2]}, "single value"),
        ({"m22": 0.01}, "No state is bound"),
        ({"r_cut": 10}, "r_cut needs a unit"),
        ({"amplitudes": "random"}, "amplitudes"),
        ({"seed": -1}, "seed"),
        ({"profile": "nfw"}, "profile must be"),
        ({"profile": pa.PointMass(1e9 * u.Msun)}, "no density"),
        ({"profile": pa.NFWProfile([1e7, 2e7] * DENSITY, 1 * KPC)}, "one halo"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(pa.InputError, match=message):
        pa.WaveHalo(**{"profile": NFW, "m22": 5, "r_cut": 10 * KPC} | changes)
