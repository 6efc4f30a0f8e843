"""Time and memory against the number of haloes, each with its own redshift."""

import gc
import time
import tracemalloc

import astropy.units as u
import numpy as np

import phantom_astro as pa

from .timing import duration, header, nudge, row

COSMO = pa.Cosmology.from_name("Planck18")


def haloes(mass, z):
    return pa.Halo(mass, z, cosmo=COSMO, concentration=5)


def projected(key):
    return lambda mass, z: haloes(mass, z).profile(key).excess_surface_density(300 * u.kpc)


#: Each kind of work, and the most haloes to put through it.
WORK = {
    "mass function": (pa.MassFunction(COSMO).dndlnm, 10**7),
    "concentration": (pa.Concentration(COSMO), 10**7),
    "mass conversion": (lambda mass, z: haloes(mass, z).to_mdef("200m").mass, 10**7),
    "NFW ΔΣ": (projected("nfw"), 10**7),
    "Einasto ΔΣ, projected numerically": (projected("einasto"), 10**6),
}


def traced(function):
    """The memory in MB that a call leaves behind, and the most that it held."""
    tracemalloc.start()
    function()
    gc.collect()
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return kept / 1e6, peak / 1e6


def measured(function, count):
    rng = np.random.default_rng(0)
    mass, z = 10 ** rng.uniform(11, 15, count) * u.Msun, rng.uniform(0, 2, count)
    function(mass[:10], z[:10])
    start = time.perf_counter()
    function(mass, z)
    seconds = time.perf_counter() - start
    return f"{duration(seconds)}, {traced(lambda: function(mass, z))[1]:.0f} MB"


def many_cosmologies(count):
    for _ in range(count):
        pa.MassFunction(COSMO.clone(Om0=0.3 + 0.02 * nudge())).dndlnm(1e13 * u.Msun, 0.5)


def report(quick):
    counts = (10**3, 10**4) if quick else (10**5, 10**6, 10**7)
    header("time and peak memory", *(f"{count:,} haloes" for count in counts))
    row("the input", *(f"{16e-6 * count:g} MB" for count in counts))
    for name, (function, most) in WORK.items():
        row(name, *(measured(function, count) if count <= most else "" for count in counts))

    loops = (100, 200) if quick else (1000, 10_000)
    kept = [traced(lambda count=count: many_cosmologies(count))[0] for count in loops]
    print(f"\nMemory kept after {loops[0]:,} cosmologies: {kept[0]:.1f} MB;", end=" ")
    print(f"after {loops[1]:,}: {kept[1]:.1f} MB.")
