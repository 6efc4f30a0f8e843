"""A fit's result as one FITS file. The format is permanent; docs/files.md defines it."""

import io
import json
import warnings
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import QTable

from .._version import __version__
from ..exceptions import FileFormatError
from ..io._api import (
    FITS_BLOCK,
    FITS_SIGNATURE,
    PathLike,
    as_path,
    parse_unit,
    read_bytes,
    write_bytes,
)
from ._result import FitResult

FORMAT_NAME = "phantom_astro fit"
FORMAT_VERSION = 1
MAX_RESULT_BYTES = 1_000_000_000


def write_result(result: FitResult, path: PathLike, *, overwrite: bool = False) -> None:
    """Store `result`; the file is complete or absent."""
    write_bytes(as_path(path), encode_result(result), overwrite=overwrite)


def encode_result(result: FitResult) -> bytes:
    """The content of a result's file."""
    primary = fits.PrimaryHDU()
    primary.header["CONTENT"] = FORMAT_NAME
    primary.header["VERSION"] = (FORMAT_VERSION, "version of the file format")
    primary.header["CREATOR"] = f"phantom_astro {__version__}"
    # FITS allows only ASCII and some units, so the exact names and units are kept as JSON.
    document = {
        "software": __version__,
        "record": result._record,
        "tables": {name: _outline(table) for name, table in result._tables.items()},
    }
    text = np.frombuffer(json.dumps(document, indent=1).encode(), dtype=np.uint8)
    hdus = [primary, fits.ImageHDU(text, name="RECORD")]
    hdus += [_as_hdu(name, table) for name, table in result._tables.items()]
    fits.HDUList(hdus).writeto(stream := io.BytesIO(), checksum=True)
    return stream.getvalue()


def read_result(path: PathLike) -> FitResult:
    """Restore a stored result."""
    return read_with_software(as_path(path))[0]


def read_with_software(path: Path) -> tuple[FitResult, str]:
    """A stored result, and the version of the package that wrote it."""
    content = read_bytes(path, MAX_RESULT_BYTES)
    if not FITS_SIGNATURE.startswith(content[: len(FITS_SIGNATURE)]):
        raise _foreign(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # astropy only warns of damage; we refuse it below
            with fits.open(io.BytesIO(content)) as hdus:
                _check_version(hdus[0].header, path)
                if len(content) % FITS_BLOCK:
                    raise EOFError("it ends inside a block")
                document = json.loads(_verified(hdus["RECORD"]).tobytes())
                tables = {
                    name: _as_table(_verified(hdus[name]), outline)
                    for name, outline in document["tables"].items()
                }
        return FitResult._from_parts(tables, document["record"]), document["software"]
    except FileFormatError:
        raise
    except Exception as error:  # astropy raises every kind on damaged input
        reason = str(error).strip("\"'. ").partition("\n")[0][:120]
        raise FileFormatError(
            f"{path} is truncated or damaged ({reason}). Copy it again, or repeat the fit."
        ) from error


def _foreign(path: Path) -> FileFormatError:
    return FileFormatError(f"{path} is not a stored fit. Give a file made by FitResult.write.")


def _check_version(header: fits.Header, path: Path) -> None:
    if header.get("CONTENT") != FORMAT_NAME:
        raise _foreign(path)
    if header["VERSION"] > FORMAT_VERSION:
        raise FileFormatError(
            f"{path} has format version {header['VERSION']}, which is newer than the version "
            f"{FORMAT_VERSION} that phantom_astro {__version__} reads. Upgrade phantom-astro."
        )


def _verified(hdu: Any) -> Any:
    if hdu.verify_datasum() == 0:
        raise ValueError(f"extension {hdu.name} fails its checksum")
    return hdu.data


def _outline(table: QTable) -> dict[str, Any]:
    units = {name: getattr(table[name], "unit", None) for name in table.colnames}
    columns = [[name, None if unit is None else unit.to_string()] for name, unit in units.items()]
    return {"columns": columns, "meta": dict(table.meta)}


def _as_hdu(name: str, table: QTable) -> fits.BinTableHDU:
    labels = [
        label if label.isascii() and label.isprintable() and len(label) < 60 else f"column_{i}"
        for i, label in enumerate(table.colnames, 1)
    ]
    arrays = [np.asarray(column) for column in table.itercols()]
    rows = np.empty(
        len(table), [(k, a.dtype, a.shape[1:]) for k, a in zip(labels, arrays, strict=True)]
    )
    for label, array in zip(labels, arrays, strict=True):
        rows[label] = array
    hdu = fits.BinTableHDU(rows, name=name)
    for stored, column in zip(hdu.columns, table.itercols(), strict=True):
        if (unit := getattr(column, "unit", None)) is not None:
            try:
                stored.unit = unit.to_string("fits")
            except ValueError:
                stored.unit = unit.to_string()
    return hdu


def _as_table(rows: Any, outline: dict[str, Any]) -> QTable:
    columns = {}
    for index, (name, unit) in enumerate(outline["columns"]):
        values = np.asarray(rows.field(index))
        values = values.astype(values.dtype.newbyteorder("="))
        columns[name] = values if unit is None else values << _as_unit(unit)
    return QTable(columns, meta=outline["meta"], copy=False)


def _as_unit(text: str) -> u.UnitBase:
    unit = parse_unit(text) if "littleh" in text else None  # astropy does not enable littleh
    return u.Unit(text) if unit is None else unit
