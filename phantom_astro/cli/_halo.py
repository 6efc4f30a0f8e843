"""The ``halo`` command."""

import textwrap
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from .._registry import merge_references
from ..cosmology import Cosmology
from ..exceptions import DataWarning, DivergenceError, InputError, _warn
from ..halo import Halo
from ..io._api import as_path, whole_file
from ..profiles import Profile
from ._output import claim, print_rows, report_files
from ._values import cosmology, pairs, quantities, refuse, value

if TYPE_CHECKING:
    from astropy.table import QTable

_FORMATS = {".ecsv": "ascii.ecsv", ".fits": "fits", ".vot": "votable", ".csv": "ascii.csv"}
_PROPERTIES = (
    *("mass", "radius", "concentration", "scale_radius", "velocity"),
    *("v_max", "r_vmax", "dynamical_time", "peak_height"),
)
_CORE_PROPERTIES = ("core_radius", "core_mass", "core_density")
_COLUMNS = (
    *("density", "enclosed_mass", "circular_velocity"),
    *("surface_density", "excess_surface_density"),
)


def halo(arguments: Namespace) -> None:
    """Print a halo's properties, and write its profile if asked."""
    path = _table_path(arguments)
    cosmo = cosmology(arguments, Cosmology.from_name("Planck18"))
    builders: dict[str, Any] = {
        "mass": Halo,
        "radius": Halo.from_radius,
        "v_max": Halo.from_v_max,
        "core_radius": Halo.from_core_radius,
    }
    sizes = quantities(arguments, mass="Msun", radius="kpc", v_max="km/s", core_radius="kpc")
    ((kind, size),) = sizes.items()
    if kind == "core_radius" and arguments.m22 is None:
        raise InputError("--core-radius needs the boson's mass. Add --m22.")
    options = {"mdef": arguments.mdef, "concentration": _number_or_key(arguments.concentration)}
    found = builders[kind](size, arguments.z, cosmo=cosmo, **options)

    about = _describe(arguments, cosmo)
    names = _PROPERTIES + (_CORE_PROPERTIES if cosmo.scenario == "FDM" else ())
    values = {name: u.Quantity(getattr(found, name)) for name in names}
    references = merge_references(cosmo.references, found.references)
    if path is not None:
        given = pairs(arguments.option, "--option")
        profile = found.profile(arguments.profile, **{k: _option(k, v) for k, v in given.items()})
        table = _tabulate(found, profile, ", ".join([about, *(arguments.option or ())]))
        references = merge_references(references, profile.references)
    print(f"Halo at z = {found.z:g}, mass definition {found.mdef}, {about}")
    print_rows([(name, f"{x.value:.5g}", str(x.unit)) for name, x in values.items()], "  ")
    print("Lengths are physical, no value contains h, and v_max is that of an NFW profile.")
    print(textwrap.fill(f"Cite: {'; '.join(references)}", 100, subsequent_indent="  "))
    if path is not None:
        _write(table, path, arguments.overwrite)
        report_files([path])


def _table_path(arguments: Namespace) -> Path | None:
    if arguments.out is None:
        refuse(
            arguments,
            ["profile", "option"],
            "describes the profile that --out writes. Add --out FILE",
        )
        return None
    path = as_path(arguments.out, "--out")
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"--out must end in {', '.join(_FORMATS)}, but is {path}.")
    claim([path], arguments.overwrite)
    return path


def _number_or_key(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def _option(key: str, text: str) -> u.Quantity | float | str | bool:
    if text[0].isalpha():
        return {"true": True, "false": False}.get(text.lower(), text)
    return value(text, f"--option {key}")


def _describe(arguments: Namespace, cosmo: Cosmology) -> str:
    name = Cosmology.from_name(arguments.cosmology or "Planck18").name
    particle = {"FDM": f", m22 = {arguments.m22}", "WDM": f", m_wdm = {arguments.m_wdm}"}
    return f"{name} cosmology{particle.get(cosmo.scenario, '')}"


def _tabulate(found: Halo, profile: Profile, about: str) -> "QTable":
    from astropy.table import QTable

    inner = 1e-3 * found.radius
    if found.cosmo.scenario == "FDM":
        inner = min(inner, 0.1 * found.core_radius)
    table = QTable({"r": np.geomspace(inner, found.radius, 100)})
    for name in _COLUMNS:
        try:
            table[name] = getattr(profile, name)(table["r"])
        except DivergenceError as error:
            _warn(f"The column {name} is left out. {error}", DataWarning)
    table.meta["comments"] = [f"{type(profile).__name__} of {found!r}, {about}"]
    return table


def _write(table: "QTable", path: Path, overwrite: bool) -> None:
    form = _FORMATS[path.suffix.lower()]
    if form == "ascii.csv":  # it has no other place for units
        table.rename_columns(table.colnames, [f"{k} [{table[k].unit}]" for k in table.colnames])
    with whole_file(path, overwrite=overwrite) as partial:
        table.write(str(partial), format=form)
