"""One normalised spectrum at z = 0 with its tables, on plain floats; lengths are in Mpc.

The *shape* is the baseline times the square of the cut-off, in arbitrary units. The tables of the
variance are made from the shape, since the amplitude needs one of them: it is sigma8^2 over the
top-hat variance at 8 Mpc/h. A table with its own amplitude has the factor 1.
"""

import math
from functools import cached_property, lru_cache, partial

import numpy as np

from .._boundary import FloatArray, Floats, extremes
from .._numerics.splines import UniformSpline
from ..cosmology._api import Cosmology
from ..exceptions import InputError
from . import _correlation, _tables, _variance
from ._filters import TOPHAT, Filter
from ._sampling import cell_averaged, with_coarse_tails
from ._suppression import default_suppression
from ._tables import Function, Table
from ._transfer import Formula, first_half
from ._variance import VarianceTable

#: The wavenumbers, in 1/Mpc, between which P(k) is offered.
K_RANGE = (1e-8, 1e13)

# An interpolated transfer function costs a third of the formula, and is good to 1e-8.
_QUICK_RANGE = (1e-5, 1e4)
_QUICK_LN_K, _QUICK_STEP = np.linspace(
    math.log(_QUICK_RANGE[0]), math.log(_QUICK_RANGE[1]), 8192, retstep=True
)
_MOST_FILTERS = 8


