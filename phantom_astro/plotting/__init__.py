"""Figures from plain arrays and tables. Users reach them through a result's `plot` methods."""

__all__: list[str] = []
