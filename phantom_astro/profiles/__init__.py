"""Spherical density profiles, and the masses, velocities and projections that follow."""

from ._base import Profile
from ._composite import SolitonNFWComposite
from ._core_nfw import CoreNFWProfile
from ._cored import BurkertProfile, Lucky13Profile, PlummerProfile, PseudoIsothermalProfile
from ._dc14 import DC14Profile
from ._dk14 import DK14Profile
from ._double_power import GeneralizedNFWProfile
from ._einasto import EinastoProfile
from ._ground_state import GroundStateProfile
from ._nfw import HernquistProfile, NFWProfile
from ._parameters import ProfileParameter
from ._sidm import SIDMProfile
from ._soliton import SolitonProfile
from ._tabulated import TabulatedProfile
from ._truncated import TruncatedNFWProfile

__all__ = [
    "BurkertProfile",
    "CoreNFWProfile",
    "DC14Profile",
    "DK14Profile",
    "EinastoProfile",
    "GeneralizedNFWProfile",
    "GroundStateProfile",
    "HernquistProfile",
    "Lucky13Profile",
    "NFWProfile",
    "PlummerProfile",
    "Profile",
    "ProfileParameter",
    "PseudoIsothermalProfile",
    "SIDMProfile",
    "SolitonNFWComposite",
    "SolitonProfile",
    "TabulatedProfile",
    "TruncatedNFWProfile",
]
