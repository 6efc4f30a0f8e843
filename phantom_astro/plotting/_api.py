"""What the layers above may use of this one, besides its public names."""

from ._corner import corner_parameters, plot_corner
from ._fit import fit_axes, plot_fit
from ._labels import Label, known_symbol, symbol, tagged, unit_math, upright
from ._limit import ExcludedBar, plot_limit
from ._population import plot_population
from ._scan import plot_scan
from ._series import plot_series
from ._style import AxesArray, Caption, Colour, GivenAxes
from ._trace import plot_trace

__all__ = [
    "AxesArray",
    "Caption",
    "Colour",
    "ExcludedBar",
    "GivenAxes",
    "Label",
    "corner_parameters",
    "fit_axes",
    "known_symbol",
    "plot_corner",
    "plot_fit",
    "plot_limit",
    "plot_population",
    "plot_scan",
    "plot_series",
    "plot_trace",
    "symbol",
    "tagged",
    "unit_math",
    "upright",
]
