"""Every reference in the package can go into a paper."""

import ast
import itertools
import re
from pathlib import Path

import pytest

import phantom_astro as pa
from phantom_astro.fitting._results.citations import citations

# It begins with names and a year, and is not a sentence.
CITATION = re.compile(r"(?:[a-z]{2,3} ){0,2}[A-Z][^\d():]{1,80} (?:1[89]|20)\d\d[a-z]?(?:$|[,;] )")


def references():
    """Each text in the source, docstrings apart, that begins like a citation."""
    found = set()
    for path in Path(pa.__file__).parent.rglob("*.py"):
        text = path.read_text(encoding="utf-8")
        if not re.search(r'(?<!")"[^"\n]+ [12]\d{3}', text):
            continue  # parsing is slow
        nodes = list(ast.walk(ast.parse(text)))
        docstrings = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            if isinstance(node, ast.Constant) and id(node) not in docstrings:
                parts = node.value.split("; ") if isinstance(node.value, str) else ()
                found.update(part for part in parts if CITATION.match(part))
    return sorted(found)


def test_every_reference_has_an_identifier():
    works = references()
    assert len(works) > 120
    identifiers = citations(works, "ads").splitlines()  # it warns of a work without one
    assert len(identifiers) == len(set(identifiers)) == len(citations(works, "keys").split(","))
    assert all(len(x) == 19 or re.fullmatch(r"arXiv:\S+\d{4}", x) for x in identifiers)


@pytest.mark.parametrize(
    ("work", "identifier"),
    [
        # As other people's links to ADS have them.
        ("Baltz, Marshall & Oguri 2009, JCAP 01, 015", "2009JCAP...01..015B"),
        ("Burkert 1995, ApJ 447, L25", "1995ApJ...447L..25B"),
        ("Dutton & Maccio 2014, MNRAS 441, 3359", "2014MNRAS.441.3359D"),
        ("Einasto 1965, Trudy Astrofiz. Inst. Alma-Ata 5, 87", "1965TrAlm...5...87E"),
        ("Pace 2025, Open J. Astrophys. 8, 142", "2025OJAp....8E.142P"),
        ("Peebles 1980", "1980lssu.book.....P"),
        ("Planck Collaboration 2020, A&A 641, A6", "2020A&A...641A...6P"),
        ("Schive et al. 2014, Phys. Rev. Lett. 113, 261302", "2014PhRvL.113z1302S"),
        ("Sérsic 1963, Bol. Asoc. Argentina Astron. 6, 41", "1963BAAA....6...41S"),
        ("ter Braak 2006, Statistics and Computing 16, 239", "2006S&C....16..239T"),
        ("Viel et al. 2005, PRD 71, 063534", "2005PhRvD..71f3534V"),
    ],
)
def test_bibcodes(work, identifier):
    assert citations([work], "ads") == identifier


def test_no_identifier_is_invented():
    works = ["Nobody 2001, Annals of Nothing 3, 4", "Nobody 2002, MNRAS 3, 12345", "my notes"]
    with pytest.warns(pa.DataWarning, match="Annals.*12345.*my notes"):
        assert citations(works, "ads") == ""
    assert "adsurl" not in citations(works, "bibtex")


@pytest.mark.parametrize(
    "work", ["a { b", "} a {", "a \\", "a \\{ ^}", "O{ 2001, Ap}J 1, 2", "A 2001, arXiv:1{2"]
)
def test_braces_are_balanced(work):
    entry = citations([work], "bibtex")
    depths = list(itertools.accumulate({"{": 1, "}": -1}.get(sign, 0) for sign in entry))
    assert (min(depths[entry.index("{") : -1]), depths[-1]) == (1, 0)
