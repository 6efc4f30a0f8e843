"""Spectra from files, arrays and functions."""

import pickle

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
    InputError,
    PowerSpectrum,
    UnitError,
)
from phantom_astro.units import Mpc_h, Msun_h

from ..support import assert_agrees, data_path
from .cases import FUZZY, PLANCK, WARM
from .reference import sigma_and_slope, window


def physical(h, cold, baryons, ns):
    return Cosmology(H0=100 * h, Om0=(cold + baryons) / h**2, Ob0=baryons / h**2, sigma8=0.7, ns=ns)


CLASS_RUN = physical(0.6781, 0.1201075, 0.0223828, 0.9660499)
CAMB_RUN = physical(0.6732117, 0.1201075, 0.0223828, 0.9660499)
AXION_RUN = physical(0.6731, 0.12, 0.022, 0.9655)
EXACT = PowerSpectrum(PLANCK)
K = np.geomspace(1e-4, 5, 500) / Mpc_h


def axion_file(kind, fraction):
    return data_path(f"axioncamb/postdebug_{kind}_max=1e-26eV_axfrac={fraction}_getscalarcls=F.dat")


@pytest.mark.parametrize(
    ("path", "cosmo"),
    [
        (lambda: data_path("class/explanatory00_pk.dat"), CLASS_RUN),
        (lambda: data_path("camb/test_matterpower.dat"), PLANCK),
        (lambda: axion_file("matterpower", "0d1"), AXION_RUN),
        (lambda: axion_file("matterpower", "1d0"), AXION_RUN.clone(m22=1e-4)),
    ],
)
def test_real_files_are_used_as_they_are(path, cosmo):
    ps = PowerSpectrum.from_file(path(), cosmo)
    k, power = np.loadtxt(path()).T
    assert_allclose(ps(k / Mpc_h).value * cosmo.h**3, power, 1e-9)
    variance = (
        np.trapezoid(k**3 * power * window("tophat", 8 * k)[0] ** 2, np.log(k)) / 2 / np.pi**2
    )
    # The trapezoidal rule over the file's own rows is good to about this.
    assert_agrees(ps.sigma8, np.sqrt(variance), 5e-4, what="sigma8 of a file", source="its rows")
    with pytest.raises(InputError, match="outside the range"):
        ps(10 / Mpc_h)


def test_the_nonlinear_file_warns():
    with pytest.warns(DataWarning, match="looks non-linear") as caught:
        PowerSpectrum.from_file(data_path("camb/planck_2018_matterpower.dat"), CAMB_RUN)
    assert [warning.filename for warning in caught] == [__file__]


def test_camb_transfer_file():
    path = data_path("camb/planck_2018_transfer_out.dat")
    ps = PowerSpectrum.from_file(path, CAMB_RUN, A_s=2.100549e-9)
    # Planck 2018 VI, Table 1, best fit; quoted to four figures, from an older CAMB.
    assert_agrees(ps.sigma8, 0.8120, 5e-4, what="sigma8 of a transfer file", source="Planck 2018")
    k, power = np.loadtxt(data_path("camb/planck_2018_matterpower.dat"))[:150].T
    assert_allclose(ps(k / Mpc_h).value * CAMB_RUN.h**3, power, 1e-3)
    assert PowerSpectrum.from_file(path, CAMB_RUN).sigma8 == pytest.approx(0.7)


@pytest.mark.parametrize("fraction", ["0d1", "1d0"])
def test_axioncamb_transfer_and_power_files_agree(fraction):
    cosmo = AXION_RUN.clone(m22=1e-4)
    power = PowerSpectrum(cosmo, "axioncamb", path=axion_file("matterpower", fraction))
    transfer = PowerSpectrum.from_file(axion_file("transfer", fraction), cosmo, A_s=2.196e-9)
    k = np.geomspace(1e-3, 0.1, 30) / Mpc_h
    assert_allclose(transfer(k), power(k), 1e-3)
    assert power.references == transfer.references


