"""Measurements with independent Gaussian errors: all that follows from a likelihood's `predict`.

With data y_i +/- s_i and a model m_i,

    ln L = -1/2 sum ((y_i - m_i) / s_i)^2 - sum ln(sqrt(2 pi) s_i).
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._boundary import FloatArray, Floats, mask_of
from ..._frozen import hashable
from ...exceptions import InputError


class Series(NamedTuple):
    """What divides a figure into several curves, and what only such a figure shows of a point."""

    #: The quantity that tells the curves apart, and its value at each point and along the grid.
    name: str
    of_points: FloatArray
    of_grid: FloatArray
    #: 1 for a lower limit, -1 for an upper one, and 0 for a value.
    limit: FloatArray


@dataclass(frozen=True)
class Curves:
    """What a fit's plot shows. Everything along y has the unit of `y`; labels omit units."""

    x: u.Quantity
    y: u.Quantity
    error: Floats
    #: The best model at `x`.
    model: Floats
    #: (data - model)/error at `x`, in whatever space the likelihood uses.
    residual: Floats
    #: Where the lines are drawn, in the unit of `x`.
    grid: Floats
    #: The best model on `grid`.
    line: Floats
    #: The model on `grid` for each posterior draw: shape (draws, grid).
    draws: Floats
    x_label: str
    y_label: str
    components: Mapping[str, Floats] = field(default_factory=dict)
    x_scale: str = "linear"
    y_scale: str = "linear"
    residual_label: str = "residual"
    #: The ends of each point's error bars, where they differ from y +/- `error`: any of "x_low" and
    #: "x_high", and of "y_low" and "y_high".
    bars: Mapping[str, Floats] = field(default_factory=dict)
    series: Series | None = None


#: A model at any x, in the unit of the measurements, with one row for each member of its batch.
Predictor = Callable[[u.Quantity], FloatArray]


class Points(NamedTuple):
    """The first three columns of a likelihood's `data`, checked."""

    x: u.Quantity
    y: u.Quantity
    error: u.Quantity
    labels: tuple[str, str]
    #: The likelihood's class, for messages.
    owner: str

    @classmethod
    def of(cls, data: QTable | None, owner: str) -> "Points":
        """Those of a table, or an error that says what it lacks."""
        if data is None or len(getattr(data, "colnames", ())) < 3:
            raise incomplete(owner)
        if getattr(data, "has_masked_values", False) or not len(data):
            raise InputError(f"{owner}.data is empty, or has masked entries. Drop or fill those.")
        x, y, error = (u.Quantity(data[name], dtype=float) for name in data.colnames[:3])
        if not error.unit.is_equivalent(y.unit):
            raise InputError(
                f"{owner}.data has errors in {error.unit}, but measurements in {y.unit}."
            )
        if not (np.isfinite(y).all() and np.isfinite(error).all() and (error.value > 0).all()):
            raise InputError(f"{owner}.data must have finite measurements and positive errors.")
        return cls(x, y, error.to(y.unit), tuple(data.colnames[:2]), owner)

    def checked(self, returned: u.Quantity, shape: tuple[int, ...]) -> FloatArray:
        """What `predict` returned, in the unit of the measurements, and NaN where it is masked."""
        model, unit = u.Quantity(getattr(returned, "unmasked", returned)), self.y.unit
        if not model.unit.is_equivalent(unit) or model.shape[-len(shape) :] != shape:
            raise InputError(
                f"{self.owner}.predict must return shape {shape} in a unit like "
                f"{str(unit)!r}, but gave shape {model.shape} in {str(model.unit)!r}."
            )
        values, masked = model.to_value(unit), mask_of(returned)
        return np.where(masked, np.nan, values) if masked.any() else values

    def chi2(self, model: Predictor) -> FloatArray:
        """The sum of the squared residuals in units of the errors."""
        return np.square((self.y.value - model(self.x)) / self.error.value).sum(axis=-1)

    def figure(self, best: Predictor, draws: Predictor) -> Curves:
        """The points with the best model, and with the models of many posterior draws."""
        x, y, error = self[:3]
        low, high = x.value.min(), x.value.max()
        low, high = (low, high) if low < high else sorted((0.8 * low, 1.25 * high))
        log_x, log_y = (v.min() > 0 and v.max() > 30 * v.min() for v in (x.value, y.value))
        grid, model = (np.geomspace if log_x else np.linspace)(low, high, 64), best(x)
        try:
            line, band = best(grid * x.unit), draws(grid * x.unit)
        except Exception:  # It predicts at the data alone.
            order = np.argsort(x.value)
            grid, line, band = x.value[order], model[:, order], draws(x)[:, order]
        residual = (y.value - model) / error.value
        x_scale, y_scale = ("log" if is_log else "linear" for is_log in (log_x, log_y))
        return Curves(
            x, y, error, model, residual, grid, line, band, *self.labels, {}, x_scale, y_scale
        )


def incomplete(owner: str) -> InputError:
    """The error for a subclass of `Likelihood` that gives no way to compute ln L."""
    return InputError(
        f"{owner} needs a method log_likelihood(self, profile); or a method "
        "predict(self, profile, x), and as data a QTable of x, the measurements and errors."
    )


def gaussian_constant(errors: FloatArray) -> float:
    """The normalisation of independent Gaussians."""
    return -float(np.log(math.sqrt(2 * math.pi) * errors).sum())


def measured(data: QTable) -> object:
    """A hashable key of a table's content, which tells one data set from another.

    A covariance is left out: like ``noise=``, it is a choice about the same measurements.
    """
    columns = {name: column for name, column in data.columns.items() if name != "covariance"}
    return hashable({name: np.asarray(column, dtype=float) for name, column in columns.items()})
