"""The open posterior: its normalisation, its evidence, and data and haloes of a user's own."""

import pickle
import tracemalloc

import astropy.units as u
import emcee
import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.table import QTable
from scipy import integrate, stats

import phantom_astro as pa
from tests.fitting import pinned
from tests.fitting.galaxies import COSMO, KM_S, dwarf, nfw_velocity, observed, sparc, sparc_fit

QUIET = {"seed": 1, "progress": False}
SHORT = {"walkers": 32, "max_steps": 20}
BOX = {"M": pa.LogUniform(1e11 * u.Msun, 1e13 * u.Msun), "concentration": pa.Uniform(4, 16)}


def mass_inside_50_kpc(profile):
    mass = profile.enclosed_mass([50] * u.kpc)[:, 0].to_value(u.Msun)
    return stats.norm.logpdf(mass, 4e11, 5e10)


class Masses(pa.Likelihood):
    """A new kind of data, with a nuisance parameter whose name a rotation curve also has."""

    name = "masses"
    data = QTable({"r": [3, 9] * u.kpc, "M": [2.6, 10] * u.Msun * 1e9})
    data["error"] = [4e8, 2e9] * u.Msun

    def __init__(self):
        self.parameters = {"distance": pa.Normal(5 * u.Mpc, 0.1 * u.Mpc)}

    def predict(self, profile, x, distance):
        return profile.enclosed_mass(x * (distance / (5 * u.Mpc)))


class Jaffe(pa.Profile):
    """A new halo."""

    rho_0 = pa.ProfileParameter(u.Msun / u.kpc**3)
    a = pa.ProfileParameter(u.kpc)

    def density(self, r):
        return self.rho_0 / ((r / self.a) * (1 + r / self.a)) ** 2


def own(likelihoods, model="nfw", **options):
    return pa.Posterior(model, likelihoods, **{"cosmo": COSMO, "parameters": BOX} | options)


def test_the_likelihood_is_a_normalised_gaussian():
    curve, x = dwarf(), [6e10, 9, 0.55, 5.2, 57]
    model = observed(curve, nfw_velocity(*x[:2]), *x[2:])
    expected = stats.norm.logpdf(curve.velocity.value, model, 3).sum()
    fitter = pa.RotationCurveFitter(curve)
    posterior, likelihood = pickle.loads(pickle.dumps((fitter.posterior, fitter.likelihood)))
    named = {k: v * unit for k, v, unit in zip(posterior.names, x, posterior.units, strict=True)}
    named["distance"] = named["distance"].to(u.kpc)
    halo = pa.Halo(named.pop("M200"), cosmo=COSMO, concentration=named.pop("concentration"))
    found = [
        posterior.log_likelihood(x),
        posterior.log_likelihood(np.tile(x, (2, 3, 1)))[1, 2],
        posterior.log_likelihood(named | {"M200": halo.mass, "concentration": 9}),
        likelihood.log_likelihood(halo.profile(), **named),
        likelihood.log_likelihood(halo.profile(), **named | {"ml_disk": [0.1, 0.55]})[1],
    ]
    # The reference's G has nine digits.
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_lensing_and_density_likelihoods_are_normalised():
    halo = pa.Halo(3e14 * u.Msun, 0.3, cosmo=COSMO, concentration=4).profile()
    signal, unit = pinned.SIGNAL, u.Msun / u.kpc**2
    covariance = (0.5 + 0.5 * np.eye(8)) * np.outer(signal, signal) / 100
    lens = pinned.lens("nfw", error=None, covariance=covariance, boost=np.full(8, 1.1))
    model = halo.excess_surface_density(pinned.R).to_value(unit) / 1.1
    gaussian = stats.multivariate_normal(model, covariance.to_value(unit**2))
    expected = gaussian.logpdf(signal.to_value(unit))
    assert lens.likelihood.log_likelihood(halo) == pytest.approx(expected, rel=1e-9)
    offsets = np.log10(pinned.RHO / halo.density(pinned.RADII)).value
    found = pinned.density("nfw").likelihood.log_likelihood(halo, scatter=0.4)
    assert found == pytest.approx(stats.norm.logpdf(offsets, 0, 0.4).sum(), rel=1e-9)


