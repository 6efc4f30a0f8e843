"""The options of a registered formula, checked and turned into the variant that they select."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._boundary import to_number, to_scalar
from .._registry import Model, choose
from ..exceptions import InputError

#: Traits of all three families, with their defaults.
SHARED_TRAITS: dict[str, Any] = {
    # The collapse threshold: a number, "evolving", or None for 1.68647.
    "delta_c": None,
    # Whether the formula takes sigma from the unsuppressed spectrum.
    "cdm_sigma": False,
    # Whether a formula of our own must get the cosmologies of a batch one at a time.
    "one_cosmology": False,
    # The words that each text option accepts.
    "choices": {},
    # Numerical options that may be zero or negative.
    "signed": (),
    # The options that an alias stands for.
    "alias_options": {},
    # A function of the options that returns the mdefs, ranges and traits which they change.
    "variant": None,
}


def check_options(model: Model, name: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The options given to `model`, looked up as `name`, in standard form."""
    options = model._check_options(given)
    defaults, choices = model.options, model.traits["choices"]
    for option, value in options.items():
        default = defaults[option]
        if value is None and default is None:
            continue
        if option in choices:
            options[option] = choose(f"{model.key} {option}", value, choices[option])
        elif isinstance(default, bool):
            if not isinstance(value, bool | np.bool_):
                raise InputError(f"{option} must be True or False, but got {value!r}.")
            options[option] = bool(value)
        elif isinstance(default, float) or (default is None and _is_built_in(model)):
            signed = option in model.traits["signed"] or not _is_built_in(model)
            domain: Any = "finite" if signed else "positive"
            options[option] = to_scalar(to_number(value, option, domain=domain), option)
    for option, value in model.traits["alias_options"].get(name.lower(), {}).items():
        if options.setdefault(option, value) != value:
            raise InputError(
                f"{name!r} means {option}={value!r}, but got {option}={options[option]!r}. "
                f"Use the name {model.key!r} to choose freely."
            )
    return options


def select_variant(model: Model, options: Mapping[str, Any]) -> Model:
    """The model with the definitions, ranges and traits that hold for these options."""
    if model.traits["variant"] is None:
        return model
    changes = dict(model.traits["variant"](model.options | dict(options)))
    fields = {name: changes.pop(name) for name in ("mdefs", "ranges") if name in changes}
    return replace(model, **fields, traits={**model.traits, **changes})


def check_threshold(value: object) -> dict[str, Any]:
    """A user's ``delta_c`` as a setting: none, "evolving" or a number."""
    if value is None:
        return {}
    if isinstance(value, str):
        return {"delta_c": choose("delta_c", value, ("evolving",))}
    return {"delta_c": to_scalar(to_number(value, "delta_c"), "delta_c")}


def _is_built_in(model: Model) -> bool:
    return getattr(model.formula, "__module__", "").startswith("phantom_astro.")
