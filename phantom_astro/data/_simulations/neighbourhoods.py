"""The particles around each of many centres, and what is measured on them.

`Finder` runs where the particles are. It widens a sphere about a centre until the mean density in
it has fallen below the halo's, and hands over only that sphere. `recentred` and `measured` need
nothing else, so they can run in another process.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._boundary import FloatArray
from . import centring, radial
from .cloud import PIECE, Cloud, squared, wrapped
from .concentration import EDGES
from .octree import Octree
from .shells import Shells

#: The first sphere would hold this many particles at the halo's mean density.
_FIRST_COUNT = 200
#: The factor on the radius at each step of a shrinking sphere.
_SHRINK = 0.9


class Neighbourhood(NamedTuple):
    """All particles within `radius` of a centre."""

    radius: float
    #: Their squared distances; or, for centring, their offsets of shape (3, n).
    places: FloatArray
    #: One for each particle, or one for all.
    masses: FloatArray | float


class Measured(NamedTuple):
    """One halo, in kpc, Msun and km/s. The radius is infinite if it lies beyond the sphere."""

    radius: float = math.nan
    v_max: float = math.nan
    r_vmax: float = math.nan
    #: For each shell the count, the sum of m and that of m^2.
    sums: FloatArray = np.zeros((3, len(EDGES) - 1))


class Finder:
    """Cuts out the spheres that hold haloes of a mean `density`."""

    def __init__(self, tree: Octree, density: float) -> None:
        self._tree, self._cloud, self._density = tree, tree.cloud, density
        typical = np.median(self._cloud.mass(slice(None, None, len(self._cloud) // PIECE + 1)))
        self._first = float(np.cbrt(_FIRST_COUNT * typical / (radial.SPHERE * density)))

    def around(self, centre: FloatArray, limit: float, offsets: bool = False) -> Neighbourhood:
        """A sphere, of at most the radius `limit`, whose last particle lies outside the halo."""
        radius = min(self._first, limit)
        while True:
            found, mass, outermost = self._sphere(centre, radius, offsets)
            excess = mass / (self._density * radial.SPHERE * radius**3) if radius else 0.0
            # Well beyond a halo in empty space, no further particle need be waited for.
            if radius >= limit or excess < max((outermost / radius) ** 3, 0.1):
                return found
            # A halo's mean density falls about as r^-2.2, so this lands just outside it.
            radius = min(radius * max(1.15 * excess**0.5, 1.3), limit)

    def _sphere(
        self, centre: FloatArray, radius: float, offsets: bool
    ) -> tuple[Neighbourhood, float, float]:
        """The particles within a radius, their mass, and the distance of the last."""
        cloud, common = self._cloud, self._cloud.particle_mass
        places, masses, outermost = [np.empty((3, 0) if offsets else 0)], [np.empty(0)], 0.0
        for rows in cloud.pieces(self._tree.near(centre, radius)):
            vectors = cloud.offsets(rows, centre)
            r2 = squared(vectors)
            inside = np.flatnonzero(r2 < radius**2)
            r2 = r2.take(inside)
            outermost = r2.max(initial=outermost)
            places.append(vectors.take(inside, axis=1) if offsets else r2)
            if common is None:
                masses.append(cloud.mass(rows.take(inside)))
        found = Neighbourhood(radius, np.hstack(places), common or np.concatenate(masses))
        mass = common * found.places.shape[-1] if common else np.sum(found.masses)
        return found, float(mass), math.sqrt(outermost)


def _ranked(r2: FloatArray, masses: FloatArray | float) -> tuple[FloatArray, FloatArray]:
    """The particles' radii in rising order, and their masses."""
    if isinstance(masses, float):
        return np.sqrt(np.sort(r2)), np.broadcast_to(masses, len(r2))
    order = r2.argsort()
    return np.sqrt(r2.take(order)), masses.take(order)


