"""A fit's parameters, and the coordinates in which they are sampled."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import astropy.units as u
import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from .._boundary import FloatArray, Floats, to_number, to_scalar, to_value
from .._frozen import Frozen
from .._registry import unknown_name
from ..exceptions import InputError, UnitError
from ._priors import _Prior

#: Every parameter by name, free or fixed, as floats in its unit: a column of shape (n, 1).
Values: TypeAlias = Mapping[str, Floats]

_LN10 = math.log(10)


@dataclass(frozen=True)
class Parameter:
    """What a fitter declares about one parameter.

    `default` is a prior, or a value to hold it at. Every prior is cut at `limits`. `log` asks
    for a logarithmic plot axis.
    `tie` names a relation by which the fitter multiplies the prior.
    """

    name: str
    unit: u.UnitBase
    default: Any
    log: bool = False
    limits: tuple[float, float] = (0.0, math.inf)
    tie: str = ""


@dataclass(frozen=True)
class _Axis:
    """One sampled coordinate: log10 of the parameter if its prior is logarithmic."""

    log: bool
    low: float
    high: float
    centre: float = 0.0
    sigma: float = math.inf
    distribution: Any = None
    scale: float = 1.0  # the parameter's unit per unit of `distribution`

    def quantile(self, q: FloatArray) -> FloatArray:
        if self.distribution is not None:
            a, b = self.distribution.cdf(np.array([self.low, self.high]) / self.scale)
            return self.distribution.ppf(a + (b - a) * q) * self.scale
        if self.sigma == math.inf:
            return self.low + (self.high - self.low) * q
        a, b = (self.low - self.centre) / self.sigma, (self.high - self.centre) / self.sigma
        # The normal CDF keeps its digits only in the lower tail, so mirror a cut in the upper one.
        sign = -1.0 if a > 0 else 1.0
        log_cdf = np.logaddexp(np.log1p(-q) + log_ndtr(sign * a), np.log(q) + log_ndtr(sign * b))
        return self.centre + self.sigma * sign * ndtri_exp(log_cdf)


class Space(Frozen):
    """The free parameters with their separate priors, and the fixed ones with their values."""

    declared: dict[str, Parameter]
    fixed: dict[str, float]
    axes: dict[str, _Axis]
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
                raise unknown_name("parameter", name, known)
        fixed, axes, priors = {}, {}, {}
        for name, parameter in known.items():
            choice = chosen.get(name, parameter.default)
            if isinstance(choice, _Prior):
                axes[name], priors[name] = _own_axis(choice, parameter, h)
            elif hasattr(choice[0] if isinstance(choice, tuple) and choice else choice, "ppf"):
                axes[name], priors[name] = _scipy_axis(choice, parameter, h)
            else:
                fixed[name] = _fixed_value(choice, parameter, h)
            if parameter.tie:
                priors[name] += f" x {parameter.tie}"
        if not axes:
            raise InputError("Every parameter is fixed, so there is nothing to fit. Free one.")
        each = list(axes.values())
        self._set(
            declared=known,
            fixed=fixed,
            axes=axes,
            priors=priors,
            chosen=frozenset(chosen),
            low=np.array([axis.low for axis in each]),
            high=np.array([axis.high for axis in each]),
            width=np.array([np.ptp(axis.quantile(np.array([0.025, 0.975]))) for axis in each]),
            _centre=np.array([axis.centre for axis in each]),
            _precision=np.array([axis.sigma**-2 for axis in each]),
        )

    def draw(self, rng: np.random.Generator, n: int) -> FloatArray:
        """`n` rows of coordinates from the separate priors."""
        q = rng.uniform(1e-12, 1 - 1e-12, (len(self.axes), n))
        return np.stack([a.quantile(row) for a, row in zip(self.axes.values(), q, strict=True)], 1)

    def log_prior(self, x: FloatArray) -> FloatArray:
        """Log density of the separate priors at rows of coordinates, up to a constant."""
        total = -0.5 * (np.square(x - self._centre) @ self._precision)
        for i, axis in enumerate(self.axes.values()):
            if axis.distribution is not None:
                density = axis.distribution.logpdf(x[:, i] / axis.scale)
                total += np.where(density < np.inf, density, -np.inf)
        total[~((x >= self.low) & (x <= self.high)).all(axis=1)] = -np.inf
        return total

    def values(self, x: FloatArray) -> dict[str, FloatArray]:
        """The parameters at rows of coordinates; see `Values`."""
        found = {name: np.full((len(x), 1), value) for name, value in self.fixed.items()}
        for i, (name, axis) in enumerate(self.axes.items()):
            column = x[:, i : i + 1]
            found[name] = np.exp(_LN10 * column) if axis.log else column.copy()
        return found

    def scalars(self, x: FloatArray) -> dict[str, Floats]:
        """The parameters at one row of coordinates."""
        return {name: column[0, 0] for name, column in self.values(x[None]).items()}

    def against_bounds(self, samples: FloatArray, best: FloatArray) -> dict[str, str]:
        """A sentence for each parameter whose posterior is cut off by its prior's range."""
        found = {}
        reach = 0.1 * np.ptp(np.quantile(samples, [0.025, 0.975], axis=0), axis=0)
        for i, (name, axis) in enumerate(self.axes.items()):
            parameter, sides = self.declared[name], []
            for side, bound in (("lower", axis.low), ("upper", axis.high)):
                value = 10**bound if axis.log else bound
                # Zero is a natural end, and so is a limit that only cuts a wider prior.
                flat = axis.sigma == math.inf and axis.distribution is None
                if value in (0, math.inf) or (
                    not flat and np.isclose(value, parameter.limits).any()
                ):
                    continue
                # A Gaussian cut 1.7 sigma from its peak has 5% of its samples this near the cut.
                crowded = np.mean(np.abs(samples[:, i] - bound) < reach[i]) > 0.05
                if crowded or abs(best[i] - bound) < 1e-3 * reach[i]:
                    sides.append(f"{side} bound ({f'{value:.4g} {parameter.unit}'.strip()})")
            if sides:
                found[name] = (
                    f"{name} sits against its {' and its '.join(sides)}, so its interval "
                    "depends on the prior's range."
                )
        return found

    def describe(self) -> dict[str, Any]:
        """Every prior and fixed value in full, as JSON-safe data."""
        described: dict[str, Any] = {}
        for name, parameter in self.declared.items():
            entry = described[name] = {"unit": parameter.unit.to_string()}
            if name in self.fixed:
                entry["fixed"] = self.fixed[name]
                continue
            axis = self.axes[name]
            # Quantiles tell apart any two priors, also those whose names and arguments do not.
            quantiles = axis.quantile(np.array([1e-6, 0.025, 0.16, 0.5, 0.84, 0.975, 1 - 1e-6]))
            quantiles = 10**quantiles if axis.log else quantiles
            entry["prior"] = self.priors[name]
            entry["quantiles"] = [float(f"{value:.10g}") for value in quantiles]
        return described


