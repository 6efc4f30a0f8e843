"""Cells and numbers as programs and spreadsheets write them.

A number may have a decimal point or comma, and an exponent in E, D or Q. Fortran drops the letter
before a three-digit exponent, as in 1.5-100, which is read too. A file has one decimal mark, the
one that most of its numbers use. If every comma could also separate thousands, as in 1,234, the
mark is left undecided. Cells such as "nan", "n/a" and "--" are missing values.
"""

import csv
import re
from collections.abc import Iterable

from ._typeset import PLUS_MINUS, printed_number, tex_cells

# After the mantissa: an exponent with any Fortran letter, or Fortran's three digits without one.
_NUMBER = re.compile(
    r"([+-]?(?:\d+(?:[.,]\d+|\.)?|[.,]\d+))(?:[eEdDqQ]([+-]?\d+)|(?<=[.,\d])([+-]\d{3}))?"
)
_MISSING = re.compile(
    r"[+-]?(nan|inf(inity)?)|n/?a|null|none|\*+|-+|\.\.\.|#\S*|…|\$?\\?([cls]?dots|nodata)\$?", re.I
)
_ANGLE = re.compile(r"[+-]?\d{1,3}([ :])[0-5]\d\1[0-6]\d(\.\d*)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")

# In order of trust; None is any white space.
SEPARATORS = ("\t", ";", "|", ",", None, "&")
# Spreadsheets' error values begin with "#" too, and a row that holds one must not vanish.
_NOT_AN_ERROR = r"(?!N/A|NV\b|[A-Z/0]{3,9}!|NAME\?|#{2,12}\"?[\s,;]+\"?-?\d[\d\s.,;\"eE+-]*$)"
# A line of a TeX table may begin with a command, and is a row all the same.
COMMENT = re.compile(rf'\s*"?(?:#{_NOT_AN_ERROR}|!|%|//|\\(?!.*&))')
MARKER = re.compile(r"^\s*[#!%/\\]+ ?")
_REMARK = re.compile(rf"\s#{_NOT_AN_ERROR}.*")


def split(text: str, separator: str | None) -> list[str]:
    """The cells of a line, without a remark at its end."""
    if separator is None:
        text = _REMARK.sub("", text) if "#" in text else text
        text = re.sub(r"(?<=\d)\s+(?=±[\d.])|(?<=\d±)\s+", "", text) if "±" in text else text
        cells = re.findall(r'"[^"]*"|\S+', text) if '"' in text else text.split()
        return [cell.strip('"') for cell in cells]
    if separator == "&":
        return tex_cells(text)
    if "#" in text:
        text = re.sub(r"(?<=\d) +# .*", "", text)
    if '"' in text:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    else:
        cells = text.split(separator)
    return [cell.strip() for cell in cells]


def words(text: str) -> list[str]:
    """A line cut at every separator."""
    return re.split(r"[\s,;|]+", text.strip())


def is_mostly_numbers(text: str) -> bool:
    """Whether a line is a row of data rather than prose, whatever its separator."""
    parts = words(text)
    return (count := sum(map(is_number, parts))) > 1 and 2 * count > len(parts)


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    found = _NUMBER.fullmatch(cell)
    return found is not None and not (found[3] and found[1].lstrip("+-").isdigit())


def is_value(cell: str) -> bool:
    """Whether a cell is a number, plain or as a journal prints it: "$21.4 +or- 3.4$"."""
    return is_number(cell) or printed_number(cell) is not None


def is_sign(cell: str) -> bool:
    """Whether a cell only stands between two others, as "+/-" and TeX's "&" do."""
    return cell in ("&", "\\\\") or PLUS_MINUS.fullmatch(cell) is not None


def is_angle(cell: str) -> bool:
    """Whether a cell is a sexagesimal angle, such as "03 12 31.4"."""
    return _ANGLE.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    """Whether a cell is one of the usual stand-ins for a number."""
    return _MISSING.fullmatch(cell) is not None


def decimal_mark(cells: Iterable[str], separator: str | None) -> str | None:
    """The mark that most numbers use; None if every comma could be a thousands separator."""
    numbers = [x.value if (x := printed_number(c)) else c for c in cells if is_value(c)]
    commas = [cell for cell in numbers if "," in cell]
    if len(commas) <= sum("." in cell for cell in numbers):
        return "."
    # Semicolons are what spreadsheets write where the comma is the decimal mark.
    return None if separator != ";" and all(map(_THOUSANDS.fullmatch, commas)) else ","


def to_float(cell: str, mark: str | None) -> float:
    """A cell's value, less any error or footnote. The ValueError says what is wrong with it."""
    found = _NUMBER.fullmatch(cell)
    if found is None and (printed := printed_number(cell)):
        return to_float(printed.value, mark)
    if found is None or (found[3] and found[1].lstrip("+-").isdigit()):
        shown = cell if len(cell) < 40 else cell[:37] + "..."
        raise ValueError(f"{shown!r} is not a finite number" if cell else "the value is missing")
    if ("." if mark == "," else ",") in cell:
        raise ValueError(
            f"{cell!r} is ambiguous, since its mark could separate thousands or decimals; "
            "write every number with a decimal point and no other separator"
        )
    return float(f"{found[1].replace(',', '.')}e{found[2] or found[3] or 0}")
