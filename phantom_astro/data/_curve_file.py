"""What the columns and comments of a rotation-curve file mean."""

import math
import re
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import astropy.units as u

from .._boundary import has_dimension, to_scalar, to_value
from .._constants import KM_S
from ..exceptions import DataWarning, _warn
from ..io._api import FileTable, Role, Selection, error_names, parse_unit, simplified, to_float
from ._curve_fields import COMPONENTS, PROPERTY_UNITS

RADIUS_NAMES = ("r", "rad", "radius", "radii")
_VELOCITY_NAMES = (
    *("v", "vel", "velocity", "vobs", "vrot", "vc", "vcirc", "vphi"),
    *("rotation velocity", "circular velocity", "observed velocity"),
)


def _component(*words: str) -> tuple[str, ...]:
    return tuple(name for word in words for name in (word, f"v{word}", f"{word} velocity"))


# Next to a rotation curve these are as often the velocity dispersion.
_DISPERSIONS = [word + name for word in ("sig", "sigma") for name in ("v", "vel", "velocity")]
_ERROR_NAMES = tuple(name for name in error_names(_VELOCITY_NAMES) if name not in _DISPERSIONS)
_ROLES = (
    Role("radius", (*RADIUS_NAMES, "rgal", "rgc"), (u.kpc, u.arcsec), "positive"),
    Role("velocity", _VELOCITY_NAMES, (KM_S,), "non-negative"),
    Role("velocity_error", _ERROR_NAMES, (KM_S,), "positive"),
    Role("gas", _component("gas"), (KM_S,)),
    Role("disk", _component("disk", "disc", "star", "stars", "stellar"), (KM_S,)),
    Role("bulge", _component("bul", "bulge"), (KM_S,)),
)
# Names that may well be baryons, but are too short to rely on.
_POSSIBLE_BARYONS = ("vg", "vd", "vb", "vhi", "vh2", "vbar", "vbary", "vbaryon", "vbaryons")
# The curves of de Blok et al. (2008): two names run together, so the header cannot be cut.
_THINGS_HEADER = "rvrotvdispverrvappvrecerrpainclvsys"
_STATEMENT = re.compile(
    r"\W*(distance|inclination)\s*[=:,;\t]\W*?(\d[\d.,e+-]*)[\s,;\"]*([a-z]+)", re.I
)


def curve_arguments(
    table: FileTable,
    columns: Mapping[str, Any] | None,
    units: Mapping[str, Any] | None,
    velocity_error: Any,
    properties: Mapping[str, Any],
) -> dict[str, Any]:
    """The arguments of `RotationCurve`, from a table and the options of `RotationCurve.read`."""
    given = {key: value for key, value in properties.items() if value is not None}
    stated = _stated_properties(table)
    selection = Selection(table, _ROLES, columns, units)
    _refuse_several_galaxies(table)
    _place_columns(selection, "distance" in given, velocity_error is None)
    found = {"radius": selection.required("radius"), "velocity": selection.required("velocity")}
    if velocity_error is None:
        velocity_error = selection.errors("velocity_error", like="velocity")
    if velocity_error is None:
        remedy = ", or give one error for all points with velocity_error= (--velocity-error)"
        raise selection.missing("velocity_error", remedy)
    for key in COMPONENTS:
        if not all(map(table.is_blank, selection.candidates(key))):
            found[key] = selection.optional(key, like="velocity")
    if has_dimension(found["radius"], u.rad):
        if "distance" not in stated | given:
            raise table.error(
                f"the radii are in {found['radius'].unit}, and angles need the galaxy's distance. "
                "Give it with distance= (command line: --distance)."
            )
    elif not found["radius"].unit.is_equivalent(u.kpc):
        raise table.error(f"the radii are in {found['radius'].unit}. Give them without h.")
    _refuse_conflicts(table, stated, given)
    _warn_of_unused_baryons(selection)
    return found | {"velocity_error": velocity_error} | stated | given


