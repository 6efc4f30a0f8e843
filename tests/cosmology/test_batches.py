"""Each row of a batch of cosmologies equals that cosmology alone."""

import pickle
import tracemalloc
import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.cosmology import FLRW
from astropy.table import Column, MaskedColumn

import phantom_astro as pa
from phantom_astro.cosmology._api import VARIABLE, varied
from phantom_astro.linear._api import spectrum_for
from phantom_astro.relations._api import halo_kernel, with_cosmology
from phantom_astro.units import Mpc_h, Msun_h

pytestmark = pytest.mark.filterwarnings("ignore::phantom_astro.CalibrationWarning")

PLANCK = pa.Cosmology.from_name("Planck18")
RADIATION = PLANCK.clone(Om0=0.31, Tcmb0=2.7255, m_nu=[0, 0, 0.06] * u.eV)
COLD = {"Om0": [0.25, 0.31, 0.4], "H0": [62, 70, 75], "Ob0": [0.04, 0.05, 0.06]}
COLD |= {"sigma8": [0.7, 0.8, 0.9], "ns": [1.0, 0.96, 0.92]}
WARM, FUZZY = {"m_wdm": [0.7, 2, 6] * u.keV}, {"m22": [0.3, 2, 30]}
DARK_ENERGY = {"w0": [-1.2, -1, -0.8], "wa": [0.2, 0, -0.3], "Ode0": [0.6, 0.7, 0.8]}
M = np.geomspace(1e8, 1e15, 15) * u.Msun
#: What the manual promises of a mass function: for cold dark matter, and with a cut-off.
PROMISED, WITH_CUT_OFF = 3e-5, 1e-4


def built_in(registry):
    return [(key, model) for key, model in registry.items() if model._is_built_in]


def columns(values):
    return {name: np.reshape(np.asanyarray(x), (-1, 1)) for name, x in values.items()}


def assert_rows_agree(compute, values, rtol, base=PLANCK):
    """`compute` of the batch against `compute` of each clone."""
    together = compute(base.vary(**columns(values)))
    for row in range(len(next(iter(values.values())))):
        alone = compute(base.clone(**{name: x[row] for name, x in values.items()}))
        assert getattr(together, "unit", None) == getattr(alone, "unit", None)
        np.testing.assert_allclose(np.asarray(together)[row], np.asarray(alone), rtol, 1e-300)


def methods_of_redshift():
    skipped = {"clone", "vary", "is_equivalent", "critical_surface_density"}
    skipped |= {"angular_diameter_distance_z1z2", "from_name", "from_astropy"}
    skipped |= {"read", "write", "to_format", "from_format"}
    names = (name for name in dir(pa.Cosmology) if name[0] != "_" and name not in skipped)
    return [name for name in names if callable(getattr(PLANCK, name))]


@pytest.mark.parametrize(
    ("base", "values"),
    [
        (PLANCK, COLD),
        (PLANCK, WARM),
        (PLANCK, COLD | DARK_ENERGY),
        (RADIATION, {"H0": [60, 70, 80], "Tcmb0": [2, 2.7, 3], "Neff": [3, 3.2, 3.9]}),
    ],
)
def test_every_method_of_the_background(base, values):
    z = np.array([0.001, 0.5, 3.0, 1100.0])
    assert set(methods_of_redshift()) >= {"H", "growth_factor", "luminosity_distance", "Onu"}
    for name in methods_of_redshift():
        if name == "absorption_distance":
            z = z[:3]
        # Both sides integrate to about 1e-10; a curved volume cancels digits at low z.
        rtol = 1e-3 if name == "comoving_volume" and "Ode0" in values else 1e-8
        rtol = 3e-7 if name.startswith("growth") else rtol  # each side is good to 1e-7
        if name.startswith("growth"):
            assert_rows_agree(
                lambda c, name=name: getattr(c, name)([0, 0.4, 90]), values, rtol, base
            )
        assert_rows_agree(lambda c, name=name, z=z: getattr(c, name)(z), values, rtol, base)
    assert_rows_agree(lambda c: c.critical_surface_density(0.3, z[1:]), values, 1e-8, base)
    assert_rows_agree(lambda c: c.comoving_distance([-0.2, 1100]), values, 1e-8, base)


@pytest.mark.parametrize("family", [pa.MassFunction, pa.HaloBias, pa.Concentration])
def test_every_model_of_a_relation(family):
    for key, model in built_in(family.models):
        values = COLD | {"WDM": WARM, "FDM": FUZZY}.get(model.scenario, {})

        def compute(cosmo, key=key):
            relation = family(cosmo, key)
            return getattr(relation, "dndlnm", relation)(M[5:-1] if key == "du17" else M, 0.3)

        assert_rows_agree(compute, values, PROMISED if model.scenario == "CDM" else WITH_CUT_OFF)


