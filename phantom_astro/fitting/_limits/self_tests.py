"""One probe's ln B, and how it changes when each of its assumptions does.

Every test is a sum over what the run has kept for each member, so none needs a new fit.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._boundary import FloatArray
from .ranges import with_outliers

#: The outlier shares that are tried in place of the user's.
_OTHER_SHARES = (0.01, 0.3)
#: A tenth of the galaxies is left out as the most influential, but at least one and at most this.
_MOST_LEFT_OUT = 8
_RESAMPLINGS = 1000
MANY_OUTLIERS = f"with {_OTHER_SHARES[1]:.0%} of outliers"
_INFLUENTIAL = "without the most influential galaxies"
_RESAMPLED = "in 95% of resamplings of the galaxies"


@dataclass(frozen=True)
class ProbeSums:
    """The members of one probe that have not failed.

    `columns` has a row for each member, and `record` is the probe's part of the stored record.
    Both are described in docs/stored-fits.md.
    """

    columns: dict[str, FloatArray]
    record: dict[str, Any]

    def summed(self, log_factors: FloatArray, share: float | None = None) -> FloatArray:
        """The sum over the members, by default with the probe's own share of outliers."""
        share = self.record["outliers"] if share is None else share
        return with_outliers(log_factors, share).sum(axis=0)

    @cached_property
    def each(self) -> FloatArray:
        """What each member adds to `total`; shape (members, grid)."""
        return with_outliers(self.columns["log_factor"], self.record["outliers"])

    @cached_property
    def total(self) -> FloatArray:
        """Ln B on the grid."""
        return self.each.sum(axis=0)

    @property
    def variance(self) -> FloatArray:
        """The variance of `total` that comes from the random numbers alone."""
        with np.errstate(invalid="ignore"):
            slope = (1 - self.record["outliers"]) * np.exp(self.columns["log_factor"] - self.each)
            return np.nansum(np.square(slope * self.columns["error"]), axis=0)

    def has(self, column: str) -> bool:
        """Whether any member has a value in this column."""
        return not np.isnan(self.columns[column]).all()

    def _replaced(self, other: FloatArray) -> FloatArray:
        """The sum with `other` factors for those members that have them."""
        return self.summed(np.where(np.isnan(other), self.columns["log_factor"], other))

    @property
    def free_core(self) -> float:
        """Ln B of a cold halo with a free core, against the probe's own cold halo."""
        return float(self.summed(np.nan_to_num(self.columns["free_core"], neginf=-np.inf)))

    @cached_property
    def resampled(self) -> FloatArray:
        """`total` for samples that are drawn from the members with replacement."""
        count = len(self.each)
        if count < 2:
            return np.broadcast_to(self.total, (_RESAMPLINGS, len(self.total)))
        rng = np.random.default_rng([count, self.record["stream"]])
        each = np.maximum(self.each, -1e30)
        return np.array(
            [each[rng.integers(count, size=count)].sum(axis=0) for _ in range(_RESAMPLINGS)]
        )

    def without_influential(self, favoured: NDArray[np.bool_]) -> FloatArray:
        """`total` less the members that add most to it where `favoured`, or else take most away."""
        count = int(np.clip(len(self.each) // 10, 1, _MOST_LEFT_OUT))
        ordered = np.sort(self.each, axis=0)
        return np.where(favoured, ordered[:-count].sum(axis=0), ordered[count:].sum(axis=0))

    def tests(self, favoured: NDArray[np.bool_]) -> dict[str, FloatArray]:
        """Ln B under each change that applies to this probe, but for resampling."""
        found = {}
        if self.has("outer_rings"):
            found["without the two innermost rings"] = self._replaced(self.columns["outer_rings"])
        if len(self.each) > 1:
            found[_INFLUENTIAL] = self.without_influential(favoured)
        for i, width in enumerate(self.record["other_scatters"]):
            found[f"with {width:g} dex of scatter"] = self._replaced(
                self.columns["scatters"][..., i]
            )
        for share in _OTHER_SHARES if self.record["is_sample"] else ():
            if share != self.record["outliers"]:
                name = f"with {share:.0%} of outliers"
                found[name] = self.summed(self.columns["log_factor"], share)
        return found


def self_tests(probes: list[ProbeSums]) -> dict[str, FloatArray]:
    """The sum of the probes under each change. A probe that a change does not touch stays."""
    favoured = sum(probe.total for probe in probes) > np.zeros(1)
    own = [probe.tests(favoured) for probe in probes]
    found = {
        name: np.sum([t.get(name, p.total) for t, p in zip(own, probes, strict=True)], axis=0)
        for name in dict.fromkeys(name for tests in own for name in tests)
    }
    if any(len(probe.each) > 1 for probe in probes):
        low, high = resampled_band(probes)
        found[_RESAMPLED] = np.where(favoured, low, high)
    return found


def for_exclusion(tests: dict[str, FloatArray], total: FloatArray) -> dict[str, FloatArray]:
    """The tests as they bear on what is excluded.

    Two of them lean against the result. Where that is a preference, they must not make it an
    exclusion, or move the edge beside it.
    """
    return {
        name: np.maximum(curve, total) if name in (_INFLUENTIAL, _RESAMPLED) else curve
        for name, curve in tests.items()
    }


def resampled_band(probes: list[ProbeSums]) -> FloatArray:
    """The 5% and 95% points of the probes' sum when their members are resampled."""
    totals = np.sum([probe.resampled for probe in probes], axis=0)
    return np.quantile(totals, [0.05, 0.95], axis=0, method="nearest")
