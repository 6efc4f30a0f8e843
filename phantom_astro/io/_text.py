"""Plain text as a table: its rows, and the titles, headers and notes round them.

The first thousand lines or so decide the separator and the width (`_shape`). `_Rows` then takes
the lines in turn. A row is stored. Any other line waits until the next row shows what it was: a
comment or a title, which begins a new block, or a damaged row, which is kept so that it is
reported. Lines that still wait at the end are the footer. Each block's header is sought last, when
it is known which columns have cells (`_header`).

The rest of a long file comes in batches, which go to NumPy whole if they are regular (`_bulk`), and
otherwise line by line. Both ways give the same cells.
"""

import itertools
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..exceptions import DataWarning, FileFormatError, _warn
from ._bulk import LongColumn, Stretch, is_plain, regular_rows
from ._cells import (
    COMMENT,
    decimal_mark,
    is_missing,
    is_mostly_numbers,
    is_number,
    is_sign,
    is_value,
    split,
    words,
)
from ._header import familiarity, find_header
from ._headings import Heading
from ._objects import Part, are_portions, is_same_header, stated_name
from ._shape import Line, find_shape, first_row, is_footer, no_rows, row_count
from ._sideways import MOST_LINES, named_rows
from ._typeset import PLUS_MINUS, untex

MAX_LINES = 20_000_000
MAX_LINE_LENGTH = 20_000
#: The most lines that are not rows, which are all kept as text.
MAX_COMMENTS = 100_000

