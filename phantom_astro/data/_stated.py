"""What a simulation's table says about itself, outside its numbers."""

import re
from collections.abc import Iterator, Sequence

import astropy.units as u

from ..io._api import FileTable, parse_unit, simplified, to_float

_ENTRY = re.compile(r"([A-Za-z][\w ]*?)\s*[=:]\s*(.+?)\s*(?=;|,\s|$|\s[A-Za-z]\w*\s*[=:])")
_HALO_COLUMNS = ("halo", "halo id", "halo name", "subhalo", "group", "galaxy", "object", "snapshot")


def _entries(table: FileTable, labels: Sequence[str]) -> Iterator[str]:
    """The values of "label = value" in comments and metadata; words may stand before a label."""
    wanted = set(map(simplified, labels))
    pairs = [pair for comment in table.comments for pair in _ENTRY.findall(comment)]
    for label, text in [*pairs, *((str(k), str(v)) for k, v in table.meta.items())]:
        # "at z" is a redshift, but "halo mass" is not a particle's mass.
        if simplified(re.split(r"(?:^| )(?:at|with|of) ", label)[-1]) in wanted:
            yield text


def stated_redshift(table: FileTable) -> float | None:
    """The redshift in a comment such as "z = 2"."""
    found = set()
    for text in _entries(table, ("z", "redshift")):
        try:
            found.add(to_float(text.rstrip(".)"), table.decimal_mark))
        except ValueError:
            continue  # a description of the column z
    if len(found) > 1:
        listed = " and ".join(f"{z:g}" for z in sorted(found))
        raise table.error(f"it states the redshifts {listed}. Keep one snapshot in a file.")
    return max(found.pop(), 0.0) if found else None


def stated_quantity(table: FileTable, labels: Sequence[str]) -> u.Quantity | None:
    """The value in a comment such as "box size = 32 Mpc/h"."""
    for text in _entries(table, labels):
        number, _, rest = text.partition(" ")
        if number[0].isdigit() and (unit := parse_unit(rest)) is not None:
            if re.fullmatch(r"\d{1,3}(,\d{3})+", number):
                raise table.error(f"the comma in {text!r} is ambiguous. Write it without one.")
            try:
                return to_float(number, "," if "," in number else ".") * unit
            except ValueError:
                continue
    return None


def refuse_several_haloes(table: FileTable) -> None:
    """Refuse a table that a column splits into several objects."""
    for column in table.matching(*_HALO_COLUMNS):
        if len(names := list(dict.fromkeys(map(str, table.columns[column])))) > 1:
            raise table.error(
                f"it holds {len(names)} objects, such as {names[0]} and {names[1]}. Keep one in a "
                "file.",
                column=column,
            )