@pytest.mark.parametrize(
    ("model", "held"),
    [("nfw", {}), ("einasto", {"alpha": 0.2})],
)
def test_the_prior_integrates_to_one(model, held):
    held = held | {"ml_disk": 0.5, "distance": 5 * u.Mpc, "inclination": 55 * u.deg}
    posterior = pa.RotationCurveFitter(dwarf(), model, parameters=held).posterior
    ln_m, ln_c = np.linspace(23, 27, 200), np.linspace(0, 3.5, 200)
    x = np.exp(np.stack(np.meshgrid(ln_m, ln_c, indexing="ij"), axis=-1))
    density = np.exp(posterior.log_prior(x)) * x.prod(axis=-1)
    # The normalisation is good to 0.5%, and the grid's step across an edge costs as much.
    assert integrate.trapezoid(integrate.trapezoid(density, ln_c), ln_m) == pytest.approx(1, 0.02)


@pytest.mark.parametrize("m22", [0.1, 1])
def test_the_prior_of_a_halo_is_the_same_for_every_kind_of_dark_matter(m22):
    cold = pa.RotationCurveFitter(dwarf(), "nfw").posterior
    fuzzy = cold.replace(model="soliton_nfw", parameters={"m22": m22})
    x = cold.prior_transform(np.random.default_rng(1).random((500, cold.ndim)))
    ours, theirs = fuzzy.log_prior(x), cold.log_prior(x)
    exists = np.isfinite(ours)
    assert 10 < exists.sum() < 500
    # Each normalisation is good to 0.003.
    np.testing.assert_allclose(ours[exists], theirs[exists], atol=0.01)


def test_the_terms_add_up_and_the_transform_follows_the_marginals():
    posterior = own([mass_inside_50_kpc])
    cube = np.random.default_rng(1).random((4, 3, 2))
    x = posterior.prior_transform(cube)
    marginals = stats.loguniform(1e11, 1e13), stats.uniform(4, 12)
    for i, marginal in enumerate(marginals):
        np.testing.assert_allclose(x[..., i], marginal.ppf(cube[..., i]), rtol=1e-12)
    prior = marginals[0].logpdf(x[..., 0]) + marginals[1].logpdf(x[..., 1])
    np.testing.assert_allclose(posterior.log_prior(x), prior, rtol=1e-12)
    np.testing.assert_allclose(posterior.log_weight(x), posterior.log_likelihood(x), rtol=1e-12)
    np.testing.assert_allclose(posterior.log_posterior(x), posterior.log_weight(x) + prior)
    corners = posterior.prior_transform([[0, 0], [1, 1]])
    assert np.isfinite(posterior.log_posterior(corners)).all()
    for outside in ([1e14, 10], [-1e12, 10], [np.nan, 10]):
        assert posterior.log_posterior(outside) == posterior.log_weight(outside) == -np.inf
    assert np.isfinite(posterior.log_likelihood([1e14, 10]))


def test_the_evidence_of_a_users_function_equals_a_quadrature():
    fit = own([mass_inside_50_kpc])._run(1)
    ln_m, c = np.linspace(np.log(1e11), np.log(1e13), 801)[:, None], np.linspace(4, 16, 101)
    mass = nfw_velocity(np.exp(ln_m), c)(50.0) ** 2 * 50 / 4.30091727e-6
    mean = integrate.trapezoid(stats.norm.pdf(mass, 4e11, 5e10), c) / 12
    expected = np.log(integrate.trapezoid(mean, ln_m[:, 0]) / np.log(100))
    assert abs(fit.log_evidence - expected) < 4 * fit.log_evidence_error < 0.04
    assert np.isnan([fit.chi2, fit.reduced_chi2, fit.bic]).all()
    assert "chi2" not in str(fit)
    with pytest.raises(pa.InputError, match="No data set of this fit has a figure"):
        fit.plot()


@pytest.mark.parametrize(
    ("name", "expected"),
    [("UGCA442", (-25.11, -22.91, -29.57)), ("DDO154", (-64.72, -20.06, -84.05))],
)
def test_evidences_of_two_dwarfs(name, expected):
    # From independent importance sampling and dynesty, good to 0.03.
    fits = [sparc_fit(name, "nfw", "flat"), sparc_fit(name, "burkert", "flat"), sparc_fit(name)]
    np.testing.assert_allclose([fit.log_evidence for fit in fits], expected, atol=0.06)
    table = pa.compare_fits(fits)
    assert table["model"][0] == "burkert"
    factors = np.subtract(expected, max(expected))
    np.testing.assert_allclose(np.sort(table["log_bayes_factor"]), np.sort(factors), atol=0.08)


