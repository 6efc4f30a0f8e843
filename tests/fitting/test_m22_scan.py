import pickle

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.optimize import differential_evolution

import phantom_astro as pa
from tests.fitting.galaxies import COSMO, KM_S, dwarf, observed, sparc, sparc_fit, velocity_of

MASSES = np.array([0.1, 0.2, 0.3, 0.45, 1.0, 1e4])


def mock(name, mass, concentration):
    halo = pa.Halo(mass * u.Msun, cosmo=COSMO.clone(m22=0.3), concentration=concentration)
    velocity = observed(dwarf(), velocity_of(halo.profile()), 0.5, 5, 55)
    return dwarf(name=name, velocity=velocity * KM_S, velocity_error=1 * KM_S)


@pytest.fixture(scope="module")
def scan():
    curves = [mock("first", 6e10, 8), mock("second", 5e10, 7)]
    return pa.scan_m22(curves, MASSES[::-1], progress=False)


def test_mocks_prefer_their_own_mass_and_a_heavy_boson_is_nfw(scan):
    np.testing.assert_array_equal(scan.m22, MASSES)
    assert scan.m22[scan.delta_chi2.argmin(axis=1)].tolist() == [0.3, 0.3]
    assert scan.combined.min() < -25
    # That soliton weighs 1e5 Msun, a thousandth of the mass inside the first point.
    np.testing.assert_allclose(scan.delta_chi2[:, -1], 0, atol=0.5)


def test_table_plot_and_pickle(scan):
    table = scan.to_table()
    np.testing.assert_allclose(table["combined"], table["first"] + table["second"])
    figure, ax = plt.subplots()
    assert scan.plot(ax) is ax
    np.testing.assert_array_equal(ax.lines[-1].get_ydata(), scan.combined)
    plt.close(figure)
    assert pickle.loads(pickle.dumps(scan)) == scan
    assert "2 galaxies" in repr(scan)
    assert any("Schive" in reference for reference in scan.references)


@pytest.mark.parametrize(
    "name", ["UGCA442", *(pytest.param(n, marks=pytest.mark.slow) for n in ("NGC5055", "UGC11914"))]
)
def test_each_point_is_a_full_fits_maximum_and_scipy_finds_none_higher(name):
    curve = sparc()[name]
    scan = pa.scan_m22(curve, progress=False)
    for i in (2, 12, 20):
        fitter = pa.RotationCurveFitter(curve, "soliton_nfw", parameters={"m22": scan.m22[i]})
        draws = fitter.posterior._model.space.draw(np.random.default_rng(1), 10**5)
        with np.errstate(all="ignore"):
            found = differential_evolution(
                lambda x, fitter=fitter: np.minimum(-fitter.posterior._target(x.T), 1e30),
                list(zip(draws.min(axis=0), draws.max(axis=0), strict=True)),
                strategy="rand1bin",
                recombination=0.95,
                tol=1e-5,
                maxiter=250,
                seed=1,
                polish=False,
                vectorized=True,
                updating="deferred",
            )
        height = sparc_fit(name).best["log_posterior"] - scan.delta_chi2[0, i] / 2
        # Far below the 0.5 that a 68% interval spans. scipy sometimes ends on a lesser peak.
        assert height > -found.fun - 0.03
        assert height == pytest.approx(fitter._run(1, max_steps=20).best["log_posterior"], abs=0.03)


def test_scatter_in_the_relation_can_only_improve_the_fit(scan):
    loose = pa.scan_m22(mock("first", 6e10, 8), MASSES, core_scatter=0.2, progress=False)
    assert np.all(loose.delta_chi2[0] < scan.delta_chi2[0] + 0.01)
    assert loose.delta_chi2[0, 4] < scan.delta_chi2[0, 4] - 1


def test_a_mass_that_allows_no_halo_is_infinite_with_a_warning():
    with pytest.warns(pa.DataWarning, match="At m22 = 1e-06 the priors allow no halo"):
        scan = pa.scan_m22(dwarf(), [1e-6, 1], progress=False)
    assert np.isinf(scan.combined).tolist() == [True, False]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"curves": []}, "holds none"),
        ({"curves": ["NGC2403"]}, "holds str"),
        ({"curves": [dwarf(), dwarf()]}, "each galaxy once"),
        ({"m22": [0, 1]}, "positive"),
        ({"m22": []}, "empty"),
        ({"m22": 1e-22 * u.eV}, "plain number"),
        ({"m22": [1e-22, 1e-21]}, "m22 = 1e-22 looks like a mass in eV"),
        ({"parameters": {"m22": 1}}, "scan sets m22"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(pa.InputError, match=message):
        pa.scan_m22(**{"curves": dwarf(), "progress": False} | arguments)


@pytest.mark.parametrize("seed", [7, *(pytest.param(n, marks=pytest.mark.slow) for n in range(4))])
def test_a_fit_finds_the_narrow_peak_that_the_scan_does(seed):
    # At the lightest boson, UGC02487 has a peak that lies 9 above the broad one in log posterior.
    curve = sparc()["UGC02487"]
    fit = pa.RotationCurveFitter(curve, "soliton_nfw")._run(seed, walkers=32, max_steps=20)
    fall = sparc_fit("UGC02487").best["log_posterior"] - fit.best["log_posterior"]
    expected = pa.scan_m22(curve, [0.01], progress=False).delta_chi2[0, 0]
    assert expected < -15
    # Each optimiser stops within about 1e-3 of its peak.
    assert 2 * fall == pytest.approx(expected, abs=0.02)


def test_a_relation_may_be_given_as_an_object():
    fuzzy = pa.Cosmology.from_name("Planck18").clone(m22=1)
    by_key, given = (
        pa.scan_m22(sparc()["UGCA442"], [1], core_halo=relation, cosmo=fuzzy, progress=False)
        for relation in ("schive14", pa.CoreHaloRelation(fuzzy, "schive14"))
    )
    assert given.references == by_key.references
