"""The columns of a user's table as checked numbers. Errors name the file, row and column."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from .._boundary import Domain, FloatArray
from ..exceptions import DataWarning, FileFormatError, _warn
from ._bulk import LongColumn
from ._cells import is_sign, to_float
from ._files import printable
from ._headings import Heading, simplified
from ._objects import Part
from ._placeholders import find_placeholder
from ._typeset import PLUS_MINUS, PRINTED, PrintedNumber, printed_number

LN_OF_BASE = {"10": math.log(10), "log": math.log(10), "e": 1.0, "2": math.log(2)}


@dataclass(frozen=True)
class Columns:
    """The cells of a file. Rows and columns count from 0 here, and from 1 in messages."""

    source: str
    #: One for each column, or none if the file has no header.
    headings: Sequence[Heading]
    #: Sequences of text, or astropy columns. Only those asked for need to hold numbers.
    columns: Sequence[Any] = field(repr=False)
    #: The line of each row, in a plain text file.
    lines: Sequence[int] = field(default=(), repr=False)
    comments: Sequence[str] = ()
    meta: Mapping[str, Any] = field(default_factory=dict)
    decimal_mark: str | None = "."
    #: The comments that are not the header.
    unread: Sequence[str] = ()
    #: The blocks of a text file whose rows are interrupted by comments.
    parts: Sequence[Part] = field(default=(), repr=False)
    #: Which of the file's rows these are, if not all.
    rows: NDArray[np.intp] | None = field(default=None, repr=False)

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

    def heading(self, column: int) -> Heading:
        """A column's heading, which is empty if the file has none."""
        return self.headings[column] if self.headings else Heading()

    def matching(self, *names: str, logarithms: bool = False) -> list[int]:
        """The columns with one of these names, ignoring case, spaces and punctuation.

        With `logarithms`, "log r" serves for "r" if there is no such column; read it by `values`.
        """
        wanted = set(map(simplified, names))
        tiers = [self.names, [h.quantity for h in self.headings]][: 1 + logarithms]
        for own in tiers:
            stems = [name.replace("[", "(").partition("(")[0] for name in own]  # as in "V(r)"
            for texts in (own, stems):
                if found := [i for i, text in enumerate(texts) if simplified(text) in wanted]:
                    return found
        return []

    def is_blank(self, column: int) -> bool:
        """Whether every cell of a column is empty."""
        return not any(self.cells(column))

    def cells(self, column: int) -> Sequence[str]:
        cells = self.columns[column]
        if isinstance(cells, list | LongColumn):
            return cells
        if np.ndim(cells) != 1:
            raise self.error("each cell must hold one number, not an array.", column=column)
        cells = cells.tolist() if hasattr(cells, "tolist") else cells
        return ["" if cell is None else str(cell).strip() for cell in cells]

    def _floats(self, column: int) -> FloatArray:
        """A column's values, with NaN from the first cell on that is not a number."""
        cells = self.columns[column]
        if isinstance(cells, LongColumn):
            for stretch in cells.stretches:
                if stretch.parsed is None:
                    stretch.parsed = (
                        stretch.cells if stretch.is_numeric else self._parsed(stretch.cells)
                    )
            return np.concatenate([x.parsed for x in cells.stretches if x.parsed is not None])
        if isinstance(cells, np.ndarray) and cells.ndim == 1 and cells.dtype.kind in "fiu":
            return np.where(getattr(cells, "mask", False), np.nan, np.asarray(cells, dtype=float))
        return self._parsed(self.cells(column))

    def is_numeric(self, column: int) -> bool:
        """Whether every cell of a column is a finite number."""
        return bool(np.isfinite(self._floats(column)).all())

    def _first(self, column: int) -> str:
        """A column's first cell, if it is text."""
        cell = self.columns[column][0] if 0 <= column < self.width else ""
        return cell if isinstance(cell, str) else ""

    def own_columns(self) -> list[int]:
        """The columns with a quantity of their own: of "20 +or- 2", cut at spaces, the first."""
        first = list(map(self._first, range(self.width)))
        errors = {i + 1 for i, cell in enumerate(first) if PLUS_MINUS.fullmatch(cell)}
        return [i for i, cell in enumerate(first) if not is_sign(cell) and i not in errors]

    def printed(self, column: int) -> list[PrintedNumber | None]:
        """The parts of each cell that is more than a plain number; empty if none is."""
        cells = self.columns[column]
        if isinstance(cells, LongColumn):
            texts = [x for part in cells.stretches if not part.is_numeric for x in part.text()]
        else:
            is_numeric = getattr(getattr(cells, "dtype", None), "kind", "U") in "fiub"
            texts = [] if is_numeric else list(self.cells(column))
        if not PRINTED.search(",".join(texts)):
            return []
        return list(map(printed_number, self.cells(column)))

    def attached_errors(self, column: int) -> FloatArray | None:
        """The lower and the upper errors that a column's cells carry, as "20 +or- 2" does.

        The result has two rows, with NaN for a cell that carries none. It is None if none does.
        """
        if column + 2 < self.width and PLUS_MINUS.fullmatch(self._first(column + 1)):
            sides = [(cell, cell) for cell in self.cells(column + 2)]
        else:
            sides = [(x.lower, x.upper) if x else ("", "") for x in self.printed(column)]
        if not any(lower for lower, _ in sides):
            return None
        errors = np.full((len(self), 2), np.nan)
        for row, cells in enumerate(sides):
            with contextlib.suppress(ValueError):
                errors[row] = [to_float(cell, self.decimal_mark) for cell in cells]
        return errors.T

    def labels(self, column: int) -> NDArray[Any]:
        """A column of names, as text; or as integers, if a large file has only those."""
        if not isinstance(cells := self.cells(column), LongColumn):
            return np.array(cells, dtype=str)
        values = self._floats(column)
        if (np.abs(values) < 2**53).all() and (values == np.rint(values)).all():
            return values.astype(np.int64)
        return cells.as_array()

    def _parsed(self, cells: Sequence[str] | NDArray[Any]) -> FloatArray:
        values = np.full(len(cells), np.nan)
        with contextlib.suppress(ValueError):
            for row, cell in enumerate(cells):
                values[row] = to_float(cell, self.decimal_mark)
        return values

    def numbers(self, column: int, domain: Domain = "finite") -> FloatArray:
        """A column's numbers, or an error at the first that is missing or outside `domain`."""
        values = self._floats(column)
        if not (finite := np.isfinite(values)).all():
            row = int(np.argmin(finite))
            try:
                to_float(cell := self.cells(column)[row], self.decimal_mark)
            except ValueError as error:
                raise self.error(f"{error}. Correct or remove the row.", row, column) from None
            text = f"the value must be finite, but is {cell}. Correct or remove the row."
            raise self.error(text, row, column)
        return self.within(values, column, domain)

    def within(self, values: FloatArray, column: int, domain: Domain) -> FloatArray:
        """The values of a column, or an error at the first outside `domain`."""
        if (
            domain != "finite"
            and (bad := values <= 0 if domain == "positive" else values < 0).any()
        ):
            row = int(np.argmax(bad))
            text = f"the value must be {domain}, but is {values[row]:.10g}."
            raise self.error(f"{text} Correct or remove the row.", row, column)
        return values

    def measured(self, column: int, domain: Domain = "finite") -> FloatArray:
        """`numbers`, among which none may stand for a missing value, as -999 does."""
        values = self.numbers(column, domain)
        if found := find_placeholder(values, self.unread):
            rows = np.flatnonzero(values == found[0])
            text = f"{found[0]:g} looks like a placeholder for a missing value"
            text += f", in this row and {len(rows) - 1} more" * (len(rows) > 1)
            if found[1]:
                text += ". Remove such rows, or leave the column out."
                raise self.error(text, int(rows[0]), column)
            self.warn(f"{text}, but is used. If it is one, remove such rows.", int(rows[0]), column)
        return values

    def values(self, column: int, domain: Domain = "finite") -> FloatArray:
        """The quantity that a column gives: `measured`, or their powers if they are logarithms."""
        if not (base := self.heading(column).log):
            return self.measured(column, domain)
        logarithms = self.measured(column) * LN_OF_BASE[base]
        if (largest := np.abs(logarithms).max()) > 600:
            row = int(np.argmax(np.abs(logarithms) == largest))
            text = "the header calls this a logarithm, but it is too large for one. Correct either."
            raise self.error(text, row, column)
        if base == "log":
            text = "the logarithm is taken to be to base 10. Write log10 or ln to settle it."
            self.warn(text, column=column)
        return np.exp(logarithms)

    def take(self, rows: NDArray[np.intp]) -> Self:
        """The table with only some rows, in their order. Messages keep the file's numbering."""
        columns = [
            [cells[i] for i in rows] if isinstance(cells, list) else cells[rows]
            for cells in self.columns
        ]
        starts = np.searchsorted(rows, [part.row for part in self.parts]).tolist()
        parts = {row: x._replace(row=row) for row, x in zip(starts, self.parts, strict=True)}
        return replace(
            self,
            columns=columns,
            lines=np.asarray(self.lines)[rows].tolist() if len(self.lines) else (),
            rows=rows if self.rows is None else self.rows[rows],
            parts=[part for row, part in parts.items() if row < len(rows)],
        )

    def with_column(
        self, column: int, cells: list[str] | NDArray[Any], heading: Heading | None = None
    ) -> Self:
        """The table with this column replaced, or added at its end."""
        columns, headings = list(self.columns), list(self.headings)
        columns[column : column + 1] = [cells]
        if heading is not None:
            headings = headings or [Heading()] * self.width
            headings[column : column + 1] = [heading]
        return replace(self, columns=columns, headings=headings)

    def without(self, unwanted: NDArray[np.bool_], reason: str) -> Self:
        """The table without some rows, which a warning reports."""
        if not (count := int(unwanted.sum())):
            return self
        row = int(np.argmax(unwanted))
        if count == len(self):
            raise self.error(f"in every row, {reason}.")
        self.warn(
            f"{reason}, so the row is dropped{f', with {count - 1} more' * (count > 1)}.", row
        )
        return self.take(np.flatnonzero(~unwanted))

    def label(self, column: int) -> str:
        """A column's number, and its name if it has one."""
        name = self.names[column][:40] if self.names else ""
        return f"{column + 1} ({name!r})" if name else str(column + 1)

    def error(
        self, text: str, row: int | None = None, column: int | None = None
    ) -> FileFormatError:
        """An error, to be raised, that says where in the file it lies."""
        return FileFormatError(self._located(text, row, column))

    def warn(self, text: str, row: int | None = None, column: int | None = None) -> None:
        """Issue a `DataWarning` that says where in the file its cause lies."""
        _warn(self._located(text, row, column), DataWarning)

    def _located(self, text: str, row: int | None, column: int | None) -> str:
        place = [self.source]
        place += [] if row is None else [self._row(row)]
        place += [] if column is None else [f"column {self.label(column)}"]
        return printable(f"{', '.join(place)}: {text}")

    def _row(self, row: int) -> str:
        number = 1 + (row if self.rows is None else self.rows[row])
        return f"line {self.lines[row]} (row {number})" if len(self.lines) else f"row {number}"
