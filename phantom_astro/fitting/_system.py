"""What a batch of parameter values describes: a cosmology, a halo if any, and other mass.

A fit evaluates many rows of parameters at once. `Model.system` turns them into one `System`, whose
profiles and cosmology hold a column of shape (n, 1) for each parameter that varies. So
``system.halo`` at m radii gives an array of shape (n, m), and every likelihood shares that halo.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce

from .._boundary import Flags, Floats
from ..cosmology._api import BACKGROUND, Cosmology, MassDefinition, cosmology_of
from ..halo._api import Constraint, HaloBatch, is_missing
from ..linear import PowerSpectrum
from ..profiles import Profile
from ..profiles._api import Disk


@dataclass(frozen=True)
class System:
    """The physical objects for some rows of parameters. Its arrays are columns, or scalars."""

    #: The parameters by their names in the fit, and what the data say of the galaxy.
    values: Mapping[str, Floats]
    #: The cosmology, or the user's power spectrum in it; a batch if the fit varies it.
    source: Cosmology | PowerSpectrum | None
    halo: Profile | None = None
    #: The masses and concentrations, unless the profile's own parameters are fitted.
    haloes: HaloBatch | None = None
    #: For each condition that a row must meet, a number that is negative where it does not.
    margins: Mapping[Constraint, Floats] = field(default_factory=dict)
    #: The other mass beside the halo, by name.
    components: Mapping[str, Profile | Disk] = field(default_factory=dict)
    #: Where the cosmology's parameters describe no universe.
    no_universe: Flags = False
    #: Each likelihood's own values, which had to be worked out before the halo could be built.
    nuisances: Sequence[Mapping[str, Floats]] = ()
    #: The halo as the data see it, if baryons have contracted it.
    contracted: Profile | None = None

    @property
    def cosmo(self) -> Cosmology | None:
        """The cosmology of `source`."""
        return None if self.source is None else cosmology_of(self.source)

    @property
    def missing(self) -> Flags:
        """True for the rows whose universe or halo cannot exist."""
        if self.haloes is None or self.halo is None:
            return self.no_universe
        missing = is_missing(self.halo)
        return missing if self.no_universe is False else missing | self.no_universe

    @property
    def parts(self) -> dict[str, Profile]:
        """The halo, and the components that are spheres."""
        if self.halo is None:
            return {}
        spheres = {k: part for k, part in self.components.items() if isinstance(part, Profile)}
        return {"halo": self.contracted or self.halo, **spheres}

    @property
    def disks(self) -> dict[str, Disk]:
        """The components that are discs."""
        return {k: part for k, part in self.components.items() if isinstance(part, Disk)}

    def halo_mass(self, definition: MassDefinition, z: Floats) -> Floats:
        """The mass in Msun under this definition.

        For a halo of free mass and concentration, it is that of the NFW halo it was built from.
        """
        if self.haloes is not None:
            return self.haloes.mass_in(definition)
        assert self.halo is not None
        density = definition.density(cosmology_of(self.source)._background, z)
        return self.halo._mass(self.halo._overdensity_radius(density))


def with_one_cosmology(profiles: Profile, cosmo: Cosmology, free: Collection[str]) -> Profile:
    """Profiles that were built in many cosmologies, which differ from `cosmo` in the `free` names.

    A profile holds one cosmology, for its expansion. If that differs between the rows, it has none.
    """
    if BACKGROUND.isdisjoint(free):
        return profiles._replaced(cosmo=cosmo)
    return profiles._replaced(cosmo=None, _z=None)


def total_of(parts: Mapping[str, Profile]) -> Profile:
    """The sum of these profiles."""
    return reduce(Profile.__add__, parts.values())
