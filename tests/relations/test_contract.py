"""What every mass function, bias and concentration model promises."""

import itertools
import pickle
import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable

from phantom_astro import (
    CalibrationWarning,
    Concentration,
    Cosmology,
    HaloBias,
    InputError,
    MassFunction,
    PowerSpectrum,
    UnitError,
    UnknownNameError,
)
from phantom_astro.units import Mpc_h, Msun_h

from .cases import FUZZY, PLANCK, WARM, beyond_calibration, built_in

FAMILIES = (MassFunction, HaloBias, Concentration)
COSMOLOGY = {"CDM": PLANCK, "WDM": WARM, "FDM": FUZZY}
MODELS = [(family, key) for family in FAMILIES for key in built_in(family)]
SUPPRESSED = [(family, key) for family, key in MODELS if family.models[key].scenario != "CDM"]


def name(row):
    return f"{row[0].__name__}-{row[1]}"


@pytest.fixture(params=MODELS, ids=name)
def relation(request):
    family, key = request.param
    return family(COSMOLOGY[family.models[key].scenario], key)


def main(relation):
    return getattr(relation, "dndlnm", relation)


def methods(relation):
    if not isinstance(relation, MassFunction):
        return {relation.__call__: None}
    volume = u.Mpc**-3
    return {
        relation.dndlnm: volume,
        relation.dndlog10m: volume,
        relation.dndm: volume / u.Msun,
        relation.n_above: volume,
        relation.multiplicity: None,
    }


def calibrated(relation):
    """A mass and a redshift inside every range."""
    z = relation.models[relation.model].ranges.get("z", (0, 0))[0]
    return (1e9 if z else 1e14) * Msun_h, z


def test_units_and_h(relation):
    mass, z = calibrated(relation)
    in_msun = mass.value / PLANCK.h * u.Msun
    for method, unit in methods(relation).items():
        result = method(mass, z)
        assert result.unit == unit and result.isscalar if unit else type(result) is float
        assert result > 0
        for same in (in_msun, in_msun.to(u.kg), QTable({"M": [in_msun]})["M"], u.Dex(in_msun)):
            assert u.allclose(method(same, z), result, rtol=1e-10)


@beyond_calibration
def test_broadcasting(relation):
    mass, z = calibrated(relation)
    mass, z = mass * np.array([[0.1], [1.0]]), z + np.array([0.0, 0.4, 1.1])
    for method in methods(relation):
        grid = method(mass, z)
        assert grid.shape == (2, 3)
        assert u.allclose(method(mass[1, 0], z), grid[1], rtol=1e-12)
        assert u.allclose(method(mass[:, 0], z[2]), grid[:, 2], rtol=1e-12)
        assert u.isclose(method(mass[0, 0], z[1]), grid[0, 1], rtol=1e-12)
        assert method(np.empty(0) * u.Msun).shape == (0,)
        assert method(mass, np.empty(0)).shape == (2, 0)


def test_frozen_picklable_and_described(relation):
    mass, z = calibrated(relation)
    before = main(relation)(mass, z)
    copy = pickle.loads(pickle.dumps(relation))
    assert copy == relation
    assert hash(copy) == hash(relation)
    assert main(copy)(mass, z) == before
    with pytest.raises(AttributeError, match="frozen"):
        relation.mdef = "500c"
    model = relation.models[relation.model]
    assert model.summary
    assert set(model.references) <= set(relation.references)
    assert repr(relation.model) in repr(relation)
    for alias in (model.key, *model.aliases):
        assert type(relation)(relation.cosmo, alias.upper()).model == relation.model


