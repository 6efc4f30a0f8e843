"""An index that finds the particles near a point in a time that does not grow with the box.

The box is halved along each axis, again and again. A particle's Morton code lists the halves that
it lies in, coarsest first. Once the codes are sorted, every cell of every level is one run of
particles, which a binary search finds (the linear octree of Gargantini 1982). So one index serves
a uniform box and a zoom alike.

Each code shares a 64-bit integer with its particle's row. Building the index is one sort in place,
and it takes 8 bytes a particle.
"""

import math

import numpy as np

from ..._boundary import FloatArray
from ..._numerics.chunks import slices
from .cloud import PIECE, Cloud

_MOST_LEVELS = 14


class Octree:
    """The index of a cloud."""

    def __init__(self, cloud: Cloud) -> None:
        self.cloud, self._row_bits = cloud, len(cloud).bit_length()
        self._levels = min((62 - self._row_bits) // 3, _MOST_LEVELS)
        cells = 1 << self._levels
        self._corner = cloud.bounds[0]
        cube = np.full(3, np.ptp(cloud.bounds, axis=0).max() * (1 + 1e-6) or 1.0)
        #: The finest cells in one kpc, along each axis.
        self._per_kpc = cells / (cube if cloud.box is None else cloud.box)
        # For each axis, a cell's number with its bits spread out to every third place.
        number = np.arange(cells)
        spread = sum((number >> bit & 1) << 3 * bit for bit in range(self._levels))
        self._codes = np.array([spread << (self._row_bits + axis) for axis in (2, 1, 0)])

        self._keys = np.arange(len(cloud), dtype=np.int64)
        for rows in cloud.pieces():
            for axis in range(3):
                x = np.multiply(cloud.positions[rows, axis], cloud.scales[0], dtype=np.float64)
                x -= self._corner[axis]
                x *= self._per_kpc[axis]
                self._keys[rows] |= self._codes[axis].take(x.astype(np.intp) & (cells - 1))
        self._keys.sort()

    def near(self, centre: FloatArray, radius: float) -> np.ndarray:
        """The rows of all particles within `radius` of `centre`, and of some beyond."""
        middles = ((centre - self._corner) * self._per_kpc).tolist()
        reaches = (radius * self._per_kpc + 1e-6).tolist()
        # Cells of between half the radius and the whole, so at most five along each axis.
        shift = min(max(math.frexp(max(reaches))[1] - 1, 0), self._levels)
        cells, codes = 1 << (self._levels - shift), np.zeros(1, np.int64)
        for table, middle, reach in zip(self._codes, middles, reaches, strict=True):
            first, last = math.floor(middle - reach) >> shift, math.floor(middle + reach) >> shift
            if self.cloud.box is None:
                first, last = max(first, 0), min(last, cells - 1)
            numbers = [(i % cells) << shift for i in range(first, min(last + 1, first + cells))]
            codes = (codes[:, None] | table[numbers]).ravel()
        codes.sort()
        starts = self._keys.searchsorted(codes)
        counts = self._keys.searchsorted(codes + (1 << (3 * shift + self._row_bits))) - starts
        rows = np.repeat(starts + counts - counts.cumsum(), counts)
        for piece in slices(len(rows), PIECE):
            part = rows[piece]
            part += np.arange(piece.start, piece.start + len(part))
            np.bitwise_and(self._keys.take(part), (1 << self._row_bits) - 1, out=part)
        return rows
