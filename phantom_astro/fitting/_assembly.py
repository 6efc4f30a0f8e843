"""From a model and its chain to a `FitResult`."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from scipy.special import chdtrc

from .._boundary import FloatArray, Floats
from .._registry import merge_references
from ..exceptions import InputError
from ..linear import PowerSpectrum
from ._haloes import MassHalo
from ._likelihoods.base import Curves
from ._model import Model
from ._priors.joint import Prior
from ._priors.relations import ConcentrationRelation, StellarMassRelation
from ._records import cosmology_record, profile_record, spectrum_record, table_name
from ._results.result import FitResult
from ._sampling.sampler import Chain
from ._trial import Trial

_CHUNK = 4096
_BAND_DRAWS = 1000
_LABELS = ("x_label", "y_label", "x_scale", "y_scale", "residual_label")


def model_references(model: Model) -> tuple[str, ...]:
    """The works to cite for the data, the priors and the profiles."""
    space = model.space
    with np.errstate(all="ignore"):
        trial = model.trial(space.scalars(space.transform(np.full((1, space.ndim), 0.5))[0]))
    parts: Any = (*model.likelihoods.values(), *model.relations, *trial.parts.values())
    return merge_references(*(part.references for part in parts))


def model_settings(model: Model) -> dict[str, Any]:
    """All that decides a posterior, the data aside, as JSON-safe values."""
    halo, relation = model.halo, _concentration_relation(model)
    source = halo.recipe._source if isinstance(halo, MassHalo) else None
    if relation is not None and relation.model._source is not None:
        source = relation.model._source
    each = {label: data._settings() for label, data in model.likelihoods.items()}
    return {
        "model": halo.key,
        "parameters": model.space.describe(),
        "cosmology": cosmology_record(halo.cosmo),
        "spectrum": spectrum_record(source) if isinstance(source, PowerSpectrum) else None,
        "priors": model.priors,
        "scatter": {one.quantity: one.width for one in model.relations},
        "concentration": None if relation is None else repr(relation.model),
        "components": {label: repr(part) for label, part in model.components.items()},
        **halo.settings(),
        **(next(iter(each.values())) if len(each) == 1 else {"data": each}),
    }


def assemble(
    model: Model,
    prior: Prior,
    chain: Chain,
    log_scale: float,
    rng: np.random.Generator,
    record: dict[str, Any],
) -> FitResult:
    """Complete a `record` that has the run's name, seed, settings, remarks and references."""
    space, likelihoods = model.space, list(model.likelihoods.values())
    samples, columns = _table(model, chain.samples, chain.log_posterior)
    best = _table(model, chain.best[None], np.array([chain.best_log_posterior]))[0]
    for name, value in space.fixed.items():
        best[name] = _bare([value] * space.declared[name].unit)
    row, single = (
        model.trial(space.values(chain.best[None])),
        model.trial(space.scalars(chain.best)),
    )
    picked = rng.permutation(len(chain.samples))[:_BAND_DRAWS]
    at_best = model.predictions(row)
    drawn = model.predictions(model.trial(space.values(chain.samples[picked])))

    tables, data_sets, notes = {"samples": samples, "best": best}, [], []
    for i, (label, data) in enumerate(model.likelihoods.items()):
        curves, chi2 = None, data._chi2(*at_best[i][:2])
        try:
            curves = data._curves(at_best[i], drawn[i])
        except (
            Exception
        ) as error:  # It may run a user's code, and a figure must not cost the chain.
            notes.append(f"{data.name} cannot be plotted. {type(error).__name__}: {error}")
        own = {"data": data._data()} | ({} if curves is None else _plot_tables(curves))
        tables |= {table_name(kind, i): table for kind, table in own.items() if table.colnames}
        free = {name for name, outer in model.names[i].items() if outer in space.marginals}
        data_sets.append(
            {
                "label": label,
                "name": data.name,
                "n_points": data._n_points,
                "chi2": None if chi2 is None else float(chi2[0]),
                "errors_fitted": data._errors_are_fitted(free),
                "plot": curves and _plot_record(curves),
            }
        )
        about = f"Data set {label}: " * (len(likelihoods) > 1)
        used = space.ndim if len(likelihoods) == 1 else len(free)
        found = _misfit_notes(data_sets[-1], used, data._remedy) + data._notes(at_best[i])
        notes += [about + note for note in found]
    if multimodal := chain.diagnostics["multimodal"]:
        notes.append(
            f"The posterior has separate peaks in {' and '.join(multimodal)}, which a median and "
            "an interval do not describe. Look at corner()."
        )
    notes += space.pulled(chain.best) + prior.notes() + _relation_notes(model)
    notes += model.halo.parametrisation.notes(single.halo, single.haloes, samples.columns)

    checks: list[Callable[[], list[str]]] = [lambda: halo_remarks(model, single)]
    checks += [lambda i=i: likelihoods[i]._remarks(at_best[i]) for i in range(len(at_best))]  # type: ignore[misc]
    remarks = [*record["remarks"], *prior.remarks(), *(s for c in checks for s in _sentences(c))]
    bounded, evidence = space.against_bounds(chain.samples, chain.best), chain.evidence
    record |= {
        "free": list(space.marginals),
        "log_axes": [k for k, one in space.marginals.items() if one.log or space.declared[k].log],
        "n_points": _total(data_sets, "n_points"),
        "chi2": _total(data_sets, "chi2"),
        "log_likelihood": float(model.log_likelihood(row, np.ones(1, bool))[0]),
        "log_evidence": evidence.log_mean + log_scale,
        "log_evidence_error": float(np.hypot(evidence.error, prior.normalisation.error)),
        "converged": not chain.problems,
        "diagnostics": chain.diagnostics | {"at_bound": list(bounded)},
        "problems": [*chain.problems, *bounded.values(), *evidence.problems],
        "remarks": list(dict.fromkeys(remarks)),
        "notes": notes,
        "references": list(merge_references(record["references"], single.halo.references)),
        "profile": profile_record(single.halo) | {"columns": columns},
        "components": {label: profile_record(part) for label, part in single.components.items()},
        "data_sets": data_sets,
    }
    at_hand = {"profile": single.halo, "_components": dict(single.components)}
    return FitResult._from_parts(tables, record, cosmo=model.halo.cosmo, **at_hand)


