"""Sizes and dispersions of dwarf galaxies from the Local Volume Database (Pace 2025).

The database's tables have one row for each galaxy, in fixed units, with a blank cell for what is
not measured. A column X has its errors downwards and upwards in X_em and X_ep.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from .._constants import KM_S
from ..exceptions import InputError
from ..io._api import FileTable, PathLike, read_table

LOCAL_VOLUME_REFERENCE = "Pace 2025, Open J. Astrophys. 8, 142"

_RADIUS, _SIGMA = "rhalf_sph_physical", "vlos_sigma"
_UNITS = {
    **{_RADIUS + end: u.pc for end in ("", "_em", "_ep")},
    **{_SIGMA + end: KM_S for end in ("", "_em", "_ep", "_ul")},
    "age": u.Gyr,
    "mass_stellar": u.one,
    "confirmed_galaxy": u.one,
}
#: The database has a few hundred rows.
_MOST_ROWS = 10_000


class Dwarf(NamedTuple):
    """One row: its names, and its numbers by column, with NaN for a blank."""

    name: str
    key: str
    numbers: dict[str, float]

    @property
    def is_galaxy(self) -> bool:
        """False for a candidate, which may be a star cluster."""
        return self.numbers["confirmed_galaxy"] != 0

    @property
    def lacks(self) -> str:
        """What it would need for a limit from its size and dispersion; empty if nothing."""
        missing = [_RADIUS + end for end in ("", "_em", "_ep")]
        if math.isnan(self.numbers[_SIGMA + "_ul"]) or not math.isnan(self.numbers[_SIGMA]):
            missing += [_SIGMA + end for end in ("", "_em", "_ep")]
        return ", ".join(column for column in missing if math.isnan(self.numbers[column]))

    def measurements(self) -> dict[str, u.Quantity | bool | None]:
        """Its size, dispersion and stellar mass, under the names that `GranuleHeating` uses."""
        if self.lacks:
            raise InputError(f"{self.name or 'The row'} has no {self.lacks}. Choose another dwarf.")
        n = self.numbers
        is_limit = math.isnan(n[_SIGMA])
        if n["mass_stellar"] > 13:
            raise InputError(
                f"mass_stellar is log10 of the mass in Msun, but {self.name or 'the row'} has "
                f"{n['mass_stellar']:g}. Take its logarithm."
            )
        return {
            "half_light_radius": n[_RADIUS] * u.pc,
            "half_light_radius_error": [n[_RADIUS + "_em"], n[_RADIUS + "_ep"]] * u.pc,
            "dispersion": n[_SIGMA + "_ul" * is_limit] * KM_S,
            "dispersion_error": None if is_limit else [n[_SIGMA + "_em"], n[_SIGMA + "_ep"]] * KM_S,
            "upper_limit": is_limit,
            "stellar_mass": (
                None if math.isnan(n["mass_stellar"]) else 10 ** n["mass_stellar"] * u.Msun
            ),
        }


def dwarf_of_row(row: Mapping[str, Any]) -> Dwarf:
    """From a row of an astropy table, a pandas Series or a dict."""
    if not hasattr(row, "keys") or _RADIUS not in (columns := list(row.keys())):
        raise InputError(
            f"row must be one row of the Local Volume Database, with the column {_RADIUS}, but got "
            f"a {type(row).__name__} without it."
        )
    numbers = dict.fromkeys(_UNITS, math.nan)
    for column in numbers.keys() & columns:
        cell = row[column]
        if np.ndim(cell):
            raise InputError("row must be one row, but is a table. Use read, or pick a row.")
        if cell is None or np.any(getattr(cell, "mask", False)) or str(cell).strip() == "":
            continue
        try:
            is_quantity = isinstance(cell, u.Quantity)
            numbers[column] = float(cell.to_value(_UNITS[column]) if is_quantity else cell)
        except (TypeError, ValueError):
            wanted = f"a number in {_UNITS[column]}".removesuffix(" in ")
            raise InputError(f"{column} must be {wanted}, but is {cell!r}.") from None
    name, key = (str(row[column]) if column in columns else "" for column in ("name", "key"))
    return Dwarf(name or key, key, numbers)


def read_dwarfs(path: PathLike) -> list[Dwarf]:
    """Every row of one of the database's files, or of an astropy table."""
    table = read_table(path)
    if len(table) > _MOST_ROWS:
        raise table.error(f"it has {len(table)} rows, but at most {_MOST_ROWS} dwarfs are read.")
    if _column(table, _RADIUS) is None:
        raise table.error(
            f"it has no column {_RADIUS}. Give a table of the Local Volume Database, such as "
            "dwarf_mw.csv."
        )
    for labels in table.matching("name", "key"):
        table.refuse_summary(labels, "dwarf")
    numbers = {name: _numbers(table, name) for name in _UNITS}
    names, keys = (
        [""] * len(table) if (column := _column(table, name)) is None else table.cells(column)
        for name in ("name", "key")
    )
    return [
        Dwarf(name or key, key, {column: values[i] for column, values in numbers.items()})
        for i, (name, key) in enumerate(zip(names, keys, strict=True))
    ]


def _column(table: FileTable, name: str) -> int | None:
    found = table.matching(name)
    if len(found) > 1:
        raise table.error(f"it has {len(found)} columns named {name}. Keep one.")
    return found[0] if found else None


def _numbers(table: FileTable, name: str) -> list[float]:
    values = np.full(len(table), math.nan)
    if (column := _column(table, name)) is None:
        return values.tolist()
    given = np.flatnonzero([c.lower() not in ("", "nan", "--") for c in table.cells(column)])
    if given.size:
        values[given] = table.take(given).measured(column, "non-negative")
    if (unit := table.unit(column)) is not None and _UNITS[name] != u.one:
        if not unit.is_equivalent(_UNITS[name]):
            raise table.error(f"it is in {unit}, but must be in {_UNITS[name]}.", column=column)
        values *= unit.to(_UNITS[name])
    return values.tolist()
