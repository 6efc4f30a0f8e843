"""What the columns of a file of galaxy shapes mean."""

import re
from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table

from ..._boundary import FloatArray
from ..._registry import unknown_name
from ...exceptions import DataWarning, InputError, _warn
from ...io._api import ExpectedColumn, FileTable, Selection, check_unit, read_table, simplified
from .limits import implausible

_SHAPES = ("e", "g", "gamma", "shear", "eps", "epsilon", "ellipticity", "ell", "chi")
_SYSTEMS = ("", "j2000", "icrs", "gal", "source")
_LONGITUDES = ("ra", "alpha", "right ascension")
_LATITUDES = ("dec", "de", "decl", "delta", "declination")
_EXPECTED = (
    ExpectedColumn("ra", tuple(name + end for name in _LONGITUDES for end in _SYSTEMS), (u.deg,)),
    ExpectedColumn("dec", tuple(name + end for name in _LATITUDES for end in _SYSTEMS), (u.deg,)),
    ExpectedColumn("e1", tuple(f"{name}1" for name in _SHAPES), (u.one,)),
    ExpectedColumn("e2", tuple(f"{name}2" for name in _SHAPES), (u.one,)),
    ExpectedColumn("weights", ("w", "wt", "wgt", "weight", "weights"), (u.one,), "non-negative"),
    ExpectedColumn(
        "z",
        ("z", "redshift", "zs", "z source", "z phot", "photo z", "z b", "z mean", "z best"),
        (u.one,),
        "non-negative",
    ),
    ExpectedColumn("m", ("m", "m bias", "bias m"), (u.one,)),
    ExpectedColumn("e_rms", ("e rms", "rms e"), (u.one,), "non-negative"),
)
_OPTIONAL = ("weights", "z", "m", "e_rms")
#: Names of columns that would change the result, if they are what they seem.
_LOOKS_LIKE = {
    "weights": r"weight|wgt|(^|_)w(_|$)|ivar|(sig|err).*[eg][12]?$|^[eg][12]?_?(sig|err)",
    "z": r"redshift|photo_?z|z_?(phot|spec)|(^|_)z(_|$)",
    "m": r"(^|_)m(_?[12])?$|bias|^r_?(11|22)$|^response",
}
_HEADER_WORD = re.compile(r"(?<![a-z])(ra|dec|[eg]_?[12]|gamma_?[12]|weights?|z|redshift)\b", re.I)


def catalogue_arguments(
    path: Any,
    columns: Mapping[str, Any] | None,
    units: Mapping[str, Any] | None,
    options: Mapping[str, Any],
) -> dict[str, Any]:
    """The arguments of `ShearCatalogue`, from those of `ShearCatalogue.read`."""
    for key in options.keys() - (known := (*_OPTIONAL, "flip_e2", "ellipticity")):
        raise unknown_name("option of ShearCatalogue.read", key, known)
    given = {key: value for key, value in options.items() if value is not None}
    coordinates, source = _split_coordinates(path)
    table = read_table(source)
    selection = Selection(table, _EXPECTED, columns, units)
    for key in selection.units.keys() - {"ra", "dec"}:
        raise InputError(f"{key} has no unit. Leave it out of units.")
    for key in given.keys() & {key for key, i in selection.chosen.items() if i is not None}:
        raise InputError(f"{key} is given both as a column and as a value. Leave one out.")
    named = coordinates is None or selection.chosen.keys() & {"ra", "dec"}
    needed = ("ra", "dec", "e1", "e2") if named else ("e1", "e2")
    _place_columns(selection, given)

    wanted = [key for key in _OPTIONAL if key not in given]
    places = _places(selection, needed, wanted)
    _settle_ellipticity(table, places, given.get("ellipticity"))
    values = {key: _numbers(selection, key, column) for key, column in places.items()}
    # The caller's own weights may excuse a row, and the catalogue then checks with those.
    if "weights" not in given and (found := implausible(values)):
        key, row, text = found
        raise table.error(text, row, places[key])
    if named:
        coordinates = _coordinates(selection, places, values.pop("ra"), values.pop("dec"))
    _warn_of_unused(selection, places, wanted)
    _warn_of_repeats(table, coordinates, values["e1"], values["e2"])
    return {"coordinates": coordinates} | values | given


