"""The peaks of a density at each of many values of one coordinate.

A scan over a particle mass needs an integral at each value of a grid. These peaks are where
`evidence.integrate` then starts.
"""

import numpy as np

from ..._boundary import FloatArray
from .modes import distinct, diverse_starts
from .optimiser import Peaks, maximise
from .target import Target

#: The peaks to follow at each value.
_KEPT = 3
#: A lesser peak may be the highest at the next value, so it is kept down to this depth.
_DEPTH = 200.0


def peaks_along(
    target: Target, held: int, values: FloatArray, pool: FloatArray, starts: int
) -> list[FloatArray]:
    """For each of the rising `values` of coordinate `held`, the peaks' rows, the highest first.

    Newton's method begins at `starts` of the rows of `pool`, at all the values at once.
    Each new peak is then tried at the neighbouring values, since one that is hard to find at one
    value is often easy at another.
    """
    space, smooth = target.space, target.with_barrier(1.0)
    peaks = [Peaks(np.empty((0, len(space.low))), np.empty(0), np.empty(0)) for _ in values]

    def moved(rows: FloatArray, i: int) -> FloatArray:
        rows = rows.copy()
        rows[:, held] = values[i]
        return rows

    tried = [diverse_starts(x := moved(pool, i), target(x), starts) for i in range(len(values))]
    for _ in values:
        owners = np.repeat(np.arange(len(values)), [len(rows) for rows in tried])
        if not len(owners):
            break
        found = maximise(smooth, np.concatenate(tried), space, tolerance=0.05, held=held)
        new = []
        for i, old in enumerate(peaks):
            own = (owners == i) & (found.log_p > -np.inf)
            if own.any():
                parts = zip(old, found, strict=True)
                both = Peaks(*(np.concatenate([a, b[own]]) if len(a) else b[own] for a, b in parts))
                peaks[i] = distinct(both, space, _KEPT, _DEPTH)
            known = np.abs(peaks[i].log_p[:, None] - old.log_p).min(axis=1, initial=np.inf) < 1
            new.append(peaks[i].x[~known])
        tried = [
            moved(np.concatenate([*new[max(i - 1, 0) : i], new[i][:0], *new[i + 1 : i + 2]]), i)
            for i in range(len(values))
        ]
    return [each.x for each in peaks]
