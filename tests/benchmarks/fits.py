"""Rotation-curve fits: against a plain emcee script, and all of SPARC on one and two workers."""

import tempfile
import time
import tracemalloc

import numpy as np

import phantom_astro as pa
from tests.fitting.plain_emcee import plain_fit
from tests.support import data_path

from .timing import duration, header, row, times

GALAXIES = ("UGCA442", "NGC2403", "DDO154")


def timed(function, *args, clock=time.process_time, **kwargs):
    start = clock()
    result = function(*args, **kwargs)
    return clock() - start, result


def fit(curve, model, seed):
    return pa.RotationCurveFitter(curve, model, priors="lcdm").run(seed, progress=False)


def report(quick):
    sparc = pa.SPARC(data_path("sparc"))
    fit(sparc["UGCA442"], "nfw", 0)
    names = ("NFW fit", "effective samples/s", "plain emcee", "ratio", "log M200 differs by")
    header("galaxy", *names, "soliton + NFW fit")
    for name in GALAXIES[: 1 if quick else None]:
        curve, seeds = sparc[name], range(1, 2 if quick else 4)
        runs = [timed(fit, curve, "nfw", seed) for seed in seeds]
        plain_runs = [timed(plain_fit, curve, seed) for seed in seeds]
        seconds = np.median([seconds for seconds, _ in runs])
        rate = np.median([result.diagnostics["effective_samples"] / t for t, result in runs])
        plain_rate = np.median([effective / t for t, (_, effective) in plain_runs])
        fuzzy = np.median([timed(fit, curve, "soliton_nfw", seed)[0] for seed in seeds])
        ours, theirs = np.log10(runs[0][1].samples["M200"].value), plain_runs[0][1][0][:, 0]
        row(
            name,
            duration(seconds),
            f"{rate:.0f}",
            f"{plain_rate:.0f}",
            f"**{times(rate / plain_rate)}**",
            f"{abs(ours.mean() - theirs.mean()) / theirs.std():.2f} sigma",
            f"{duration(fuzzy)} ({times(fuzzy / seconds)})",
        )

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
        f"\n{len(curves)} SPARC galaxies with NFW, stored, {converged} converged: "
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
