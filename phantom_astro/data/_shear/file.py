"""What the columns of a file of galaxy shapes mean.

Plain names (ra, e1, weight) come first, and the surveys' own only if those are absent: mcal_g1,
i_hsmshaperegauss_e1, recal_weight. The two components of a pair must be named alike. What looks
like a distortion is never taken for a shear. `calibration` then applies the response and the
additive bias, and the columns that are left are searched for anything else that might matter.
"""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table

from ..._boundary import Domain, FloatArray
from ..._registry import unknown_name
from ...exceptions import DataWarning, InputError, _warn
from ...io._api import (
    ColumnsUsed,
    ExpectedColumn,
    FileTable,
    Selection,
    Suspect,
    check_unit,
    read_table,
    simplified,
)
from .._angles import in_degrees
from .calibration import Calibration, survey_conventions
from .limits import implausible

_SHAPES = ("e", "g", "gamma", "shear", "eps", "epsilon", "ellipticity", "ell", "chi")
_SYSTEMS = ("", "j2000", "icrs", "gal", "source")
_LONGITUDES = ("ra", "alpha", "right ascension")
_LATITUDES = ("dec", "de", "decl", "delta", "declination")
_REDSHIFTS = ("z", "redshift", "zs", "z source", "z phot", "photo z", "z b", "z mean", "z best")
#: Surveys put their method before a shape's name, or their blinding after it: mcal_g1, e1_A. With
#: one of these words it is no longer the galaxy's measured shape.
_NO_SHAPE = r"(?!.*(psf|star|err|sig|var|cov|rms|true|intr|flag|resp|sens|weight|_[12][pm]$))"


def _shape(component: int) -> ExpectedColumn:
    return ExpectedColumn(
        f"e{component}",
        tuple(f"{name}{component}" for name in _SHAPES),
        (u.one,),
        otherwise=rf"{_NO_SHAPE}(\w+_)?(e|g|gamma|eps|shear)_?{component}(_\w+)?",
    )


def _plain(key: str, names: tuple[str, ...], otherwise: str, domain: Domain) -> ExpectedColumn:
    return ExpectedColumn(key, names, (u.one,), domain, otherwise)


_EXPECTED = (
    ExpectedColumn(
        "ra",
        tuple(name + end for name in _LONGITUDES for end in _SYSTEMS),
        (u.deg,),
        otherwise=r"i_?ra|ra_?deg|alphawin_j2000",
    ),
    ExpectedColumn(
        "dec",
        tuple(name + end for name in _LATITUDES for end in _SYSTEMS),
        (u.deg,),
        otherwise=r"i_?dec|dec?_?deg|deltawin_j2000",
    ),
    _shape(1),
    _shape(2),
    _plain(
        "weights",
        ("w", "wt", "wgt", "weight", "weights"),
        r"(mcal|metacal|shear|shape|lensfit|recal|\w+_derived(_shape)?)_(w|weight)(_noshear|_[a-d])?"
        r"|(w|weight)_noshear",
        "non-negative",
    ),
    _plain("z", _REDSHIFTS, r"mean_z|(\w+_)?photoz_best", "non-negative"),
    _plain("m", ("m", "m bias", "bias m"), r"\w*shear_bias_m", "finite"),
    _plain("e_rms", ("e rms", "rms e"), r"\w+_derived_rms_e", "non-negative"),
    _plain("R11", ("r11", "response"), r"(mcal|metacal)_r_?11|shear_response", "finite"),
    _plain("R22", ("r22",), r"(mcal|metacal)_r_?22", "finite"),
    _plain("c1", ("c1",), r"\w*bias_c1", "finite"),
    _plain("c2", ("c2",), r"\w*bias_c2", "finite"),
)
_OPTIONAL = ("weights", "z", "m", "e_rms")
_PAIRS = (("e1", "e2"), ("R11", "R22"), ("c1", "c2"))
#: For a quantity that is still lacking, the columns that might give it.
_SUSPECTS = (
    Suspect(
        "a weight",
        r"\w*weight\w*|wgt|w|ivar|\w*(sig|err)\w*[eg][12]?$|^[eg]_?[12]?_?(sig|err)\w*",
        "weights",
        even_if_constant=True,
    ),
    Suspect("a redshift", r"\w*redshift|photo_?z|z_?(phot|spec)|z", "z", even_if_constant=True),
    Suspect(
        "a multiplicative bias", r"m(_?[12])?$|m_?(bias|corr|sel)\w*", "m", even_if_constant=True
    ),
    Suspect(
        "a shear response",
        r"r_?(11|22)|^r_?1$|resp\w*|sens\w*|r_?(gamma|g|s|sel)(_?(11|22))?$|[eg]_?[12]_[12][pm]$",
        "R11",
        even_if_constant=True,
    ),
    Suspect("an additive bias", r"c_?[12]|c_?corr\w*", "c1", even_if_constant=True),
)
_SHEAR_FLAGS = Suspect(
    "a flag",
    r"^mask$|fitclass|(mdet|mcal|shear)_(step|type)",
    remedy="If it rejects rows, remove them first; the reader also takes an astropy Table",
)
_HEADER_WORD = re.compile(r"(?<![a-z])(ra|dec|[eg]_?[12]|gamma_?[12]|weights?|z|redshift)\b", re.I)


