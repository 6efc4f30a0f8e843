"""Cosmologies and profiles as JSON-safe records, so that a stored fit needs no pickle.

A built-in profile is recorded as its key and its parameters. A user's class may be missing, or have
changed, when the fit is read. So its density is tabulated too: the class is used only if it still
gives that table, and otherwise the table stands in for it.
"""

from typing import Any

import astropy.units as u
import numpy as np

from .._constants import DENSITY
from ..cosmology._api import Cosmology
from ..linear import PowerSpectrum
from ..profiles import PointMass, Profile, SolitonProfile, TabulatedProfile
from ..profiles._api import Disk, HostWithSoliton, SqueezedComposite, disk_record, rebuild_disk

# Where a user's density is tabulated, in scale radii.
_RADII = np.logspace(-4, 4, 401)
_POINT_MASS = "PointMass"


def cosmology_record(cosmo: Cosmology | None) -> dict[str, Any] | None:
    """The constructor's arguments; a Quantity becomes its value and its unit."""
    if cosmo is None:
        return None
    record: dict[str, Any] = {"name": cosmo.name}
    for name, value in cosmo.parameters.items():
        if isinstance(value, u.Quantity):
            record[name] = {"value": value.value.tolist(), "unit": value.unit.to_string()}
        else:
            record[name] = np.asarray(value).tolist()
    if record["f_fdm"] == 1:
        del record["f_fdm"]  # so that the record equals one stored before that parameter existed
    return record


def rebuild_cosmology(record: dict[str, Any] | None) -> Cosmology | None:
    """The inverse of `cosmology_record`."""
    if record is None:
        return None
    arguments: dict[str, Any] = {
        name: u.Quantity(value["value"], value["unit"]) if isinstance(value, dict) else value
        for name, value in record.items()
    }
    return Cosmology(**arguments)


def spectrum_record(spectrum: PowerSpectrum) -> dict[str, Any]:
    """Its name, and values that tell apart tables and functions too."""
    sigma = np.asarray(spectrum._sigma(np.array([1e8, 1e11, 1e14])))
    return {"name": repr(spectrum), "sigma": [float(f"{value:.7g}") for value in sigma]}


def table_name(kind: str, number: int) -> str:
    """The name of a data set's table "data", "points" or "lines". They are numbered from 0."""
    return f"{kind}_{number + 1}" if number else kind


def profile_record(profile: Profile) -> dict[str, Any]:
    """One halo's key and parameters. A user's class may be gone later, so its density is kept."""
    if isinstance(profile, HostWithSoliton):
        host, soliton = (profile_record(part) for part in profile.parts)
        return host | {"soliton": soliton["values"], "references": list(profile.references)}
    record = {
        "key": profile._key,
        "values": {name: float(value) for name, value in profile._values.items()},
        "z": None if profile._z is None else float(profile._z),
        "references": list(profile._references),
    }
    if isinstance(profile, PointMass):  # it is no halo, so not registered, and has no density
        return record | {"key": _POINT_MASS}
    if isinstance(profile, SqueezedComposite):
        record["baryons"] = profile._spheres.record()
    if profile._key is None or not type(profile).__module__.startswith("phantom_astro."):
        r = _RADII * (profile._values.get(profile._scale_name) or profile._scales[0])
        density = np.asarray(profile._density(r))
        kept = np.isfinite(density) & (density > 1e-200)
        record["table"] = {"r": r[kept].tolist(), "density": density[kept].tolist()}
    return record


def rebuild_profile(record: dict[str, Any], cosmo: Cosmology | None) -> Profile:
    """The inverse of `profile_record`."""
    profile, table = _registered(record), record.get("table")
    if profile is None:
        assert table is not None
        profile = TabulatedProfile(table["r"] * u.kpc, table["density"] * DENSITY)
    if "soliton" in record:
        core = {name: np.float64(value) for name, value in record["soliton"].items()}
        profile = HostWithSoliton(profile, SolitonProfile._from_floats(**core))
    if record["z"] is None:
        return profile
    return profile._attached(cosmo, np.float64(record["z"]), record["references"])


def component_record(part: Profile | Disk) -> dict[str, Any]:
    """The record of a profile or of a disc."""
    return disk_record(part) if isinstance(part, Disk) else profile_record(part)


def rebuild_component(record: dict[str, Any], cosmo: Cosmology | None) -> Profile | Disk:
    """The inverse of `component_record`."""
    return rebuild_disk(record) if "disk" in record else rebuild_profile(record, cosmo)


def _registered(record: dict[str, Any]) -> Profile | None:
    """The profile, if its key still stands for the same density."""
    values = {name: np.float64(value) for name, value in record["values"].items()}
    if "baryons" in record:
        return SqueezedComposite._from_record(values, record["baryons"])
    if "table" not in record:
        key = record["key"]
        cls: Any = PointMass if key == _POINT_MASS else Profile.models[key].formula
        return cls._from_floats(**values)
    cls = getattr(Profile.models.get(record["key"] or ""), "formula", None)
    if cls is None or cls.parameters.keys() != values.keys():
        return None
    profile = cls._from_floats(**values)
    with np.errstate(all="ignore"):
        density = profile._density(np.array(record["table"]["r"]))
    return profile if np.allclose(density, record["table"]["density"], 1e-9, 0) else None
