"""From a model and its chain to a `FitResult`: its tables, and the record that describes them.

`assemble` takes three steps:

1. It turns the chain's coordinates into named columns with units, and adds derived quantities.
2. It asks each likelihood for its chi-square, figure and notes, at the maximum and at 1000 draws.
3. It collects the warnings, references and settings in a record of JSON-safe values.

The result then needs neither the model nor a user's code, so it can be stored without pickle.
"""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from scipy.special import chdtrc

from .._boundary import FloatArray, Floats
from .._numerics.chunks import slices
from .._registry import merge_references
from ..cosmology._api import PARTICLE
from ..linear import PowerSpectrum
from ..linear._api import spectrum_of
from ..profiles import Profile
from ._likelihoods.base import State
from ._likelihoods.points import Curves
from ._model.joint import Model, Term
from ._priors.joint import Prior
from ._priors.relations import ConcentrationRelation, StellarMassRelation
from ._records import (
    component_record,
    cosmology_record,
    profile_record,
    spectrum_record,
    table_name,
)
from ._results.result import FitResult
from ._sampling.sampler import Chain
from ._system import System

_CHUNK = 4096
_BAND_DRAWS = 1000
_LABELS = ("x_label", "y_label", "x_scale", "y_scale", "residual_label")


def model_references(model: Model) -> tuple[str, ...]:
    """The works to cite for the data, the priors and the profiles."""
    with np.errstate(all="ignore"):
        system = model.system(model.space.scalars(model.space.medians[0]))
    parts: Any = (
        *model.likelihoods.values(),
        *model.relations,
        *system.parts.values(),
        *system.disks.values(),
    )
    pairs = zip(model.terms, model.states(system), strict=True)
    chosen = (term.likelihood._references_in(state) for term, state in pairs)
    return merge_references(*(tuple(part.references) for part in parts), *chosen)


def model_settings(model: Model) -> dict[str, Any]:
    """All that decides a posterior, the data aside, as JSON-safe values."""
    halo, relation = model.halo, _concentration_relation(model)
    source = model.source if halo is None or halo.recipe is not None else None
    if relation is not None and relation.model._source is not None:
        source = relation.model._source
    each = {term.label: term.likelihood.report_settings() for term in model.terms}
    return {
        "model": model.key,
        "parameters": model.space.describe(),
        "cosmology": cosmology_record(model.cosmo),
        "spectrum": spectrum_record(source) if isinstance(source, PowerSpectrum) else None,
        "priors": model.priors,
        "scatter": {one.quantity: one.width for one in model.relations},
        "concentration": None if relation is None else repr(relation.model),
        "components": {
            label: repr(part) if isinstance(part, Profile) else component_record(part)
            for label, part in model.components.items()
        },
        **({"contraction": model.contraction} if model.contraction else {}),
        **({"shared": list(model.shared)} if model.shared else {}),
        **({} if halo is None else halo.settings()),
        **(next(iter(each.values())) if len(each) == 1 else {"data": each}),
    }


def best_table(model: Model, x: FloatArray, log_posterior: float) -> QTable:
    """The free, derived and fixed quantities at one row of coordinates."""
    best = _table(model, x[None], np.array([log_posterior]))[0]
    for name, value in model.space.fixed.items():
        best[name] = _bare([value] * model.space.declared[name].unit)
    return best


