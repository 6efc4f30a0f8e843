"""A halo's own properties, against colossus and astropy."""

import pickle
import tracemalloc

import astropy.constants as const
import astropy.cosmology
import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable

from phantom_astro.exceptions import (
    CalibrationWarning,
    InputError,
    MassDefinitionError,
    UnitError,
    UnknownNameError,
)
from phantom_astro.halo import Halo
from phantom_astro.linear import PowerSpectrum
from phantom_astro.relations import Concentration, CoreHaloRelation
from phantom_astro.units import Msun_h, kpc_h
from tests.halo.cases import CDM, FUZZY, WARM
from tests.support import assert_agrees, colossus_cosmology, oracle

MDEFS = ["200c", "500c", "200m", "vir"]
PROPERTIES = {
    "mass": u.Msun,
    "radius": u.kpc,
    "scale_radius": u.kpc,
    "velocity": u.km / u.s,
    "dynamical_time": u.Gyr,
    "v_max": u.km / u.s,
    "r_vmax": u.kpc,
    "core_radius": u.kpc,
    "core_mass": u.Msun,
    "core_density": u.Msun / u.kpc**3,
    "concentration": None,
    "peak_height": None,
}


@pytest.mark.parametrize("cosmo", [CDM, CDM.clone(w0=-0.8), CDM.clone(Ode0=0.6)])
@pytest.mark.parametrize("mdef", MDEFS)
@pytest.mark.parametrize("z", [0.0, 1.5])
def test_properties_against_colossus(cosmo, mdef, z):
    colossus_cosmology(cosmo)
    so = oracle("colossus.halo.mass_so")
    mass, c, h = np.array([1e9, 1e12, 1e15]), np.array([15, 8, 3.5]), cosmo.h
    halo = Halo(mass * Msun_h, z, cosmo=cosmo, mdef=mdef, concentration=c)
    # colossus's constants differ from astropy's in the fifth digit.
    check = {"rtol": 1e-4, "source": "colossus"}
    assert_agrees(halo.radius, so.M_to_R(mass, z, mdef) / h * u.kpc, what="Halo radius", **check)
    time = so.dynamicalTime(z, mdef, "crossing") * u.Gyr
    assert_agrees(halo.dynamical_time, time, what="Halo dynamical time", **check)
    peer = oracle("colossus.halo.profile_nfw").NFWProfile(M=mass[1], c=c[1], z=z, mdef=mdef)
    assert_agrees(halo.v_max[1], peer.Vmax()[0] * u.km / u.s, what="Halo Vmax", **check)
    for other in MDEFS:
        convert = oracle("colossus.halo.mass_defs").changeMassDefinition
        new_mass, _, new_c = convert(mass, c, z, mdef, other)
        converted = halo.to_mdef(other)
        assert converted.mdef == other
        assert_agrees(converted.mass, new_mass / h * u.Msun, what="Halo.to_mdef", **check)
        assert_agrees(converted.concentration, new_c, what="Halo.to_mdef", **check)


def test_peak_height_against_colossus():
    colossus_cosmology(CDM)
    mass = np.array([1e9, 1e14])
    expected = oracle("colossus.lss.peaks").peakHeight(mass, 1.0)
    ours = Halo(mass * Msun_h, 1, cosmo=CDM, concentration=5).peak_height
    # colossus integrates sigma to about 1e-4.
    assert_agrees(ours, expected, 3e-4, what="Halo peak height", source="colossus")


def test_definitions_in_astropy_terms():
    cosmo = astropy.cosmology.Planck18
    halo = Halo(3e12 * u.Msun, 0.7, cosmo=cosmo, concentration=7)
    density = halo.mass / (4 * np.pi / 3 * halo.radius**3)
    assert u.isclose(density, 200 * cosmo.critical_density(0.7), rtol=1e-9)
    assert u.isclose(halo.velocity, np.sqrt(const.G * halo.mass / halo.radius), rtol=1e-12)
    assert u.isclose(halo.dynamical_time, 2 * halo.radius / halo.velocity, rtol=1e-12)
    assert u.isclose(halo.scale_radius, halo.radius / 7, rtol=1e-14)
    assert u.isclose(halo.r_vmax, 2.16258 * halo.scale_radius, rtol=1e-6)  # Six digits.


def test_conversion_keeps_the_profile_and_returns():
    halo = Halo([1e10, 1e14] * u.Msun, [0, 2], cosmo=CDM, concentration=[12, 3])
    other = halo.to_mdef("2500c")
    r = [[1], [300]] * u.kpc
    assert u.allclose(other.profile("nfw").density(r), halo.profile("nfw").density(r), rtol=1e-9)
    assert u.allclose(other.to_mdef("200c").mass, halo.mass, rtol=1e-9)
    assert halo.to_mdef("200C") == halo


