"""Tables of results that suit a terminal and a paper.

astropy narrows a wide table by dropping its middle columns, which here hold the numbers. `Summary`
keeps the columns that matter most instead. `FitTable` adds LaTeX, and the files of `ecsv`.
"""

import math
import shutil
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import astropy.units as u
import numpy as np
from astropy import conf
from astropy.io.registry import UnifiedReadWriteMethod
from astropy.table import QTable

from ...plotting._api import Label, unit_math
from . import ecsv, latex
from .labels import changed, chosen_names, defined_symbol

_QUANTILES = ("q16", "median", "q84")
_HALO = ("M200", "M", "concentration", "m22", "m_wdm", "cross_section")
_COMPARISON = ("model", "n_free", "chi2", "delta_bic", "log_evidence", "log_bayes_factor")
_CATALOGUE = ("name", "model", *_HALO, "reduced_chi2", "log_evidence")


class Summary(QTable):
    """A QTable that, where it is too wide to print, leaves out the columns that matter least."""

    #: The most important first.
    _ranked: ClassVar[tuple[str, ...]] = ("parameter", "median", "q16", "q84", "unit", "best")

    def _narrowed(self, max_width: int | None) -> tuple[QTable, list[str]]:
        """The columns that fit as a plain table, and a line that counts the others."""
        whole = QTable(self, copy=False)
        whole.pprint_exclude_names = self.pprint_exclude_names()
        whole.pprint_include_names = self.pprint_include_names()
        width = max_width or conf.max_width or shutil.get_terminal_size().columns
        names = [name for name in self.colnames if name not in (self.pprint_exclude_names() or ())]
        if not len(self) or not names or self.pprint_include_names() or width < 0:
            return whole, []
        needs = {k: 1 + max(map(len, whole[[k]].pformat(-1, -1, show_dtype=True))) for k in names}
        if sum(needs.values()) <= width + 1:
            return whole, []
        for name in names:
            if whole[name].dtype.kind == "f" and whole[name].info.format is None:
                whole[name] = whole[name].copy()
                whole[name].info.format = ".5g"
                needs[name] = 1 + max(map(len, whole[[name]].pformat(-1, -1, show_dtype=True)))
        kept: list[str] = []
        for name in dict.fromkeys([*(k for k in self._ranked if k in needs), *names]):
            if kept and sum(needs[k] for k in (*kept, name)) > width + 1:
                break
            kept.append(name)
        whole.pprint_include_names = kept
        left = len(names) - len(kept)
        return whole, [f"({left} more in .colnames; .pprint_all() shows them)"] * bool(left)

    def pformat(
        self, max_lines: int | None = -1, max_width: int | None = -1, *args: Any, **named: Any
    ) -> list[str]:
        """The table as lines of text; see `astropy.table.Table.pformat`.

        Parameters
        ----------
        max_lines, max_width : int, optional
            The most lines, and characters in a line; -1 sets no limit, and None the terminal's. A
            table that is too wide leaves out its least important columns.
        *args, **named
            The other arguments of astropy's method.

        Returns
        -------
        list of str
            The lines.
        """
        table, note = self._narrowed(max_width)
        return table.pformat(max_lines, max_width, *args, **named) + note * (not named.get("html"))

    def pprint(
        self, max_lines: int | None = None, max_width: int | None = None, *args: Any, **named: Any
    ) -> None:
        """Print the table; see `astropy.table.Table.pprint`.

        Parameters
        ----------
        max_lines, max_width : int, optional
            The most lines, and characters in a line; -1 sets no limit, and None the terminal's. A
            table that is too wide leaves out its least important columns.
        *args, **named
            The other arguments of astropy's method.
        """
        table, note = self._narrowed(max_width)
        table.pprint(max_lines, max_width, *args, **named)
        for line in note:
            print(line)

    def __repr__(self) -> str:
        table, note = self._narrowed(None)
        return "\n".join([repr(table).replace("QTable", type(self).__name__, 1), *note])


