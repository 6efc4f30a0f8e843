"""Column headings and units as people write them.

`parse_heading` tries each place where a name could end and a unit begin: a bracket, a slash, an
underscore, the word "in". The first cut whose remainder is a unit wins. `parse_unit` rewrites the
many spellings (TeX, superscripts, "km s-1") and parses a product of known words. Names are
compared through `simplified`, or `snake_case` where the boundaries of words matter.
"""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

import astropy.units as u
from astropy.cosmology.units import littleh

from ..exceptions import UnitError
from ._typeset import FOOTNOTE, PLUS_MINUS, untex

# A closed vocabulary, because astropy reads "R", "V" and "P" as rayleigh, volt and poise, "h" as
# the hour and "mpc" as a milliparsec.
_SPELLINGS = {
    u.pc: "pc parsec parsecs",
    u.kpc: "kpc kiloparsec kiloparsecs",
    u.Mpc: "mpc megaparsec megaparsecs",
    u.Gpc: "gpc gigaparsec gigaparsecs",
    u.lyr: "ly lyr",
    u.km: "km",
    u.m: "m",
    u.cm: "cm",
    u.s: "s sec",
    u.km / u.s: "kmps",
    u.g: "g",
    u.kg: "kg",
    u.GeV: "gev",
    u.Msun: "msun msol msolar solmass modot",
    u.Lsun: "l lsun lsol lsolar sollum lodot",
    u.arcsec: "arcsec arcs asec arcsecs arcsecond arcseconds",
    u.arcmin: "arcmin amin arcmins arcminute arcminutes",
    u.mas: "mas",
    u.deg: "deg degree degrees",
    u.rad: "rad radian radians",
    u.mag: "mag",
    littleh: "h littleh",
}
_WORDS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_REWRITES = (
    (r"\^\{?\\circ|\\degr\b", "deg"),
    ("~", " "),
    (r"\^?\{?\\prime", "'"),
    (r"\\mathrm|\\rm|\\text|[${}\\]|(?<=\\)[,;!]", ""),
    ("[\u2212\u2013]", "-"),
    ("[☉⊙]", "sun"),
    ("[°º]", "deg"),
    ("^\\(?\\s*(\"\"?|''|\u2033|\u201d|\u2032\u2032|\u2019\u2019)\\s*\\)?$", "arcsec"),
    ("^\\(?\\s*['\u2032\u2019]\\s*\\)?$", "arcmin"),
    (r"\barc[ -](?=sec|min)", "arc"),
    (r"\b([ml])[_ ](?=sun|sol|odot)", r"\1"),
    (r"\bkms(?=\^?-1)", "km s"),
    (r"\bkm_?s\b|\bkm_per_s\b", "kmps"),
    (r"\*\*", "^"),
    (r"\^\s*\(([+-]?\d+)\)", r"^\1"),
    (r"\b10(?=[+-]\d)", "10^"),
    (r"[ _]per[ _]", "/"),
    ("[*·\u00d7]|(?<!\\d)\\.|\\.(?!\\d)", " "),
)
_FACTOR = re.compile(
    r"\s*(?P<over>/)?\s*(?:\((?P<group>(?:[^()]|\([^()]*\))+)\)|(?P<word>[a-z]+)"
    r"|(?P<number>\d+(?:\.\d+)?(?:e[+-]?\d+)?))(?:\^?(?P<power>[+-]?\d{1,2})(?![\d.]))?\s*"
)
_LONGEST = 80
#: What a row of units says of a column that has none.
_NO_UNIT = re.compile(
    r"|flags?|bool\w*|none|n/?a|(unit|dimension)less|y/n|0/1|1/0|string|text", re.I
)
_GREEK = {0x3C1: "rho", 0x3C3: "sigma", 0x3B4: "delta", 0x3B1: "alpha", 0x2212: "-"}
# "lg" and "ln" also begin ordinary words, so what follows them must plainly be a symbol.
_LOGARITHM = re.compile(
    r"(?:(?<![a-zA-Z])|(?<=^[de])(?=log))"
    r"(?P<kind>(?i:log[_ ]?\{?(?:10|₁₀|e\b|2\b)\}?|log|dex(?![a-z]))"
    r"|(?i:lg|ln)(?=[^a-zA-Z]|(?i:r|k|p|pk|v|rho)(?![a-zA-Z]))|(?:[lL]g|[lL]n)(?=[A-Z]))[\s_]*"
)


@dataclass(frozen=True)
class Heading:
    """A column's name and unit."""

    name: str = ""
    unit: u.UnitBase | None = None
    #: What stood where a unit would, if it was not understood.
    unknown: str = ""
    #: If the column holds logarithms: "10", "e" or "2", or "log" if the base is not stated.
    log: str = ""

    @property
    def quantity(self) -> str:
        """The name without the mark of a logarithm."""
        return _without_logarithm(self.name) if self.log else self.name


def parse_unit(text: str) -> u.UnitBase | None:
    """The unit that `text` spells, with h as littleh, or None if it is not plainly one."""
    if len(text) > _LONGEST:
        return None
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺]+", lambda found: "^" + found[0].translate(_SUPERSCRIPTS), text)
    text = text.lower().replace("[", "(").replace("]", ")").strip()
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    try:
        unit = _product(text) if re.search("[a-z]", text) else None
    except (ValueError, ArithmeticError):
        return None
    # Only "per magnitude" is a unit: "r_mag" is the name of a band, not a radius.
    return None if unit is None or (u.mag, 1) in zip(unit.bases, unit.powers, strict=True) else unit


