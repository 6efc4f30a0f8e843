"""A limit on the boson mass from SPARC, and fits with an added soliton, against NFW fits."""

import tracemalloc

import numpy as np

import phantom_astro as pa
from tests.support import data_path

from .fits import fit, timed
from .timing import duration, times

QUIET = {"jobs": 1, "progress": False}
GRID = 10 ** np.arange(-2.5, 3.1, 0.5)


def report(quick):
    curves = list(pa.SPARC(data_path("sparc")).values())[: 1 if quick else None]
    grid = GRID[-2:] if quick else GRID
    fit(curves[0], "nfw", 0)
    cusps, limits, added = [], [], []
    for curve in curves:
        cusps.append(timed(fit, curve, "nfw", 1)[0])
        limits.append(timed(pa.constrain, {"SPARC": [curve]}, "m22", grid, **QUIET)[0])
        fitter = pa.RotationCurveFitter(curve, "nfw", soliton=True)
        added.append(timed(fitter.run, seed=1, progress=False)[0])
    peaks = []
    for count in (1, 2 if quick else 16):
        tracemalloc.start()
        pa.constrain({f"copy {i}": curves[0] for i in range(count)}, "m22", grid[-2:], **QUIET)
        peaks.append(f"{tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB for {count}")
        tracemalloc.stop()
    ratios = np.divide(added, cusps)
    print(
        f"`constrain` on {len(curves)} SPARC galaxies and {len(grid)} masses, with its self-tests, "
        f"takes {duration(sum(limits))}: **{times(sum(limits) / sum(cusps))}** the CPU time of "
        f"their NFW fits. Its peak memory is {' and '.join(peaks)} galaxies."
    )
    print(
        f"One fit with `soliton=True` and a free m22 takes {times(np.median(ratios))} the NFW fit "
        f"in the median, and at most **{times(ratios.max())}** ({curves[ratios.argmax()].name}); "
        f"over 5x: {np.count_nonzero(ratios > 5)}."
    )
