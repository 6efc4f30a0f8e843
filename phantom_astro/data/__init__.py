"""Observed and simulated data: rotation curves, SPARC and binned density profiles."""

from ._curve import RotationCurve
from ._density_file import read_density_profile
from ._shear_catalogue import ShearCatalogue
from ._sparc import SPARC

__all__ = ["SPARC", "RotationCurve", "ShearCatalogue", "read_density_profile"]
