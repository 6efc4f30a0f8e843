"""What every disc offers, and its average over spheres.

A subclass writes kernels on floats: V^2 = R dPhi/dR in the mid-plane, the surface density, and the
mass and the mean density of a sphere about the centre. `SphericalAverage` turns the last two into a
`Profile`, for methods that assume a spherical mass, such as adiabatic contraction.
"""

from collections.abc import Callable
from typing import ClassVar, NoReturn, Self

import astropy.units as u
import numpy as np

from ..._boundary import Floats, NumPyFloats, to_value, with_unit
from ..._constants import KM_S, SURFACE_DENSITY
from ..._numerics.chunks import CHUNK
from ...exceptions import DataWarning, InputError, _warn
from .._base import Profile
from .._engine.arrays import in_pieces
from .._engine.evaluation import checked_shape
from .._parameters import Parametrised, shown


class Disk(Parametrised):
    """An axisymmetric disc. Its parameters may be arrays, which broadcast against the radii."""

    #: The works to cite.
    references: ClassVar[tuple[str, ...]] = ()

    def circular_velocity(self, R: u.Quantity) -> u.Quantity:
        """The speed of a circular orbit in the mid-plane.

        Parameters
        ----------
        R : Quantity
            The distance from the axis.

        Returns
        -------
        Quantity
            In km/s. Where the disc pulls outwards, V^2 is negative and this is -sqrt(-V^2), as in
            SPARC's tables. Add components as ``V * abs(V)``.
        """
        squares = self._evaluated(type(self)._squared_speed, R)
        for warning in self._warnings_at(to_value(R, u.kpc, "R", domain="non-negative")):
            _warn(warning, DataWarning)
        return with_unit(signed_root(squares), KM_S)

    def surface_density(self, R: u.Quantity) -> u.Quantity:
        """The density summed along the axis, as it is seen face-on.

        Parameters
        ----------
        R : Quantity
            The distance from the axis.

        Returns
        -------
        Quantity
            In Msun/kpc^2.
        """
        return with_unit(self._evaluated(type(self)._surface_density, R), SURFACE_DENSITY)

    @property
    def total_mass(self) -> u.Quantity:
        """The mass out to infinity, in Msun."""
        return shown(self._p.M + np.zeros(self.shape), u.Msun)

    def __add__(self, other: object) -> NoReturn:
        raise InputError(
            f"{self!r} is not a sphere, so it cannot be part of a sum of profiles. Add the squares "
            "of the circular velocities, or pass a list to contracted(), or components= to a fit."
        )

    __radd__ = __add__

    def _evaluated(self, kernel: Callable[..., Floats], R: u.Quantity) -> NumPyFloats:
        radii = to_value(R, u.kpc, "R", domain="non-negative")
        checked_shape(R=radii, parameters=self)
        return in_pieces(kernel, self, radii, size=CHUNK)

    def _warnings_at(self, R: Floats) -> list[str]:
        """Warnings if the velocity at these radii is doubtful."""
        return []

    # Kernels in kpc, Msun and km/s.

    def _squared_speed(self, R: Floats) -> Floats:
        """R dPhi/dR in the mid-plane."""
        raise NotImplementedError

    def _surface_density(self, R: Floats) -> Floats:
        raise NotImplementedError

    def _mass_in_sphere(self, r: Floats) -> Floats:
        raise NotImplementedError

    def _density_on_sphere(self, r: Floats) -> Floats:
        """The mean density over the surface of a sphere."""
        raise NotImplementedError

    @property
    def _size(self) -> Floats:
        """A radius that is typical of the disc."""
        raise NotImplementedError


class SphericalAverage(Profile):
    """The sphere that holds as much mass inside every radius as a disc does."""

    disk: Disk

    def __init__(self, disk: Disk) -> None:
        self._set(disk=disk, _values={}, _references=disk.references)

    def __repr__(self) -> str:
        return repr(self.disk)

    @property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        """The shape of the disc's parameters."""
        return self.disk.shape

    def _map(self, pick: Callable[[Floats], Floats]) -> Self:
        return self._replaced(disk=self.disk._map(pick))

    @property
    def _scales(self) -> tuple[Floats, ...]:
        return (self.disk._size,)

    def _density(self, r: Floats) -> Floats:
        return self.disk._density_on_sphere(r)

    def _mass(self, r: Floats) -> Floats:
        return self.disk._mass_in_sphere(r)

    def _total_mass(self) -> Floats:
        return self.disk._p.M


def signed_root(square: NumPyFloats) -> Floats:
    """The velocity for this V^2: negative where the force points outwards."""
    if square.min(initial=0.0) >= 0:
        return np.sqrt(square)
    return np.copysign(np.sqrt(np.abs(square)), square)
