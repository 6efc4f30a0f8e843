"""A profile interpolated from a table.

ln rho is a monotone cubic (PCHIP) in ln r, which cannot overshoot between the rows. Beyond each end
it is a power law. The mass is summed once over thin shells, so a call integrates only the last part
of a shell. To tell whether a result depends on an end slope that was fitted rather than stated, it
is computed again for `_variant`, a copy with other slopes.
"""

import math
from functools import cached_property
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.cosmology import FLRW
from numpy.typing import ArrayLike

from ..._boundary import FloatArray, Floats, extremes, owned, to_number, to_scalar, to_value
from ..._constants import DENSITY
from ...exceptions import InputError
from .._base import Profile
from .._engine.arrays import in_pieces
from .._engine.quadrature import shell_mass

#: A slope that is not given is fitted over this span of ln r at the table's end.
_END_SPAN = 0.3
#: The widest panel in ln r.
_MESH_STEP = 0.3


class TabulatedProfile(Profile):
    """A profile through tabulated densities, by monotone cubic interpolation of their logarithms.

    Integrals continue the table with a power law at each end. Unless you state that end's slope, it
    is fitted there, radii beyond that end are refused, and a result that leans on it warns.

    Parameters
    ----------
    r : Quantity
        At least three different radii, in any order.
    rho : Quantity
        The positive density at each.
    inner_slope : float, optional
        dln rho/dln r inside the first radius; above -3.
    outer_slope : float, optional
        dln rho/dln r beyond the last radius; ``-np.inf`` ends the halo there.
    cosmo, z : optional
        See `Profile`.

    Notes
    -----
    A result leans on a fitted slope if it would change by over 1% with another: 0.5 shallower
    inside, or 1 steeper outside.

    Examples
    --------
    >>> r = np.geomspace(0.1, 100, 30) * u.kpc
    >>> halo = TabulatedProfile(r, NFWProfile(1e7 * u.Msun / u.kpc**3, 10 * u.kpc).density(r))
    >>> print(f"{halo.r_vmax:.1f}")
    21.6 kpc
    """

    _r: FloatArray
    _rho: FloatArray
    _slopes: tuple[float, float]
    _stated: tuple[bool, bool]

    def __init__(
        self,
        r: u.Quantity,
        rho: u.Quantity,
        *,
        inner_slope: float | None = None,
        outer_slope: float | None = None,
        cosmo: FLRW | None = None,
        z: ArrayLike | None = None,
    ) -> None:
        self._set_context(cosmo, z)
        radii = np.asarray(to_value(r, u.kpc, "r", h=self._h))
        density = np.asarray(to_value(rho, DENSITY, "rho", h=self._h))
        if radii.ndim != 1 or radii.shape != density.shape or len(radii) < 3:
            raise InputError(
                "r and rho must be vectors of one length, 3 or more, but have the shapes "
                f"{radii.shape} and {density.shape}."
            )
        order = np.argsort(radii)
        radii, density = radii[order], density[order]
        if (repeated := np.diff(np.log(radii)) == 0).any():
            raise InputError(f"r holds {radii[1:][repeated][0]:g} kpc twice. Merge those rows.")
        inner = _end_slope(radii, density, inner_slope, "inner_slope")
        outer = _end_slope(radii[::-1], density[::-1], outer_slope, "outer_slope")
        if inner <= -3:
            raise InputError(
                f"The inner slope is {inner:.3g}, which makes the central mass infinite. "
                "Pass an inner_slope above -3."
            )
        stated = (inner_slope is not None, outer_slope is not None)
        self._set(_r=owned(radii), _rho=owned(density), _slopes=(inner, outer), _stated=stated)
        self._set_values({})

    def __repr__(self) -> str:
        return f"TabulatedProfile({len(self._r)} radii, {self._r[0]:.4g} to {self._r[-1]:.4g} kpc)"

    def _check_radii(self, r: Floats, name: str) -> None:
        low, high = extremes(r)
        # The slack keeps the table's own ends inside after a unit conversion.
        inside = low < self._r[0] * (1 - 1e-9) and not self._stated[0]
        if inside or (high > self._r[-1] * (1 + 1e-9) and not self._stated[1]):
            raise InputError(
                f"{name} = {low if inside else high:g} kpc is outside {self!r}. Stay inside the "
                f"table, or continue it with {'inner' if inside else 'outer'}_slope=."
            )

    @cached_property
    def _variant(self) -> Self | None:
        if all(self._stated):
            return None
        inner, outer = self._slopes
        slopes = (inner + 0.5 * (not self._stated[0]), outer - 1.0 * (not self._stated[1]))
        return self._replaced(_slopes=slopes)

    def _scaled(self, factor: Floats) -> Self:
        return self._replaced(_rho=owned(self._rho * to_scalar(factor, "A table's mass")))

    @property
    def _scales(self) -> tuple[Floats, ...]:
        return self._r[0], self._r[-1]

    @cached_property
    def _mesh(self) -> FloatArray:  # type: ignore[override]
        steps = np.ceil(np.diff(np.log(self._r)) / _MESH_STEP)
        position = np.append(0.0, np.cumsum(steps))
        return np.exp(np.interp(np.arange(position[-1] + 1), position, np.log(self._r)))

    @cached_property
    def _interpolant(self) -> Any:
        from scipy.interpolate import PchipInterpolator

        return PchipInterpolator(np.log(self._r), np.log(self._rho))

    @cached_property
    def _mesh_mass(self) -> FloatArray:
        centre = 4 * math.pi * self._rho[0] * self._r[0] ** 3 / (3 + self._slopes[0])
        return np.cumsum(np.append(centre, shell_mass(self, self._mesh[:-1], self._mesh[1:])))

    def _split(self, r: Floats) -> tuple[Floats, Floats, Floats]:
        """The nearest radius in the table, and the factors by which r lies inside and beyond it."""
        first, last = self._scales
        return np.clip(r, first, last), np.minimum(r / first, 1.0), np.maximum(r / last, 1.0)

    def _density(self, r: Floats) -> Floats:
        nearest, inside, beyond = self._split(r)
        ends = inside ** self._slopes[0] * beyond ** self._slopes[1]
        return np.exp(self._interpolant(np.log(nearest))) * ends

    def _slope(self, r: Floats) -> Floats:
        nearest, inside, beyond = self._split(r)
        slope = self._interpolant(np.log(nearest), 1)
        return np.select([inside < 1, beyond > 1], self._slopes, slope)[()]

    def _mass(self, r: Floats) -> Floats:
        return in_pieces(self._vector_mass, r, size=4096)

    def _vector_mass(self, r: FloatArray) -> FloatArray:
        nearest, inside, beyond = self._split(r)
        index = np.maximum(np.searchsorted(self._mesh, nearest) - 1, 0)
        mass = self._mesh_mass[index] + shell_mass(self, self._mesh[index], nearest)
        power = 3 + self._slopes[1]
        growth = np.expm1(power * np.log(beyond)) / power if power else np.log(beyond)
        outside = 4 * math.pi * self._rho[-1] * self._r[-1] ** 3 * np.where(beyond > 1, growth, 0.0)
        return mass * inside ** (3 + self._slopes[0]) + outside


def _end_slope(r: FloatArray, rho: FloatArray, given: float | None, name: str) -> float:
    """The user's slope, or else that of the first rows."""
    if given is None:
        ln_r = np.log(r / r[0])
        rows = max(np.count_nonzero(np.abs(ln_r) <= _END_SPAN), 2)
        return float(np.polyfit(ln_r[:rows], np.log(rho[:rows]), 1)[0])
    if isinstance(given, float) and given == -math.inf:
        return given
    return to_scalar(to_number(given, name, domain="finite"), name)
