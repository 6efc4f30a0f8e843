"""Haloes as plain floats.

A `HaloBatch` is what a parametrisation builds its profiles from. Its radius R follows from M = (4
pi / 3) R^3 times the density of the mass definition. For a mass in another definition, each halo is
taken to be NFW with r_s = R / concentration. The batch also collects the references and the
warnings of the call that made it.
"""

from functools import cached_property

import numpy as np

from .._boundary import Flags, Floats, extremes
from .._constants import DELTA_C_EDS, G
from .._numerics.chunks import elementwise
from ..cosmology._api import Background, MassDefinition, cosmology_of, parse_mdef, unless_batch
from ..linear._api import CosmologyLike, PowerSpectrum, spectrum_of
from ..profiles import NFWProfile, Profile
from ..relations._api import convert_nfw

VIRIAL = parse_mdef("vir")


class HaloBatch:
    """Masses in Msun, NFW concentrations and redshifts that broadcast, for the span of one call.

    `warnings` collects what the user should be warned of. Where it is None, nothing is checked.
    """

    def __init__(
        self,
        mass: Floats | None,
        concentration: Floats | None,
        z: Floats,
        definition: MassDefinition,
        source: CosmologyLike,
        warnings: list[str] | None = None,
    ) -> None:
        # Either is None only in a batch made for a calculation that does not read it.
        self.mass: Floats = mass  # type: ignore[assignment]
        self.concentration: Floats = concentration  # type: ignore[assignment]
        self.z = z
        self.definition, self.source, self.warnings = definition, source, warnings
        self.cosmo = cosmology_of(source)
        self.background: Background = self.cosmo._background
        self.references: list[str] = []

    @cached_property
    def radius(self) -> Floats:
        """The halo's radius in its mass definition, in physical kpc."""
        return self.definition.radius(self.mass, self.background, self.z)

    @cached_property
    def nfw(self) -> Profile:
        """The NFW profile with this mass and concentration."""
        return NFWProfile._enclosing(self.mass, self.radius, self.radius / self.concentration)

    @property
    def v_max(self) -> Floats:
        """The highest circular velocity of `nfw`, in km/s."""
        peak = self.nfw._peak()
        return np.sqrt(G * self.nfw._mass(peak) / peak)

    @cached_property
    def virial(self) -> tuple[Floats, Floats]:
        """The virial mass and concentration, which the fits for cores, shapes and ages need."""
        if self.definition == VIRIAL:
            return self.mass, self.concentration
        return self.converted(VIRIAL)

    @property
    def virial_mass(self) -> Floats:
        """The virial mass, in Msun."""
        return self.virial[0]

    def mass_in(self, other: MassDefinition) -> Floats:
        """The mass of the same NFW profile in another definition."""
        if other == self.definition:
            return self.mass
        return self.converted(other)[0]

    def converted(self, other: MassDefinition) -> tuple[Floats, Floats]:
        """The mass and concentration of the same NFW profile in another definition."""
        here = self.definition
        return convert_nfw(self.mass, self.concentration, self.z, self.background, here, other)

    def cold_peak_height(self, mass: Floats) -> Floats:
        """The peak height of `mass` in cold dark matter, where profile shapes were calibrated."""
        return self.peak_height(mass, spectrum_of(self.source)._cdm)

    def peak_height(self, mass: Floats, spectrum: PowerSpectrum) -> Floats:
        """1.68647 / sigma(mass, z)."""
        if self.warnings is not None and np.size(mass):
            self.warnings += spectrum._mass_warnings(np.array(extremes(mass)))
        growth = self.background.growth
        return unless_batch(self.cosmo, elementwise)(
            lambda m, z: DELTA_C_EDS / (spectrum._sigma(m) * growth(z)), mass, self.z
        )

    def note(self, sentence: str) -> None:
        """Add a sentence to this call's warning."""
        if self.warnings is not None:
            self.warnings.append(sentence)

    def first(self, where: Flags) -> str:
        """The mass and redshift of the first halo for which `where` is true, for a message."""
        where, mass, z = np.broadcast_arrays(where, self.mass, self.z)
        index = np.argmax(where)
        return f"M = {mass.flat[index]:.4g} Msun at z = {z.flat[index]:.4g}"
