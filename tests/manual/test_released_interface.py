"""A released name or signature may gain optional arguments, and never loses anything.

released.txt is interface.txt as it stood at each release, joined. Only ever add to it.
"""

import re
from pathlib import Path

from tests.manual import interface

RELEASED = Path(__file__).with_name("released.txt")


def arguments(line):
    """A line's name, its positional and its keyword arguments, as pairs of name and default."""
    name, _, listed = line.removesuffix(")").partition("(")
    pairs = [
        tuple(item.partition("=")[::2]) for item in re.split(r", (?![^()]*\))", listed) if item
    ]
    pairs = [pair for pair in pairs if pair[0] != "/"]
    names = [pair[0] for pair in pairs]
    star = next((i for i, word in enumerate(names) if word.startswith("*")), len(pairs))
    return name, pairs[:star], [pair for pair in pairs[star:] if pair[0] != "*"]


def accepts_the_same_calls(old, new):
    (_, old_places, old_words), (_, places, words) = arguments(old), arguments(new)
    before, now = dict(old_places + old_words), dict(places + words)
    in_order = [pair[0] for pair in places[: len(old_places)]] == [pair[0] for pair in old_places]
    kept = all(name in now and default in ("", now[name]) for name, default in before.items())
    optional = all(now[name] or name[0] == "*" for name in now.keys() - before.keys())
    return in_order and kept and optional


def test_the_comparison_tells_an_addition_from_a_break():
    old = "f(a, b=1, *, c=(1, 2))"
    assert accepts_the_same_calls(old, "f(a=0, b=1, d=2, *, c=(1, 2), e=None, **more)")
    for new in (
        "f(b=1, a=0, *, c=(1, 2))",
        "f(a, b=2, *, c=(1, 2))",
        "f(a, b=1)",
        old[:-1] + ", e)",
    ):
        assert not accepts_the_same_calls(old, new)


def test_every_released_line_still_holds():
    current = interface.current()
    signatures = {arguments(line)[0]: line for line in current if line.endswith(")")}
    for line in set(RELEASED.read_text("utf-8").splitlines()) - current:
        assert line.endswith(")"), f"{line} is gone"
        assert accepts_the_same_calls(line, signatures[arguments(line)[0]]), line
