"""What the example scripts share: a figure layout, and colossus set to our cosmology."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

plt.style.use("tableau-colorblind10")


def ratio_figure(columns=1):
    """A figure and its rows of main axes and of short ratio axes, one per column."""
    figure, (main, ratio) = plt.subplots(
        2,
        columns,
        sharex="col",
        height_ratios=(3, 1),
        figsize=(5.2 * columns, 5.2),
        layout="constrained",
        squeeze=False,
    )
    return figure, main, ratio


def save(figure, suffix=""):
    """Write the figure to the current folder, named after the running script."""
    path = Path(sys.argv[0]).stem + suffix + ".png"
    figure.savefig(path, dpi=130)
    print("wrote", path)


def data_argument(how_to_get_it):
    """The path given on the command line, or an exit that says what is needed."""
    if len(sys.argv) != 2:
        sys.exit(f"usage: python {sys.argv[0]} PATH\n{how_to_get_it}")
    return Path(sys.argv[1])


def use_colossus(cosmo):
    """Give colossus the parameters of a flat, radiation-free preset."""
    try:
        from colossus.cosmology import cosmology
    except ImportError:
        sys.exit("The ratio panels compare with colossus: pip install colossus")
    parameters = {name: getattr(cosmo, name) for name in ("Om0", "Ob0", "sigma8", "ns")}
    parameters |= {"H0": cosmo.H0.value, "flat": True, "relspecies": False, "persistence": ""}
    return cosmology.setCosmology("example", parameters)
