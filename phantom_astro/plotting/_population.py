"""The evidences of many galaxies against one shared parameter."""

from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from .._boundary import FloatArray
from ._labels import Label, symbol
from ._style import (
    COMPONENT_STYLES,
    MODEL_COLOUR,
    GivenAxes,
    checked_axes,
    literal,
    space_log_ticks,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The lower panel shows how far ln Z lies below each galaxy's best, down to this.
_DEPTH = 10


def plot_population(
    grid: u.Quantity,
    each: FloatArray,
    axes: GivenAxes = None,
    *,
    marked: Mapping[str, int],
    cored: Mapping[str, float],
    baseline: str,
    parameter: str,
    title: str,
) -> tuple["Axes", "Axes"]:
    """Draw the rows of `each`, which are ln Z less the `baseline`, as curves and as a map.

    `marked` has the rows to name, and `cored` the summed ln Z of other haloes, less the same.
    """
    if axes is None:
        import matplotlib.pyplot as plt

        _, axes = plt.subplots(
            2, 1, sharex=True, height_ratios=(3, 2), figsize=(7.6, 6.6), layout="constrained"
        )
    top, bottom = checked_axes(axes, (2,), "a pair of axes, for the curves and for the galaxies")
    x, is_log = grid.value, bool(grid.value[0] > 0)
    top.axhline(0, color="black", linewidth=0.8)
    top.plot(x, each.T, color="0.8", linewidth=0.6)[0].set_label("one galaxy")
    for (name, row), style in zip(list(marked.items())[:4], cycle(COMPONENT_STYLES)):
        top.plot(x, each[row], linewidth=1, label=literal(name), **style)
    top.plot(x, each.sum(axis=0), color=MODEL_COLOUR, marker=".", linewidth=2.2, label="all")
    if len(each) > len(marked):
        rest = np.delete(each, list(marked.values()), axis=0).sum(axis=0)
        label = f"without {literal(*marked) if len(marked) == 1 else f'the top {len(marked)}'}"
        top.plot(x, rest, color=MODEL_COLOUR, linestyle="--", linewidth=1.4, label=label)
    for (name, height), dashes in zip(cored.items(), cycle((":", "-."))):
        top.axhline(height, color="black", linestyle=dashes, label=f"all, with {literal(name)}")
    if np.abs(top.get_ylim()).max() > 100:
        top.set_yscale("symlog", linthresh=10)
    top.set_ylabel(rf"$\ln Z - \ln Z_\mathrm{{{baseline}}}$")
    top.set_title(literal(title), usetex=False)
    top.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)

    depth = np.maximum(each - each.max(axis=1, keepdims=True), -_DEPTH)
    centres = np.exp(depth) @ np.arange(len(x)) / np.exp(depth).sum(axis=1)
    steps = np.log(x) if is_log else x
    halves = np.diff(steps) / 2 if len(x) > 1 else np.array([0.5])
    edges = np.concatenate([steps[:1] - halves[0], steps[:-1] + halves, steps[-1:] + halves[-1]])
    mesh = bottom.pcolormesh(
        np.exp(edges) if is_log else edges,
        np.arange(len(each) + 1),
        depth[np.argsort(centres)],
        cmap="Blues",
        vmin=-_DEPTH,
        vmax=0,
        rasterized=True,
    )
    bar = bottom.inset_axes((1.03, 0, 0.03, 1))
    bottom.figure.colorbar(mesh, cax=bar, label=r"$\ln Z$ less the galaxy's highest")
    bottom.yaxis.get_major_locator().set_params(integer=True)
    shared = Label(symbol(parameter, grid.unit), grid.unit)
    bottom.set(xlabel=f"${shared.math()}$", ylabel="galaxies, by preferred value")
    for ax in (top, bottom):
        ax.set_xscale("log" if is_log else "linear")
    if is_log:
        space_log_ticks(bottom)
    return top, bottom
