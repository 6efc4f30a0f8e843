"""The cosmology and the particle as parameters that all of a fit's data share."""

import pickle

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from astropy.table import QTable
from astropy.utils.masked import Masked
from scipy import integrate, stats

import phantom_astro as pa
from tests.data.dwarfs import dwarf as real_dwarf
from tests.fitting import pinned
from tests.fitting.galaxies import COSMO, KM_S, dwarf
from tests.support import assert_agrees, data_path, oracle

Z = np.array([0.3, 0.6, 1.0, 2.0])
KEV = u.keV


def astropy_distances(Om0):
    return FlatLambdaCDM(73, Om0).comoving_distance(Z)


class Distances(pa.Likelihood):
    needs = "cosmology"
    data = QTable({"z": Z, "D": astropy_distances(0.27), "error": [20, 30, 50, 90] * u.Mpc})

    def predict(self, cosmo, z):
        return cosmo.comoving_distance(z.value)


class Boson(pa.Likelihood):
    """A measurement of log10 m22, by data that know nothing of the halo."""

    parameters = {"m22": pa.LogUniform(0.03, 30)}  # noqa: RUF012

    def log_likelihood(self, profile, m22):
        return stats.norm.logpdf(np.log10(m22), 0, 0.3)


class WarmLimit(pa.Likelihood):
    """A measurement of 1 keV / m."""

    needs = "cosmology"

    def __init__(self, centre):
        self.centre = centre

    def log_likelihood(self, cosmo):
        return stats.norm.logpdf(1 / cosmo.m_wdm.to_value(KEV), self.centre, 0.1)


def without_halo(likelihood=None, **parameters):
    return pa.Posterior(likelihoods=[likelihood or Distances()], cosmo=COSMO, parameters=parameters)


@pytest.fixture(scope="module")
def distances_fit():
    return without_halo(Om0=pa.Uniform(0.1, 0.6)).run(1, progress=False)


def test_a_fit_without_a_halo_equals_a_quadrature_with_astropys_distances(distances_fit):
    grid, data = np.linspace(0.17, 0.37, 161), Distances.data
    model = np.array([astropy_distances(Om0).value for Om0 in grid])
    density = stats.norm.pdf(data["D"].value, model, data["error"].value).prod(axis=1) / 0.5
    evidence = integrate.trapezoid(density, grid)
    mean = integrate.trapezoid(grid * density, grid) / evidence
    width = np.sqrt(integrate.trapezoid((grid - mean) ** 2 * density, grid) / evidence)
    samples = distances_fit.samples["Om0"]
    # Over 5000 effective samples fix the mean to 1.5% of the width, and the width to 1%.
    assert samples.mean() == pytest.approx(mean, abs=0.06 * width)
    assert samples.std() == pytest.approx(width, rel=0.04)
    assert distances_fit.log_evidence == pytest.approx(np.log(evidence), abs=0.02)
    assert distances_fit.best["Om0"] == pytest.approx(0.27, abs=1e-4)


def test_it_has_everything_that_a_fit_has(distances_fit, tmp_path):
    distances_fit.write(tmp_path / "fit.fits")
    for fit in (distances_fit, pa.FitResult.read(tmp_path / "fit.fits")):
        assert fit == distances_fit
        assert (fit.model, fit.cosmo.Om0) == ("cosmology", fit.best["Om0"])
        assert "Uniform(0.1, 0.6)" in str(fit)
        assert r"\Omega_{\mathrm{m}}" in fit.to_latex()
        assert fit.corner().shape == (1, 1)
        assert fit.plot()[0].get_ylabel().startswith("D")
        assert u.allclose(fit.curve(Z)["model"], Distances.data["D"], rtol=1e-3)
        assert "Foreman-Mackey" in fit.citations()
        assert pa.compare_fits([fit])["log_bayes_factor"][0] == 0
        with pytest.raises(pa.InputError, match="no halo"):
            _ = fit.profile
    plt.close("all")
    oracle("getdist")
    assert distances_fit.to_getdist().getParamNames().list() == ["Om0"]
    assert pickle.loads(pickle.dumps(distances_fit)) == distances_fit


