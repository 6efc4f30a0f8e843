"""From particles to a centre, a profile and M200c against pynbody, and from a grid to a profile."""

import time

import astropy.units as u
import numpy as np

import phantom_astro as pa
from tests.simulations.haloes import DENSITY, PLANCK, mu, nfw_positions, r200c

from .growth import traced
from .timing import duration, header, row, times

RADIUS = r200c(1e12)
EDGES = np.geomspace(0.01, 1, 31) * RADIUS
SHIFT = np.array([30.0, -20.0, 10.0])


def timed(function, repeats):
    """The least CPU time of some calls, and the last result."""
    best = np.inf
    for _ in range(repeats):
        start = time.process_time()
        result = function()
        best = min(best, time.process_time() - start)
    return best, result


def ours(positions, masses, shrink):
    halo = pa.Particles(positions << u.kpc, masses << u.Msun)
    halo = halo.recentre(radius=RADIUS * u.kpc, shrink=shrink, min_particles=1000)
    counts = halo.density_profile(EDGES * u.kpc)["count"]
    return halo.centre.value, counts, halo.overdensity_mass("200c", cosmo=PLANCK, z=0).value


def pynbodys(positions, masses, shrink):
    """Its time, without that of filling its arrays, and its results."""
    import pynbody

    pynbody.config["number_of_threads"] = 1
    snapshot = pynbody.new(dm=len(masses))
    snapshot["pos"] = pynbody.array.SimArray(positions, "kpc")
    snapshot["mass"] = pynbody.array.SimArray(masses, "Msol")
    snapshot.properties.update(h=PLANCK.h, a=1.0, omegaM0=PLANCK.Om0, omegaL0=PLANCK.Ode0)
    tools = pynbody.analysis.halo

    def work():
        centre = tools.shrink_sphere_center(
            snapshot, r=RADIUS, shrink_factor=shrink, min_particles=1000, num_threads=1
        )
        snapshot["pos"] -= centre
        profile = pynbody.analysis.Profile(snapshot, ndim=3, bins=EDGES)
        profile["density"]
        radius = tools.virial_radius(snapshot, overden=200, rho_def="critical", r_max=1.5 * RADIUS)
        return np.array(centre), profile["n"], 1e12 * (radius / RADIUS) ** 3

    return timed(work, 1)


def particles(count):
    positions = nfw_positions(np.random.default_rng(0), count, RADIUS / 10, 1.5 * RADIUS) + SHIFT
    masses = np.full(count, 1e12 * mu(15) / mu(10) / count)
    size = (positions.nbytes + masses.nbytes) / 1e6
    for shrink in (0.975, 0.7):
        seconds, mine = timed(lambda shrink=shrink: ours(positions, masses, shrink), 2)
        peer_seconds, theirs = pynbodys(positions, masses, shrink)
        memory = traced(lambda shrink=shrink: ours(positions, masses, shrink))[1]
        row(
            f"{count:,}",
            shrink,
            duration(seconds),
            duration(peer_seconds),
            f"**{times(peer_seconds / seconds)}**",
            times(memory / size),
            f"{np.abs(mine[0] - theirs[0]).max() / RADIUS:.0e}",
            np.abs(mine[1] - theirs[1]).max(),
            f"{abs(mine[2] / theirs[2] - 1):.0e}",
        )


def grid(size):
    x = ((np.arange(size, dtype=np.float32) - 0.47 * size) / 4) ** 2
    rho = x[:, None, None] + x[:, None] + (1 + x)
    np.reciprocal(rho, out=rho)

    def work():
        return pa.DensityGrid(rho, 1 * u.kpc, unit=DENSITY).density_profile()

    seconds = timed(work, 2)[0]
    per_cell = f"{seconds / rho.size * 1e9:.1f} ns"
    row(
        f"{size}³",
        duration(seconds),
        per_cell,
        f"{rho.nbytes / 1e6:.0f} MB",
        f"{traced(work)[1]:.0f} MB",
    )


def report(quick):
    differences = ("centres differ by, in R200c", "counts by", "M200c by")
    header("particles", "shrink", "ours", "pynbody", "ratio", "memory over input", *differences)
    for count in (10**5,) if quick else (10**6, 10**7):
        particles(count)
    print()
    header("grid", "centre and profile", "for each cell", "the input", "peak memory")
    for size in (64,) if quick else (256, 512):
        grid(size)
