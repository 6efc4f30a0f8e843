"""P(k), the suppressions and their scales, against peers and closed forms."""

import astropy.constants as const
import astropy.cosmology
import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose

from phantom_astro import CalibrationWarning, Cosmology, InputError, PowerSpectrum
from phantom_astro.units import Mpc_h, Msun_h

from ..support import assert_agrees, colossus_cosmology, oracle
from .cases import BACKGROUNDS, FUZZY, MIXED, PLANCK, WARM

COLOSSUS_KEYS = {"eh98_full": "eisenstein98", "eh98": "eisenstein98_zb", "sugiyama95": "sugiyama95"}
COLOSSUS_FUNCTIONS = {
    "eh98_full": "modelEisenstein98",
    "eh98": "modelEisenstein98ZeroBaryon",
    "sugiyama95": "modelSugiyama95",
}
VOGEL = Cosmology(H0=67.36, Om0=0.14237 / 0.6736**2, Ob0=0.02237 / 0.6736**2, sigma8=0.8, ns=0.96)


@pytest.mark.parametrize("key", COLOSSUS_KEYS)
@pytest.mark.parametrize("name", BACKGROUNDS)
def test_power_matches_colossus(name, key):
    cosmo = BACKGROUNDS[name]
    peer, ps = colossus_cosmology(cosmo), PowerSpectrum(cosmo, key)
    k = np.geomspace(1e-6, 1e6, 400)
    for z in (0.0, 1.0, 6.0):
        expected = peer.matterPowerSpectrum(k, z, model=COLOSSUS_KEYS[key]) / cosmo.h**3
        # colossus integrates for sigma8 to about 1e-4.
        assert_agrees(
            ps(k / Mpc_h, z), expected * u.Mpc**3, 5e-4, what=f"P(k), {key}", source="colossus"
        )


@pytest.mark.parametrize("key", COLOSSUS_KEYS)
def test_transfer_function_matches_colossus(key):
    peer = oracle("colossus.cosmology.power_spectrum")
    k = np.geomspace(1e-5, 1e4, 500)
    for cosmo in BACKGROUNDS.values():
        expected = getattr(peer, COLOSSUS_FUNCTIONS[key])(k, cosmo.h, cosmo.Om0, cosmo.Ob0, 2.7255)
        # The same formulas, with nothing to integrate.
        assert_allclose(PowerSpectrum(cosmo, key).transfer_function(k / Mpc_h), expected, 1e-9)


def test_zero_baryons_is_the_limit_of_few():
    none = Cosmology.from_name("EdS")
    k = np.geomspace(1e-4, 1e3, 50) / u.Mpc
    assert_allclose(PowerSpectrum(none)(k), PowerSpectrum(none.clone(Ob0=1e-8))(k), 1e-5)


def test_interpolated_power_is_the_formula():
    ps = PowerSpectrum(FUZZY)
    k = np.geomspace(1e-7, 1e3, 5001) / u.Mpc
    ratio = ps(k).value / (k.value**FUZZY.ns * ps.transfer_function(k) ** 2)
    assert_allclose(ratio, ratio[0], 3e-8)


@pytest.mark.parametrize(
    ("cosmo", "key", "options", "k", "expected"),
    [
        (WARM, "viel05", {}, [10, 30], [0.94753, 0.55216]),
        (WARM, "bode01", {}, [10, 30], [0.96710, 0.64114]),
        (FUZZY, "schive25", {}, [2, 5, 8], [0.999888, 0.958296, 0.347165]),
        (VOGEL.clone(m_wdm=3 * u.keV), "vogel23", {}, [10, 30], [0.947446, 0.597329]),
        (PLANCK, "murgia17", {"alpha": 0.01 * Mpc_h, "beta": 2, "gamma": -5}, [50], [0.8**5]),
        (
            VOGEL.clone(m_wdm=1 * u.keV, f_wdm=0.2),
            None,
            {},
            [10, 30, 100],
            [0.95494, 0.79903, 0.66285],
        ),
        (
            VOGEL.clone(m_wdm=3 * u.keV, f_wdm=0.5),
            None,
            {},
            [10, 30, 100],
            [0.98371, 0.86097, 0.46369],
        ),
    ],
)
def test_suppression_check_values(cosmo, key, options, k, expected):
    # Worked separately from the published formulas, to five figures.
    assert_allclose(PowerSpectrum(cosmo, key, **options).suppression(k / Mpc_h), expected, 2e-5)