def catalogue_arguments(
    path: Any,
    columns: Mapping[str, Any] | None,
    units: Mapping[str, Any] | None,
    options: Mapping[str, Any],
) -> tuple[dict[str, Any], ColumnsUsed]:
    """The arguments of `ShearCatalogue` from those of its `read`, and the columns used."""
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
    given = survey_conventions(table, places, given) | given
    _settle_ellipticity(table, places, given.get("ellipticity"))
    for key in places.keys() & {"ra", "dec"}:
        selection.table = table = in_degrees(table, places[key], key == "ra")
    values = {key: _numbers(selection, key, column) for key, column in places.items()}
    # The caller's own weights may excuse a row, and the catalogue then checks with those.
    if "weights" not in given and (found := implausible(values)):
        key, row, text = found
        raise table.error(text, row, places[key])
    if named:
        coordinates = _coordinates(selection, places, values.pop("ra"), values.pop("dec"))
    _warn_of_repeats(table, coordinates, values["e1"], values["e2"])
    calibration = Calibration(selection, places, values | given, partial(_numbers, selection))
    places |= calibration.columns
    # A quantity that is known needs no second column.
    found_keys = {*places, *given, *(["R11"] if calibration.has_response else [])}
    selection.chosen = dict.fromkeys(found_keys & selection.expected.keys()) | selection.chosen
    used = selection.report(*_SUSPECTS, _SHEAR_FLAGS, also=places)
    return {"coordinates": coordinates} | calibration.arguments, used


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
    for keys in _PAIRS:
        for key, partner, digits in ((*keys, "12"), (*keys[::-1], "21")):
            if key in selection.chosen and selection.chosen[key] is None and key[0] != "e":
                selection.chosen.setdefault(partner, None)
            elif (column := selection.chosen.get(key)) is not None and table.names:
                names = _partners(table.names[column], *digits)
                if found := next(
                    (x for name in names if len(x := table.matching(name)) == 1), None
                ):
                    selection.assume(**{partner: found[0]})


def _partners(name: str, own: str, other: str) -> list[str]:
    """What the other component may be called: "e2_1m" for "e1_1m", "R22" for "R11"."""
    places = list(re.finditer(f"{own}+", name))
    # The digit that follows a letter is the likeliest to be the component's.
    places.sort(key=lambda x: not re.search(r"[egrc]_?$", name[: x.start()], re.I))
    return [name[: x.start()] + other * len(x[0]) + name[x.end() :] for x in places]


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
        if len(found) > 1 and key in wanted and not table.matching(*selection.expected[key].names):
            continue  # a survey's alternatives, which are reported as unused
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
        if second not in _partners(first, "1", "2"):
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
        column = places[key]
        stated, given = selection.stated_units(column, key)
        unknown = table.headings[column].unknown if table.headings else ""
        unknown = "" if re.fullmatch(r"j?2000(\.0)?|icrs", unknown.lower()) else unknown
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
