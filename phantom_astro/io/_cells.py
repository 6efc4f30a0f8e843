"""Numbers as programs and spreadsheets write them."""

import re
from collections.abc import Iterable

# After the mantissa: an exponent with any Fortran letter, or Fortran's three digits without one.
_NUMBER = re.compile(
    r"([+-]?(?:\d+(?:[.,]\d+|\.)?|[.,]\d+))(?:[eEdDqQ]([+-]?\d+)|(?<=[.,\d])([+-]\d{3}))?"
)
_MISSING = re.compile(r"[+-]?(nan|inf(inity)?)|n/?a|null|none|\*+|-+|\.\.\.|#\S*", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    found = _NUMBER.fullmatch(cell)
    return found is not None and not (found[3] and found[1].lstrip("+-").isdigit())


def is_missing(cell: str) -> bool:
    """Whether a cell is one of the usual stand-ins for a number."""
    return _MISSING.fullmatch(cell) is not None


def decimal_mark(cells: Iterable[str], separator: str | None) -> str | None:
    """The mark that most numbers use; None if every comma could be a thousands separator."""
    numbers = [cell for cell in cells if is_number(cell)]
    commas = [cell for cell in numbers if "," in cell]
    if len(commas) <= sum("." in cell for cell in numbers):
        return "."
    # Semicolons are what spreadsheets write where the comma is the decimal mark.
    return None if separator != ";" and all(map(_THOUSANDS.fullmatch, commas)) else ","


def to_float(cell: str, mark: str | None) -> float:
    """A cell's value. The ValueError says what is wrong with it."""
    found = _NUMBER.fullmatch(cell)
    if found is None or (found[3] and found[1].lstrip("+-").isdigit()):
        shown = cell if len(cell) < 40 else cell[:37] + "..."
        raise ValueError(f"{shown!r} is not a finite number" if cell else "the value is missing")
    if ("." if mark == "," else ",") in cell:
        raise ValueError(
            f"{cell!r} is ambiguous, since its mark could separate thousands or decimals; "
            "write every number with a decimal point and no other separator"
        )
    return float(f"{found[1].replace(',', '.')}e{found[2] or found[3] or 0}")
