"""Bayes factors against cold dark matter, and the ranges that they exclude."""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any, NamedTuple

import astropy.units as u
import numpy as np

from .._boundary import FloatArray
from ._labels import Label, symbol
from ._style import FIT_COLOURS, checked_axes, literal, space_log_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The axis is linear for |ln B| below this, and logarithmic beyond, down to the second.
_LINEAR, _DEEPEST = 10, -1000
#: The share of the axes' height that each bar takes.
_BAR = 0.06


class ExcludedBar(NamedTuple):
    """The ranges that one probe, or the sum, excludes."""

    name: str
    excluded: Sequence[Sequence[float]]
    #: The part that every self-test excludes too.
    robust: Sequence[Sequence[float]]


def plot_limit(
    grid: u.Quantity,
    curves: Mapping[str, FloatArray],
    ax: "Axes | None" = None,
    *,
    band: FloatArray,
    tests: Mapping[str, FloatArray],
    free_core: float | None,
    bars: Sequence[ExcludedBar],
    quoted: Mapping[str, tuple[float, float]],
    parameter: str,
) -> "Axes":
    """Draw each probe's ln B and their sum, with the sum's `band` and `tests`, above the bars."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(7.6, 5.2), layout="constrained")
    ax = checked_axes(ax, (1,), "one matplotlib Axes")[0]
    x, total = grid.value, np.sum(list(curves.values()), axis=0)
    colours = [colour for colour, _ in zip(cycle(FIT_COLOURS[:-1]), curves)]
    colours += ["black"] * (len(curves) > 1)

    def shown(values: FloatArray) -> FloatArray:
        return np.maximum(values, 10 * _DEEPEST)

    ax.axhline(0, color="0.6", linewidth=0.8)
    ax.axhline(-math.log(20), color="0.3", linewidth=0.8, linestyle=":", label="20 to 1 against")
    for (name, curve), colour in zip(curves.items(), colours, strict=False):
        ax.plot(x, shown(curve), color=colour, marker=".", label=literal(name))
    if len(curves) > 1:
        ax.plot(x, shown(total), color="black", linewidth=2.2, label="all", zorder=1.9)
    if np.any(band[0] != band[1]):
        label = "90% of resamplings"
        ax.fill_between(x, *shown(band), color=colours[-1], alpha=0.15, linewidth=0, label=label)
    for name, curve in tests.items():
        ax.plot(x, shown(curve), color=colours[-1], linestyle="--", linewidth=1, label=name)
    if free_core is not None:
        ax.axhline(free_core, color="black", linestyle="-.", linewidth=1, label="cold, free core")

    ends = [end for pair in quoted.values() for end in pair if 0 < end < math.inf]
    left, right = min([x[0], *np.divide(ends, 2)]) / 1.1, max([x[-1], *np.multiply(ends, 2)]) * 1.1
    ax.set(xscale="log", xlim=(left, right), ylabel=r"$\ln B$ against cold dark matter")
    ax.set_xlabel(f"${Label(symbol(parameter, grid.unit), grid.unit).math()}$")
    space_log_ticks(ax)
    everything = np.concatenate([*curves.values(), total, *band, *tests.values(), [free_core or 0]])
    _leave_room(
        ax,
        max(min(everything.min(), -5), _DEEPEST),
        max(everything.max(), 3),
        len(bars) + len(quoted),
    )

    def draw(row: int, name: str, ranges: Sequence[Sequence[float]], **style: Any) -> None:
        spans = [(max(low, left), min(high, right) - max(low, left)) for low, high in ranges]
        where = {"transform": ax.get_xaxis_transform()}
        ax.broken_barh(spans, (_BAR * (row + 0.3), 0.75 * _BAR), **where, **style)
        if name:
            ax.text(
                1.01, _BAR * (row + 0.65), name, transform=ax.transAxes, va="center", size="small"
            )

    for row, (name, pair) in enumerate(quoted.items()):
        draw(
            row, f"{literal(name)} (quoted)", [pair], facecolor="none", edgecolor="0.4", hatch="///"
        )
    for row, (bar, colour) in enumerate(zip(bars[::-1], colours[::-1], strict=True), len(quoted)):
        draw(row, literal(bar.name), bar.excluded, facecolor=colour, alpha=0.3)
        draw(row, "", bar.robust, facecolor=colour)
    ax.fill_between([], [], color="0.2", linewidth=0, label="excluded")
    if any(bar.robust != bar.excluded for bar in bars):
        ax.fill_between([], [], color="0.75", linewidth=0, label="but not in every self-test")
    above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 3}
    ax.legend(fontsize="small", frameon=False, **above)
    return ax


def _leave_room(ax: "Axes", low: float, high: float, rows: int) -> None:
    """Scale the y axis to show `low` to `high`, with space for `rows` bars under that."""
    ax.set_yscale("symlog", linthresh=_LINEAR, linscale=1.2)
    scale = ax.yaxis.get_transform()
    bottom, top = scale.transform(np.array([low, high]))
    taken = min(_BAR * (rows + 0.8), 0.6)
    top += 0.05 * (top - bottom)
    ax.set_ylim(*scale.inverted().transform(np.array([top - (top - bottom) / (1 - taken), top])))
    steps = np.array([3, 10, 30, 100, 300, 1000, 3000, 10000])
    ticks = [tick for tick in (*-steps[::-1], 0, *steps) if 1.1 * low <= tick <= 1.1 * high]
    ax.set_yticks(ticks, [f"${tick}$" for tick in ticks])
    ax.set_yticks([], minor=True)
