"""The transition of DES: the larger of the halo and the two-halo term."""

import pickle
from functools import cache

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_trapezoid, trapezoid
from scipy.interpolate import CubicSpline

import phantom_astro as pa
from tests.support import assert_agrees, oracle

from .test_stacks import COSMO, both

HALO = pa.Halo(3e14 * u.Msun, 0.3, cosmo=COSMO, mdef="200m", concentration=5)
MEAN = COSMO.matter_density(0.3).value


def joined(profile, bias=3.5, z=0.3, cosmo=COSMO, **options):
    return pa.Lens(profile, z, 1, cosmo, two_halo_bias=bias, transition="max", **options)


@cache
def pyccl_xi():
    """Halofit's xi at z = 0.3, as a function of the physical radius in kpc."""
    ccl = oracle("pyccl")
    cosmo = ccl.Cosmology(
        Omega_c=0.25, Omega_b=0.05, h=0.7, sigma8=0.8, n_s=0.96, transfer_function="eisenstein_hu"
    )
    r = np.geomspace(0.05, 900, 400)
    spline = CubicSpline(np.log(1e3 * r / 1.3), ccl.correlation_3d(cosmo, r=r, a=1 / 1.3))
    return lambda r: spline(np.clip(np.log(r), spline.x[0], spline.x[-1]))


def brute_force(profile, bias):
    """Radii, Sigma and DeltaSigma, from the definition and the trapezoidal rule."""
    R = np.geomspace(0.1, 3e4, 600)
    t = np.linspace(0, 1, 1500) * np.arccosh(6e5 / R[:, None])
    r = R[:, None] * np.cosh(t)
    halo, around = profile.density(r * u.kpc).value - MEAN, bias * MEAN * pyccl_xi()(r)
    # DK14's infall is cut off where it has fallen to the mean density.
    reach = profile.r_pivot.value if hasattr(profile, "r_pivot") else np.inf
    excess = np.where(r < 200, halo, np.where(r < reach, np.maximum(halo, around), around))
    sigma = 2 * trapezoid(excess * r, t)
    inside = 2 * cumulative_trapezoid(sigma * R**2, np.log(R), initial=0) + sigma[0] * R[0] ** 2
    return R, sigma, inside / R**2 - sigma


def test_check_values():
    bias = pa.HaloBias(COSMO, "tinker10", mdef="200m")(HALO.mass, 0.3)
    ours = joined(HALO.profile("nfw"), bias).excess_surface_density([0.3, 1, 3, 10, 25] * u.Mpc)
    # From a separate calculation that is good to 0.5%.
    expected = [143.1, 54.62, 13.92, 2.667, 1.210] * u.Msun / u.pc**2
    assert_agrees(ours, expected, 5e-3, what="DES's model of a stack", source="check values")


@pytest.mark.parametrize("key", ["nfw", "burkert", "piso", "tnfw", "dk14"])
def test_any_profile_against_the_definition(key):
    profile = HALO.profile(key)
    R, *expected = (values[330::30] for values in brute_force(profile, 3.5))
    # pyccl's xi and the trapezoidal rule are each good to about 1e-3.
    found = both(joined(profile), R * u.kpc)
    if key == "piso":
        # An isothermal halo stays the larger term to 10 Mpc, where our grid is coarser.
        assert_allclose(found, expected, rtol=1e-2)
    else:
        assert_agrees(found, expected, 3e-3, what="DES's model of a stack", source="pyccl's xi")


def test_a_core_stays_a_core():
    profile = pa.Halo(1e15 * u.Msun, 0.3, cosmo=COSMO, concentration=1.5).profile("burkert")
    R = [0, 0.1, 1, 5] * u.kpc
    ours, alone = both(joined(profile, 8), R), both(pa.Lens(profile, 0.3, 1, COSMO), R)
    # All that is added lies far outside, and so is a uniform sheet here.
    assert_allclose(ours[0] - alone[0], ours[0, 0] - alone[0, 0], atol=1e-4 * alone[0, 0])
    assert_allclose(ours[1], alone[1], atol=1e-4 * alone[0, 0])


def test_one_offset_against_a_ring_about_the_wrong_centre():
    centred, angle = joined(HALO.profile("nfw")), (np.arange(400) + 0.5) * np.pi / 400
    moved = joined(HALO.profile("nfw"), offset=0.5 * u.Mpc, offset_model="fixed")
    R = np.array([0.2, 1.5, 4])
    distance = np.abs(R[:, None] * np.exp(1j * angle) - 0.5) * u.Mpc
    assert u.allclose(
        moved.surface_density(R * u.Mpc), centred.surface_density(distance).mean(axis=1), rtol=1e-4
    )


def test_haloes_redshifts_and_biases_broadcast():
    z, mass, bias = np.array([0.2, 0.6]), [[2e14], [9e14]] * u.Msun, np.array([[3], [6]])
    R = [0.3, 2, 20] * u.Mpc

    def signal(mass, z, bias, R):
        profile = pa.Halo(mass, z, cosmo=COSMO, concentration=4).profile("nfw")
        lens = joined(profile, bias, z, offset=0.2 * u.Mpc, miscentred_fraction=0.3)
        return pickle.loads(pickle.dumps(lens)).excess_surface_density(R)

    together = signal(mass, z, bias, R[:, None, None])
    for i, j in np.ndindex(2, 2):
        # One lens has a cubic spline where several have a polynomial of the fifth degree.
        assert u.allclose(together[:, i, j], signal(mass[i, 0], z[j], bias[i, 0], R), rtol=2e-5)


def test_what_it_says_and_refuses():
    nfw = HALO.profile("nfw")
    assert "McClintock" in " ".join(joined(nfw).references)
    assert "transition='max'" in repr(joined(nfw))
    with pytest.raises(pa.InputError, match="Give two_halo_bias"):
        joined(nfw, None)
    with pytest.raises(pa.InputError, match="transition"):
        pa.Lens(nfw, 0.3, 1, COSMO, two_halo_bias=1, transition="largest")
    with pytest.raises(pa.InputError, match="at most 5000 values of z_lens"):
        joined(nfw, z=np.full(5001, 0.3)).shear(1 * u.Mpc)
    galaxy = pa.Halo(1e11 * u.Msun, 0.3, cosmo=COSMO).profile("nfw")
    with pytest.warns(pa.CalibrationWarning, match="made for clusters"):
        joined(galaxy, 0.8).shear(1 * u.Mpc)
    warm = COSMO.clone(m_wdm=3 * u.keV)
    with pytest.warns(pa.CalibrationWarning, match="cold dark matter only"):
        joined(pa.NFWProfile(nfw.rho_s, nfw.r_s), cosmo=warm).shear(1 * u.Mpc)
