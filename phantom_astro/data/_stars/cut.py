"""What a cut on membership does to the dispersion of the outer stars.

Probabilities of membership come partly from the velocities, so a cut drops the members that move
fastest. It does so most in the outskirts, where members are rare and no star is certain. The
dispersion of the stars that are kept is compared with that of all, weighted by their membership.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._boundary import FloatArray

#: The shares of the members that are tried as "outer", if they are at least this many stars.
_SHARES, _FEWEST = (1.0, 0.5, 0.2, 0.1, 0.05), 10
#: Less likely stars are left out, since a rounded probability times a huge velocity is noise.
_UNLIKELY = 0.05
#: A fall of the dispersion by less than this share, or than its standard error, does not count.
_SLIGHT = 0.05
#: The dropped stars must also be faster than the others by this many standard errors.
_BEYOND_CHANCE = 4.0


class Trimming(NamedTuple):
    """Beyond `radius` in kpc, a cut lowered the dispersion from `before` to `after`, in km/s."""

    radius: float
    before: float
    after: float


class Cut(NamedTuple):
    """A cut on membership, and the harm that it did, if any."""

    threshold: float
    trimming: Trimming | None


def trimming(
    R: FloatArray, velocity: FloatArray, error: FloatArray, membership: FloatArray, threshold: float
) -> Trimming | None:
    """The most significant fall that this cut causes; None if there is none to speak of."""
    inwards = np.argsort(-R)
    inwards = inwards[membership[inwards] >= min(_UNLIKELY, threshold)]
    weight = membership[inwards]
    squares = (velocity[inwards] - np.average(velocity[inwards], weights=weight)) ** 2
    noise = error[inwards] ** 2
    found, strongest = None, 1.0
    for share in _SHARES:
        outer = np.cumsum(weight) <= share * weight.sum() * (1 + 1e-9)
        kept, dropped = outer & (weight >= threshold), outer & (weight < threshold)
        if kept.sum() < _FEWEST:
            break
        before = math.sqrt(max(np.average((squares - noise)[outer], weights=weight[outer]), 0.0))
        after = math.sqrt(max((squares - noise)[kept].mean(), 0.0))
        if not after < (1 - _SLIGHT) * before:
            continue
        excess = weight[dropped] @ (squares[dropped] / squares[kept].mean() - 1)
        chance = math.sqrt(2 * np.sum(weight[dropped] ** 2) * (1 + dropped.sum() / kept.sum()))
        significance = (1 - after / before) * math.sqrt(2 * kept.sum())
        if excess > _BEYOND_CHANCE * chance and significance > strongest:
            radius = float(R[inwards][outer].min())
            found, strongest = Trimming(radius, before, after), significance
    return found
