"""A fit's parameters, their marginal priors, and the coordinates in which they are sampled."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import astropy.units as u
import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ..._boundary import FloatArray, Floats, to_number, to_scalar, to_value
from ..._frozen import Frozen
from ..._registry import unknown_name
from ...exceptions import InputError, UnitError, UnknownNameError
from .distributions import Distribution

#: Every parameter by name, free or fixed, as floats in its unit: a column of shape (n, 1).
Values: TypeAlias = Mapping[str, Floats]

#: A parameter this many widths from the centre of its prior is worth a note.
FAR_PULL = 4
_LN10 = math.log(10)


class UnknownParameterError(UnknownNameError):
    """The fit has no such parameter. A catalogue then tries without it."""

    parameter: str


@dataclass(frozen=True)
class Parameter:
    """What a halo or a likelihood declares about one parameter."""

    name: str
    unit: u.UnitBase
    #: A prior, or a value to hold it at. With None, it exists only if the user names it.
    default: Any
    #: Whether it is plotted on a logarithmic axis.
    log: bool = False
    #: Every prior is cut at these.
    limits: tuple[float, float] = (0.0, math.inf)
    #: Whether it may not be held at zero.
    positive: bool = False
    #: The scaling relation that multiplies its prior, in words.
    relation: str = ""
    #: For a plain number, a unit that it may also be given in.
    implied_unit: u.UnitBase | None = None


@dataclass(frozen=True)
class Marginal:
    """One parameter's prior, in the sampled coordinate: its log10 if `log`, or else itself."""

    log: bool
    low: float
    high: float
    centre: float = 0.0
    sigma: float = math.inf
    distribution: Any = None
    scale: float = 1.0  # the parameter's unit per unit of `distribution`

    def value(self, x: Floats) -> Floats:
        """The parameter at these coordinates."""
        return np.exp(_LN10 * x) if self.log else x

    def quantile(self, q: FloatArray) -> FloatArray:
        """The coordinates below which these shares of the prior lie."""
        if self.distribution is not None:
            a, b = self._levels
            value = self.distribution.ppf(a + (b - a) * q) * self.scale
            return np.log10(value) if self.log else value
        if self.sigma == math.inf:
            return self.low + (self.high - self.low) * q
        sign, log_a, log_b = self._tails
        log_cdf = np.logaddexp(np.log1p(-q) + log_a, np.log(q) + log_b)
        return self.centre + self.sigma * sign * ndtri_exp(log_cdf)

    def log_shape(self, x: Floats) -> Floats:
        """The log density inside the bounds, less its highest value.

        So what a prior costs a maximum does not depend on how it is written, or in which unit.
        """
        return self._log_kernel(x) - self.log_peak

    @cached_property
    def log_peak(self) -> float:
        """The highest value of `_log_kernel`."""
        if self.distribution is None:
            return float(self._log_kernel(np.clip(self.centre, self.low, self.high)))
        grid = self.quantile(np.linspace(1e-4, 1 - 1e-4, 1001))
        return float(self._log_kernel(grid).max())

    @cached_property
    def log_integral(self) -> float:
        """The log of the integral of ``exp(log_shape)`` over the coordinate."""
        if self.distribution is not None:
            return math.log(np.ptp(self._levels)) - self.log_peak
        if self.sigma == math.inf:
            return math.log(self.high - self.low)
        less, more = sorted(self._tails[1:])
        inside = more + math.log1p(-math.exp(less - more))
        return inside + math.log(math.sqrt(2 * math.pi) * self.sigma) - self.log_peak

    def _log_kernel(self, x: Floats) -> Floats:
        if self.distribution is None:
            return -0.5 * np.square((x - self.centre) / self.sigma)
        value = self.value(x)
        # Rounding in the power must not carry a bound outside the support.
        inside = np.clip(value / self.scale, *self.distribution.support())
        density = self.distribution.logpdf(inside) - math.log(self.scale)
        density = density + np.log(_LN10 * value) if self.log else density
        return np.where(density < np.inf, density, -np.inf)

    @cached_property
    def _levels(self) -> FloatArray:
        return self.distribution.cdf(self.value(np.array([self.low, self.high])) / self.scale)

    @cached_property
    def _tails(self) -> tuple[float, float, float]:
        a, b = (self.low - self.centre) / self.sigma, (self.high - self.centre) / self.sigma
        # The normal CDF keeps its digits only in the lower tail, so mirror a cut in the upper one.
        sign = -1.0 if a > 0 else 1.0
        return sign, float(log_ndtr(sign * a)), float(log_ndtr(sign * b))

    @cached_property
    def skew_ratio(self) -> float:
        """How lopsided the prior is in the logarithm, over how lopsided in the parameter itself."""
        values = self.value(self.quantile(np.array([0.05, 0.5, 0.95])))
        if self.value(self.low) < 0 or not values[0] > 0:
            return math.inf
        linear, log = (abs(v[0] + v[2] - 2 * v[1]) / np.ptp(v) for v in (values, np.log(values)))
        return float(log / max(linear, 1e-9))