def test_a_users_code_gets_a_batch_even_if_the_cosmology_is_held():
    class Scaled(Distances):
        parameters = {"factor": pa.Uniform(0.9, 1.1)}  # noqa: RUF012

        def predict(self, cosmo, z, factor):
            assert cosmo.comoving_distance(z.value).shape == (len(factor), len(z))
            return factor * cosmo.comoving_distance(z.value)

    assert without_halo(Scaled(), Om0=0.27).best_fit()["factor"] == pytest.approx(1, abs=1e-4)


def test_cosmologies_that_cannot_exist_are_left_out_and_not_paid_for():
    class Flat(pa.Likelihood):
        needs = "cosmology"

        def log_likelihood(self, cosmo):
            assert np.all(cosmo.Ob0 <= cosmo.Om0)
            return np.log(cosmo.Om0)

    # Om0 cannot lie below Ob0 = 0.05, so its prior is uniform from there to 0.2.
    fit = without_halo(Flat(), Om0=pa.Uniform(0.0, 0.2))._run(1)
    assert fit.log_evidence == pytest.approx(np.log(0.125), abs=0.02)
    assert any("25% of the prior is left out" in note for note in fit.notes)


def test_the_particle_is_one_parameter_whoever_declares_it():
    curve = pinned.curve("nfw").likelihood
    alone = pa.Posterior("soliton_nfw", [curve], cosmo=COSMO, parameters=Boson.parameters)
    both = pa.Posterior("soliton_nfw", [curve, Boson()], cosmo=COSMO)
    assert both.parameters == alone.parameters
    x = both.prior_transform(np.random.default_rng(1).uniform(0.3, 0.7, (20, both.ndim)))
    own = stats.norm.logpdf(np.log10(x[:, both.names.index("m22")]), 0, 0.3)
    np.testing.assert_allclose(both.log_likelihood(x), alone.log_likelihood(x) + own, rtol=1e-12)


def test_a_cosmology_hears_of_the_halos_boson():
    class Seen(pa.Likelihood):
        needs = "cosmology"

        def log_likelihood(self, cosmo):
            return np.broadcast_to(cosmo.m22, cosmo.shape)

    curve = pinned.curve("nfw").likelihood
    for chosen in ({}, {"m22": 0.7}):
        alone = pa.Posterior("soliton_nfw", [curve], cosmo=COSMO, parameters=chosen)
        both = alone.replace(likelihoods=[curve, Seen()])
        x = both.prior_transform(np.random.default_rng(1).uniform(0.4, 0.6, (9, both.ndim)))
        m22 = chosen.get("m22") or x[:, both.names.index("m22")]
        np.testing.assert_allclose(both.log_likelihood(x) - alone.log_likelihood(x), m22, 1e-6)


def test_a_particle_in_another_unit_is_converted():
    class InElectronVolts(pa.Likelihood):
        parameters = {"m_wdm": pa.Uniform(1000 * u.eV, 9000 * u.eV)}  # noqa: RUF012

        def log_likelihood(self, profile, m_wdm):
            return -m_wdm.to_value(KEV)

    posterior = pa.Posterior("nfw", [InElectronVolts(), WarmLimit(0.5)], cosmo=COSMO)
    found = posterior.log_likelihood({"M": 1e10 * u.Msun, "concentration": 9, "m_wdm": 2 * KEV})
    assert found == pytest.approx(-2 + stats.norm.logpdf(0, 0, 0.1))


