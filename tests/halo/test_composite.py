"""Fuzzy haloes: a soliton inside an NFW profile."""

import re
import warnings

import astropy.units as u
import numpy as np
import pytest

from phantom_astro.exceptions import CalibrationWarning, InputError
from phantom_astro.halo import Halo
from phantom_astro.relations import CoreHaloRelation
from phantom_astro.units import Msun_h
from tests.halo.cases import CDM, FUZZY


def test_the_crossing_and_the_mass_it_adds():
    halo = Halo([1e10, 1e12, 1e14] * u.Msun, cosmo=FUZZY, mdef="vir", concentration=10)
    profile = halo.profile()
    # The values have five and three digits.
    np.testing.assert_allclose(halo.radius.value, [56.778, 263.54, 1223.3], rtol=5e-5)
    np.testing.assert_allclose(profile.r_junction.value, [1.3297, 0.51571, 0.16066], rtol=1e-4)
    excess = (profile.enclosed_mass(halo.radius) / halo.mass).value - 1
    np.testing.assert_allclose(excess, [6.37e-3, 1.23e-3, 6.42e-5], rtol=5e-3)
    assert any("Schive" in reference for reference in profile.references)


def test_the_core_of_the_papers_lens():
    # The paper's script takes M200c for the virial mass.
    halo = Halo(1e14 * Msun_h, 0.3, cosmo=FUZZY, mdef="vir", concentration=5)
    assert halo.profile("soliton").r_c.value == pytest.approx(0.0277, abs=5e-5)


def test_the_relation_is_the_halos_unless_given():
    halo = Halo(1e12 * u.Msun, cosmo=FUZZY, mdef="vir", core_halo="chan22")
    mocz = CoreHaloRelation(FUZZY, "mocz17", energy_factor=0.2)
    assert halo.profile().r_c == CoreHaloRelation(FUZZY, "chan22").core_radius(halo.mass)
    assert halo.to_mdef("200c").profile().r_c.value == pytest.approx(halo.core_radius.value)
    assert Halo([1e12, 1e13] * u.Msun, cosmo=FUZZY).profile("soliton", r_c=1 * u.kpc).shape == (2,)
    assert halo.profile(core_halo=mocz).r_c == mocz.core_radius(halo.mass)
    assert u.isclose(halo.profile(r_c=100 * u.pc).rho_c, 1.93e11 * u.Msun / u.kpc**3)


def test_a_dwarf_without_a_crossing_warns_once():
    halo = Halo(1e9 * u.Msun, cosmo=CDM, mdef="vir", concentration=10)
    with pytest.warns(CalibrationWarning, match="m22=1.*cross") as caught:
        halo.profile("soliton_nfw")
    assert len(caught) == 1


def test_a_halo_that_is_mostly_soliton_says_that_its_mass_is_off():
    halo = Halo(6e7 * u.Msun, cosmo=FUZZY, mdef="vir", concentration=0.1)
    with pytest.warns(CalibrationWarning, match="times that mass"):
        profile = halo.profile()
    assert abs(profile.enclosed_mass(halo.radius) / halo.mass - 1) > 0.1


@pytest.mark.parametrize("multiple", [2.5, 3.0])
def test_a_chosen_junction_is_continuous_and_keeps_the_mass(multiple):
    halo = Halo([1e11, 3e11, 1e12] * u.Msun, cosmo=FUZZY, mdef="vir", concentration=10)
    profile = halo.profile(junction=multiple)
    junction = multiple * halo.core_radius
    assert u.allclose(profile.r_junction, junction, rtol=1e-9)
    assert u.allclose(profile.nfw.density(junction), profile.soliton.density(junction), rtol=1e-9)
    assert u.allclose(profile.enclosed_mass(halo.radius), halo.mass, rtol=1e-9)


def test_a_chosen_junction_can_be_absurd_or_impossible():
    with pytest.warns(CalibrationWarning, match="far from the halo's 5"):
        Halo(1e14 * u.Msun, cosmo=FUZZY, concentration=5).profile(junction=3)
    with pytest.raises(InputError, match="smaller junction"):
        Halo(1e9 * u.Msun, cosmo=FUZZY, concentration=5).profile(junction=3)


@pytest.mark.parametrize("junction", [None, 3.0])
@pytest.mark.parametrize("relation", ["schive14", "chan22", "mocz17"])
@pytest.mark.parametrize("m22", [0.1, 1, 10, 100])
def test_every_composite_is_physical_or_refused(m22, relation, junction):
    cosmo, built = CDM.clone(m22=m22), 0
    for mass in np.geomspace(1e7, 1e15, 17):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CalibrationWarning)
            halo = Halo(mass * u.Msun, cosmo=cosmo, mdef="vir", core_halo=relation)
            try:
                profile, refusal = halo.profile(junction=junction), ""
            except InputError as error:
                refusal = str(error)
        if refusal:
            assert re.match("No .*halo", refusal)
            assert junction or mass < 4.4e7 * m22**-1.5
            continue
        built += 1
        r = np.geomspace(1e-3 * halo.core_radius, 3 * halo.radius, 400)
        density = profile.density(r).value
        assert np.all((density > 0) & (density < np.inf))
        assert np.all(np.diff(profile.enclosed_mass(r)) > 0)
    assert built >= (3 if junction else 12)
