"""Reading a large text table, against numpy.loadtxt on the same file."""

import tempfile
import time
from pathlib import Path

import numpy as np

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
    return {
        "5 columns, spaces": (catalogue, names, "%.6f", None, every_column),
        "5 columns, CSV": (catalogue, names, "%.6f", ",", every_column),
        "5 columns, 19 digits": (catalogue, names, "%.18e", None, every_column),
        "rotation curve": (curve, "R[kpc] V[km/s] err", "%.6f", None, pa.RotationCurve.read),
        "density profile": (curve, "r[kpc] rho[g/cm3] err", "%.6f", None, pa.read_density_profile),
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
