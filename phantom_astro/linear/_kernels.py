"""What a spectrum offers to the other layers: z = 0, plain floats, Msun and comoving Mpc."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from .._boundary import Floats, Span, extremes, plain
from .._frozen import Frozen
from .._numerics.chunks import elementwise
from .._numerics.splines import UniformSpline
from ..cosmology._api import Cosmology, over_rows, unless_batch
from ..exceptions import InputError
from . import _correlation, _variance
from ._batch_field import BatchField
from ._coverage import BatchCoverage, Coverage, batch_coverage_of, coverage_of
from ._field import K_RANGE, shared_field
from ._filters import TOPHAT, Filter, get_filter
from ._tables import Table
from ._transfer import Formula


class SpectrumKernels(Frozen):
    """The unchecked kernels of `PowerSpectrum`, and the warnings that go with them.

    A kernel's value counts only if the method for its warnings does not raise. `filter` is a key,
    or the result of `get_filter`. For a batch of cosmologies the kernels broadcast with it, but
    leave out the axes of parameters that they do not depend on.
    """

    cosmo: Cosmology
    _source: Formula | Table
    _cut: Formula | None
    #: Warnings that hold for every result.
    _standing: tuple[str, ...]

    @cached_property
    def _field(self) -> Any:
        """A `LinearField`, or a `BatchField`."""
        if self.cosmo.shape:
            return BatchField(self.cosmo, self._source, self._cut)
        return shared_field(self.cosmo, self._source, self._cut)

    @cached_property
    def _coverage(self) -> Coverage | BatchCoverage | None:
        return (batch_coverage_of if self.cosmo.shape else coverage_of)(self._field)

    @property
    def _rows_together(self) -> bool:
        """False if each row has its own table, whose limits must be checked one by one."""
        return not (isinstance(self._source, Table) and self._source.depends_on(self.cosmo._varied))

    @property
    def _is_suppressed(self) -> bool:
        """Whether there is a cut-off; a table or murgia17 can give one to a CDM cosmology."""
        return self._cut is not None or (isinstance(self._source, Table) and not self._source.cold)

    def _power(self, k: Floats) -> Floats:
        return unless_batch(self.cosmo, elementwise)(self._field.power, k)

    def _power_slope(self, k: Floats) -> Floats:
        return unless_batch(self.cosmo, elementwise)(self._field.power_slope, k)

    def _transfer(self, k: Floats) -> Floats:
        return unless_batch(self.cosmo, elementwise)(self._field.transfer, k)

    def _xi(self, r: Floats) -> Floats:
        return self._field.correlation(np.log(r))

    def _mass_in_radius(self, radius: Floats, filter: str | Filter = "tophat") -> Floats:
        density = self.cosmo._background.rho_m0
        return 4 / 3 * math.pi * density * (get_filter(filter).radius_factor * radius) ** 3

    def _ln_radius(self, mass: Floats, smoothing: Filter) -> Floats:
        return (np.log(mass) - np.log(self._mass_in_radius(1.0, smoothing))) * (1 / 3)

    def _sigma_at(self, ln_r: Floats, smoothing: Filter) -> Floats:
        field = self._field
        return field.rms * np.exp(0.5 * field.variance(smoothing).ln_variance(ln_r))

    @cached_property
    def _ln_sigma_of_ln_mass(self) -> UniformSpline:
        """The top-hat's ln sigma against ln M, so that a call need not convert masses to radii."""
        field, unit_mass = self._field, self._mass_in_radius(1.0, TOPHAT)
        table = field.variance(TOPHAT).ln_variance
        return table.mapped(3.0, math.log(unit_mass), 0.5, math.log(field.rms))

    @cached_property
    def _slope_is_the_tables(self) -> bool:
        return not self.cosmo.shape and self._field.variance(TOPHAT).slope is None

    def _sigma(self, mass: Floats, filter: str | Filter = TOPHAT) -> Floats:
        if filter is TOPHAT and not self.cosmo.shape:
            return np.exp(self._ln_sigma_of_ln_mass(np.log(mass)))
        smoothing = get_filter(filter)
        return self._sigma_at(self._ln_radius(mass, smoothing), smoothing)

    def _sigma_and_slope(
        self, mass: Floats, filter: str | Filter, factor: float
    ) -> tuple[Floats, Floats]:
        """Sigma, and dln sigma/dln M at `factor` times the mass."""
        if filter is TOPHAT and self._slope_is_the_tables:
            table, ln_mass = self._ln_sigma_of_ln_mass, np.log(mass)
            return np.exp(table(ln_mass)), table.slope(ln_mass + math.log(factor))
        return self._sigma(mass, filter), self._ln_sigma_and_slope(mass * factor, filter)[1]

    def _ln_sigma_and_slope(self, mass: Floats, filter: str | Filter) -> tuple[Floats, Floats]:
        if filter is TOPHAT and self._slope_is_the_tables:
            return self._ln_sigma_of_ln_mass.with_slope(np.log(mass))
        smoothing, field = get_filter(filter), self._field
        ln_variance, slope = field.variance(smoothing).with_slope(self._ln_radius(mass, smoothing))
        return np.log(field.rms) + 0.5 * ln_variance, slope * (1 / 6)

    def _sigma_range(self, filter: str | Filter = "tophat") -> tuple[float, float]:
        """The smallest and the largest sigma that any mass has."""
        ends = self._field.variance(get_filter(filter)).ceiling[[1, -2]]
        low, high = self._field.rms * np.exp(0.5 * ends)
        return float(low), float(high)

    def _mass_of_sigma(self, sigma: Floats, filter: str | Filter = "tophat") -> Floats:
        """Invert `_sigma`; raises for a value beyond `_sigma_range`."""
        smoothing = get_filter(filter)
        if self.cosmo.shape:
            return over_rows(self, SpectrumKernels._mass_of_sigma, sigma, filter, together=False)
        (low, high), (least, most) = extremes(sigma), self._sigma_range(smoothing)
        if low < least or high > most:
            raise InputError(
                f"No mass has sigma = {high if high > most else low:.4g} today: in this spectrum "
                f"sigma runs from {least:.3g} to {most:.4g}. Ask for a "
                + ("higher peak or a lower redshift." if high > most else "lower peak.")
            )
        ln_r = self._field.variance(smoothing).ln_radius(2 * np.log(sigma / self._field.rms))
        return self._mass_in_radius(np.exp(ln_r), smoothing)

    @cached_property
    def _half_mode_mass(self) -> Floats:
        """The half-mode mass in Msun; 0 if the transfer function never falls to half of CDM's."""
        return plain(self._mass_in_radius(math.pi / self._field.half_mode))

    def _k_warnings(self, k: Floats) -> list[str]:
        return [*self._standing, *self._k_coverage(k)]

    @cached_property
    def _plain_masses(self) -> Span:
        """The masses whose top-hat sigma needs no warning; an empty range if all may."""
        if self._standing or self._coverage is not None or isinstance(self._source, Table):
            return math.inf, 0.0
        return _mass_limits(extremes(self._mass_in_radius(1.0, TOPHAT)))

    def _mass_warnings(self, mass: Floats | Span, filter: str | Filter = "tophat") -> list[str]:
        (low, high), (least, most) = extremes(mass), self._plain_masses
        if filter is TOPHAT and least <= low <= high <= most:
            return []
        warnings = [*self._standing, *self._scale_coverage(mass, True, get_filter(filter))]
        if isinstance(self._source, Table) and self._source.halo_warning:
            warnings.append(self._source.halo_warning)
        return warnings

    def _r_warnings(self, r: Floats) -> list[str]:
        return [*self._standing, *self._r_coverage(r)]

    def _k_coverage(self, k: Floats) -> list[str]:
        low, high = within(k, K_RANGE, "k", "/Mpc", "the spectrum is defined")
        return [] if self._coverage is None else self._coverage.k_warnings(low, high)

    def _r_coverage(self, r: Floats) -> list[str]:
        low, high = within(r, _correlation.R_RANGE, "r", " Mpc", "xi is computed")
        return [] if self._coverage is None else self._coverage.correlation_warnings(low, high)

    def _scale_coverage(self, scale: Floats | Span, is_mass: bool, smoothing: Filter) -> list[str]:
        """Warnings on sigma at masses, or else at radii."""
        if is_mass:
            units = extremes(self._mass_in_radius(1.0, smoothing))
            low, high = within(scale, _mass_limits(units), "M", " Msun", "sigma is computed")
            low, high = math.cbrt(low / units[1]), math.cbrt(high / units[0])
        else:
            low, high = within(scale, _variance.R_RANGE, "R", " Mpc", "sigma is computed")
        if self._coverage is None:
            return []
        return self._coverage.variance_warnings(low, high, smoothing)


def _mass_limits(units: Span) -> Span:
    """The masses that have a sigma in every cosmology, given the span of their masses in 1 Mpc."""
    return units[1] * _variance.R_RANGE[0] ** 3, units[0] * _variance.R_RANGE[1] ** 3


def within(
    values: Floats | Span, limits: tuple[float, float], name: str, unit: str, what: str
) -> tuple[float, float]:
    """The extremes of `values`, or an error if they pass `limits`."""
    low, high = extremes(values)
    # The slack keeps a value on a limit inside after a unit conversion.
    below = not low >= limits[0] * (1 - 1e-9)
    if below or high > limits[1] * (1 + 1e-9):
        raise InputError(
            f"{name} = {low if below else high:.4g}{unit} is outside the range in which {what}, "
            f"{limits[0]:.4g} to {limits[1]:.4g}{unit}. Stay within it."
        )
    return low, high
