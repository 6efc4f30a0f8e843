import copy
import dataclasses
import pickle

import astropy.cosmology as ac
import astropy.units as u
import numpy as np
import pytest

import phantom_astro as pa
from phantom_astro.cosmology._core import as_cosmology
from tests.support import oracle

PLANCK = pa.Cosmology.from_name("Planck18")
CASES = {
    "preset": PLANCK,
    "unnamed": pa.Cosmology(H0=70, Om0=0.3),
    "neutrinos": pa.Cosmology.from_astropy(ac.Planck18),
    "fuzzy": PLANCK.clone(m22=0.5, w0=-0.9, wa=0.1),
    "mixed and curved": PLANCK.clone(
        m_wdm=3000 * u.eV, f_wdm=0.4, Ode0=0.6, growth_model="heath77"
    ),
    "nonflat twin": PLANCK.clone(to_nonflat=True),
}


def test_presets_equal_colossus():
    theirs = oracle("colossus.cosmology.cosmology").cosmologies
    assert len(pa.Cosmology.presets) == 25
    for name in pa.Cosmology.presets:
        cosmo = pa.Cosmology.from_name(name.upper())
        key = {"UCHUU": "planck15", "Planck-multidark": "multidark-planck"}.get(name, name)
        row = next(row for other, row in theirs.items() if other.lower() == key.lower())
        # The PHANTOM paper rounds MultiDark's numbers to three digits.
        rtol = 5e-3 if "multidark" in name else 1e-12
        ours = [cosmo.H0.value, cosmo.Om0, cosmo.Ob0, cosmo.ns, cosmo.sigma8]
        assert ours == pytest.approx([row[k] for k in ("H0", "Om0", "Ob0", "ns", "sigma8")], rtol)
        assert isinstance(cosmo, ac.FLRW)
        assert (cosmo.name, cosmo.is_flat, cosmo.Ogamma0) == (name, True, 0)
        assert len(cosmo.references) == 1


@pytest.mark.parametrize("case", CASES)
def test_round_trips(case, tmp_path):
    cosmo = CASES[case]
    cosmo.write(tmp_path / "cosmo.ecsv")
    copies = [
        pa.Cosmology.read(tmp_path / "cosmo.ecsv"),
        ac.Cosmology.read(tmp_path / "cosmo.ecsv"),
        pickle.loads(pickle.dumps(cosmo)),
        copy.deepcopy(cosmo),
    ]
    for form in ("yaml", "mapping", "astropy.table", "astropy.row"):
        copies.append(ac.Cosmology.from_format(cosmo.to_format(form), format=form))
    for other in copies:
        assert other == cosmo
        assert hash(other) == hash(cosmo)
        assert set(other.meta) == set(cosmo.meta)
        assert other.references == cosmo.references
        assert other.is_equivalent(cosmo)
        assert other._background is copies[0]._background
        assert other.clone(Om0=0.25).is_flat == cosmo.clone(Om0=0.25).is_flat


def test_yaml_names_the_public_class():
    assert PLANCK.to_format("yaml").startswith("!phantom_astro.cosmology.Cosmology")


def test_distinct_cosmologies_differ():
    assert len(set(CASES.values())) == len(CASES)
    assert PLANCK.clone(name="other") != PLANCK
    assert PLANCK.clone(name="other").is_equivalent(PLANCK)
    assert not PLANCK.clone(m22=1).is_equivalent(PLANCK)


def test_clone_and_flatness():
    assert PLANCK.clone() is PLANCK
    assert PLANCK.clone(Om0=0.25).Ode0 == 0.75
    assert CASES["neutrinos"].clone(H0=60, Om0=0.25).is_flat
    assert PLANCK.clone(to_nonflat=True).is_flat
    assert PLANCK.clone(to_nonflat=True, Om0=0.2111).Ok0 == pytest.approx(0.1)
    assert PLANCK.clone(Ode0=0.5).clone(Ode0=None).is_flat
    assert pa.Cosmology(H0=70, Om0=0.3, Ode0=0.7).Ok0 == 0
    assert CASES["unnamed"].clone(Om0=0.2).name is None
    assert PLANCK.clone(Om0=0.2).clone(H0=60).name == "Planck18 (modified)"
    assert PLANCK.clone(meta={"a": 1}).meta["a"] == 1
    assert "a" not in PLANCK.meta
    assert PLANCK.clone(Tcmb0=2.7).clone(Neff=4.2).m_nu.shape == (4,)


