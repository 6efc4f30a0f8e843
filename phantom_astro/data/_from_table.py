"""A base for data that may have been read from a table."""

from typing import Self

from .._frozen import Frozen
from ..io._api import ColumnsUsed


class FromTable(Frozen):
    """Data that remember which columns of a file they came from."""

    @property
    def columns_used(self) -> ColumnsUsed:
        """For each key of ``columns``, the name or number of the column that ``read`` took.

        It is empty for data that were not read, and is no part of a copy or a comparison.
        """
        return dict(self.__dict__.get("_columns_used", {}))

    def _read_from(self, columns: ColumnsUsed) -> Self:
        self.__dict__["_columns_used"] = columns
        return self
