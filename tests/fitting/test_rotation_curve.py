"""The mass model, its priors and its options."""

import pickle

import astropy.cosmology
import astropy.units as u
import numpy as np
import pytest
from scipy import stats

import phantom_astro as pa
from phantom_astro.fitting._fitters.example import (
    example_galaxy,
    exponential_disc,
    listed_velocities,
)
from tests.fitting.galaxies import COSMO, KM_S, G, dwarf, observed, sparc, sparc_fit, velocity_of
from tests.fitting.plain_emcee import log_posterior_of
from tests.support import data_path

QUICK = {"seed": 1, "progress": False}
BUILT_IN = [k for k, m in pa.Profile.models.items() if m.formula.__module__.startswith("phantom_")]
FIXED = {"ml_disk": 0.5, "distance": 5 * u.Mpc, "inclination": 55 * u.deg}


def row(**values):
    return {name: np.full((1, 1), float(value)) for name, value in values.items()}


def assert_recovers(fit, truth):
    assert fit.converged
    for name, value in truth.items():
        # Inside the central 99%; the noise is seeded.
        assert 0.005 < np.mean(fit.samples[name] < value) < 0.995, name


def test_posterior_equals_an_independent_script():
    curve = sparc()["UGCA442"]
    fit, expected = sparc_fit("UGCA442"), log_posterior_of(curve)
    for sample in fit.samples[::500]:
        logs = np.log10([sample["M200"].value, sample["concentration"], sample["ml_disk"]])
        theta = [*logs, sample["distance"].value, sample["inclination"].value]
        # The script's G has nine digits.
        assert sample["log_posterior"] == pytest.approx(expected(theta), abs=1e-5)


def test_baryons_keep_their_sign_and_scale_with_distance_and_inclination():
    curve = pa.RotationCurve(
        [1] * u.kpc,
        [100] * KM_S,
        1 * KM_S,
        gas=[-10] * KM_S,
        disk=[60] * KM_S,
        bulge=[20] * KM_S,
        distance=10 * u.Mpc,
        inclination=60 * u.deg,
    )
    values = row(
        M200=1e-12, concentration=1, ml_disk=0.5, ml_bulge=0.7, distance=11, inclination=55
    )
    baryons, tilt = np.sqrt(1.1 * (-100 + 0.5 * 3600 + 0.7 * 400)), 100 / 105.72218
    velocity = listed_velocities(pa.RotationCurveFitter(curve), values)
    assert velocity.item() == pytest.approx(baryons * tilt, rel=1e-7)


@pytest.mark.parametrize(
    ("model", "shape", "expected"),
    [
        ("piso", {}, (4.55642, 21.96934, 62.71374)),
        ("burkert", {}, (10.18969, 44.81857, 102.97004)),
        ("nfw", {}, (47.23542, 89.73242, 118.77831)),
        ("einasto", {"alpha": 0.17}, (55.87833, 94.78017, 116.80884)),
        ("lucky13", {}, (11.87012, 45.15282, 91.17692)),
        ("corenfw", {}, (31.36898, 86.49133, 118.77749)),
    ],
)
def test_haloes_of_v200_100_and_concentration_10(model, shape, expected):
    # Values from Li et al.'s closed forms, to the digits given; coreNFW has r_c = 3.5 kpc.
    curve = pa.RotationCurve(
        [1, 5, 20] * u.kpc, [1, 1, 1] * KM_S, 1 * KM_S, effective_radius=2 * u.kpc
    )
    fitter = pa.RotationCurveFitter(curve, model, parameters={"V200": 100 * KM_S})
    velocities = listed_velocities(fitter, row(V200=100, concentration=10, **shape))
    np.testing.assert_allclose(velocities[0], expected, atol=1e-5)


