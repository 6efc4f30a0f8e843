"""The light of a dwarf galaxy: its profile, its size and its mass."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ...._boundary import FloatArray, Floats
from ...._frozen import Frozen
from ...._numerics.roots import bracketed_root
from ...._numerics.splines import UniformSpline
from ....data import StellarVelocities
from ....exceptions import InputError
from ....profiles import Profile
from ....profiles._api import look_up, require_own_density

_EXAMPLE = "tracer=PlummerProfile(M, a)"
#: Its light is tabulated this far in ln R on each side of its size.
_SPAN = 10.0


class Tracer(Frozen):
    """A user's `tracer`, a profile or the name of one, completed from the data."""

    profile: Profile
    #: The projected half-light radius in kpc; None if the light does not converge.
    half_light_radius: float | None
    #: In Msun, if it is known.
    mass: float | None

    def __init__(self, tracer: str | Profile, stars: StellarVelocities) -> None:
        if not isinstance(tracer, Profile):
            profile = _sized(look_up(tracer, None)[1], stars)
            mass = math.nan if stars.stellar_mass is None else stars.stellar_mass.value
        elif tracer.shape:
            raise InputError(f"tracer must be one profile, as in {_EXAMPLE}, but got {tracer!r}.")
        else:
            profile, mass = tracer, _total_mass(tracer)
        require_own_density(profile, "The tracer")
        self._set(
            profile=profile,
            half_light_radius=_half_light_radius(profile),
            mass=float(mass) if math.isfinite(mass) else None,
        )

    @property
    def size(self) -> float:
        """A length in kpc that is typical of it."""
        return self.half_light_radius or float(self.profile._scales[0])

    def relative_light(self, R: FloatArray) -> FloatArray:
        """Its surface density at radii in kpc, over that at its `size`."""
        if type(self.profile)._surface_density is Profile._surface_density:
            return np.exp(self._ln_light(np.log(R / self.size).clip(-_SPAN, _SPAN)))
        column = self.profile._surface_density
        return np.divide(column(R), column(np.float64(self.size)))

    @cached_property
    def _ln_light(self) -> UniformSpline:
        """A spline of ln `relative_light`, which spares a quadrature for every star."""
        ln_x, step = np.linspace(-_SPAN, _SPAN, 401, retstep=True)
        with np.errstate(all="ignore"):
            column = np.asarray(self.profile._surface_density(self.size * np.exp(ln_x)))
        return UniformSpline(-_SPAN, float(step), np.log(np.fmax(column / column[200], 1e-100)))

    def require_light_at(self, R: np.ndarray) -> None:
        """Refuse stars at radii, in kpc, where it has none."""
        self.profile._check_radii(R, "A star's R")
        with np.errstate(all="ignore"):
            column = np.asarray(self.profile._surface_density(R[[0, -1]]))
        if not (np.isfinite(column).all() and column[1] > 1e-200 * column[0]):
            raise InputError(
                f"The tracer {self.profile!r} has no finite, positive surface density at the "
                f"stars, which reach {R[-1]:.4g} kpc. Check its size, or leave those stars out."
            )


def _sized(cls: Any, stars: StellarVelocities) -> Profile:
    """The profile of this class that has the stars' half-light radius."""
    if stars.half_light_radius is None:
        raise InputError(
            "The fit needs the size of the galaxy's light. Give the stars a half_light_radius "
            f"(command line: --half-light-radius), or pass a profile, as in {_EXAMPLE}."
        )
    needed = cls.parameters.keys() - cls._defaults.keys()
    values = dict.fromkeys([*cls._amplitudes[:1], cls._scale_name], np.float64(1.0))
    half = _half_light_radius(cls._from_floats(**values)) if needed == values.keys() else None
    if half is None:
        raise InputError(
            f"A half-light radius does not fix a {cls.__name__}. Pass the profile itself as the "
            "tracer, or name 'plummer' or 'exponential'."
        )
    return cls._from_floats(**values | {cls._scale_name: stars.half_light_radius.value / half})


def _total_mass(profile: Profile) -> float:
    with np.errstate(all="ignore"):
        return float(profile._total_mass())


def _half_light_radius(profile: Profile) -> float | None:
    if not 0 < (total := _total_mass(profile)) < math.inf:
        return None

    def excess(ln_R: Floats) -> Floats:
        R = np.exp(ln_R)
        return math.pi * R * R * profile._mean_surface_density(R) / total - 0.5

    scales = np.log(np.array(profile._scales))
    with np.errstate(all="ignore"):
        found = np.exp(bracketed_root(excess, scales.min() - 12, scales.max() + 12))
    # Rounding keeps a Plummer radius the number that the user gave.
    return float(f"{found:.9g}") if np.isfinite(found) else None
