"""The CAMB and CLASS back ends, and the fits that CLASS can check."""

import sys

import astropy.cosmology
import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose

from phantom_astro import (
    CalibrationWarning,
    Cosmology,
    InputError,
    MissingDependencyError,
    PowerSpectrum,
)
from phantom_astro.units import Mpc_h

from ..support import assert_agrees, data_path, oracle
from .cases import PLANCK, WARM

SHORT = {"k_max": 5 / u.Mpc}
K = np.geomspace(2e-4, 4.9, 300) / u.Mpc
ONE_NEUTRINO = Cosmology.from_astropy(astropy.cosmology.Planck18)
HEAVY = PLANCK.clone(Om0=PLANCK.Om0, Tcmb0=2.7255, m_nu=[0.1, 0.1, 0.1] * u.eV)
slow = pytest.mark.slow


def run_of_the_files(h, **more):
    densities = {"Om0": 0.1424903 / h**2, "Ob0": 0.0223828 / h**2}
    return Cosmology(H0=100 * h, **densities, ns=0.9660499, Tcmb0=2.7255, **more)


@pytest.mark.parametrize(
    "cosmo",
    [
        PLANCK,
        ONE_NEUTRINO,
        pytest.param(HEAVY, marks=slow),
        pytest.param(HEAVY.clone(m_nu=[0, 0.05, 0.25] * u.eV), marks=slow),
        pytest.param(PLANCK.clone(Ode0=0.65, w0=-0.9, wa=-0.3), marks=slow),
        pytest.param(PLANCK.clone(Ode0=0.72, Tcmb0=2.6, Neff=3.7), marks=slow),
        pytest.param(HEAVY.clone(Neff=2.5, m_nu=[0, 0.1] * u.eV), marks=slow),
    ],
)
def test_class_agrees_with_camb(cosmo):
    oracle("camb"), oracle("classy")
    camb, class_ = (PowerSpectrum(cosmo, key, A_s=2.1e-9, **SHORT) for key in ("camb", "class"))
    # Near the curvature scale there are only a few modes to interpolate between.
    k = K if cosmo.is_flat else K[K.value > 5e-4]
    assert_agrees(class_(k), camb(k), 5e-3, what="P(k), class", source="CAMB")


def test_camb_reproduces_a_published_run():
    oracle("camb")
    cosmo = run_of_the_files(0.6732117, m_nu=[0, 0, 0.06] * u.eV)
    ours = PowerSpectrum(cosmo, "camb", A_s=2.100549e-9, **SHORT)
    path = data_path("camb/planck_2018_transfer_out.dat")
    expected = PowerSpectrum.from_file(path, cosmo, A_s=2.100549e-9)
    # Another version and other accuracy settings, which CAMB holds to about 0.1%.
    assert_agrees(ours(K), expected(K), 2e-3, what="P(k), camb", source="CAMB's Planck 2018 run")


def test_class_reproduces_a_published_run():
    oracle("classy")
    cosmo = run_of_the_files(0.6781, Neff=3.044)
    ours = PowerSpectrum(cosmo, "class", A_s=2.100549e-9, **SHORT)
    expected = PowerSpectrum.from_file(data_path("class/explanatory00_pk.dat"), cosmo)
    k = K[K.value < 3]
    assert_agrees(ours(k), expected(k), 1e-3, what="P(k), class", source="CLASS's example run")


@pytest.mark.parametrize(("key", "module"), [("camb", "camb"), ("class", "classy")])
def test_amplitude_and_suppression(key, module):
    oracle(module)
    matched, free = (PowerSpectrum(PLANCK, key, A_s=A_s, **SHORT) for A_s in (None, 2e-9))
    assert matched.sigma8 == pytest.approx(PLANCK.sigma8, 1e-12)
    assert_allclose(free(K) / matched(K), (free.sigma8 / PLANCK.sigma8) ** 2, 1e-9)
    warm = PowerSpectrum(WARM, "bode01", baseline=key, A_s=2e-9, g_x=2, **SHORT)
    assert_allclose(warm(K), free(K) * warm.suppression(K) ** 2, 1e-12)
    assert PowerSpectrum(WARM, key, **SHORT).transfer == "viel05"
    with pytest.warns(CalibrationWarning, match="extrapolation"):
        matched.sigma(1e8 * u.Msun)


@slow
@pytest.mark.parametrize(("key", "module"), [("camb", "camb"), ("class", "classy")])
def test_neutrinos(key, module):
    oracle(module)
    total, cb = (PowerSpectrum(HEAVY, key, field=field, **SHORT) for field in ("total", "cb"))
    # Far below their free-streaming length the neutrinos are smooth, and far above they follow.
    fraction = 0.3 / 93.14 / (0.3 / 93.14 + HEAVY.Om0 * HEAVY.h**2)
    assert_allclose((total(K) / cb(K))[[0, -1]], [1, (1 - fraction) ** 2], 5e-4)
    assert 'field="cb"' in total._mass_warnings(1e14)[0]
    assert not cb._mass_warnings(1e14)


