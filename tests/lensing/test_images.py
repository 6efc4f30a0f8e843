"""Pixel means on a WCS."""

import tracemalloc

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.nddata import CCDData
from astropy.wcs import WCS, Sip
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import erf

import phantom_astro as pa
from tests.support import assert_agrees

from .lenses import COSMO, CRITICAL, NFW, SECOND, fields, lens_of
from .shapes import CENTRE, tangent_wcs
from .test_maps import ISOTHERMAL


def image(lens, shape, pixel, quantity="convergence"):
    return lens.image(tangent_wcs(CENTRE, shape, pixel * u.arcsec), shape, CENTRE, quantity)


def test_the_central_pixels():
    # From two-dimensional quadrature, to seven decimals; the last is a closed form.
    assert_allclose(image(lens_of(NFW), (3, 3), 0.1).data[1, 1:], [6.1286057, 4.0554616], atol=1e-7)
    flat = image(lens_of(NFW, axis_ratio=0.6), (1, 1), 0.1)
    assert_allclose(flat.data, 6.0568241, atol=1e-7)
    assert_allclose(image(lens_of(ISOTHERMAL), (1, 1), 0.1).data, 20 * np.arcsinh(1), rtol=1e-8)


@pytest.mark.parametrize("position", [(0, 0), (0.5, 0), (0.5, -0.5), (0.499, 0.2), (40, 3)])
def test_every_pixel_of_an_isothermal_cusp(position):
    x, y = np.arange(82) - 40.5 - position[0], (np.arange(62) - 30.5 - position[1])[:, None]
    tiny = 1e-200
    total = (x * np.arcsinh(y / (abs(x) + tiny)) + y * np.arcsinh(x / (abs(y) + tiny))) / 2
    ours = image(lens_of(ISOTHERMAL, position=position * u.arcsec), (61, 81), 1).data
    expected = np.diff(np.diff(total, axis=0), axis=1)
    # The worst is where the cheapest rule takes over.
    assert_agrees(ours, expected, 1e-6, what="Pixel means of a cusp", source="closed form")


def test_a_galaxy_smaller_than_a_pixel():
    # For n = 0.5 it is a Gaussian, here of the widths 0.2 and 0.05 pixels.
    galaxy = pa.SersicProfile(CRITICAL * SECOND**2, 0.1 * np.log(4) ** 0.5 * SECOND, 0.5)
    ours = image(lens_of(galaxy, axis_ratio=0.25, position=[0.3, 0.45] * u.arcsec), (7, 7), 1).data
    edges = np.arange(8) - 3.5
    x, y = (np.diff(erf((edges - a) / b / 2**0.5)) / 2 for a, b in [(0.3, 0.2), (0.45, 0.05)])
    assert_allclose(ours, np.outer(y, x), atol=1e-7)
    assert ours.min() >= 0


@pytest.mark.parametrize(("shape", "pixels"), [((5, 5), 1), ((5, 4), 2), ((4, 4), 4)])
def test_a_point_mass_is_shared_by_the_pixels_that_touch_it(shape, pixels):
    found = image(lens_of(pa.PointMass(1e9 * u.Msun)), shape, 2, "surface_density")
    mass = (found.data * found.unit * (2 * SECOND) ** 2).to_value(u.Msun)
    # The rounding of the WCS moves it by 1e-5 of the length over which it is softened.
    assert_allclose(mass[mass != 0], np.full(pixels, 1e9 / pixels), rtol=1e-3)
    assert mass.sum() == pytest.approx(1e9, rel=1e-8)


def test_shear_and_deflection_of_a_point_mass():
    # The fields are derivatives of ln z, whose integrals over a rectangle are elementary.
    lens = lens_of(pa.PointMass(np.pi * CRITICAL * SECOND**2), position=[0.2, 0.1] * u.arcsec)
    z = (np.arange(62) - 30.7) + 1j * (np.arange(31) + 0.4)[:, None]
    for names, primitive in {
        ("shear_1", "shear_2"): np.log(z),
        ("deflection_x", "deflection_y"): z * np.log(z),
    }.items():
        first, second = (image(lens, (61, 61), 1, name).data for name in names)
        expected = np.conj(np.diff(np.diff(primitive, axis=0), axis=1) / 1j)
        assert_allclose((first + 1j * second)[31:], expected, rtol=2e-6)
        assert np.isfinite(first + second).all()


def test_a_cored_ellipse_against_subsampling():
    core = pa.PlummerProfile(30 * CRITICAL * SECOND**2, 2 * SECOND)
    lens = lens_of(core, axis_ratio=0.5, orientation=30 * u.deg)
    lens += lens_of(core, position=[4, -1] * u.arcsec)
    nodes, weights = np.polynomial.legendre.leggauss(6)
    x = (np.arange(5)[:, None] - 2 + nodes / 2).ravel()
    samples = fields(lens, x + 1j * x[:, None]).reshape(3, 5, 6, 5, 6)
    alpha, kappa, gamma = np.einsum("kaibj,i,j->kab", samples, weights, weights) / 4
    for name, expected in {
        "convergence": kappa.real,
        "shear_1": gamma.real,
        "shear_2": gamma.imag,
        "deflection_x": alpha.real,
        "deflection_y": alpha.imag,
    }.items():
        assert_allclose(image(lens, (5, 5), 1, name).data, expected, atol=3e-7, err_msg=name)
    determinant = (1 - kappa.real) ** 2 - np.abs(gamma) ** 2
    assert_allclose(1 / image(lens, (5, 5), 1, "magnification").data, determinant, atol=1e-6)