def test_bad_input(relation):
    for method in methods(relation):
        for mass in (1e12, 1e12 * u.kpc):
            with pytest.raises(UnitError, match="M "):
                method(mass)
        for bad in (0.0, -1e12, np.nan, np.inf):
            with pytest.raises(InputError, match=r"M\[1\] = "):
                method([1e12, bad] * u.Msun)
        for z in (-0.5, np.nan, "1"):
            with pytest.raises(InputError, match="z must"):
                method(1e12 * u.Msun, z)
        with pytest.raises(InputError, match="do not broadcast"):
            method([1e12, 1e13] * u.Msun, [0, 1, 2])
    with pytest.raises(InputError, match="no option 'colour'"):
        type(relation)(relation.cosmo, relation.model, colour="red")


def test_leaving_a_range_gives_a_value_and_one_warning(relation):
    mass, z = calibrated(relation)
    for variable, (low, high) in relation.models[relation.model].ranges.items():
        if variable == "z":
            outside = [(mass, [high + 0.1, high + 0.2])] + [(mass, [low - 0.2])] * (low > 0)
        elif variable == "M":
            outside = [([end] * Msun_h, z) for end in (low / 2, 2 * high) if end < np.inf]
        elif variable == "sigma":
            heights = 1.68647 / np.array([[end] for end in (low * 0.9, high * 1.1) if end < np.inf])
            outside = [(relation.spectrum.mass_of_peak_height(nu), 0) for nu in heights]
        else:
            continue
        for arguments in outside:
            with pytest.warns(CalibrationWarning, match=f"extrapolated to {variable} =") as caught:
                assert np.isfinite(main(relation)(*arguments)).all()
            assert [warning.filename for warning in caught] == [__file__]


@beyond_calibration
def test_extreme_input_gives_a_finite_value_or_a_clear_error(relation):
    for mass, z in itertools.product([1e-30, 1e-6, 1e6, 1e17, 1e40], [0, 12, 100]):
        try:
            result = np.asarray(main(relation)(mass * u.Msun, z))
        except InputError:
            continue
        masked = relation.model == "wdm" and mass < 1e8
        assert np.isnan(result) if masked else np.isfinite(result)
        assert isinstance(relation, HaloBias) or result >= 0


@beyond_calibration
def test_every_choice_changes_the_result(relation):
    mass, z = calibrated(relation)
    family, model = type(relation), relation.models[relation.model]
    for option, choices in model.traits["choices"].items():
        variants = (family(relation.cosmo, model.key, **{option: word}) for word in choices)
        assert len({float(np.asarray(main(v)(mass, z))) for v in variants}) == len(choices)


@beyond_calibration
def test_einstein_de_sitter(relation):
    cosmo = Cosmology.from_name("EdS")
    assert main(type(relation)(cosmo, relation.model))(*calibrated(relation)) > 0


@pytest.mark.parametrize("row", [row for row in MODELS if row not in SUPPRESSED], ids=name)
def test_a_cold_fit_on_a_suppressed_spectrum_warns(row):
    family, key = row
    cut = PowerSpectrum(PLANCK, "murgia17", alpha=0.01 * Mpc_h)
    for source, text in ((WARM, "is WDM"), (FUZZY, "is FDM"), (cut, "is suppressed")):
        relation = family(source, key)
        with pytest.warns(CalibrationWarning, match=f"cold dark matter.*{text}"):
            main(relation)(1e14 * Msun_h, 0.0)


@pytest.mark.parametrize("row", SUPPRESSED, ids=name)
def test_a_missing_particle_mass_is_assumed_with_a_warning(row):
    family, key = row
    scenario, mass = family.models[key].scenario, 1e12 * u.Msun
    for source in (PLANCK, PowerSpectrum(PLANCK)):
        with pytest.warns(CalibrationWarning, match="is assumed"):
            result = main(family(source, key))(mass)
        assert result == main(family(COSMOLOGY[scenario], key))(mass)
    with pytest.raises(InputError, match=f"is for {scenario}"):
        family(WARM if scenario == "FDM" else FUZZY, key)
    with pytest.raises(InputError, match="baseline must be a CDM model"):
        family(COSMOLOGY[scenario], key, baseline=key)


