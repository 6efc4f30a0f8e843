"""What a rotation-curve file says of its galaxy.

The distance and the inclination come from metadata or comments. The table's radii and velocities
assume them, so a caller's value that disagrees is an error. Only the distance may differ, with a
warning, and only if the radii are angles. An inclination above 90 degrees counts as 180 less it.
"""

import re
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import astropy.units as u
import numpy as np

from ..._boundary import to_scalar, to_value
from ...io._api import Fact, FileTable, Statement, settle, statements
from .fields import PROPERTY_UNITS

_NAMES = {
    "distance": ("distance|dist", "d|d_?l|d_?a"),
    "inclination": ("inclination(?:[ _]angle)?|incl", "i|inc"),
}
_FACTS = [Fact(key, PROPERTY_UNITS[key], *names) for key, names in _NAMES.items()]
_ERRORS = {
    key: Fact(
        f"{key}_error",
        PROPERTY_UNITS[key],
        f"(?:{words})[ _](?:err|error|uncertainty)",
        f"(?:e|err|sigma)_(?:{words}|{symbols})|(?:{symbols})_err",
    )
    for key, (words, symbols) in _NAMES.items()
}
_OTHERS = [
    Fact(key, PROPERTY_UNITS[key], key)
    for key in ("luminosity", "disk_scale_length", "effective_radius")
]
#: Less than this, "D" is as likely the galaxy's diameter.
_SMALLEST_D = 100 * u.kpc


def galaxy_facts(table: FileTable, given: Mapping[str, Any], in_angles: bool) -> dict[str, Any]:
    """The galaxy's properties, from the file and the caller.

    `in_angles` says that no column depends on the distance.
    """
    meta = {str(key).lower(): value for key, value in table.meta.items()}
    stated = {"name": _name(table, meta)}
    for fact in _FACTS:
        stated |= _geometry(table, fact, given, in_angles and fact.key == "distance")
    for fact in _OTHERS:
        values = (x.value for x in statements(table, fact) if fact.key in meta)
        found = [value for value in values if value is not None]
        stated |= {fact.key: found[0]} if found else {}
    if type(meta.get("quality")) is int and meta["quality"] > 0:
        stated["quality"] = meta["quality"]
    if isinstance(meta.get("references"), list):
        stated["references"] = [item for item in meta["references"] if isinstance(item, str)]
    # GIPSY's mass models hold the stars at their adopted mass.
    scaled = any("results of rotmas" in comment.lower() for comment in table.comments)
    stated["includes_mass_to_light"] = scaled or meta.get("includes_mass_to_light") is True
    return stated | dict(given)


def _name(table: FileTable, meta: Mapping[str, Any]) -> Any:
    name = meta.get("object", meta.get("name"))
    stem = re.sub(r"(_rotmod)?(\.[a-z]+)?(\.gz)?$", "", PurePath(table.source).name, flags=re.I)
    return name if isinstance(name, str) and name else stem


def _geometry(
    table: FileTable, fact: Fact, given: Mapping[str, Any], may_differ: bool
) -> dict[str, Any]:
    """The distance or the inclination, with its error."""
    key, ours = fact.key, None
    if key in given:
        ours = to_scalar(to_value(given[key], fact.unit, key), key) * fact.unit
    found = [_usable(x) for x in (*statements(table, fact), *_in_column(table, fact))]
    statement = settle(table, found, key, ours, f"{key}= (command line: --{key})")
    if statement is None:
        return {}
    if ours is not None and not statement.agrees(ours):
        text = f"its values assume the {key} {statement.value:g}, but you gave {given[key]:g}."
        if not may_differ:
            raise table.error(
                f"{text} Leave yours out; to fit at another {key}, set the fit's parameter {key!r}."
            )
        table.warn(f"{text} Yours is used, since the radii are angles.")
        return {}
    errors = [statement.error, *(x.value for x in statements(table, _ERRORS[key]))]
    error = next((x for x in errors if x is not None and x > 0), None)
    return {key: statement.value} | ({} if error is None else {f"{key}_error": error})


def _usable(statement: Statement) -> Statement:
    value = statement.value
    if value is None:
        return statement
    if value.unit.is_equivalent(u.deg):
        if 90 * u.deg < value < 180 * u.deg:  # the same disc, seen from its other face
            return statement._replace(value=180 * u.deg - value)
        is_possible = 0 * u.deg < value <= 90 * u.deg
    else:
        is_possible = (_SMALLEST_D if statement.is_symbol else 0) < value < np.inf * u.Mpc
    return statement if is_possible else Statement(statement.line)


def _in_column(table: FileTable, fact: Fact) -> list[Statement]:
    """A distance that is repeated in every row, as in tables of many galaxies."""
    for column in table.matching("D", "dist", "distance") if fact.key == "distance" else ():
        if table.unit(column) == u.Mpc and len(set(cells := table.cells(column))) == 1 and cells[0]:
            return [
                Statement(f"{table.names[column]} = {cells[0]}", table.numbers(column)[0] * u.Mpc)
            ]
    return []
