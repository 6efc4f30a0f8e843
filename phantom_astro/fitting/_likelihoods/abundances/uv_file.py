"""Reading a table of a UV luminosity function. What the file does not state is asked for."""

import re
from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from ...._constants import PER_MPC3
from ....exceptions import InputError
from ....io._api import (
    ColumnsUsed,
    ExpectedColumn,
    FileTable,
    PathLike,
    Selection,
    error_names,
    parse_unit,
    read_table,
)
from .uv_bins import DENSITY, KINDS, MOST_BINS

_DENSITIES = ("phi", "phi_uv", "density", "number density", "lf", "uvlf", "\u03c6", "\u03d5")
_MAGNITUDES = ("m_uv", "m", "mag", "magnitude", "abmag", "m_ab", "m_1500", "m_1600", "m_uv_ab")
_WIDTHS = ("width", "bin width", "m_uv bin width", "dm", "dm_uv", "delta_m", "delta_m_uv", "dmag")
_FLAGS = ("kind", "type", "flag", "limit", "lim", "bound", "uplim", "upper_limit", "is_limit")
_EXPECTED = (
    ExpectedColumn("z", ("z", "redshift", "z_mean", "z_bin"), (u.one,)),
    ExpectedColumn("magnitude", _MAGNITUDES, (u.one,)),
    ExpectedColumn("width", _WIDTHS, (u.one,)),
    ExpectedColumn("density", _DENSITIES, (DENSITY, PER_MPC3), "non-negative"),
    ExpectedColumn("error", error_names(_DENSITIES), (DENSITY, PER_MPC3), "non-negative"),
    ExpectedColumn("kind", _FLAGS, (u.one,)),
)
_WORDS = {"<": "upper", ">": "lower", "=": "value", "": "value"} | {kind: kind for kind in KINDS}
#: As in "1 for lower limits" and "2 = upper limit".
_LEGEND = re.compile(
    r"(?<![\w.])(-?\d+)\s*(?:for|[=:]|is|means)\s*(?:an? )?(lower|upper) limit", re.I
)
_STATED_UNIT = re.compile(r"units? of (?:comoving )?(.*mag.*?)\.?$", re.I)


def read_bins(
    path: PathLike,
    columns: Mapping[str, Any] | None,
    units: Mapping[str, Any] | None,
    width: ArrayLike | None,
    codes: Mapping[Any, str] | None,
) -> tuple[dict[str, Any], ColumnsUsed]:
    """The data arguments of `UVLuminosity` from a file, and the columns that gave them."""
    table = read_table(path)
    if len(table) > MOST_BINS:
        raise table.error(f"it has {len(table)} rows, and the limit is {MOST_BINS} bins.")
    if not table.names and not columns:
        raise table.error(
            f"no header names its {table.width} columns. Number them from 1, as in "
            "columns={'z': 1, 'magnitude': 2, 'density': 3, 'error': (5, 4)}, where a pair of "
            "errors is (lower, upper). Unless the file has them, also give the bins' width= and "
            "units={'density': 'Mpc^-3 mag^-1'}."
        )
    selection = Selection(table, _EXPECTED, columns, units)
    if set(selection.units) - {"density", "error"}:
        raise InputError(f"units takes only 'density' and 'error', but got {list(units or ())}.")
    _adopt_unit_of_comments(selection)

    def plain(key: str) -> np.ndarray | None:
        column = selection.column(key)
        return None if column is None else table.measured(column)

    found: dict[str, Any] = {key: plain(key) for key in ("z", "magnitude", "width")}
    if width is not None:
        if found["width"] is not None:
            raise table.error("it lists the bins' widths. Drop width=, or columns={'width': None}.")
        found["width"] = width
    for key, values in found.items():
        if values is None:
            raise selection.missing(key, ", or give width= in magnitudes" * (key == "width"))
    found["density"] = selection.required("density")
    found["error"] = selection.errors("error", like="density", sides=True)
    if found["error"] is None:
        raise selection.missing("error")
    if (column := selection.column("kind")) is not None:
        found["kind"] = _kinds(table, column, codes)
    elif codes is not None:
        raise selection.missing("kind", ", or drop codes=")
    plain_columns = {key: selection.column(key) for key in ("z", "magnitude", "width", "kind")}
    return found, selection.report(also={k: i for k, i in plain_columns.items() if i is not None})


def _adopt_unit_of_comments(selection: Selection) -> None:
    """Use a line such as "density: in units of Mpc^-3 mag^-1" for a column without a unit."""
    table, column = selection.table, selection.column("density")
    if column is None or not table.names or table.unit(column) is not None:
        return
    for line in table.unread:
        stated = _STATED_UNIT.search(line[:200])
        is_about_it = line.lower().startswith(table.names[column].lower())
        if stated and is_about_it and (unit := parse_unit(stated[1])):
            selection.units.setdefault("density", unit)


def _kinds(table: FileTable, column: int, codes: Mapping[Any, str] | None) -> list[str]:
    """What each row is, from words, the caller's codes, or a legend in the comments."""

    def label(cell: object) -> str:
        return re.sub(r"(?<=\d)[.,]0*$", "", str(cell).strip().lower())

    cells = [label(cell) for cell in table.cells(column)]
    if codes is None:
        legend = {code: side.lower() for code, side in _LEGEND.findall(" ".join(table.comments))}
        # A legend of limits need not say that 0 is no limit.
        meanings = _WORDS | ({"0": "value"} | legend if legend else {})
    elif isinstance(codes, Mapping) and all(kind in KINDS for kind in codes.values()):
        meanings = _WORDS | {label(code): kind for code, kind in codes.items()}
    else:
        raise InputError(f"codes must map the file's codes to {KINDS}, but got {codes!r}.")
    for row, cell in enumerate(cells):
        if cell not in meanings:
            raise table.error(
                f"nothing says whether {cell!r} marks a value or a limit. Say so, as in "
                "codes={0: 'value', 1: 'lower', 2: 'upper'}; or if the column means something "
                "else, pass columns={'kind': None}.",
                row,
                column,
            )
    return [meanings[cell] for cell in cells]
