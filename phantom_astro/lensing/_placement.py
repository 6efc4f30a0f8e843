"""A lens's shape, orientation and position on the sky."""

from collections.abc import Callable
from typing import Self

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._boundary import Domain, Floats, common_shape, extremes, owned, to_number, to_value
from .._frozen import Frozen
from ..exceptions import InputError
from ..profiles import Profile
from ._deflector import Complexes
from ._triaxial import TriaxialHalo


class Placement(Frozen):
    """Floats in radians and kpc; None for what was not given."""

    axis_ratio: Floats | None
    orientation: Floats | None
    x: Floats | None
    y: Floats | None

    def __init__(self, **given: Floats) -> None:
        names = ("axis_ratio", "orientation", "x", "y")
        self._set(**{name: owned(given[name]) if name in given else None for name in names})

    @classmethod
    def checked(
        cls,
        profile: Profile | TriaxialHalo,
        axis_ratio: ArrayLike | None,
        orientation: u.Quantity | None,
        position: u.Quantity | tuple[u.Quantity, u.Quantity] | None,
        to_length: Callable[[u.Quantity, str, Domain], Floats],
    ) -> Self:
        """From the arguments of `Lens`."""
        given: dict[str, Floats] = {}
        triaxial = isinstance(profile, TriaxialHalo)
        if axis_ratio is not None:
            if triaxial:
                raise InputError("A TriaxialHalo has its own axis ratio. Leave out axis_ratio.")
            q = to_number(axis_ratio, "axis_ratio")
            if (largest := extremes(q)[1]) > 1:
                raise InputError(
                    f"axis_ratio is the minor over the major axis, at most 1, but got {largest:g}. "
                    "Pass its inverse, and turn orientation by 90 deg."
                )
            given |= {"axis_ratio": q} if np.ndim(q) or q < 1 else {}
        if orientation is not None:
            if axis_ratio is None and not triaxial:
                raise InputError("orientation has no effect on a circular lens. Give axis_ratio.")
            given["orientation"] = to_value(orientation, u.rad, "orientation", domain="finite")
        if position is not None:
            try:
                x, y = position
            except (TypeError, ValueError):
                raise InputError(
                    "position must be a pair (x, y), west and north of the map's centre, such as "
                    f"(30 * u.arcsec, 0 * u.arcsec), but got a {type(position).__name__}."
                ) from None
            given["x"] = to_length(x, "position[0]", "finite")
            given["y"] = to_length(y, "position[1]", "finite")
        common_shape(**given)
        return cls(**given)

    @property
    def arrays(self) -> dict[str, Floats]:
        """What was given, by name."""
        named = {"axis_ratio": self.axis_ratio, "orientation": self.orientation}
        named |= {"position[0]": self.x, "position[1]": self.y}
        return {name: value for name, value in named.items() if value is not None}

    def geometry(self, profile: Profile | TriaxialHalo) -> tuple[Floats, Complexes, Complexes]:
        """The axis ratio, and as complex numbers the major axis and the position."""
        given = self.arrays
        q, angle = given.get("axis_ratio", 1.0), given.get("orientation", 0.0)
        if isinstance(profile, TriaxialHalo):
            q, angle = profile.axis_ratio, angle + profile.position_angle.to_value(u.rad)
        return (
            q,
            np.exp(1j * angle),
            0j if self.x is None or self.y is None else self.x + 1j * self.y,
        )

    def described(self) -> list[str]:
        """Phrases for a repr."""
        parts = [] if self.axis_ratio is None else [f"axis_ratio={self.axis_ratio}"]
        if self.orientation is not None:
            parts.append(f"orientation={np.degrees(self.orientation).round(6)} deg")
        if self.x is not None and self.y is not None:
            parts.append(f"position=({np.round(self.x, 3)}, {np.round(self.y, 3)}) kpc")
        return parts
