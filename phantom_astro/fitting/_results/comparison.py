"""Several models of the same data, side by side.

With k free parameters, N points and the likelihood L at the posterior's maximum,

    AIC = 2 k - 2 ln L        (Akaike 1974)
    BIC = k ln N - 2 ln L     (Schwarz 1978)

and the log Bayes factor of two models is the difference of their log evidences.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from astropy.table import MaskedColumn

from ...exceptions import ConvergenceWarning, DataWarning, InputError, _warn
from .._likelihoods.points import measured
from .._records import table_name
from .result import FitResult
from .tables import FitTable


def compare_fits(fits: Iterable[FitResult] | Mapping[str, FitResult]) -> FitTable:
    """Rank fits to the same data by their evidence and their information criteria.

    Parameters
    ----------
    fits : list or dict of FitResult
        The keys of a dict label the rows; otherwise the models' names do.

    Returns
    -------
    FitTable
        One row for each fit, the lowest BIC first: "model", "n_free", "chi2", "reduced_chi2"
        (NaN unless the points outnumber the parameters), "aic", "bic", their excesses over the
        lowest, "delta_aic" and "delta_bic", "log_evidence", "log_evidence_error", its difference
        from the highest, "log_bayes_factor", and "converged". Those three are masked for a fit that
        was stored without an evidence.

    Notes
    -----
    The criteria are taken at each posterior's maximum, and count every free parameter in full.
    They ignore the priors. The evidence weighs them in full, so it depends on their ranges.

    Fits to different data are refused. A likelihood that is a plain function has no data to check,
    so there only the names are compared.

    AIC is chi^2 + 2k and BIC is chi^2 + k ln N, for k free parameters and N points; fitted errors
    add their normalisation.

    Examples
    --------
    >>> curve = SPARC.download()["UGCA442"]
    >>> fits = [RotationCurveFitter(curve, halo).run(seed=1) for halo in ("nfw", "burkert")]
    >>> compare_fits(fits)["model"].tolist()
    ['burkert', 'nfw']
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
                "they cannot be compared. Fit every model to the same points."
            )
    aic, bic = np.array([(fit.aic, fit.bic) for fit in given]).T
    evidence = optional([fit.log_evidence for fit in given])
    if doubtful := [f._title for f in given if not f.diagnostics.get("evidence_reliable", True)]:
        _warn(
            f"The evidence of the {' and the '.join(doubtful)} is not reliable.", ConvergenceWarning
        )
    if unpaid := [fit._title for fit in given if not fit._record["evidence_paid"]]:
        _warn(
            f"The stored evidence of the {' and the '.join(unpaid)} does not pay for the haloes "
            "that the model cannot make, so it is too high. Run the fit again.",
            DataWarning,
        )
    with np.errstate(invalid="ignore"):  # Every evidence may be zero.
        log_bayes_factor = evidence - np.fmax.reduce(np.asarray(evidence))
    table = FitTable(
        {
            "model": [*map(str, fits)]
            if isinstance(fits, Mapping)
            else [f._halo_name for f in given],
            "n_free": [len(fit._record["free"]) for fit in given],
            "chi2": [fit.chi2 for fit in given],
            "reduced_chi2": [fit.reduced_chi2 if fit._freedom > 0 else math.nan for fit in given],
            "aic": aic,
            "bic": bic,
            "delta_aic": aic - aic.min(),
            "delta_bic": bic - bic.min(),
            "log_evidence": evidence,
            "log_evidence_error": optional([fit.log_evidence_error for fit in given]),
            "log_bayes_factor": log_bayes_factor,
            "converged": [fit.converged for fit in given],
        }
    )
    if any(fit.log_evidence is not None for fit in given):
        highest = given[int(np.nanargmax(np.asarray(evidence)))]
        table.meta["highest_evidence_error"] = highest.log_evidence_error
    if doubtful:
        sure = [fit.diagnostics.get("evidence_reliable", True) for fit in given]
        table.meta["unreliable"] = table["model"][~np.array(sure)].tolist()
    for name in table.colnames[2:-1]:
        table[name].format = ".2f"
    return table[np.argsort(-np.asarray(evidence) if np.isnan(bic).any() else bic, kind="stable")]


def optional(values: list[float | None]) -> Any:
    """A column of floats that is masked, and NaN, where a value is None."""
    floats = np.array(values, dtype=float)
    return MaskedColumn(floats, mask=np.isnan(floats)) if None in values else floats


def _measurements(fit: FitResult) -> object:
    """The data sets in any order. A user's function is known only by its name."""
    found = []
    for i, each in enumerate(fit._record["data_sets"]):
        data = fit._tables.get(table_name("data", i))
        found.append(each["name"] if data is None else measured(data))
    return Counter(found)
