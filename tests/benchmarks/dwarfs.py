"""Jeans models and fits of Fornax, against quadrature and against a rotation-curve fit."""

import time

import astropy.units as u
import numpy as np

import phantom_astro as pa
from phantom_astro.profiles._api import StarVariances
from tests.data.dwarfs import KM_S, dwarf
from tests.support import data_path

from .timing import duration, header, nudge, row, times, worst

DENSITY = u.Msun / u.kpc**3


def seconds(function, rounds):
    """The least processor time of a function of a nudge, after one call to warm it up."""
    found = []
    for _ in range(rounds + 1):
        value, start = nudge(), time.process_time()
        function(value)
        found.append(time.process_time() - start)
    return min(found[1:])


def nfw(x):
    return pa.NFWProfile(5e7 * (1 + x) * DENSITY, 1 * u.kpc)


def composite(rho_c):
    return lambda x: pa.SolitonNFWComposite(pa.SolitonProfile(rho_c * DENSITY, 0.3 * u.kpc), nfw(x))


def models(stars, rounds):
    tracer = pa.PlummerProfile(1 * u.Msun, stars.half_light_radius)
    R, few = np.sort(stars.R), np.geomspace(stars.R.min(), stars.R.max(), 20)
    solver, likelihood = StarVariances(tracer, R.value), pa.DispersionFitter(stars).likelihood
    names = ("quadrature, 20 radii", "one model", "ratio", "each of 256", "ratio", "error")
    header("halo", *names, "ln L, each of 256", "`los_dispersion`", "gain")
    haloes = {"NFW": nfw, "soliton + NFW": composite(3e8), "the same, with a step": composite(3e7)}
    for name, build in haloes.items():

        def exact(x, radii, build=build):
            return build(x).los_dispersion(radii, beta=-x, tracer=tracer)

        one, column = build(0.5), np.linspace(0, 0.1, 256)[:, None]
        batch = build(column)
        slow = seconds(lambda x: exact(x, few), rounds)
        single = seconds(lambda x, one=one: solver(one, -x, False), 20 * rounds)
        many = seconds(lambda x, b=batch, c=column: solver(b, c - x, False), rounds) / 256

        def log_likelihood(x, batch=batch, column=column):
            return likelihood.log_likelihood(batch, beta=column - x, v_sys=55 * KM_S)

        whole = seconds(log_likelihood, rounds) / 256
        long = seconds(lambda x: exact(x, R), 1)
        error = worst(np.sqrt(solver(one, -0.5, False)[0]), exact(0.5, R).value)
        ratios = (f"**{times(slow / single)}**", f"**{times(slow / many)}**")
        cells = (duration(slow), duration(single), ratios[0], duration(many), ratios[1], error)
        row(name, *cells, duration(whole), duration(long), times(slow / 20 * len(R) / long))


def report(quick):
    stars = dwarf("Fornax").members()
    models(stars, 2 if quick else 7)

    def fit(kind, data):
        def run(seed):
            start = time.process_time()
            result = kind(data, "nfw").run(seed, progress=False)
            return time.process_time() - start, result.diagnostics["effective_samples"]

        return np.median([run(seed) for seed in range(1, 2 if quick else 4)], axis=0)

    curve = pa.SPARC(data_path("sparc"))["NGC2403"]
    pa.RotationCurveFitter(curve, "nfw").run(0, progress=False)
    (disc, _), (ours, effective) = (
        fit(pa.RotationCurveFitter, curve),
        fit(pa.DispersionFitter, stars),
    )
    print(
        f"\nAn NFW fit to Fornax's {len(stars)} stars takes {duration(ours)} and gives "
        f"{effective:.0f} effective samples: {times(ours / disc)} one to NGC2403, {duration(disc)}."
    )
