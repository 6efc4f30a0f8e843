"""Time and memory against the length of the arrays."""

import gc
import time
import tracemalloc

import astropy.units as u

import phantom_astro as pa
from tests.array_methods import COSMO, METHODS, arguments, input_bytes

from .timing import IN_FULL, header, nudge, row, times


def traced(function):
    """The memory in MB that a call leaves behind, and the most that it held."""
    tracemalloc.start()
    function()
    gc.collect()
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return kept / 1e6, peak / 1e6


def measured(function, counts):
    """The least time per element at each count, and the last one's peak memory over its input."""
    seconds = []
    for count in counts:
        arrays, found = arguments(function, count), []
        for _ in range(3):
            start = time.process_time()
            function(*arrays)
            found.append((time.process_time() - start) / count)
        seconds.append(min(found))
    return *seconds, 1e6 * traced(lambda: function(*arrays))[1] / input_bytes(arrays)


def many_cosmologies(count):
    for _ in range(count):
        pa.MassFunction(COSMO.clone(Om0=0.3 + 0.02 * nudge())).dndlnm(1e13 * u.Msun, 0.5)


def report(quick):
    counts = (10**3, 10**4) if quick else (10**5, 10**7)
    # What a result costs to store: a long one needs new pages of memory, and misses the cache.
    floor = {"NumPy's 2 * z, for scale": lambda z: 2 * z}
    found = {name: measured(function, counts) for name, function in (floor | METHODS).items()}

    def table(names):
        header("method", *(f"each of {count:,}" for count in counts), "ratio", "memory over input")
        for name in names:
            few, many, memory = found[name]
            row(name, *(f"{1e9 * t:.1f} ns" for t in (few, many)), times(many / few), times(memory))

    faults = (lambda k: found[k][1] / found[k][0], lambda k: found[k][1], lambda k: found[k][2])
    worst = (name for fault in faults for name in sorted(METHODS, key=fault, reverse=True)[:2])
    table(dict.fromkeys([*floor, *worst]))

    loops = (100, 200) if quick else (1000, 10_000)
    kept = [traced(lambda count=count: many_cosmologies(count))[0] for count in loops]
    print(f"\nMemory kept after {loops[0]:,} cosmologies: {kept[0]:.1f} MB;", end=" ")
    print(f"after {loops[1]:,}: {kept[1]:.1f} MB.")
    print(f"\n{IN_FULL}\n")
    table(found)