@pytest.mark.parametrize(
    "values",
    [
        WARM,
        FUZZY,
        {"sigma8": [0.6, 0.8, 1.0]},
        COLD | DARK_ENERGY,
        WARM | {"f_wdm": [0.2, 0.5, 0.9]},
        WARM | {"f_wdm": [0.0, 0.5, 1.0]},
    ],
)
def test_default_models_for_each_kind_of_batch(values):
    for compute in (
        lambda c: pa.MassFunction(c, mdef="200c").dndlnm(M, 1.0),
        lambda c: pa.MassFunction(c).n_above(M[::5]),
        lambda c: pa.HaloBias(c)(M),
        lambda c: pa.Concentration(c, mdef="200m")(M, 1.0),
        lambda c: pa.SubhaloMassFunction(c).n_above(M[:4], 1e13 * u.Msun),
        lambda c: pa.SubhaloMassFunction(c, "giocoli08").dndlnm(M[:4], 1e13 * u.Msun),
        lambda c: pa.Halo(M, cosmo=c).v_max,
    ):
        assert_rows_agree(compute, values, WITH_CUT_OFF)


def test_every_spectrum_and_filter():
    k = np.geomspace(1e-3, 3, 9) / Mpc_h
    for key, model in built_in(pa.PowerSpectrum.models):
        if model.traits["tabulates"]:
            continue
        particle = {"WDM": WARM, "FDM": FUZZY, "mixed": WARM | {"f_wdm": [0.2, 0.5, 0.9]}}
        values = COLD | particle.get(model.scenario, {})
        options = {"alpha": 0.02 * Mpc_h} if key == "murgia17" else {}

        def compute(cosmo, key=key, options=options):
            ps = pa.PowerSpectrum(cosmo, key, **options)
            parts = [ps(k, 1).value, ps.transfer_function(k), ps.power_slope(k), ps.sigma(M)]
            parts += [ps.dlnsigma_dlnm(M.value * Msun_h), np.atleast_1d(ps.sigma8)]
            if ps.transfer != ps.baseline:
                parts.append(np.atleast_1d(ps.half_mode_mass.value))
            return np.concatenate(parts, axis=-1)

        assert_rows_agree(compute, values, WITH_CUT_OFF)
    for key, _ in built_in(pa.PowerSpectrum.filters):
        for values in (COLD, WARM):
            assert_rows_agree(
                lambda c, key=key: pa.MassFunction(c, "st", filter=key).dndlnm(M[:-1]),
                values,
                WITH_CUT_OFF,
            )
    assert_rows_agree(lambda c: pa.PowerSpectrum(c).correlation([1, 10] * u.Mpc), COLD, 1e-12)
    assert_rows_agree(lambda c: pa.PowerSpectrum(c).nonlinear_mass([0, 1]), COLD, 1e-12)


def test_a_users_formulas_get_one_cosmology_at_a_time(monkeypatch):
    for registry in (pa.PowerSpectrum.models, pa.MassFunction.models):
        monkeypatch.setattr(registry, "_models", dict(registry._models))
        monkeypatch.setattr(registry, "_names", dict(registry._names))

    @pa.PowerSpectrum.register("mine", reference="me")
    def transfer(k, cosmo):
        return 1 / (1 + (k / (0.1 * float(cosmo.Om0))) ** 1.8)

    @pa.MassFunction.register("mine", reference="me", mdefs=["200m"])
    def multiplicity(x):
        return (0.3 if x.cosmo.Om0 > 0.3 else 0.2) * np.exp(-1 / x.sigma**2)

    for compute in (
        lambda c: pa.MassFunction(c, "mine").dndlnm(M),
        lambda c: pa.MassFunction(pa.PowerSpectrum(c, "mine")).dndlnm(M),
    ):
        assert_rows_agree(compute, COLD, 1e-9)  # the same code, so only rounding differs


@pytest.mark.slow
def test_camb_runs_for_each_row_and_not_for_a_particle():
    pytest.importorskip("camb")
    values = {"Om0": [0.28, 0.33], "m_wdm": [1, 3] * u.keV}

    def spectrum(cosmo):
        return pa.PowerSpectrum(cosmo, baseline="camb", k_max=5 / u.Mpc)

    assert_rows_agree(lambda c: pa.MassFunction(spectrum(c)).dndlnm(M[-6:]), values, 1e-9)
    first = spectrum(PLANCK.clone(Om0=0.28))
    moved = spectrum_for(first, PLANCK.vary(**columns(values))).sigma(M[-6:])
    alone = spectrum(PLANCK.clone(Om0=0.33, m_wdm=3 * u.keV)).sigma(M[-6:])
    np.testing.assert_allclose(moved[1], alone, 1e-9)
    assert spectrum_for(first, first.cosmo.vary(**WARM))._source is first._source


