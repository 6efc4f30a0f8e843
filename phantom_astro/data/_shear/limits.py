"""Values that no measured galaxy has."""

from collections.abc import Mapping

import numpy as np

from ..._boundary import FloatArray, extremes

#: Noisy estimates stay well inside these, and the usual stand-ins, such as 9.99 and -99, do not.
_LARGEST = {"e1": 9.0, "e2": 9.0, "z": 20.0, "m": 90.0, "e_rms": 1.0}


def implausible(columns: Mapping[str, FloatArray]) -> tuple[str, int | None, str] | None:
    """The first column that cannot be right, the row if it is one, and what to say."""
    weights = columns.get("weights", np.ones(1)) * np.ones(len(columns["e1"]))
    if not weights.any():
        return "weights", None, "all are zero. Correct them, or leave them out."
    for name, limit in _LARGEST.items():
        if name in columns and max(map(abs, extremes(columns[name]))) >= limit:
            rows = np.flatnonzero((np.abs(columns[name]) >= limit) & (weights > 0))
            if len(rows):
                text = (
                    f"{columns[name][rows[0]]:g} is no measured {name}, but a stand-in for a "
                    f"missing value or another quantity. Remove such rows ({len(rows)} in all) or "
                    "give them the weight 0."
                )
                return name, int(rows[0]), text
    if "m" in columns and not -0.9 < (mean := np.average(columns["m"], weights=weights)) < 0.5:
        text = f"its mean is {mean:.3g}, but a multiplicative bias is near 0. For a response R, "
        return "m", None, text + "give R - 1."
    return None
