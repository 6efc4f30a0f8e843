"""Check values of the rotation-curve haloes, the truncated NFW profile and SIDM."""

import astropy.units as u
import numpy as np
import pytest
from astropy.tests.helper import assert_quantity_allclose as assert_close
from scipy.integrate import dblquad
from scipy.special import gamma

import phantom_astro as pa
from phantom_astro.profiles._models.cores.core_nfw import core_strength
from phantom_astro.profiles._models.cores.dc14 import dc14_scale_radius, dc14_slopes
from phantom_astro.profiles._models.cores.sidm import effective_cross_section, formation_redshift

from .cases import DENSITY, KM_S, UNIT, build

# V200 = 100 km/s and r200 / r_s = 10, for H0 = 73.
MASS, RADIUS = 3.185049e11, 136.98630
R = [1, 5, 20] * u.kpc
CM2_G = u.cm**2 / u.g


@pytest.mark.parametrize(
    ("key", "shape", "speeds"),
    [
        ("piso", {}, [4.55642, 21.96934, 62.71374]),
        ("burkert", {}, [10.18969, 44.81857, 102.97004]),
        ("nfw", {}, [47.23542, 89.73242, 118.77831]),
        ("einasto", {"alpha": 0.17}, [55.87833, 94.78017, 116.80884]),
        ("lucky13", {}, [11.87012, 45.15282, 91.17692]),
        ("dc14", {"log_stellar_fraction": -2.5}, [9.38805, 37.73427, 93.33570]),
        ("corenfw", {"r_c": 3.5, "n": 0.639836}, [31.36898, 86.49133, 118.77749]),
    ],
)
def test_rotation_curves(key, shape, speeds):
    profile = pa.Profile.models[key].formula._enclosing(MASS, RADIUS, RADIUS / 10, **shape)
    assert_close(profile.circular_velocity(R), speeds * KM_S, rtol=2e-6)  # six digits given


@pytest.mark.parametrize("alpha", [0.02, 0.17, 0.4, 0.41, 1.0, 3.0])
def test_einasto_projections_for_every_shape(alpha):
    profile = pa.EinastoProfile(**UNIT, alpha=alpha)
    central = 2 * np.exp(2 / alpha) * (alpha / 2) ** (1 / alpha) * gamma(1 + 1 / alpha)
    assert profile.surface_density(0 * u.kpc).value == pytest.approx(central, rel=1e-9)
    r = np.geomspace(1e-2, 1e4, 13) * u.kpc
    difference = profile.mean_surface_density(r) - profile.surface_density(r)
    # In the flattest core the difference loses four digits.
    assert_close(profile.excess_surface_density(r), difference, rtol=1e-6)


def test_core_strength():
    nfw = pa.NFWProfile._enclosing(MASS, RADIUS, RADIUS / 10)
    assert core_strength(**nfw._values) == pytest.approx(0.639836, abs=1e-6)


@pytest.mark.parametrize(
    ("X", "slopes", "contraction", "r_minus_2"),
    [
        (-4.1, (1.028400, 3.1066, 0.988322), 1.000117, 0.916489),
        (-2.5, (2.653499, 2.5050, 0.253548), 1.026935, 1.596163),
        (-1.3, (0.581153, 2.9274, 1.203306), 2.593108, 0.769971),
    ],
)
def test_dc14(X, slopes, contraction, r_minus_2):
    assert dc14_slopes(X) == pytest.approx(slopes, abs=1e-6)
    assert dc14_scale_radius(1.0, 1.0, X) == pytest.approx(1 / contraction / r_minus_2, rel=2e-6)
    slope = pa.DC14Profile(**UNIT, log_stellar_fraction=X).density_slope(r_minus_2 * u.kpc)
    assert slope == pytest.approx(-2, abs=1e-6)


def test_dc14_is_held_outside_its_range():
    with pytest.warns(pa.CalibrationWarning, match="nearer end") as caught:
        profile = pa.DC14Profile(**UNIT, log_stellar_fraction=[[-6], [-1]])
    assert len(caught) == 1
    ends = pa.DC14Profile(**UNIT, log_stellar_fraction=[[-4.1], [-1.3]])
    assert_close(profile.density(R), ends.density(R))


def test_truncated_nfw():
    profile, r = pa.TruncatedNFWProfile(**UNIT, r_t=5 * u.kpc), [0.5, 2] * u.kpc
    assert profile.total_mass.value / (4 * np.pi) == pytest.approx(1.0478725, abs=1e-7)
    assert profile.enclosed_mass(r).value / (4 * np.pi) == pytest.approx(
        [0.0718113, 0.4089270], abs=1e-7
    )
    assert profile.surface_density(r).value == pytest.approx([1.3019845, 0.1911526], abs=1e-7)


