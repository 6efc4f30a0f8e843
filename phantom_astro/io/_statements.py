"""Facts that a file states beside its table, such as "D = 6.4 +/- 0.5 Mpc".

A `Fact` gives the words and symbols for a quantity. `statements` finds each mention in the comments
and metadata, and reads its value, error and unit if they are plain. `settle` picks the one to use,
and reports those that were unclear or that disagree.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

import astropy.units as u
from astropy.cosmology.units import littleh

from ._cells import to_float
from ._columns import Columns
from ._context import heading_after, is_own
from ._headings import parse_unit

_NUMBER = r"(?:\d+(?:[.,]\d+)*\.?|\.\d+)(?:e[+-]?\d+)?"
_UNIT = r"(?:[\s,;\"|]*[(\[]?(?P<{}>[a-z]+(?:/[a-z]+)?(?![\w=:]|\s[=:])|[°º%])[)\]]?)?"
_VALUE = re.compile(
    rf"\(?\s*(?P<value>[+-]?{_NUMBER})(?![\s']\d{{3}}\b){_UNIT.format('first')}"
    rf"(?:[\s,;(]*(?:(?:±|\+/?-|\+or-)\s*(?P<error>{_NUMBER})"
    rf"|[_^]?(?P<sign>[+-])\s*(?P<one>{_NUMBER})[\s/,_^]*(?!(?P=sign))[+-]\s*(?P<other>{_NUMBER}))"
    rf"\s*\)?{_UNIT.format('second')}|\s*\((?P<digits>{_NUMBER})\){_UNIT.format('third')})?",
    re.I,
)
# After any other word, as in "projected distance", a name may mean something else.
_HARMLESS = re.compile(
    r"an?|and|at|the|with|for|its|our|adopt\w*|assum\w*|using|galaxy|luminosity|hubble|trgb|cepheid"
    r"|heliocentric|mean|average|kinematic|fixed|dis[ck]|output"
)


@dataclass(frozen=True)
class Fact:
    """A quantity that a file may state."""

    key: str
    unit: u.UnitBase
    #: Patterns for its names in words, and for its symbols, which count only before "=" or ":".
    words: str
    symbols: str = "(?!)"
    #: A pattern for what the table holds. With one, only statements about that are understood.
    subject: str = ""
    #: What the reader assumes anyway, so that a doubtful statement of it needs no report.
    default: float | None = None


def redshift_fact(subject: str, default: float | None = None) -> Fact:
    """The redshift of a table that holds `subject`."""
    words = r"(?:at\s)?redshift(?:\sof\s(?:th(?:e|is)\s)?[a-z]{3,})?(?:[ _]z)?|at\sz"
    return Fact("z", u.one, words, "z_?out|z_?pk|z", subject, default)


class Statement(NamedTuple):
    """One statement of a fact. `value` is None if it is not understood."""

    line: str
    value: u.Quantity | None = None
    error: u.Quantity | None = None
    #: Half of the last digit.
    rounding: float = 0.0
    #: The value if its comma or point separates thousands, where that is as likely.
    thousands: u.Quantity | None = None
    is_symbol: bool = False

    def agrees(self, other: u.Quantity) -> bool:
        """Whether the statement could be a rounding of `other`."""
        return any(
            math.isclose(other.to_value(x.unit), x.value, rel_tol=1e-6, abs_tol=self.rounding)
            for x in (self.value, self.thousands)
            if x is not None
        )


def statements(table: Columns, fact: Fact) -> Iterator[Statement]:
    """What the table's metadata, and then its comments, say of a fact."""
    name = re.compile(
        rf"(?<![\w/-])(?:(?P<word>{fact.words})|(?:{fact.symbols})(?=\S{{0,9}}\s*(\S{{3,12}}\s*)?[=:~≈]))"
        r"(?:_(?P<suffix>[a-z]{2,7}))?(?![\w/])\.?(?:\s*[(\[](?P<bracket>[^()\[\]]{1,30})[)\]])?"
        r"(?P<joint>(?:\s(?:of|is|used|adopted|assumed|about|(?:to|of)\s(?:the\s)?galaxy))*"
        r"[\s=:~≈,;\"|]*)",
        re.I,
    )
    lines = []
    for key, value in table.meta.items():
        if isinstance(value, u.Quantity) and value.isscalar and value.unit.is_equivalent(fact.unit):
            if name.fullmatch(f"{key} = "):
                yield Statement(f"{key} = {value}", value)
        elif isinstance(value, str | int | float):
            lines.append(f"{key} = {value}")
    heading = ""
    for line in [*lines, *table.unread]:
        text = re.sub(r"\\(?:mathrm|rm|[,;])|[${}\\]", "", line[:300].replace("\\pm", "±"))
        for found in name.finditer(text):
            if statement := _statement(table, fact, line[:120], text, found, heading):
                yield statement
        heading = heading_after(text, heading)


