"""What the layers above may use of this one, besides its public names."""

from ._heating import Heating, Measured, fitted_coulomb_logarithm, orbit_in_waves

__all__ = ["Heating", "Measured", "fitted_coulomb_logarithm", "orbit_in_waves"]
