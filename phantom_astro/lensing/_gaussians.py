"""A projected profile as a sum of concentric Gaussians, which lenstronomy can make elliptical.

The widths are fixed, and even in the logarithm. The heights are fitted to Sigma, its mean and
DeltaSigma together: first with positive heights only, and if that misses, with either sign.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainc

from .._boundary import FloatArray
from ..profiles import Profile
from ..profiles._api import finite_values, warn_if_changed

TOLERANCE = 1e-3
#: Errors in a convergence or shear below this share of the mean convergence count against it.
_FLOOR = 1e-3
_NAMES = ("deflection", "convergence", "shear")


@dataclass(frozen=True)
class Expansion:
    """Sigma = sum of peaks * exp(-R^2 / 2 widths^2), in kpc and Msun/kpc^2, and how well."""

    peaks: FloatArray
    widths: FloatArray
    #: The largest relative error of each quantity.
    errors: dict[str, float]
    #: The first and the last radius at which one exceeds the tolerance.
    missed: tuple[float, ...]

    @property
    def worst(self) -> float:
        """The largest of the errors."""
        return max(self.errors.values())


def gaussian_expansion(profile: Profile, low: float, high: float) -> Expansion:
    """The expansion between two radii, by least squares in relative residuals."""
    from scipy.optimize import nnls

    # An ellipse also feels how the mass inside is spread, so the fit begins further in.
    R = np.exp(np.arange(math.log(low / 8), math.log(high) + 0.01, 0.01))
    wanted = _projections(profile, R)
    judged = low <= R
    if profile._variant is not None:
        warn_if_changed("lens", wanted[:, judged], _projections(profile._variant, R[judged]))
    scale = np.maximum(np.abs(wanted), _FLOOR * wanted[0])
    target = wanted / scale
    weights = np.where(judged, 1.0, [[0.3], [0.0], [0.0]])

    def design(step: float) -> tuple[FloatArray, FloatArray, FloatArray]:
        widths = np.exp(np.arange(math.log(low / 30), math.log(6 * high), step))
        s = 0.5 * (R[:, None] / widths) ** 2
        matrix = np.array([-np.expm1(-s) / s, np.exp(-s), gammainc(2, s) / s]) / scale[..., None]
        norms = np.linalg.norm(matrix, axis=(0, 1))
        return widths, norms, matrix / norms

    def result(solution: NDArray[np.floating]) -> Expansion:
        # lenstronomy takes 1 - exp(-s) as a difference, which loses digits deep inside a Gaussian.
        rounding = 2e-16 * (np.abs(solution / norms) @ (2 * widths**2)) / (R * R * scale)
        miss = (np.abs(matrix @ solution - target) + rounding * [[1], [0], [1]])[:, judged]
        beyond = R[judged][miss.max(axis=0) > TOLERANCE]
        errors = dict(zip(_NAMES, miss.max(axis=1).tolist(), strict=True))
        used = solution != 0
        return Expansion(
            (solution / norms)[used], widths[used], errors, (*beyond[:1], *beyond[-1:])
        )

    widths, norms, matrix = design(0.3)
    rows = (weights[..., None] * matrix)[:, ::4].reshape(-1, len(widths))
    best = result(nnls(rows, (weights * target)[:, ::4].ravel(), maxiter=100 * len(widths))[0])
    if best.worst < 0.1 * TOLERANCE:
        return best

    # A profile that bends faster than a Gaussian needs negative ones too. The ridge keeps them
    # from cancelling beyond lenstronomy's precision.
    widths, norms, matrix = design(0.1)
    rows = (weights[..., None] * matrix).reshape(-1, len(widths))
    rows = np.concatenate([rows, 1e-8 * np.eye(len(widths))])
    values = np.append((weights * target).ravel(), np.zeros(len(widths)))
    signed = result(np.linalg.lstsq(rows, values, rcond=None)[0])
    return min(best, signed, key=lambda found: found.worst)


def _projections(profile: Profile, R: FloatArray) -> FloatArray:
    """The mean Sigma inside R, Sigma and DeltaSigma."""
    kind = type(profile)
    sigma = finite_values("surface density", kind._surface_density, profile, R, "R")
    excess = finite_values("DeltaSigma", kind._excess_surface_density, profile, R, "R")
    return np.array([sigma + excess, sigma, excess])
