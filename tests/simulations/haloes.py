"""Simulated haloes: real ones, and draws from closed forms."""

import functools
import runpy

import astropy.units as u
import numpy as np

import phantom_astro as pa
from phantom_astro.units import Msun_h, kpc_h
from tests.support import ROOT, data_path, oracle

KM_S = u.km / u.s
DENSITY = u.Msun / u.kpc**3
PLANCK = pa.Cosmology.from_name("Planck18")
ABACUS = pa.Cosmology(H0=67.36, Om0=0.315192)
ABACUS_MASS, ABACUS_BOX = 1.088239739e10, 32_000.0
#: The two largest haloes of the Abacus box, in kpc/h. A straddles a face.
CENTRES = {"A": (-10109, 15990, -4621), "B": (-2154, -9583, -4634)}


@functools.cache
def sphviewer_positions():
    """The example halo of Py-SPHViewer (Benitez-Llambay 2015), in a cube from -100 to 100."""
    with oracle("h5py").File(data_path("simulations/dm_halo.h5py")) as file:
        return file["Coordinates"][...].astype(float) * 1000


@functools.cache
def abacus_positions():
    """All particles of Abacus's Mini_N64_L32 (Garrison et al. 2021), in kpc/h."""
    positions = abacus_file("particles")
    assert len(positions) == 64**3
    return positions


def abacus_file(content):
    """The box's "particles" or "centres", by the example's reader."""
    oracle("blosc")
    readers = runpy.run_path(str(ROOT / "examples" / "abacus_files.py"))
    return readers[content](data_path("simulations/Mini_N64_L32"))


def abacus(name=None, **options):
    options = {"box_size": ABACUS_BOX * kpc_h, "cosmo": ABACUS, "z": 0} | options
    options = {"centre": None if name is None else CENTRES[name] * kpc_h} | options
    return pa.Particles(abacus_positions() * kpc_h, ABACUS_MASS * Msun_h, **options)


def mu(x):
    return np.log1p(x) - x / (1 + x)


def directions(rng, count):
    vectors = rng.normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def nfw_positions(rng, count, r_s, r_max):
    x = np.geomspace(1e-5, r_max / r_s, 4000)
    r = r_s * np.exp(np.interp(np.log(rng.random(count) * mu(x[-1])), np.log(mu(x)), np.log(x)))
    return r[:, None] * directions(rng, count)


def r200c(mass):
    return np.cbrt(mass / (800 * np.pi / 3 * PLANCK.critical_density0.to_value(DENSITY)))


def nfw_halo(rng, count, mass=1e12, concentration=10.0, heavy=0.0):
    """A Poisson draw out to 1.5 R200c, with `count` particles expected within R200c.

    The fraction `heavy` of the particles is eight times heavier than the rest.
    """
    radius = r200c(mass)
    drawn = rng.poisson(count * mu(1.5 * concentration) / mu(concentration))
    positions = nfw_positions(rng, drawn, radius / concentration, 1.5 * radius)
    masses = np.where(rng.random(drawn) < heavy, 8, 1) * mass / count / (1 + 7 * heavy)
    return pa.Particles(
        positions * u.kpc,
        masses * u.Msun,
        centre=[0, 0, 0] * u.kpc,
        complete_radius=1.5 * radius * u.kpc,
    )


def mock_box(rng, count, haloes, concentration=6.0):
    """A periodic box at the mean density, with NFW haloes of 500 to 30,000 particles on a lattice.

    It gives the shuffled positions in kpc as float32, the particle mass, the side, the centres,
    and the particles drawn within each halo's R200c.
    """
    mass = 1e9
    side = np.cbrt(count * mass / (PLANCK.Om0 * PLANCK.critical_density0.to_value(DENSITY)))
    # dn/dlnM falls as 1/M, at fixed quantiles, so that boxes of any size have like haloes.
    sizes = 1 / (1 / 500 - (np.arange(haloes) + 0.5) / haloes * (1 / 500 - 1 / 30_000))
    sizes, across = sizes.astype(int), int(np.ceil(np.cbrt(haloes)))
    sites = np.unravel_index(rng.permutation(across**3)[:haloes], (across,) * 3)
    centres = (np.transpose(sites) + rng.uniform(-0.01, 0.01, (haloes, 3))) * side / across % side
    positions, start = rng.random((count, 3), np.float32) * np.float32(side), 0
    rows = rng.permutation(count)
    for centre, size in zip(centres, sizes, strict=True):
        radius, drawn = r200c(size * mass), int(size * mu(2 * concentration) / mu(concentration))
        halo = nfw_positions(rng, drawn, radius / concentration, 2 * radius)
        positions[rows[start : start + drawn]] = (centre + halo) % side
        start += drawn
    # pynbody's tree refuses a particle that rounding has put on the far face.
    return positions % np.float32(side * (1 - 1e-7)), mass, side, centres, sizes


def soliton(size, centre, r_c):
    """The profile of Schive et al. 2014 with rho_c = 1, at the middles of periodic unit cells."""
    x, y, z = ((np.arange(size) + 0.5 - c + size / 2) % size - size / 2 for c in centre)
    return (1 + 0.091 * (x[:, None, None] ** 2 + y[:, None] ** 2 + z**2) / r_c**2) ** -8