@pytest.mark.parametrize("row", SUPPRESSED, ids=name)
@pytest.mark.parametrize("mdef", [None, "200m"])
def test_suppressed_models_tend_to_their_cold_baseline(row, mdef):
    family, key = row
    relation = family(COSMOLOGY[family.models[key].scenario], key, mdef=mdef)
    cold = family(PLANCK, relation._fit.key, mdef=mdef)
    mass = [1e11, 1e13, 1e15] * Msun_h
    excess = np.abs(np.asarray(main(relation)(mass, 0.5) / main(cold)(mass, 0.5)) - 1)
    # dentler22 is the slowest, with 1 - 10.5 M_0 / M.
    assert excess[2] < 2e-4
    assert excess[0] > 5 * excess[1]


@pytest.mark.parametrize(
    ("cosmo", "expected"),
    [
        (PLANCK, ["tinker08", "tinker10", "ishiyama21"]),
        (WARM, ["schneider12", "wdm", "schneider12"]),
        (WARM.clone(f_wdm=0.5), ["schneider12", "wdm", "schneider12"]),
        (FUZZY, ["schive16", "fdm", "laroche22"]),
    ],
    ids=["cold", "warm", "mixed", "fuzzy"],
)
def test_defaults_follow_the_cosmology(cosmo, expected):
    relations = [family(cosmo) for family in FAMILIES]
    assert [relation.model for relation in relations] == expected
    assert [relation.mdef for relation in relations] == ["200m", "200m", "200c"]
    for relation in relations:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            main(relation)(1e12 * u.Msun)
        assert ["Only part" in str(w.message) for w in caught] == [True] * (
            cosmo.scenario == "mixed"
        )


@beyond_calibration
@pytest.mark.parametrize("family", [MassFunction, Concentration])
def test_a_mixture_lies_between_cold_and_warm(family):
    cosmologies = [PLANCK, *(WARM.clone(f_wdm=f) for f in (1e-4, 0.2, 0.6, 1.0))]
    values = np.array([np.asarray(main(family(cosmo))(2e8 * u.Msun)) for cosmo in cosmologies])
    assert (np.diff(values) < 1e-9).all()
    assert values[1] == pytest.approx(values[0], rel=1e-3)


def test_an_unknown_key_lists_near_matches():
    with pytest.raises(UnknownNameError, match="Did you mean 'tinker08'"):
        MassFunction(PLANCK, "tinker8")


def test_warm_models_take_the_half_mode_mass_of_any_cut_off():
    cut = PowerSpectrum(PLANCK, "murgia17", alpha=0.02 * Mpc_h, beta=3.0)
    with pytest.warns(CalibrationWarning, match=r"^[^.]*applied to another cut-off\.$"):
        c = Concentration(cut, "schneider12")(cut.half_mode_mass)
    assert c / Concentration(PLANCK)(cut.half_mode_mass) == pytest.approx(16**-0.3)


def test_references_name_the_baseline_the_spectrum_and_the_filter():
    cited = " ".join(MassFunction(WARM, "schneider12", filter="smooth-k").references)
    assert all(author in cited for author in ("Schneider", "Sheth", "Viel", "Eisenstein", "Leo"))
    assert "Tinker" in MassFunction(PLANCK, mdef="1500c").references[0]


@pytest.mark.parametrize(
    "facts", [{"mdefs": []}, {"mdefs": ["200"]}, {"ranges": {"mass": (1, 2)}}, {"delta_c": "x"}]
)
def test_a_faulty_registration_is_refused_at_once(facts):
    with pytest.raises(InputError):
        HaloBias.register("faulty", reference="This test", **{"mdefs": ["vir"]} | facts)


@pytest.mark.parametrize(
    "options",
    [
        {"a": -1},
        {"a": [1, 2]},
        {"a": "1"},
        {"delta_c": 0},
        {"filter": "box"},
        {"filter_options": 4},
    ],
)
def test_bad_options(options):
    with pytest.raises(InputError, match=next(iter(options))):
        MassFunction(PLANCK, "st", **options)


