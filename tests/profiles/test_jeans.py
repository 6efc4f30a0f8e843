"""Velocity dispersions against closed forms and the Jeans equation itself."""

import astropy.units as u
import numpy as np
import pytest
from astropy.tests.helper import assert_quantity_allclose as assert_close
from scipy.integrate import quad

import phantom_astro as pa
from tests.support import assert_agrees, oracle

from .cases import DENSITY, KM_S, UNIT, Cusp, G, build

X = np.geomspace(1e-8, 1e6, 15) * 1.3
ANISOTROPIES = [{"beta": b} for b in (-30, -0.5, 0.0, 0.5, 0.9)] + [{"r_a": 0.4 * u.kpc}]


def in_units(dispersion, mass):
    """The variance over G mass / kpc."""
    return (dispersion**2 / (G * mass * u.Msun / u.kpc)).to_value(u.one)


def check(dispersion, mass, formula):
    mp = oracle("mpmath")
    with mp.workdps(120):
        expected = np.array([formula(mp, mp.mpf(float(x))) for x in X], dtype=float)
    # The target is 1e-5. G above has nine digits.
    labels = {"what": "Jeans dispersions", "source": "closed forms"}
    assert_agrees(np.sqrt(in_units(dispersion, mass)), np.sqrt(expected), 1e-8, **labels)


@pytest.mark.parametrize("profile", [pa.HernquistProfile(**UNIT), Cusp(**UNIT, n=3)])
def test_hernquist_1990(profile):
    def isotropic(mp, x):
        polynomial = 25 + 52 * x + 42 * x**2 + 12 * x**3
        return x * (1 + x) ** 3 * mp.log(1 + 1 / x) - x * polynomial / (12 * (1 + x))

    def merritt(mp, x):
        return (4 * isotropic(mp, x) + x * (1 + 4 * x) / (12 * (1 + x))) / (x * x + 4)

    def projected(mp, x):
        F, q = mp.re(mp.acosh(1 / x) / mp.sqrt(1 - x * x)), x * x
        top = 6 - 65 * q + 68 * q**2 - 24 * q**3 - 3 * q * F * (8 * q**3 - 28 * q**2 + 35 * q - 20)
        return (top / (2 * (1 - q) ** 3) - 6 * mp.pi * x) * (1 - q) ** 2 / (6 * ((2 + q) * F - 3))

    r, mass = X * u.kpc, 2 * np.pi
    check(profile.radial_dispersion(r), mass, isotropic)
    check(profile.radial_dispersion(r, beta=0.5), mass, lambda mp, x: 1 / (4 * (1 + x)))
    check(profile.radial_dispersion(r, r_a=2 * u.kpc), mass, merritt)
    check(profile.los_dispersion(r), mass, projected)


@pytest.mark.parametrize("profile", [pa.NFWProfile(**UNIT), Cusp(**UNIT)])
def test_nfw_of_lokas_and_mamon_2001(profile):
    def isotropic(mp, x):
        ln = mp.log(1 + x)
        terms = mp.pi**2 - mp.log(x) - 1 / x - 1 / (1 + x) ** 2 - 6 / (1 + x) + 3 * ln**2
        terms += (1 + 1 / x**2 - 4 / x - 2 / (1 + x)) * ln + 6 * mp.re(mp.polylog(2, -x))
        return x * (1 + x) ** 2 * terms / 2

    check(profile.radial_dispersion(X * u.kpc), 4 * np.pi, isotropic)


def test_plummer():
    def aperture(mp, x):
        return mp.pi / 32 * (1 - (1 + x * x) ** -1.5) * (1 + x * x) / x**2

    profile, r = pa.PlummerProfile(1 * u.Msun, 1 * u.kpc), X * u.kpc
    check(profile.radial_dispersion(r), 1, lambda mp, x: 1 / (6 * mp.sqrt(1 + x * x)))
    check(profile.los_dispersion(r), 1, lambda mp, x: 3 * mp.pi / (64 * mp.sqrt(1 + x * x)))
    check(profile.aperture_dispersion(r), 1, aperture)


@pytest.mark.parametrize("orbits", ANISOTROPIES, ids=str)
def test_the_definitions_hold_for_any_anisotropy(orbits):
    halo = pa.NFWProfile(5e7 * DENSITY, 1 * u.kpc)
    stars = pa.PlummerProfile(1 * u.Msun, 0.3 * u.kpc)
    options, R = {"tracer": stars, **orbits}, 0.5 * u.kpc

    def beta(r):
        return orbits["beta"] if "beta" in orbits else r**2 / (r**2 + orbits["r_a"] ** 2)

    def pressure(r):
        return stars.density(r) * halo.radial_dispersion(r, **options) ** 2

    # Central differences with this step are good to 1e-8.
    gradient = (pressure(R * (1 + 3e-5)) - pressure(R * (1 - 3e-5))) / (6e-5 * R)
    weight = stars.density(R) * G * halo.enclosed_mass(R) / R**2
    assert_close(gradient + 2 * beta(R) * pressure(R) / R, -weight, rtol=1e-7)

    x, w = np.polynomial.legendre.leggauss(100)
    x, w = (x + 1) / 2, w / 2
    r = R * np.cosh(12 * x)
    summed = 24 * np.sum(w * (1 - beta(r) * (R / r) ** 2) * pressure(r) * r)
    assert_close(
        halo.los_dispersion(R, **options) ** 2, summed / stars.surface_density(R), rtol=1e-7
    )

    s = R * x**3
    light = w * x**5 * stars.surface_density(s)
    mean = np.sum(light * halo.los_dispersion(s, **options) ** 2) / np.sum(light)
    assert_close(halo.aperture_dispersion(R, **options) ** 2, mean, rtol=1e-7)

    # The virial theorem: over all the stars, the orbits do not matter.
    total = quad(lambda r: stars._density(r) * halo._mass(np.float64(r)) * r, 0, np.inf)[0]
    everything = halo.aperture_dispersion(1e9 * u.kpc, **options)
    assert in_units(everything, 1) == pytest.approx(4 * np.pi / 3 * total, rel=1e-7)


