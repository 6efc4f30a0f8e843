"""The arguments of `Particles.read`, and the checks that snapshots and tables share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import astropy.units as u

from ..._boundary import FloatArray
from ..._registry import choose
from ...cosmology._api import Cosmology
from ...exceptions import InputError
from ...io._api import as_unit
from .arguments import hubble, length, point, spelled
from .census import sides_in_words
from .cloud import Cloud
from .conventions import UNITS

#: The particles, their centre, the radius to which they are complete, the cosmology and z.
Contents: TypeAlias = tuple[Cloud, FloatArray | None, float | None, Cosmology | None, float | None]


@dataclass(frozen=True)
class Request:
    """The arguments of `Particles.read`."""

    centre: u.Quantity | None
    radius: u.Quantity | None
    comoving: bool
    types: int | str | Sequence[int | str] | None
    units: Mapping[str, Any] | None
    columns: Mapping[str, Any] | None
    mass: u.Quantity | None
    box_size: u.Quantity | None
    periodic: bool
    cosmo: Cosmology | None
    z: float | None

    def given_units(self, *more_keys: str) -> dict[str, u.UnitBase]:
        """The user's units, by kind."""
        if self.units is not None and not isinstance(self.units, Mapping):
            raise InputError(
                f"units must be a dict with keys among {', '.join(UNITS)}, but got {self.units!r}."
            )
        return {
            choose("key of units", key, [*UNITS, *more_keys]): as_unit(unit, f"units[{key!r}]")
            for key, unit in (self.units or {}).items()
        }

    @property
    def expansion(self) -> float:
        """The factor from the user's lengths to physical ones."""
        if self.comoving and self.z is None:
            raise InputError("comoving=True needs a redshift, and the file states none. Pass z=.")
        return 1 / (1 + (self.z or 0.0)) if self.comoving else 1.0

    def sphere(self, box: FloatArray | None) -> tuple[FloatArray | None, float | None]:
        """The centre and the radius, in physical kpc."""
        if self.centre is None:
            if self.radius is not None:
                raise InputError("radius is given without the centre of its sphere. Give both.")
            return None, None
        h = hubble(self.cosmo)
        centre = point(self.centre, "centre", h) * self.expansion
        if box is not None and (abs(centre) > 1.02 * box).any():
            raise InputError(
                f"centre = {spelled(centre)} lies outside the box, whose physical size is "
                f"{sides_in_words(box)} kpc. Check its unit, and say if it is comoving."
            )
        if self.radius is None:
            return centre, None
        return centre, length(self.radius, "radius", h) * self.expansion

    def refuse(self, reason: str, *names: str) -> None:
        """Raise if one of these arguments was given."""
        for name in names:
            if (value := getattr(self, name)) is not None and not (name == "columns" and not value):
                raise InputError(f"{name} has no effect, since {reason}. Leave it out.")


def empty_sphere(
    source: object, centre: FloatArray, radius: float, bounds: FloatArray
) -> InputError:
    """The error for a sphere without particles."""
    return InputError(
        f"No particle of {source} lies within {radius:g} kpc of {spelled(centre)}. They run from "
        f"{spelled(bounds[0])} to {spelled(bounds[1])}, in physical units. Check the centre and "
        "its unit, and say if it is comoving."
    )
