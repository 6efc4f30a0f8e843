"""Which column of a table is which quantity, and in what unit. Neither is ever guessed."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np

from .._boundary import Domain, has_dimension
from .._registry import choose
from ..exceptions import DataWarning, InputError, UnitError, _warn
from ._headings import Heading, parse_unit
from ._table import FileTable

_ERROR_WORDS = ("err", "error", "errors", "unc", "uncertainty")
# Only before a name: Vd is the disc, and v_e the escape velocity.
_ERROR_PREFIXES = ("e", "d", "delta", "sigma", "sig")
_UPPER = ("+", "plus", "up", "upper", "hi", "high", "p", "2")
_LOWER = ("-", "minus", "down", "lower", "lo", "low", "m", "1")


@dataclass(frozen=True)
class Role:
    """A quantity that a reader looks for."""

    key: str
    #: What files call it.
    names: tuple[str, ...]
    #: One unit for each kind that it may have.
    units: tuple[u.UnitBase, ...]
    domain: Domain = "finite"


def error_names(names: Sequence[str]) -> tuple[str, ...]:
    """What files call the error of a quantity that has these names."""
    joined = (text for n in names for word in _ERROR_WORDS for text in (word + n, n + word))
    prefixed = (word + name for name in names for word in _ERROR_PREFIXES)
    return (*_ERROR_WORDS, *joined, *prefixed)


class Selection:
    """A table, with the caller's choices of columns and units."""

    def __init__(
        self,
        table: FileTable,
        roles: Sequence[Role],
        columns: Mapping[str, Any] | None,
        units: Mapping[str, Any] | None,
    ) -> None:
        self.table = table
        self.roles = {role.key: role for role in roles}
        self.units = {key: _as_unit(unit, key) for key, unit in self._keyed(units, "units").items()}
        self.chosen = {
            key: None if column is None else self._index(column, key)
            for key, column in self._keyed(columns, "columns").items()
        }
        self._used: dict[int, str] = {}

    def _keyed(self, given: Mapping[str, Any] | None, name: str) -> dict[str, Any]:
        if given is not None and not isinstance(given, Mapping):
            keys = ", ".join(self.roles)
            raise InputError(f"{name} must be a dict with keys among {keys}, but got {given!r}.")
        return {choose(f"key of {name}", k, self.roles): v for k, v in (given or {}).items()}

    def _index(self, column: Any, key: str) -> int:
        table = self.table
        if isinstance(column, str):
            exact = [i for i, name in enumerate(table.names) if name == column]
            found = exact or table.matching(column)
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
            return f"The file has {table.width} columns, and no header that names them."
        labels = ", ".join(table.label(i) for i in range(min(table.width, 30)))
        return f"The columns are {labels}."

    def assume(self, **positions: int) -> None:
        """Place the roles that the caller has not, where the format itself fixes the order."""
        taken = set(self.chosen.values())
        self.chosen = {k: i for k, i in positions.items() if i not in taken} | self.chosen

    def candidates(self, key: str) -> list[int]:
        """The caller's column for a role, or else all whose names fit it."""
        if key in self.chosen:
            return [i for i in (self.chosen[key],) if i is not None]
        found = self.table.matching(*self.roles[key].names)
        return [i for i in found if i not in self.chosen.values()]

    def optional(self, key: str, like: str | None = None) -> u.Quantity | None:
        """A role's values, if it has a column. The caller's unit for `like` serves it too."""
        found = self.candidates(key)
        if len(found) > 1:
            raise self.table.error(
                f"columns {' and '.join(map(self.table.label, found))} could each be the {key}. "
                f"Choose with {_how('column', key, found[0] + 1)}."
            )
        return self._read(found[0], key, like) if found else None

    def required(self, key: str) -> u.Quantity:
        """A role's values."""
        values = self.optional(key)
        if values is None:
            raise self.missing(key)
        return values

    def missing(self, key: str, other_remedy: str = "") -> Exception:
        """The error for a role that has no column."""
        return self.table.error(
            f"no column is recognised as the {key}. {self._listing()} "
            f"Choose one with {_how('column', key, 'NUMBER')}{other_remedy}."
        )

    def errors(self, key: str, like: str) -> u.Quantity | None:
        """`optional`, but a pair of upper and lower errors gives its mean."""
        if key in self.chosen or self.candidates(key):
            return self.optional(key, like)
        names, table = self.roles[key].names, self.table
        upper, lower = (
            table.matching(*(name + side for name in names for side in sides))
            for sides in (_UPPER, _LOWER)
        )
        if len(upper) != 1 or len(lower) != 1:
            return None
        # Lower errors are often written with their minus sign.
        signed = bool((table.numbers(lower[0]) < 0).all())
        above = self._read(upper[0], key, like)
        below = abs(self._read(lower[0], key, like, "finite" if signed else None))
        _warn(
            f"{table.source} has upper and lower errors, in columns {table.label(upper[0])} and "
            f"{table.label(lower[0])}. Their mean is used.",
            DataWarning,
        )
        return (above + below) / 2

    def _read(
        self, column: int, key: str, like: str | None, domain: Domain | None = None
    ) -> u.Quantity:
        table = self.table
        if self._used.setdefault(column, key) != key:
            raise table.error(f"it cannot be both {self._used[column]} and {key}.", column=column)
        heading = table.headings[column] if table.headings else Heading()
        if re.search(r"(?<![a-z])(log|lg|ln|dex)", f"{heading.name} {heading.unknown}".lower()):
            raise table.error(f"give the {key} itself, not its logarithm.", column=column)
        values = table.numbers(column, domain or self.roles[key].domain)
        return values * self._unit(column, key, like)

    def _unit(self, column: int, key: str, like: str | None) -> u.UnitBase:
        table, kinds = self.table, self.roles[key].units
        stated, given = table.unit(column), self.units.get(key)
        unknown = table.headings[column].unknown if table.headings else ""
        if stated is not None and given is not None and stated != given:
            raise table.error(
                f"the file gives the {key} in {stated}, but you gave {given}. Drop your unit, or "
                "correct the file.",
                column=column,
            )
        # An unknown unit, such as "%", must not be replaced by the one given for another column.
        inherited = self.units.get(like) if like and not unknown else None
        unit = next((x for x in (stated, given, inherited) if x is not None), None)
        if unit is None:
            problem = f"the unit {unknown!r} is not understood" if unknown else "it has no unit"
            examples = " or ".join(f"[{kind}]" for kind in kinds)
            raise table.error(
                f"{problem}, and units are never guessed. State the unit of {key!r} in the "
                f"header, as in {examples}, or with {_how('unit', key, 'UNIT')}.",
                column=column,
            )
        if not any(has_dimension(1 * unit, kind) for kind in kinds):
            wanted = " or ".join(map(str, kinds))
            raise table.error(f"the {key} needs a unit like {wanted}, not {unit}.", column=column)
        return unit


def _how(option: str, key: str, value: object) -> str:
    return f"{option}s={{{key!r}: {value}}} (command line: --{option} {key}={value})"


def _as_unit(value: Any, key: str) -> u.UnitBase:
    unit = parse_unit(value) if isinstance(value, str) else None
    try:
        unit = u.Unit(value) if unit is None else unit
    except (TypeError, ValueError):
        unit = None
    if not isinstance(unit, u.UnitBase):
        raise UnitError(
            f"The unit {value!r}, given for {key}, is not understood. Try 'km/s' or 'kpc'."
        )
    return unit
