"""Published formulas as data: look-up by name, and warnings outside their calibration.

Each family of formulas, such as the mass functions, has one `Registry`. Decorating a function with
`Registry.register` stores it as a `Model`, with its reference, mass definitions and calibrated
ranges. The public class looks up the user's name for it, calls ``model.formula``, and asks
``model._outside`` for a sentence on each variable that left its range. `warn_once` joins one call's
sentences into one warning. The manual's tables of models are made from the same records.
"""

import difflib
import inspect
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, TypeVar

import numpy as np

from ._boundary import Floats, Span, extremes
from .exceptions import InputError, UnknownNameError, _warn

F = TypeVar("F", bound=Callable[..., Any])

SCENARIOS = ("CDM", "WDM", "FDM", "SIDM", "mixed", "any")
_NUMBER = re.compile(r"(?<![\w'.])-?\d+(\.\d+)?(e[+-]\d+)?\b")
#: Where the keywords go that are most often mistaken for a model's options.
_MISPLACED = {
    "z": " The redshift goes to each call, not to the constructor.",
    "model": " PowerSpectrum takes its model as transfer=.",
}


@dataclass(frozen=True)
class Model:
    """One published formula and the facts that govern its use.

    Attributes
    ----------
    family : str
        What it models, such as "mass function".
    key : str
        Its name.
    formula : callable
        The function or class. Its keyword-only arguments are the model's options.
    reference : str
        What to cite; several works are separated by "; ".
    aliases : tuple of str
        Other names for it.
    scenario : str
        The dark matter that it describes: "CDM", "WDM", "FDM", "SIDM", "mixed" or "any".
    mdefs : tuple of str
        The mass definitions that it was fitted for, the default first.
    ranges : mapping
        Calibrated (lowest, highest) value of each variable. "M" is in Msun/h, as published.
    traits : mapping
        Further facts that only its family interprets.
    """

    family: str
    key: str
    formula: Callable[..., Any] = field(repr=False)
    reference: str = field(compare=False)
    aliases: tuple[str, ...] = field(default=(), compare=False)
    scenario: str = field(default="CDM", compare=False)
    mdefs: tuple[str, ...] = field(default=(), compare=False)
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict, compare=False)
    traits: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)

    @property
    def summary(self) -> str:
        """The first line of the formula's docstring."""
        return (inspect.getdoc(self.formula) or "").partition("\n")[0]

    @property
    def references(self) -> tuple[str, ...]:
        """The works to cite, one by one."""
        return tuple(self.reference.split("; "))

    @property
    def options(self) -> dict[str, Any]:
        """The formula's options and their defaults."""
        return dict(getattr(self.formula, "__kwdefaults__", None) or {})

    @cached_property
    def _is_built_in(self) -> bool:
        return getattr(self.formula, "__module__", "").startswith("phantom_astro.")

    @property
    def calibration(self) -> str:
        """The calibrated ranges in words."""
        return ", ".join(_span(name, *limits) for name, limits in self.ranges.items())

    def _check_options(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Refuse options that the formula does not have."""
        for name in given:
            if name not in (known := self.options):
                raise InputError(
                    f"The {self.family} {self.key!r} has no option {name!r}. "
                    + (f"Its options are: {', '.join(known)}." if known else "It takes none.")
                    + ("" if "filter" in self.family else _MISPLACED.get(name, ""))
                )
        return dict(given)

    @cached_property
    def _limits(self) -> list[tuple[str, float, float, str]]:
        """Each variable's range, with the start of the sentence for a value beyond it."""
        # The slack keeps a value on the limit inside after a unit conversion.
        return [
            (
                name,
                low - 1e-9 * abs(low),
                high + 1e-9 * abs(high),
                f"The {self.family} {self.key!r} is calibrated for {_span(name, low, high)}, and "
                f"is extrapolated to {name} = ",
            )
            for name, (low, high) in self.ranges.items()
        ]

    def _outside(self, h: Floats, values: Mapping[str, Floats | Span]) -> list[str]:
        """One sentence for each variable beyond its calibrated range; M is given in Msun."""
        found = []
        for name, lowest, highest, start in self._limits:
            if name in values:
                low, high = extremes(values[name])
                # M is quoted as the user gave it, so that the text does not change with h.
                factor, end = (h, " Msun.") if name == "M" else (1.0, ".")
                if isinstance(factor, np.ndarray):  # a batch of cosmologies
                    least, most = extremes(np.multiply(values[name], factor))
                else:
                    least, most = low * factor, high * factor
                if least < lowest:
                    found.append(_sentence(start, low, end))
                elif most > highest:
                    found.append(_sentence(start, high, end))
        return found


class Registry(Mapping[str, Model]):
    """The models of one family, as a mapping from key to `Model`.

    Look-up ignores case and accepts aliases.
    """

    def __init__(self, family: str, traits: Mapping[str, Any] | None = None) -> None:
        self.family = family
        self._trait_defaults = dict(traits or {})
        self._models: dict[str, Model] = {}
        self._names: dict[str, Model] = {}

    def register(
        self,
        key: str,
        *,
        reference: str,
        aliases: Iterable[str] = (),
        scenario: str = "CDM",
        mdefs: Iterable[str] = (),
        ranges: Mapping[str, tuple[float, float]] | None = None,
        overwrite: bool = False,
        **traits: object,
    ) -> Callable[[F], F]:
        """A decorator that enrols a formula under `key` and returns it unchanged.

        Parameters
        ----------
        key, reference, aliases, scenario, mdefs, ranges, **traits
            See `Model`.
        overwrite : bool
            Replace a model that you registered earlier. Built-in models cannot be replaced.

        Returns
        -------
        callable
            The decorator.
        """
        if scenario not in SCENARIOS:
            raise unknown_name("scenario", scenario, SCENARIOS)
        for name in traits:
            if name not in self._trait_defaults:
                raise unknown_name(f"{self.family} trait", name, self._trait_defaults)

        def enrol(formula: F) -> F:
            model = Model(
                self.family,
                key,
                formula,
                reference,
                _as_tuple(aliases),
                scenario,
                _as_tuple(mdefs),
                dict(ranges or {}),
                self._trait_defaults | traits,
            )
            self._add(model, overwrite)
            return formula

        return enrol

    def _add(self, model: Model, overwrite: bool) -> None:
        names = [name.lower() for name in (model.key, *model.aliases)]
        replaced = {self._names[name] for name in names if name in self._names}
        for old in replaced:
            built_in = old._is_built_in
            if built_in or not overwrite:
                remedy = "Choose another name" + ("" if built_in else ", or pass overwrite=True")
                raise InputError(f"A name of {model.key!r} is taken by {old.key!r}. {remedy}.")
        for old in replaced:
            del self._models[old.key]
        self._names = {name: old for name, old in self._names.items() if old not in replaced}
        self._models[model.key] = model
        self._names.update(dict.fromkeys(names, model))

    def __getitem__(self, key: str) -> Model:
        model = self._names.get(key.lower()) if isinstance(key, str) else None
        if model is None:
            raise unknown_name(self.family, key, self._models, self._names)
        return model

    def __iter__(self) -> Iterator[str]:
        return iter(self._models)

    def __len__(self) -> int:
        return len(self._models)

    def __repr__(self) -> str:
        return f"<{self.family} models: {', '.join(self)}>"


def unknown_name(
    kind: str, name: object, choices: Iterable[str], aliases: Iterable[str] = ()
) -> UnknownNameError:
    """The error for a name that is not among `choices`, with near matches."""
    choices = list(choices)
    spelled = {choice.lower(): choice for choice in (*aliases, *choices)}
    near = difflib.get_close_matches(str(name).lower(), spelled, n=3)
    message = f"Unknown {kind} {name!r}."
    if near:
        message += f" Did you mean {' or '.join(repr(spelled[match]) for match in near)}?"
    if len(choices) <= 40:
        message += f" Choose from: {', '.join(choices) or 'none'}."
    return UnknownNameError(message)


def choose(kind: str, name: object, choices: Iterable[str]) -> str:
    """The entry of `choices` that `name` spells, ignoring case."""
    choices = list(choices)
    for choice in choices:
        if isinstance(name, str) and name.lower() == choice.lower():
            return choice
    raise unknown_name(kind, name, choices)


class _Warnings(str):
    """A warning's text, equal to any that differs from it only in its numbers.

    Python shows a warning once for each line and text, so a loop gives one warning, not hundreds.
    """

    @cached_property
    def _wording(self) -> str:
        return _NUMBER.sub("", self)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, _Warnings):
            return str.__eq__(self, other) or self._wording == other._wording
        return str.__eq__(self, other)

    def __hash__(self) -> int:
        # No number holds a space, and counting is far quicker than finding the wording.
        return self.count(" ")


