import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import minimize

import phantom_astro as pa
from phantom_astro.units import kpc_h
from tests.support import assert_agrees, data_path, oracle

from .haloes import (
    ABACUS,
    DENSITY,
    PLANCK,
    abacus,
    mu,
    nfw_halo,
    nfw_positions,
    r200c,
    soliton,
    sphviewer_positions,
)

QUIET = {"seed": 1, "progress": False}
QUICK = QUIET | {"walkers": 64}
TODAY = {"cosmo": PLANCK, "z": 0}
RADIUS = r200c(1e12)
NFW = pa.NFWProfile(1e12 / (4 * np.pi * (RADIUS / 10) ** 3 * mu(10)) * DENSITY, RADIUS / 10 * u.kpc)


def exact_shells(count):
    """The edges and mean densities of an NFW halo of 1e12 Msun and c = 10."""
    edges = np.geomspace(0.01, 1, count + 1) * RADIUS
    mass = 1e12 * mu(10 * edges / RADIUS) / mu(10)
    return edges * u.kpc, np.diff(mass) / (4 * np.pi / 3 * np.diff(edges**3)) * DENSITY


def middles(edges):
    return np.sqrt(edges[1:] * edges[:-1])


def maximum(fitter, start):
    """The maximum of the likelihood, by scipy, in the logarithms of the parameters."""
    cost = lambda x: -fitter.posterior.log_likelihood(np.exp(x))  # noqa: E731
    options = {"xatol": 1e-7, "fatol": 1e-9}
    return np.exp(minimize(cost, np.log(start), method="Nelder-Mead", options=options).x)


@pytest.mark.parametrize(("count", "error"), [(3, 0.1), (10, 0.01), (40, 1e-3)])
def test_exact_shells_give_back_their_halo(count, error):
    edges, rho = exact_shells(count)
    fitter = pa.ProfileFitter(middles(edges), rho, "nfw", error=error * u.dex, edges=edges, **TODAY)
    best = fitter.run(**QUICK).best
    found = [best["M"].value, best["concentration"], best["radius"].value]
    assert_agrees(
        found, [1e12, 10, RADIUS], 1e-6, what="M and c of exact shells", source="their halo"
    )


@pytest.mark.parametrize(
    ("count", "radius", "bias"),
    [
        (10, lambda a, b: np.sqrt(a * b), (-9.12, -1.42)),
        (10, lambda a, b: 0.75 * (b**4 - a**4) / (b**3 - a**3), (8.58, -1.42)),
        (20, lambda a, b: (a + b) / 2, (-0.43, -0.36)),
    ],
)
def test_wide_bins_without_edges_are_noted(count, radius, bias):
    edges, rho = exact_shells(count)
    fit = pa.ProfileFitter(
        radius(edges[:-1], edges[1:]), rho, "nfw", error=0.02 * u.dex, **TODAY
    ).run(**QUICK)
    # In per cent, from a separate least-squares fit.
    found = [fit.best["M"].value / 1e10 - 100, fit.best["concentration"] * 10 - 100]
    assert_allclose(found, bias, atol=0.005)
    assert any("give edges" in note for note in fit.notes)


@pytest.mark.parametrize(
    "profile",
    [
        pa.SolitonProfile(r_c=0.5 * u.kpc, m22=1),
        pa.SolitonNFWComposite(pa.SolitonProfile(r_c=0.6 * u.kpc, m22=0.5), NFW),
        pa.Halo(1e11 * u.Msun, cosmo=PLANCK, concentration=9).profile("dk14"),
    ],
    ids=lambda profile: type(profile).__name__,
)
def test_shell_averages_equal_quadrature_even_where_the_mass_has_converged(profile):
    edges = np.array([0, 0.3, 1, 4, 4.01, 30, 100])

    def mean(a, b):
        kinks = [x for x in np.ravel(profile._kinks) if a < x < b] or None
        weighted = lambda r: r * r * profile.density(r * u.kpc).value  # noqa: E731
        return 3 * quad(weighted, a, b, epsabs=0, epsrel=1e-9, points=kinks)[0] / (b**3 - a**3)

    rho = np.vectorize(mean)(edges[:-1], edges[1:]) * DENSITY
    shuffled = [3, 0, 5, 1, 4, 2]
    r = edges[1:][shuffled] * 0.999 * u.kpc
    data = pa.ProfileFitter(r, rho[shuffled], error=1e-7 * u.dex, edges=edges * u.kpc).likelihood
    # The misfit is below the errors of 2e-7.
    assert data.log_likelihood(profile) > 6 * stats.norm.logpdf(0, scale=1e-7) - 0.5


