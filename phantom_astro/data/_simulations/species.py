"""Which of a snapshot's particles a user's `types` stand for.

A number is a group ``PartTypeN`` as it is stored. A name is a kind of matter, and the codes differ:

- SWIFT keeps the coarse dark matter around a zoom as type 2, so "dm" includes that. Other codes
  use types 2 and 3 for coarse dark matter or for neutrinos, and in isolated galaxies for the stars
  of disc and bulge. The file does not say which, so these are left out, with a warning.
- AREPO's galaxy model (Illustris, TNG, Auriga) stores wind cells among the stars, and marks them
  by the sign of their formation time. They count as gas, as in TNG's group catalogues.
"""

from typing import TYPE_CHECKING

import numpy as np

from ..._boundary import to_count
from ..._registry import choose
from .conventions import Conventions

if TYPE_CHECKING:
    import h5py

_TYPES = {"gas": 0, "dm": 1, "stars": 4, "black_holes": 5}
_STARS, _NEUTRINOS = 4, 6
_BIRTH = "GFM_StellarFormationTime"


class Species:
    """The choice of particles, for one snapshot."""

    def __init__(self, types: object, conventions: Conventions) -> None:
        listed = types if isinstance(types, list | tuple | set | np.ndarray) else [types]
        listed = [] if types is None else listed
        self._names = {choose("particle type", t, _TYPES) for t in listed if isinstance(t, str)}
        self._numbers = {to_count(t, "types", 0) for t in listed if not isinstance(t, str)}
        self._all, self._conventions = types is None, conventions
        #: The types that the snapshot must have.
        self.required = self._numbers | {_TYPES[name] for name in self._names}

    def wants(self, number: int) -> bool:
        """Whether a type is to be read, apart from wind cells."""
        if self._all:
            # SWIFT's neutrinos count only with weights of their own.
            return number != _NEUTRINOS
        background = number == 2 and self._conventions.is_swift and "dm" in self._names
        return number in self.required or background

    def doubts(self, number: int) -> str | None:
        """The wanted name that an unread type may belong to, if any."""
        name = "stars" if self._conventions.a is None else "dm"
        unclear = number in (2, 3) and not self._conventions.is_swift and not self.wants(number)
        return name if unclear and name in self._names else None

    def splits(self, number: int, group: "h5py.Group") -> bool:
        """Whether only the stars, or only the wind cells, of this group are wanted."""
        one_kind = len(self._names & {"gas", "stars"}) == 1 and _STARS not in self._numbers
        return number == _STARS and one_kind and _BIRTH in group

    def chosen(self, group: "h5py.Group", rows: slice) -> np.ndarray:
        """For rows of a group that `splits`, whether each is wanted."""
        birth = group[_BIRTH][rows]
        # An isolated galaxy's first stars are born at the time 0.
        is_wind = birth < 0 if self._conventions.a is None else birth <= 0
        return is_wind == ("gas" in self._names)

    def hides_wind(self, number: int, group: "h5py.Group") -> bool:
        """Whether stars alone are wanted, but cannot be told from wind cells."""
        alone = "stars" in self._names and "gas" not in self._names and _STARS not in self._numbers
        has_wind = self._conventions.is_cutout or any(name.startswith("GFM_") for name in group)
        return number == _STARS and alone and has_wind and _BIRTH not in group
