"""Reading particles from a snapshot or from a table."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np

from ..._boundary import FloatArray, to_scalar
from ..._constants import KM_S
from ...exceptions import FileFormatError
from ...io._api import ExpectedColumn, FileTable, PathLike, Selection, Suspect, as_path, read_table
from .._stated import stated_quantity, stated_redshift
from .arguments import floats, hubble
from .cloud import Cloud, check_box, squared
from .hdf5 import is_hdf5
from .region import box_sides, refuse_other_redshift
from .request import Contents, Request, empty_sphere
from .snapshot import first_piece, read_snapshot


def _component(axis: str, *words: str) -> tuple[str, ...]:
    return tuple(name for word in words for name in (word + axis, axis + word))


_POSITION_WORDS = ("", "pos", "position", "coord", "coordinates", "particle position")
_VELOCITY_WORDS = ("v", "vel", "velocity", "velocities", "particle velocity")
_EXPECTED = (
    *(ExpectedColumn(x, _component(x, *_POSITION_WORDS), (u.kpc,)) for x in "xyz"),
    ExpectedColumn("mass", ("m", "mass", "masses", "mp", "particle mass"), (u.Msun,), "positive"),
    *(ExpectedColumn(f"v{x}", _component(x, *_VELOCITY_WORDS), (KM_S,)) for x in "xyz"),
)
_SPECIES = Suspect(
    "the particles' type",
    r"(p|part|particle)?_?type|species|family",
    remedy="If only one type is wanted, select its rows first",
)
_KINDS = {"length": ("x", "y", "z"), "mass": ("mass",), "velocity": ("vx", "vy", "vz")}


def read_particles(path: PathLike, request: Request) -> Contents:
    """What `Particles.read` holds."""
    if hasattr(path, "itercols"):
        return _from_table(read_table(path), request)
    file = first_piece(as_path(path))
    if is_hdf5(file):
        return read_snapshot(file, request)
    if file.is_file():
        with file.open("rb") as stream:
            head = stream.read(8)
        if head[:4] in (b"\0\1\0\0", b"\0\0\1\0") or head[4:] == b"HEAD":
            raise FileFormatError(
                f"{file} is in GADGET's own binary format, which is not read. Load it with "
                "pynbody or yt, and pass their arrays to Particles."
            )
    return _from_table(read_table(file), request)


def read_centres(
    source: Any, columns: Mapping[str, Any] | None, units: Mapping[str, Any] | None, h: float | None
) -> FloatArray:
    """The columns x, y and z of a halo finder's table or file, as rows in kpc."""
    words = (*_POSITION_WORDS, "c", "centre", "center")
    expected = [ExpectedColumn(x, _component(x, *words), (u.kpc,)) for x in "xyz"]
    found = Selection(read_table(source), expected, columns, units).components(_KINDS["length"])
    return np.stack([floats(found[x], u.kpc, x, h, "finite") for x in "xyz"], axis=1)


def _from_table(table: FileTable, request: Request) -> Contents:
    request.refuse(f"{table.source} is a table", "types")
    if (z := stated_redshift(table, request.z)) is not None:
        if request.z is not None:
            refuse_other_redshift(request.z, z, f"{table.source} is")
        request = dataclasses.replace(request, z=z)
    given = request.given_units(*_KINDS["length"], *_KINDS["velocity"])
    units = {key: given[kind] for kind in _KINDS if kind in given for key in _KINDS[kind]}
    units |= {key: unit for key, unit in given.items() if key not in _KINDS}
    selection = Selection(table, _EXPECTED, request.columns, units)
    if not table.names and table.width == 3:
        selection.assume(x=0, y=1, z=2)
    h = hubble(request.cosmo)

    def vectors(kind: str, unit: u.UnitBase) -> Any:
        found = selection.components(_KINDS[kind])
        columns = [floats(column, unit, key, h, "finite") for key, column in found.items()]
        return np.stack(columns, axis=1)

    positions = vectors("length", u.kpc) * request.expansion
    moving = any(map(selection.candidates, _KINDS["velocity"]))
    velocities = vectors("velocity", KM_S) if moving else None
    if (column := selection.optional("mass")) is not None:
        request.refuse(f"{table.source} has a column of masses", "mass")
        masses = np.asarray(floats(column, u.Msun, "mass", h))
    else:
        mass = _one_of(table, request, "mass", u.Msun)
        if mass is None:
            raise selection.missing("mass", ", or give mass= (command line: --particle-mass)")
        masses = np.array(to_scalar(floats(mass, u.Msun, "mass", h), "mass"))
    selection.report(_SPECIES)
    box = None
    if request.periodic:
        box = box_sides(_one_of(table, request, "box_size", u.kpc), h)
    box = None if box is None else box * request.expansion
    check_box(cloud := Cloud(positions, masses, velocities, (1.0, 1.0, 1.0), box))

    centre, radius = request.sphere(box)
    if centre is not None and radius is not None:
        rows = np.flatnonzero(squared(cloud.offsets(slice(None), centre)) < radius**2)
        if not rows.size:
            raise empty_sphere(table.source, centre, radius, cloud.bounds)
        cloud = cloud.subset(rows)
    return cloud, centre, radius, request.cosmo, request.z


def _one_of(table: FileTable, request: Request, name: str, unit: u.UnitBase) -> Any:
    """The user's value or the one in the table's comments, which must not contradict it."""
    given = getattr(request, name)
    stated = stated_quantity(table, name, given is not None)
    if stated is None:
        return given
    if given is not None:
        both = [floats(value, unit, name, hubble(request.cosmo)) for value in (given, stated)]
        if not np.allclose(both[0], both[1], rtol=1e-3):
            raise table.error(f"it states {stated:g}, but {name} = {given}. Leave {name} out.")
    return stated if given is None else given
