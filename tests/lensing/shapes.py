"""Catalogues for the tests, and the same measurement by the peers."""

import warnings
from functools import cache
from unittest.mock import patch

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.cosmology import FlatLambdaCDM
from astropy.table import Table
from astropy.wcs import WCS

import phantom_astro as pa
from tests.support import data_path, oracle

#: The cosmology, centre and redshift of Abell 1703 in Oguri et al. 2012.
ASTROPY_COSMO = FlatLambdaCDM(70.2, 0.275)
COSMO = pa.Cosmology(H0=70.2, Om0=0.275)
CENTRE = SkyCoord(198.771833, 51.817389, unit="deg")
Z_LENS = 0.277
EDGES = 10 ** (0.16 * np.arange(9)) * u.arcmin


@cache
def abell_1703():
    """The real shapes as arrays by name, with invented redshifts."""
    columns = np.loadtxt(data_path("shear/shear_a1703.dat"), unpack=True)
    shapes = dict(zip(("ra", "dec", "e1", "e2", "w"), columns, strict=True))
    return shapes | {"z": 0.1 + 0.1 * (np.arange(len(columns[0])) % 20)}


def positions(columns):
    return SkyCoord(columns["ra"], columns["dec"], unit="deg")


def catalogue(shapes, **options):
    return pa.ShearCatalogue(positions(shapes), shapes["e1"], shapes["e2"], shapes["w"], **options)


def scattered(centre, count, radius, rng):
    """Positions spread evenly over a small circle."""
    angle = rng.uniform(0, 360, count) * u.deg
    return centre.directional_offset_by(angle, radius * np.sqrt(rng.random(count)))


def tangential(places, centre, g):
    """The complex shapes of round galaxies with the tangential shear g, by astropy's geometry."""
    return g * np.exp(2j * places.position_angle(centre).rad)


def tangent_wcs(centre, shape, pixel, projection="TAN", axes=("RA--", "DEC-")):
    """North up and east to the left, with `centre` in the middle."""
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = [f"{axis}-{projection}" for axis in axes]
    wcs.wcs.crval = centre.spherical.lon.deg, centre.spherical.lat.deg
    wcs.wcs.crpix = (shape[1] + 1) / 2, (shape[0] + 1) / 2
    wcs.wcs.cdelt = np.array([-1, 1]) * pixel.to_value(u.deg)
    return wcs


def treecorr_profile(shapes, lenses, edges, patches=None):
    """TreeCorr's correlation, with none of its approximations."""
    treecorr = oracle("treecorr")
    degrees = {"ra_units": "deg", "dec_units": "deg"}
    sources = treecorr.Catalog(
        ra=shapes["ra"],
        dec=shapes["dec"],
        g1=shapes["e1"],
        g2=shapes["e2"],
        w=shapes["w"],
        **degrees,
    )
    centres = treecorr.Catalog(
        ra=lenses["ra"], dec=lenses["dec"], w=lenses.get("w"), patch=patches, **degrees
    )
    low, high = edges[[0, -1]].to_value(u.arcmin)
    correlation = treecorr.NGCorrelation(
        min_sep=low,
        max_sep=high,
        nbins=len(edges) - 1,
        sep_units="arcmin",
        bin_slop=0,
        angle_slop=0,
        metric="Arc",
    )
    correlation.process(centres, sources, num_threads=1)
    return correlation


def dsigma_profile(shapes, lenses, edges, weighting=0, comoving=False, **corrections):
    """dsigma's counts, tangential shear and DeltaSigma, with weights of Sigma_crit**weighting."""
    precompute, stacking = oracle("dsigma.precompute"), oracle("dsigma.stacking")
    sources = Table(shapes, copy=False)
    sources.rename_columns(["e1", "e2"], ["e_1", "e_2"])
    centres = Table({k: np.atleast_1d(lenses[k]) for k in ("ra", "dec", "z")})
    centres["w_sys"] = lenses.get("w", 1.0)
    options = {"cosmology": ASTROPY_COSMO, "comoving": comoving, "weighting": weighting}
    # dsigma unsorts its distances by y[order] = y, which scrambles them under NumPy 2.0.0.
    probe = np.arange(3.0)
    probe[np.array([2, 1, 0])] = probe
    over_z = precompute.interpolate_over_redshift if probe[0] == 2 else lambda f, z: f(z)
    with warnings.catch_warnings(), patch.object(precompute, "interpolate_over_redshift", over_z):
        warnings.simplefilter("ignore")
        table = precompute.precompute(centres, sources, edges, **options)
        return {
            "count": table["sum 1"].sum(axis=0),
            "g_t": np.asarray(stacking.tangential_shear(table, **corrections)),
            "DeltaSigma": stacking.excess_surface_density(table, **corrections),
        }
