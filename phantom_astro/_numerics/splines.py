"""Cubic interpolation on evenly spaced nodes, where finding the interval is one multiply."""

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
        self._per_step = 1.0 / step
        self._last = len(values) - 2
        tangent = node_slopes(values) if slopes is None else slopes * step
        rise = values[1:] - values[:-1]
        cubic = tangent[:-1] + tangent[1:] - 2 * rise
        self._coefficients = (values[:-1], tangent[:-1], rise - tangent[:-1] - cubic, cubic)

    def _locate(self, x: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Position within the interval, and that interval's four coefficients."""
        c0, c1, c2, c3 = self._coefficients
        t = (x - self.start) * self._per_step
        if not isinstance(t, np.ndarray):
            k = min(max(int(t), 0), self._last)
            return float(t) - k, c0.item(k), c1.item(k), c2.item(k), c3.item(k)
        i = t.astype(np.intp)
        np.minimum(i, self._last, out=i)
        np.maximum(i, 0, out=i)
        t -= i
        return t, c0[i], c1[i], c2[i], c3[i]

    def __call__(self, x: Floats) -> Floats:
        """The value at x."""
        t, c0, c1, c2, y = self._locate(x)
        y *= t
        y += c2
        y *= t
        y += c1
        y *= t
        y += c0
        return y

    def with_slope(self, x: Floats) -> tuple[Floats, Floats]:
        """The value and dy/dx at x."""
        t, c0, c1, c2, c3 = self._locate(x)
        c3 *= t
        inner = c3 + c2
        middle = inner * t + c1
        return middle * t + c0, (middle + (inner + c3) * t) * self._per_step


def node_slopes(y: FloatArray) -> FloatArray:
    """The derivative of evenly spaced values per step, to fourth order; needs five values."""
    slopes = np.empty_like(y)
    slopes[2:-2] = (8 * (y[3:-1] - y[1:-3]) - (y[4:] - y[:-4])) / 12
    slopes[:2] = _ONE_SIDED @ y[:5]
    slopes[:-3:-1] = -(_ONE_SIDED @ y[:-6:-1])
    return slopes


_ONE_SIDED = np.array([[-25, 48, -36, 16, -3], [-3, -10, 18, -6, 1]]) / 12