@pytest.mark.slow
def test_a_plain_emcee_script_agrees():
    fit, posterior = sparc_fit("UGCA442"), pa.RotationCurveFitter(sparc()["UGCA442"]).posterior
    start = posterior.prior_transform(np.random.default_rng(1).uniform(0.4, 0.42, (64, 5)))
    sampler = emcee.EnsembleSampler(64, 5, posterior.log_posterior, vectorize=True)
    state = emcee.State(start, random_state=np.random.RandomState(1).get_state())
    sampler.run_mcmc(state, 1400)
    for name, theirs in zip(posterior.names, sampler.get_chain(discard=600).T, strict=True):
        ours = np.asarray(fit.samples[name])
        # Some 700 effective samples give the mean to 0.04 widths.
        assert abs(theirs.mean() - ours.mean()) < 0.16 * ours.std()
    # The samples' own column is per unit logarithm of three parameters, and unnormalised.
    rows = fit.samples[::2000]
    logs = np.log(rows["M200"].value * rows["concentration"] * rows["ml_disk"])
    assert np.ptp(posterior.log_posterior(rows) + logs - rows["log_posterior"]) < 1e-9


@pytest.fixture(scope="module")
def joint():
    first = pa.RotationCurveFitter(dwarf(), parameters={"ml_disk": 0.5}).likelihood
    data = {"HI": first, "stars": Masses(), "far": lambda profile: np.zeros(profile.shape)}
    return pa.Posterior("burkert", data, cosmo=COSMO, name="dwarf")


def test_a_joint_fit_keeps_nuisance_parameters_apart_and_sums_its_data(joint):
    assert joint.names == ("M", "concentration", "distance_HI", "inclination", "distance_stars")
    assert joint.parameters["ml_disk"] == "fixed at 0.5"
    halo = pa.Halo(3e10 * u.Msun, cosmo=COSMO, concentration=20).profile("burkert")
    model = observed(dwarf(), lambda r: halo.circular_velocity(r * u.kpc).value, 0.5, 5.5, 50)
    expected = stats.norm.logpdf(dwarf().velocity.value, model, 3).sum()
    masses = halo.enclosed_mass([3 * 0.98, 9 * 0.98] * u.kpc).value
    expected += stats.norm.logpdf([2.6e9, 1e10], masses, [4e8, 2e9]).sum()
    assert joint.log_likelihood([3e10, 20, 5.5, 50, 4.9]) == pytest.approx(expected, rel=1e-9)


def test_a_joint_fit_is_plotted_and_stored_without_the_users_code(joint, tmp_path):
    fit = joint._run(1, **SHORT)
    fit.write(tmp_path / "joint.fits")
    for back in (pa.FitResult.read(tmp_path / "joint.fits"), pickle.loads(pickle.dumps(fit))):
        assert (back, str(back), back.log_evidence) == (fit, str(fit), fit.log_evidence)
        assert [len(table) for table in back.data.values()] == [12, 2, 0]
        main, _ = back.plot()
        assert [ax.get_title().split(": ")[1].split()[0] for ax in main] == ["dwarf", "masses"]
        plt.close(main[0].figure)
    with pytest.raises(pa.InputError, match="different data"):
        pa.compare_fits([fit, pa.RotationCurveFitter(dwarf())._run(1, **SHORT)])