@pytest.mark.parametrize(
    ("model", "options", "name", "expected"),
    [
        ("nfw", {}, "stellar_mass", 10 ** np.array([6.65819, 9.00612, 10.53498])),
        ("nfw", {}, "concentration", (10.94950, 8.73764, 6.97259)),
        ("nfw", {"concentration": "dutton14"}, "concentration", (13.20701, 10.46657, 8.29477)),
        ("einasto", {}, "concentration", (17.97910, 13.32809, 9.88025)),
        ("einasto", {}, "alpha", (0.156721, 0.157870, 0.160228)),
    ],
)
def test_centres_of_the_lcdm_priors(model, options, name, expected):
    fitter = pa.RotationCurveFitter(dwarf(), model, **options)
    values = row(concentration=10, alpha=0.2, ml_disk=0.5, distance=5, inclination=55)
    model = fitter.posterior._model
    trial = model.system(values | {"M200": np.array([[1e10], [1e11], [1e12]])})
    (relation,) = (one for one in model.relations if one.quantity == name)
    # Five decimals in a logarithm.
    np.testing.assert_allclose(relation.median(values, trial.haloes)[:, 0], expected, rtol=2e-5)


def test_without_information_the_samples_follow_the_priors():
    curve = dwarf(velocity_error=1e6 * KM_S, gas=None)
    fit = pa.RotationCurveFitter(curve, scatter={"concentration": 0.2}).run(**QUICK)
    samples = fit.samples
    offset = np.log10(samples["concentration"] * (samples["M200"].value * 0.73e-12) ** 0.098)
    # Four standard errors at 5000 effective samples.
    assert fit.diagnostics["effective_samples"] > 5000
    assert offset.mean() == pytest.approx(0.830, abs=4 * 0.2 / 70)
    assert offset.std() == pytest.approx(0.2, rel=0.04)
    assert samples["inclination"].value.std() == pytest.approx(4, rel=0.04)


@pytest.mark.parametrize("model", BUILT_IN)
def test_every_profile_fits_and_its_halo_gives_the_chi2(model):
    curve = dwarf()
    fit = pa.RotationCurveFitter(curve, model)._run(1, walkers=32, max_steps=20, min_effective=1)
    best = fit.best
    nuisance = best["ml_disk"], best["distance"].value, best["inclination"].value
    for profile in (fit.profile, pickle.loads(pickle.dumps(fit)).profile):
        velocity = observed(curve, velocity_of(profile), *nuisance)
        assert fit.chi2 == pytest.approx(np.sum((curve.velocity.value - velocity) ** 2) / 9)
    if model != "soliton_nfw":
        assert u.allclose(fit.profile.overdensity_mass("200c"), best["M200"], rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "shape", "options"),
    [
        ("dc14", {}, {"stellar_mass": 0.6 * 5e8 * 1.1**2 * u.Msun}),
        ("corenfw", {}, {"effective_radius": 1.678347 * 1.1 * u.kpc}),
        ("sidm", {"cross_section": 20}, {"cross_section": 20 * u.cm**2 / u.g}),
        ("soliton_nfw", {"m22": 0.2, "core_factor": 1}, {}),
    ],
)
def test_the_fitted_halo_is_the_one_that_halo_builds(model, shape, options):
    cosmo = COSMO.clone(m22=shape.get("m22"))
    values = row(M200=1e11, concentration=8, ml_disk=0.6, distance=5.5, inclination=50, **shape)
    ours = listed_velocities(pa.RotationCurveFitter(dwarf(), model), values)[0]
    profile = pa.Halo(1e11 * u.Msun, cosmo=cosmo, concentration=8).profile(model, **options)
    np.testing.assert_allclose(ours, observed(dwarf(), velocity_of(profile), 0.6, 5.5, 50), 1e-12)


def test_the_example_is_labelled_and_its_truth_is_recovered():
    curve, truth = example_galaxy()
    assert "simulated" in curve.name
    assert_recovers(pa.RotationCurveFitter(curve).run(**QUICK), truth)


def test_exponential_disc_peaks_where_freeman_found_and_ends_keplerian():
    r = np.linspace(1, 4, 301)
    v = exponential_disc(r, 1 / G, 1.0)
    assert (r[v.argmax()], v.max()) == pytest.approx((2.15, 0.622), abs=1e-3)
    assert exponential_disc(np.array(400.0), 1 / G, 1.0) == pytest.approx(1 / 20, rel=1e-4)


