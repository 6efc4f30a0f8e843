"""The corner plot of posterior samples."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from astropy.table import QTable

from ..exceptions import InputError
from ._style import BEST_COLOUR, MODEL_COLOUR, axis_label, checked_axes, literal


def plot_corner(
    samples: QTable, best: Mapping[str, Any], axes: Any = None, *, log: Collection[str], title: str
) -> Any:
    """Draw every pair of columns with `best` marked, and return the square array of axes.

    The columns named in `log` are shown as logarithms.
    """
    import corner
    import matplotlib.pyplot as plt

    n = len(samples.colnames)
    columns, marks, labels, ranges = [], [], [], []
    for name in samples.colnames:
        values = np.asarray(samples[name], dtype=float)
        mark = float(getattr(best[name], "value", best[name]))
        if as_log := name in log and bool(values.min() > 0):
            values, mark = np.log10(values), np.log10(mark)
        # A few far-flung samples must not squeeze the rest into one bin.
        low, high = np.quantile(values, [0.001, 0.999])
        low, high = min(low, mark), max(high, mark)
        margin = 0.02 * (high - low) or 0.01 * abs(high) or 1.0
        columns.append(values)
        marks.append(mark)
        labels.append(
            axis_label(name, samples[name], log=as_log, gap="\n" if len(name) > 8 else " ")
        )
        ranges.append((low - margin, high + margin))

    if axes is None:
        size = max(4.5, 1.2 + 1.9 * n)
        figure, grid = plt.subplots(n, n, figsize=(size, size), squeeze=False)
        figure.suptitle(literal(title), usetex=False)
    else:
        grid = checked_axes(axes, (n, n), f"{n} by {n} axes, as from plt.subplots({n}, {n})")
        figure = grid[0, 0].figure
        if figure.axes != list(grid.flat):
            raise InputError("axes must be all the axes of one figure or subfigure, in order.")
    if n == 1:
        # corner cannot draw one parameter on a figure that it did not make.
        grid[0, 0].hist(columns[0], 30, range=ranges[0], histtype="step", color=MODEL_COLOUR)
        grid[0, 0].set(xlabel=labels[0], yticks=[])
    else:
        corner.corner(
            np.stack(columns, axis=1),
            fig=figure,
            labels=labels,
            range=ranges,
            bins=30,
            smooth=0.8,
            color=MODEL_COLOUR,
            levels=(0.68, 0.95),
            plot_datapoints=False,
            plot_density=False,
            fill_contours=True,
            quantiles=(0.16, 0.84),
            max_n_ticks=4,
            labelpad=0.08,
            quiet=True,
        )
    for row, column in zip(*np.tril_indices(n), strict=True):
        grid[row, column].axvline(marks[column], color=BEST_COLOUR, linewidth=1)
        if row > column:
            grid[row, column].axhline(marks[row], color=BEST_COLOUR, linewidth=1)
    if axes is None:
        figure.subplots_adjust(left=1.25 / size, bottom=1.25 / size, top=1 - 0.5 / size)
    return grid
