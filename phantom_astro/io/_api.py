"""What the layers above may use of this one, besides its public names."""

from ._cells import to_float
from ._files import (
    MAX_BYTES,
    PathLike,
    as_path,
    decode,
    file_stem,
    printable,
    read_bytes,
    refuse_existing,
    too_large,
    whole_file,
    write_bytes,
)
from ._formats import FITS_BLOCK, FITS_SIGNATURE
from ._headings import Heading, parse_unit, simplified
from ._roles import Role, Selection, error_names
from ._table import FileTable, parse_table, read_table
from ._text import split_lines

__all__ = [
    "FITS_BLOCK",
    "FITS_SIGNATURE",
    "MAX_BYTES",
    "FileTable",
    "Heading",
    "PathLike",
    "Role",
    "Selection",
    "as_path",
    "decode",
    "error_names",
    "file_stem",
    "parse_table",
    "parse_unit",
    "printable",
    "read_bytes",
    "read_table",
    "refuse_existing",
    "simplified",
    "split_lines",
    "to_float",
    "too_large",
    "whole_file",
    "write_bytes",
]
