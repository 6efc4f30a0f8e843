"""What the figures share: colours, captions, checks of a user's axes, and logarithmic ticks."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..exceptions import InputError
from ..io._api import printable
from ._labels import spelled, unit_math

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D
    from matplotlib.typing import ColorType

#: An array of matplotlib's axes, as ``plt.subplots`` returns it.
AxesArray: TypeAlias = NDArray[Any]
#: What a user may pass as ``axes``; with None, a figure makes its own.
GivenAxes: TypeAlias = "Axes | Sequence[Axes] | AxesArray | None"
#: Anything that matplotlib takes for a colour.
Colour: TypeAlias = "ColorType"

# Okabe & Ito's palette, which colour-blind readers can tell apart; line styles differ too.
MODEL_COLOUR = "#0072B2"
BEST_COLOUR = "#D55E00"
FIT_COLOURS = (MODEL_COLOUR, BEST_COLOUR, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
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


def axis_label(name: str, column: ArrayLike) -> str:
    """A quantity's name with the unit of `column`. A name with an underscore is a symbol."""
    unit = unit_math(getattr(column, "unit", None) or u.one)
    text = f"${spelled(name)}$" if "_" in name and name.isidentifier() else literal(name)
    return text + (f" [${unit}$]" if unit else "")


def next_colour(taken: Sequence[Colour], chosen: "Colour | None" = None) -> Colour:
    """The user's colour, or the first of ours that no fit on these axes has."""
    from matplotlib.colors import is_color_like, same_color

    if chosen is not None:
        if not is_color_like(chosen):
            raise InputError(f"color must be a matplotlib colour, such as 'red', not {chosen!r}.")
        return chosen
    unused = (one for one in FIT_COLOURS if not any(same_color(one, other) for other in taken))
    return next(unused, FIT_COLOURS[len(taken) % len(FIT_COLOURS)])


class Caption(NamedTuple):
    """What tells one fit from the others in a figure."""

    model: str
    #: What was fitted.
    subject: str = ""
    #: A user's entry for the legend.
    label: str | None = None
    #: What a reader must not miss, such as " (not converged)".
    caveat: str = ""


def legend_entries(captions: Sequence[Caption]) -> list[str]:
    """A different entry for each fit: its model, and its data or its number if that is needed."""
    several = len({each.subject for each in captions}) > 1
    names = [
        literal(each.model + f", {each.subject}" * (several and bool(each.subject)))
        for each in captions
    ]
    names = [name if c.label is None else c.label for name, c in zip(names, captions, strict=True)]
    return [
        name + f" ({names[: i + 1].count(name)})" * (names.count(name) > 1) + captions[i].caveat
        for i, name in enumerate(names)
    ]


def shared_title(captions: Sequence[Caption]) -> str:
    """The title over several fits."""
    return literal(captions[0].subject) if len({each.subject for each in captions}) == 1 else ""


def drawn_on(ax: "Axes") -> list[Any]:
    """What `remember` noted on these axes. It lives on their lines, so clearing them forgets it."""
    return [line._phantom_astro for line in ax.lines if hasattr(line, "_phantom_astro")]


def remember(line: "Line2D", drawn: object) -> None:
    """Leave a note for the next fit that is drawn on this line's axes."""
    vars(line)["_phantom_astro"] = drawn


def checked_axes(axes: GivenAxes, shape: tuple[int, ...], wanted: str) -> AxesArray:
    """A user's axes as an array of `shape`."""
    from matplotlib.axes import Axes

    found = np.ravel(np.array(axes, dtype=object))
    if found.size != np.prod(shape) or not all(isinstance(ax, Axes) for ax in found):
        raise InputError(f"axes must be {wanted}, but got {axes!r}.")
    return found.reshape(shape)


def space_log_ticks(ax: "Axes") -> None:
    """Label a logarithmic x axis sparsely: over about a decade, matplotlib's labels collide."""
    from matplotlib.ticker import FuncFormatter, NullFormatter

    low, high = sorted(ax.get_xlim())
    if high > 300 * low:
        ax.xaxis.set_minor_formatter(NullFormatter())
        return
    digits = "13" if high > 30 * low else "125" if high > 4 * low else "123456789"
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(FuncFormatter(lambda x, _: f"{x:g}" * (f"{x:e}"[0] in digits)))