def assemble(
    model: Model,
    prior: Prior,
    chain: Chain,
    evidence_offset: float,
    rng: np.random.Generator,
    record: dict[str, Any],
    warnings: list[str],
) -> FitResult:
    """Complete a `record` that has the run's name, seed, settings and references."""
    space = model.space
    samples, columns = _table(model, chain.samples, chain.log_posterior)
    tables = {"samples": samples, "best": best_table(model, chain.best, chain.best_log_posterior)}
    row = model.system(space.values(chain.best[None]))
    single = model.system(space.scalars(chain.best))
    picked = rng.permutation(len(chain.samples))[:_BAND_DRAWS]
    drawn = model.states(model.system(space.values(chain.samples[picked])))

    data_sets, notes = [], []
    for i, states in enumerate(zip(model.states(row), drawn, strict=True)):
        about, own, said = _data_set(model, model.terms[i], *states)
        tables |= {table_name(kind, i): table for kind, table in own.items() if table.colnames}
        data_sets.append(about)
        notes += [f"Data set {about['label']}: " * (len(drawn) > 1) + note for note in said]
    if multimodal := chain.diagnostics["multimodal"]:
        notes.append(
            f"The posterior has separate peaks in {' and '.join(multimodal)}, which a median and "
            "an interval do not describe. Look at corner()."
        )
    limits = space.lower_limits(chain.samples)
    notes += [*(sentence for _, sentence in limits.values()), *_cut_off_notes(model, chain.samples)]
    notes += [*space.pulled(chain.best), *prior.notes()]
    notes += [*model.notes, *_relation_notes(model)]
    if model.halo is not None and single.halo is not None:
        notes += model.halo.parametrisation.notes(single.halo, single.haloes, samples.columns)

    warnings = [*warnings, *prior.warnings(), *model.warnings_at(chain.best)]
    for term, draws in zip(model.terms, drawn, strict=True):
        warnings += term.likelihood._posterior_warnings(draws)
    bounded, evidence = space.against_bounds(chain.samples, chain.best), chain.evidence
    expected = [name for name in bounded if space.declared[name].fills_prior]
    notes += [bounded[name] for name in expected]
    troubling = [sentence for name, sentence in bounded.items() if name not in expected]
    cited = () if single.halo is None else single.halo.references
    priors = space.marginals.items()
    record |= {
        "free": list(space.marginals),
        "priors": dict(space.priors),
        "labels": {name: one.label for name, one in space.declared.items() if one.label},
        "log_axes": [k for k, one in priors if one.log or one.inverse or space.declared[k].log],
        "lower_limits": {name: limit for name, (limit, _) in limits.items()},
        "cosmological": list(model.cosmological),
        "n_points": _total(data_sets, "n_points"),
        "chi2": _total(data_sets, "chi2"),
        "log_likelihood": float(model.log_likelihood(row, np.ones(1, bool))[0]),
        "log_evidence": evidence.log_mean + evidence_offset,
        "log_evidence_error": float(np.hypot(evidence.error, prior.normalisation.error)),
        "evidence_paid": True,
        "converged": not chain.warnings,
        "diagnostics": chain.diagnostics | {"at_bound": list(bounded)},
        "warnings": {
            "convergence": [*chain.warnings, *troubling, *evidence.warnings],
            "calibration": list(dict.fromkeys(warnings)),
        },
        "notes": notes,
        "references": list(merge_references(record["references"], cited)),
        "profile": None
        if single.halo is None
        else profile_record(single.halo) | {"columns": columns},
        "components": {label: component_record(part) for label, part in single.components.items()},
        **({"baryons_from": model._suppliers.get("baryons")} if model.contraction else {}),
        "data_sets": data_sets,
    }
    at_hand: dict[str, object] = {"cosmo": single.cosmo, "_components": dict(single.components)}
    at_hand |= {} if single.halo is None else {"_halo": single.halo}
    return FitResult._from_parts(tables, record, **at_hand)


