"""Core-halo relations, against published numbers and formulas."""

import pickle
from functools import partial

import astropy.constants as const
import astropy.units as u
import numpy as np
import pytest

from phantom_astro.cosmology import Cosmology
from phantom_astro.exceptions import CalibrationWarning, InputError, UnitError, UnknownNameError
from phantom_astro.halo import Halo
from phantom_astro.linear import PowerSpectrum
from phantom_astro.relations import Concentration, CoreHaloRelation
from phantom_astro.relations._core_halo import core_radius_kernel
from phantom_astro.units import Msun_h
from tests.support import assert_agrees

CDM = Cosmology.from_name("Planck18")
FUZZY = CDM.clone(m22=1)
KEYS = list(CoreHaloRelation.models)


def given(key):
    """The concentration, for the relations that take one."""
    return {"concentration": 5.0} if key == "liao25" else {}


def zeta(z):
    """Bryan & Norman's overdensity relative to the mean, from astropy's background."""
    x = CDM.Om(z) - 1
    return (18 * np.pi**2 + 82 * x - 39 * x**2) / CDM.Om(z)


def test_schive_core_radius():
    radius = CoreHaloRelation(FUZZY).core_radius([1e9, 1e10, 1e12, 1e12] * u.Msun, [0, 0, 0, 1])
    expected = [1.6, 0.74265, 0.16, 0.12280] * u.kpc
    # The values are rounded to five digits.
    assert_agrees(radius, expected, 5e-5, what="Core radius schive14", source="published formula")


def test_schive_agrees_with_his_own_core_mass_formula():
    m22, z, mass = 2.5, 2.0, 3e10
    lightest = 4.4e7 * m22**-1.5
    published = (1 + z) ** 0.5 * (zeta(z) / zeta(0)) ** (1 / 6) * np.cbrt(mass * lightest**2) / 4
    ours = CoreHaloRelation(CDM.clone(m22=m22)).core_mass(mass * u.Msun, z)
    # The two published formulas differ by a constant: 3.365e7 against 3.116e7 Msun at 1e9 Msun.
    assert ours.to_value(u.Msun) / published == pytest.approx(3.365 / 3.116, rel=5e-4)


def test_chan_core_mass():
    mass = CoreHaloRelation(FUZZY, "chan22").core_mass([1e9, 1e10, 1e12] * u.Msun)
    expected = [3.8492e7, 1.12987e8, 1.15506e9] * u.Msun
    # The values are rounded to five digits.
    assert_agrees(mass, expected, 2e-5, what="Core mass chan22", source="published formula")


def test_chan_at_another_redshift_and_boson_mass():
    mu, z, mass = 3 / 0.8, 3.0, 1e10
    rising = (np.sqrt(zeta(z) / zeta(0)) * mass / 10**-5.73) ** 0.515 * mu ** (1.5 * (0.515 - 1))
    ours = CoreHaloRelation(CDM.clone(m22=3), "chan22").core_mass(mass * u.Msun, z)
    assert ours.to_value(u.Msun) == pytest.approx(2 * (8e6 * mu**-1.5 + rising), rel=1e-10)


def test_mocz_soliton_mass():
    mass, z = 1e11 * u.Msun, 1.0
    density = zeta(z) * CDM.Om(z) * CDM.critical_density(z)
    energy = 0.5 * const.G * mass**2 / np.cbrt(3 * mass / (4 * np.pi * density))
    xi = (energy / mass**3 * (const.hbar * const.c**2 / (const.G * 2e-22 * u.eV)) ** 2).to(u.one)
    relation = CoreHaloRelation(CDM.clone(m22=2), "mocz17", energy_factor=0.5)
    # The whole soliton has 4.153 core masses, to four digits.
    whole = 4.153 * relation.core_mass(mass, z)
    assert_agrees(
        whole, 2.6 * np.cbrt(xi) * mass, 1e-4, what="Soliton mass mocz17", source="closed form"
    )


def test_mocz_default_energy():
    whole = 4.153 * CoreHaloRelation(FUZZY, "mocz17").core_mass([1e10, 1e12] * u.Msun)
    np.testing.assert_allclose(whole.value, [9.258e8, 1.196e10], rtol=5e-4)  # Four digits.


@pytest.mark.parametrize("value", [0, -1.0, np.nan, "high", [0.3, 0.4]])
def test_mocz_refuses_an_impossible_energy(value):
    with pytest.raises(InputError, match="energy_factor"):
        CoreHaloRelation(FUZZY, "mocz17", energy_factor=value)


# From the authors' code: z, virial mass, m22, concentration, core mass, core radius.
LIAO = [
    (0, 1e12, 0.2, 9.2656, 1.9051e9, 0.7133),
    (0, 1e10, 1, 3.5031, 6.5379e7, 0.8313),
    (2, 1e11, 0.8, 3.5967, 2.7855e8, 0.3049),
]


