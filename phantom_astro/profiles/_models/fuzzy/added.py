"""Any halo with a soliton added to it: rho = rho_host + rho_soliton.

A fit keeps a profile's parameters as columns of its samples, and rebuilds the profile from them.
So, unlike a plain sum, this one lists the parameters of both parts as its own.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

from ...._boundary import Floats
from ..._base import Profile
from ..._sum import ProfileSum
from .soliton import SolitonProfile

#: The soliton's parameters under the sum's names, since a host may have an r_c of its own.
_NAMES = {f"soliton_{name}": name for name in SolitonProfile.parameters}
_DECLARED = {name: SolitonProfile.parameters[own] for name, own in _NAMES.items()}


class HostWithSoliton(ProfileSum):
    """The halo of a fit with ``soliton=True``. `parts` holds the host, and then the soliton."""

    _host: Profile

    def __init__(self, host: Profile, soliton: Profile) -> None:
        added = {name: soliton._values[own] for name, own in _NAMES.items()}
        self._set(_host=host, _values=host._values | added)

    def _set(self, **attributes: Any) -> None:
        # Other profiles declare these two in their class. Here they depend on the host.
        super()._set(**attributes)
        host = self._host
        declared = {**host.parameters, **_DECLARED} if host.parameters else {}
        vars(self).update(parameters=declared, _amplitudes=(*host._amplitudes, "soliton_rho_c"))

    @cached_property
    def parts(self) -> tuple[Profile, ...]:  # type: ignore[override]
        """The host and the soliton."""
        values = self._values
        host = self._host._replaced(_values={name: values[name] for name in self._host._values})
        soliton = SolitonProfile._from_floats(**{own: values[k] for k, own in _NAMES.items()})
        return host._attached(self.cosmo, self._z), soliton._attached(self.cosmo, self._z)

    def _map(self, pick: Callable[[Floats], Floats]) -> Self:
        return Profile._map(self, pick)

    def _scaled(self, factor: Floats) -> Self:
        return Profile._scaled(self, factor)
