"""A disc from a table of its surface density or surface brightness.

The logarithm of the table is interpolated against R by monotone cubics, so an exponential disc
comes out exactly. Next to a row of zero, the density itself is interpolated. Exponentials continue
the table to the centre and outwards. `layered` turns that shape into velocities.
"""

import math
from functools import cached_property, lru_cache
from typing import Self

import astropy.units as u
import numpy as np

from ..._boundary import (
    FloatArray,
    Floats,
    as_quantity,
    has_dimension,
    owned,
    to_number,
    to_scalar,
    to_value,
)
from ..._constants import SURFACE_DENSITY
from ..._frozen import Frozen
from ..._numerics.quadrature import gauss_legendre
from ...exceptions import InputError, UnitError
from .._parameters import ProfileParameter, brief
from .layered import LayeredDisk, UnitDisk

_BRIGHTNESS = u.Lsun / u.kpc**2
_MAGNITUDES = u.mag / u.arcsec**2
_MOST_ROWS = 100_000
#: The outer scale length is fitted to this share of the table's range.
_OUTER_SHARE = 0.25
#: A guessed outer scale length gets a warning if halving it moves V^2 by this share of its peak.
_SENSITIVE = 0.05
#: Radii in the transforms: one every 0.4% in R, and fewer for an estimate.
_POINTS, _FEW_POINTS = 16384, 1024


class TabulatedDisk(LayeredDisk):
    """A disc with any radial profile, and the vertical profile exp(-abs(z) / height).

    Its velocity follows from two Hankel transforms (Casertano 1983, MNRAS 203, 735). In a fit, its
    parameters are the total mass `M`, which scales the table, and `height`.

    Parameters
    ----------
    R : Quantity
        From 3 to 100,000 different radii, in any order. Angles need `distance`.
    surface_density : Quantity
        Mass per area, such as Msun/pc^2; or light, in Lsun/pc^2 or mag/arcsec^2. It may be zero.
        For gas, include helium.
    height : Quantity, optional
        The exponential scale height; 0 for a thin disc.
    mass_to_light : float, optional
        In Msun/Lsun, for a table of light. It is 1 by default, as for SPARC's velocities.
    solar_magnitude : float, optional
        The Sun's absolute magnitude in the table's band and system, for a table of magnitudes.
    inclination : Quantity, optional
        For a table that is not yet corrected to face-on: it is multiplied by the cosine.
    distance : Quantity, optional
        For radii that are angles.
    outer_scale_length : Quantity, optional
        The disc falls exponentially beyond the table, with this scale; 0 ends it there. By default
        the scale is fitted to the table's last quarter, and a velocity that leans on it warns.

    Examples
    --------
    A ring pulls outwards on what lies inside it.

    >>> sigma = [0, 0, 8, 10, 4, 0] * u.Msun / u.pc**2
    >>> gas = TabulatedDisk([0, 2, 4, 6, 8, 10] * u.kpc, sigma, 100 * u.pc)
    >>> print(gas.circular_velocity([2, 8] * u.kpc).round())
    [-12.  39.] km / s
    """

    M = ProfileParameter(u.Msun)
    height = ProfileParameter(u.kpc, default=0 * u.kpc)

    references = ("Casertano 1983, MNRAS 203, 735",)

    _radial: "RadialShape"
    #: Whether the outer scale length was fitted, not given.
    _guessed: bool
    #: In Lsun, for a table of light that has no mass-to-light ratio yet.
    _luminosity: float | None

    def __init__(
        self,
        R: u.Quantity,
        surface_density: u.Quantity,
        height: u.Quantity = 0 * u.kpc,
        *,
        mass_to_light: float | u.Quantity | None = None,
        solar_magnitude: float | None = None,
        inclination: u.Quantity | None = None,
        distance: u.Quantity | None = None,
        outer_scale_length: u.Quantity | None = None,
    ) -> None:
        values, is_light = _column(surface_density, solar_magnitude)
        radii, values = _sorted_rows(_radii(R, distance), values * _face_on(inclination))
        if outer_scale_length is None:
            outer = _fitted_scale_length(radii, values)
        else:
            name = "outer_scale_length"
            outer = to_scalar(
                to_value(outer_scale_length, u.kpc, name, domain="non-negative"), name
            )
        radial = RadialShape(radii, values, outer)
        super().__init__(radial.total * _mass_per_unit(mass_to_light, is_light) * u.Msun, height)
        self._set(_radial=radial, _guessed=outer_scale_length is None and outer > 0)
        self._set(_luminosity=radial.total if is_light and mass_to_light is None else None)
        self._require_flat()

    def __repr__(self) -> str:
        R, p = self._radial.R, self._p
        return (
            f"TabulatedDisk({len(R)} radii to {R[-1]:.4g} kpc, M={brief(p.M)} solMass, "
            f"height={brief(p.height)} kpc)"
        )

    def _warnings_at(self, R: Floats) -> list[str]:
        if not self._guessed or not np.size(R):
            return []
        radial, height = self._radial, np.min(self._p.height) / self._size
        shorter, x = radial.with_outer(radial.outer / 2), np.ravel(R) / self._size
        ours, other = (_unit_disk(each, _FEW_POINTS).squared_speed for each in (radial, shorter))
        peak = np.max(ours(radial.R / self._size, height))
        change = other(x, height) * (shorter.total / radial.total) - ours(x, height)
        if (share := np.abs(change).max() / peak) <= _SENSITIVE:
            return []
        return [
            f"The velocity of {self!r} depends on the disc beyond the table, whose scale length is "
            f"fitted as {radial.outer:.3g} kpc. Half of that would move V^2 by {share:.0%} of "
            "its peak. Extend the table, or state outer_scale_length=."
        ]

    @property
    def _size(self) -> Floats:
        return self._radial.R[-1]

    @property
    def _unit(self) -> UnitDisk:
        return _unit_disk(self._radial, _POINTS)

    def _surface_density(self, R: Floats) -> Floats:
        return self._p.M / self._radial.total * self._radial(R)


