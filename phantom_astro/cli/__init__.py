"""The ``phantom-astro`` command, a thin shell over the package."""

from ._main import main

__all__ = ["main"]
