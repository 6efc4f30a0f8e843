"""A wave function on a cube, written as the initial conditions of a wave solver.

HDF5 holds the dataset "psi" and a description in its attributes. A ``.npy`` file has no room for a
description, so that goes into a JSON file of the same name beside it. Both give `FORMAT_VERSION`.
"""

import json
from pathlib import Path

import numpy as np

from ..exceptions import InputError, _require
from ..io._api import PathLike, as_path, refuse_existing, whole_file
from ._field import ComplexArray

FORMAT, FORMAT_VERSION = "phantom_astro wave", 1
Description = dict[str, str | int | float]


def checked_path(path: PathLike, overwrite: bool) -> Path:
    """A user's path, refused before the work if it could not be written after it."""
    file = as_path(path)
    if file.suffix.lower() not in (".h5", ".hdf5", ".npy"):
        raise InputError(f"path must end in .h5, .hdf5 or .npy, but is {file}.")
    if not file.parent.is_dir():
        raise FileNotFoundError(f"The folder {file.parent} does not exist. Create it first.")
    is_npy = file.suffix.lower() == ".npy"
    if not is_npy:
        _require("h5py", "hdf5")
    if not overwrite:
        for each in [file, file.with_suffix(".json")] if is_npy else [file]:
            refuse_existing(each)
    return file


def write(file: Path, psi: ComplexArray, description: Description, overwrite: bool) -> None:
    """Store psi, whole or not at all."""
    facts = {"format": FORMAT, "format_version": FORMAT_VERSION} | description
    with whole_file(file, overwrite=overwrite) as partial:
        if file.suffix.lower() == ".npy":
            with partial.open("wb") as stream:
                np.save(stream, psi)
            with whole_file(file.with_suffix(".json"), overwrite=overwrite) as beside:
                beside.write_text(json.dumps(facts, indent=1) + "\n", encoding="utf-8")
        else:
            with _require("h5py", "hdf5").File(partial, "w") as content:
                content.attrs.update(facts)
                content.create_dataset("psi", data=psi).attrs["unit"] = facts["psi_unit"]