@slow
def test_a_run_at_a_redshift_is_exact_there():
    code = oracle("camb")
    h = HEAVY.h
    settings = {"H0": 100 * h, "ombh2": HEAVY.Ob0 * h**2, "omch2": (HEAVY.Om0 - HEAVY.Ob0) * h**2}
    settings |= {"ns": HEAVY.ns, "As": 2e-9, "mnu": 0.3, "num_massive_neutrinos": 3, "nnu": 3.046}
    parameters = code.set_params(**settings, redshifts=[3.0], kmax=5, WantCls=False)
    peer = code.get_results(parameters).get_matter_power_interpolator(
        nonlinear=False, hubble_units=False, k_hunit=False
    )
    ours = PowerSpectrum(HEAVY, "camb", A_s=2e-9, z=3.0, **SHORT)(K, 3.0).value
    assert_agrees(ours, peer.P(3.0, K.value), 5e-4, what="P(k), camb", source="CAMB")
    today, early = (PowerSpectrum(HEAVY, "camb", z=z, **SHORT)(K[-1], 3.0) for z in (0, 3))
    # On the smallest scales the neutrinos are smooth, as the growth factor assumes.
    assert u.allclose(today, early, 2e-3)


@slow
def test_the_continuation_of_a_short_table():
    oracle("camb")
    short, long = PowerSpectrum(PLANCK, "camb", **SHORT), PowerSpectrum(PLANCK, "camb")
    mass = np.geomspace(1e9, 1e13, 9) * u.Msun
    with pytest.warns(CalibrationWarning):
        assert_allclose(short.sigma(mass), long.sigma(mass), 2e-3)


def class_transfer(classy, k, mass=None, fraction=0.0):
    """sqrt(P) with a fraction of the dark matter as a thermal relic of `mass` keV."""
    settings = {"output": "mPk", "h": 0.6736, "omega_b": 0.02237, "YHe": 0.245}
    settings |= {"omega_cdm": max(0.12 * (1 - fraction), 1e-8), "P_k_max_h/Mpc": k.max()}
    settings |= {"k_per_decade_for_pk": 8.3, "k_per_decade_for_bao": 8.3}
    if fraction:
        temperature = 0.71611 * (93.14 * fraction * 0.12 / (1e3 * mass)) ** (1 / 3)
        settings |= {"N_ncdm": 1, "m_ncdm": 1e3 * mass, "T_ncdm": temperature}
        # CLASS's fluid approximation and its default momentum grid are too coarse for this.
        settings |= {"ncdm_fluid_approximation": 3, "tol_ncdm_synchronous": 1e-5}
    solver = classy.Class()
    solver.set(settings)
    solver.compute()
    power = solver.get_pk_all(0.6736 * k, 0.0, nonlinear=False)
    solver.struct_cleanup()
    return np.sqrt(power)


@pytest.mark.parametrize(
    ("mass", "fraction", "reach"),
    [
        (0.5, 0.5, 10),
        pytest.param(1.0, 0.2, 60, marks=slow),
        pytest.param(1.0, 1.0, 15, marks=slow),
        pytest.param(3.0, 1.0, 35, marks=slow),
        pytest.param(2.0, 0.5, 35, marks=slow),
    ],
)
def test_warm_fits_match_class(mass, fraction, reach):
    classy, k = oracle("classy"), np.geomspace(1, reach, 15)
    expected = class_transfer(classy, k, mass, fraction) / class_transfer(classy, k)
    densities = {"Om0": 0.14237 / 0.6736**2, "Ob0": 0.02237 / 0.6736**2}
    cosmo = PLANCK.clone(H0=67.36, **densities, m_wdm=mass * u.keV, f_wdm=fraction)
    key = "vogel23" if fraction == 1 else "cold_warm"
    assert expected[-1] < 0.75
    # The fits are good to about 0.02 in T, and this CLASS run to 0.005.
    ours = PowerSpectrum(cosmo, key).suppression(k / Mpc_h)
    assert_agrees(ours, expected, 0.025, scale=1, what=f"T(k), {key}, absolute", source="CLASS")


@pytest.mark.parametrize(("key", "module"), [("camb", "camb"), ("class", "classy")])
def test_a_missing_code_names_its_extra(key, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(MissingDependencyError, match=rf"phantom-astro\[{key}\]"):
        PowerSpectrum(PLANCK.clone(H0=61.5), key)


@pytest.mark.parametrize("key", ["camb", "class"])
@pytest.mark.parametrize(
    ("changes", "options", "text"),
    [
        ({"Ob0": 0}, {}, "Ob0"),
        ({"wz": 0.01}, {}, "wz"),
        ({"sigma8": None}, {}, "sigma8"),
        ({}, {"A_s": 2.1}, "such as 2.1e-9"),
        ({}, {"k_max": 10}, "needs a unit"),
        ({}, {"k_max": 1e6 / u.Mpc}, "between 1 and"),
        ({}, {"field": "cdm"}, "total, cb"),
    ],
)
def test_bad_requests(key, changes, options, text):
    with pytest.raises(InputError, match=text):
        PowerSpectrum(PLANCK.clone(**changes), key, **options)


@pytest.mark.parametrize(("key", "module"), [("camb", "camb"), ("class", "classy")])
def test_a_cosmology_that_the_code_refuses(key, module):
    oracle(module)
    with pytest.raises(InputError, match="cannot run"):
        PowerSpectrum(PLANCK.clone(w0=-0.5, wa=1.0), key, **SHORT)


def test_how_cambs_densities_map_to_ours():
    theirs = oracle("camb").set_params(
        H0=70, ombh2=0.022, omch2=0.118, mnu=0.3, num_massive_neutrinos=3
    )
    ours = Cosmology(70, (0.022 + 0.118) / 0.49, Tcmb0=2.7255, Neff=3.044, m_nu=0.1 * u.eV)
    # astropy scales the density with Neff / 3, and CAMB with its 3/4 power: 0.36% apart.
    assert ours.Onu0 == pytest.approx(theirs.omeganu, 4e-3)
    assert ours.Om0 + ours.Onu0 == pytest.approx(theirs.omegam, 1e-4)
