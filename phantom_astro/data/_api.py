"""What the layers above may use of this one, besides its public names."""

from ._curves.fields import COLUMNS, COMPONENTS
from ._from_table import FromTable
from ._local_volume import LOCAL_VOLUME_REFERENCE, Dwarf, dwarf_of_row, read_dwarfs
from ._simulations.arguments import epoch, foreign_to_quantity
from ._simulations.grid import cell_radii
from ._simulations.grid_file import content_of
from ._simulations.region import refuse_other_redshift, unbinned_radii
from ._stars.velocities import membership_cut

__all__ = [
    "COLUMNS",
    "COMPONENTS",
    "LOCAL_VOLUME_REFERENCE",
    "Dwarf",
    "FromTable",
    "cell_radii",
    "content_of",
    "dwarf_of_row",
    "epoch",
    "foreign_to_quantity",
    "membership_cut",
    "read_dwarfs",
    "refuse_other_redshift",
    "unbinned_radii",
]

#: The private attributes of this layer's objects that other layers may use.
MEMBERS = """
    _cloud _read_from
"""
