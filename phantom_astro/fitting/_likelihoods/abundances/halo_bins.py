"""The arguments of `HaloCounts`, checked.

A simulation's masses and volume are in units with h, and a fit may vary h. So they are kept as
floats for h = 1, each with the power of h that it is to be multiplied by.
"""

import math

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...._boundary import (
    Domain,
    FloatArray,
    as_quantity,
    owned,
    to_number,
    to_redshift,
    to_scalar,
    to_value,
)
from ...._constants import MPC3
from ....exceptions import DataWarning, InputError, _warn

_MOST_BINS = 200


def _with_power_of_h(
    given: u.Quantity, unit: u.UnitBase, name: str, domain: Domain = "positive"
) -> tuple[FloatArray, float]:
    """A Quantity's floats for h = 1, and the power of h that they are to be multiplied by."""
    values = np.asarray(to_value(given, unit, name, h=1.0, domain=domain))
    one = u.Quantity(1.0, as_quantity(given, name, unit).unit)
    return values, math.log2(to_value(one, unit, name, h=2.0) / to_value(one, unit, name, h=1.0))


def checked_fraction(value: float, name: str) -> float:
    """A user's number from 0 to 1."""
    if (found := to_scalar(to_number(value, name, domain="non-negative"), name)) > 1:
        raise InputError(f"{name} is a fraction from 0 to 1, not in per cent, but got {found:g}.")
    return found


def checked_edges(edges: u.Quantity) -> tuple[FloatArray, float]:
    """The edges in Msun, and their power of h."""
    values, power = _with_power_of_h(edges, u.Msun, "edges")
    if (
        np.ndim(values) != 1
        or not 2 <= len(values) <= _MOST_BINS + 1
        or np.any(np.diff(values) <= 0)
    ):
        raise InputError(
            f"edges must be 2 to {_MOST_BINS + 1} rising masses, but has the shape "
            f"{np.shape(values)} or is out of order. To bin a list of haloes, use from_masses."
        )
    if values[0] < 1e4 or values[-1] > 1e17:
        raise InputError(
            f"edges must lie from 1e4 to 1e17 Msun, but span {values[0]:.4g} to {values[-1]:.4g}. "
            "If they are logarithms, pass 10**edges; for an open last bin, end at 1e17 Msun."
        )
    return owned(values), power


def checked_extent(
    z: ArrayLike, volume: u.Quantity | None, area: u.Quantity | None
) -> tuple[tuple[float, ...], tuple[float, float]]:
    """The redshifts, and the volume or the area with its power of h."""
    redshifts = tuple(np.ravel(to_redshift(z)).tolist())
    if area is None and volume is not None and len(redshifts) == 1:
        given, power = _with_power_of_h(volume, MPC3, "volume")
        return redshifts, (to_scalar(given, "volume"), power)
    if volume is None and area is not None and len(redshifts) == 2:
        if not redshifts[0] < redshifts[1] <= 30:
            raise InputError(f"z must rise, to at most 30, but is {redshifts}.")
        if (size := to_scalar(to_value(area, u.sr, "area"), "area")) > 4.001 * math.pi:
            raise InputError(f"area = {area} is more than the whole sky. Check its unit.")
        return redshifts, (size, 0.0)
    raise InputError(
        f"Give volume= with one redshift, or area= with the range z=(low, high), but got z={z!r}, "
        f"volume={volume} and area={area}."
    )


def checked_covariance(covariance: ArrayLike, counts: FloatArray) -> FloatArray:
    """A user's covariance of these counts."""
    matrix = np.asarray(to_number(covariance, "covariance", domain="finite"))
    if np.shape(matrix) != (len(counts),) * 2:
        raise InputError(
            f"covariance has the shape {np.shape(matrix)}, for {len(counts)} bins. If you have "
            "left bins out, cut its rows and columns alike."
        )
    scale = np.sqrt(abs(matrix.diagonal())) + 1e-300
    correlation = matrix / scale / scale[:, None]
    if abs(correlation - correlation.T).max() > 1e-4 or np.linalg.eigvalsh(correlation)[0] < 1e-10:
        raise InputError(
            "covariance must be symmetric and positive definite. If it is a jackknife's, leave out "
            "empty bins, or use more regions than bins."
        )
    if (few := np.count_nonzero(counts < 10)) > 0:
        _warn(
            f"{few} bins hold under ten haloes, where a covariance's Gaussian noise is wrong. "
            "Leave them out, or drop the covariance for Poisson errors.",
            DataWarning,
        )
    return owned((matrix + matrix.T) / 2)


def counted(masses: u.Quantity, edges: u.Quantity) -> NDArray[np.intp]:
    """The number of masses in each bin."""
    limits, power = checked_edges(edges)
    values, own = _with_power_of_h(masses, u.Msun, "masses", "non-negative")
    if np.ndim(values) != 1 or not values.any():
        raise InputError(f"masses must list the haloes, but has the shape {np.shape(values)}.")
    if own != power:
        raise InputError("Only one of masses and edges has h in its unit. Give both one unit.")
    counts = np.histogram(values, limits)[0]
    if not counts.any():
        raise InputError(
            f"No halo lies within the edges: masses span {values.min():.3g} to "
            f"{values.max():.3g} Msun, and edges {limits[0]:.3g} to {limits[-1]:.3g}."
        )
    # In a complete catalogue, the lightest halo lies within a few spacings of the first edge.
    gap = math.log(values[values > 0].min() / limits[0]) / math.log(limits[1] / limits[0])
    if gap * counts[counts > 0][0] > 10:
        _warn(
            f"The lightest halo lies well above the first edge, {edges[0]:.3g}, so the "
            "catalogue seems to be incomplete there. Raise that edge.",
            DataWarning,
        )
    return counts
