import astropy.units as u
import numpy as np
import pytest

from phantom_astro import (
    CalibrationWarning,
    Cosmology,
    HaloBias,
    InputError,
    MassFunction,
    PowerSpectrum,
)
from phantom_astro.units import Mpc_h, Msun_h
from tests.support import assert_agrees, oracle

from .cases import (
    COSMOLOGIES,
    FUZZY,
    PLANCK,
    WARM,
    beyond_calibration,
    built_in,
    converged_colossus,
    quietly,
)

pytestmark = beyond_calibration

MASSES = np.logspace(9, 15, 7)
SHARED = [
    *(
        (key, ["fof"], {})
        for key in ["cole89", "jing98", "sheth01", "pillepich10", "bhattacharya11"]
    ),
    *(("seljak04", ["fof"], {"cosmo_term": flag}) for flag in (False, True)),
    ("comparat17", ["vir"], {}),
    ("tinker10", ["200m", "350m", "vir", "200c", "500c"], {}),
]


def test_every_model_of_colossus_is_compared():
    assert {key for key, *_ in SHARED} == set(oracle("colossus.lss.bias").models)
    assert len(built_in(HaloBias)) == 11


@pytest.mark.parametrize("cosmo", COSMOLOGIES.values(), ids=COSMOLOGIES)
@pytest.mark.parametrize(("key", "mdefs", "options"), SHARED, ids=[row[0] for row in SHARED])
def test_against_colossus(key, mdefs, options, cosmo):
    converged_colossus(cosmo)
    peer, nu = oracle("colossus.lss.bias"), np.array([0.7, 1.0, 3.0])
    for mdef in mdefs:
        bias = HaloBias(cosmo, key, mdef=mdef, **options)
        # sigma agrees to 3e-7, and the non-linear mass to 3e-6.
        labels = {"rtol": 2e-5, "what": f"halo bias {bias.model}", "source": "colossus"}
        for z in (0, 0.5, 2):
            expected = quietly(peer.haloBias, MASSES, z, mdef, key, **options)
            assert_agrees(bias(MASSES * Msun_h, z), expected, **labels)
            expected = quietly(peer.haloBiasFromNu, nu, z, mdef, key, **options)
            assert_agrees(bias.from_peak_height(nu, z), expected, **labels)


@pytest.mark.parametrize(("key", "name"), [("st", "ST99"), ("smt01", "SMT01"), ("cole89", "Mo96")])
def test_against_halomod(key, name):
    nu = np.array([0.3, 1.0, 4.0])
    # halomod calls the square of the peak height nu.
    expected = quietly(getattr(oracle("halomod.bias"), name), nu=nu**2, delta_c=1.686).bias()
    ours = HaloBias(PLANCK, key, delta_c=1.686).from_peak_height(nu)
    assert_agrees(ours, expected, 1e-12, what="halo bias", source="halomod")


@pytest.mark.parametrize("key", ["st", "bhattacharya11", "comparat17"])
def test_peak_background_split_of_the_mass_function(key):
    mass, z = MASSES * Msun_h, 0.4
    up, down = (
        MassFunction(PLANCK, key, delta_c=1.68647 + step).multiplicity(mass, z)
        for step in (1e-4, -1e-4)
    )
    expected = 1 - np.log(up / down) / 2e-4
    np.testing.assert_allclose(HaloBias(PLANCK, key)(mass, z), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("cosmo", "key", "expected"),
    [(WARM, "wdm", [0.7244, 0.7366, 0.9133]), (FUZZY, "fdm", [0.9728, 0.7743, 0.9141])],
)
def test_check_values(cosmo, key, expected):
    ours = HaloBias(PowerSpectrum(cosmo, "eh98"), key)([1e9, 1e10, 1e12] * Msun_h)
    # Four digits.
    assert_agrees(
        ours, expected, 2e-4, what=f"halo bias {key}", source="its formula, worked out apart"
    )


