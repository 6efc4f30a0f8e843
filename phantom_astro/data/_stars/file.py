"""What the columns and rows of a file of stellar velocities mean.

`star_arguments` tidies the table in steps. It chooses how the stars are placed (coordinates,
radii or offsets), finds the columns, keeps one galaxy's rows, and turns flags into probabilities.
A repeated measurement then takes from its star what the journal left blank, and rows that still
lack a value are dropped, with a warning. Only then are the columns read as quantities.
"""

import re
from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from ..._boundary import has_dimension
from ..._constants import KM_S
from ..._registry import unknown_name
from ...exceptions import InputError
from ...io._api import (
    Choice,
    ColumnsUsed,
    ExpectedColumn,
    FileTable,
    Selection,
    Suspect,
    error_names,
    read_table,
    simplified,
    snake_case,
)
from .._angles import in_degrees
from .cells import distinct, filled_down, is_named, labels, texts, values_of, with_coordinates
from .facts import properties
from .membership import as_probabilities, probabilities
from .prefixes import different_galaxies, divides_velocities, prefixes, sampled

_VELOCITIES = (
    *("v", "vel", "velocity", "vlos", "vhel", "vhelio", "vrad", "vr", "rv", "hrv", "hv", "rvel"),
    *("radial velocity", "los velocity", "line of sight velocity", "heliocentric velocity"),
)
_MEMBERSHIPS = (
    *("membership", "member", "mem", "memb", "mmb", "p", "pm", "pmem", "pmemb", "pmember", "prob"),
    *("probability", "memprob", "probmem", "membership probability", "is member"),
)
_EPOCHS = ("", "deg", "j2000", "2000", "icrs")
_PLACE = (u.kpc, u.arcsec)
_EXPECTED = (
    ExpectedColumn(
        "R", ("r", "rad", "radius", "rproj", "rp", "projected radius"), _PLACE, "non-negative"
    ),
    ExpectedColumn("position_angle", ("position angle", "pa"), (u.deg,)),
    ExpectedColumn(
        "ra",
        (*("ra" + e for e in _EPOCHS), "right ascension"),
        (u.deg,),
        "non-negative",
        otherwise=r"alpha_?j?2000(_0)?",
    ),
    ExpectedColumn(
        "dec",
        (*(d + e for d in ("de", "dec") for e in _EPOCHS), "decl", "declination"),
        (u.deg,),
        otherwise=r"delta_?j?2000(_0)?",
    ),
    ExpectedColumn("x", ("x", "xi"), _PLACE),
    ExpectedColumn("y", ("y", "eta"), _PLACE),
    ExpectedColumn("velocity", _VELOCITIES, (KM_S,), otherwise=r"v_?(h|sun|odot|helioc\w+)"),
    ExpectedColumn("velocity_error", error_names(_VELOCITIES), (KM_S,), "non-negative"),
    ExpectedColumn(
        "membership",
        _MEMBERSHIPS,
        (u.one,),
        otherwise=r"mm|mbr|(p_?|prob_?|flag_?)(mm|mem|memb|member)|mem(b|ber|bership)?_?(flag|prob|status)",
    ),
    ExpectedColumn("id", ("id", "star", "star id", "source id", "target", "name", "objid"), ()),
    ExpectedColumn(
        "galaxy", ("galaxy", "galaxy name", "gal", "dwarf", "dsph", "system", "host"), ()
    ),
)
#: Further names for the stars' ids, which count only in the first column.
_FIRST_IDS = re.compile(r"(star|object|target|gaia\w*)_?(name|id)|object|identifier|designation")
_SUSPECTS = (
    Suspect(
        "a flag or probability for non-members",
        r"no[nt]_?mem\w*|foreground|fg|contam\w*|interloper|p_?(mw|field|fg|bg)",
        "membership",
        "To use it, add a column of 1 minus it as the membership",
    ),
    Suspect(
        "a membership",
        r"\w*memb\w*|\w{0,3}mem\w{0,3}|mmb?|\w*prob(ability)?|\w*odds|status"
        r"|p_(dsph|dwarf|gal|sat|cl)",
        "membership",
    ),
    Suspect(
        "a flag for stars whose velocity varies",
        r"bin|binary|binarity|var|variable|rrl",
        remedy="They inflate a dispersion, so remove them first; the reader also takes a Table",
    ),
)
#: The ways to give a position, best first: a catalogue's radii may be about an older centre.
_POSITIONS = (("ra", "dec"), ("R",), ("x", "y"))
#: Columns that name galaxies in some files and stars in others.
_LABELS = ("name", "object", "source", "target", "id")
_CHOOSE = (
    "Choose one with galaxy= (command line: --galaxy). If the stars are all of one galaxy, pass "
    "columns={'galaxy': None} (--column galaxy=none)."
)
#: No star's velocity or error reaches this many km/s, short of a placeholder.
_FASTEST = 1e4