def _split_coordinates(path: Any) -> tuple[Any, Any]:
    """An astropy table's SkyCoord column, if it has one, and what is left to read."""
    if isinstance(path, Table):
        names = [name for name in path.colnames if isinstance(path[name], SkyCoord)]
        if len(names) > 1:
            raise InputError(f"The table has the SkyCoord columns {names}. Keep one of them.")
        if names:
            return path[names[0]], path
    return None, path


def _place_columns(selection: Selection, given: Mapping[str, Any]) -> None:
    """Apply the conventions that settle what the names alone do not."""
    table = selection.table
    if not table.names and table.width in (4, 5):
        order = ["ra", "dec", "e1", "e2", "weights"][: table.width]
        if not {"ra", "dec", "e1", "e2"} <= selection.chosen.keys():
            _refuse_unread_header(table, order)
        places = {key: i for i, key in enumerate(order) if key not in given}
        # One column out of its usual place casts doubt on the others, except for the fifth.
        moved = [k for k, i in selection.chosen.items() if i not in (None, 4, places.get(k))]
        selection.assume(**{k: i for k, i in places.items() if not moved or k == "weights"})
    # The two components come from one measurement: "g1" goes with "g2", whatever else is there.
    for own, other in ("12", "21"):
        if (column := selection.chosen.get(f"e{own}")) is not None and table.names:
            partner = other.join(table.names[column].rsplit(own, 1))
            if partner != table.names[column] and len(found := table.matching(partner)) == 1:
                selection.assume(**{f"e{other}": found[0]})


def _refuse_unread_header(table: FileTable, order: list[str]) -> None:
    """A header that does not fit the columns may still say that their order is another."""
    for comment in table.comments:
        words = [simplified(word) for word in _HEADER_WORD.findall(comment)]
        keys = [wanted.key for word in words for wanted in _EXPECTED if word in wanted.names]
        if {"e1", "e2"} & set(keys) and len(keys) > 2 and keys != order:
            raise table.error(
                f"the line {comment[:80]!r} does not name the {table.width} columns one by one. "
                "Correct it, or give every column's number with columns= (command line: --column)."
            )


def _places(selection: Selection, needed: tuple[str, ...], wanted: list[str]) -> dict[str, int]:
    """The column of each quantity that has one."""
    table = selection.table
    places: dict[str, int] = {}
    for key in (*needed, *wanted):
        found = selection.candidates(key)
        if len(found) > 1:
            selection.optional(key)  # raises the error that names them
        if not found and key in needed:
            raise selection.missing(key)
        for other in (name for name, column in places.items() if [column] == found):
            raise table.error(f"it cannot be both {other} and {key}.", column=found[0])
        if found:
            places[key] = found[0]
    if table.names and not selection.chosen.keys() & {"e1", "e2"}:
        first, second = (simplified(table.names[places[key]]) for key in ("e1", "e2"))
        if first.replace("1", "2") != second:
            raise table.error(
                f"columns {table.label(places['e1'])} and {table.label(places['e2'])} may not be "
                "components of one shape. Choose both with columns= (command line: --column)."
            )
    return places


def _settle_ellipticity(table: FileTable, places: dict[str, int], ellipticity: Any) -> None:
    """Refuse to take what looks like a distortion for a shear, which is about half as large."""
    name = table.names[places["e1"]].lower() if table.names else ""
    if ellipticity is None and ("e_rms" in places or re.search("chi|regauss|distort", name)):
        raise table.error(
            "it suggests that the shapes are distortions, which are about twice the shear. Say "
            "which they are with ellipticity='distortion' or 'epsilon' (--ellipticity).",
            column=places.get("e_rms", places["e1"]),
        )
    if str(ellipticity).lower() != "distortion":
        places.pop("e_rms", None)


