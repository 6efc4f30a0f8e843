"""Mixtures, the limits of the thermal fits, and the Lyman-alpha equivalent."""

import pickle
import warnings

import astropy.units as u
import numpy as np
import pytest

import phantom_astro as pa
from phantom_astro import CalibrationWarning, InputError, PowerSpectrum
from phantom_astro.relations._api import with_cosmology
from phantom_astro.units import Mpc_h
from tests.linear.test_tables import AXION_RUN, axion_file
from tests.support import assert_agrees

PLANCK = pa.Cosmology.from_name("Planck18")
MIXTURE = PLANCK.clone(m22=1e-3, f_fdm=0.1)
CLUSTERS = [1e13, 1e14, 1e15] * u.Msun


def with_a_step(cosmo):
    """A table that levels off at 40% of the cold power."""
    k = np.geomspace(1e-4, 300, 600) / u.Mpc
    step = 0.4 + 0.6 / (1 + (k.value / 0.2) ** 4)
    return PowerSpectrum.from_arrays(k, PowerSpectrum(PLANCK)(k) * step, cosmo)


@pytest.mark.parametrize(("m22", "kev"), [(20.59, 3.5), (50.44, 5.3)])
def test_thermal_equivalent_of_a_boson(m22, kev):
    # The boson masses are given to four digits, and the relic's goes as their 0.46th power.
    assert_agrees(
        PowerSpectrum(PLANCK.clone(m22=m22)).thermal_equivalent(),
        kev * u.keV,
        3e-4,
        what="the relic with a boson's Lyman-alpha area",
        source="an independent calculation",
    )


def test_a_relic_is_its_own_equivalent():
    warm = PLANCK.vary(m_wdm=[0.7, 12] * u.keV)
    assert u.allclose(
        PowerSpectrum(warm, "vogel23").thermal_equivalent("vogel23"), warm.m_wdm, 1e-8
    )
    # viel05 cuts off earlier, so that it takes a heavier relic to match.
    assert PowerSpectrum(warm, "vogel23").thermal_equivalent()[1] > 13 * u.keV


def test_thermal_equivalent_says_where_it_fails():
    with pytest.raises(InputError, match="needs a cut-off"):
        PowerSpectrum(PLANCK).thermal_equivalent()
    with pytest.raises(InputError, match="no thermal relic"):
        PowerSpectrum(PLANCK.clone(m22=1)).thermal_equivalent("hu00")
    with pytest.warns(CalibrationWarning, match="least safe for a mixture"):
        PowerSpectrum(PLANCK.clone(m_wdm=1 * u.keV, f_wdm=0.3)).thermal_equivalent()


def test_the_fuzzy_fraction():
    assert [MIXTURE.clone(f_fdm=f).scenario for f in (0, 0.1, 1)] == ["CDM", "mixed_fdm", "FDM"]
    assert MIXTURE.clone(m22=None).f_fdm == 1
    assert pickle.loads(pickle.dumps(MIXTURE)) == MIXTURE != MIXTURE.clone(f_fdm=0.2)
    assert pa.Cosmology.from_format(MIXTURE.to_format("astropy.table")) == MIXTURE
    with pytest.raises(InputError, match="pass m22 too"):
        PLANCK.clone(f_fdm=0.1)


def test_a_fuzzy_mixture_has_no_analytic_spectrum():
    for build in (
        lambda: PowerSpectrum(MIXTURE),
        lambda: PowerSpectrum(MIXTURE, "hu00"),
        lambda: PowerSpectrum(MIXTURE, "eh98"),
        lambda: pa.MassFunction(MIXTURE).dndlnm(CLUSTERS),
    ):
        with pytest.raises(InputError, match=r"f_fdm.*axionCAMB"):
            build()


def test_no_model_is_applied_to_a_fuzzy_mixture_in_silence():
    table = with_a_step(MIXTURE)
    for call in (
        lambda: pa.MassFunction(table).dndlnm(CLUSTERS),
        lambda: pa.MassFunction(table, "schive16").dndlnm(CLUSTERS),
        lambda: pa.HaloBias(table)(CLUSTERS),
        lambda: pa.Concentration(table, "laroche22")(CLUSTERS),
        lambda: pa.SubhaloMassFunction(table).n_above(CLUSTERS / 100, CLUSTERS),
        lambda: pa.SubhaloMassFunction(table, suppression="schive16").dndlnm(*CLUSTERS[:2]),
        lambda: pa.Halo(CLUSTERS, cosmo=table, concentration=5).core_radius,
        lambda: pa.HaloModel(table)(1 / u.Mpc),
    ):
        with pytest.warns(CalibrationWarning, match="f_fdm"):
            call()
    assert isinstance(pa.Halo(CLUSTERS, cosmo=table, concentration=5).profile(), pa.NFWProfile)


