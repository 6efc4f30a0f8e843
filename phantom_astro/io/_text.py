"""The layout of a text table: its separator, where its rows begin, and what interrupts them."""

import itertools
import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..exceptions import DataWarning, FileFormatError, _warn
from ._bulk import LongColumn, Stretch, is_plain, regular_rows
from ._cells import (
    COMMENT,
    MARKER,
    SEPARATORS,
    decimal_mark,
    is_missing,
    is_mostly_numbers,
    is_number,
    split,
    words,
)
from ._header import find_header
from ._headings import Heading
from ._objects import Part, is_same_header, stated_name

MAX_LINES = 20_000_000
MAX_LINE_LENGTH = 20_000
#: The most lines that are not rows, which are all kept as text.
MAX_COMMENTS = 100_000

_SAMPLE = 400
#: A long table takes its layout from about this many lines, and is then read in bulk.
_HEAD = 1000
_DECORATION = re.compile(r'[\s,;"]*+|[\s|:+]*+[-=_~]{3}[\s|:+=_~-]*+|\s*+```\w*+\s*+')
_TITLE = re.compile(r"\s*+[^\W\d]++[ _-]?[\w+.-]*+\s*+")
_LOOK_ALIKES = {0x2212: "-", 0x2013: "-", 0xA0: " ", 0x202F: " ", 0x200B: ""}
_LOOK_ALIKES |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms


class _Line(NamedTuple):
    number: int
    text: str
    comment: bool

    @property
    def content(self) -> str:
        return MARKER.sub("", self.text) if self.comment else self.text


@dataclass(frozen=True)
class Layout:
    """A text table cut into cells. The first of its `parts` has the header."""

    columns: list[Sequence[str]]
    lines: Sequence[int]
    parts: list[Part]
    footer: list[str]
    mark: str | None