def _data_set(
    model: Model, term: Term, best: State, draws: State
) -> tuple[dict[str, Any], dict[str, QTable], list[str]]:
    """One likelihood's entry in the record, its tables and its notes."""
    likelihood, traits, notes = term.likelihood, term.traits, []
    curves, chi2 = None, likelihood.report_chi2(best)
    try:
        figure = likelihood.report_figure(best, draws)
        curves = Curves(**figure) if isinstance(figure, Mapping) else figure
    except Exception as error:  # It may run a user's code, and a figure must not cost the chain.
        notes.append(f"{traits.name} cannot be plotted. {type(error).__name__}: {error}")
    free = {own for own, (name, _) in term.names.items() if name in model.space.marginals}
    scaling = traits.error_parameters
    about = {
        "label": term.label,
        "name": traits.name,
        "kind": likelihood.kind if isinstance(likelihood.kind, str) else "user",
        "parameters": {own: list(outer) for own, outer in term.names.items()},
        "n_points": traits.n_points,
        "chi2": None if chi2 is None else float(np.ravel(chi2)[0]),
        "errors_fitted": scaling if isinstance(scaling, bool) else not free.isdisjoint(scaling),
        "plot": curves and _plot_record(curves),
    }
    used = model.space.ndim if len(model.terms) == 1 else len(free)
    notes += [*_misfit_notes(about, used, traits.advice), *likelihood.report_notes(best, draws)]
    tables = {"data": likelihood._table_to_store()} | (_plot_tables(curves) if curves else {})
    return about, tables | likelihood._posterior_tables(draws), notes


def _table(model: Model, x: FloatArray, log_posterior: FloatArray) -> tuple[QTable, dict[str, str]]:
    """Free and derived columns at rows of coordinates, and those of the profile's parameters."""
    space, parts = model.space, []
    columns: dict[str, str] = {}
    for rows in (x[part] for part in slices(len(x), _CHUNK)):
        system = model.system(space.values(rows))
        part = {name: system.values[name] << space.declared[name].unit for name in space.marginals}
        derived, columns = _derived(model, system)
        part |= {k: v for k, v in derived.items() if k not in space.declared}
        parts.append(
            {k: np.broadcast_to(np.ravel(v), len(rows), subok=True) for k, v in part.items()}
        )
    joined = {k: _bare(np.concatenate([part[k] for part in parts])) for k in parts[0]}
    columns = {name: column for name, column in columns.items() if column in joined}
    return QTable(joined | {"log_posterior": log_posterior}, copy=False), columns


def _derived(model: Model, system: System) -> tuple[dict[str, u.Quantity], dict[str, str]]:
    """The derived columns, and for each of the profile's parameters the name of its column."""
    halo, profile = model.halo, system.halo
    found, later = {}, {}
    if halo is not None and profile is not None:
        found, later = halo.sizes(system), halo.derived(profile)
    pairs = zip(model.terms, model.states(system), strict=True)
    own = {term.label: term.likelihood.report_columns(state) for term, state in pairs}
    counts = Counter(name for each in (*own.values(), later, found) for name in each)
    for label, each in own.items():
        # As for parameters, only a name that is shared gets its data set's label.
        for name, values in each.items():
            shared = len(own) > 1 and (counts[name] > 1 or name in model.space.declared)
            later[f"{name}_{label}" if shared else name] = values
    if halo is None or profile is None:
        return later, {}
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


def _total(data_sets: list[dict[str, Any]], key: str) -> float | None:
    """The sum of one entry over the data sets, or None if any of them lacks it."""
    values = [each[key] for each in data_sets]
    return None if None in values else sum(values)


def _concentration_relation(model: Model) -> ConcentrationRelation | None:
    return next((one for one in model.relations if isinstance(one, ConcentrationRelation)), None)


def _cut_off_notes(model: Model, samples: FloatArray) -> list[str]:
    """The transfer function and the half-mode mass behind a particle's mass that was fitted.

    The data see a cut-off. The thermal mass that it stands for depends on the transfer function.
    """
    space, cosmology = model.space, model.cosmology
    if cosmology is None or not (names := {"m_wdm", "m22"} & cosmology.free.keys()):
        return []
    (name,) = names
    if name == "m22" and model.halo is not None:  # There it acts through the soliton.
        return []
    found = []
    for level in (0.05, 0.5):
        x = np.median(samples, axis=0)
        x[space.index(name)] = np.quantile(samples[:, space.index(name)], level)
        spectrum = spectrum_of(cosmology.at(values := space.scalars(x))[0])
        mass = spectrum._half_mode_mass
        found.append(
            (f"{mass:.2g} Msun" if mass else "undefined")
            + f" at {values[name] * space.declared[name].unit:.3g}".rstrip()
        )
    return [
        f"{name} is for the transfer function {spectrum.transfer!r}. The half-mode mass is "
        f"{found[0]}, above which 95% of the posterior lies, and {found[1]}, the median."
    ]


