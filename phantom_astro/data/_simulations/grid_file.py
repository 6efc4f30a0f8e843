"""Finding a grid in a file."""

from pathlib import Path
from typing import Any

import numpy as np

from ...exceptions import FileFormatError, InputError
from ...io._api import PathLike, as_path, as_unit, parse_unit
from .cells import Stored
from .hdf5 import attribute, datasets, is_hdf5, opened
from .snapshot import first_piece

_NPY_SIGNATURE = b"\x93NUMPY"


def _is_npy(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(len(_NPY_SIGNATURE)) == _NPY_SIGNATURE


def content_of(path: PathLike) -> str:
    """Whether a file holds a "grid" or a "snapshot", or else is a "table"."""
    file = first_piece(as_path(path))
    if not is_hdf5(file):
        return "grid" if file.is_file() and _is_npy(file) else "table"
    with opened(file) as content:
        found = datasets(content)
        has_particles = any(name.endswith("Coordinates") for name in found)
        return "grid" if not has_particles and _grids(found) else "snapshot"


def _grids(found: dict[str, Any]) -> list[str]:
    return [name for name, item in found.items() if len(item.shape or ()) == 3]


def stored_field(path: PathLike, dataset: Any, unit: Any) -> tuple[Any, Any]:
    """What `DensityGrid` takes as its density, and its unit."""
    file = as_path(path)
    if is_hdf5(file):
        field, stated = _from_hdf5(file, dataset)
    elif not _is_npy(file):
        raise FileFormatError(
            f"{file} is neither HDF5 nor a .npy file. For raw numbers, pass a numpy.memmap of "
            "them to DensityGrid."
        )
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


def _from_hdf5(path: Path, dataset: Any) -> tuple[Any, Any]:
    with opened(path) as file:
        found = datasets(file)
        grids = _grids(found)
        given = [dataset] if isinstance(dataset, str) else dataset
        names = grids if given is None else [str(name).strip("/") for name in given]
        if not set(names) <= set(grids) or not 1 <= len(names) <= (1 if given is None else 2):
            raise FileFormatError(
                f"{path} has these datasets of three dimensions: {', '.join(grids[:20]) or 'none'}."
                " Choose the density, psi, or the two parts of psi with dataset= (command line: "
                "--dataset)."
            )
        parts = tuple(Stored(found[name]) for name in names)
        text = attribute([found[names[0]]], "unit", "units")
    # What a wave function's own unit means differs from code to code.
    is_density = len(parts) == 1 and parts[0].dtype.kind != "c"
    stated = parse_unit(text) if is_density and isinstance(text, str) else None
    return parts if len(parts) == 2 else parts[0], stated
