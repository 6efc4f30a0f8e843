"""The priors that a user can give to a parameter x.

Up to a constant, and between its bounds, the density p(x) of each is::

    Uniform           1
    LogUniform        1 / x
    InverseUniform    1 / x^2
    Normal            exp(-(x - mean)^2 / (2 sigma^2))
    LogNormal         exp(-log10(x / median)^2 / (2 dex^2)) / x

These classes only check and keep their arguments, in the user's units. They lie below every layer
so that a profile can declare a default prior. `fitting._priors` converts, normalises and samples.
"""

from collections.abc import Callable
from typing import Any, ClassVar, Protocol, TypeAlias

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from ._boundary import Domain, as_quantity, to_number, to_scalar, to_value
from ._frozen import Frozen
from .exceptions import InputError, UnitError


class Distribution(Frozen):
    """Flat or Gaussian in a parameter or in its logarithm, between optional bounds."""

    _log: ClassVar[bool] = False
    _centre: Any
    _width: Any
    _low: Any
    _high: Any

    def _store(
        self,
        centre: u.Quantity | float | None,
        width: u.Quantity | float | None,
        low: u.Quantity | float | None,
        high: u.Quantity | float | None,
    ) -> None:
        kind = type(self).__name__
        if centre is None and (low is None or high is None):
            raise InputError(f"{kind} needs both low and high, but got {low} and {high}.")
        for value in () if self._log else (centre, width, low, high):
            if isinstance(value, u.LogQuantity):
                raise UnitError(
                    f"{kind} is a prior on the parameter itself, but got the logarithm {value}. "
                    f"For a prior on the logarithm use Log{kind}; otherwise give value.physical."
                )
        domain: Domain = "positive" if self._log else "finite"
        low, high = _one(low, f"{kind}'s low", domain), _one(high, f"{kind}'s high", domain)
        centre = _one(centre, f"{kind}'s {'median' if self._log else 'mean'}", domain)
        width = _one(width, f"{kind}'s {'dex' if self._log else 'sigma'}", "positive")
        given = [x for x in (centre, low, high, None if self._log else width) if x is not None]
        units = [getattr(x, "unit", u.one) for x in given]
        if not all(unit.is_equivalent(units[0]) for unit in units):
            listed = " and ".join(map(str, given))
            raise UnitError(f"{kind} needs like units on all its values, but got {listed}.")
        if low is not None and high is not None and not low < high:
            raise InputError(f"{kind} needs low < high, but got low = {low} and high = {high}.")
        self._set(_centre=centre, _width=width, _low=low, _high=high)

    def _in_words(self, shown: Callable[[Any], Any]) -> str:
        """The call that makes this prior, with each value of the parameter put through `shown`."""
        if self._centre is None:
            return f"{type(self).__name__}({shown(self._low):.4g}, {shown(self._high):.4g})"
        bounds = {"low": self._low, "high": self._high}
        cut = "".join(f", {name}={shown(x):.4g}" for name, x in bounds.items() if x is not None)
        width = self._width if self._log else shown(self._width)
        return f"{type(self).__name__}({shown(self._centre):.4g}, {width:.4g}{cut})"

    def __repr__(self) -> str:
        return self._in_words(lambda value: value)


class ScipyDistribution(Protocol):
    """A frozen, continuous distribution of scipy.stats."""

    def ppf(self, q: ArrayLike, /) -> ArrayLike:
        """The values below which the fractions `q` of the probability lie."""


#: What a user may choose for a parameter: a prior, or a value to hold it at.
Choice: TypeAlias = (
    Distribution | ScipyDistribution | tuple[ScipyDistribution, u.UnitBase] | u.Quantity | float
)


class Uniform(Distribution):
    """A prior that is flat in a parameter.

    Parameters
    ----------
    low, high : Quantity or float
        Its bounds, with a unit if the parameter has one.

    Examples
    --------
    >>> {"inclination": Uniform(30 * u.deg, 80 * u.deg)}  # a fitter's parameters=
    {'inclination': Uniform(30 deg, 80 deg)}
    """

    def __init__(self, low: u.Quantity | float, high: u.Quantity | float) -> None:
        self._store(None, None, low, high)