@pytest.mark.parametrize(
    ("cosmo", "key"), [(CDM, "ishiyama21"), (WARM, "schneider12"), (FUZZY, "laroche22")]
)
def test_the_cosmology_chooses_the_concentration(cosmo, key):
    halo = Halo(1e11 * u.Msun, 0.5, cosmo=cosmo, mdef="vir")
    model = Concentration(cosmo, key, mdef="vir")
    assert halo.concentration == model(1e11 * u.Msun, 0.5)
    assert set(model.references) <= set(halo.references) & set(halo.profile("nfw").references)
    assert halo == Halo(1e11 * u.Msun, 0.5, cosmo=cosmo, mdef="vir", concentration=model)


def test_a_given_spectrum_is_used():
    spectrum = PowerSpectrum(CDM, "sugiyama95")
    halo = Halo(1e12 * u.Msun, cosmo=spectrum)
    assert halo.concentration == Concentration(spectrum)(1e12 * u.Msun)
    assert halo.concentration != Halo(1e12 * u.Msun, cosmo=CDM).concentration
    assert halo.peak_height == pytest.approx(1.68647 / spectrum.sigma(1e12 * u.Msun), rel=1e-6)


def test_a_cosmology_without_a_spectrum():
    plain = astropy.cosmology.FlatLambdaCDM(70, 0.3)
    halo = Halo(1e12 * u.Msun, cosmo=plain)
    assert u.isclose(halo.velocity, 10 * plain.H0 * halo.radius, rtol=1e-10)
    for use in (lambda: halo.v_max, halo.profile, lambda: halo.to_mdef("vir")):
        with pytest.raises(InputError, match="Pass concentration"):
            use()
    halo = Halo(2e12 * Msun_h, cosmo=plain, concentration="duffy08")
    assert halo.concentration == pytest.approx(5.71)


def test_one_warning_outside_a_calibration():
    with pytest.warns(CalibrationWarning, match="duffy08") as caught:
        halo = Halo([1e5, 1e6] * u.Msun, 9, cosmo=CDM, concentration="duffy08")
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert halo.profile("nfw").shape == (2,)


@pytest.mark.parametrize("concentration", [[[4], [20]], None, "dutton14"])
@pytest.mark.parametrize("mdef", ["200c", "vir", "200m"])
@pytest.mark.filterwarnings("ignore:.*calibrated for cold")
def test_other_constructors_invert_the_properties(concentration, mdef):
    given = {"cosmo": FUZZY, "mdef": mdef, "concentration": concentration, "core_halo": "chan22"}
    halo = Halo([3e10, 1e12, 1e14] * u.Msun, [0, 1, 2], **given)
    for constructor, value in [
        (Halo.from_radius, halo.radius),
        (Halo.from_v_max, halo.v_max),
        (Halo.from_core_radius, halo.core_radius),
    ]:
        again = constructor(value, halo.z, **given)
        # The roots, and the conversions inside them, are good to 1e-10.
        assert u.allclose(again.mass, halo.mass, rtol=1e-9)
        assert u.allclose(again.core_radius, halo.core_radius, rtol=1e-9)
        np.testing.assert_allclose(again.concentration, halo.concentration, rtol=1e-9)


def test_other_constructors_take_scalars_h_units_and_nothing():
    assert u.isclose(Halo.from_radius(200 * kpc_h, cosmo=CDM).radius, 200 / CDM.h * u.kpc)
    assert Halo.from_v_max(200 * u.km / u.s, cosmo=CDM).mass.isscalar
    halo = Halo.from_core_radius(160 * u.pc, cosmo=FUZZY, mdef="vir")
    assert u.isclose(halo.mass, 1e12 * u.Msun, rtol=1e-10)
    assert Halo.from_v_max([] * u.km / u.s, cosmo=CDM).shape == (0,)
    assert Halo.from_core_radius([] * u.kpc, cosmo=FUZZY).shape == (0,)
    with pytest.raises(InputError, match="No halo has a core radius of 100 kpc"):
        Halo.from_core_radius(100 * u.kpc, cosmo=FUZZY)
    with pytest.raises(UnitError, match="v_max must have a unit like km / s"):
        Halo.from_v_max(100 * u.kpc, cosmo=CDM)


def test_the_core_belongs_to_the_virial_mass():
    halo = Halo(1e12 * u.Msun, 0.2, cosmo=FUZZY, concentration=8)
    virial, relation = halo.to_mdef("vir"), CoreHaloRelation(FUZZY)
    assert virial.mass > 1.1 * halo.mass
    for name in ("core_radius", "core_mass", "core_density"):
        expected = getattr(relation, name)(virial.mass, 0.2)
        assert u.isclose(getattr(halo, name), expected, rtol=1e-12)
        assert u.isclose(getattr(virial, name), expected, rtol=1e-12)


