"""Hankel transforms by FFTLog (Hamilton 2000, MNRAS 312, 257), through the package mcfit.

In the variables ln x and ln y, the integral G(y) = Int F(x) K(xy) dx/x is a convolution. If F is
sampled evenly in ln x, two FFTs therefore give G at every y of a like grid. F is treated as
periodic in ln x, so the grid must reach well beyond the scales that are wanted.
"""

import contextlib
import importlib
import sys
import warnings
from collections.abc import Iterator
from typing import Any

from .._boundary import FloatArray


def mcfit_transform(name: str, x: FloatArray, **options: Any) -> Any:
    """Build the mcfit transform `name` on the grid `x`, unpadded. Building is slow: keep it.

    mcfit is imported here because it loads jax if that is installed. It then also advertises jax
    in a warning, and its source has an invalid escape that warns whenever it is compiled.
    """
    with warnings.catch_warnings(), _jax_precision_kept():
        warnings.filterwarnings("ignore", "use backend='jax'")
        warnings.filterwarnings("ignore", ".*invalid escape sequence")
        import mcfit

        return getattr(mcfit, name)(x, N=len(x), **options)


@contextlib.contextmanager
def _jax_precision_kept() -> Iterator[None]:
    """Importing mcfit switches the whole process's jax to 64 bits. Switch it back."""
    config: Any = None
    if "mcfit" not in sys.modules:
        with contextlib.suppress(ImportError):
            config = importlib.import_module("jax").config
    before = config and config.jax_enable_x64
    try:
        yield
    finally:
        if config is not None:
            config.update("jax_enable_x64", before)