def warn_once(sentences: Iterable[str]) -> None:
    """Issue all of one call's calibration warnings as a single `CalibrationWarning`."""
    if sentences := tuple(sentences):
        if (gathered := _GATHERED.get()) is None:
            _warn(_message(sentences))
        else:
            gathered.update(dict.fromkeys(map(_Warnings, sentences)))


_GATHERED: ContextVar[dict[str, None] | None] = ContextVar("gathered warnings", default=None)


@contextmanager
def gathered_warnings() -> Iterator[None]:
    """Make one warning of all the calls of `warn_once` within, without near repeats."""
    gathered: dict[str, None] = {}
    token = _GATHERED.set(gathered)
    try:
        yield
    finally:
        _GATHERED.reset(token)
    warn_once(map(str, gathered))


# A loop repeats its warning, and wording it anew would take a tenth of a short call.
@lru_cache(maxsize=64)
def _message(sentences: tuple[str, ...]) -> str:
    return _Warnings(" ".join(dict.fromkeys(sentences)))


@lru_cache(maxsize=64)
def _sentence(start: str, value: float, end: str) -> str:
    return f"{start}{value:.4g}{end}"


def distinct(sentences: Iterable[str]) -> list[str]:
    """The first of each set of warnings that differ only in their numbers."""
    return [str(sentence) for sentence in dict.fromkeys(map(_Warnings, sentences))]


def merge_references(*groups: Iterable[str]) -> tuple[str, ...]:
    """Join lists of references, keeping their order and dropping repeats."""
    return tuple(dict.fromkeys(reference for group in groups for reference in group))


def _as_tuple(names: Iterable[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _unit_of(name: str) -> str:
    return " Msun/h" if name == "M" else ""


def _span(name: str, lowest: float, highest: float) -> str:
    if lowest == highest:
        text = f"{name} = {lowest:.3g}"
    elif highest == math.inf:
        text = f"{name} >= {lowest:.3g}"
    else:
        text = f"{lowest:.3g} <= {name} <= {highest:.4g}"
    return text + _unit_of(name)
