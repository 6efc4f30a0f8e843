"""Access to mcfit's FFTLog transforms."""

import warnings
from typing import Any

from .._boundary import FloatArray


def mcfit_transform(name: str, x: FloatArray, **options: Any) -> Any:
    """Build the mcfit transform `name` on the grid `x`, unpadded. Building is slow: keep it.

    mcfit is imported here because it loads jax if that is installed. It then also advertises jax
    in a warning, and its source has an invalid escape that warns whenever it is compiled.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "use backend='jax'")
        warnings.filterwarnings("ignore", ".*invalid escape sequence")
        import mcfit

        return getattr(mcfit, name)(x, N=len(x), **options)