def as_choices(chosen: Any) -> dict[str, Any]:
    """A user's `parameters` argument as a dict."""
    if chosen is not None and not isinstance(chosen, Mapping):
        raise InputError(
            f"parameters must map names to priors or fixed values, but got {chosen!r}. "
            'An example: parameters={"concentration": LogUniform(2, 40)}.'
        )
    return dict(chosen or {})


def _float(value: Any, parameter: Parameter, name: str, h: float | None) -> float:
    if parameter.unit == u.one:
        return to_scalar(to_number(value, name, domain="finite"), name)
    return to_scalar(to_value(value, parameter.unit, name, h=h, domain="finite"), name)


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
    return number


def _cut(low: float, high: float, parameter: Parameter, prior: Any) -> tuple[float, float]:
    low, high = max(low, parameter.limits[0]), min(high, parameter.limits[1])
    if not low < high:
        raise InputError(
            f"{parameter.name} must be {_limits_in_words(parameter)}, which leaves nothing of "
            f"its prior {prior}. Change the prior's range."
        )
    return low, high


def _own_axis(prior: _Prior, parameter: Parameter, h: float | None) -> tuple[_Axis, str]:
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
        return _Axis(prior._log, low, high), words
    if prior._log:
        return _Axis(True, low, high, math.log10(number(prior._centre)), prior._width), words
    return _Axis(False, low, high, number(prior._centre), number(prior._width)), words


def _scipy_axis(choice: Any, parameter: Parameter, h: float | None) -> tuple[_Axis, str]:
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
    return _Axis(False, low, high, distribution=distribution, scale=scale), words
