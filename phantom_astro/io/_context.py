"""Whether the words around a bare number, such as a redshift, make it the table's own.

"P(k) at z = 2" states the table's redshift, and "initial conditions at z = 99" does not. We take
the clause round the number and drop its neutral words. What is left must name the table's subject,
and no other time or object.
"""

import re

_CLAUSE_END = re.compile(r"[;,](?!\s*[\d.]+(?![\d.]|\s*[a-z]))|\s{2}|\.\s|\s#", re.I)
_ASSIGNMENT = re.compile(r"[\w^]+\s*[=:]\s*[+-]?[\d.][\d.e+-]*(\s*(km/s|[kM]?pc|Msun|Gyr)\S*)?")
_STATEMENT = re.compile(r"(\bz|redshift|scale.factor)[\s=:]*\d", re.I)
_WORD = re.compile(r"P\(k|[^\W_][\w+-]*")
#: These words say nothing of whose number it is.
_NEUTRAL = re.compile(
    r"a[nt]?|the|this|is|are|was|for|z|redshift|scale|factor|out|pk|exp|aexp|z_?(out|pk)|a_exp"
    r"|current|all|values?|computed|calculated|evaluated|measured|taken|given|written|saved|[\d.]+"
    r"|scale_factor(_a)?|redshift_z",
    re.I,
)
_ANY_TABLE = r"outputs?|tables?|data|files?|snap\w*"
#: Beside these, the number is that of another time or another object.
_ELSEWHERE = re.compile(
    r"sigma|σ|normali[sz]|calibrat|start|beg[aiu]n|initial|\b(ics?|init?)\b|reion|drag|equality"
    r"|recomb|scaled|evolved|extrapolat|formed|formation|infall|merge|selected|\blens\b|\bsources\b"
    r"|\b(final|last|first|next|previous|min|max|minimum|maximum|until|since)\b",
    re.I,
)
_MORE_NUMBERS = re.compile(
    r"\s*(?:[-,]|\.\.+|(?:to|and|or)(?:\sz\s*=)?)\s*\d[\d.]*(?![\w.]|\s[a-z])"
)
_COORDINATES = re.compile(r"\bx\s*[=:].*\by\s*[=:][^=:]*$|\bx\W+y\W+$", re.I)


def is_own(before: str, name: str, after: str, heading: str, subject: str) -> bool:
    """Whether a statement is plainly about the table, which the pattern `subject` describes.

    `before` and `after` are the rest of its line, and `heading` introduces that line.
    """
    if _MORE_NUMBERS.match(after):
        return False
    if _COORDINATES.search(before) and name[0] in "zZ":
        return False
    *earlier, left = _CLAUSE_END.split(before)
    right, *later = _CLAUSE_END.split(after)
    leading, trailing = _telling(left), _telling(f"{name.replace(' of ', ' ')} {right}")
    words = " ".join(leading + trailing)
    if not words:
        others = (x for x in (heading, *earlier, *later) if not _STATEMENT.search(x))
        return not any(_ELSEWHERE.search(_ASSIGNMENT.sub("", x)) for x in others)
    ours = re.compile(rf"(?<![a-z])(?:{subject}|{_ANY_TABLE})(?![a-z])", re.I)
    if _ELSEWHERE.search(words) or not ours.search(words):
        return False
    # The nearest word owns the number, unless it is a name, as in "halo Aq-A at z = 2".
    return not leading or bool(ours.search(leading[-1]) or re.search(r"[A-Z\d]", leading[-1]))


def heading_after(line: str, heading: str) -> str:
    """What introduces the next line: a title such as "Initial conditions:" lasts for its list."""
    if re.fullmatch(r"[^=:]*:\s*|\s*\[[^=:]*\]\s*", line):
        return line
    return heading if re.search("[=:]", line) else ""


def _telling(text: str) -> list[str]:
    return [x for x in _WORD.findall(_ASSIGNMENT.sub(" ", text)) if not _NEUTRAL.fullmatch(x)]
