import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose

import phantom_astro as pa
from tests.support import data_path

COSMO = pa.Cosmology(H0=70, Om0=0.3, Ob0=0.05, sigma8=0.8, ns=0.96)
PER_PC2 = u.Msun / u.pc**2
QUIET = {"seed": 1, "progress": False}
R = np.geomspace(0.2, 20, 14) * u.Mpc
HALO = pa.Halo(3e14 * u.Msun, z=0.3, cosmo=COSMO, mdef="200m", concentration=5)
SIGNAL = HALO.profile("nfw").excess_surface_density(R)
SET_UP = {"z": 0.3, "cosmo": COSMO, "mdef": "200m"}


def des(richness):
    stem = "des_y1_lensing/full-unblind-v2-mcal-zmix_y1{}_l" + f"{richness}_z0_" + "{}.dat"
    radius, signal = np.loadtxt(data_path(stem.format("subtr", "profile")), usecols=(0, 1)).T
    covariance = np.loadtxt(data_path(stem.format("subtr", "dst_cov")))
    boost = np.loadtxt(data_path(stem.format("clust", "zpdf_boost")), usecols=(0, 1)).T
    data = {"R": radius * u.Mpc, "signal": signal * PER_PC2, "covariance": covariance * PER_PC2**2}
    return data | SET_UP | {"z": 0.275, "R_min": 0.2 * u.Mpc}, (boost[0] * u.Mpc, boost[1])


def chi2_at(fitter, **values):
    model = fitter.posterior._model
    (at,) = model.states(model.system({k: np.array([[v]]) for k, v in values.items()}))
    return fitter.likelihood.report_chi2(at)[0]


@pytest.mark.parametrize(("richness", "log_mass"), [(3, 14.20), (6, 14.91)])
def test_des_stacks(richness, log_mass, tmp_path):
    fit = pa.LensingFitter(**des(richness)[0], R_max=3 * u.Mpc).run(**QUIET)
    assert fit.converged
    assert len(fit.data) == 6
    assert np.log10(fit.best["M"].value) == pytest.approx(log_mass, abs=0.005)  # two decimals
    fit.write(tmp_path / "fit.fits")
    assert u.allclose(
        pa.FitResult.read(tmp_path / "fit.fits").data["covariance"], fit.data["covariance"]
    )


@pytest.mark.slow
def test_the_full_model_agrees_with_the_des_calibration():
    data, boost = des(3)
    priors = {
        "miscentred_fraction": pa.Normal(0.25, 0.08),
        "offset": pa.Normal(183 * u.kpc, 43 * u.kpc),
    }
    options = {"boost": boost, "offset_model": "gamma", "two_halo": True, "parameters": priors}
    fit = pa.LensingFitter(**data, R_max=17 * u.Mpc, transition="max", **options).run(**QUIET)
    # McClintock et al. 2019 at richness 24; 0.1 dex is twice this bin's error, and their model
    # has selection corrections of a few per cent.
    published = 3.081e14 * (24 / 40) ** 1.356 * (1.275 / 1.35) ** -0.3
    assert abs(np.log10(fit.best["M"].value / published)) < 0.1
    assert fit.converged


def test_the_posterior_equals_a_grid():
    correlation = 0.5 ** np.abs(np.subtract.outer(range(8), range(8)))
    sigma = 0.2 * SIGNAL[:8].value
    covariance = correlation * np.outer(sigma, sigma)
    fitter = pa.LensingFitter(R[:8], SIGNAL[:8], covariance=covariance * SIGNAL.unit**2, **SET_UP)
    fit = fitter.run(**QUIET)
    log_m, log_c = np.meshgrid(np.linspace(13.5, 15.2, 150), np.linspace(0, 1.4, 150))
    haloes = pa.Halo(
        10 ** log_m[..., None] * u.Msun, concentration=10 ** log_c[..., None], **SET_UP
    )
    misfit = (haloes.profile("nfw").excess_surface_density(R[:8]) - SIGNAL[:8]).value
    weights = np.exp(-0.5 * np.einsum("abi,ij,abj->ab", misfit, np.linalg.inv(covariance), misfit))
    for grid, samples in ((log_m, fit.samples["M"].value), (log_c, fit.samples["concentration"])):
        mean = np.average(grid, weights=weights)
        width = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
        # Four standard errors of 1000 effective samples.
        assert abs(np.log10(samples).mean() - mean) < 0.13 * width
        assert np.log10(samples).std() == pytest.approx(width, rel=0.09)
    assert_allclose([fit.best["M"].value, fit.best["concentration"]], [3e14, 5], rtol=3e-3)


