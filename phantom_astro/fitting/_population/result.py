"""The result of a population fit."""

import copy
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import astropy.units as u
import numpy as np
from astropy.table import QTable
from numpy.typing import ArrayLike, NDArray
from scipy.special import chdtrc

from ..._boundary import FloatArray, owned, plain, to_number, to_scalar
from ..._frozen import Frozen
from ..._registry import unknown_name
from ...exceptions import InputError
from ...io._api import as_path, write_bytes
from .._results.storage import Format
from . import summary
from .curve import EvidenceCurve
from .folder import Entry

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ...plotting._api import GivenAxes

STORED_POPULATION = Format("population", 2, "PopulationResult.write")
#: The most galaxies that are named as carrying a result.
_MOST_NAMED = 8
_NO_ENTRY = Entry(math.nan, math.nan, False, math.nan, math.nan, "")


class PopulationResult(Frozen):
    """What `fit_population` returns. ``print(result)`` says what it does and does not show.

    Attributes
    ----------
    names : tuple of str
        The galaxies.
    log_evidence, log_evidence_error : ndarray
        Shape (galaxies, grid). They are NaN where a fit failed. An evidence pays for the share of
        its prior in which the model has no halo, and is -inf where it has none at all.

    Examples
    --------
    >>> curves, grid = [SPARC.download()["UGCA442"]], np.geomspace(0.05, 0.8, 9)
    >>> sample = fit_population(curves, "soliton_nfw", "m22", grid, noise="correlated", jobs=1)
    >>> print(f"{sample.best:.1f}")
    0.2
    """

    names: tuple[str, ...]
    log_evidence: FloatArray
    log_evidence_error: FloatArray
    _grid: FloatArray
    _unit: u.UnitBase
    #: A row for each galaxy, which runs over the grid and then over the cold haloes of comparison.
    _columns: dict[str, FloatArray]
    _fine: dict[str, FloatArray]
    _record: dict[str, Any]

    def __init__(self) -> None:
        raise TypeError("A PopulationResult comes from fit_population, or PopulationResult.read.")

    @classmethod
    def _from_entries(
        cls,
        grid: u.Quantity,
        rows: Mapping[str, Sequence[Entry | None]],
        prior: QTable,
        record: Mapping[str, Any],
    ) -> Self:
        filled = [[entry or _NO_ENTRY for entry in row] for row in rows.values()]
        columns = {
            name: np.array([[getattr(entry, name) for entry in row] for row in filled])
            for name in Entry._fields[:-1]
        }
        columns["fallback"] = np.array([[bool(entry.remark) for entry in row] for row in filled])
        warnings = dict.fromkeys(entry.remark for row in filled for entry in row if entry.remark)
        tables = {"grid": QTable({"value": grid}), "evidences": QTable(columns), "prior": prior}
        return cls._from_parts(tables, {**record, "names": list(rows), "remarks": list(warnings)})

    @classmethod
    def _from_parts(cls, tables: Mapping[str, QTable], record: Mapping[str, Any]) -> Self:
        new, grid = cls.__new__(cls), u.Quantity(tables["grid"]["value"])
        columns = {name: owned(column) for name, column in tables["evidences"].columns.items()}
        new._set(names=tuple(record["names"]), _grid=owned(grid.value), _unit=grid.unit)
        new._set(log_evidence=columns["log_evidence"][:, : len(grid)], _columns=columns)
        new._set(log_evidence_error=columns["error"][:, : len(grid)], _record=dict(record))
        new._set(_fine={name: owned(column) for name, column in tables["prior"].columns.items()})
        return new

    def _tables(self, rows: slice | list[int] = slice(None)) -> dict[str, QTable]:
        return {
            "grid": QTable({"value": self._grid * self._unit}),
            "evidences": QTable({name: column[rows] for name, column in self._columns.items()}),
            "prior": QTable(self._fine),
        }

    def _shown(self, values: ArrayLike) -> u.Quantity | float:
        return plain(np.array(values)) if self._unit == u.one else np.array(values) * self._unit

    @property
    def model(self) -> str:
        """The halo model's key."""
        return self._record["model"]

    @property
    def parameter(self) -> str:
        """The name of the shared parameter."""
        return self._record["parameter"]

    @property
    def grid(self) -> u.Quantity | FloatArray:
        """Its values, rising; a Quantity if it has a unit."""
        return self._shown(self._grid)

    @property
    def settings(self) -> dict[str, Any]:
        """The options and priors that the galaxies share, and the "prior" and "seed" of the run."""
        own = {key: self._record[key] for key in ("prior", "seed")}
        return copy.deepcopy(self._record["settings"]) | own

    @property
    def references(self) -> tuple[str, ...]:
        """The works to cite."""
        return tuple(self._record["references"])

    @property
    def failed(self) -> dict[str, str]:
        """The error of each galaxy that lacks an evidence. None of these enters any sum."""
        return dict(self._record["errors"])

    @cached_property
    def _used(self) -> NDArray[np.bool_]:
        return np.array([name not in self._record["errors"] for name in self.names])

    @property
    def combined(self) -> FloatArray:
        """Ln Z at each grid value, summed over the galaxies that have not `failed`."""
        total = self.log_evidence[self._used].sum(axis=0)
        return total if self._used.any() else total + np.nan

    @property
    def combined_error(self) -> FloatArray:
        """The standard error of `combined`, from the random numbers alone."""
        return np.sqrt(np.square(self.log_evidence_error[self._used]).sum(axis=0))

    def _curve_of(self, log_evidence: FloatArray) -> EvidenceCurve:
        return EvidenceCurve(self._grid, log_evidence, QTable(self._fine))

    @property
    def _has_result(self) -> bool:
        return bool(np.isfinite(self.combined).any())

    @cached_property
    def _curve(self) -> EvidenceCurve:
        if not self._has_result:
            raise InputError("No value of the grid has an evidence for these galaxies. See notes.")
        return self._curve_of(self.combined)

    @property
    def best(self) -> u.Quantity | float:
        """The grid value with the highest combined evidence, among those that the prior allows."""
        return self._shown(self._grid[self._curve.peak])

    @property
    def posterior(self) -> QTable:
        """The parameter on a finer grid, and the "probability" of each row under the prior."""
        curve = self._curve
        return QTable({self.parameter: self._shown(curve.values), "probability": curve.posterior})

    def interval(self, level: float = 0.95) -> tuple[u.Quantity | float, u.Quantity | float]:
        """The equal-tailed credible interval, or a one-sided limit.

        An end of the prior whose ln Z is within 4.5 of the highest is not ruled out. That side is
        then -inf or inf, and the other is a limit at this `level`, which depends on the prior's
        range. If the grid does not resolve a peak, the interval reaches the peak's neighbours.

        It takes the model as true, even where cold dark matter does far better. For a limit on a
        particle, use `constrain`.

        Parameters
        ----------
        level : float
            The probability inside, between 0 and 1.

        Returns
        -------
        low, high : Quantity or float
            In the unit of `grid`.
        """
        if not 0 < (share := to_scalar(to_number(level, "level"), "level")) < 1:
            raise InputError(f"level must lie between 0 and 1, such as 0.95, but got {level}.")
        low, high = self._curve.interval(share)
        return self._shown(low), self._shown(high)

    @property
    def log_bayes_factors(self) -> dict[str, float]:
        """The model's ln Z, averaged over the prior, less that of each cold halo.

        Those are "nfw", the `cored` halo, and "free_core", which is coreNFW with ``core="free"``.
        """
        return {key: self._curve.log_marginal - total for key, total in self._rivals.items()}

    @cached_property
    def _rivals(self) -> dict[str, float]:
        """The summed ln Z of each cold halo."""
        totals = self._columns["log_evidence"][self._used, len(self._grid) :].sum(axis=0)
        return dict(zip(self._record["compared"], totals.tolist(), strict=True))

    @cached_property
    def _own_curves(self) -> list[EvidenceCurve]:
        return [self._curve_of(row) for row in self.log_evidence[self._used]]

    @property
    def agreement(self) -> dict[str, Any]:
        """Whether the galaxies agree on one value.

        "log_bayes_factor" compares one shared value with a value for each galaxy. A wide prior
        favours the first, so "p_value" gives the chance of such scatter by the suspiciousness
        (Handley & Lemos 2019, Phys. Rev. D 100, 043504), which does not depend on the prior's
        width.

        "verdict" is "disagree" if the first is below -5 or the second below 0.001, which happens to
        under 1% of the samples that do share a value drawn from the prior. Otherwise it is "agree"
        if the second is above 0.05, and else "inconclusive". "agree" is true for that verdict only.
        """
        joint, own = self._curve, self._own_curves
        factor = joint.log_marginal - sum(curve.log_marginal for curve in own)
        suspiciousness, freedom = np.array(joint.moments) - np.sum([c.moments for c in own], axis=0)
        freedom = max(-freedom, 1.0)
        chance = float(chdtrc(freedom, max(freedom - 2 * suspiciousness, 0.0)))
        verdict = "agree" if chance > 0.05 else "inconclusive"
        if not (factor > -summary.STRONG and chance > 1e-3):
            verdict = "disagree"
        found = {"log_bayes_factor": factor, "p_value": chance}
        return found | {"agree": verdict == "agree", "verdict": verdict}

    @cached_property
    def _shares(self) -> FloatArray:
        """How much each galaxy moves the peak against its rivals, as a share of all of them."""
        rows, curve = self.log_evidence[self._used], self._curve
        pulls = np.abs(rows[:, [curve.peak]] - rows[:, curve.rivals])
        pulls = np.where(np.isfinite(pulls), pulls, 1.0) + 1e-300
        shares = np.full(len(self.names), np.nan)
        shares[self._used] = (pulls / pulls.sum(axis=0)).mean(axis=1)
        return shares

    @property
    def influential(self) -> tuple[str, ...]:
        """The galaxies that carry the result: those with half of the "share" in `galaxies`.

        They are at most eight, and at most a third of the sample, unless that is one.
        """
        order = np.argsort(-self._shares)[: self._used.sum()]
        half = np.searchsorted(np.cumsum(self._shares[order]), 0.5) + 1
        count = min(half, _MOST_NAMED, max(len(order) // 3, 1))
        return tuple(self.names[i] for i in order[:count])

    def without(self, names: Iterable[str] | str | None = None) -> "PopulationResult":
        """The result without these galaxies; by default, without the `influential` ones.

        Parameters
        ----------
        names : str or list of str, optional
            The galaxies to leave out.

        Returns
        -------
        PopulationResult
            Nothing is fitted again.
        """
        names = self.influential if names is None else [names] if isinstance(names, str) else names
        for name in (dropped := set(names)):
            if name not in self.names:
                raise unknown_name("galaxy", name, self.names)
        rows = [i for i, name in enumerate(self.names) if name not in dropped]
        if not rows:
            raise InputError("That would leave no galaxy.")
        errors = {k: why for k, why in self._record["errors"].items() if k not in dropped}
        record = self._record | {"names": [self.names[i] for i in rows], "errors": errors}
        return self._from_parts(self._tables(rows), record)

    def galaxies(self) -> QTable:
        """One row for each galaxy, the most influential first.

        Returns
        -------
        QTable
            "name"; "best", its own best grid value; "share", its part in how far the combined peak
            stands above its flanks and the next peak; "vs_nfw", "vs_cored" and "vs_free_core", its
            ln Z at the combined `best` less that of each; "pull", the most widths that one of its
            parameters then lies from the centre of a Gaussian prior; and "reliable". A failed
            galaxy has NaN.
        """
        each, used = self._columns["log_evidence"], self._used
        best = np.where(used, self._grid[np.nan_to_num(self.log_evidence).argmax(axis=1)], np.nan)
        at_best = np.where(used, each[:, self._curve.peak], np.nan)
        table = QTable({"name": self.names, "best": self._shown(best), "share": self._shares})
        rivals = each[:, len(self._grid) :].T
        for name, rival in zip(("vs_nfw", "vs_cored", "vs_free_core"), rivals, strict=False):
            table[name] = at_best - rival
        table["pull"] = self._columns["pull"][:, self._curve.peak]
        table["reliable"] = self._columns["reliable"].all(axis=1)
        for name in table.colnames[1:-1]:
            table[name].info.format = ".3g"
        return table[np.argsort(-self._shares, kind="stable")]

    def to_table(self) -> QTable:
        """One row for each grid value: the parameter, "combined", and each galaxy's ln Z."""
        columns = {self.parameter: self.grid, "combined": self.combined}
        for name, row in zip(self.names, self.log_evidence, strict=True):
            columns[f"galaxy {name}" if name in columns or not name else name] = row
        return QTable(columns)

    @property
    def diagnostics(self) -> dict[str, Any]:
        """The flags "peak_at_edge" and "too_coarse", and the "unreliable" galaxies."""
        doubtful = self._used & ~self._columns["reliable"].all(axis=1)
        known = self._has_result and len(self._grid) > 1
        return {
            "peak_at_edge": known and self._curve.peak in (0, len(self._grid) - 1),
            "too_coarse": known and self._curve.too_coarse,
            "unreliable": [name for name, flag in zip(self.names, doubtful, strict=True) if flag],
        }

    @property
    def _failure_note(self) -> str:
        return summary.failure_note(self)

    @property
    def _problems(self) -> list[str]:
        return summary.warnings(self)

    @property
    def notes(self) -> tuple[str, ...]:
        """Every warning of the run, and whatever else you should know before quoting it."""
        return tuple(summary.notes(self))

    def plot(self, axes: "GivenAxes" = None) -> tuple["Axes", "Axes"]:
        """Draw the evidences against that of NFW, and below them each galaxy's preferred values.

        Parameters
        ----------
        axes : pair of matplotlib.axes.Axes, optional
            By default a new figure is made.

        Returns
        -------
        curves, galaxies : matplotlib.axes.Axes
        """
        from ...plotting._api import plot_population

        names = [name for name, used in zip(self.names, self._used, strict=True) if used]
        each, count = self._columns["log_evidence"][self._used], len(self._grid)
        # Data that need no halo have no NFW fit, so each is drawn against its own best.
        base = each[:, [count]] if self._rivals else each.max(axis=1, keepdims=True)
        cored = {key: total - base.sum() for key, total in list(self._rivals.items())[1:]}
        return plot_population(
            self._grid * self._unit,
            each[:, :count] - base,
            axes,
            marked={name: names.index(name) for name in self.influential},
            cored=cored,
            baseline="NFW" if self._rivals else "best",
            parameter=self.parameter,
            title=summary.title(self),
        )

    def write(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Store the whole result in one FITS file, without pickle.

        Parameters
        ----------
        path : path-like
        overwrite : bool
            Replace an existing file.
        """
        content = STORED_POPULATION.encode(self._tables(), self._record)
        write_bytes(as_path(path), content, overwrite=overwrite)

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "PopulationResult":
        """Restore a result that `write` stored.

        Parameters
        ----------
        path : path-like
            The FITS file.

        Returns
        -------
        PopulationResult
        """
        return STORED_POPULATION.read(as_path(path), cls._from_parts)[0]

    def __repr__(self) -> str:
        return summary.as_text(self)