def test_dk14_outer_term():
    outer = {"rho_m": 40 * DENSITY, "r_pivot": 1 * u.Mpc}
    profile, r = build("dk14", **outer), np.geomspace(1, 1e4, 9) * u.kpc
    expected = 40 * (1 + 1 / (0.001 + (r.value / 1000) ** 1.5)) * DENSITY
    assert_close(profile.density(r) - build("dk14").density(r), expected, rtol=1e-9)
    step = np.log(profile.density(r * 1.00001) / profile.density(r / 1.00001)) / (
        2 * np.log(1.00001)
    )
    assert_close(profile.density_slope(r), step, rtol=1e-7)
    # The mean density makes the speed rise again far out; the halo's own peak is what counts.
    assert_close(profile.v_max, build("dk14").v_max, rtol=1e-2)
    heavier = profile._with_mass(1e13, 200.0)
    assert_close(heavier.enclosed_mass(200 * u.kpc), 1e13 * u.Msun, rtol=1e-10)
    assert heavier.rho_m == profile.rho_m
    with pytest.raises(pa.InputError, match="both rho_m and r_pivot"):
        build("dk14", rho_m=40 * DENSITY)


@pytest.mark.parametrize(
    ("tau", "rho", "r_s", "r_c", "v_max", "r_vmax"),
    [
        (0.0, 1, 1, 0, 1, 1),
        (0.2, 1.94285, 0.76946, 0.49090, 1.02108, 0.97521),
        (0.5, 2.44561, 0.70560, 0.37580, 1.05669, 0.85742),
        (1.0, 7.22025, 0.45466, 0.10730, 1.20970, 0.48772),
    ],
)
def test_sidm_evolution(tau, rho, r_s, r_c, v_max, r_vmax):
    profile, nfw = pa.SIDMProfile(**UNIT, tau=tau), pa.NFWProfile(**UNIT)
    x = np.array([0.01, 0.4, 10])
    expected = rho * r_s / ((x**4 + r_c**4) ** 0.25 * (1 + x / r_s) ** 2)
    assert profile.density(x * u.kpc).value == pytest.approx(expected, rel=6e-5)  # five decimals
    # The authors' separate fits to these two are this close to their density.
    assert_close(profile.v_max / nfw.v_max, v_max, rtol=0.006)
    assert_close(profile.r_vmax / nfw.r_vmax, r_vmax, rtol=0.021)


def test_sidm_from_a_cross_section():
    nfw = pa.NFWProfile(1e7 * DENSITY, 3 * u.kpc, cosmo=pa.Cosmology.from_name("Planck18"), z=1)
    profile = pa.SIDMProfile.from_cross_section(nfw, [0, 10] * CM2_G, 10 * u.Gyr)
    assert profile.tau == pytest.approx([0, 10 / 134.266], rel=1e-5)
    assert profile.z == 1
    assert_close(profile.enclosed_mass(1 * u.kpc)[0], nfw.enclosed_mass(1 * u.kpc))
    weaker = pa.SIDMProfile.from_cross_section(nfw, 10 * CM2_G, 10 * u.Gyr, w=2 * nfw.v_max)
    assert weaker.tau == pytest.approx(0.3838069 * profile.tau[1], rel=1e-6)
    with pytest.warns(pa.CalibrationWarning, match="held as it was"):
        assert pa.SIDMProfile.from_cross_section(nfw, 1e3 * CM2_G, 10 * u.Gyr).tau == 1.1
    with pytest.warns(pa.CalibrationWarning, match="up to tau = 1"):
        pa.SIDMProfile(**UNIT, tau=1.05)
    with pytest.raises(pa.UnitError, match="cross_section"):
        pa.SIDMProfile.from_cross_section(nfw, 10, 10 * u.Gyr)


@pytest.mark.parametrize("w", [0.3, 2.0, 12.7, 12.9, 1e3])
def test_effective_cross_section_is_its_defining_integral(w):
    def integrand(cosine, v):
        differential = w**4 / (2 * (w * w + v * v * (1 - cosine) / 2) ** 2)
        return v**7 * np.exp(-((v / 1.28) ** 2)) * (1 - cosine**2) * differential

    expected = dblquad(integrand, 0, 12, -1, 1, epsabs=0, epsrel=1e-10)[0] / (512 * 0.64**8)
    assert effective_cross_section(1.0, w, 1.0) == pytest.approx(expected, rel=1e-9)


def test_formation_redshift():
    ours = formation_redshift(np.array([1e8, 1e10, 1e12]))
    assert ours == pytest.approx([1.6637, 1.4807, 1.2465], abs=1e-4)
