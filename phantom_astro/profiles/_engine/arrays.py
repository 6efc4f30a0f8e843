"""Array handling for kernels that broadcast radii against a profile's parameters."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._boundary import Flags, FloatArray, Floats, NumPyFloats
from ..._numerics.chunks import in_chunks, picked
from .._parameters import Parametrised


def joint_shape(*items: Any) -> tuple[int, ...]:
    """The shape that profiles and floats broadcast to."""
    return np.broadcast_shapes(*(getattr(item, "shape", ()) for item in items))


def in_pieces(kernel: Callable[..., Floats], *items: Any, size: int) -> NumPyFloats:
    """`in_chunks` with NumPy's warnings off, for a mixture of profiles and floats."""
    with np.errstate(all="ignore"):
        return in_chunks(kernel, *items, size=size)


def recomputed(values: Floats, where: Flags, kernel: Callable[..., Floats], *items: Any) -> Floats:
    """Replace `values` by ``kernel(*items)`` at the places `where`, computing only those.

    This is how a series takes over where a closed form loses digits. `values` may be overwritten.
    """
    if not np.count_nonzero(where):
        return values
    values = np.asarray(values)
    if any(isinstance(item, Parametrised) for item in items):
        values = np.broadcast_to(values, joint_shape(values, *items)).copy()
    shape = values.shape

    def full(array: Floats | Flags) -> np.ndarray:
        return np.asarray(array) if np.shape(array) == shape else np.broadcast_to(array, shape)

    mask = full(where)
    values[mask] = kernel(*(picked(item, lambda array: full(array)[mask]) for item in items))
    return values[()]


def power_series(x: Floats, coefficients: Sequence[Floats] | FloatArray) -> Floats:
    """The sum of coefficients[n] x^n, for two coefficients or more."""
    total = coefficients[-1] * x + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        total *= x
        total += coefficient
    return total
