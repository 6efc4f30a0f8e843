"""Start-up time in a new interpreter."""

import subprocess
import sys
import time

from .timing import best_times, duration, header, row

COMMANDS = {
    "import astropy.cosmology": ["-c", "import astropy.cosmology"],
    "import phantom_astro": ["-c", "import phantom_astro"],
    "phantom-astro --help": ["-m", "phantom_astro", "--help"],
}


def starter(arguments):
    return lambda _: subprocess.run([sys.executable, *arguments], check=True, capture_output=True)


def report(quick):
    sides = {name: starter(arguments) for name, arguments in COMMANDS.items()}
    best = best_times(sides, 0 if quick else 40, time.perf_counter)
    header("start-up", "time", "over astropy's")
    for name, seconds in best.items():
        row(
            f"`{name}`", duration(seconds), f"{seconds / best['import astropy.cosmology'] - 1:+.0%}"
        )
