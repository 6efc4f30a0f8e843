"""Telling whether a table holds several objects, such as two galaxies, and what they are called.

The signs are a stated name, a repeated header, a changed setting such as the redshift, a column of
names, and radii that begin again. Against them stand the labels of portions of one object's data:
its sides, tracers or authors. These are the tests; `FileTable` decides between error and warning.
"""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._boundary import FloatArray
from ._headings import Heading, simplified

#: Columns that name the object of each row.
NAME_COLUMNS = (
    *("id", "name", "galaxy", "gal", "object", "obj", "target"),
    *("ngc", "ugc", "pgc", "plateifu", "mangaid"),
    *(a + b for a in ("galaxy", "gal", "object", "obj", "target", "halo") for b in ("name", "id")),
)
#: These may as well say where the data of one object come from.
SOURCE_COLUMNS = ("source", "src", "sourcename", "sourceid", "system", "label", "halo", "cluster")
#: These describe the points.
REMARK_COLUMNS = (
    *("side", "tracer", "line", "instrument", "telescope", "method", "type", "band", "survey"),
    *("ref", "refs", "reference", "flag", "flags", "quality", "note", "notes", "comment", "remark"),
)

_NAME = re.compile(
    r"\W{0,4}(?:galaxy|object|target|name|halo|cluster|dwarf)(?:[ _](?:name|id))?"
    r"\s*[:=]\s*[,;\"]*([^,;=\"]*[^,;=\"\s])(?!\s*=)(?:[,;\"]|\s{2}|$)",
    re.I,
)
# One object is often measured in several lines, on two sides, or by several authors.
_PORTION = re.compile(
    r"(?<![a-z])(h ?i|h ?1|h.?(a|alpha|\u03b1|beta)|co|[nos] ?ii+|optical|radio|stars|stellar|gas"
    r"|app(r|roaching)?|rec(eding)?|north|south|east|west|left|right|inner|outer|side|slit|night"
    r"|page|part|continued|run|epoch|et al|this work)(?![a-z\d])"
    r"|^(?!ngc|ugc|ic|pgc|eso|abell)[^\W\d]{4,}[ +(_&]*(19|20)\d\d[a-z)]*$",
    re.I,
)
_CATALOGUE_NAME = re.compile(r"(?:[^\W\d_]{2,}|[MF])[ _-]?\d[\w+.-]*( \w+)?")
# A name of up to three words, or a statement such as "D = 3 Mpc".
_TITLE = re.compile(r"^\W*[A-Z]\S*( [A-Z\d]\S*){0,2}\W*$|=")
# No one table has two values of these.
_SETTING = re.compile(r"(z|redshift|snapshot|time|distance|D)\s*[=:]\s*(\d+\.?\d*)", re.I)
#: Fewer points than this in rising order are no sign of a second curve.
_SHORTEST_RUN = 4


class Part(NamedTuple):
    """The lines that precede a block of rows."""

    row: int
    headings: Sequence[Heading]
    comments: Sequence[str]
    #: Those of the comments that are not the header.
    unread: Sequence[str]


def stated_name(lines: Iterable[str]) -> str:
    """The name in a line such as "Galaxy: NGC 24", if there is one."""
    return next((found[1] for line in lines if (found := _NAME.match(line[:200]))), "")


def is_same_header(first: Sequence[Heading], other: Sequence[Heading]) -> bool:
    """Whether a line in mid-file is a header, and not a remark with as many words."""
    shared = {simplified(h.name) for h in first} & {simplified(h.name) for h in other}
    return len(shared - {""}) > 1 or sum(h.unit is not None for h in other) > 1


def are_portions(names: Iterable[str]) -> bool:
    """Whether these label portions of one object's data."""
    return all(_PORTION.search(name[:80]) for name in names)


def are_catalogue_names(names: Iterable[str]) -> bool:
    """Whether these all look like "NGC 24"."""
    return all(_CATALOGUE_NAME.fullmatch(x[:80]) and not x.startswith("block ") for x in names)


def titles(parts: Sequence[Part]) -> list[str]:
    """A name for each block: the stated one, or else a line of its own, or else its number."""
    found: list[str] = []
    common = set(parts[0].comments).intersection(*(part.comments for part in parts[1:]))
    for number, part in enumerate(parts, 1):
        lines = part.unread if is_same_header(parts[0].headings, part.headings) else part.comments
        own = [text for line in lines if line not in common and (text := line.strip(' ,;"'))]
        own = [text for text in own if "=" not in text]
        own = [text for text in own if are_catalogue_names([text])] or own
        found.append(stated_name(part.comments) or next(iter(own), f"block {number}")[:60])
    return found


def _settings(part: Part) -> dict[str, float]:
    found = filter(None, (_SETTING.match(line[:80]) for line in part.unread))
    return {one[1].lower(): float(one[2]) for one in found}


def bare_titles(parts: Sequence[Part]) -> list[str]:
    """The last line above each block, if all are short titles that may name different objects."""
    found = [part.unread[-1] if part.unread else "" for part in parts]
    named = all(_TITLE.match(text[:80]) for text in found) and not are_portions(found)
    return found if named and len(set(found)) > 1 else []


def separate_parts(parts: Sequence[Part]) -> list[Part]:
    """The blocks that plainly begin another table: by its name, its columns, or a new title."""
    separate = list(parts[:1])
    for part in parts[1:]:
        last = separate[-1]
        name = stated_name(part.comments)
        is_new = bool(name) and name != stated_name(last.comments)
        before, now = _settings(last), _settings(part)
        is_new |= any(before[key] != now[key] for key in before.keys() & now.keys())
        if is_same_header(parts[0].headings, part.headings):
            own = [x for x in set(part.unread) - set(last.unread) if _TITLE.search(x[:200])]
            is_new |= list(part.headings) != list(last.headings or part.headings)
            is_new |= bool(own) and not name and not are_portions(own)
        if is_new:
            separate.append(part)
    return separate


def restarts(values: FloatArray) -> NDArray[np.intp]:
    """The rows at which a column that runs one way begins again, over the same range."""
    steps = np.diff(values)
    rows = np.flatnonzero(steps < 0 if 2 * np.count_nonzero(steps < 0) <= len(steps) else steps > 0)
    rows += 1
    if np.diff(rows, prepend=0, append=len(values)).min() < _SHORTEST_RUN:
        return rows[:0]
    return rows if overlap(np.split(values, rows)) else rows[:0]


def are_ordered(values: FloatArray, groups: Iterable[NDArray[np.intp]]) -> bool:
    """Whether the values run one way within each group of rows."""
    steps = (np.diff(values[rows]) for rows in groups)
    return all((step >= 0).all() or (step <= 0).all() for step in steps)


def overlap(groups: Iterable[FloatArray]) -> bool:
    """Whether any two groups of values cover a common range."""
    low, high = np.array(sorted((group.min(), group.max()) for group in groups)).T
    return bool((low[1:] < high[:-1]).any())


def listing(names: Sequence[str]) -> str:
    """Some names, for a message."""
    shown = [repr(name[:60]) for name in names[:8]]
    if len(names) > len(shown):
        return f"{', '.join(shown)} and {len(names) - len(shown)} more"
    return " and ".join(filter(None, (", ".join(shown[:-1]), shown[-1])))
