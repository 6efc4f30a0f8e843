"""A `Background` whose densities are arrays, with one entry for each cosmology of a batch.

The Friedmann equation and the growth of flat LCDM are inherited, since they broadcast. Distances
come from a Chebyshev series in ln(1+z), and any other growth from one pass through the growth
equation, for all rows at once. Where those do not reach, each row's ordinary `Background` answers.
"""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from .._boundary import FloatArray, Floats, extremes
from .._constants import DELTA_C_EDS
from .._numerics.quadrature import gauss_legendre
from .._numerics.splines import RowSplines
from ._background import Background, shared_background
from ._growth import growing_mode
from ._integrals import LN_PAST
from ._rows import MOST_ROWS, RowIndex, over_rows

#: Lengths of the series to try, and the relative size of its last terms at which it has converged.
_ORDERS, _TOLERANCE = (20, 40, 96), 1e-11
#: Nodes in ln a for the growth. The early ones only have to deliver the growing mode to the late
#: ones, which run from z = 150 to just past today.
_STEP = 0.025
_LATE = _STEP * np.arange(-200.0, 3.0)
_EARLY = _LATE[0] + 1 - np.geomspace(1 + LN_PAST + _LATE[0], 1, 80, endpoint=False)


class BatchBackground(Background):
    """The same kernels as `Background`. Their arguments broadcast with `shape`."""

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._fields

    @property
    def _fields(self) -> tuple[Any, ...]:
        return tuple(getattr(self, name) for name in self.__dataclass_fields__)

    def _mapped(self, pick: Callable[[FloatArray], Floats]) -> list[Any]:
        """The fields, with `pick` applied to each array among them."""

        def picked(value: Any) -> Any:
            if isinstance(value, tuple):
                return tuple(map(picked, value))
            return pick(value) if isinstance(value, np.ndarray) else value

        return [picked(value) for value in self._fields]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape that the fields broadcast to."""
        return np.broadcast_shapes(*(x.shape for x in self._fields if isinstance(x, np.ndarray)))

    @cached_property
    def _singles(self) -> dict[int, Background]:
        return {}

    def _rows(self, index: RowIndex) -> Background:
        if isinstance(index, int) and index in self._singles:
            return self._singles[index]
        fields = self._mapped(lambda x: _item(np.broadcast_to(x, self.shape).flat[index]))
        if not isinstance(index, int):
            return BatchBackground(*fields)
        single = shared_background(*fields)
        if len(self._singles) < MOST_ROWS:
            self._singles[index] = single
        return single

    def _each(self, kernel: Callable[..., Floats], *arguments: Floats) -> Floats:
        return over_rows(self, kernel, *arguments, together=False)

    @cached_property
    def has_radiation(self) -> bool:
        return bool(np.any(self.massless))

    @cached_property
    def has_constant_de(self) -> bool:  # type: ignore[override]
        return not (np.any(self.w0 != -1) or np.any(self.wa) or np.any(self.wz))

    @cached_property
    def _has_closed_growth(self) -> bool:
        simple = self.has_constant_de and not np.any(self.Ok0) and not self.has_radiation
        return bool(simple and np.all(self.Ode0 >= 0) and self.solver.key == "exact")

    @cached_property
    def _growth_today(self) -> Floats:
        return self._growth_over_a(1.0)

    def growth(self, z: Floats) -> Floats:
        if self._has_closed_growth:
            return super().growth(z)
        if np.ndim(z) == 0 and z == 0:
            return 1.0
        found = self._ln_growth_and_rate(-np.log1p(z))
        return self._each(Background.growth, z) if found is None else np.exp(found[0])

    def growth_rate(self, z: Floats, growth: Floats | None = None) -> Floats:
        if self._has_closed_growth:
            return super().growth_rate(z, growth)
        found = self._ln_growth_and_rate(-np.log1p(z))
        return self._each(Background.growth_rate, z) if found is None else found[1]

    def redshift_of_growth(self, growth: Floats) -> Floats:
        # Newton's method, from the scale factor of an Einstein-de Sitter universe.
        ln_a = target = np.log(growth)
        for _ in range(20):
            if (found := self._ln_growth_and_rate(ln_a)) is None:
                break
            ln_a = ln_a - (step := (found[0] - target) / found[1])
            if np.all(np.abs(step) < 1e-8):
                return np.expm1(-ln_a)
        return self._each(Background.redshift_of_growth, growth)

    def _ln_growth_and_rate(self, ln_a: Floats) -> tuple[Floats, Floats] | None:
        """Both for all rows at once; None if the table does not reach that far."""
        low, high = extremes(ln_a)
        if not _LATE[1] <= low <= high <= _LATE[-2] or self._growth_table is None:
            return None
        return self._growth_table.with_slope(ln_a)

    @cached_property
    def _growth_table(self) -> RowSplines | None:
        """Ln D at `_LATE`; None if the rows must solve, or refuse, the equation one by one."""
        if self.solver.key != "exact":
            return None
        with np.errstate(all="ignore"):
            if not np.all(np.abs(self.omega_de(math.expm1(LN_PAST))) < 0.5):
                return None
            growth, change = growing_mode(self, np.concatenate([_EARLY, _LATE]))
        growth, change = (np.moveaxis(x[len(_EARLY) :], 0, -1) for x in (growth, change))
        rate = change / growth
        # The steps cannot follow a universe that all but stalls.
        if not np.abs(np.diff(rate)).max() < 2 * _STEP:
            return None
        return RowSplines(_LATE[0], _STEP, np.log(growth / growth[..., -3:-2]), rate)

    def delta_c(self, z: Floats) -> Floats:
        return DELTA_C_EDS * self.omega_m(z) ** np.where(self.Ode0 == 0, 0.0185, 0.0055)

    def age(self, z: Floats) -> Floats:
        return self._each(Background.age, z)

    def lookback(self, z: Floats) -> Floats:
        integral = self._since_today(z, 0)
        return (
            self._each(Background.lookback, z) if integral is None else self.hubble_time * integral
        )

    def comoving(self, z: Floats) -> Floats:
        if (integral := self._since_today(z, 1)) is None:
            return self._each(Background.comoving, z)
        return self.hubble_distance * integral

    def transverse(self, distance: Floats) -> Floats:
        if not np.any(self.Ok0):
            return distance
        radius = self.hubble_distance / np.sqrt(np.maximum(np.abs(self.Ok0), 1e-30))
        return radius * np.where(
            self.Ok0 > 0, np.sinh(distance / radius), np.sin(distance / radius)
        )

    def _since_today(self, z: Floats, power: int) -> Floats | None:
        """The integral of (1+z)^power / E over ln(1+z) from today; None if no series converges."""
        x = np.log1p(z)
        low, high = extremes(x)
        if not 0 <= low <= high < 20:
            return None
        span = max(high, 1e-3)
        for order in _ORDERS:
            nodes, to_series = _running_mean(order)
            then = np.expm1(span * nodes).reshape(-1, *[1] * len(self.shape))
            series = np.tensordot(to_series, (1 + then) ** power / np.sqrt(self.e2(then)), 1)
            if np.all(np.abs(series[-2:]) < _TOLERANCE * series[0]):
                terms = chebyshev.chebvander(2 * x / span - 1, order - 1)
                return x * np.vecdot(np.moveaxis(series, 0, -1), terms)
        return None


def _item(values: Floats) -> Floats:
    return values if np.ndim(values) else float(values)


@lru_cache(maxsize=len(_ORDERS))
def _running_mean(order: int) -> tuple[FloatArray, FloatArray]:
    """Nodes in (0, 1), and the matrix from f there to the series of its mean between 0 and x.

    Unlike the integral, the mean keeps its relative accuracy as x tends to 0.
    """
    t = np.cos(math.pi * (np.arange(order) + 0.5) / order)
    to_series = np.linalg.inv(chebyshev.chebvander(t, order - 1))
    s, weights = gauss_legendre(order)
    means = weights @ chebyshev.chebvander((t[:, None] + 1) * s - 1, order - 1)
    return (t + 1) / 2, to_series @ means @ to_series
