"""Tables of fits as ECSV files that read back the same on any system.

astropy reads and writes text in the locale's encoding, leaves a leading # unquoted, and does not
notice that a file is cut short. `FitTable.read` and `FitTable.write` mend those for ECSV, and
leave other formats to astropy.
"""

import io
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from astropy.table import Table
from astropy.table.connect import TableRead, TableWrite

from ...exceptions import DataWarning, FileFormatError, InputError, _warn
from ...io._api import as_path, decode, read_bytes, write_bytes

MAX_TABLE_BYTES = 1_000_000_000
TABLE_NAME = "catalogue.ecsv"
_FORMAT = "ascii.ecsv"
_REMEDY = "Repeat the call that made it, which rebuilds it from the stored fits."
#: How every catalogue's table begins.
_OPENING = "# %ECSV 1.0\n# ---\n# datatype:\n" + "".join(
    f"# - {{name: {name}, datatype: string}}\n" for name in ("name", "model", "status")
)


def as_ecsv(table: Table) -> bytes:
    """The content of a table's file, in UTF-8."""
    Table(table, copy=False).write(stream := io.StringIO(), format=_FORMAT)
    lines, in_header, in_cell = stream.getvalue().split(os.linesep), True, False
    for i, line in enumerate(lines):
        in_header &= line.startswith("#")
        if not in_header:
            # Unquoted, such a row would be read back as a comment.
            lines[i] = line if in_cell else re.sub(r"^#\S*", r'"\g<0>"', line)
            in_cell ^= line.count('"') % 2 == 1
    return "\n".join(lines).encode()


def text_of(path: Path) -> str:
    """A table's file as text, whatever its encoding and line ends."""
    content = read_bytes(path, MAX_TABLE_BYTES)
    # A crash can leave zeros in place of a file's end.
    content = content.rstrip(b"\0") if content.startswith(b"# %") else content
    return decode(content, path).replace("\r\n", "\n")


def is_catalogue(text: str) -> bool:
    """Whether this is a catalogue's table, or the start of one."""
    return text.startswith(_OPENING) or _OPENING.startswith(text)


def surviving_rows(text: str) -> tuple[Table | None, bool]:
    """The whole rows of a catalogue's table, if its header is whole, and whether it is damaged."""
    *lines, unfinished = text.split("\n")
    if all(line.startswith("#") for line in lines):
        return None, True
    try:
        table = Table.read(lines, format=_FORMAT)
    except (ValueError, KeyError, IndexError, TypeError):
        return None, True
    return table, bool(unfinished) or len(table) < table.meta.get("rows", 0)


def require_storable(names: Iterable[str]) -> None:
    """Refuse a name that a table would not give back, its outer spaces aside."""
    for name in {name for name in names if not name.isprintable()}:
        try:
            text = as_ecsv(Table({"name": [name], "after": [1]})).decode()
            back = Table.read(text.splitlines(), format=_FORMAT)["name"].tolist()
        except (ValueError, KeyError):
            back = []
        if back != [name.strip()]:
            raise InputError(
                f"The name {name!r} has a line break or another character that a stored table "
                "cannot hold. Rename it."
            )


def _ecsv_path(arguments: tuple[Any, ...], options: dict[str, Any]) -> Path | None:
    """The file of a call that asks for plain ECSV."""
    if len(arguments) != 1 or not isinstance(arguments[0], str | os.PathLike):
        return None
    name = os.fspath(arguments[0])
    is_ecsv = options.get("format", _FORMAT if name.endswith(".ecsv") else None) == _FORMAT
    return as_path(name) if is_ecsv and "\n" not in name and "://" not in name else None


class Read(TableRead):
    """Read a table as `astropy.table.Table.read` does; an ECSV file in UTF-8, in any locale."""

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        """The table."""
        if (path := _ecsv_path(arguments, options)) is None or "encoding" in options:
            return super().__call__(*arguments, **options)
        text = text_of(path)
        try:
            table = super().__call__(text.split("\n"), **options | {"format": _FORMAT})
        except (ValueError, KeyError, IndexError, TypeError) as error:
            if is_catalogue(text) and surviving_rows(text)[1]:
                raise FileFormatError(f"{path} is damaged or cut short. {_REMEDY}") from error
            raise
        # Under another name, it may be a selection that kept the catalogue's meta.
        if path.name == TABLE_NAME and len(table) < (rows := table.meta.get("rows", 0)):
            _warn(f"{path} is damaged: it has {len(table)} of {rows} rows. {_REMEDY}", DataWarning)
        return table


class Write(TableWrite):
    """Write a table as `astropy.table.Table.write` does; an ECSV file in UTF-8, whole or absent."""

    def __call__(self, *arguments: Any, **options: Any) -> None:
        """Write the file."""
        path = _ecsv_path(arguments, options)
        if path is None or options.keys() - {"format", "overwrite"}:
            super().__call__(*arguments, **options)
        else:
            write_bytes(path, as_ecsv(self._instance), overwrite=options.get("overwrite", False))
