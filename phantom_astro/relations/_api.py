"""What the layers above may use of this one, besides its public names."""

from ._base import Relation
from ._concentration_fits import dutton14_peak_height
from ._conversion import convert_nfw
from ._core_halo import core_radius_kernel, minimum_mass_kernel

__all__ = [
    "Relation",
    "convert_nfw",
    "core_radius_kernel",
    "dutton14_peak_height",
    "minimum_mass_kernel",
]
