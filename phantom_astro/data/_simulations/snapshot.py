"""Reading HDF5 snapshots, a piece at a time.

`read_snapshot` finds the files of a snapshot, and hands each group of particles to `_Reader`, which
keeps those that are wanted and lie in the user's sphere. Then the counts, the box and the mean
density are checked against the header, and all doubts are issued as one warning.
"""

import dataclasses
import math
import re
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from ..._boundary import FloatArray, to_scalar
from ..._constants import DENSITY
from ..._numerics.chunks import slices
from ...exceptions import DataWarning, FileFormatError, InputError, _warn
from .arguments import floats, hubble
from .census import Census
from .cloud import Cloud, check_box, refuse_small_box, squared, wrapped
from .conventions import Conventions
from .hdf5 import attribute, datasets, opened, refuse_gaps
from .region import box_sides, refuse_other_redshift
from .request import Contents, Request, empty_sphere
from .species import Species

if TYPE_CHECKING:
    import h5py

_NAMES = {
    "length": ("Coordinates",),
    "mass": ("Masses", "Mass", "DynamicalMasses"),
    "velocity": ("Velocities", "Velocity"),
}
_HIGH_WORD = re.compile(r"NumPart_?Total_?(High_?Word|HW)", re.IGNORECASE)
_NUMBERED = re.compile(r"(.*)\.(\d+)(\.hdf5|\.h5|\.hdf|)$")
_ROWS = 1 << 18
#: About this many positions of each type show how the box is filled.
_SAMPLE = 20_000


def first_piece(path: Path) -> Path:
    """The file that a snapshot's folder or stem stands for; any other path as it is."""
    if path.is_dir():
        found = sorted(p for p in path.iterdir() if p.name.endswith((".0.hdf5", ".0.h5")))
        if len(found) > 1:
            raise FileFormatError(
                f"{path} holds several snapshots, such as {found[0].name} and {found[1].name}. "
                "Name one."
            )
    else:
        endings = ("", ".hdf5", ".h5", ".0.hdf5", ".0.h5")
        found = [p for ending in endings if (p := Path(f"{path}{ending}")).exists()]
    return found[0] if found else path


def read_snapshot(path: Path, request: Request) -> Contents:
    """The particles of a snapshot, or of a file with no more than their arrays."""
    request.refuse(f"{path} is not a table", "columns")
    with opened(path) as file:
        conventions = Conventions(file)
        header = [file.get("Header")]
        # A cut-out is whole, whatever counts it has kept from its snapshot.
        count = None if conventions.is_cutout else attribute(header, "NumFilesPerSnapshot")
        files = _all_pieces(path, int(count or 1))
        stored_box = conventions.box(file) if request.periodic else None
        declared, time = [] if conventions.is_cutout else _declared(file), attribute(header, "Time")
    request = _with_epoch(request, conventions)
    if stored_box is not None:
        request.refuse(f"{path} states its box", "box_size")
    if conventions.has_header and request.centre is None and request.comoving:
        raise InputError("comoving=True has no effect on a snapshot without centre. Leave it out.")
    reader = _Reader(conventions, request, stored_box, len(files))
    species = reader.species

    counts: dict[int, int] = {}
    has_tracers = False
    for piece in files:
        with opened(piece) as file:
            if attribute([file.get("Header")], "Time") != time:
                raise FileFormatError(f"{piece} is of another time than {path}. Replace it.")
            # AREPO's tracers are counted, but have neither positions nor mass.
            has_tracers |= "PartType3/TracerID" in file
            for number, group in _groups(file).items():
                counts[number] = counts.get(number, 0) + len(group["Coordinates"])
                if len(group["Coordinates"]):
                    reader.add(file, number, group)
            if not any(counts.values()) and not conventions.has_header:
                raise conventions.error(
                    "it has no 'PartTypeN/Coordinates' or 'Coordinates'. Its datasets are: "
                    f"{', '.join(list(datasets(file))[:20]) or 'none'}."
                )
    for number, total in enumerate(declared):
        tracers = number == 3 and has_tracers
        if species.wants(number) and total != counts.get(number, 0) and not tracers:
            raise conventions.error(
                f"its header counts {total} particles of type {number}, but its {len(files)} "
                f"file(s) hold {counts.get(number, 0)}. Copy the snapshot again, or choose "
                "other types."
            )
    present = sorted(number for number, count in counts.items() if count)
    if not species.required <= set(present) or not any(map(species.wants, present)):
        raise InputError(
            f"types = {request.types!r}, but {path} has particles only of the types {present}."
        )
    return reader.contents()


