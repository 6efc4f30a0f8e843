"""A soliton fit with a free boson mass against the NFW fit, for every SPARC galaxy."""

import numpy as np

import phantom_astro as pa
from tests.support import data_path

from .fits import fit, timed
from .timing import duration, header, row, times


def report(quick):
    curves = list(pa.SPARC(data_path("sparc")).values())[: 2 if quick else None]
    fit(curves[0], "soliton_nfw", 0)
    cusps = np.array([timed(fit, curve, "nfw", 1)[0] for curve in curves])
    seconds, converged = np.transpose(
        [(t, result.converged) for t, result in (timed(fit, c, "soliton_nfw", 1) for c in curves)]
    )
    ratios = seconds / cusps
    header("galaxies", "converged", "NFW", "soliton + NFW", "median ratio", "over 5x", "highest")
    row(
        len(curves),
        int(converged.sum()),
        duration(cusps.mean()),
        duration(seconds.mean()),
        f"**{times(np.median(ratios))}**",
        np.count_nonzero(ratios > 5),
        f"{times(ratios.max())}, {curves[ratios.argmax()].name}",
    )