class FitTable(Summary):
    r"""The QTable that `compare_fits` and `fit_catalogue` return.

    It prints the columns that matter most in the width at hand. ``FitTable.read(path)`` reads a
    stored catalogue. It and ``write`` take ECSV files as UTF-8, whatever the locale.

    Examples
    --------
    >>> table = FitTable({"model": ["nfw"], "log_evidence": [-31.416], "log_evidence_error": [0.2]})
    >>> print(table.to_latex().splitlines()[4])
    nfw & $-31.42 \pm 0.20$ \\[2pt]
    """

    read = UnifiedReadWriteMethod(ecsv.Read)
    write = UnifiedReadWriteMethod(ecsv.Write)
    _ranked = (
        *("name", "model", "status", "converged", "log_bayes_factor", "log_evidence", "M200"),
        *(
            "M",
            "delta_bic",
            "reduced_chi2",
            "concentration",
            "n_free",
            "chi2",
            "log_evidence_error",
        ),
    )

    def to_latex(
        self,
        columns: Sequence[str] | None = None,
        *,
        labels: Mapping[str, str] | None = None,
        units: Mapping[str, str | u.UnitBase] | None = None,
    ) -> str:
        """A LaTeX tabular, with each value rounded to its error.

        A parameter is given as its median and 68% interval. Notes mark the fits that have not
        converged, and the parameters that lie against a bound of their prior.

        Parameters
        ----------
        columns : list of str, optional
            By default the names, the halo's main parameters and the main statistics.
        labels, units : dict, optional
            For any column, a LaTeX symbol or a unit to show in place of the usual one.

        Returns
        -------
        str
        """
        usual = _COMPARISON if "log_bayes_factor" in self.colnames else _CATALOGUE
        stems = (name.removesuffix("_median") for name in self.colnames)
        known = dict.fromkeys([*self.colnames, *filter(self._has_interval, stems)])
        both = {*self.colnames} >= {"model", "log_evidence"}
        default = [name for name in usual if name in known] if both else self.colnames
        if both and usual is _CATALOGUE and not known.keys() & {*_HALO}:
            default[2:2] = filter(self._has_interval, known)  # a catalogue without a halo
        names = chosen_names(columns, default, known, "column")
        own = {k: self[k if k in self.colnames else f"{k}_median"].unit or u.one for k in known}
        # A galaxy's halo is at 200 times the critical density. Others state their definition.
        stated = {self._entry(i, "mdef") for i in range(len(self))} - {None}
        stated |= {"200c"} if "M200" in known else set()
        mdef = stated.pop() if len(stated) == 1 else None
        shown = changed(
            {k: Label(defined_symbol(k, v, mdef), v) for k, v in own.items()}, labels, units
        )
        words = [k for k in names if k in self.colnames and self[k].dtype.kind in "USOb"]
        head = [
            [
                latex.escaped(k)
                if k in words and k not in (labels or ())
                else f"${shown[k].symbol}$"
                for k in names
            ]
        ]
        if any(below := [unit_math(shown[name].unit) for name in names]):
            head.append([f"$[{unit}]$" if unit else "" for unit in below])
        rows = []
        for i in range(len(self)):
            cells = [
                self._cell(i, k, None if k in words else own[k].to(shown[k].unit)) for k in names
            ]
            if self._entry(i, "status") == "not converged" or self._entry(i, "converged") is False:
                cells[0] += latex.flagged("", latex.NOT_CONVERGED)
            rows.append(cells)
        leading = next((i for i, name in enumerate(names) if name not in words), len(names))
        return latex.tabular(head, rows, leading)

    def _has_interval(self, name: str) -> bool:
        return all(f"{name}_{key}" in self.colnames for key in _QUANTILES)

    def _entry(self, row: int, name: str) -> Any:
        """A plain value, or None if it is absent, masked or NaN."""
        if name not in self.colnames or np.any(getattr(value := self[name][row], "mask", False)):
            return None
        value = np.asarray(value).item()
        return None if isinstance(value, float) and math.isnan(value) else value

    def _cell(self, row: int, name: str, factor: float | None) -> str:
        value = self._entry(row, name)
        if factor is None:
            return latex.MISSING if value is None else latex.escaped(str(value))
        if self._has_interval(name) and self._entry(row, f"{name}_median") is not None:
            low, median, high = (factor * self._entry(row, f"{name}_{k}") for k in _QUANTILES)
            bounded = name in (self._entry(row, "at_bound") or "").split(",")
            text = latex.with_errors(median, median - low, high - median)
            return latex.flagged(text, *[latex.AT_BOUND] * bounded)
        if value is None:
            return latex.MISSING
        error = self._entry(row, f"{name}_error")
        doubtful = self.meta.get("unreliable", ())
        marks = [latex.UNRELIABLE] * (
            name in ("log_evidence", "log_bayes_factor") and self._entry(row, "model") in doubtful
        )
        if name == "log_bayes_factor" and value == 0:
            return latex.flagged("0", *marks)
        if name == "log_bayes_factor":
            # The best fit's own row may have been cut away, so its error is kept apart.
            errors = self._entry(row, "log_evidence_error"), self.meta.get("highest_evidence_error")
            error = None if None in errors else math.hypot(*errors)
        if error is not None:
            return latex.flagged(
                latex.with_errors(*(factor * x for x in (value, error, error))), *marks
            )
        if isinstance(value, int):
            return f"${value}$"
        if name.endswith(("chi2", "aic", "bic")):
            return f"${value:.{2 if name == 'reduced_chi2' else 1}f}$"
        return latex.flagged(latex.number(factor * value), *marks)
