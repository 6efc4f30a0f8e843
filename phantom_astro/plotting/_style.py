"""Colours, labels and axes that the figures share."""

from typing import Any

import astropy.units as u
import numpy as np

from ..exceptions import InputError
from ..io._api import printable

# Okabe & Ito's palette, which colour-blind readers can tell apart; line styles differ too.
MODEL_COLOUR = "#0072B2"
BEST_COLOUR = "#D55E00"
COMPONENT_STYLES: tuple[dict[str, Any], ...] = (
    {"color": "#D55E00", "linestyle": "--"},
    {"color": "#009E73", "linestyle": ":"},
    {"color": "#E69F00", "linestyle": "-."},
    {"color": "#CC79A7", "linestyle": (0, (5, 1.5, 1, 1.5, 1, 1.5))},
    {"color": "#56B4E9", "linestyle": (0, (8, 2))},
)


def literal(text: str) -> str:
    """Text that matplotlib shows as it is, and does not read as mathematics."""
    return printable(text).replace("$", r"\$")


def axis_label(name: str, column: Any, *, log: bool = False, gap: str = " ") -> str:
    """A quantity's name with the unit of `column`, or its logarithm's."""
    unit = getattr(column, "unit", None) or u.one
    text = literal(name)
    if unit != u.one:
        text += gap + ("[deg]" if unit == u.deg else f"[{unit.to_string('latex_inline')}]")
    return rf"$\log_{{10}}$ {text}" if log else text


def checked_axes(axes: Any, shape: tuple[int, ...], wanted: str) -> Any:
    """A user's axes as an array of `shape`."""
    from matplotlib.axes import Axes

    found = np.ravel(np.array(axes, dtype=object))
    if found.size != np.prod(shape) or not all(isinstance(ax, Axes) for ax in found):
        raise InputError(f"axes must be {wanted}, but got {axes!r}.")
    return found.reshape(shape)
