"""Ellipsoidal haloes and their projection (Oguri, Lee & Suto 2003, ApJ 599, 7).

An ellipsoid projects to ellipses. Along a line of sight its squared radius is f l^2 + zeta^2, with
zeta^2 = (A x^2 + B x y + C y^2) / f, where f, A, B and C follow from the axis ratios and the
direction. So Sigma is the spherical profile's at R = zeta, divided by sqrt(f).
"""

import math
from functools import cached_property

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._boundary import Floats, common_shape, extremes, owned, plain, to_number, to_value, with_unit
from .._frozen import Frozen
from .._registry import merge_references
from ..exceptions import InputError
from ..profiles._api import Profile


class TriaxialHalo(Frozen):
    """A spherical profile squeezed into ellipsoids, and seen from a chosen direction.

    The density is the profile's at the ellipsoidal radius
    ``sqrt(x**2 / minor**2 + y**2 / intermediate**2 + z**2)``, so z is the major axis
    (Oguri, Lee & Suto 2003). All arguments broadcast with the profile's parameters.

    Parameters
    ----------
    profile : Profile
        The density along the major axis.
    minor, intermediate : array_like
        Axis ratios to the major axis, with 0 < minor <= intermediate <= 1.
    theta, phi : Quantity, optional
        Polar angles of the line of sight: from the major axis, and about it from the minor one.
        The sky's axes are X = (-sin phi, cos phi, 0) and
        Y = (-cos theta cos phi, -cos theta sin phi, sin theta).
    conserve_mass : bool, optional
        Squeezing lowers the mass by the factor ``minor * intermediate``. If true, enlarge the
        halo so that each ellipsoid has the volume and mass of the sphere that it replaces.

    Examples
    --------
    >>> nfw = NFWProfile(1e7 * u.Msun / u.kpc**3, 10 * u.kpc)
    >>> halo = TriaxialHalo(nfw, minor=0.6, intermediate=0.8)  # seen along its major axis
    >>> print(f"{halo.axis_ratio:.2f}")
    0.75
    """

    profile: Profile
    minor: Floats
    intermediate: Floats
    conserve_mass: bool
    _theta: Floats
    _phi: Floats

    def __init__(
        self,
        profile: Profile,
        *,
        minor: ArrayLike,
        intermediate: ArrayLike,
        theta: u.Quantity = 0 * u.deg,
        phi: u.Quantity = 0 * u.deg,
        conserve_mass: bool = False,
    ) -> None:
        if not isinstance(profile, Profile):
            raise InputError(
                f"profile must be a spherical Profile, such as halo.profile('nfw'), but got "
                f"a {type(profile).__name__}."
            )
        a, b = to_number(minor, "minor"), to_number(intermediate, "intermediate")
        theta = to_value(theta, u.rad, "theta", domain="finite")
        phi = to_value(phi, u.rad, "phi", domain="finite")
        shapes = {"profile": np.broadcast_to(0.0, profile.shape), "minor": a, "intermediate": b}
        common_shape(**shapes, theta=theta, phi=phi)
        if extremes(a - b)[1] > 0 or extremes(b)[1] > 1:
            raise InputError(
                f"Axis ratios need minor <= intermediate <= 1, but got minor = {a} and "
                f"intermediate = {b}. Divide each axis by the longest."
            )
        self._set(profile=profile, minor=owned(a), intermediate=owned(b))
        self._set(_theta=owned(theta), _phi=owned(phi), conserve_mass=bool(conserve_mass))

    @property
    def theta(self) -> u.Quantity:
        """The angle between the line of sight and the major axis, in degrees."""
        return with_unit(np.degrees(self._theta), u.deg)

    @property
    def phi(self) -> u.Quantity:
        """The azimuth of the line of sight from the minor axis, in degrees."""
        return with_unit(np.degrees(self._phi), u.deg)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape that the parameters broadcast to."""
        return np.broadcast_shapes(self.profile.shape, np.shape(self._projection[0]))

    @property
    def references(self) -> tuple[str, ...]:
        """The works to cite."""
        return merge_references(self.profile.references, ["Oguri, Lee & Suto 2003, ApJ 599, 7"])

    @property
    def axis_ratio(self) -> Floats:
        """The minor over the major axis of the contours on the sky."""
        _, xx, xy, yy = self._projection
        spread = np.hypot(xx - yy, xy)
        return plain(np.sqrt((xx + yy - spread) / (xx + yy + spread)))

    @property
    def position_angle(self) -> u.Quantity:
        """The direction of the contours' major axis, in degrees from X towards Y."""
        _, xx, xy, yy = self._projection
        return with_unit(90 / math.pi * np.arctan2(-xy, yy - xx), u.deg)

    def density(self, x: u.Quantity, y: u.Quantity, z: u.Quantity) -> u.Quantity:
        """The density at a position.

        Parameters
        ----------
        x, y, z : Quantity
            Physical lengths along the minor, the intermediate and the major axis.

        Returns
        -------
        Quantity
            In Msun/kpc^3.
        """
        x, y, z = self._positions(x=x, y=y, z=z)
        radius = np.sqrt((x / self.minor) ** 2 + (y / self.intermediate) ** 2 + z * z)
        return self.profile.density(with_unit(radius / self._stretch, u.kpc))

    def surface_density(self, x: u.Quantity, y: u.Quantity) -> u.Quantity:
        """The surface density at a position on the sky.

        Parameters
        ----------
        x, y : Quantity
            Physical lengths along the sky's X and Y.

        Returns
        -------
        Quantity
            In Msun/kpc^2.
        """
        x, y = self._positions(x=x, y=y)
        depth, xx, xy, yy = self._projection
        radius = np.sqrt((xx * x * x + xy * x * y + yy * y * y) / depth) / self._stretch
        spherical = self.profile.surface_density(with_unit(radius, u.kpc))
        return spherical * (self._stretch / np.sqrt(depth))

    def _positions(self, **given: u.Quantity) -> list[Floats]:
        h = self.profile._h
        found = {k: to_value(v, u.kpc, k, h=h, domain="finite") for k, v in given.items()}
        common_shape(**found, halo=np.broadcast_to(0.0, self.shape))
        return list(found.values())

    @property
    def _stretch(self) -> Floats:
        return 1 / np.cbrt(self.minor * self.intermediate) if self.conserve_mass else 1.0

    @property
    def _scaling(self) -> tuple[Floats, Floats]:
        """(a, b) such that a contour of area pi zeta^2 has b times the sphere's Sigma at a zeta."""
        depth, xx, xy, yy = self._projection
        shrink = np.sqrt(np.sqrt(xx * yy - xy * xy / 4) / depth) / self._stretch
        return shrink, self._stretch / np.sqrt(depth)

    @cached_property
    def _variant(self) -> "TriaxialHalo | None":
        """If the profile is a table with guessed ends, the halo with another guess."""
        if self.profile._variant is None:
            return None
        halo = TriaxialHalo.__new__(TriaxialHalo)
        halo._set(**self.__getstate__() | {"profile": self.profile._variant})
        return halo

    @cached_property
    def _projection(self) -> tuple[Floats, Floats, Floats, Floats]:
        """f, A, B and C of Oguri, Lee & Suto 2003."""
        a, b = self.minor**-2, self.intermediate**-2
        cos_t, sin_t2 = np.cos(self._theta), np.sin(self._theta) ** 2
        cos_p2, sin_p2 = np.cos(self._phi) ** 2, np.sin(self._phi) ** 2
        yy = cos_p2 * a + sin_p2 * b
        xx = cos_t**2 * (sin_p2 * a + cos_p2 * b) + sin_t2 * a * b
        return sin_t2 * yy + cos_t**2, xx, cos_t * np.sin(2 * self._phi) * (a - b), yy

    def __repr__(self) -> str:
        return (
            f"TriaxialHalo({self.profile!r}, minor={self.minor}, intermediate={self.intermediate}, "
            f"theta={self.theta}, phi={self.phi}, conserve_mass={self.conserve_mass})"
        )
