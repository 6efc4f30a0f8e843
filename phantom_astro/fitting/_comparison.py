"""Several models of the same data, side by side."""

import math
from collections.abc import Iterable, Mapping

import numpy as np
from astropy.table import QTable

from .._frozen import hashable
from ..exceptions import InputError
from ._result import FitResult


def compare_fits(fits: Iterable[FitResult] | Mapping[str, FitResult]) -> QTable:
    """Rank fits to the same data by their information criteria.

    Parameters
    ----------
    fits : list or dict of FitResult
        The keys of a dict label the rows; otherwise the models' names do.

    Returns
    -------
    QTable
        One row for each fit, the lowest BIC first: "model", "n_free", "chi2", "reduced_chi2"
        (NaN unless the points outnumber the parameters), "aic", "bic", their excesses over the
        lowest, "delta_aic" and "delta_bic", and "converged".

    Notes
    -----
    The criteria are taken at each posterior's maximum, and count every free parameter in full.
    They ignore the priors, so compare fits whose priors are alike.
    """
    listed = fits.values() if isinstance(fits, Mapping) else fits
    given = list(listed) if isinstance(listed, Iterable) else [listed]
    strays = [type(fit).__name__ for fit in given if not isinstance(fit, FitResult)]
    if strays or not given:
        raise InputError(
            f"fits must be a list or dict of FitResult, but holds {strays[0] if strays else 'none'}"
            ". Call run() on each fitter, and pass the results."
        )
    for fit in given[1:]:
        if _measurements(fit) != _measurements(given[0]):
            raise InputError(
                f"The {given[0]._title} and the {fit._title} were made on different data, so "
                "their AIC and BIC cannot be compared. Fit every model to the same points."
            )
    aic, bic = np.array([(fit.aic, fit.bic) for fit in given]).T
    table = QTable(
        {
            "model": [*map(str, fits)] if isinstance(fits, Mapping) else [f.model for f in given],
            "n_free": [len(fit._record["free"]) for fit in given],
            "chi2": [fit.chi2 for fit in given],
            "reduced_chi2": [fit.reduced_chi2 if fit._freedom > 0 else math.nan for fit in given],
            "aic": aic,
            "bic": bic,
            "delta_aic": aic - aic.min(),
            "delta_bic": bic - bic.min(),
            "converged": [fit.converged for fit in given],
        }
    )
    for name in table.colnames[2:-1]:
        table[name].format = ".2f"
    return table[np.argsort(bic, kind="stable")]


def _measurements(fit: FitResult) -> object:
    data = fit._tables["data"]
    return hashable({name: np.asarray(data[name], dtype=float) for name in data.colnames})