@pytest.mark.parametrize(
    ("particle", "name"), [({"m22": 1e-3}, "f_fdm"), ({"m_wdm": 0.05 * u.keV}, "f_wdm")]
)
def test_a_table_that_levels_off_is_not_taken_for_a_pure_one(particle, name):
    with pytest.warns(CalibrationWarning, match=f"keeps 40%.*{name}"):
        pa.MassFunction(with_a_step(PLANCK.clone(**particle))).dndlnm(CLUSTERS)


def test_counts_with_a_tenth_of_axions():
    def counts(fraction, **changes):
        path, cosmo = axion_file("matterpower", fraction), AXION_RUN.clone(m22=1e-4, **changes)
        spectrum = PowerSpectrum(cosmo, "axioncamb", path=path)
        with pytest.warns(CalibrationWarning) as caught:
            found = pa.MassFunction(spectrum).dndlnm(CLUSTERS)
        return spectrum, found, str(caught[0].message)

    assert "f_fdm" in counts("0d1")[2]
    assert "f_fdm" not in counts("1d0")[2]
    spectrum, mixed, _ = counts("0d1", f_fdm=0.1)
    with warnings.catch_warnings(action="ignore"):
        ratio = mixed / pa.MassFunction(spectrum._cdm).dndlnm(CLUSTERS)
    # Tinker's formula on the file's own sigma. The cold amplitude is known to a few per cent.
    assert ratio[:2].value == pytest.approx([0.74, 0.64], abs=0.05)


def test_the_half_mode_of_a_heavy_relic_points_to_the_newer_fit():
    heavy = PLANCK.clone(m_wdm=6 * u.keV)
    with pytest.warns(CalibrationWarning, match="vogel23"):
        old = PowerSpectrum(heavy).half_mode_mass
    # Against CAMB the two are 1.41 and 0.96.
    assert float(old / PowerSpectrum(heavy, "vogel23").half_mode_mass) == pytest.approx(1.47, 0.03)


@pytest.mark.parametrize("fraction", [0.8, 0.9999])
def test_a_mostly_warm_mixture_warns(fraction):
    with pytest.warns(CalibrationWarning, match="'cold_warm' is over 10% low.*jump"):
        PowerSpectrum(PLANCK.clone(m_wdm=1 * u.keV, f_wdm=fraction))


def test_the_halo_model_overstates_what_a_relic_removes():
    k, z = np.array([3.0, 10.0]), 2
    with warnings.catch_warnings(action="ignore"):
        warm, cold = (
            pa.HaloModel(c)(k / Mpc_h, z) for c in (PLANCK.clone(m_wdm=1 * u.keV), PLANCK)
        )
    simulated = 1 - (1 + (0.0476 * ((1 + z) / 2) ** 1.3 * k) ** 1.8) ** (
        -0.4 / 3
    )  # Viel et al. 2012
    # The manual quotes these; the fit itself is good to 0.02.
    assert (1 - warm / cold).value - simulated == pytest.approx([0.032, 0.023], abs=0.01)


def test_models_pickled_before_batches_existed_still_work():
    warm = PLANCK.clone(m_wdm=2.345 * u.keV)
    old = pickle.loads(pickle.dumps(pa.Concentration(PowerSpectrum(warm))))
    del old.spectrum._cut.model.traits["half_mode"], old._model.traits["one_cosmology"]
    half_mode = old.spectrum.half_mode_wavenumber
    assert PowerSpectrum(warm).suppression(half_mode) == pytest.approx(0.5)
    moved = with_cosmology(old, warm.vary(m_wdm=[2.345, 3] * u.keV))
    assert moved(1e10 * u.Msun)[0] == pytest.approx(old(1e10 * u.Msun))


@pytest.mark.parametrize("logarithms", [(0, 1), (1,)])
def test_logarithms_without_a_header_are_named(tmp_path, logarithms):
    k = np.geomspace(1e-4, 100, 61)
    rows = np.column_stack([k, PowerSpectrum(PLANCK)(k / Mpc_h).value * PLANCK.h**3])
    logs = rows.copy()
    logs[:, logarithms] = np.log10(rows[:, logarithms])
    np.savetxt(path := tmp_path / "pk.dat", logs)
    with pytest.raises(pa.FileFormatError, match=r"logarithm.*# log10\(k/h\) log10\(P\)"):
        PowerSpectrum.from_file(path, PLANCK)
    np.savetxt(path, np.log10(rows), header="log10(k/h) log10(P)")
    # Ten rows a decade do not resolve the baryon wiggles.
    assert PowerSpectrum.from_file(path, PLANCK).sigma8 == pytest.approx(PLANCK.sigma8, 3e-3)
