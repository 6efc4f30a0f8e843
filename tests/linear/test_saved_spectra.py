"""Spectra as people save them: each gives the right power, or says what is in doubt."""

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from numpy.testing import assert_allclose

from phantom_astro import (
    CalibrationWarning,
    Cosmology,
    DataWarning,
    FileFormatError,
    MassFunction,
    PowerSpectrum,
)
from phantom_astro.units import Mpc_h

from ..support import assert_agrees, oracle
from .cases import PLANCK

EXACT = PowerSpectrum(PLANCK)
H = PLANCK.h
K = np.geomspace(2e-4, 40, 60)
P = EXACT(K / Mpc_h).value * H**3
DELTA2 = K**3 * P / (2 * np.pi**2)
HEADER = "# k[h/Mpc] P[(Mpc/h)^3]"


def at(z):
    return P * PLANCK.growth_factor(z) ** 2


def rows(*columns):
    return "".join(" ".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "pk.dat").write_text(text, encoding="utf-8")
        return PowerSpectrum.from_file(tmp_path / "pk.dat", PLANCK, **options)

    return read


def assert_exact(spectrum):
    assert_allclose(spectrum(K[1:-1] / Mpc_h).value * H**3, P[1:-1], 1e-9)


@pytest.mark.parametrize(
    ("header", "k", "power"),
    [
        ("log10(k[h/Mpc]) log10(P[(Mpc/h)^3])", np.log10(K), np.log10(P)),
        ("lnk[1/Mpc] lnP[Mpc^3]", np.log(K * H), np.log(P / H**3)),
        ("lg(k/h) P", np.log10(K), P),
        ("k [h/Gpc] P [(Gpc/h)^3]", 1e3 * K, 1e-9 * P),
        ("wavenumber (1/Mpc) power spectrum (Mpc^3)", K * H, P / H**3),
        ("k[h/Mpc] Delta^2(k)", K, DELTA2),
        ("k[h/Mpc] Δ²", K, DELTA2),
    ],
)
def test_headers(read, header, k, power):
    assert_exact(read(f"# {header}\n{rows(k, power)}"))


@pytest.mark.parametrize(
    ("k", "power", "cause"),
    [
        (K, 1e-9 * P, r"sigma8 \(σ8\) = 2\.5.e-05 .* \(Gpc/h\)\^3"),
        (K, DELTA2, r"Delta\^2"),
        (K / 1e3, 1e9 * P, "k per kpc"),
        (K, P / (2 * np.pi) ** 3, r"\(2 pi\)\^3"),
        (K * H, P / H**3, "k in 1/Mpc and P in Mpc"),
        (K, P / H**3, "P in Mpc.3, without h"),
        (K, at(0.6), "amplitude of z = 0.6"),
        (K, at(3), "amplitude of z = 3"),
    ],
)
def test_a_wrong_amplitude_is_explained(read, k, power, cause):
    with pytest.warns(DataWarning, match=cause) as caught:
        read(rows(k, power))
    assert len(caught) == 1


def test_arrays_with_a_wrong_amplitude():
    with pytest.warns(DataWarning, match=r"Delta\^2"):
        PowerSpectrum.from_arrays(K / Mpc_h, DELTA2 * Mpc_h**3, PLANCK)


def test_units_in_an_unmatched_line_are_not_overridden(read):
    text = "# linear theory: k [1/Mpc] and P(k) [Mpc^3] today\n" + rows(K * H, P / H**3)
    with pytest.raises(FileFormatError, match="gives the unit 1 / Mpc"):
        read(text)
    assert_exact(read(text, k_unit=u.Mpc**-1, power_unit=u.Mpc**3))


@pytest.mark.parametrize(
    "header",
    [
        *(f"# {x}\n{HEADER}" for x in ("z = 3", "z=3.0", "Redshift: 3", "redshift 3", "a = 0.25")),
        f"# Linear power spectrum at z = 3, from our code\n{HEADER}",
        f"# h = 0.677, sigma8 = 0.81, z = 3, z_reio = 7.7\n{HEADER}",
        f"# sigma8 = 0.81 z = 3\n{HEADER}",
        f"# normalised to sigma8 = 0.81 at z = 0\n# z_out = 3\n{HEADER}",
        "# k[h/Mpc] P(k,z=3)",
        "# k[h/Mpc]   P(z=3) [(Mpc/h)^3]",
    ],
)
def test_stated_redshifts(read, header):
    text = f"{header}\n{rows(K, at(3))}"
    assert_exact(read(text))
    assert_exact(read(text, z=3))
    with pytest.raises(FileFormatError, match="header gives z = 3"):
        read(text, z=1)


def test_the_redshift_in_metadata():
    table = QTable({"k": K / Mpc_h, "P": at(3) * Mpc_h**3}, meta={"REDSHIFT": 3.0})
    assert_exact(PowerSpectrum.from_file(table, PLANCK))