def test_non_gaussian_check_values():
    bias = HaloBias(PowerSpectrum(PLANCK, "eh98"), "pillepich10", f_nl=100)
    extra = bias.from_peak_height(1.68647 / 0.5, k=[0.01, 0.03] / Mpc_h) - 6.023
    # The values were worked out with WMAP5's early growth, 1.3064; Planck's is 1.273.
    assert_agrees(
        extra * 1.3064 / 1.273,
        [1.2257, 0.15967],
        1e-3,
        what="halo bias pillepich10, f_NL term",
        source="its formula, worked out apart",
    )


def test_non_gaussian_term_scales_with_growth_and_survives_radiation():
    nu, k = 3.0, 0.02 / Mpc_h

    def extra(cosmo, z):
        with_it, without = (HaloBias(cosmo, "pillepich10", f_nl=f) for f in (-50, 0))
        return with_it.from_peak_height(nu, z, k=k) - without.from_peak_height(nu, z)

    assert extra(PLANCK, 0) < 0
    assert extra(PLANCK, 1) / extra(PLANCK, 0) == pytest.approx(1 / PLANCK.growth_factor(1))
    hot = Cosmology(H0=67.66, Om0=0.3111, Ob0=0.049, sigma8=0.8102, ns=0.9665, Tcmb0=2.7255)
    assert extra(hot, 0) == pytest.approx(extra(PLANCK, 0), rel=1e-4)


def test_non_gaussian_bias_needs_a_wavenumber_in_range():
    bias = HaloBias(PLANCK, "pillepich10", f_nl=100)
    with pytest.raises(InputError, match="Pass a wavenumber"):
        bias(1e14 * Msun_h)
    with pytest.warns(CalibrationWarning, match="0.01 <= k <= 0.05"):
        bias(1e14 * Msun_h, k=0.2 / Mpc_h)
    assert bias([[1e13], [1e14]] * Msun_h, k=[0.01, 0.02, 0.03] / Mpc_h).shape == (2, 3)


@pytest.mark.parametrize("key", built_in(HaloBias))
def test_mass_and_peak_height_give_one_bias(key):
    bias, mass = HaloBias(PLANCK, key), np.array([1e9, 1e11, 1e14]) * Msun_h
    nu = bias.spectrum.peak_height(mass, 0.7)
    np.testing.assert_allclose(bias.from_peak_height(nu, 0.7), bias(mass, 0.7), rtol=1e-6)


def test_warm_bias_is_masked_below_the_half_mode_mass():
    mass = PowerSpectrum(WARM).half_mode_mass * [0.9, 1.1]
    with pytest.warns(CalibrationWarning, match="NaN below"):
        masked = HaloBias(WARM, "wdm")(mass)
    with pytest.warns(CalibrationWarning, match="spurious"):
        values = HaloBias(WARM, "wdm", extrapolate=True)(mass)
    np.testing.assert_array_equal(masked, [np.nan, values[1]])
    np.testing.assert_array_equal(values, HaloBias(WARM, "smt01")(mass))


def test_fuzzy_bias_warns_near_the_jeans_mass():
    with pytest.warns(CalibrationWarning, match="ten Jeans masses"):
        assert np.isfinite(HaloBias(FUZZY, "fdm")([1, 3e9] * u.Msun)).all()


@pytest.mark.parametrize("nu", [0, -1, np.nan, 2 * u.kpc])
def test_impossible_peak_heights(nu):
    with pytest.raises(InputError, match="nu must"):
        HaloBias(PLANCK).from_peak_height(nu)


def test_fuzzy_bias_passes_the_wavenumber_to_its_baseline():
    mass, k = 1e15 * Msun_h, 0.02 / Mpc_h
    fuzzy = HaloBias(FUZZY, baseline="pillepich10", f_nl=100)(mass, k=k)
    # At this mass the barrier and sigma are the cold ones to 1e-5.
    assert fuzzy == pytest.approx(HaloBias(PLANCK, "pillepich10", f_nl=100)(mass, k=k), rel=1e-4)


def test_fuzzy_bias_says_when_its_baseline_has_no_barrier():
    with pytest.warns(CalibrationWarning, match="no collapse threshold"):
        HaloBias(FUZZY, baseline="seljak04")(1e12 * Msun_h)
