"""The figure of a scan over the boson mass: how much a soliton changes each galaxy's chi-square."""

from typing import TYPE_CHECKING

import numpy as np

from .._boundary import FloatArray
from ._style import MODEL_COLOUR, checked_axes, space_log_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_scan(
    m22: FloatArray, each: FloatArray, combined: FloatArray, ax: "Axes | None" = None
) -> "Axes":
    """Draw one thin line for each row of `each` and a thick one for their sum; return the axes."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(6.4, 4.4), layout="constrained")
    (ax,) = checked_axes(ax, (1,), "one matplotlib axes")
    ax.axhline(0, color="black", linewidth=0.8)
    if len(each) > 1:
        thin = ax.plot(m22, np.transpose(each), color="0.6", linewidth=0.8)
        thin[0].set_label("single galaxies")
    ax.plot(m22, combined, color=MODEL_COLOUR, marker=".", linewidth=2, label="combined")
    ax.set_xscale("log")
    space_log_ticks(ax)
    ax.set_yscale("symlog", linthresh=10)
    ax.set(
        xlabel=r"$m_{22}$, boson mass [$10^{-22}$ eV]",
        ylabel=r"$\Delta\chi^2$, soliton+NFW minus NFW",
    )
    if len(each) > 1:
        ax.legend(fontsize="small")
    return ax