def test_other_redshifts_and_another_h_are_reported(read):
    for comment in (
        "spectrum to start a run at z = 99",
        "for our cluster at z = 0.3",
        "lens redshift: 0.3",
    ):
        text = f"# {comment}\n{HEADER}\n{rows(K, P)}"
        with pytest.warns(DataWarning, match="may give the table's redshift"):
            assert_exact(read(text))
        assert_exact(read(text, z=0))
    assert_exact(read(f"# p = 0.3, a = 0.707, z_reio = 8\n{HEADER}\n{rows(K, P)}"))
    for comment in ("h = 0.73", "H0 = 73.0 km/s/Mpc"):
        with pytest.warns(DataWarning, match="states h = 0.73"):
            read(f"# {comment}\n{HEADER}\n{rows(K, P)}")


@pytest.mark.parametrize(
    "text",
    [
        f"{HEADER}\n# z = 0\n{rows(K, 1.1 * P)}\n# z = 2\n{rows(K, at(2))}",
        f"# z = 0\n{HEADER}\n{rows(K, 1.1 * P)}\n# z = 2\n{HEADER}\n{rows(1.0 * K, at(2))}",
        f"z {HEADER[2:]}\n{rows(0 * K, K, 1.1 * P)}{rows(0 * K + 2, K, at(2))}",
        f"k[h/Mpc] P(z=0) P(z=2)\n{rows(K, 1.1 * P, at(2))}",
    ],
    ids=["blocks", "headed blocks", "rows", "columns"],
)
def test_one_of_several_redshifts(read, text):
    assert_exact(read(text, z=2))
    for options in ({}, {"z": 1}):
        with pytest.raises(FileFormatError, match=r"z = 0, 2\. Choose one"):
            read(text, **options)


def test_the_zero_mode_is_dropped(read):
    with pytest.warns(DataWarning, match="k is 0"):
        assert_exact(read("0 0\n" + rows(K, P)))


NEUTRINOS = Cosmology(
    H0=70, Om0=0.14 / 0.49, Ob0=0.022 / 0.49, ns=0.96, Tcmb0=2.7255, m_nu=0.15 * u.eV
)


def test_cold_matter_from_a_transfer_file(tmp_path):
    camb = oracle("camb")
    settings = {"H0": 70, "ombh2": 0.022, "omch2": 0.118, "mnu": 0.45, "num_massive_neutrinos": 3}
    parameters = camb.set_params(**settings, ns=0.96, As=2e-9, WantCls=False)
    parameters.set_matter_power([0], kmax=3, silent=True)
    results = camb.get_transfer_functions(parameters)
    results.calc_power_spectra()
    transfers = results.get_matter_transfer_data().transfer_data[:, :, 0].T
    k, _, (cold,) = results.get_linear_matter_power_spectrum("delta_nonu", "delta_nonu")
    k, cold = k[1:-1] / Mpc_h, cold[1:-1] / 0.7**3 * u.Mpc**3
    normalised = NEUTRINOS.clone(sigma8=results.get_sigma8_0())
    for width in (13, 7):
        np.savetxt(path := tmp_path / "transfer.dat", transfers[:, :width])
        ours = PowerSpectrum.from_file(path, NEUTRINOS, A_s=2e-9, field="cb")
        # CAMB keeps transfer functions in single precision.
        assert_agrees(ours(k), cold, 1e-6, what="CDM + baryons from a transfer file", source="CAMB")
        # CAMB's sigma8 is a coarse sum, good to 5e-4.
        assert_allclose(PowerSpectrum.from_file(path, normalised, field="cb")(k), cold, 2e-3)
        MassFunction(ours).dndlnm(1e15 * u.Msun)
        with pytest.warns(CalibrationWarning, match='0.45 eV of neutrinos.*field="cb"'):
            MassFunction(PowerSpectrum.from_file(path, normalised)).dndlnm(1e15 * u.Msun)
    np.savetxt(path, transfers)
    with pytest.warns(CalibrationWarning, match='includes neutrinos.*field="cb"'):
        MassFunction(PowerSpectrum.from_file(path, PLANCK)).dndlnm(1e15 * u.Msun)


def test_cold_matter_in_a_table(read):
    text = f"k[h/Mpc] P_m P_cb\n{rows(K, 0.9 * P, P)}"
    assert_exact(read(text, field="cb"))
    assert read(text).sigma8 == pytest.approx(np.sqrt(0.9) * read(text, field="cb").sigma8)
    arrays = K / Mpc_h, P * Mpc_h**3, NEUTRINOS
    MassFunction(PowerSpectrum.from_arrays(*arrays, field="cb")).dndlnm(1e15 * u.Msun)
    with pytest.warns(CalibrationWarning, match="do not join haloes"):
        MassFunction(PowerSpectrum.from_arrays(*arrays)).dndlnm(1e15 * u.Msun)
