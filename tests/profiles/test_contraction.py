"""Contracted haloes against galpy, and their densities against their masses."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from scipy.integrate import dblquad

import phantom_astro as pa
from phantom_astro.profiles._api import as_sphere
from tests.support import assert_agrees, oracle

pytestmark = pytest.mark.usefixtures("offline_galpy")

DENSITY = u.Msun / u.kpc**3
HALO = pa.NFWProfile(8e6 * DENSITY, 16 * u.kpc)
BULGE = pa.HernquistProfile(6e10 / (16 * np.pi) * DENSITY, 2 * u.kpc)
THICK = pa.ExponentialDisk(5e10 * u.Msun, 2.6 * u.kpc, 0.3 * u.kpc)
FLAT = pa.MiyamotoNagaiDisk(5e10 * u.Msun, 3 * u.kpc, 0.28 * u.kpc)
MODELS = ["blumenthal86", "cautun20"]


@pytest.mark.parametrize("model", MODELS)
def test_against_galpy(model):
    galpy = oracle("galpy.potential")
    theirs = galpy.AdiabaticContractionWrapperPotential(
        pot=galpy.NFWPotential(amp=4 * np.pi * 8e6 * 16**3 / 1e10, a=16.0),
        baryonpot=galpy.HernquistPotential(amp=12.0, a=2.0),
        method=model[:-2],
        f_bar=0.157,
        rmin=1.0,
        rmax=50.0,
    )
    r = np.array([2.6, 8.122, 20.0])
    expected = [-theirs.Rforce(x, 0.0) * x * x * 1e10 for x in r] * u.Msun
    ours = HALO.contracted(BULGE, model, baryon_fraction=0.157).enclosed_mass(r * u.kpc)
    # galpy interpolates linearly between 301 radii.
    assert_agrees(ours, expected, 5e-5, what=f"contracted mass, {model}", source="galpy")


def test_a_discs_mass_in_a_sphere():
    theirs = oracle("galpy.potential").MiyamotoNagaiPotential(a=3.0, b=0.28)
    table = pa.TabulatedDisk(
        R := np.arange(30) * u.kpc, THICK.surface_density(R), height=THICK.height
    )

    def layered(R, z):
        return np.exp(-R / 2.6 - z / 0.3) / (4 * np.pi * 2.6**2 * 0.3)

    # A layered disc's mass is a spline in its height; a table's is also linear between its radii.
    for disk, density, rtol in [
        (THICK, layered, 2e-5),
        (table, layered, 1e-4),
        (FLAT, theirs.dens, 1e-6),
    ]:
        for r in (0.2, 8.0):
            share = dblquad(
                lambda R, z, f=density: 4 * np.pi * R * f(R, z),
                0,
                r,
                0,
                lambda z, r=r: np.sqrt(r * r - z * z),
                epsabs=1e-11,
                epsrel=1e-7,
            )[0]
            assert u.allclose(as_sphere([disk]).enclosed_mass(r * u.kpc), share * disk.M, rtol)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "baryons", [BULGE, THICK, [FLAT, pa.PointMass(4e6 * u.Msun)]], ids=["bulge", "disc", "list"]
)
def test_the_density_is_the_derivative_of_the_mass(model, baryons):
    halo, r = (
        HALO.contracted(baryons, model, baryon_fraction=0.157),
        np.geomspace(0.01, 300, 9) * u.kpc,
    )
    rise = (halo.enclosed_mass(r * 1.0001) - halo.enclosed_mass(r * 0.9999)) / 2e-4
    # The discs' mass and density are separate quadratures, and the mass is then a spline.
    assert u.allclose(halo.density(r), rise / (4 * np.pi * r**3), 5e-5)


def test_baryons_that_follow_the_dark_matter_change_nothing():
    baryons = pa.NFWProfile(HALO.rho_s * 0.157 / 0.843, HALO.r_s)
    halo, r = HALO.contracted(baryons, "blumenthal86", baryon_fraction=0.157), [0.1, 30] * u.kpc
    for name in ("density", "enclosed_mass", "potential", "excess_surface_density"):
        assert u.allclose(getattr(halo, name)(r), getattr(HALO, name)(r), 1e-7)


def test_an_edge_moves_with_its_shell():
    r = np.geomspace(0.01, 5, 20) * u.kpc
    cut = pa.TabulatedProfile(r, HALO.density(r), inner_slope=-1, outer_slope=-np.inf)
    halo = cut.contracted(BULGE, "blumenthal86", baryon_fraction=0.157)
    inside = np.pi * (5 * u.kpc) ** 2 * halo.mean_surface_density(5 * u.kpc)
    assert u.allclose(inside, cut.total_mass, 1e-9)
    far = 50 * u.kpc
    assert u.allclose(halo.potential(far), cut.potential(far), 1e-9)


def test_arrays_and_the_cosmologys_baryon_fraction():
    cosmo = pa.Cosmology.from_name("Planck18")
    haloes = pa.NFWProfile([[8e6], [2e6]] * DENSITY, 16 * u.kpc, cosmo=cosmo)
    disks = pa.ExponentialDisk([5e10, 1e10, 1e9] * u.Msun, 2.6 * u.kpc, 0.3 * u.kpc)
    many = pickle.loads(pickle.dumps(haloes.contracted(disks)))
    one = HALO.contracted(THICK, baryon_fraction=cosmo.Ob0 / cosmo.Om0)
    assert many.shape == (2, 3)
    assert u.allclose(many.surface_density(3 * u.kpc)[0, 0], one.surface_density(3 * u.kpc), 1e-8)
    assert u.allclose(
        many.overdensity_mass("200c")[0, 0], one.overdensity_mass("200c", cosmo=cosmo)
    )
    assert any("Cautun" in work for work in many.references)


@pytest.mark.parametrize(
    ("baryons", "options", "message"),
    [
        (BULGE, {}, "baryon_fraction=0.157"),
        (BULGE, {"baryon_fraction": 15.7}, "below 1"),
        (BULGE, {"model": "gnedin04"}, "blumenthal86"),
        (5e10 * u.Msun, {}, "a profile, a disc"),
        ([], {}, "a profile, a disc"),
    ],
)
def test_bad_input(baryons, options, message):
    with pytest.raises(pa.InputError, match=message):
        HALO.contracted(baryons, **options)