def test_a_core_in_other_dark_matter():
    with pytest.warns(CalibrationWarning, match="m22=1") as caught:
        r_c = Halo(1e12 * u.Msun, cosmo=CDM, mdef="vir").core_radius
    assert len(caught) == 1
    assert u.isclose(r_c, 0.16 * u.kpc)
    with pytest.raises(InputError, match="cosmology is WDM"):
        Halo(1e12 * u.Msun, cosmo=WARM).profile("soliton_nfw")
    with pytest.raises(InputError, match="No fuzzy-dark-matter halo"):
        Halo(1e6 * u.Msun, cosmo=FUZZY, concentration=10).profile("soliton")


@pytest.mark.parametrize(("name", "unit"), PROPERTIES.items())
def test_properties_broadcast(name, unit):
    mass, z, c = np.array([1e11, 1e13])[:, None, None], np.array([[0], [1], [2]]), np.arange(4, 8)
    grid = getattr(Halo(mass * u.Msun, z, cosmo=FUZZY, concentration=c), name)
    one = getattr(Halo(1e13 * CDM.h * Msun_h, 2, cosmo=FUZZY, concentration=5), name)
    assert grid.shape == (2, 3, 4)
    assert type(one) is float if unit is None else (one.isscalar and one.unit == unit)
    assert u.isclose(one, grid[1, 2, 1], rtol=1e-12)
    assert getattr(Halo([] * u.Msun, cosmo=FUZZY), name).shape == (0,)


def test_is_frozen_owns_its_arrays_and_pickles():
    table = QTable({"M": [1e12, 1e13] * u.Msun, "z": [0.0, 1.0], "c": [8.0, 5.0]})
    halo = Halo(table["M"], table["z"], cosmo=CDM, concentration=table["c"])
    copy = pickle.loads(pickle.dumps(halo))
    table["M"][0], table["z"][0], table["c"][0] = 1 * u.Msun, 5, 1
    assert halo == copy != halo.to_mdef("vir")
    assert hash(halo) == hash(copy)
    assert repr(halo) == (
        "<Halo M200c = 1e+12 to 1e+13 Msun, z = 0 to 1, c = 5 to 8, shape (2,), CDM cosmology>"
    )
    with pytest.raises(AttributeError):
        halo.mass = 1 * u.Msun
    with pytest.raises(ValueError, match="read-only"):
        halo.mass[0] = 1 * u.Msun


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"M": 1e12}, UnitError, "M needs a unit"),
        ({"M": [1e12, -1] * u.Msun}, InputError, r"M\[1\] = -1"),
        ({"z": np.nan}, InputError, "z must be finite"),
        ({"M": [1e12, 1e13] * u.Msun, "z": [0, 1, 2]}, InputError, "do not broadcast"),
        ({"concentration": 0}, InputError, "concentration must be finite and positive"),
        ({"concentration": 1e12}, InputError, "concentration must lie between"),
        ({"concentration": "dufy08"}, UnknownNameError, "duffy08"),
        ({"mdef": "fof"}, MassDefinitionError, "no radius"),
        ({"mdef": "200"}, MassDefinitionError, "not a mass definition"),
        ({"cosmo": "Planck18"}, InputError, "from_name"),
        ({"core_halo": 3}, InputError, "core_halo must be"),
        ({"concentration": Concentration(CDM, mdef="vir")}, MassDefinitionError, "same mdef"),
        ({"concentration": Concentration(CDM.clone(ns=1))}, InputError, "one cosmology"),
        ({"core_halo": CoreHaloRelation(CDM.clone(m22=2))}, InputError, "one cosmology"),
    ],
)
def test_bad_input(changes, error, message):
    with pytest.raises(error, match=message):
        Halo(**{"M": 1e12 * u.Msun, "cosmo": CDM} | changes)


@pytest.mark.parametrize("size", [200_000, pytest.param(10_000_000, marks=pytest.mark.slow)])
def test_a_catalogue_needs_memory_in_proportion(size):
    rng = np.random.default_rng(1)
    mass, z = 10 ** rng.uniform(11, 15, size) * u.Msun, rng.uniform(0, 2, size)
    last = Halo(mass[-1], z[-1], cosmo=CDM).to_mdef("200m")
    tracemalloc.start()
    try:
        halo = Halo(mass, z, cosmo=CDM).to_mdef("200m")
        signal = halo.profile("nfw").excess_surface_density(100 * u.kpc)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * (mass.nbytes + z.nbytes) + 1e7
    assert u.isclose(signal[-1], last.profile("nfw").excess_surface_density(100 * u.kpc), 1e-10)
