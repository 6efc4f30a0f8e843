"""Checks of a reader's assumptions against the lines above a table that were not its header.

If a file gives a column no unit or no name, a reader may assume one. But an unmatched line may list
other units, or the quantities in another order. If that line looks like a header, the file is
refused; if it looks like prose, the reader warns and goes on.
"""

import re
from collections.abc import Iterator, Mapping, Sequence

import astropy.units as u

from .._boundary import has_dimension
from ._cells import is_number
from ._columns import Columns
from ._header import labels
from ._headings import Heading, parse_heading, parse_unit, simplified

#: How many of the lines are looked at.
_MOST = 200


def _headings(line: str) -> list[Heading]:
    """Each word of a line as a heading; a word that is only a unit has no name."""
    found = []
    words = labels(re.sub(r"[,;|]|[.:](?=\s|$)", " ", line))
    for before, word in zip(["", *words], words, strict=False):
        unit = (
            parse_unit(word)
            if len(word) > 1 and (word.lower() != "rad" or before == "in")
            else None
        )
        heading = parse_heading(word) if unit is None else Heading("", unit)
        # In "beam = 6 arcsec" the unit is that of the number.
        if not (is_number(before.rpartition("=")[2].strip("()~")) or is_number(heading.name)):
            found.append(heading)
    return found


def _lines(table: Columns) -> Iterator[tuple[str, list[Heading]]]:
    # A sentence such as "radii in pc" may have as many words as there are columns.
    is_sentence = any(
        len(name) > 2 or name == "pc"
        for name in table.names
        if name.lower() != "rad" and parse_unit(name)
    )
    for line in reversed((table.comments if is_sentence else table.unread)[:_MOST]):
        if not re.search(r"[)\]]\s*[=:]\s*\d", line):  # as in "Distance (Mpc): 3"
            yield line, _headings(line)


def describe_header(table: Columns) -> str:
    """A sentence on a line that seems meant as the header of a table that has none."""
    for line, headings in () if table.names else _lines(table):
        count = sum(bool(heading.name) for heading in headings)
        if count > 1 and not re.search(r"[=:]\s*\d", line):
            return f" The line {line[:120]!r} has {count} names for {table.width} columns."
    return ""


def check_unit(table: Columns, column: int, unit: u.UnitBase, kinds: Sequence[u.UnitBase]) -> None:
    """Refuse or report a `unit` that the file does not state, if its text names only others."""
    others = []
    for line, headings in _lines(table):
        stated = [h for h in headings if h.unit is not None]
        fitting = [
            h for h in stated if any(has_dimension(u.Quantity(1, h.unit), kind) for kind in kinds)
        ]
        # A header has several units, and a sentence about something else has one.
        is_header = len(stated) > 1 and not any(h.unit for h in table.headings)
        if any(h.log for h in headings) and not table.names and fitting:
            text = f"the line {line[:120]!r} speaks of logarithms, but not of which columns."
            remedy = "If this one holds them, write one name for each column."
            if is_header:
                raise table.error(f"{text} {remedy}", column=column)
            table.warn(f"{text} The numbers are used as they are. {remedy}", column=column)
        # A line is cut into words, which parts "Mpc^-3" from the "mag^-1" after it.
        if any(unit in (heading.unit, heading.unit / u.mag) for heading in fitting):
            return
        if fitting:
            others.append((not is_header, line, fitting[0].unit))
    if others:
        is_prose, line, other = min(others, key=lambda found: found[0])
        text = f"the line {line[:120]!r} gives the unit {other}, but {unit} would be used."
        if not is_prose:
            raise table.error(f"{text} Give the file's unit, or correct that line.", column=column)
        table.warn(f"{text} If that line is about this column, give its unit.", column=column)


def check_order(table: Columns, names: Mapping[str, Sequence[str]], how: str) -> None:
    """Refuse or report a line that lists the quantities in another order than that of `names`."""
    keys = {simplified(name): key for key, known in names.items() for name in known}
    for line, headings in _lines(table):
        words = [word for h in headings if (word := simplified(h.quantity)) not in ("", "in")]
        found: list[str | None] = []
        while words:
            length = 2 if "".join(words[:2]) in keys else 1
            found.append(keys.get("".join(words[:length])))
            del words[:length]
        listed = list(dict.fromkeys(filter(None, found)))
        if len(listed) > 1 and 2 * found.count(None) < len(found):
            if listed != list(names)[: len(listed)]:
                text = (
                    f"without a header the columns are {', '.join(names)}, but the line "
                    f"{line[:120]!r} suggests otherwise. Choose them with {how}."
                )
                if None not in found:
                    raise table.error(text)
                table.warn(text)
            return