def luminosity_of(model: object) -> float | None:
    """The luminosity in Lsun of a disc that was tabulated as light, or else None.

    The velocities of such a disc are for 1 Msun/Lsun.
    """
    # A fit may have given the table another mass since.
    if isinstance(model, TabulatedDisk) and np.all(model._luminosity == model._p.M):
        return model._luminosity
    return None


class RadialShape(Frozen):
    """A table of `values` at rising radii `R`, continued with the scale length `outer`."""

    R: FloatArray
    values: FloatArray
    outer: float

    def __init__(self, R: FloatArray, values: FloatArray, outer: float) -> None:
        self._set(R=owned(R), values=owned(values), outer=float(outer))

    def with_outer(self, outer: float) -> Self:
        """The same table with another continuation."""
        return type(self)(self.R, self.values, outer)

    @cached_property
    def _pieces(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each piece's inner radius, its cubic in the distance from there, and if that is a log."""
        from scipy.interpolate import PchipInterpolator

        R, values, filled = self.R, self.values, self.values > 0
        cubics, is_log = PchipInterpolator(R, values).c.copy(), filled[:-1] & filled[1:]
        for run in np.split(np.arange(len(R)), np.flatnonzero(np.diff(filled)) + 1):
            if len(run) > 1 and filled[run[0]]:
                cubics[:, run[:-1]] = PchipInterpolator(R[run], np.log(values[run])).c
        centre, beyond = np.zeros(4), np.zeros(4)
        if filled[0]:
            # The slope is fitted over as long a range as it has to bridge.
            near = slice(max(np.count_nonzero(2 * R[0] >= R), 2))
            slope = np.polyfit(R[near], np.log(values[near]), 1)[0] if filled[near].all() else 0.0
            centre[2:] = slope, math.log(values[0]) - slope * R[0]
        if continues := bool(filled[-1] and self.outer):
            beyond[2:] = -1 / self.outer, math.log(values[-1])
        cubics = np.column_stack([centre, cubics, beyond])
        return np.append(0.0, R), cubics, np.concatenate([[filled[0]], is_log, [continues]])

    def __call__(self, R: Floats) -> Floats:
        """The value at any radii."""
        starts, cubics, is_log = self._pieces
        # The last row itself belongs to the piece inside it, and the first to the piece outside.
        piece = np.maximum(np.searchsorted(starts, R) - 1, int(starts[1] == 0))
        t, (c3, c2, c1, c0), logarithmic = R - starts[piece], cubics[:, piece], is_log[piece]
        found = ((c3 * t + c2) * t + c1) * t + c0
        return np.where(logarithmic, np.exp(found * logarithmic), np.maximum(found, 0.0))[()]

    def _between(self, inner: Floats, outer: Floats) -> Floats:
        nodes, weights = gauss_legendre(6)
        R = inner + np.multiply.outer(nodes, outer - inner)
        return 2 * math.pi * (outer - inner) * np.tensordot(weights, self(R) * R, 1)

    @cached_property
    def _cumulative(self) -> tuple[FloatArray, FloatArray]:
        """Radii close enough to interpolate between, and the integral over the area inside each."""
        last = self.R[-1]
        tail = last + self.outer * np.arange(0.0, 40.0, 0.05)
        R = np.unique(np.concatenate([[0.0], self.R, last * np.geomspace(1e-5, 1, 2000), tail]))
        return R, np.append(0.0, np.cumsum(self._between(R[:-1], R[1:])))

    @property
    def total(self) -> float:
        """The integral over the whole plane."""
        return float(self._cumulative[1][-1])

    def inside(self, R: Floats) -> Floats:
        """The integral over the area inside R, to about 1e-4 of it."""
        radii, sums = self._cumulative
        return np.interp(R * R, radii * radii, sums)


@lru_cache(maxsize=8)
def _unit_disk(radial: RadialShape, count: int) -> UnitDisk:
    size, total = radial.R[-1], radial.total
    return UnitDisk(
        lambda x: radial(x * size) * (size * size / total),
        lambda x: radial.inside(x * size) / total,
        count,
    )


def _radii(R: u.Quantity, distance: u.Quantity | None) -> FloatArray:
    R = as_quantity(R, "R", u.kpc)
    if not has_dimension(R, u.rad):
        if distance is not None:
            raise InputError(f"distance has no effect, since R is in {R.unit}. Leave it out.")
        return np.asarray(to_value(R, u.kpc, "R", domain="non-negative"))
    if distance is None:
        raise UnitError(f"R is in {R.unit}, and angles need the galaxy's distance. Give distance=.")
    scale = to_scalar(to_value(distance, u.kpc, "distance"), "distance")
    return np.asarray(to_value(R, u.rad, "R", domain="non-negative") * scale)


def _column(given: u.Quantity, solar_magnitude: float | None) -> tuple[FloatArray, bool]:
    """The table in Msun or Lsun per kpc^2, and whether it is light."""
    name = "surface_density"
    given = as_quantity(given, name, u.Msun / u.pc**2)
    if has_dimension(given, _MAGNITUDES):
        if solar_magnitude is None or given.unit != _MAGNITUDES:
            raise InputError(
                f"{name} is in {given.unit}. Magnitudes must be per square arcsecond, and need "
                "the Sun's absolute magnitude in the same band: give solar_magnitude=."
            )
        sun = to_scalar(to_number(solar_magnitude, "solar_magnitude"), "solar_magnitude")
        # At 10 pc, where the Sun has that magnitude, an arcsecond spans this many kpc.
        side = 0.01 * u.arcsec.to(u.rad)
        return 10 ** (0.4 * (sun - to_value(given, _MAGNITUDES, name))) / side**2, True
    if solar_magnitude is not None:
        raise InputError(f"solar_magnitude has no effect on {name} in {given.unit}. Leave it out.")
    is_light = has_dimension(given, _BRIGHTNESS)
    unit = _BRIGHTNESS if is_light else SURFACE_DENSITY
    return np.asarray(to_value(given, unit, name, domain="non-negative")), is_light


def _face_on(inclination: u.Quantity | None) -> float:
    if inclination is None:
        return 1.0
    angle = to_value(inclination, u.deg, "inclination", domain="non-negative")
    if to_scalar(angle, "inclination") >= 90:
        raise InputError(
            f"inclination must be below 90 deg, but is {angle:g} deg. An edge-on profile needs "
            "deprojecting; then leave inclination out."
        )
    return math.cos(math.radians(angle))


def _mass_per_unit(mass_to_light: float | u.Quantity | None, is_light: bool) -> Floats:
    if mass_to_light is None:
        return 1.0
    if not is_light:
        raise InputError("mass_to_light has no effect on a table of mass. Leave it out.")
    if isinstance(mass_to_light, u.Quantity) and not has_dimension(mass_to_light, u.one):
        return to_value(mass_to_light, u.Msun / u.Lsun, "mass_to_light")
    return to_number(mass_to_light, "mass_to_light")


def _sorted_rows(R: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    if np.ndim(R) != 1 or np.shape(R) != np.shape(values) or not 3 <= len(R) <= _MOST_ROWS:
        raise InputError(
            f"R and surface_density must be vectors of one length, from 3 to {_MOST_ROWS}, but "
            f"have the shapes {np.shape(R)} and {np.shape(values)}."
        )
    order = np.argsort(R)
    if (repeated := np.diff(R[order]) == 0).any():
        raise InputError(f"R holds {R[order][1:][repeated][0]:g} kpc twice. Merge those rows.")
    if not values.any():
        raise InputError("surface_density is zero everywhere, which is no disc. Check the column.")
    return R[order], values[order]


def _fitted_scale_length(R: FloatArray, values: FloatArray) -> float:
    if not values[-1]:
        return 0.0
    R, values = R[values > 0], values[values > 0]
    count = int(np.count_nonzero(R[-1] - R <= _OUTER_SHARE * (R[-1] - R[0])))
    outer = slice(-max(count, 3), None)
    slope = np.polyfit(R[outer], np.log(values[outer]), 1)[0] if len(R) > 1 else 0.0
    if slope * R[-1] > -0.5:
        raise InputError(
            f"surface_density hardly falls at the table's end, {R[-1]:.4g} kpc, so how the disc "
            "goes on is unknown. Give outer_scale_length=, which is 0 kpc if it ends there."
        )
    return float(-1 / slope)
