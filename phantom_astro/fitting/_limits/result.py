"""The result of `constrain`: named probes, their sum, and what that excludes."""

import copy
import os
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import astropy.units as u
import numpy as np
from astropy.table import QTable
from numpy.typing import ArrayLike

from ..._boundary import FloatArray, owned, plain, to_number, to_scalar
from ..._frozen import Frozen
from ..._registry import merge_references, unknown_name
from ...exceptions import InputError
from ...halo._api import to_flag
from ...io._api import as_path, write_bytes
from .._results.storage import Format
from . import summary
from .ranges import excluded_ranges, upper_limits
from .self_tests import ProbeSums, for_exclusion, resampled_band, self_tests

if TYPE_CHECKING:
    from matplotlib.axes import Axes

STORED_LIMIT = Format("limit", 1, "LimitResult.write")


class LimitResult(Frozen):
    """What `constrain` returns. ``print(limit)`` says what is excluded, and which part holds.

    ``limit["SPARC"]`` is the result of one probe alone.

    Examples
    --------
    >>> limit = constrain({"dwarf": [SPARC.download()["DDO154"]]}, "m22", [1, 1000], jobs=1)
    >>> limit.names, limit.against_cold.shape
    (('dwarf',), (1, 2))
    """

    _grid: FloatArray
    _unit: u.UnitBase
    #: A row for each member of each probe; see docs/stored-fits.md.
    _columns: dict[str, FloatArray]
    _record: dict[str, Any]

    def __init__(self) -> None:
        raise TypeError("A LimitResult comes from constrain, or from LimitResult.read(path).")

    @classmethod
    def _from_parts(cls, tables: Mapping[str, QTable], record: Mapping[str, Any]) -> Self:
        new, grid = cls.__new__(cls), u.Quantity(tables["grid"]["value"])
        members = tables["members"]
        columns = {name: owned(np.array(members[name], float)) for name in members.colnames}
        new._set(_grid=owned(grid.value), _unit=grid.unit, _columns=columns, _record=dict(record))
        return new

    def _tables(self, rows: slice = slice(None)) -> dict[str, QTable]:
        return {
            "grid": QTable({"value": self._grid * self._unit}),
            "members": QTable({name: column[rows] for name, column in self._columns.items()}),
        }

    def _shown(self, values: ArrayLike) -> u.Quantity | float:
        return plain(np.array(values)) if self._unit == u.one else np.array(values) * self._unit

    @cached_property
    def _rows(self) -> dict[str, slice]:
        """Where each probe's members are in the columns."""
        probes = self._record["probes"]
        ends = np.cumsum([0] + [len(probe["members"]) for probe in probes])
        return {probe["name"]: slice(*ends[i : i + 2]) for i, probe in enumerate(probes)}

    @cached_property
    def _probes(self) -> list[ProbeSums]:
        return [
            ProbeSums({name: column[rows] for name, column in self._columns.items()}, record)
            for rows, record in zip(self._rows.values(), self._record["probes"], strict=True)
        ]

    @property
    def names(self) -> tuple[str, ...]:
        """The probes."""
        return tuple(self._rows)

    @property
    def parameter(self) -> str:
        """The name of the particle's parameter."""
        return self._record["parameter"]

    @property
    def grid(self) -> FloatArray | u.Quantity:
        """Its values, rising; a Quantity if it has a unit."""
        return self._shown(self._grid)

    @property
    def against_cold(self) -> FloatArray:
        """Each probe's ln B against cold dark matter, with shape (probes, grid)."""
        return np.array([probe.total for probe in self._probes])

    @property
    def combined(self) -> FloatArray:
        """The sum of `against_cold` over the probes, which takes them as independent."""
        return self.against_cold.sum(axis=0)

    @property
    def combined_error(self) -> FloatArray:
        """The standard error of `combined`, from the random numbers alone."""
        return np.sqrt(np.sum([probe.variance for probe in self._probes], axis=0))

    @cached_property
    def _self_tests(self) -> dict[str, FloatArray]:
        return self_tests(self._probes)

    @property
    def self_tests(self) -> dict[str, FloatArray]:
        """`combined` when one assumption is changed, under the name of each change.

        The most influential galaxies are a tenth of each sample, but from one to eight. They are
        chosen anew at each grid value, as those whose loss weakens the result there most.
        """
        return {name: curve.copy() for name, curve in self._self_tests.items()}

    def excluded(
        self, odds: float = 20, *, robust: bool = False
    ) -> list[tuple[u.Quantity | float, u.Quantity | float]]:
        """The ranges in which cold dark matter is more than `odds` times as likely.

        Parameters
        ----------
        odds : float
            Above 1.
        robust : bool
            Give only what every one of the `self_tests` excludes too.

        Returns
        -------
        list of (low, high)
            Edges are interpolated between the grid's values. A range that reaches an end of the
            grid stops there, since nothing is known beyond; that end is not a limit.
        """
        curves = [self.combined, *for_exclusion(self._self_tests, self.combined).values()]
        odds = _checked_odds(odds)
        ranges = excluded_ranges(self._grid, curves[0], odds)
        for curve in curves[1:] if to_flag(robust, "robust") else ():
            others = excluded_ranges(self._grid, curve, odds)
            shared = ([max(a, c), min(b, d)] for a, b in ranges for c, d in others)
            ranges = [[low, high] for low, high in shared if low <= high]
        return [(self._shown(low), self._shown(high)) for low, high in ranges]

    def soliton_limit(self, odds: float = 20) -> FloatArray:
        """The most that solitons can weigh, over what the core-halo relation says, on the grid.

        The relation is scaled by a factor A, keeping its scatter, until the galaxies exclude it at
        these `odds`. This limit still holds if the relation's normalisation is wrong.

        Parameters
        ----------
        odds : float
            Above 1, as in `excluded`.

        Returns
        -------
        ndarray
            The A above which all are excluded, up to 3.2. It is inf where 3.2 is allowed, and
            0.05, the least that is tried, where even that is excluded.
        """
        probes = [probe for probe in self._probes if probe.has("shifted")]
        if not probes:
            raise InputError(
                "No probe has galaxies with an added soliton, so there is no limit on its mass. "
                "Constrain 'm22' with a list of rotation curves or of dwarfs' stars."
            )
        shifted = [np.nan_to_num(probe.columns["shifted"], neginf=-np.inf) for probe in probes]
        total = np.sum([p.summed(each) for p, each in zip(probes, shifted, strict=True)], axis=0)
        return upper_limits(10 ** np.array(self._record["shifts"]), total, _checked_odds(odds))

    def galaxies(self) -> QTable:
        """One row for each member of each probe, the one that excludes most first.

        Returns
        -------
        QTable
            "probe" and "name"; "against_cold", its own ln B on the grid, before the outlier model;
            the "error" of that; and whether it is "reliable".
        """
        pairs = [(p["name"], name) for p in self._record["probes"] for name in p["members"]]
        table = QTable(rows=pairs, names=["probe", "name"])
        table["against_cold"], table["error"] = self._columns["log_factor"], self._columns["error"]
        table["reliable"] = self._columns["reliable"].all(axis=1)
        table["against_cold"].format = table["error"].format = ".2f"
        each = np.concatenate([probe.each for probe in self._probes])
        return table[np.argsort(np.minimum(each, 0).sum(axis=1), kind="stable")]

    def __getitem__(self, name: str) -> "LimitResult":
        if not isinstance(name, str) or name not in self._rows:
            raise unknown_name("probe", name, self.names)
        probes = [probe for probe in self._record["probes"] if probe["name"] == name]
        return self._from_parts(self._tables(self._rows[name]), self._record | {"probes": probes})

    @property
    def failed(self) -> dict[tuple[str, str], str]:
        """Why each (probe, galaxy) that has no result failed. None of these enters any sum."""
        probes = self._record["probes"]
        return {(p["name"], name): why for p in probes for name, why in p["errors"].items()}

    @property
    def settings(self) -> dict[str, Any]:
        """For each probe, the options and priors that its members share, and the run's "seed"."""
        return {
            p["name"]: copy.deepcopy(p["settings"])
            | {"outliers": p["outliers"], "seed": self._record["seed"]}
            for p in self._record["probes"]
        }

    @property
    def references(self) -> tuple[str, ...]:
        """The works to cite."""
        return merge_references(*(probe["references"] for probe in self._record["probes"]))

    @property
    def notes(self) -> tuple[str, ...]:
        """Every warning of the run, and whatever else you should know before quoting it."""
        return (*summary.failures(self), *summary.warnings(self), *summary.notes(self))

    def plot(
        self, ax: "Axes | None" = None, *, quoted: Mapping[str, ArrayLike] | None = None
    ) -> "Axes":
        """Draw ln B of each probe and of their sum, and under it the ranges that each excludes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default a new figure is made.
        quoted : dict, optional
            Published limits to show apart from the sum, such as ``{"Lyman-alpha": 20}``. A value
            is a lower limit on a mass or an upper limit on a cross-section; a pair is an excluded
            range.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from ...plotting._api import ExcludedBar, plot_limit

        def bar(name: str, result: "LimitResult") -> ExcludedBar:
            whole, holds = (result.excluded(robust=robust) for robust in (False, True))
            return ExcludedBar(
                name, *([list(map(self._floats, r)) for r in x] for x in (whole, holds))
            )

        bars = [bar(name, self[name]) for name in self.names]
        bars += [bar("all", self)] * (len(bars) > 1)
        core = sum(probe.free_core for probe in self._probes)
        return plot_limit(
            self._grid * self._unit,
            dict(zip(self.names, self.against_cold, strict=True)),
            ax,
            band=resampled_band(self._probes),
            tests={k: v for k, v in self._self_tests.items() if "rings" in k},
            free_core=core if any(p.has("free_core") for p in self._probes) else None,
            bars=bars,
            quoted=self._quoted_ranges(quoted),
            parameter=self.parameter,
        )

    def _floats(self, value: u.Quantity | float) -> float:
        return float(u.Quantity(value).to_value(self._unit))

    def _quoted_ranges(
        self, quoted: Mapping[str, ArrayLike] | None
    ) -> dict[str, tuple[float, float]]:
        """A user's published limits as excluded ranges, open ones reaching to 0 or inf."""
        found = {}
        try:
            for name, limit in (quoted or {}).items():
                ends = np.atleast_1d(u.Quantity(limit).to_value(self._unit)).tolist()
                if len(ends) == 1:
                    ends = [*ends, np.inf] if self.parameter == "cross_section" else [0.0, *ends]
                low, high = ends
                if not 0 <= low < high:
                    raise ValueError
                found[str(name)] = low, high
        except (AttributeError, TypeError, ValueError):
            raise InputError(
                f"quoted must map names to a positive {self.parameter}, or to a rising pair of "
                f"them, with the grid's unit if it has one, but got {quoted!r}."
            ) from None
        return found

    def write(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Store the whole result in one FITS file, without pickle.

        Parameters
        ----------
        path : path-like
        overwrite : bool
            Replace an existing file.
        """
        content = STORED_LIMIT.encode(self._tables(), self._record)
        write_bytes(as_path(path), content, overwrite=overwrite)

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "LimitResult":
        """Restore a result that `write` stored.

        Parameters
        ----------
        path : path-like
            The FITS file.

        Returns
        -------
        LimitResult
        """
        return STORED_LIMIT.read(as_path(path), cls._from_parts)[0]

    def __repr__(self) -> str:
        return summary.as_text(self)


def _checked_odds(odds: float) -> float:
    if not (checked := to_scalar(to_number(odds, "odds"), "odds")) > 1:
        raise InputError(f"odds must be above 1, such as 20 for B < 1/20, but got {odds}.")
    return checked
