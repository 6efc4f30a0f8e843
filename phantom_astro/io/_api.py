"""What the layers above may use of this one, besides its public names."""

from ._cells import is_missing, to_float
from ._files import (
    MAX_BYTES,
    PathLike,
    as_path,
    decode,
    file_stem,
    printable,
    read_bytes,
    too_large,
)
from ._formats import FITS_BLOCK, FITS_SIGNATURE
from ._headings import Heading, as_unit, parse_unit, simplified, snake_case
from ._selection import ColumnChoices, ExpectedColumn, Selection, UnitChoices
from ._statements import Fact, Statement, redshift_fact, settle, statements
from ._table import Choice, FileTable, parse_table, read_table
from ._text import split_lines
from ._typeset import untex
from ._uncertainties import error_names
from ._unread import check_unit, describe_header
from ._unused import ColumnsUsed, Suspect
from ._writing import claim_folder, prepare_folder, refuse_existing, whole_file, write_bytes

__all__ = [
    "FITS_BLOCK",
    "FITS_SIGNATURE",
    "MAX_BYTES",
    "Choice",
    "ColumnChoices",
    "ColumnsUsed",
    "ExpectedColumn",
    "Fact",
    "FileTable",
    "Heading",
    "PathLike",
    "Selection",
    "Statement",
    "Suspect",
    "UnitChoices",
    "as_path",
    "as_unit",
    "check_unit",
    "claim_folder",
    "decode",
    "describe_header",
    "error_names",
    "file_stem",
    "is_missing",
    "parse_table",
    "parse_unit",
    "prepare_folder",
    "printable",
    "read_bytes",
    "read_table",
    "redshift_fact",
    "refuse_existing",
    "settle",
    "simplified",
    "snake_case",
    "split_lines",
    "statements",
    "to_float",
    "too_large",
    "untex",
    "whole_file",
    "write_bytes",
]
