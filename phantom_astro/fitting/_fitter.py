"""What the fitters share: the posterior, the run, and the making of its result."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from scipy.special import chdtrc

from .._boundary import FloatArray, Floats, to_count
from .._frozen import Frozen
from .._registry import merge_references, unknown_name, warn_once
from ..exceptions import ConvergenceWarning, _warn
from ..io._api import printable
from ._parameters import Parameter, Space, Values
from ._records import cosmology_record, profile_record
from ._result import FitResult
from ._sampler import REFERENCES, Chain, sample
from ._survey import Target

if TYPE_CHECKING:
    from ..cosmology._api import Cosmology
    from ..profiles._api import Profile

# Rows per call of a fitter's kernels: bounds the memory, and keeps the arrays in cache.
_CHUNK = 1024
_BAND_DRAWS = 1000


@dataclass(frozen=True)
class Curves:
    """What a fit's plot shows. Everything along y has the unit of `y`; labels omit units."""

    x: u.Quantity
    y: u.Quantity
    error: Floats
    #: The best model at `x`.
    model: Floats
    #: (data - model)/error at `x`, in whatever space the likelihood uses.
    residual: Floats
    #: Where the lines are drawn, in the unit of `x`.
    grid: Floats
    #: The best model on `grid`.
    line: Floats
    #: The model on `grid` for each posterior draw: shape (draws, grid).
    draws: Floats
    x_label: str
    y_label: str
    components: Mapping[str, Floats] = field(default_factory=dict)
    x_scale: str = "linear"
    y_scale: str = "linear"


