"""What the layers above may use of this one, besides its public names."""

from ._miscentring import Spin, smeared_points
from ._offset_table import OffsetTable
from ._projection_table import SMOOTH_PROFILES, ProjectionTable
from ._sky import checked_coordinates, is_angle, longitude_latitude, projected_length, warn_if_wide
from ._sources import Sources, mean_ellipticity
from ._two_halo import TWO_HALO_REFERENCE, two_halo, two_halo_remarks

__all__ = [
    "SMOOTH_PROFILES",
    "TWO_HALO_REFERENCE",
    "OffsetTable",
    "ProjectionTable",
    "Sources",
    "Spin",
    "checked_coordinates",
    "is_angle",
    "longitude_latitude",
    "mean_ellipticity",
    "projected_length",
    "smeared_points",
    "two_halo",
    "two_halo_remarks",
    "warn_if_wide",
]
