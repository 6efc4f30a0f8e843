"""What the layers above may use of this one, besides its public names."""

from ._curves.fields import COMPONENTS
from ._simulations.arguments import epoch, foreign_to_quantity
from ._simulations.grid import cell_radii
from ._simulations.grid_file import content_of
from ._simulations.region import refuse_other_redshift, unbinned_radii

__all__ = [
    "COMPONENTS",
    "cell_radii",
    "content_of",
    "epoch",
    "foreign_to_quantity",
    "refuse_other_redshift",
    "unbinned_radii",
]