def star_arguments(
    path: Any,
    columns: Mapping[str, Any] | None,
    units: Mapping[str, Any] | None,
    velocity_error: u.Quantity | None,
    galaxy: str | None,
    flags: Mapping[str | int, float] | None,
    given: Mapping[str, Any],
) -> tuple[dict[str, Any], ColumnsUsed]:
    """The arguments of `StellarVelocities` from those of its `read`, and the columns used."""
    given = {key: value for key, value in given.items() if value is not None}
    table = read_table(path, blocks=True)
    is_one = isinstance(columns, Mapping) and columns.get("galaxy", 1) is None and galaxy is None
    block = table.one_block(Choice(galaxy, "galaxies", _CHOOSE), join=is_one)
    reader = _Reader(with_coordinates(block), _renamed(columns), _renamed(units))
    position = reader.choose_position("centre" in given)
    reader.find_columns(position, velocity_error is None)
    name = reader.keep_galaxy(galaxy, is_chosen=block is not table)
    reader.read_flags(flags)
    ids = reader.complete_rows(position)

    selection = reader.selection()
    found = {"velocity": selection.required("velocity"), "velocity_error": velocity_error}
    if velocity_error is None:
        found["velocity_error"] = selection.errors("velocity_error", like="velocity")
        if found["velocity_error"] is None:
            remedy = ", or give one error for all stars with velocity_error= (--velocity-error)"
            raise selection.missing("velocity_error", remedy)
    reader.refuse_placeholders(found)
    found |= _positions(selection, position)
    if (column := reader.used.get("membership")) is not None:
        found["membership"] = probabilities(reader.table, column, "membership" in selection.chosen)
    if ids is not None and "match_radius" not in given:
        found["ids"] = ids
    in_lengths = position[0] != "ra" and has_dimension(found["R"], u.kpc)
    facts = properties(reader.table, given, in_lengths)
    if not in_lengths and "distance" not in facts:
        raise reader.table.error(
            "its positions are angles, which need the galaxy's distance. Give it with distance= "
            "(command line: --distance)."
        )
    used = selection.report(*_SUSPECTS, *reader.dividing_columns(), also=reader.used)
    return found | facts | ({"name": name} if name and "name" not in given else {}), used


def _renamed(choices: Any) -> Any:
    """Accept a rotation curve's word for R."""
    if not isinstance(choices, Mapping):
        return choices
    return {"R" if key == "radius" else key: value for key, value in choices.items()}


def _positions(selection: Selection, position: tuple[str, ...]) -> dict[str, Any]:
    first = selection.required(position[0])
    if position == ("R",):
        # Only a proper motion needs the angles, so a column of them without a unit is no fault.
        usable = "position_angle" in selection.units | selection.chosen or any(
            map(selection.table.unit, selection.candidates("position_angle"))
        )
        return {
            "R": first,
            "position_angle": selection.optional("position_angle") if usable else None,
        }
    second = selection.optional(position[1], like=position[0])
    table, column = selection.table, selection.candidates(position[1])[0]
    if second is None or not second.unit.is_equivalent(first.unit):
        raise table.error(f"{position[1]} needs a unit like that of {position[0]}.", column=column)
    if position[0] == "x":
        return {"R": np.hypot(first, second), "position_angle": np.arctan2(first, second)}
    from astropy.coordinates import SkyCoord

    if (beyond := np.abs(second) > 90 * u.deg).any():
        row = int(np.argmax(beyond))
        raise table.error(
            f"a declination cannot be {second[row]:g}. Check the column.", row, column
        )
    return {"R": SkyCoord(first, second)}