def test_a_table_with_its_own_cut_off():
    ps = PowerSpectrum.from_file(axion_file("matterpower", "1d0"), AXION_RUN)
    assert ps._is_suppressed
    # Hu et al.'s fit, taken far below the masses that it was made for.
    assert ps.half_mode_wavenumber.value == pytest.approx(5.078 * 1e-4 ** (4 / 9), 0.2)
    assert ps(1e-3 / u.Mpc).value == pytest.approx(ps._cdm(1e-3 / u.Mpc).value, 0.05)
    assert "without its cut-off" in ps._cdm._mass_warnings(1e12)[0]
    # Nothing is left beyond the table, so small masses need no warning.
    mass = np.geomspace(1.0, 1e17, 12) * u.Msun
    expected = [sigma_and_slope(ps._power, r) for r in ps.filter_radius(mass).value]
    assert_allclose(np.transpose([ps.sigma(mass), ps.dlnsigma_dlnm(mass)]), expected, 1e-4)
    partial = PowerSpectrum.from_file(axion_file("matterpower", "0d1"), AXION_RUN)
    assert partial._is_suppressed
    assert partial._half_mode_mass == 0


def test_results_from_beyond_the_table_warn():
    ps = PowerSpectrum.from_arrays(K, EXACT(K), PLANCK)
    for call in (
        lambda: ps.sigma([1e8, 1e14] * u.Msun),
        lambda: ps.sigma(0.2 * Mpc_h, filter="sharp-k"),
        lambda: ps.dlnsigma_dlnm(1e11 * u.Msun),
        lambda: ps.peak_height(1e9 * u.Msun),
        lambda: ps.nonlinear_mass(3),
        lambda: ps.correlation(0.1 * u.Mpc),
    ):
        with pytest.warns(CalibrationWarning, match="extrapolation") as caught:
            call()
        assert len(caught) == 1
    short = PowerSpectrum.from_arrays(K[250:], EXACT(K[250:]), PLANCK)
    with pytest.warns(CalibrationWarning, match="extrapolation"):
        short.sigma(50 * u.Mpc)


@pytest.mark.parametrize("name", ["tophat", "gaussian", "sharp-k", "smooth-k", "vsmk"])
def test_whatever_does_not_warn_is_right(name):
    # The true spectrum is warm, which the table's continuation cannot know.
    truth = PowerSpectrum(PLANCK.clone(m_wdm=2 * u.keV))
    ps = PowerSpectrum.from_arrays(K, truth(K), PLANCK)
    mass = [m for m in np.geomspace(1e6, 1e17, 200) if not ps._mass_warnings(m, name)] * u.Msun
    assert mass[0] < 1e13 * u.Msun
    assert_allclose(ps.sigma(mass, filter=name), truth.sigma(mass, filter=name), 5e-4)
    assert_allclose(
        ps.dlnsigma_dlnm(mass, filter=name), truth.dlnsigma_dlnm(mass, filter=name), 1e-2
    )
    r = [r for r in np.geomspace(0.01, 80, 100) if not ps._r_warnings(r)] * u.Mpc
    assert r[0] < 5 * u.Mpc
    assert_allclose(ps.correlation(r), truth.correlation(r), 1e-3)


def test_arrays_at_a_redshift_in_any_order():
    order = np.random.default_rng(1).permutation(len(K))
    ps = PowerSpectrum.from_arrays(K[order], 2 * EXACT(K[order], 2.0), PLANCK, z=2.0)
    k = np.geomspace(1e-3, 3, 333) / u.Mpc
    # A cubic spline through wiggles sampled every 2%.
    assert_allclose(ps(k, 0.5), 2 * EXACT(k, 0.5), 1e-4)
    assert ps.sigma8 == pytest.approx(np.sqrt(2) * PLANCK.sigma8, 1e-6)


def test_a_table_needs_no_sigma8_or_ns():
    ps = PowerSpectrum.from_arrays(K, EXACT(K), PLANCK.clone(sigma8=None, ns=None))
    assert ps.sigma8 == pytest.approx(PLANCK.sigma8, 1e-6)


