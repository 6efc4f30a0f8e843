"""What a spectrum's file says of its redshift and its cosmology.

The redshift may stand in a comment, as z or as a scale factor; in a column of its own; or in a
column's name, as in "P(z=1)". A file with several needs the caller's choice. A stated h that
differs from the cosmology's by over 2% gets a warning, since the file's units depend on it.
"""

import math
import re
from dataclasses import replace

import astropy.units as u
import numpy as np

from ..io._api import Choice, Fact, FileTable, Statement, redshift_fact, statements

_SPECTRUM = r"spectr\w*|power|p[(_]?k|linear|matter|transfer|functions?|camb|class|cosmology|model"
_REDSHIFT = redshift_fact(_SPECTRUM, default=0.0)
_SCALE_FACTOR = Fact("a", u.one, r"scale[ _]factor(?:[ _]a)?", "a_?exp|^a", _SPECTRUM, default=1.0)
_HUBBLE = Fact("h", u.one, "(?!)", "h")
_IN_NAME = re.compile(r"(?<![a-z])z\s*=\s*(\d+\.?\d*)")


def _same(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=1e-4, abs_tol=1e-6)


def _stated(file: FileTable) -> list[Statement]:
    """The redshifts in the comments and metadata. Those that may not be the table's have none."""
    found = list(statements(file, _REDSHIFT))
    for one in () if _values(found) else statements(file, _SCALE_FACTOR):
        if one.value is None:
            found.append(one)
        elif 1e-3 < one.value <= 1:
            rounding = one.rounding / one.value.value**2
            found.append(one._replace(value=1 / one.value - 1, rounding=rounding))
    return [Statement(x.line) if x.value is not None and x.value < 0 else x for x in found]


def _choose(file: FileTable, redshifts: list[float], z: float | None) -> int:
    for index, one in enumerate(redshifts):
        if z is not None and _same(one, z):
            return index
    listed = ", ".join(f"{one:g}" for one in redshifts[:20])
    raise file.error(f"it holds spectra at z = {listed}. Choose one of these with z=.")


def at_one_redshift(file: FileTable, z: float | None) -> FileTable:
    """The rows at `z`, of a file that has a block or a column value for each redshift."""
    blocks = [
        (part, found[0])
        for part in file.parts
        if (found := _values(_stated(replace(file, unread=part.unread))))
    ]
    if len({one for _, one in blocks}) > 1:
        index = _choose(file, [one for _, one in blocks], z)
        ends = [*(part.row for part, _ in blocks), len(file)]
        return file.block(blocks[index][0], ends[index + 1])
    file = file.one_block(Choice(None, "spectra"), is_curve=True)
    for column in file.matching("z", "redshift"):
        values = file.numbers(column, "non-negative")
        distinct = np.unique(values).tolist()
        chosen = distinct[_choose(file, distinct, z) if len(distinct) > 1 else 0]
        return replace(file.take(np.flatnonzero(values == chosen)), meta={"z": chosen}, unread=())
    return file


def _values(found: list[Statement]) -> list[float]:
    return [float(x.value) for x in found if x.value is not None]


def _of_column(file: FileTable, column: int) -> float | None:
    found = _IN_NAME.search(file.heading(column).name)
    return float(found[1]) if found else None


def column_at(file: FileTable, columns: list[int], z: float | None) -> list[int]:
    """Of columns such as "P(z=0)" and "P(z=1)", the one at `z`; any others are all kept."""
    redshifts = [one for column in columns if (one := _of_column(file, column)) is not None]
    return [columns[_choose(file, redshifts, z)]] if len(redshifts) == len(columns) > 1 else columns


def redshift_of(file: FileTable, column: int, z: float | None) -> float | None:
    """The caller's redshift, or the file's, if there is any."""
    found = _stated(file)
    if (own := _of_column(file, column)) is not None:
        found = [Statement(file.names[column], own * u.one)]
    clear = _values(found)
    if z is not None:
        if (
            clear
            and not any(_same(z, one) for one in clear)
            and not any(x.agrees(z * u.one) for x in found)
        ):
            raise file.error(
                f"the header gives z = {clear[0]:g}, but z = {z:g} was passed. Drop z."
            )
        return z
    if not all(_same(one, clear[0]) for one in clear):
        listed = " and ".join(f"z = {one:g}" for one in dict.fromkeys(clear))
        file.warn(f"the header gives {listed}. The first is used; to choose, pass z=.")
    elif found and not clear:
        file.warn(
            f"{found[0].line!r} may give the table's redshift, but 0 is used. Settle it with z=."
        )
    return clear[0] if clear else None


def check_hubble(file: FileTable, h: float) -> None:
    """Report a file whose h, on which its units depend, is not the cosmology's."""
    lines = [re.sub(r"H_?0\s*[=:]\s*(\d\d)\.?(\d*)[^,;=]*", r"h = 0.\1\2 ", x) for x in file.unread]
    for found in statements(replace(file, unread=lines), _HUBBLE):
        stated = 0.0 if found.value is None else float(found.value)
        if 0.2 < stated < 1 and abs(stated - h) > 0.02 * h:
            file.warn(
                f"it states h = {stated:g}, but the cosmology has {h:.4g}. Pass that of the run."
            )
            return
