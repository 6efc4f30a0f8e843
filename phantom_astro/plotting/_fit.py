"""Data with a fitted model, its components, its credible band and the residuals."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from astropy.table import QTable

from ._style import COMPONENT_STYLES, MODEL_COLOUR, axis_label, checked_axes, literal


def fit_axes(axes: Any, count: int) -> Any:
    """Two rows of `count` axes, for fits and for their residuals: a user's, or new ones."""
    if axes is None:
        import matplotlib.pyplot as plt

        size = (6.4 if count == 1 else 5.2 * count, 5.6)
        _, axes = plt.subplots(
            2, count, sharex="col", height_ratios=(3, 1), figsize=size, layout="constrained"
        )
    wanted = "a pair of axes" if count == 1 else f"2 by {count} axes"
    return checked_axes(axes, (2, count), f"{wanted}, for the fit and for its residuals")


def plot_fit(
    points: QTable,
    lines: QTable,
    axes: Any = None,
    *,
    title: str,
    components: Sequence[str],
    x_label: str,
    y_label: str,
    x_scale: str,
    y_scale: str,
    residual_unit: str | None = None,
    residual_label: str = "residual",
) -> tuple[Any, Any]:
    """Draw on a main and a residual axes, new ones by default, and return them.

    `points` has the columns x, y, error and residual. `lines` has x, model, the quantiles q025,
    q16, q84 and q975, and component_0, component_1, ... for the labels in `components`. The
    errors and the quantiles are optional. Residuals are in errors, unless `residual_unit` is given.
    """
    main, lower = fit_axes(axes, 1)[:, 0]
    x, y, residual = (np.asarray(points[name]) for name in ("x", "y", "residual"))
    error = np.asarray(points["error"]) if "error" in points.colnames else None
    line = {name: np.asarray(lines[name]) for name in lines.colnames}
    marks = {"color": "black", "marker": "o", "markersize": 3, "linestyle": "none", "zorder": 4}
    if len(x) > 100:
        # So many points would hide the model.
        marks |= {"color": "0.45", "markersize": 1.5, "zorder": 0.9}

    if "q16" in line:
        band = {"color": MODEL_COLOUR, "linewidth": 0}
        main.fill_between(line["x"], line["q025"], line["q975"], alpha=0.15, **band)
        main.fill_between(line["x"], line["q16"], line["q84"], alpha=0.3, label="68%, 95%", **band)
    main.plot(line["x"], line["model"], color=MODEL_COLOUR, label="best fit", zorder=3)
    for i, (label, style) in enumerate(zip(components, cycle(COMPONENT_STYLES))):
        main.plot(line["x"], line[f"component_{i}"], label=literal(label), **style)
    main.errorbar(x, y, error, elinewidth=0.8 if len(x) <= 100 else 0.3, label="data", **marks)
    main.set(xscale=x_scale, yscale=y_scale, ylabel=axis_label(y_label, points["y"]))
    main.set_title(literal(title), usetex=False)
    shown = np.concatenate([y, line["model"]])
    if y_scale == "log" and (shown := shown[shown > 0]).size:
        # A component may plunge by many decades, and must not set the range.
        main.set_ylim(shown.min() / 3, shown.max() * 3)
    main.legend(fontsize="small", ncols=2)

    if residual_unit is None:
        lower.axhspan(-1, 1, color="0.9", linewidth=0, zorder=0)
    lower.axhline(0, color=MODEL_COLOUR, linewidth=1)
    lower.plot(x, residual, **marks)
    lower.set(xscale=x_scale, xlabel=axis_label(x_label, points["x"]))
    lower.set_ylabel(residual_label + (f" [{residual_unit}]" if residual_unit else r" [$\sigma$]"))
    if x_scale == "log" and x.max() > 5 * x.min():
        # Over about a decade matplotlib labels the minor ticks too, and they collide.
        lower.xaxis.set_minor_formatter("")
    if x_scale == "linear" and x.min() >= 0:
        for ax in (main, lower):
            ax.set_xlim(left=0)
    return main, lower
