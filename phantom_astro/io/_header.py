"""Which of the lines above a table name its columns and their units."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ._cells import MARKER, SEPARATORS, is_number, split
from ._headings import Heading, parse_heading, parse_unit, with_unit

#: How far above the data a header is looked for.
_REACH = 400
_WORD = re.compile(
    r'"[^"]*"(?!\S)|(?:[^\s(\[]|\[[^\[\]]*\]|\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)|[(\[])+'
)
_INTRODUCTION = re.compile(r"\s*(?:(?:col(?:umn)?s|fields|format)(?: are)?|units?)\s*[:=]\s*", re.I)
_NUMBERED = re.compile(r"\s*(?:col(?:umn|\.)?\s*)?[(\[]?(\d{1,3})(?:[)\].:=\s-]+)([^\W\d].*)", re.I)


class Header(NamedTuple):
    """A heading for each column, or none, and the indices of the lines that gave them."""

    headings: list[Heading]
    used: set[int]


def find_header(above: Sequence[str], separator: str | None, filled: list[bool]) -> Header:
    """The nearest line that names the columns, with the units from a line next to it."""
    units: list[str] = []
    used: set[int] = set()
    for index in range(len(above) - 1, max(len(above) - _REACH, 0) - 1, -1):
        if listed := _listed(above, index, filled):
            return listed
        cells = _cells(above[index], separator, filled)
        if cells is None or _explains_a_column(above, index, separator, filled):
            continue
        if _are_units(cells):
            units, used = units or cells, used or {index}
            continue
        if index and not units:
            before = _cells(above[index - 1], separator, filled)
            if before and _are_units(before) and any(map(parse_unit, before)):
                units, used = before, {index - 1}
        headings = [parse_heading(cell) for cell in cells]
        return Header(list(map(with_unit, headings, units)) if units else headings, used | {index})
    return Header([with_unit(Heading(), unit) for unit in units], used)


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
    return 2 * understood > len(stated) or (
        bracketed and not re.match(r".\d+. *\w", "".join(stated))
    )


def _listed(above: Sequence[str], last: int, filled: list[bool]) -> Header | None:
    """A header with a numbered line for each column, such as "Column 2: V [km/s]"."""
    indices = range(last + 1 - len(filled), last + 1)
    headings = []
    for number, index in enumerate(indices, 1):
        found = _NUMBERED.fullmatch(above[index][:200].rstrip(" ,;")) if index >= 0 else None
        if found is None or int(found[1]) != number:
            return None
        # SExtractor puts a description between the name and the unit.
        name, *rest = re.split(r"\s{2,}|\t|\s[-:=]\s|:\s", found[2])
        heading = parse_heading(name)
        if rest and heading.unit is None:
            described = parse_heading("x " + " ".join(rest))
            heading = Heading(heading.name, described.unit, "", heading.log or described.log)
        headings.append(heading)
    return Header(headings, set(indices))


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


def _cells(text: str, separator: str | None, filled: list[bool]) -> list[str] | None:
    """One label for each column, by whichever way of cutting the line gives that many."""
    if (found := _INTRODUCTION.match(text)) and not re.match(r"[,;|]", text[found.end() :]):
        text = text[found.end() :]
    for way in _ways(text, separator):
        cells = [cell if cell == "%" else MARKER.sub("", cell).strip(' "') for cell in way]
        named = [cell for cell in cells if cell]
        if len(named) < 2 or any(map(is_number, named)) or not re.search(r"\w", "".join(named)):
            continue
        if any(re.search(r"^[^(\[]*[=:]\s*\d[\d.]*(\s|$)", cell[:80]) for cell in named):
            continue  # a line of statements, such as "D = 3 Mpc, i = 60 deg"
        if len(cells) == len(filled):
            return cells
        if len(named) == sum(filled):
            remaining = iter(named)
            return [next(remaining) if used else "" for used in filled]
        if separator is not None and len(cells) > len(filled) and not any(cells[len(filled) :]):
            return cells[: len(filled)]
    return None