def _table(model: Model, x: FloatArray, log_posterior: FloatArray) -> tuple[QTable, dict[str, str]]:
    """Free and derived columns at rows of coordinates, and those of the profile's parameters."""
    space, parts = model.space, []
    columns: dict[str, str] = {}
    for start in range(0, len(x), _CHUNK):
        rows = x[start : start + _CHUNK]
        trial = model.trial(space.values(rows))
        part = {name: trial.values[name] << space.declared[name].unit for name in space.marginals}
        derived, columns = _derived(model, trial)
        part |= {k: v for k, v in derived.items() if k not in space.declared}
        parts.append(
            {k: np.broadcast_to(np.ravel(v), len(rows), subok=True) for k, v in part.items()}
        )
    joined = {k: _bare(np.concatenate([part[k] for part in parts])) for k in parts[0]}
    columns = {name: column for name, column in columns.items() if column in joined}
    return QTable(joined | {"log_posterior": log_posterior}, copy=False), columns


def _derived(model: Model, trial: Trial) -> tuple[dict[str, Any], dict[str, str]]:
    halo, profile = model.halo, trial.halo
    found, later = halo.sizes(trial.haloes, profile), halo.derived(profile)
    pairs = zip(model.likelihoods.items(), model.predictions(trial), strict=True)
    own = {label: data._derived(at) for (label, data), at in pairs}
    counts = Counter(name for each in (*own.values(), later, found) for name in each)
    for label, each in own.items():
        # As for parameters, only a name that is shared gets its data set's label.
        for name, values in each.items():
            shared = len(own) > 1 and (counts[name] > 1 or name in model.space.declared)
            later[f"{name}_{label}" if shared else name] = values
    columns = {}
    for name, values in profile._values.items():
        if name not in profile.parameters or not np.ndim(values):
            columns[name] = name if np.ndim(values) else ""
            continue
        # A Plummer sphere has an M of its own, which is not the halo's.
        taken = name in found or name in later or name in model.space.declared
        columns[name] = f"profile_{name}" if taken and name not in halo._varying else name
        found[columns[name]] = values << profile.parameters[name].unit
    return found | later, columns


