"""Tables and a record as one FITS file. The formats are permanent; see docs/stored-fits.md.

The file has the record as JSON in the extension RECORD, and one extension for each table, all with
checksums. FITS allows only some names and units, so the exact ones are in the JSON too.
"""

import io
import json
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import QTable

from ..._version import __version__
from ...exceptions import FileFormatError
from ...io._api import (
    FITS_BLOCK,
    FITS_SIGNATURE,
    parse_unit,
    read_bytes,
)

MAX_RESULT_BYTES = 1_000_000_000
T = TypeVar("T")


@dataclass(frozen=True)
class Format:
    """One kind of stored result."""

    #: What a file holds, such as "fit".
    kind: str
    version: int
    #: The method that writes it.
    writer: str

    def encode(self, tables: Mapping[str, QTable], record: Mapping[str, Any]) -> bytes:
        """The content of a file."""
        primary = fits.PrimaryHDU()
        primary.header["CONTENT"] = f"phantom_astro {self.kind}"
        primary.header["VERSION"] = (self.version, "version of the file format")
        primary.header["CREATOR"] = f"phantom_astro {__version__}"
        # FITS allows only ASCII and some units, so the exact names and units are kept as JSON.
        document = {
            "software": __version__,
            "record": record,
            "tables": {name: _outline(table) for name, table in tables.items()},
        }
        text = np.frombuffer(json.dumps(document, indent=1).encode(), dtype=np.uint8)
        hdus = [primary, fits.ImageHDU(text, name="RECORD")]
        hdus += [_as_hdu(name, table) for name, table in tables.items()]
        fits.HDUList(hdus).writeto(stream := io.BytesIO(), checksum=True)
        return stream.getvalue()

    def read(self, path: Path, build: Callable[[dict[str, QTable], Any], T]) -> tuple[T, str]:
        """What `build` makes of a file's tables and record, and the version that wrote it."""
        content = read_bytes(path, MAX_RESULT_BYTES)
        if not FITS_SIGNATURE.startswith(content[: len(FITS_SIGNATURE)]):
            raise self._foreign(path)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # astropy only warns of damage; we refuse it below
                with fits.open(io.BytesIO(content)) as hdus:
                    self._check_version(hdus[0].header, path)
                    if len(content) % FITS_BLOCK:
                        raise EOFError("it ends inside a block")
                    document = json.loads(_verified(hdus["RECORD"]).tobytes())
                    tables = {
                        name: _as_table(_verified(hdus[name]), outline)
                        for name, outline in document["tables"].items()
                    }
            return build(tables, document["record"]), document["software"]
        except FileFormatError:
            raise
        except Exception as error:  # astropy raises every kind on damaged input
            reason = str(error).strip("\"'. ").partition("\n")[0][:120]
            raise FileFormatError(
                f"{path} is truncated or damaged ({reason}). Copy it again, or repeat the fit."
            ) from error

    def _foreign(self, path: Path) -> FileFormatError:
        return FileFormatError(
            f"{path} is not a stored {self.kind}. Give a file made by {self.writer}."
        )

    def _check_version(self, header: fits.Header, path: Path) -> None:
        if header.get("CONTENT") != f"phantom_astro {self.kind}":
            raise self._foreign(path)
        if header["VERSION"] > self.version:
            raise FileFormatError(
                f"{path} has format version {header['VERSION']}, which is newer than the version "
                f"{self.version} that phantom_astro {__version__} reads. Upgrade phantom-astro."
            )


STORED_FIT = Format("fit", 3, "FitResult.write")


def _verified(hdu: fits.BinTableHDU | fits.ImageHDU) -> fits.BinTableHDU | fits.ImageHDU:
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
