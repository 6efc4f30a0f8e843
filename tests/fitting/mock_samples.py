"""Samples of mock dwarfs in fuzzy, cold and cored haloes, for the tests of `fit_population`."""

import warnings

import astropy.units as u
import numpy as np
from scipy import special, stats
from scipy.interpolate import CubicSpline

import phantom_astro as pa
from tests.fitting.galaxies import COSMO, KM_S

#: The mocks are drawn from these priors, and fitted with them.
BOX = {"M200": pa.LogUniform(2e10 * u.Msun, 2e11 * u.Msun), "concentration": pa.LogUniform(5, 15)}


def mock_sample(rng, count, model="nfw", m22=None, error=6.0):
    """Curves of haloes without baryons. Fuzzy ones are kept only if their parts cross."""
    curves, cosmo = [], COSMO.clone(m22=m22)
    while len(curves) < count:
        mass, c = 2e10 * 10 ** rng.random(), 5 * 3 ** rng.random()
        halo = pa.Halo(mass * u.Msun, cosmo=cosmo, concentration=c)
        # Cores of unrelated sizes, as stars would make them.
        options = {"r_c": 0.4 * 20 ** rng.random() * u.kpc, "n": 1} if model == "corenfw" else {}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            profile = halo.profile(model, **options)
        if any("do not cross" in str(warning.message) for warning in caught):
            continue
        r = np.linspace(0.1, 1, 10) * rng.uniform(6, 12) * u.kpc
        velocity = np.abs(profile.circular_velocity(r) + rng.normal(0, error, 10) * KM_S)
        curves.append(pa.RotationCurve(r, velocity, error * KM_S, name=f"mock {len(curves)}"))
    return curves


def fit_mocks(curves, grid, **options):
    options = {"priors": "flat", "parameters": BOX, "progress": False} | options
    options = options if "executor" in options else {"jobs": 1} | options
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pa.ConvergenceWarning)
        return pa.fit_population(curves, "soliton_nfw", "m22", grid, **options)


def tabulated_velocities(m22):
    """V(ln r) of the crossing haloes at the midpoints of a lattice over BOX."""
    steps = (np.arange(70) + 0.5) / 70
    mass, c = (x.reshape(-1, 1) for x in np.meshgrid(2e10 * 10**steps, 5 * 3**steps))
    halo = pa.Halo(mass * u.Msun, cosmo=COSMO.clone(m22=m22), concentration=c)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pa.CalibrationWarning)
        profile, r = halo.profile("soliton_nfw"), np.geomspace(0.55, 12.5, 60)
    velocity = profile.circular_velocity(r * u.kpc).value[np.ravel(profile._crosses)]
    return CubicSpline(np.log(r), velocity, axis=1)


def summed_evidences(tables, r, velocity, error):
    """Ln Z for each table, as a plain mean over the lattice. A halo that does not cross adds 0."""
    each = (stats.norm.logpdf(table(np.log(r)), velocity, error).sum(axis=1) for table in tables)
    return [special.logsumexp(values) - np.log(70**2) for values in each]


def cored_haloes(rng, count, m22=None, scatter=0.15, shift=0.0):
    """Draws from BOX with free cores, as columns; and with `m22`, a soliton added to each."""
    mass, c, ratio, offset = (*rng.random((3, count, 1)), rng.normal(shift, scatter, (count, 1)))
    halo = pa.Halo(2e10 * 10**mass * u.Msun, cosmo=COSMO, concentration=5 * 3**c)
    host = halo.profile("corenfw", r_c=0.01 * 200**ratio * halo.profile("nfw").r_s, n=1)
    if m22 is None:
        return host
    relation = pa.CoreHaloRelation(COSMO.clone(m22=m22))
    r_c = relation.core_radius(halo.profile("nfw").overdensity_mass("vir")) / 10**offset
    return host + pa.SolitonProfile(r_c=r_c, m22=m22)


def cored_sample(rng, count, m22=None, error=4.0):
    """Curves of `cored_haloes`, without baryons."""
    r = np.linspace(0.06, 1, 10) * rng.uniform(6, 12, (count, 1)) * u.kpc
    velocity = cored_haloes(rng, count, m22).circular_velocity(r)
    velocity = np.abs(velocity + rng.normal(0, error, r.shape) * KM_S)
    return [
        pa.RotationCurve(r[i], velocity[i], error * KM_S, name=f"mock {i}") for i in range(count)
    ]


def constrain_mocks(probes, parameter, grid, **options):
    usual = {"priors": "flat", "parameters": BOX, "noise": "independent", "progress": False}
    usual |= {} if "executor" in options else {"jobs": 1}
    return pa.constrain(probes, parameter, grid, **usual | options)