def test_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        PLANCK.sigma8 = 1
    with pytest.raises(ValueError, match="read-only"):
        CASES["neutrinos"].m_nu[0] = 1 * u.eV


def test_from_astropy_keeps_its_meaning():
    cosmo = CASES["neutrinos"]
    assert (cosmo.Om0, cosmo.sigma8, cosmo.ns, cosmo.name) == (0.30966, 0.8102, 0.9665, "Planck18")
    assert cosmo.Ode0 == pytest.approx(ac.Planck18.Ode0, 1e-14)
    assert pa.Cosmology.from_astropy(ac.Planck18, sigma8=0.7).sigma8 == 0.7
    with pytest.raises(pa.InputError, match="needs sigma8"):
        as_cosmology(ac.FlatLambdaCDM(70, 0.3))._need("sigma8")
    with pytest.raises(pa.InputError, match="from_name"):
        as_cosmology("Planck18")


def test_a_subclass_with_other_physics_is_refused():
    class Oscillating(ac.FLRW):
        def w(self, z):
            return -1 + 0.2 * np.sin(z)

    with pytest.raises(pa.InputError, match="Oscillating"):
        pa.Cosmology.from_astropy(Oscillating(70, 0.3, 0.7))


def test_scenarios():
    warm = PLANCK.clone(m_wdm=(3 * u.keV).to(u.kg, u.mass_energy()))
    assert u.allclose(warm.m_wdm, 3 * u.keV)
    found = [PLANCK, warm, PLANCK.clone(m22=1), warm.clone(f_wdm=0.5), warm.clone(f_wdm=0)]
    assert [cosmo.scenario for cosmo in found] == ["CDM", "WDM", "FDM", "mixed", "CDM"]
    assert all(cosmo._cdm.is_equivalent(PLANCK) for cosmo in found)
    fallback, remarks = PLANCK._for_scenario("FDM", "the model")
    assert fallback.m22 == 1
    assert "m22=1 is assumed" in remarks[0]
    with pytest.raises(pa.InputError, match="is WDM, but the model is for FDM"):
        warm._for_scenario("FDM", "the model")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"H0": 0.7}, "looks like h"),
        ({"H0": 70 * u.km}, "H0 must have a unit like"),
        ({"H0": [60, 70]}, "single value"),
        ({"Om0": np.nan}, "Om0"),
        ({"Om0": 0}, "Om0"),
        ({"Ob0": 0.5}, "exceeds Om0"),
        ({"sigma8": -1}, "sigma8"),
        ({"sigma_8": 1}, "Did you mean 'sigma8'"),
        ({"m22": 0}, "m22"),
        ({"m22": 1e-22 * u.eV}, "For 1e-22 eV, pass m22=1"),
        ({"m22": 3e-21}, "looks like a mass in eV.*Pass m22=30"),
        ({"m_wdm": 3}, r"3 \* u.keV"),
        ({"m_wdm": 3 * u.keV, "m22": 1}, "either fuzzy or warm"),
        ({"f_wdm": 0.5}, "needs a particle mass"),
        ({"m_wdm": 3 * u.keV, "f_wdm": 2}, "between 0 and 1"),
        ({"m_nu": 0.06 * u.eV}, "would be ignored"),
        ({"Tcmb0": 2.7, "m_nu": [0, 0.06] * u.eV}, "3 species"),
        ({"Ode0": 2.5}, "no big bang"),
    ],
)
def test_bad_parameters(changes, message):
    with pytest.raises(pa.InputError, match=message):
        PLANCK.clone(**changes)


def test_unknown_preset_lists_near_matches():
    with pytest.raises(pa.UnknownNameError, match="Did you mean 'Planck18'"):
        pa.Cosmology.from_name("plank18")


def test_a_missing_argument_is_named():
    with pytest.raises(pa.InputError, match="needs H0"):
        pa.Cosmology(Om0=0.3)
    with pytest.raises(pa.InputError, match="needs Om0"):
        pa.Cosmology(70)
