"""The linear spectra of a batch of cosmologies, with the interface of `LinearField`.

Every kernel broadcasts with the batch, and does the least work that gives each row's result:

1. If the varied parameters leave the spectrum's shape alone, as sigma8 and w0 do, one ordinary
   field serves all rows.
2. Our own analytic formulas take arrays of parameters, and `BatchVariance` turns their samples into
   sigma. A cold baseline that all rows share is evaluated once.
3. Anything else, such as a user's formula or a Boltzmann code, gets one field for each row.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._boundary import FloatArray, Floats
from ..cosmology._api import MOST_ROWS, PARTICLE, Cosmology, RowIndex, over_rows
from ._batch_variance import NODES, BatchVariance, sharp_variance, to_grid, where_it_acts
from ._field import LinearField, analytic_power, local_slope, shared_field
from ._filters import TOPHAT, Filter, sharp_k
from ._suppression import cut_of_row
from ._tables import Table
from ._transfer import Formula
from ._variance import K, VarianceTable

#: The parameters on which our own transfer functions depend, and those of our cut-offs.
_OF_BASELINE = frozenset({"H0", "Om0", "Ob0", "Tcmb0", "ns"})
_OF_CUT = PARTICLE | {"H0", "Om0", "Ob0"}


def parts_of_rows(
    cosmo: Cosmology, source: Formula | Table, cut: Formula | None, index: RowIndex
) -> tuple[Cosmology, Formula | Table, Formula | None]:
    """The cosmology, baseline and cut-off of some rows of a batch; see `over_rows`."""
    rows = cosmo._rows(index)
    if rows.shape:
        return rows, source, cut
    if isinstance(source, Formula):
        source = Formula(source.model, source.options, rows.h)
    elif source.depends_on(cosmo._varied):
        source = source.run_for(rows)
    return rows, source, cut_of_row(cut, rows)


class BatchField:
    """P(k) = amplitude * source(k) * cut(k)^2 for each cosmology of a batch."""

    def __init__(self, cosmo: Cosmology, source: Formula | Table, cut: Formula | None) -> None:
        self.cosmo, self.source, self.cut = cosmo, source, cut
        self._singles: dict[int, LinearField] = {}
        self._variances: dict[Filter, BatchVariance] = {}
        # Of a user's formula we know only that it is cold, or that it is not normalised.
        self._is_own_fit = isinstance(source, Formula) and source.broadcasts
        others = cosmo._varied - {"sigma8"}
        self._baseline_varies = bool(
            others & _OF_BASELINE if self._is_own_fit else others - PARTICLE
        )
        if isinstance(source, Table):
            self._baseline_varies = source.depends_on(cosmo._varied)
        self._cut_varies = cut is not None and bool(others & _OF_CUT if cut.broadcasts else others)
        self._broadcasts = (self._is_own_fit or not self._baseline_varies) and (
            cut is None or cut.broadcasts
        )

    def _rows(self, index: RowIndex) -> "LinearField | BatchField":
        if isinstance(index, int):
            return self.single(index)
        return BatchField(*parts_of_rows(self.cosmo, self.source, self.cut, index))

    def single(self, index: int) -> LinearField:
        """The ordinary field of one row."""
        if (field := self._singles.get(index)) is None:
            field = shared_field(*parts_of_rows(self.cosmo, self.source, self.cut, index))
            if math.prod(self.cosmo.shape) <= MOST_ROWS:
                self._singles[index] = field
        return field

    def each(self, kernel: Callable[..., Floats], *arguments: Floats) -> Floats:
        """``kernel(field, *arguments)`` for the ordinary field of each row."""
        return over_rows(self, kernel, *arguments, together=False)

    @cached_property
    def _shared(self) -> LinearField | None:
        """The field whose shape all rows have, if there is one."""
        if self._baseline_varies or self._cut_varies:
            return None
        return shared_field(self.cosmo._only(()), self.source, self.cut)

    @cached_property
    def _shared_baseline(self) -> LinearField:
        return shared_field(self.cosmo._only(())._cdm, self.source, None)

    def _baseline(self, k: Floats, cosmo: Cosmology) -> Floats:
        if isinstance(self.source, Formula) and self._baseline_varies:
            return analytic_power(self.source, cosmo, k)
        return self._shared_baseline.shape(k)

    def _unnormalised(self, cosmo: Cosmology, k: Floats) -> Floats:
        cold = self._baseline(k, cosmo)
        return cold if self.cut is None else cold * self.cut(k, cosmo) ** 2

    def power(self, k: Floats) -> Floats:
        if self._shared is not None:
            return self.amplitude * self._shared.shape(k)
        if not self._broadcasts:
            return self.each(LinearField.power, k)
        return self.amplitude * self._unnormalised(self.cosmo, k)

    quick_power = power

    def power_slope(self, k: Floats) -> Floats:
        if self._shared is not None:
            return self._shared.power_slope(k)
        if not self._broadcasts:
            return self.each(LinearField.power_slope, k)
        return local_slope(partial(self._baseline, cosmo=self.cosmo), self.cut, self.cosmo, k)

    def transfer(self, k: Floats) -> Floats:
        if self._shared is not None:
            return self._shared.transfer(k)
        if self._broadcasts and isinstance(self.source, Formula) and self._is_own_fit:
            return self.source(k, self.cosmo) * self.suppression(k)
        return self.each(LinearField.transfer, k)

    def suppression(self, k: Floats) -> Floats:
        if self._shared is not None:
            return self._shared.suppression(k)
        if self.cut is None:
            return np.ones_like(k)[()]
        if self.cut.broadcasts:
            return self.cut(k, self.cosmo)
        return self.each(LinearField.suppression, k)

    @cached_property
    def half_mode(self) -> Floats:
        """The lowest k at which T_s falls to 1/2; infinite if it never does."""
        if self._shared is not None:
            return self._shared.half_mode
        if self.cut is None:
            return np.inf
        if self.cut.broadcasts:
            return self.cut.half_mode(self.cosmo)
        return self.each(lambda field: field.half_mode)

    def correlation(self, ln_r: Floats) -> Floats:
        return self.each(lambda field, x: field.correlation(x), ln_r)

    def variance(self, smoothing: Filter) -> "VarianceTable | _Variance":
        """The variance before it is normalised."""
        if self._shared is not None:
            return self._shared.variance(smoothing)
        return _Variance(partial(self._variance_and_slope, smoothing))

    def _variance_and_slope(self, smoothing: Filter, ln_r: Floats) -> tuple[Floats, Floats]:
        if not self._broadcasts or math.prod(self.cosmo.shape) > MOST_ROWS:

            def kernel(part: LinearField | BatchField, ln_r: Floats) -> tuple[Floats, Floats]:
                return part.variance(smoothing).with_slope(ln_r)

            return over_rows(self, kernel, ln_r, together=self._broadcasts, most_values=2**17)
        with np.errstate(all="ignore"):
            if smoothing.model.formula is sharp_k:
                along = partial(self._unnormalised, self.cosmo._with_last_axis)
                return sharp_variance(along, partial(self._unnormalised, self.cosmo), ln_r)
            if smoothing not in self._variances:
                samples = self._cold_samples if self.cut is None else self._on_grid(smoothing)
                self._variances[smoothing] = BatchVariance(samples, self.cut is not None, smoothing)
            return self._variances[smoothing].with_slope(ln_r)

    @cached_property
    def _cold_samples(self) -> FloatArray:
        """The baseline at `NODES`, along a last axis."""
        return np.asarray(self._baseline(NODES, self.cosmo._only(_OF_BASELINE)._with_last_axis))

    def _on_grid(self, smoothing: Filter) -> FloatArray:
        """The suppressed spectra along a last axis, as far up the grid `K` as they matter."""
        cut = self.cut
        assert cut is not None
        cosmo = self.cosmo._only(_OF_CUT)
        cosmo = cosmo._with_last_axis if cosmo.shape else cosmo
        acts = where_it_acts(lambda k: cut(k, cosmo), smoothing)
        ratio = cut(K[acts], cosmo)
        if self._baseline_varies:
            cold = self._cold_samples
            cold = (cold.reshape(-1, len(NODES)) @ to_grid()[:, : acts.stop]).reshape(
                *cold.shape[:-1], -1
            )
        else:
            cold = self._shared_baseline.sampled[: acts.stop]
        samples = np.empty((*np.broadcast_shapes(cold.shape[:-1], np.shape(ratio)[:-1]), acts.stop))
        samples[..., : acts.start] = cold[..., : acts.start]
        samples[..., acts] = cold[..., acts] * (ratio * ratio)
        return samples

    @cached_property
    def amplitude(self) -> Floats:
        if isinstance(self.source, Table) and not self.source.normalise:
            return 1.0
        ln_variance = self.variance(TOPHAT).ln_variance(np.log(8 / self.cosmo.h))
        return self.cosmo._need("sigma8") ** 2 * np.exp(-ln_variance)

    @cached_property
    def rms(self) -> Floats:
        """What turns the variance tables' sigma into the true one."""
        return np.sqrt(self.amplitude)


class _Variance(NamedTuple):
    """The part of `VarianceTable` that a batch offers."""

    with_slope: Callable[[Floats], tuple[Floats, Floats]]

    def ln_variance(self, ln_r: Floats) -> Floats:
        return self.with_slope(ln_r)[0]
