"""What a mass-function, bias or concentration formula receives.

A formula is a function of one `HaloVariables`, ``x``. It reads what it needs, such as ``x.sigma``
or the peak height ``x.nu`` = delta_c / sigma, and each is computed on first use. What was read goes
into a `Record`, from which the relation later warns of anything outside the calibration.
"""

from collections.abc import Callable
from typing import Any, Generic, Self, TypeVar, overload

import numpy as np

from .._boundary import Floats, Span, extremes
from .._constants import DELTA_C_EDS
from ..cosmology._api import Cosmology, MassDefinition
from ..exceptions import InputError

T = TypeVar("T")


class _Lazy(Generic[T]):
    """`functools.cached_property` without the lock that it takes in Python 3.11."""

    def __init__(self, method: Callable[["HaloVariables"], T]) -> None:
        self._method, self._name = method, method.__name__
        self.__doc__ = method.__doc__

    @overload
    def __get__(self, instance: None, owner: type | None = None) -> Self: ...
    @overload
    def __get__(self, instance: "HaloVariables", owner: type | None = None) -> T: ...
    def __get__(self, instance: "HaloVariables | None", owner: type | None = None) -> T | Self:
        if instance is None:
            return self
        value = instance.__dict__[self._name] = self._method(instance)
        return value


class Record:
    """The ranges of the variables that one evaluation read, to check against the calibration."""

    __slots__ = ("notes", "read_threshold", "seen")

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.seen: dict[str, Floats | Span] = {}
        self.read_threshold = False

    def add(self, name: str, values: Floats | Span) -> None:
        """Remember the span of `values` under `name`."""
        if name in self.seen:
            (low, high), (lowest, highest) = extremes(values), extremes(self.seen[name])
            values = min(low, lowest), max(high, highest)
        self.seen[name] = values


