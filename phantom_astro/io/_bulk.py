"""The regular stretches of a large text table, read by NumPy and kept as numbers.

A million rows as Python strings would be slow and large. So `regular_rows` gives each batch of
lines to `numpy.loadtxt`, and declines if the batch has a comment, a gap or any other surprise. A
`LongColumn` strings the batches together, and still reads as a list of text for error messages.
"""

import bisect
import itertools
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._cells import is_number, split

_FORTRAN = str.maketrans("dD", "ee")
#: A float holds no more digits than this, and catalogue numbers often have more.
_DIGITS = 15


class Stretch:
    """Consecutive cells of one column, as floats if all are plain numbers and else as text."""

    def __init__(self, cells: NDArray[Any], spellings: dict[str, str] | None = None) -> None:
        self.cells = cells
        #: How the file writes nan and inf.
        self.spellings = spellings or {}
        #: Text as numbers, once a reader has asked for them.
        self.parsed: NDArray[np.float64] | None = None

    @classmethod
    def of_text(cls, cells: Sequence[str]) -> "Stretch":
        """Cells as they were written."""
        return cls(np.strings.strip(np.array(cells, dtype=np.dtypes.StringDType())))

    @property
    def is_numeric(self) -> bool:
        """Whether `cells` are floats."""
        return self.cells.dtype.kind == "f"

    def text(self, rows: slice = slice(None)) -> list[str]:
        """The cells as text, with a decimal point."""
        cells = self.cells[rows].tolist()
        if not self.is_numeric:
            return cells
        return [self.spellings.get(text, text).removesuffix(".0") for text in map(repr, cells)]


class LongColumn(Sequence[str]):
    """A column of a large file. It reads as a list of text, in a tenth of the memory."""

    def __init__(self, stretches: list[Stretch], mark: str | None) -> None:
        self.stretches, self._mark = stretches, mark
        self._starts = [0, *itertools.accumulate(len(part.cells) for part in stretches)]

    def _text(self, stretch: Stretch, rows: slice = slice(None)) -> list[str]:
        cells = stretch.text(rows)
        if self._mark == "," and stretch.is_numeric:
            return [cell.replace(".", ",") for cell in cells]
        return cells

    def __len__(self) -> int:
        return self._starts[-1]

    def __iter__(self) -> Iterator[str]:
        return itertools.chain.from_iterable(map(self._text, self.stretches))

    def __getitem__(self, row: Any) -> Any:
        if isinstance(row, slice):
            return list(self)[row]
        if isinstance(row, np.ndarray):
            return self._take(row)
        row = range(len(self))[row]
        index = bisect.bisect_right(self._starts, row) - 1
        row -= self._starts[index]
        return self._text(self.stretches[index], slice(row, row + 1))[0]

    def as_array(self) -> NDArray[np.str_]:
        """The cells as an array of text."""
        parts = [
            np.array(self._text(x)) if x.is_numeric else x.cells
            for x in self.stretches
            if len(x.cells)
        ]
        width = max(int(np.strings.str_len(part).max()) for part in parts)
        return np.concatenate([part.astype(f"U{max(width, 1)}") for part in parts])

    def _take(self, rows: NDArray[np.intp]) -> "LongColumn":
        """The cells in some rows, which must rise."""
        groups = np.split(rows, np.searchsorted(rows, self._starts[1:-1]))
        found = zip(self.stretches, groups, self._starts, strict=False)
        return LongColumn([Stretch(s.cells[i - n], s.spellings) for s, i, n in found], self._mark)


def is_plain(cell: str) -> bool:
    """Whether a cell may be kept as a float."""
    if cell.isdigit():
        return len(cell) <= _DIGITS
    return is_number(cell) or cell.lstrip("+-").lower() in ("nan", "inf")


def regular_rows(
    text: str, lines: list[str], separator: str | None, plain: list[bool], mark: str | None
) -> list[Stretch] | None:
    """The columns of `lines`, which make up `text`; None unless every line is an ordinary row.

    The columns marked `plain` must hold numbers.
    """
    if not any(plain) or any(sign in text for sign in "#!%\\") or ("/" in text and "//" in text):
        return None
    rows, commas = lines, mark == "," and "," in text
    if mark == "," and ("." in text or separator == ","):
        return None
    if commas:
        rows = text.replace(",", ".").split("\n")
    elif all(plain) and ("D" in text or "d" in text):
        rows = text.translate(_FORTRAN).split("\n")
    kinds = [("", float if is_float else object) for is_float in plain]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about blank lines, which are counted below
            table = np.loadtxt(rows, kinds, None, separator, quotechar='"', ndmin=1)
    except ValueError:
        return None
    if len(table) != len(lines):
        return None
    columns = []
    for index, name in enumerate(table.dtype.names or ()):
        cells = table[name].copy()
        if plain[index]:
            spellings = {}
            if not np.isfinite(cells).all():
                odd = np.flatnonzero(~np.isfinite(cells))
                for row in odd[np.unique(cells[odd], return_index=True)[1]]:
                    spellings[repr(float(cells[row]))] = split(lines[row], separator)[index]
            columns.append(Stretch(cells, spellings))
        else:
            texts = cells.tolist()
            columns.append(
                Stretch.of_text([x.replace(".", ",") for x in texts] if commas else texts)
            )
    return columns
