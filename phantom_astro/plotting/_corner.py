"""The corner plot of the posterior samples of one fit, or of several.

The diagonal has each parameter's histogram, with its 16% and 84% quantiles. Below it, each pair has
the smallest regions that hold 68% and 95% of the samples, found by filling a smoothed histogram
from its highest bin down. They are not the "1 and 2 sigma" ellipses, which hold 39% and 86%.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import QTable
from numpy.typing import ArrayLike

from .._boundary import FloatArray
from ..exceptions import InputError
from ._labels import Label
from ._style import (
    BEST_COLOUR,
    AxesArray,
    Caption,
    Colour,
    GivenAxes,
    checked_axes,
    drawn_on,
    legend_entries,
    literal,
    next_colour,
    remember,
    shared_title,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

    from ._axes import Scale

_BINS = 40
#: In bins. It widens the contours of a Gaussian by under 1%.
_SMOOTHING = 0.8


@dataclass
class _Drawn:
    """One fit on a corner plot. The first decides the `scales`, one for each column."""

    caption: Caption
    colour: Colour
    scales: dict[str, "Scale"]
    #: What each parameter stands for, whatever a user calls it.
    meanings: Mapping[str, str]
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    marks: list["Line2D"] = field(default_factory=list)
    #: The title that it gave the figure.
    title: str = ""


def corner_parameters(axes: GivenAxes) -> list[str]:
    """The parameters of the corner plot that these axes hold already, if any."""
    first = np.ravel(np.array(axes, dtype=object))[:1]
    earlier = drawn_on(first[0]) if first.size and hasattr(first[0], "lines") else []
    return list(getattr(earlier[0], "scales", ())) if earlier else []


def plot_corner(
    samples: QTable,
    best: Mapping[str, ArrayLike],
    axes: GivenAxes = None,
    *,
    labels: Mapping[str, Label],
    meanings: Mapping[str, str],
    title: str,
    caption: Caption,
    colour: "Colour | None" = None,
) -> AxesArray:
    """Draw every pair of the columns in `labels` with `best` marked; return the square of axes.

    If the axes hold a corner plot already, the samples go on its panels for those columns.
    """
    from ._axes import Scale

    n = len(corner_parameters(axes) or labels)
    grid = _grid(axes, n)
    earlier = drawn_on(grid[0, 0])
    scales = (
        earlier[0].scales if earlier else {k: Scale.of(v, samples[k]) for k, v in labels.items()}
    )
    for name, label in labels.items():
        for other in (each for each in earlier if name in each.meanings):
            unit = scales[name].label.unit
            if other.meanings[name] != meanings[name] or not label.unit.is_equivalent(unit):
                raise InputError(
                    f"{name} is {meanings[name]} in {str(label.unit)!r} for this fit, but "
                    f"{other.meanings[name]} in {str(unit)!r} on these axes. Fit both with one "
                    "definition, or leave it out of parameters."
                )
    columns = {name: scales[name](samples[name]) for name in labels}
    for name, values in columns.items():
        if not np.isfinite(values).all():
            raise InputError(
                f"{name} has samples that are not finite, or not positive on a logarithmic axis. "
                "Leave it out of parameters."
            )
    colour = next_colour([each.colour for each in earlier], colour)
    drawn = _Drawn(caption, colour, scales, meanings)
    _draw(grid, drawn, columns, {name: float(scales[name](best[name])) for name in labels})
    remember(grid[0, 0].plot([], [], color=colour)[0], drawn)
    fits = [*earlier, drawn]
    _frame(grid, fits)
    if earlier or caption.label is not None:
        _legend(grid, fits)
    figure = grid[0, 0].figure
    if axes is None:
        figure.suptitle(literal(title), usetex=False)
    elif earlier and figure.get_suptitle() == earlier[-1].title != "":
        figure.suptitle(shared_title([each.caption for each in fits]), usetex=False)
    else:
        return grid  # The title is the user's.
    drawn.title = figure.get_suptitle()
    return grid


def _grid(axes: GivenAxes, n: int) -> AxesArray:
    if axes is None:
        import matplotlib.pyplot as plt

        size = max(4.5, 1.8 + 1.6 * n)
        figure, grid = plt.subplots(n, n, figsize=(size, size), squeeze=False)
        edges = {"left": 1.2, "bottom": 1.2, "right": size - 0.3, "top": size - 0.5}
        figure.subplots_adjust(wspace=0.06, hspace=0.06, **{k: v / size for k, v in edges.items()})
        return grid
    grid = checked_axes(axes, (n, n), f"{n} by {n} axes, as from plt.subplots({n}, {n})")
    if grid[0, 0].figure.axes != list(grid.flat):
        raise InputError("axes must be all the axes of one figure or subfigure, in order.")
    return grid


def _draw(
    grid: AxesArray, drawn: _Drawn, columns: Mapping[str, FloatArray], best: Mapping[str, float]
) -> None:
    for name, values in columns.items():
        # A few far-flung samples must not squeeze the rest into one bin.
        low, high = np.quantile(values, [0.001, 0.999])
        low, high = min(low, best[name]), max(high, best[name])
        margin = 0.02 * (high - low) or 0.01 * abs(high) or 1.0
        drawn.ranges[name] = (low - margin, high + margin)
    names, mark = list(drawn.scales), {"color": BEST_COLOUR, "linewidth": 1}
    for row, column in zip(*np.tril_indices(len(names)), strict=True):
        ax, x, y = grid[row, column], names[column], names[row]
        if x not in columns or y not in columns:
            continue
        if row == column:
            counts, edges = np.histogram(columns[x], _BINS, drawn.ranges[x])
            ax.stairs(counts / counts.max(), edges, color=drawn.colour, linewidth=1.2)
            for value in np.quantile(columns[x], [0.16, 0.84]):
                ax.axvline(value, color=drawn.colour, linestyle="--", linewidth=0.8)
            drawn.marks.append(ax.axvline(best[x], **mark))
            continue
        _contours(ax, columns[x], columns[y], [drawn.ranges[x], drawn.ranges[y]], drawn.colour)
        drawn.marks += ax.plot(
            best[x], best[y], "o", markersize=5, markeredgecolor="white", zorder=5, **mark
        )


def _contours(
    ax: "Axes", x: FloatArray, y: FloatArray, ranges: Sequence[tuple[float, float]], colour: Colour
) -> None:
    """The smallest regions that hold 95% and 68% of a lightly smoothed histogram."""
    from matplotlib.colors import to_rgba
    from scipy.ndimage import gaussian_filter

    counts, *edges = np.histogram2d(x, y, _BINS, ranges)
    density = gaussian_filter(counts, _SMOOTHING)
    falling = np.sort(density, axis=None)[::-1]
    shares = np.cumsum(falling) / counts.sum()
    outer, inner = falling[np.searchsorted(shares, [0.95, 0.68])]
    # Both regions of a very narrow peak can end in one bin, and levels must differ.
    levels = [min(outer, 0.999 * inner), 0.9995 * inner]
    # The outer bins reach the ends of the range, so that a region against a bound touches it.
    grid = [np.r_[each[0], (each[1:] + each[:-1]) / 2, each[-1]] for each in edges]
    density = np.pad(density, 1, "edge").T
    fills = [to_rgba(colour, alpha) for alpha in (0.2, 0.5)]
    ax.contourf(*grid, density, [*levels, falling[0]], colors=fills)
    ax.contour(*grid, density, levels, colors=[colour], linewidths=1)


def _frame(grid: AxesArray, fits: Sequence[_Drawn]) -> None:
    """Ranges that hold every fit, with ticks and labels on the outer panels."""
    from ._axes import few_ticks

    scales, n = list(fits[0].scales.values()), len(grid)
    spans = [[each.ranges[k] for each in fits if k in each.ranges] for k in fits[0].scales]
    limits = [(np.min(span), np.max(span)) for span in spans]
    for (row, column), ax in np.ndenumerate(grid):
        if column > row:
            ax.set_axis_off()
            continue
        ax.set(xlim=limits[column], ylim=limits[row] if row > column else (0, 1.1))
        few_ticks(ax.xaxis)
        ax.tick_params("x", labelbottom=row == n - 1, labelrotation=45)
        ax.tick_params("y", labelleft=column == 0)
        if row == n - 1:
            ax.set_xlabel(scales[column].text)
        if row == column:
            ax.set_yticks([])
            continue
        few_ticks(ax.yaxis)
        if column == 0:
            ax.set_ylabel(scales[row].text)
    grid[0, 0].figure.align_labels([*grid[-1], *grid[1:-1, 0]])


def _legend(grid: AxesArray, fits: Sequence[_Drawn]) -> None:
    from matplotlib.patches import Patch

    handles = []
    for each, entry in zip(fits, legend_entries([each.caption for each in fits]), strict=True):
        handles.append(Patch(color=each.colour, alpha=0.7, label=entry))
        for mark in each.marks:
            mark.set_color(each.colour)
    grid[0, -1].legend(handles=handles, loc="upper right", frameon=len(grid) == 1)
