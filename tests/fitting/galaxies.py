"""Real and simulated galaxies for the tests of rotation-curve fits."""

from functools import cache

import astropy.units as u
import numpy as np

import phantom_astro as pa
from tests.support import data_path

KM_S = u.km / u.s
G = 4.30091727e-6
COSMO = pa.Cosmology(H0=73, Om0=0.3, Ob0=0.05, sigma8=0.8, ns=0.96)


@cache
def sparc():
    return pa.SPARC(data_path("sparc"))


@cache
def sparc_fit(name, model="nfw", priors="lcdm"):
    """A fit that several tests share. Its warnings stay in its notes."""
    return pa.RotationCurveFitter(sparc()[name], model, priors=priors)._run(1)


def dwarf(**changes):
    """A small made-up galaxy, with gas that pulls outwards at the centre."""
    r = np.linspace(0.5, 8, 12)
    curve = pa.RotationCurve(
        r * u.kpc,
        70 * np.tanh(r / 2) * KM_S,
        3 * KM_S,
        gas=(6 * r - 0.4 * r**2 - 6) * KM_S,
        disk=60 * r / (1 + r) ** 1.5 * KM_S,
        name="dwarf",
        distance=5 * u.Mpc,
        distance_error=0.4 * u.Mpc,
        inclination=55 * u.deg,
        inclination_error=4 * u.deg,
        luminosity=5e8 * u.Lsun,
        disk_scale_length=1.0 * u.kpc,
    )
    return curve.clone(**changes)


def observed(curve, halo_velocity, ml_disk, distance, inclination):
    """The velocities that a catalogue would list (Li et al. 2020), from a halo's V(r in kpc)."""
    d = distance / curve.distance.value
    gas, disk = (v.value * np.abs(v.value) for v in (curve.gas, curve.disk))
    square = halo_velocity(d * curve.radius.value) ** 2 + d * (gas + ml_disk * disk)
    return np.sqrt(square) * np.sin(np.radians(inclination)) / np.sin(curve.inclination).value


def nfw_velocity(mass, c):
    v200 = (10 * G * 0.073 * mass) ** (1 / 3)

    def velocity(r):
        x = r * c * 0.73 / v200
        return v200 * np.sqrt(c / x * (np.log1p(x) - x / (1 + x)) / (np.log1p(c) - c / (1 + c)))

    return velocity


def velocity_of(profile):
    return lambda r: profile.circular_velocity(r * u.kpc).value