@pytest.mark.parametrize("baseline", COLOSSUS_KEYS)
@pytest.mark.parametrize(
    ("cosmo", "key"), [(WARM, "viel05"), (WARM, "bode01"), (FUZZY, "schive25")]
)
def test_any_suppression_on_any_baseline(cosmo, key, baseline):
    ps = PowerSpectrum(cosmo, key, baseline=baseline)
    k = np.geomspace(1e-3, 100, 40) / u.Mpc
    # Imposing sigma8 after these cut-offs changes the amplitude by 2e-5.
    assert_allclose(ps(k), PowerSpectrum(PLANCK, baseline)(k) * ps.suppression(k) ** 2, 3e-5)
    assert ps.sigma8 == pytest.approx(PLANCK.sigma8, rel=1e-12)
    assert ps._cdm == PowerSpectrum(cosmo._cdm, baseline)


def test_the_cosmology_picks_the_suppression():
    found = [PowerSpectrum(cosmo, "eh98") for cosmo in (PLANCK, WARM, FUZZY, MIXED)]
    assert [ps.transfer for ps in found] == ["eh98", "viel05", "schive25", "cold_warm"]
    assert {ps.baseline for ps in found} == {"eh98"}
    assert PowerSpectrum(MIXED.clone(f_wdm=0)).transfer == "eh98_full"


def test_all_warm_mixture_is_vogel23():
    k = np.geomspace(1, 100, 9) / u.Mpc
    assert_allclose(PowerSpectrum(WARM, "cold_warm")(k), PowerSpectrum(WARM, "vogel23")(k), 1e-9)


def test_bode01_options():
    k = np.geomspace(1, 100, 9) / u.Mpc
    ps = PowerSpectrum(WARM, "bode01", g_x=3, mu=1.0)
    alpha = 0.0134171 / WARM.h * 0.5**0.29
    assert_allclose(ps.suppression(k), (1 + (alpha * k.value) ** 2) ** -5, 5e-5)


def test_half_mode():
    warm, fuzzy = PowerSpectrum(WARM), PowerSpectrum(FUZZY.clone(m22=10))
    # (2^(mu/5) - 1)^(1/2mu) / alpha, and the root x = 0.90843 of cos(x^3) / (1 + x^8) = 1/2.
    assert warm.half_mode_wavenumber.to_value(1 / u.Mpc) == pytest.approx(32.306 * WARM.h, 2e-5)
    assert warm.half_mode_mass.to_value(u.Msun) == pytest.approx(3.32589e8 / WARM.h, 2e-5)
    expected = 0.90843 * 9 / 1.61 * 10 ** (4 / 9)
    assert fuzzy.half_mode_wavenumber.value == pytest.approx(expected, 1e-5)
    assert fuzzy.half_mode_mass.value == pytest.approx(3.920e10 * 10 ** (-4 / 3), 2e-4)
    assert PowerSpectrum(PLANCK)._half_mode_mass == 0
    with pytest.raises(InputError, match="no half mode"):
        _ = PowerSpectrum(PLANCK).half_mode_mass