def test_a_new_halo_meets_every_kind_of_data():
    lens = pinned.lens("nfw", z=0.02).likelihood
    data = [pa.RotationCurveFitter(dwarf()).likelihood, pinned.density("nfw").likelihood, lens]
    posterior = pa.Posterior(Jaffe, [*data, Masses()])
    halo = pa.Halo(1e11 * u.Msun, 0.02, cosmo=COSMO, concentration=3).profile(Jaffe)
    x = {"M": 1e11 * u.Msun, "concentration": 3, "ml_disk": 0.5, "inclination": 55 * u.deg}
    x |= {"distance_1": 5 * u.Mpc, "distance_4": 5 * u.Mpc, "scatter": 0.3}
    # Jaffe's mass is M (1 + 1/c) r / (r + a).
    masses = 1e11 * 4 / 3 * np.array([3, 9]) / (np.array([3, 9]) + halo.a.value)
    expected = stats.norm.logpdf([2.6e9, 1e10], masses, [4e8, 2e9]).sum()
    expected += data[0].log_likelihood(halo) + data[1].log_likelihood(halo, scatter=0.3)
    assert posterior.log_likelihood(x) == pytest.approx(expected + lens.log_likelihood(halo), 1e-7)


def test_a_component_is_held_or_freed_beside_the_halo(tmp_path):
    stars = pa.PlummerProfile(2e9 * u.Msun, 0.5 * u.kpc)
    halo = pa.Halo(1e11 * u.Msun, cosmo=COSMO, concentration=8).profile()
    r = np.geomspace(0.2, 20, 14) * u.kpc
    curve = pa.RotationCurve(r, (halo + stars).circular_velocity(r), 1 * KM_S)
    guess = {"stars": pa.PlummerProfile(1e8 * u.Msun, 0.5 * u.kpc)}
    free = {"stars_M": pa.LogUniform(1e7 * u.Msun, 1e11 * u.Msun)}
    fitter = pa.RotationCurveFitter(curve, priors="flat", components=guess, parameters=free)
    fitter._run(1, **SHORT).write(tmp_path / "fit.fits")
    fit = pa.FitResult.read(tmp_path / "fit.fits")
    # Noiseless data, and an optimiser that stops within 1e-3 of the errors.
    assert u.allclose(fit.components["stars"].M, 2e9 * u.Msun, rtol=1e-4)
    assert u.allclose(fit.profile.enclosed_mass(r), halo.enclosed_mass(r), rtol=1e-3)


@pytest.mark.parametrize(
    "fitter",
    [
        lambda: pa.RotationCurveFitter(dwarf(), "corenfw"),
        lambda: pa.RotationCurveFitter(dwarf(), "soliton_nfw", junction="free"),
        lambda: pinned.lens("plummer"),
        lambda: pinned.lens("einasto", parameters={"concentration": 4}),
    ],
)
def test_profiles_are_the_samples_haloes(fitter, tmp_path):
    fitter = fitter()
    fitter._run(1, **SHORT).write(tmp_path / "fit.fits")
    fit = pa.FitResult.read(tmp_path / "fit.fits")
    samples = fit.samples
    mass, radius = (samples[k] for k in ("M200", "R200")) if "M200" in fit.best else (None, None)
    mass, radius = (samples["M"], samples["radius"]) if mass is None else (mass, radius)
    assert fit.profiles.shape == (len(samples), 1)
    assert u.allclose(fit.profiles.enclosed_mass(radius[:, None])[:, 0], mass, rtol=1e-8)
    nuisance = {k: samples[k] for k in fitter.likelihood.parameters}
    direct = fitter.likelihood.log_likelihood(fit.profiles, **nuisance)
    np.testing.assert_allclose(direct, fitter.posterior.log_likelihood(samples), rtol=1e-9)


def test_a_method_of_all_the_samples_needs_little_more_memory_than_its_result():
    profiles, r = sparc_fit("UGCA442").profiles, np.geomspace(0.1, 50, 100) * u.kpc
    tracemalloc.start()
    result = profiles.excess_surface_density(r)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.shape == (len(sparc_fit("UGCA442").samples), 100)
    assert peak < 1.5 * result.nbytes


class Counts(pa.Likelihood):
    """Its `predict` is a helper of its own, which no figure can use."""

    data = QTable({"r": [3, 9] * u.kpc, "count": [3, 10]})

    def predict(self, profile):
        return profile.enclosed_mass(self.data["r"]).to_value(1e9 * u.Msun)

    def log_likelihood(self, profile):
        return stats.poisson.logpmf(self.data["count"].value, self.predict(profile)).sum(axis=1)


@pytest.mark.filterwarnings("ignore::phantom_astro.ConvergenceWarning")
def test_a_figure_that_fails_does_not_cost_the_fit():
    fit = pa.Posterior("nfw", [Counts()], cosmo=COSMO, parameters=BOX).run(**QUIET, **SHORT)
    assert any("cannot be plotted" in note for note in fit.notes)


