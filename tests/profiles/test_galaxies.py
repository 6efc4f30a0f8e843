"""The Sersic sphere and the point mass."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import Sersic1D
from astropy.tests.helper import assert_quantity_allclose as assert_close
from scipy.special import erf, gammaincinv, k0

import phantom_astro as pa
from tests.support import assert_agrees, oracle

from .cases import UNIT, G

X = np.geomspace(1e-8, 8, 40)


def sersic(n):
    return pa.SersicProfile(1 * u.Msun, 1 * u.kpc, n)


def test_sersic_of_index_one_half_is_a_gaussian():
    b, galaxy, r = np.log(2), sersic(0.5), X * u.kpc
    labels = {"what": "Sersic deprojection", "source": "closed forms (n = 0.5, 1)"}
    # The quadrature is designed for 1e-10.
    density = (b / np.pi) ** 1.5 * np.exp(-b * X**2)
    assert_agrees(galaxy.density(r).value, density, 1e-10, **labels)
    potential = -(1 * u.Msun * G / r) * erf(np.sqrt(b) * X)
    assert_close(galaxy.potential(r), potential, rtol=1e-9)  # the digits of G
    assert_close(galaxy.density_slope(r), -2 * b * X**2, rtol=1e-9, atol=1e-9)
    b = gammaincinv(2, 0.5)
    assert_agrees(sersic(1).density(r).value, b**3 * k0(b * X) / (2 * np.pi**2), 1e-10, **labels)


@pytest.mark.parametrize("n", [0.3, 2.2, 10])
@pytest.mark.slow
def test_sersic_density_equals_abel_inversion(n):
    mp = oracle("mpmath")
    b, x = gammaincinv(2 * n, 0.5), np.array([1e-6, 0.03, 1, 3])

    def density(r):
        def fall(t):
            s = b * (r * mp.cosh(t)) ** (1 / n)
            return s * mp.exp(b * r ** (1 / n) - s) / (n * r * mp.cosh(t))

        integral = mp.quad(fall, np.linspace(0, np.arccosh(max(200 / b, 1) ** n / r + 1), 25))
        scale = b ** (2 * n) / (mp.pi**2 * mp.gamma(2 * n + 1))
        return float(scale * mp.exp(-b * r ** (1 / n)) * integral)

    ours, expected = sersic(n).density(x * u.kpc).value, list(map(density, x))
    assert_agrees(ours, expected, 1e-10, what="Sersic deprojection", source="mpmath")


@pytest.mark.parametrize("n", [0.3, 1, 4, 10])
def test_sersic_projects_to_its_law(n):
    class DensityAlone(pa.Profile):
        R_e = pa.ProfileParameter(u.kpc)

        def density(self, r):
            return galaxy.density(r)

    galaxy, R = sersic(n), np.array([1e-3, 0.2, 1, 1.5]) * u.kpc
    column = galaxy.surface_density(R)
    assert_close(column / column[2], Sersic1D(1, 1, n)(R.value), rtol=1e-12)
    assert_close(np.pi * galaxy.mean_surface_density(1 * u.kpc).value, 0.5, rtol=1e-12)
    for name in ("surface_density", "enclosed_mass", "potential"):
        # The general quadrature loses digits on the steep edge of n = 0.3.
        expected = getattr(DensityAlone(1 * u.kpc), name)(R)
        assert_close(getattr(galaxy, name)(R), expected, rtol=1e-7, err_msg=name)


def test_point_mass_is_the_limit_of_a_small_sphere():
    mass, r = [[1e6], [1e9]] * u.Msun, [0.01, 1, 300] * u.kpc
    point, small = pa.PointMass(mass), pa.PlummerProfile(mass, 1e-8 * u.kpc)
    assert pickle.loads(pickle.dumps(point)) == point
    for name in ("enclosed_mass", "circular_velocity", "potential", "excess_surface_density"):
        assert_close(getattr(point, name)(r), getattr(small, name)(r), rtol=1e-11)
    assert point.density(r).shape == (2, 3)
    assert not point.surface_density(r).value.any()
    assert_close(point.total_mass, mass)
    assert_close(point.enclosed_mass(0 * u.kpc), mass)
    assert np.isinf(point.circular_velocity(0 * u.kpc)).all()
    assert (point.fourier_transform([0, 5] / u.kpc, 1 * u.kpc) == 1).all()
    cosmo = pa.Cosmology.from_name("Planck18")
    assert_close(point.overdensity_mass("200c", cosmo=cosmo), mass, rtol=1e-10)
    with pytest.raises(pa.DivergenceError, match="no maximum"):
        _ = point.v_max
    with pytest.raises(pa.InputError, match="cannot follow from a halo"):
        pa.Halo(1e12 * u.Msun, cosmo=cosmo).profile(pa.PointMass)


def test_point_mass_beside_a_halo():
    hole, nfw, r = pa.PointMass(1e-3 * u.Msun), pa.NFWProfile(**UNIT), [1e-4, 0.5, 20] * u.kpc
    assert_close((nfw + hole).density_slope(r), nfw.density_slope(r), rtol=1e-14)
    assert_close((nfw + hole).r_vmax, 2.1626 * u.kpc, rtol=1e-3)  # NFW's, barely moved
    # A tracer that falls as r^-3 about a point has sigma^2 = G M / (4 r).
    tracer = pa.NFWProfile(UNIT["rho_s"], 1e-12 * u.kpc)
    assert_close(hole.radial_dispersion(r, tracer=tracer) ** 2, G * hole.M / (4 * r), rtol=1e-7)