def test_a_function_is_recorded():
    truth, factor = PowerSpectrum(FUZZY), [1.0]
    ps = PowerSpectrum.from_function(lambda k: factor[0] * truth(k), FUZZY)
    factor[0] = 2.0
    ps = pickle.loads(pickle.dumps(ps))
    mass = np.geomspace(1e-6, 1e17, 30) * u.Msun
    assert_allclose(ps.sigma(mass), truth.sigma(mass), 1e-6)
    assert_allclose(ps.dlnsigma_dlnm(mass), truth.dlnsigma_dlnm(mass), 1e-4)
    narrow = PowerSpectrum.from_function(EXACT, PLANCK, k_range=[1e-3, 2] / u.Mpc)
    assert_allclose(narrow.k_range.value, [1e-3, 2])


def test_suppressing_a_cold_table():
    k = np.geomspace(1e-4, 500, 900) / u.Mpc
    cold = PowerSpectrum.from_arrays(k, EXACT(k), PLANCK)
    ps = PowerSpectrum(WARM, baseline=cold)
    assert ps.sigma(1e6 * Msun_h) == pytest.approx(PowerSpectrum(WARM).sigma(1e6 * Msun_h), 2e-5)
    assert cold._with_cosmology(WARM) == ps
    with pytest.warns(DataWarning, match="shows no cut-off"):
        as_it_is = PowerSpectrum.from_arrays(k, EXACT(k), WARM)
    assert_allclose(as_it_is(k), EXACT(k), 1e-12)


def test_a_table_that_ends_before_its_cut_off():
    truth = PowerSpectrum(WARM)
    ps = PowerSpectrum.from_arrays(K, truth(K), WARM)
    with pytest.warns(CalibrationWarning, match="extrapolat"):
        assert u.allclose(ps.half_mode_mass, truth.half_mode_mass)
    with pytest.warns(CalibrationWarning, match="extrapolat"):
        assert ps.sigma(1e6 * u.Msun) == pytest.approx(truth.sigma(1e6 * u.Msun), 1e-4)


@pytest.mark.parametrize(
    ("k", "power", "error", "text"),
    [
        (K.value, EXACT(K), UnitError, "k needs a unit"),
        (K, EXACT(K).value, UnitError, "power needs a unit"),
        (K, -EXACT(K), InputError, "non-negative"),
        (K, 0 * EXACT(K), InputError, "only 0"),
        (K[1:], EXACT(K), InputError, "equally long"),
        (K[:3], EXACT(K[:3]), InputError, "at least 8"),
        (np.append(K, K[5]), EXACT(np.append(K, K[6])), InputError, "several values"),
    ],
)
def test_bad_arrays(k, power, error, text):
    with pytest.raises(error, match=text):
        PowerSpectrum.from_arrays(k, power, PLANCK)


def test_bad_functions():
    with pytest.raises(UnitError, match="needs a unit"):
        PowerSpectrum.from_function(lambda k: k.value, PLANCK)
    with pytest.raises(InputError, match="k_range narrows"):
        PowerSpectrum.from_function(lambda k: np.sqrt(1 - k.value) * u.Mpc**3, PLANCK)
    with pytest.raises(InputError, match="lowest and a highest"):
        PowerSpectrum.from_function(EXACT, PLANCK, k_range=[2, 1] / u.Mpc)


def rows(separator="  ", h_free=False):
    k, power = K.value, EXACT(K).value * PLANCK.h**3
    if h_free:
        k, power = k * PLANCK.h, power / PLANCK.h**3
    return [f"{a:.10E}{separator}{b:.10E}" for a, b in zip(k, power, strict=True)]


def write(folder, lines, encoding="utf-8", end="\n"):
    path = folder / "spectrum.dat"
    path.write_bytes(end.join(lines).encode(encoding))
    return path