class ParameterSpace(Frozen):
    """The free parameters with their marginal priors, and the fixed ones with their values."""

    declared: dict[str, Parameter]
    fixed: dict[str, float]
    marginals: dict[str, Marginal]
    #: Each free parameter's prior in words, with numbers in the parameter's unit.
    priors: dict[str, str]
    #: The names for which the user chose a prior or a value.
    chosen: frozenset[str]
    low: FloatArray
    high: FloatArray
    #: The span of the central 95% of each prior: the natural scale of its coordinate.
    width: FloatArray
    _centre: FloatArray
    _precision: FloatArray

    def __init__(
        self, declared: Sequence[Parameter], chosen: Mapping[str, Any] | None, h: float | None
    ) -> None:
        known = {parameter.name: parameter for parameter in declared}
        chosen = as_choices(chosen)
        for name in chosen:
            if name not in known:
                error = UnknownParameterError(*unknown_name("parameter", name, known).args)
                error.parameter = name
                raise error
        known = {k: p for k, p in known.items() if p.default is not None or k in chosen}
        fixed, marginals, priors = {}, {}, {}
        for name, parameter in known.items():
            choice = chosen.get(name, parameter.default)
            if isinstance(choice, Distribution):
                marginals[name], priors[name] = _own_marginal(choice, parameter, h)
            elif is_prior(choice):
                marginals[name], priors[name] = _scipy_marginal(choice, parameter, h)
            else:
                fixed[name] = _fixed_value(choice, parameter, h)
            if parameter.relation:
                priors[name] += f" x {parameter.relation}"
        each = list(marginals.values())
        self._set(
            declared=known,
            fixed=fixed,
            marginals=marginals,
            priors=priors,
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
            found[name] = one.value(column) if one.log else column.copy()
        return found

    def scalars(self, x: FloatArray) -> dict[str, Floats]:
        """The parameters at one row of coordinates."""
        return {name: column[0, 0] for name, column in self.values(x[None]).items()}

    def coordinates(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Rows of free parameters as coordinates, and the log of dx / d(values)."""
        logs = np.array([one.log for one in self.marginals.values()])
        x = np.where(logs, np.log10(values), values)
        # A value on a bound must not round to outside it.
        inside = np.clip(x, self.low, self.high)
        x = np.where(logs & (np.abs(x - inside) < 1e-13), inside, x)
        return x, -np.log(_LN10 * values[:, logs]).sum(axis=1)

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
                if value == 0 or math.isinf(value):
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
            entry["prior"] = self.priors[name]
            entry["quantiles"] = [float(f"{value:.10g}") for value in one.value(quantiles)]
        return described


def _is_flat(one: Marginal) -> bool:
    return bool(np.all(one.log_shape(one.quantile(np.array([0.001, 0.5, 0.999]))) > -1e-9))


def is_prior(choice: Any) -> bool:
    """Whether a user's choice for a parameter is a prior, and not a value to hold it at."""
    first = choice[0] if isinstance(choice, tuple) and choice else choice
    return isinstance(choice, Distribution) or hasattr(first, "ppf")


def unit_of(choice: Any) -> u.UnitBase:
    """The unit in which a prior or a value is written."""
    if isinstance(choice, Distribution):
        choice = choice._low if choice._centre is None else choice._centre
    if isinstance(choice, tuple) and choice and isinstance(choice[-1], u.UnitBase):
        return choice[-1]
    return getattr(choice, "unit", u.one)


def as_choices(chosen: Any) -> dict[str, Any]:
    """A user's `parameters` argument as a dict."""
    if chosen is not None and not isinstance(chosen, Mapping):
        raise InputError(
            f"parameters must map names to priors or fixed values, but got {chosen!r}. "
            'An example: parameters={"concentration": LogUniform(2, 40)}.'
        )
    return dict(chosen or {})


def to_floats(value: Any, parameter: Parameter, name: str, h: float | None) -> Floats:
    """A user's values of a parameter, as finite floats in its unit."""
    unit, given = parameter.unit, getattr(value, "unit", None)
    implied = parameter.implied_unit
    if implied is not None and given is not None and not given.is_equivalent(u.one):
        unit = implied
    if unit == u.one:
        return to_number(value, name, domain="finite")
    return to_value(value, unit, name, h=h, domain="finite")


def _float(value: Any, parameter: Parameter, name: str, h: float | None) -> float:
    return to_scalar(to_floats(value, parameter, name, h), name)


def _limits_in_words(parameter: Parameter) -> str:
    low, high = parameter.limits
    span = f"above {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
    return f"{span} {parameter.unit}".strip()


def _fixed_value(value: Any, parameter: Parameter, h: float | None) -> float:
    name = parameter.name
    if value is None or isinstance(value, str | tuple | list):
        raise InputError(
            f"parameters[{name!r}] must be a prior, such as Uniform(low, high), or one value to "
            f"hold it at, but got {value!r}."
        )
    number = _float(value, parameter, name, h)
    if not parameter.limits[0] <= number <= parameter.limits[1]:
        raise InputError(f"{name} must be {_limits_in_words(parameter)}, but is fixed at {value}.")
    if parameter.positive and number == 0:
        raise InputError(f"{name} must be above 0, but is fixed at {value}.")
    return number


def _cut(low: float, high: float, parameter: Parameter, prior: Any) -> tuple[float, float]:
    low, high = max(low, parameter.limits[0]), min(high, parameter.limits[1])
    if not low < high:
        raise InputError(
            f"{parameter.name} must be {_limits_in_words(parameter)}, which leaves nothing of "
            f"its prior {prior}. Change the prior's range."
        )
    return low, high


def _own_marginal(
    prior: Distribution, parameter: Parameter, h: float | None
) -> tuple[Marginal, str]:
    def number(value: Any, absent: float = math.nan) -> float:
        label = f"The prior of {parameter.name}"
        return absent if value is None else _float(value, parameter, label, h)

    values = [x for x in (prior._centre, prior._low, prior._high) if x is not None]
    if parameter.unit != u.one and not hasattr(values[0], "unit"):
        raise UnitError(
            f"The prior of {parameter.name} needs a unit like {parameter.unit}, but got {prior}. "
            "Its values are those of the parameter, never logarithms; for a prior on the "
            "logarithm, give such values to LogUniform or LogNormal."
        )
    floor = 0.0 if prior._log else -math.inf
    low, high = _cut(number(prior._low, floor), number(prior._high, math.inf), parameter, prior)
    if prior._log:
        low, high = math.log10(low) if low else -math.inf, math.log10(high)
    words = prior._in_words(number)
    if prior._centre is None:
        return Marginal(prior._log, low, high), words
    if prior._log:
        return Marginal(True, low, high, math.log10(number(prior._centre)), prior._width), words
    return Marginal(False, low, high, number(prior._centre), number(prior._width)), words


def _scipy_marginal(choice: Any, parameter: Parameter, h: float | None) -> tuple[Marginal, str]:
    paired = isinstance(choice, tuple) and len(choice) == 2 and isinstance(choice[1], u.UnitBase)
    distribution, unit = choice if paired else (choice, u.one)
    if not all(hasattr(distribution, method) for method in ("logpdf", "cdf", "support")):
        raise InputError(
            f"The prior of {parameter.name} must be a frozen continuous scipy.stats distribution "
            f"or a pair (distribution, unit), but got {choice!r}."
        )
    if not paired and parameter.unit != u.one:
        raise UnitError(
            f"A scipy distribution has no unit, but {parameter.name} needs one like "
            f"{parameter.unit}. Give the pair (distribution, unit)."
        )
    scale = _float(1.0 * unit, parameter, f"The prior of {parameter.name}", h)
    arguments = [f"{value}" for value in getattr(distribution, "args", ())]
    arguments += [f"{key}={value}" for key, value in getattr(distribution, "kwds", {}).items()]
    name = getattr(getattr(distribution, "dist", None), "name", type(distribution).__name__)
    words = f"{name}({', '.join(arguments)})" + ("" if scale == 1 else f" * {scale:.6g}")
    start, end = distribution.support()
    low, high = _cut(float(start) * scale, float(end) * scale, parameter, words)
    linear = Marginal(False, low, high, distribution=distribution, scale=scale)
    if not np.ptp(linear._levels) > 0:
        raise InputError(
            f"{parameter.name} must be {_limits_in_words(parameter)}, where its prior {words} has "
            "no weight. Change the prior, or its unit."
        )
    if linear.skew_ratio > 0.1:
        return linear, words
    # It is symmetric in the logarithm, and so is sampled as LogUniform and LogNormal are.
    low = math.log10(low) if low else -math.inf
    return replace(linear, log=True, low=low, high=math.log10(high)), words
