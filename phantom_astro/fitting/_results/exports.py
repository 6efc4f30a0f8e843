"""A fit for a paper, and for other packages."""

import contextlib
import importlib
import io
import re
from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._version import __version__
from ...exceptions import InputError, MissingDependencyError
from ...plotting._api import unit_math
from . import latex
from .citations import citations
from .curves import curve_table
from .figures import by_walker, unit_of
from .labels import chosen_names
from .record import FitRecord


class Exports(FitRecord):
    """The methods of `FitResult` that give it in another form."""

    def curve(
        self, radii: u.Quantity | None = None, *, data_set: str | int | None = None
    ) -> QTable:
        """The model and the credible band of `plot`, as numbers.

        A rotation curve, a density, a velocity dispersion and a plain excess surface density are
        computed anew at any radii, from up to 2000 samples. Other lensing signals and your own
        likelihoods are interpolated between the figure's points, and refused beyond them.

        Parameters
        ----------
        radii : Quantity, optional
            As the data list them, so at the catalogue's distance. By default the figure's own,
            and then each of its components has a column too.
        data_set : str or int, optional
            For a joint fit, the label of the data set.

        Returns
        -------
        QTable
            "x", the "model" at `best`, and the posterior's "q025", "q16", "q84" and "q975".

        Warns
        -----
        DataWarning
            If a rotation curve is wanted where its baryons are not listed.
        """
        return curve_table(self, radii, data_set)

    def to_latex(
        self,
        parameters: Sequence[str] | None = None,
        *,
        labels: Mapping[str, str] | None = None,
        units: Mapping[str, str | u.UnitBase] | None = None,
    ) -> str:
        """A LaTeX tabular of medians and 68% intervals, rounded to two digits of the smaller error.

        Notes mark a chain that has not converged, a parameter against a bound of its prior, and
        one with separate peaks. A parameter with only a lower limit is given as that.

        Parameters
        ----------
        parameters : list of str, optional
            Free, derived or fixed quantities; by default all those of `summary`.
        labels, units : dict, optional
            For any parameter, a LaTeX symbol or a unit to show in place of the usual one.

        Returns
        -------
        str
            The ``tabular`` environment, which needs no LaTeX package.
        """
        summary, shown, chain = self.summary(), self._labels(labels, units), self.diagnostics
        sampled = {str(row["parameter"]): row for row in summary}
        fixed = [
            k for k, entry in self._record["settings"]["parameters"].items() if "fixed" in entry
        ]
        best, rows = self.best, []
        for name in chosen_names(parameters, sampled, [*sampled, *fixed], "parameter"):
            at_best, label = u.Quantity(best[name]), shown[name]
            factor = at_best.unit.to(label.unit)
            if (limit := self._record.get("lower_limits", {}).get(name)) is not None:
                cell = rf"$> {latex.number(factor * limit, 2)}$ (95\%, flat in the inverse)"
            elif name in sampled:
                low, median, high = (
                    factor * float(sampled[name][k]) for k in ("q16", "median", "q84")
                )
                marks = [latex.AT_BOUND] * (name in chain["at_bound"])
                marks += [latex.PEAKS] * (name in chain.get("multimodal", ()))
                cell = latex.flagged(latex.with_errors(median, median - low, high - median), *marks)
            else:
                cell = f"${latex.number(factor * at_best.value, 6)}$ (fixed)"
            unit = unit_math(label.unit)
            rows.append([f"${label.symbol}$", f"${unit}$" if unit else "", cell])
        doubt = "" if self.converged else latex.flagged("", latex.NOT_CONVERGED)
        return latex.tabular([["parameter", "unit", r"median and 68\% interval" + doubt]], rows, 2)

    def citations(self, style: str = "plain") -> str:
        r"""The works in `references`, each once, ready for a manuscript.

        Parameters
        ----------
        style : {"plain", "keys", "bibtex", "ads"}
            One work on each line; keys for ``\cite{}``; the BibTeX entries for those keys; or a
            bibcode or arXiv number on each line, from which ADS exports entries with titles and
            all authors. Our entries have surnames, year, journal, volume and page or arXiv number,
            and a link to ADS. Any other text becomes a note. The keys are not bibcodes.

        Returns
        -------
        str
            The text, to print or to write to a file.
        """
        return citations(self.references, style)

    def to_arviz(self) -> Any:
        """The samples for ArviZ, with each walker as a chain.

        Each variable has its unit in the attribute "units", and `log_posterior` is the statistic
        "lp". Walkers are not independent chains, so take R-hat as a rough guide.

        Returns
        -------
        arviz.InferenceData, or from ArviZ 1.0 on an xarray.DataTree
        """
        arviz, samples = _optional("arviz"), self._tables["samples"]
        xarray = importlib.import_module("xarray")  # ArviZ depends on it.
        if taken := sorted({"chain", "draw"} & {*samples.colnames}):
            raise InputError(f"ArviZ reserves the name {taken[0]!r}. Rename that parameter.")
        chains = {name: by_walker(self, name) for name in samples.colnames}
        groups = {"sample_stats": {"lp": chains.pop("log_posterior")}, "posterior": chains}
        sets = {}
        for group, variables in groups.items():
            walkers, draws = next(iter(variables.values())).shape
            sets[group] = xarray.Dataset(
                {name: (("chain", "draw"), values) for name, values in variables.items()},
                {"chain": np.arange(walkers), "draw": np.arange(draws)},
                {"inference_library": "phantom_astro", "inference_library_version": __version__},
            )
        for name in chains:
            sets["posterior"][name].attrs["units"] = str(unit_of(self, name))
        if arviz.__version__.startswith("0."):
            return arviz.InferenceData(**sets)
        return xarray.DataTree.from_dict(sets)

    def to_getdist(
        self,
        *,
        labels: Mapping[str, str] | None = None,
        units: Mapping[str, str | u.UnitBase] | None = None,
    ) -> Any:
        """The samples for GetDist, with their labels, and with the derived quantities marked.

        The ends of `Uniform` and `LogUniform` priors become ranges, so that GetDist does not smooth
        across them. Quantities with an infinite sample are left out.

        Parameters
        ----------
        labels, units : dict, optional
            For any parameter, a LaTeX symbol or a unit to use in place of the usual one.

        Returns
        -------
        getdist.MCSamples
        """
        getdist, samples = _optional("getdist"), self._tables["samples"]
        shown, declared = self._labels(labels, units), self._record["settings"]["parameters"]
        names, texts, columns, ranges = [], [], [], {}
        for name in map(str, self.summary()["parameter"]):
            if not np.isfinite(samples[name]).all():
                continue
            factor = unit_of(self, name).to(shown[name].unit)
            key, free = re.sub(r"[\s*?]", "_", name), name in self._record["free"]
            names.append(key + "*" * (not free))
            texts.append(shown[name]._replace(log=False).math())
            columns.append(factor * np.asarray(samples[name]))
            if free and (ends := _flat_prior_ends(declared[name])):
                ranges[key] = [factor * end for end in ends]
        # GetDist prints that it has removed no burn-in.
        with contextlib.redirect_stdout(io.StringIO()):
            return getdist.MCSamples(
                samples=np.transpose(columns),
                loglikes=-np.asarray(samples["log_posterior"]),
                names=names,
                labels=texts,
                ranges=ranges,
                label=latex.escaped(self._halo_name),
            )


def _flat_prior_ends(entry: Mapping[str, Any]) -> list[float]:
    """The ends of a flat prior, from its stored quantiles at 1e-6 and 1 - 1e-6.

    Any other prior has none.
    """
    kind = re.match(r"(Log)?Uniform\(", entry["prior"])
    if kind is None or "quantiles" not in entry:
        return []
    ends = np.array(entry["quantiles"])[[0, -1]]
    ends = np.log(ends) if kind[1] else ends
    ends += np.array([-1, 1]) * np.ptp(ends) * 1e-6 / (1 - 2e-6)
    return (np.exp(ends) if kind[1] else ends).tolist()


def _optional(package: str) -> ModuleType:
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise MissingDependencyError(
            f"to_{package} needs the package {package}. Run: pip install {package}"
        ) from error
