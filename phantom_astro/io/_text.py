"""The layout of a text table: its separator, where its rows begin, and its header."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..exceptions import FileFormatError
from ._cells import decimal_mark, is_missing, is_number
from ._headings import Heading, parse_heading, parse_unit

MAX_LINES = 1_000_000
MAX_LINE_LENGTH = 20_000

# In order of trust; None is any white space.
_SEPARATORS = ("\t", ";", "|", ",", None)
_SAMPLE = 400
# Spreadsheets' error values begin with "#" too, and a row that holds one must not vanish.
_NOT_AN_ERROR = r"(?!N/A|NV\b|[A-Z/0]{3,9}!|NAME\?|#{2,}\"?[\s,;]+\"?-?\d+[\d\s.,;\"eE+-]*$)"
_COMMENT = re.compile(rf'\s*"?(?:#{_NOT_AN_ERROR}|!|%|//|\\)')
_REMARK = re.compile(rf"\s+#{_NOT_AN_ERROR}.*")
_MARKER = re.compile(r"^\s*[#!%/\\]+ ?")
_DECORATION = re.compile(r'[\s,;"]*|[\s|:+]*[-=_~]{3}[\s|:+=_~-]*|\s*```\w*\s*')
_WORD = re.compile(r'"[^"]*"|(?:[^\s(\[]|\[[^\]]*\]|\((?:[^()]|\([^()]*\))*\)|[(\[])+')
_LOOK_ALIKES = {0x2212: "-", 0x2013: "-", 0xA0: " ", 0x202F: " ", 0x200B: ""}
_LOOK_ALIKES |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms


class _Line(NamedTuple):
    number: int
    text: str
    comment: bool


@dataclass(frozen=True)
class Layout:
    """A text table cut into cells."""

    headings: list[Heading]
    columns: list[list[str]]
    lines: list[int]
    comments: list[str]
    mark: str | None


def split_lines(text: str, source: object) -> list[str]:
    """The lines of a text with any line ends, within the size limits."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MAX_LINES:
        raise FileFormatError(f"{source} has more than the limit of {MAX_LINES:,} lines.")
    return text.split("\n")


