"""The masses of fuzzy and warm dark matter that galaxies, UV light, satellites and heating exclude.

This is the README's figure. A mass is excluded where cold dark matter is over 20 times as likely.
The dark part of a bar is what remains under every self-test of `constrain`, and under each other
model that is listed for that probe below. The numbers beside the bars are for the dark parts.

Each result is kept in the folder particle_limits, from which a second run reads it.
"""

import argparse
import warnings
from pathlib import Path
from typing import NamedTuple

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from common import save
from matplotlib.patches import Patch

import phantom_astro as pa

COSMO = pa.Cosmology.from_name("Planck18")
STORE = Path("particle_limits")
DARK, PALE = "#14507d", "#a9cbe6"


class Bar(NamedTuple):
    title: str
    data: str
    excluded: list
    robust: list
    #: Whether lighter particles than were tried can only do worse, as they leave fewer haloes.
    is_lower_limit: bool = False


def limit_of(name, probe, parameter, grid):
    """The stored result of this name, or else a new one."""
    path = STORE / f"{name.lower()}_{parameter}.fits"
    if not path.exists():
        # SPARC has its own cosmology, and is the only probe that gains from several cores.
        options = {} if name == "SPARC" else {"cosmo": COSMO, "jobs": 1}
        limit = pa.constrain({name: probe}, parameter, grid, folder=STORE / "work", **options)
        limit.write(path)
    limit = pa.LimitResult.read(path)
    print(limit, end="\n\n")
    return limit


def ranges(limit, robust):
    return [u.Quantity(ends).value.tolist() for ends in limit.excluded(20, robust=robust)]


def overlap(first, second):
    shared = [(max(a, c), min(b, d)) for a, b in first for c, d in second]
    return [(low, high) for low, high in shared if low < high]


def bar(title, data, parameter, grid, **probes):
    """The first probe is the analysis, and any others are the same data in other models."""
    limits = [limit_of(name, probe, parameter, grid) for name, probe in probes.items()]
    robust = ranges(limits[0], True)
    for other in limits[1:]:
        robust = overlap(robust, ranges(other, True))
    return Bar(title, data, ranges(limits[0], False), robust)


def heating_bar(path, grid):
    with warnings.catch_warnings(action="ignore", category=pa.DataWarning):  # the rows left out
        dwarfs = pa.GranuleHeating.read(path)
        # Half the time is half the Coulomb logarithm, which is known only that well.
        slower = pa.GranuleHeating.read(path, age=5 * u.Gyr)
    title, data = "heating of stars", f"{len(dwarfs)} faint dwarfs"
    found = bar(title, data, "m22", grid, heating=dwarfs, heating_halved=slower)

    def valid_part(sample, robust):
        """From the first mass that is excluded by only those dwarfs whose formula holds there."""
        for m22 in grid:
            if valid := [dwarf for dwarf in sample if dwarf.lowest_valid_m22 <= m22]:
                limit = pa.constrain(valid, "m22", [m22], cosmo=COSMO, jobs=1, progress=False)
                if limit.excluded(20, robust=robust):
                    return [(float(m22), np.inf)]
        return []

    return found._replace(
        excluded=overlap(found.excluded, valid_part(dwarfs, False)),
        robust=overlap(found.robust, valid_part(slower, True)),
    )


def rounded(mass):
    return f"{mass:#.2g}" if mass < 9.95 else f"{float(f'{mass:.2g}'):g}"


