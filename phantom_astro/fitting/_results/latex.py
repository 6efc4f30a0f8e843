"""Numbers rounded to their errors, and LaTeX tables that need no package.

A value and its errors are rounded at the second significant digit of the smaller error. Very large
and very small values share one power of ten with their errors. A doubtful number gets a mark, such
as a dagger for one against a bound of its prior, which a note under the table explains.
"""

import math
import re
from collections.abc import Sequence
from decimal import Decimal

from ...io._api import printable

#: What stands beside a number that must not be quoted as it is, and what that means.
AT_BOUND = r"^{\dagger}", "Against a bound of its prior."
PEAKS = r"^{\ddagger}", "The posterior has separate peaks."
NOT_CONVERGED = r"^{*}", "The chain has not converged."
UNRELIABLE = r"^{?}", "The evidence is not reliable."
MISSING = "--"

_SPECIAL = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_SPECIAL |= {sign: f"${sign}$" for sign in "<>|"} | {sign: f"{{{sign}}}" for sign in "[]*"}


def escaped(text: str) -> str:
    """Text that LaTeX prints as it is."""
    return re.sub(
        r"[\\~^<>|\[\]*&%$#_{}]", lambda m: _SPECIAL.get(m[0], "\\" + m[0]), printable(text)
    )


def with_errors(value: float, below: float, above: float) -> str:
    """The value and its errors, to the second digit of the smaller error; without dollar signs."""
    errors = [error for error in (below, above) if 0 < error < math.inf]
    if not errors or not math.isfinite(value):
        unbounded = math.isfinite(value) and math.inf in (below, above)
        return number(value) + f"^{{+{number(above)}}}_{{-{number(below)}}}" * unbounded
    place = _exponent(min(errors), 2) - 1
    size = _exponent(max(abs(value), min(errors)), 6)
    # Trailing zeros would claim digits that are not known.
    power = size if place > 0 or size < -3 else 0
    centre, low, high = (_fixed(x, place, power) for x in (value, below, above))
    text = rf"{centre} \pm {low}" if low == high else f"{centre}^{{+{high}}}_{{-{low}}}"
    return rf"({text}) \times 10^{{{power}}}" if power else text


def number(value: float, digits: int = 4) -> str:
    """A number that has no error; without dollar signs."""
    if not math.isfinite(value):
        return r"\mathrm{NaN}" if math.isnan(value) else "-" * (value < 0) + r"\infty"
    mantissa, _, power = f"{value:.{digits}g}".partition("e")
    return rf"{mantissa} \times 10^{{{int(power)}}}" if power else mantissa


def flagged(math_text: str, *marks: tuple[str, str]) -> str:
    """A cell, with the signs of its caveats."""
    return "$" + math_text + "".join(rf"\,{{}}{sign}" for sign, _ in marks) + "$"


def tabular(
    head: Sequence[Sequence[str]], rows: Sequence[Sequence[str]], text_columns: int = 1
) -> str:
    """A table under its rows of headings, with a note for each caveat in it."""
    count = len(head[0])
    top, body = ([" & ".join(row) + r" \\" for row in part] for part in (head, rows))
    notes = [
        rf"\multicolumn{{{count}}}{{l}}{{${{}}{sign}$ {words}}} \\"
        for sign, words in (NOT_CONVERGED, AT_BOUND, PEAKS, UNRELIABLE)
        if any(rf"\,{{}}{sign}" in line for line in (*top, *body))
    ]
    start = r"\begin{tabular}{" + "l" * text_columns + "c" * (count - text_columns) + "}"
    # Stacked errors touch the next row at the usual spacing.
    lines = [r"\hline", *top, r"\hline", *(line + "[2pt]" for line in body), r"\hline", *notes]
    return "\n".join([start, *lines, r"\end{tabular}"])


def _exponent(value: float, digits: int) -> int:
    return int(f"{value:.{digits - 1}e}".partition("e")[2])


def _fixed(value: float, place: int, power: int) -> str:
    """The value over 10^power, rounded where the value itself has its digit 10^place."""
    if math.isinf(value):
        return r"\infty"
    text = f"{Decimal(value).scaleb(-power):.{power - place}f}"
    return text if float(text) else text.lstrip("-")
