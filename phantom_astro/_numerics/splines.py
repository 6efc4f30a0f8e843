"""Cubic Hermite interpolation on evenly spaced nodes.

Between two nodes a step h apart, with values y0, y1 and slopes d0, d1, and t from 0 to 1::

    y = y0 + h d0 t + (y1 - y0 - h d0 - b) t^2 + b t^3,    b = h (d0 + d1) - 2 (y1 - y0)

With exact slopes the error is at most h^4 / 384 times the largest fourth derivative. Even spacing
means that one multiplication finds the interval, where a general spline needs a search.
"""

from typing import Self, overload

import numpy as np

from .._boundary import FloatArray, Floats


class UniformSpline:
    """The cubic Hermite interpolant of `values` at ``start + step * arange(n)``.

    Without `slopes` (dy/dx at the nodes) they come from fourth-order differences. The error is
    then of order step**4. Beyond the ends the outer cubics continue, so callers check the range.
    """

    def __init__(
        self, start: float, step: float, values: FloatArray, slopes: FloatArray | None = None
    ) -> None:
        self.start = start
        self.stop = start + step * (len(values) - 1)
        self._per_step = per_step = 1.0 / step
        # NumPy takes these faster than Python floats, which counts on short arrays.
        self._grid = np.array(start), np.array(per_step)
        slopes = node_slopes(values) * per_step if slopes is None else slopes
        chord = (values[1:] - values[:-1]) * per_step
        bend = slopes[:-1] + slopes[1:] - 2 * chord
        nodes = start + step * np.arange(len(chord))
        square = (chord - slopes[:-1] - bend) * per_step
        # Each column holds an interval's start, and its cubic in the distance from there.
        self._table = np.array([nodes, values[:-1], slopes[:-1], square, bend * per_step**2])

    def mapped(self, x_scale: float, x_shift: float, y_scale: float, y_shift: float) -> Self:
        """The same curve, with x_scale * x + x_shift and y_scale * y + y_shift as its axes."""
        new = object.__new__(type(self))
        new.start, new.stop = x_scale * self.start + x_shift, x_scale * self.stop + x_shift
        new._per_step = self._per_step / x_scale
        new._grid = np.array(new.start), np.array(new._per_step)
        factors = [x_scale, *(y_scale / x_scale**power for power in range(4))]
        new._table = self._table * np.array(factors)[:, None]
        new._table[0] += x_shift
        new._table[1] += y_shift
        return new

    def _locate(self, x: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Distance from the interval's start, and that interval's four coefficients."""
        if isinstance(x, np.ndarray) and x.ndim:
            position = x - self._grid[0]
            position *= self._grid[1]
            found = self._table.take(position.astype(np.intp), 1, None, "clip")
            return np.subtract(x, found[0], position), found[1], found[2], found[3], found[4]
        index = min(max(int((x - self.start) * self._per_step), 0), self._table.shape[1] - 1)
        node, c0, c1, c2, c3 = self._table[:, index].tolist()
        return float(x) - node, c0, c1, c2, c3

    @overload
    def __call__(self, x: FloatArray) -> FloatArray: ...
    @overload
    def __call__(self, x: Floats) -> Floats: ...
    def __call__(self, x: Floats) -> Floats:
        """The value at x."""
        t, c0, c1, c2, c3 = self._locate(x)
        # In place: new arrays cost more than the arithmetic does.
        value = c3 * t
        value += c2
        value *= t
        value += c1
        value *= t
        value += c0
        return value

    def slope(self, x: Floats) -> Floats:
        """The derivative dy/dx at x."""
        t, _, c1, c2, c3 = self._locate(x)
        c3 *= t
        c2 += c3
        c3 += c2
        c3 += c2
        c3 *= t
        return c3 + c1

    def with_slope(self, x: Floats) -> tuple[Floats, Floats]:
        """The value and dy/dx at x."""
        t, c0, c1, c2, c3 = self._locate(x)
        c3 *= t
        c2 += c3
        c3 += c2
        c2 *= t
        c1 += c2
        c3 *= t
        t *= c1
        t += c0
        return t, c3 + c1


class RowSplines:
    """Many curves on the same evenly spaced nodes, each given by its values and its slopes.

    The nodes run along the last axis, and the other axes broadcast with x. The value is Hermite's
    cubic. The slope is the cubic through four nodes' slopes, which unlike the value's derivative
    is of fourth order too, and stays accurate where the curve is nearly flat.
    """

    def __init__(self, start: float, step: float, values: FloatArray, slopes: FloatArray) -> None:
        self._start, self._step, self._count = start, step, values.shape[-1]
        self._first = np.arange(-1, values.size - 1, self._count).reshape(values.shape[:-1])
        # Each cubic in the fraction t of its interval, highest power first. The curves lie end to
        # end, so the intervals that straddle two are computed too, but never read.
        y, d = values.ravel(), slopes.ravel()
        y0, before, d0, d1, after = y[1:-2], d[:-3], d[1:-2], d[2:-1], d[3:]
        chord, rise = y[2:-1] - y0, step * d0
        bend = rise + step * d1 - 2 * chord
        self._value = bend, chord - rise - bend, rise, y0
        cube, square = (after - before) / 6 - (d1 - d0) / 2, (before + d1) / 2 - d0
        self._slope = cube, square, d1 - d0 - square - cube, d0

    def with_slope(self, x: Floats) -> tuple[Floats, Floats]:
        """The value and dy/dx at x, which should not lie in the first or last interval."""
        t = (x - self._start) * (1 / self._step)
        # fmax sends a NaN to the first interval, where it comes out as NaN.
        interval = np.fmin(np.fmax(t, 1), self._count - 3).astype(np.intp)
        t -= interval
        index = interval + self._first

        def cubic(coefficients: tuple[FloatArray, ...]) -> Floats:
            result = coefficients[0].take(index)
            for one in coefficients[1:]:  # in place, as in `UniformSpline`
                result *= t
                result += one.take(index)
            return result

        return cubic(self._value), cubic(self._slope)


def node_slopes(y: FloatArray) -> FloatArray:
    """The derivative of evenly spaced values per step, to fourth order; needs five values."""
    slopes = np.empty_like(y)
    slopes[2:-2] = (8 * (y[3:-1] - y[1:-3]) - (y[4:] - y[:-4])) / 12
    slopes[:2] = _ONE_SIDED @ y[:5]
    slopes[:-3:-1] = -(_ONE_SIDED @ y[:-6:-1])
    return slopes


_ONE_SIDED = np.array([[-25, 48, -36, 16, -3], [-3, -10, 18, -6, 1]]) / 12