def _boundary(r: FloatArray, inside: FloatArray, density: float, complete: float) -> float:
    """The overdensity radius; NaN if it is never reached, and infinite if beyond `complete`."""
    count = np.arange(1, len(r) + 1)
    if (found := radial.density_crossing(r, inside, count, density)) is not None:
        return found[0]
    # No particle follows the last, so the density falls as r^-3 from there.
    radius = float(np.cbrt(inside[-1] / (radial.SPHERE * density)))
    return math.nan if radius < r[-1] or not r[-1] else radius if radius <= complete else math.inf


def measured(sphere: Neighbourhood, density: float, virial_density: float) -> Measured:
    """The halo of a mean `density`, with the peak of its circular velocity, as `Particles` has."""
    if not sphere.places.size:
        return Measured()
    r, masses = _ranked(sphere.places, sphere.masses)
    inside = masses.cumsum()
    radius = _boundary(r, inside, density, sphere.radius)
    if not math.isfinite(radius):
        return Measured(radius)
    limit = np.fmin(_boundary(r, inside, virial_density, sphere.radius), sphere.radius)
    peak = radial.highest_speed(r, inside, np.arange(1, len(r) + 1), limit)
    ends = r.searchsorted(radius * EDGES)
    totals = np.zeros((2, len(r) + 1))
    totals[0, 1:] = inside
    np.cumsum(masses * masses, out=totals[1, 1:])
    sums = np.diff([ends, *totals[:, ends]])
    return Measured(radius, *(peak or (math.nan, math.nan)), sums)


def recentred(sphere: Neighbourhood, density: float) -> FloatArray:
    """The shift to the centre of a sphere that shrinks from the halo's radius."""
    offsets, masses = sphere.places, np.broadcast_to(sphere.masses, sphere.places.shape[1])
    if not len(masses):
        return np.zeros(3)
    r, ranked = _ranked(squared(offsets), sphere.masses)
    radius = np.fmin(_boundary(r, ranked.cumsum(), density, sphere.radius), sphere.radius)
    if r.searchsorted(radius) < radial.FEWEST_FOR_SPEED:
        # Too few to be the halo that was meant: look for it in the whole sphere.
        radius = sphere.radius

    def look(centre: FloatArray, radius: float) -> tuple[int, FloatArray]:
        nonlocal offsets, masses
        r2 = squared(offsets - centre[:, None])
        inside = r2 < radius**2
        weights, count = masses * inside, np.count_nonzero(inside)
        shift = offsets @ weights / weights.sum() - centre if count else np.zeros(3)
        # The sphere never comes back for particles that it has left well behind.
        if 2 * np.count_nonzero(near := r2 < (1.3 * radius) ** 2) < len(masses):
            offsets, masses = offsets.compress(near, axis=1), masses[near]
        return int(count), shift

    return centring.shrink(look, np.zeros(3), float(radius), _SHRINK, None)


class Edge:
    """Where a cloud's particles end, along each of `radial.DIRECTIONS`.

    A periodic box has an edge only along an axis that is more than half empty, as around a
    cut-out. The particles are then taken to lie opposite the middle of that gap.
    """

    def __init__(self, cloud: Cloud) -> None:
        middle, directions = cloud.bounds.mean(axis=0), radial.DIRECTIONS
        if cloud.box is not None:
            sample = cloud.offsets(slice(None, None, len(cloud) // PIECE | 1), middle)
            for axis, side in enumerate(cloud.box):
                x = np.sort(sample[axis])
                gaps = np.diff(x, append=x[0] + side)
                if gaps.max() < side / 2:
                    directions = directions[directions[:, axis] == 0]
                else:
                    middle[axis] += x[gaps.argmax()] + (gaps.max() - side) / 2
        self._middle, self._directions, self._box = middle, directions, cloud.box
        self._reached = np.empty(0)
        if len(directions):
            self._reached = radial.reach_along(Shells(cloud, middle), directions, math.inf)

    def distances(self, centres: FloatArray) -> FloatArray:
        """How far the particles reach from each centre, where they end first."""
        along = self._directions @ wrapped((centres - self._middle).T.copy(), self._box)
        return np.min(self._reached[:, None] - along, axis=0, initial=np.inf)