def test_priors_on_mass_and_concentration_in_another_definition():
    edges, rho = exact_shells(10)
    truth = pa.Halo(1e12 * u.Msun, cosmo=PLANCK, concentration=10).to_mdef("500m")
    table = QTable({"r": middles(edges), "r_inner": edges[:-1], "r_outer": edges[1:], "rho": rho})
    table["error"] = 0.1 * rho
    options = TODAY | {"mdef": "500m"}
    free = pa.ProfileFitter.from_table(table, **options).run(**QUICK)
    held = {"concentration": truth.concentration}
    tied = pa.ProfileFitter.from_table(table, parameters=held, **options).run(**QUICK)
    for fit in (free, tied):
        assert u.allclose(fit.best["M"], truth.mass, rtol=1e-5)
        assert fit.best["concentration"] == pytest.approx(truth.concentration, rel=1e-5)
        assert (fit.settings["mdef"], fit.notes) == ("500m", ())
    # Gaussians in log M multiply.
    width = np.log10(free.samples["M"].value).std()
    prior = {"M": pa.LogNormal(truth.mass * 10 ** (2 * width), width)}
    pulled = pa.ProfileFitter.from_table(table, parameters=prior, **options).run(**QUICK)
    assert np.log10(pulled.best["M"] / truth.mass).value == pytest.approx(width, rel=0.15)
    inner = pa.ProfileFitter.from_table(table, r_max=50 * u.kpc, **options).run(**QUICK)
    assert "R500m" in inner.notes[0]
    assert "extrapolated" in inner.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "options", "named"),
    [
        ("plummer", {}, {}),
        ("dc14", {"log_stellar_fraction": -2.5}, {}),
        ("soliton_nfw", {}, {"concentration": 10}),
    ],
)
def test_mass_and_concentration_mean_what_they_do_for_a_halo(key, options, named):
    cosmo = PLANCK.clone(m22=0.5) if key == "soliton_nfw" else PLANCK
    truth = pa.Halo(1e11 * u.Msun, cosmo=cosmo, concentration=10).profile(key, **options)
    r = np.geomspace(0.1, 100, 90) * u.kpc
    fitter = pa.ProfileFitter(
        r, truth.density(r), key, error=0.05 * u.dex, parameters=options | named, **TODAY
    )
    best = fitter.run(**QUICK).best
    assert_allclose([best["M"].value, best["concentration"]], [1e11, 10], rtol=1e-4)
    if named:
        assert best["m22"] == pytest.approx(0.5, rel=1e-4)


def test_the_poisson_likelihood_is_scipys():
    halo = nfw_halo(np.random.default_rng(1), 60)
    edges = np.concatenate([[0], np.geomspace(0.003, 1, 20)]) * RADIUS
    table = halo.density_profile(edges * u.kpc)
    assert (table["count"] == 0).sum() > 3
    expected = stats.poisson.logpmf(table["count"], 60 * np.diff(mu(10 * edges / RADIUS)) / mu(10))
    for columns in (table.colnames, set(table.colnames) - {"error"}):
        found = pa.ProfileFitter.from_table(table[list(columns)]).likelihood.log_likelihood(NFW)
        assert_agrees(found, expected.sum(), 1e-10, what="Poisson ln L of shells", source="scipy")


