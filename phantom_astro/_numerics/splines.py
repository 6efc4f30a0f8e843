"""Cubic interpolation on evenly spaced nodes, where finding the interval is one multiply."""

from typing import Self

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


def _hermite(t: Floats, y0: Floats, y1: Floats, d0: Floats, d1: Floats) -> Floats:
    """The cubic with the values y and the slopes d at t = 0 and 1."""
    chord = y1 - y0
    return y0 + t * (chord + (1 - t) * (d0 - chord - t * (d0 + d1 - 2 * chord)))


class RowSplines:
    """Many curves on the same evenly spaced nodes, each given by its values and its slopes.

    The nodes run along the last axis, and the other axes broadcast with x. The value is Hermite's
    cubic. The slope is the cubic through four nodes' slopes, which unlike the value's derivative
    is of fourth order too, and stays accurate where the curve is nearly flat.
    """

    def __init__(self, start: float, step: float, values: FloatArray, slopes: FloatArray) -> None:
        self._start, self._step, self._count = start, step, values.shape[-1]
        self._first = np.arange(0, values.size, self._count).reshape(values.shape[:-1])
        self._values, self._slopes = values.ravel(), slopes.ravel()

    def with_slope(self, x: Floats) -> tuple[Floats, Floats]:
        """The value and dy/dx at x, which should not lie in the first or last interval."""
        position = (x - self._start) * (1 / self._step)
        # fmax sends a NaN to the first cell, where it comes out as NaN.
        cell = np.fmin(np.fmax(np.floor(position), 1), self._count - 3)
        t, index = position - cell, cell.astype(np.intp) + (self._first - 1)
        before, d0, d1, after = (self._slopes[i:].take(index) for i in range(4))
        y0, y1 = (self._values[i:].take(index) for i in (1, 2))
        rise = d1 - d0
        bend = (before - d0 + rise) * (2 - t) + (after - d1 - rise) * (1 + t)
        slope = d0 + t * (rise - (1 - t) * (1 / 6) * bend)
        return _hermite(t, y0, y1, self._step * d0, self._step * d1), slope


def node_slopes(y: FloatArray) -> FloatArray:
    """The derivative of evenly spaced values per step, to fourth order; needs five values."""
    slopes = np.empty_like(y)
    slopes[2:-2] = (8 * (y[3:-1] - y[1:-3]) - (y[4:] - y[:-4])) / 12
    slopes[:2] = _ONE_SIDED @ y[:5]
    slopes[:-3:-1] = -(_ONE_SIDED @ y[:-6:-1])
    return slopes


_ONE_SIDED = np.array([[-25, 48, -36, 16, -3], [-3, -10, 18, -6, 1]]) / 12
