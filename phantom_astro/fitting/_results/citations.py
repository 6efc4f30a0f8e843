"""References as a plain list, as BibTeX, or as the identifiers from which ADS exports them.

A reference is text such as "Navarro, Frenk & White 1997, ApJ 490, 493". Nothing is looked up: an
entry holds what that text says, and the ADS identifier that follows from it (`bibcodes`).
"""

import re
import unicodedata
import zlib
from collections.abc import Iterable
from urllib.parse import quote, unquote

from ..._registry import choose
from ...exceptions import DataWarning, _warn
from .bibcodes import bibcode
from .latex import escaped

_WORK = re.compile(r"(?P<authors>[^\d();]+?) (?P<year>\d{4})[a-z]?, (?P<place>.+)")
_ARTICLE = re.compile(r"(?P<journal>[^\d,]+) (?P<volume>\d+), (?P<pages>[A-Z]?\d+)")
_PREPRINT = re.compile(r"arXiv:(?P<eprint>[\w./-]+)")
_ADS = "https://ui.adsabs.harvard.edu/abs/"
#: A book's identifier follows from no rule.
_BOOKS = {
    "Peebles 1980": {
        "author": "{Peebles}",
        "year": "1980",
        "title": "The Large-Scale Structure of the Universe",
        "publisher": "Princeton University Press",
        "adsurl": f"{_ADS}1980lssu.book.....P",
    },
}


def citations(references: Iterable[str], style: str) -> str:
    """See `FitResult.citations`."""
    style = choose("style of citation", style, ("plain", "keys", "bibtex", "ads"))
    works: dict[str, tuple[str, dict[str, str]]] = {}
    for work in (work for reference in references for work in _separated(reference)):
        key, fields = _parsed(work)
        # One paper may be cited both with and without all its authors.
        if key not in works or ("et al." in works[key][0] and "et al." not in work):
            works[key] = work, fields
    if style == "keys":
        return ",".join(works)
    if style == "plain":
        return "\n".join(work for work, _ in works.values())
    if style == "bibtex":
        return "\n\n".join(_entry(key, fields) for key, (_, fields) in works.items())
    if unknown := [work for work, fields in works.values() if "adsurl" not in fields]:
        _warn(f"No ADS identifier follows from {unknown}. Cite them by hand.", DataWarning)
    links = (fields["adsurl"] for _, fields in works.values() if "adsurl" in fields)
    return "\n".join(unquote(link.removeprefix(_ADS)) for link in links)


def _entry(key: str, fields: dict[str, str]) -> str:
    kind = "article" if "journal" in fields else "book" if "publisher" in fields else "misc"
    lines = "".join(f"  {name} = {{{value}}},\n" for name, value in fields.items())
    return f"@{kind}{{{key},\n{lines}}}"


def _escaped(text: str) -> str:
    """BibTeX counts a brace even after a backslash, so a text's own braces go by their names."""
    return escaped(text).replace("\\{", "\\textbraceleft{}").replace("\\}", "\\textbraceright{}")


def _separated(reference: str) -> list[str]:
    parts = reference.split("; ")
    return parts if all(_WORK.fullmatch(x) or x in _BOOKS for x in parts) else [reference]


def _parsed(work: str) -> tuple[str, dict[str, str]]:
    """A key that depends on this work alone, and the fields that its text gives."""
    found = _WORK.fullmatch(work)
    place = found and (_ARTICLE.fullmatch(found["place"]) or _PREPRINT.fullmatch(found["place"]))
    if found is None or place is None:
        key = f"{_letters(work)[:20]}:{zlib.crc32(work.encode()):08x}"
        return key, _BOOKS.get(work, {"note": _escaped(work)})
    listed = found["authors"].removesuffix(" et al.")
    names = re.split(r", | & ", listed)
    # The braces keep "ter Braak" and "Planck Collaboration" whole.
    authors = [f"{{{_escaped(name)}}}" for name in names] + ["others"] * (
        listed != found["authors"]
    )
    fields = {"author": " and ".join(authors), "year": found["year"]}
    fields |= {name: _escaped(value) for name, value in place.groupdict().items()}
    where = ".".join(map(_letters, place.groups()))
    if "eprint" in fields:
        fields["archivePrefix"], where = "arXiv", re.sub(r"[^\w.]", "", place["eprint"])
        identifier: str | None = found["place"]
    else:
        identifier = bibcode(_letters(names[0])[:1], found["year"], *place.groups())
    if identifier:
        fields["adsurl"] = _ADS + quote(identifier, safe=":/")
    return f"{_letters(names[0])}{found['year']}:{where}", fields


def _letters(text: str) -> str:
    return re.sub("[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", text))
