"""A fitter for every kind of data and every halo, on made-up data, as 0b93783 could build them.

release1/log_posteriors.json has that commit's log posterior of each at fixed points.
"""

import astropy.units as u
import numpy as np
from scipy import stats

import phantom_astro as pa
from tests.fitting.galaxies import COSMO, KM_S, dwarf

HALOES = (
    *("nfw", "hernquist", "burkert", "piso", "lucky13", "plummer", "einasto", "gnfw", "tnfw"),
    *("dk14", "dc14", "corenfw", "sidm", "soliton", "ground_state", "soliton_nfw"),
)
PER_GRAM, PER_PC2 = u.cm**2 / u.g, u.Msun / u.pc**2
R = np.geomspace(0.1, 3, 8) * u.Mpc
SIGNAL = 60 * R.value**-0.8 * PER_PC2
RADII = np.geomspace(0.3, 100, 14) * u.kpc
RHO = 1e7 / (0.2 + RADII.value / 8) / (1 + RADII.value / 8) ** 2 * u.Msun / u.kpc**3


def curve(model, galaxy=None, **options):
    return pa.RotationCurveFitter(galaxy or dwarf(), model, **options)


def lens(model, signal=SIGNAL, **options):
    options = {"z": 0.3, "cosmo": COSMO, "error": 0.1 * signal} | options
    return pa.LensingFitter(R, signal, model, **options)


def density(model, **options):
    return pa.ProfileFitter(RADII, RHO, model, **options)


def cases():
    """Each case's name, with the function that builds it, its halo and its options."""
    found = {}
    for key in HALOES:
        found[f"curve {key} lcdm"] = curve, key, {}
        found[f"curve {key} flat"] = curve, key, {"priors": "flat"}
        found[f"density {key}"] = density, key, {}
    needs = {
        "dc14": {"log_stellar_fraction": -2.5},
        "corenfw": {"r_c": 30 * u.kpc},
        "sidm": {"cross_section": 0.1 * PER_GRAM, "age": 5 * u.Gyr},
        "soliton_nfw": {"cosmo": COSMO.clone(m22=0.5)},
    }
    for key in set(HALOES) - {"soliton", "ground_state"}:
        found[f"lens {key}"] = lens, key, needs.get(key, {})
    bare = pa.RotationCurve(dwarf().radius, dwarf().velocity, 3 * KM_S)
    own = {"V200": (stats.norm(60, 5), KM_S), "ml_disk": pa.Uniform(0.1, 1)}
    covariance = (0.5 + 0.5 * np.eye(8)) * np.outer(SIGNAL, SIGNAL) / 100
    return found | {
        "curve bare dc14": (curve, "dc14", {"galaxy": bare}),
        "curve bare corenfw": (curve, "corenfw", {"galaxy": bare}),
        "curve bulge": (curve, "nfw", {"galaxy": dwarf(bulge=dwarf().disk / 3)}),
        "curve own priors": (curve, "nfw", {"parameters": own}),
        "curve relation": (curve, "nfw", {"concentration": "diemer19"}),
        "curve tau": (curve, "sidm", {"parameters": {"tau": pa.Uniform(0, 1)}}),
        "curve w": (curve, "sidm", {"parameters": {"w": 40 * KM_S, "age": 9 * u.Gyr}}),
        "curve scatter": (curve, "soliton_nfw", {"core_halo": "chan22", "core_scatter": 0.15}),
        "curve r_c": (curve, "soliton_nfw", {"parameters": {"r_c": 1 * u.kpc}}),
        "density dex": (density, "nfw", {"error": 0.05 * u.dex}),
        "density linear": (density, "einasto", {"error": 0.1 * RHO}),
        "lens covariance": (lens, "nfw", {"error": None, "covariance": covariance}),
        "lens two-halo": (lens, "tnfw", {"two_halo": True, "mdef": "200m"}),
        "lens offsets": (lens, "nfw", {"offset_model": "gamma", "boost": 1 + 0.1 / R.value}),
        "lens shear": (lens, "nfw", {"signal": SIGNAL.value / 3e3, "z_source": 1.0}),
        "lens junction": (lens, "soliton_nfw", {"cosmo": COSMO.clone(m22=0.01), "junction": 4}),
    }
