"""A user's table in any format, and the one object in it that is meant.

`read_table` looks at a file's first bytes, never at its name, and has `_formats` or `_text` parse
it. Either way the result is a `FileTable`, whose cells are not yet interpreted.

A file may hold several galaxies or redshifts, which must never be fitted as one. `one_block`
chooses among blocks that have a title or header of their own, and `one_object` among the labels of
a column of names. `check_one_curve` catches the rest, by radii that begin again.
"""

import contextlib
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._boundary import FloatArray
from ..exceptions import FileFormatError
from . import _objects as objects
from ._cells import is_missing, is_number
from ._columns import Columns
from ._files import MAX_TABLE_BYTES, PathLike, as_path, decode_blocks, read_blocks
from ._formats import FITS_SIGNATURE, format_of, heading_of, read_described
from ._headings import simplified
from ._sideways import transposition_hint
from ._text import parse_text

_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SUMMARY = re.compile(r"(weighted[\W_]?)?(totals?|sum|mean|median|average|all|systemic):?", re.I)

#: For each object, its rows.
_Groups = dict[str, NDArray[np.intp]]


class Choice(NamedTuple):
    """Which of several objects the caller wants, and what to say if that is not clear."""

    name: str | None = None
    plural: str = "objects"
    remedy: str = "Give a file with only one."


_NO_CHOICE = Choice()


class FileTable(Columns):
    """A table that may hold several objects, in blocks or under a column of names."""

    def one_block(
        self, choice: Choice = _NO_CHOICE, *, join: bool = False, is_curve: bool = False
    ) -> Self:
        """The chosen block, if the file has several with a title or header of their own.

        With `join`, blocks that have the same columns and units count as one. `is_curve` leaves
        blocks that only a bare title sets apart to `one_object` and `check_one_curve`.
        """
        parts: Sequence[objects.Part] = objects.separate_parts(self.parts)
        headers = (x.headings for x in parts if objects.is_same_header(self.headings, x.headings))
        if join and all(list(header) == list(self.headings) for header in headers):
            return self
        if len(parts) < 2:
            if is_curve or not (titles := objects.bare_titles(self.parts)):
                return self
            if choice.name is None:
                text = f"{objects.listing(titles)} may be different {choice.plural}"
                self.warn(f"{text}, but are read as one. {choice.remedy}")
                return self
            parts = self.parts
        groups = self._blocks(parts)
        chosen = self._choose(groups, choice)
        return self.block(parts[list(groups).index(chosen)], groups[chosen][-1] + 1)

    def block(self, part: objects.Part, stop: int) -> Self:
        """The rows from one of `parts` up to row `stop`, with its comments and the last header."""
        headers = (x.headings for x in reversed(self.parts) if x.row <= part.row)
        return replace(
            self.take(np.arange(part.row, stop)),
            headings=next(
                (x for x in headers if objects.is_same_header(self.headings, x)), self.headings
            ),
            comments=part.comments,
            unread=part.unread,
        )

    def one_object(self, choice: Choice = _NO_CHOICE, column: int | None = None) -> Self:
        """The rows of the chosen object. A table of one object needs no choice.

        `column` holds the names, if its heading does not say so.
        """
        for index in self.matching(*objects.NAME_COLUMNS) if column is None else [column]:
            groups = self._groups(index)
            # A column in which every row differs numbers the points.
            if 1 < len(groups) < len(self) and (
                index == column or not objects.are_portions(groups)
            ):
                return self.take(groups[self._choose(groups, choice, index)])
        for groups, place in self._possible_groups() if choice.name else ():
            if chosen := _named(groups, choice.name):
                table = self.take(groups[chosen])
                own = self.unread if place is not None else table.parts[0].unread
                return replace(table, unread=own)
        return self

    def check_one_curve(self, axis: FloatArray, choice: Choice = _NO_CHOICE) -> None:
        """Refuse, or else report, rows that cover the range of `axis` more than once."""
        restarts = objects.restarts(axis)
        for groups, column in self._possible_groups():
            ranges = (axis[rows] for rows in groups.values())
            if min(map(len, groups.values())) < 2 or not objects.overlap(ranges):
                continue
            if objects.are_portions(groups) or column in self.matching(*objects.REMARK_COLUMNS):
                restarts = restarts[:0]
                continue
            apart = all(rows[-1] - rows[0] < len(rows) for rows in groups.values())
            named = objects.are_catalogue_names(groups)
            if column is None:
                headers = (part.headings for part in self.parts[1:])
                certain = named or all(objects.is_same_header(self.headings, x) for x in headers)
                # Remarks among rows that are in no order divide nothing.
                if not (certain or restarts.size) or not objects.are_ordered(axis, groups.values()):
                    continue
            else:
                certain = column in self.matching(*objects.SOURCE_COLUMNS) or (apart and named)
            if certain:
                self._choose(groups, choice, column)
            if named or (apart and restarts.size):
                text = f"{objects.listing(list(groups))} may be different {choice.plural}"
                self.warn(f"{text}, but are read as one. {choice.remedy}", column=column)
                return
        if restarts.size:
            self.warn(
                f"the rows begin again here, as if the file held {len(restarts) + 1} curves, but "
                f"they are read as one. Give different {choice.plural} a file each.",
                int(restarts[0]),
            )

    def refuse_summary(self, column: int, what: str) -> None:
        """Refuse a last row that a column of names calls a total or a mean, and not a `what`."""
        if _SUMMARY.fullmatch(label := str(self.columns[column][-1]).strip()):
            text = f"the last row is labelled {label!r}, so it is no {what}. Remove it."
            raise self.error(text, len(self) - 1, column)

    def sorting(self, column: int) -> NDArray[np.intp]:
        """The order of rows that sorts the table's one curve by a column without repeats."""
        values = self.numbers(column)
        order = np.argsort(values, kind="stable")
        self.one_object()
        if (repeats := np.flatnonzero(np.diff(values[order]) == 0)).size:
            first, second = order[repeats[0] : repeats[0] + 2]
            text = f"{values[first]:g} is also in {self._row(first)}. Keep one of the two rows"
            raise self.error(f"{text}, or one curve if the file has several.", second, column)
        self.check_one_curve(values)
        return order

    def _blocks(self, parts: Sequence[objects.Part]) -> _Groups:
        blocks = np.split(np.arange(len(self)), [part.row for part in parts[1:]])
        titles = objects.titles(parts)
        if len(set(titles)) < len(titles):
            titles = [f"block {number}" for number in range(1, len(titles) + 1)]
        return dict(zip(titles, blocks, strict=True))

    def _groups(self, column: int) -> _Groups:
        """The rows under each label of a column. A blank cell continues the one above."""
        rows: dict[str, list[int]] = {}
        last = ""
        for row, cell in enumerate(self.cells(column)):
            rows.setdefault(last := cell or last, []).append(row)
        return {label: np.array(found) for label, found in rows.items()}

    def _possible_groups(self) -> Iterator[tuple[_Groups, int | None]]:
        """Each way in which comments, or a column of text, divide the rows."""
        if 1 < len(self.parts) <= len(self) / 2:
            yield self._blocks(self.parts), None
        for column, cells in enumerate(self.columns):
            first = str(cells[0]) if np.ndim(cells[0]) == 0 else "0"
            is_text = not (is_number(first) or is_missing(first))
            if is_text or column in self.matching(*objects.SOURCE_COLUMNS):
                groups = self._groups(column)
                if 1 < len(groups) <= len(self) / 2:
                    yield groups, column

    def _choose(self, groups: _Groups, choice: Choice, column: int | None = None) -> str:
        if chosen := _named(groups, choice.name):
            return chosen
        text = f"the file holds {len(groups)} {choice.plural}: {objects.listing(list(groups))}"
        text += f", but not {choice.name!r}" if choice.name else ""
        raise self.error(f"{text}. {choice.remedy}", column=column)


