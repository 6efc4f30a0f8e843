"""Columns that a reader passed over, but that might change the answer.

When a reader has what it needs, `Selection.report` looks at the other columns. Each `Suspect`
describes one kind by a pattern for its name. The reader's own come first, and then those of any
table: a flag, a calibration, a second object. A column of yes and no, or of remarks such as
"non-member", is a flag whatever its name. One that cannot matter is not reported: a flag that is
the same in every row, or a correction of 0.
"""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ._columns import Columns
from ._headings import snake_case

#: For each key of a reader's ``columns``, the name or number of the column that it took.
ColumnsUsed: TypeAlias = dict[str, str | int | tuple[str | int, ...]]


class Suspect(NamedTuple):
    """A kind of column that should not be passed over in silence."""

    #: It completes "the column looks like ...".
    what: str
    #: A pattern for whole words of the name, which is compared in snake_case.
    words: str
    #: The key of ``columns`` that would take it. A caller who sets that key has decided.
    key: str = ""
    #: What else to do about it.
    remedy: str = ""
    #: Whether it matters even if it is the same in every row.
    even_if_constant: bool = False


_SELECT = "If it rejects rows, remove them first; the reader also takes an astropy Table"
FLAG = Suspect(
    "a flag",
    r"\w*flags?\d*|flg|qual|quality|good\w*|bad\w*|used?|usable|ok|valid|reject\w*|exclu\w+"
    r"|included?|keep|masked|\w+_mask|outliers?|clean|sel|select\w*|veto\w*|limit|reliable",
    remedy=_SELECT,
)
CALIBRATION = Suspect(
    "a calibration",
    r"calib\w*|bias|response|correct(ion|ed)s?|corr$|zero_?point|zpt?",
    remedy="If the values still need it, apply it first",
    even_if_constant=True,
)
OBJECT = Suspect(
    "the name of a second object",
    r"^(host_|parent_)?(galaxy|gal|dwarf|dsph|cluster|system|host|halo|subhalo)"
    r"(_?(name|no|nr|num|number|key|index))?$|^(dwarf|cluster|system|host|halo|subhalo)_?id",
    remedy="If it is, give each object a table of its own",
)
_TWIN = Suspect(
    "the same quantity for a second object or side",
    "",
    remedy="Choose which is meant with columns=",
    even_if_constant=True,
)
_VERDICT = re.compile(
    r"\b(no[nt].?member|foreground|interloper|contamina|outlier|reject|exclude|unreliable|binary"
    r"|(bad|MW|NM)\b)",
    re.I,
)
_SAMPLE = 1000
_YES_OR_NO = {"0", "1", "0.0", "1.0", "y", "n", "yes", "no", "t", "f", "true", "false"}
_YES_OR_NO |= {"m", "nm", "cm", "member", "nonmember", "non-member", "good", "bad", "ok"}


def report_columns(
    table: Columns,
    used: Mapping[str, list[int]],
    measured: Collection[str],
    settled: set[int],
    chosen: Collection[str],
    suspects: Sequence[Suspect],
) -> ColumnsUsed:
    """Warn of each kind of suspect, and name the `used` columns in the file's order.

    `measured` are the keys of the main quantities. The caller has decided on the `settled` columns
    and on the `chosen` keys.
    """
    used = {key: used[key] for key in sorted(used, key=used.__getitem__)}
    names = table.names
    free = sorted(set(range(len(names))).difference(settled, *used.values()))
    main = [used[key][0] for key in measured if key in used and names]
    listed = ", ".join(f"{' and '.join(map(table.label, x))} as {key}" for key, x in used.items())
    for kind, columns in _suspicious(table, free, main, suspects).items():
        if kind.key in chosen:
            continue
        numbers = [column + 1 for column in columns]
        shown = " and ".join(map(table.label, columns[:6]))
        shown += f" and {len(columns) - 6} more" * (len(columns) > 6)
        remedy = kind.remedy or (
            f"To use it, pass columns={{{kind.key!r}: {numbers[0]}}} (command line: --column "
            f"{kind.key}={numbers[0]})"
        )
        table.warn(
            f"column {shown} looks like {kind.what}, but is left out. {remedy}. To do without, "
            f"pass columns={{'ignore': {numbers}}} (--column ignore={','.join(map(str, numbers))})."
            f" The columns used are {listed}."
        )
    # A name serves only if it tells the column from all others.
    known = [name if name and names.count(name) == 1 else i + 1 for i, name in enumerate(names)]
    found = {key: tuple(known[i] if known else i + 1 for i in x) for key, x in used.items()}
    return {key: both if len(both) > 1 else both[0] for key, both in found.items()}


def _suspicious(
    table: Columns, free: Iterable[int], measured: Sequence[int], own: Sequence[Suspect]
) -> dict[Suspect, list[int]]:
    """Those of the `free` columns that look like something. `measured` hold the main quantity."""
    names = [snake_case(name) for name in table.names]
    stems = "|".join(re.escape(names[column]) for column in measured) or "(?!)"
    # The journals' tables call a value's flag f_V, its limit sign l_V and its quality q_V.
    its_flag = re.compile(rf"[flqu]_({stems})")
    twin = re.compile(rf"({stems})(_?\d|_b|_(ngc|ugc|ddo|ic|m)_?\d+)")
    found: dict[Suspect, list[int]] = {}
    for column in free:
        name, first = names[column], table.columns[column][0]
        if np.ndim(first) or not name:
            continue
        kinds = (x for x in (*own, FLAG, CALIBRATION, OBJECT) if _has_words(name, x.words))
        kind = next(kinds, FLAG if its_flag.fullmatch(name) else None)
        # pandas numbers a repeated heading, as in "V [km/s].1".
        is_repeat = re.search(r"\D\.\d$", table.names[column]) and re.match(f"({stems})_", name)
        if kind is None and (is_repeat or twin.fullmatch(name)):
            cells = list(table.cells(column))
            kind = None if any(cells == list(table.cells(i)) for i in measured) else _TWIN
        if kind is None and _has_verdicts(table.columns[column]):
            kind = FLAG
        if kind is None and str(first).strip().lower() not in {*_YES_OR_NO, "", "--"}:
            continue
        values = _some_values(table, column)
        if kind is None and all(x.rstrip("?") in _YES_OR_NO for x in values - {""}):
            kind = FLAG
        if kind and (values - {"", "0.0"} if kind.even_if_constant else len(values) > 1):
            found.setdefault(kind, []).append(column)
    return found


def _has_verdicts(cells: Sequence[object]) -> bool:
    """Whether some of a column's cells, taken at even steps, are remarks such as "non-member"."""
    if isinstance(cells, np.ndarray) and cells.dtype.kind not in "USO":
        return False
    some = (cells[row] for row in range(0, len(cells), len(cells) // _SAMPLE + 1))
    return _VERDICT.search("\n".join(x[:200] for x in some if isinstance(x, str))) is not None


def _has_words(name: str, words: str) -> bool:
    return re.search(rf"(?<![^_])(?:{words})(?![^_])", name) is not None


def _some_values(table: Columns, column: int) -> set[str]:
    """A column's distinct cells; of numbers, only enough to tell whether they are all 0 or 1."""
    if not table.is_numeric(column):
        return {cell.lower() for cell in set(table.cells(column))}
    values = table.numbers(column)
    others = values[(values != 0) & (values != 1)]
    return {str(x) for x in (values.min(), values.max(), *others[:1])}
