"""Timing and printing."""

import itertools
import os
import platform
import re
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np

#: What a part prints after this line is left out of the manual.
IN_FULL = "In full:"

_calls = itertools.count(1)


def nudge():
    """A number in (0, 1) that no earlier call got, so that no side can reuse a result."""
    return next(_calls) * 0.6180339887498949 % 1


def best_times(sides, seconds, clock=time.process_time):
    """The time per call of each function of a nudge: its quickest of several rounds, in turn."""

    def batch(function, count):
        nudges = [nudge() for _ in range(count)]
        start = clock()
        for value in nudges:
            function(value)
        return (clock() - start) / count

    for function in sides.values():
        batch(function, 1)
    best = {name: batch(function, 1) for name, function in sides.items()}
    counts = {name: max(1, int(0.005 / max(once, 1e-6))) for name, once in best.items()}
    end = clock() + seconds
    while clock() < end:
        for name, function in sides.items():
            best[name] = min(best[name], batch(function, counts[name]))
    return best


def duration(seconds):
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{float(f'{seconds * scale:.3g}'):g} {unit}"


def times(ratio):
    return f"{float(f'{ratio:.2g}'):g}x"


def worst(values, expected):
    return f"{np.max(np.abs(values / expected - 1)):.0e}"


def header(*names):
    row(*names)
    row(*["---"] * len(names))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def machine():
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    names = ("numpy", "scipy", "astropy", "emcee", "colossus", "hmf", "halomod", "pyccl")
    packages = ", ".join(f"{name} {version(name)}" for name in names)
    processor = found[1] if found else platform.machine()
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {packages}"
