"""Observed and simulated data: rotation curves, stellar velocities, shapes and densities."""

from .._frozen import keep_pickles_loading as _keep_pickles_loading
from ._curves.curve import RotationCurve
from ._curves.sparc import SPARC
from ._density.file import read_density_profile
from ._shear.catalogue import ShearCatalogue
from ._simulations.grid import DensityGrid
from ._simulations.particles import Particles
from ._stars.velocities import StellarVelocities

__all__ = [
    "SPARC",
    "DensityGrid",
    "Particles",
    "RotationCurve",
    "ShearCatalogue",
    "StellarVelocities",
    "read_density_profile",
]

_keep_pickles_loading(__name__, "_curve _sparc")
_keep_pickles_loading(__name__, "_shear_catalogue", now="_shear.catalogue")
_keep_pickles_loading(__name__, "_sparc_files", now="_curves.sparc_files")