def frames():
    shape, pixel = (24, 30), 1 * u.arcsec
    turned = tangent_wcs(CENTRE, shape, pixel, "SIN")
    turned.wcs.pc = [[0.8, 0.6], [0.6, -0.8]]  # and mirrored
    old = tangent_wcs(CENTRE.fk4, shape, pixel)
    old.wcs.radesys = "FK4"
    bent = tangent_wcs(CENTRE, shape, pixel)
    bent.wcs.ctype = ["RA---TAN-SIP", "DEC--TAN-SIP"]
    terms = np.array([[0, 0, 1e-4], [0, 0, 0], [2e-4, 0, 0]])
    bent.sip = Sip(terms, terms.T.copy(), None, None, bent.wcs.crpix)
    pole = SkyCoord(40, 89.999, unit="deg")
    return {
        "turned": (turned, CENTRE),
        "galactic": (tangent_wcs(CENTRE.galactic, shape, pixel, "ZEA", ("GLON", "GLAT")), CENTRE),
        "latitude first": (tangent_wcs(CENTRE, shape, pixel).swapaxes(0, 1), CENTRE.galactic),
        "FK4": (old, CENTRE),
        "SIP": (bent, CENTRE),
        "pole": (tangent_wcs(SkyCoord(0, 90, unit="deg"), shape, pixel), pole),
    }


@pytest.mark.parametrize("name", ["turned", "galactic", "latitude first", "FK4", "SIP", "pole"])
def test_any_wcs(name):
    wcs, centre = frames()[name]
    wide = pa.PlummerProfile(1e14 * u.Msun, 40 * SECOND)
    lens = lens_of(wide, axis_ratio=0.5, orientation=25 * u.deg, position=[5, -3] * u.arcsec)
    sky = wcs.pixel_to_world(*np.meshgrid(np.arange(30), np.arange(24))).icrs
    apart, east_of_north = centre.icrs.separation(sky), centre.icrs.position_angle(sky)
    expected = lens.convergence_map(-apart * np.sin(east_of_north), apart * np.cos(east_of_north))
    # A pixel's mean differs from its middle by (pixel / minor axis)^2 / 6.
    assert_allclose(lens.image(wcs, (24, 30), centre).data, expected, rtol=3e-4)


@pytest.mark.parametrize("quantity", ["convergence", "surface_density", "deflection_x"])
def test_round_trip_through_fits(tmp_path, quantity):
    made = found = image(lens_of(NFW, axis_ratio=0.7), (4, 6), 1, quantity)
    for name in ("first.fits", "second.fits"):
        found.write(tmp_path / name)
        found = CCDData.read(tmp_path / name, memmap=False)
    assert_array_equal(found.data, made.data)
    assert (found.unit, found.meta["BTYPE"], found.meta["ZLENS"]) == (made.unit, quantity, 0.3)
    assert found.wcs.pixel_to_world(2.5, 1.5).separation(CENTRE) < 1e-6 * u.arcsec


def test_the_whole_sky_is_masked_and_warns():
    wcs = tangent_wcs(SkyCoord(0, 0, unit="deg"), (18, 36), 10 * u.deg, "AIT")
    with pytest.warns(pa.CalibrationWarning, match="small angles"):
        found = lens_of(NFW).image(wcs, (18, 36), SkyCoord(3, 4, unit="deg"))
    assert found.mask[0, 0]
    assert_array_equal(np.isnan(found.data), found.mask)
    assert np.nanargmax(found.data) == 9 * 36 + 17


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"wcs": WCS(naxis=2)}, "celestial"),
        ({"shape": 5}, "rows, columns"),
        ({"shape": (5, 0)}, "whole number"),
        ({"centre": (1, 2)}, "SkyCoord"),
        ({"centre": SkyCoord([1, 2], [3, 4], unit="deg")}, "one position"),
        ({"quantity": "shear"}, "shear_1"),
    ],
)
def test_bad_arguments(changes, words):
    good = {"wcs": tangent_wcs(CENTRE, (3, 3), 1 * u.arcsec), "shape": (3, 3), "centre": CENTRE}
    with pytest.raises(pa.InputError, match=words):
        lens_of(NFW).image(**good | changes)
    with pytest.raises(pa.InputError, match="single values"):
        pa.Lens(NFW, 0.3, [1, 2], COSMO).image(**good)


def test_a_large_image_takes_little_more_memory_than_its_pixels():
    lens = lens_of(NFW, axis_ratio=0.6)
    image(lens, (2, 2), 0.1)
    tracemalloc.start()
    whole = image(lens, (1025, 901), 0.1).data
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * whole.nbytes
    # The middle spans several tiles, and is one tile as an image of its own.
    assert_allclose(whole[412:613, 350:551], image(lens, (201, 201), 0.1).data, rtol=1e-6)
