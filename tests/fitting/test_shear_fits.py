"""From galaxy shapes to a mass, and haloes with their galaxies."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import QTable, Table
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

import phantom_astro as pa
from phantom_astro.cli import main
from tests.lensing.shapes import (
    CENTRE,
    COSMO,
    EDGES,
    Z_LENS,
    abell_1703,
    catalogue,
    positions,
    tangential,
)
from tests.support import assert_agrees, data_path

PER_PC2 = u.Msun / u.pc**2
QUIET = {"seed": 1, "progress": False}
ABELL = {"z": Z_LENS, "z_source": 1, "cosmo": COSMO, "mdef": "vir"}
CLUSTER = pa.Halo(1e15 * u.Msun, 0.3, cosmo=COSMO, concentration=4).profile("nfw")
GALAXY = pa.SersicProfile(1e12 * u.Msun, 20 * u.kpc)
HOLE = pa.PointMass(1e10 * u.Msun)


def maximum(fitter):
    """M in 1e15 Msun and the concentration at the likelihood's peak."""

    def cost(x):
        return -fitter.posterior.log_likelihood(np.exp(x) * [1e15, 4])

    return np.exp(minimize(cost, [0, 0], method="Nelder-Mead", tol=1e-5).x) * [1, 4]


def chi2(fitter, profile, **nuisance):
    """Twice what ln L falls short of a perfect match."""
    data = fitter.likelihood.data
    peak = -0.5 * np.linalg.slogdet(2 * np.pi * np.asarray(data["covariance"]))[1]
    return 2 * (peak - fitter.likelihood.log_likelihood(profile, **nuisance))


def mock(centres, count, rng, noise=0.0):
    """Galaxies of many redshifts, some of them in front, around copies of the cluster."""
    around = centres[np.arange(count) % len(centres)]
    radius = 0.5 * 24 ** rng.random(count) * u.arcmin
    places = around.directional_offset_by(rng.uniform(0, 360, count) * u.deg, radius)
    z = rng.gamma(4, 0.25, count)
    g = tangential(places, around, pa.Lens(CLUSTER, 0.3, z, COSMO).reduced_shear(radius))
    e = g + noise * (rng.normal(size=count) + 1j * rng.normal(size=count))
    return pa.ShearCatalogue(places, e.real, e.imag, z=z)


@pytest.fixture(scope="module")
def stack():
    rng = np.random.default_rng(1)
    centres = SkyCoord(np.arange(40) * 2.0, np.zeros(40), unit="deg")
    edges = np.geomspace(0.2, 3, 7) * u.Mpc
    return mock(centres, 20_000, rng, 0.05).profile(centres, edges, z_lens=0.3, cosmo=COSMO)


def test_abell_1703_in_five_lines():
    sources = pa.ShearCatalogue.read(data_path("shear/shear_a1703.dat"))
    bins = sources.profile(CENTRE, EDGES)
    fit = pa.LensingFitter.from_table(bins, "nfw", **ABELL).run(**QUIET)
    best = [fit.best["M"].value, fit.best["concentration"]]
    # A least-squares fit in plain NumPy, averaged source by source; its last digit.
    what = "Mass and concentration of Abell 1703"
    assert_agrees(
        np.array(best), [1.797e15, 5.03], 2e-3, what=what, source="independent check values"
    )
    # Oguri et al. 2012 give 12.88 (+2.61, -2.17) e14 Msun/h.
    assert 10.71e14 < best[0] * COSMO.h < 15.49e14
    assert fit.converged
    at_mean_radii = pa.LensingFitter.from_table(bins, edges=None, **ABELL)
    assert_allclose(maximum(at_mean_radii), [1.829, 4.99], rtol=1e-3)


@pytest.mark.parametrize("edges", [EDGES, [0.8, 2.5, 7, 30] * u.arcmin], ids=["narrow", "wide"])
def test_the_model_is_the_mean_over_the_real_sources(edges):
    shapes = dict(abell_1703())
    places = positions(shapes)
    lens = pa.Lens(CLUSTER, 0.3, 1, COSMO)
    e = tangential(places, CENTRE, lens.reduced_shear(places.separation(CENTRE)))
    bins = catalogue(shapes | {"e1": e.real, "e2": e.imag}).profile(CENTRE, edges)
    # The rule matches two moments; the third matters in bins as wide as a factor of 4.
    error = bins["g_t"] * (2e-4 if len(bins) == 8 else 1e-2)
    options = {"z": 0.3, "z_source": 1, "cosmo": COSMO, "error": error}
    assert chi2(pa.LensingFitter.from_table(bins, **options), CLUSTER) < len(bins)
    assert chi2(pa.LensingFitter.from_table(bins, edges=None, **options), CLUSTER) > 25 * len(bins)


