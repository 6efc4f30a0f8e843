"""What it costs a fuzzy fit to solve for each sample's soliton in the galaxy's baryons."""

import time

import numpy as np

import phantom_astro as pa
from tests.support import data_path

from .timing import header, row, times


def seconds(curve, in_baryons):
    start = time.process_time()
    fitter = pa.RotationCurveFitter(curve, "soliton_nfw", soliton_in_baryons=in_baryons)
    converged = fitter.run(1, progress=False).converged
    return time.process_time() - start, converged


def report(quick):
    curves = list(pa.SPARC(data_path("sparc")).values())[5 :: 200 if quick else 12]
    pa.RotationCurveFitter(curves[0], "soliton_nfw", soliton_in_baryons=True)
    found = np.array([[seconds(curve, choice) for choice in (False, True)] for curve in curves])
    alone, in_baryons = found[:, :, 0].T
    ratios = in_baryons / alone
    header("galaxies", "converged", "soliton alone", "in baryons", "ratio", "range of ratios")
    row(
        len(curves),
        int(found[:, 1, 1].sum()),
        f"{alone.mean():.1f} s",
        f"{in_baryons.mean():.1f} s",
        f"**{times(in_baryons.sum() / alone.sum())}**",
        f"{times(ratios.min())} to {times(ratios.max())}",
    )
