"""What the columns and rows of a file of stellar velocities mean."""

import re
from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from .._boundary import has_dimension
from .._constants import KM_S
from .._registry import unknown_name
from ..exceptions import DataWarning, InputError, _warn
from ..io._api import FileTable, Role, Selection, error_names, simplified
from ._star_cells import (
    as_probabilities,
    in_degrees,
    load,
    split_errors,
    texts,
    value_of,
    with_cells,
)
from ._star_notes import properties

_VELOCITIES = (
    *("v", "vel", "velocity", "vlos", "vhel", "vhelio", "vrad", "vr", "rv", "hrv", "hv", "rvel"),
    *("radial velocity", "los velocity", "line of sight velocity", "heliocentric velocity"),
)
_MEMBERSHIPS = (
    *("membership", "member", "mem", "memb", "mmb", "p", "pm", "pmem", "pmemb", "pmember", "prob"),
    *("probability", "memprob", "probmem", "membership probability", "is member"),
)
_EPOCHS = ("", "deg", "j2000", "2000", "icrs")
_PLACE = (u.kpc, u.arcsec)
_ROLES = (
    Role("R", ("r", "rad", "radius", "rproj", "rp", "projected radius"), _PLACE, "non-negative"),
    Role("position_angle", ("position angle", "pa"), (u.deg,)),
    Role("ra", (*("ra" + e for e in _EPOCHS), "right ascension"), (u.deg,), "non-negative"),
    Role(
        "dec", (*(d + e for d in ("de", "dec") for e in _EPOCHS), "decl", "declination"), (u.deg,)
    ),
    Role("x", ("x", "xi"), _PLACE),
    Role("y", ("y", "eta"), _PLACE),
    Role("velocity", _VELOCITIES, (KM_S,)),
    Role("velocity_error", error_names(_VELOCITIES), (KM_S,), "non-negative"),
    Role("membership", _MEMBERSHIPS, (u.one,)),
    Role("id", ("id", "star", "star id", "source id", "target", "name", "objid"), ()),
    Role("galaxy", ("galaxy", "galaxy name", "gal", "dwarf", "dsph", "system", "host"), ()),
)
#: The ways to give a position, best first: a catalogue's radii may be about an older centre.
_POSITIONS = (("ra", "dec"), ("R",), ("x", "y"))
#: Columns that name galaxies in some files and stars in others.
_LABELS = ("name", "object", "source", "target", "id")
_PLACEHOLDER = re.compile(r"[+-]?(9{3,}(\.[09]*)?|99\.9+0*)")
#: No star's velocity or error reaches this many km/s, short of a placeholder.
_FASTEST = 1e4


def star_arguments(
    path: Any,
    columns: Mapping[str, Any] | None,
    units: Mapping[str, Any] | None,
    velocity_error: Any,
    galaxy: str | None,
    given: Mapping[str, Any],
) -> dict[str, Any]:
    """The arguments of `StellarVelocities`, from those of `StellarVelocities.read`."""
    given = {key: value for key, value in given.items() if value is not None}
    reader = _Reader(load(path, galaxy), _renamed(columns), _renamed(units))
    position = reader.choose_position("centre" in given)
    reader.find_columns(position, velocity_error is None)
    wanted, name = reader.rows_of(galaxy)
    ids, kept = reader.complete_rows(position, wanted)

    selection = reader.selection()
    found = {"velocity": selection.required("velocity"), "velocity_error": velocity_error}
    if velocity_error is None:
        found["velocity_error"] = selection.errors("velocity_error", like="velocity")
        if found["velocity_error"] is None:
            remedy = ", or give one error for all stars with velocity_error= (--velocity-error)"
            raise selection.missing("velocity_error", remedy)
    reader.refuse_placeholders(found)
    found |= _positions(selection, position) | {"membership": reader.membership()}
    if ids is not None and "match_radius" not in given:
        found["ids"] = ids
    for key, values in found.items():
        if values is not None and np.shape(values) == kept.shape:
            found[key] = values[kept]
    in_lengths = position[0] != "ra" and has_dimension(found["R"], u.kpc)
    facts = properties(reader.table, given, in_lengths)
    if not in_lengths and "distance" not in facts:
        raise reader.table.error(
            "its positions are angles, which need the galaxy's distance. Give it with distance= "
            "(command line: --distance)."
        )
    return found | facts | ({"name": name} if name and "name" not in given else {})


def _renamed(choices: Any) -> Any:
    """Accept a rotation curve's word for R."""
    if not isinstance(choices, Mapping):
        return choices
    return {"R" if key == "radius" else key: value for key, value in choices.items()}


