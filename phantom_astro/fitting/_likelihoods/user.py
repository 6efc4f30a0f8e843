"""A user's function or subclass of `Likelihood`, made to act as a built-in one."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._boundary import FloatArray, to_redshift, to_scalar
from ..._parameter import Parameter
from ...exceptions import InputError
from ...profiles import Profile
from .._priors.parameters import Values, as_choices, unit_of
from .base import (
    BuiltInLikelihood,
    Curves,
    Likelihood,
    Prediction,
    gaussian_constant,
    measurements,
    predicted,
)


def as_likelihoods(given: Any) -> dict[str, BuiltInLikelihood]:
    """A user's data sets by label: the keys of a dict, or else their numbers from 1."""
    if not isinstance(given, Mapping):
        listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        given = dict(enumerate(listed, 1))
    if not given:
        raise InputError("likelihoods is empty. Give at least one, such as a fitter's likelihood.")
    for each in given.values():
        if isinstance(each, type) or not (isinstance(each, Likelihood) or callable(each)):
            hint = "Pass its .likelihood" if hasattr(each, "likelihood") else "Pass one of those"
            raise InputError(
                "Each of likelihoods must be an instance of Likelihood or a function of a profile, "
                f"but one is {' '.join(repr(each).split())[:60]}. {hint}."
            )
    if len({id(each) for each in given.values()}) < len(given):
        raise InputError("A likelihood is given twice, which would count its data twice.")
    return {
        str(label): each if isinstance(each, BuiltInLikelihood) else UserLikelihood(each)
        for label, each in given.items()
    }


class UserLikelihood(BuiltInLikelihood):
    """It hands over Quantities, and checks what comes back."""

    _needs_haloes = True
    _own: Any
    _declared: tuple[Parameter, ...]

    def __init__(self, own: Any) -> None:
        facts = own if isinstance(own, Likelihood) else Likelihood()
        declared = [
            Parameter(name, unit_of(choice), choice, limits=(-math.inf, math.inf))
            for name, choice in as_choices(facts.parameters).items()
        ]
        self._set(
            _own=own,
            _declared=tuple(declared),
            name=str(facts.name or getattr(own, "__name__", type(own).__name__)),
            z=None if facts.z is None else to_scalar(to_redshift(facts.z), "z"),
            references=tuple(facts.references),
        )
        if facts.data is not None:
            self._set(_n_points=len(self._data()))
        if self._is_gaussian:
            self._set(_constant=gaussian_constant(self._points[2].value))

    @property
    def _is_gaussian(self) -> bool:
        return getattr(type(self._own), "log_likelihood", None) is Likelihood.log_likelihood

    @cached_property
    def _points(self) -> tuple[u.Quantity, u.Quantity, u.Quantity]:
        return measurements(self._own)

    def _nuisance(self) -> list[Parameter]:
        return list(self._declared)

    def _with_units(self, p: Values) -> dict[str, Any]:
        return {
            one.name: p[one.name] if one.unit == u.one else p[one.name] << one.unit
            for one in self._declared
        }

    def _model(self, at: Prediction, x: u.Quantity) -> FloatArray:
        return predicted(self._own, at.profile, x, self._with_units(at.nuisance))

    def _log_likelihood(self, profile: Profile, p: Values) -> FloatArray:
        if (chi2 := self._chi2(profile, p)) is not None:
            return -0.5 * chi2
        function = self._own.log_likelihood if isinstance(self._own, Likelihood) else self._own
        rows, returned = profile.shape[0], function(profile, **self._with_units(p))
        unit, found = getattr(returned, "unit", u.one), np.asarray(returned)
        if found.shape not in ((rows,), (rows, 1)) or found.dtype.kind not in "fiu":
            raise InputError(
                f"The likelihood {self.name} must return one number for each of the {rows} haloes "
                f"that it is given, but returned {found.dtype} of shape {found.shape}. A profile's "
                "methods give shape (haloes, radii): sum over axis=1 only."
            )
        if not unit.is_equivalent(u.one):
            raise InputError(
                f"The likelihood {self.name} must return plain numbers, but they are in {unit}."
            )
        if np.any(found == np.inf):
            raise InputError(f"The likelihood {self.name} returned +inf, which no fit can weigh.")
        return found.ravel() * unit.to(u.one)

    def _chi2(self, profile: Profile, p: Values) -> FloatArray | None:
        if not self._is_gaussian:
            return None
        x, y, error = self._points
        model = self._model(Prediction(profile, p, {}), x)
        return np.square((y.value - model) / error.value).sum(axis=1)

    def _curves(self, best: Prediction, draws: Prediction) -> Curves | None:
        if not hasattr(self._own, "predict"):
            return None
        (x, y, error), names = self._points, self._own.data.colnames
        low, high = x.value.min(), x.value.max()
        low, high = (low, high) if low < high else sorted((0.8 * low, 1.25 * high))
        log_x, log_y = (v.min() > 0 and v.max() > 30 * v.min() for v in (x.value, y.value))
        grid, model = (np.geomspace if log_x else np.linspace)(low, high, 64), self._model(best, x)
        try:
            line, band = self._model(best, grid * x.unit), self._model(draws, grid * x.unit)
        except Exception:  # It predicts at the data alone.
            order = np.argsort(x.value)
            grid, line, band = x.value[order], model[:, order], self._model(draws, x)[:, order]
        return Curves(
            x=x,
            y=y,
            error=error,
            model=model,
            residual=(y.value - model) / error.value,
            grid=grid,
            line=line,
            draws=band,
            x_label=names[0],
            y_label=names[1],
            x_scale="log" if log_x else "linear",
            y_scale="log" if log_y else "linear",
        )

    def _data(self) -> QTable:
        data = self._own.data if isinstance(self._own, Likelihood) else None
        if data is None:
            return QTable()
        table = QTable(data, copy=True) if hasattr(data, "colnames") else None
        if table is None or any(np.asarray(c).dtype.kind not in "fiub" for c in table.itercols()):
            raise InputError(
                f"The data of the likelihood {self.name} must be a QTable of numbers, as they are "
                f"stored with the fit, but got a {type(data).__name__}. Keep anything else under "
                "another name."
            )
        table.meta = {}
        return table

    def _settings(self) -> dict[str, Any]:
        return {"likelihood": self.name}
