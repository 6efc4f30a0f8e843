"""Fits of stacks: the transition, calibration, boost errors, spread in mass and free cosmology."""

import pickle

import astropy.cosmology.units as cu
import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable, Table
from numpy.testing import assert_allclose
from scipy import stats

import phantom_astro as pa
from tests.lensing.test_stacks import COSMO
from tests.lensing.test_transition import HALO, brute_force
from tests.support import assert_agrees

PER_PC2 = u.Msun / u.pc**2
R = np.geomspace(0.2, 25, 11) * u.Mpc
SIGNAL = 55 * R.value**-1.1 * PER_PC2
DES = {"two_halo": True, "transition": "max"}
TRUTH = {"M": HALO.mass, "concentration": 5}
OFFSETS = {"offset": 0.2 * u.Mpc, "miscentred_fraction": 0.3}


def fitter(signal=SIGNAL, model="nfw", radii=R, **options):
    options = {"z": 0.3, "cosmo": COSMO, "mdef": "200m", "error": 0.05 * signal} | options
    return pa.LensingFitter(radii, signal, model, **options)


def lens(mass=HALO.mass, model="nfw", cosmo=COSMO, z_source=1, shape=None, **options):
    halo = pa.Halo(mass, 0.3, cosmo=cosmo, mdef="200m", concentration=5)
    bias = pa.HaloBias(cosmo, mdef="200m")(mass, 0.3)
    options = {"two_halo_bias": bias, "transition": "max"} | options
    return pa.Lens(halo.profile(model, **(shape or {})), 0.3, z_source, cosmo, **options)


def misfit(fit, **values):
    """The rms over the bins of model / data - 1, for a fitter with errors of 5%."""
    error = 0.05 * np.asarray(fit.likelihood.data["signal"])
    peak = stats.norm.logpdf(0, scale=error).sum()
    chi2 = 2 * (peak - fit.posterior.log_likelihood(TRUTH | values))
    return 0.05 * np.sqrt(np.abs(chi2) / len(error))


@pytest.mark.slow
def test_a_mock_of_the_model_of_des_returns_its_mass():
    bias = pa.HaloBias(COSMO, "tinker10", mdef="200m")(HALO.mass, 0.3)
    radii, _, excess = (values[360::22] for values in brute_force(HALO.profile("nfw"), bias))
    mock = {"signal": excess * u.Msun / u.kpc**2, "radii": radii * u.kpc}
    best = fitter(**mock, **DES).posterior.best_fit()
    found = [best["M"] / HALO.mass, best["concentration"] / 5]
    # The mock holds to about 1e-3.
    assert_agrees(np.array(found), 1, 3e-3, what="M and c of a stack", source="mock from pyccl")
    with pytest.warns(pa.CalibrationWarning, match="16 to 18% low.*transition='max'"):
        fit = fitter(**mock, two_halo=True).run(seed=1)
    assert 0.75 < fit.best["M"] / HALO.mass < 0.9


@pytest.mark.parametrize(
    "model",
    ["nfw", "tnfw", *(pytest.param(key, marks=pytest.mark.slow) for key in ("einasto", "dk14"))],
)
def test_the_fit_has_the_model_of_lens(model):
    shape = {"einasto": {"alpha": 0.2}}.get(model, {})
    stack = lens(model=model, shape=shape, offset_model="gamma", **OFFSETS)
    options = DES | shape | {"offset_model": "gamma"}
    # Offsets come from a table that holds to 1e-4.
    assert misfit(fitter(stack.excess_surface_density(R), model, **options), **OFFSETS) < 1e-4
    assert misfit(fitter(stack.reduced_shear(R), model, z_source=1, **options), **OFFSETS) < 1e-4


