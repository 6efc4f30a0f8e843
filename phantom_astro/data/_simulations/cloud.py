"""Particle arrays in their own precision, read a cache-sized piece at a time."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

from ..._boundary import FloatArray
from ..._frozen import Frozen
from ..._numerics.chunks import slices
from ...exceptions import InputError
from .census import reaches_faces

PIECE = 1 << 15
#: Some of a cloud's particles: a slice, or their indices.
Rows: TypeAlias = slice | np.ndarray


def wrapped(offsets: FloatArray, box: FloatArray | None) -> FloatArray:
    """Offsets of shape (3, ...) to the nearest periodic image, in place."""
    if box is not None:
        sides = box.reshape((3,) + (1,) * (offsets.ndim - 1))
        images = np.rint(offsets * (1 / sides))
        images *= sides
        offsets -= images
    return offsets


def squared(offsets: FloatArray) -> FloatArray:
    """The squared lengths of offsets of shape (3, n)."""
    return np.einsum("ij,ij->j", offsets, offsets)


class Cloud(Frozen):
    """Positions, masses and velocities, each with the factor to kpc, Msun or km/s.

    It takes over the arrays that it is given. Its methods answer in float64.
    """

    positions: np.ndarray
    #: One for each particle, or one for all.
    masses: np.ndarray
    velocities: np.ndarray | None
    scales: tuple[float, float, float]
    box: FloatArray | None
    #: The least and the greatest coordinates, in kpc.
    bounds: FloatArray

    def __init__(
        self,
        positions: np.ndarray,
        masses: np.ndarray,
        velocities: np.ndarray | None,
        scales: tuple[float, float, float],
        box: FloatArray | None,
    ) -> None:
        bounds = _bounds(positions, "positions") * scales[0]
        if velocities is not None:
            _bounds(velocities, "velocities")
        lightest, heaviest = masses.min(), masses.max()
        if not (lightest > 0 and np.isfinite(heaviest)):
            row = np.argmin(np.isfinite(masses) & (masses > 0))
            raise InputError(
                f"masses must be finite and positive, but masses[{row}] = {masses.flat[row]:g}. "
                "Remove such particles."
            )
        masses = np.array(lightest) if lightest == heaviest else masses
        for array in (positions, masses, velocities):
            if array is not None:
                array.setflags(write=False)
        self._set(positions=positions, masses=masses, velocities=velocities)
        self._set(scales=scales, box=box, bounds=bounds)

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def particle_mass(self) -> float | None:
        """The mass that all particles share, if they do."""
        return None if self.masses.ndim else float(self.masses) * self.scales[1]

    def pieces(self, rows: np.ndarray | None = None) -> Iterator[Any]:
        """These indices, or all particles, in pieces."""
        for part in slices(len(self if rows is None else rows), PIECE):
            yield part if rows is None else rows[part]

    def offsets(self, rows: Rows, centre: FloatArray) -> FloatArray:
        """Vectors of shape (3, n) from `centre` to the particles."""
        found = _columns(self.positions, rows, self.scales[0])
        found -= centre[:, None]
        return wrapped(found, self.box)

    def mass(self, rows: Rows) -> FloatArray:
        """The particles' masses."""
        if self.masses.ndim:
            return np.multiply(self.masses[rows], self.scales[1], dtype=np.float64)
        count = len(range(len(self))[rows] if isinstance(rows, slice) else rows)
        return np.full(count, self.particle_mass)

    def velocity(self, rows: Rows) -> FloatArray:
        """The particles' velocities, of shape (3, n)."""
        assert self.velocities is not None
        return _columns(self.velocities, rows, self.scales[2])

    def distance(self, a: FloatArray, b: FloatArray) -> float:
        """The distance between two points."""
        return float(np.linalg.norm(wrapped(a - b, self.box)))

    def farthest(self, centre: FloatArray) -> float:
        """A radius about `centre` that holds every particle."""
        reach = np.abs(self.bounds - centre).max(axis=0)
        reach = reach if self.box is None else np.minimum(reach, self.box / 2)
        return float(np.linalg.norm(reach)) * (1 + 1e-9) or 1.0

    @property
    def half_box(self) -> float:
        """The radius beyond which a sphere meets its own image."""
        return np.inf if self.box is None else float(self.box.min()) / 2

    def subset(self, rows: Rows) -> "Cloud":
        """Some of the particles."""
        masses = self.masses[rows] if self.masses.ndim else self.masses
        velocities = None if self.velocities is None else self.velocities[rows]
        return Cloud(self.positions[rows], masses, velocities, self.scales, self.box)


def _columns(vectors: np.ndarray, rows: Rows, scale: float) -> FloatArray:
    part = vectors[rows] if isinstance(rows, slice) else vectors.take(rows, axis=0)
    return np.multiply(part.T, scale, dtype=np.float64, order="C")


def _bounds(vectors: np.ndarray, name: str) -> FloatArray:
    """The extremes along each axis; a NaN or an infinity shows in them, and is refused."""
    # NumPy reduces long rows far quicker than rows of three.
    whole = len(vectors) - len(vectors) % 512
    parts = [part for part in (vectors[:whole].reshape(-1, 1536), vectors[whole:]) if part.size]
    low = np.min([part.min(axis=0).reshape(-1, 3).min(axis=0) for part in parts], axis=0)
    high = np.max([part.max(axis=0).reshape(-1, 3).max(axis=0) for part in parts], axis=0)
    if not np.isfinite([low, high]).all():
        bad = np.flatnonzero(~np.isfinite(vectors).all(axis=1))
        raise InputError(
            f"{name} must be finite, but {name}[{bad[0]}] = {vectors[bad[0]].tolist()}. "
            f"Remove such particles; there are {len(bad)}."
        )
    return np.array([low, high], dtype=np.float64)


def refuse_small_box(span: FloatArray, box: FloatArray, what: str, remedy: str) -> None:
    """Insist that particles fit into their box, but for those that have just left it."""
    if (excess := span / box).max() > 1.02:
        axis = int(excess.argmax())
        raise InputError(
            f"{what} is {box[axis]:g} kpc, but the particles span {span[axis]:g} kpc along "
            f"{'xyz'[axis]}. {remedy}"
        )


def check_box(cloud: Cloud) -> None:
    """Refuse a box that the particles overflow, or of which they evenly fill only a corner."""
    if cloud.box is None:
        return
    span = cloud.bounds[1] - cloud.bounds[0]
    remedy = "Give the box in the convention of the positions, with the same factors of a and h."
    refuse_small_box(span, cloud.box, "box_size", remedy)
    filled = span / cloud.box
    if len(cloud) < 1000 or filled.max() > 0.98 or np.ptp(filled) >= 0.01 * filled.max():
        return
    sample = cloud.offsets(slice(None, None, len(cloud) // PIECE + 1), cloud.bounds.mean(axis=0))
    if reaches_faces(sample / span[:, None]):
        raise InputError(
            f"box_size is {cloud.box[0]:g} kpc, but the particles fill a box of {span[0]:.4g} kpc "
            f"up to its faces. {remedy} If they are a cut-out, leave box_size out."
        )