class LogUniform(Distribution):
    """A prior that is flat in the logarithm of a parameter.

    Parameters
    ----------
    low, high : Quantity or float
        Bounds on the parameter itself, not on its logarithm.

    Examples
    --------
    >>> {"M200": LogUniform(1e9 * u.Msun, 1e13 * u.Msun)}  # a fitter's parameters=
    {'M200': LogUniform(1e+09 solMass, 1e+13 solMass)}
    """

    _log = True

    def __init__(self, low: u.Quantity | float, high: u.Quantity | float) -> None:
        self._store(None, None, low, high)


class Normal(Distribution):
    """A Gaussian prior.

    Parameters
    ----------
    mean, sigma : Quantity or float
        Centre and standard deviation, with a unit if the parameter has one.
    low, high : Quantity or float, optional
        Where to cut it off. It is always cut at the parameter's physical limits.

    Examples
    --------
    >>> {"distance": Normal(4 * u.Mpc, 0.2 * u.Mpc)}  # a fitter's parameters=
    {'distance': Normal(4 Mpc, 0.2 Mpc)}
    """

    def __init__(
        self,
        mean: u.Quantity | float,
        sigma: u.Quantity | float,
        *,
        low: u.Quantity | float | None = None,
        high: u.Quantity | float | None = None,
    ) -> None:
        if mean is None or sigma is None:
            raise InputError(f"Normal needs a mean and a sigma, but got {mean} and {sigma}.")
        self._store(mean, sigma, low, high)


class LogNormal(Distribution):
    """A prior that is Gaussian in the logarithm of a parameter.

    Parameters
    ----------
    median : Quantity or float
        The central value of the parameter itself, not of its logarithm.
    dex : float
        Standard deviation of the base-10 logarithm.
    low, high : Quantity or float, optional
        Where to cut it off.

    Examples
    --------
    >>> {"ml_disk": LogNormal(0.5, dex=0.1)}  # a fitter's parameters=
    {'ml_disk': LogNormal(0.5, 0.1)}
    """

    _log = True

    def __init__(
        self,
        median: u.Quantity | float,
        dex: u.Quantity | float,
        *,
        low: u.Quantity | float | None = None,
        high: u.Quantity | float | None = None,
    ) -> None:
        if median is None or dex is None:
            raise InputError(f"LogNormal needs a median and dex, but got {median} and {dex}.")
        self._store(median, to_dex(dex, "LogNormal's dex"), low, high)


class InverseUniform(Distribution):
    """A prior that is flat in the inverse of a parameter, such as 1/m for a particle's mass.

    Cold dark matter lies at 1/m = 0, so this prior reaches it and needs no upper end. A limit under
    a prior that is flat in log m would be set by wherever that prior ends.

    Parameters
    ----------
    low : Quantity or float
        The lowest value of the parameter itself.
    high : Quantity or float, optional
        The highest. By default it is a million times `low`, which stands for infinity.

    Examples
    --------
    >>> {"m_wdm": InverseUniform(0.5 * u.keV)}  # a fit's parameters=
    {'m_wdm': InverseUniform(0.5 keV)}
    """

    _open: bool

    def __init__(self, low: u.Quantity | float, high: u.Quantity | float | None = None) -> None:
        if (checked := _one(low, "InverseUniform's low", "positive")) is None:
            raise InputError("InverseUniform needs low, the lowest value, but got None.")
        self._store(None, None, low, 1e6 * checked if high is None else high)
        self._set(_open=high is None)

    def _in_words(self, shown: Callable[[Any], Any]) -> str:
        return f"InverseUniform({shown(self._low):.4g})" if self._open else super()._in_words(shown)


def to_dex(value: u.Quantity | float, name: str, domain: Domain = "positive") -> float:
    """A scatter in dex, given as a bare number or with astropy's unit."""
    if isinstance(value, u.Quantity) and value.unit == u.dex:
        value = value.value
    return to_scalar(to_number(value, name, domain=domain), name)


def _one(value: u.Quantity | float | None, name: str, domain: Domain) -> u.Quantity | float | None:
    """One checked number or Quantity, still in the user's unit."""
    if value is None:
        return None
    if getattr(value, "unit", None) is None:
        return to_scalar(to_number(value, name, domain=domain), name)
    quantity = as_quantity(value, name, u.one)
    return (
        np.float64(to_scalar(to_value(quantity, quantity.unit, name, domain=domain), name))
        * quantity.unit
    )
