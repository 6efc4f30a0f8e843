"""Which results depend on wavenumbers at which a spectrum is only extrapolated.

A table ends, and some fits are tested only up to some k, but sigma and xi are integrals over all k.
So each integral is done twice, in whole and over the unknown part alone. A result gets a warning if
that part's share is above a threshold.
"""

import math
from functools import cached_property, lru_cache, partial

import numpy as np

from .._boundary import FloatArray
from .._registry import distinct
from . import _correlation, _variance
from ._batch_field import BatchField
from ._field import K_RANGE, LinearField
from ._filters import Filter
from ._tables import Table

# A result is flagged once the extrapolation supplies this share of it. The extrapolation is
# usually good to a few per cent, so the error at that point is much smaller still.
_VARIANCE_SHARE = 1e-3
_SLOPE_SHARE = 1e-2
_CORRELATION_SHARE = 1e-3


class Coverage:
    """The range of k in which a field is known, and warnings on results that reach beyond it."""

    def __init__(self, field: LinearField, first: float, last: float, what: str) -> None:
        self._field, self._first, self._last = field, first, last
        self._what = f"{what} k = {first:.3g} to {last:.3g}/Mpc"
        self._variance_shares = lru_cache(maxsize=8)(partial(_variance_shares, field, first, last))

    def k_warnings(self, low: float, high: float) -> list[str]:
        if self._first * (1 - 1e-9) <= low and high <= self._last * (1 + 1e-9):
            return []
        k = high if high > self._last else low
        return [f"{self._what}, and is extrapolated to k = {k:.3g}/Mpc."]

    def variance_warnings(self, low: float, high: float, smoothing: Filter) -> list[str]:
        """Warnings for filter radii from `low` to `high`."""
        ln_r = _variance.LN_R
        variance, slope = (_worst(ln_r, s, low, high) for s in self._variance_shares(smoothing))
        if variance[0] > _VARIANCE_SHARE:
            return [self._sentence("sigma^2 at R", *variance)]
        if slope[0] > _SLOPE_SHARE:
            return [self._sentence("the slope of sigma at R", *slope)]
        return []

    def correlation_warnings(self, low: float, high: float) -> list[str]:
        """Warnings for separations from `low` to `high`."""
        share, r = _worst(*self._correlation_shares, low, high)
        return [self._sentence("xi at r", share, r)] if share > _CORRELATION_SHARE else []

    def _sentence(self, quantity: str, share: float, radius: float) -> str:
        return (
            f"{self._what}, and its extrapolation beyond supplies {100 * min(share, 1):.3g}% of "
            f"{quantity} = {radius:.3g} Mpc."
        )

    @cached_property
    def _correlation_shares(self) -> tuple[FloatArray, FloatArray]:
        # Cutting the spectrum off sharply would ring at all r, so see what fading it out changes.
        k = _correlation.K
        sampled = self._field.sample(k)
        beyond = np.log(k / np.clip(k, self._first, self._last))
        r, whole = _correlation.fftlog_nodes(sampled)
        outer = _correlation.fftlog_nodes(sampled * -np.expm1(-(beyond**2)))[1]
        share = _running_maximum(np.abs(outer), 20) / _running_maximum(np.abs(whole), 20)
        return np.log(r), share


class BatchCoverage:
    """The warnings of a batch: those of its extreme rows, since each row's take milliseconds."""

    def __init__(self, rows: list[Coverage]) -> None:
        self._rows = rows

    def k_warnings(self, low: float, high: float) -> list[str]:
        return distinct(x for row in self._rows for x in row.k_warnings(low, high))

    def variance_warnings(self, low: float, high: float, smoothing: Filter) -> list[str]:
        return distinct(
            x for row in self._rows for x in row.variance_warnings(low, high, smoothing)
        )

    def correlation_warnings(self, low: float, high: float) -> list[str]:
        return distinct(x for row in self._rows for x in row.correlation_warnings(low, high))


def batch_coverage_of(field: BatchField) -> BatchCoverage | None:
    """`coverage_of` for a batch."""
    limit = field.cut and field.cut.model.traits["k_limit"]
    if not limit and not isinstance(field.source, Table):
        return None
    rows = set(field.cosmo._extreme_rows)
    if limit and field.cut is not None and field.cut.broadcasts:
        rows.add(int(np.broadcast_to(limit(field.cosmo), field.cosmo.shape).argmin()))
    found = (coverage_of(field.single(row)) for row in sorted(rows))
    return BatchCoverage([one for one in found if one is not None])


def coverage_of(field: LinearField) -> Coverage | None:
    """The coverage of a table or of a fit with a limit; None if the field is known at every k."""
    first, last = K_RANGE
    what = ""
    if isinstance(field.source, Table):
        first, last = float(field.source.k[0]), float(field.source.k[-1])
        what = f"The spectrum from {field.source.label} covers"
    if field.cut is not None:
        limit = field.cut.model.traits["k_limit"]
        if limit is not None and limit(field.cosmo) < last:
            last, what = limit(field.cosmo), f"The fit {field.cut.model.key!r} is tested for"
    return Coverage(field, first, last, what) if what else None


def _variance_shares(
    field: LinearField, first: float, last: float, smoothing: Filter
) -> tuple[FloatArray, FloatArray]:
    """The shares of sigma^2 and of its slope that come from outside a range of k."""
    k = _variance.K
    # The outermost decades count as unknown too, which exposes an integral that diverges.
    outside = (k < max(first, 10 * K_RANGE[0])) | (k > min(last, K_RANGE[1] / 10))
    whole = _variance.summed(field.sampled, smoothing)
    outer = _variance.summed(field.sampled * outside, smoothing)
    variance, slope = (
        np.abs(part) / np.maximum(np.abs(total), np.maximum(np.abs(part), 1e-300))
        for part, total in zip(outer, whole, strict=True)
    )
    return variance, _running_maximum(slope, 10)


def _worst(ln_r: FloatArray, share: FloatArray, low: float, high: float) -> tuple[float, float]:
    """The greatest share between two radii, and where it is."""
    if low > high:
        return 0.0, low
    start, stop = np.searchsorted(ln_r, (math.log(low), math.log(high)))
    start = max(start - 1, 0)
    index = start + np.argmax(share[start : stop + 1])
    return float(share[index]), min(max(math.exp(ln_r[index]), low), high)


def _running_maximum(values: FloatArray, reach: int) -> FloatArray:
    padded = np.pad(values, reach, mode="edge")
    return np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1).max(axis=1)