def _relation_notes(model: Model) -> list[str]:
    """What the scaling relations leave out, or assume of the dark matter."""
    halo, notes = model.halo, []
    if model.priors != "lcdm" or halo is None or halo.cosmo is None:
        return []
    matched = any(isinstance(one, StellarMassRelation) for one in model.relations)
    if not matched and halo.parametrisation.whole and halo.mass.name not in model.space.chosen:
        notes.append(
            f"The stellar mass is unknown, so the prior on {halo.mass.name} does not use it."
        )
    if (relation := _concentration_relation(model)) is None:
        return notes
    scenario, start = relation.model.cosmo.scenario, "The prior on the concentration is"
    particle = [name for name in model.space.declared if name in PARTICLE]
    if followed := [name for name in particle if name in relation.follows]:
        notes.append(f"{start} {relation.source}, at the fit's own {' and '.join(followed)}.")
    elif particle:
        model_key = "laroche22" if "m22" in particle else "schneider12"
        notes.append(
            f"{start} that of {scenario} ({relation.source}), whatever {particle[0]} is. With "
            f"concentration={model_key!r} it follows {particle[0]}."
        )
    elif scenario != halo.cosmo.scenario:
        notes.append(
            f"{start} that of {scenario}. Choose another with concentration=, or priors='flat'."
        )
    if matched and {*particle} & {*model.cosmological}:
        notes.append(f"The prior on {halo.mass.name} is that of CDM, whatever {particle[0]} is.")
    return notes


def _misfit_notes(data: Mapping[str, Any], parameters: int, advice: str) -> list[str]:
    """A sentence if chi-square rejects the model for one data set."""
    if data["errors_fitted"] or None in (data["chi2"], data["n_points"]):
        return []
    if (freedom := data["n_points"] - parameters) < 1:
        return []
    if data["chi2"] <= 2 * freedom or chdtrc(freedom, data["chi2"]) >= 1e-3:
        return []
    start = "The model does not fit the data within their errors, so the intervals are too narrow."
    return [f"{start} {advice}".strip()]


def _plot_record(curves: Curves) -> dict[str, Any]:
    found = {"components": list(curves.components)} | {k: getattr(curves, k) for k in _LABELS}
    return found if curves.series is None else found | {"series": curves.series.name}


def _bare(column: u.Quantity) -> u.Quantity | FloatArray:
    """Dimensionless results are plain arrays."""
    return column.value if getattr(column, "unit", None) == u.one else column


def _plot_tables(curves: Curves) -> dict[str, QTable]:
    x_unit, y_unit = (getattr(values, "unit", u.one) for values in (curves.x, curves.y))

    def column(values: Floats, unit: u.UnitBase) -> u.Quantity | FloatArray:
        return _bare(np.ravel(u.Quantity(values, unit, dtype=float)))

    points = {"x": column(curves.x, x_unit)}
    points |= {name: column(getattr(curves, name), y_unit) for name in ("y", "error", "model")}
    points |= {k: column(v, x_unit if k[0] == "x" else y_unit) for k, v in curves.bars.items()}
    points["residual"] = column(curves.residual, u.one)
    draws = u.Quantity(curves.draws, y_unit).value
    band = np.quantile(draws, [0.025, 0.16, 0.84, 0.975], axis=0)
    along = {"model": curves.line, **dict(zip(("q025", "q16", "q84", "q975"), band, strict=True))}
    along |= {f"component_{i}": values for i, values in enumerate(curves.components.values())}
    lines = {"x": column(curves.grid, x_unit)} | {k: column(v, y_unit) for k, v in along.items()}
    if (series := curves.series) is not None:
        points |= {"series": series.of_points, "limit": series.limit}
        lines["series"] = series.of_grid
    return {"points": QTable(points), "lines": QTable(lines)}
