"""What the columns of a rotation-curve file mean.

`curve_arguments` picks one galaxy's rows, and finds the radius, velocity, error and baryons by
name. Where names do not settle it, the conventions of a format do: THINGS, 3D-Barolo, TiRiFiC, or
three bare columns. `facts` adds what the header states, and `signs` folds the two sides.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np

from ..._boundary import has_dimension
from ..._constants import KM_S
from ...io._api import (
    Choice,
    ColumnsUsed,
    ExpectedColumn,
    FileTable,
    Heading,
    Selection,
    Suspect,
    error_names,
    simplified,
)
from .facts import galaxy_facts
from .fields import COMPONENTS
from .signs import folded

RADIUS_NAMES = ("r", "rad", "radius", "radii")
_VELOCITY_NAMES = (
    *("v", "vel", "velocity", "vobs", "vrot", "vc", "vcirc", "vphi"),
    *("rotation velocity", "circular velocity", "observed velocity"),
    *("rotational velocity", "rotation speed", "circular speed"),
)


def _component(*words: str) -> tuple[str, ...]:
    return tuple(name for word in words for name in (word, f"v{word}", f"{word} velocity"))


# Next to a rotation curve these are as often the velocity dispersion.
_DISPERSIONS = [word + name for word in ("sig", "sigma") for name in ("v", "vel", "velocity")]
_ERROR_NAMES = tuple(name for name in error_names(_VELOCITY_NAMES) if name not in _DISPERSIONS)
_EXPECTED = (
    ExpectedColumn(
        "radius", (*RADIUS_NAMES, "radi", "rgal", "rgc", "galactocentric radius"), (u.kpc, u.arcsec)
    ),
    ExpectedColumn("velocity", _VELOCITY_NAMES, (KM_S,)),
    ExpectedColumn("velocity_error", _ERROR_NAMES, (KM_S,), "positive"),
    ExpectedColumn("gas", _component("gas"), (KM_S,)),
    ExpectedColumn("disk", _component("disk", "disc", "star", "stars", "stellar"), (KM_S,)),
    ExpectedColumn("bulge", _component("bul", "bulge"), (KM_S,)),
    ExpectedColumn("name", (), ()),
)
# Names that may well be baryons, but are too short to rely on.
_BARYONS = Suspect(
    "the velocity of baryons",
    r"^v_?([gdb]|hi|h2|bar|bary|baryons?|mol|atom)$",
    remedy="To use it, choose it as the column for gas, disk or bulge",
    even_if_constant=True,
)
_DRIFT = Suspect(
    "a correction for pressure support",
    r"asym\w*_drift|drift|adc|v_?(ad|asym|drift)",
    remedy="Make sure that the velocity in use includes it",
    even_if_constant=True,
)
# The curves of de Blok et al. (2008): two names run together, so the header cannot be cut.
_THINGS_HEADER = "rvrotvdispverrvappvrecerrpainclvsys"
_CHOOSE = (
    "Choose one with name= (command line: --name). If the rows are all of one galaxy, and under "
    "like headers, pass columns={'name': None} (--column name=none)."
)


def curve_arguments(
    table: FileTable,
    columns: Mapping[str, Any] | None,
    units: Mapping[str, Any] | None,
    velocity_error: u.Quantity | None,
    properties: Mapping[str, Any],
) -> tuple[dict[str, Any], ColumnsUsed]:
    """The arguments of `RotationCurve` from the options of its `read`, and the columns used."""
    given = {key: value for key, value in properties.items() if value is not None}
    choice = Choice(given.get("name"), "galaxies", _CHOOSE)
    is_one = isinstance(columns, Mapping) and columns.get("name", 1) is None
    table = table.one_block(choice, join=is_one, is_curve=True)
    selection = Selection(_as_tirific_rings(table), _EXPECTED, columns, units)
    if not is_one:
        selection.table = selection.table.one_object(choice, selection.chosen.get("name"))
    _place_columns(selection, "distance" in given, velocity_error is None)
    selection.drop_centre("radius")
    table = selection.table
    found = {"radius": selection.required("radius"), "velocity": selection.required("velocity")}
    if not is_one:
        # The two sides of one galaxy may be listed in turn, each from the centre.
        sides = found["radius"].value * np.where(found["velocity"].value < 0, -1, 1)
        table.check_one_curve(sides, choice)
    if velocity_error is None:
        velocity_error = selection.errors("velocity_error", like="velocity")
    if velocity_error is None:
        remedy = ", or give one error for all points with velocity_error= (--velocity-error)"
        raise selection.missing("velocity_error", remedy)
    for key in COMPONENTS:
        if not all(map(table.is_blank, selection.candidates(key))):
            found[key] = selection.optional(key, like="velocity")
    in_angles = has_dimension(found["radius"], u.rad)
    has_baryons = any(found.get(key) is not None for key in COMPONENTS)
    facts = galaxy_facts(table, given, in_angles and not has_baryons)
    if in_angles and "distance" not in facts:
        raise table.error(
            f"the radii are in {found['radius'].unit}, and angles need the galaxy's distance. "
            "Give it with distance= (command line: --distance)."
        )
    if not in_angles and not found["radius"].unit.is_equivalent(u.kpc):
        raise table.error(f"the radii are in {found['radius'].unit}. Give them without h.")
    is_decided = bool(set(COMPONENTS) & set(selection.chosen))
    used = selection.report(_DRIFT, *([] if is_decided else [_BARYONS]))
    found["velocity_error"] = velocity_error
    return folded(table, found, selection.candidates("velocity")[0]) | facts, used


def _as_tirific_rings(table: FileTable) -> FileTable:
    """TiRiFiC's files state no units, since its keywords fix them."""
    if not {"RADI", "VROT"} <= set(table.names) or len(table.lines):
        return table
    units = {"RADI": u.arcsec, "VROT": KM_S}
    headings = [
        Heading(x.name, x.unit or units[x.name]) if x.name in units else x for x in table.headings
    ]
    # Its settings name quantities without stating them, as in "VARY= INCL 1:7".
    stated = [line for line in table.unread if line.startswith("DISTANCE")]
    rings = next(
        filter(None, (re.fullmatch(r"NUR\s*=\s*([1-9]\d{0,5})", x) for x in table.unread)), None
    )
    table = replace(table, headings=headings, unread=stated)
    beyond = np.arange(len(table)) >= (int(rings[1]) if rings else len(table))
    return table.without(beyond, "this ring lies beyond the NUR that the model has")


