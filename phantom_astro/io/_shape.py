"""The shape of a text table, from a sample of its lines: the separator, the width, the first row.

Each separator is tried in turn. A line counts as a row if it then has two or more values and no
cell that is itself several numbers. The separator that gives the most rows of one width wins; among
equals, the more explicit one. The table begins at the first line with as many numbers as a row,
or at the damaged rows just above it, which must be reported and not mistaken for a title.
"""

import re
from collections import Counter
from typing import NamedTuple

from ..exceptions import FileFormatError
from ._cells import (
    MARKER,
    SEPARATORS,
    is_angle,
    is_missing,
    is_mostly_numbers,
    is_number,
    is_value,
    split,
    words,
)
from ._header import find_header
from ._objects import stated_name


class Line(NamedTuple):
    """A line that is not blank, with its number in the file."""

    number: int
    text: str
    comment: bool

    @property
    def content(self) -> str:
        """The text without the mark of a comment."""
        return MARKER.sub("", self.text) if self.comment else self.text


def no_rows(source: str) -> FileFormatError:
    """The error for a text in which no table is found."""
    return FileFormatError(
        f"{source} has no rows of two or more numbers. Expected a table with one row on each "
        "line, its columns separated by spaces, tabs, commas or semicolons, and numbers "
        "without thousands separators."
    )


def find_shape(sample: list[str], source: str) -> tuple[str | None, list[bool]]:
    """The separator, and for each column whether it holds numbers."""
    found = {}
    for separator in SEPARATORS:
        rows = [split(text, separator) for text in sample if (separator or "") in text]
        rows = [row for row in rows if _is_row(row, separator)]
        if rows:
            # Among equally common widths the later wins, since titles come first.
            width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
            found[separator] = [row for row in rows if len(row) == width]
    if not found:
        raise no_rows(source)
    # Spaces inside a value, as in "20 +or- 2" between tabs, show that spaces separate nothing.
    cells = (x for key, rows in found.items() if key for row in rows for x in row if " " in x)
    if any(is_value(cell) or is_angle(cell) for cell in cells):
        found.pop(None, None)
    separator = max(found, key=lambda key: len(found[key]))
    rows = found[separator]
    columns = zip(*rows, strict=True)
    return separator, [2 * sum(map(is_value, column)) >= len(rows) for column in columns]


def _is_row(cells: list[str], separator: str | None) -> bool:
    """Whether a line that was cut at `separator` is a row of data."""
    # Only plain numbers between "&" are cut at spaces, and each "&" then counts as a column.
    is_tex = separator is None and "&" in cells
    if is_tex and not all(is_number(cell) or cell in ("&", "\\\\") for cell in cells):
        return False
    values = sum(is_value(cell) or (bool(separator) and is_angle(cell)) for cell in cells)
    return values > 1 and not any(map(_joined, cells))


def _joined(cell: str) -> bool:
    """Whether a cell, such as "5 2" or "5;2", shows that something else separates the columns."""
    if " " not in cell and ";" not in cell and "\t" not in cell:
        return False
    parts = [] if is_angle(cell) or is_value(cell) else cell.split()
    return (len(parts) > 1 and all(map(is_number, parts))) or bool(re.search(r"\d;[+-]?\d", cell))


def first_row(lines: list[Line], separator: str | None, numeric: list[bool]) -> int:
    """Index of the first row of data. A damaged row counts, or it would pass for a title."""

    def count(row: list[str]) -> int:
        return sum(map(is_value, row))

    rows = ((i, split(line.text, separator)) for i, line in enumerate(lines) if not line.comment)
    best = (0, 0)
    for i, row in rows:
        if len(row) == len(numeric):
            best = max(best, (count(row), -i))
            if count(row) >= sum(numeric):
                break
    start = -best[1]
    for i in range(start - 1, -1, -1):
        if lines[i].comment:
            if find_header([lines[i].content], separator, numeric).headings:
                break
            continue
        row = split(lines[i].text, separator)
        earlier = (is_mostly_numbers(line.text) for line in lines[:i] if not line.comment)
        if row_count(lines[i], separator, len(numeric)) is not None and not any(earlier):
            break
        if count(row):
            is_data = len(row) in (len(numeric), count(row)) or 2 * count(row) >= sum(numeric)
            is_data &= not stated_name([lines[i].text])
        else:
            # The row may have another separator than the rest, or nothing but "NaN".
            marks = [cell for cell in row if cell.strip("-")]  # dashes are a blank row of units
            is_data = count(words(lines[i].text)) >= sum(numeric) or (
                bool(marks) and all(map(is_missing, marks))
            )
        if not is_data:
            break
        start = i
    return start


def row_count(line: Line, separator: str | None, width: int) -> int | None:
    """The number of rows, if a line holds only that and perhaps the number of columns."""
    found = re.fullmatch(r"\s*(\d{1,9})(?:[\s,;]+(\d{1,3}))?([\s,;]*)(?:#.*)?", line.text)
    if not found or (found[2] and (int(found[2]) != width or width == 2)):
        return None
    # Below a header, a cell that is padded to the table's width is a row that lacks values.
    is_padded = separator is not None and separator in found[3] and line.number > 1
    return None if is_padded else int(found[1])


def is_footer(row: list[str], width: int, separator: str | None) -> bool:
    """Whether a line is prose, not a damaged row."""
    if sum(map(bool, row)) == width or (separator and sum(map(is_value, row)) > 1):
        return False
    parts = words(" ".join(row))
    prose = re.match(r"[^\W\d]", parts[0]) and 2 * sum(map(is_number, parts)) < len(parts)
    return bool(prose) and not is_missing(parts[0])
