"""All of SPARC: NFW fits on one and two workers, and a population fit."""

import tempfile
import time
import tracemalloc

import numpy as np

import phantom_astro as pa
from tests.support import data_path

from .fits import timed
from .timing import duration, times


def report(quick):
    sparc = pa.SPARC(data_path("sparc"))
    curves = [sparc[name] for name in list(sparc)[: 4 if quick else None]]
    wall = []
    for jobs in (1, 2):
        with tempfile.TemporaryDirectory() as folder:
            options = {
                "folder": folder,
                "jobs": jobs,
                "progress": False,
                "clock": time.perf_counter,
            }
            seconds, table = timed(pa.fit_catalogue, curves, "nfw", **options)
        wall.append(seconds)
    converged = np.sum(table["status"] == "converged")
    print(
        f"{len(curves)} SPARC galaxies with NFW, stored, {converged} converged: "
        f"{duration(wall[0])} on one worker and {duration(wall[1])} on two "
        f"({wall[0] / wall[1]:.2f}x)."
    )
    population(curves, np.geomspace(0.01, 100, 3 if quick else 25))


def population(curves, grid):
    options = {"jobs": 1, "progress": False}
    start = time.process_time()
    pa.fit_catalogue(curves, "nfw", **options)
    middle = time.process_time()
    pa.fit_population(curves, "soliton_nfw", "m22", grid, **options)
    ratio = (time.process_time() - middle) / (middle - start)
    peaks = []
    for count in (1, 2 if len(grid) < 25 else 16):
        copies = {f"copy {i}": curves[0] for i in range(count)}
        tracemalloc.start()
        pa.fit_population(copies, "soliton_nfw", "m22", grid[:2], **options)
        peaks.append(f"{tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB for {count}")
        tracemalloc.stop()
    print(
        f"Their population fit on {len(grid)} masses takes {times(ratio)} the CPU time of their "
        f"NFW fits. Its peak memory is {' and '.join(peaks)} galaxies."
    )
