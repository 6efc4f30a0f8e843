"""Checks on binned radial data."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._boundary import FloatArray, Floats, to_scalar
from ...exceptions import InputError


def same_length(**columns: Floats | None) -> None:
    """Insist on one-dimensional columns of one length."""
    shapes = {name: np.shape(column) for name, column in columns.items() if column is not None}
    if len(set(shapes.values())) != 1 or any(len(shape) != 1 for shape in shapes.values()):
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise InputError(
            f"Give one value for each bin, in one dimension. The shapes are: {listed}."
        )


def rows_in_range(
    radius: FloatArray, limits: dict[str, Any], convert: Callable[[Any, str], Floats]
) -> NDArray[np.intp]:
    """The indices of the bins between the user's two optional `limits`, by rising radius."""
    low, high = (
        default if value is None else to_scalar(convert(value, name), name)
        for (name, value), default in zip(limits.items(), (0.0, math.inf), strict=True)
    )
    if low >= high:
        first, second = (f"{name} = {value}" for name, value in limits.items())
        raise InputError(f"The range is empty: {first} must be below {second}.")
    order = np.argsort(radius, kind="stable")
    # The slack keeps a bin on the limit inside after a unit conversion.
    return order[(radius[order] >= low * (1 - 1e-12)) & (radius[order] <= high * (1 + 1e-12))]


def enough_bins(count: int, needed: int, total: int) -> None:
    """Refuse too few bins."""
    if count < needed:
        raise InputError(
            f"Only {count} of the {total} bins are usable and within the range, and this fit needs "
            f"{needed}. Widen the range, or give more bins."
        )
