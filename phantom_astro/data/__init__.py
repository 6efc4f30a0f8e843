"""Observed and simulated data: rotation curves, stellar velocities, shapes and densities."""

from ._curve import RotationCurve
from ._density_file import read_density_profile
from ._shear_catalogue import ShearCatalogue
from ._simulations.grid import DensityGrid
from ._simulations.particles import Particles
from ._sparc import SPARC
from ._stars import StellarVelocities

__all__ = [
    "SPARC",
    "DensityGrid",
    "Particles",
    "RotationCurve",
    "ShearCatalogue",
    "StellarVelocities",
    "read_density_profile",
]