@pytest.mark.parametrize("count", [30, 30_000])
def test_the_unbinned_likelihood_is_the_sum_over_particles(count):
    halo = nfw_halo(np.random.default_rng(2), count)
    r = halo.radii.value[halo.radii.value < RADIUS]
    x = 10 * r / RADIUS
    expected = np.log(count * x / (1 + x) ** 2 / mu(10) * 10 / RADIUS).sum() - count
    fitter = pa.ProfileFitter.from_particles(halo, r_min=0 * u.kpc, r_max=RADIUS * u.kpc)
    found = fitter.likelihood.log_likelihood(NFW)
    assert_agrees(found, expected, 1e-10, what="unbinned ln L", source="the sum over particles")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "limits", "r_s", "per_cent"),
    [("H", (1, 50), 7.501, 0.9), ("A", (50, 770), 126.10, 3.6), ("B", (50, 715), 201.71, 4.0)],
)
def test_unbinned_scale_radii_of_real_haloes(name, limits, r_s, per_cent):
    if name == "H":
        centre, unit, h = [0.068, -0.048, -0.078] * u.kpc, u.kpc, 1
        halo = pa.Particles(sphviewer_positions() * u.kpc, 1 * u.Msun, centre=centre)
    else:
        halo, unit, h = abacus(name), kpc_h, ABACUS.h
    fitter = pa.ProfileFitter.from_particles(halo, r_min=limits[0] * unit, r_max=limits[1] * unit)
    fit = fitter.run(**QUIET)
    source = "the likelihood on colossus's NFW"
    # Half the last digit of 7.501.
    assert_agrees(fit.best["r_s"].value * h, r_s, 7e-5, what="unbinned r_s", source=source)
    assert 100 * np.log(fit.samples["r_s"].value).std() == pytest.approx(per_cent, rel=0.07)
    if name != "H":
        assert fit.best["concentration"] == pytest.approx({"A": 6.11, "B": 3.54}[name], rel=0.015)


def sampled_fitter(kind, rng):
    halo = nfw_halo(rng, 300, heavy=1 / 11 if kind == "unequal" else 0)
    limits = np.array([0.005, 1]) * RADIUS * u.kpc
    options = TODAY | {"parameters": {"concentration": pa.LogUniform(1, 100)}}
    if kind == "unbinned":
        return pa.ProfileFitter.from_particles(halo, r_min=limits[0], r_max=limits[1], **options)
    table = halo.density_profile(np.geomspace(*limits, 41))
    if kind == "gaussian":
        return pa.ProfileFitter.from_table(
            table[table["count"] > 0], noise="independent", **options
        )
    return pa.ProfileFitter.from_table(table, **options)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["poisson", "unequal", "unbinned", "gaussian"])
def test_sparse_haloes_are_unbiased_and_covered(kind):
    """400 haloes of 300 particles; each posterior is summed on a grid, where its prior is flat."""
    rng, found = np.random.default_rng(3), []
    axes = np.linspace(-0.7, 0.7, 41), np.linspace(-1.5, 1.5, 41)
    grid = np.exp(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)) * [1e12, 10]
    for _ in range(400):
        log_l = sampled_fitter(kind, rng).posterior.log_likelihood(grid)
        weight = np.exp(log_l - log_l.max())
        marginals = (weight.sum(axis=1) / weight.sum(), weight.sum(axis=0) / weight.sum())
        found.append(
            [(w @ x, w[:20].sum() + w[20] / 2) for w, x in zip(marginals, axes, strict=True)]
        )
    offsets, ranks = np.moveaxis(found, -1, 0)
    bias, scatter, covered = offsets.mean(0), offsets.std(0), (abs(ranks - 0.5) < 0.3413).mean(0)
    print(f"{kind}: bias {bias}, scatter {scatter}, covered {covered}")
    if kind == "gaussian":
        assert bias[0] < -0.08  # which is why it is not the default
        return
    # Three standard errors. The mean of a logarithm also lies low by half its variance.
    assert (np.abs(bias) < 3 * scatter / 20 + scatter**2 / 2).all()
    assert_allclose(covered, 0.683, atol=0.07)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "scatter", "error"), [(1000, 8.5, 8.8), (10_000, 2.6, 2.8)])
def test_unbinned_concentrations_of_mocks(count, scatter, error):
    """The scatter and the curvature's error, in per cent, are those of a separate script."""
    rng, found = np.random.default_rng(8), []
    steps = np.linspace(-5, 5, 11) * error / 100
    r_s = RADIUS / 10 * np.exp(-steps)
    trials = np.c_[1e12 / (4 * np.pi * r_s**3 * mu(RADIUS / r_s)), r_s]
    for _ in range(400):
        positions = nfw_positions(rng, count, RADIUS / 10, RADIUS) * u.kpc
        halo = pa.Particles(positions, 1e12 / count * u.Msun, centre=[0, 0, 0] * u.kpc)
        fitter = pa.ProfileFitter.from_particles(halo, r_min=0 * u.kpc, r_max=RADIUS * u.kpc)
        slope = np.polynomial.Polynomial.fit(
            steps, fitter.posterior.log_likelihood(trials), 4
        ).deriv()
        peak = min(slope.roots(), key=abs).real
        found.append((100 * peak, 100 / np.sqrt(-slope.deriv()(peak))))
    offsets, errors = np.transpose(found)
    print(f"c = {10 * np.exp(np.median(offsets) / 100)}, {offsets.std()}, {errors.mean()}")
    # Three standard errors of a median of 400, and of the ratio of two such scatters.
    assert abs(np.median(offsets)) < 3 * 1.25 * error / 20
    assert offsets.std() == pytest.approx(scatter, rel=0.15)
    assert errors.mean() == pytest.approx(error, abs=0.06)


