"""Which column of a table is which quantity, and in what unit. Neither is ever guessed.

A reader lists what it looks for as `ExpectedColumn`. For each, `Selection` takes the caller's
choice, else the one column with a known name; two such columns are an error. The unit is the
file's or the caller's, which must not contradict each other, or else that of a related column, as
an error takes its quantity's. `Selection.report` ends the reading.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import astropy.units as u
import numpy as np

from .._boundary import Domain, FloatArray, has_dimension
from .._registry import choose
from ..exceptions import InputError
from ._columns import LN_OF_BASE
from ._headings import as_unit, parse_heading, simplified, snake_case
from ._sideways import transposition_hint
from ._table import FileTable
from ._uncertainties import ErrorColumns
from ._unread import check_order, check_unit, describe_header
from ._unused import ColumnsUsed, Suspect, report_columns

_LOGARITHM = re.compile(r"(?<![a-z])(log|lg|ln|dex)")
_HOURS = re.compile(r"littleh|h|hrs?|hours?|hourangle", re.I)
# Such an error is not in the unit of its quantity.
_RELATIVE = re.compile(r"rel|frac|perc|pct|%|var|weight")

#: A reader's ``columns``: for each key, a name, a number counted from 1, several, or None.
ColumnChoices: TypeAlias = Mapping[str, str | int | Sequence[str | int] | None]
#: A reader's ``units``: for each key, a unit or its text.
UnitChoices: TypeAlias = Mapping[str, str | u.UnitBase | u.Quantity]


@dataclass(frozen=True)
class ExpectedColumn:
    """A quantity that a reader looks for."""

    #: What the caller calls it in ``columns`` and ``units``.
    key: str
    #: What files call it.
    names: tuple[str, ...]
    #: One unit for each kind that it may have.
    units: tuple[u.UnitBase, ...]
    domain: Domain = "finite"
    #: A pattern for further names in snake_case, which count only if no column has one of `names`.
    otherwise: str = ""


class Selection:
    """A table, with the caller's choices of columns and units."""

    def __init__(
        self,
        table: FileTable,
        expected: Sequence[ExpectedColumn],
        columns: Mapping[str, Any] | None,
        units: Mapping[str, Any] | None,
    ) -> None:
        self.table = table
        self.expected = {one.key: one for one in expected}
        self.units = {
            key: as_unit(unit, f"units[{key!r}]")
            for key, unit in self._keyed(units, "units").items()
        }
        self.chosen: dict[str, int | None] = {}
        #: The columns that the caller wants passed over without a warning.
        self.ignored: set[int] = set()
        if isinstance(columns, Mapping) and "ignore" in columns:
            columns = dict(columns)
            self.ignored = {self.index(x, "ignore") for x in self._several(columns.pop("ignore"))}
        #: For an error that the caller gave as two columns, both.
        self._pairs: dict[str, list[int]] = {}
        for key, column in self._keyed(columns, "columns").items():
            found = [] if column is None else self._indices(column, key)
            self.chosen[key] = found[0] if found else None
            if len(found) > 1:
                self._pairs[key] = found
        self._used: dict[int, str] = {}
        self._found: dict[str, u.Quantity] = {}
        #: The quantities whose errors were asked for, and the errors that share their column.
        self._measured: set[str] = set()
        self._attached: dict[str, int] = {}

    def _keyed(self, given: Mapping[str, Any] | None, name: str) -> dict[str, Any]:
        if given is not None and not isinstance(given, Mapping):
            keys = ", ".join(self.expected)
            raise InputError(f"{name} must be a dict with keys among {keys}, but got {given!r}.")
        return {choose(f"key of {name}", k, self.expected): v for k, v in (given or {}).items()}

    def _several(self, columns: object) -> list[object]:
        """One column or several: a list of them, or "3,flag" in a shell."""
        if isinstance(columns, str) and "," in columns and not self.table.matching(columns):
            return [int(x) if x.isdecimal() else x for x in map(str.strip, columns.split(","))]
        if isinstance(columns, tuple | list):
            return list(columns)
        return [] if columns is None else [columns]

    def _indices(self, column: object, key: str) -> list[int]:
        """The caller's column, or both of a pair of errors: ("lo", "hi"), or "3,4" in a shell."""
        if isinstance(column, str) and column.count(",") == 1 and not self.table.matching(column):
            column = self._several(column)
        if not isinstance(column, tuple | list):
            return [self.index(column, key)]
        found = [self.index(one, key) for one in column]
        if len(set(found)) != 2 or len(found) != 2 or "err" not in self.expected[key].names:
            raise self.table.error(
                f"{column!r} is given for {key}, which takes one column. Only an error may have "
                "two, the lower and the upper."
            )
        return found

    def index(self, column: Any, key: str) -> int:
        """The column with this name or number, counted from 1, that the caller gave for `key`."""
        table = self.table
        if isinstance(column, str):
            exact = [i for i, name in enumerate(table.names) if name == column]
            found = exact or table.matching(column, logarithms=True)
            found = found or [i for i, h in enumerate(table.headings) if h == parse_heading(column)]
        else:
            whole = isinstance(column, int | np.integer) and not isinstance(column, bool)
            found = [int(column) - 1] if whole and 1 <= column <= table.width else []
        if len(found) != 1:
            raise table.error(
                f"{column!r}, given for {key}, matches {len(found)} columns. Give a name or a "
                f"number, counted from 1. {self._listing()}"
            )
        return found[0]

    def _listing(self) -> str:
        table = self.table
        if not table.names:
            text = f"The file has {table.width} columns, and no header that names them."
            return f"{text}{describe_header(table)} {transposition_hint(table)}".strip()
        labels = ", ".join(table.label(i) for i in range(min(table.width, 30)))
        return f"The columns are {labels}."

    def assume(self, **positions: int) -> None:
        """Place the quantities that the caller has not, where the format itself fixes the order."""
        if not self.table.names and not positions.keys() & self.chosen.keys():
            order = sorted(positions, key=positions.__getitem__)
            names = {key: self.expected[key].names for key in order}
            check_order(self.table, names, _how("column", order[0], "NUMBER"))
        taken = self._taken()
        self.chosen = {k: i for k, i in positions.items() if i not in taken} | self.chosen

    def _taken(self) -> set[int]:
        chosen = {i for i in self.chosen.values() if i is not None}
        return chosen.union(self.ignored, *self._pairs.values())

    def candidates(self, key: str) -> list[int]:
        """The caller's column for a quantity, or else all whose names fit it."""
        if key in self.chosen:
            return [i for i in (self.chosen[key],) if i is not None]
        return self._named(key, self._taken())

    def _named(self, key: str, taken: set[int]) -> list[int]:
        wanted, table = self.expected[key], self.table
        found = [i for i in table.matching(*wanted.names, logarithms=True) if i not in taken]
        if found or not wanted.otherwise:
            # VizieR adds computed columns, such as _RAJ2000, beside the authors' own.
            return [i for i in found if not table.names[i].startswith("_")] or found
        names = ((i, snake_case(name)) for i, name in enumerate(table.names) if i not in taken)
        return [i for i, name in names if re.fullmatch(wanted.otherwise, name)]

    def column(self, key: str) -> int | None:
        """A quantity's one column, if it has any."""
        found = self.candidates(key)
        if len(found) > 1:
            raise self._ambiguous(key, found)
        return found[0] if found else None

    def _ambiguous(self, key: str, found: list[int]) -> Exception:
        return self.table.error(
            f"columns {' and '.join(map(self.table.label, found))} could each be the {key}. "
            f"Choose with {_how('column', key, found[0] + 1)}."
        )

    def drop_centre(self, key: str) -> None:
        """Take from `table`, with a warning, the rows in which a radius is zero."""
        column = self.column(key)
        if column is not None and not self.table.heading(column).log:
            self.table = self.table.without(self.table.numbers(column) == 0, f"the {key} is 0")

    def optional(self, key: str, like: str | None = None) -> u.Quantity | None:
        """A quantity's values, if it has a column. Without a unit it takes that of `like`."""
        if key in self._pairs:
            return self._mean(self._pairs[key], key, like)
        column = self.column(key)
        return None if column is None else self._read(column, key, like)

    def components(self, keys: Sequence[str]) -> dict[str, u.Quantity]:
        """The parts of a vector. Those without a unit take that of the others, if these agree."""
        units = {}
        for key in keys:
            if (column := self.column(key)) is None:
                raise self.missing(key)
            if (unit := self.units.get(key, self.table.unit(column))) is not None:
                units[key] = unit
        found = {key: self.required(key) for key in units}
        first = next(iter(units), None)
        like = first if first and all(unit == units[first] for unit in units.values()) else None
        return {key: found[key] if key in found else self.required(key, like) for key in keys}

    def required(self, key: str, like: str | None = None) -> u.Quantity:
        """A quantity's values."""
        values = self.optional(key, like)
        if values is None:
            raise self.missing(key)
        return values

    def missing(self, key: str, other_remedy: str = "") -> Exception:
        """The error for a quantity that has no column."""
        pair = ", or a lower and an upper with a pair of numbers" * (
            "err" in self.expected[key].names
        )
        return self.table.error(
            f"no column is recognised as the {key}. {self._listing()} "
            f"Choose one with {_how('column', key, 'NUMBER')}{pair}{other_remedy}."
        )

    def errors(self, key: str, like: str, *, sides: bool = False) -> u.Quantity | None:
        """The errors of the column of `like`.

        A pair of lower and upper errors gives its mean, or with `sides` a row for each.
        """
        combined = self._sides if sides else self._mean
        if key in self._pairs:
            return combined(self._pairs[key], key, like)
        table, value = self.table, self.column(like)
        self._measured.add(like)
        if value is not None and self.chosen.get(key, value) == value:
            attached = table.attached_errors(value)
            if attached is not None:
                return self._from_cells(attached, value, key, like, sides)
        if key in self.chosen:
            return self.optional(key, like)
        found = ErrorColumns(table, value, self.expected[key].names, self._taken())
        # A plain "err" goes with the quantity that it follows.
        rivals = set(table.matching(*self.expected[like].names)) - {value}
        doubtful = {i for i in found.all if i not in found.own and _follows(i, rivals, found.all)}
        if doubtful < set(found.all):
            found.keep(set(found.all) - doubtful)
        single, upper, lower = found.sides[0], found.sides[1], found.sides[-1]
        if len(single) > 1:
            raise self._ambiguous(key, single)
        if not single and max(len(upper), len(lower)) > 1:
            a, b = (i + 1 for i in found.all[:2])
            raise table.error(
                f"columns {', '.join(map(table.label, found.all))} are several pairs of errors. "
                f"Choose one with columns={{{key!r}: ({a}, {b})}} (command line: --column "
                f"{key}={a},{b})."
            )
        columns = single or lower + upper
        how = _how("column", key, "NUMBER")
        if not columns and found.foreign and value is not None:
            error, owner = next(iter(found.foreign.items()))
            raise table.error(
                f"column {table.label(error)} is the error of column {table.label(owner)}, and "
                f"none is named after column {table.label(value)}. Choose the {key} with {how}."
            )
        if doubtful & set(columns) and value is not None:
            text = f"it follows another {like}, but is used for column {table.label(value)}."
            table.warn(f"{text} Confirm or change that with {how}.", column=columns[0])
        if len(columns) == 2:
            return combined(columns, key, like)
        # Beside "err", "err2" is rather the error of a second quantity.
        if len(upper + lower) == 1 and not (single and table.names[(upper + lower)[0]][-1] in "12"):
            fate = "left out" if single else "used for both"
            text = f"this seems to be one side of an error, and is {fate}."
            table.warn(
                f"{text} Choose one column, or a pair, with {how}.", column=(upper + lower)[0]
            )
        return self._read(columns[0], key, like, signed=not single) if columns else None

    def _sides(self, pair: list[int], key: str, like: str) -> u.Quantity:
        table = self.table
        named = ErrorColumns(table, self.column(like), self.expected[key].names, set()).sides
        if pair[0] in named[1] and pair[1] in named[-1]:
            raise table.error(
                f"a pair of errors is (lower, upper), but columns {table.label(pair[0])} and "
                f"{table.label(pair[1])} seem to be the other way round. Swap them."
            )
        lower, upper = (self._read(column, key, like, signed=True) for column in pair)
        for column, side, sign in zip(pair, (lower, upper), (-1, 1), strict=True):
            # `_read` takes an error in dex to first order, which is too rough for one side.
            if self._is_in_dex(column, like):
                values = self._found[like]
                side[:] = sign * values * np.expm1(sign * (side / values).to_value(u.one))
        return u.Quantity([lower, upper])

    def _from_cells(
        self, both: FloatArray, column: int, key: str, like: str, sides: bool
    ) -> u.Quantity:
        """The errors that are written in the cells of the quantity itself."""
        table, mean = self.table, both.mean(axis=0)
        if (lacking := np.isnan(mean)).any():
            text = "this value has no error, as the others do. Correct or remove the row."
            raise table.error(text, int(np.argmax(lacking)), column)
        uneven = both[0] != both[1]
        if uneven.any() and not sides:
            text = "the value has an upper and a lower error. Their mean is used, in each such row."
            table.warn(text, int(np.argmax(uneven)), column)
        table.within(mean, column, self.expected[key].domain)
        self._attached[key] = column
        values = self._found[like] if like in self._found else self.required(like)
        errors = both if sides and uneven.any() else mean
        if not (base := table.heading(column).log):
            return errors << self.units.get(key, values.unit)
        if errors.ndim == 1:
            return LN_OF_BASE[base] * errors * abs(values)
        return abs(values * np.expm1(LN_OF_BASE[base] * errors * [[-1], [1]]))

    def report(self, *suspects: Suspect, also: Mapping[str, int] | None = None) -> ColumnsUsed:
        """The columns that were used, by key. It warns of the others that might matter.

        Call it last. `suspects` are the reader's own, and `also` the columns that it read itself.
        """
        used: dict[str, list[int]] = {}
        pairs = [(key, column) for column, key in self._used.items()]
        for key, column in dict.fromkeys([*pairs, *self._attached.items(), *(also or {}).items()]):
            used.setdefault(key, []).append(column)
        # Whoever chooses a column, or none, has decided against the others of that name.
        settled = self._taken().union(*(self._named(key, set()) for key in self.chosen))
        return report_columns(self.table, used, self._measured, settled, self.chosen, suspects)

    def _mean(self, pair: list[int], key: str, like: str | None) -> u.Quantity:
        one, other = (self._read(column, key, like, signed=True) for column in pair)
        first, second = map(self.table.label, pair)
        self.table.warn(
            f"columns {first} and {second} are upper and lower errors. Their mean is used."
        )
        return (one + other) / 2

    def _read(self, column: int, key: str, like: str | None, signed: bool = False) -> u.Quantity:
        table, wanted, heading = self.table, self.expected[key], self.table.heading(column)
        if self._used.setdefault(column, key) != key:
            raise table.error(f"it cannot be both {self._used[column]} and {key}.", column=column)
        if not heading.log and _LOGARITHM.search(f"{heading.name} {heading.unknown}".lower()):
            raise table.error(f"give the {key} itself, not its logarithm.", column=column)
        # Lower errors are often written with their minus sign.
        negative = signed and bool((table.numbers(column) <= 0).all())
        if like and "err" in wanted.names and self._is_in_dex(column, like):
            spread = table.within(
                table.measured(column) * (-1 if negative else 1), column, wanted.domain
            )
            values = self._found[like] if like in self._found else self.required(like)
            return LN_OF_BASE[heading.log] * spread * abs(values)
        values = table.values(column, "finite" if negative else wanted.domain)
        if marked := [row for row, x in enumerate(table.printed(column)) if x and x.has_footnote]:
            text = "the value has a footnote, but is used like any other"
            table.warn(
                f"{text}{f', as are {len(marked) - 1} more' * (len(marked) > 1)}.",
                marked[0],
                column,
            )
        if negative:
            values = table.within(-values, column, wanted.domain)
        self._found[key] = values << self._unit(column, key, like)
        return self._found[key]

    def _is_in_dex(self, column: int, like: str) -> bool:
        """Whether a column is the error of a logarithm."""
        heading, value = self.table.heading(column), self.column(like)
        if heading.log:
            # "log_rho_err" is the error of "log_rho", but "log err" may be the error's logarithm.
            is_plain = not re.fullmatch(r"err\w*|unc\w*|sig\w*", simplified(heading.quantity))
            if is_plain or not _LOGARITHM.match(heading.name.lower()):
                return True
        elif value is None or not self.table.heading(value).log:
            return False
        if not heading.log and (heading.unit is not None or self._used[column] in self.units):
            return False
        raise self.table.error(
            "it is not plain whether this is the error of a logarithm. If so, call it 'err [dex]'; "
            "otherwise give the error itself, with its unit.",
            column=column,
        )

    def stated_units(self, column: int, key: str) -> tuple[u.UnitBase | None, u.UnitBase | None]:
        """The unit in the file and the caller's. Beside a right ascension, "h" is the hour."""
        heading = self.table.heading(column)
        stated, given = heading.unit, self.units.get(key)
        if key == "ra":
            is_hours = _HOURS.fullmatch(heading.unknown.strip("[]() ") or str(stated))
            stated = u.hourangle if is_hours else stated
            given = u.hourangle if _HOURS.fullmatch(str(given)) else given
        return stated, given

    def _unit(self, column: int, key: str, like: str | None) -> u.UnitBase:
        table, kinds, heading = self.table, self.expected[key].units, self.table.heading(column)
        (stated, given), unknown = self.stated_units(column, key), heading.unknown
        if stated is not None and given is not None and stated != given:
            raise table.error(
                f"the file gives the {key} in {stated}, but you gave {given}. Drop your unit, or "
                "correct the file.",
                column=column,
            )
        unit = given if stated is None else stated
        # An unknown unit, such as "%", must not be replaced by that of another column.
        if unit is None and like and not unknown:
            unit = self.units.get(like)
            if unit is None and like in self._found and not _RELATIVE.search(heading.name.lower()):
                unit = self._found[like].unit
            if like == "ra" and _HOURS.fullmatch(str(unit)):
                unit = u.deg  # no declination is in hours
        if unit is None:
            problem = f"the unit {unknown!r} is not understood" if unknown else "it has no unit"
            examples = " or ".join(f"[{kind}]" for kind in kinds)
            raise table.error(
                f"{problem}, and units are never guessed. State the unit of {key!r} in the "
                f"header, as in {examples}, or with {_how('unit', key, 'UNIT')}."
                + describe_header(table),
                column=column,
            )
        if not any(has_dimension(1 * unit, kind) for kind in kinds):
            wanted = " or ".join(map(str, kinds))
            raise table.error(f"the {key} needs a unit like {wanted}, not {unit}.", column=column)
        if stated is None and given is not None:
            check_unit(table, column, unit, kinds)
        return unit


def _follows(column: int, others: set[int], errors: list[int]) -> bool:
    """Whether one of the `others` comes just before a column, or before its fellow errors."""
    while column - 1 in errors:
        column -= 1
    return column - 1 in others


def _how(option: str, key: str, value: object) -> str:
    return f"{option}s={{{key!r}: {value}}} (command line: --{option} {key}={value})"