def parse_text(text: str, source: str) -> Layout:
    """Find the table in a text."""
    lines = _lines(text, source)
    body = [line for line in lines if not line.comment]
    sample = body[:: len(body) // _SAMPLE + 1]
    separator, numeric = _shape([line.text for line in sample], source)
    start = _first_row(lines, separator, numeric)
    rows = [
        (line.number, _split(line.text, separator)) for line in lines[start:] if not line.comment
    ]
    while _is_footer(rows[-1][1], len(numeric)):
        rows.pop()
    cells = [_fitted(row, separator, numeric, f"{source}, line {n}") for n, row in rows]
    columns = [list(column) for column in zip(*cells, strict=True)]
    above = [_MARKER.sub("", line.text) if line.comment else line.text for line in lines[:start]]
    filled = [any(column) for column in columns]
    headings = _header(above, separator, filled)
    kept = [i for i, used in enumerate(filled) if used or (headings and headings[i].name)]
    some = (cell for row in cells[:: len(cells) // (10 * _SAMPLE) + 1] for cell in row)
    return Layout(
        [headings[i] for i in kept] if headings else [],
        [columns[i] for i in kept],
        [number for number, _ in rows],
        [line.strip() for line in above],
        decimal_mark(some, separator),
    )


def _lines(text: str, source: str) -> list[_Line]:
    lines = []
    for number, line in enumerate(split_lines(text, source), 1):
        if len(line) > MAX_LINE_LENGTH:
            raise FileFormatError(
                f"{source}, line {number} is longer than the limit of {MAX_LINE_LENGTH:,} "
                "characters. Is this a table?"
            )
        line = line if line.isascii() else line.translate(_LOOK_ALIKES)
        if not _DECORATION.fullmatch(line):
            lines.append(_Line(number, line, _COMMENT.match(line) is not None))
    return lines


def _split(text: str, separator: str | None) -> list[str]:
    if separator is None:
        text = _REMARK.sub("", text) if "#" in text else text
        cells = re.findall(r'"[^"]*"|\S+', text) if '"' in text else text.split()
        return [cell.strip('"') for cell in cells]
    if "#" in text:
        text = re.sub(r"(?<=\d) +# .*", "", text)
    if '"' in text:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    else:
        cells = text.split(separator)
    return [cell.strip() for cell in cells]


def _shape(sample: list[str], source: str) -> tuple[str | None, list[bool]]:
    """The separator, and for each column whether it holds numbers."""
    found = {}
    for separator in _SEPARATORS:
        rows = [_split(text, separator) for text in sample]
        # A cell such as "5 2" or "5;2" means that something else separates the columns.
        rows = [row for row in rows if sum(map(is_number, row)) > 1 and not any(map(_joined, row))]
        if rows:
            # Among equally common widths the later wins, since titles come first.
            width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
            found[separator] = [row for row in rows if len(row) == width]
    if not found:
        raise FileFormatError(
            f"{source} has no rows of two or more numbers. Expected a table with one row on each "
            "line, its columns separated by spaces, tabs, commas or semicolons, and numbers "
            "without thousands separators."
        )
    separator = max(found, key=lambda key: len(found[key]))
    rows = found[separator]
    columns = zip(*rows, strict=True)
    return separator, [2 * sum(map(is_number, column)) >= len(rows) for column in columns]


def _joined(cell: str) -> bool:
    words = cell.split()
    return (len(words) > 1 and all(map(is_number, words))) or bool(re.search(r"\d;[+-]?\d", cell))


def _first_row(lines: list[_Line], separator: str | None, numeric: list[bool]) -> int:
    """Index of the first row of data. A damaged row counts, or it would pass for a title."""

    def count(row: list[str]) -> int:
        return sum(map(is_number, row))

    rows = ((i, _split(line.text, separator)) for i, line in enumerate(lines) if not line.comment)
    best = (0, 0)
    for i, row in rows:
        if len(row) == len(numeric):
            best = max(best, (count(row), -i))
            if count(row) >= sum(numeric):
                break
    start = -best[1]
    for i in range(start - 1, -1, -1):
        if lines[i].comment:
            if _header([_MARKER.sub("", lines[i].text)], separator, numeric):
                break
            continue
        row = _split(lines[i].text, separator)
        if count(row):
            is_data = len(row) in (len(numeric), count(row)) or 2 * count(row) >= sum(numeric)
        else:
            # The row may have another separator than the rest, or nothing but "NaN".
            parts = re.split(r"[\s,;|]+", lines[i].text.strip())
            marks = [cell for cell in row if cell.strip("-")]  # dashes are a blank row of units
            is_data = count(parts) >= sum(numeric) or (bool(marks) and all(map(is_missing, marks)))
        if not is_data:
            break
        start = i
    return start


def _is_footer(row: list[str], width: int) -> bool:
    """Whether a last line is prose, not a damaged row."""
    words = re.split(r"[\s,;|]+", " ".join(row).strip())
    prose = re.match(r"[^\W\d]", words[0]) and 2 * sum(map(is_number, words)) < len(words)
    return bool(prose) and not is_missing(words[0]) and sum(map(bool, row)) != width


def _fitted(row: list[str], separator: str | None, numeric: list[bool], where: str) -> list[str]:
    """A row with the table's width. Only text at its end may be lacking or extra."""
    width = len(numeric)
    if len(row) == width:
        return row
    if separator is None or any(numeric[len(row) :]) or any(map(is_number, row[width:])):
        shown = (separator or " ").join(row)
        raise FileFormatError(
            f"{where} has {len(row)} values where the other rows have {width}: {shown[:80]!r}. "
            "Correct the line, or begin it with # if it is not data."
        )
    return (row + [""] * width)[:width]


def _header(above: list[str], separator: str | None, filled: list[bool]) -> list[Heading]:
    """The nearest line that names the columns, with the units from a line below it."""
    units: list[str] = []
    for text in reversed(above[-_SAMPLE:]):
        cells = _header_cells(text, separator, filled)
        if cells is None:
            continue
        stated = [cell for cell in cells if cell.strip("-.[]() ")]
        understood = sum(parse_unit(cell) is not None for cell in stated)
        if 2 * understood > len(stated) or all(cell[0] in "([" for cell in stated):
            units = units or cells
            continue
        headings = [parse_heading(cell) for cell in cells]
        return list(map(_with_unit, headings, units)) if units else headings
    return [_with_unit(Heading(), unit) for unit in units]


def _with_unit(heading: Heading, text: str) -> Heading:
    unit = parse_unit(text)
    if heading.unit is None:
        return replace(heading, unit=unit, unknown=text if unit is None else "")
    if unit is not None and unit != heading.unit:
        return Heading(heading.name, unknown=f"both {heading.unit} and {unit}")
    return heading


def _header_cells(text: str, separator: str | None, filled: list[bool]) -> list[str] | None:
    """One label for each column, by whichever way of cutting the line gives that many."""
    words: list[str] = []
    for word in _WORD.findall(text[:2000]):
        # A bracket belongs to the name before it, unless that is a bracket too.
        if words and word[0] in "([" and words[-1][0] not in "([":
            words[-1] += " " + word
        else:
            words.append(word)
    ways = [_split(text, mark) for mark in (separator, *_SEPARATORS) if mark and mark in text]
    ways += [re.split(r"\s{2,}", text.strip()), words]
    if separator is not None and len(ways) > 2:
        ways.pop()  # spaces inside the cells of a delimited header separate nothing
    for way in ways:
        cells = [_MARKER.sub("", cell).strip(' "') for cell in way]
        labels = [cell for cell in cells if cell]
        if len(labels) < 2 or any(map(is_number, labels)) or not re.search(r"\w", "".join(labels)):
            continue
        if len(cells) == len(filled):
            return cells
        if len(labels) == sum(filled):
            remaining = iter(labels)
            return [next(remaining) if used else "" for used in filled]
        if separator is not None and len(cells) > len(filled) and not any(cells[len(filled) :]):
            return cells[: len(filled)]
    return None
