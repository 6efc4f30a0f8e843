"""The one way in which work is spread over a batch of cosmologies.

A batch's parameters broadcast against the arguments of a call. `over_rows` lines both up so that
each cosmology is one row, and hands the rows to a function: in blocks, which keeps memory bounded,
or one at a time, for code that understands only a single cosmology.

The *owner* of the rows is a batch, or an object whose ``cosmo`` is one. Its method ``_rows(index)``
returns the same object for some of the cosmologies. `index` counts through the flattened batch: an
integer gives a single cosmology, and an array a batch of the array's shape. An owner whose
``_rows_together`` is False gets its public methods called one row at a time.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from .._boundary import as_quantity, common_shape, mask_of
from .._numerics.chunks import CHUNK
from .._registry import gathered_warnings
from ..exceptions import InputError

RowIndex: TypeAlias = int | NDArray[np.intp]
Method = TypeVar("Method", bound=Callable[..., Any])

#: Cosmologies in one block. Their spectra then take a few megabytes.
MOST_ROWS = 256


def over_rows(
    owner: Any,
    function: Callable[..., Any],
    *arguments: Any,
    together: bool = True,
    most_values: int = CHUNK,
    most_rows: int = MOST_ROWS,
) -> Any:
    """``function(part, *pieces)`` for all the owner's cosmologies, as one broadcast array.

    `part` is the owner for some rows, and `pieces` are the `arguments` for those rows. A block
    gives at most `most_values` results. If one row alone gives more, or unless `together`, each
    part has a single cosmology. A function that returns a tuple of arrays gets a tuple back.
    """
    batch = getattr(owner, "cosmo", owner)
    if not batch.shape:
        return function(owner, *arguments)
    shape = _joint_shape(batch.shape, arguments)
    padded = (1,) * (len(shape) - len(batch.shape)) + batch.shape
    axes = [axis for axis, length in enumerate(padded) if length > 1]
    rest = [length for axis, length in enumerate(shape) if axis not in axes]
    count = math.prod(padded)
    step = min(most_rows, most_values // max(math.prod(rest), 1)) if together else 0
    if step >= count:
        return _filled(function(owner, *arguments), shape)

    lined_up = [_rows_first(value, shape, axes) for value in arguments]
    results: list[Any] = []
    for start in range(0, count, step := max(step, 1)):
        index: RowIndex = start
        chosen: int | slice = start
        if step > 1:
            chosen = slice(start, start + step)
            index = np.arange(start, min(start + step, count)).reshape(-1, *[1] * len(rest))
        pieces = [
            value if not _shape(value) else value[chosen if len(value) > 1 else 0]
            for value in lined_up
        ]
        try:
            found = function(owner._rows(index), *pieces)
        except InputError as error:
            if step == 1 and hasattr(batch, "_describe"):
                error.add_note(f"That is in the cosmology with {batch._describe(start)}.")
            raise
        several = found if isinstance(found, tuple) else (found,)
        results = results or [_empty_like(one, (count, *rest)) for one in several]
        for result, one in zip(results, several, strict=True):
            result[chosen] = one
    whole = [
        np.moveaxis(result.reshape([padded[axis] for axis in axes] + rest), range(len(axes)), axes)
        for result in results
    ]
    return tuple(whole) if isinstance(found, tuple) else whole[0]


def in_blocks(method: Method, together: bool = True) -> Method:
    """Decorate a public method whose code broadcasts over a batch of cosmologies.

    Every argument that is an array broadcasts with the batch. All blocks share one warning.
    """

    @functools.wraps(method)
    def spread(self: Any, *args: Any, **named: Any) -> Any:
        if not getattr(self, "cosmo", self).shape:
            return method(self, *args, **named)

        def call(part: Any, *pieces: Any) -> Any:
            keywords = dict(zip(named, pieces[len(args) :], strict=True))
            return method(part, *pieces[: len(args)], **keywords)

        with gathered_warnings():
            arrays = map(_sliceable, (*args, *named.values()))
            return over_rows(self, call, *arrays, together=together and _allows_blocks(self))

    return cast(Method, spread)


def row_by_row(method: Method) -> Method:
    """Like `in_blocks`, for a method that understands only a single cosmology."""
    return in_blocks(method, together=False)


def unless_batch(cosmo: Any, chunker: Callable[..., Any]) -> Callable[..., Any]:
    """`in_chunks` or `elementwise`, or for a batch a stand-in that does not flatten its axes."""

    def whole(kernel: Callable[..., Any], *arrays: Any) -> Any:
        shape = _joint_shape(cosmo.shape, arrays)
        numeric = (np.ndarray, float)
        return kernel(*(np.broadcast_to(x, shape) if isinstance(x, numeric) else x for x in arrays))

    return whole if cosmo.shape else chunker


def batch_axes(cosmo: Any) -> dict[str, Any]:
    """What lets `common_shape` check arguments against a batch; nothing for one cosmology."""
    return {"cosmo": np.broadcast_to(0.0, cosmo.shape)} if cosmo.shape else {}


def _allows_blocks(owner: object) -> bool:
    return getattr(owner, "_rows_together", True)


def _shape(value: object) -> tuple[int, ...]:
    return value.shape if isinstance(value, np.ndarray) else ()


def _joint_shape(batch: tuple[int, ...], arguments: tuple[Any, ...]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(batch, *map(_shape, arguments))
    except ValueError:
        named = {f"argument {i}": value for i, value in enumerate(arguments, 1) if _shape(value)}
        return common_shape(cosmo=np.broadcast_to(0.0, batch), **named)


def _sliceable(value: Any) -> Any:
    """A user's list or series as an array. Whatever is no clean array is left to the method."""
    if isinstance(unit := getattr(value, "unit", None), u.UnitBase) and not mask_of(value).any():
        return as_quantity(value, "An argument", unit)  # a slice of a table's column has no unit
    if isinstance(value, np.ndarray | str) or not hasattr(value, "__len__"):
        return value
    try:
        if isinstance(value, list | tuple) and any(hasattr(item, "unit") for item in value):
            return np.stack(value) if hasattr(value[0], "mask") else u.Quantity(value)
        return value if hasattr(value, "units") else np.asarray(value)
    except (TypeError, ValueError):
        return value


def _rows_first(value: Any, shape: tuple[int, ...], axes: list[int]) -> Any:
    """An argument with the batch's `axes` merged into its first: of length 1 if all share it."""
    if not _shape(value):
        return value
    value = value.reshape((1,) * (len(shape) - value.ndim) + value.shape)
    value = np.moveaxis(value, axes, range(len(axes)))
    own, rest = value.shape[: len(axes)], value.shape[len(axes) :]
    if math.prod(own) == 1:
        return value.reshape(1, *rest)
    lengths = [shape[axis] for axis in axes]
    row = np.broadcast_to(np.arange(math.prod(own)).reshape(own), lengths).ravel()
    value = value.reshape(math.prod(own), *rest)
    return value if len(value) == len(row) else value[row]


def _empty_like(value: Any, shape: tuple[int, ...]) -> Any:
    empty = np.empty(shape)
    return empty << value.unit if isinstance(value, u.Quantity) else empty


def _filled(result: Any, shape: tuple[int, ...]) -> Any:
    """Broadcast a result to the batch, since it may not depend on the parameters that vary."""
    if isinstance(result, tuple):
        return tuple(_filled(one, shape) for one in result)
    if _shape(result) == shape:
        return result
    return np.broadcast_to(result, shape, subok=True).copy()