@pytest.mark.filterwarnings("ignore::phantom_astro.CalibrationWarning")
@pytest.mark.parametrize("model", ["nfw", "einasto"])
def test_a_spread_in_mass_is_the_mean_over_many_haloes(model):
    shape = {"einasto": {"alpha": 0.2}}.get(model, {})
    x = np.linspace(-5, 5, 41)[:, None]
    shares = stats.norm.pdf(x) / stats.norm.pdf(x).sum()
    masses = np.exp(0.6 * x) / np.sum(shares * np.exp(0.6 * x)) * HALO.mass
    mean = np.sum(shares * lens(masses, model, shape=shape).reduced_shear(R), axis=0)
    options = DES | shape | {"z_source": 1}
    # Five masses follow the kink at the transition to about 1e-3.
    assert misfit(fitter(mean, model, mass_scatter=0.6, **options)) < 1e-3
    assert misfit(fitter(mean, model, mass_scatter=0.6 / np.log(10) * u.dex, **options)) < 1e-3
    assert misfit(fitter(mean, model, **options)) > 0.02


def test_the_calibration_multiplies_the_model_and_widens_the_mass():
    signal = 1.04 * pa.Lens(HALO.profile("nfw"), 0.3, 1, COSMO).excess_surface_density(R)
    assert misfit(fitter(signal, calibration=1.04)) < 1e-6
    options = {"error": 0.002 * signal, "R_max": 1 * u.Mpc, "parameters": {"concentration": 5}}
    # In one bin nothing but its prior limits the calibration, so that sets the error of ln M.
    one = options | {"R_min": R[3] / 1.01, "calibration": pa.Normal(1.04, 0.03)}
    fit = fitter(signal, **one).run(seed=1)
    ends = [lens(f * HALO.mass, two_halo_bias=None, transition="sum") for f in (1, 1.01)]
    slope = np.log(ends[1].shear(R[3]) / ends[0].shear(R[3])) / np.log(1.01)
    # The chain has about 10,000 effective samples.
    assert np.log(fit.samples["M"].value).std() == pytest.approx(0.03 / 1.04 / slope, rel=0.05)


def test_boost_errors_against_the_full_covariance():
    nodes = np.geomspace(0.15, 30, 7)
    factors, errors = 1 + 0.1 / nodes, 0.05 / np.sqrt(nodes)
    fit = fitter(boost=(nodes * u.Mpc, factors), boost_error=errors)
    weights = np.transpose([np.interp(np.log(R.value), np.log(nodes), row) for row in np.eye(7)])
    boost = weights @ factors
    model = pa.Lens(HALO.profile("nfw"), 0.3, 1, COSMO).excess_surface_density(R).value / boost
    signal, rates = SIGNAL.to_value(u.Msun / u.kpc**2), (model / boost)[:, None] * weights
    covariance = np.diag((0.05 * signal) ** 2) + (rates * errors**2) @ rates.T
    expected = stats.multivariate_normal.logpdf(signal, model, covariance)
    assert fit.posterior.log_likelihood(TRUTH) == pytest.approx(expected, rel=1e-10)
    assert_allclose(fit.likelihood.data["boost_covariance"], (weights * errors**2) @ weights.T)


@pytest.mark.filterwarnings("ignore::phantom_astro.CalibrationWarning")
@pytest.mark.parametrize("transition", ["sum", "max"])
@pytest.mark.parametrize(
    ("name", "prior", "values"),
    [
        ("Om0", pa.Uniform(0.1, 0.6), [0.2, 0.45]),
        ("sigma8", pa.Uniform(0.5, 1.2), [0.6, 1.0]),
        ("m_wdm", pa.InverseUniform(0.01 * u.keV), [0.05, 0.2] * u.keV),
    ],
)
def test_the_model_follows_a_free_cosmology(transition, name, prior, values):
    angles, z = np.geomspace(1, 60, 6) * u.arcmin, np.array([0.2, 0.6, 1.5])
    sources = {"z_source": z, "source_weights": [1, 2, 1], "offset_model": "rayleigh"}
    options = sources | {"transition": transition}
    other = COSMO.clone(**{name: values[1]})
    stack = lens(cosmo=other, model="einasto", shape={"alpha": 0.2}, **options, **OFFSETS)
    data = {"radii": angles, "model": "einasto", "alpha": 0.2, "two_halo": True} | options
    free = fitter(stack.reduced_shear(angles), **data, parameters={name: prior})
    wrong, right = misfit(free, **OFFSETS, **{name: values})
    assert right < 1e-4 < 10 * right + 1e-3 < wrong
    held = fitter(stack.reduced_shear(angles), **data, parameters={name: values[1]})
    assert misfit(held, **OFFSETS) < 1e-4