def test_edges_alone_average_over_the_area():
    # Over a ring, the mean DeltaSigma of a point mass is 2 M ln(b / a) / (pi (b^2 - a^2)).
    edges = [100, 200, 300, 600] * u.kpc
    a, b = edges[:-1], edges[1:]
    signal = 2 * HOLE.M * np.log(b / a) / (np.pi * (b * b - a * a))
    options = {"z": 0.3, "cosmo": COSMO, "error": 1e-5 * signal}  # four Gauss nodes
    for given in (edges, np.stack([a, b], axis=1)):
        assert chi2(pa.LensingFitter((a + b) / 2, signal, edges=given, **options), HOLE) < 3


def test_a_lone_source_and_a_bin_from_the_centre():
    places = CENTRE.directional_offset_by(1 * u.rad, [1.5, 2.0001, 6] * u.arcmin)
    lens = pa.Lens(CLUSTER, 0.3, 1, COSMO)
    e = tangential(places, CENTRE, lens.reduced_shear(places.separation(CENTRE)))
    bins = pa.ShearCatalogue(places, e.real, e.imag).profile(CENTRE, [0, 2, 4, 7] * u.arcmin)
    options = {"z": 0.3, "z_source": 1, "cosmo": COSMO, "error": 1e-3 * bins["g_t"]}
    assert chi2(pa.LensingFitter.from_table(bins, **options), CLUSTER) < 1


@pytest.mark.parametrize("comoving", [False, True])
def test_a_measured_deltasigma_needs_its_convergence(comoving):
    sources = mock(CENTRE[None], 20_000, np.random.default_rng(2))
    edges = np.geomspace(0.2, 3, 9) * u.Mpc
    bins = sources.profile(CENTRE, edges, z_lens=0.3, cosmo=COSMO, comoving=comoving)
    bins["DeltaSigma_error"] = 0.05 * bins["DeltaSigma"]
    # One Sigma_crit for each bin leaves out its spread, which is of second order in kappa.
    assert_allclose(maximum(pa.LensingFitter.from_table(bins, cosmo=COSMO)), [1, 4], rtol=6e-3)
    assert maximum(pa.LensingFitter.from_table(bins, cosmo=COSMO, Sigma_crit=None))[1] > 4.7


def test_deltasigma_from_a_distribution_of_sources():
    z, counts, R = np.array([0.2, 0.5, 2]), np.array([3, 2, 1]), [0.2, 0.5, 2] * u.Mpc
    lens = pa.Lens(CLUSTER, 0.3, z, COSMO)
    s = 1 / lens.critical_surface_density
    signal = lens.reduced_shear(R[:, None]) @ (counts * s) / (counts @ s**2)
    options = {"z": 0.3, "cosmo": COSMO, "z_source": z, "source_weights": counts}
    assert chi2(pa.LensingFitter(R, signal, error=1e-6 * signal, **options), CLUSTER) < 1e-6


def test_no_bin_walls_off_the_haloes_that_are_critical_there():
    R, masses = [0.05, 1] * u.Mpc, np.geomspace(1e14, 1e17, 4000)[:, None] * u.Msun
    haloes = pa.Halo(masses, 0.3, cosmo=COSMO, concentration=5).profile()
    fitter = pa.LensingFitter(R, [0.0, 0.0], error=[1, 1e9], z=0.3, z_source=2, cosmo=COSMO)
    g = pa.Lens(haloes, 0.3, 2, COSMO).reduced_shear(R[0])[:, 0]
    assert np.abs(g).max() > 100
    assert_allclose(chi2(fitter, haloes), np.minimum(g**2, g**-2), atol=1e-12)


def test_rows_of_a_stack_keep_their_covariance(stack, tmp_path):
    rows = [4, 1, 2, 5]
    covariance = stack["DeltaSigma_covariance"][np.ix_(sorted(rows), sorted(rows))]
    fitter = pa.LensingFitter.from_table(stack[rows], cosmo=COSMO)
    assert u.allclose(fitter.likelihood.data["covariance"], covariance * 39 / 34, rtol=1e-12)
    for name in ("bins.fits", "bins.ecsv"):
        stack[rows].write(tmp_path / name)
        again = pa.LensingFitter.from_table(Table.read(tmp_path / name), cosmo=COSMO)
        assert chi2(again, CLUSTER) == pytest.approx(chi2(fitter, CLUSTER), rel=1e-12)
    shear = pa.LensingFitter.from_table(stack, cosmo=COSMO, z_source=1, R_min=0.5 * u.Mpc)
    assert_allclose(shear.likelihood.data["covariance"], stack["covariance"][2:, 2:] * 39 / 34)


