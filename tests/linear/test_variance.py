"""sigma and xi against brute-force quadrature, closed forms and colossus."""

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gamma

from phantom_astro import CalibrationWarning, Cosmology, InputError, PowerSpectrum
from phantom_astro.units import Mpc_h, Msun_h

from ..support import assert_agrees, colossus_cosmology, oracle
from .cases import BACKGROUNDS, FUZZY, MIXED, PLANCK, WARM
from .reference import sigma_and_slope

FILTERS = ["tophat", "gaussian", "sharp-k", "smooth-k", "vsmk"]
SPECTRA = {
    "CDM": PLANCK,
    "EdS": Cosmology.from_name("EdS"),
    "baryon-rich": PLANCK.clone(Om0=0.15, Ob0=0.06, ns=1.1),
    "WDM": WARM,
    "FDM": FUZZY,
    "light FDM": FUZZY.clone(m22=0.01),
}


def formula(ps):
    """P(k) from the transfer function, with no interpolation."""
    ns = ps.cosmo.ns
    amplitude = ps(1 / u.Mpc).value / ps.transfer_function(1 / u.Mpc) ** 2
    return lambda k: amplitude * k**ns * ps._transfer(k) ** 2


def envelope(xi):
    """The greatest |xi| among each point and two neighbours on either side."""
    return np.array([np.abs(xi[max(i - 2, 0) : i + 3]).max() for i in range(len(xi))])


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("case", SPECTRA)
def test_sigma_and_slope_match_quadrature(case, name):
    ps = PowerSpectrum(SPECTRA[case])
    mass = np.geomspace(1e-6, 1e17, 25) * u.Msun
    radii = ps.filter_radius(mass, filter=name).value
    sigma, slope = np.transpose([sigma_and_slope(formula(ps), r, name) for r in radii])
    # A tenth of the promised 1e-5; the slope is promised to 1e-4, or 1e-3 below a cut-off.
    assert_agrees(ps.sigma(mass, filter=name), sigma, 1e-6, what="sigma(M)", source="quadrature")
    # The sharp-k slope is P(1/R) itself, whose fuzzy phase (kR)^3 is lost in rounding far out.
    keep = radii > (1e-3 if name == "sharp-k" and "FDM" in case else 0)
    tolerance, kind = (1e-3, "WDM and FDM") if "DM" in case and case != "CDM" else (1e-4, "CDM")
    ours = ps.dlnsigma_dlnm(mass[keep], filter=name)
    assert_agrees(ours, slope[keep], tolerance, what=f"slope of sigma, {kind}", source="quadrature")


@pytest.mark.parametrize("cosmo", [PLANCK, WARM, FUZZY])
def test_sigma_never_rises_with_mass(cosmo):
    ps, mass = PowerSpectrum(cosmo), np.geomspace(1e-17, 1e21, 5000) * u.Msun
    for name in FILTERS:
        assert np.all(ps.dlnsigma_dlnm(mass, filter=name) <= 0)
        assert np.diff(np.log(ps.sigma(mass, filter=name))).max() < 1e-14


def test_sigma_grows_as_the_scale_factor_in_eds():
    ps, z = PowerSpectrum(SPECTRA["EdS"]), np.array([0, 1, 10, 100])
    assert_allclose(ps.sigma(1e10 * u.Msun, z) * (1 + z), ps.sigma(1e10 * u.Msun), 1e-12)
    assert_allclose(ps.correlation(5 * u.Mpc, z) * (1 + z) ** 2, ps.correlation(5 * u.Mpc), 1e-12)


@pytest.mark.parametrize("name", BACKGROUNDS)
def test_sigma_matches_colossus(name):
    cosmo = BACKGROUNDS[name]
    peer, ps = colossus_cosmology(cosmo), PowerSpectrum(cosmo)
    radii = np.array([0.01, 0.3, 3.0, 50.0])
    for z, window in [(0.0, "tophat"), (2.0, "gaussian"), (100.0, "sharp-k")]:
        expected = [peer.sigma(r, z, filt=window) for r in radii]
        ours = ps.sigma(radii * Mpc_h, z, filter=window)
        # colossus's integral has a tolerance of 1e-3, and does rather better.
        assert_agrees(ours, expected, 5e-4, what="sigma(R)", source="colossus")


