"""Finding a grid in an HDF5, ``.npy`` or ``.npz`` file."""

import math
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from ...exceptions import FileFormatError, InputError
from ...io._api import PathLike, as_path, as_unit, parse_unit
from .cells import Stored
from .hdf5 import attribute, datasets, is_hdf5, opened
from .snapshot import first_piece

#: The most that an array of an .npz file, which is read whole, may hold: 512^3 complex numbers
#: fit with room to spare.
MAX_NPZ_BYTES = 4_000_000_000


def _numpy_kind(path: Path) -> str | None:
    """Whether a file is NumPy's "npy" or "npz", by its first bytes."""
    with path.open("rb") as stream:
        head = stream.read(512)
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    # A zip file begins with the name of its first member.
    return "npz" if head.startswith(b"PK\3\4") and b".npy" in head else None


def content_of(path: PathLike) -> str:
    """Whether a file holds a "grid" or a "snapshot", or else is a "table"."""
    file = first_piece(as_path(path))
    if not is_hdf5(file):
        return "grid" if file.is_file() and _numpy_kind(file) else "table"
    with opened(file) as content:
        found = datasets(content)
        has_particles = any(name.endswith("Coordinates") for name in found)
        return "grid" if not has_particles and _grids(found) else "snapshot"


def _grids(found: dict[str, Any]) -> list[str]:
    return [name for name, item in found.items() if len(item.shape or ()) == 3]


def stored_field(path: PathLike, dataset: str | Sequence[str] | None, unit: Any) -> tuple[Any, Any]:
    """What `DensityGrid` takes as its density, and its unit."""
    file = as_path(path)
    if is_hdf5(file):
        field, stated = _from_hdf5(file, dataset)
    elif (kind := _numpy_kind(file)) is None:
        raise FileFormatError(
            f"{file} is neither HDF5 nor a .npy or .npz file. For raw numbers, pass a "
            "numpy.memmap of them to DensityGrid."
        )
    elif kind == "npz":
        field, stated = _from_npz(file, dataset), None
    elif dataset is not None:
        raise InputError(f"dataset has no effect, since {file} holds one array. Leave it out.")
    else:
        try:
            field, stated = np.load(file, mmap_mode="r"), None
        except (ValueError, EOFError) as error:
            raise FileFormatError(f"{file} is damaged or cut short: {error}.") from error
    if unit is None and stated is None:
        raise FileFormatError(
            f"{file} states no unit of density, and units are never guessed. Give it with unit= "
            "(command line: --unit rho=UNIT)."
        )
    if unit is not None and stated is not None and as_unit(unit, "unit") != stated:
        raise FileFormatError(
            f"{file} gives the density in {stated}, but you gave {unit}. Drop your unit, or "
            "correct the file."
        )
    return field, stated if unit is None else unit


def _chosen(path: Path, grids: list[str], dataset: str | Sequence[str] | None) -> list[str]:
    """The one or two of a file's `grids` that the user's `dataset` stands for."""
    given = [dataset] if isinstance(dataset, str) else dataset
    names = grids if given is None else [str(name).strip("/") for name in given]
    if not set(names) <= set(grids) or not 1 <= len(names) <= (1 if given is None else 2):
        raise FileFormatError(
            f"{path} has these datasets of three dimensions: {', '.join(grids[:20]) or 'none'}. "
            "Choose the density, psi, or the two parts of psi with dataset= (command line: "
            "--dataset)."
        )
    return names


def _from_npz(
    path: Path, dataset: str | Sequence[str] | None
) -> np.ndarray | tuple[np.ndarray, ...]:
    try:
        with zipfile.ZipFile(path) as archive:
            sizes = {}
            for member in (name for name in archive.namelist() if name.endswith(".npy")):
                with archive.open(member) as stream:
                    is_old = npy.read_magic(stream) == (1, 0)
                    read = npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0
                    shape, _, dtype = read(stream)
                if len(shape) == 3:
                    sizes[member.removesuffix(".npy")] = math.prod(shape) * dtype.itemsize
            names, parts = _chosen(path, list(sizes), dataset), []
            if sum(sizes[name] for name in names) > MAX_NPZ_BYTES:
                raise FileFormatError(
                    f"{path} unpacks to more than the limit of {MAX_NPZ_BYTES / 1e9:g} GB. Unzip "
                    "it, and read the .npy file inside, which stays on disk."
                )
            for name in names:
                with archive.open(f"{name}.npy") as stream:
                    parts.append(npy.read_array(stream))
    except FileFormatError:
        raise
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError) as error:
        raise FileFormatError(f"{path} is damaged or cut short: {error}.") from error
    return tuple(parts) if len(parts) == 2 else parts[0]


def _from_hdf5(path: Path, dataset: str | Sequence[str] | None) -> tuple[Any, Any]:
    with opened(path) as file:
        found = datasets(file)
        names = _chosen(path, _grids(found), dataset)
        parts = tuple(Stored(found[name]) for name in names)
        text = attribute([found[names[0]]], "unit", "units")
    # What a wave function's own unit means differs from code to code.
    is_density = len(parts) == 1 and parts[0].dtype.kind != "c"
    stated = parse_unit(text) if is_density and isinstance(text, str) else None
    return parts if len(parts) == 2 else parts[0], stated
