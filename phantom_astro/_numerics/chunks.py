"""Elementwise work on large arrays, a piece at a time, so that memory stays bounded."""

import math
from collections.abc import Callable

import numpy as np

from .._boundary import Floats


def in_chunks(kernel: Callable[..., Floats], *arrays: Floats, size: int = 16384) -> Floats:
    """Broadcast `arrays`, and apply `kernel` to one-dimensional pieces of at most `size`.

    The result has the broadcast shape, and is an np.float64 if every argument is a scalar.
    """
    shape = np.broadcast_shapes(*map(np.shape, arrays))
    flat = [flattened(array, shape) for array in arrays]
    result = np.empty(math.prod(shape))
    for start in range(0, len(result), size):
        part = slice(start, start + size)
        result[part] = kernel(*(array[part] for array in flat))
    return result.reshape(shape)[()]


def flattened(values: Floats, shape: tuple[int, ...]) -> Floats:
    """Something that slices like the broadcast and flattened array, without building it."""
    values = np.asarray(values)
    if values.shape == shape and (values.ndim == 1 or values.flags.c_contiguous):
        return values.reshape(-1)
    return np.broadcast_to(values, shape).flat
