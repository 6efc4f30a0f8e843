"""Lenses in natural units: lengths are arcseconds, and surface densities the critical one."""

import warnings

import astropy.units as u
import numpy as np

import phantom_astro as pa
from tests.support import oracle

COSMO = pa.Cosmology.from_name("Planck18")
SECOND = (COSMO.angular_diameter_distance(0.3) * u.arcsec.to(u.rad)).to(u.kpc)
CRITICAL = COSMO.critical_surface_density(0.3, 2)
NFW = pa.NFWProfile(CRITICAL / SECOND, SECOND)


def lens_of(profile, cosmo=COSMO, **options):
    return pa.Lens(profile, 0.3, 2, cosmo, **options)


def points(count, low=0.01, high=20):
    """Complex positions, evenly spread in direction and in the logarithm of distance."""
    rng = np.random.default_rng(count)
    return low * (high / low) ** rng.random(count) * np.exp(2j * np.pi * rng.random(count))


def fields(lens, z):
    """The complex deflection, the convergence and the complex shear."""
    where = np.real(z) * u.arcsec, np.imag(z) * u.arcsec
    alpha, gamma = lens.deflection_map(*where), lens.shear_map(*where)
    kappa = lens.convergence_map(*where)
    return np.array(
        [(alpha[0] + 1j * alpha[1]).to_value(u.arcsec), kappa, gamma[0] + 1j * gamma[1]]
    )


def lenstronomy(names):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return oracle("lenstronomy.LensModel.lens_model").LensModel(names)


def their_fields(model, kwargs, z):
    alpha, gamma = model.alpha(z.real, z.imag, kwargs), model.gamma(z.real, z.imag, kwargs)
    kappa = model.kappa(z.real, z.imag, kwargs)
    return np.array([alpha[0] + 1j * alpha[1], kappa, gamma[0] + 1j * gamma[1]])
