"""The trace of a chain: each walker's value of each parameter, step by step.

Lines mark the 16%, 50% and 84% points over the walkers. They are level once the chain has settled.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from .._boundary import FloatArray
from ._labels import Label
from ._style import BEST_COLOUR, MODEL_COLOUR, AxesArray, GivenAxes, checked_axes, literal


def plot_trace(
    samples: Mapping[str, ArrayLike],
    steps: FloatArray,
    axes: GivenAxes = None,
    *,
    labels: Mapping[str, Label],
    title: str,
) -> AxesArray:
    """Draw a panel for each of `labels`. `samples` have shape (walkers, steps)."""
    from ._axes import Scale, few_ticks

    n = len(labels)
    if axes is None:
        import matplotlib.pyplot as plt

        _, axes = plt.subplots(n, sharex=True, figsize=(7, 1.2 + 1.15 * n), layout="constrained")
    panels = checked_axes(axes, (n,), f"{n} axes, one for each parameter")
    for ax, (name, label) in zip(panels, labels.items(), strict=True):
        scale = Scale.of(label, samples[name])
        walkers = scale(samples[name]).T
        ax.plot(steps, walkers, color=MODEL_COLOUR, linewidth=0.5, alpha=0.15, rasterized=True)
        levels = np.quantile(walkers, [0.16, 0.5, 0.84], axis=1, method="nearest")
        lines = ax.plot(steps, levels.T, color=BEST_COLOUR, linewidth=1.5, zorder=3)
        ax.set_ylabel(scale.text)
        ax.margins(x=0)
        few_ticks(ax.yaxis)
    panels[0].set_title(literal(title), usetex=False, loc="left")
    panels[0].legend(
        lines[:1],
        ["16%, 50%, 84%"],
        loc="lower right",
        bbox_to_anchor=(1, 1),
        borderaxespad=0,
        frameon=False,
        fontsize="small",
    )
    panels[-1].set_xlabel("step")
    panels[0].figure.align_ylabels(panels)
    return panels