class LinearField:
    """P(k) = amplitude * source(k) * cut(k)^2. Every table is built on first use."""

    def __init__(self, cosmo: Cosmology, source: Formula | Table, cut: Formula | None) -> None:
        self.cosmo, self.source, self.cut = cosmo, source, cut
        formulas = [part for part in (source, cut) if isinstance(part, Formula)]
        self._is_smooth = all(formula.model.traits["smooth"] for formula in formulas)
        self._is_own_fit = isinstance(source, Formula) and source.broadcasts
        self._variances: dict[Filter, VarianceTable] = {}
        # Bound methods here would form cycles, and old fields would wait for the garbage collector.
        self._baseline: Function
        if isinstance(source, Table):
            self._is_smooth = False
            contained = None if source.cold else default_suppression(cosmo)
            self._baseline = _tables.continued(source, cosmo, contained)
        else:
            self._baseline = partial(analytic_power, source, cosmo)
        #: The spectrum before it is normalised.
        self.shape: Function = self._baseline
        if cut is not None:
            self.shape = partial(_suppressed, self._baseline, cut, cosmo)

    def power(self, k: Floats) -> Floats:
        return self.amplitude * self.shape(k)

    def quick_power(self, k: Floats) -> Floats:
        """`power`, interpolated where that is safe and faster."""
        if isinstance(self.source, Table) or not self.source.model.traits["smooth"]:
            return self.power(k)
        low, high = extremes(k)
        if _QUICK_RANGE[0] <= low and high <= _QUICK_RANGE[1]:
            baseline = self._quick_baseline(np.log(k))
        else:
            inside = np.clip(k, *_QUICK_RANGE)
            exact = self.amplitude * self._baseline(k)
            baseline = np.where(inside == k, self._quick_baseline(np.log(inside)), exact)[()]
        return baseline if self.cut is None else baseline * self.cut(k, self.cosmo) ** 2

    @cached_property
    def _quick_baseline(self) -> UniformSpline:
        values = np.asarray(self.amplitude * self._baseline(np.exp(_QUICK_LN_K)))
        return UniformSpline(float(_QUICK_LN_K[0]), float(_QUICK_STEP), values)

    def power_slope(self, k: Floats) -> Floats:
        """The slope dln P/dln k."""
        return local_slope(self._baseline, self.cut, self.cosmo, k)

    def transfer(self, k: Floats) -> Floats:
        """T(k), 1 on large scales, with any suppression."""
        if isinstance(self.source, Formula):
            cold = self.source(k, self.cosmo)
        else:
            tilt = (K_RANGE[0] / k) ** _tables.primordial_slope(self.cosmo)
            cold = np.sqrt(self._baseline(k) / self._baseline(K_RANGE[0]) * tilt)
        return cold if self.cut is None else cold * self.cut(k, self.cosmo)

    def suppression(self, k: Floats) -> Floats:
        """T_s(k); for a table that holds its own cut-off, measured against eh98_full."""
        if isinstance(self.source, Table) and not self.source.cold:
            amplitude = _tables.cold_amplitude(self.source, self.cosmo)
            return np.sqrt(self.shape(k) / (amplitude * _tables.cold_shape(k, self.cosmo)))
        return np.ones_like(k)[()] if self.cut is None else self.cut(k, self.cosmo)

    @cached_property
    def half_mode(self) -> float:
        """The lowest k at which T_s falls to 1/2; infinite if it never does."""
        if self.cut is not None:
            return float(self.cut.half_mode(self.cosmo))
        measured = float(first_half(self.suppression))
        if isinstance(self.source, Formula) or self.source.cold or measured <= self.source.k[-1]:
            return measured
        # The table ends before its cut-off, so only the cosmology can tell where that is.
        stated = default_suppression(self.cosmo)
        beyond = math.inf if stated is None else float(first_half(stated))
        return beyond if beyond > self.source.k[-1] else math.inf

    def sample(self, k: FloatArray) -> FloatArray:
        """`shape` on a logarithmic grid, for integration."""
        with np.errstate(all="ignore"):
            if not self._is_smooth:
                values = cell_averaged(self.shape, k)
            elif self._is_own_fit:
                values = with_coarse_tails(self._baseline, k)
                values = values if self.cut is None else values * self.cut(k, self.cosmo) ** 2
            else:
                values = np.asarray(self.shape(k))
        if not np.isfinite(values).all() or not values.any():
            raise InputError(
                f"The spectrum is {values[(i := np.argmin(np.isfinite(values)))]} at k = "
                f"{k[i]:.3g}/Mpc. Its formulas must be finite from {K_RANGE[0]:g} to "
                f"{K_RANGE[1]:g}/Mpc: check them, their options and the cosmology."
            )
        return values

    @cached_property
    def sampled(self) -> FloatArray:
        return self.sample(_variance.K)

    def variance(self, smoothing: Filter) -> VarianceTable:
        """The variance of `shape`."""
        table = self._variances.get(smoothing)
        if table is None:
            if len(self._variances) >= _MOST_FILTERS:
                self._variances = {}
            table = _variance.variance_table(self.sampled, self.shape, smoothing)
            self._variances[smoothing] = table
        return table

    @cached_property
    def amplitude(self) -> float:
        if isinstance(self.source, Table) and not self.source.normalise:
            return 1.0
        ln_variance = self.variance(TOPHAT).ln_variance(math.log(8 / self.cosmo._background.h))
        return float(self.cosmo._need("sigma8")) ** 2 * math.exp(-ln_variance)

    @cached_property
    def rms(self) -> float:
        """What turns the variance tables' sigma into the true one."""
        return math.sqrt(self.amplitude)

    @cached_property
    def correlation(self) -> UniformSpline:
        """The spline of xi as a function of ln r."""
        sampled = self.sample(_correlation.K)
        if not self._is_smooth:
            return _correlation.fftlog_table(self.amplitude * sampled)
        # These samples give sigma8 too, which saves building the table of sigma.
        variance = _correlation.tophat_variance(sampled, 8 / self.cosmo._background.h)
        return _correlation.fftlog_table(self.cosmo._need("sigma8") ** 2 / variance * sampled)


#: Equal spectra share one LinearField, and so its tables.
shared_field = lru_cache(maxsize=32)(LinearField)


def analytic_power(source: Formula, cosmo: Cosmology, k: Floats) -> Floats:
    transfer = source(k, cosmo)
    return k ** cosmo._need("ns") * transfer * transfer


def _suppressed(baseline: Function, cut: Formula, cosmo: Cosmology, k: Floats) -> Floats:
    return baseline(k) * cut(k, cosmo) ** 2


def local_slope(baseline: Function, cut: Formula | None, cosmo: Cosmology, k: Floats) -> Floats:
    """The slope dln P/dln k of a baseline times the square of a cut-off, by central differences."""
    step = 1e-5
    up, down = (np.maximum(baseline(k * math.exp(d)), 1e-300) for d in (step, -step))
    slope = np.log(up / down) / (2 * step)
    if cut is None:
        return slope
    # A cut-off can oscillate far faster than the baseline, and pass through zero.
    step = 1e-8
    up, down = (cut(k * math.exp(d), cosmo) for d in (step, -step))
    return slope + 2 * (up - down) / (step * np.where(up + down == 0, np.inf, up + down))
