"""Rotation-curve fits against a plain emcee script."""

import time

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
    header("galaxy", *names)
    for name in GALAXIES[: 1 if quick else None]:
        curve, seeds = sparc[name], range(1, 2 if quick else 4)
        runs = [timed(fit, curve, "nfw", seed) for seed in seeds]
        plain_seconds, (plain, effective) = timed(plain_fit, curve)
        seconds = np.median([seconds for seconds, _ in runs])
        rate = np.median([result.diagnostics["effective_samples"] / t for t, result in runs])
        plain_rate = effective / plain_seconds
        ours, theirs = np.log10(runs[0][1].samples["M200"].value), plain[:, 0]
        row(
            name,
            duration(seconds),
            f"{rate:.0f}",
            f"{plain_rate:.0f}",
            f"**{times(rate / plain_rate)}**",
            f"{abs(ours.mean() - theirs.mean()) / theirs.std():.2f} sigma",
        )
