"""Array handling for kernels that broadcast radii against a profile's parameters."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..._boundary import Floats
from ..._numerics.chunks import flattened
from .._parameters import Parametrised


def joint_shape(*items: Any) -> tuple[int, ...]:
    """The shape that profiles and floats broadcast to."""
    return np.broadcast_shapes(*(getattr(item, "shape", ()) for item in items))


def in_pieces(kernel: Callable[..., Floats], *items: Any, size: int) -> Floats:
    """`in_chunks` for a mixture of profiles and floats, with NumPy's warnings off.

    Floats reach the kernel as vectors; so do a profile's parameters, unless they are scalars.
    """
    shape = joint_shape(*items)
    result = np.empty(math.prod(shape))
    with np.errstate(all="ignore"):
        for start in range(0, len(result), size):
            part = slice(start, start + size)
            pick = partial(piece, shape=shape, part=part)
            result[part] = kernel(*(_picked(item, pick) for item in items))
    return result.reshape(shape)[()]


def recomputed(values: Floats, where: Floats, kernel: Callable[..., Floats], *items: Any) -> Floats:
    """Overwrite fresh `values` with ``kernel(*items)`` where told, computing only those."""
    if not np.count_nonzero(where):
        return values
    values = np.asarray(values)
    if any(isinstance(item, Parametrised) for item in items):
        values = np.broadcast_to(values, joint_shape(values, *items)).copy()
    shape = values.shape

    def full(array: Floats) -> Floats:
        return np.asarray(array) if np.shape(array) == shape else np.broadcast_to(array, shape)

    where = full(where)
    values[where] = kernel(*(_picked(item, lambda array: full(array)[where]) for item in items))
    return values[()]


def power_series(x: Floats, coefficients: Sequence[Floats]) -> Floats:
    """The sum of coefficients[n] x^n, for two coefficients or more."""
    total = coefficients[-1] * x + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        total *= x
        total += coefficient
    return total


def piece(array: Floats, shape: tuple[int, ...], part: slice) -> Floats:
    """Part of the array, once it is broadcast to `shape` and flattened."""
    return flattened(array, shape)[part]


def _picked(item: Any, pick: Callable[[Floats], Floats]) -> Any:
    if isinstance(item, Parametrised):
        return item._map(pick) if item.shape else item
    return pick(item)
