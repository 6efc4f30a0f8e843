"""The values of a grid, in memory or on disk, read a slab at a time."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._boundary import FloatArray
from ...exceptions import InputError
from .hdf5 import opened, refuse_gaps

if TYPE_CHECKING:
    import h5py

_SLAB_CELLS = 1 << 18


class Stored:
    """An HDF5 dataset by name, which is open only while it is read, and so can be pickled."""

    def __init__(self, dataset: "h5py.Dataset", *, keep_open: bool = False) -> None:
        refuse_gaps(dataset)
        self.place = (Path(dataset.file.filename).resolve(), dataset.name)
        self.shape, self.dtype, self.chunks = dataset.shape, dataset.dtype, dataset.chunks
        self._handle = dataset if keep_open else None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_handle": None}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Stored) and self.place == other.place

    def __hash__(self) -> int:
        return hash(self.place)

    @contextlib.contextmanager
    def open(self) -> Iterator[Any]:
        """The dataset."""
        if self._handle:  # false once its file is closed
            yield self._handle
        else:
            with opened(self.place[0]) as file:
                yield file[self.place[1]]


def slabs(
    parts: Sequence[Any], is_wave: bool, ranges: Sequence[range]
) -> Iterator[tuple[list[Any], FloatArray]]:
    """The density over three ranges of indices, which wrap: each slab's indices, and its values.

    `parts` is the density alone, or a wave function as one array or as two.
    """
    with contextlib.ExitStack() as stack:
        arrays = [stack.enter_context(p.open()) if isinstance(p, Stored) else p for p in parts]
        # Slabs follow the order in storage.
        flipped = isinstance(arrays[0], np.ndarray) and np.isfortran(arrays[0])
        axis = 2 if flipped else 0
        runs = [list(_runs(r, n)) for r, n in zip(ranges, arrays[0].shape, strict=True)]
        thickness = max(_SLAB_CELLS * len(ranges[axis]) // max(math.prod(map(len, ranges)), 1), 1)
        # A compressed chunk is unpacked whole, so it is read once.
        chunk = (getattr(arrays[0], "chunks", None) or (1,))[0]
        thickness = math.ceil(thickness / chunk) * chunk
        runs[axis] = [
            piece for run in runs[axis] for piece in _pieces(run, thickness, arrays[0], axis)
        ]
        for block in ((a, b, c) for a in runs[0] for b in runs[1] for c in runs[2]):
            starts = [run.start % n for run, n in zip(block, arrays[0].shape, strict=True)]
            where = tuple(slice(s, s + len(run)) for s, run in zip(starts, block, strict=True))
            values = _density([np.asarray(array[where]) for array in arrays], is_wave)
            if not (values.min() >= 0 and values.max() < np.inf):
                _refuse(values, starts)
            yield [np.arange(run.start, run.stop) for run in block], values


def _runs(indices: range, size: int) -> Iterator[range]:
    """A range, split where it wraps."""
    start = indices.start
    while start < indices.stop:
        stop = min((start // size + 1) * size, indices.stop)
        yield range(start, stop)
        start = stop


def _pieces(run: range, thickness: int, array: Any, axis: int) -> Iterator[range]:
    """A run, split at the multiples of `thickness` in the array."""
    shift = run.start - run.start % array.shape[axis]
    for piece in _runs(range(run.start - shift, run.stop - shift), thickness):
        yield range(piece.start + shift, piece.stop + shift)


def _density(blocks: list[Any], is_wave: bool) -> FloatArray:
    if not is_wave:
        return blocks[0]
    if blocks[0].dtype.kind == "c":
        blocks = [blocks[0].real, blocks[0].imag]
    return sum(np.square(block, dtype=np.float64) for block in blocks)  # type: ignore[return-value]


def _refuse(values: FloatArray, starts: Sequence[int]) -> None:
    first = np.argwhere(~(np.isfinite(values) & (values >= 0)))[0]
    value = values[tuple(first)]
    hint = " A logarithm, a contrast or one part of psi is not a density." if value < 0 else ""
    raise InputError(
        f"density must be finite and non-negative, but cell {(first + starts).tolist()} holds "
        f"{value:g}. Correct the grid.{hint}"
    )
