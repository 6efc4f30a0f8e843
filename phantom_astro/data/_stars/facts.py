"""What a file of stellar velocities says of its galaxy, in metadata and in comments.

The caller's distance, half-light radius or stellar mass replaces the file's, with a warning if they
disagree. Another distance is an error if the file's radii are lengths, which assume its own.
"""

import re
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import astropy.units as u

from ..._boundary import as_quantity
from ...io._api import Fact, FileTable, settle, statements
from .fields import PROPERTY_UNITS

_DISTANCE = ("distance|dist", "d")
_HALF_LIGHT = ("half[ _-]light[ _]radius|effective[ _]radius", "r_?h|r_?half|r_?e(?:ff)?")
#: For each property, the forms in which it may be stated.
_FACTS = {
    "distance": [Fact("distance", u.kpc, *_DISTANCE)],
    "half_light_radius": [Fact("half_light_radius", x, *_HALF_LIGHT) for x in (u.kpc, u.arcmin)],
    "stellar_mass": [Fact("stellar_mass", u.Msun, "stellar[ _]mass")],
}


def properties(table: FileTable, given: Mapping[str, Any], in_lengths: bool) -> dict[str, Any]:
    """The caller's properties, completed from the file. `in_lengths` describes its radii."""
    meta = {str(key).lower(): value for key, value in table.meta.items()}
    name = meta.get("object", meta.get("name"))
    stem = re.sub(r"(\.[a-z]+)?(\.gz)?$", "", PurePath(table.source).name, flags=re.IGNORECASE)
    stated: dict[str, Any] = {"name": name if isinstance(name, str) else stem}
    if isinstance(meta.get("references"), list):
        stated["references"] = [item for item in meta["references"] if isinstance(item, str)]
    for key in _FACTS:
        stated |= _measure(table, key, given.get(key), in_lengths)
    if "proper_motion" in meta and "proper_motion" not in given:
        stated["proper_motion"] = _proper_motion(table, meta["proper_motion"])
    return stated | dict(given)


def _measure(table: FileTable, key: str, ours: Any, in_lengths: bool) -> dict[str, Any]:
    """A property with its error, unless the caller's value replaces it."""
    ours = None if ours is None else as_quantity(ours, key, PROPERTY_UNITS[key])
    facts = [fact for fact in _FACTS[key] if ours is None or ours.unit.is_equivalent(fact.unit)]
    readings = [(fact, list(statements(table, fact))) for fact in facts]
    clear = [(fact, found) for fact, found in readings if any(x.value is not None for x in found)]
    if not readings or (ours is not None and not ours.isscalar):
        return {}
    fact, found = (clear or readings)[0]
    how = f"{key}= (command line: --{key.replace('_', '-')})"
    if (statement := settle(table, found, key, ours, how)) is None:
        return {}
    if ours is not None and not statement.agrees(ours):
        if key == "distance" and in_lengths:
            raise table.error(
                f"its radii assume the distance {statement.value:g}, but you gave {ours:g}. Leave "
                "yours out; to fit at another, set the fit's parameter 'distance'."
            )
        table.warn(f"it states the {key} {statement.value:g}. Your {ours:g} is used.")
        return {}
    stated = {key: statement.value}
    if (name := f"{key}_error") in PROPERTY_UNITS:
        apart = statements(table, Fact(name, fact.unit, name.replace("_", "[ _-]")))
        errors = (statement.error, *(x.value for x in apart))
        stated[name] = next((error for error in errors if error is not None and error > 0), None)
    return stated


def _proper_motion(table: FileTable, value: Any) -> u.Quantity:
    if isinstance(value, u.Quantity):
        return value
    try:
        east, north, unit = str(value).split(maxsplit=2)
        return [float(east), float(north)] * u.Unit(unit)
    except ValueError:
        raise table.error(
            f"its proper_motion, {value!r}, is not of the form '0.38 -0.36 mas/yr'. Correct it, "
            "or pass proper_motion=."
        ) from None