@pytest.mark.parametrize(
    ("cosmo", "name", "expected"),
    [
        (PLANCK, "tophat", [5.664, 3.701, 2.092]),
        (WARM, "tophat", [5.112, 3.674, 2.092]),
        (WARM, "smooth-k", [5.390, 4.198, 2.503]),
        (FUZZY, "tophat", [3.846, 3.506, 2.092]),
        (FUZZY, "vsmk", [3.866, 3.812, 2.561]),
    ],
)
def test_mass_calibration_check_values(cosmo, name, expected):
    # Worked separately, to four figures.
    ours = PowerSpectrum(cosmo, "eh98").sigma([1e8, 1e10, 1e12] * Msun_h, filter=name)
    assert_allclose(ours, expected, atol=6e-4)


@pytest.mark.parametrize(
    ("name", "volume"),
    [
        ("tophat", 4 / 3 * np.pi),
        ("gaussian", (2 * np.pi) ** 1.5),
        ("sharp-k", 4 / 3 * np.pi * 2.5**3),
    ],
)
def test_filter_mass(name, volume):
    ps = PowerSpectrum(PLANCK)
    mass = ps.filter_mass(2 * u.Mpc, filter=name)
    assert u.allclose(mass, volume * 8 * u.Mpc**3 * PLANCK.Om0 * PLANCK.critical_density0, 1e-8)
    assert u.allclose(ps.filter_radius(mass, filter=name), 2 * u.Mpc, 1e-13)
    assert ps.sigma(mass, filter=name) == pytest.approx(ps.sigma(2 * u.Mpc, filter=name), 1e-13)


@pytest.mark.parametrize(
    ("name", "theirs"), [("tophat", "TopHat"), ("gaussian", "Gaussian"), ("sharp-k", "SharpK")]
)
def test_mass_calibration_matches_hmf(name, theirs):
    ps, h = PowerSpectrum(PLANCK, "eh98"), PLANCK.h
    k, mass = np.geomspace(1e-5, 1e5, 8001), np.geomspace(1e8, 1e15, 8)
    peer = getattr(oracle("hmf.density_field.filters"), theirs)(k, ps(k / Mpc_h).value * h**3)
    density = PLANCK.matter_density(0).to_value(u.Msun / u.Mpc**3) / h**2
    expected = peer.sigma(peer.mass_to_radius(mass, density))
    # hmf uses Simpson's rule on the grid above.
    ours = ps.sigma(mass * Msun_h, filter=name)
    assert_agrees(ours, expected, 1e-5, what="sigma(M), three filters", source="hmf")


def test_filter_options():
    ps, mass = PowerSpectrum(WARM), [1e8, 1e12] * u.Msun
    fixed = ps.sigma(mass, filter="vsmk", beta1=3.7, beta2=3.7, radius_factor=3.5)
    assert_allclose(ps.sigma(mass, filter="smooth-k", beta=3.7, radius_factor=3.5), fixed, 1e-12)
    assert_allclose(ps.sigma(mass, radius_factor=2), ps.sigma(mass / 8), 1e-12)


@pytest.mark.parametrize("n", [-2.0, -1.0])
def test_power_law(n):
    ps = PowerSpectrum.from_function(lambda k: k.value**n * u.Mpc**3, PLANCK)
    r = np.geomspace(0.01, 5, 7)
    variance = gamma((n + 3) / 2) / (4 * np.pi**2 * r ** (n + 3))
    assert_allclose(ps.sigma(r * u.Mpc, filter="gaussian") ** 2, variance, 1e-6)
    for name in FILTERS:
        assert_allclose(ps.effective_slope(r * u.Mpc, filter=name), n, 1e-5)
    xi = 1 / (4 * np.pi * r) if n == -2 else 1 / (2 * np.pi**2 * r**2)
    for method in ("fftlog", "direct"):
        assert_allclose(ps.correlation(r * u.Mpc, method=method), xi, 1e-4)


def test_a_divergent_variance_warns():
    ps = PowerSpectrum.from_function(lambda k: k.value**-3.2 * u.Mpc**3, PLANCK)
    with pytest.warns(CalibrationWarning, match="extrapolation"):
        ps.sigma(1 * u.Mpc)


