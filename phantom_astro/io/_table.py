"""A user's table in any format, whose errors name the file, the row and the column."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from .._boundary import Domain, FloatArray
from ..exceptions import FileFormatError
from ._cells import to_float
from ._files import PathLike, as_path, decode, printable, read_bytes
from ._formats import FITS_SIGNATURE, format_of, heading_of, read_described
from ._headings import Heading, simplified
from ._text import parse_text

_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class FileTable:
    """The cells of a file. Rows and columns count from 0 here, and from 1 in messages."""

    source: str
    #: One for each column, or none if the file has no header.
    headings: Sequence[Heading]
    #: Lists of text, or astropy columns. Only those asked for need to hold numbers.
    columns: Sequence[Any] = field(repr=False)
    #: The line of each row, in a plain text file.
    lines: Sequence[int] = field(default=(), repr=False)
    comments: Sequence[str] = ()
    meta: Mapping[str, Any] = field(default_factory=dict)
    decimal_mark: str | None = "."

    def __len__(self) -> int:
        return len(self.columns[0])

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.columns)

    @property
    def names(self) -> tuple[str, ...]:
        """The columns' names without their units; empty if there are none."""
        names = tuple(heading.name for heading in self.headings)
        return names if any(names) else ()

    def unit(self, column: int) -> u.UnitBase | None:
        """The unit that the file states for a column, if it is understood."""
        return self.headings[column].unit if self.headings else None

    def matching(self, *names: str) -> list[int]:
        """The columns with one of these names, ignoring case, spaces and punctuation."""
        wanted = set(map(simplified, names))
        found = [i for i, name in enumerate(self.names) if simplified(name) in wanted]
        stems = (name.replace("[", "(").partition("(")[0] for name in self.names)  # as in "V(r)"
        return found or [i for i, stem in enumerate(stems) if simplified(stem) in wanted]

    def is_blank(self, column: int) -> bool:
        """Whether every cell of a column is empty."""
        return not any(self._cells(column))

    def _cells(self, column: int) -> list[str]:
        cells = self.columns[column]
        if isinstance(cells, list):
            return cells
        if np.ndim(cells) != 1:
            raise self.error("each cell must hold one number, not an array.", column=column)
        return ["" if cell is None else str(cell).strip() for cell in cells.tolist()]

    def numbers(self, column: int, domain: Domain = "finite") -> FloatArray:
        """A column's values, or an error at the first that is missing or outside `domain`."""
        cells = self._cells(column)
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                values[row] = to_float(cell, self.decimal_mark)
            except ValueError as error:
                raise self.error(f"{error}. Correct or remove the row.", row, column) from None
        bad = ~np.isfinite(values)
        if domain != "finite":
            bad |= values <= 0 if domain == "positive" else values < 0
        if bad.any():
            row = int(np.argmax(bad))
            text = f"the value must be {domain}, but is {cells[row]}. Correct or remove the row."
            raise self.error(text, row, column)
        return values

    def sorting(self, column: int) -> NDArray[np.intp]:
        """The order of rows that sorts a column whose values must all differ."""
        values = self.numbers(column)
        order = np.argsort(values, kind="stable")
        if (repeats := np.flatnonzero(np.diff(values[order]) == 0)).size:
            first, second = order[repeats[0] : repeats[0] + 2]
            text = f"{values[first]:g} is also in {self._row(first)}. Keep one of the two rows."
            raise self.error(text, second, column)
        return order

    def label(self, column: int) -> str:
        """A column's number, and its name if it has one."""
        name = self.names[column][:40] if self.names else ""
        return f"{column + 1} ({name!r})" if name else str(column + 1)

    def error(
        self, text: str, row: int | None = None, column: int | None = None
    ) -> FileFormatError:
        """An error, to be raised, that says where in the file it lies."""
        place = [self.source]
        place += [] if row is None else [self._row(row)]
        place += [] if column is None else [f"column {self.label(column)}"]
        return FileFormatError(printable(f"{', '.join(place)}: {text}"))

    def _row(self, row: int) -> str:
        return f"line {self.lines[row]} (row {row + 1})" if self.lines else f"row {row + 1}"


def read_table(path: PathLike) -> FileTable:
    """Read a text, ECSV, FITS, VOTable or journal table. The content decides, not the name.

    An astropy table in place of the path is taken as such a file's content.
    """
    if hasattr(path, "itercols"):
        from astropy.table import Table

        return _described(Table(path, copy=False), "The table")
    file = as_path(path)
    return parse_table(read_bytes(file), str(file))


def parse_table(content: bytes, source: str) -> FileTable:
    """`read_table` for content that is at hand; `source` names it in messages."""
    if content.startswith(_ARCHIVES):
        raise FileFormatError(
            f"{source} is a zip archive or a spreadsheet workbook. Unpack it, or save it as CSV."
        )
    if content.startswith(FITS_SIGNATURE):
        table = read_described(content, "FITS", source)
    elif not (text := decode(content, source)).strip():
        raise FileFormatError(f"{source} is empty.")
    elif kind := format_of(text):
        table = read_described(text, kind, source)
    else:
        found = parse_text(text, source)
        return FileTable(
            source, found.headings, found.columns, found.lines, found.comments, {}, found.mark
        )
    return _described(table, source)


def _described(table: Any, source: str) -> FileTable:
    if not len(table):
        raise FileFormatError(f"{source} has no rows.")
    columns = list(table.itercols())
    comments = table.meta.get("comments")
    comments = list(map(str, comments)) if isinstance(comments, list) else []
    return FileTable(source, list(map(heading_of, columns)), columns, (), comments, table.meta)
