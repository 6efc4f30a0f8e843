"""What the layers above may use of this one, besides its public names.

The float kernels of the relations are methods. They neither check nor warn, take masses in Msun,
and broadcast with a batch of cosmologies: `halo_kernel` and `subhalo_kernel` hand them out.
"""

from ._base import Relation, halo_kernel
from ._binding import with_cosmology
from ._concentration_fits import dutton14_peak_height
from ._conversion import convert_nfw
from ._core_halo import core_radius_kernel, minimum_mass_kernel
from ._subhaloes import subhalo_kernel

__all__ = [
    "Relation",
    "convert_nfw",
    "core_radius_kernel",
    "dutton14_peak_height",
    "halo_kernel",
    "minimum_mass_kernel",
    "subhalo_kernel",
    "with_cosmology",
]

#: The private attributes of this layer's objects that other layers may use.
MEMBERS = """
    _assess _evaluate _fallback_warnings _halo_mass _minimum_mass _model _needs_concentration
    _reads_spectrum _record _refuse_light _spectrum _warnings
"""
