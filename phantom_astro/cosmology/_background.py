"""Everything that depends on the expansion alone, as kernels on plain floats.

Flat LCDM without radiation has the growth D = a 2F1(1/3, 1; 11/6; -a^3 Ode0 / Om0), up to its value
today. Any other case gets a spline through the solution from `_growth`. Tables are built on first
use, and `shared_background` gives equal cosmologies the same ones.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.special import cython_special, hyp2f1

from .._boundary import FloatArray, Floats, extremes
from .._constants import C_LIGHT, DELTA_C_EDS, GYR_PER_KPC_KMS, G
from .._numerics.splines import UniformSpline, node_slopes
from .._registry import Model
from ..exceptions import InputError
from ._expansion import Expansion
from ._growth import _early_dark_energy
from ._integrals import Integrals, smooth_span

# With this step D and its rate are good to 1e-7.
_GROWTH_STEP = 0.025


@dataclass(frozen=True)
class Background(Expansion):
    """An expansion history with its growth, thresholds, distances (Mpc) and times (Gyr)."""

    #: The model, not its key, which a user may register anew.
    solver: Model

    def __reduce__(self) -> tuple[Any, ...]:
        return shared_background, tuple(getattr(self, name) for name in self.__dataclass_fields__)

    @cached_property
    def _has_closed_growth(self) -> bool:
        simple = self.has_constant_de and self.Ok0 == 0 and not self.has_radiation
        return simple and self.Ode0 >= 0 and self.solver.key == "exact"

    def _growth_over_a(self, a: Floats) -> Floats:
        """D/a in flat LCDM, 1 at early times (Eisenstein 1997)."""
        x = -self.Ode0 / self.Om0 * a * a * a
        # The same function, without the cost of a ufunc.
        function = cython_special.hyp2f1["double"] if isinstance(x, float) else hyp2f1
        return function(1 / 3, 1.0, 11 / 6, x)

    @cached_property
    def _growth_today(self) -> Floats:
        return float(self._growth_over_a(1.0))

    @cached_property
    def _growth_nodes(self) -> tuple[FloatArray, FloatArray]:
        """Rising ln a, and ln D there."""
        x = smooth_span(self, _GROWTH_STEP)[0]
        if x[-1] < 18:
            raise _early_dark_energy(self)
        ln_a = -x[::-1]
        ln_d = self.solver.formula(self, ln_a)
        keep = np.isfinite(ln_d)
        return ln_a[keep], ln_d[keep] - ln_d[np.argmin(np.abs(ln_a))]

    @cached_property
    def _ln_growth(self) -> UniformSpline:
        ln_a, ln_d = self._growth_nodes
        return UniformSpline(float(ln_a[0]), _GROWTH_STEP, ln_d)

    @cached_property
    def _growth_rate(self) -> UniformSpline:
        ln_a, ln_d = self._growth_nodes
        return UniformSpline(float(ln_a[0]), _GROWTH_STEP, node_slopes(ln_d) / _GROWTH_STEP)

    def _tabulated_ln_a(self, z: Floats) -> Floats:
        ln_a = -np.log1p(z)
        if (earliest := extremes(ln_a)[0]) < self._ln_growth.start:
            raise InputError(
                f"z = {math.expm1(-earliest):.3g} is beyond the growth table, which ends at "
                f"z = {math.expm1(-self._ln_growth.start):.3g}. Use a lower redshift."
            )
        return ln_a

    def growth(self, z: Floats) -> Floats:
        """The linear growth factor, 1 today."""
        if self._has_closed_growth:
            a = 1.0 / (1.0 + z)
            return a * self._growth_over_a(a) / self._growth_today
        return np.exp(self._ln_growth(self._tabulated_ln_a(z)))

    def growth_rate(self, z: Floats, growth: Floats | None = None) -> Floats:
        """The logarithmic slope dln D/dln a. It is quicker if `growth` at z is known."""
        if self._has_closed_growth:
            growth = self.growth(z) if growth is None else growth
            return self.omega_m(z) * (2.5 / (growth * (1.0 + z) * self._growth_today) - 1.5)
        return self._growth_rate(self._tabulated_ln_a(z))

    def redshift_of_growth(self, growth: Floats) -> Floats:
        """Invert `growth`; a value that is never reached gives the table's nearer end."""
        ln_a, ln_d = self._growth_nodes
        target = np.log(growth)
        x = np.interp(target, ln_d, ln_a)
        for _ in range(2):
            value, slope = self._ln_growth.with_slope(x)
            x = np.clip(x - (value - target) / np.maximum(slope, 1e-6), ln_a[0], ln_a[-1])
        return np.expm1(-x)

    def delta_c(self, z: Floats) -> Floats:
        """The spherical-collapse threshold (Navarro, Frenk & White 1997, Eq. A14)."""
        exponent = 0.0185 if self.Ode0 == 0 else 0.0055
        return DELTA_C_EDS * self.omega_m(z) ** exponent

    def delta_vir(self, z: Floats) -> Floats:
        """The virial density over the critical one (Bryan & Norman 1998, Eq. 6)."""
        x = self.omega_m(z) - 1
        return 18 * math.pi**2 + (82 - 39 * x) * x

    @cached_property
    def _integrals(self) -> Integrals:
        return Integrals(self)

    @property
    def hubble_distance(self) -> float:
        return C_LIGHT / (100 * self.h)

    @property
    def hubble_time(self) -> float:
        return 10 * GYR_PER_KPC_KMS / self.h

    def age(self, z: Floats) -> Floats:
        return self.hubble_time * self._integrals.age(z)

    def lookback(self, z: Floats) -> Floats:
        return self.hubble_time * self._integrals.lookback(z)

    def comoving(self, z: Floats) -> Floats:
        return self.hubble_distance * self._integrals.comoving(z)

    def transverse(self, distance: Floats) -> Floats:
        """The transverse comoving distance for a line-of-sight one."""
        if self.Ok0 == 0:
            return distance
        radius = self.hubble_distance / math.sqrt(abs(self.Ok0))
        return radius * (np.sinh if self.Ok0 > 0 else np.sin)(distance / radius)

    def angular_distance(self, z1: Floats, z2: Floats) -> Floats:
        """The angular-diameter distance of z2 as seen from z1."""
        return self.transverse(self.comoving(z2) - self.comoving(z1)) / (1 + z2)

    def inverse_sigma_crit(self, z_lens: Floats, z_source: Floats) -> Floats:
        """One over the physical critical surface density, in kpc^2/Msun; 0 unless behind."""
        lens, source = self.comoving(z_lens), self.comoving(z_source)
        behind = z_source > z_lens
        between = np.where(behind, self.transverse(source - lens), 0.0)
        ratio = between / np.where(behind, self.transverse(source), 1.0)
        return 4e3 * math.pi * G / C_LIGHT**2 * self.transverse(lens) / (1 + z_lens) * ratio


#: Equal cosmologies share one Background, and so its tables.
@lru_cache(maxsize=32)
def shared_background(*fields: Any) -> Background:
    """The one `Background` with these field values."""
    return Background(*fields)
