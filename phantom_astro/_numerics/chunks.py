"""Work on large arrays a chunk at a time, so that memory stays bounded and the cache is used.

`slices` does the cutting. `in_chunks` applies a kernel to arrays that broadcast, flattened;
`elementwise` does so only when they are long; and `by_rows` keeps the rows of a table whole.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._boundary import FloatArray, Floats, NumPyFloats

#: Elements evaluated at once: few enough for the temporaries to stay in the processor's cache.
CHUNK = 16384


def slices(count: int, size: int = CHUNK) -> Iterator[slice]:
    """Consecutive slices of at most `size` that cover `count` items."""
    return (slice(start, start + size) for start in range(0, count, size))


def in_chunks(
    kernel: Callable[..., Floats], *items: Floats, size: int = CHUNK, dtype: DTypeLike = float
) -> NumPyFloats:
    """Broadcast `items`, and apply `kernel` to one-dimensional chunks of at most `size`.

    An item may also be a profile, whose parameters are then cut alike. The result has the broadcast
    shape, and is a NumPy scalar if every item is a scalar.
    """
    shape = np.broadcast_shapes(*map(np.shape, items))
    result = np.empty(math.prod(shape), dtype)
    for part in slices(len(result), size):
        pick = partial(chunk, shape=shape, part=part)
        result[part] = kernel(*(picked(item, pick) for item in items))
    return result.reshape(shape)[()]


def elementwise(kernel: Callable[..., Floats], *arrays: Floats) -> Floats:
    """kernel(*arrays), through `in_chunks` if one is long enough for the temporaries to matter.

    Scalars and other objects reach the kernel as they are.
    """
    for array in arrays:
        if getattr(array, "size", 1) > CHUNK:
            break
    else:
        return kernel(*arrays)

    def with_scalars(*chunks: Floats) -> Floats:
        rest = iter(chunks)
        return kernel(*(next(rest) if np.ndim(array) else array for array in arrays))

    return in_chunks(with_scalars, *filter(np.ndim, arrays))


def by_rows(kernel: Callable[[FloatArray], FloatArray], rows: FloatArray, size: int) -> FloatArray:
    """One value for each row, from a kernel that gets equal shares of at most `size` rows."""
    if len(rows) <= size:
        return kernel(rows) if len(rows) else np.empty(0)
    even = math.ceil(len(rows) / math.ceil(len(rows) / size))
    return np.concatenate([kernel(rows[part]) for part in slices(len(rows), even)])


def picked(item: Any, pick: Callable[[Floats], Floats]) -> Any:
    """`pick` of an array, or of each of a profile's parameters that is an array."""
    if hasattr(item, "_map"):
        return item._map(pick) if item.shape else item
    return pick(item)


def chunk(values: Floats, shape: tuple[int, ...], part: slice) -> FloatArray:
    """Part of the array, as if it had been broadcast to `shape` and flattened."""
    return flattened(values, shape)[part]


def flattened(values: Floats, shape: tuple[int, ...]) -> "FloatArray | np.flatiter[FloatArray]":
    """Something that slices like the broadcast and flattened array, without building it."""
    values = np.asarray(values)
    if values.shape == shape and (values.ndim == 1 or values.flags.c_contiguous):
        return values.reshape(-1)
    if values.size == 1:
        return np.broadcast_to(values.reshape(()), math.prod(shape))
    return np.broadcast_to(values, shape).flat
