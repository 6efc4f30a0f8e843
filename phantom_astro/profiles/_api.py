"""What the layers above may use of this one, besides its public names."""

from ._base import Profile
from ._contraction import CONTRACTIONS, ContractedProfile, as_sphere, checked_sphere
from ._discs.base import Disk, signed_root
from ._discs.records import disk_record, rebuild_disk
from ._discs.tabulated import luminosity_of
from ._engine.arrays import recomputed
from ._engine.evaluation import finite_values, warn_if_changed
from ._engine.features import is_resolved
from ._engine.jeans_stars import StarVariances
from ._engine.quadrature import shell_mass
from ._engine.searches import TOWARDS_CENTRE, limit_of
from ._equilibrium import Equilibrium
from ._lookup import look_up
from ._models.baryons.shells import Spheres
from ._models.cores.core_nfw import CORE_PER_HALF_RADIUS, core_strength
from ._models.cores.dc14 import dc14_scale_radius
from ._models.cores.sidm import TAU_MAX, formation_redshift, gravothermal_phase
from ._models.cusps.dk14 import dk14_shape
from ._models.cusps.einasto import einasto_alpha
from ._models.cusps.nfw import nfw_mu
from ._models.fuzzy.added import HostWithSoliton
from ._models.fuzzy.soliton import Core, core_density, core_mass, implied_m22, soliton_total
from ._models.fuzzy.squeezed import SqueezedComposite
from ._overrides import overrides, require_own_density
from ._parameters import ANY_LENGTH

__all__ = [
    "ANY_LENGTH",
    "CONTRACTIONS",
    "CORE_PER_HALF_RADIUS",
    "TAU_MAX",
    "TOWARDS_CENTRE",
    "ContractedProfile",
    "Core",
    "Disk",
    "Equilibrium",
    "HostWithSoliton",
    "Profile",
    "Spheres",
    "SqueezedComposite",
    "StarVariances",
    "as_sphere",
    "checked_sphere",
    "core_density",
    "core_mass",
    "core_strength",
    "dc14_scale_radius",
    "disk_record",
    "dk14_shape",
    "einasto_alpha",
    "finite_values",
    "formation_redshift",
    "gravothermal_phase",
    "implied_m22",
    "is_resolved",
    "limit_of",
    "look_up",
    "luminosity_of",
    "nfw_mu",
    "overrides",
    "rebuild_disk",
    "recomputed",
    "require_own_density",
    "shell_mass",
    "signed_root",
    "soliton_total",
    "warn_if_changed",
]

#: The private attributes of this layer's objects that other layers may use.
MEMBERS = """
    _adding _amplitudes _attached _central_density _check_radii _completed_at _crosses _density
    _enclosing _excess_surface_density _fourier _from_floats _from_record _h _host _in_baryons
    _joined_at _junction _kinks _lengths _lensing_density _map _mass _matched _mean_surface_density
    _mesh _overdensity_radius _overlap _p _peak _references _scale_name _scales _squared_speed
    _sum_class _surface_density _total_mass _values _warnings _warnings_at _z
"""