def _total(data_sets: list[dict[str, Any]], key: str) -> Any:
    values = [each[key] for each in data_sets]
    return None if None in values else sum(values)


def _sentences(check: Callable[[], list[str]]) -> list[str]:
    """What a check says. The samples are drawn by now, so its error must not lose them."""
    try:
        return check()
    except InputError as error:
        return [f"At the maximum: {error}"]


def halo_remarks(model: Model, single: Trial) -> list[str]:
    """What lies outside the calibration of the halo's models, for a trial of scalars."""
    remarks: list[str] = []
    if (relation := _concentration_relation(model)) is not None:
        assert single.haloes is not None
        remarks += relation.remarks(single.values, single.haloes)
    model.trial(single.values, remarks)
    remarks += model.halo.parametrisation.remarks(single.halo, single.haloes)
    return remarks + [s for part in single.components.values() for s in part._remarks()]


def _concentration_relation(model: Model) -> ConcentrationRelation | None:
    return next((one for one in model.relations if isinstance(one, ConcentrationRelation)), None)


def _relation_notes(model: Model) -> list[str]:
    """What the scaling relations leave out, or assume of the dark matter."""
    halo, notes = model.halo, []
    if model.priors != "lcdm" or not isinstance(halo, MassHalo):
        return []
    matched = any(isinstance(one, StellarMassRelation) for one in model.relations)
    if not matched and halo.parametrisation.whole and halo.mass.name not in model.space.chosen:
        notes.append(
            f"The stellar mass is unknown, so the prior on {halo.mass.name} does not use it."
        )
    if (relation := _concentration_relation(model)) is None:
        return notes
    scenario, start = relation.model.cosmo.scenario, "The prior on the concentration is"
    if "m22" in model.space.declared and scenario == "FDM":
        notes.append(f"{start} {relation.source}, at the fit's own m22.")
    elif "m22" in model.space.declared:
        notes.append(
            f"{start} that of {scenario} ({relation.source}), whatever m22 is. With "
            "concentration='laroche22' it follows m22."
        )
    elif scenario != halo.cosmo.scenario:
        notes.append(
            f"{start} that of {scenario}. Choose another with concentration=, or priors='flat'."
        )
    return notes


def _misfit_notes(data: Mapping[str, Any], parameters: int, remedy: str) -> list[str]:
    """A sentence if chi-square rejects the model for one data set."""
    if data["errors_fitted"]:
        return []
    if data["chi2"] is None or (freedom := data["n_points"] - parameters) < 1:
        return []
    if data["chi2"] <= 2 * freedom or chdtrc(freedom, data["chi2"]) >= 1e-3:
        return []
    start = "The model does not fit the data within their errors, so the intervals are too narrow."
    return [f"{start} {remedy}".strip()]


def _plot_record(curves: Curves) -> dict[str, Any]:
    return {"components": list(curves.components)} | {k: getattr(curves, k) for k in _LABELS}


def _bare(column: Any) -> Any:
    """Dimensionless results are plain arrays."""
    return column.value if getattr(column, "unit", None) == u.one else column


def _plot_tables(curves: Curves) -> dict[str, QTable]:
    x_unit, y_unit = (getattr(values, "unit", u.one) for values in (curves.x, curves.y))

    def column(values: Floats, unit: u.UnitBase) -> Any:
        return _bare(np.ravel(u.Quantity(values, unit, dtype=float)))

    points = {"x": column(curves.x, x_unit)}
    points |= {name: column(getattr(curves, name), y_unit) for name in ("y", "error", "model")}
    points["residual"] = column(curves.residual, u.one)
    draws = u.Quantity(curves.draws, y_unit).value
    band = np.quantile(draws, [0.025, 0.16, 0.84, 0.975], axis=0)
    along = {"model": curves.line, **dict(zip(("q025", "q16", "q84", "q975"), band, strict=True))}
    along |= {f"component_{i}": values for i, values in enumerate(curves.components.values())}
    lines = {"x": column(curves.grid, x_unit)} | {k: column(v, y_unit) for k, v in along.items()}
    return {"points": QTable(points), "lines": QTable(lines)}