def test_a_noisy_covariance_is_noted(stack):
    # Straight lines fitted to 6 points, with a covariance from 14 samples and Hartlap's factor.
    rng, design = np.random.default_rng(4), np.vander(np.arange(6.0), 2)
    samples = rng.normal(size=(40_000, 13, 6))
    weighted = design.T @ np.linalg.inv(samples.mT @ samples / 6)
    quoted = np.linalg.inv(weighted @ design)
    found = (quoted @ weighted @ rng.normal(size=(40_000, 6, 1)))[:, 0, 0]
    excess = np.std(found / np.sqrt(quoted[:, 0, 0])) - 1
    (note,) = pa.LensingFitter.from_table(stack, cosmo=COSMO, regions=14).likelihood._shear.notes()
    assert float(note.partition("about ")[2][:2]) == pytest.approx(100 * excess, abs=2)
    assert not pa.LensingFitter.from_table(
        stack, cosmo=COSMO, regions=100
    ).likelihood._shear.notes()


def test_the_likelihood_is_normalised_and_pickles(stack):
    bins = stack["R", "DeltaSigma", "DeltaSigma_covariance"]
    likelihood = pickle.loads(
        pickle.dumps(pa.LensingFitter.from_table(bins, cosmo=COSMO).likelihood)
    )
    data = likelihood.data
    normal = multivariate_normal(data["signal"].value, data["covariance"].value)
    expected = normal.logpdf(CLUSTER.excess_surface_density(bins["R"]).value)
    assert likelihood.log_likelihood(CLUSTER) == pytest.approx(expected, rel=1e-10)


def test_a_table_made_otherwise_is_noticed(stack):
    for options, words in [
        ({"cosmo": COSMO.clone(H0=67)}, "Use one cosmo"),
        ({"cosmo": COSMO, "z": 0.4}, "made for z_lens = 0.3"),
    ]:
        with pytest.warns(pa.DataWarning, match=words):
            pa.LensingFitter.from_table(stack, **options)
    mixed = QTable(stack, meta=stack.meta | {"z_std": 0.1})
    with pytest.warns(pa.DataWarning, match="the model is one halo"):
        pa.LensingFitter.from_table(mixed, cosmo=COSMO, z_source=1)
    for table, options, words in [
        (stack, {"comoving": True}, "comoving=False"),
        (stack["R", "g_t", "error"], {}, "Pass z_source"),
        (stack["R", "DeltaSigma"], {}, "no column DeltaSigma_error"),
        (stack["R", "g_x"], {}, "needs the columns"),
        (QTable(dict(stack.columns)), {}, "Pass z"),
        ("bins.fits", {}, "QTable.read"),
    ]:
        with pytest.raises(pa.InputError, match=words):
            pa.LensingFitter.from_table(table, cosmo=COSMO, **options)


def test_a_halo_with_its_galaxy_and_black_hole(tmp_path):
    R = np.geomspace(3, 2000, 14) * u.kpc
    signal = (CLUSTER + GALAXY + HOLE).excess_surface_density(R)
    fit = pa.LensingFitter(
        R,
        signal,
        error=0.03 * signal,
        z=0.3,
        cosmo=COSMO,
        components={"stars": pa.SersicProfile(1e11 * u.Msun, 20 * u.kpc), "hole": HOLE},
        parameters={"stars_M": pa.LogUniform(1e10 * u.Msun, 1e13 * u.Msun)},
    ).run(**QUIET)
    best = [fit.best["M"].value, fit.best["concentration"], fit.best["stars_M"].value]
    assert_allclose(best, [1e15, 4, 1e12], rtol=1e-3)  # the optimiser's tolerance
    fit.write(tmp_path / "fit.fits")
    stored = pa.FitResult.read(tmp_path / "fit.fits")
    assert stored.components == fit.components
    assert stored.components["hole"] == HOLE


def test_components_in_a_rotation_curve():
    r = np.geomspace(0.3, 100, 10) * u.kpc
    halo = pa.Halo(1e13 * u.Msun, cosmo=COSMO, concentration=6).profile()
    curve = pa.RotationCurve(r, (halo + GALAXY + HOLE).circular_velocity(r), 2 * u.km / u.s)
    posterior = pa.Posterior(
        "nfw",
        [pa.RotationCurveFitter(curve, "nfw", priors="flat").likelihood],
        cosmo=COSMO,
        components={"stars": GALAXY, "hole": HOLE},
        parameters={"stars_n": pa.Uniform(1, 8), "hole_M": pa.Uniform(0 * u.Msun, 1e11 * u.Msun)},
    )
    truth = {"M": 1e13 * u.Msun, "concentration": 6, "stars_n": 4, "hole_M": HOLE.M}
    perfect = -10 * np.log(2 * np.sqrt(2 * np.pi))
    assert posterior.log_likelihood(truth) == pytest.approx(perfect, abs=1e-9)
    assert posterior.log_likelihood(truth | {"stars_n": 3}) < perfect - 100


