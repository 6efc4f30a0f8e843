"""What every profile can compute on plain floats, and the numerical default for each.

A *kernel* is the private twin of a public method: `_mass` is ``enclosed_mass`` without units or
checks. Only `_density` has no default. The others call `integrals`, `fourier` or `searches`, which
place their nodes by the profile's `_scales` and `_kinks`. Since the kernels call each other, a
closed form for one, such as the mass, also speeds up those that follow from it.
"""

from typing import Any, ClassVar, Self

import astropy.units as u
import numpy as np

from ..._boundary import FloatArray, Floats
from ..._constants import SURFACE_DENSITY, G
from ...exceptions import InputError
from .._parameters import Parametrised
from . import fourier, integrals, searches


class Kernels(Parametrised):
    """Kernels in kpc, Msun and km/s that broadcast r > 0 against the parameters.

    A profile supplies `_density`, and replaces the others where it has a closed form. An integral
    that diverges comes out as inf.
    """

    #: Radii, common to all haloes, between which the density is interpolated.
    _mesh: FloatArray = np.empty(0)
    #: What to tell a user whose integral diverges.
    _convergence_hint = (
        "Use a profile, or a tracer, that falls more steeply outside or less steeply at the centre."
    )
    #: If part of the profile is a guess, the profile with another guess.
    _variant: Any = None
    #: The method `density` as a user's subclass wrote it, on Quantities.
    _user_density: ClassVar[Any] = None

    @property
    def _scales(self) -> tuple[Floats, ...]:
        """The radii near which the slope changes; quadrature is split and refined there."""
        return tuple(self._values[name] for name in self._lengths)

    @property
    def _kinks(self) -> tuple[Floats, ...]:
        """Further radii at which the density or its slope jumps."""
        return ()

    def _warnings(self) -> list[str]:
        """Warnings if the parameters lie outside the model's calibration."""
        return []

    def _check_radii(self, r: Floats, name: str) -> None:
        """Refuse radii at which the profile is unknown."""

    def _density(self, r: Floats) -> Floats:
        raise NotImplementedError

    def _lensing_density(self, r: Floats) -> Floats:
        """What the projections sum along the line of sight."""
        return self._density(r)

    def _slope(self, r: Floats) -> Floats:
        return integrals.slope(self, r)

    def _mass(self, r: Floats) -> Floats:
        return integrals.mass(self, r)

    def _mass_along(self, starts: FloatArray, nodes: FloatArray) -> Floats:
        """`_mass` at a quadrature's nodes, summed shell by shell if it has no closed form."""
        if type(self)._mass is Kernels._mass:
            return integrals.mass_along(self, starts, nodes)
        return self._mass(nodes)

    def _total_mass(self) -> Floats:
        return self._mass(self._scales[0]) + integrals.outer_mass(self, self._scales[0])

    def _circular_velocity(self, r: Floats) -> Floats:
        return np.sqrt(G * self._mass(r) / r)

    def _potential(self, r: Floats) -> Floats:
        return integrals.potential(self, r)

    def _surface_density(self, R: Floats) -> Floats:
        return integrals.surface_density(self, R)

    def _mean_surface_density(self, R: Floats) -> Floats:
        return integrals.mean_surface_density(self, R)

    def _excess_surface_density(self, R: Floats) -> Floats:
        return integrals.excess_surface_density(self, R)

    def _transform(self, k: Floats, r_max: Floats) -> Floats:
        """The Fourier transform of the density inside r_max, in Msun."""
        return fourier.transform(self, k, r_max)

    def _fourier(self, k: Floats, r_max: Floats) -> Floats:
        """`_transform` divided by the mass inside r_max, and so 1 at k = 0."""
        return self._transform(k, r_max) / self._mass(r_max)

    def _peak(self) -> Floats:
        return searches.peak_radius(self)

    def _overdensity_radius(self, density: Floats) -> Floats:
        return searches.overdensity_radius(self, density)

    @classmethod
    def _enclosing(cls, mass: Floats, radius: Floats, r_scale: Floats, **others: Floats) -> Self:
        """The profile with this scale radius that holds `mass` inside `radius`."""
        values = dict.fromkeys(cls._amplitudes[:1], 1.0) | {cls._scale_name: r_scale} | others
        if missing := [name for name in cls.parameters if name not in cls._defaults | values]:
            raise InputError(
                f"A mass and a concentration do not fix {' and '.join(missing)} of "
                f"{cls.__name__}. Pass that too."
            )
        return cls._from_floats(**values)._with_mass(mass, radius)

    def _with_mass(self, mass: Floats, radius: Floats) -> Self:
        """A copy whose first amplitude is such that it holds `mass` inside `radius`, or is NaN."""
        if len(self._amplitudes) < 2:
            return self._scaled(mass / self._mass(radius))
        # Further amplitudes were given, and must stay. The mass is then linear in the first.
        name, scale = self._amplitudes[0], self._values[self._scale_name]
        power = {u.Msun: 0, SURFACE_DENSITY: 2}.get(self.parameters[name].unit, 3)
        guess = mass / scale**power

        def at(amplitude: Floats) -> Any:
            return self._replaced(_values=self._values | {name: amplitude})

        once, twice = at(guess), at(2 * guess)
        inside = once._mass(radius)
        factor = 1 + (mass - inside) / (twice._mass(radius) - inside)
        solved = at(np.where(factor > 0, factor * guess, np.nan)[()])
        first, second, third = (each._density(scale / 2) for each in (once, twice, at(3 * guess)))
        if np.any(np.abs(third - 2 * second + first) > 1e-9 * third) or np.all(first == second):
            raise InputError(
                f"{type(self).__name__} cannot be given a mass, because its density is not linear "
                f"in {name}. Declare first the density or mass that sets the halo's amplitude."
            )
        return solved

    def _scaled(self, factor: Floats) -> Self:
        """A copy whose amplitudes are multiplied by `factor`."""
        scaled = {name: self._values[name] * factor for name in self._amplitudes}
        return self._replaced(_values=self._values | scaled)
