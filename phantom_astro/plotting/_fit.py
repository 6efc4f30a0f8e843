"""Data with a fitted model, its components, its credible band and the residuals.

The upper panel has the best model as a line, and the 68% and 95% ranges of the posterior's models
as bands. A second fit on the same axes is converted to the first one's units. The two are then told
apart by colour, and their components by line style.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._boundary import FloatArray
from ..exceptions import InputError
from ._style import (
    COMPONENT_STYLES,
    AxesArray,
    Caption,
    Colour,
    GivenAxes,
    axis_label,
    checked_axes,
    drawn_on,
    legend_entries,
    literal,
    next_colour,
    remember,
    shared_title,
    space_log_ticks,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.container import ErrorbarContainer
    from matplotlib.lines import Line2D


@dataclass
class _Drawn:
    """One fit on a pair of axes."""

    caption: Caption
    colour: Colour
    units: list[u.UnitBase]
    #: The data's x and y, and the values that set a logarithmic range.
    data: tuple[FloatArray, FloatArray]
    shown: FloatArray
    line: "Line2D"
    components: dict[str, "Line2D"]
    residuals: "Line2D"
    #: The data's markers, unless an earlier fit drew the same data.
    markers: "ErrorbarContainer | None"


def fit_axes(axes: GivenAxes, count: int) -> AxesArray:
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
    axes: GivenAxes = None,
    *,
    title: str,
    components: Sequence[str],
    x_label: str,
    y_label: str,
    x_scale: str,
    y_scale: str,
    residual_unit: str | None = None,
    residual_label: str = "residual",
    caption: Caption | None = None,
    colour: "Colour | None" = None,
) -> tuple["Axes", "Axes"]:
    """Draw on a main and a residual axes, new ones by default, and return them.

    `points` has the columns x, y, error and residual, and may have the ends of the error bars, such
    as x_low and x_high. `lines` has x, model, the quantiles q025, q16, q84 and q975, and
    component_0, component_1, ... for the labels in `components`. The errors and the quantiles are
    optional. Residuals are in errors, unless `residual_unit` is given. If the axes hold other fits,
    this one joins them, in their units.
    """
    main, lower = fit_axes(axes, 1)[:, 0]
    earlier, caption = drawn_on(main), caption or Caption(title)
    colour = next_colour([each.colour for each in earlier], colour)
    own = [u.Quantity(points[name]).unit for name in "xy"]
    units = earlier[0].units if earlier else own
    if not all(a.is_equivalent(b) for a, b in zip(own, units, strict=True)):
        raise InputError(
            f"These axes show {str(units[1])!r} against {str(units[0])!r}, but this fit has "
            f"{str(own[1])!r} against {str(own[0])!r}. Draw it on axes of its own."
        )
    along, up = (a.to(b) for a, b in zip(own, units, strict=True))
    x, y = along * np.asarray(points["x"]), up * np.asarray(points["y"])
    error = up * np.asarray(points["error"]) if "error" in points.colnames else None
    line = {k: (along if k == "x" else up) * np.asarray(lines[k]) for k in lines.colnames}
    marks = {"color": "black", "marker": "o", "markersize": 3, "linestyle": "none", "zorder": 4}
    if len(x) > 100:
        # So many points would hide the model.
        marks |= {"color": "0.45", "markersize": 1.5, "zorder": 0.9}

    if "q16" in line:
        band = {"color": colour, "linewidth": 0}
        main.fill_between(line["x"], line["q025"], line["q975"], alpha=0.15, **band)
        main.fill_between(line["x"], line["q16"], line["q84"], alpha=0.3, label="68%, 95%", **band)
    name = "best fit" if caption.label is None else caption.label
    (best,) = main.plot(line["x"], line["model"], color=colour, label=name, zorder=3)
    parts = {
        label: main.plot(line["x"], line[f"component_{i}"], label=literal(label), **_style(i))[0]
        for i, label in enumerate(components)
    }
    markers = None
    if not any(np.array_equal(each.data, (x, y)) for each in earlier):
        width = 0.8 if len(x) <= 100 else 0.3
        bars = {"yerr": error} | {
            f"{k}err": np.abs(
                [scale * np.asarray(points[f"{k}_{end}"]) - at for end in ("low", "high")]
            )
            for k, at, scale in (("x", x, along), ("y", y, up))
            if f"{k}_low" in points.colnames
        }
        # Crosses that wide would make a thicket.
        bars |= {"ecolor": "0.65"} if "xerr" in bars else {}
        markers = main.errorbar(x, y, elinewidth=width, label="data", **bars, **marks)
    if not earlier:
        main.set(xscale=x_scale, yscale=y_scale, ylabel=axis_label(y_label, points["y"]))
        if residual_unit is None:
            lower.axhspan(-1, 1, color="0.9", linewidth=0, zorder=0)
        lower.axhline(0, color="0.4", linewidth=1)
        lower.set(xscale=x_scale, xlabel=axis_label(x_label, points["x"]))
    wanted = residual_label + (f" [{residual_unit}]" if residual_unit else r" [$\sigma$]")
    mixed = earlier and lower.get_ylabel() != wanted
    lower.set_ylabel("each fit's own\nresidual" if mixed else wanted)
    (residuals,) = lower.plot(x, np.asarray(points["residual"]), **marks)

    shown = np.concatenate([y, line["model"]])
    remember(best, _Drawn(caption, colour, units, (x, y), shown, best, parts, residuals, markers))
    fits = drawn_on(main)
    _set_ranges(main, lower, fits)
    if earlier:
        _tell_apart(main, fits)
    else:
        main.set_title(literal(title), usetex=False)
        main.legend(fontsize="small", ncols=2)
    return main, lower


def _style(number: int) -> dict[str, Any]:
    return COMPONENT_STYLES[number % len(COMPONENT_STYLES)]


def _set_ranges(main: "Axes", lower: "Axes", fits: Sequence[_Drawn]) -> None:
    shown = np.concatenate([each.shown for each in fits])
    if main.get_yscale() == "log" and (shown := shown[shown > 0]).size:
        # A component may plunge by many decades, and must not set the range.
        main.set_ylim(shown.min() / 3, shown.max() * 3)
    if main.get_xscale() == "log":
        for ax in (main, lower):
            space_log_ticks(ax)
    elif min(each.data[0].min() for each in fits) >= 0:
        for ax in (main, lower):
            ax.autoscale(axis="x")
            ax.set_xlim(left=0)


def _tell_apart(main: "Axes", fits: Sequence[_Drawn]) -> None:
    """Give all that belongs to a fit its colour. A component keeps one line style in all fits."""
    from matplotlib.lines import Line2D

    captions = [each.caption for each in fits]
    names = dict.fromkeys(name for each in fits for name in each.components)
    styles = {
        name: {"linestyle": _style(i)["linestyle"], "linewidth": 1} for i, name in enumerate(names)
    }
    data = [(each.markers, each.colour) for each in fits if each.markers is not None]
    for each, entry in zip(fits, legend_entries(captions), strict=True):
        each.line.set_label(entry)
        each.residuals.set_color(each.colour)
        for name, part in each.components.items():
            part.set(color=each.colour, **styles[name])
    handles: list[Line2D | ErrorbarContainer] = [each.line for each in fits]
    handles += [Line2D([], [], color="0.3", label=literal(k), **v) for k, v in styles.items()]
    if len(data) == 1:
        handles.append(data[0][0])
    else:
        for markers, colour in data:
            for artist in markers.get_children():
                artist.set(color=colour)
    main.set_title(shared_title(captions), usetex=False)
    main.legend(handles=handles, fontsize="small", ncols=2)
