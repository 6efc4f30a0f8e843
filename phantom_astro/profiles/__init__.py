"""Spherical density profiles, and the masses, velocities and projections that follow."""

from .._frozen import keep_pickles_loading as _keep_pickles_loading
from ._base import Profile
from ._models.burkert import BurkertProfile
from ._models.composite import SolitonNFWComposite
from ._models.core_nfw import CoreNFWProfile
from ._models.dc14 import DC14Profile
from ._models.dk14 import DK14Profile
from ._models.einasto import EinastoProfile
from ._models.exponential import ExponentialProfile
from ._models.gnfw import GeneralizedNFWProfile
from ._models.ground_state import GroundStateProfile
from ._models.hernquist import HernquistProfile
from ._models.lucky13 import Lucky13Profile
from ._models.nfw import NFWProfile
from ._models.plummer import PlummerProfile
from ._models.point_mass import PointMass
from ._models.pseudo_isothermal import PseudoIsothermalProfile
from ._models.sersic import SersicProfile
from ._models.sidm import SIDMProfile
from ._models.soliton import SolitonProfile
from ._models.tabulated import TabulatedProfile
from ._models.truncated import TruncatedNFWProfile
from ._parameters import ProfileParameter

__all__ = [
    "BurkertProfile",
    "CoreNFWProfile",
    "DC14Profile",
    "DK14Profile",
    "EinastoProfile",
    "ExponentialProfile",
    "GeneralizedNFWProfile",
    "GroundStateProfile",
    "HernquistProfile",
    "Lucky13Profile",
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
    "TabulatedProfile",
    "TruncatedNFWProfile",
]

_keep_pickles_loading(
    __name__,
    "_composite _core_nfw _cored _dc14 _dk14 _double_power _einasto _ground_state _nfw _sidm "
    "_soliton _tabulated _truncated",
)
