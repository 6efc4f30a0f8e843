"""Galaxies that only the beginnings of their stars' ids tell apart: Car-0001 and For-0001.

A prefix may as well name a mask or a field of one galaxy, so there are two tests. Galaxies' names
are different words, and each numbers its stars anew. And their median velocities differ, by more
than five standard errors and more than twice the scatter of the narrower group. Either sign alone
is worth a warning: two galaxies may share a velocity, and an outer mask may be mostly foreground.
"""

import itertools
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._boundary import FloatArray

_PREFIX = re.compile(r"([^\W\d].*?)[-_ ]+J?\d|([^\W\d]+)\d")
#: A long table is judged by about this many rows.
_SAMPLE = 5000
_FEWEST_STARS, _MOST_GROUPS = 3, 100


def prefixes(ids: NDArray[Any]) -> NDArray[np.str_]:
    """What comes before the number in each id; empty if nothing does."""
    found = (_PREFIX.match(str(label)) for label in ids.tolist())
    return np.array([x[1] or x[2] if x else "" for x in found], dtype=str)


def different_galaxies(ids: NDArray[Any], velocities: FloatArray) -> tuple[list[str], bool]:
    """The prefixes that may name different galaxies, and whether both tests agree."""
    if ids.dtype.kind != "U":
        return [], False
    labels = prefixes(ids)
    names = [x for x in dict.fromkeys(labels.tolist()) if x]
    if len(names) > _MOST_GROUPS:
        return [], False
    groups = {x: labels == x for x in names if len(set(ids[labels == x])) >= _FEWEST_STARS}
    differ = _any_differ([velocities[own] for own in groups.values()])
    numbers = [{x.removeprefix(name) for x in ids[own].tolist()} for name, own in groups.items()]
    are_names = (
        all(re.match(r"[^\W\d_]{3}", name) for name in groups)
        and len({name[:3].lower() for name in groups}) > 1
        and any(a & b for a, b in itertools.combinations(numbers, 2))
    )
    return list(groups) if differ or are_names else [], differ and are_names


def sampled(velocities: FloatArray) -> NDArray[np.intp]:
    """The rows by which a table is judged, in their order."""
    rows = np.flatnonzero(np.isfinite(velocities))
    return rows[:: len(rows) // _SAMPLE + 1]


def divides_velocities(labels: NDArray[Any], velocities: FloatArray) -> bool:
    """Whether the stars under some of these labels are different galaxies, by the same test."""
    names, counts = np.unique(labels, return_counts=True)
    if _FEWEST_STARS * len(names) > len(labels):
        return False  # they name stars
    names = names[counts >= _FEWEST_STARS]
    return len(names) <= _MOST_GROUPS and _any_differ([velocities[labels == x] for x in names])


def _any_differ(groups: list[FloatArray]) -> bool:
    pairs = itertools.combinations(map(_moments, groups), 2)
    return any(
        abs(a - b) > max(5 * np.hypot(error_a, error_b), 2 * min(scatter_a, scatter_b))
        for (a, scatter_a, error_a), (b, scatter_b, error_b) in pairs
    )


def _moments(velocities: FloatArray) -> tuple[float, float, float]:
    """The median, the scatter and the median's error, which foreground stars hardly move."""
    median = float(np.median(velocities))
    scatter = 1.4826 * float(np.median(np.abs(velocities - median)))
    # A handful of stars may agree by chance, so their scatter counts for more.
    count = len(velocities)
    return median, scatter, 1.2533 * scatter * (1 + 4 / count) / count**0.5
