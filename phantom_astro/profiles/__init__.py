"""Spherical density profiles and discs, and the masses, velocities and projections that follow.

A profile has to supply only its density. Every other quantity has a numerical default, which a
model replaces where it has a closed form. Each public method, on Quantities, has a private twin or
"kernel" on plain floats in kpc, Msun and km/s; fits call the kernels. In reading order:

- `_parameters`: how a profile's parameters are declared, checked and kept.
- `_engine/kernels`: the kernels and their defaults. The rest of `_engine` does the integrals.
- `_base`: `Profile`, with the public methods.
- `_models`: the published profiles. Start with ``cusps/nfw.py``.
- `_user`: how a user's ``density`` on Quantities becomes a kernel. `_overrides` checks that
  such a class's other methods agree with its density.
- `_sum`, `_contraction`, `_equilibrium`: sums of profiles, a halo's response to baryons, and a
  halo in equilibrium in a given potential.
- `_lookup`: from a name to a class. `_astropy_model`: a profile for `astropy.modeling`.
- `_discs`: flattened baryons, which are not a `Profile`.

``profile.enclosed_mass(r)`` calls `_engine.evaluation.evaluate`, which converts and checks r, and
then the kernel ``_mass``. NFW has its own; without one, `_engine.integrals.mass` integrates
``_density``. `evaluate` refuses a result that is not finite, and `with_unit` attaches Msun.
"""

from .._frozen import keep_moved_pickles_loading as _keep_moved_pickles_loading
from .._frozen import keep_pickles_loading as _keep_pickles_loading
from . import _contraction as _contraction
from ._base import Profile
from ._discs.exponential import ExponentialDisk
from ._discs.miyamoto_nagai import MiyamotoNagaiDisk
from ._discs.tabulated import TabulatedDisk
from ._models.baryons.exponential import ExponentialProfile
from ._models.baryons.hernquist import HernquistProfile
from ._models.baryons.plummer import PlummerProfile
from ._models.baryons.point_mass import PointMass
from ._models.baryons.sersic import SersicProfile
from ._models.cores.burkert import BurkertProfile
from ._models.cores.core_nfw import CoreNFWProfile
from ._models.cores.dc14 import DC14Profile
from ._models.cores.lucky13 import Lucky13Profile
from ._models.cores.pseudo_isothermal import PseudoIsothermalProfile
from ._models.cores.sidm import SIDMProfile
from ._models.cusps.dk14 import DK14Profile
from ._models.cusps.einasto import EinastoProfile
from ._models.cusps.gnfw import GeneralizedNFWProfile
from ._models.cusps.nfw import NFWProfile
from ._models.cusps.truncated import TruncatedNFWProfile
from ._models.fuzzy.composite import SolitonNFWComposite
from ._models.fuzzy.ground_state import GroundStateProfile
from ._models.fuzzy.soliton import SolitonProfile
from ._models.tabulated import TabulatedProfile
from ._parameters import ProfileParameter

__all__ = [
    "BurkertProfile",
    "CoreNFWProfile",
    "DC14Profile",
    "DK14Profile",
    "EinastoProfile",
    "ExponentialDisk",
    "ExponentialProfile",
    "GeneralizedNFWProfile",
    "GroundStateProfile",
    "HernquistProfile",
    "Lucky13Profile",
    "MiyamotoNagaiDisk",
    "NFWProfile",
    "PlummerProfile",
    "PointMass",
    "Profile",
    "ProfileParameter",
    "PseudoIsothermalProfile",
    "SIDMProfile",
    "SersicProfile",
    "SolitonNFWComposite",
    "SolitonProfile",
    "TabulatedDisk",
    "TabulatedProfile",
    "TruncatedNFWProfile",
]

_keep_pickles_loading(
    __name__,
    "_composite _core_nfw _cored _dc14 _dk14 _double_power _einasto _ground_state _nfw _sidm "
    "_soliton _tabulated _truncated",
)
_keep_moved_pickles_loading(
    f"{__name__}._models",
    {
        "bases": "scaled double_power cored",
        "cusps": "nfw gnfw einasto truncated dk14",
        "cores": "burkert core_nfw dc14 lucky13 pseudo_isothermal sidm",
        "baryons": "plummer exponential sersic hernquist point_mass shells",
        "fuzzy": "soliton ground_state composite squeezed waves:schrodinger_poisson",
    },
)