class _Reader:
    """A table that is tidied step by step, with the caller's choices of columns and units."""

    def __init__(self, table: FileTable, columns: Any, units: Any) -> None:
        self.table, self._columns, self._units = table, columns, units
        #: The column of each quantity that is in use.
        self.used: dict[str, int] = {}
        self._errors_attached = False

    def selection(self) -> Selection:
        return Selection(self.table, _EXPECTED, self._columns, self._units)

    def _column(self, key: str) -> int | None:
        """A quantity's column. The unit may tell which of several: a magnitude V, a velocity V."""
        selection = self.selection()
        found, kinds = selection.candidates(key), selection.expected[key].units
        units = {i: unit for i in found if (unit := self.table.unit(i)) is not None}
        fitting = [i for i, unit in units.items() if unit.is_equivalent(kinds)]
        others = [i for i in found if i in units or self.table.heading(i).unknown]
        if len(found) > 1 and len(fitting) == 1 and others == found:
            self._columns = {**(self._columns or {}), key: fitting[0] + 1}
        return self.selection().column(key)

    def choose_position(self, has_centre: bool) -> tuple[str, ...]:
        """The quantities that place the stars."""
        selection = self.selection()
        chosen = [p for p in _POSITIONS if any(selection.chosen.get(k) is not None for k in p)]
        if len(chosen) > 1:
            raise InputError(
                f"columns places the stars both by {chosen[0][0]} and by {chosen[1][0]}. Keep one."
            )
        present = chosen or [p for p in _POSITIONS if all(map(selection.candidates, p))]
        if not present:
            raise selection.missing("R", ", or choose 'ra' and 'dec', or 'x' and 'y'")
        usable = [p for p in present if (p[0] == "ra") == has_centre]
        if not usable and not has_centre:
            raise self.table.error(
                "its stars have sky coordinates, which need the galaxy's centre. Give it with "
                "centre=SkyCoord(...) (command line: --centre)."
            )
        return (usable or present)[0]

    def find_columns(self, position: tuple[str, ...], needs_errors: bool) -> None:
        """Find each quantity's column, and put sexagesimal angles into degrees."""
        for key in (*position, "velocity"):
            if (column := self._column(key)) is None:
                raise self.selection().missing(key)
            self.used[key] = column
            if key in ("ra", "dec"):
                self.table = in_degrees(self.table, column, key == "ra")
        if needs_errors:
            selection, velocity = self.selection(), self.used["velocity"]
            errors = selection.candidates("velocity_error")
            if selection.chosen.get("velocity_error", velocity) == velocity:
                self._errors_attached = self.table.attached_errors(velocity) is not None
            if len(errors) == 1 and not self._errors_attached:
                self.used["velocity_error"] = errors[0]
        if (column := self._column("membership")) is not None:
            self.used["membership"] = column

    def read_flags(self, flags: Mapping[str | int, float] | None) -> None:
        """Turn the flags of membership into numbers."""
        if "membership" in self.used:
            self.table = as_probabilities(self.table, self.used["membership"], flags)
        elif flags is not None:
            raise self.selection().missing("membership", ", or leave flags= out")

    def keep_galaxy(self, galaxy: str | None, is_chosen: bool) -> str | None:
        """Keep the rows of one galaxy, and return its name if the file has one for it."""
        table, column = self.table, self._column("galaxy")
        if column is None and "galaxy" not in self.selection().chosen:
            column = next(filter(self._names_galaxies, table.matching(*_LABELS)), None)
        if column is not None:
            self.used["galaxy"] = column
            hosts = filled_down(labels(table, column))
        elif not is_chosen and (found := self._hosts_by_id(galaxy)):
            column, hosts = found
        elif galaxy is not None and not is_chosen:
            raise self.selection().missing("galaxy", ", or leave galaxy= out")
        else:
            return galaxy
        known = {str(host): host for host in distinct(hosts)}
        names = list(known)
        if galaxy is None and len(names) > 1:
            text = f"the file holds {len(names)} galaxies: {', '.join(names[:10])}. {_CHOOSE}"
            raise table.error(text, column=column)
        fitting = [n for n in names if galaxy is None or simplified(n) == simplified(str(galaxy))]
        if not fitting:
            raise unknown_name(f"galaxy in {table.source}", galaxy, names)
        if len(fitting) < len(names):
            self.table = table.take(np.flatnonzero(np.isin(hosts, [known[n] for n in fitting])))
        return fitting[0]

    def _hosts_by_id(self, galaxy: str | None) -> tuple[int, NDArray[Any]] | None:
        """The column of ids and each row's galaxy, if the ids begin with the galaxies' names."""
        if "galaxy" in self.selection().chosen or (column := self._id_column()) is None:
            return None
        if self.table.is_numeric(column):
            return None
        if galaxy is None:
            velocities = values_of(self.table, self.used["velocity"])
            some = labels(self.table.take(rows := sampled(velocities)), column)
            names, certain = different_galaxies(some, velocities[rows])
            if names and not certain:
                text = f"the ids begin with {', '.join(names[:10])}, which may be different"
                self.table.warn(f"{text} galaxies, but are read as one. {_CHOOSE}", column=column)
            if not certain:
                return None
        hosts = prefixes(filled_down(labels(self.table, column)))
        return (column, hosts) if is_named(hosts).any() else None

    def _names_galaxies(self, column: int) -> bool:
        """Whether rows that share a label lie all over the place, as one star's would not."""
        if column in self.selection().chosen.values():
            return False
        names = labels(self.table, column)
        values = values_of(self.table, next(iter(self.used.values())))
        known = np.isfinite(values) & is_named(names)
        groups = np.unique(names[known], return_inverse=True)[1]
        if 2 * (groups.max(initial=0) + 1) > known.sum():
            return False
        # To a tenth of an arcminute, or of whatever else the unit is.
        rounded = np.round(values[known], 2)
        return len(np.unique(groups + 1j * rounded)) > 2 * (groups.max() + 1)

    def complete_rows(self, position: tuple[str, ...]) -> Any:
        """Give repeats their star's values, drop the rows that still lack one, and return ids."""
        table, column = self.table, self._id_column()
        used = {key: i for key, i in self.used.items() if key != "galaxy"}
        # Only a column with something other than numbers needs a look at each cell.
        cells = {key: texts(table, i) for key, i in used.items() if not table.is_numeric(i)}
        ids = None if column is None else labels(table, column)
        # Without a column of ids, a row with no position is only a row that lacks one.
        if column is not None and ids is not None:
            self.used["id"] = column
            placed = np.zeros(len(ids), dtype=bool)
            for key in position:
                placed |= np.array(cells.get(key, True), dtype=bool)
            if ids.dtype.kind == "U":
                # A journal may put a star's other name, in brackets, under the first.
                ids[np.strings.startswith(ids, "(") & ~placed] = ""
            if not (named := is_named(ids)).all():
                # Without an id, a row at the position of the one above is that star again.
                moved = [np.diff(values_of(table, used[k]), prepend=np.nan) != 0 for k in position]
                new = np.flatnonzero(~named & placed & (np.any(moved, axis=0) | (len(moved) < 2)))
                ids = ids.astype(np.result_type(ids, f"U{len(f'row {len(ids)}')}"))
                ids[new] = [f"row {row + 1}" for row in new]
                ids = filled_down(ids)
            for key in cells.keys() - {"velocity", "velocity_error"}:
                pairs = list(zip(ids.tolist(), cells[key], strict=True))
                known = {star: cell for star, cell in reversed(pairs) if cell}
                cells[key] = [cell or known.get(star, "") for star, cell in pairs]
                table = table.with_column(used[key], cells[key])

        whole = np.any([values_of(table, i) != 0 for i in used.values()], axis=0)
        errors = table.attached_errors(used["velocity"]) if self._errors_attached else None
        if errors is not None:
            cells["velocity_error"] = ["" if np.isnan(x) else str(x) for x in errors[0]]
        for own in cells.values():
            whole &= np.array(own, dtype=bool)
        if column is not None and whole[-1]:
            table.refuse_summary(column, "star")
        lacking = " or ".join(key for key, own in cells.items() if not all(own))
        reason = f"the {lacking} is missing" if lacking else "every value is 0"
        self.table = table.without(~whole, reason)
        return None if ids is None else ids[whole]

    def _id_column(self) -> int | None:
        selection, names = self.selection(), self.table.names
        found = selection.candidates("id")
        if not found and "id" not in selection.chosen and 0 not in selection.ignored and names:
            found = [0] if _FIRST_IDS.fullmatch(snake_case(names[0])) else []
        found = [column for column in found if column != self.used.get("galaxy")]
        # Of several, such as a running number and a name, the one that finds the repeats.
        if len(found) > 1:
            return min(found, key=lambda i: len(np.unique(labels(self.table, i))))
        return found[0] if found else None

    def dividing_columns(self) -> list[Suspect]:
        """The unused columns of text whose labels go with different velocities."""
        table = self.table
        free = (i for i in range(len(table.names)) if i not in self.used.values())
        worded = [i for i in free if re.match(r"[^\W\d]", str(table.columns[i][0]))]
        worded = [i for i in worded if isinstance(table.columns[i][0], str)]
        if not worded:
            return []
        velocities = values_of(table, self.used["velocity"])
        some = table.take(rows := sampled(velocities))
        names = [
            re.escape(snake_case(table.names[i]))
            for i in worded
            if divides_velocities(labels(some, i), velocities[rows])
        ]
        what = "the name of a second object, since its labels go with different velocities"
        return [Suspect(what, f"^{name}$", "galaxy") for name in names]

    def refuse_placeholders(self, found: dict[str, Any]) -> None:
        """Refuse speeds that no star has, and an error of 0 among others."""
        columns = {"velocity_error": self.used["velocity"]} if self._errors_attached else {}
        columns |= self.used
        for key in found.keys() & columns.keys():
            speeds = np.abs(found[key].to_value(KM_S))
            bad = (speeds >= _FASTEST) & (np.median(speeds) < _FASTEST / 2)
            if key == "velocity_error" and speeds.any():
                bad |= speeds == 0
            if bad.any():
                row = int(np.argmax(bad))
                raise self.table.error(
                    f"{found[key][row].value:g} looks like a placeholder for a missing {key}. "
                    "Remove the row, or write NaN to have it left out.",
                    row,
                    columns[key],
                )