def test_jeans_scale():
    z = np.array([0.0, 3.0])
    ps = PowerSpectrum(FUZZY.clone(m22=4))
    density, mass = FUZZY.Om0 * FUZZY.critical_density0, 4e-22 * u.eV / const.c**2
    expected = (16 * np.pi * const.G * density / (1 + z)) ** 0.25 * (mass / const.hbar) ** 0.5
    assert u.allclose(ps.jeans_wavenumber(z), expected, 1e-8)
    assert u.allclose(ps.jeans_mass(z), 4 / 3 * np.pi * density * (np.pi / expected) ** 3, 1e-8)
    with pytest.raises(InputError, match="m22"):
        PowerSpectrum(WARM).jeans_mass()


def test_power_slope():
    k = np.geomspace(1e-4, 300, 30) / u.Mpc
    cold, warm = PowerSpectrum(PLANCK, "eh98"), PowerSpectrum(WARM, "eh98")
    step = 1e-3
    difference = np.log((cold(k * np.exp(step)) / cold(k * np.exp(-step))).value) / (2 * step)
    assert_allclose(cold.power_slope(k), difference, atol=1e-5)
    y = (0.0139584 / WARM.h * k.value) ** 2.24
    assert_allclose(warm.power_slope(k) - cold.power_slope(k), -20 * y / (1 + y), atol=1e-4)


@pytest.mark.parametrize(("key", "expected"), [("viel05", WARM), ("schive25", FUZZY)])
def test_a_cold_cosmology_gets_the_default_particle(key, expected):
    with pytest.warns(CalibrationWarning, match="is assumed") as caught:
        ps = PowerSpectrum(PLANCK, key)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert ps.sigma(1e8 * Msun_h) == PowerSpectrum(expected).sigma(1e8 * Msun_h)


def test_heavy_neutrinos_warn_and_light_ones_do_not():
    light = astropy.cosmology.Planck18
    assert PowerSpectrum(light).sigma8 == pytest.approx(light.meta["sigma8"])
    with pytest.warns(CalibrationWarning, match="free streaming"):
        ps = PowerSpectrum(light.clone(m_nu=[0, 0, 0.2] * u.eV))
    assert "free streaming" in ps._mass_warnings(1e12)[0]


def test_a_cut_off_near_8_mpc_warns():
    with pytest.warns(CalibrationWarning, match="scale of sigma8"):
        PowerSpectrum(PLANCK.clone(m22=1e-3))


def test_the_mixture_says_where_it_is_untested():
    ps = PowerSpectrum(MIXED)
    assert "unpublished" in PowerSpectrum.models["cold_warm"].summary.lower()
    assert ps.sigma(1e10 * u.Msun) < PowerSpectrum(PLANCK).sigma(1e10 * u.Msun)
    for call in (lambda: ps(1e3 / u.Mpc), lambda: ps.sigma(1e3 * u.Msun)):
        with pytest.warns(CalibrationWarning, match="'cold_warm' is tested for"):
            call()
    with pytest.warns(CalibrationWarning, match="m_wdm = 10"):
        PowerSpectrum(MIXED.clone(m_wdm=10 * u.keV))


def test_how_vogel23_scales_with_the_cosmology():
    # The length goes as omega^0.2463 h^2.012, in Mpc/h.
    h, omega = 0.5, 0.2
    other = Cosmology(H0=100 * h, Om0=omega / h**2, sigma8=0.8, ns=0.96, m_wdm=3 * u.keV)
    stretch = (omega / 0.12) ** 0.2463 * (h / 0.6736) ** 2.012
    ours = PowerSpectrum(other, "vogel23").suppression([10, 30] / Mpc_h / stretch)
    assert_allclose(ours, [0.947446, 0.597329], 1e-5)


def test_murgia17_has_the_shape_of_a_thermal_relic_by_default():
    relic = PowerSpectrum(WARM, "bode01", mu=1.12)
    alpha = (2 ** (1.12 / 5) - 1) ** (1 / 2.24) / relic.half_mode_wavenumber
    k = relic.half_mode_wavenumber * [0.3, 3]
    assert_allclose(
        PowerSpectrum(PLANCK, "murgia17", alpha=alpha).suppression(k), relic.suppression(k), 1e-6
    )
