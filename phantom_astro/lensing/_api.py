"""What the layers above may use of this one, besides its public names."""

from ._lens import projected_length
from ._miscentring import Spin
from ._offset_table import OffsetTable
from ._projection_table import SMOOTH_PROFILES, ProjectionTable
from ._sources import Sources, reduced_shear
from ._two_halo import TWO_HALO_REFERENCE, two_halo, two_halo_remarks

__all__ = [
    "SMOOTH_PROFILES",
    "TWO_HALO_REFERENCE",
    "OffsetTable",
    "ProjectionTable",
    "Sources",
    "Spin",
    "projected_length",
    "reduced_shear",
    "two_halo",
    "two_halo_remarks",
]