def _product(text: str) -> u.UnitBase:
    unit, position, divided = u.one, 0, False
    while position < len(text):
        factor = _FACTOR.match(text, position)
        # In "a/b c" nobody can tell on which side of the line c belongs.
        if factor is None or (divided and not factor["over"]) or (factor["over"] and not position):
            raise ValueError(text)
        if factor["group"]:
            base = _product(factor["group"])
        elif factor["number"] and not position and 0 < float(factor["number"]) < 1e99:
            base = u.Unit(float(factor["number"]))
        elif factor["word"] in _WORDS:
            base = _WORDS[factor["word"]]
        else:
            raise ValueError(text)
        divided = bool(factor["over"])
        unit *= base ** (int(factor["power"] or 1) * (-1 if divided else 1))
        position = factor.end()
    if not unit.bases:
        raise ValueError(text)
    return unit


def parse_heading(text: str) -> Heading:
    """Split "R [kpc]", "RAD(Kpc)", "2:P (Mpc/h)^3", "v_kms" or "r/kpc" into name and unit."""
    text = re.sub(r"^(\d+\s*:|\(\d+\)(?=\s*\w)|\d+[.)](?=\s))\s*", "", text.strip())
    if len(text) > 2 * _LONGEST:
        return Heading(text)
    if not (found := _LOGARITHM.search(text)):
        return _name_and_unit(text)
    inner = _name_and_unit(_without_logarithm(text))
    # The mark stays in the name, so that "log r" is never taken for "r".
    outer = _name_and_unit(text).name
    name = outer if _without_logarithm(outer) == inner.name else f"{found['kind']} {inner.name}"
    return Heading(name, inner.unit, inner.unknown, _base(found["kind"]))


def with_unit(heading: Heading, text: str) -> Heading:
    """A heading with the unit that is written apart from it, as in a row of units."""
    if found := _LOGARITHM.search(text[:_LONGEST]):
        heading = replace(heading, log=_base(found["kind"]))
        text = _without_logarithm(text)
    unit = parse_unit(text)
    if heading.unit is None:
        unknown = "" if unit is not None or is_no_unit(text) else text
        return replace(heading, unit=unit, unknown=unknown)
    if unit is not None and unit != heading.unit:
        return replace(heading, unit=None, unknown=f"both {heading.unit} and {unit}")
    return heading


def is_no_unit(text: str) -> bool:
    """Whether a cell in a row of units says that its column has none."""
    return _NO_UNIT.fullmatch(text.strip("-.[]() ")) is not None


def _base(kind: str) -> str:
    kind = kind.lower().rstrip("}")
    if kind == "log":
        return kind
    return "e" if kind[-1] in "ne" else "2" if kind[-1] == "2" else "10"


def _without_logarithm(text: str) -> str:
    """Read "log10(R/kpc)" as "R/kpc", and "R [log kpc]" as "R [kpc]"."""
    if not (found := _LOGARITHM.search(text)):
        return text
    before, rest = text[: found.start()], text[found.end() :]
    group = re.match(r"\(((?:[^()]|\((?:[^()]|\([^()]*\))*\))*)\)|\[([^\[\]]*)\]", rest)
    # In "R log(kpc)" the bracket holds the unit, and stays.
    if group and (not before.strip(" $\\") or parse_unit(group[0]) is None):
        rest = (group[1] or group[2] or "") + rest[group.end() :]
    return re.sub(r"[(\[]\s*[)\]]", "", before + rest).strip(" _$\\")


def _name_and_unit(text: str) -> Heading:
    for cut in re.finditer(r"(?<=.)(?=[(\[])|\s+in\s+|[\s_/,]+", text):
        name, rest = text[: cut.start()].strip(), text[cut.end() :]
        # A lone letter, with or without digits, is a subscript: V_g, k/h, mcal_g1, e1_1m. V_rad is
        # no angle. A name that ends in a number or has an open bracket would be swallowing part
        # of the unit.
        if (
            re.fullmatch(r"\d*[a-zA-Z]?\d*", rest)
            or rest.lower() == "rad"
            or re.search(r"[(\[][^)\]]*$|\s[\d.^+e-]+$", name)
        ):
            continue
        if (unit := parse_unit(rest)) is not None:
            return Heading(name, unit)
    bracket = re.search(r"(?<=.)[(\[](.*)[)\]]$", text)
    return Heading(text, unknown=bracket[1] if bracket else "")


def simplified(name: str) -> str:
    """A name without case, spaces or punctuation, for comparison; an outer sign is kept."""
    return re.sub(r"[^\w+/-]|_|(?<=[\w\s])-(?=\w)", "", _spoken(name).replace("±", "+/-"))


def snake_case(name: str) -> str:
    """A name as lower-case words joined by "_", for patterns: "isGood?" becomes "is_good"."""
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", "_", name)
    return re.sub(r"[\W_]+", "_", _spoken(name)).strip("_")


@lru_cache(maxsize=4096)
def _spoken(name: str) -> str:
    """A name in lower case, without TeX or a footnote's mark, and "v" for "v +or- sigma"."""
    name = untex(name).strip()
    # An asterisk may be part of the name, as in V* for the stars.
    name = name if name.endswith("*") else FOOTNOTE.sub("", name)
    first, *error = PLUS_MINUS.split(name, maxsplit=1)
    return (first if first and "".join(error).strip() else name).lower().translate(_GREEK).strip()


def as_unit(value: object, name: str) -> u.UnitBase:
    """A unit from one, from a Quantity, or from text in which h is the Hubble parameter."""
    unit = parse_unit(value) if isinstance(value, str) else None
    try:
        unit = u.Unit(value) if unit is None else unit
    except (TypeError, ValueError):
        unit = None
    if not isinstance(unit, u.UnitBase):
        raise UnitError(
            f"{name} = {value!r} is not understood. Write it as in 'km/s', 'kpc/h' or '1e10 Msun'."
        )
    return unit