def _place_columns(selection: Selection, has_distance: bool, needs_errors: bool) -> None:
    """Apply the conventions that settle what the names alone do not."""
    table = selection.table
    own = table.own_columns()
    if table.width == 10 and _THINGS_HEADER in map(simplified, table.comments):
        selection.assume(radius=0, velocity=1, velocity_error=6)
        if not {"radius", "velocity"} <= selection.units.keys():
            raise table.error(
                "its header states no units, and they are never guessed. THINGS published such "
                "curves with units={'radius': 'arcsec', 'velocity': 'km/s'} (command line: "
                "--unit radius=arcsec --unit velocity=km/s); give those, and the distance."
            )
    elif not table.names and len(own) == 2:
        selection.assume(radius=own[0], velocity=own[1])
    elif not table.names and len(own) == 3 and needs_errors:
        # Where the velocities carry their errors, the third column is something else.
        third = {} if table.attached_errors(own[1]) is not None else {"velocity_error": own[2]}
        selection.assume(radius=own[0], velocity=own[1], **third)
    # Tilted-ring codes give the radius twice. Their lengths hold only at their own distance.
    radii = selection.candidates("radius")
    for kind in (u.arcsec, u.kpc) if has_distance else (u.kpc,):
        stated = [unit for unit in map(table.unit, radii) if unit is not None]
        fitting = [i for i, unit in zip(radii, stated, strict=False) if unit.is_equivalent(kind)]
        if len(stated) == len(radii) == 2 and len(fitting) == 1:
            selection.assume(radius=fitting[0])
            break
