"""HDF5 files, through the optional h5py."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...exceptions import FileFormatError, _require

if TYPE_CHECKING:
    import h5py

_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def is_hdf5(path: Path) -> bool:
    """Whether a file begins as HDF5 does, perhaps after a user block."""
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        head = stream.read(4096 + len(_SIGNATURE))
    return any(head.startswith(_SIGNATURE, start) for start in (0, 512, 1024, 2048, 4096))


@contextlib.contextmanager
def opened(path: Path) -> Iterator["h5py.File"]:
    """A file to read, whose damage is reported by name whenever it shows."""
    library = _require("h5py", "hdf5")
    try:
        with library.File(path, "r") as file:
            yield file
    except (FileNotFoundError, PermissionError, BlockingIOError):
        raise
    except (OSError, RuntimeError) as error:
        raise FileFormatError(
            f"{path} is damaged or cut short, or needs a compression filter that is not "
            f"installed: {error}. Copy or download it again."
        ) from error


def attribute(holders: Iterable["h5py.HLObject | None"], *names: str) -> Any:
    """The first of these attributes in some groups, as plain Python; None if there is none."""
    for holder in holders:
        for name in names:
            if holder is not None and name in holder.attrs:
                value = np.asarray(holder.attrs[name])
                value = value.item() if value.size == 1 else value.tolist()
                return value.decode(errors="replace") if isinstance(value, bytes) else value
    return None


def refuse_gaps(dataset: "h5py.Dataset") -> None:
    """Refuse a dataset that HDF5 would silently fill with zeros."""
    file = Path(dataset.file.filename)
    if dataset.is_virtual:
        for name in {source.file_name for source in dataset.virtual_sources()} - {"."}:
            if not (file.parent / name).is_file():
                raise FileFormatError(
                    f"{file} takes {dataset.name} from {name}, which is missing. Put it beside it."
                )
            with opened(file.parent / name):
                pass
    elif dataset.size and not dataset.external and not dataset.id.get_storage_size():
        raise FileFormatError(
            f"{file} declares {dataset.name}, but nothing was written to it. Write the file again."
        )


def datasets(file: "h5py.File") -> dict[str, "h5py.Dataset"]:
    """Every dataset in a file, by its path."""
    found: dict[str, Any] = {}
    file.visititems(lambda name, item: found.update({name: item} if hasattr(item, "shape") else {}))
    return found
