"""A soliton added to any halo: rho = rho_host + rho_soliton.

The mass and the concentration are the host's, and the core-halo relation takes the virial mass of
its NFW parent. Unlike "soliton_nfw", every such halo exists, and cold dark matter is the same model
without the soliton.
"""

from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np
from astropy.cosmology import FLRW

from ..._boundary import Floats
from ..._parameter import Parameter
from ...exceptions import InputError
from ...profiles import Profile, SolitonProfile
from ...profiles._api import HostWithSoliton, core_density
from ...relations import CoreHaloRelation
from .._haloes import HaloBatch
from .base import Constraint, Parametrisation
from .fuzzy import CORE_FACTOR, CORE_HALO, M22, core_radius

_ADDED = (M22, CORE_FACTOR.changed(rivals=()), CORE_HALO)
#: A soliton heavier than this share of its host is worth a note.
_HEAVY = 0.1


class AddedSoliton(Parametrisation):
    """The `host`, with the relation's soliton. Its core radius is `core_factor` times as large."""

    def __init__(self, host: Parametrisation) -> None:
        if "core_halo" in host.options:
            raise InputError(
                f"The profile {host.key!r} has a soliton already. Leave out soliton=True, or add "
                "it to a host such as 'nfw' or 'corenfw'."
            )
        if clash := host.options.keys() & {option.name for option in _ADDED}:
            raise InputError(
                f"The profile {host.key!r} has a parameter {clash.pop()!r}, as the added soliton "
                "does. Give the profile's another name."
            )
        super().__init__(host.key, host.cls)
        self.host = host
        vars(self).update(relation=host.relation, whole=host.whole)

    @cached_property
    def options(self) -> dict[str, Parameter]:
        """The host's, and then the soliton's."""
        return self.host.options | {option.name: option for option in _ADDED}

    def fitted(
        self, given: Mapping[str, Any], cosmo: FLRW | None, free_shape: bool
    ) -> dict[str, Parameter]:
        """The boson mass is the cosmology's if it has one."""
        relation = given["core_halo"]
        m22 = M22 if relation._fallback_warnings else M22.changed(prior=relation.cosmo.m22)
        added = {"m22": m22, "core_factor": self.options["core_factor"]}
        own = {name: option for name, option in added.items() if name not in given}
        return self.host.fitted(_of_host(given), cosmo, free_shape) | own

    def required(self, given: Mapping[str, Any], known: Collection[str]) -> list[str]:
        """See `Parametrisation.required`."""
        return self.host.required(_of_host(given), known)

    def build(self, haloes: HaloBatch, **options: Any) -> Profile:
        """See `Parametrisation.build`."""
        relation: CoreHaloRelation = options["core_halo"]
        m22 = options["m22"]
        r_c = options["core_factor"] * core_radius(haloes, relation, m22)
        soliton = SolitonProfile._from_floats(rho_c=core_density(r_c, m22), r_c=r_c)
        return HostWithSoliton(self.host.build(haloes, **_of_host(options)), soliton)

    def contraction(self, haloes: HaloBatch, options: Mapping[str, Any]) -> Floats:
        """See `Parametrisation.contraction`."""
        return self.host.contraction(haloes, options)

    def margins(
        self, profile: Any, haloes: HaloBatch | None, options: Mapping[str, Any]
    ) -> dict[Constraint, Floats]:
        """Those of the host: the soliton adds none."""
        return self.host.margins(profile._host, haloes, _of_host(options))

    def derived(self, profile: Any) -> dict[str, Any]:
        """See `Parametrisation.derived`."""
        host, soliton = profile.parts
        return self.host.derived(host) | {"soliton_mass": soliton._total_mass() << u.Msun}

    def warnings_of_fit(self, profile: Any, haloes: HaloBatch | None) -> list[str]:
        """See `Parametrisation.warnings_of_fit`."""
        return self.host.warnings_of_fit(profile.parts[0], haloes)

    def notes(
        self, profile: Any, haloes: HaloBatch | None, samples: Mapping[str, Any]
    ) -> list[str]:
        """See `Parametrisation.notes`."""
        host, soliton = profile.parts
        found = self.host.notes(host, haloes, samples)
        assert haloes is not None
        if (ratio := float(np.max(soliton._mass(haloes.radius) / haloes.mass))) > _HEAVY:
            found.append(
                f"The mass is that of the host. At the maximum, the soliton adds {ratio:.2g} times "
                "as much inside its radius, so it is more than the core of a halo."
            )
        return found

    def settings(self, options: Mapping[str, Any], named: Collection[str]) -> dict[str, Any]:
        """See `Parametrisation.settings`."""
        added = {"soliton": True, "core_halo": options["core_halo"].model}
        if own := options["core_halo"]._options:
            added["core_halo_options"] = {name: str(value) for name, value in own.items()}
        return self.host.settings(_of_host(options), named) | added


def _of_host(options: Mapping[str, Any]) -> dict[str, Any]:
    added = {option.name for option in _ADDED}
    return {name: value for name, value in options.items() if name not in added}