@pytest.mark.parametrize("free", [True, False])
def test_soliton_and_nfw_are_recovered_from_a_mock(free):
    fuzzy, blank = COSMO.clone(m22=0.3), dwarf(velocity_error=1.5 * KM_S)
    profile = pa.Halo(6e10 * u.Msun, cosmo=fuzzy, concentration=8).profile("soliton_nfw")
    velocity = observed(blank, velocity_of(profile), 0.55, 5.2, 57)
    noise = 1.5 * np.random.default_rng(2).standard_normal(len(blank))
    curve = blank.clone(velocity=(velocity + noise) * KM_S)
    fit = pa.RotationCurveFitter(curve, "soliton_nfw", cosmo=COSMO if free else fuzzy).run(**QUICK)
    assert_recovers(fit, {"M200": 6e10 * u.Msun, "concentration": 8, "r_c": profile.r_c})
    assert ("m22" in fit.samples.colnames) == free
    assert fit.best["m22"] == pytest.approx(0.3, rel=0.2 if free else 0)
    assert fit.profile.soliton.m22 == pytest.approx(fit.best["m22"])


def test_scatter_frees_the_core_from_the_relation():
    fuzzy, vague = COSMO.clone(m22=1), dwarf(velocity_error=1e6 * KM_S, gas=None)
    fit = pa.RotationCurveFitter(vague, cosmo=fuzzy, core_halo="chan22", core_scatter=0.15)
    fit = fit.run(**QUICK)
    samples = fit.samples
    halo = pa.Halo(samples["M200"], cosmo=fuzzy, concentration=samples["concentration"])
    relation = pa.CoreHaloRelation(fuzzy, "chan22").core_radius(halo.to_mdef("vir").mass)
    assert fit.model == "soliton_nfw"
    assert np.log10(samples["r_c"] / relation).value.std() == pytest.approx(0.15, rel=0.04)
    assert any("Chan" in reference for reference in fit.references)
    assert any("concentration is that of CDM" in note for note in fit.notes)


def test_no_sample_is_lighter_than_a_bare_soliton():
    fuzzy, vague = COSMO.clone(m22=0.01), dwarf(velocity_error=1e6 * KM_S, gas=None)
    samples = pa.RotationCurveFitter(vague, cosmo=fuzzy)._run(1).samples
    halo = pa.Halo(samples["M200"], cosmo=COSMO, concentration=samples["concentration"])
    assert halo.to_mdef("vir").mass.min().value == pytest.approx(4.41e10, abs=1e8)


@pytest.mark.parametrize("name", ["NGC2403", "UGCA442"])
def test_soliton_fits_to_the_papers_galaxies_report_missing_crossings_without_a_warning(name):
    fit = pa.RotationCurveFitter(sparc()[name], "soliton_nfw").run(**QUICK)
    assert fit.converged
    # The composite tends to NFW at high m22, so its maximum cannot be lower.
    assert fit.best["log_posterior"] > sparc_fit(name).best["log_posterior"]
    reported = any("do not cross" in note for note in fit.notes)
    assert reported == (not fit.samples["crosses"].all())


def test_fixed_values_and_own_priors_replace_the_defaults():
    chosen = {
        "V200": (stats.norm(60, 5), KM_S),
        "concentration": pa.LogUniform(2, 40),
        "distance": 5500 * u.kpc,
    }
    fitter = pa.RotationCurveFitter(dwarf(), cosmo=astropy.cosmology.Planck18, parameters=chosen)
    assert fitter.parameters["concentration"] == "LogUniform(2, 40)"
    assert fitter.parameters["distance"] == "fixed at 5.5, in Mpc"
    assert fitter.parameters["V200"] == "norm(60, 5), in km / s"
    fit = fitter.run(**QUICK)
    assert "distance" not in fit.samples.colnames
    assert fit.best["distance"] == 5.5 * u.Mpc
    expected = fit.best["V200"].value ** 3 / (10 * G * 0.06766)
    assert fit.best["M200"].value == pytest.approx(expected, rel=1e-7)
    assert not any("Moster" in reference or "Maccio" in reference for reference in fit.references)


