"""The table of a catalogue run: one row for each member and model.

A row is a dict, made where its fit ran. The table has every column that any row has, masked in the
others, with each quantity followed by its quantiles.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Column, MaskedColumn, Table

from ...exceptions import PhantomError
from ...io._api import printable
from .._posterior import Posterior
from .._results.result import FitResult

CONVERGED, NOT_CONVERGED, FAILED = "converged", "not converged", "failed"
_FIRST = ("name", "model", "status", "quality", "n_points", "n_free", "chi2", "reduced_chi2")
_QUANTILES = ("q16", "median", "q84")
_LAST = ("at_bound", "notes", "file", "fingerprint")


def fit_row(fit: FitResult) -> dict[str, Any]:
    """A fit's statistics, and each quantity's best value and quantiles."""
    diagnostics, settings = fit.diagnostics, fit.settings
    row = {
        "status": CONVERGED if fit.converged else NOT_CONVERGED,
        "quality": getattr(fit.data, "meta", {}).get("quality"),
        "n_points": fit._record["n_points"],
        "n_free": len(fit._record["free"]),
        "chi2": fit.chi2,
        "reduced_chi2": fit.reduced_chi2 if fit._freedom > 0 else None,
        "aic": fit.aic,
        "bic": fit.bic,
        "log_evidence": fit.log_evidence,
        "log_evidence_error": fit.log_evidence_error,
        "effective_samples": diagnostics["effective_samples"],
        "at_bound": ",".join(diagnostics["at_bound"]),
        "notes": printable(" ".join(fit.notes)),
    }
    best = fit.best
    if "M" in best and "mdef" in settings:  # the rows may differ in both
        row |= {"mdef": settings["mdef"], "z": settings["z"]}
    # A user's parameter may have the name of one of the table's own columns.
    names = {k: f"fitted_{k}" if k in {*row, *_FIRST, *_LAST} else k for k in best}
    row |= {names[name]: value for name, value in best.items()}
    for entry in fit.summary():
        name = str(entry["parameter"])
        unit = getattr(best[name], "unit", 1.0)
        row |= {f"{names[name]}_{key}": float(entry[key]) * unit for key in _QUANTILES}
    return row


def failure_row(error: BaseException) -> dict[str, Any]:
    """The row of a fit that raised."""
    kind = "" if isinstance(error, PhantomError) else f"{type(error).__name__}: "
    return {"status": FAILED, "notes": printable(f"{kind}{error}")}


def shared_settings(posteriors: Mapping[tuple[str, str], Posterior]) -> dict[str, dict[str, Any]]:
    """For each halo, the cosmology, the options and the priors that its members share."""
    shared: dict[str, dict[str, Any]] = {}
    priors: dict[str, dict[str, str]] = {}
    for (_, model), posterior in posteriors.items():
        settings = posterior._settings
        kept = shared.setdefault(model, settings)
        shared[model] = {key: value for key, value in kept.items() if settings.get(key) == value}
        known = priors.setdefault(model, {})
        for name, words in posterior.parameters.items():
            if known.setdefault(name, words) != words:
                known[name] = "differs between galaxies"
    return {model: shared[model] | {"parameters": priors[model]} for model in shared}


def as_table(rows: Sequence[Mapping[str, Any]], meta: Mapping[str, Any]) -> Table:
    """Join the rows, masking what a model or a galaxy does not have."""
    rows = _told_apart(rows)
    middle = [key for row in rows for key in row if key not in (*_FIRST, *_LAST)]
    # Each quantity is followed by its quantiles.
    stems = list(dict.fromkeys(_stem(key) for key in middle))
    ordered = sorted(dict.fromkeys(middle), key=lambda key: stems.index(_stem(key)))
    columns = {
        key: _column(key, [row.get(key) for row in rows]) for key in (*_FIRST, *ordered, *_LAST)
    }
    return Table(columns, meta=dict(meta))


def _told_apart(rows: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """The rows, with a suffix such as _2 on a name that an earlier row has in other units."""
    seen: dict[str, list[u.UnitBase]] = {}

    def renamed(key: str, value: object) -> str:
        stem, unit = _stem(key), getattr(value, "unit", u.one)
        units = seen.setdefault(stem, [unit])
        like = (i for i, known in enumerate(units) if known is unit or known.is_equivalent(unit))
        if (number := next(like, len(units))) == len(units):
            units.append(unit)
        return f"{stem}_{number + 1}{key.removeprefix(stem)}" if number else key

    return [{renamed(key, value): value for key, value in row.items()} for row in rows]


def _stem(key: str) -> str:
    stem, _, suffix = key.rpartition("_")
    return stem if suffix in _QUANTILES else key


def _column(key: str, values: list[Any]) -> Column | list[str]:
    if key in ("name", "model", "status", *_LAST):
        return [value or "" for value in values]
    present = [value for value in values if value is not None]
    mask = np.array([value is None for value in values])
    unit = getattr(present[0], "unit", None) if present else None
    known = np.array(present) if unit is None else u.Quantity(present, unit).value
    data = np.zeros(len(values), known.dtype)
    if data.dtype.kind == "f":
        data[:] = np.nan  # so that a dropped mask cannot pass for a measurement
    data[~mask] = known
    return MaskedColumn(data, mask=mask, unit=unit) if mask.any() else Column(data, unit=unit)