def test_a_fit_says_what_cannot_follow_the_cosmology():
    free = {"Om0": pa.Normal(0.3, 0.01)}
    signal = pa.Lens(HALO.profile("nfw"), 0.3, 1, COSMO).excess_surface_density(R)
    with pytest.warns(pa.CalibrationWarning, match="radii and DeltaSigma stay as they were"):
        fitter(signal, R_max=3 * u.Mpc, parameters=free).run(seed=1)
    k = np.geomspace(1e-4, 1e3, 500) / u.Mpc
    table = pa.PowerSpectrum.from_arrays(k, pa.PowerSpectrum(COSMO)(k), COSMO)
    with pytest.raises(pa.InputError, match="Om0"):
        fitter(cosmo=table, two_halo=True, parameters=free)
    with pytest.raises(pa.InputError, match="Nothing in this fit depends on sigma8"):
        fitter(parameters={"sigma8": pa.Uniform(0.5, 1)})


@pytest.mark.slow
def test_a_whole_stack_is_stored_drawn_and_cited(tmp_path):
    boost = 1 + 0.05 / R.value
    signal = lens().excess_surface_density(R) / boost
    options = {"boost": boost, "boost_error": 0.01, "calibration": pa.Normal(1, 0.03)}
    made = pickle.loads(pickle.dumps(fitter(signal, **DES, **options, mass_scatter=0.05)))
    made.run(seed=1).write(tmp_path / "stack.fits")
    fit = pa.FitResult.read(tmp_path / "stack.fits")
    assert u.isclose(fit.best["M"], HALO.mass, rtol=0.02)
    assert "mean mass" in str(fit)
    assert "Takahashi" in " ".join(fit.references)
    assert {"one-halo", "two-halo"} <= {line.get_label() for line in fit.plot()[0].lines}


class Cut(pa.Profile):
    """A user's NFW profile with a sharp edge."""

    rho_s = pa.ProfileParameter(u.Msun / u.kpc**3)
    r_s = pa.ProfileParameter(u.kpc)
    edge = pa.ProfileParameter(default=1e30)

    def density(self, r):
        x = r / self.r_s
        return self.rho_s / (x * (1 + x) ** 2) * (x < self.edge)


@pytest.mark.parametrize("edge", [7.0, 1e30])
def test_a_users_profile_is_projected_rightly_with_or_without_an_edge(edge):
    nfw = HALO.profile("nfw")
    # Outside the edge, the halo acts as a point mass.
    outside = R[7 * nfw.r_s < R]
    point = nfw.enclosed_mass(7 * nfw.r_s) / (np.pi * outside**2)
    signal = point if edge == 7 else nfw.excess_surface_density(outside)
    assert misfit(fitter(signal.to(PER_PC2), Cut, outside, edge=edge)) < 1e-6


def test_the_mass_of_a_batch_of_users_haloes_with_and_without_an_edge():
    edge = np.array([0.3, 0.999, 1.001, 50])[:, None]
    found = Cut(1 * u.Msun / u.kpc**3, 1 * u.kpc, edge=edge).enclosed_mass([1, 30] * u.kpc).value
    x = np.minimum(edge, [1, 30])
    assert_allclose(found, 4 * np.pi * (np.log1p(x) - x / (1 + x)), rtol=1e-9)