def _all_pieces(path: Path, count: int) -> list[Path]:
    if count == 1:
        return [path]
    if not (parts := _NUMBERED.match(path.name)):
        raise FileFormatError(
            f"{path} is one of {count} files, but its name has no number, as in snap.0.hdf5. "
            "Restore their names."
        )
    files = [path.with_name(f"{parts[1]}.{i}{parts[3]}") for i in range(count)]
    if missing := [file for file in files if not file.is_file()]:
        raise FileFormatError(
            f"{path} is one of {count} files, of which {len(missing)} are missing, such as "
            f"{missing[0].name}. Put them all in one folder."
        )
    return files


def _declared(file: "h5py.File") -> list[int]:
    """The number of particles of each type that the header promises."""
    header = [file.get("Header")]
    low = np.atleast_1d(attribute(header, "NumPart_Total") or []).tolist()
    names = filter(_HIGH_WORD.fullmatch, header[0].attrs if low else ())
    high = np.atleast_1d(attribute(header, *names) or [0] * len(low)).tolist()
    # Some codes write the whole count beside the high word, and some a signed low word.
    return [
        int(a) if a >= 2**32 else int(a) % 2**32 + (int(b) << 32)
        for a, b in zip(low, high, strict=False)
    ]


def _groups(file: "h5py.File") -> dict[int, Any]:
    found = {int(name[8:]): file[name] for name in file if re.fullmatch(r"PartType\d+", name)}
    return {n: group for n, group in sorted((found or {1: file}).items()) if "Coordinates" in group}


def _with_epoch(request: Request, conventions: Conventions) -> Request:
    """The request with the file's redshift and cosmology, unless the user's agrees with that."""
    cosmo, stated = request.cosmo, conventions.cosmo
    if request.z is not None and conventions.z is not None:
        refuse_other_redshift(request.z, conventions.z, f"{conventions.source} is")
    if cosmo is not None and stated is not None:
        theirs, ours = (np.array([c.H0.value, c.Om0]) for c in (cosmo, stated))
        if not np.allclose(theirs, ours, rtol=(1e-3, 0.01)):
            raise conventions.error(
                "it has H0 = {:.5g} and Om0 = {:.4g}, but cosmo has {:.5g} and {:.4g}. Leave "
                "cosmo out, or give the run's own.".format(*ours, *theirs)
            )
    z = request.z if conventions.z is None else conventions.z
    return dataclasses.replace(request, cosmo=stated if cosmo is None else cosmo, z=z)


