"""The boost factor B: cluster members among the sources dilute the signal to model / B.

B is measured, so it has errors. To first order they change a model m by -m dB / B^2, which adds
m_i m_j Cov(B_i, B_j) / (B_i B_j)^2 to the data's covariance. That is taken with each trial's own
model. With the measured signal in its place, low points would get small errors, and pull M down.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._boundary import FloatArray, to_number
from ...exceptions import InputError
from .bins import same_length

#: Factors in each bin, or radii and the factors there.
Boost = ArrayLike | tuple[ArrayLike, ArrayLike]


def checked_boost(
    boost: Boost | None,
    error: ArrayLike | None,
    radius: FloatArray,
    rows: NDArray[np.intp],
    to_length: Callable[..., FloatArray],
) -> tuple[FloatArray, FloatArray | None]:
    """The factor in the fitted `rows`, and how one sigma of each measured factor changes those."""
    if boost is None:
        if error is not None:
            raise InputError("boost_error has no effect without boost. Give both.")
        return np.ones(len(rows)), None
    if isinstance(boost, tuple | list) and len(boost) == 2 and np.ndim(boost[1]):
        nodes, given = to_length(boost[0], "boost[0]"), np.asarray(to_number(boost[1], "boost[1]"))
        same_length(**{"boost[0]": nodes, "boost[1]": given})
        wanted, order = radius[rows], np.argsort(nodes)
        # Two profiles in the same bins have slightly different mean radii.
        if not nodes.size or wanted[0] < nodes.min() / 1.05 or wanted[-1] > nodes.max() * 1.05:
            raise InputError(
                f"The boost's radii do not cover the fitted bins, {wanted[0]:.4g} to "
                f"{wanted[-1]:.4g} kpc. Narrow the fit with R_min and R_max."
            )

        def in_bins(values: FloatArray) -> FloatArray:
            return np.interp(np.log(wanted), np.log(nodes[order]), values[order])
    else:
        if isinstance(boost, tuple | list) and len(boost) == 3 and np.ndim(boost[2]):
            raise InputError("boost is (radii, factors). Give their errors as boost_error.")
        same_length(R=radius, boost=(given := np.asarray(to_number(boost, "boost"))))

        def in_bins(values: FloatArray) -> FloatArray:
            return values[rows]

    if (factors := in_bins(given)).min() < 0.5:
        raise InputError(
            f"boost is the whole factor, near 1 at large radii, but reaches {factors.min():.3g}. "
            "If you have the excess over 1, add 1."
        )
    if error is None:
        return factors, None
    sigma = to_number(error, "boost_error", domain="non-negative")
    sigma = sigma if np.ndim(sigma) else np.full(len(given), sigma)
    same_length(boost=given, boost_error=sigma)
    changes = np.array([in_bins(one) for one in np.diag(sigma)])
    if (largest := np.max(np.linalg.norm(changes, axis=0) / factors)) > 0.3:
        raise InputError(
            f"boost_error reaches {largest:.0%} of the boost, and is treated as small. Check that "
            "it is not in per cent, or drop those bins with R_min."
        )
    return factors, changes[changes.any(axis=1)]


def with_boost_errors(misfit: FloatArray, shifts: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each row's chi-square, and the change in its ln det C, by Woodbury's identity.

    `misfit`, of shape (n, bins), has independent unit errors. `shifts`, of shape (n, k, bins), says
    how one sigma of each of k further errors moves it.
    """
    shifts = np.nan_to_num(shifts, posinf=0.0, neginf=0.0)
    matrix = np.eye(shifts.shape[1]) + shifts @ shifts.swapaxes(1, 2)
    pulls = np.linalg.solve(matrix, shifts @ misfit[..., None])
    rest = misfit - np.sum(pulls * shifts, axis=1)
    chi2 = np.square(rest).sum(axis=1) + np.square(pulls).sum(axis=(1, 2))
    return chi2, np.linalg.slogdet(matrix)[1]
