"""Means of a deflector's fields over pixels, which are quadrilaterals on the lens plane.

Far from the centre a field is smooth, and a pixel's corners and middle give its mean. Nearer, a 4
by 4 Gauss rule is used. At the centre, where a cusp is infinite, the divergence theorem turns the
mean into integrals along the four sides of the deflection or the enclosed mass, which are finite.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .._numerics.quadrature import gauss_legendre
from ._deflector import ComplexArray, Deflector

#: Within these many diagonals of the centre, pixels get a finer rule, and then an exact one.
_NEAR, _CENTRAL = 20.0, 2.0
#: The share of a pixel's side over which a point mass is spread, in case it lies on that side.
_SOFTENING = 1e-5


def pixel_means(
    deflector: Deflector, field: str, corners: ComplexArray, mask: NDArray[np.bool_]
) -> ComplexArray:
    """The means of "density", "shear" or "deflection", for a grid of complex pixel corners.

    Those of masked pixels mean nothing.
    """
    function = getattr(deflector, field)
    middles = np.asarray(sum(_around(corners))) / 4
    values = function(np.concatenate([corners.ravel(), middles.ravel()]))
    at_corners = _around(values[: corners.size].reshape(corners.shape))
    # Exact for cubics, at two evaluations a pixel.
    means = 2 / 3 * values[corners.size :].reshape(middles.shape) + sum(at_corners) / 12

    a, b, c, d = _around(deflector.stretched(corners))
    distance = np.abs(a + c) / (2 * np.maximum(np.abs(c - a), np.abs(d - b)))
    distance[mask] = np.inf
    if (near := distance < _NEAR).any():
        means[near] = _by_gauss(function, *(corner[near] for corner in _around(corners)))
    if (central := distance < _CENTRAL).any():
        polygons = np.array([corner[central] for corner in _around(corners)])
        sides = _by_sides(deflector, field, polygons)
        total = sides.sum(axis=0)
        if field == "density":
            # Beside a compact mass the sides cancel, and leave rounding errors of either sign.
            total = np.where(total > 1e-7 * np.abs(sides).sum(axis=0), total, means[central])
        means[central] = total
    return means


def _around(grid: ComplexArray) -> tuple[ComplexArray, ComplexArray, ComplexArray, ComplexArray]:
    """Each pixel's four corners, in order around it."""
    return grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]


def _cross(a: ComplexArray, b: ComplexArray) -> ComplexArray:
    return (np.conj(a) * b).imag


def _by_gauss(
    function: Callable[[ComplexArray], ComplexArray],
    a: ComplexArray,
    b: ComplexArray,
    c: ComplexArray,
    d: ComplexArray,
) -> ComplexArray:
    nodes, weights = gauss_legendre(4)
    s, t = nodes[:, None, None], nodes[:, None]
    values = function(a + s * (b - a) + t * (d - a) + s * t * (a - b + c - d))
    return np.einsum("i,j,ijk->k", weights, weights, values)


def _by_sides(deflector: Deflector, field: str, start: ComplexArray) -> ComplexArray:
    """What each side adds to its polygon's mean, by the divergence theorem."""
    end = np.roll(start, -1, axis=0)
    area = _cross(start[2] - start[0], start[3] - start[1]) / 2
    # In units of the side, it passes the centre at t = foot, and misses it by `miss`.
    first = deflector.stretched(start)
    side = deflector.stretched(end) - first
    foot, miss = -(first / side).real, (first / side).imag
    # A sinh map resolves any scale of the profile about that closest approach.
    scale = np.hypot(miss, _SOFTENING)
    low, high = np.arcsinh(-foot / scale), np.arcsinh((1 - foot) / scale)
    nodes, weights = (column[:, None, None] for column in gauss_legendre(8, 14))
    stretch = low + (high - low) * nodes
    along = scale * np.sinh(stretch)
    squared = along * along + miss * miss
    weights = weights * (high - low) * scale * np.cosh(stretch) / (1 + _SOFTENING**2 / squared)
    z = start + (foot + along) * (end - start)

    if field == "shear":
        return -0.5j * (end - start) * np.sum(weights * deflector.deflection(z), axis=0) / area
    # The others sum over the triangle between the side and the centre.
    inward: ComplexArray
    if field == "density":
        inward = deflector.mean_inside(np.abs(side) * np.sqrt(squared + 1e-40)) / 2
    else:
        roots, shares = gauss_legendre(8, 3)
        rays = deflector.position + np.multiply.outer(roots**2, z - deflector.position)
        inward = np.tensordot(2 * shares * roots**3, deflector.deflection(rays), 1)
    return _cross(first, side) * np.sum(weights * inward, axis=0) / area
