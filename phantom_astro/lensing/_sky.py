"""Between the lens plane and the sky: angles, lengths and the pixels of a WCS.

An angle is a length over the angular diameter distance, which holds for small angles; beyond 10
degrees a warning says so. An image is mapped tile by tile. Each pixel's corner becomes x + iy, in
radians west and north of the centre, with its true separation as the modulus.
"""

import math
from collections.abc import Iterator
from itertools import product, starmap
from typing import TYPE_CHECKING, TypeAlias

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from .._boundary import (
    Domain,
    FloatArray,
    Floats,
    as_quantity,
    common_shape,
    extremes,
    has_dimension,
    to_count,
    to_value,
)
from .._numerics.chunks import slices
from ..cosmology._api import Cosmology
from ..exceptions import InputError, UnitError, _warn

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord
    from astropy.wcs import WCS

#: Some rows and columns of an image, and the corners of those pixels.
Tile: TypeAlias = tuple[tuple[slice, slice], NDArray[np.complex128]]
#: A tile's side in pixels. Working on one takes about 15 MB.
_TILE = 256
ARCSEC_PER_RAD = 648000 / math.pi
#: Here an angle and its tangent differ by 1%.
_WIDEST = math.radians(10)


def projected_length(
    value: u.Quantity,
    name: str,
    domain: Domain,
    cosmo: Cosmology,
    z: Floats,
    comoving: bool = False,
) -> Floats:
    """A user's length or angle as physical kpc at redshift z."""
    value = as_quantity(value, name, u.kpc)
    background = cosmo._background
    factor: Floats | None
    if is_angle(value, name):
        length = to_value(value, u.rad, name, domain=domain)
        factor = 1e3 * background.angular_distance(0.0, z)
        warn_if_wide(name, length)
    else:
        length = to_value(value, u.kpc, name, h=background.h, domain=domain)
        factor = 1 / (1 + z) if comoving else None
    common_shape(**{name: length, "z_lens": z})
    return length if factor is None else length * factor


def is_angle(value: u.Quantity, name: str) -> bool:
    """Whether a user's separation is an angle; an error unless it is that or a length."""
    value = as_quantity(value, name, u.kpc)
    if has_dimension(value, u.kpc):
        return False
    if not has_dimension(value, u.rad):
        unit = str(value.unit) or "no unit"
        raise UnitError(f"{name} must be a length or an angle, but it is in {unit}.")
    return True


def warn_if_wide(name: str, angle: Floats) -> None:
    """Warn if an angle in radians is too large for a flat lens plane."""
    low, high = extremes(angle)
    if (widest := max(-low, high)) > _WIDEST * (1 + 1e-9):
        _warn(
            f"{name} reaches {math.degrees(widest):.3g} deg on the sky, but the lensing formulas "
            "are for small angles and err by 1% at 10 deg. Check the unit, or stay closer."
        )


def checked_coordinates(value: object, name: str) -> "SkyCoord":
    """A user's position on the sky, as a SkyCoord."""
    from astropy.coordinates import BaseCoordinateFrame, SkyCoord

    if isinstance(value, BaseCoordinateFrame) and value.has_data:
        value = SkyCoord(value)
    if not isinstance(value, SkyCoord):
        raise InputError(
            f"{name} must be an astropy SkyCoord, such as SkyCoord(ra, dec, unit='deg'), but got "
            f"a {type(value).__name__}."
        )
    return value


def longitude_latitude(coordinates: "SkyCoord", name: str) -> tuple[Floats, Floats]:
    """A SkyCoord's two angles in its own frame, as checked radians."""
    from astropy.coordinates import UnitSphericalRepresentation

    angles = coordinates.data.represent_as(UnitSphericalRepresentation)
    return (
        to_value(angles.lon, u.rad, f"{name}.lon", domain="finite"),
        to_value(angles.lat, u.rad, f"{name}.lat", domain="finite"),
    )


def image_tiles(
    wcs: "WCS", shape: tuple[int, int], centre: "SkyCoord", side: int = _TILE
) -> Iterator[Tile]:
    """An image in pieces: each one's rows and columns, and the corners of its pixels.

    A corner is x + iy, in radians west and north of `centre` in ICRS, and its modulus is the true
    separation. Corners that are off the sky are NaN. The arguments are checked at once.
    """
    from astropy.wcs import WCS
    from astropy.wcs.utils import wcs_to_celestial_frame

    if not isinstance(wcs, WCS) or not wcs.is_celestial:
        raise InputError(
            "wcs must be an astropy WCS with two celestial axes and no others. For a cube, pass "
            "wcs.celestial; for a header, WCS(header)."
        )
    if np.shape(shape) != (2,):
        raise InputError(f"shape must be (rows, columns), such as (512, 512), but got {shape!r}.")
    rows, columns = (to_count(count, "Each entry of shape") for count in shape)
    centre = checked_coordinates(centre, "centre")
    if not centre.isscalar:
        raise InputError(
            f"centre must be one position, but has shape {centre.shape}. For several lenses, give "
            "each a position= and add them."
        )
    longitude_latitude(centre, "centre")
    # Three directions go into the image's frame, rather than every pixel out of it.
    marks = centre.icrs.directional_offset_by([270, 0, 0] * u.deg, [90, 90, 0] * u.deg)
    marks = marks.transform_to(wcs_to_celestial_frame(wcs))
    axes = _unit_vectors(*longitude_latitude(marks, "centre")).T
    # In FK4 the transformation is not quite a rotation.
    axes[:2] -= np.outer(axes[:2] @ axes[2], axes[2])

    def tile(down: slice, across: slice) -> Tile:
        x, y = (
            np.arange(part.start, min(part.stop, count) + 1) - 0.5
            for part, count in ((across, columns), (down, rows))
        )
        world = np.radians(wcs.all_pix2world(*np.meshgrid(x, y), 0))
        west, north, towards = np.tensordot(
            axes, _unit_vectors(world[wcs.wcs.lng], world[wcs.wcs.lat]), 1
        )
        sine = np.maximum(np.hypot(west, north), 1e-300)
        return (down, across), (west + 1j * north) * (np.arctan2(sine, towards) / sine)

    return starmap(tile, product(slices(rows, side), slices(columns, side)))


def _unit_vectors(longitude: Floats, latitude: Floats) -> FloatArray:
    ring = np.cos(latitude)
    return np.array([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])
