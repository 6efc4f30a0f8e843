"""The habits of star catalogues, undone so that each cell holds one plain number."""

import contextlib
import re
from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from ...exceptions import FileFormatError
from ...io._api import (
    FileTable,
    Heading,
    as_path,
    decode,
    parse_table,
    read_bytes,
    read_table,
    to_float,
)

#: The journals' plain-text tables end in notes, which may hold as many numbers as a row.
_NOTES = re.compile(r'(?<=[\r\n])"?Notes?\s?[.:].*', re.DOTALL)
_ROW = re.compile(r"\d\s*[\t,;|]\s*[+-]?\d[^a-z]*[\t,;|]\s*[+-]?\d")
_PLUS_MINUS = re.compile(r"\s*(?:\+or-|\+/-|\+-|±|\$?\\pm\$?)\s*")
_SEXAGESIMAL = re.compile(
    r"([+-]?)(\d{1,3})(?::|\s+|([hd°])\s*)([0-5]?\d)[:m'\s]+([0-5]?\d(?:\.\d*)?|60(?:\.0*)?)[s\"]?"
)
_ABSENT = re.compile(r"|[+-]?nan|n/?a|null|none|-+|\*+|\.\.\.|…|\\[cl]dots|\\nodata|#n/a", re.I)
_FLAGS = dict.fromkeys(("y", "yes", "t", "true", "m", "mem", "member"), "1")
_FLAGS |= dict.fromkeys(("n", "no", "f", "false", "nm", "nonmember", "non-member"), "0")


def load(path: Any) -> FileTable:
    """A file's or table's content, with a journal's notes cut off."""
    try:
        return read_table(path, blocks=True)
    except FileFormatError:
        if hasattr(path, "itercols"):
            raise
        file = as_path(path)
        text = decode(read_bytes(file), file)
        if not (notes := _NOTES.search(text)) or _ROW.search(notes[0]):
            raise
        return parse_table(text[: notes.start()].encode(), str(file))


def with_coordinates(table: FileTable) -> FileTable:
    """The table with a SkyCoord, or the journals' seven columns, as two columns."""
    for i, column in enumerate(table.columns):
        if hasattr(column, "icrs"):
            sky = column.icrs
            table = with_cells(table, i, sky.ra.deg, Heading("ra", u.deg))
            table = with_cells(table, table.width, sky.dec.deg, Heading("dec", u.deg))
    return _with_joined_coordinates(table)


def texts(table: FileTable, column: int) -> list[str]:
    """A column's cells; those that stand for no value are empty."""
    return ["" if _ABSENT.fullmatch(cell) else cell for cell in table.cells(column)]


def labels(table: FileTable, column: int) -> NDArray[Any]:
    """`texts` as an array, for a column of names. It holds integers if none is missing."""
    found = table.labels(column)
    if found.dtype.kind == "U":
        # What stands for no value has no digit, unlike most names.
        wordy = np.strings.strip(found, "0123456789") == found
        found[np.isin(found, list(filter(_ABSENT.fullmatch, distinct(found[wordy]))))] = ""
    return found


def distinct(names: NDArray[Any]) -> list[Any]:
    """Each name once, in the order of first appearance."""
    return list(dict.fromkeys([*names[:1].tolist(), *names[1:][names[1:] != names[:-1]].tolist()]))


def is_named(names: NDArray[Any]) -> NDArray[np.bool_]:
    """Which of some `labels` are not missing."""
    return names != "" if names.dtype.kind == "U" else np.ones(len(names), dtype=bool)


def filled_down(names: NDArray[Any]) -> NDArray[Any]:
    """Each missing label takes the one above it."""
    if (named := is_named(names)).all():
        return names
    return names[np.maximum.accumulate(np.arange(len(names)) * named)]


def with_cells(
    table: FileTable, column: int, cells: list[str] | NDArray[Any], heading: Heading | None = None
) -> FileTable:
    """The table with this column replaced, or added at its end."""
    columns, headings = list(table.columns), list(table.headings)
    columns[column : column + 1] = [cells]
    if heading is not None:
        headings = headings or [Heading()] * table.width
        headings[column : column + 1] = [heading]
    return replace(table, columns=columns, headings=headings)


def split_errors(table: FileTable, column: int) -> FileTable:
    """If cells read "69.8 +or- 1.6", the table with their errors in a new last column."""
    if table.is_numeric(column):
        return table
    parts = [[*_PLUS_MINUS.split(cell, maxsplit=1), ""] for cell in texts(table, column)]
    if not any(part[1] for part in parts):
        return table
    heading = table.heading(column)
    heading = replace(heading, name=f"e_{heading.name}" * bool(heading.name))
    table = with_cells(table, table.width, [part[1] for part in parts], heading)
    return with_cells(table, column, [part[0] for part in parts])


def in_degrees(table: FileTable, column: int, is_ra: bool) -> FileTable:
    """The table with a sexagesimal column in degrees. A right ascension is then in hours."""
    if table.is_numeric(column):
        return table
    cells = texts(table, column)
    found = [_SEXAGESIMAL.fullmatch(cell) for cell in cells]
    if not any(found):
        return table
    for row, parts in enumerate(found):
        if parts:
            scale = 15 if is_ra and parts[3] in (None, "h") else 1
            value = scale * (int(parts[2]) + int(parts[4]) / 60 + float(parts[5]) / 3600)
            cells[row] = _number(-value if parts[1] == "-" else value, table)
        elif cells[row]:
            text = f"{cells[row]!r} is not sexagesimal, as other rows are. Correct the row."
            raise table.error(text, row, column)
    return with_cells(table, column, cells, Heading(table.heading(column).name, u.deg))


def as_probabilities(table: FileTable, column: int) -> FileTable:
    """The table with flags such as Y and N as 1 and 0."""
    if table.is_numeric(column):
        return table
    flags = table.labels(column)
    meanings = {flag: _FLAGS.get(flag.lower()) for flag in distinct(flags)}
    if all(meanings.values()):
        members = [flag for flag, meaning in meanings.items() if meaning == "1"]
        return with_cells(table, column, np.isin(flags, members).astype(float))
    return with_cells(table, column, [_FLAGS.get(c.lower(), c) for c in texts(table, column)])


def values_of(table: FileTable, column: int) -> NDArray[np.float64]:
    """A column's numbers, with NaN for each cell that holds none."""
    if table.is_numeric(column):
        return table.numbers(column)
    values = np.full(len(table), np.nan)
    for row, cell in enumerate(table.cells(column)):
        with contextlib.suppress(ValueError):
            values[row] = to_float(cell, table.decimal_mark)
    return values


def _with_joined_coordinates(table: FileTable) -> FileTable:
    """Add RA and Dec to a table that has them in the journals' seven columns."""
    parts = [table.matching(name) for name in ("RAh", "RAm", "RAs", "DEd", "DEm", "DEs")]
    if any(len(found) != 1 for found in parts):
        return table
    columns = [texts(table, found[0]) for found in parts]
    if signs := table.matching("DE-"):
        raw = table.cells(signs[0])
        columns[3] = ["-" * (sign == "-") + d for sign, d in zip(raw, columns[3], strict=True)]
    for name, three in ("ra", columns[:3]), ("dec", columns[3:]):
        cells = [":".join(row) if all(row) else "" for row in zip(*three, strict=True)]
        if not table.matching(name):
            table = with_cells(table, table.width, cells, Heading(name))
    return table


def _number(value: float, table: FileTable) -> str:
    return repr(value).replace(".", table.decimal_mark or ".")
