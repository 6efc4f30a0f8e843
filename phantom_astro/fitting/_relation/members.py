"""One fit's samples, condensed to the weighted cells that a relation's likelihood sums over.

Tens of thousands of samples an object would make that sum slow, and a few hundred would make it
noisy. So the samples are binned on a grid that follows their own correlations, a third of a
standard deviation fine, and each cell stands for its samples at their centre of weight.
"""

from collections.abc import Sequence
from typing import NamedTuple

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from ..._boundary import FloatArray
from ..._registry import unknown_name
from ...exceptions import InputError
from .._results.result import FitResult
from .interim import StoredPrior, log_prior

#: The cells' sizes in standard deviations, by how many of x and y vary, and along a third quantity.
_CELL, _COARSE = {1: 0.05, 2: 0.33}, 2.5


class Member(NamedTuple):
    """One object of the population. Its columns are log10 of x, of y and of any third quantity."""

    name: str
    #: The median of the samples, and their covariance.
    centre: FloatArray
    covariance: FloatArray
    #: The 16% and 84% points.
    interval: FloatArray
    #: The cells about `centre`, with shape (cells, 3).
    cells: FloatArray
    #: Of each cell, the sum over its samples of 1 / prior, and of the square, over their number.
    weights: FloatArray
    squares: FloatArray
    #: The number of samples in each cell.
    occupancy: FloatArray
    #: The number of independent samples that the chain was worth.
    independent: float
    #: For each parameter that all objects share: the mean and width of its samples, and how far the
    #: cells move with it, with shape (shared, 3).
    shared_mean: FloatArray
    shared_width: FloatArray
    shift: FloatArray
    #: The parameter whose prior each quantity replaced.
    replaced: dict[str, str]


def column(fit: FitResult, name: str) -> u.Quantity:
    """A fit's samples of a positive quantity, or its one value if it was held."""
    samples, best = fit._tables["samples"], fit._tables["best"]
    if name not in best.colnames or name == "log_posterior":
        raise unknown_name(f"quantity of the {fit._title}", name, best.colnames)
    values = u.Quantity((samples if name in samples.colnames else best)[name], dtype=float)
    if not np.all((values.value > 0) & np.isfinite(values.value)):
        raise InputError(
            f"A power law needs positive quantities, but {name} of the {fit._title} reaches "
            f"{values.min():.3g}. Choose another, or fit again with a prior that keeps it above 0."
        )
    return values


def condensed(
    name: str,
    fit: FitResult,
    logs: Sequence[FloatArray],
    modelled: Sequence[str],
    shared: Sequence[str],
) -> Member:
    """From `logs` of the three quantities. The population gives the `modelled` ones their prior."""
    samples = fit._tables["samples"]
    points = np.stack([np.broadcast_to(values, len(samples)) for values in logs], axis=1)
    with np.errstate(all="ignore"):
        log_density, replaced = log_prior(fit, modelled)
    weights = np.exp(-log_density) / len(samples)
    centre, interval = np.median(points, axis=0), np.quantile(points, [0.16, 0.84], axis=0)
    points = points - centre
    covariance = np.cov(points.T)

    # Each sample is moved to where it would be at the shared parameters' means.
    common = np.empty((len(samples), len(shared)))
    for i, key in enumerate(shared):
        common[:, i] = gaussian_coordinate(StoredPrior.of(fit, key), np.asarray(samples[key]))
    mean, width = common.mean(axis=0), common.std(axis=0)
    shift = np.linalg.lstsq(common - mean, points - points.mean(axis=0))[0]
    points = points - (common - mean) @ shift

    index = _cell_of(points)
    sums = np.bincount(index, weights).astype(float)
    cells = np.stack([np.bincount(index, weights * axis) / sums for axis in points.T], axis=1)
    count = float(min(fit._record["diagnostics"]["effective_samples"], len(samples)))
    squares = np.bincount(index, weights**2).astype(float) * len(samples)
    return Member(
        name,
        centre,
        covariance,
        interval,
        cells,
        sums,
        squares,
        np.bincount(index).astype(float),
        count,
        mean,
        width,
        shift,
        replaced,
    )


def gaussian_coordinate(prior: StoredPrior, values: FloatArray) -> FloatArray:
    """Values in widths from the centre of a `Normal` or a `LogNormal` prior."""
    centre, width = prior.numbers
    return (np.log10(values / centre) if prior.kind == "LogNormal" else values - centre) / width


def _cell_of(points: FloatArray) -> NDArray[np.intp]:
    """The number of each sample's cell, on axes along which the samples are uncorrelated."""
    varies = points.std(axis=0) > 1e-12
    sizes = np.array([*[_CELL[int(varies[:2].sum())]] * 2, _COARSE])[varies]
    moving = points[:, varies] - points[:, varies].mean(axis=0)
    # The small term lets a third quantity be all but fixed by the other two.
    covariance = np.atleast_2d(np.cov(moving.T)) * (1 + 1e-6 * np.eye(len(sizes)))
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), moving.T).T
    steps = np.rint(whitened / sizes).astype(np.int64)
    steps -= steps.min(axis=0)
    return np.unique(
        np.ravel_multi_index(tuple(steps.T), steps.max(axis=0) + 1), return_inverse=True
    )[1]