@pytest.mark.parametrize(
    ("parameters", "relation"),
    [
        ({"m_wdm": pa.InverseUniform(0.5 * KEV, 9 * KEV)}, "schneider12"),
        ({"m_wdm": pa.Uniform(1 * KEV, 3 * KEV), "sigma8": pa.Normal(0.8, 0.05)}, "schneider12"),
        ({"Om0": pa.Uniform(0.2, 0.4), "H0": pa.Normal(70 * KM_S / u.Mpc, 3 * KM_S / u.Mpc)}, None),
    ],
)
def test_each_row_is_the_fit_in_its_own_cosmology(parameters, relation):
    options = {"concentration": relation or "diemer19"}
    free = pa.RotationCurveFitter(dwarf(), "einasto", parameters=parameters, **options).posterior
    x = free.prior_transform(np.random.default_rng(1).uniform(0.3, 0.7, (3, free.ndim)))
    ours = free._log_rest(free._model.space.coordinates(x)[0])
    for row, found in zip(x, ours, strict=True):
        values = {k: v * unit for k, v, unit in zip(free.names, row, free.units, strict=True)}
        cosmo = COSMO.clone(**{name: values.pop(name) for name in parameters})
        alone = pa.RotationCurveFitter(dwarf(), "einasto", cosmo=cosmo, **options).posterior
        at = alone._model.space.coordinates(alone._by_name(values)[None])[0]
        # A batch's sigma is good to 1e-4, and the penalty's slope in ln c is up to 50.
        assert found == pytest.approx(alone._log_rest(at)[0], abs=5e-3)