def _statement(
    table: Columns, fact: Fact, line: str, text: str, name: re.Match[str], heading: str
) -> Statement | None:
    rest, is_symbol = text[name.end() :], not name["word"]
    found = _VALUE.match(rest)
    if is_symbol and not (found and re.search("[=:~≈]", name["joint"])):
        return None
    if found is None:
        mentioned = (_unit(word, fact) for word in re.findall(r"\d\)?\s*([a-zA-Z°]+)", rest))
        if any(unit is not None for unit in mentioned) or re.match(r"modulus\W+\d", rest):
            return Statement(line)
        return None
    if name["suffix"] and _unit(name["suffix"], fact) is None:
        return None
    texts = found["first"], found["second"], found["third"], name["bracket"], name["suffix"]
    unit = next((x for x in (_unit(text, fact) for text in texts) if x is not None), None)
    if fact.unit == u.one:
        unit = None if parse_unit(found["first"] or "") not in (None, littleh) else u.one
    elif unit is None and fact.unit == u.deg and not any(texts) and not is_symbol:
        unit = (
            u.deg if re.match(r"[1-9]\d|[4-9]", found["value"]) else None
        )  # too large for radians
    before = re.search(r"(?<![\w-])([^\W\d_]+(?:'s)?) $", text[: name.start()])
    is_other = (
        fact.unit != u.one
        and before
        and not (_HARMLESS.fullmatch(before[1].lower()) or parse_unit(before[1]))
    )
    around = text[: name.start()], name[0], rest[found.end("value") :], heading
    try:
        if unit is not None and not is_other:
            statement = _understood(table, fact, line, found, unit)._replace(is_symbol=is_symbol)
            if not fact.subject or is_own(*around, fact.subject):
                return statement
            if fact.default is not None and statement.value == fact.default:
                return None
    except ValueError:
        pass
    return None if is_symbol and unit is None else Statement(line, is_symbol=is_symbol)


def _understood(
    table: Columns, fact: Fact, line: str, found: re.Match[str], unit: u.UnitBase
) -> Statement:
    digits = found["value"].rstrip(".")
    value = _number(digits)
    step = 10.0 ** int(Decimal(digits.replace(",", ".")).as_tuple().exponent)
    error = None
    if found["digits"]:
        error = _number(found["digits"]) * (step if found["digits"].isdigit() else 1) * unit
    elif sides := [_number(x) for x in found.group("error", "one", "other") if x]:
        own = 0.01 * value * unit if found["second"] == "%" else _unit(found["second"], fact)
        error = sum(sides) / len(sides) * (unit if own is None else own)
    foreign = "." if table.decimal_mark == "," else ","
    groups = re.fullmatch(rf"[1-9]\d{{0,2}}[{foreign}]\d{{3}}", digits)
    # A round number, such as 3 or 60, is taken at its word.
    rounding = step / 2 if step < 1 else 0.0
    return Statement(line, value * unit, error, rounding, 1e3 * value * unit if groups else None)


def _number(text: str) -> float:
    if not math.isfinite(value := to_float(text, "," if "," in text else ".")) or len(text) > 30:
        raise ValueError(text)
    return value


def _unit(text: str | None, fact: Fact) -> u.UnitBase | None:
    unit = parse_unit(text) if text else None
    return unit if unit is not None and unit.is_equivalent(fact.unit) else None


def settle(
    table: Columns, found: list[Statement], key: str, given: u.Quantity | None, how: str
) -> Statement | None:
    """The statement that holds. Unless the caller has `given` a value, the others are reported.

    `how` names the argument that gives it. Whether the two may differ is left to the caller.
    """
    clear = sorted((x for x in found if x.value is not None), key=lambda x: x.is_symbol)
    if given is not None:
        return next((x for x in clear if x.agrees(given)), next(iter(clear), None))
    if not clear:
        if found:
            table.warn(
                f"{found[0].line!r} may give the {key}, but is not plain enough to be used. If it "
                f"does, pass {how}."
            )
        return None
    first = clear[0]
    if first.thousands is not None:
        mark = "point" if table.decimal_mark == "," else "comma"
        raise table.error(
            f"in {first.line!r}, the {mark} could mark "
            f"decimals ({first.value:g}) or thousands ({first.thousands:g}). Pass {how}."
        )
    if other := next(
        (x for x in clear if not (first.agrees(x.value) or x.agrees(first.value))), None
    ):
        table.warn(
            f"it states the {key} as {first.value:g}, which is used, and also as {other.value:g}. "
            f"To choose, pass {how}."
        )
    return first
