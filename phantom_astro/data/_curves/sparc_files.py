"""SPARC's published files: finding them, and reading them as they are."""

import io
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import astropy.units as u

from ..._constants import KM_S
from ...exceptions import FileFormatError
from ...io._api import (
    MAX_BYTES,
    FileTable,
    Heading,
    decode,
    parse_table,
    read_bytes,
    split_lines,
    too_large,
)

CURVES_ZIP = "Rotmod_LTG.zip"
GALAXY_TABLE = "SPARC_Lelli2016c.mrt"
MAX_MEMBERS = 10_000

_CURVE_FILE = re.compile(r"(?:.*[/\\])?([^./\\][^/\\]*)_rotmod\.dat", re.IGNORECASE)
_BRIGHTNESS = u.Lsun / u.pc**2
#: The columns of Table 1 between the name and the references; a type marks a whole number.
GALAXY_COLUMNS: dict[str, Any] = {
    "hubble_type": int,
    "distance": u.Mpc,
    "distance_error": u.Mpc,
    "distance_method": int,
    "inclination": u.deg,
    "inclination_error": u.deg,
    "luminosity": 1e9 * u.Lsun,
    "luminosity_error": 1e9 * u.Lsun,
    "effective_radius": u.kpc,
    "effective_surface_brightness": _BRIGHTNESS,
    "disk_scale_length": u.kpc,
    "disk_surface_brightness": _BRIGHTNESS,
    "hi_mass": 1e9 * u.Msun,
    "hi_radius": u.kpc,
    "flat_velocity": KM_S,
    "flat_velocity_error": KM_S,
    "quality": int,
}


class CurveFile:
    """One galaxy's file, parsed only when it is asked for, so that a bad one harms no other."""

    def __init__(self, content: bytes, source: str) -> None:
        self.content, self.source = content, source

    def __call__(self) -> FileTable:
        return parse_table(self.content, self.source)


class CurveRows:
    """One galaxy's rows of the mass-model table."""

    def __init__(self, table: FileTable) -> None:
        self.table = table

    def __call__(self) -> FileTable:
        distances = self.table.numbers(self.table.matching("D")[0], "positive")
        return replace(self.table, meta={"distance": distances[0] * u.Mpc})


Curves = dict[str, Callable[[], FileTable]]


def find_curves(path: Path) -> Curves:
    """Each galaxy's table, from the folder, the zip, the mass-model table, or their folder."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist. Give the folder of the SPARC files.")
    if path.is_file():
        curves = _from_file(path)
    else:
        curves = _from_folder(path)
        for pattern in ("rotmod_ltg", r"rotmod_ltg\.zip", r"massmodels.*\.(mrt|txt)"):
            if not curves and (inner := _named(path, pattern)):
                curves = _from_file(inner) if inner.is_file() else _from_folder(inner)
    if not curves:
        raise FileFormatError(
            f"{path} holds no SPARC rotation curves. Expected NAME_rotmod.dat files, {CURVES_ZIP} "
            "or MassModels_Lelli2016c.mrt; 'phantom-astro download-sparc' fetches them."
        )
    return dict(sorted(curves.items()))


def find_galaxy_table(path: Path) -> Path | None:
    """Table 1, if it lies in `path`, beside it, or beside the folder of curves."""
    path = path.absolute()
    for folder in (path, path.parent) if path.is_dir() else (path.parent,):
        if found := _named(folder, r"(sparc_lelli2016c|table1)\.(mrt|txt|mrt\.txt)"):
            return found
    return None


def _named(folder: Path, pattern: str) -> Path | None:
    try:
        entries = sorted(folder.iterdir())
    except PermissionError:
        return None
    return next((p for p in entries if re.fullmatch(pattern, p.name, re.IGNORECASE)), None)


def _from_folder(folder: Path) -> Curves:
    files = [file for file in sorted(folder.iterdir()) if _CURVE_FILE.fullmatch(file.name)]
    if sum(file.stat().st_size for file in files) > MAX_BYTES:
        raise too_large(folder)
    return _by_name([(file.name, CurveFile(read_bytes(file), str(file))) for file in files])


def _from_file(path: Path) -> Curves:
    content = read_bytes(path)
    if content.startswith(b"PK"):
        return curves_in_zip(content, str(path))
    if _CURVE_FILE.fullmatch(path.name):
        return _by_name([(path.name, CurveFile(content, str(path)))])
    return _from_mass_models(content, str(path))


def curves_in_zip(content: bytes, source: str) -> Curves:
    """The curves in a zip archive, which is never unpacked to disk."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = archive.infolist()
            if len(members) > MAX_MEMBERS:
                raise FileFormatError(f"{source} has more than the limit of {MAX_MEMBERS:,} files.")
            members = [member for member in members if _CURVE_FILE.fullmatch(member.filename)]
            if sum(member.file_size for member in members) > MAX_BYTES:
                raise too_large(f"{source}, unpacked,")
            found = []
            for member in members:
                with archive.open(member) as stream:
                    file = CurveFile(stream.read(member.file_size), f"{source}/{member.filename}")
                found.append((member.filename, file))
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise FileFormatError(f"{source} is a damaged or incomplete zip file: {error}.") from error
    return _by_name(found)


