"""The label of each of a fit's quantities. A parameter's is stored; the rest follow from names."""

from collections.abc import Iterable, Mapping
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._registry import unknown_name
from ...exceptions import InputError, UnitError
from ...plotting._api import Label, known_symbol, symbol, tagged, upright

#: The quantities that depend on the mass definition.
_DEFINED = {"M": "M", "concentration": "c", "radius": "R"}


def chosen_names(
    given: str | Iterable[str] | None, default: Iterable[str], known: Iterable[str], what: str
) -> list[str]:
    """One name or several, checked and without repeats."""
    names = default if given is None else [given] if isinstance(given, str) else given
    names, known = list(dict.fromkeys(names)), list(known)
    if not names:
        raise InputError(f"No {what} is named. Name at least one of {', '.join(known)}.")
    for name in names:
        if name not in known:
            raise unknown_name(what, name, known)
    return names


def defined_symbol(name: str, unit: u.UnitBase, mdef: str | None) -> str:
    """A symbol that says, of a mass, a radius or a concentration, how it is defined."""
    return (
        f"{_DEFINED[name]}_{{{upright(mdef)}}}" if mdef and name in _DEFINED else symbol(name, unit)
    )


def fit_labels(
    record: Mapping[str, Any],
    tables: Mapping[str, QTable],
    labels: Mapping[str, str] | None = None,
    units: Mapping[str, str | u.UnitBase] | None = None,
) -> dict[str, Label]:
    """The label of each sampled, derived or fixed quantity, with a user's `labels` and `units`."""
    samples, found = tables["samples"], {}
    for name, column in tables["best"].columns.items():
        unit, log = getattr(column, "unit", None) or u.one, name in record["log_axes"]
        if name in samples.colnames and name not in record["free"] and column.dtype.kind == "f":
            low, high = np.quantile(np.asarray(samples[name]), [0.025, 0.975], method="nearest")
            log = bool(low > 0 and (high > 10 * low or low > 1e5))
        found[name] = Label(_symbol(name, unit, record), unit, log)
    return changed(found, labels, units)


def changed(
    found: Mapping[str, Label],
    labels: Mapping[str, str] | None,
    units: Mapping[str, str | u.UnitBase] | None,
) -> dict[str, Label]:
    """The labels with a user's symbols and units."""
    found = dict(found)
    for argument, given in (("labels", labels), ("units", units)):
        if not isinstance(given, Mapping | None):
            raise InputError(f"{argument} must be a dict by parameter name, but got {given!r}.")
        for name in given or ():
            if name not in found:
                raise unknown_name(f"parameter in {argument}", name, found)
    for name, text in (labels or {}).items():
        if not isinstance(text, str) or "$" in text.strip("$") or not text.strip("$"):
            raise InputError(f"labels[{name!r}] must be one formula, such as 'M_h', not {text!r}.")
        found[name] = found[name]._replace(symbol=text.strip("$"))
    for name, wanted in (units or {}).items():
        try:
            found[name].unit.to(unit := u.Unit(wanted))
        except (TypeError, ValueError):
            raise UnitError(
                f"units[{name!r}] must be a unit like {str(found[name].unit)!r}, not {wanted!r}."
            ) from None
        found[name] = found[name]._replace(unit=unit)
    return found


def _symbol(name: str, unit: u.UnitBase, record: Mapping[str, Any]) -> str:
    profile, settings = record["profile"] or {"values": {}, "columns": {}}, record["settings"]
    stored = record["labels"].get(name)
    if name in profile["values"] and (profile["columns"] or {}).get(name) == name:
        return symbol(name, unit)  # A Plummer sphere's own M has no mass definition.
    own = [each["parameters"] for each in record["data_sets"]]
    if (
        stored
        and name not in _DEFINED
        and not any(o != name == k for p in own for o, (k, _) in p.items())
    ):
        return stored
    if name in _DEFINED or known_symbol(name, unit):
        galaxy = settings["fitter"] == "RotationCurveFitter"
        return defined_symbol(name, unit, "200c" if galaxy else settings.get("mdef"))
    for label, part in {"profile": profile, **record["components"]}.items():
        if (stem := name.removeprefix(f"{label}_")) != name and stem in part["values"]:
            return tagged(symbol(stem, unit), label)
    labels = [each["label"] for each in record["data_sets"]]
    for label in sorted(labels, key=len, reverse=True):
        stem = name.removesuffix(f"_{label}")
        if stem != name and (len(labels) > 1 or stem in settings["parameters"]):
            return tagged(stored or symbol(stem, unit), label)
    return symbol(name, unit)