@pytest.mark.parametrize(
    ("name", "prior", "remedy"),
    [
        ("m_wdm", pa.InverseUniform(0.5 * KEV), "schneider12"),
        ("m22", pa.LogUniform(0.1, 10), "soliton=True"),
        ("sigma8", pa.Uniform(0.5, 1), "Leave it out"),
        ("Om0", pa.Uniform(0.2, 0.4), "Leave it out"),
    ],
)
def test_a_free_parameter_that_nothing_depends_on_is_refused(name, prior, remedy):
    with pytest.raises(pa.InputError, match=f"Nothing in this fit depends on {name}.*{remedy}"):
        pa.RotationCurveFitter(dwarf(), "nfw", parameters={name: prior})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "nfw"}, "No likelihood needs a halo, so model"),
        ({"priors": "lcdm"}, "so priors has no effect"),
        ({"cosmo": None}, "need a cosmology"),
        ({"cosmo": COSMO.vary(ns=[0.9, 1])}, "takes one cosmology"),
        ({"parameters": {"Om0": None}}, "nothing to fit"),
        ({"parameters": {"f_wdm": pa.Uniform(0, 1)}}, "m_wdm"),
        ({"parameters": {"Om": 0.3}}, "Om0"),
        ({"model": [Distances()]}, "first argument is the halo"),
        ({"shared": ["Om0"]}, "shared"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(pa.InputError, match=message):
        without_halo(Om0=pa.Uniform(0.1, 0.6)).replace(**options)


def test_the_prior_that_is_flat_in_the_inverse():
    posterior = without_halo(WarmLimit(0), m_wdm=pa.InverseUniform(500 * u.eV))
    mass = np.array([[0.49], [0.5], [2], [300]])
    expected = stats.pareto(1, scale=0.5).logpdf(mass[:, 0])
    # It ends at a million times its start.
    np.testing.assert_allclose(posterior.log_prior(mass), expected, atol=2e-6)
    assert posterior.prior_transform([0.75])[0] == pytest.approx(2, rel=1e-5)
    for low, high in ((0, None), (-1, 1), (2, 1), (None, None), (1, 2 * KEV)):
        with pytest.raises(pa.InputError):
            pa.InverseUniform(low, high)


def test_cold_data_give_a_limit_with_its_prior_and_warm_data_do_not():
    prior = pa.InverseUniform(0.5 * KEV)
    cold, warm = (without_halo(WarmLimit(x), m_wdm=prior).run(1, progress=False) for x in (0, 0.5))
    limit = np.quantile(cold.samples["m_wdm"].value, 0.05)
    # The 95% point of 8000 effective samples of a half-normal is good to 1%.
    assert_agrees(limit, 1 / 0.196, 0.04, what="a limit, flat in 1/m", source="a half-normal")
    assert cold.log_evidence == pytest.approx(np.log(0.5 / 2), abs=0.02)
    assert any(f"m_wdm > {limit:.3g} keV (95%)" in note and "0.526" in note for note in cold.notes)
    assert f"$> {limit:.1f}$" in cold.to_latex()
    assert ">" not in warm.to_latex()
    assert not any("limit" in note for note in warm.notes)
    assert u.allclose(warm.cosmo.m_wdm, 2 * KEV, rtol=1e-3)


def populations(**options):
    return pinned.joint("nfw", ["stars", "others"], **options)


def test_shared_parameters_are_one_and_their_prior_counts_once():
    apart, shared = populations(), populations(shared=["distance", "v_sys"])
    assert {"distance_stars", "distance_others"} <= {*apart.names}
    assert shared.parameters["distance"] == "Normal(100, 5), in kpc"
    assert "different priors for distance" in " ".join(shared._model.notes)
    x = shared.prior_transform(np.random.default_rng(1).uniform(0.3, 0.7, (5, shared.ndim)))
    values = {k: v * unit for k, v, unit in zip(shared.names, x.T, shared.units, strict=True)}
    split = {k: values[k if k in values else k.rpartition("_")[0]] for k in apart.names}
    np.testing.assert_allclose(shared.log_likelihood(x), apart.log_likelihood(split), rtol=1e-12)


def test_a_shared_parameter_reaches_each_likelihood_in_its_own_unit():
    curve, stars = pinned.curve("nfw"), pa.DispersionFitter(pinned.stars(0, 5000 * u.kpc), "nfw")
    both = pa.Posterior("nfw", [curve.likelihood, stars.likelihood], cosmo=COSMO, shared="distance")
    x = both.prior_transform(np.full(both.ndim, 0.6))
    values = {k: v * unit for k, v, unit in zip(both.names, x, both.units, strict=True)}
    halo = pa.Halo(values["M"], cosmo=COSMO, concentration=values["concentration"]).profile("nfw")
    expected = sum(
        each.log_likelihood(halo, **{name: values[name] for name in each.parameters})
        for each in (curve.likelihood, stars.likelihood)
    )
    assert both.log_likelihood(x) == pytest.approx(expected, rel=1e-9)


def test_what_cannot_be_shared_is_refused():
    with pytest.raises(pa.InputError, match="distance"):
        populations(shared=["distnce"])
    with pytest.raises(pa.InputError, match="Only one likelihood has 'ml_disk'"):
        pinned.joint("nfw", ["curve", "stars"], shared=["ml_disk"])
    held = [pinned.spheroidal("nfw", parameters={"v_sys": 50 * KM_S}).likelihood]
    held += [pa.DispersionFitter(pinned.stars(1), parameters={"v_sys": 51 * KM_S}).likelihood]
    with pytest.raises(pa.InputError, match="v_sys is one parameter"):
        pa.Posterior("nfw", held, cosmo=COSMO, shared=["v_sys"])


def test_a_likelihoods_own_hubble_constant_stays_its_own_unless_shared():
    class Own(pa.Likelihood):
        parameters = {"H0": pa.Uniform(60 * KM_S / u.Mpc, 80 * KM_S / u.Mpc)}  # noqa: RUF012

        def log_likelihood(self, profile, H0):
            return np.log(profile.r_s.value)

    apart = pa.Posterior("nfw", [Own()], cosmo=COSMO)
    x = [[1e12, 10, 60], [1e12, 10, 80]]
    assert np.ptp(apart.log_likelihood(x)) == 0
    # At one mass, R200c goes as H0^(-2/3).
    change = np.diff(apart.replace(shared=["H0"]).log_likelihood(x))
    assert change == pytest.approx(-2 / 3 * np.log(80 / 60))


def test_replace_gives_what_the_fitter_would_and_leaves_the_original():
    chosen = {"ml_disk": 0.4}
    first = pa.RotationCurveFitter(dwarf(), "nfw", parameters=chosen).posterior
    chosen["ml_disk"] = 9
    changed = first.replace(model="burkert", parameters={"concentration": 10}, priors="flat")
    both = {"ml_disk": 0.4, "concentration": 10}
    expected = pa.RotationCurveFitter(dwarf(), "burkert", parameters=both, priors="flat")
    assert changed == expected.posterior
    assert "concentration" in first.names
    assert "ml_disk" in changed.replace(parameters={"ml_disk": None}).names
    assert pickle.loads(pickle.dumps(changed)).replace(name="other")._name == "other"
    with pytest.raises(pa.InputError, match="no option 'colour'"):
        first.replace(colour="red")


def test_the_best_fit_needs_no_chain():
    truth = pa.Halo(3e14 * u.Msun, 0.3, cosmo=COSMO, concentration=4).profile("nfw")
    posterior = pinned.lens("nfw", truth.excess_surface_density(pinned.R)).posterior
    best = posterior.best_fit()
    assert u.allclose(best["M"], 3e14 * u.Msun, rtol=1e-4)
    assert best["concentration"] == pytest.approx(4, rel=1e-4)
    assert best.keys() == posterior._run(1, walkers=32, max_steps=20).best.keys()


class Everything(pa.Likelihood):
    """A user's likelihood that does all that ours do, and has private names of its own."""

    kind = "masses"
    galaxy_properties = ("stellar_mass",)
    parameters = {"ratio": pa.LogNormal(1, 0.1)}  # noqa: RUF012
    _data = _cosmo = _constant = _spectrum = chi2 = notes = "the user's own"

    def complete_values(self, values):
        return values | {"stellar_mass": 1e9 * values["ratio"]}

    def float_log_likelihood(self, state):
        return -0.5 * self.report_chi2(state)

    def report_chi2(self, best):
        return (np.log(best.profile.r_s.value[:, 0] / 12) / 0.1) ** 2

    def suggest_starts(self, state, rng):
        return {"ratio": [0.9, 1.1]}

    def report_columns(self, samples):
        return {"stars": samples.values["stellar_mass"] * u.Msun}

    def report_notes(self, best, draws):
        return [f"{len(draws.values['ratio'])} draws."]

    def report_warnings(self, best):
        return ["Not calibrated."]

    def report_figure(self, best, draws):
        x, line = np.array([1.0, 2.0]), np.tile(draws.profile.r_s.value, 2)
        found = {"x": x, "y": x, "error": x, "model": x, "residual": x, "grid": x, "line": line[0]}
        return found | {"draws": line, "x_label": "x", "y_label": "rotation velocity"}


def test_a_users_likelihood_can_do_what_ours_do():
    posterior = pa.Posterior("nfw", [Everything()], cosmo=COSMO, priors="lcdm")
    assert "moster13" in posterior.parameters["M"]
    with pytest.warns(pa.CalibrationWarning, match="Not calibrated"):
        fit = posterior.run(1, progress=False)
    assert u.allclose(fit.samples["stars"], 1e9 * u.Msun * fit.samples["ratio"])
    assert "1000 draws." in fit.notes
    assert fit.chi2 == pytest.approx((np.log(fit.profile.r_s.value / 12) / 0.1) ** 2)
    # The axis's label no longer decides the physics.
    assert fit._record["data_sets"][0]["kind"] == "masses"
    assert fit.curve([1.5])["model"][0].value == pytest.approx(fit.curve()["model"][0].value)


@pytest.mark.parametrize("masked", [np.ma.log, lambda p: Masked(np.log(p + (p == 0)), p == 0)])
def test_a_masked_likelihood_is_zero(masked):
    def tent(profile):
        mass = np.log10(profile.enclosed_mass([20] * u.kpc)[:, 0].value)
        return np.interp(mass, [10, 10.2, 10.4], [0, 1, 0])

    plain, ours = (
        pa.Posterior("nfw", [lambda p, f=f: f(tent(p))], cosmo=COSMO) for f in (np.log, masked)
    )
    x = plain.prior_transform(np.random.default_rng(1).random((300, 2)))
    assert 0 < np.isfinite(plain.log_likelihood(x)).sum() < 100
    np.testing.assert_array_equal(ours.log_likelihood(x), plain.log_likelihood(x))


def test_a_masked_prediction_is_not_unmasked():
    class Partial(pinned.Masses):
        def predict(self, profile, x, factor):
            mass = profile.enclosed_mass(x)
            return Masked(mass, mask=np.broadcast_to(factor > 1, mass.shape))

    found = pa.Posterior("nfw", [Partial()], cosmo=COSMO).log_likelihood(
        [[1e11, 9, 0.9], [1e11, 9, 1.1]]
    )
    assert np.isfinite(found).tolist() == [True, False]


def test_a_likelihood_that_is_nan_everywhere_is_blamed(monkeypatch):
    monkeypatch.setattr("phantom_astro.fitting._sampling.modes._PARTICLES", 16)
    posterior = pa.Posterior("nfw", [lambda profile: np.nan * profile.r_s.value], cosmo=COSMO)
    for call in (posterior.best_fit, lambda: posterior.run(progress=False)):
        with pytest.raises(pa.InputError, match="likelihood is NaN"):
            call()


@pytest.mark.parametrize(
    ("prior", "words"),
    [
        (pa.Uniform(-1e13 * u.Msun, 1e13 * u.Msun), "Uniform(0, 1e+13)"),
        (pa.Normal(0 * u.Msun, 1e12 * u.Msun), "Normal(0, 1e+12) cut at 0"),
        ((stats.norm(1, 1), u.Msun), "norm(1, 1) cut at 0"),
        (pa.Normal(5e12 * u.Msun, 1e12 * u.Msun), "Normal(5e+12, 1e+12)"),
    ],
)
def test_a_prior_is_printed_as_it_is_used(prior, words):
    galaxy = {"bcg": pa.PlummerProfile(1e12 * u.Msun, 5 * u.kpc)}
    fitter = pinned.lens("nfw", components=galaxy, parameters={"bcg_M": prior})
    assert fitter.parameters["bcg_M"] == f"{words}, in solMass"


@pytest.mark.slow
def test_fornax_as_two_populations_with_one_distance():
    stars = real_dwarf("Fornax")
    magnesium = np.loadtxt(data_path("dwarfs/for_justin1_spec.dat"), usecols=12)
    member = (stars.membership > 0.5) & (magnesium > 0)
    rich = magnesium > np.median(magnesium[member])
    parts = {}
    for label, rows in (("rich", member & rich), ("poor", member & ~rich)):
        # The light of each is taken to be as much wider than the whole's as its stars lie.
        size = stars.half_light_radius * np.median(stars.R[rows]) / np.median(stars.R[member])
        own = pa.StellarVelocities(
            stars.R[rows],
            stars.velocity[rows],
            stars.velocity_error[rows],
            half_light_radius=size,
            distance=stars.distance,
            distance_error=3.2 * u.kpc,
        )
        parts[label] = pa.DispersionFitter(own).likelihood
    fit = pa.Posterior("burkert", parts, cosmo=COSMO, shared=["distance", "v_sys"]).run(
        1, progress=False
    )
    print(fit)
    assert {"distance", "v_sys", "beta_tilde_rich", "beta_tilde_poor"} <= {*fit.samples.colnames}
    # Velocities say nothing of the distance, so a prior that counted twice would give 2.3 kpc.
    assert fit.samples["distance"].std().value == pytest.approx(3.2, rel=0.05)
    # The mean velocity of the members, which the weights and the cut move by under 1 km/s.
    assert fit.best["v_sys"].value == pytest.approx(stars.velocity[member].mean().value, abs=1)
    assert np.isfinite(fit.curve([0.3, 1] * u.kpc, data_set="poor")["q84"]).all()


@pytest.mark.parametrize("option", [{"mdef": "500c"}, {"z": 0.01}])
def test_a_galaxys_m200_cannot_be_made_another_mass(option):
    for call in (
        lambda: pinned.curve("nfw", **option),
        lambda: pinned.spheroidal("nfw").posterior.replace(**option),
    ):
        with pytest.raises(pa.InputError, match="takes no mdef or z"):
            call()


def test_a_free_mass_replaces_that_of_a_warm_cosmology():
    free = {"concentration": "schneider12", "parameters": {"m_wdm": pa.Uniform(1 * KEV, 2 * KEV)}}
    cold, warm = (
        pinned.curve("nfw", cosmo=c, **free).posterior for c in (COSMO, COSMO.clone(m_wdm=7 * KEV))
    )
    x = cold.prior_transform(np.full(cold.ndim, 0.5))
    assert warm.log_posterior(x) == pytest.approx(cold.log_posterior(x), abs=1e-6)


def test_a_soliton_says_that_it_ignores_the_fuzzy_fraction():
    posterior = pinned.curve("soliton_nfw", parameters={"m22": 1, "f_fdm": 0.1}).posterior
    with pytest.warns(pa.CalibrationWarning, match="whatever f_fdm is"):
        posterior.best_fit()


def test_a_held_boson_reaches_the_two_halo_term():
    options, x = {"two_halo": "tinker10", "junction": 4}, [3e14, 4]
    named = pinned.lens("soliton_nfw", parameters={"m22": 1e-4}, **options)
    given = pinned.lens("soliton_nfw", cosmo=COSMO.clone(m22=1e-4), **options)
    assert named.posterior.log_likelihood(x) == pytest.approx(given.posterior.log_likelihood(x))


def test_a_likelihood_may_read_a_parameter_that_is_held_but_not_sum_over_rows():
    class Matter(pa.Likelihood):
        needs, z = "cosmology", Z

        def log_likelihood(self, cosmo):
            return -cosmo.Om0

    class Summed(Matter):
        def log_likelihood(self, cosmo):
            return -cosmo.comoving_distance(self.z).value.sum()

    alone, x = without_halo(w0=pa.Uniform(-1.2, -0.8)), [[-1], [-0.9]]
    both = alone.replace(likelihoods=[Distances(), Matter()])
    np.testing.assert_allclose(both.log_likelihood(x) - alone.log_likelihood(x), -0.3)
    with pytest.raises(pa.InputError, match="sum over axis=1 only"):
        alone.replace(likelihoods=[Summed()])


@pytest.mark.parametrize(
    ("name", "prior"), [("f_wdm", pa.Uniform(0, 1)), ("m_wdm", pa.Uniform(1 * KEV, 2 * KEV))]
)
def test_a_particle_that_the_cosmology_has_no_room_for_stays_the_likelihoods_own(name, prior):
    class Own(pinned.Masses):
        parameters = {name: prior}  # noqa: RUF012

        def predict(self, profile, x, **own):
            return profile.enclosed_mass(x) * u.Quantity(own[name]).value

    posterior = pa.Posterior("nfw", [Own()], cosmo=COSMO.clone(m22=1))
    assert posterior.names == ("M", "concentration", name)
    assert f"{name} is the likelihood's own" in posterior._model.notes[0]


def test_a_hard_limit_near_the_end_of_the_prior_is_a_dependence():
    class Wall(WarmLimit):
        def log_likelihood(self, cosmo):
            return np.where(cosmo.m_wdm > 0.7 * KEV, 0.0, -np.inf)

    posterior = without_halo(Wall(0), m_wdm=pa.LogUniform(0.6 * KEV, 100 * KEV))
    assert posterior.log_likelihood([[0.65], [1]]).tolist() == [-np.inf, 0]


def test_replace_does_not_pass_over_what_it_cannot_take_back():
    held = pinned.curve("nfw", parameters={"distance": 4 * u.Mpc}).likelihood
    posterior = pa.Posterior("nfw", [held], cosmo=COSMO)
    with pytest.raises(pa.InputError, match="came with a likelihood"):
        posterior.replace(parameters={"distance": None})
    with pytest.raises(pa.InputError, match="concentration"):
        posterior.replace(parameters={"concentraton": None})