def _place_columns(selection: Selection, has_distance: bool, needs_errors: bool) -> None:
    """Apply the conventions that settle what the names alone do not."""
    table = selection.table
    if table.width == 10 and _THINGS_HEADER in map(simplified, table.comments):
        selection.assume(radius=0, velocity=1, velocity_error=6)
        if not {"radius", "velocity"} <= selection.units.keys():
            raise table.error(
                "its header states no units, and they are never guessed. THINGS published such "
                "curves with units={'radius': 'arcsec', 'velocity': 'km/s'} (command line: "
                "--unit radius=arcsec --unit velocity=km/s); give those, and the distance."
            )
    elif not table.names and table.width == 2:
        selection.assume(radius=0, velocity=1)
    elif not table.names and table.width == 3 and needs_errors:
        selection.assume(radius=0, velocity=1, velocity_error=2)
    # Tilted-ring codes give the radius twice. Their lengths hold only at their own distance.
    radii = selection.candidates("radius")
    for kind in (u.arcsec, u.kpc) if has_distance else (u.kpc,):
        stated = [unit for unit in map(table.unit, radii) if unit is not None]
        fitting = [i for i, unit in zip(radii, stated, strict=False) if unit.is_equivalent(kind)]
        if len(stated) == len(radii) == 2 and len(fitting) == 1:
            selection.assume(radius=fitting[0])
            break


def _refuse_several_galaxies(table: FileTable) -> None:
    for column in table.matching("id", "galaxy", "name", "object", "galaxy name"):
        # A column in which every row differs numbers the points.
        if 1 < (count := len(set(map(str, table.columns[column])))) < len(table):
            raise table.error(
                f"the file holds {count} galaxies. Give a file with one; SPARC's own table is "
                "read by SPARC(path), or with --sparc.",
                column=column,
            )


def _warn_of_unused_baryons(selection: Selection) -> None:
    table = selection.table
    unused = [i for i in table.matching(*_POSSIBLE_BARYONS) if i not in selection.chosen.values()]
    if unused and not set(COMPONENTS) & set(selection.chosen):
        _warn(
            f"{table.source}: column {' and '.join(map(table.label, unused))} may describe baryons "
            "but is left out. To use it, choose it as the column for gas, disk or bulge.",
            DataWarning,
        )


def _stated_properties(table: FileTable) -> dict[str, Any]:
    """What the file says of the galaxy. A number without a unit says nothing."""
    meta = {str(key).lower(): value for key, value in table.meta.items()}
    for found in filter(None, map(_STATEMENT.match, table.comments)):
        meta.setdefault(found[1].lower(), f"{found[2].rstrip(',')} {found[3]}")
    stated: dict[str, Any] = {}
    for key, unit in PROPERTY_UNITS.items():
        value = _as_quantity(meta.get(key))
        if value is not None and value.unit.is_equivalent(unit):
            if not (value.isscalar and 0 < value.value < math.inf):
                raise table.error(f"its {key} must be one positive number, but is {value}.")
            stated[key] = value
    name = meta.get("object", meta.get("name"))
    stem = re.sub(r"(_rotmod)?(\.[a-z]+)?(\.gz)?$", "", PurePath(table.source).name, flags=re.I)
    stated["name"] = name if isinstance(name, str) and name else stem
    if type(meta.get("quality")) is int and meta["quality"] > 0:
        stated["quality"] = meta["quality"]
    if isinstance(meta.get("references"), list):
        stated["references"] = [item for item in meta["references"] if isinstance(item, str)]
    # GIPSY's mass models hold the stars at their adopted mass.
    scaled = any("results of rotmas" in comment.lower() for comment in table.comments)
    stated["includes_mass_to_light"] = scaled or meta.get("includes_mass_to_light") is True
    return stated


def _as_quantity(value: Any) -> u.Quantity | None:
    if not isinstance(value, str):
        return value if isinstance(value, u.Quantity) else None
    number, _, rest = value.strip().partition(" ")
    unit = parse_unit(rest)
    try:
        return None if unit is None else to_float(number, "," if "," in number else ".") * unit
    except ValueError:
        return None


def _refuse_conflicts(table: FileTable, stated: dict[str, Any], given: dict[str, Any]) -> None:
    for key in ("distance", "inclination"):
        if key in stated and key in given:
            ours = to_scalar(to_value(given[key], stated[key].unit, key), key)
            if not math.isclose(ours, stated[key].value, rel_tol=1e-6):
                raise table.error(
                    f"its values assume the {key} {stated[key]:g}, but you gave {given[key]:g}. "
                    f"Leave yours out; to fit at another {key}, set the fit's parameter {key!r}."
                )
