"""A fit to several series of points, such as one luminosity function for each redshift."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
from astropy.table import QTable

from ..exceptions import InputError
from ._style import Caption, axis_label, drawn_on, legend_entries, literal, remember

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINE_STYLES: tuple[Literal["-", "--", ":", "-."], ...] = ("-", "--", ":", "-.")


def plot_series(
    points: QTable,
    lines: QTable,
    axes: "tuple[Axes, Axes]",
    *,
    series: str,
    title: str,
    caption: Caption,
    x_label: str,
    y_label: str,
    x_scale: str,
    y_scale: str,
    residual_label: str,
    components: Sequence[str] = (),
    colour: object = None,
) -> None:
    """Draw each series in a colour of its own, on a main and a residual axes.

    The tables are those of `plot_fit`, and both have the column "series", the value of the quantity
    named `series`. A point's bar runs from "y_low" to "y_high", and its "limit" is 1
    for a lower limit, -1 for an upper one, or 0. A further fit on the axes gets another line style.
    There are no `components`.
    """
    from matplotlib import colormaps
    from matplotlib.lines import Line2D

    if colour is not None:
        raise InputError(f"Each {series} has a colour of its own in this figure. Leave color out.")
    main, lower = axes
    captions = [*drawn_on(main), caption]
    style = _LINE_STYLES[(len(captions) - 1) % len(_LINE_STYLES)]
    values, handles = np.unique(points["series"]), []
    for value, colour in zip(
        values, colormaps["turbo"](np.linspace(0.05, 0.95, len(values))), strict=True
    ):
        point, line = (
            {
                name: np.asarray(column)[table["series"] == value]
                for name, column in table.columns.items()
            }
            for table in (points, lines)
        )
        main.fill_between(line["x"], line["q16"], line["q84"], color=colour, alpha=0.3, linewidth=0)
        (drawn,) = main.plot(line["x"], line["model"], color=colour, linestyle=style, linewidth=1)
        face = "none" if len(captions) > 1 else colour
        marks = {"color": colour, "marker": "o", "markersize": 3.5, "linestyle": "none"}
        lower.plot(point["x"], point["residual"], markerfacecolor=face, **marks)
        # The bar of a limit is only an arrow, on the side where the truth may lie.
        up, down = point["limit"] > 0, point["limit"] < 0
        below = np.where(down, 0.4 * point["y"], np.where(up, 0.0, point["y"] - point["y_low"]))
        above = np.where(up, 0.7 * point["y"], np.where(down, 0.0, point["y_high"] - point["y"]))
        main.errorbar(
            point["x"], point["y"], [below, above], lolims=up, uplims=down, elinewidth=0.8, **marks
        )
        handles.append(Line2D([], [], label=literal(f"{series} = {value:g}"), **marks))
    remember(drawn, caption)
    if len(captions) > 1:
        for i, entry in enumerate(legend_entries(captions)):
            style = _LINE_STYLES[i % len(_LINE_STYLES)]
            handles.append(Line2D([], [], color="0.3", linestyle=style, label=entry))
    else:
        main.set(xscale=x_scale, yscale=y_scale, ylabel=axis_label(y_label, points["y"]))
        main.set_title(literal(title), usetex=False)
        lower.axhspan(-1, 1, color="0.9", linewidth=0, zorder=0)
        lower.axhline(0, color="0.4", linewidth=1)
        lower.set(xlabel=axis_label(x_label, points["x"]), ylabel=rf"{residual_label} [$\sigma$]")
    if y_scale == "log" and (y := np.asarray(points["y"])[np.asarray(points["y"]) > 0]).size:
        main.set_ylim(y.min() / 5, y.max() * 3)
    main.legend(handles=handles, fontsize="small", ncols=2)
