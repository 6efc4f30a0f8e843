"""Simulated haloes: real ones, and draws from closed forms."""

import functools
import re
import struct

import astropy.units as u
import numpy as np

import phantom_astro as pa
from phantom_astro.units import Msun_h, kpc_h
from tests.support import data_path, oracle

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
    files = sorted(data_path("simulations/Mini_N64_L32/slices/z0.000").glob("*/*.asdf"))
    positions = np.concatenate([_pack9(file.read_bytes()) for file in files])
    assert len(positions) == 64**3
    return positions


def _pack9(content):
    start = content.index(b"\xd3BLK")
    rows = int(re.search(rb"shape: \[(\d+), 9\]", content[:start])[1])
    header, used = struct.unpack_from(">H16xQ", content, start + 4)
    body, frames = content[start + 6 + header :][:used], []
    while body:
        size = int.from_bytes(body[:4], "big")
        frames.append(oracle("blosc").decompress(body[4 : 4 + size]))
        body = body[4 + size :]
    packed = np.frombuffer(b"".join(frames), np.uint8)[: 9 * rows].reshape(rows, 3, 3).astype(int)
    p, q, t = packed.transpose(2, 0, 1)
    s = np.stack([16 * p + q % 16, 256 * (q // 16) + t], axis=2).reshape(rows, 6) - 2048
    opens_cell = p[:, 0] == 255
    cell = s[opens_cell, 3:][opens_cell.cumsum() - 1] + 2000
    return ((cell + 0.5 + s[:, :3] / 2000) * ABACUS_BOX / 15 - ABACUS_BOX / 2)[~opens_cell]


def abacus(name=None, **options):
    options = {"box_size": ABACUS_BOX * kpc_h, "cosmo": ABACUS, "z": 0} | options
    centre = None if name is None else CENTRES[name] * kpc_h
    return pa.Particles(abacus_positions() * kpc_h, ABACUS_MASS * Msun_h, centre=centre, **options)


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


def soliton(size, centre, r_c):
    """The profile of Schive et al. 2014 with rho_c = 1, at the middles of periodic unit cells."""
    x, y, z = ((np.arange(size) + 0.5 - c + size / 2) % size - size / 2 for c in centre)
    return (1 + 0.091 * (x[:, None, None] ** 2 + y[:, None] ** 2 + z**2) / r_c**2) ** -8