class _Reader:
    """Collects the wanted particles, in their stored precision."""

    def __init__(
        self, conventions: Conventions, request: Request, stored_box: FloatArray | None, files: int
    ) -> None:
        self._conventions, self._request, self._stored_box = conventions, request, stored_box
        self._units = request.given_units()
        own_h = conventions.h if conventions.a is not None or conventions.h != 1 else None
        self._h = hubble(request.cosmo) or own_h
        self.species, self._files = Species(request.types, conventions), files
        self._parts: dict[str, list[tuple[Any, float]]] = {kind: [] for kind in _NAMES}
        self._census = Census()
        #: Whether a unit or a mass is the user's, and so worth checking against Omega0.
        self._weighs = False
        #: By type, the particles in the region that are left out though they may be wanted.
        self._passed_over: Counter[int] = Counter()
        self._box: FloatArray | None = None
        self._sphere: tuple[FloatArray | None, float | None] | None = None
        self._has_velocities = True

    def _scale(self, kind: str, dataset: "h5py.Dataset | None") -> float | None:
        scale = self._conventions.scale(kind, dataset, self._units, self._h)
        if scale is None and kind != "velocity":
            raise self._conventions.no_unit(kind)
        bare = kind == "length" and not self._conventions.has_header
        return scale and scale * (self._request.expansion if bare else 1.0)

    def add(self, file: "h5py.File", number: int, group: "h5py.Group") -> None:
        """Take what is wanted of one type from one file."""
        if self.species.wants(number) or self.species.splits(number, group):
            self._take(file, number, group)
        elif self.species.doubts(number):
            positions = group["Coordinates"]
            length = self._scale("length", positions) or math.nan
            self._place(length)
            for block in slices(len(positions), _ROWS):
                part = np.multiply(positions[block].T, length, dtype=np.float64)
                self._passed_over[number] += int(self._inside(part).sum())

    def _take(self, file: "h5py.File", number: int, group: "h5py.Group") -> None:
        found: dict[str, Any] = {
            k: next((group[n] for n in v if n in group), None) for k, v in _NAMES.items()
        }
        count = len(found["length"])
        for kind, dataset in found.items():
            if dataset is not None:
                refuse_gaps(dataset)
                if dataset.shape != (shape := (count,) if kind == "mass" else (count, 3)):
                    raise FileFormatError(
                        f"{file.filename}: {dataset.name} has shape {dataset.shape}, not {shape}."
                    )
        scales = {k: None if v is None else self._scale(k, v) for k, v in found.items()}
        self._has_velocities &= scales["velocity"] is not None
        length = scales["length"] or math.nan
        self._place(length)
        if found["mass"] is None:
            scales["mass"] = self._common_mass(file, number)
        else:
            self._request.refuse(f"{file.filename} states masses", "mass")
        mass = (scales["mass"] or math.nan) / self._share_kept(file, number)
        stated = (self._conventions.states_unit(kind, found[kind]) for kind in ("length", "mass"))
        self._weighs |= not all(stated) or self._request.mass is not None
        if self.species.hides_wind(number, group):
            self._conventions.warnings.append(
                f"{self._conventions.source} has no GFM_StellarFormationTime, so its wind cells "
                "count as stars. Get that field too, or pass types=4."
            )

        for start in range(0, count, _ROWS):
            rows = slice(start, start + _ROWS)
            positions = found["length"][rows]
            physical = np.multiply(positions.T, length, dtype=np.float64, order="C")
            # An odd step does not keep to one plane of a lattice.
            if not self._census.add(physical, count * self._files // _SAMPLE | 1):
                row = int(np.argmin(np.isfinite(positions).all(axis=1)))
                raise FileFormatError(
                    f"{file.filename}: {group.name} has a position that is not finite in row "
                    f"{start + row}, {positions[row].tolist()}. The file is damaged, or the run "
                    "has failed."
                )
            if self._weighs:
                each = np.ones(len(positions)) if found["mass"] is None else found["mass"][rows]
                self._census.mass += mass * each.sum(dtype=np.float64)
            wanted = self._inside(physical)
            del physical
            if self.species.splits(number, group):
                wanted &= self.species.chosen(group, rows)
            keep = slice(None) if wanted.all() else np.flatnonzero(wanted)
            if not len(positions := positions[keep]):
                continue
            self._parts["length"].append((positions, length))
            if found["mass"] is None:
                masses = np.broadcast_to(np.float32(1), len(positions))
            else:
                masses = found["mass"][rows][keep]
            self._parts["mass"].append((masses, mass))
            if self._has_velocities:
                velocities = found["velocity"][rows][keep]
                self._parts["velocity"].append((velocities, scales["velocity"] or math.nan))

    def _share_kept(self, file: "h5py.File", number: int) -> float:
        """The random share of a type that SWIFT wrote, with their masses unchanged."""
        shares = np.atleast_1d(attribute([file.get("Header")], "SubSampleFractions") or [])
        if number >= len(shares) or not 0 < shares[number] < 1:
            return 1.0
        self._conventions.warnings.append(
            f"{self._conventions.source} holds a random {100 * shares[number]:.3g}% of the "
            f"particles of type {number}. Their masses are raised to stand for all."
        )
        return float(shares[number])

    def _place(self, length: float) -> None:
        """Fix the box and the sphere, once the unit of length is known."""
        if self._sphere is not None:
            return
        if self._stored_box is not None:
            self._box = self._stored_box * length
        elif (box := box_sides(self._request.box_size, self._h)) is not None:
            self._box = box * self._request.expansion
        self._sphere = self._request.sphere(self._box)

    def _common_mass(self, file: "h5py.File", number: int) -> float:
        table = np.atleast_1d(attribute([file.get("Header")], "MassTable") or [])
        if number < len(table) and table[number] > 0:
            self._request.refuse(f"{file.filename} states masses", "mass")
            return float(table[number]) * (self._scale("mass", None) or math.nan)
        if self._request.mass is None:
            raise self._conventions.error(
                f"it states no mass for the particles of type {number}. Give that of one with "
                "mass= (command line: --particle-mass), or choose other types."
            )
        return to_scalar(floats(self._request.mass, u.Msun, "mass", self._h), "mass")

    def _inside(self, positions: FloatArray) -> np.ndarray:
        """Whether each of these positions, in kpc, lies in the sphere. It overwrites them."""
        centre, radius = self._sphere or (None, None)
        if centre is None or radius is None:
            return np.ones(positions.shape[1], bool)
        positions -= centre[:, None]
        return squared(wrapped(positions, self._box)) < radius**2

    def _warnings(self) -> list[str]:
        source, found = self._conventions.source, list(self._conventions.warnings)
        if self._conventions.is_cutout:
            found.append(
                f"{source} is a cut-out, with only the members of one halo or subhalo, and only "
                "the types that were asked for. Outer densities and overdensity masses can be low."
            )
        for number, count in (+self._passed_over).items():
            name = self.species.doubts(number)
            what = "a zoom's coarse dark matter" if name == "dm" else "a disc or a bulge"
            found.append(
                f"types={name!r} leaves out {count:,} particles of type {number}, which may be "
                f"{what}. Choose by number, with or without {number}."
            )
        if self._box is not None and self._stored_box is not None:
            cosmo, density = self._conventions.cosmo, None
            if cosmo is not None and self._weighs and self.species.wants(1):
                today = cosmo.Om0 * cosmo.critical_density0.to_value(DENSITY)
                density = today / (self._conventions.a or 1.0) ** 3
            found += self._census.warnings(source, self._box, density)
        return list(dict.fromkeys(found))

    def contents(self) -> Contents:
        """What was collected."""
        source, span = self._conventions.source, self._census.bounds[1] - self._census.bounds[0]
        if self._box is not None:
            own = self._stored_box is not None
            remedy = (
                "If the run is not periodic, pass periodic=False (command line: --no-periodic); if "
                "it has another box, give box_size as well."
            )
            what = f"The BoxSize of {source}" if own else "box_size"
            refuse_small_box(span, self._box, what, remedy if own else "Check its unit.")
        centre, radius = self._sphere or (None, None)
        if warnings := self._warnings():
            _warn(" ".join(warnings), DataWarning)
        if centre is not None and radius is not None and not self._parts["length"]:
            raise empty_sphere(source, centre, radius, self._census.bounds)
        if not self._parts["length"]:
            raise InputError(f"types = {self._request.types!r}, but {source} has only wind cells.")
        positions, length = _joined(self._parts["length"])
        masses, mass = _joined(self._parts["mass"])
        velocities, speed = _joined(self._parts["velocity"]) if self._has_velocities else (None, 1)
        cloud = Cloud(positions, masses, velocities, (length, mass, speed), self._box)
        if radius is None and self._stored_box is None:
            check_box(cloud)
        return cloud, centre, radius, self._request.cosmo, self._request.z


def _joined(parts: list[tuple[Any, float]]) -> tuple[Any, float]:
    """One array and its scale. Each part is freed once it is copied."""
    scale = parts[0][1]
    single = all(part.dtype.itemsize <= 4 and own == scale for part, own in parts)
    single &= all(part.dtype.kind == "f" for part, _ in parts)
    shape = (sum(len(part) for part, _ in parts), *parts[0][0].shape[1:])
    whole = np.empty(shape, np.float32 if single else np.float64)
    end = len(whole)
    while parts:
        part, own = parts.pop()
        np.multiply(part, own / scale, out=whole[end - len(part) : end], dtype=whole.dtype)
        end -= len(part)
    return whole, scale
