"""A smooth function of a disc's radius and height, as a bicubic spline in their logarithms.

The table has a row for each height and a column for each radius, both in units of the disc's size.
SciPy evaluates the spline at arbitrary points. A fit has one height for each disc of its batch, so
there the spline is first reduced to cubics in the radius alone, which is quicker.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import map_coordinates, spline_filter

from ..._boundary import FloatArray, Floats, extremes
from .._engine.arrays import joint_shape

#: Radii and heights are in units of the disc's size.
INNERMOST, OUTERMOST = math.exp(-12), math.exp(10)
THINNEST, THICKEST = math.exp(-20), 1e3
_ROWS_PER_FOLD = 3
#: The heights of a table's rows, as a column. They go well beyond the thickest.
HEIGHTS = THINNEST * np.exp(np.arange(90) / _ROWS_PER_FOLD)[:, None]
#: From four neighbouring coefficients of a B-spline to those of its cubic in between.
_TO_CUBIC = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


class DiskTable:
    """`values` at the `HEIGHTS`, and at radii `x` that are even in the logarithm.

    The radii must reach an e-fold beyond `INNERMOST` and `OUTERMOST`. Past those two, the values
    go on as these `powers` of the radius.
    """

    def __init__(self, x: FloatArray, values: FloatArray, powers: tuple[int, int] = (0, 0)) -> None:
        self._first, self._per_step = math.log(x[0]), (len(x) - 1) / math.log(x[-1] / x[0])
        self._spline, self._powers = spline_filter(values, mode="mirror"), powers

    def __call__(self, x: Floats, height: Floats) -> Floats:
        """The value at radii and heights that broadcast."""
        row = _ROWS_PER_FOLD * np.log(np.clip(height, THINNEST, THICKEST) / THINNEST)
        low, high = extremes(x)
        in_rows = np.ndim(x) == 2 and np.shape(row) in ((), (np.shape(x)[0], 1))
        if in_rows and INNERMOST <= low <= high <= OUTERMOST and np.isfinite(row).all():
            return self._along_rows(np.asarray(x), np.ravel(row), low, high)
        nearest = np.clip(x, INNERMOST, OUTERMOST)
        beyond = (x / nearest) ** np.where(x < nearest, *self._powers)
        column = self._column(nearest)
        at = np.empty((2, *joint_shape(x, height)))
        at[0], at[1] = row, column
        found = map_coordinates(self._spline, at.reshape(2, -1), mode="mirror", prefilter=False)
        return found.reshape(at.shape[1:]) * beyond

    def _column(self, x: Floats) -> Floats:
        column = np.log(x)
        column -= self._first
        column *= self._per_step
        return column

    def _along_rows(self, x: FloatArray, row: FloatArray, low: float, high: float) -> FloatArray:
        """The same, but quicker, for a fit's batch: each of its discs has one height.

        The spline is first reduced to cubics in the radius, for those heights and radii only.
        """
        row = row[:1] if (row == row[0]).all() else row
        below = row.astype(np.intp)
        # Mirrored, the row before the first is the second.
        rows = np.abs(np.arange(below.min() - 1, below.max() + 3))
        weights = np.zeros((len(row), len(rows)))
        around = (below - below.min())[:, None] + np.arange(4)
        np.put_along_axis(weights, around, np.vander(row - below, 4, True) @ _TO_CUBIC, axis=1)
        # A spare column on each side allows for rounding.
        first, last = int(self._column(low)) - 1, int(self._column(high)) + 1
        block = sliding_window_view(self._spline[rows, first - 1 : last + 3], 4, axis=1)
        cubics = weights @ np.moveaxis(block @ _TO_CUBIC.T, 2, 0).copy()

        column = self._column(x)
        left = np.floor(column)
        column -= left
        left += cubics.shape[2] * np.arange(len(row))[:, None] - first
        index = left.astype(np.intp)
        # In place, since new arrays would cost more than the arithmetic.
        value = cubics[3].take(index)
        for coefficients in cubics[2::-1]:
            value *= column
            value += coefficients.take(index, out=left, mode="clip")
        return value