@pytest.mark.parametrize(("z", "mass", "m22", "c", "core_mass", "r_c"), LIAO)
def test_liao_core(z, mass, m22, c, core_mass, r_c):
    relation = CoreHaloRelation(CDM.clone(m22=m22), "liao25")
    ours = relation.core_radius(mass * u.Msun, z, concentration=c)
    # The coefficients have three digits.
    assert_agrees(ours, r_c * u.kpc, 1.5e-3, what="Core radius liao25", source="the authors' code")
    # Their soliton has M_c r_c = 5.44e7, and the fit of Schive et al. has 5.384e7.
    ours = relation.core_mass(mass * u.Msun, z, concentration=c).to_value(u.Msun)
    assert ours / core_mass == pytest.approx(5.384 / 5.44, rel=1e-3)


@pytest.mark.parametrize("mdef", ["vir", "200c"])
@pytest.mark.parametrize(("z", "mass", "m22", "c", "core_mass", "r_c"), LIAO)
def test_a_halo_gives_liao_its_own_concentration(z, mass, m22, c, core_mass, r_c, mdef):
    common = {"cosmo": CDM.clone(m22=m22), "core_halo": "liao25"}
    halo = Halo(mass * u.Msun, z, mdef="vir", concentration=c, **common).to_mdef(mdef)
    for ours in (halo.core_radius, halo.profile().r_c, halo.profile("ground_state").r_c):
        assert ours.to_value(u.kpc) == pytest.approx(r_c, rel=1.5e-3)
    back = Halo.from_core_radius(
        r_c * u.kpc, z, mdef=mdef, concentration=halo.concentration, **common
    )
    assert u.isclose(back.mass, halo.mass, rtol=4.5e-3)  # The mass goes as r_c^-3.


@pytest.mark.parametrize("mdef", ["vir", "500c"])
@pytest.mark.parametrize("concentration", [None, "dentler22", [[4], [20]]])
def test_a_halo_inverts_liao_with_any_concentration(concentration, mdef):
    common = {"cosmo": FUZZY, "core_halo": "liao25", "concentration": concentration, "mdef": mdef}
    halo = Halo([3e10, 1e12, 1e14] * u.Msun, [0, 1, 0.5], **common)
    back = Halo.from_core_radius(halo.core_radius, halo.z, **common)
    assert u.allclose(back.mass, halo.mass, rtol=1e-9)
    with pytest.raises(InputError, match="No halo has r_c = 30 kpc"):
        Halo.from_core_radius(30 * u.kpc, **common)


@pytest.mark.parametrize("source", [FUZZY, PowerSpectrum(FUZZY, "eh98")], ids=["cosmo", "spectrum"])
def test_liao_takes_the_default_concentration(source):
    relation, mass, z = CoreHaloRelation(source, "liao25"), [3e10, 1e13] * u.Msun, [[0], [2]]
    c = Concentration(source, mdef="vir")(mass, z)
    r_c = relation.core_radius(mass, z)
    assert u.allclose(r_c, relation.core_radius(mass, z, concentration=c), rtol=1e-13)
    assert u.allclose(relation.halo_mass(r_c, z), mass, rtol=1e-9)
    assert u.allclose(relation.halo_mass(r_c, z, concentration=c), mass, rtol=1e-10)
    with pytest.warns(CalibrationWarning, match="concentrations below 1"):
        relation.core_radius(1e8 * u.Msun)


def test_liao_core_shrinks_as_any_concentration_rises():
    c = np.geomspace(1e-9, 1e9, 200)
    r_c = CoreHaloRelation(FUZZY, "liao25").core_radius(1e10 * u.Msun, concentration=c).value
    assert np.all(r_c > 0)
    assert np.all(np.diff(r_c) <= 0)


def test_a_concentration_is_checked_and_never_ignored():
    with pytest.raises(InputError, match="concentration must be"):
        CoreHaloRelation(FUZZY, "liao25").core_radius(1e10 * u.Msun, concentration=-1)
    with pytest.raises(InputError, match="'schive14' does not depend on the concentration"):
        CoreHaloRelation(FUZZY).core_radius(1e10 * u.Msun, concentration=5)


def test_only_a_relation_that_needs_the_concentration_asks_for_it():
    asked = []
    for key in KEYS:
        relation, ask = CoreHaloRelation(FUZZY, key), lambda key=key: asked.append(key) or 5.0
        r_c = relation._evaluate(1e10, 0.0, concentration=ask)
        assert relation._halo_mass(r_c, 0.0, concentration=ask) == pytest.approx(1e10)
    assert asked == ["liao25", "liao25"]


def test_minimum_mass():
    expected = 4.4e7 / 8 * 2**0.75 * (zeta(1) / zeta(0)) ** 0.25
    ours = CoreHaloRelation(CDM.clone(m22=4)).minimum_mass(1)
    assert ours.to_value(u.Msun) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("key", KEYS)