def _numbers(selection: Selection, key: str, column: int) -> FloatArray:
    table = selection.table
    if key in _OPTIONAL and not str(table.columns[column][0]) and table.is_blank(column):
        raise table.error(
            f"it is empty. Leave it out with columns={{{key!r}: None}}.", None, column
        )
    if table.headings:
        heading = table.headings[column]
        if re.search(r"(?<![a-z])(log|lg|ln|dex)", f"{heading.name} {heading.unknown}".lower()):
            raise table.error(f"give the {key} itself, not its logarithm.", column=column)
        unit = heading.unit
        scaled = re.search(r"%|\d|cent|mag", heading.unknown) or not (unit is None or unit == u.one)
        # Weights may be in any unit, and a redshift in astropy's.
        if scaled and key not in ("ra", "dec", "weights") and str(unit) != "redshift":
            raise table.error(
                f"the {key} must be a plain number, but is in {heading.unknown or unit}. Convert "
                f"it, or leave it out with columns={{{key!r}: None}}.",
                column=column,
            )
    read = table.measured if key == "weights" else table.numbers  # the rest have limits
    return read(column, selection.expected[key].domain)


def _coordinates(
    selection: Selection, places: dict[str, int], ra: FloatArray, dec: FloatArray
) -> SkyCoord:
    table, angles = selection.table, []
    for key, values, limit in (("ra", ra, 360), ("dec", dec, 90)):
        column, given = places[key], selection.units.get(key)
        stated = table.unit(column)
        unknown = table.headings[column].unknown if table.headings else ""
        unknown = "" if re.fullmatch(r"j?2000(\.0)?|icrs", unknown.lower()) else unknown
        # In a header, "h" and "hour" beside a right ascension are the hour angle.
        if key == "ra" and re.fullmatch("littleh|h|hrs?|hours?|hourangle", unknown or str(stated)):
            stated, unknown = u.hourangle, ""
        if stated is not None and given is not None and stated != given:
            text = f"the file gives the {key} in {stated}, but you gave {given}. Drop your unit."
            raise table.error(text, column=column)
        unit = stated or given or (None if unknown else u.deg)
        if unit is None or not unit.is_equivalent(u.deg):
            raise table.error(
                f"the {key} must be an angle, but is in {unit or unknown}. State its unit with "
                f"units={{{key!r}: 'deg'}} (command line: --unit {key}=deg), or in the header.",
                column=column,
            )
        if stated is None:
            check_unit(table, column, unit, [u.deg])
        if key == "dec" and stated is given is None and table.unit(places["ra"]) == u.rad:
            raise table.error("the ra is in radians. State the dec's unit too.", column=column)
        degrees = values * unit.to(u.deg)
        if (outside := np.abs(degrees) > limit).any():
            row = int(np.argmax(outside))
            raise table.error(
                f"{values[row]:g} {unit} is no {key}. Check the order of the columns, or remove "
                "the row.",
                row,
                column,
            )
        angles.append(degrees * u.deg)
    return SkyCoord(*angles)


def _warn_of_unused(selection: Selection, places: dict[str, int], wanted: list[str]) -> None:
    table = selection.table
    free = [i for i in range(len(table.names)) if i not in places.values()]
    for key, pattern in _LOOKS_LIKE.items():
        if key in wanted and key not in places and key not in selection.chosen:
            names = {i: re.sub(r"\W+", "_", table.names[i].lower()) for i in free}
            if found := [i for i, name in names.items() if re.search(pattern, name)]:
                _warn(
                    f"{table.source}: column {' and '.join(map(table.label, found[:4]))} may bear "
                    f"on the {key}, but is left out. Choose the {key} with columns= (command line: "
                    f"--column {key}=NAME), or give None there to do without.",
                    DataWarning,
                )


def _warn_of_repeats(table: FileTable, coordinates: Any, e1: FloatArray, e2: FloatArray) -> None:
    """Joined tiles, and the sheared copies of metacalibration, hold a galaxy more than once."""
    angles = coordinates.spherical
    order = np.lexsort((angles.lon.value, angles.lat.value))
    steps = [np.diff(values[order]) for values in (angles.lon.value, angles.lat.value, e1, e2)]
    # Rounded positions coincide by chance, but then the shapes differ.
    same = (steps[0] == 0) & (steps[1] == 0) & (np.hypot(steps[2], steps[3]) < 0.03)
    if same.sum() > 1e-3 * len(order):
        first, second = order[np.argmax(same) :][:2] + 1
        _warn(
            f"{table.source}: {same.sum()} rows repeat a galaxy, as row {second} does row {first}. "
            "Each counts as a new one, which makes the errors too small. Keep one row a galaxy.",
            DataWarning,
        )
