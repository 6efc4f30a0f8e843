"""Wave haloes: the time to solve and to fill a cube, in NFW fits to NGC2403, and the memory."""

import tracemalloc

import astropy.units as u

import phantom_astro as pa
from tests.support import data_path

from .timing import best_times, duration, header, row, times

NFW = pa.NFWProfile(5e7 * u.Msun / u.kpc**3, 1 * u.kpc)
SIZE = 10 * u.kpc


def report(quick):
    curve = pa.SPARC(data_path("sparc"))["NGC2403"]
    names = ("modes", "solve and fit", "in NFW fits", "cells", "fill", "in NFW fits")
    header("m22", *names, "peak memory / grid")
    for m22, cells in [(5, 64)] if quick else [(5, 64), (10, 128), (20, 256)]:
        measure(curve, m22, cells, seconds=0 if quick else 3)


def measure(curve, m22, cells, seconds):
    def build(_):
        return pa.WaveHalo(NFW, m22, SIZE, seed=1, progress=False)

    wave = build(0)
    sides = {
        "fit": lambda _: pa.RotationCurveFitter(curve, "nfw").run(1, progress=False),
        "solve": build,
        "fill": lambda time: wave.density_grid(cells, SIZE, time * u.Gyr),
    }
    best = best_times(sides, seconds)
    tracemalloc.start()
    wave.density_grid(cells, SIZE)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    solve, fill = ((duration(best[k]), times(best[k] / best["fit"])) for k in ("solve", "fill"))
    row(m22, f"{wave.n_modes:,}", *solve, f"{cells}³", *fill, times(peak / (8 * cells**3)))