def test_a_table_of_dsigma():
    edges = np.geomspace(0.2, 2, 7) * u.Mpc / cu.littleh
    area = np.linspace(edges[:-1] ** 2, edges[1:] ** 2, 401)
    radii = np.sqrt((area[1:] + area[:-1]) / 2)
    ds = pa.Lens(HALO.profile("nfw"), 0.3, 1, COSMO).excess_surface_density(radii, comoving=True)
    ds = (ds.mean(axis=0) * cu.littleh / 0.7).to(cu.littleh * PER_PC2)
    table = Table({"rp_min": edges[:-1], "rp_max": edges[1:], "ds": ds, "ds_err": 0.05 * ds})
    table["z_l"] = 0.3
    options = {"cosmo": COSMO, "mdef": "200m"}
    assert misfit(pa.LensingFitter.from_table(table, "nfw", comoving=True, **options)) < 1e-5
    with pytest.raises(pa.InputError, match="pass comoving=True"):
        pa.LensingFitter.from_table(table, "nfw", **options)
    table["ds"].unit = None
    with pytest.raises(pa.InputError, match="ds of this table of dsigma has no unit"):
        pa.LensingFitter.from_table(table, "nfw", comoving=True, **options)


@pytest.mark.parametrize("hubble", [70, 100])
def test_a_table_of_kids(hubble):
    true = pa.Lens(HALO.profile("nfw"), 0.3, 1, COSMO).excess_surface_density(R).to_value(PER_PC2)
    listed, unit = 0.98 * true * hubble / 70, f"(h{hubble}*M_sun/pc^2)"
    table = QTable({"Radius(Mpc)": R.value * 70 / hubble, "ESD_t" + unit: listed})
    with pytest.raises(pa.InputError, match="A table of KiDS needs"):
        pa.LensingFitter.from_table(table, "nfw", cosmo=COSMO, z=0.3)
    table["error" + unit], table["bias(1+K)"] = 0.05 * listed, 0.98
    fit = pa.LensingFitter.from_table(table, "nfw", cosmo=COSMO, z=0.3, mdef="200m")
    assert misfit(fit) < 1e-6
    table["bias(1+K)"][0] = -999
    with pytest.raises(pa.InputError, match=r"bias\(1\+K\).*positive"):
        pa.LensingFitter.from_table(table, "nfw", cosmo=COSMO, z=0.3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"transition": "max"}, "two_halo=True"),
        ({"transition": "larger", "two_halo": True}, "transition"),
        ({"boost_error": 0.01}, "without boost"),
        ({"boost": np.ones(11), "boost_error": [0.1, 0.1]}, "boost_error"),
        ({"boost": np.ones(11), "boost_error": 2}, "per cent"),
        ({"boost": (R, np.ones(11), np.ones(11))}, "as boost_error"),
        ({"mass_scatter": 1 * u.dex}, "at most 1.5"),
        ({"mass_scatter": -0.1}, "mass_scatter"),
        ({"calibration": -1}, "calibration"),
        ({"calibration": 1, "parameters": {"calibration": 1}}, "given twice"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(pa.InputError, match=words):
        fitter(**options)


def test_models_that_come_with_cosmo_are_never_ignored_in_silence():
    model = pa.HaloModel(COSMO)
    for build in (fitter, lambda cosmo: pa.Posterior("nfw", [fitter().likelihood], cosmo=cosmo)):
        with pytest.raises(pa.InputError, match=r"is a HaloModel.*transition='max'"):
            build(cosmo=model)
    with pytest.warns(pa.DataWarning, match="is a HaloBias"):
        fitter(cosmo=pa.HaloBias(COSMO))
    with pytest.warns(pa.DataWarning, match="is a HaloModel"):
        pa.Lens(HALO.profile("nfw"), 0.3, 1, model)
