"""The identifier under which ADS knows an article, from its citation alone.

A bibcode has 19 characters, YYYYJJJJJVVVVMPPPPA: the year, the journal's code, the volume, a
qualifier, the page and the first author's initial, padded with dots. The qualifier is the L of a
letter or the A of an article number. A six-digit article number, as in Physical Review, begins with
its issue, which becomes a letter: 063534 is f3534.
"""

import re
import string

#: ADS's code for each journal, and the journal's names in lower case without punctuation.
_JOURNALS = {
    "A&A": "a&a",
    "A&ARv": "a&arv",
    "AJ": "aj",
    "ApJ": "apj apjl",
    "ApJS": "apjs",
    "ARA&A": "ara&a",
    "BAAA": "bolasocargentinaastron",
    "JCAP": "jcap",
    "MNRAS": "mnras",
    "NatAs": "natureastron natastron",
    "NatPh": "naturephys natphys",
    "Natur": "nature",
    "OJAp": "openjastrophys ojap",
    "PASJ": "pasj",
    "PASP": "pasp",
    "PhR": "physrep",
    "PhRv": "physrev",
    "PhRvD": "prd physrevd",
    "PhRvL": "prl physrevlett",
    "RNAAS": "rnaas",
    "S&C": "statisticsandcomputing",
    "Sci": "science",
    "TrAlm": "trudyastrofizinstalmaata",
}
_CODES = {name: code for code, names in _JOURNALS.items() for name in names.split()}


def bibcode(initial: str, year: str, journal: str, volume: str, page: str) -> str | None:
    """The bibcode, or None if the journal's code or its way of numbering is not known."""
    name = re.sub(r"[^a-z&]", "", journal.lower())
    found = re.fullmatch(r"([A-Z]?)([0-9]+)", page)
    if name not in _CODES or not found or not initial or len(volume) > 4:
        return None
    code, (qualifier, number) = _CODES[name], found.groups()
    if len(number) == 6 and not qualifier and 1 <= int(number[:2]) <= 26:
        qualifier, number = string.ascii_lowercase[int(number[:2]) - 1], number[2:]
    elif len(number) > 4:
        return None
    elif code == "JCAP":  # its "volume" is the month's issue
        volume, number = volume.zfill(2), number.zfill(3)
        if len(volume) > 2:
            return None
    elif code == "OJAp":
        qualifier = "E"
    elif name == "apjl":
        qualifier = "L"
    return f"{year}{code:.<5}{volume:.>4}{qualifier:.<1}{number:.>4}{initial.upper()}"
