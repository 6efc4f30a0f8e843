"""Numbers such as -999 that stand for a missing value.

A value is one if a comment declares it so. Otherwise only a column's smallest and largest values
are suspect, and only if they are all nines, or the like, and lie far from the rest.
"""

import re
from collections.abc import Iterable

import numpy as np

from .._boundary import FloatArray

_NINES = re.compile(r"-?9{2,}(\.9+)?|-?9\.9{2,}(e\+\d+)?")
_DECLARED = re.compile(
    r"\b(?:missing|null|blank|fill|bad|no.?data)(?:[ _](?:values?|data|entries))?"
    r"(?:\s*[=:]|\s(?:are|is)(?:\s(?:set\sto|(?:marked|given|flagged)\s(?:as|by|with)))?)\s*(-\d+\.?\d*|9{2,}\.?9*)(?![\d%])"
    r"|(?<![\w.])(-\d+\.?\d*|9{2,}\.?9*)\s*(?:=|:|means|marks|denotes|indicates|for)\s*(?:an?\s)?(?:missing|null|no.?data)",
    re.I,
)


def find_placeholder(values: FloatArray, comments: Iterable[str]) -> tuple[float, bool] | None:
    """A value that seems to stand for missing data, and whether it is beyond doubt."""
    for line in comments:
        if (found := _DECLARED.search(line[:300])) and (
            value := float(found[1] or found[2])
        ) in values:
            return value, True
    for value in (float(values.min()), float(values.max())):
        nines = _NINES.fullmatch(f"{value:.7g}") is not None
        huge = abs(value) >= 1e20 and (nines or re.fullmatch(r"-?1e\+\d+", f"{value:.7g}"))
        if not (huge or (nines and abs(value) >= 99) or value in (-32768, -32767, -9.99, -9.999)):
            continue
        others = values[values != value]
        if not others.size:
            stands_out = value < 0 or value >= 999
        elif huge:
            stands_out = abs(value) > 1e6 * np.abs(others).max()
        elif value < 0:
            stands_out = others.min() >= 0 or value < min(
                others.min() - np.ptp(others), 1.5 * others.min()
            )
        else:
            stands_out = value > 3 * np.abs(others).max()
        if stands_out:
            return value, value <= -999
    return None
