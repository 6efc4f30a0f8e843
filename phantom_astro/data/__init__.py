"""Observed and simulated data: rotation curves, stellar velocities, shapes and densities.

Each kind of data is a frozen class that checks its columns once, when it is built, and knows
nothing of haloes or fits. Its ``read`` has `io` parse a table, decides what the columns mean, and
calls the constructor. Each folder has its own guide.

_curves       `RotationCurve` and `SPARC`.
_stars        `StellarVelocities`.
_shear        `ShearCatalogue`, and its profile about lenses.
_density      `read_density_profile`.
_simulations  `Particles` and `DensityGrid`.
_local_volume  A table of dwarf galaxies, for `GranuleHeating`.

The readers share `_from_table` (the columns that were used), `_angles` (sexagesimal positions) and
`_stated` (a simulation's redshift, particle mass and box).
"""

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
