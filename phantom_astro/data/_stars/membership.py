"""A catalogue's memberships, which may be probabilities, per cents or flags such as Y and NM.

A known flag becomes 1 or 0, and the caller's `flags` take precedence. A doubtful one, such as "Y?",
counts as 0 with a warning, since one foreground star can inflate a dispersion. Any other word is an
error. Numbers must lie from 0 to 1, or from 0 to 100 if the column's unit is %.
"""

import re
from collections.abc import Mapping

import numpy as np

from ..._boundary import FloatArray, to_number, to_scalar
from ...exceptions import InputError
from ...io._api import FileTable, to_float
from .cells import is_absent

_MEMBER = re.compile(r"y|yes|t|true|m|mem|member|[\u2713\u2714]|\\checkmark", re.I)
_FOREIGN = re.compile(r"n|no|f|false|nm|no[nt][ _-]?mem(ber)?|foreground|field", re.I)
_DOUBTFUL = re.compile(
    r"[a-z01 _-]*[?:]+|\([a-z]+\)|[cp]m?|(cand|poss|prob|likely|maybe|uncertain|unknown)[a-z .]*",
    re.I,
)
_LISTED = re.compile(r"(y|yes|t|m|[01])( ?[/,-] ?(n|no|f|nm|[01])| ?[=:]).*", re.I)
_SETTLE = "Give each flag's probability, as in flags={{{!r}: 1}}"
_LEAVE_OUT = (
    "leave the column out with columns={'membership': None} (command line: --column "
    "membership=none)"
)


def as_probabilities(
    table: FileTable, column: int, flags: Mapping[str | int, float] | None
) -> FileTable:
    """The table with numbers in place of flags. `flags` are the caller's meanings."""
    if not flags and table.is_numeric(column):
        return table
    given = _checked(flags)
    cells = table.labels(column).astype(str, copy=False)
    present = list(dict.fromkeys(written := cells.tolist()))
    for flag in given.keys() - {_plain(cell) for cell in present}:
        text = f"flags names {flag!r}, which no row has. The column has {present[:8]}."
        raise table.error(text, column=column)
    numbers, doubtful = {}, []
    for cell in present:
        value, is_gap = given.get(_plain(cell)), is_absent(cell)
        if value is None and not is_gap:
            value = _meaning(cell, table.decimal_mark)
        if value is None and _DOUBTFUL.fullmatch(cell):
            value = 0.0
            doubtful.append(cell)
        if value is None and not is_gap:
            text = f"{cell!r} is no number, and no flag whose meaning is known."
            row = int(np.argmax(cells == cell))
            raise table.error(f"{text} {_SETTLE.format(cell)}, or {_LEAVE_OUT}.", row, column)
        numbers[cell] = np.nan if value is None else value
    if doubtful:
        table.warn(
            f"{np.isin(cells, doubtful).sum()} rows have the doubtful flag "
            f"{' or '.join(map(repr, doubtful))}, and count as non-members, since one foreground "
            f"star can inflate a dispersion. {_SETTLE.format(doubtful[0])}, to change that.",
            column=column,
        )
    values = np.fromiter(map(numbers.__getitem__, written), float, len(cells))
    if not np.isnan(values).any():
        return table.with_column(column, values)
    mark = table.decimal_mark or "."
    return table.with_column(
        column, ["" if np.isnan(x) else repr(x).replace(".", mark) for x in values.tolist()]
    )


def _plain(flag: object) -> str:
    return str(flag).strip().lower().removesuffix(".0")


def _checked(flags: Mapping[str | int, float] | None) -> dict[str, float]:
    if flags is not None and not isinstance(flags, Mapping):
        raise InputError(f"flags must be a dict such as {{'CM': 0.5}}, but got {flags!r}.")
    found = {}
    for flag, value in (flags or {}).items():
        name = f"flags[{flag!r}]"
        number = (
            float(value) if isinstance(value, bool) else to_number(value, name, domain="finite")
        )
        if not 0 <= (number := to_scalar(number, name)) <= 1:
            raise InputError(f"{name} must be a probability from 0 to 1, but is {value!r}.")
        found[_plain(flag)] = number
    return found


def _meaning(cell: str, mark: str | None) -> float | None:
    flag = re.sub(r"\s*\^[a-z]$", "", cell)
    if _MEMBER.fullmatch(flag) or _FOREIGN.fullmatch(flag):
        return float(bool(_MEMBER.fullmatch(flag)))
    try:
        return to_float(cell, mark)
    except ValueError:
        return None


def probabilities(table: FileTable, column: int, is_chosen: bool) -> FloatArray:
    """A column of numbers as probabilities. `is_chosen` says that the caller named it."""
    values, heading = table.numbers(column), table.heading(column)
    unit = str(heading.unit or "") or heading.unknown.strip("[]() -")
    if unit == "%":
        values = values / 100
    # In "Member (Y/N)" the bracket lists the flags.
    elif unit and not is_chosen and not _LISTED.fullmatch(unit):
        raise table.error(
            f"this is named like a membership, but is in {unit!r}. Choose it, or another "
            "column, or none, with columns={'membership': ...} (--column membership=...).",
            column=column,
        )
    if (bad := (values < 0) | (values > 1)).any():
        row = int(np.argmax(bad))
        raise table.error(
            f"a membership lies between 0 and 1, but this is {values[row]:g}. Correct it, mark per "
            f"cents with [%], say what a flag means with flags={{{values[row]:g}: 1}}, or "
            f"{_LEAVE_OUT}.",
            row,
            column,
        )
    return values