def _named(groups: _Groups, name: str | None) -> str | None:
    """The label that is this name, however spelled, or else the only one that contains it."""
    if not name or not isinstance(name, str):
        return None
    inside = re.compile(rf"(?<![\w-]){re.escape(name)}(?![\w-])", re.I)
    for fits in (name.__eq__, lambda x: _plain(x) == _plain(name), inside.search):
        if len(found := list(filter(fits, groups))) == 1:
            return found[0]
    return None


def _plain(name: str) -> str:
    return re.sub(r"(?<!\d)0+", "", simplified(re.sub(r"(?<=\d)-", "/", name)))


def read_table(path: PathLike, *, blocks: bool = False) -> FileTable:
    """Read a text, ECSV, FITS, VOTable or journal table. The content decides, not the name.

    An astropy table in place of the path is taken as such a file's content. A file of several
    tables is refused, unless `blocks` promises a call of `FileTable.one_block`.
    """
    if hasattr(path, "itercols"):
        from astropy.table import Table

        return _described(Table(path, copy=False), "The table")
    file = as_path(path)
    with contextlib.closing(read_blocks(file, MAX_TABLE_BYTES)) as content:
        table = _parsed(content, str(file))
    return table if blocks else table.one_block()


def parse_table(content: bytes, source: str) -> FileTable:
    """`read_table` for content that is at hand; `source` names it in messages."""
    return _parsed(iter([content]), source).one_block()


def _parsed(content: Iterator[bytes], source: str) -> FileTable:
    start = next(content, b"")
    content = itertools.chain([start], content)
    if start.startswith(_ARCHIVES):
        raise FileFormatError(
            f"{source} is a zip archive or a spreadsheet workbook. Unpack it, or save it as CSV."
        )
    if start.startswith(FITS_SIGNATURE):
        return _described(read_described(b"".join(content), "FITS", source), source)
    texts = decode_blocks(content, source)
    head = next(texts)
    if kind := format_of(head):
        return _described(read_described("".join([head, *texts]), kind, source), source)
    found = parse_text(itertools.chain([head], texts), source)
    first = found.parts[0]
    table = FileTable(
        source,
        first.headings,
        found.columns,
        found.lines,
        [*first.comments, *found.footer],
        decimal_mark=found.mark,
        unread=[
            *first.unread,
            *(x for part in found.parts[1:] for x in part.unread),
            *found.footer,
        ],
        parts=found.parts,
    )
    if _numbers_the_columns(table):
        table = table.without(np.arange(len(table)) == 0, "this only numbers the columns")
    if hint := transposition_hint(table):
        table.warn(hint[0].lower() + hint[1:])
    return table


def _numbers_the_columns(table: FileTable) -> bool:
    """Whether the first row is 1, 2, 3..., or pandas' 0, 1, 2..., above rows of decimals."""
    if table.width < 3 or len(table) < 3:
        return False
    first, second = ([column[row] for column in table.columns] for row in (0, 1))
    counts = ([str(start + i) for i in range(table.width)] for start in (0, 1))
    return first in counts and 2 * sum(not cell.isdigit() for cell in second) > table.width


def _described(table: Any, source: str) -> FileTable:
    if not len(table):
        raise FileFormatError(f"{source} has no rows.")
    columns = list(table.itercols())
    comments = table.meta.get("comments")
    comments = list(map(str, comments)) if isinstance(comments, list) else []
    headings = list(map(heading_of, columns))
    return FileTable(source, headings, columns, (), comments, table.meta, unread=comments)
