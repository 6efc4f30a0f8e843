"""The cells of a star catalogue: gaps, labels, and coordinates in several columns."""

import contextlib
import re
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from ...io._api import (
    FileTable,
    Heading,
    is_missing,
    to_float,
)


def with_coordinates(table: FileTable) -> FileTable:
    """The table with a SkyCoord, or the journals' seven columns, as two columns."""
    for i, column in enumerate(table.columns):
        if hasattr(column, "icrs"):
            sky = column.icrs
            table = table.with_column(i, sky.ra.deg, Heading("ra", u.deg))
            table = table.with_column(table.width, sky.dec.deg, Heading("dec", u.deg))
    return _with_joined_coordinates(table)


def texts(table: FileTable, column: int) -> list[str]:
    """A column's cells; those that stand for no value are empty."""
    return ["" if is_absent(cell) else cell for cell in table.cells(column)]


def labels(table: FileTable, column: int) -> NDArray[Any]:
    """`texts` as an array, for a column of names. It holds integers if none is missing."""
    found = table.labels(column)
    if found.dtype.kind == "U":
        # What stands for no value has no digit, unlike most names.
        wordy = np.strings.strip(found, "0123456789") == found
        found[np.isin(found, list(filter(is_absent, distinct(found[wordy]))))] = ""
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
            table = table.with_column(table.width, cells, Heading(name))
    return table


def is_absent(cell: str) -> bool:
    """Whether a cell stands for no value."""
    # A name may begin with "#", and an infinite value is a fault, not a gap.
    return not cell or (is_missing(cell) and not re.match(r"#(?!n/a)|[+-]?inf", cell, re.I))