def test_a_spike_narrower_than_the_grid_is_counted():
    width, centre = 0.006, 3.21

    def spike(k):
        bell = np.exp(-0.5 * (np.log(k.value / centre) / width) ** 2) / (width * np.sqrt(2 * np.pi))
        return 2 * np.pi**2 * bell / k**3

    ps = PowerSpectrum.from_function(spike, PLANCK)
    x = np.array([0.1, 1.0, 2.0])
    expected = 3 * (np.sin(x) - x * np.cos(x)) / x**3
    # The spike's own width contributes 1e-4.
    assert_allclose(ps.sigma(x / centre * u.Mpc), expected, 2e-4)


@pytest.mark.parametrize("name", BACKGROUNDS)
def test_peak_height_and_nonlinear_mass_match_colossus(name):
    cosmo = BACKGROUNDS[name]
    peer, ps = colossus_cosmology(cosmo), PowerSpectrum(cosmo)
    for z in (0.0, 3.0):
        radius = ps.filter_radius(ps.nonlinear_mass(z)).value * cosmo.h
        assert_agrees(1.68647, peer.sigma(radius, z), 5e-4, what="sigma(M*)", source="colossus")
        assert ps.peak_height(ps.nonlinear_mass(z), z) == pytest.approx(1, 1e-10)


@pytest.mark.parametrize("cosmo", [PLANCK, WARM, FUZZY])
@pytest.mark.parametrize("name", FILTERS)
def test_peak_height_inverts(cosmo, name):
    ps, z = PowerSpectrum(cosmo), np.array([[0.0], [4.0]])
    lowest = 1e-10 if cosmo is PLANCK else float(ps.half_mode_mass.value)
    mass = np.geomspace(lowest, 1e18, 200) * u.Msun
    back = ps.mass_of_peak_height(ps.peak_height(mass, z, filter=name), z, filter=name)
    assert_allclose(back / mass, 1, 1e-6)


def test_no_nonlinear_mass_before_the_first_haloes():
    with pytest.raises(InputError, match="No mass has sigma"):
        PowerSpectrum(FUZZY).nonlinear_mass(5)


@pytest.mark.parametrize("case", [*SPECTRA, "mixed"])
def test_correlation_methods_agree(case):
    ps = PowerSpectrum(SPECTRA.get(case, MIXED))
    r = np.geomspace(0.1, 200, 80) * Mpc_h
    direct = ps.correlation(r, 1.0, method="direct")
    ours, scale = ps.correlation(r, 1.0), envelope(direct)
    assert_agrees(ours, direct, 1e-4, scale=scale, what="xi(r), of envelope", source="quadrature")


def test_correlation_of_a_gaussian_spectrum():
    ps = PowerSpectrum.from_function(lambda k: np.exp(-((5 * k.value) ** 2)) * u.Mpc**3, PLANCK)
    r = np.geomspace(1e-3, 20, 30)
    expected = np.exp(-(r**2) / 100) / (100 * np.pi) ** 1.5
    for method in ("fftlog", "direct"):
        assert_allclose(ps.correlation(r * u.Mpc, method=method), expected, 1e-6)


@pytest.mark.parametrize("name", BACKGROUNDS)
def test_correlation_matches_colossus(name):
    cosmo = BACKGROUNDS[name]
    peer, ps = colossus_cosmology(cosmo), PowerSpectrum(cosmo)
    r = np.array([0.1, 2.0, 30.0])
    expected = [peer.correlationFunction(one, 1.0) for one in r]
    assert_agrees(ps.correlation(r * Mpc_h, 1.0), expected, 1e-3, what="xi(r)", source="colossus")


@pytest.mark.parametrize("key", ["eh98_full", "eh98", "sugiyama95"])
@pytest.mark.parametrize(("H0", "Om0", "Ob0"), [(70, 0.3, 0.05), (50, 0.1, 0.05), (100, 1.0, 0.3)])
def test_sampling_the_tails_coarsely_loses_nothing(key, H0, Om0, Ob0):
    cosmo = Cosmology(H0=H0, Om0=Om0, Ob0=Ob0, sigma8=0.8, ns=0.96)
    field = PowerSpectrum(cosmo, transfer=key)._field
    for k in (np.geomspace(1e-8, 1e13, 1792), np.geomspace(1e-7, 1e8, 2560)):
        # A tenth of the tables' own error.
        np.testing.assert_allclose(field.sample(k), field.shape(k), rtol=1e-7)
