"""What a file of stellar velocities says of its galaxy, in metadata and in comments."""

import re
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import astropy.units as u
import numpy as np

from .._boundary import as_quantity, has_dimension
from ..exceptions import DataWarning, _warn
from ..io._api import FileTable, parse_unit, simplified
from ._star_fields import PROPERTY_UNITS

_NAMES = {simplified(key): key for key in PROPERTY_UNITS}
_NAMES |= dict.fromkeys(("d", "dist", "heliocentricdistance"), "distance")
_NAMES |= dict.fromkeys(("rh", "rhalf", "re", "reff", "effectiveradius"), "half_light_radius")
_STATEMENT = re.compile(r"([a-z][a-z _-]*?)\s*[=:]\s*((?:[^;,]|(?<=\d),(?=\d))+)", re.IGNORECASE)
_NUMBER = r"[+-]?\d[\d.,]*(?:e[+-]?\d+)?"
_VALUE = re.compile(
    rf"\(?(?P<value>{_NUMBER}(?: {_NUMBER})?)\s*(?:(?:\+or-|\+/?-|±)\s*(?P<error>{_NUMBER}))?\)?\s*"
    r"(?P<unit>[a-z]+(?:\s*/\s*[a-z]+)?)\b.*",
    re.IGNORECASE,
)


def properties(table: FileTable, given: Mapping[str, Any], in_lengths: bool) -> dict[str, Any]:
    """The caller's properties, completed from the file. `in_lengths` describes its radii."""
    stated = _stated(table, given)
    for key in ("distance", "half_light_radius"):
        if key in given:
            ours, theirs = given[key], stated.get(key)
            if theirs is None or _same(ours, theirs, key):
                continue
            if key == "distance" and in_lengths:
                raise table.error(
                    f"its radii assume the distance {theirs:g}, but you gave {ours:g}. Leave yours "
                    "out; to fit at another, set the fit's parameter 'distance'."
                )
            _warn(
                f"{table.source} states the {key} {theirs:g}. Your {ours:g} is used.", DataWarning
            )
            stated.pop(f"{key}_error", None)
    return stated | dict(given)


def _same(ours: Any, theirs: u.Quantity, key: str) -> bool:
    ours = as_quantity(ours, key, theirs.unit)
    return has_dimension(ours, theirs.unit) and bool(u.allclose(ours, theirs, rtol=1e-6))


def _stated(table: FileTable, given: Mapping[str, Any]) -> dict[str, Any]:
    meta = {str(key).lower(): value for key, value in table.meta.items()}
    statements = list(meta.items())
    statements += [pair for line in table.comments for pair in _STATEMENT.findall(line)]
    stated: dict[str, Any] = {}
    for label, value in statements:
        if (key := _NAMES.get(simplified(label))) is None or key in stated:
            continue
        found = _quantities(value, table, key in given)
        kinds = (PROPERTY_UNITS[key], *[u.rad] * key.startswith("half"))
        if found and found[0].unit.is_equivalent(kinds):
            names = [name for name in (key, f"{key}_error") if name in PROPERTY_UNITS]
            stated |= dict(zip(names, found, strict=False))
        elif key not in given:
            _warn(
                f"{table.source}: its {label} of {str(value).strip()!r} is not a number with a "
                f"known unit, and is not used. Give it with {key}=.",
                DataWarning,
            )
    name = meta.get("object", meta.get("name"))
    stem = re.sub(r"(\.[a-z]+)?(\.gz)?$", "", PurePath(table.source).name, flags=re.IGNORECASE)
    stated["name"] = name if isinstance(name, str) else "" if stem == "The table" else stem
    if isinstance(meta.get("references"), list):
        stated["references"] = [item for item in meta["references"] if isinstance(item, str)]
    return stated


def _quantities(value: Any, table: FileTable, is_given: bool) -> list[u.Quantity]:
    """A value and perhaps its error, from "142 +/- 3 kpc"; none if that is not understood."""
    if isinstance(value, u.Quantity):
        return [value]
    if not (found := _VALUE.fullmatch(str(value).strip())):
        return []
    texts = [text for text in (found["value"], found["error"]) if text]
    if any(re.search(r"[1-9]\d*,\d{3}\b", text) for text in texts) and not is_given:
        raise table.error(
            f"the comma in {str(value).strip()!r} could separate thousands or decimals. Write the "
            "number without it."
        )
    try:
        unit = parse_unit(found["unit"]) or u.Unit(found["unit"])
        numbers = [[float(x.rstrip(",").replace(",", ".")) for x in t.split()] for t in texts]
    except ValueError:
        return []
    return [np.squeeze(number) * unit for number in numbers]
