"""One galaxy's evidences: the task that a worker is given."""

import contextlib
import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np

from ..._boundary import FloatArray
from ..._distributions import LogUniform, Uniform
from ...exceptions import InputError
from .._catalogue.plan import posterior_of
from .._catalogue.table import failure_row
from .._posterior import Posterior
from .._priors.joint import EmptyPriorError
from .._priors.parameters import as_choices
from .._quick import quick_evidence, ridge
from .folder import Entry

#: The errors in ln Z to aim for, of the integral and of the prior's normalisation.
_TOLERANCE, _PRIOR_TOLERANCE = 0.03, 0.015
#: The values at which the peaks are first mapped out, and the optimiser's starts at each.
_ANCHORS, _STARTS = 13, 8


@dataclass(frozen=True)
class Series:
    """One halo's fits: at each value of `parameter`, or once if it is only for comparison."""

    model: Any
    options: Mapping[str, Any]
    parameter: str = ""
    unit: u.UnitBase = u.one

    def fitter(self, galaxy: Any, key: str) -> Posterior:
        """The fitter with the parameter held at the value that `key` spells."""
        return self.given(galaxy, float(key) * self.unit if key else None)

    def given(self, galaxy: Any, choice: Any) -> Posterior:
        """The fitter with this prior or value for the parameter, or with its default."""
        held = {} if choice is None else {self.parameter: choice}
        chosen = as_choices(self.options.get("parameters")) | held
        options = {**self.options, "parameters": chosen}
        return posterior_of(galaxy, self.model, options, borrowed=not self.parameter)


def galaxy_evidences(
    galaxy: Any, name: str, series: Sequence[Series], lacking: Sequence[Sequence[str]], seed: int
) -> tuple[list[dict[str, Entry]], str]:
    """The entries that each series lacks, and why the first that failed did."""
    found: list[dict[str, Entry]] = [{} for _ in series]
    failure = ""
    for each, keys, entries in zip(series, lacking, found, strict=True):
        guide = _Guide(each, galaxy, keys, _generator(seed, name)) if any(keys) else None
        for key in keys:
            try:
                fitter, hints = each.fitter(galaxy, key), guide.hints(float(key)) if guide else []
                entries[key] = _entry(
                    fitter, _generator(seed, f"{name} {fitter._model.key} {key}"), hints
                )
            except Exception as error:
                where = f"At {each.parameter} = {key}: " if key else ""
                failure = failure or where + failure_row(error)["notes"]
    return found, failure


def _generator(seed: int, label: str) -> np.random.Generator:
    """Each evidence has random numbers of its own, so that a sum's errors add in quadrature."""
    return np.random.default_rng([seed, zlib.crc32(label.encode())])


class _Guide:
    """The peaks at fixed values across the parameter's default prior.

    An evidence that starts from these does not depend on the rest of the grid. A parameter that
    has no default prior gets them across the grid instead.
    """

    def __init__(
        self, series: Series, galaxy: Any, keys: Sequence[str], rng: np.random.Generator
    ) -> None:
        self._values: FloatArray = np.empty(0)
        name, ends = series.parameter, np.array([float(keys[0]), float(keys[-1])])
        try:
            usual = series.given(galaxy, None)._model.space.marginals.get(name)
        except InputError:
            usual = None
        if usual is not None:
            ends = usual.value(usual.quantile(np.array([1e-9, 1 - 1e-9])))
        if ends[0] == ends[1]:
            return
        is_log = ends[0] > 0 and (usual is None or usual.log)
        prior = (LogUniform if is_log else Uniform)(*ends * series.unit)
        free = series.given(galaxy, prior)._normalised_to(math.inf)
        if (marginal := free._model.space.marginals.get(name)) is not None:
            values = marginal.value(marginal.quantile(np.linspace(1e-9, 1 - 1e-9, _ANCHORS)))
            with contextlib.suppress(EmptyPriorError):
                self._peaks, self._values = ridge(free, name, values, rng, _STARTS), values

    def hints(self, value: float) -> list[FloatArray]:
        """The peaks at the anchors on both sides; none outside the anchors."""
        slack = 1e-6 * abs(value)
        below, above = self._values <= value + slack, self._values >= value - slack
        if not (below.any() and above.any()):
            return []
        return [self._peaks[i] for i in sorted({int(below.sum()) - 1, int(above.argmax())})]


def _entry(fitter: Posterior, rng: np.random.Generator, hints: list[FloatArray]) -> Entry:
    posterior = fitter._normalised_to(_PRIOR_TOLERANCE, int(rng.integers(2**63)))
    try:
        allowed = posterior._prior.normalisation.allowed
    except EmptyPriorError:
        return Entry(-math.inf, 0.0, True, 0.0, 0.0, "")
    rows = np.concatenate([np.empty((0, posterior.ndim)), *hints])
    found, peak = quick_evidence(posterior, rng, _TOLERANCE, rows)
    pull = max(map(abs, posterior._model.space.pulls(peak).values()))
    remark = " ".join(posterior._prior.remarks())
    return Entry(
        float(found.log_mean), found.error, not found.problems, min(allowed, 1.0), pull, remark
    )
