"""Reading a large text table, against numpy.loadtxt on the same file."""

import tempfile
import time
from functools import partial
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord

import phantom_astro as pa
from phantom_astro.io._api import read_table

from .growth import traced
from .timing import duration, header, row, times


def every_column(path):
    table = read_table(path)
    return [table.values(column) for column in range(table.width)]


def cases(count):
    """For each: the columns, how they are written, and our reader."""
    rng = np.random.default_rng(0)
    catalogue = rng.normal([150, 2, 0, 0, 9], [1, 1, 0.3, 0.3, 1], (count, 5))
    radius = np.linspace(0.1, 100, count)
    curve = np.column_stack([radius, rng.uniform(50, 200, count), rng.uniform(1, 9, count)])
    names = "ra dec e1 e2 weight"
    shapes = np.column_stack([catalogue[:, :2], catalogue[:, 2:4] / 2, catalogue[:, 4]])
    sky = np.column_stack([catalogue[:, :2], curve[:, 1:], rng.uniform(0, 1, count)])
    listed = np.column_stack([rng.permutation(count), curve])
    on_sky = partial(
        pa.StellarVelocities.read, centre=SkyCoord(150, 2, unit="deg"), distance=100 * u.kpc
    )
    particles = np.column_stack([rng.normal(0, 50, (count, 6)), rng.uniform(1, 9, count)])
    stars, phase = "R[kpc] v[km/s] err", "x[kpc] y z vx[km/s] vy vz m[Msun]"
    return {
        "5 columns, spaces": (catalogue, names, "%.6f", None, every_column),
        "5 columns, CSV": (catalogue, names, "%.6f", ",", every_column),
        "5 columns, 19 digits": (catalogue, names, "%.18e", None, every_column),
        "rotation curve": (curve, "R[kpc] V[km/s] err", "%.6f", None, pa.RotationCurve.read),
        "density profile": (curve, "r[kpc] rho[g/cm3] err", "%.6f", None, pa.read_density_profile),
        "stars": (curve, stars, "%.6f", None, pa.StellarVelocities.read),
        "stars with ids": (
            listed,
            f"id {stars}",
            "%d" + " %.6f" * 3,
            None,
            pa.StellarVelocities.read,
        ),
        "stars on the sky": (sky, "ra[deg] dec v[km/s] err pmem", "%.6f", None, on_sky),
        "particles": (particles, phase, "%.6f", None, pa.Particles.read),
        "shear catalogue": (
            shapes,
            "ra[deg] dec[deg] g1 g2 weight",
            "%.6f",
            None,
            pa.ShearCatalogue.read,
        ),
    }


def measured(function):
    seconds = []
    for _ in range(3):
        start = time.process_time()
        function()
        seconds.append(time.process_time() - start)
    return min(seconds), traced(function)[1]


def report(quick):
    count = 20_000 if quick else 10**6
    header(f"{count:,} rows", "ours", "numpy.loadtxt", "time", "peak memory")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.txt"
        for name, (values, names, form, mark, read) in cases(count).items():
            np.savetxt(path, values, form, mark or " ", header=names.replace(" ", mark or " "))
            ours = measured(lambda read=read: read(path))
            theirs = measured(lambda mark=mark: np.loadtxt(path, delimiter=mark))
            cells = (f"{duration(seconds)}, {peak:.0f} MB" for seconds, peak in (ours, theirs))
            row(name, *cells, *(times(a / b) for a, b in zip(ours, theirs, strict=True)))