class TestContract:
    def test_units_shapes_and_h(self, key):
        relation = CoreHaloRelation(FUZZY, key.upper())
        mass, z = np.geomspace(1e9, 1e14, 4)[:, None], np.array([0, 1, 3])
        for method, unit in [
            (relation.core_radius, u.kpc),
            (relation.core_mass, u.Msun),
            (relation.core_density, u.Msun / u.kpc**3),
        ]:
            method = partial(method, **given(key))
            grid = method(mass * u.Msun, z)
            assert (grid.shape, grid.unit) == ((4, 3), unit)
            one = method(mass[1, 0] * CDM.h * Msun_h, 3)
            assert one.isscalar
            assert u.isclose(one, grid[1, 2], rtol=1e-13)
            assert method([] * u.Msun).shape == (0,)

    def test_every_core_property_is_invertible(self, key):
        relation = CoreHaloRelation(CDM.clone(m22=0.3), key)
        z = np.array([0, 2, 10])
        mass = np.geomspace(1, 1e7, 9)[:, None] * relation.minimum_mass(z)
        for method in (relation.core_radius, relation.core_mass, relation.core_density):
            core = method(mass, z, **given(key))
            assert u.allclose(relation.halo_mass(core, z, **given(key)), mass, rtol=1e-10)
        assert relation.halo_mass(0.1 * u.kpc).isscalar
        assert relation.halo_mass([] * u.kpc).shape == (0,)

    def test_obeys_the_scaling_symmetry_of_the_equations(self, key):
        # At fixed density, masses scale as m22^(-3/2) and lengths as m22^(-1/2).
        heavy = CoreHaloRelation(CDM.clone(m22=4), key).core_radius(
            1e10 / 8 * u.Msun, 1, **given(key)
        )
        light = CoreHaloRelation(FUZZY, key).core_radius(1e10 * u.Msun, 1, **given(key))
        assert u.isclose(2 * heavy, light, rtol=1e-12)

    def test_the_lightest_halo_is_about_one_soliton(self, key):
        relation = CoreHaloRelation(FUZZY, key)
        lightest = relation.minimum_mass()
        assert 0.9 < 4.153 * relation.core_mass(lightest, **given(key)) / lightest < 1.3

    def test_impossible_haloes_are_refused(self, key):
        relation = CoreHaloRelation(FUZZY, key)
        with pytest.raises(InputError, match=r"No fuzzy.*M = 1e\+07 Msun.*4.4e\+07"):
            relation.core_radius([1e9, 1e7] * u.Msun)
        with pytest.raises(InputError, match="No halo has a core radius of 50 kpc"):
            relation.halo_mass(50 * u.kpc)
        with pytest.raises(InputError, match="M must be finite and positive"):
            relation.core_radius(-1e9 * u.Msun)
        with pytest.raises(InputError, match="z must be"):
            relation.core_radius(1e9 * u.Msun, -0.5)
        with pytest.raises(UnitError, match="M needs a unit"):
            relation.core_radius(1e9)
        with pytest.raises(UnitError, match="radius, a mass or a density"):
            relation.halo_mass(1 * u.s)

    def test_is_frozen_and_pickles(self, key):
        relation = CoreHaloRelation(FUZZY, key)
        assert (
            pickle.loads(pickle.dumps(relation))
            == relation
            != CoreHaloRelation(CDM.clone(m22=2), key)
        )
        assert key in repr(relation)
        assert relation.references
        with pytest.raises(AttributeError):
            relation.model = None

    def test_kernel_broadcasts_over_the_boson_mass(self, key):
        m22 = np.array([0.1, 1, 30])
        radii = core_radius_kernel(
            CoreHaloRelation.models[key], 1e11, m22, 0.5, CDM._background, **given(key)
        )
        each = [
            CoreHaloRelation(CDM.clone(m22=m), key).core_radius(1e11 * u.Msun, 0.5, **given(key))
            for m in m22
        ]
        np.testing.assert_allclose(radii, u.Quantity(each).value, rtol=1e-13)


def test_other_dark_matter():
    with pytest.warns(CalibrationWarning, match="m22=1"):
        assert u.isclose(CoreHaloRelation(CDM).core_radius(1e9 * u.Msun), 1.6 * u.kpc)
    with pytest.raises(InputError):
        CoreHaloRelation(CDM.clone(m_wdm=3 * u.keV))


def test_unknown_names():
    with pytest.raises(UnknownNameError, match="schive14"):
        CoreHaloRelation(FUZZY, "schive41")
    with pytest.raises(InputError, match="no option 'slope'"):
        CoreHaloRelation(FUZZY, slope=1)


def test_a_user_adds_a_relation(monkeypatch):
    monkeypatch.setattr(CoreHaloRelation, "models", type(CoreHaloRelation.models)("relation"))

    @CoreHaloRelation.register("mine", reference="none", ranges={"z": (0, 1)})
    def mine(host):
        return 2 / host.m22 * (host.mass / 1e9) ** -0.5

    relation = CoreHaloRelation(FUZZY, "mine")
    assert u.isclose(relation.halo_mass(0.2 * u.kpc), 1e11 * u.Msun)
    with pytest.warns(CalibrationWarning, match="z = 2"):
        relation.core_radius(1e10 * u.Msun, 2)