def test_the_same_data_twice_are_warned_of():
    twice = [pa.RotationCurveFitter(dwarf(), model).likelihood for model in ("nfw", "burkert")]
    with pytest.warns(pa.DataWarning, match="counted twice"):
        pa.Posterior("nfw", twice, cosmo=COSMO)


@pytest.mark.filterwarnings("ignore::phantom_astro.CalibrationWarning")
def test_the_scaling_relations_follow_the_redshift():
    def peak(model, name, values, **held):
        options = {"cosmo": COSMO, "z": 1, "priors": "lcdm", "parameters": held}
        posterior = pa.Posterior(model, [mass_inside_50_kpc], **options)
        assert posterior.names == (name,)
        return values[np.argmax(posterior.log_prior(values[:, None]) + np.log(values))]

    # Moster et al. 2013, Table 1: at z = 1 a halo of 10^12.1875 Msun has 2.275% of that in stars.
    stars, masses = 0.02275 * 10**12.1875 * u.Msun, np.geomspace(1e12, 2e12, 301)
    found = peak("dc14", "M", masses, stellar_mass=stars, concentration=5)
    assert found == pytest.approx(10**12.1875, rel=2e-3)
    found = peak("einasto", "alpha", np.geomspace(0.15, 0.3, 301), M=1e14 * u.Msun, concentration=4)
    # Gao et al. 2008, with the exact peak height in place of a fit for another cosmology.
    nu = pa.Halo(1e14 * u.Msun, z=1, cosmo=COSMO).peak_height
    assert found == pytest.approx(0.155 + 0.0095 * nu**2, rel=0.04)


def test_a_likelihood_that_is_nan_somewhere_says_so():
    def partial(profile):
        return np.where(profile.r_s[:, 0] > 30 * u.kpc, np.nan, mass_inside_50_kpc(profile))

    assert any("is NaN for about" in note for note in own([partial])._run(1, **SHORT).notes)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: own([]), "likelihoods is empty"),
        (lambda: own([pinned.lens("nfw")]), "Pass its .likelihood"),
        (lambda: own([Masses]), "an instance"),
        (lambda: own([pa.Likelihood()]), "needs a method"),
        (lambda: own([mass_inside_50_kpc] * 2), "twice"),
        (lambda: own([mass_inside_50_kpc], cosmo=None), "Pass cosmo="),
        (lambda: own([pinned.lens("nfw").likelihood], z=0), "one redshift"),
        (lambda: own([pinned.lens("nfw", z=z).likelihood for z in (0.3, 0.5)]), "one redshift"),
        (lambda: own([pinned.lens("nfw").likelihood, pinned.curve("nfw").likelihood]), "redshift"),
        (lambda: own([pinned.lens("nfw").likelihood], cosmo=COSMO.clone(H0=70)), "one cosmology"),
        (lambda: own([Masses(), Masses()], parameters={"distance": 5 * u.Mpc}), "distance_1"),
        (lambda: own([Masses()], "einasto", alpha=0.2, parameters={"alpha": 0.3}), "both as a"),
        (lambda: own([Masses()], alpha=0.2), "no option 'alpha'"),
        (lambda: own([Masses()], components=[1]), "must map names"),
        (lambda: own([np.sum], parameters={"M": u.Msun * 1, "concentration": 5}), "nothing to fit"),
        (lambda: own([lambda profile: 0.0]).log_posterior([1e12, 5]), "one number for each"),
        (lambda: own([lambda profile: profile.r_s]).log_posterior([1e12, 5]), "plain numbers"),
        (lambda: own([Masses()]).log_prior([1e12, 5]), r"shape \(\.\.\., 3\)"),
        (lambda: own([Masses()]).log_prior([1e12 * u.Msun, 5, 5]), "plain floats"),
        (lambda: own([Masses()]).log_prior({"M": 1e12 * u.Msun}), "lacks concentration"),
        (lambda: own([Masses()]).prior_transform([0.5, 2, 0.5]), "between 0 and 1"),
    ],
)
def test_mistakes_are_explained(build, message):
    with pytest.raises(pa.InputError, match=message):
        build()