def test_a_table_takes_a_particle_but_no_other_cosmology():
    k = np.geomspace(1e-4, 1e3, 900) / u.Mpc
    cold = pa.PowerSpectrum.from_arrays(k, pa.PowerSpectrum(PLANCK)(k), PLANCK)
    assert_rows_agree(
        lambda c: pa.MassFunction(pa.PowerSpectrum(c, baseline=cold)).dndlnm(M), WARM, WITH_CUT_OFF
    )
    for name in ("Om0", "sigma8"):
        with pytest.raises(pa.InputError, match=f"{name} cannot vary"):
            spectrum_for(cold, PLANCK.vary(**{name: [0.3, 0.4]}))
        with pytest.raises(pa.InputError, match=f"{name} cannot vary"):
            spectrum_for(cold, PLANCK.clone(**{name: 0.4}))


@pytest.mark.parametrize("values", [COLD | FUZZY, FUZZY])
def test_haloes(values):
    masses, r = M[5:8], 3 * u.kpc
    for compute in (
        lambda c: pa.Halo(masses.value * Msun_h, 0.5, cosmo=c).to_mdef("vir").scale_radius,
        lambda c: pa.Halo(masses, cosmo=c).peak_height,
        lambda c: pa.Halo(masses, cosmo=c, concentration=9).dynamical_time,
        lambda c: pa.Halo(masses, cosmo=c).core_density,
        lambda c: pa.Halo.from_radius([90, 200] * u.kpc, cosmo=c).velocity,
        lambda c: pa.Halo.from_v_max([90, 200] * u.km / u.s, cosmo=c).mass,
        lambda c: pa.Halo.from_core_radius([0.02] * u.kpc, cosmo=c, concentration=9).mass,
        lambda c: pa.CoreHaloRelation(c, "liao25").core_radius(masses),
    ):
        assert_rows_agree(compute, values, WITH_CUT_OFF)
    for key in ("soliton_nfw", "einasto", "dk14", "burkert"):
        assert_rows_agree(
            lambda c, key=key: pa.Halo(masses, cosmo=c).profile(key).density(r),
            values,
            WITH_CUT_OFF,
        )


def test_grids_of_parameters_and_arguments_in_any_order_of_axes():
    Om0, sigma8 = np.linspace(0.2, 0.4, 30), np.linspace(0.7, 0.9, 20)
    many = PLANCK.vary(Om0=Om0[:, None, None], sigma8=sigma8)
    z = np.array([0.0, 1.0])[:, None, None, None]
    masses = M[3:6, None] * (1 + sigma8)
    found = pa.MassFunction(many).dndlnm(masses, z)
    assert found.shape == (2, 30, 3, 20)
    for i, j in ((0, 0), (17, 5), (29, 19)):
        alone = pa.MassFunction(PLANCK.clone(Om0=Om0[i], sigma8=sigma8[j]))
        expected = alone.dndlnm(masses[:, j], z[:, :, 0, 0])
        np.testing.assert_allclose(found[:, i, :, j], expected, PROMISED)
    with pytest.raises(pa.InputError, match=r"do not broadcast.*cosmo \(30, 1, 20\)"):
        pa.MassFunction(many).dndlnm(M)


def test_arguments_keep_their_units_and_masks_across_blocks():
    spectrum = pa.PowerSpectrum(PLANCK.vary(sigma8=np.linspace(0.7, 0.9, 300)[:, None]))
    expected = spectrum.sigma(M[:2])
    for masses in (Column(M[:2]), list(M[:2])):
        assert np.all(spectrum.sigma(masses) == expected)
    with pytest.raises(pa.InputError, match="masked"):
        spectrum.sigma(MaskedColumn(M[:2], mask=[0, 1]))


