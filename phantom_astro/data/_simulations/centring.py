"""The centre of a halo, by the shrinking sphere of Power et al. 2003, MNRAS 338, 14.

A sphere moves to the centre of mass of the particles in it and shrinks, until few are left. Done
plainly, each of some 200 steps reads every particle. `_Spheres` keeps sums over thin shells, so a
step reads only the particles near the sphere's surface, and gives the same answer.
"""

from collections.abc import Callable

import numpy as np

from ..._boundary import FloatArray
from ...exceptions import InputError
from .arguments import spelled
from .cloud import PIECE, Cloud, squared
from .shells import Shells

_MESH = 32


def centre_of_mass(cloud: Cloud) -> FloatArray:
    """The mean position of particles that are not periodic."""
    middle = cloud.bounds.mean(axis=0)
    moment, total = np.zeros(3), 0.0
    for rows in cloud.pieces():
        mass = cloud.mass(rows)
        moment += cloud.offsets(rows, middle) @ mass
        total += mass.sum()
    return middle + moment / total


def densest_region(cloud: Cloud, box: FloatArray) -> tuple[FloatArray, float]:
    """A sphere in a periodic box around the heaviest cell of a coarse mesh."""
    sample = slice(None, None, len(cloud) // (8 * PIECE) + 1)
    corner, side = cloud.bounds[0], box / _MESH
    cells = np.floor(cloud.offsets(sample, corner) / side[:, None]).astype(np.intp)
    mesh = np.ravel_multi_index(tuple(cells), (_MESH,) * 3, mode="wrap")
    mass = np.bincount(mesh, cloud.mass(sample), _MESH**3).reshape((_MESH,) * 3)
    # Blocks of eight cells, so that a halo is not passed over for lying on a corner.
    for axis in range(3):
        mass = mass + np.roll(mass, 1, axis)
    guess = corner + side * np.unravel_index(mass.argmax(), mass.shape)
    r = np.sort(np.sqrt(squared(cloud.offsets(sample, guess))))
    return guess, min(max(2 * side.max(), r[min(len(r) // 10, 1000)]), cloud.half_box)


def shrinking_sphere(
    cloud: Cloud, centre: FloatArray, radius: float, factor: float, fewest: int | None
) -> FloatArray:
    """`shrink` on a whole cloud."""
    return shrink(_Spheres(cloud, centre).look, centre, radius, factor, fewest)


def shrink(
    look: Callable[[FloatArray, float], tuple[int, FloatArray]],
    centre: FloatArray,
    radius: float,
    factor: float,
    fewest: int | None,
) -> FloatArray:
    """Power et al. 2003: move to the sphere's centre of mass and shrink it, while enough remain.

    `look` gives the number of particles in a sphere, and the offset of their centre of mass.
    """
    count, shift = look(centre, radius)
    if fewest is None:
        fewest = max(min(1000, count // 100), min(10, count), 1)
    if count < fewest:
        raise InputError(
            f"The sphere of {radius:g} kpc about {spelled(centre)} holds {count} particles, and "
            f"centring needs {fewest}. Check the guess and its unit, or widen the radius."
        )
    # Particles that share one position would never leave the sphere.
    smallest = 1e-12 * radius
    while count >= fewest and radius > smallest:
        centre, radius = centre + shift, radius * factor
        count, shift = look(centre, radius)
    return centre


class _Spheres:
    """Sums over a sphere that moves little, from shells about a point that it was at before."""

    def __init__(self, cloud: Cloud, centre: FloatArray) -> None:
        self._cloud = cloud
        self._shells = Shells(cloud, centre, moments=True)
        #: The shells hold every particle out to here.
        self._reach = np.inf
        self._looked_at = 0

    def look(self, centre: FloatArray, radius: float) -> tuple[int, FloatArray]:
        """The number of particles in a sphere, and the offset of their centre of mass."""
        self._follow(centre, radius)
        cloud, shells = self._cloud, self._shells
        drift = centre - shells.centre
        distance = float(np.linalg.norm(drift))
        first, beyond = shells.cut_by(radius - distance, radius + distance)
        count, total = shells.inside[:2, first]
        moment = shells.inside[3:, first] - total * drift
        for rows in cloud.pieces(shells.rows(first, beyond)):
            offsets = cloud.offsets(rows, centre)
            inside = squared(offsets) < radius**2
            mass = cloud.mass(rows) * inside
            count += np.count_nonzero(inside)
            total += mass.sum()
            moment += offsets @ mass
            self._looked_at += len(rows)
        return int(count), moment / (total or 1.0)

    def _follow(self, centre: FloatArray, radius: float) -> None:
        """Draw new shells when the sphere leaves the old ones, or these cost more than new ones."""
        shells, reach = self._shells, 1.3 * radius
        distance = float(np.linalg.norm(centre - shells.centre))
        first, beyond = shells.cut_by(radius - distance, radius + distance)
        kept = shells.cut_by(0, reach + distance)[1]
        unsure = shells.inside[0, beyond] - shells.inside[0, first]
        costly = self._looked_at + unsure > 2 * shells.inside[0, kept] + 20_000
        if radius + distance > self._reach:
            members, self._reach = None, np.inf
        elif costly and distance > 0.01 * radius:
            members = shells.rows(0, kept).copy()
            self._reach = min(reach, self._reach - distance)
        else:
            return
        outermost = None if members is None else shells.edges[kept] + distance
        del shells, self._shells  # before the next take their memory
        self._shells = Shells(self._cloud, centre, members, outermost, moments=True)
        self._looked_at = 0