@pytest.mark.parametrize("kind", ["physical", "comoving", "angle", "shear"])
def test_every_term_matches_the_lens(kind):
    sources = {"z_source": [0.2, 0.8, 2.0], "source_weights": [1, 3, 2]}
    bias = pa.HaloBias(COSMO, mdef="200m")(HALO.mass, 0.3)
    stack = {"offset": 0.25 * u.Mpc, "miscentred_fraction": 0.3, "two_halo_bias": bias}
    lens = pa.Lens(HALO.profile("einasto", alpha=0.2), 0.3, cosmo=COSMO, **sources, **stack)
    radii = R.value * u.arcmin * 4 if kind == "angle" else R
    options = sources if kind == "shear" else {"comoving": kind == "comoving"}
    signal = (
        lens.reduced_shear(R) if kind == "shear" else lens.excess_surface_density(radii, **options)
    )
    boost = 1 + 0.1 / R.value
    options |= {"offset_model": "rayleigh", "two_halo": True, "boost": boost, "alpha": 0.2}
    truth = {"M": 3e14, "concentration": 5.0, "offset": 250.0, "miscentred_fraction": 0.3}
    # Data exactly one error above the truth give a chi-square of one per bin.
    fitter = pa.LensingFitter(
        radii, 1.1 * signal / boost, "einasto", error=0.1 * signal / boost, **SET_UP, **options
    )
    assert chi2_at(fitter, **truth) == pytest.approx(len(R), rel=1e-3)  # the offset table's 1e-4


def test_boosts_on_other_radii_and_a_free_bias():
    nodes = np.geomspace(0.1, 30, 5)
    boost = 1.5 - 0.1 * np.log(R.value)
    options = {"error": 0.01 * SIGNAL, "two_halo": True, "parameters": {"bias": pa.Uniform(0, 9)}}
    pair = nodes * u.Mpc, 1.5 - 0.1 * np.log(nodes)
    fitter = pa.LensingFitter(R, SIGNAL / boost, boost=pair, **SET_UP, **options)
    assert chi2_at(fitter, M=3e14, concentration=5.0, bias=0.0) < 1e-12
    assert chi2_at(fitter, M=3e14, concentration=5.0, bias=1.0) > 100


VARIANCE = np.diag((0.1 * SIGNAL.value) ** 2) * SIGNAL.unit**2


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"covariance": np.outer(SIGNAL, SIGNAL)}, "covariance is not positive definite"),
        ({"covariance": -VARIANCE}, "covariance is not positive definite"),
        ({"covariance": np.triu(np.outer(SIGNAL, SIGNAL).value) * VARIANCE.unit}, "not symmetric"),
        ({"covariance": VARIANCE[1:, 1:]}, "14 by 14"),
        ({"covariance": VARIANCE.value}, "covariance needs a unit"),
        ({"covariance": np.sqrt(VARIANCE)}, "covariance must have a unit like"),
        ({"covariance": None}, "either error or covariance"),
        ({"error": SIGNAL}, "not both"),
        ({"signal": SIGNAL.value}, "multiply it by its unit"),
        ({"signal": SIGNAL[1:]}, "one value for each bin"),
        ({"source_weights": [1.0]}, "no effect without z_source"),
        ({"z_source": 1.0, "Sigma_crit": 3e3 * PER_PC2}, "Leave one out"),
        ({"Sigma_crit": [3e3, 3e3] * PER_PC2}, "one value for each bin"),
        ({"edges": R}, "needs 15 values"),
        ({"edges": np.geomspace(0.3, 20, 15) * u.Mpc}, r"R\[0\] is 200 kpc"),
        ({"regions": 16}, "more than 16"),
        ({"regions": 50, "covariance": None, "error": SIGNAL}, "no effect on error"),
        ({"signal": np.ones(14), "z_source": 0.2}, "No source lies behind"),
        ({"signal": np.ones(14), "z_source": [1, 2]}, "source_weights"),
        ({"boost": np.full(14, 0.1)}, "add 1"),
        ({"boost": (R[3:], np.ones(11))}, "do not cover"),
        ({"R_min": 30 * u.Mpc}, "Only 0 of the 14"),
        ({"mdef": "fof"}, "fof"),
        ({"z": [0.1, 0.2]}, "single value"),
    ],
)
def test_bad_input(changes, words):
    with pytest.raises(pa.InputError, match=words):
        pa.LensingFitter(**{"R": R, "signal": SIGNAL, "covariance": VARIANCE} | SET_UP | changes)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("dk14", {}),
        ("dk14", {"accretion_rate": 3, "outer": False}),
        ("einasto", {}),
        ("gnfw", {"gamma": 2.5}),
        ("corenfw", {"r_c": 300 * u.kpc}),
        ("dc14", {"log_stellar_fraction": -2.5}),
        ("sidm", {"tau": 0.2}),
    ],
)
def test_interpolated_projections_equal_the_quadrature(model, options):
    lens = pa.Lens(HALO.profile(model, **options), 0.3, 1.0, COSMO)
    for signal, more in (
        (lens.excess_surface_density(R), {}),
        (lens.reduced_shear(R), {"z_source": 1.0}),
    ):
        error = 1e-6 * signal  # what ProjectionTable promises
        fitter = pa.LensingFitter(R, signal, model, error=error, **SET_UP, **options, **more)
        assert chi2_at(fitter, M=3e14, concentration=5.0) < len(R)


def test_the_cosmology_decides_the_default_profile():
    fuzzy = SET_UP | {"cosmo": COSMO.clone(m22=1)}
    fit = pa.LensingFitter(R[:6], SIGNAL[:6], error=0.05 * SIGNAL[:6], **fuzzy).run(**QUIET)
    assert fit.model == "soliton_nfw"
    assert fit.best["M"].value == pytest.approx(3e14, rel=3e-3)  # the core is 1e-5 of the mass


def test_logarithmic_errors_are_refused():
    with pytest.raises(pa.InputError, match="linear units"):
        pa.LensingFitter(R, SIGNAL, error=0.1 * u.dex(PER_PC2), **SET_UP)
