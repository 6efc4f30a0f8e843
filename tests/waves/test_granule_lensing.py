"""The lensing by granules, against quadrature and against projections of wave haloes."""

from functools import cache

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS
from scipy.integrate import simpson

import phantom_astro as pa
from tests.support import assert_agrees

from .cases import ETA, KPC, NFW

PLANCK = pa.Cosmology.from_name("Planck18")
CENTRE = SkyCoord(150, 2, unit="deg")
#: A cube of side 10 kpc holds all but 1% of the variance out to R = 2.5 kpc.
CELLS, SIZE, M22 = 96, 10.0, 7


def lens_of(profile=NFW, m22=M22, f_fdm=1.0, **options):
    return pa.Lens(profile, 0.3, 2.0, PLANCK.clone(m22=m22, f_fdm=f_fdm), **options)


def sky(cells, size):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = ["RA---TAN", "DEC--TAN"], [150, 2]
    step = np.degrees(size / cells / lens_of().distance.to_value(KPC))
    wcs.wcs.cdelt, wcs.wcs.crpix = [-step, step], [(cells + 1) / 2] * 2
    return wcs, (cells, cells), CENTRE


def radii(cells=CELLS, size=SIZE):
    x = (np.arange(cells) + 0.5) * size / cells - size / 2
    return x, np.hypot(x[:, None], x)


@cache
def projections():
    """The convergence of twelve views of wave haloes, less its mean over phases."""
    x, R = radii()
    r, table = np.hypot(R[:, :, None], x), np.linspace(0, 9, 900)
    per_cell = SIZE / CELLS / lens_of().critical_surface_density.value
    views = []
    for seed in range(4):
        wave = pa.WaveHalo(NFW, M22, 12 * KPC, seed=seed)
        mean = np.interp(r, table, wave.mean_density(table * KPC).value)
        excess = wave.density_grid(CELLS, SIZE * KPC).density.value - mean
        views += [excess.sum(axis=axis) * per_cell for axis in range(3)]
    return np.array(views)


def test_rms_against_quadrature():
    def rms(reach):
        z = 2 * np.sinh(np.linspace(0, np.arcsinh(reach / 2), 201))
        r = np.hypot(2, z) * KPC
        terms = NFW.density(r).value ** 2 * ETA / 10 / NFW.radial_dispersion(r).value
        return np.sqrt(2 * np.sqrt(np.pi) * simpson(terms, x=z))

    # An independent solver's value for a line cut at 5 kpc vouches for this sum.
    assert rms(5) == pytest.approx(2.1925e6, rel=1e-4)
    lens = lens_of(m22=10)
    ours = lens.granule_rms(2 * KPC) * lens.critical_surface_density.value
    assert_agrees(ours, rms(1e3), 1e-6, what="granule_rms", source="quadrature")
    mixed = lens_of(m22=40, f_fdm=0.3).granule_rms(2 * KPC)
    assert mixed == pytest.approx(0.15 * lens.granule_rms(2 * KPC), rel=1e-12)


@pytest.mark.parametrize(("inner", "outer", "rtol"), [(0.8, 1.5, 0.08), (1.5, 3, 0.04)])
def test_rms_against_projections(inner, outer, rtol):
    ring = (radii()[1] > inner) & (radii()[1] < outer)
    ratios = projections()[:, ring] / lens_of().granule_rms(radii()[1][ring] * KPC)
    # The tolerance is about three times the noise of twelve views of this many granules.
    labels = {"what": "granule_rms", "source": "projections of a WaveHalo"}
    assert_agrees(np.sqrt(np.mean(ratios**2)), 1.0, rtol, **labels)


def test_map_against_projections():
    lens, R = lens_of(), radii()[1]
    # Pixels that are three times finer stand for the projections' points.
    maps = [lens.granule_image(*sky(3 * CELLS, SIZE), seed).data[1::3, 1::3] for seed in range(8)]
    ring = (R > 1.2) & (R < 3)
    scale = lens.granule_rms(np.maximum(R, 1) * KPC)

    def covariances(views):
        views = np.array(views) / scale
        shifted = (np.roll(views, lag, 1) + np.roll(views, lag, 2) for lag in range(5))
        return np.array([np.mean((views * other)[:, ring]) / 2 for other in shifted])

    # In units of the variance. Each side has a noise of about 0.025.
    labels = {"what": "covariance of granule_image", "source": "projections of a WaveHalo"}
    assert_agrees(covariances(maps), covariances(projections()), 0.08, scale=1.0, **labels)


@pytest.mark.parametrize("factor", [4, 16])
def test_large_pixels_hold_means(factor):
    lens, cells = lens_of(m22=60), 512
    fine = np.array([lens.granule_image(*sky(cells, 6), seed).data for seed in range(2)])
    n = cells // factor
    binned = fine.reshape(2, n, factor, n, factor).mean(axis=(2, 4))
    coarse = np.array([lens.granule_image(*sky(n, 6), seed).data for seed in range(2)])
    scale = lens.granule_rms(np.maximum(radii(n, 6)[1], 0.5) * KPC)
    # At least 2000 nearly independent pixels give each rms to 2%.
    assert np.std(coarse / scale) == pytest.approx(np.std(binned / scale), rel=0.07)


def test_map_adds_to_the_image_and_follows_the_lens():
    lens, frame = lens_of(position=[2, 0] * KPC), sky(48, 10)
    smooth, granules = lens.image(*frame), lens.granule_image(*frame, seed=3)
    np.testing.assert_array_equal(smooth.add(granules).data, smooth.data + granules.data)
    np.testing.assert_array_equal(granules.data, lens.granule_image(*frame, seed=3).data)
    assert not np.allclose(granules.data, lens.granule_image(*frame, seed=4).data)
    bright = smooth.data > np.quantile(smooth.data, 0.95)
    assert granules.data[bright].std() > 3 * granules.data[bright[:, ::-1]].std()


def test_stars_have_no_granules():
    stars = pa.PlummerProfile(3e9 * u.Msun, 1 * KPC)
    lens, R = lens_of(NFW + stars), 2 * KPC
    with pytest.warns(pa.CalibrationWarning, match="halo="):
        wrong = lens.granule_rms(R)
    # They only deepen the well, and so shrink the granules.
    assert lens.granule_rms(R, halo=NFW) < 0.8 * lens_of().granule_rms(R) < wrong
    with pytest.raises(pa.InputError, match="must be a part"):
        lens_of().granule_rms(R, halo=stars)


def test_guards():
    with pytest.raises(pa.InputError, match="Only fuzzy"):
        pa.Lens(NFW, 0.3, 2.0, PLANCK).granule_rms(1 * KPC)
    with pytest.raises(pa.InputError, match="Only fuzzy"):
        pa.Lens(NFW, 0.3, 2.0, PLANCK).granule_image(*sky(8, 1), 1)
    with pytest.raises(pa.InputError, match="round halo"):
        lens_of(axis_ratio=0.7).granule_rms(1 * KPC)
    with pytest.raises(pa.InputError, match="4096"):
        lens_of().granule_image(*sky(10**5, 10), 1)
    with pytest.warns(pa.CalibrationWarning, match="soliton"):
        lens_of().granule_rms([0.05, 2] * KPC)
    with pytest.warns(pa.CalibrationWarning, match="soliton"):
        lens_of().granule_image(*sky(16, 1), 1)