def test_memory_is_bounded():
    many = PLANCK.vary(Om0=np.linspace(0.2, 0.4, 8000))
    hmf = pa.MassFunction(many)
    pa.MassFunction(PLANCK.vary(Om0=[0.3, 0.4])).dndlnm(M[0])
    tracemalloc.start()
    hmf.dndlnm(M[0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8000 * 200 * 8  # less than one copy of all the spectra


def test_one_warning_for_the_whole_batch():
    many = PLANCK.vary(Om0=np.linspace(0.2, 0.4, 4)[:, None])
    for call in (pa.MassFunction(many).dndlnm, pa.MassFunction(many).n_above):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            call(M[:2])
            call(1e13 * u.Msun)
        assert [str(one.message).count("extrapolated") for one in caught] == [1]


def test_what_is_not_varied_is_shared():
    warm = PLANCK.vary(**columns(WARM))
    assert warm._background is PLANCK._background
    assert PLANCK.vary(sigma8=[0.7, 0.8])._background is PLANCK._background
    assert pa.PowerSpectrum(warm)._cdm._field is pa.PowerSpectrum(warm._cdm)._field
    assert not warm._cdm.shape


def test_a_batch_as_an_object():
    many = PLANCK.vary(**columns(COLD | WARM))
    assert isinstance(many, FLRW)
    assert (many.shape, many.scenario, PLANCK.shape) == ((3, 1), "WDM", ())
    assert pickle.loads(pickle.dumps(many)) == many != many.clone(ns=1.0)
    hmf = pa.MassFunction(pa.PowerSpectrum(many, "vogel23"))
    assert np.all(pickle.loads(pickle.dumps(hmf)).dndlnm(M) == hmf.dndlnm(M))
    assert PLANCK.vary(Om0=0.3) == PLANCK.clone(Om0=0.3)
    assert "Om0 = 0.25 to 0.4" in repr(many)
    with pytest.raises(AttributeError):
        many.Om0 = 0.3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Om0": [0.3, 0.01]}, "Ob0 = 0.049 exceeds Om0 = 0.01"),
        ({"Om0": [0.3, np.nan]}, r"Om0\[1\] = nan"),
        ({"H0": [70, 0.7]}, "looks like h"),
        ({"Ode0": [0.7, 3.0]}, "no big bang"),
        ({"m_wdm": [1, 2]}, "needs a unit"),
        ({"m22": [1, 1e-22]}, "looks like a mass in eV"),
        ({"f_wdm": [1, 0.5]}, "m_wdm"),
        ({"m22": [1, 2], "m_wdm": [1, 2] * u.keV}, "either fuzzy or warm"),
        ({"m22": 1, "f_fdm": [0.5, 1]}, "pure fuzzy"),
        ({"Om0": [0.3, 0.4], "ns": [1, 1, 1]}, "do not broadcast"),
        ({"Om0": []}, "at least one"),
        ({"Omega_m": [0.3]}, "Unknown"),
        ({"m_nu": [[0, 0, 0.1]] * u.eV}, "cannot vary"),
    ],
)
def test_bad_parameters(changes, message):
    with pytest.raises((pa.InputError, pa.UnitError, pa.UnknownNameError), match=message):
        PLANCK.vary(**changes)


def test_classes_that_take_one_cosmology_say_so():
    many = PLANCK.vary(Om0=[0.3, 0.4])
    profile = pa.Halo(1e14 * u.Msun, cosmo=PLANCK).profile()
    for build in (
        lambda: pa.HaloModel(many),
        lambda: pa.HaloModel(pa.PowerSpectrum(many)),
        lambda: pa.Lens(profile, z_lens=0.3, z_source=1, cosmo=many),
        lambda: pa.PowerSpectrum.from_function(lambda k: k**-3, many),
        lambda: pa.SubhaloMassFunction(many).sample(1e9 * u.Msun, 1e12 * u.Msun),
        lambda: many.to_format("mapping"),
    ):
        with pytest.raises(pa.InputError, match="batch"):
            build()


def test_the_float_path_marks_rows_that_cannot_exist():
    floats = {"Om0": [0.3, 0.01, 0.3, 0.3, 0.3], "Ode0": [0.7, 0.7, 3, 0.7, 0.7]}
    floats |= {"m_wdm": [1, 1, 1, -1, 1], "w0": [-1, -1, -1, -1, 0.1]}
    many, impossible = varied(PLANCK, columns(floats))
    assert impossible.ravel().tolist() == [False, True, True, True, True]
    relation = with_cosmology(pa.Concentration(PLANCK.clone(m_wdm=3 * u.keV)), many)
    found = halo_kernel(relation)(np.full((5, 1), 1e10), 0.5)
    alone = PLANCK.clone(Om0=0.3, Ode0=0.7, m_wdm=1 * u.keV)
    assert np.isfinite(found).all()
    assert found[0] == pytest.approx(pa.Concentration(alone)(1e10 * u.Msun, 0.5), rel=PROMISED)
    assert varied(PLANCK, {"Om0": 0.3, "Ode0": 0.7, "m_wdm": 1.0}) == (alone, False)
    assert varied(PLANCK, {"Om0": 0.01})[1]
    assert set(PLANCK.parameters) - set(VARIABLE) == {"m_nu", "growth_model"}
