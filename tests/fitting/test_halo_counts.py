import astropy.units as u
import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, norm, poisson

import phantom_astro as pa
from phantom_astro.exceptions import DataWarning, InputError
from phantom_astro.units import Mpc_h, Msun_h
from tests.support import assert_agrees, data_path

PLANCK = pa.Cosmology.from_name("Planck18")
EDGES = [1e14, 2e14, 5e14, 2e15] * u.Msun
BOX = {"z": 0.3, "volume": 1e8 * u.Mpc**3, "mass_function": "st"}
SCATTERED = np.array([732.7, 293.7, 53.87])
# The bins' mean bias with that scatter, times the rms overdensity of the sphere.
SPREAD = np.array([2.328, 2.994, 4.297]) * 0.02102


def clusters(counts=(700, 300, 40), **options):
    return pa.HaloCounts(EDGES, counts, **BOX | options)


def test_the_expected_counts():
    ours = [clusters(scatter=scatter).expected(PLANCK) for scatter in (0, 0.25)]
    # The reference has four digits.
    expected = [[696.0, 272.6, 46.59], SCATTERED]
    assert_agrees(np.array(ours), expected, 3e-4, what="binned clusters", source="a separate code")


def test_a_biased_mass_moves_the_edges():
    true = pa.MassFunction(PLANCK, "st").n_above(EDGES * np.exp(0.3), 0.3) * BOX["volume"]
    # The table's cubic is good to 1e-4.
    assert clusters().expected(PLANCK, mass_bias=-0.3) == pytest.approx(
        -np.diff(true.value), rel=2e-4
    )


def test_a_survey_integrates_over_its_volume():
    z, area = np.linspace(0.2, 1.3, 81), 2500 * u.deg**2
    above = pa.MassFunction(PLANCK, mdef="500c").n_above(EDGES[:, None], z)
    expected = np.trapezoid((above * PLANCK.differential_comoving_volume(z) * area).to(u.one), z)
    survey = pa.HaloCounts(EDGES, [1, 1, 1], z=(0.2, 1.3), area=area, mdef="500c")
    # The trapezoids err by 2e-4.
    ours = survey.expected(PLANCK)
    assert_agrees(ours, -np.diff(expected.value), 1e-3, what="binned clusters", source="quadrature")


def test_units_with_h_follow_each_cosmology():
    edges, volume, H0 = EDGES.value * Msun_h, (500 * Mpc_h) ** 3, np.array([[60.0], [80.0]])
    box = pa.HaloCounts(edges, [1, 1, 1], z=0, volume=volume, mass_function="st")
    for found, h in zip(box.expected(PLANCK.vary(H0=H0)), H0[:, 0] / 100, strict=True):
        above = pa.MassFunction(PLANCK.clone(H0=100 * h), "st").n_above(edges).value
        assert found == pytest.approx(-np.diff(above) * (500 / h) ** 3, rel=1e-3)


def test_edges_may_be_logarithmic_quantities():
    assert pa.HaloCounts(u.Dex(EDGES), [7, 3, 1], **BOX).expected(PLANCK) == pytest.approx(
        clusters().expected(PLANCK)
    )


def test_poisson_and_gaussian_noise():
    counts, means = np.array([700, 300, 40]), clusters().expected(PLANCK)
    assert clusters().log_likelihood(PLANCK) == pytest.approx(poisson.logpmf(counts, means).sum())
    covariance = np.diag(means) + 1e-3 * np.outer(means, means)
    middles = np.log10(EDGES.value[1:] * EDGES.value[:-1]) / 2
    shared = np.exp(-abs(middles - middles[:, None])) * np.outer(means, means)
    for error in (0, 0.05):
        ours = clusters(covariance=covariance, model_error=error).log_likelihood(PLANCK)
        expected = multivariate_normal(means, covariance + error**2 * shared).logpdf(counts)
        assert ours == pytest.approx(expected)


@pytest.mark.parametrize("counts", [(700, 300, 40), (950, 410, 85), (3, 0, 0), (9000, 0, 700)])
def test_sample_variance_is_the_poisson_likelihood_averaged_over_the_overdensity(counts):
    t = np.linspace(-90, 90, 18001)[:, None]
    means = SCATTERED * np.exp(SPREAD * t - SPREAD**2 / 2)
    expected = logsumexp(poisson.logpmf(counts, means).sum(1) + norm.logpdf(t[:, 0]), b=0.01)
    for variance in (True, 0.02102):
        ours = clusters(counts, scatter=0.25, sample_variance=variance).log_likelihood(PLANCK)
        # The reference's biases have four digits.
        assert ours == pytest.approx(expected, rel=5e-4)