def test_check_values():
    halo, stars = pa.NFWProfile(5e7 * DENSITY, 1 * u.kpc), pa.PlummerProfile(1 * u.Msun, 300 * u.pc)
    ours = halo.los_dispersion(stars.r_s, beta=[-0.5, 0], tracer=stars)
    assert_close(ours, [10.64048, 10.41213] * KM_S, rtol=1e-6)
    ours = pa.HernquistProfile(**UNIT).los_dispersion([0.1, 1, 5] * u.kpc)
    assert_close(np.sqrt(in_units(ours, 2 * np.pi)), [0.30974, 0.27599, 0.16607], atol=5e-6)


def test_exponential_stars():
    halo = pa.NFWProfile(5e7 * DENSITY, 1 * u.kpc)
    stars = pa.ExponentialProfile(1 * u.Msun, 0.3 * u.kpc / 1.67835)
    # By nested quadrature, to the digits given.
    assert_close(halo.los_dispersion(0.3 * u.kpc, tracer=stars), 10.78162 * KM_S, rtol=1e-6)

    mp = oracle("mpmath")
    x = np.array([0.3, 2.0, 9.0])
    # The integral of x^2 K_0, in modified Struve functions.
    K, L = mp.besselk, mp.struvel
    expected = [
        float(y * (K(0, y) * L(-1, y) + K(1, y) * L(0, y) - 2 / mp.pi * (y * K(1, y) + K(0, y))))
        for y in map(mp.mpf, x)
    ]
    ours = stars.enclosed_mass(x * stars.r_s).value
    assert_agrees(ours, expected, 1e-10, what="exponential sphere's mass", source="mpmath")


def test_long_arrays_keep_the_accuracy():
    profile = pa.PlummerProfile(1 * u.Msun, 1 * u.kpc)
    x = np.random.default_rng(1).lognormal(0, 2, (40, 50))
    x[0, :3] = 0, 1, 1
    ours = in_units(profile.los_dispersion(x * u.kpc), 1)
    # G above has nine digits.
    np.testing.assert_allclose(ours, 3 * np.pi / (64 * np.sqrt(1 + x * x)), rtol=1e-8)


@pytest.mark.filterwarnings("ignore:The soliton and the NFW profile do not cross")
@pytest.mark.parametrize("method", ["radial_dispersion", "los_dispersion", "aperture_dispersion"])
def test_long_arrays_are_not_interpolated_across_a_jump(method):
    halo = build("soliton_nfw", rho_c=1e7 * DENSITY)
    options = {"r_a": 3 * u.kpc, "tracer": pa.PlummerProfile(1 * u.Msun, 1 * u.kpc)}
    r = halo.r_junction * np.geomspace(0.1, 10, 600)
    few = np.r_[0:600:25, 290:310]
    together = getattr(halo, method)(r, **options)[few]
    assert_close(together, getattr(halo, method)(r[few], **options), rtol=1e-9)


def test_long_arrays_still_report_a_divergence():
    with pytest.raises(pa.DivergenceError):
        Cusp(**UNIT, n=0).los_dispersion(np.linspace(1, 2, 100) * u.kpc)


def test_centre_with_anisotropy():
    profile, centre = pa.HernquistProfile(**UNIT), 0 * u.kpc
    assert in_units(profile.radial_dispersion(centre, beta=0.5), 2 * np.pi) == pytest.approx(0.25)
    assert profile.radial_dispersion(centre, beta=0.7) == np.inf * KM_S
    assert profile.radial_dispersion(centre, beta=0.3) == 0 * KM_S


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"beta": 1.2}, "beta must lie"),
        ({"beta": np.nan}, "beta must be finite"),
        ({"beta": 0.3, "r_a": 1 * u.kpc}, "not both"),
        ({"r_a": 1.0}, "r_a needs a unit"),
        ({"tracer": 1 * u.kpc}, "PlummerProfile"),
        ({"beta": [0, 0.1, 0.2]}, "do not broadcast"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(pa.InputError, match=message):
        pa.NFWProfile(**UNIT).los_dispersion([1, 2] * u.kpc, **options)