def draw(ax, bars, span, title, label):
    for y, one in enumerate(bars):
        for found, colour in ((one.excluded, PALE), (one.robust, DARK)):
            ax.broken_barh([(low, high - low) for low, high in found], (y - 0.3, 0.6), color=colour)
        words = [f"{rounded(low)} to {rounded(high)}" for low, high in one.robust]
        if one.is_lower_limit and one.robust:
            low, high = one.robust[0]
            words[0] = f"below {rounded(high)}"
            arrow = {"arrowstyle": "-|>", "color": DARK, "shrinkA": 0, "lw": 2}
            ax.annotate("", (span[0], y), (low, y), arrowprops=arrow)
        text = ", ".join(words) or "nothing"
        ax.text(1.01, y, text, transform=ax.get_yaxis_transform(), va="center", color=DARK, size=9)
        print(f"{title}, {one.title}: {one.excluded}, of which {one.robust} is robust")
    ax.set(xscale="log", xlim=span, ylim=(len(bars) - 0.45, -0.55), xlabel=label)
    ax.set_title(title, loc="left", weight="bold", size=11)
    ax.set_yticks(range(len(bars)), [f"{one.title}\n({one.data})" for one in bars], size=9)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="x", color="0.9")
    ax.set_axisbelow(True)
    ax.spines[["left", "right", "top"]].set_visible(False)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "data",
        type=Path,
        help="a folder with sparc, uv_luminosity/UVLF_HST.txt and local_volume/dwarf_mw.csv; "
        "docs/architecture.md says where to get them",
    )
    parser.add_argument("--quick", action="store_true", help="only show that everything runs")
    arguments = parser.parse_args()
    if arguments.quick and STORE.exists():
        parser.error(f"--quick would mix its results with those in {STORE}. Run it elsewhere.")
    STORE.mkdir(exist_ok=True)

    def grid(first, last, per_decade):
        """From 10^first to 10^last."""
        count = 2 if arguments.quick else round((last - first) * per_decade) + 1
        return np.logspace(first, last, count)

    sparc = dict(pa.SPARC(arguments.data / "sparc"))
    table = arguments.data / "uv_luminosity" / "UVLF_HST.txt"
    uv = pa.UVLuminosity.read(table)
    # These two changes weaken the limit most.
    uv_models = {
        "uv": uv,
        "uv_without_dust": pa.UVLuminosity.read(table, dust=None),
        "uv_without_faintest": uv.select(np.asarray(uv.data["magnitude"]) < -17),
    }
    if arguments.quick:
        # One redshift leaves the evolution free, so these Bayes factors are rough.
        warnings.simplefilter("ignore", pa.ConvergenceWarning)
        sparc = {"DDO154": sparc["DDO154"]}
        uv_models = {"uv": uv.select(uv.data["z"] == 6)}

    def bars(parameter, for_curves, for_uv, for_satellites):
        satellites = pa.SatelliteCount(124, error=0.26)
        curves = bar(
            "rotation curves", f"{len(sparc)} galaxies", parameter, for_curves, SPARC=sparc
        )
        light = bar("UV luminosities", "HST, z = 4 to 10", parameter, for_uv, **uv_models)
        count = bar(
            "satellite count", "Milky Way", parameter, for_satellites, satellites=satellites
        )
        # The model of the satellites is good to a factor of two in the mass.
        halved = [(low, high / 2) for low, high in count.robust if low < high / 2]
        return [
            curves,
            light._replace(is_lower_limit=True),
            count._replace(robust=halved, is_lower_limit=True),
        ]

    fuzzy = bars("m22", grid(-2.5, 3, 2), grid(-1 / 6, 4 / 6, 6), grid(0, 1.5, 8))
    fuzzy.append(heating_bar(arguments.data / "local_volume" / "dwarf_mw.csv", grid(0.5, 4, 10)))
    # The galaxies' edge is steep, and needs closer values.
    near_edge = [] if arguments.quick else grid(0.125, 0.375, 8)
    warm_grids = (np.union1d(grid(-1, 1, 2), near_edge), grid(-0.2, 0.3, 10), grid(-0.3, 0.5, 10))
    warm = bars("m_wdm", *(each * u.keV for each in warm_grids))

    figure, axes = plt.subplots(2, figsize=(8.4, 4.8), height_ratios=(4, 3), layout="constrained")
    draw(axes[0], fuzzy, (10**-2.5, 2e4), "Fuzzy dark matter", "boson mass [$10^{-22}$ eV]")
    draw(axes[1], warm, (0.1, 10), "Warm dark matter", "thermal relic's mass [keV]")
    axes[1].set_xticks([0.1, 0.2, 0.5, 1, 2, 5, 10])
    legend = {DARK: "excluded in every self-test", PALE: "only in the default analysis"}
    handles = [Patch(color=colour, label=label) for colour, label in legend.items()]
    figure.legend(handles=handles, loc="outside upper right", ncols=2, frameon=False, fontsize=9)
    save(figure)


# The workers of `constrain` import this file, and must not run it.
if __name__ == "__main__":
    main()