@pytest.mark.parametrize("model", ["rayleigh", "gamma"])
def test_a_miscentred_point_mass_keeps_its_convergence(model):
    point, small = pa.PointMass(1e14 * u.Msun), pa.PlummerProfile(1e14 * u.Msun, 0.1 * u.kpc)
    R, offsets = [100, 300] * u.kpc, {"offset": 100 * u.kpc, "miscentred_fraction": 1.0}
    lenses = [pa.Lens(p, 0.3, 2, COSMO, offset_model=model, **offsets) for p in (point, small)]
    # The mixture of Gaussians for "gamma" is good to 1e-4.
    assert_allclose(lenses[0].convergence(R), lenses[1].convergence(R), rtol=1e-3)
    g = lenses[1].reduced_shear(R)
    fitter = pa.LensingFitter(
        R, g, error=1e-3 * g, z=0.3, z_source=2, cosmo=COSMO, offset_model=model
    )
    assert chi2(fitter, point, **offsets) < 2


def test_the_two_halo_term_keeps_its_spectrum():
    cosmo, R = pa.Cosmology.from_name("Planck18"), [1, 5, 20] * u.Mpc
    spectrum, signal = pa.PowerSpectrum(cosmo, "sugiyama95"), [50, 9, 2] * PER_PC2
    fitter = pa.LensingFitter(R, signal, error=signal, z=0.3, cosmo=spectrum, two_halo=True)
    for same in (None, pa.PowerSpectrum(cosmo, "sugiyama95")):
        joint = pa.Posterior("einasto", [fitter.likelihood], cosmo=same)
        assert joint._model.halo.recipe._source == spectrum
    with pytest.warns(pa.DataWarning, match="another power spectrum"):
        pa.Posterior("nfw", [fitter.likelihood], cosmo=cosmo)


def command(*more):
    path, centre = str(data_path("shear/shear_a1703.dat")), "13:15:05.24 +51:49:02.6"
    return ["fit-shear", path, "--centre", centre, "--z", "0.277", "--quiet", *more]


@pytest.mark.slow
def test_abell_1703_in_one_command(tmp_path, capsys):
    bins = ["--r-min", "1 arcmin", "--r-max", f"{EDGES[-1]:.9g}", "--z-source", "1"]
    arguments = command(*bins, "--mdef", "vir", "--cosmology", "WMAP7", "--out", str(tmp_path))
    assert main(arguments) == 0
    fit = pa.FitResult.read(tmp_path / "shear_a1703_nfw.fits")
    assert fit.best["M"].value == pytest.approx(1.797e15, rel=2e-3)  # WMAP7's Om0 is 0.2743
    assert QTable.read(tmp_path / "shear_a1703_nfw_bins.ecsv")["count"][-1] == 5891
    assert "14973 galaxies" in capsys.readouterr().out
    assert main(arguments) == 1
    assert "--overwrite" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ([], "--z-source"),
        (["--z-source", "1", "--column", "z=5"], "Leave out --z-source"),
        (["--z-source", "1", "--centre", "198.8"], "--centre must be"),
        (["--z-source", "1", "--centre", "13.25 51.8"], "outside the field"),
        (["--z-source", "1", "--r-min", "1 arcmin"], "two rising angles"),
        (["--z-source", "1", "--bins", "0"], "--bins"),
        (["--z-source", "0.2"], "No source lies behind"),
    ],
)
def test_the_commands_errors(more, words, capsys):
    assert main(command(*more)) == 1
    assert words in capsys.readouterr().err


@pytest.mark.slow
def test_intervals_from_a_jackknife_cover_the_truth():
    rng = np.random.default_rng(3)
    centres = SkyCoord(np.arange(100) * 2.0, np.zeros(100), unit="deg")
    edges, pulls = np.geomspace(0.2, 3, 9) * u.Mpc, []
    masses, concentrations = np.meshgrid(np.linspace(0.5, 1.7, 41), np.linspace(2, 7, 41))
    grid = np.stack([1e15 * masses, concentrations], axis=-1)
    for _ in range(200):
        bins = mock(centres, 10_000, rng, 0.15).profile(centres, edges, z_lens=0.3, cosmo=COSMO)
        ln_l = pa.LensingFitter.from_table(bins, cosmo=COSMO).posterior.log_likelihood(grid)
        weights = np.exp(ln_l - ln_l.max())
        mean = np.average(masses, weights=weights)
        pulls.append((mean - 1) / np.average((masses - mean) ** 2, weights=weights) ** 0.5)
    assert abs(np.mean(pulls)) < 0.25  # three standard errors
    assert np.std(pulls) == pytest.approx(1, abs=0.15)
