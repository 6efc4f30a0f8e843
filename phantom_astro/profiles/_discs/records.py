"""Discs as JSON-safe records, which stored fits keep for ever."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .base import Disk
from .exponential import ExponentialDisk
from .miyamoto_nagai import MiyamotoNagaiDisk
from .tabulated import RadialShape, TabulatedDisk

_KINDS: dict[str, type[Disk]] = {
    "exponential": ExponentialDisk,
    "miyamoto_nagai": MiyamotoNagaiDisk,
    "tabulated": TabulatedDisk,
}


def disk_record(disk: Disk) -> dict[str, Any]:
    """One disc's kind and parameters, and its table if it has one."""
    record: dict[str, Any] = {
        "disk": next(key for key, cls in _KINDS.items() if isinstance(disk, cls)),
        "values": {name: float(value) for name, value in disk._values.items()},
    }
    if isinstance(disk, TabulatedDisk):
        radial = disk._radial
        record["table"] = {
            "R": radial.R.tolist(),
            "values": radial.values.tolist(),
            "outer_scale_length": radial.outer,
            "outer_is_fitted": disk._guessed,
            "luminosity": disk._luminosity,
        }
    return record


def rebuild_disk(record: Mapping[str, Any]) -> Disk:
    """The inverse of `disk_record`."""
    values = {name: np.float64(value) for name, value in record["values"].items()}
    disk = _KINDS[record["disk"]]._from_floats(**values)
    if (table := record.get("table")) is None:
        return disk
    return disk._replaced(
        _radial=RadialShape(table["R"], table["values"], table["outer_scale_length"]),
        _guessed=table["outer_is_fitted"],
        _luminosity=table["luminosity"],
    )