def test_a_parameter_against_its_bound_is_named():
    fitter = pa.RotationCurveFitter(dwarf(), parameters={"concentration": pa.Uniform(25, 30)})
    with pytest.warns(pa.ConvergenceWarning, match=r"concentration sits against its lower bound"):
        fit = fitter.run(**QUICK)
    assert fit.converged
    assert fit.diagnostics["at_bound"] == ["concentration"]


def test_a_minimum_disc_drops_the_stellar_mass_relation():
    held = pa.RotationCurveFitter(dwarf(), parameters={"ml_disk": 0}).run(**QUICK)
    without = pa.RotationCurveFitter(dwarf(disk=None)).run(**QUICK)
    assert held.chi2 == pytest.approx(without.chi2, abs=0.01)
    assert any("mass is unknown" in note for note in held.notes)


def test_a_poor_fit_says_so():
    assert any("does not fit" in note for note in sparc_fit("DDO154").notes)
    assert not sparc_fit("DDO154", "burkert", "flat").notes


def test_an_edge_on_galaxy_is_not_against_a_bound():
    fit = pa.RotationCurveFitter(dwarf(inclination=90 * u.deg)).run(**QUICK)
    assert 89.9 < fit.samples["inclination"].value.max() <= 90


@pytest.mark.parametrize("points", [1, 4])
def test_fewer_points_than_parameters(points):
    whole = dwarf().to_table()[-points:]
    fit = pa.RotationCurveFitter(dwarf(**dict(whole.items()))).run(**QUICK)
    assert fit.converged
    assert "reduced" not in repr(fit)
    with pytest.warns(pa.DataWarning, match="undefined"):
        assert np.isnan(fit.reduced_chi2)


@pytest.mark.parametrize("model", ["nfw", "dc14", "corenfw"])
def test_a_curve_with_nothing_but_velocities(model):
    curve = pa.RotationCurve(dwarf().radius, dwarf().velocity, 3 * KM_S)
    fit = pa.RotationCurveFitter(curve, model)._run(1)
    assert fit.converged
    assert not {"ml_disk", "distance", "inclination"} & set(fit.best)
    residuals = (fit.profile.circular_velocity(curve.radius) - curve.velocity).value / 3
    assert fit.chi2 == pytest.approx(residuals @ residuals)
    for words in ("all the mass", "no distance_error or inclination_error", "mass is unknown"):
        assert words in " ".join(fit.notes)


@pytest.mark.parametrize(("lacking", "words"), [("gas", "the gas too"), ("disk", "the stars too")])
def test_a_lacking_component_is_noted(lacking, words):
    fit = pa.RotationCurveFitter(dwarf(**{lacking: None}))._run(1, walkers=32, max_steps=20)
    assert words in " ".join(fit.notes)


def test_the_concentration_prior_uses_the_spectrum_given_as_cosmo():
    spectrum = pa.PowerSpectrum(COSMO, "eh98")
    mass = 1e11 * u.Msun
    fit = pa.RotationCurveFitter(
        dwarf(velocity_error=1e6 * KM_S),
        cosmo=spectrum,
        concentration="ishiyama21",
        parameters=FIXED | {"M200": mass},
    )._run(1, walkers=32, max_steps=20)
    given, default = (pa.Concentration(c, "ishiyama21")(mass) for c in (spectrum, COSMO))
    # Data this poor leave the prior's peak, which the optimiser finds to about 1e-6.
    assert fit.best["concentration"] == pytest.approx(given, rel=1e-4)
    assert abs(default / given - 1) > 1e-3