FORMS = {
    "headerless": lambda: ([*rows()], {}),
    "CAMB": lambda: (["#  k/h  P", *rows()], {"encoding": "utf-8-sig", "end": "\r\n"}),
    "CLASS": lambda: (["#  1:k (h/Mpc)     2:P (Mpc/h)^3", *rows()], {"encoding": "utf-16"}),
    "h-free": lambda: (["k [1/Mpc],P(k) [Mpc^3]", *rows(",", h_free=True)], {}),
    "Fortran, reversed": lambda: ([row.replace("E", "D") for row in rows()[::-1]], {}),
    "spreadsheet": lambda: (
        ["Spectre linéaire", "", "K/H;p", *(row.replace(".", ",") for row in rows(";")), ";", ""],
        {"encoding": "cp1252"},
    ),
    "columns swapped": lambda: (["P k/h", *(" ".join(row.split()[::-1]) for row in rows())], {}),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_files_as_people_have_them(form, tmp_path):
    lines, options = FORMS[form]()
    ps = PowerSpectrum.from_file(write(tmp_path, lines, **options), PLANCK)
    assert_allclose(ps(K[1:-1]), EXACT(K[1:-1]), 1e-8)


@pytest.mark.parametrize("suffix", ["ecsv", "fits", "vot"])
def test_described_formats(suffix, tmp_path):
    path = tmp_path / f"spectrum.{suffix}"
    table = QTable({"k": K.value * PLANCK.h / u.Mpc, "P": EXACT(K)})
    table.write(path, **({"format": "votable"} if suffix == "vot" else {}))
    assert PowerSpectrum.from_file(path, PLANCK).sigma8 == pytest.approx(PLANCK.sigma8, 1e-6)


def test_units_from_the_caller(tmp_path):
    path = write(tmp_path, ["k P", *rows(h_free=True)])
    with pytest.raises(FileFormatError, match="k_unit="):
        PowerSpectrum.from_file(path, PLANCK)
    with pytest.raises(FileFormatError, match="power_unit="):
        PowerSpectrum.from_file(path, PLANCK, k_unit=u.Mpc**-1)
    with pytest.raises(UnitError, match="k_unit must be a unit"):
        PowerSpectrum.from_file(path, PLANCK, k_unit=u.Mpc)
    ps = PowerSpectrum.from_file(path, PLANCK, k_unit=1 / u.Mpc, power_unit=u.Mpc**3)
    assert ps.sigma8 == pytest.approx(PLANCK.sigma8, 1e-6)


def test_the_redshift_in_a_class_header(tmp_path):
    header = ["# Matter power spectrum P(k) at redshift z=1.5", "# 1:k (h/Mpc)   2:P (Mpc/h)^3"]
    path = write(tmp_path, header + rows())
    assert_allclose(PowerSpectrum.from_file(path, PLANCK)(K[9], 1.5), EXACT(K[9]), 1e-8)
    with pytest.raises(FileFormatError, match=r"header gives z = 1\.5"):
        PowerSpectrum.from_file(path, PLANCK, z=0)


@pytest.mark.parametrize(
    ("lines", "options", "text"),
    [
        (lambda: [*rows()[:20], "0.5 nan"], {}, r"line 21.*column 2"),
        (lambda: [*rows()[:20], "0.5 -3"], {}, r"line 21.*column 2.*non-negative"),
        (lambda: ["-1 1", *rows()], {}, r"line 1.*column 1.*positive"),
        (lambda: rows() + rows(), {}, "is also in line"),
        (lambda: [row + " 1" for row in rows()], {}, "3 unnamed columns"),
        (lambda: [row + " 1 2 3 4 5" for row in rows()], {}, "7 unnamed columns"),
        (lambda: ["k/h P Pk", *(row + " 1" for row in rows())], {}, "exactly one column"),
        (lambda: ["k/h,P [cubits]", *rows(",")], {}, "power_unit="),
        (lambda: ["k/h,P [km/s]", *rows(",")], {}, "must be like"),
        (lambda: ["k [h/Mpc],P", *rows(",")], {"k_unit": u.Mpc**-1}, "Drop k_unit"),
        (lambda: ["k/h P", *rows()], {"k_unit": u.Mpc**-1}, "Drop k_unit"),
        (lambda: rows(), {"A_s": 2e-9}, "Drop A_s"),
    ],
)
def test_bad_files(lines, options, text, tmp_path):
    with pytest.raises(InputError, match=text) as caught:
        PowerSpectrum.from_file(write(tmp_path, lines()), PLANCK, **options)
    assert "spectrum.dat" in str(caught.value)
