"""What a user may choose for a parameter, a prior or a value, checked against its declaration."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from ..._boundary import FloatArray, Floats, to_number, to_scalar, to_value
from ..._distributions import Choice, Distribution, InverseUniform
from ..._parameter import UNLIMITED, Parameter
from ...exceptions import InputError, UnitError
from .marginals import Marginal

#: Every parameter by name, free or fixed, as floats in its unit: columns of shape (n, 1) for a
#: batch, or scalars for one halo.
Values: TypeAlias = Mapping[str, Floats]
#: The `Values` of a batch, which is what a likelihood's kernel gets.
Columns: TypeAlias = Mapping[str, FloatArray]


def is_prior(choice: object) -> bool:
    """Whether a user's choice for a parameter is a prior, and not a value to hold it at."""
    first = choice[0] if isinstance(choice, tuple) and choice else choice
    return isinstance(choice, Distribution) or hasattr(first, "ppf")


def unit_of(choice: Choice) -> u.UnitBase:
    """The unit in which a prior or a value is written."""
    if isinstance(choice, Distribution):
        choice = choice._low if choice._centre is None else choice._centre
    if isinstance(choice, tuple) and choice and isinstance(choice[-1], u.UnitBase):
        return choice[-1]
    return getattr(choice, "unit", u.one)


def as_choices(chosen: object) -> dict[str, Choice]:
    """A user's `parameters` argument as a dict."""
    if chosen is not None and not isinstance(chosen, Mapping):
        raise InputError(
            f"parameters must map names to priors or fixed values, but got {chosen!r}. "
            'An example: parameters={"concentration": LogUniform(2, 40)}.'
        )
    return dict(chosen or {})


def to_floats(value: ArrayLike, parameter: Parameter, name: str, h: float | None) -> Floats:
    """A user's values of a parameter, as finite floats in its unit."""
    unit, given = parameter.unit, getattr(value, "unit", None)
    implied = parameter.implied_unit
    if implied is not None and given is not None and not given.is_equivalent(u.one):
        unit = implied
    if unit == u.one:
        return to_number(value, name, domain="finite")
    return to_value(value, unit, name, h=h, domain="finite")


def _float(value: u.Quantity | float, parameter: Parameter, name: str, h: float | None) -> float:
    return to_scalar(to_floats(value, parameter, name, h), name)


def _limits_in_words(parameter: Parameter) -> str:
    low, high = parameter.limits
    span = f"above {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
    return f"{span} {parameter.unit}".strip()


def fixed_value(value: u.Quantity | float, parameter: Parameter, h: float | None) -> float:
    """A user's value to hold a parameter at, checked against its limits."""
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


def _cut(low: float, high: float, parameter: Parameter, prior: object) -> tuple[float, float]:
    low, high = max(low, parameter.limits[0]), min(high, parameter.limits[1])
    if not low < high:
        raise InputError(
            f"{parameter.name} must be {_limits_in_words(parameter)}, which leaves nothing of "
            f"its prior {prior}. Change the prior's range."
        )
    return low, high


def own_marginal(
    prior: Distribution, parameter: Parameter, h: float | None
) -> tuple[Marginal, str]:
    """One of our priors, cut at the parameter's limits, and the same in words."""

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
    words = prior._in_words(number)
    if isinstance(prior, InverseUniform):
        return Marginal(False, -1 / low, -1 / high, inverse=True), words
    if prior._log:
        low, high = math.log10(low) if low else -math.inf, math.log10(high)
    if prior._centre is None:
        return Marginal(prior._log, low, high), words
    if prior._log:
        return Marginal(True, low, high, math.log10(number(prior._centre)), prior._width), words
    return Marginal(False, low, high, number(prior._centre), number(prior._width)), words


def as_used(prior: Choice, parameter: Parameter, h: float | None, words: str) -> str:
    """A prior's `words`, with any cut at the parameter's limits that takes over 0.1% of it."""
    read: Any = own_marginal if isinstance(prior, Distribution) else scipy_marginal
    whole = read(prior, parameter.changed(limits=UNLIMITED), h)[0]
    ends, (low, high) = whole.value(whole.quantile(np.array([1e-3, 1 - 1e-3]))), parameter.limits
    cuts = [low] * bool(ends.min() < low) + [high] * bool(ends.max() > high)
    if not cuts:
        return words
    if isinstance(prior, Distribution) and prior._centre is None:
        span = np.clip(whole.value(np.array([whole.low, whole.high])), low, high)
        return f"{type(prior).__name__}({span[0]:.4g}, {span[1]:.4g})"
    return f"{words} cut at {' and '.join(f'{limit:g}' for limit in cuts)}"


def scipy_marginal(choice: Any, parameter: Parameter, h: float | None) -> tuple[Marginal, str]:
    """A scipy distribution, cut at the parameter's limits, and the same in words."""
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
