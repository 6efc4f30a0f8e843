"""Right ascensions and declinations that are written in sexagesimal.

Cells such as 03:12:31.4, 03 12 31.4 and 3h12m31.4s become degrees. A right ascension is in hours,
unless its cells are marked as degrees, its heading says d:m:s, or most of its values exceed 24.
"""

import re

import astropy.units as u
import numpy as np

from ..io._api import FileTable, Heading, is_missing, untex

_SEXAGESIMAL = re.compile(
    r"([+-]?)(\d{1,3})(?::|\s+|([hd°])\s*)([0-5]?\d)[:m'\s]+([0-5]?\d(?:\.\d*)?|60(?:\.0*)?)[s\"]?"
)


def in_degrees(table: FileTable, column: int, is_ra: bool) -> FileTable:
    """The table with a sexagesimal column in degrees.

    A right ascension is in hours, unless its cells or its heading show that it is in degrees.
    """
    if table.is_numeric(column):
        return table
    cells = ["" if is_missing(x) else untex(x).replace("\u2212", "-") for x in table.cells(column)]
    found = [_SEXAGESIMAL.fullmatch(cell) for cell in cells]
    if not any(found):
        return table
    heading = table.heading(column)
    unmarked = [int(parts[2]) for parts in found if parts and not parts[3]]
    are_degrees = not is_ra or heading.unknown.strip("[(").lower().startswith("d")
    are_degrees |= bool(unmarked and np.median(unmarked) > 24)
    if unmarked and not are_degrees and heading.unit == u.deg:
        text = "the header says degrees, but sexagesimal right ascensions are taken to be in hours."
        table.warn(f"{text} Write [h:m:s] or [d:m:s] to settle it.", column=column)
    for row, parts in enumerate(found):
        if parts:
            is_hours = parts[3] == "h" if parts[3] else not are_degrees
            value = int(parts[2]) + int(parts[4]) / 60 + float(parts[5]) / 3600
            value *= (15 if is_hours else 1) * (-1 if parts[1] == "-" else 1)
            cells[row] = repr(value).replace(".", table.decimal_mark or ".")
        elif cells[row]:
            text = f"{cells[row]!r} is not sexagesimal, as other rows are. Correct the row."
            raise table.error(text, row, column)
    return table.with_column(column, cells, Heading(heading.name, u.deg))
