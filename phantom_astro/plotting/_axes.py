"""The axis on which a parameter's samples are drawn: its scale, its label and its ticks.

This module loads matplotlib, so the others import it only inside their functions.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import astropy.units as u
import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator, ScalarFormatter
from numpy.typing import ArrayLike

from .._boundary import FloatArray
from ._labels import Label


class Scale(NamedTuple):
    """A label, and the power of ten that keeps its tick labels short."""

    label: Label
    power: int

    @classmethod
    def of(cls, label: Label, samples: ArrayLike) -> Self:
        """The scale that suits these samples."""
        values = u.Quantity(samples, label.unit, dtype=float).value
        values = values[np.isfinite(values)]
        if label.log and values.size and values.min() > 0:
            return cls(label, 0)
        size = np.quantile(np.abs(values), 0.99) if values.size else 0
        power = math.floor(math.log10(size)) if size else 0
        return cls(label._replace(log=False), 0 if -3 < power < 4 else power)

    def __call__(self, quantity: ArrayLike) -> FloatArray:
        """Where these values lie on the axis."""
        values = u.Quantity(quantity, self.label.unit, dtype=float).value
        with np.errstate(all="ignore"):
            return np.log10(values) if self.label.log else values / 10.0**self.power

    @property
    def text(self) -> str:
        """The axis label. A unit has a line of its own, since the panels are small."""
        return "$" + self.label.math(self.power).replace(r"\ [", "$\n$[") + "$"


def few_ticks(axis: Axis) -> None:
    """Keep tick labels away from each other, and from those of the next panel."""
    axis.set_major_locator(_InnerTicks(4, steps=[1, 2, 4, 5, 10]))
    axis.set_major_formatter(ScalarFormatter(useOffset=False))


class _InnerTicks(MaxNLocator):
    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        low, high = vmin + 0.08 * (vmax - vmin), vmax - 0.08 * (vmax - vmin)
        ticks = np.asarray(super().tick_values(low, high))
        return list(ticks[(ticks >= low) & (ticks <= high)])
