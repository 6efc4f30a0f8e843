"""All of a fit's parameters, as the coordinates in which they are sampled.

A row `x` has one coordinate for each free parameter; see `marginals.py`. `values` turns rows into
named columns, the held parameters included, which is what a model is built from. `coordinates` goes
back, and `transform` maps the unit cube to the priors.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np

from ..._boundary import FloatArray, Floats
from ..._distributions import Choice, Distribution
from ..._frozen import Frozen
from ..._parameter import Parameter
from ..._registry import unknown_name
from ...exceptions import UnknownNameError
from .marginals import Marginal
from .parameters import as_choices, as_used, fixed_value, is_prior, own_marginal, scipy_marginal

#: A parameter this many widths from the centre of its prior is worth a note.
FAR_PULL = 4


class UnknownParameterError(UnknownNameError):
    """The fit has no such parameter. A catalogue then tries without it."""

    parameter: str


def require_known(names: Iterable[str], known: Collection[str]) -> None:
    """Refuse a name in a user's `parameters` that the fit cannot have."""
    for name in names:
        if name not in known:
            error = UnknownParameterError(*unknown_name("parameter", name, known).args)
            error.parameter = name
            raise error


class ParameterSpace(Frozen):
    """The free parameters with their marginal priors, and the fixed ones with their values."""

    declared: dict[str, Parameter]
    fixed: dict[str, float]
    marginals: dict[str, Marginal]
    #: The names for which the user chose a prior or a value.
    chosen: frozenset[str]
    low: FloatArray
    high: FloatArray
    #: The span of the central 95% of each prior: the natural scale of its coordinate.
    width: FloatArray
    _centre: FloatArray
    _precision: FloatArray
    #: Each free parameter's prior as it was given, in words, with numbers in the parameter's unit.
    _priors: dict[str, str]
    _choices: dict[str, Choice]
    _relations: dict[str, str]
    _h: float | None

    def __init__(
        self,
        declared: Sequence[Parameter],
        chosen: Mapping[str, Choice] | None,
        h: float | None,
        relations: Mapping[str, str] | None = None,
    ) -> None:
        """`relations` has, in words, the scaling relation that multiplies a parameter's prior."""
        known = {parameter.name: parameter for parameter in declared}
        chosen = as_choices(chosen)
        require_known(chosen, known)
        known = {k: p for k, p in known.items() if p.prior is not None or k in chosen}
        fixed, marginals, priors, choices = {}, {}, {}, {}
        for name, parameter in known.items():
            choice = chosen.get(name, parameter.prior)
            if isinstance(choice, Distribution):
                marginals[name], priors[name] = own_marginal(choice, parameter, h)
            elif is_prior(choice):
                marginals[name], priors[name] = scipy_marginal(choice, parameter, h)
            else:
                fixed[name] = fixed_value(choice, parameter, h)
            choices[name] = choice
        each = list(marginals.values())
        self._set(
            declared=known,
            fixed=fixed,
            marginals=marginals,
            _priors=priors,
            _choices=choices,
            _relations=dict(relations or {}),
            _h=h,
            chosen=frozenset(chosen),
            low=np.array([one.low for one in each]),
            high=np.array([one.high for one in each]),
            width=np.array([np.ptp(one.quantile(np.array([0.025, 0.975]))) for one in each]),
            _centre=np.array([one.centre for one in each]),
            _precision=np.array([one.sigma**-2 for one in each]),
        )

    @property
    def ndim(self) -> int:
        """The number of free parameters."""
        return len(self.marginals)

    @cached_property
    def log_integral(self) -> float:
        """The log of the integral of ``exp(log_shape)`` over the coordinates."""
        return sum(one.log_integral for one in self.marginals.values())

    @cached_property
    def _gaussian_peak(self) -> float:
        return sum(one.log_peak for one in self.marginals.values() if one.distribution is None)

    @cached_property
    def medians(self) -> FloatArray:
        """The medians of the marginal priors, as one row of coordinates."""
        return self.transform(np.full((1, self.ndim), 0.5))

    @cached_property
    def priors(self) -> dict[str, str]:
        """Each free parameter's prior as it is used, in words."""
        return {
            k: self._times_relation(k, as_used(self._choices[k], self.declared[k], self._h, words))
            for k, words in self._priors.items()
        }

    def _times_relation(self, name: str, words: str) -> str:
        return f"{words} x {self._relations[name]}" if name in self._relations else words

    def index(self, name: str) -> int:
        """The column of a free parameter."""
        return list(self.marginals).index(name)

    def transform(self, cube: FloatArray) -> FloatArray:
        """Rows of the unit cube as rows of coordinates."""
        columns = zip(self.marginals.values(), cube.T, strict=True)
        return np.stack([one.quantile(q) for one, q in columns], axis=1)

    def draw(self, rng: np.random.Generator, n: int) -> FloatArray:
        """`n` rows of coordinates from the marginal priors."""
        return self.transform(rng.uniform(1e-12, 1 - 1e-12, (self.ndim, n)).T)

    def log_shape(self, x: FloatArray) -> FloatArray:
        """The sum of the marginals' `log_shape` at rows of coordinates; -inf outside them."""
        total = -0.5 * (np.square(x - self._centre) @ self._precision) - self._gaussian_peak
        for i, one in enumerate(self.marginals.values()):
            if one.distribution is not None:
                total += one.log_shape(x[:, i])
        total[~((x >= self.low) & (x <= self.high)).all(axis=1)] = -np.inf
        return total

    def values(self, x: FloatArray) -> dict[str, FloatArray]:
        """The parameters at rows of coordinates; see `Values`."""
        found = {name: np.full((len(x), 1), value) for name, value in self.fixed.items()}
        for i, (name, one) in enumerate(self.marginals.items()):
            column = x[:, i : i + 1]
            found[name] = one.value(column) if one.log or one.inverse else column.copy()
        return found

    def scalars(self, x: FloatArray) -> dict[str, Floats]:
        """The parameters at one row of coordinates."""
        return {name: column[0, 0] for name, column in self.values(x[None]).items()}

    def coordinates(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Rows of free parameters as coordinates, and the log of dx / d(values)."""
        pairs = [
            one.coordinate(v) for one, v in zip(self.marginals.values(), values.T, strict=True)
        ]
        x = np.stack([column for column, _ in pairs], axis=1)
        return x, np.zeros(len(x)) + sum(slope for _, slope in pairs)

    def against_bounds(self, samples: FloatArray, best: FloatArray) -> dict[str, str]:
        """A sentence for each parameter whose posterior is cut off by its prior's range."""
        found = {}
        for i, (name, one) in enumerate(self.marginals.items()):
            parameter, sides = self.declared[name], []
            # A prior that spans decades is judged in the logarithm, however it is sampled.
            wide = one.distribution is not None and not one.log and one.skew_ratio < 1
            scaled: Any = np.log if wide else np.asarray
            x, peak = scaled(samples[:, i]), scaled(best[i])
            reach = 0.1 * np.ptp(np.quantile(x, [0.025, 0.975]))
            for side, bound in (("lower", one.low), ("upper", one.high)):
                value = one.value(bound)
                # Zero is a natural end, and so is a limit that only cuts a wider prior.
                if value == 0 or math.isinf(value) or (side == "upper" and self._is_open(name)):
                    continue
                if np.isclose(value, parameter.limits).any() and not _is_flat(one):
                    continue
                # A Gaussian cut 1.7 sigma from its peak has 5% of its samples this near the cut.
                crowded = np.mean(np.abs(x - scaled(bound)) < reach) > 0.05
                if crowded or abs(peak - scaled(bound)) < 1e-3 * reach:
                    sides.append(f"{side} bound ({f'{value:.4g} {parameter.unit}'.strip()})")
            if sides:
                found[name] = (
                    f"{name} sits against its {' and its '.join(sides)}, so its interval "
                    "depends on the prior's range."
                )
        return found

    def _is_open(self, name: str) -> bool:
        """Whether a prior is flat in the inverse, all the way to 0."""
        return getattr(self._choices[name], "_open", False)

    def lower_limits(self, samples: FloatArray) -> dict[str, tuple[float, str]]:
        """For each parameter that the data let be infinite, its 95% limit and a sentence on it."""
        found = {}
        for i, (name, one) in enumerate(self.marginals.items()):
            x, unit = samples[:, i], self.declared[name].unit
            # A flat posterior has 10% of its samples this near to 1/m = 0, and a peak at 3 sigma
            # from there has 1%.
            if self._is_open(name) and np.mean(x > 0.1 * np.quantile(x, 0.025)) > 0.01:
                limit, alone = (
                    one.value(v) * unit for v in (np.quantile(x, 0.05), one.quantile(0.05))
                )
                found[name] = (
                    float(limit.value),
                    (
                        f"The data give only a limit, {name} > {limit:.3g} (95%), so its median "
                        f"and best value mean little. That is for a prior flat in 1/{name}, which "
                        f"alone gives {alone:.3g}."
                    ),
                )
        return found

    def pulls(self, x: FloatArray) -> dict[str, float]:
        """How many widths one row lies from the peak of each Gaussian prior; 0 for the others.

        A Gaussian lets a distance fall to zero at a finite cost, so a fall counts in the logarithm.
        """
        found = {}
        for (name, one), value in zip(self.marginals.items(), x, strict=True):
            peak = np.clip(one.centre, one.low, one.high)
            offset = abs(value - peak)
            if self.declared[name].positive and not one.log and 0 < value < peak:
                offset = peak * math.log(peak / value)
            found[name] = float(offset / one.sigma)
        return found

    def pulled(self, best: FloatArray) -> list[str]:
        """A sentence if the maximum lies far out in the tail of a Gaussian prior."""
        at = self.scalars(best)
        far = [
            f"{name} = {at[name]:.3g} {self.declared[name].unit}".strip()
            for name, pull in self.pulls(best).items()
            if pull > FAR_PULL
        ]
        if not far:
            return []
        return [
            f"The best fit needs {' and '.join(far)}, over {FAR_PULL} widths from the prior's "
            "centre. If you trust that prior, the model is wrong."
        ]

    def in_words(self) -> dict[str, str]:
        """Each parameter's name, with its prior or its fixed value."""
        found = {}
        for name, parameter in self.declared.items():
            words = self.priors.get(name) or f"fixed at {self.fixed[name]:.6g}"
            found[name] = words if parameter.unit == u.one else f"{words}, in {parameter.unit}"
        return found

    def describe(self) -> dict[str, Any]:
        """Every prior and fixed value in full, as JSON-safe data."""
        described: dict[str, Any] = {}
        for name, parameter in self.declared.items():
            entry = described[name] = {"unit": parameter.unit.to_string()}
            if name in self.fixed:
                entry["fixed"] = self.fixed[name]
                continue
            one = self.marginals[name]
            # Quantiles tell apart any two priors, also those whose names and arguments do not.
            quantiles = one.quantile(np.array([1e-6, 0.025, 0.16, 0.5, 0.84, 0.975, 1 - 1e-6]))
            entry["prior"] = self._times_relation(name, self._priors[name])
            entry["quantiles"] = [float(f"{value:.10g}") for value in one.value(quantiles)]
        return described


def _is_flat(one: Marginal) -> bool:
    return bool(np.all(one.log_shape(one.quantile(np.array([0.001, 0.5, 0.999]))) > -1e-9))
