"""Cosmologies for the comparisons, and colossus without its interpolation error."""

import warnings
from functools import cache

import astropy.units as u
import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from phantom_astro import Cosmology
from tests.support import colossus_cosmology, oracle

PLANCK = Cosmology.from_name("Planck18")
WARM, FUZZY = PLANCK.clone(m_wdm=3 * u.keV), PLANCK.clone(m22=1)
COSMOLOGIES = {
    "flat": PLANCK,
    "w0wa": Cosmology(H0=72, Om0=0.27, Ob0=0.045, sigma8=0.85, ns=0.97, w0=-0.85, wa=0.1),
    "curved": Cosmology(H0=65, Om0=0.35, Ode0=0.57, Ob0=0.055, sigma8=0.76, ns=0.95),
}

#: Comparisons go beyond the calibrated ranges on purpose.
beyond_calibration = pytest.mark.filterwarnings("ignore::phantom_astro.CalibrationWarning")


def built_in(family):
    """The keys of a class's own models, without any that another test has registered."""
    models = family.models
    names = {key: (models[key].formula.__module__, models[key].formula.__name__) for key in models}
    return [
        key for key, (m, name) in names.items() if m.startswith("phantom_astro.") and name == key
    ]


def converged_colossus(cosmo):
    """Make a converged colossus cosmology the current one."""
    peer = _converged(cosmo)
    oracle("colossus.cosmology.cosmology").setCurrent(peer)
    return peer


@cache
def _converged(cosmo):
    # With its interpolation off, colossus offers neither the slope of sigma nor its inverse.
    # So its tables are refined, and its sigma is a dense sum over its own power spectrum.
    peer = colossus_cosmology(cosmo, interpolation=True)
    peer.z_Nbins = 300
    peer.k_Pk_Nbins = [16 * n for n in (10, 30, 60, 20, 10)]
    ln_k = np.arange(np.log(1e-5), np.log(1e10), 0.004)
    weight = peer.matterPowerSpectrum(np.exp(ln_k)) * np.exp(3 * ln_k)

    def ln_rms(radius):
        x = np.exp(ln_k) * radius
        window = np.where(x < 1e-2, 1 - x * x / 10, 3 * (np.sin(x) - x * np.cos(x)) / x**3)
        return np.log(weight @ window**2) / 2

    ln_r = np.arange(np.log(1e-7), np.log(100), 0.08)
    ln_sigma = np.array([ln_rms(r) for r in np.exp(ln_r)]) + np.log(peer.sigma8) - ln_rms(8.0)
    forward, backward = CubicSpline(ln_r, ln_sigma), CubicSpline(ln_sigma[::-1], ln_r[::-1])

    def sigma(R, z=0.0, inverse=False, derivative=False, **unused):
        if inverse:
            return np.exp(backward(np.log(R / peer.growthFactor(z))))
        if derivative:
            return forward(np.log(R), 1)[()]
        return np.exp(forward(np.log(R))) * peer.growthFactor(z)

    peer.sigma = sigma
    return peer


def quietly(function, *args, **kwargs):
    """Call a peer package, whose own warnings are not under test."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        return function(*args, **kwargs)
