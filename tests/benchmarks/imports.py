"""Start-up time in a new interpreter."""

import subprocess
import sys

from .timing import best_times, duration, header, row

COMMANDS = {
    "import astropy.cosmology": ["-c", "import astropy.cosmology"],
    "import phantom_astro": ["-c", "import phantom_astro"],
    "phantom-astro --help": ["-m", "phantom_astro", "--help"],
}


def starter(arguments):
    return lambda _: subprocess.run([sys.executable, *arguments], check=True, capture_output=True)


def report(quick):
    best = best_times({name: starter(a) for name, a in COMMANDS.items()}, 0 if quick else 40)
    header("start-up", "time", "over astropy's")
    for name, seconds in best.items():
        row(
            f"`{name}`", duration(seconds), f"{seconds / best['import astropy.cosmology'] - 1:+.0%}"
        )
