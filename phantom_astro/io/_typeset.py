r"""Cells as journals print them: in TeX, with footnote marks, or with their errors attached.

`untex` drops the commands that only affect the look. `printed_number` then reads what is left:
``$21.4\pm3.4$``, ``21.4 +or- 3.4``, ``${39.8}_{-2.5}^{+3.3}$``, ``1.2 x 10^7`` or ``112.3^a``. The
cells of a table stay as they were written, and are interpreted only when a reader asks for them.
"""

import re
from typing import NamedTuple

_LAYOUT = re.compile(
    r"\\(?:[hv]?phantom|hspace\*?|cline|cmidrule(?:\([lr]+\))?)\{[^{}]*\}"
    r"|\\multicolumn\{1\}\{[^{}]*\}"
    r"|\\(?:ph[nsd]|hline|(?:top|mid|bottom)rule|tableline|startdata|colhead|tablehead|mbox"
    r"|math(?:rm|bf|it)|text(?:rm|bf|it)?|rm|bf|it)(?![a-zA-Z])"
)
_NOTE_COMMAND = re.compile(r"\\(?:tablenotemark|tnote|textsuperscript)(?=\{)")
#: A footnote's mark at the end of a cell or a heading, once TeX is gone.
FOOTNOTE = re.compile(r"\s*(?:\^(?:[a-z](?:,[a-z])*|[*†‡]|\\d?dagger)|[*†‡]{1,3})$")
PLUS_MINUS = re.compile(r"±|\+or-|\+/-|\+-|\$?\\pm(?![a-z])\$?")
#: A text without one of these holds no printed number. It is a quick test for a whole column.
PRINTED = re.compile(r"[±$\\^_*†‡{(]|\+(?:or|/)?-|/-|\s-")

_UNSIGNED = r"(?:\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:[eEdD][+-]?\d+)?"
_PRINTED_NUMBER = re.compile(
    rf"(?P<value>[+-]?{_UNSIGNED})(?:\s*±\s*(?P<error>{_UNSIGNED})"
    rf"|(?:\s*[_^]\s*|\s+|(?=[^/]*/))(?P<sign>[+-])\s*(?P<one>{_UNSIGNED})"
    rf"[\s/_^]*(?!(?P=sign))[+-]\s*(?P<other>{_UNSIGNED})"
    # Without a decimal mark, the number in brackets might be a count or a reference.
    r"|\s*\((?P<bracket>\d*[.,]\d+)\))?"
)
_POWER_OF_TEN = re.compile(r"(?<=\d)\s*(?:\\times|x|\u00d7)\s*10\^(?=[+-]?\d+$)")
_LONGEST = 120


class PrintedNumber(NamedTuple):
    """The parts of a cell, still as text. The errors are empty if it has none."""

    value: str
    lower: str
    upper: str
    has_footnote: bool


def untex(text: str) -> str:
    r"""Plain text: ``${v}_{\mathrm{hel}}$`` becomes ``v_hel``."""
    if not re.search(r"[$\\{~]", text):
        return text
    text = _LAYOUT.sub("", _NOTE_COMMAND.sub("^", text))
    text = re.sub(r"\\[,;! ]|~", " ", text).replace("\\%", "%").replace("\\_", "_")
    return re.sub(r"[${}]", "", text).strip()


def tex_cells(line: str) -> list[str]:
    """The cells of a row of a TeX table. A heading that spans several columns is in each."""
    cells = []
    for cell in re.split(r"(?<!\\)&", re.sub(r"\\\\.*", "", line)):
        span = re.match(r"\s*\\multicolumn\{(\d)\}\{[^{}]*\}(?=\{[^\d+-])", cell)
        cells += [untex(cell[span.end() :])] * int(span[1]) if span else [untex(cell)]
    return [cell.strip() for cell in cells]


def printed_number(cell: str) -> PrintedNumber | None:
    """The number in a cell that has more than digits, or None if it is not plainly one."""
    if len(cell) > _LONGEST or not PRINTED.search(cell):
        return None
    text, notes = FOOTNOTE.subn("", PLUS_MINUS.sub("±", untex(cell)).replace("\u2212", "-"))
    # A power of ten after an error would apply to the value too, so only a lone number has one.
    if "±" not in text and text.count("^") == 1:
        text = _POWER_OF_TEN.sub("e", text)
    if not (found := _PRINTED_NUMBER.fullmatch(re.sub(r"^([+-])\s+", r"\1", text))):
        return None
    one, other = (
        found[side] or found["error"] or found["bracket"] or "" for side in ("one", "other")
    )
    lower, upper = (one, other) if found["sign"] == "-" else (other, one)
    return PrintedNumber(found["value"], lower, upper, bool(notes))
