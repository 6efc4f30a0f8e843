"""What the layers above may use of this one, besides its public names."""

from ._miscentring import Spin
from ._sky import checked_coordinates, is_angle, longitude_latitude, projected_length, warn_if_wide
from ._sources import Sources, mean_ellipticity
from ._stack import Stack, StackTable
from ._transition import MAX_REFERENCES, TRANSITIONS
from ._two_halo import TwoHalo, two_halo

__all__ = [
    "MAX_REFERENCES",
    "TRANSITIONS",
    "Sources",
    "Spin",
    "Stack",
    "StackTable",
    "TwoHalo",
    "checked_coordinates",
    "is_angle",
    "longitude_latitude",
    "mean_ellipticity",
    "projected_length",
    "two_halo",
    "warn_if_wide",
]