def test_a_mass_model_that_already_holds_its_mass_to_light_ratio():
    curve = pa.RotationCurve.read(next(data_path("rotation_curves_other").glob("*.REV.dat")))
    fitter = pa.RotationCurveFitter(curve, "piso", priors="flat")
    assert fitter.parameters["ml_disk"] == "LogNormal(1, 0.1)"
    fit = pa.RotationCurveFitter(curve, "piso", priors="flat", parameters={"ml_disk": 1}).run(
        **QUICK
    )
    # The file's header has the isothermal fit of de Blok et al. 2008; its columns are rounded.
    assert fit.chi2 == pytest.approx(25.7361, rel=2e-3)


class Cored(pa.Profile):
    rho_0 = pa.ProfileParameter(u.Msun / u.kpc**3)
    a = pa.ProfileParameter(u.kpc)

    def density(self, r):
        return self.rho_0 / (1 + (r / self.a) ** 2)


def test_a_users_profile_fits_like_the_built_in_one_and_outlives_its_class():
    options = {"priors": "flat", "parameters": FIXED}
    short = {"walkers": 32, "max_steps": 20}
    own = pa.RotationCurveFitter(dwarf(), Cored, **options)._run(1, **short)
    built_in = pa.RotationCurveFitter(dwarf(), "piso", **options)._run(1, **short)
    assert own.chi2 == pytest.approx(built_in.chi2, abs=1e-3)
    restored = pickle.loads(pickle.dumps(own)).profile
    assert isinstance(restored, pa.TabulatedProfile)
    r = dwarf().radius
    assert u.allclose(restored.enclosed_mass(r), own.profile.enclosed_mass(r), rtol=1e-5)


def test_a_fitter_is_a_picklable_value():
    fitter = pa.RotationCurveFitter(dwarf(), "soliton_nfw", core_scatter=0.1)
    assert pickle.loads(pickle.dumps(fitter)) == fitter
    assert fitter != pa.RotationCurveFitter(dwarf(), "soliton_nfw")
    assert "core_factor: LogNormal(1, 0.1)" in repr(fitter)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"curve": "NGC2403"}, "must be a RotationCurve"),
        ({"model": "nwf"}, "Did you mean 'nfw'"),
        ({"priors": "lcmd"}, "Did you mean 'lcdm'"),
        ({"priors": {"M200": 1}}, "parameters="),
        ({"parameters": {"ml_bulge": 0.7}}, "Unknown parameter 'ml_bulge'"),
        ({"parameters": {"M200": 1e11}}, "needs a unit"),
        ({"parameters": {"inclination": 100 * u.deg}}, "between 0 and 90"),
        ({"parameters": {"M200": 1e11 * u.Msun, "V200": 70 * KM_S}}, "Drop one"),
        ({"parameters": {"inclination": 0 * u.deg}}, "above 0"),
        ({"concentration": 10}, "To fix it"),
        ({"concentration": "dutton14", "parameters": {"concentration": 8}}, "one of the two"),
        ({"concentration": "dutton14", "priors": "flat"}, "priors='flat'"),
        ({"concentration": pa.Concentration(COSMO, mdef="vir")}, "mdef"),
        ({"scatter": 0.1}, "must map"),
        ({"scatter": {"stars": 0.1}}, "stellar_mass"),
        ({"scatter": {"concentration": 0}}, "positive"),
        ({"core_scatter": -0.1}, "non-negative"),
        ({"model": "soliton_nfw", "core_scatter": 0.1, "parameters": {"r_c": 1 * u.kpc}}, "r_c"),
        ({"model": "soliton_nfw", "cosmo": COSMO.clone(m_wdm=3 * u.keV)}, "WDM"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(pa.InputError, match=message):
        pa.RotationCurveFitter(**{"curve": dwarf()} | options)


@pytest.mark.parametrize("option", [{"seed": -1}, {"walkers": 8}, {"max_steps": 1e4}])
def test_bad_run_options_are_refused(option):
    with pytest.raises(pa.InputError, match=next(iter(option))):
        pa.RotationCurveFitter(dwarf()).run(**option)


def test_a_prior_on_a_bare_logarithm_is_explained():
    with pytest.raises(pa.UnitError, match="never logarithms"):
        pa.RotationCurveFitter(example_galaxy()[0], parameters={"M200": pa.Uniform(9, 12)})
