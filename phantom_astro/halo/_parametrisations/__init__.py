"""How each profile follows from a mass and a concentration, for `Halo` and for every fit.

`base.py` has the rule for any profile: its scale radius is R / concentration, and its amplitude
puts the mass M inside R. A subclass declares further options as `Parameter`s, changes `build`, and
says in `margins` which haloes cannot exist. A profile gets the parametrisation of its nearest
ancestor that has one, so a user's subclass of `NFWProfile` behaves like NFW.

The subclasses, simplest first:

- `cold`: NFW, truncated NFW and Einasto.
- `dk14`: the profile with splashback, whose shape depends on its own R200m.
- `feedback`: coreNFW and DC14, which follow the stars.
- `sidm`: self-interacting haloes, from a cross-section and an age.
- `fuzzy`: a soliton, alone or inside an NFW envelope.
- `added_soliton`: a soliton added to another halo.
"""

from ... import profiles
from ...profiles._api import Core
from .base import Parametrisation
from .cold import NFW, Einasto, TruncatedNFW
from .dk14 import DK14
from .feedback import DC14, CoreNFW
from .fuzzy import BareSoliton, Composite
from .sidm import SelfInteracting

_BY_CLASS: dict[type, type[Parametrisation]] = {
    profiles.Profile: Parametrisation,
    profiles.NFWProfile: NFW,
    profiles.Lucky13Profile: NFW,
    profiles.EinastoProfile: Einasto,
    profiles.TruncatedNFWProfile: TruncatedNFW,
    profiles.DK14Profile: DK14,
    profiles.DC14Profile: DC14,
    profiles.CoreNFWProfile: CoreNFW,
    profiles.SIDMProfile: SelfInteracting,
    Core: BareSoliton,
    profiles.SolitonNFWComposite: Composite,
}


def parametrisation_of(key: str, cls: type[profiles.Profile]) -> Parametrisation:
    """That of the profile's class, or of its nearest ancestor."""
    return next(_BY_CLASS[base] for base in cls.__mro__ if base in _BY_CLASS)(key, cls)


def option_names() -> set[str]:
    """The options that a built-in halo has besides the parameters of its profile."""
    return {"soliton", *(option.name for kind in _BY_CLASS.values() for option in kind.declared)}