class HaloVariables:
    """The haloes that a formula is asked about, as plain floats or arrays that broadcast.

    Every formula registered with `MassFunction`, `HaloBias` or `Concentration` takes one of these
    as its first argument. Each attribute is computed when first read, so a formula that uses only
    mass and redshift needs no power spectrum. Never write to the arrays. You do not build this
    object yourself.

    Attributes
    ----------
    z : float or ndarray
        Redshift.
    cosmo : Cosmology
        The cosmology. Your formula always gets a single one, also when it is used on a batch.
    mdef : str
        The mass definition: always one that the model was registered for.
    k : float or ndarray or None
        The wavenumber in 1/Mpc, if a bias was called with one.
    """

    z: Floats
    cosmo: Cosmology
    mdef: str
    k: Floats | None = None
    #: The extremes of `mass`, if they are known already.
    _mass_span: Span | None = None

    def __init__(
        self,
        relation: Any,
        definition: MassDefinition,
        z: Floats,
        record: Record | None,
        **known: Floats,
    ) -> None:
        self.__dict__ = known
        self.z = z
        self.cosmo = cosmo = relation.cosmo
        self.mdef = definition.name
        self._relation = relation
        self._definition = definition
        self._record = record
        self._background = cosmo._background

    @_Lazy
    def mass(self) -> Floats:
        """Halo mass in Msun."""
        # Reached only when the haloes were given by peak height.
        return self._mass_of(self.sigma)

    @_Lazy
    def mass_h(self) -> Floats:
        """Halo mass in Msun/h, the unit of most published fits."""
        return self.mass * self._background.h

    @_Lazy
    def growth(self) -> Floats:
        """Linear growth factor D(z), 1 today."""
        return self._background.growth(self.z)

    @_Lazy
    def growth_rate(self) -> Floats:
        """dln(D)/dln(a)."""
        return self._background.growth_rate(self.z, self.__dict__.get("growth"))

    @_Lazy
    def sigma(self) -> Floats:
        """Root-mean-square linear overdensity on the haloes' mass scale, at z."""
        if "nu" in self.__dict__:
            return self.delta_c / self.nu
        if self._relation._always_needs_slope:
            return np.exp(self._ln_sigma_and_slope[0]) * self.growth
        return self._sigma_today(self.mass) * self.growth

    @property
    def slope(self) -> Floats:
        """dln(sigma)/dln(M), which is negative."""
        return self._ln_sigma_and_slope[1]

    @_Lazy
    def delta_c(self) -> Floats:
        """Linear collapse threshold: 1.68647, unless the model or its user chose another."""
        choice = self._relation._threshold
        if self._record is not None:
            self._record.read_threshold = True
        if choice == "evolving":
            return self._background.delta_c(self.z)
        return DELTA_C_EDS if choice is None else choice

    @_Lazy
    def nu(self) -> Floats:
        """Peak height, delta_c / sigma."""
        return self.delta_c / self.sigma

    @_Lazy
    def omega_m(self) -> Floats:
        """Matter density over critical density, at z."""
        return self._background.omega_m(self.z)

    @_Lazy
    def delta_m(self) -> Floats:
        """The mass definition's density over the mean matter density, at z."""
        return self._definition.delta_m(self._background, self.z)

    @_Lazy
    def baseline(self) -> Floats:
        """The value of the CDM model named by the formula's own option ``baseline``."""
        return self._relation._baseline_value(self)

    @property
    def half_mode_mass(self) -> Floats:
        """The mass in Msun at which the transfer function is half that of CDM; 0 if never."""
        return self._relation.spectrum._half_mode_mass

    @_Lazy
    def _ln_sigma_and_slope(self) -> tuple[Floats, Floats]:
        """The logarithm of sigma at z = 0, and dln(sigma)/dln(M)."""
        self._touch(self.mass)
        return self._relation._field._ln_sigma_and_slope(self.mass, self._relation._filter)

    @_Lazy
    def _nonlinear_mass(self) -> Floats:
        """The mass in Msun whose peak height is one at z."""
        try:
            return self._mass_of(DELTA_C_EDS)
        except InputError:
            raise InputError(
                f"The {self._relation._fit.family} {self._relation._fit.key!r} needs the "
                f"non-linear mass, but at z = {extremes(self.z)[1]:g} sigma reaches 1.686 at no "
                "mass in this spectrum. Use a lower redshift or another model."
            ) from None

    def _ln_sigma_and_factor(self) -> tuple[Floats, Floats]:
        """Two numbers whose exp(first) * second is `sigma`. The second depends on z alone."""
        if "sigma" in self.__dict__ or "nu" in self.__dict__:
            return np.log(self.sigma), 1.0
        return self._ln_sigma_and_slope[0], self.growth

    def _sigma_and_slope_today(self, mass: Floats, factor: float = 1.0) -> tuple[Floats, Floats]:
        """Sigma at `mass`, and its slope at `factor` times that."""
        if self._record is not None:
            low, high = self._span_of(mass)
            self._touch((low * min(factor, 1), high * max(factor, 1)))
        return self._relation._field._sigma_and_slope(mass, self._relation._filter, factor)

    def _span_of(self, mass: Floats | Span) -> Span:
        return self._mass_span if self._mass_span and mass is self.mass else extremes(mass)

    def _smooth_slope(self, mass: Floats) -> Floats:
        """The slope dln P/dln k at 2 pi over the Lagrangian radius, without baryon wiggles."""
        spectrum = self._relation._smooth_spectrum
        return spectrum._power_slope(2 * np.pi / np.cbrt(mass / spectrum._mass_in_radius(1.0)))

    def _sigma_today(self, mass: Floats) -> Floats:
        self._touch(mass)
        return self._relation._field._sigma(mass, self._relation._filter)

    def _mass_of(self, sigma: Floats) -> Floats:
        mass = self._relation._field._mass_of_sigma(sigma / self.growth, self._relation._filter)
        self._touch(mass)
        return mass

    def _touch(self, mass: Floats | Span) -> None:
        if self._record is not None:
            self._record.add("smoothed", self._span_of(mass))

    def _note(self, sentence: str) -> None:
        """Add a sentence to this call's warning."""
        if self._record is not None:
            self._record.notes.append(sentence)

    def _of_redshift(self) -> dict[str, Floats]:
        """What has been computed so far that depends on redshift alone."""
        names = ("growth", "growth_rate", "_nonlinear_mass")
        return {name: self.__dict__[name] for name in names if name in self.__dict__}

    def _other(self, **known: Floats) -> "HaloVariables":
        """Other haloes at the same redshifts."""
        known |= self._of_redshift() | ({} if self.k is None else {"k": self.k})
        return HaloVariables(self._relation, self._definition, self.z, self._record, **known)


def effective_index(slope: Floats) -> Floats:
    """The index of the power law P(k) whose sigma has this dln(sigma)/dln(M)."""
    return -6 * slope - 3
