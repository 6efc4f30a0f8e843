"""Checks on what users pass: large arrays, other packages' units, points and bin edges."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.cosmology import FLRW
from numpy.typing import ArrayLike

from ..._boundary import (
    Domain,
    FloatArray,
    Floats,
    as_quantity,
    has_dimension,
    to_redshift,
    to_scalar,
    to_value,
)
from ..._constants import DENSITY, KM_S
from ...cosmology._api import Cosmology, as_cosmology
from ...exceptions import InputError, UnitError

_SPELLED = {
    u.kpc: {"pynbody": "kpc", "unyt": "kpc"},
    u.Msun: {"pynbody": "Msol", "unyt": "Msun"},
    KM_S: {"pynbody": "km s^-1", "unyt": "km/s"},
    DENSITY: {"pynbody": "Msol kpc^-3", "unyt": "Msun/kpc**3"},
}


def is_foreign(value: object) -> bool:
    """Whether `value` carries the units of a package other than astropy."""
    return hasattr(value, "units") and not hasattr(value, "unit")


def bare_and_scale(value: Any, unit: u.UnitBase, name: str, h: float | None) -> tuple[Any, float]:
    """An array as the user holds it, uncopied, and the factor that brings it to `unit`."""
    if is_foreign(value):
        return _foreign(value, unit, name)
    if isinstance(value, list | tuple) and value and all(map(is_foreign, value)):
        return np.array([floats(item, unit, name, h, "finite") for item in value]), 1.0
    quantity = as_quantity(value, name, unit)
    return quantity.view(np.ndarray), factor(quantity.unit, unit, name, h)


def factor(given: u.UnitBase, unit: u.UnitBase, name: str, h: float | None) -> float:
    """What turns values in the unit `given` into `unit`."""
    if h is None and has_dimension(1 * given, unit) and "littleh" in str(given):
        raise UnitError(
            f"{name} is in {given}, but there is no cosmology here to give h. Pass cosmo= "
            "(command line: --cosmology), or use units without h."
        )
    return float(to_value(1.0 * given, unit, name, h=h))


def _foreign(value: Any, unit: u.UnitBase, name: str) -> tuple[Any, float]:
    package = type(value.units).__module__.partition(".")[0]
    target = _SPELLED[unit].get(package)
    remedy = f"Convert it to physical {unit} with its own package, and attach astropy's unit."
    if target is None:
        raise UnitError(f"{name} carries units of {package}, which are not read. {remedy}")
    try:
        if package == "pynbody":
            return np.asarray(value), float(value.units.ratio(target, **value.conversion_context()))
        # swiftsimio keeps the scale factor beside the unit, not in it.
        physical = value.to_physical() if getattr(value, "comoving", False) else value
        return np.asarray(physical), float((1.0 * physical.units).to_value(target))
    except Exception as error:  # each package raises kinds of its own
        raise UnitError(
            f"{name} is in {package}'s unit '{value.units}', which does not convert to {unit}. If "
            f"it holds a or h, the simulation must state them. {remedy}"
        ) from error


def floats(
    value: u.Quantity, unit: u.UnitBase, name: str, h: float | None, domain: Domain = "positive"
) -> Floats:
    """`to_value`, which also takes the arrays of pynbody and yt."""
    bare, scale = bare_and_scale(value, unit, name, h)
    return to_value(np.multiply(bare, np.float64(scale)) << unit, unit, name, domain=domain)


def foreign_to_quantity(value: Any, unit: u.UnitBase, name: str) -> Any:
    """An array of pynbody or yt as a Quantity; anything else as it is."""
    if not is_foreign(value):
        return value
    bare, scale = _foreign(value, unit, name)
    return bare * np.float64(scale) << unit


def length(value: u.Quantity, name: str, h: float | None) -> float:
    """One positive length, in kpc."""
    return to_scalar(floats(value, u.kpc, name, h), name)


def point(value: u.Quantity, name: str, h: float | None) -> FloatArray:
    """Three coordinates, in kpc."""
    found = np.asarray(floats(value, u.kpc, name, h, "finite"))
    if np.shape(found) != (3,):
        raise InputError(f"{name} must be three coordinates, but has shape {np.shape(found)}.")
    return found


def shell_edges(edges: u.Quantity, h: float | None) -> FloatArray:
    """Rising radii, in kpc."""
    found = np.asarray(floats(edges, u.kpc, "edges", h, "non-negative"))
    if np.ndim(found) != 1 or len(found) < 2:
        raise InputError(
            f"edges must list two or more radii, but has shape {np.shape(found)}. "
            "For example, pass np.geomspace(1, 100, 21) * u.kpc."
        )
    if (falls := np.flatnonzero(np.diff(found) <= 0)).size:
        i = falls[0]
        raise InputError(
            f"edges must rise, but edges[{i + 1}] = {found[i + 1]:g} kpc follows {found[i]:g} kpc. "
            "Sort them, and remove repeats."
        )
    return found


def epoch(cosmo: FLRW | None, z: ArrayLike | None) -> tuple[Cosmology | None, float | None]:
    """An optional cosmology and an optional redshift."""
    return (
        None if cosmo is None else as_cosmology(cosmo),
        None if z is None else to_scalar(to_redshift(z), "z"),
    )


def hubble(cosmo: Cosmology | None) -> float | None:
    """h, if there is a cosmology."""
    return None if cosmo is None else float(cosmo._background.h)


def spelled(coordinates: FloatArray) -> str:
    """A point, for a message."""
    return "({:.6g}, {:.6g}, {:.6g}) kpc".format(*coordinates)
