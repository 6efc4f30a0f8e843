"""What the layers above may use of this one, besides its public names."""

from ._corner import plot_corner
from ._fit import fit_axes, plot_fit
from ._population import plot_population
from ._scan import plot_scan

__all__ = ["fit_axes", "plot_corner", "plot_fit", "plot_population", "plot_scan"]
