import pickle

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import simpson

import phantom_astro as pa
from tests.support import assert_agrees

COSMO = pa.Cosmology.from_name("Planck18")
DENSITY = 1 * u.Msun / u.kpc**3
NFW = pa.NFWProfile(rho_s=DENSITY, r_s=1 * u.kpc)
PLUMMER = pa.PlummerProfile(1e12 * u.Msun, 1 * u.kpc)


def squeezed(profile, theta=60, phi=30, **more):
    angles = {"theta": theta * u.deg, "phi": phi * u.deg}
    return pa.TriaxialHalo(profile, minor=0.5, intermediate=0.7, **angles, **more)


@pytest.mark.parametrize(
    "profile",
    [
        NFW,
        PLUMMER,
        pa.EinastoProfile(DENSITY, 1 * u.kpc, 0.2),
        pa.BurkertProfile(DENSITY, 1 * u.kpc),
    ],
    ids=["nfw", "plummer", "einasto", "burkert"],
)
@pytest.mark.parametrize("conserve_mass", [False, True])
def test_against_integration_along_the_line_of_sight(profile, conserve_mass):
    rng = np.random.default_rng(5)
    t = np.linspace(-14, 14, 4001)
    for theta, phi, x, y in rng.uniform([0, 0, -2, -2], [np.pi, 2 * np.pi, 2, 2], (4, 4)):
        halo = squeezed(profile, np.degrees(theta), np.degrees(phi), conserve_mass=conserve_mass)
        sight = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
        east = np.array([-np.sin(phi), np.cos(phi), 0])
        points = x * east + y * np.cross(sight, east) + np.sinh(t)[:, None] * sight
        expected = simpson(halo.density(*(points.T * u.kpc)).value * np.cosh(t), x=t)
        ours = halo.surface_density(x * u.kpc, y * u.kpc).value
        # Numerically projected profiles are good to 1e-6.
        assert_agrees(ours, expected, 1e-6, what="Triaxial surface density", source="quadrature")


def test_check_values():
    halo = squeezed(NFW, np.array([0, 90, 60]), np.array([0, 0, 30]))
    sigma = halo.surface_density(0.3 * u.kpc, 0.4 * u.kpc).value
    assert_allclose(sigma, [0.7475054, 0.5967392, 0.6199511], atol=1e-7)
    assert_allclose(halo.axis_ratio, [0.5 / 0.7, 0.7, 0.650630 / 0.913335], atol=2e-6)


@pytest.mark.parametrize(("conserve_mass", "share"), [(False, 0.35), (True, 1.0)])
def test_a_map_has_the_stated_mass_shape_and_direction(conserve_mass, share):
    halo = squeezed(PLUMMER, conserve_mass=conserve_mass)
    lens = pa.Lens(halo, 0.3, 1.0, COSMO)
    t = np.linspace(-9, 9, 401)
    axis = np.sinh(t) * u.kpc
    kappa = lens.convergence_map(axis[None, :], axis[:, None])
    mass = np.cosh(t) @ kappa @ np.cosh(t) * 0.045**2 * lens.critical_surface_density.value
    assert mass == pytest.approx(share * 1e12, rel=1e-6)  # the part beyond the map is 1e-7

    turn = halo.position_angle + [0, 90] * u.deg
    reach = [1, halo.axis_ratio] * u.kpc
    on_contour = lens.convergence_map(reach * np.cos(turn), reach * np.sin(turn))
    assert halo.axis_ratio < 0.8
    assert on_contour[0] == pytest.approx(on_contour[1], rel=1e-12)


def test_a_sphere_is_a_special_case():
    sphere = pa.TriaxialHalo(NFW, minor=1, intermediate=1, theta=1 * u.rad, phi=2 * u.rad)
    x, y = [-3, 0.1] * u.arcsec, [4, 0] * u.arcsec
    expected = pa.Lens(NFW, 0.3, 1, COSMO).convergence([5, 0.1] * u.arcsec)
    for profile in (NFW, pickle.loads(pickle.dumps(sphere))):
        assert_allclose(pa.Lens(profile, 0.3, 1, COSMO).convergence_map(x, y), expected, rtol=1e-12)


def test_bad_input():
    for minor, intermediate in [(0.8, 0.7), (0.5, 1.2), (0, 1)]:
        with pytest.raises(pa.InputError, match="minor"):
            pa.TriaxialHalo(NFW, minor=minor, intermediate=intermediate)
    with pytest.raises(pa.UnitError, match="theta"):
        pa.TriaxialHalo(NFW, minor=1, intermediate=1, theta=30)
    with pytest.raises(pa.InputError, match="convergence_map"):
        pa.Lens(squeezed(NFW), 0.3, 1, COSMO).shear(1 * u.kpc)