def power_law(x, *, amplitude=5.0):
    """A user's concentration."""
    return amplitude * (x.mass_h / 1e12) ** -0.1 / (1 + x.z)


def test_a_users_model_gets_everything(monkeypatch):
    for family, table in itertools.product(FAMILIES, ("_models", "_names")):
        monkeypatch.setattr(family.models, table, dict(getattr(family.models, table)))
    facts = {"reference": "This test"}
    Concentration.register("contract_c", mdefs=["vir"], ranges={"z": (0, 1)}, **facts)(power_law)
    c = pickle.loads(pickle.dumps(Concentration(PLANCK, "contract_c", amplitude=8)))
    assert c(1e12 * Msun_h, 1) == pytest.approx(4)
    assert c.references == ("This test",)
    with pytest.warns(CalibrationWarning, match="extrapolated to z = 2"):
        assert Concentration(PLANCK, "contract_c", mdef="500c")(1e12 * Msun_h, 2) < 5 / 3
    fuzzy = Concentration(FUZZY, baseline="contract_c")
    cold = 5 * (3.8e10 * PLANCK.h / 1e12) ** -0.1
    assert fuzzy(3.8e10 * u.Msun) / cold == pytest.approx(0.45828, rel=1e-4)

    MassFunction.register("contract_f", mdefs=["vir"], **facts)(MassFunction.models["st"].formula)
    mass = 1e13 * u.Msun
    assert MassFunction(PLANCK, "contract_f").n_above(mass) == MassFunction(PLANCK, "st").n_above(
        mass
    )

    HaloBias.register("contract_b", mdefs=["200m"], **facts)(lambda x: 1.0)
    np.testing.assert_array_equal(HaloBias(PLANCK, "contract_b")(mass, [0, 1]), [1, 1])


@beyond_calibration
@pytest.mark.parametrize("row", [row for row in MODELS if row not in SUPPRESSED], ids=name)
def test_a_table_needs_no_sigma8(row):
    family, key = row
    k = np.geomspace(1e-4, 1e4, 2000) / u.Mpc
    table = PowerSpectrum.from_arrays(k, PowerSpectrum(PLANCK)(k), PLANCK.clone(sigma8=None))
    arguments = calibrated(family(PLANCK, key))
    # The table is interpolated to about 1e-6.
    assert u.isclose(
        main(family(table, key))(*arguments), main(family(PLANCK, key))(*arguments), rtol=1e-4
    )


@pytest.mark.parametrize("row", [row for row in MODELS if row[0] is not Concentration], ids=name)
def test_a_threshold_changes_the_result_or_warns(row):
    family, key = row
    cosmo = COSMOLOGY[family.models[key].scenario]
    arguments = calibrated(plain := family(cosmo, key))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        same = main(family(cosmo, key, delta_c=1.5))(*arguments) == main(plain)(*arguments)
    assert ["whatever delta_c" in str(w.message) for w in caught] == [True] * bool(same)


@pytest.mark.parametrize("family", FAMILIES)
def test_fuzzy_fits_say_that_they_ignore_another_cut_off(family):
    cut = PowerSpectrum(FUZZY, "murgia17", alpha=0.1 * Mpc_h)
    with pytest.warns(CalibrationWarning, match="from m22, not from the cut-off 'murgia17'"):
        main(family(cut))(1e12 * u.Msun)


@pytest.mark.parametrize(
    ("family", "key"),
    [(MassFunction, "fiorilli26"), (HaloBias, "seljak04"), (Concentration, "child18")],
)
def test_a_missing_non_linear_mass_is_explained(family, key):
    with pytest.raises(InputError, match=f"'{key}' needs the non-linear mass, but at z = 6"):
        main(family(FUZZY, key))(1e12 * u.Msun, 6)