def _positions(selection: Selection, position: tuple[str, ...]) -> dict[str, Any]:
    first = selection.required(position[0])
    if position == ("R",):
        # Only a proper motion needs the angles, so a column of them without a unit is no fault.
        usable = "position_angle" in selection.units | selection.chosen or any(
            map(selection.table.unit, selection.candidates("position_angle"))
        )
        return {
            "R": first,
            "position_angle": selection.optional("position_angle") if usable else None,
        }
    second = selection.optional(position[1], like=position[0])
    table, column = selection.table, selection.candidates(position[1])[0]
    if second is None or not second.unit.is_equivalent(first.unit):
        raise table.error(f"{position[1]} needs a unit like that of {position[0]}.", column=column)
    if position[0] == "x":
        return {"R": np.hypot(first, second), "position_angle": np.arctan2(first, second)}
    from astropy.coordinates import SkyCoord

    if (beyond := np.abs(second) > 90 * u.deg).any():
        row = int(np.argmax(beyond))
        raise table.error(
            f"a declination cannot be {second[row]:g}. Check the column.", row, column
        )
    return {"R": SkyCoord(first, second)}


class _Reader:
    """A table that is tidied step by step, with the caller's choices of columns and units."""

    def __init__(self, table: FileTable, columns: Any, units: Any) -> None:
        self.table, self._columns, self._units = table, columns, units
        #: The column of each role that is in use.
        self.used: dict[str, int] = {}

    def selection(self) -> Selection:
        return Selection(self.table, _ROLES, self._columns, self._units)

    def _column(self, key: str) -> int | None:
        found = self.selection().candidates(key)
        if len(found) > 1:
            raise self.table.error(
                f"columns {' and '.join(map(self.table.label, found))} could each be the {key}. "
                f"Choose with columns={{{key!r}: {found[0] + 1}}} (command line: --column "
                f"{key}={found[0] + 1})."
            )
        return found[0] if found else None

    def choose_position(self, has_centre: bool) -> tuple[str, ...]:
        """The roles that place the stars."""
        selection = self.selection()
        chosen = [p for p in _POSITIONS if any(selection.chosen.get(k) is not None for k in p)]
        if len(chosen) > 1:
            raise InputError(
                f"columns places the stars both by {chosen[0][0]} and by {chosen[1][0]}. Keep one."
            )
        present = chosen or [p for p in _POSITIONS if all(map(selection.candidates, p))]
        if not present:
            raise selection.missing("R", ", or choose 'ra' and 'dec', or 'x' and 'y'")
        usable = [p for p in present if (p[0] == "ra") == has_centre]
        if not usable and not has_centre:
            raise self.table.error(
                "its stars have sky coordinates, which need the galaxy's centre. Give it with "
                "centre=SkyCoord(...) (command line: --centre)."
            )
        return (usable or present)[0]

    def find_columns(self, position: tuple[str, ...], needs_errors: bool) -> None:
        """Find each role's column, and make its cells plain numbers."""
        for key in (*position, "velocity"):
            if (column := self._column(key)) is None:
                raise self.selection().missing(key)
            self.used[key] = column
            if key in ("ra", "dec"):
                self.table = in_degrees(self.table, column, key == "ra")
        width = self.table.width
        self.table = split_errors(self.table, self.used["velocity"])
        if needs_errors:
            chosen = self.selection().chosen
            if self.table.width > width and chosen.get("velocity_error") in (None, column):
                self._columns = {**(self._columns or {}), "velocity_error": width + 1}
            if len(errors := self.selection().candidates("velocity_error")) == 1:
                self.used["velocity_error"] = errors[0]
        if (column := self._column("membership")) is not None:
            self.used["membership"] = column
            self.table = as_probabilities(self.table, column)

    def rows_of(self, galaxy: str | None) -> tuple[NDArray[np.bool_], str]:
        """Which rows are of the one galaxy, and its name if the file has a column of them."""
        table, column = self.table, self._column("galaxy")
        if column is None and "galaxy" not in self.selection().chosen:
            column = next(filter(self._names_galaxies, table.matching(*_LABELS)), None)
        if column is None:
            # Only a block that `galaxy` chose has its rows numbered.
            if galaxy is not None and table.rows is None:
                raise self.selection().missing("galaxy")
            return np.ones(len(table), dtype=bool), galaxy or ""
        self.used["galaxy"] = column
        labels = _filled_down(texts(table, column))
        names = list(dict.fromkeys(labels))
        if galaxy is None and len(names) > 1:
            raise table.error(
                f"the file holds {len(names)} galaxies: {', '.join(names[:10])}. Choose one with "
                "galaxy= (command line: --galaxy).",
                column=column,
            )
        fitting = [n for n in names if galaxy is None or simplified(n) == simplified(str(galaxy))]
        if not fitting:
            raise unknown_name(f"galaxy in {table.source}", galaxy, names)
        return np.isin(labels, fitting), fitting[0]

    def _names_galaxies(self, column: int) -> bool:
        """Whether rows that share a label lie all over the place, as one star's would not."""
        if column in self.selection().chosen.values():
            return False
        labels, places = (
            texts(self.table, column),
            texts(self.table, next(iter(self.used.values()))),
        )
        values = np.array([value_of(cell, self.table) for cell in places], dtype=float)
        known = np.isfinite(values) & np.array(labels, dtype=bool)
        groups = np.unique(np.array(labels)[known], return_inverse=True)[1]
        if 2 * (groups.max(initial=0) + 1) > known.sum():
            return False
        # To a tenth of an arcminute, or of whatever else the unit is.
        rounded = np.round(values[known], 2)
        return len(set(zip(groups, rounded, strict=True))) > 2 * (groups.max() + 1)

    def complete_rows(
        self, position: tuple[str, ...], wanted: NDArray[np.bool_]
    ) -> tuple[Any, NDArray[np.bool_]]:
        """Give repeats their star's values. Return each row's id, and which rows are whole."""
        table = self.table
        cells = {key: texts(table, column) for key, column in self.used.items() if key != "galaxy"}
        column = self._id_column()
        ids = [""] * len(table) if column is None else texts(table, column)
        placed = [any(row) for row in zip(*(cells[key] for key in position), strict=True)]
        # Without a column of ids, a row with no position is only a row that lacks one.
        ids = _filled_down(
            [
                label or (f"row {row + 1}" if placed[row] or column is None else "")
                for row, label in enumerate(ids)
            ]
        )
        for key in cells.keys() - {"velocity", "velocity_error"}:
            pairs = [
                (i, c) for i, c, ours in zip(ids, cells[key], wanted, strict=True) if c and ours
            ]
            known = dict(reversed(pairs))
            cells[key] = [c or known.get(i, "") for i, c in zip(ids, cells[key], strict=True)]

        rows = list(zip(*cells.values(), strict=True))
        whole = np.array([all(row) and any(value_of(c, table) != 0 for c in row) for row in rows])
        kept = wanted & whole
        self._report_gaps(wanted & ~whole, kept, cells)
        # A row that is left out borrows the cells above it, so that the others keep their numbers.
        source = np.maximum.accumulate(np.where(kept, np.arange(len(kept)), np.argmax(kept)))
        for i in range(table.width):
            role = next((key for key in cells if self.used[key] == i), None)
            if role is not None or not kept.all():
                own = texts(table, i) if role is None else cells[role]
                self.table = with_cells(self.table, i, [own[row] for row in source])
        return None if column is None else np.array(ids), kept

    def _id_column(self) -> int | None:
        found = self.selection().candidates("id")
        found = [column for column in found if column != self.used.get("galaxy")]
        # Of several, such as a running number and a name, the one that finds the repeats.
        return min(found, key=lambda i: len(set(texts(self.table, i))), default=None)

    def _report_gaps(
        self, lacking: NDArray[np.bool_], kept: NDArray[np.bool_], cells: dict[str, list[str]]
    ) -> None:
        table, rows = self.table, np.flatnonzero(lacking)
        if not rows.size:
            return
        keys = [key for key, column in cells.items() if not all(column[row] for row in rows)]
        what = f"lack the {' or '.join(keys)}" if keys else "hold only zeros"
        if not kept.any():
            raise table.error(f"all its rows {what}. Check the choice of columns.")
        numbers = [table.lines[row] if len(table.lines) else row + 1 for row in rows[:10]]
        _warn(
            f"{table.source}: {len(rows)} of {len(rows) + kept.sum()} rows {what}, and are left "
            f"out: {'line' if len(table.lines) else 'row'} {', '.join(map(str, numbers))}"
            f"{' and others' * (len(rows) > 10)}.",
            DataWarning,
        )

    def refuse_placeholders(self, found: dict[str, Any]) -> None:
        """Refuse -999 and its like, and an error of 0 among others."""
        for key, column in self.used.items():
            if key in ("galaxy", "ra", "dec", "membership"):
                continue
            values = self.table.numbers(column)
            bad = np.array(
                [_PLACEHOLDER.fullmatch(f"{value:.10g}") for value in values], dtype=bool
            )
            if key in found:
                speeds = np.abs(found[key].to_value(KM_S))
                bad |= speeds >= _FASTEST
            # A star may well move at 99.9 km/s, or lie at 999 pc: a placeholder stands apart.
            others = np.abs(values[~bad])
            bad &= np.abs(values) > 2 * others.max(initial=0.0)
            if key == "velocity_error" and values.any():
                bad |= values == 0
            if bad.any() and others.size:
                row = int(np.argmax(bad))
                raise self.table.error(
                    f"{values[row]:g} looks like a placeholder for a missing {key}. Remove the "
                    "row, or write NaN to have it left out.",
                    row,
                    column,
                )

    def membership(self) -> Any:
        """The probabilities, if they have a column."""
        if (column := self.used.get("membership")) is None:
            return None
        table = self.table
        values = table.numbers(column)
        heading = table.headings[column] if table.headings else None
        if heading and (heading.unit == u.percent or heading.unknown.strip("[]() ") == "%"):
            values = values / 100
        if (bad := (values < 0) | (values > 1)).any():
            row = int(np.argmax(bad))
            raise table.error(
                f"a membership lies between 0 and 1, but this is {values[row]:g}. Correct it, mark "
                "per cents with [%], or leave the column out with columns={'membership': None} "
                "(command line: --column membership=none).",
                row,
                column,
            )
        return values


def _filled_down(cells: list[str]) -> list[str]:
    """Each empty cell takes the one above it."""
    filled: list[str] = []
    for cell in cells:
        filled.append(cell or (filled[-1] if filled else ""))
    return filled