_SAMPLE = 400
#: A long table takes its layout from about this many lines, and is then read in bulk.
_HEAD = 1000
_DECORATION = re.compile(r'[\s,;"]*+|[\s|:+]*+[-=_~]{3}[\s|:+=_~-]*+|\s*+```\w*+\s*+')
_TITLE = re.compile(r"\s*+[^\W\d]++[ _-]?[\w+.-]*+\s*+")
#: How the notes under a journal's table begin.
_NOTE = re.compile(r'\s*"?(?:(?:Notes?|References?)\s?[.:\u2014]|\^[a-z*]\s)')
_TEX_SECTION = re.compile(
    r"\s*\\(?:cutinhead|sidehead|multicolumn\{\d+\}\{[^{}]*\})(\{[^&]*\})[\s\\]*"
)
_LOOK_ALIKES = {0x2212: "-", 0x2013: "-", 0xA0: " ", 0x202F: " ", 0x200B: ""}
_LOOK_ALIKES |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms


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
    head: list[Line] = []
    count = 0
    for first, _, lines in batches:
        head += (new := _classified(first, lines))
        count += sum(not line.comment for line in new)
        _limit_comments(len(head) - count, source)
        if 2 * count >= _HEAD:
            break
    if not head:
        raise FileFormatError(f"{source} is empty.")
    if 2 * count < _HEAD and len(head) <= MOST_LINES and (layout := _sideways(head, source)):
        return layout
    head = _with_whole_tex_headers(head)
    body = [line.text for line in head if not line.comment and not _NOTE.match(line.text)]
    separator, numeric = find_shape(body[:: len(body) // _SAMPLE + 1], source)
    start = first_row(head, separator, numeric)
    rows = _Rows(source, separator, numeric, head[:start])
    rows.add_lines(head[start:])
    for batch in batches:
        rows.add_batch(*batch)
    return rows.layout()


def _sideways(lines: list[Line], source: str) -> Layout | None:
    """The table, if it has a named row for each quantity."""
    rows, separator = named_rows([(line.text, line.comment) for line in lines], source)
    if not rows:
        return None
    used = {row.line for row in rows}
    others = [line.content.strip() for i, line in enumerate(lines) if i not in used]
    part = Part(0, [row.heading for row in rows], others, others)
    mark = decimal_mark((cell for row in rows for cell in row.cells), separator)
    return Layout([row.cells for row in rows], (), [part], [], mark)


def _with_whole_tex_headers(lines: list[Line]) -> list[Line]:
    """Join the headings of an AASTeX table, which often have a line each."""
    found: list[Line] = []
    for line in lines:
        last = found[-1].text.rstrip() if found else ""
        if "\\colhead" in line.text and "\\colhead" in last and not last.endswith("\\\\"):
            found[-1] = Line(found[-1].number, f"{last} {line.text}", False)
        else:
            found.append(line)
    return found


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


def _classified(first: int, lines: list[str]) -> list[Line]:
    return [
        Line(number, line, COMMENT.match(line) is not None)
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
        self, source: str, separator: str | None, numeric: list[bool], above: list[Line]
    ) -> None:
        self.source, self.separator, self.numeric, self.above = source, separator, numeric, above
        self.numbers = array("i")
        self.rows: list[list[str]] = []
        self.stretches: list[list[Stretch]] = []
        self.filled = [False] * len(numeric)
        self.plain = numeric
        self.mark: str | None = "."
        #: The lines since the last row, and for each earlier such gap the row that follows it.
        self.waiting: list[Line] = []
        self.gaps: dict[int, list[Line]] = {}
        self.kept = len(above)
        self.in_notes = False

    def add_lines(self, lines: list[Line]) -> None:
        """Take lines of any kind, one by one."""
        width = len(self.numeric)
        for line in lines:
            if line.comment and is_mostly_numbers(line.content):
                continue  # a row that was commented out
            row = [] if line.comment else split(line.text, self.separator)
            if self.in_notes or (row and not row[0][:1].isdigit() and _NOTE.match(line.text)):
                # The notes last until the next whole row.
                self.in_notes = len(row) != width or sum(map(is_value, row)) < sum(self.numeric)
                line = line._replace(comment=self.in_notes)
            is_title = len(row) != width and _TITLE.fullmatch(line.text)
            if (
                line.comment
                or is_title
                or not any(map(is_value, row))
                or is_footer(row, width, self.separator)
            ):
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
        if gap and self._has_sections():
            gap = [self._as_section(line) for line in gap]
        if not all(line.comment for line in gap) and not self._introduces_block(gap):
            for line in gap:
                if not line.comment:
                    self._add(line.number, split(line.text, self.separator))
            gap = [line for line in gap if line.comment]
        if gap:
            self.gaps[len(self.numbers)] = gap
            self.kept += len(gap)

    def _section_title(self, line: Line) -> str:
        """The text of a line that spans a table with a separator, or else nothing."""
        if found := _TEX_SECTION.fullmatch(line.text):
            return untex(found[1])
        cells = [] if line.comment or not self.separator else split(line.text, self.separator)
        named = [cell for cell in cells if cell]
        is_title = len(named) == 1 and re.match(r"[^\W\d]", cells[0]) and not is_missing(cells[0])
        return named[0] if is_title and not _NOTE.match(line.text) else ""

    def _has_sections(self) -> bool:
        """Whether a lone word in a row is a title, and not what is left of a damaged row."""
        if not self.above or not self.separator:
            return False
        is_journal = re.match(r"\W*Table \w?\d", self.above[0].text) or self.separator == "&"
        return bool(is_journal) or self._first_section() is not None

    def _first_section(self) -> int | None:
        """The place among the lines above the table of a title that follows the header."""
        texts = [line.content for line in self.above]
        used = find_header(texts, self.separator, [True] * len(self.numeric)).used
        after = range(max(used, default=len(texts)) + 1, len(texts))
        return next((i for i in reversed(after) if self._section_title(self.above[i])), None)

    def _as_section(self, line: Line) -> Line:
        """A section's title as the comment that names a block. Any other line stays as it is."""
        if not (title := self._section_title(line)):
            return line
        return Line(line.number, f"# {'' if are_portions([title]) else 'Name: '}{title}", True)

    def _introduces_block(self, gap: list[Line]) -> bool:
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
            or is_footer(
                split(self.waiting[-1].text, self.separator), len(self.numeric), self.separator
            )
        ):
            footer.append(self.waiting.pop().content.strip())
        for line in self.waiting:
            if not line.comment:
                self._add(line.number, split(line.text, self.separator))
        if not self.numbers:
            raise no_rows(self.source)
        columns: list[Sequence[str]]
        if self.stretches:
            self._pack()
            columns = [LongColumn(list(x), self.mark) for x in zip(*self.stretches, strict=True)]
        else:
            columns = list(map(list, self._inspect()))
        self._report_rows_above()
        self._check_row_count()
        is_divided = any(stated_name(x.content for x in gap) for gap in self.gaps.values())
        if is_divided and (first := self._first_section()) is not None:
            self.above[first] = self._as_section(self.above[first])
        gaps = self.gaps | {0: self.above + self.gaps.get(0, [])}
        nameable = self._nameable([column[0] for column in columns])
        parts = [self._part(row, gaps[row], nameable) for row in sorted(gaps)]
        names = parts[0].headings or [Heading()] * len(columns)
        kept = [i for i, used in enumerate(self.filled) if used or names[i].name]
        parts = [p._replace(headings=[p.headings[i] for i in kept if p.headings]) for p in parts]
        return Layout([columns[i] for i in kept], self.numbers, parts, footer[::-1], self.mark)

    def _nameable(self, first: list[str]) -> list[list[bool]]:
        """Which columns a header may name. In "20 +or- 2" it passes over one, or two."""
        signs = {i for i, cell in enumerate(first) if is_sign(cell)}
        errors = {i + 1 for i in signs if PLUS_MINUS.fullmatch(first[i])}
        skipped = [signs, signs | errors] if errors else [signs]
        return [[x and i not in skip for i, x in enumerate(self.filled)] for skip in skipped]

    def _check_row_count(self) -> None:
        """A line above the rows that counts them must be right, or rows have been lost."""
        line = self.above[-1] if self.above else None
        count = None if line is None else row_count(line, self.separator, len(self.numeric))
        if line is not None and count not in (None, len(self.numbers)):
            raise FileFormatError(
                f"{self.source}, line {line.number} has fewer values than the other rows: "
                f"{line.text[:80]!r}. If it counts them, {len(self.numbers)} follow. Correct the "
                "line, or begin it with # if it is not data."
            )

    def _part(self, row: int, lines: list[Line], nameable: list[list[bool]]) -> Part:
        texts = [line.content for line in lines]
        headers = (find_header(texts, self.separator, filled) for filled in nameable)
        headings, used = max(headers, key=lambda x: (familiarity(x.headings), len(x.used)))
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
