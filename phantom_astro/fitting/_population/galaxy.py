"""One galaxy's evidence with one halo, at each value of a parameter.

An evidence is an importance sum about the posterior's peaks. The peaks are first mapped out across
the parameter's range, since one that is hard to find at one value is often easy at the next.
"""

import contextlib
import math
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np

from ..._boundary import FloatArray
from ..._distributions import Choice, LogUniform, Uniform
from ...exceptions import InputError
from ...profiles import Profile
from .._catalogue.plan import Member, posterior_of
from .._posterior import Posterior
from .._priors.joint import EmptyPriorError
from .._priors.parameters import as_choices
from .._quick import quick_evidence, ridge
from .folder import NO_HALO, Entry, Layout

#: The error to aim for in the log of the prior's normalisation.
PRIOR_TOLERANCE = 0.015
#: The values at which the peaks are first mapped out, and the optimiser's starts at each.
_ANCHORS, _STARTS = 13, 8
#: The key of the one evidence of a halo that is only there for comparison.
ALONE = ""
#: The name of the cold rival that is hardest to beat: coreNFW with a core of any size.
FREE_CORE = "free_core"
#: For each particle, a value at which nothing differs from cold dark matter.
COLD = {"m22": 1e8 * u.one, "m_wdm": 1e4 * u.keV, "cross_section": 1e-12 * u.cm**2 / u.g}
#: What a cold halo does not have, and what a free core replaces.
_OF_THE_PARTICLE = ("m22", "core_factor", "cross_section")
_OF_THE_CORE = ("r_c", "effective_radius", "n", "t_sf")


@dataclass(frozen=True)
class Series:
    """One halo's fits: at each value of `parameter`, or once if it is only for comparison."""

    #: None keeps the halo of each fitter or posterior.
    model: str | type[Profile] | None
    options: Mapping[str, Any]
    parameter: str = ""
    unit: u.UnitBase = u.one
    #: What tells its files from those of the same profile with other options.
    label: str = ""
    #: The error in ln Z to aim for, and one that is accepted without further checks.
    errors: tuple[float, float] = (0.03, 0.0)

    @classmethod
    def cold(cls, model: str | type[Profile], options: Mapping[str, Any], shared: str) -> "Series":
        """A cold halo, under those of another's `options` that mean the same for it."""
        chosen = as_choices(options.get("parameters")) | dict.fromkeys(_OF_THE_PARTICLE)
        if shared == "m_wdm":  # The warm relation then gives its own cold concentrations.
            chosen["m_wdm"] = COLD["m_wdm"]
        options = {**options, "soliton": False, "core": None, "parameters": chosen}
        if model != FREE_CORE:
            return cls(model, options)
        options |= dict.fromkeys(_OF_THE_CORE) | {"core": "free"}
        options["parameters"] = chosen | dict.fromkeys(_OF_THE_CORE)
        return cls("corenfw", options, label="free")

    @property
    def layout(self) -> Layout:
        """See `Method.layout`."""
        return Layout(self.parameter or self.label)

    def where(self, key: str) -> str:
        """See `Method.where`."""
        return f"At {self.parameter} = {key}: " if key else ""

    def posterior(self, galaxy: Member, key: str) -> Posterior:
        """With the parameter held at the value that `key` spells."""
        return self.given(galaxy, float(key) * self.unit if key else None)

    def given(self, galaxy: Member, choice: Choice | None) -> Posterior:
        """With this prior or value for the parameter, or with its default."""
        held = {} if choice is None else {self.parameter: choice}
        chosen = as_choices(self.options.get("parameters")) | held
        own = galaxy._arguments.parameters if isinstance(galaxy, Posterior) else {}
        # None takes a choice back, and there may be none to take.
        chosen = {name: one for name, one in chosen.items() if one is not None or name in own}
        options = {**self.options, "parameters": chosen}
        borrowed = not self.parameter and self.model is not None
        if self.label and isinstance(galaxy, Posterior):
            galaxy = galaxy._replaced(
                _arguments=galaxy._arguments.changed(dict.fromkeys(_OF_THE_CORE))
            )
        return posterior_of(galaxy, self.model, options, borrowed=borrowed)

    def prepare(
        self, galaxy: Member, name: str, keys: Sequence[str], seed: int
    ) -> Callable[[str], Entry]:
        """See `Method.prepare`."""
        guide = _Guide(self, galaxy, keys, generator(seed, name)) if any(keys) else None

        def entry_at(key: str) -> Entry:
            posterior, hints = self.posterior(galaxy, key), guide.hints(float(key)) if guide else []
            stream = f"{name} {posterior._model.key}{self.label} {key}"
            return _entry(posterior, generator(seed, stream), hints, *self.errors)

        return entry_at


def generator(seed: int, label: str) -> np.random.Generator:
    """A separate random generator for each evidence, so that their errors add in quadrature."""
    return np.random.default_rng([seed, zlib.crc32(label.encode())])


class _Guide:
    """The peaks at fixed values across the parameter's default prior.

    An evidence that starts from these does not depend on the rest of the grid. A parameter that
    has no default prior gets them across the grid instead.
    """

    def __init__(
        self, series: Series, galaxy: Member, keys: Sequence[str], rng: np.random.Generator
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


def _entry(
    posterior: Posterior,
    rng: np.random.Generator,
    hints: list[FloatArray],
    tolerance: float,
    accepted: float,
) -> Entry:
    posterior = posterior._normalised_to(PRIOR_TOLERANCE, int(rng.integers(2**63)))
    try:
        normalisation = posterior._prior.normalisation
    except EmptyPriorError:
        return NO_HALO
    if normalisation.waived:
        return NO_HALO
    rows = np.concatenate([np.empty((0, posterior.ndim)), *hints])
    found, peak = quick_evidence(posterior, rng, tolerance, rows, accepted)
    pull = max(map(abs, posterior._model.space.pulls(peak).values()))
    reliable = found.error < accepted or not found.warnings
    allowed = min(normalisation.allowed, 1.0)
    return Entry(float(found.log_mean), found.error, reliable, allowed, pull, "")
