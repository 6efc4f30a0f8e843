"""The figures of a fit."""

from collections.abc import Mapping, Sequence
from typing import Any

import astropy.units as u
import numpy as np

from ..._boundary import FloatArray
from ...exceptions import InputError
from ...plotting._api import (
    AxesArray,
    Caption,
    Colour,
    GivenAxes,
    corner_parameters,
    fit_axes,
    plot_corner,
    plot_fit,
    plot_series,
    plot_trace,
)
from .._records import table_name
from .labels import chosen_names
from .record import FitRecord


class Figures(FitRecord):
    """The methods of `FitResult` that draw."""

    def plot(
        self, axes: GivenAxes = None, *, label: str | None = None, color: "Colour | None" = None
    ) -> tuple[Any, Any]:
        """Draw the data, the best model, its components, its credible band and the residuals.

        Parameters
        ----------
        axes : pair of matplotlib.axes.Axes, optional
            For the fit and for the residuals; for a joint fit, two rows with a column for each
            data set that has a figure. By default a new figure is made. If they hold other fits,
            as in ``core.plot(cusp.plot())``, each gets its own colour and an entry in the legend.
        label : str, optional
            The entry in the legend.
        color : matplotlib colour, optional

        Returns
        -------
        main, residual : matplotlib.axes.Axes
            Or a row of each, if several data sets are drawn.
        """
        sets, drawn = self._record["data_sets"], drawn_sets(self)
        grid = fit_axes(axes, len(drawn))
        for i, pair in zip(drawn, grid.T, strict=True):
            points, lines = (self._tables[table_name(kind, i)] for kind in ("points", "lines"))
            caption, title = _caption(self, label), _title(self)
            if len(sets) > 1:
                caption = caption._replace(
                    subject=sets[i]["name"] or f"data set {sets[i]['label']}"
                )
                title += f": {caption.subject}"
            draw = plot_series if "series" in sets[i]["plot"] else plot_fit
            draw(points, lines, pair, title=title, caption=caption, colour=color, **sets[i]["plot"])
        return (grid[0], grid[1]) if len(drawn) > 1 else (grid[0, 0], grid[1, 0])

    def corner(
        self,
        axes: GivenAxes = None,
        *,
        parameters: Sequence[str] | None = None,
        label: str | None = None,
        color: "Colour | None" = None,
        labels: Mapping[str, str] | None = None,
        units: Mapping[str, str | u.UnitBase] | None = None,
    ) -> AxesArray:
        """Draw the 68% and 95% contours of each pair of parameters, with `best` marked.

        Parameters
        ----------
        axes : square array of matplotlib.axes.Axes, optional
            All the axes of one figure. By default a new figure is made. If they hold another
            fit, as in ``core.corner(cusp.corner())``, this one is added to the panels of the
            parameters that it has, in its own colour.
        parameters : list of str, optional
            Columns of `samples` to show; by default the free parameters.
        label, color : optional
            See `plot`.
        labels, units : dict, optional
            For any parameter, a LaTeX symbol or a unit to show in place of the usual one. The
            first fit on the axes decides them.

        Returns
        -------
        square array of matplotlib.axes.Axes
        """
        samples, present = self._tables["samples"], corner_parameters(axes)
        shared = [name for name in present if name in samples.colnames]
        if present and not shared:
            raise InputError(f"These axes show {', '.join(present)}, of which this fit has none.")
        names = sample_names(self, parameters, shared)
        if present and not set(names) <= set(present):
            raise InputError(
                f"These axes show {', '.join(present)}, but parameters has {', '.join(names)}. "
                "Leave it out, or give the first fit the same."
            )
        if present and (labels or units):
            raise InputError("The first fit on a corner plot decides labels and units. Move them.")
        shown, usual = self._labels(labels, units), self._labels()
        return plot_corner(
            samples,
            self.best,
            axes,
            labels={name: shown[name] for name in names},
            meanings={name: usual[name].symbol for name in names},
            title=_title(self),
            caption=_caption(self, label),
            colour=color,
        )

    def trace(
        self,
        axes: GivenAxes = None,
        *,
        parameters: Sequence[str] | None = None,
        labels: Mapping[str, str] | None = None,
        units: Mapping[str, str | u.UnitBase] | None = None,
    ) -> AxesArray:
        """Draw every walker against the step, with the ensemble's median and 68% interval.

        A result keeps only the thinned chain after burn-in, so that is what is shown. In a chain
        that has converged, the three lines do not drift and no walker stays apart.

        Parameters
        ----------
        axes : list of matplotlib.axes.Axes, optional
            One for each parameter. By default a new figure is made.
        parameters : list of str, optional
            Columns of `samples`; by default the free parameters and "log_posterior".
        labels, units : dict, optional
            See `corner`.

        Returns
        -------
        array of matplotlib.axes.Axes
        """
        names = sample_names(self, parameters, [*self._record["free"], "log_posterior"])
        chain, shown = self.diagnostics, self._labels(labels, units)
        walks = {name: by_walker(self, name) * unit_of(self, name) for name in names}
        # The chain is thinned backwards from its last step.
        back = chain["thin"] * np.arange(walks[names[0]].shape[1], dtype=float)[::-1]
        steps = chain["burn_in"] + chain["steps"] - back
        return plot_trace(
            walks, steps, axes, labels={k: shown[k] for k in names}, title=_title(self)
        )


def by_walker(fit: FitRecord, name: str) -> FloatArray:
    """A column of the samples with shape (walkers, steps), less any step that is not whole."""
    walkers, column = fit._record["diagnostics"]["walkers"], fit._tables["samples"][name]
    return np.asarray(column)[len(column) % walkers :].reshape(-1, walkers).T.copy()


def unit_of(fit: FitRecord, name: str) -> u.UnitBase:
    """The unit of a column of the samples."""
    return getattr(fit._tables["samples"][name], "unit", None) or u.one


def sample_names(
    fit: FitRecord, given: Sequence[str] | None, default: Sequence[str] = ()
) -> list[str]:
    """The columns of the samples that a user asked for; by default the free parameters."""
    known = fit._tables["samples"].colnames
    return chosen_names(given, default or fit._record["free"], known, "column of the samples")


def drawn_sets(fit: FitRecord) -> list[int]:
    """The numbers of the data sets that have a curve."""
    drawn = [i for i, each in enumerate(fit._record["data_sets"]) if each["plot"]]
    if not drawn:
        raise InputError(
            "No data set of this fit has a figure. Draw one from its samples, or give your "
            "Likelihood data and a method predict."
        )
    return drawn


def _caption(fit: FitRecord, label: str | None = None) -> Caption:
    caveat = "" if fit.converged else " (not converged)"
    return Caption(fit._halo_name, fit.name, None if label is None else str(label), caveat)


def _title(fit: FitRecord) -> str:
    return fit._title + _caption(fit).caveat
