"""Radii that follow from the mass inside each particle.

Sorting every particle by radius would be slow. So each search bounds its quantity over every thin
shell, and sorts only the shells that can hold the answer.
"""

import itertools
import math
from functools import partial

import numpy as np

from ..._boundary import FloatArray, Floats
from ..._constants import G
from ..._numerics.chunks import slices
from .shells import SHELLS, Shells

SPHERE = 4 * math.pi / 3
#: One particle near the centre would give any circular velocity.
FEWEST_FOR_SPEED = 10
POWER_LIMIT = 0.6
_AXES = np.array(
    [n for n in itertools.product(range(-2, 3), repeat=3) if n > (0, 0, 0) and math.gcd(*n) == 1]
)
#: 98 unit vectors, the faces of a cube among them.
DIRECTIONS = np.concatenate([_AXES, -_AXES])
DIRECTIONS = DIRECTIONS / np.linalg.norm(DIRECTIONS, axis=1, keepdims=True)


def _around_changes(shells: Shells, always: np.ndarray, never: np.ndarray) -> np.ndarray:
    """The shells in which, or next to which, a condition may turn from true to false."""
    occupied = np.flatnonzero(shells.sums[0])
    always, never = always[occupied], never[occupied]
    turns = ~never[:-1] & ~always[1:]
    wanted = np.zeros(SHELLS, bool)
    wanted[occupied[~always & ~never]] = True
    wanted[occupied[:-1][turns]] = wanted[occupied[1:][turns]] = True
    return wanted


def _turns(holds: np.ndarray, count: Floats) -> np.ndarray:
    """The ranked particles for which a condition holds, while it fails for the very next."""
    return np.flatnonzero(holds[:-1] & ~holds[1:] & (np.diff(count) == 1))


def overdensity_radius(shells: Shells, density: float) -> tuple[float, int] | None:
    """Where the mean density first falls through `density`, and the particles inside."""
    needed, mass = density * SPHERE * shells.edges**3, shells.inside[1]
    wanted = _around_changes(shells, mass[:-1] >= needed[1:], mass[1:] < needed[:-1])
    return density_crossing(*shells.ranked(wanted), density)


def density_crossing(
    r: FloatArray, mass: FloatArray, count: np.ndarray, density: float
) -> tuple[float, int] | None:
    """`overdensity_radius` from ranked particles, with the mass and the count up to each.

    Between the two particles around it, the mean density is taken as a power of the radius.
    """
    needed = density * SPHERE * (r * r * r)
    if not (turns := _turns((mass >= needed) & (r > 0), count)).size:
        return None
    i = turns[0]
    before, after = math.log(mass[i] / needed[i]), math.log(mass[i + 1] / needed[i + 1])
    return float(r[i] * (r[i + 1] / r[i]) ** (before / (before - after))), int(count[i])


def peak_speed(shells: Shells, limit: float) -> tuple[float, float] | None:
    """The greatest circular velocity at a particle within `limit`, and its radius."""
    count, mass = shells.inside[:2, 1:]
    inner, outer = shells.edges[:-1], shells.edges[1:]
    eligible = (shells.sums[0] > 0) & (count >= FEWEST_FOR_SPEED) & (inner < limit)
    reached = np.max(mass / outer, where=eligible & (outer <= limit) & (inner > 0), initial=0)
    return highest_speed(*shells.ranked(eligible & (mass >= reached * inner)), limit)


def highest_speed(
    r: FloatArray, mass: FloatArray, count: np.ndarray, limit: float
) -> tuple[float, float] | None:
    """`peak_speed` from ranked particles, with the mass and the count up to each."""
    first = max(count.searchsorted(FEWEST_FOR_SPEED), r.searchsorted(0, side="right"))
    if first >= (beyond := r.searchsorted(limit)):
        return None
    i = first + np.argmax(mass[first:beyond] / r[first:beyond])
    return math.sqrt(G * mass[i] / r[i]), float(r[i])


def inner_peak(shells: Shells, radius: float) -> float | None:
    """The radius of a peak in circular velocity that a clear dip parts from `radius`."""
    resolved = (shells.inside[0, 1:] >= 100) & (shells.edges[1:] < radius)
    r = shells.edges[1:][resolved]
    speed = np.sqrt(shells.inside[1, 1:][resolved] / r)
    dips = np.flatnonzero(speed < 0.8 * np.maximum.accumulate(speed))
    return float(r[speed[: dips[0]].argmax()]) if dips.size else None


def relaxation(
    r: FloatArray, mass: FloatArray, count: FloatArray, critical_density: float
) -> FloatArray:
    """The two-body relaxation time at r over the age of the universe (Power et al. 2003)."""
    # N / ln N falls up to N = 3, and no halo is resolved by fewer.
    crossings = np.where(count < 3, 0, count / np.log(np.maximum(count, 3)))
    contrast = critical_density * SPHERE * r**3 / np.maximum(mass, 1e-200)
    return math.sqrt(200) / 8 * crossings * np.sqrt(contrast)


def convergence_radius(shells: Shells, critical_density: float) -> float | None:
    """The first particle beyond the last whose `relaxation` time is too short."""
    kappa = partial(relaxation, critical_density=critical_density)
    count, mass = shells.inside[:2]
    least = kappa(shells.edges[:-1], mass[1:], count[:-1])
    most = kappa(shells.edges[1:], mass[:-1], count[1:])
    wanted = _around_changes(shells, most < POWER_LIMIT, least >= POWER_LIMIT)
    r, mass, count = shells.ranked(wanted)
    turns = _turns(kappa(r, mass, count) < POWER_LIMIT, count)
    return float(r[turns[-1] + 1]) if turns.size else None


def extent(shells: Shells, enough: float) -> float:
    """How far the particles reach in the direction in which they end first, up to `enough`."""
    return min(float(reach_along(shells, DIRECTIONS, enough).min()), enough)


def reach_along(shells: Shells, directions: FloatArray, enough: float) -> FloatArray:
    """How far the particles reach along each unit vector; exact only below `enough`."""
    reached, count = np.zeros(len(directions)), shells.inside[0]
    beyond, batch = SHELLS, 2000
    # From the outside in, while a particle can still count in some direction.
    while count[beyond] and (short := reached < min(enough, shells.edges[beyond])).any():
        first = max(int(np.searchsorted(count, count[beyond] - batch, side="right")) - 1, 0)
        wanted = np.zeros(SHELLS, bool)
        wanted[first:beyond] = True
        for rows, _ in shells.select(wanted):
            for part in slices(len(rows), 2048):
                offsets = shells.cloud.offsets(rows[part], shells.centre)
                along = (directions[short] @ offsets).max(axis=1)
                reached[short] = np.maximum(reached[short], along)
        beyond, batch = first, 4 * batch
    return reached


def plausible_extent(shells: Shells, reached: float) -> float:
    """The radius beyond which chance no longer explains that particles end at `reached`."""
    count, outer = shells.inside[0, 1:], shells.edges[1:]
    if count[-1] <= 10:
        return math.inf
    last, tenth = outer[np.searchsorted(count, [count[-1], count[-1] - 10])]
    # What the empty cap would hold, were it like the other directions.
    missing = (shells.sums[0] * np.maximum(1 - reached / outer, 0) / 2).cumsum()
    return float(np.min(outer, where=missing > 20, initial=last + 2 * (last - tenth)))