@pytest.mark.parametrize("r_c", [2, 4])
def test_a_core_two_cells_wide_comes_back(r_c):
    found = []
    for centre in np.random.default_rng(4).uniform(0, 32, (6, 3)):
        grid = pa.DensityGrid(soliton(32, centre, r_c) * DENSITY, 1 * u.kpc)
        table = grid.density_profile(np.arange(3 * r_c + 1) * u.kpc)
        fitter = pa.ProfileFitter.from_table(table, "soliton", parameters={"scatter": 0.01})
        found.append(maximum(fitter, [1.2, 3]))
    what = "rho_c and r_c of a core on a grid"
    # The shifted centre is 0.004 cells off, which is all that remains.
    assert_agrees(np.array(found), [1, r_c], 1e-4, what=what, source="the sampled core")


@pytest.mark.parametrize("centre", [(60.3, 59.8, 60.5), (60.5, 60.5, 60.5)])
def test_the_model_is_averaged_over_the_same_cells_at_any_radius(centre, tmp_path):
    profile = pa.SolitonNFWComposite(pa.SolitonProfile(r_c=0.6 * u.kpc, m22=0.5), NFW)
    x, y, z = ((np.arange(120) + 0.5 - c) * 0.23 for c in centre)
    rho = profile.density(np.sqrt(x[:, None, None] ** 2 + y[:, None] ** 2 + z**2) * u.kpc)
    grid = pa.DensityGrid(rho, 0.23 * u.kpc, centre=np.multiply(centre, 0.23) * u.kpc)
    table = grid.density_profile(np.array([0, 1, 2, 3, 5, 12, 13, 47, 48, 49, 60]) * 0.23 * u.kpc)
    for name in ("bins.ecsv", "bins.fits"):
        table.write(tmp_path / name)
        stored = pa.read_density_profile(tmp_path / name)
        data = pa.ProfileFitter.from_table(stored, parameters={"scatter": 1e-4}).likelihood
        # Within 0.02% in all, with the junction inside a shell.
        assert data.log_likelihood(profile) > 10 * stats.norm.logpdf(0, scale=1e-4) - 0.5
    stored.meta.clear()
    with pytest.warns(pa.DataWarning, match="keep the table's meta"):
        pa.ProfileFitter.from_table(stored)
    table.meta["cell_kpc"] = 0.2
    with pytest.raises(pa.InputError, match="not one of the grid"):
        pa.ProfileFitter.from_table(table)


@pytest.mark.parametrize("kind", ["scatter", "dex", "linear"])
def test_correlated_noise_is_a_dense_gaussian_in_ln_r(kind):
    rng = np.random.default_rng(5)
    r, sigma = np.sort(rng.uniform(1, 200, 30)) * u.kpc, np.full(30, 0.03)
    residuals = rng.normal(0, 0.1, 30)
    rho = NFW.density(r) * 10**residuals
    error = {"scatter": None, "dex": sigma * u.dex, "linear": np.log(10) * sigma * rho}[kind]
    data = pa.ProfileFitter(r, rho, error=error, noise="correlated").likelihood
    values = {"noise_amplitude": 0.2, "noise_length": 0.4} | (
        {"scatter": 0.03} if error is None else {}
    )
    covariance = np.diag(sigma**2) + 0.04 * np.exp(-np.abs(np.log(r[:, None] / r).value) / 0.4)
    expected = stats.multivariate_normal.logpdf(residuals, cov=covariance)
    what = "ln L of densities with correlated noise"
    assert_agrees(data.log_likelihood(NFW, **values), expected, 1e-10, what=what, source="scipy")


@pytest.mark.slow
def test_correlated_noise_widens_the_error_on_m22():
    table, widths = pa.read_density_profile(data_path("fdm_halo/DensTableExample")), []
    for noise in ("independent", "correlated"):
        fitter = pa.ProfileFitter.from_table(table, "soliton_nfw", noise=noise)
        m22 = fitter.run(**QUIET).samples["m22"]
        low, high = np.percentile(m22, [16, 84])
        widths.append(high - low)
    assert low < 0.4 < high  # the simulation's input
    assert widths[1] > 4 * widths[0]


