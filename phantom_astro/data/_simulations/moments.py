"""Second moments of particles: velocity dispersions in shells, and the shape of a halo.

The anisotropy is beta = 1 - sigma_t^2 / sigma_r^2, with sigma_t of one tangential component. The
axis ratios are the square roots of the ratios of the eigenvalues of sum(w m x_i x_j).
"""

from collections.abc import Iterator

import numpy as np

from ..._boundary import FloatArray
from ...exceptions import ConvergenceWarning, InputError, _warn
from .cloud import squared
from .shells import Shells

_FEWEST_FOR_SHAPE = 20
_MOST_PASSES = 200


def mean_velocity(shells: Shells, radius: float) -> FloatArray:
    """The velocity of the centre of mass of a sphere."""
    momentum, total = np.zeros(3), 0.0
    for rows, _, _ in shells.between(0, radius):
        mass = shells.cloud.mass(rows)
        momentum += shells.cloud.velocity(rows) @ mass
        total += mass.sum()
    return momentum / total


def dispersions(shells: Shells, edges: FloatArray, bulk: FloatArray) -> dict[str, FloatArray]:
    """Mass-weighted velocity moments in shells, with errors from the particles' own scatter.

    A weighted mean of x has the variance sum(w^2 (x - mean)^2) / sum(w)^2, so nothing is assumed
    of the distribution of velocities.
    """
    size = len(edges) - 1

    def particles() -> Iterator[tuple[np.ndarray, FloatArray, FloatArray, FloatArray]]:
        # A particle at the very centre has no radial direction.
        for rows, offsets, r in shells.between(max(edges[0], 1e-150), edges[-1]):
            velocity = shells.cloud.velocity(rows) - bulk[:, None]
            radial = np.einsum("ij,ij->j", velocity, offsets) / r
            tangential2 = np.maximum(squared(velocity) - radial**2, 0) / 2
            bins = np.searchsorted(edges, r, side="right") - 1
            yield bins, shells.cloud.mass(rows), radial, tangential2

    first, second = np.zeros((5, size)), np.zeros((6, size))
    for bins, m, radial, t in particles():
        first += [np.bincount(bins, x, size) for x in (None, m, m * m, m * radial, m * t)]
    count, mass = first[0], np.where(first[0] > 1, first[1], np.nan)
    weight2, v_r, var_t = first[2] / mass**2, first[3] / mass, first[4] / mass
    for bins, m, radial, t in particles():
        w, d2, t = m / mass[bins], (radial - v_r[bins]) ** 2, t - var_t[bins]
        terms = (w * d2, w * w * d2, (w * d2) ** 2, (w * t) ** 2, w * w * d2 * t, w * w * t)
        second += [np.bincount(bins, x, size) for x in terms]

    unbiased = 1 / (1 - weight2)
    raw = second[0]
    var_r = raw * unbiased
    noise_r = np.maximum(second[2] - 2 * raw * second[1] + raw**2 * weight2, 0) * unbiased**3
    noise_t = second[3] * unbiased
    shared = (second[4] - raw * second[5]) * unbiased**2
    with np.errstate(divide="ignore", invalid="ignore"):  # a cold shell has no anisotropy
        ratio = var_t / var_r
        noise_ratio = np.maximum(noise_t - 2 * ratio * shared + ratio**2 * noise_r, 0) / var_r**2
        return {
            "v_r": v_r,
            "v_r_error": np.sqrt(second[1] * unbiased),
            "sigma_r": np.sqrt(var_r),
            "sigma_r_error": np.sqrt(noise_r / var_r) / 2,
            "sigma_t": np.sqrt(var_t),
            "sigma_t_error": np.sqrt(noise_t / var_t) / 2,
            "beta": 1 - ratio,
            "beta_error": np.sqrt(noise_ratio),
            "count": count.astype(np.int64),
        }


def ellipsoid(
    shells: Shells, radius: float, *, reduced: bool, hold_volume: bool, iterate: bool
) -> tuple[FloatArray, FloatArray, float]:
    """Axis ratios and unit axes (rows), from minor to major, and the semi-major axis.

    The shape tensor of Dubinski & Carlberg 1991, in an ellipsoid that follows its own result.
    """
    ratios, axes, major = np.ones(3), np.eye(3), radius
    seen: list[FloatArray] = []
    for _ in range(_MOST_PASSES):
        tensor, count = np.zeros((3, 3)), 0
        for rows, offsets, _ in shells.between(0, major):
            r2 = squared((axes / ratios[:, None]) @ offsets)
            inside = (r2 < major**2) & (r2 > 0)
            weight = shells.cloud.mass(rows) * inside
            if reduced:
                weight /= np.where(inside, r2, 1)
            tensor += (offsets * weight) @ offsets.T
            count += int(inside.sum())
        values, vectors = np.linalg.eigh(tensor)
        if count < _FEWEST_FOR_SHAPE or values[0] <= 1e-12 * values[2]:
            raise InputError(
                f"The ellipsoid of radius = {radius:g} kpc holds {count} particles, and a shape "
                f"needs {_FEWEST_FOR_SHAPE} that do not lie in a plane. Widen the radius."
            )
        ratios, axes = np.sqrt(values / values[2]), vectors.T
        if hold_volume and iterate:
            major = radius / np.cbrt(ratios.prod())
        # One particle on the surface can make the passes alternate, so any repeat ends them.
        if not iterate or any(np.abs(ratios - earlier).max() < 1e-6 for earlier in seen):
            break
        seen.append(ratios)
    else:
        _warn(
            f"The axis ratios within {radius:g} kpc still changed after {_MOST_PASSES} passes. "
            "Try another radius.",
            ConvergenceWarning,
        )
    return ratios, axes, major
