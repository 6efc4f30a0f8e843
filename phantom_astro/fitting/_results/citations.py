"""References as a plain list, as BibTeX keys or as BibTeX entries. Nothing is looked up."""

import re
import unicodedata
import zlib
from collections.abc import Iterable

from ..._registry import choose
from .latex import escaped

_WORK = re.compile(r"(?P<authors>[^\d();]+?) (?P<year>\d{4})[a-z]?, (?P<place>.+)")
_ARTICLE = re.compile(r"(?P<journal>[^\d,]+) (?P<volume>\d+), (?P<pages>[A-Z]?\d+)")
_PREPRINT = re.compile(r"arXiv:(?P<eprint>\S+)")


def citations(references: Iterable[str], style: str) -> str:
    """See `FitResult.citations`."""
    style = choose("style of citation", style, ("plain", "keys", "bibtex"))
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
    return "\n\n".join(
        f"@{'article' if 'journal' in fields else 'misc'}{{{key},\n"
        + "".join(f"  {name} = {{{value}}},\n" for name, value in fields.items())
        + "}"
        for key, (_, fields) in works.items()
    )


def _separated(reference: str) -> list[str]:
    parts = reference.split("; ")
    return parts if all(map(_WORK.fullmatch, parts)) else [reference]


def _parsed(work: str) -> tuple[str, dict[str, str]]:
    """A key that depends on this work alone, and the fields that its text gives."""
    found = _WORK.fullmatch(work)
    place = found and (_ARTICLE.fullmatch(found["place"]) or _PREPRINT.fullmatch(found["place"]))
    if found is None or place is None:
        return f"{_letters(work)[:20]}:{zlib.crc32(work.encode()):08x}", {"note": escaped(work)}
    listed = found["authors"].removesuffix(" et al.")
    names = re.split(r", | & ", listed)
    # The braces keep "ter Braak" and "Planck Collaboration" whole.
    authors = [f"{{{escaped(name)}}}" for name in names] + ["others"] * (listed != found["authors"])
    fields = {"author": " and ".join(authors), "year": found["year"]}
    fields |= {name: escaped(value) for name, value in place.groupdict().items()}
    where = ".".join(map(_letters, place.groups()))
    if "eprint" in fields:
        fields["archivePrefix"], where = "arXiv", re.sub(r"[^\w.]", "", place["eprint"])
    return f"{_letters(names[0])}{found['year']}:{where}", fields


def _letters(text: str) -> str:
    return re.sub("[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", text))
