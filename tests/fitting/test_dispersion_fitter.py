"""The Jeans likelihood against its definition, and the fitter as a user meets it."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from scipy import stats
from scipy.special import logsumexp

import phantom_astro as pa
from tests.data.dwarfs import KM_S, dwarf, mock
from tests.profiles.cases import BUILT_IN, DENSITY, Ball
from tests.support import assert_agrees

HALO = pa.NFWProfile(5e7 * DENSITY, 1 * u.kpc)
LIGHT = pa.PlummerProfile(6e7 * u.Msun, 0.3 * u.kpc)
CENTRE = SkyCoord(40, -35, unit="deg")
QUICK = {"progress": False, "walkers": 64, "min_effective": 200}
MAS_YR = u.mas / u.yr


def simulated(count=40, seed=1, halo=HALO, light=LIGHT, beta=0.0, **properties):
    """Stars that follow the light, with Gaussian velocities about 50 km/s."""
    rng = np.random.default_rng(seed)
    share, errors = rng.uniform(0, 0.97, count), rng.uniform(0.5, 3, count) * KM_S
    R = light.r_s * np.sqrt(share / (1 - share))
    spread = np.hypot(halo.los_dispersion(R, beta=beta, tracer=light), errors)
    places = CENTRE.directional_offset_by(
        rng.uniform(0, 360, count) * u.deg, np.arcsin(R / (100 * u.kpc))
    )
    properties = {"distance": 100 * u.kpc, "half_light_radius": light.r_s} | properties
    velocities = 50 * KM_S + spread * rng.normal(size=count)
    return pa.StellarVelocities(places, velocities, errors, centre=CENTRE, **properties)


def by_definition(stars, mass, light, mean=50 * KM_S, ratio=1.0, **orbits):
    sigma = mass.los_dispersion(stars.R * ratio, tracer=light, **orbits)
    spread = np.hypot(sigma, stars.velocity_error).value
    each = stats.norm.logpdf(stars.velocity.value, mean.to_value(KM_S), spread)
    return each.sum() if stars.membership is None else each @ stars.membership


def close(expected):
    """Dispersions of smooth haloes are good to 1e-5, and there are tens of stars."""
    return pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "v_sys", "expected"),
    [("Fornax", 55, -10019.68), ("Carina", 223, -2548.88), ("Eridanus II", 76, -95.17)],
)
def test_likelihoods_of_real_dwarfs(name, v_sys, expected):
    likelihood = pa.DispersionFitter(dwarf(name).members()).likelihood
    ours = likelihood.log_likelihood(HALO, beta=-0.5, v_sys=v_sys * KM_S)
    labels = {"what": "ln L of three dwarfs (difference)", "source": "a separate Jeans code"}
    assert_agrees(ours, expected, 0.01, scale=1, **labels)  # given to two decimals


@pytest.mark.parametrize(("count", "expected"), [(1000, -4009.26), (10000, -40568.96)])
def test_likelihood_of_the_mock(count, expected):
    likelihood = pa.DispersionFitter(mock(count), anisotropy="osipkov_merritt").likelihood
    truth = pa.GeneralizedNFWProfile(4e8 * DENSITY, 1 * u.kpc, gamma=0)
    ours = likelihood.log_likelihood(truth, r_a=250 * u.pc, v_sys=0 * KM_S)
    assert ours == pytest.approx(expected, abs=0.01)


def test_the_tracers_mass_counts_only_on_request():
    stars, at = simulated(stellar_mass=LIGHT.M), {"beta_tilde": -0.2, "v_sys": 50 * KM_S}
    without, with_mass = (by_definition(stars, m, LIGHT, beta=-0.5) for m in (HALO, HALO + LIGHT))
    assert abs(without - with_mass) > 0.5
    for options, expected in (
        ({}, without),
        ({"tracer": LIGHT}, without),
        ({"self_gravity": True}, with_mass),
        ({"tracer": LIGHT, "self_gravity": True}, with_mass),
        ({"parameters": {"tracer_mass": LIGHT.M}}, with_mass),
    ):
        likelihood = pa.DispersionFitter(stars, **options).likelihood
        assert likelihood.log_likelihood(HALO, **at) == close(expected)


def test_a_named_tracer_gets_the_half_light_radius():
    stars = simulated()
    likelihood = pa.DispersionFitter(stars, tracer="exponential").likelihood
    light = pa.ExponentialProfile(1 * u.Msun, LIGHT.r_s / 1.678347)
    ours = likelihood.log_likelihood(HALO, beta=0, v_sys=50 * KM_S)
    assert ours == close(by_definition(stars, HALO, light))


@pytest.mark.parametrize(
    "light",
    [
        pa.NFWProfile(1 * DENSITY, 0.1 * u.kpc),
        pa.EinastoProfile(1 * DENSITY, 0.2 * u.kpc, 0.8),
        LIGHT + pa.PlummerProfile(1e7 * u.Msun, 0.1 * u.kpc),
    ],
    ids=["of infinite mass", "einasto", "two populations"],
)
def test_any_profile_is_a_tracer(light):
    stars = simulated()
    likelihood = pa.DispersionFitter(stars, tracer=light).likelihood
    ours = likelihood.log_likelihood(HALO, beta=0.3, v_sys=50 * KM_S)
    assert ours == close(by_definition(stars, HALO, light, beta=0.3))


def test_every_nuisance_at_once():
    stars = simulated(
        membership=np.linspace(0, 1, 40),
        distance_error=5 * u.kpc,
        half_light_radius_error=30 * u.pc,
        proper_motion=[2, -3] * MAS_YR,
    )
    options = {"tracer": LIGHT, "self_gravity": True, "anisotropy": "osipkov_merritt"}
    likelihood = pickle.loads(pickle.dumps(pa.DispersionFitter(stars, **options).likelihood))
    ratios, sizes = np.array([1.2, 0.9]), [0.25, 0.4] * u.kpc
    ours = likelihood.log_likelihood(
        HALO,
        v_sys=48 * KM_S,
        r_a=0.5 * u.kpc,
        distance=ratios * 100 * u.kpc,
        half_light_radius=sizes,
    )
    for found, ratio, size in zip(ours, ratios, sizes, strict=True):
        # The galaxy's velocity in space, along each star's own direction.
        motion = {"pm_ra_cosdec": 2 * MAS_YR, "pm_dec": -3 * MAS_YR, "radial_velocity": 0 * KM_S}
        moving = SkyCoord(CENTRE.ra, CENTRE.dec, distance=ratio * 100 * u.kpc, **motion)
        places = CENTRE.directional_offset_by(
            stars.position_angle, np.arcsin(stars.R / stars.distance)
        )
        mean = 48 * KM_S + moving.velocity.d_xyz @ places.cartesian.xyz
        light = pa.PlummerProfile(LIGHT.M * ratio**2, size * ratio)
        assert found == close(
            by_definition(stars, HALO + light, light, mean, ratio, r_a=0.5 * u.kpc)
        )


def test_a_star_at_the_centre():
    stars = simulated()
    stars = stars.clone(R=np.append(0, stars.R[1:].value) * u.kpc)
    ours = pa.DispersionFitter(stars).likelihood.log_likelihood(HALO, beta=0, v_sys=50 * KM_S)
    assert ours == close(by_definition(stars, HALO, LIGHT))


@pytest.mark.parametrize("key", BUILT_IN)
def test_every_halo_reaches_an_ultra_faint_dwarf(key):
    """Like Segue 1: 3.5 km/s inside 25 pc."""
    rng = np.random.default_rng(3)
    R, velocities = rng.uniform(3, 60, 30) * u.pc, rng.normal(0, 3.5, 30)
    stars = pa.StellarVelocities(R, velocities * KM_S, 0 * KM_S, half_light_radius=25 * u.pc)
    posterior = pa.DispersionFitter(stars, key, parameters={"v_sys": 0 * KM_S}).posterior
    found = posterior.log_likelihood(posterior.prior_transform(rng.random((300, posterior.ndim))))
    # A constant dispersion, which a Jeans model can only approach.
    flat = stats.norm.logpdf(velocities, 0, np.sqrt(np.mean(velocities**2))).sum()
    assert found.max() > flat - 3


def test_the_parameters_follow_the_choices():
    def names(*model, **parameters):
        return pa.DispersionFitter(simulated(), *model, parameters=parameters).posterior.names

    assert names(beta=0) == ("M200", "concentration", "v_sys")
    assert names(beta=pa.Uniform(-1, 1))[-1] == "beta"
    assert names("gnfw", r_s=1 * u.kpc)[:2] == ("rho_s", "gamma")
    assert names("soliton_nfw", r_c=1 * u.kpc)[:3] == ("M200", "concentration", "m22")
    assert names(pm_dec=pa.Uniform(-9 * MAS_YR, 9 * MAS_YR))[-1] == "pm_dec"


@pytest.fixture(scope="module")
def fitted():
    stars = simulated(200, name="Tarn II", stellar_mass=4e6 * u.Msun, distance_error=5 * u.kpc)
    parameters = {"concentration": 20, "beta": 0}
    return stars, pa.DispersionFitter(stars, parameters=parameters).run(1, **QUICK)


def test_a_fit_recovers_its_halo_and_is_stored(fitted, tmp_path):
    stars, fit = fitted
    masses = fit.samples["M_half"].value
    assert abs(masses.mean() - HALO.enclosed_mass(0.4 * u.kpc).value) < 3 * masses.std()
    radius = 0.4 * u.kpc * fit.samples["distance"][:, None] / stars.distance
    np.testing.assert_allclose(fit.profiles.enclosed_mass(radius)[:, 0].value, masses)
    assert any("no half_light_radius_error" in note for note in fit.notes)
    assert any("self_gravity=True" in note for note in fit.notes)
    fit.write(tmp_path / "fit.fits")
    again = pa.FitResult.read(tmp_path / "fit.fits")
    assert again == fit
    assert pa.StellarVelocities.read(again.data) == stars


def test_the_plot_has_each_bins_most_likely_dispersion(fitted):
    import matplotlib.pyplot as plt

    stars, fit = fitted
    main, _ = fit.plot()
    x, y = main.containers[0].lines[0].get_data()
    plt.close(main.figure)
    inner = stars[np.argsort(stars.R)[: round(200 / len(x))]]
    trials = np.linspace(3, 20, 1701)[:, None]
    spread = np.hypot(trials, inner.velocity_error.value)
    found = stats.norm.logpdf(inner.velocity.value, fit.best["v_sys"].value, spread).sum(axis=1)
    assert y[0] == pytest.approx(trials[found.argmax(), 0], abs=0.01)


def test_an_unresolved_dispersion_is_left_to_the_prior():
    rng = np.random.default_rng(1)
    R, velocities = rng.uniform(5, 50, 12) * u.pc, rng.normal(0, 2, 12) * KM_S
    stars = pa.StellarVelocities(R, velocities, 3 * KM_S, half_light_radius=30 * u.pc)
    with pytest.warns(pa.ConvergenceWarning, match="M200 sits against its lower bound"):
        pa.DispersionFitter(stars, parameters={"beta": 0, "concentration": 20}).run(1, **QUICK)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::phantom_astro.ConvergenceWarning")
@pytest.mark.parametrize(
    ("count", "strays", "message"), [(25, 1, "About 1 of the stars"), (150, 25, "far from Gauss")]
)
def test_foreground_stars_are_reported(count, strays, message):
    stars = simulated(count)
    stars = stars.clone(velocity=stars.velocity + 120 * KM_S * (np.arange(count) < strays))
    with pytest.warns(pa.CalibrationWarning, match=message):
        pa.DispersionFitter(stars, parameters={"beta": 0, "concentration": 20}).run(1, **QUICK)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::phantom_astro.ConvergenceWarning")
def test_a_tracer_that_the_grid_cannot_hold_is_reported():
    """With radial orbits, the pressure of an isothermal tracer converges too slowly."""
    light = pa.PseudoIsothermalProfile(1 * DENSITY, 0.3 * u.kpc)
    parameters = {"beta": 0.9, "concentration": 20, "v_sys": 50 * KM_S}
    fitter = pa.DispersionFitter(simulated(), "piso", tracer=light, parameters=parameters)
    with pytest.warns(pa.CalibrationWarning, match="differ from los_dispersion"):
        fitter.run(1, **QUICK)


def test_one_halo_for_two_populations():
    inner = pa.PlummerProfile(1 * u.Msun, 0.1 * u.kpc)
    populations = {"poor": simulated(), "rich": simulated(seed=2, light=inner)}
    likelihoods = {k: pa.DispersionFitter(stars).likelihood for k, stars in populations.items()}
    cosmo = pa.Cosmology.from_name("Planck18")
    posterior = pa.Posterior("nfw", likelihoods, cosmo=cosmo, parameters={"beta_rich": 0.2})
    x = {"M": 1e9 * u.Msun, "concentration": 20, "beta_tilde_poor": 0}
    x |= dict.fromkeys(["v_sys_poor", "v_sys_rich"], 50 * KM_S)
    halo = pa.Halo(x["M"], cosmo=cosmo, mdef="200c", concentration=20).profile("nfw")
    expected = by_definition(populations["poor"], halo, LIGHT)
    expected += by_definition(populations["rich"], halo, inner, beta=0.2)
    assert posterior.log_likelihood(x) == close(expected)


@pytest.mark.slow
def test_a_catalogue_of_both_kinds(tmp_path):
    curve = pa.RotationCurve([1, 2, 4, 8] * u.kpc, [52, 68, 86, 99] * KM_S, 2 * KM_S)
    own = pa.DispersionFitter(simulated(seed=2), tracer="exponential")
    galaxies = {"disc": curve, "dwarf": simulated(), "own": own}
    options = {"folder": tmp_path, "jobs": 1, "parameters": {"beta": 0}, "priors": "flat"} | QUICK
    table = pa.fit_catalogue(galaxies, "nfw", **options)
    assert list(table["status"]) == ["converged"] * 3
    assert list(table["M_half"].mask) == [True, False, False]
    assert pa.FitResult.read(tmp_path / table["file"][2]).settings["tracer"]["key"] == "exponential"
    stored = {path: path.stat().st_mtime_ns for path in (tmp_path / "fits").iterdir()}
    pa.fit_catalogue(galaxies, "nfw", **options)
    assert stored == {path: path.stat().st_mtime_ns for path in stored}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*grid:phantom_astro.ConvergenceWarning")
def test_one_boson_mass_for_both_kinds():
    curve = pa.RotationCurve([1, 2, 4, 8] * u.kpc, [52, 68, 86, 99] * KM_S, 2 * KM_S)
    stars, grid = dwarf("Eridanus II").members(), [0.1, 3, 100]
    found = pa.fit_population(
        {"disc": curve, "dwarf": stars}, "soliton_nfw", "m22", grid, jobs=1, progress=False
    )
    # The plain mean of the likelihood over the prior; 20,000 draws give its logarithm to 0.1.
    cube = np.random.default_rng(1).random((20_000, 4))
    posterior = pa.DispersionFitter(stars, "soliton_nfw", parameters={"m22": 3}).posterior
    expected = logsumexp(posterior.log_weight(posterior.prior_transform(cube)), b=1 / len(cube))
    assert found.log_evidence[1, 1] == pytest.approx(expected, abs=0.35)
    assert np.isfinite(found.log_evidence[0]).all()


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"half_light_radius": None}, {}, "half_light_radius"),
        ({}, {"tracer": "nfw"}, "does not fix"),
        ({}, {"tracer": "plumer"}, "plummer"),
        ({}, {"tracer": pa.PlummerProfile(1 * u.Msun, [1, 2] * u.kpc)}, "one profile"),
        ({}, {"tracer": Ball(1 * u.Msun, 0.3 * u.kpc)}, "no finite, positive surface density"),
        ({}, {"anisotropy": "radial"}, "osipkov_merritt"),
        ({}, {"self_gravity": True}, "stellar_mass"),
        ({}, {"self_gravity": 1e6 * u.Msun}, "tracer_mass"),
        ({}, {"parameters": {"beta": 0, "beta_tilde": 0}}, "replace each other"),
        ({}, {"parameters": {"beta": 1.5}}, "between -100 and 1"),
        ({}, {"parameters": {"r_s": 1 * u.kpc, "concentration": 9}}, "concentration has no use"),
        ({}, {"parameters": {"r_s": 1 * u.kpc}, "priors": "lcdm"}, "has no use"),
        (
            {},
            {"model": "soliton_nfw", "parameters": {"r_s": 1 * u.kpc, "m22": 1}},
            "m22 has no use",
        ),
        ({"membership": np.arange(40) == 3}, {}, "two stars or more"),
    ],
)
def test_bad_input(changes, options, message):
    with pytest.raises(pa.InputError, match=message):
        pa.DispersionFitter(simulated().clone(**changes), **options)
