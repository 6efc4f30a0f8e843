"""Halofit against pyccl and CAMB, and where it warns."""

import astropy.units as u
import numpy as np
import pytest

from phantom_astro import Cosmology, PowerSpectrum
from phantom_astro.exceptions import CalibrationWarning, InputError
from tests.linear.cases import FUZZY, MIXED, PLANCK, WARM
from tests.support import assert_agrees, oracle

BASE = {"H0": 70, "Om0": 0.3, "Ob0": 0.05, "sigma8": 0.8, "ns": 0.96}
K, Z = np.geomspace(1e-3, 20, 60), np.array([0, 0.3, 1, 3])


@pytest.mark.parametrize("w", [-1, -0.8])
def test_halofit_matches_pyccl(w):
    ccl = oracle("pyccl")
    theirs = ccl.Cosmology(
        **{"Omega_c": 0.25, "Omega_b": 0.05, "h": 0.7, "sigma8": 0.8, "n_s": 0.96, "w0": w},
        transfer_function="eisenstein_hu",
    )
    ours = PowerSpectrum(Cosmology(**BASE, w0=w, Tcmb0=2.7255))
    expected = [ccl.nonlin_matter_power(theirs, K, 1 / (1 + z)) for z in Z] * u.Mpc**3
    # The linear spectra differ by 0.03%, and pyccl splines the non-linear scale in time.
    found = ours.nonlinear(K / u.Mpc, Z[:, None])
    assert_agrees(found, expected, 1e-3, what="halofit", source="pyccl")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Halofit was not fitted")
@pytest.mark.parametrize(
    ("m_nu", "Ok0", "w0", "wa"), [(0, 0, -1, 0), (0.15, 0, -1, 0), (0, 0.05, -0.9, 0.2)]
)
def test_halofit_of_cambs_linear_spectrum_matches_cambs(m_nu, Ok0, w0, wa):
    camb = oracle("camb")
    settings = camb.set_params(
        **{"H0": 70, "ombh2": 0.0245, "omch2": 0.1225, "omk": Ok0, "mnu": m_nu, "w": w0, "wa": wa},
        **{"As": 2.1e-9, "ns": 0.96, "redshifts": [2, 0.5, 0], "kmax": 12},
        halofit_version="takahashi",
    )
    settings.WantCls, settings.NonLinear = False, camb.model.NonLinear_pk
    # Both sides start from this linear spectrum, so it need not be accurate.
    settings.Accuracy.AccuracyBoost = 0.6
    run, units = camb.get_results(settings), {"hubble_units": False, "k_hunit": False}
    k, redshifts, linear = run.get_linear_matter_power_spectrum(**units)
    expected = run.get_nonlinear_matter_power_spectrum(**units)[2]
    more = {"Ode0": run.omega_de} if Ok0 else {}
    cosmo = Cosmology(**BASE, **more, w0=w0, wa=wa, Tcmb0=2.7255, m_nu=[0, 0, m_nu] * u.eV)
    used = k < 10
    for z, before, after in zip(redshifts, linear, expected, strict=True):
        spectrum = PowerSpectrum.from_arrays(k / u.Mpc, before * u.Mpc**3, cosmo, z=z)
        found = spectrum.nonlinear(k[used] / u.Mpc, z).value
        # CAMB stops its search for the non-linear scale within 1e-3 of sigma = 1.
        assert_agrees(found, after[used], 5e-3, what="halofit", source="CAMB")


def test_halofit_broadcasts_and_is_linear_on_large_scales():
    spectrum = PowerSpectrum(PLANCK)
    z = np.linspace(0, 4, 70)
    together = spectrum.nonlinear(2 / u.Mpc, z)
    for i in (0, 33, 69):
        assert u.isclose(together[i], spectrum.nonlinear(2 / u.Mpc, z[i]), rtol=1e-8)
    assert u.isclose(spectrum.nonlinear(1e-5 / u.Mpc, 1), spectrum(1e-5 / u.Mpc, 1), rtol=1e-4)
    assert spectrum.nonlinear([] / u.Mpc, np.empty(0)).shape == (0,)
    with pytest.raises(InputError, match="broadcast"):
        spectrum.nonlinear([1, 2] / u.Mpc, [0, 1, 2])


@pytest.mark.parametrize(
    ("cosmo", "k", "z", "words"),
    [
        *((cosmo, 1, 0, "cold dark matter only") for cosmo in (WARM, FUZZY, MIXED)),
        (PLANCK, 100, 0, "up to k = 30 h/Mpc"),
        (PLANCK, 1, 12, "up to z = 10"),
        (Cosmology(**BASE, Ode0=0.6), 1, 0, "curvature"),
        (Cosmology(**BASE, w0=-0.6, wa=0.1), 1, 0, "a changing w or w beyond"),
    ],
)
def test_halofit_warns_once_where_it_is_not_calibrated(cosmo, k, z, words):
    with pytest.warns(CalibrationWarning, match=words) as caught:
        assert PowerSpectrum(cosmo).nonlinear(k / u.Mpc, z) > 0
    assert len(caught) == 1


def test_before_anything_is_nonlinear_the_spectrum_is_the_linear_one():
    spectrum = PowerSpectrum(FUZZY)
    with pytest.warns(CalibrationWarning, match="gives the linear spectrum"):
        found = spectrum.nonlinear(K / u.Mpc, 9)
    assert u.allclose(found, spectrum(K / u.Mpc, 9), rtol=1e-7)


def test_a_table_that_ends_before_the_nonlinear_scale_warns():
    k = np.geomspace(1e-4, 3, 300) / u.Mpc
    table = PowerSpectrum.from_arrays(k, PowerSpectrum(PLANCK)(k), PLANCK)
    table.nonlinear(1 / u.Mpc, 0)
    with pytest.warns(CalibrationWarning, match="is extrapolated"):
        table.nonlinear(1 / u.Mpc, 3)