def test_binning_a_list_of_masses():
    masses = 10 ** np.random.default_rng(1).uniform(13, 15.5, 5000) * u.Msun
    box = pa.HaloCounts.from_masses(masses, EDGES, mdef="fof", z=0.3, volume=BOX["volume"])
    counts = [np.sum((masses >= EDGES[i]) & (masses < EDGES[i + 1])) for i in range(3)]
    assert box == clusters(counts, mdef="fof")
    with pytest.warns(DataWarning, match="incomplete"):
        pa.HaloCounts.from_masses(masses[masses > 1.3e14 * u.Msun], EDGES, mdef="fof", **BOX)
    with pytest.raises(InputError, match="h in its unit"):
        pa.HaloCounts.from_masses(masses.value * Msun_h, EDGES, mdef="fof", **BOX)
    with pytest.raises(InputError, match="No halo lies"):
        pa.HaloCounts.from_masses(masses / 1e10, EDGES, mdef="fof", **BOX)


def aemulus(snapshot, z, **options):
    """The box's bins of ten haloes or more, and its cosmology."""
    path = data_path(f"aemulus_hmf/TestBox002_{snapshot}.txt")
    low, high, counts, _ = np.loadtxt(path).T
    n = np.count_nonzero(counts >= 10)
    covariance = np.loadtxt(path.with_stem(f"{path.stem}_cov"))[:n, :n]
    edges, volume = 10 ** np.append(low[:n], high[n - 1]) * Msun_h, (1050 * Mpc_h) ** 3
    table = np.loadtxt(data_path("aemulus_hmf/test_box_cosmologies.txt"))
    omega_b, _, _, ns, _, H0, _, _ = table[2]
    # Its w0 of -0.9965 is taken as -1, and the two fitted parameters start elsewhere.
    cosmo = pa.Cosmology(H0=H0, Om0=0.25, Ob0=omega_b / (H0 / 100) ** 2, sigma8=0.9, ns=ns)
    box = pa.HaloCounts(edges, counts[:n], z=z, volume=volume, covariance=covariance, **options)
    return box, cosmo


def test_the_aemulus_box_gives_back_its_cosmology(tmp_path):
    box, cosmo = aemulus("Z9", 0, model_error=0.05)
    free = {"Om0": pa.Uniform(0.1, 0.6), "sigma8": pa.Uniform(0.5, 1.2)}
    fit = pa.Posterior(likelihoods=[box], cosmo=cosmo, parameters=free).run(
        1, walkers=64, progress=False
    )
    for name, true, width in (("Om0", 0.3009, 0.02), ("sigma8", 0.8088, 0.015)):
        assert abs(np.mean(fit.samples[name]) - true) < 2 * np.std(fit.samples[name]) < 2 * width
    fit.write(tmp_path / "fit.fits")
    assert pa.FitResult.read(tmp_path / "fit.fits").plot()[0].get_xscale() == "log"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"counts": [1, 2]}, "one edge more"),
        ({"counts": [1, -2, 3]}, "non-negative"),
        ({"edges": [14, 14.3, 14.7, 15] * u.Msun}, "logarithms"),
        ({"edges": EDGES[::-1]}, "rising"),
        ({"volume": 100 * u.Mpc}, "unit like"),
        ({"z": (0.1, 0.5)}, "or area="),
        ({"volume": None, "z": (0.1, 0.5), "area": 5000 * u.sr}, "whole sky"),
        ({"scatter": 25}, "per cent"),
        ({"covariance": np.ones((3, 3))}, "positive definite"),
        ({"covariance": np.eye(2)}, "for 3 bins"),
        ({"covariance": np.eye(3), "sample_variance": True}, "only one"),
        ({"mdef": "500c"}, "fitted for"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pa.HaloCounts(**{"edges": EDGES, "counts": [700, 300, 40]} | BOX | change)


def test_as_a_probe_of_the_particle():
    edges, box = np.geomspace(1e9, 1e12, 7) * u.Msun, BOX | {"volume": 500 * u.Mpc**3}
    cold = pa.HaloCounts(edges, np.ones(6), **box).expected(PLANCK).round()
    counts, grid = pa.HaloCounts(edges, cold, **box), [1, 3, 10] * u.keV
    limit = pa.constrain({"box": counts}, "m_wdm", grid, cosmo=PLANCK, jobs=1, progress=False)
    means = [counts.expected(c) for c in (PLANCK, *(PLANCK.clone(m_wdm=m) for m in grid))]
    ln_l = poisson.logpmf(cold, means).sum(axis=1)
    # A batch's sigma differs from a single cosmology's by up to 1e-4.
    assert limit.combined == pytest.approx(ln_l[1:] - ln_l[0], rel=3e-3, abs=0.01)
    assert "viel05" in str(limit)
