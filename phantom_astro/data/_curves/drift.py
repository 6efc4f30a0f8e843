"""Asymmetric drift: pressure holds gas up, so it turns more slowly than a circular orbit.

For gas of surface density Sigma, isotropic dispersion sigma and constant thickness,

    V_c^2 = V_rot^2 - sigma^2 dln(Sigma sigma^2) / dln R

(Binney & Tremaine 2008, section 4.8.2; Iorio et al. 2017, MNRAS 466, 4159). Differences of noisy
rings would swamp the derivative, so a polynomial in R is fitted to ln(Sigma sigma^2). The variance
of its slope, and that of sigma, are added to the curve's.
"""

import astropy.units as u
import numpy as np
from numpy.polynomial import legendre

from ..._boundary import FloatArray, Floats, as_quantity, to_value
from ..._constants import KM_S
from ...exceptions import InputError
from ...profiles._api import Disk

_HIGHEST_DEGREE = 4
_FEWEST = 3


def drift_corrected(
    radius: u.Quantity,
    velocity: u.Quantity,
    error: u.Quantity,
    surface_density: u.Quantity | Disk,
    dispersion: u.Quantity,
    surface_density_error: u.Quantity | None,
    dispersion_error: u.Quantity | None,
) -> tuple[u.Quantity, u.Quantity]:
    """The circular velocity and its error; see `RotationCurve.corrected_for_drift`."""
    R = radius.value
    if len(np.unique(R)) < _FEWEST:
        raise InputError(f"The drift needs a curve of {_FEWEST} radii or more, but got {radius}.")
    if isinstance(surface_density, Disk):
        surface_density = surface_density.surface_density(radius)
    # Only its slope matters, so any unit serves.
    unit = as_quantity(surface_density, "surface_density", u.Msun / u.pc**2).unit
    if u.mag in unit.bases or not np.ndim(surface_density):
        raise InputError(
            "surface_density must be a disc, or one value for each radius in a linear unit such "
            f"as Msun/pc^2, but got {surface_density}."
        )
    column, column_share = _per_ring(
        "surface_density", surface_density, surface_density_error, unit, R
    )
    sigma, sigma_share = _per_ring("dispersion", dispersion, dispersion_error, KM_S, R)
    # The error of one dispersion for all rings moves them together, and leaves the slope alone.
    by_ring = bool(np.ndim(dispersion))
    noise = np.hypot(column_share, 2 * sigma_share * by_ring)
    slope, slope_error = _smooth_slope(R, np.log(column * sigma**2), noise)
    if by_ring and dispersion_error is None:
        # A smooth run of values has no second differences; noise has sqrt(6) times its own size.
        sigma_share = np.sqrt(np.mean(np.diff(np.log(sigma), 2) ** 2) / 6)

    squared = velocity.value**2 - sigma**2 * slope
    if (squared <= 0).any():
        raise InputError(
            f"At {R[squared <= 0][0]:.3g} kpc the pressure rises outwards so fast that V_c^2 is "
            "not positive. Leave that ring out, or check surface_density and dispersion there."
        )
    drift_error = sigma**2 * np.hypot(slope_error, 2 * sigma_share * slope)
    # A ring that hardly turns still has the variance of its V^2.
    turning = np.maximum(velocity.value, np.minimum(error.value / np.sqrt(2), np.sqrt(squared)))
    total = np.hypot(turning * error.value, drift_error / 2)
    return np.sqrt(squared) * KM_S, total / np.sqrt(squared) * KM_S


def _per_ring(
    name: str, given: u.Quantity, error: u.Quantity | None, unit: u.UnitBase, R: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The values at each radius, and their relative errors."""
    found: dict[str, Floats] = {name: to_value(given, unit, name)}
    found[f"{name}_error"] = 0.0 if error is None else to_value(error, unit, f"{name}_error")
    for key, values in found.items():
        if np.shape(values) not in ((), R.shape):
            raise InputError(
                f"{key} needs one value for each of the curve's {len(R)} radii, but has shape "
                f"{np.shape(values)}. For a profile at other radii, pass a TabulatedDisk."
            )
    values, errors = (np.broadcast_to(each, R.shape) for each in found.values())
    return values, errors / values


def _smooth_slope(R: FloatArray, y: FloatArray, noise: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Dy / dln R and its error, averaged over the polynomials' degrees by their Akaike weights.

    The spread between the degrees is part of the error. The scatter about the fit stands for
    `noise` where that is all zero, and scales it up where it is too small.
    """
    count, half = len(R), (R[-1] - R[0]) / 2
    x, stated = (R - R[0]) / half - 1, bool(noise.any())
    weight = 1 / noise if stated else np.ones(count)
    highest = int(np.clip(len(np.unique(R)) - 3, 1, _HIGHEST_DEGREE))
    slopes, variances, scores = [], [], []
    for terms in range(2, highest + 2):
        basis = legendre.legvander(x, terms - 1) * weight[:, None]
        solver = np.linalg.pinv(basis)
        chi2 = max(float(np.sum((basis @ solver @ (y * weight) - y * weight) ** 2)), 1e-24)
        derivative = legendre.legval(x, legendre.legder(np.eye(terms))).T * (R / half)[:, None]
        response = derivative @ solver
        slopes.append(response @ (y * weight))
        variances.append(np.sum(response**2, axis=1) * max(chi2 / (count - terms), float(stated)))
        scores.append((chi2 if stated else count * np.log(chi2)) + 2 * terms)
    odds = np.exp(-0.5 * (np.array(scores) - min(scores)))
    slope = np.average(slopes, axis=0, weights=odds)
    return slope, np.sqrt(np.average(variances + (slopes - slope) ** 2, axis=0, weights=odds))
