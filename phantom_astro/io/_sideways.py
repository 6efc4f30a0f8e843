"""Tables that lie on their side, with a row for each quantity.

If each row begins with its name, as in ``R [kpc], 0.6, 1.2`` or TiRiFiC's ``RADI= 15 30``, the rows
become the columns. Without names nobody can be sure, so such a table is only reported.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..exceptions import FileFormatError
from ._cells import MARKER, SEPARATORS, is_missing, is_value, split
from ._columns import Columns
from ._header import familiarity, is_familiar
from ._headings import Heading, parse_heading

#: A table with more lines than this has a row for each point.
MOST_LINES = 300
_KEYWORD = re.compile(r"\s*([^\W\d][^=:,;\t]{0,60})[=:][\s,;\[(]*(.*?)[\s\])]*")
# TiRiFiC does not know errors, so the programs that drive it write them as comments.
_COMMENTED_ERROR = re.compile(r"\s*#\s*\w+_ERR\s*=")


class NamedRow(NamedTuple):
    """One line of a table on its side."""

    line: int
    heading: Heading
    cells: list[str]
    is_keyword: bool


def named_rows(lines: Sequence[tuple[str, bool]], source: str) -> tuple[list[NamedRow], str | None]:
    """The rows and their separator, or no rows if the table stands upright.

    `lines` are the file's, each with whether it is a comment.
    """
    texts = {
        index: MARKER.sub("", text)
        for index, (text, is_comment) in enumerate(lines)
        if not is_comment or _COMMENTED_ERROR.match(text)
    }
    if any(re.match(r'[\s"]*[+-]?\.?\d[^\s,;]*[\s,;]+"?[+-]?\.?\d', x) for x in texts.values()):
        return [], None
    for separator in SEPARATORS:
        rows = [row for i, text in texts.items() if (row := _named_row(i, text, separator))]
        familiar = [row for row in rows if is_familiar(row.heading.quantity)]
        if len({row.heading.name for row in familiar}) < 2:
            continue
        count = Counter(len(row.cells) for row in familiar).most_common(1)[0][0]
        # Among keywords, those with another number of values are settings.
        rows = [x for x in rows if len(x.cells) == count or not x.is_keyword or x in familiar]
        bare = [row.heading for row in rows if not row.is_keyword]
        if 2 * familiarity(bare) < len(bare) or len({row.heading for row in rows}) < len(rows):
            continue
        for row in rows:
            if len(row.cells) != count:
                raise FileFormatError(
                    f"{source} has a row for each quantity, but {row.heading.name!r} has "
                    f"{len(row.cells)} values where the others have {count}. Correct that row."
                )
        # A row of flags or names is a column too.
        for index in texts.keys() - {row.line for row in rows}:
            name, *cells = split(texts[index], separator) or [""]
            if len(cells) == count and not re.search("[=:]", texts[index]):
                rows.append(NamedRow(index, parse_heading(name), cells, False))
        return rows, separator
    return [], None


def _named_row(index: int, text: str, separator: str | None) -> NamedRow | None:
    """A line that is a name and then two or more numbers."""
    if (separator or "") not in text or not re.search(r"\d", text):
        return None
    keyword = _KEYWORD.fullmatch(text)
    cells = split(keyword[2] if keyword else text, separator)
    while cells and not cells[-1]:
        cells.pop()
    start = 0 if keyword else next((i for i, x in enumerate(cells) if _is_entry(x)), 0)
    # An empty cell after the name may be the first point's, which must keep its place.
    while start and not cells[start - 1]:
        start -= 1
    name, cells = keyword[1] if keyword else " ".join(cells[:start]), cells[start:]
    if not name or sum(map(is_value, cells)) < 2 or not all(_is_entry(x) for x in cells if x):
        return None
    return NamedRow(index, parse_heading(name), cells, bool(keyword))


def _is_entry(cell: str) -> bool:
    return is_value(cell) or is_missing(cell)


def transposition_hint(table: Columns) -> str:
    """A sentence on a table without names that is wider than long, with a sorted first row."""
    if table.names or not 1 < len(table) < table.width or table.width < 4:
        return ""
    if not all(map(table.is_numeric, range(table.width))):
        return ""
    steps = np.diff([table.numbers(column)[0] for column in range(table.width)])
    if not ((steps > 0).all() or (steps < 0).all()):
        return ""
    return (
        f"The table looks transposed, with a row for each of {len(table)} quantities, but is read "
        "with a row for each point. If it is transposed, begin each row with its name, as in "
        "'R [kpc]'; if not, add a header."
    )
