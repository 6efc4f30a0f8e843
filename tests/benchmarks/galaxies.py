"""What discs, contraction, foreground and binaries add to a fit; and dispersions of samples."""

import time

import astropy.units as u
import numpy as np

import phantom_astro as pa
from tests.data.dwarfs import dwarf
from tests.support import data_path

from .timing import duration, header, row, times, worst


def timed(function):
    start = time.process_time()
    found = function()
    return time.process_time() - start, found


def compare(fitters, rounds, **options):
    """A row for each fitter but the first, whose time is the unit. They take turns."""
    seconds = {name: [] for name in fitters}
    for seed in range(1, rounds + 1):
        for name, fitter in fitters.items():
            spent, fit = timed(lambda f=fitter, s=seed: f.run(s, progress=False, **options))
            seconds[name].append(spent)
    first, *others = fitters
    base = np.median(seconds[first])
    row(first, fitters[first].posterior.ndim, duration(base), "")
    for name in others:
        spent = np.median(seconds[name])
        row(name, fitters[name].posterior.ndim, duration(spent), f"**{times(spent / base)}**")
    return fit


def curves(quick):
    curve = pa.SPARC(data_path("sparc"))["NGC2403"]
    disk = {"disk": pa.ExponentialDisk(5e9 * u.Msun, 1.4 * u.kpc, 0.24 * u.kpc)}
    free = {
        "disk_M": pa.LogNormal(5e9 * u.Msun, 0.1),
        "disk_scale_length": pa.LogNormal(1.4 * u.kpc, 0.1),
    }
    bare = curve.clone(disk=None)
    options = {
        "NGC2403, with its listed disc": (curve, {}),
        "a disc of free mass": (
            bare,
            {"components": disk, "parameters": {"disk_M": free["disk_M"]}},
        ),
        "a disc of free mass and size": (bare, {"components": disk, "parameters": free}),
        "the listed disc, `cautun20`": (curve, {"contraction": "cautun20"}),
        "the listed disc, `blumenthal86`": (curve, {"contraction": "blumenthal86"}),
        "the free disc, `cautun20`": (
            bare,
            {"components": disk, "parameters": free, "contraction": "cautun20"},
        ),
    }
    return {
        name: pa.RotationCurveFitter(data, "nfw", priors="flat", **own)
        for name, (data, own) in list(options.items())[: 2 if quick else None]
    }


def report(quick):
    rounds, short = (1, {"walkers": 64, "max_steps": 100}) if quick else (3, {})
    discs = curves(quick)
    next(iter(discs.values())).run(0, progress=False, min_effective=100)
    header("fit", "free parameters", "time", "ratio")
    compare(discs, rounds, **short)
    stars = dwarf("Eridanus II" if quick else "Carina")
    options = {stars.name + ", all its stars": {}, "`foreground=True`": {"foreground": True}}
    options |= {} if quick else {"and `binaries=True`": {"foreground": True, "binaries": True}}
    # Each star has weight 1, as the quickest fit without foreground has.
    stars = stars.clone(membership=None)
    fitters = {name: pa.DispersionFitter(stars, "nfw", **own) for name, own in options.items()}
    fit = compare(fitters, rounds, **short)

    R, tracer = (
        np.geomspace(0.02, 2, 30) * u.kpc,
        pa.PlummerProfile(1 * u.Msun, stars.half_light_radius),
    )
    beta, haloes, few = fit.samples["beta"][:, None], fit.profiles, 25
    spent, many = timed(lambda: haloes.los_dispersion(R, beta=beta, tracer=tracer))
    # So few haloes go by quadrature.
    some = pa.NFWProfile(haloes.rho_s[:few], haloes.r_s[:few])
    slow, exact = timed(lambda: some.los_dispersion(R, beta=beta[:few], tracer=tracer))
    print(
        f"\n`los_dispersion` of {len(beta)} samples at 30 radii takes {duration(spent)}: "
        f"**{times(slow / few * len(beta) / spent)}** faster than by quadrature, from which it "
        f"differs by {worst(many[:few].value, exact.value)}."
    )