def test_each_likelihood_pickles_joins_others_and_is_stored(tmp_path):
    halo = nfw_halo(np.random.default_rng(6), 500)
    table = halo.density_profile(np.geomspace(1, 50, 15) * u.kpc)
    inner = pa.ProfileFitter.from_table(table, cosmo=PLANCK)
    outer = pa.ProfileFitter.from_particles(halo, r_min=50 * u.kpc, r_max=250 * u.kpc)
    assert pickle.loads(pickle.dumps(outer)) == outer
    fit = pa.Posterior("nfw", [inner.likelihood, outer.likelihood]).run(**QUICK)
    fit.write(tmp_path / "fit.fits")
    assert pa.FitResult.read(tmp_path / "fit.fits").best == fit.best
    # 500 particles give the mass to 5%.
    assert fit.best["M"].value == pytest.approx(1e12, rel=0.15)


def test_the_fitted_profile_knows_the_cosmology():
    edges, rho = exact_shells(10)
    fit = pa.ProfileFitter(middles(edges), rho * 10 ** (0.01 * (-1) ** np.arange(10)), cosmo=PLANCK)
    fit = fit.run(**QUICK)
    assert fit.profile.density(10 * kpc_h) == fit.profile.density(10 / PLANCK.h * u.kpc)
    assert "M" not in fit.best
    assert "chi2 =" not in str(fit)  # it would equal the number of bins for any model


@pytest.mark.slow
def test_columns_with_yts_units_are_converted():
    unyt, (edges, rho) = oracle("unyt"), exact_shells(5)
    r, foreign = (unyt.unyt_array(x.to_value(u.pc), "pc") for x in (middles(edges), edges))
    data = pa.ProfileFitter(r, unyt.unyt_array(rho.value / 1e9, "Msun/pc**3"), edges=foreign)
    assert u.allclose(data.likelihood.data["rho"], rho)
    assert u.allclose(data.likelihood.data["r_outer"], edges[1:])


EDGES, RHO = exact_shells(5)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"edges": EDGES[1:]}, "must be 6 radii"),
        ({"edges": EDGES.value}, "edges needs a unit"),
        ({"edges": EDGES.value * u.Mpc}, "must enclose each bin"),
        ({"edges": (0 * EDGES[1:], EDGES[1:])}, "must not overlap"),
        ({"noise": "poisson"}, "needs from_table"),
        ({"noise": "corelated"}, "Did you mean 'correlated'"),
        ({"mdef": "vir", "cosmo": PLANCK}, "Pass z="),
        ({"mdef": "fof"} | TODAY, "no density threshold"),
        ({"parameters": {"M": 1e12 * u.Msun}}, "Pass cosmo= and z="),
        ({"parameters": {"M": 1e12 * u.Msun, "r_s": 1 * u.kpc}} | TODAY, "which M and conc"),
        ({"junction": 3}, "junction"),
    ],
)
def test_bad_options(changes, words):
    with pytest.raises(pa.InputError, match=words):
        pa.ProfileFitter(middles(EDGES), RHO, **changes)


def test_bad_tables_and_particles():
    halo = nfw_halo(np.random.default_rng(7), 300, heavy=0.1)
    table, limits = halo.density_profile(EDGES), {"r_min": EDGES[0], "r_max": EDGES[-1]}
    table.meta["z"] = 2.0
    for call, words in [
        (lambda: pa.ProfileFitter.from_table(table, z=0), "the table is at z = 2"),
        (lambda: pa.ProfileFitter.from_table(table[["r", "error"]]), "columns 'r' and 'rho'"),
        (lambda: pa.ProfileFitter.from_table(table[["r", "rho", "r_inner"]]), "only one of"),
        (lambda: pa.ProfileFitter.from_table(table, edges=EDGES), "comes from the table"),
        (lambda: pa.ProfileFitter.from_particles(halo, **limits), "particles of one mass"),
        (lambda: pa.ProfileFitter.from_particles(table, **limits), "must be Particles"),
        (
            lambda: pa.ProfileFitter.from_particles(halo, **limits | {"r_max": 1 * u.Mpc}),
            "complete",
        ),
    ]:
        with pytest.raises(pa.InputError, match=words):
            call()