class Fitter(Frozen):
    """The base of the fitters.

    A subclass calls `_declare` in its constructor, and supplies `_log_likelihood`, `_profile`,
    `_curves`, `_data` and `_describe`. The other hooks are optional. Hooks run with NumPy's
    warnings off, and a likelihood that is not finite counts as zero.
    """

    _space: Space
    _cosmo: "Cosmology | None"
    _name: str
    _model: str
    _n_points: int
    _references: tuple[str, ...]

    def _declare(
        self,
        declared: Sequence[Parameter],
        chosen: Mapping[str, Any] | None,
        *,
        model: str,
        n_points: int,
        name: str = "",
        cosmo: "Cosmology | None" = None,
        references: Sequence[str] = (),
    ) -> None:
        """Store the parameters with the user's choices, and the facts that every result has."""
        h = None if cosmo is None else cosmo._background.h
        self._set(
            _space=Space(declared, chosen, h),
            _cosmo=cosmo,
            _name=name,
            _model=model,
            _n_points=n_points,
            _references=merge_references(references, REFERENCES),
        )

    def _log_likelihood(self, p: Values) -> FloatArray:
        """Shape (n,). Terms that depend on no parameter may be left out."""
        raise NotImplementedError

    def _log_joint_prior(self, p: Values) -> Floats:
        """Prior terms that tie parameters together, on top of the separate ones; shape (n,)."""
        return 0.0

    def _log_terms(self, p: Values) -> FloatArray:
        """The sum of the two above. Override it if they share costly work."""
        return self._log_likelihood(p) + self._log_joint_prior(p)

    def _more_starts(self, rng: np.random.Generator) -> list[FloatArray]:
        """Arrays of coordinates to climb from, where the usual search would miss a peak."""
        return []

    def _chi2(self, p: Values) -> FloatArray:
        """Shape (n,). Override it if the likelihood has a normalisation."""
        return -2 * self._log_likelihood(p)

    def _derived(self, p: Values) -> Mapping[str, Any]:
        """Further columns for the samples: Quantities or plain arrays with n entries."""
        return {}

    def _profile(self, p: Values) -> "Profile":
        """The halo; here `p` holds scalars."""
        raise NotImplementedError

    def _curves(self, best: Values, draws: Values) -> Curves:
        """The plot, from one row at the maximum and from many posterior draws."""
        raise NotImplementedError

    def _data(self) -> QTable:
        """The data as fitted, with a JSON-safe meta."""
        raise NotImplementedError

    def _describe(self) -> dict[str, Any]:
        """JSON-safe settings, other than the data, the cosmology and the parameters."""
        raise NotImplementedError

    def _remarks(self, best: Values) -> list[str]:
        """Sentences for the one `CalibrationWarning`; here `best` holds scalars."""
        return []

    def _notes(self, samples: QTable, best: Values) -> list[str]:
        """Sentences that the result shows without a warning."""
        return []

    @property
    def parameters(self) -> dict[str, str]:
        """Each parameter's name, with its prior or its fixed value in words."""
        space, found = self._space, {}
        for name, parameter in space.declared.items():
            words = space.priors.get(name) or f"fixed at {space.fixed[name]:.6g}"
            found[name] = words if parameter.unit == u.one else f"{words}, in {parameter.unit}"
        return found

    @property
    def references(self) -> tuple[str, ...]:
        """The works to cite."""
        return self._references

    @property
    def _settings(self) -> dict[str, Any]:
        """All that decides the posterior, the data aside, as JSON-safe values."""
        return {
            "fitter": type(self).__name__,
            "model": self._model,
            "parameters": self._space.describe(),
            "cosmology": cosmology_record(self._cosmo),
            **self._describe(),
        }

    def _log_rest(self, x: FloatArray) -> FloatArray:
        """The log posterior less the separate priors, at rows of coordinates."""
        if len(x) > _CHUNK:
            parts = np.array_split(x, -(-len(x) // _CHUNK))
            return np.concatenate([self._log_rest(part) for part in parts])
        total = self._log_terms(self._space.values(x))
        return np.where(np.isfinite(total), total, -np.inf)

    @property
    def _target(self) -> Target:
        return Target(self._space, self._log_rest, self._more_starts)

    def run(
        self,
        seed: int | None = None,
        *,
        walkers: int = 256,
        min_effective: int = 1000,
        max_steps: int = 20_000,
        progress: bool = True,
    ) -> FitResult:
        """Find the posterior's maximum, and sample until the chain has converged.

        Parameters
        ----------
        seed : int, optional
            One seed gives one result. By default a fresh one is drawn, and kept in the result.
        walkers : int
            Size of the ensemble, at least 32.
        min_effective : int
            Effective samples to reach. The chain must also be 50 autocorrelation times long.
        max_steps : int
            Steps of each walker, burn-in included, after which to give up.
        progress : bool
            Show a progress bar on standard error.

        Returns
        -------
        FitResult

        Warns
        -----
        ConvergenceWarning
            If the chain stopped short, or a parameter sits against a bound of its prior.
        """
        fit = self._run(
            seed,
            walkers=walkers,
            min_effective=min_effective,
            max_steps=max_steps,
            progress=progress,
        )
        warn_once(fit._record["remarks"])
        if problems := fit._record["problems"]:
            _warn(f"{fit._title}: {' '.join(problems)}", ConvergenceWarning)
        return fit

    def _run_options(self, **given: Any) -> dict[str, int]:
        """The checked options of `run` that decide its result, with the defaults filled in."""
        least = {"walkers": max(32, 4 * len(self._space.axes)), "min_effective": 1, "max_steps": 20}
        for name in given:
            if name not in least:
                raise unknown_name("option of run", name, least)
        given = (Fitter.run.__kwdefaults__ or {}) | given
        return {name: to_count(given[name], name, lowest) for name, lowest in least.items()}

    def _run(self, seed: int | None, *, progress: bool = False, **given: Any) -> FitResult:
        """`run` without its warnings, which stay in the result's notes."""
        seed = secrets.randbits(32) if seed is None else to_count(seed, "seed", 0)
        options = self._run_options(**given)
        rng = np.random.default_rng(seed)
        with np.errstate(all="ignore"):
            chain = sample(self._target, rng, label=self._model if progress else None, **options)
            return self._result(chain, rng, seed, options)

    def _table(self, x: FloatArray, log_posterior: FloatArray) -> QTable:
        """Free parameters and derived columns at rows of coordinates."""
        space, parts = self._space, []
        for start in range(0, len(x), 4 * _CHUNK):
            rows = x[start : start + 4 * _CHUNK]
            p = space.values(rows)
            part = {name: p[name] << space.declared[name].unit for name in space.axes}
            part |= {k: v for k, v in self._derived(p).items() if k not in space.declared}
            parts.append(
                {k: np.broadcast_to(np.ravel(v), len(rows), subok=True) for k, v in part.items()}
            )
        columns = {k: _bare(np.concatenate([part[k] for part in parts])) for k in parts[0]}
        return QTable(columns | {"log_posterior": log_posterior}, copy=False)

    def _result(
        self, chain: Chain, rng: np.random.Generator, seed: int, options: dict[str, int]
    ) -> FitResult:
        space = self._space
        samples = self._table(chain.samples, chain.log_posterior)
        best = self._table(chain.best[None], np.array([chain.best_log_posterior]))
        for name, value in space.fixed.items():
            best[name] = _bare([value] * space.declared[name].unit)
        row, scalars = space.values(chain.best[None]), space.scalars(chain.best)
        picked = rng.permutation(len(chain.samples))[:_BAND_DRAWS]
        curves = self._curves(row, space.values(chain.samples[picked]))
        bounded = space.against_bounds(chain.samples, chain.best)
        profile = self._profile(scalars)
        chi2 = float(self._chi2(row)[0])
        notes = _cautions(chi2, self._n_points - len(space.axes), chain.diagnostics["multimodal"])
        notes += _crossing_notes(samples)
        record = {
            "name": self._name,
            "seed": seed,
            "settings": self._settings | {"run": options},
            "free": list(space.axes),
            "log_axes": [k for k, axis in space.axes.items() if axis.log or space.declared[k].log],
            "n_points": self._n_points,
            "chi2": chi2,
            "log_likelihood": float(self._log_likelihood(row)[0]),
            "converged": not chain.problems,
            "diagnostics": chain.diagnostics | {"at_bound": list(bounded)},
            "problems": [*chain.problems, *bounded.values()],
            "remarks": list(dict.fromkeys(self._remarks(scalars))),
            "notes": notes + self._notes(samples, scalars),
            "references": list(merge_references(self._references, profile.references)),
            "profile": profile_record(profile),
            "plot": {
                "components": list(curves.components),
                **{k: getattr(curves, k) for k in ("x_label", "y_label", "x_scale", "y_scale")},
            },
        }
        tables = {"samples": samples, "best": best, "data": self._data(), **_plot_tables(curves)}
        return FitResult._from_parts(tables, record, profile=profile, cosmo=self._cosmo)

    def __repr__(self) -> str:
        about = f" to {printable(self._name)}" if self._name else ""
        lines = [f"<{type(self).__name__}: {self._model}{about}, {self._n_points} points"]
        lines += [f"  {name}: {words}" for name, words in self.parameters.items()]
        return "\n".join(lines) + ">"


def _cautions(chi2: float, freedom: int, multimodal: list[str]) -> list[str]:
    """Why a converged chain's intervals may still mislead."""
    found = []
    if freedom > 0 and chi2 > 2 * freedom and chdtrc(freedom, chi2) < 1e-3:
        found.append(
            "The model does not fit the data within their errors, so the intervals are too narrow."
        )
    if multimodal:
        found.append(
            f"The posterior has separate peaks in {' and '.join(multimodal)}, which a median and "
            "an interval do not describe. Look at corner()."
        )
    return found


def _crossing_notes(samples: QTable) -> list[str]:
    """In place of the composite profile's warning, the share of samples that would raise it."""
    if "crosses" not in samples.colnames or not (share := 1 - np.mean(samples["crosses"])):
        return []
    return [
        f"In {100 * share:.3g}% of the samples the soliton and the NFW profile do not cross. "
        "There the two are joined where they come closest, with a jump in density."
    ]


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
