"""Velocity dispersions from the spherical Jeans equation.

Each is a single integral of tracer density times enclosed mass against a kernel (Mamon & Lokas
2005, MNRAS 363, 705). `anisotropy` is the constant beta or, if `om`, the Osipkov-Merritt radius.
`both` starts with the profile that holds the mass and ends with the tracer, which may be the same.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from ..._boundary import FloatArray, Floats, extremes, to_number, to_value
from ..._constants import G
from ..._numerics.quadrature import gauss_legendre
from ...exceptions import InputError
from .arrays import in_pieces, joint_shape
from .interpolation import interpolated
from .quadrature import Panels, inward, line_of_sight, outward, piece_size

if TYPE_CHECKING:
    from .kernels import Kernels

#: Below this beta the integrand is too steep for the quadrature.
_MOST_TANGENTIAL = -100.0


def checked_anisotropy(
    beta: ArrayLike, r_a: u.Quantity | None, h: float | None
) -> dict[str, Floats]:
    """Whichever of the user's `beta` and `r_a` applies, by name."""
    beta = to_number(beta, "beta", domain="finite")
    if r_a is not None:
        if np.any(beta):
            raise InputError("Give the anisotropy as beta or as r_a, not both.")
        return {"r_a": to_value(r_a, u.kpc, "r_a", h=h)}
    low, high = extremes(beta)
    if high > 1 or low < _MOST_TANGENTIAL:
        raise InputError(
            f"beta must lie between {_MOST_TANGENTIAL:g} and 1 (radial orbits), but got "
            f"{high if high > 1 else low:g}. Choose a value in that range."
        )
    return {"beta": beta}


def dispersion(
    kind: Callable[..., FloatArray],
    om: bool,
    profile: "Kernels",
    r: Floats,
    anisotropy: Floats,
    *tracer: "Kernels",
) -> Floats:
    """The dispersion in km/s, for `kind` one of `radial`, `projected` and `aperture`."""

    def kernel(r: FloatArray, anisotropy: FloatArray, *both: Any) -> FloatArray:
        return np.sqrt(G * kind(both, r, anisotropy, om))

    size = piece_size(profile, *tracer, nested=8)
    one_model = not joint_shape(profile, *tracer) and len(set(extremes(anisotropy))) == 1
    if one_model and np.shape(r) == joint_shape(r, anisotropy):
        orbits = np.ravel(anisotropy)[0]
        return interpolated(lambda r: in_pieces(kernel, r, orbits, profile, *tracer, size=size), r)
    return in_pieces(kernel, r, anisotropy, profile, *tracer, size=size)


def radial(both: Any, r: FloatArray, anisotropy: FloatArray, om: bool) -> FloatArray:
    """The radial variance over G."""
    panels = outward(r, *both)
    s, force = _force(both, r, panels, np.exp)
    if om:
        force *= (s * s + anisotropy**2) / (r * r + anisotropy**2)
    else:
        force *= np.exp(2 * anisotropy * panels.nodes)
    return panels.integral(force * s) / both[-1]._density(r)


def projected(both: Any, R: FloatArray, anisotropy: FloatArray, om: bool) -> FloatArray:
    """The line-of-sight variance over G."""
    panels = line_of_sight(R, *both)
    s, force = _force(both, R, panels, np.cosh)
    y = R * np.sinh(panels.nodes)
    arc = _arc(panels.nodes, s, y, R, anisotropy, om)
    if om:
        share = 0.5 * R * R / (R * R + anisotropy**2)
        kernel = (1 - share) * arc - share * y
    else:
        kernel = (1.5 - anisotropy) * arc - 0.5 * y
    return _per_tracer(2 * panels.integral(force * kernel * y), both[-1]._surface_density(R))


def aperture(both: Any, R: FloatArray, anisotropy: FloatArray, om: bool) -> FloatArray:
    """The tracer-weighted line-of-sight variance inside R, over G."""
    panels = inward(R, *both)
    s = R * np.exp(-panels.nodes)
    # Shells wholly inside the aperture count as in the virial theorem, whatever the orbits.
    inside = panels.integral(both[-1]._density(s) * s * s * both[0]._mass(s)) / 3

    panels = line_of_sight(R, *both)
    s, force = _force(both, R, panels, np.cosh)
    y = R * np.sinh(panels.nodes)
    isotropic = (s * s + s * y + y * y) / (3 * (s + y))
    kernel = isotropic + 0.5 * (_arc(panels.nodes, s, y, R, anisotropy, om) - y)
    outside = panels.integral(force * kernel * y)
    return _per_tracer(4 * (inside / (R * R) + outside), both[-1]._mean_surface_density(R))


def _per_tracer(pressure: FloatArray, column: FloatArray) -> FloatArray:
    """`pressure` over `column`. It counts as divergent if the tracer's own column is."""
    return np.where(np.isinf(column), np.inf, pressure / column)


def _force(
    both: Any, r: FloatArray, panels: Panels, stretch: Callable[..., FloatArray]
) -> tuple[FloatArray, FloatArray]:
    """The nodes' radii s, and nu M / s^2 there."""
    s = r * stretch(panels.nodes)
    return s, both[-1]._density(s) * (both[0]._mass_along(r * stretch(panels.starts), s) / (s * s))


def _arc(
    t: FloatArray, s: FloatArray, y: FloatArray, R: FloatArray, anisotropy: FloatArray, om: bool
) -> FloatArray:
    """The integral of g(s)/g(r) along the line of sight, from r = R out to s, a distance y.

    g is the Jeans equation's integrating factor: r^(2 beta), or r^2 + r_a^2.
    """
    if om:
        c = np.hypot(R, anisotropy)
        return (y * y + c * c) * np.arctan(y / c) / c
    if not anisotropy.any():
        return y
    # The closed form is a hypergeometric function that SciPy evaluates badly near half-integer
    # beta. For tangential orbits only the end of the path counts, so the nodes go there.
    power = 1 - 2 * anisotropy
    start = np.arccosh(np.maximum(s / R * np.exp(-28 / np.maximum(power, 1e-3)), 1.0))
    nodes, weights = gauss_legendre(32)
    ratio = np.cosh(start + np.multiply.outer(nodes, t - start)) * (R / s)
    return s * (t - start) * np.tensordot(weights, ratio**power, 1)