def _by_name(files: list[tuple[str, CurveFile]]) -> Curves:
    curves: dict[str, CurveFile] = {}
    for file_name, file in files:
        name = _CURVE_FILE.sub(r"\1", file_name)
        if curves.setdefault(name, file).content != file.content:
            raise FileFormatError(
                f"{curves[name].source} and {file.source} are both {name}. Keep one."
            )
    return dict(curves)


def _rows(content: bytes, source: str, headings: list[Heading], what: str) -> FileTable:
    """A journal table split at white space, because Table 1's stated byte ranges are wrong."""
    lines = split_lines(decode(content, source), source)
    rules = [i for i, line in enumerate(lines) if line.startswith("-" * 20)]
    start = rules[-1] + 1 if rules else len(lines)
    rows = {n: line.split() for n, line in enumerate(lines[start:], start + 1) if line.strip()}
    if not any(len(row) == len(headings) for row in rows.values()):
        raise FileFormatError(f"{source} is not SPARC's {what}, which has {len(headings)} columns.")
    for number, row in rows.items():
        if len(row) != len(headings):
            raise FileFormatError(
                f"{source}, line {number} has {len(row)} values where SPARC's {what} has "
                f"{len(headings)}. Is the file cut short?"
            )
    return FileTable(
        source, headings, list(map(list, zip(*rows.values(), strict=True))), list(rows)
    )


def _from_mass_models(content: bytes, source: str) -> Curves:
    speeds = [Heading(name, KM_S) for name in ("Vobs", "e_Vobs", "Vgas", "Vdisk", "Vbul")]
    headings = [Heading("ID"), Heading("D", u.Mpc), Heading("R", u.kpc), *speeds]
    headings += [Heading("SBdisk"), Heading("SBbul")]
    table = _rows(content, source, headings, "table of mass models")
    rows_of = defaultdict(list)
    for row, name in enumerate(table.columns[0]):
        rows_of[name].append(row)
    return {
        name: CurveRows(
            replace(
                table,
                columns=[[column[i] for i in rows] for column in table.columns],
                lines=[table.lines[i] for i in rows],
            )
        )
        for name, rows in rows_of.items()
    }


def galaxy_columns(content: bytes, source: str) -> dict[str, Any]:
    """The columns of Table 1, with units."""
    headings = [Heading(name) for name in ("name", *GALAXY_COLUMNS, "sources")]
    table = _rows(content, source, headings, "Table 1")
    columns: dict[str, Any] = {"name": table.columns[0]}
    for index, (name, kind) in enumerate(GALAXY_COLUMNS.items(), 1):
        values = table.numbers(index, "non-negative")
        columns[name] = values.astype(int) if kind is int else values * kind
    return columns | {"sources": table.columns[-1]}