def split_lines(text: str, source: object) -> list[str]:
    """The lines of a text with any line ends, within the size limits."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MAX_LINES:
        raise _too_many_lines(source)
    return text.split("\n")


def _too_many_lines(source: object) -> FileFormatError:
    return FileFormatError(f"{source} has more than the limit of {MAX_LINES:,} lines.")


def parse_text(texts: Iterable[str], source: str) -> Layout:
    """Find the table in a text that comes in pieces."""
    batches = _batches(texts, source)
    head: list[_Line] = []
    count = 0
    for first, _, lines in batches:
        head += (new := _classified(first, lines))
        count += sum(not line.comment for line in new)
        _limit_comments(len(head) - count, source)
        if 2 * count >= _HEAD:
            break
    if not head:
        raise FileFormatError(f"{source} is empty.")
    body = [line.text for line in head if not line.comment]
    separator, numeric = _shape(body[:: len(body) // _SAMPLE + 1], source)
    start = _first_row(head, separator, numeric)
    rows = _Rows(source, separator, numeric, head[:start])
    rows.add_lines(head[start:])
    for batch in batches:
        rows.add_batch(*batch)
    return rows.layout()


def _batches(texts: Iterable[str], source: str) -> Iterator[tuple[int, str, list[str]]]:
    """Whole lines: the number of the first, their text, and their list."""
    number, rest = 1, ""
    for piece in itertools.chain(texts, ["\n"]):
        text = rest + piece
        # A line end may lie across two pieces.
        text, held = (text[:-1], "\r") if text.endswith("\r") else (text, "")
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        if not text.isascii():
            text = text.translate(_LOOK_ALIKES)
        lines = text.split("\n")
        if max(map(len, lines)) > MAX_LINE_LENGTH:
            number += next(i for i, line in enumerate(lines) if len(line) > MAX_LINE_LENGTH)
            raise FileFormatError(
                f"{source}, line {number} is longer than the limit of {MAX_LINE_LENGTH:,} "
                "characters. Is this a table?"
            )
        rest = lines.pop()
        if number + len(lines) > MAX_LINES + 2:
            raise _too_many_lines(source)
        if number == 1 and len(lines) > 2 * _HEAD:
            yield number, "", lines[:_HEAD]
            number, lines = number + _HEAD, lines[_HEAD:]
            text = "\n".join([*lines, rest])
        if lines:
            yield number, text[: len(text) - len(rest) - 1], lines
        number, rest = number + len(lines), rest + held


def _classified(first: int, lines: list[str]) -> list[_Line]:
    return [
        _Line(number, line, COMMENT.match(line) is not None)
        for number, line in enumerate(lines, first)
        if line and not _DECORATION.fullmatch(line)
    ]


def _limit_comments(count: int, source: str) -> None:
    if count > MAX_COMMENTS:
        raise FileFormatError(
            f"{source} has more than the limit of {MAX_COMMENTS:,} lines that are not data."
        )


class _Rows:
    """The rows of a table as they arrive, and the lines between them."""

    def __init__(
        self, source: str, separator: str | None, numeric: list[bool], above: list[_Line]
    ) -> None:
        self.source, self.separator, self.numeric, self.above = source, separator, numeric, above
        self.numbers = array("i")
        self.rows: list[list[str]] = []
        self.stretches: list[list[Stretch]] = []
        self.filled = [False] * len(numeric)
        self.plain = numeric
        self.mark: str | None = "."
        #: The lines since the last row, and for each earlier such gap the row that follows it.
        self.waiting: list[_Line] = []
        self.gaps: dict[int, list[_Line]] = {}
        self.kept = len(above)

    def add_lines(self, lines: list[_Line]) -> None:
        """Take lines of any kind, one by one."""
        width = len(self.numeric)
        for line in lines:
            if line.comment and is_mostly_numbers(line.content):
                continue  # a row that was commented out
            row = [] if line.comment else split(line.text, self.separator)
            is_title = len(row) != width and _TITLE.fullmatch(line.text)
            if line.comment or is_title or _is_footer(row, width) or not any(map(is_number, row)):
                self.waiting.append(line)
                _limit_comments(self.kept + len(self.waiting), self.source)
                continue
            if self.waiting:
                self._end_gap()
            self._add(line.number, row)

    def add_batch(self, first: int, text: str, lines: list[str]) -> None:
        """Take lines in bulk, if they are all ordinary rows."""
        self._pack()
        numbers, rows = np.arange(first, first + len(lines), dtype=np.intc), lines
        if "" in lines:
            numbers, rows = numbers[list(map(bool, lines))], list(filter(None, lines))
        columns = regular_rows(text, rows, self.separator, self.plain, self.mark)
        if columns is None:
            self.add_lines(_classified(first, lines))
            return
        self._end_gap()
        self._pack()
        self.stretches.append(columns)
        self.numbers.frombytes(numbers.tobytes())
        for index, column in enumerate(columns):
            if not self.filled[index]:
                self.filled[index] = column.is_numeric or any(column.text())

    def _add(self, number: int, row: list[str]) -> None:
        """Store a row with the table's width. Only text at its end may be lacking or extra."""
        width = len(self.numeric)
        if len(row) != width:
            lost = any(self.numeric[len(row) :]) or any(map(is_number, row[width:]))
            if self.separator is None or lost:
                shown = (self.separator or " ").join(row)
                raise FileFormatError(
                    f"{self.source}, line {number} has {len(row)} values where the other rows have "
                    f"{width}: {shown[:80]!r}. Correct the line, or begin it with # if it is not "
                    "data."
                    + " Give each table a file of its own."
                    * (len(self.numbers) in self.gaps)
                )
            row = (row + [""] * width)[:width]
        self.rows.append(row)
        self.numbers.append(number)

    def _end_gap(self) -> None:
        """Settle the waiting lines: they introduce another block, or else are damaged rows."""
        gap, self.waiting = self.waiting, []
        if not all(line.comment for line in gap) and not self._introduces_block(gap):
            for line in gap:
                if not line.comment:
                    self._add(line.number, split(line.text, self.separator))
            gap = [line for line in gap if line.comment]
        if gap:
            self.gaps[len(self.numbers)] = gap
            self.kept += len(gap)

    def _introduces_block(self, gap: list[_Line]) -> bool:
        texts = [line.content for line in gap]
        if not self.numbers or any(is_missing(words(text)[0]) for text in texts):
            return False
        filled = [True] * len(self.numeric)
        first, again = (
            find_header(lines, self.separator, filled).headings
            for lines in ([line.content for line in self.above], texts)
        )
        return bool(stated_name(texts)) or is_same_header(first, again)

    def _inspect(self) -> list[tuple[str, ...]]:
        """Learn from the rows that were taken one by one, and give their columns."""
        columns = list(zip(*self.rows, strict=True))
        if not self.stretches:
            some = self.rows[:: len(self.rows) // _SAMPLE + 1]
            self.mark = decimal_mark(itertools.chain.from_iterable(some), self.separator)
        self.filled = [was or any(now) for was, now in zip(self.filled, columns, strict=True)]
        self.rows = []
        return columns

    def _pack(self) -> None:
        if self.rows:
            columns = self._inspect()
            # A column with many gaps or words is read as text from here on.
            self.plain = [all(map(is_plain, column[-_SAMPLE:])) for column in columns]
            self.stretches.append([Stretch.of_text(column) for column in columns])

    def layout(self) -> Layout:
        """The finished table."""
        footer = []
        while self.waiting and (
            self.waiting[-1].comment
            or not self.numbers
            or _is_footer(split(self.waiting[-1].text, self.separator), len(self.numeric))
        ):
            footer.append(self.waiting.pop().content.strip())
        for line in self.waiting:
            if not line.comment:
                self._add(line.number, split(line.text, self.separator))
        if not self.numbers:
            raise _no_rows(self.source)
        columns: list[Sequence[str]]
        if self.stretches:
            self._pack()
            columns = [LongColumn(list(x), self.mark) for x in zip(*self.stretches, strict=True)]
        else:
            columns = list(map(list, self._inspect()))
        self._report_rows_above()
        gaps = self.gaps | {0: self.above + self.gaps.get(0, [])}
        parts = [self._part(row, gaps[row]) for row in sorted(gaps)]
        names = parts[0].headings or [Heading()] * len(columns)
        kept = [i for i, used in enumerate(self.filled) if used or names[i].name]
        parts = [p._replace(headings=[p.headings[i] for i in kept if p.headings]) for p in parts]
        return Layout([columns[i] for i in kept], self.numbers, parts, footer[::-1], self.mark)

    def _part(self, row: int, lines: list[_Line]) -> Part:
        texts = [line.content for line in lines]
        headings, used = find_header(texts, self.separator, self.filled)
        texts = [text.strip() for text in texts]
        return Part(row, headings, texts, [x for i, x in enumerate(texts) if i not in used])

    def _report_rows_above(self) -> None:
        rows = [x.number for x in self.above if not x.comment and is_mostly_numbers(x.text)]
        if len(rows) > 2:
            _warn(
                f"{self.source}: lines {rows[0]} to {rows[-1]} look like another table, and are "
                f"left out. The one from line {self.numbers[0]} is read. Give each table a file of "
                "its own, or begin those lines with #.",
                DataWarning,
            )


def _no_rows(source: str) -> FileFormatError:
    return FileFormatError(
        f"{source} has no rows of two or more numbers. Expected a table with one row on each "
        "line, its columns separated by spaces, tabs, commas or semicolons, and numbers "
        "without thousands separators."
    )


def _shape(sample: list[str], source: str) -> tuple[str | None, list[bool]]:
    """The separator, and for each column whether it holds numbers."""
    found = {}
    for separator in SEPARATORS:
        rows = [split(text, separator) for text in sample if (separator or "") in text]
        # A cell such as "5 2" or "5;2" means that something else separates the columns.
        rows = [row for row in rows if sum(map(is_number, row)) > 1 and not any(map(_joined, row))]
        if rows:
            # Among equally common widths the later wins, since titles come first.
            width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
            found[separator] = [row for row in rows if len(row) == width]
    if not found:
        raise _no_rows(source)
    separator = max(found, key=lambda key: len(found[key]))
    rows = found[separator]
    columns = zip(*rows, strict=True)
    return separator, [2 * sum(map(is_number, column)) >= len(rows) for column in columns]


def _joined(cell: str) -> bool:
    parts = cell.split()
    return (len(parts) > 1 and all(map(is_number, parts))) or bool(re.search(r"\d;[+-]?\d", cell))


def _first_row(lines: list[_Line], separator: str | None, numeric: list[bool]) -> int:
    """Index of the first row of data. A damaged row counts, or it would pass for a title."""

    def count(row: list[str]) -> int:
        return sum(map(is_number, row))

    rows = ((i, split(line.text, separator)) for i, line in enumerate(lines) if not line.comment)
    best = (0, 0)
    for i, row in rows:
        if len(row) == len(numeric):
            best = max(best, (count(row), -i))
            if count(row) >= sum(numeric):
                break
    start = -best[1]
    for i in range(start - 1, -1, -1):
        if lines[i].comment:
            if find_header([lines[i].content], separator, numeric).headings:
                break
            continue
        row = split(lines[i].text, separator)
        if count(row):
            is_data = len(row) in (len(numeric), count(row)) or 2 * count(row) >= sum(numeric)
            is_data &= not stated_name([lines[i].text])
        else:
            # The row may have another separator than the rest, or nothing but "NaN".
            marks = [cell for cell in row if cell.strip("-")]  # dashes are a blank row of units
            is_data = count(words(lines[i].text)) >= sum(numeric) or (
                bool(marks) and all(map(is_missing, marks))
            )
        if not is_data:
            break
        start = i
    return start


def _is_footer(row: list[str], width: int) -> bool:
    """Whether a line is prose, not a damaged row."""
    if sum(map(bool, row)) == width:
        return False
    parts = words(" ".join(row))
    prose = re.match(r"[^\W\d]", parts[0]) and 2 * sum(map(is_number, parts)) < len(parts)
    return bool(prose) and not is_missing(parts[0])
