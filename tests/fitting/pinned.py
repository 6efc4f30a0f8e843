"""A fit for every kind of data and every halo, on made-up data, as the releases could build them.

release1/log_posteriors.json has the log posterior of each of `cases` at 0b93783, at fixed points.
release2/log_posteriors.json has the same of `later_cases` at 33a3372.
"""

import astropy.units as u
import numpy as np
from astropy.table import QTable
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


def stars(seed=0, distance=100 * u.kpc):
    rng = np.random.RandomState(seed)  # its stream is frozen, unlike a Generator's
    R, velocity = rng.uniform(20, 600, 40) * u.pc, rng.normal(50, 8, 40) * KM_S
    sizes = {"half_light_radius": 200 * u.pc, "half_light_radius_error": 10 * u.pc}
    place = {"distance": distance, "distance_error": 0.05 * distance}
    return pa.StellarVelocities(R, velocity, 2 * KM_S, stellar_mass=1e6 * u.Msun, **sizes, **place)


def spheroidal(model, **options):
    return pa.DispersionFitter(stars(), model, **options)


def particles(model, binned, **options):
    rng = np.random.RandomState(1)
    directions = rng.normal(size=(400, 3))
    positions = directions / np.linalg.norm(directions, axis=1)[:, None]
    positions *= 10 ** rng.uniform(0, 2, (400, 1))
    found = pa.Particles(positions * u.kpc, 1e8 * u.Msun, centre=[0, 0, 0] * u.kpc)
    limits = {"r_min": 1 * u.kpc, "r_max": 100 * u.kpc}
    if not binned:
        return pa.ProfileFitter.from_particles(found, model, **limits, **options)
    table = found.density_profile(np.geomspace(1, 100, 9) * u.kpc)
    return pa.ProfileFitter.from_table(table, model, **options)


class Masses(pa.Likelihood):
    data = QTable({"r": [5, 50] * u.kpc, "M": [4e9, 6e10] * u.Msun, "error": [1e9, 2e10] * u.Msun})
    parameters = {"factor": pa.Normal(1, 0.1)}  # noqa: RUF012

    def predict(self, profile, x, factor):
        return factor * profile.enclosed_mass(x)


def speed(profile):
    return -0.5 * (profile.circular_velocity([9] * u.kpc)[:, 0].to_value(KM_S) / 9 - 7) ** 2


def joint(model, parts, **options):
    makers = {
        "curve": lambda: curve("nfw").likelihood,
        "stars": lambda: spheroidal("nfw").likelihood,
        "others": lambda: pa.DispersionFitter(stars(1, 104 * u.kpc), "nfw").likelihood,
        "lens": lambda: lens("nfw", two_halo=True).likelihood,
        "masses": Masses,
        "speed": lambda: speed,
    }
    return pa.Posterior(model, {name: makers[name]() for name in parts}, cosmo=COSMO, **options)


def later_cases():
    """`cases` with their defaults at 33a3372, and all that was new there."""
    found = cases()
    for key in ("nfw", "burkert", "einasto", "corenfw", "dc14", "sidm", "soliton_nfw"):
        found[f"stars {key}"] = spheroidal, key, {}
        found[f"user {key}"] = joint, key, {"parts": ["masses", "speed"]}
    nucleus = {"components": {"nucleus": pa.PlummerProfile(1e8 * u.Msun, 0.2 * u.kpc)}}
    nucleus |= {"parameters": {"nucleus_M": pa.LogUniform(1e7 * u.Msun, 1e9 * u.Msun)}}
    own, placed = {"r_s": pa.LogUniform(0.1 * u.kpc, 9 * u.kpc)}, {"cosmo": COSMO, "z": 0.2}
    by_mass = placed | {"parameters": {"concentration": pa.LogUniform(2, 30)}}
    fuzzy = {"concentration": "laroche22"}
    return found | {
        "curve correlated": (curve, "nfw", {"noise": "correlated"}),
        "curve covariance": (curve, "nfw", {"covariance": (4 + 5 * np.eye(12)) * KM_S**2}),
        "curve component": (curve, "nfw", nucleus),
        "curve li20": (curve, "dc14", {"variant": "li20"}),
        "curve free junction": (curve, "soliton_nfw", {"junction": "free"}),
        "curve in baryons": (curve, "soliton_nfw", {"soliton_in_baryons": True}),
        "curve fuzzy cosmology": (curve, None, {"cosmo": COSMO.clone(m22=1)}),
        "curve fuzzy relation": (curve, "soliton_nfw", fuzzy),
        "curve held relation": (curve, "soliton_nfw", fuzzy | {"parameters": {"m22": 2}}),
        "curve cold relation": (curve, "soliton_nfw", {"concentration": "diemer19"}),
        "stars lcdm": (spheroidal, "nfw", {"priors": "lcdm", "self_gravity": True}),
        "stars own": (spheroidal, "nfw", {"parameters": own, "anisotropy": "osipkov_merritt"}),
        "stars beta": (spheroidal, "nfw", {"parameters": {"beta": pa.Uniform(-1, 0.4)}}),
        "density placed": (density, "nfw", placed),
        "density by mass": (density, "einasto", by_mass),
        "density fuzzy by mass": (density, "soliton_nfw", by_mass),
        "density correlated": (density, "nfw", {"noise": "correlated"}),
        "density junction": (density, "soliton_nfw", {"junction": "free"}),
        "counts": (particles, "nfw", {"binned": True}),
        "unbinned": (particles, "nfw", {"binned": False}),
        "two populations": (joint, "nfw", {"parts": ["stars", "others"]}),
        "curve and masses": (joint, "nfw", {"parts": ["curve", "masses"], "priors": "lcdm"}),
        "lens and speed": (joint, "einasto", {"parts": ["lens", "speed"], "mdef": "vir"}),
    }
