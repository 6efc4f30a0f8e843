"""Elementwise work on large arrays, a piece at a time, so that memory stays bounded."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._boundary import Floats

#: Elements evaluated at once: few enough for the temporaries to stay in the processor's cache.
CHUNK = 16384


def in_chunks(
    kernel: Callable[..., Floats], *arrays: Floats, size: int = CHUNK, dtype: Any = float
) -> Floats:
    """Broadcast `arrays`, and apply `kernel` to one-dimensional pieces of at most `size`.

    The result has the broadcast shape, and is a NumPy scalar if every argument is a scalar.
    """
    shape = np.broadcast_shapes(*map(np.shape, arrays))
    flat = [flattened(array, shape) for array in arrays]
    result = np.empty(math.prod(shape), dtype)
    for start in range(0, len(result), size):
        part = slice(start, start + size)
        result[part] = kernel(*(array[part] for array in flat))
    return result.reshape(shape)[()]


def piecewise(kernel: Callable[..., Floats], *arrays: Floats) -> Floats:
    """kernel(*arrays), in chunks if one is long enough for the temporaries to matter.

    Scalars and other objects reach the kernel as they are.
    """
    for array in arrays:
        if getattr(array, "size", 1) > CHUNK:
            break
    else:
        return kernel(*arrays)

    def with_scalars(*pieces: Floats) -> Floats:
        rest = iter(pieces)
        return kernel(*(next(rest) if np.ndim(array) else array for array in arrays))

    return in_chunks(with_scalars, *filter(np.ndim, arrays))


def flattened(values: Floats, shape: tuple[int, ...]) -> Floats:
    """Something that slices like the broadcast and flattened array, without building it."""
    values = np.asarray(values)
    if values.shape == shape and (values.ndim == 1 or values.flags.c_contiguous):
        return values.reshape(-1)
    if values.size == 1:
        return np.broadcast_to(values.reshape(()), math.prod(shape))
    return np.broadcast_to(values, shape).flat
