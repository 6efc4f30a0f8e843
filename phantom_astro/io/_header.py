"""Which of the lines above a table name its columns and their units.

We go upwards from the first row. Each line is cut in several ways (`_ways`), and is a candidate if
one of them gives a label for each column. A candidate that is mostly units is the row of units of
its neighbour. A run of numbered lines, one for each column, is a candidate too.

The nearest candidate is the header, unless it reads as a remark, with plain words and no unit,
while one further up has units or familiar names.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ._cells import MARKER, SEPARATORS, is_number, split
from ._headings import Heading, is_no_unit, parse_heading, parse_unit, simplified, with_unit

#: How far above the data a header is looked for.
_REACH = 400
_WORD = re.compile(
    r'"[^"]*"(?!\S)|(?:[^\s(\[]|\[[^\[\]]*\]|\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)|[(\[])+'
)
_INTRODUCTION = re.compile(r"\s*(?:(?:col(?:umn)?s|fields|format)(?: are)?|units?)\s*[:=]\s*", re.I)
_NUMBERED = re.compile(
    r"\s*(?:col(?:umns?|s?\.)?\s*)?[(\[]?(\d{1,3})(?:-\d{1,3})?[)\].:=\s-]+([^\W\d].*)", re.I
)
_KEYWORD = re.compile(r"[A-Z][A-Z\d_]*|[A-Za-z\d]+_\w+")
_OTHER_UNITS = re.compile(
    r"[hd]{1,2}[: ]?m{1,2}[: ]?s[s.]*|j2000|mag|k|%|days?|mjd|mas/yr|jy", re.I
)
_FAMILIAR = re.compile(
    r"[rvkpxyz]|rad(i|ii|ius)?|\w*radius|vel|\w*velocity|h?rv|v(rot|obs|c|circ|los|hel|helio|gas)"
    r"|[ed]v\w{0,4}|err\w{0,5}|\w*err(or)?|unc|uncertainty|rho|dens|density|mass|pk|ra|dec|[eg][12]"
    r"|weight|mem(ber)?"
)


class Header(NamedTuple):
    """A heading for each column, or none, and the indices of the lines that gave them."""

    headings: list[Heading]
    used: set[int]


def find_header(above: Sequence[str], separator: str | None, filled: list[bool]) -> Header:
    """The header among the lines `above` a table, of whose columns those `filled` have cells."""
    found = _headers(above, separator, filled)
    nearest = next(found)
    if not nearest.used or any(heading.unit for heading in nearest.headings):
        return nearest
    # A remark may by chance have as many words as the table has columns.
    line = above[min(nearest.used)]
    is_cut_at_spaces = separator is None or separator not in line.replace(", ", " ")
    plain = sum(bool(re.fullmatch(r"[^\W\d_][a-z-]{2,}[.,:!]?", x.name)) for x in nearest.headings)
    if is_cut_at_spaces and 3 * plain >= len(filled) and familiarity(nearest.headings) < 2:
        return next((x for x in found if familiarity(x.headings) > 1), nearest)
    # Numbered lines may give the units of a line of bare names.
    listed = next(filter(None, (_listed(above, i, filled) for i in _upwards(above))), None)
    if listed and not listed.used & nearest.used:
        pairs = zip(nearest.headings, listed.headings, strict=True)
        headings = [x if x.unknown or x.log != y.log else replace(x, unit=y.unit) for x, y in pairs]
        return Header(headings, nearest.used)
    return nearest


def is_familiar(name: str) -> bool:
    """Whether a name is that of a quantity which tables here often hold."""
    return _FAMILIAR.fullmatch(simplified(name[:80])) is not None


def familiarity(headings: Iterable[Heading]) -> int:
    """How many headings have a unit or a familiar name. The words of a remark have neither."""
    return sum(x.unit is not None or is_familiar(x.quantity) for x in headings)


def _upwards(above: Sequence[str]) -> range:
    return range(len(above) - 1, max(len(above) - _REACH, 0) - 1, -1)


def _headers(above: Sequence[str], separator: str | None, filled: list[bool]) -> Iterator[Header]:
    """Each possible header from the nearest up, with the units from a line next to it.

    The last has no names.
    """
    units: list[str] = []
    used: set[int] = set()
    for index in _upwards(above):
        if listed := _listed(above, index, filled):
            yield listed
            continue
        cells = _cells(above[index], separator, filled)
        if cells is None or all(re.fullmatch(r"(\(\d+\))?", cell) for cell in cells):
            continue  # journals number their columns in a row of its own
        if _explains_a_column(above, index, separator, filled):
            continue
        before = _cells(above[index - 1], separator, filled) if index else None
        if _are_units(cells) or (separator and before and _are_units_of(cells, before)):
            units, used = units or cells, used or {index}
            continue
        if not units and before and _are_units(before) and any(map(parse_unit, before)):
            units, used = before, {index - 1}
        headings = [parse_heading(cell) for cell in cells]
        yield Header(list(map(with_unit, headings, units)) if units else headings, used | {index})
        units, used = [], set()
    yield Header([with_unit(Heading(), unit) for unit in units], used)


def _explains_a_column(
    above: Sequence[str], index: int, separator: str | None, filled: list[bool]
) -> bool:
    """Whether a line is like "mag: the absolute magnitude", under a header that has that name."""
    if not (found := re.match(r"\s*(\w+)\s*[:=]\s", above[index])):
        return False
    earlier = above[max(index - 40, 0) : index]
    return any(found[1] in (_cells(line, separator, filled) or ()) for line in earlier)


def labels(text: str) -> list[str]:
    """A line cut at spaces, with each bracket joined to the name before it."""
    found: list[str] = []
    for word in _WORD.findall(text[:2000]):
        if found and word[0] in "([" and found[-1][0] not in "([":
            found[-1] += " " + word
        else:
            found.append(word)
    return found


def _are_units(cells: list[str]) -> bool:
    stated = [cell for cell in cells if cell.strip("-.[]() ")]
    headings = [with_unit(Heading(), cell) for cell in stated]
    understood = sum(h.unit is not None or bool(h.log and not h.unknown) for h in headings)
    bracketed = all(cell[0] in "([" and cell[-1] in ")]" for cell in stated)
    # These are no evidence either way: "flag" and "mag" are names as often.
    neutral = sum(is_no_unit(x) or bool(_OTHER_UNITS.fullmatch(x.strip("[]()"))) for x in stated)
    return (
        2 * understood > len(stated)
        or (any(map(_is_bare_unit, stated)) and 2 * understood > len(stated) - neutral)
        or (bracketed and not re.match(r".\d+. *\w", "".join(stated)))
    )


def _is_bare_unit(word: str) -> bool:
    """Whether a word is a unit and could not be a name, as "m", "g1" and "rad" could."""
    return not re.fullmatch(r"\d*[a-z]?\d*|rad", word.lower()) and parse_unit(word) is not None


def _are_units_of(cells: list[str], names: list[str]) -> bool:
    """Whether a line holds the units of the line above it, however many of them are unknown."""
    is_header = familiarity(map(parse_heading, names)) > 1 and not any(map(_is_bare_unit, names))
    return is_header and any(map(_is_bare_unit, cells))


def _listed(above: Sequence[str], last: int, filled: list[bool]) -> Header | None:
    """A header with a numbered line for each column, such as "Column 2: V [km/s]".

    An entry may span several columns, as a vector does in SExtractor's catalogues.
    """
    entries: dict[int, str] = {}
    index = last
    while index >= 0 and (found := _NUMBERED.fullmatch(above[index][:200].rstrip(" ,;"))):
        if entries and int(found[1]) >= min(entries):
            break
        entries = {int(found[1]): found[2]} | entries
        index -= 1
    if len(entries) < 2 or (first := min(entries)) > 1 or max(entries) - first >= len(filled):
        return None
    after = _NUMBERED.match(above[last + 1][:200]) if last + 1 < len(above) else None
    if after and int(after[1]) > max(entries):
        return None  # the list goes on, beyond the table's width
    names = [text.split()[0] for text in entries.values()]
    are_keywords = len(set(names)) == len(names) and all(map(_KEYWORD.fullmatch, names))
    described = [_entry(text, are_keywords) for text in entries.values()]
    is_catalogue = are_keywords and (
        max(entries) - first == len(filled) - 1 or familiarity(described) > 1
    )
    if len(entries) < len(filled) and not is_catalogue:
        return None  # rather a list of notes
    headings = []
    for heading, span in zip(described, np.diff([*entries, len(filled) + first]), strict=True):
        parts = [replace(heading, name=f"{heading.name}_{n + 1}") for n in range(span)]
        headings += parts if span > 1 else [heading]
    return Header(headings, set(range(index + 1, last + 1)))


def _entry(text: str, is_keyword: bool) -> Heading:
    """The heading in a numbered line, which may have a description before or after its unit."""
    name, *rest = re.split(r"\s{2,}|\t|\s[-:=]\s|:\s", text)
    brackets = re.finditer(r"\[[^\[\]]*\]|\([^()]*\)", name)
    end = next((x.end() for x in brackets if parse_unit(x[0])), len(name))
    # Words after the unit describe the column, unless they continue it, as in "(Mpc/h) km".
    if re.match(r",?\s+[^\W\d]{2}", name[end:]) and not parse_unit(name[end:]):
        name, rest = name[:end], []
    heading = parse_heading(name)
    if is_keyword and re.match(r"\S{2,} [a-zA-Z][a-z]+ ", name) and not heading.log:
        heading = replace(heading, name=name.split()[0])
    if rest and heading.unit is None:
        described = _entry("x " + " ".join(" ".join(rest).replace(":", " ").split()), False)
        heading = Heading(heading.name, described.unit, "", heading.log or described.log)
    return heading


def _ways(text: str, separator: str | None) -> Iterator[list[str]]:
    """The ways to cut a line into labels, the most trusted first."""
    outside = re.sub(r"\([^()]{0,40}\)", "", text) if separator is None else text
    marks = [mark for mark in (separator, *SEPARATORS) if mark and mark in outside]
    # A lone quotation mark is the arcsecond.
    text = re.sub(r'(?<=[(\[])"(?=[)\]])', "arcsec", text)
    text = (
        text.replace('"', "arcsec")
        if re.fullmatch(r'([^"]*[\s,;|])?"([\s,;|][^"]*)?', text)
        else text
    )
    # Elsewhere, "&" is a word, as in "Smith & Jones".
    if separator != "&" and not text.rstrip().endswith("\\\\"):
        marks = [mark for mark in marks if mark != "&"]
    yield from (split(text, mark) for mark in marks)
    yield re.split(r"\s{2,}", text.strip())
    if separator is None or not marks:  # spaces inside the cells of a delimited header part nothing
        yield from _joined_to_units(labels(text))
        yield re.split(r"\s+(?=\d+:|\(\d+\))", text.strip())


def _joined_to_units(found: list[str]) -> Iterator[list[str]]:
    """The words as they are, then with names of several words, each ending at its unit."""
    bare = [
        parse_unit(word) is not None and len(word) > 1 and word.lower() != "rad" for word in found
    ]
    # "R kpc V km/s" names two columns, however many the table has.
    alternating = len(found) > 3 and all(bare[1::2]) and not any(bare[::2])
    if not alternating and not any(re.fullmatch(r"log(10)?|lg|ln", word, re.I) for word in found):
        yield found
    joined: list[str] = []
    for word in found:
        if joined and re.fullmatch(r"log(10)?|lg|ln", joined[-1], re.I):
            joined[-1] += " " + word
        else:
            joined.append(word)
    if len(joined) < len(found):
        yield joined
    groups: list[str] = []
    name: list[str] = []
    for word, is_unit in zip(found, bare, strict=True):
        if groups and not name and _continues_unit(groups[-1], word):
            groups[-1] += " " + word
            continue
        is_unit |= bool(name) and name[-1] == "in" and bool(re.fullmatch(r"h|10\^\d+", word))
        name.append(word)
        if (is_unit and len(name) > 1) or parse_heading(word).unit is not None:
            groups.append(" ".join(name))
            name = []
    if len(groups) > 1 and not any(map(is_number, found)) and "=" not in "".join(found):
        yield groups + [" ".join(name)] * bool(name)
        yield groups + name


def _continues_unit(label: str, word: str) -> bool:
    """Whether a word is the rest of an open unit, as "s-1" is after "V in km"."""
    return (
        label[-1] not in ")]" and len(word) > 1 and word.lower() != "rad" and bool(parse_unit(word))
    )


def _is_sparse_row_of_units(cells: list[str], text: str, separator: str | None) -> bool:
    """Whether a line is a row of units that begins blank. It may hold only one, and stop there."""
    if separator is None or any(cells[:1]) or cells != split(text, separator):
        return False
    return any(map(_is_bare_unit, cells)) and not any(map(is_number, cells)) and _are_units(cells)


def _cells(text: str, separator: str | None, filled: list[bool]) -> list[str] | None:
    """One label for each column, by whichever way of cutting the line gives that many."""
    if (found := _INTRODUCTION.match(text)) and not re.match(r"[,;|]", text[found.end() :]):
        text = text[found.end() :]
    for way in _ways(text, separator):
        cells = [cell if cell == "%" else MARKER.sub("", cell).strip(' "') for cell in way]
        named = [cell for cell in cells if cell]
        if _is_sparse_row_of_units(way, text, separator) and len(cells) <= len(filled):
            return cells + [""] * (len(filled) - len(cells))
        if len(named) < 2 or any(map(is_number, named)) or not re.search(r"\w", "".join(named)):
            continue
        if any(re.search(r"^[^(\[]*[=:]\s*\d[\d.]*(\s|$)", cell[:80]) for cell in named):
            continue  # a line of statements, such as "D = 3 Mpc, i = 60 deg"
        if len(cells) == len(filled):
            return cells
        if len(named) == sum(filled) or ("&" in text and len(cells) == sum(filled)):
            remaining = iter(named if len(named) == sum(filled) else cells)
            return [next(remaining) if used else "" for used in filled]
        if separator is not None and len(cells) > len(filled) and not any(cells[len(filled) :]):
            return cells[: len(filled)]
    return None
