"""One member's Bayes factor against cold dark matter, at each value of the particle's parameter.

Cold dark matter is the same posterior at `Particle.cold`, a value so extreme that it has no effect.
There are four ways to the factor, of which `Factors.prepare` takes the cheapest that is safe:

1. With no other parameter, it is a ratio of two likelihoods.
2. With an added soliton, `SolitonSampler` gives it for every soliton mass at once.
3. If the particle acts through the cosmology, the posterior moves smoothly away from the cold one.
   The draws that gave the cold evidence are then used again, for as long as they serve.
4. Otherwise the halo changes its shape, and each evidence needs its own search for peaks.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ..._boundary import FloatArray
from ..._distributions import LogUniform, to_dex
from ..._registry import distinct
from ...data._api import COLUMNS
from ...exceptions import InputError
from ...profiles import Profile
from .._catalogue.plan import Member, posterior_of
from .._fitters.base import galaxy_likelihood
from .._likelihoods.base import Likelihood
from .._likelihoods.rotation_curve import RotationCurveLikelihood
from .._population.folder import Entry, Layout
from .._population.galaxy import ALONE, COLD, FREE_CORE, PRIOR_TOLERANCE, Series, generator
from .._posterior import Posterior
from .._priors.joint import EmptyPriorError
from .._quick import quick_evidence
from .._sampling.evidence import Evidence
from .._sampling.modes import find_modes
from .solitons import DRAWS, TOLERATED, SolitonSampler

#: The innermost points of a rotation curve, where the beam smears it most.
INNER_RINGS = 2


class Particle(NamedTuple):
    """A parameter of the dark matter that can be constrained. Numbers are in `unit`."""

    name: str
    unit: u.UnitBase
    #: A range over which every probe has some dependence on it.
    span: tuple[float, float]
    #: The default grid's ends for rotation curves and for other probes, and its values a decade.
    curves: tuple[float, float]
    others: tuple[float, float]
    per_decade: int

    @property
    def cold(self) -> float:
        """A value at which nothing differs from cold dark matter."""
        return float(COLD[self.name].to_value(self.unit))


PARTICLES = {
    particle.name: particle
    for particle in (
        Particle("m22", u.one, (1e-2, 1e5), (1e-2, 1e3), (1e-1, 1e5), 2),
        Particle("m_wdm", u.keV, (0.1, 100), (0.1, 10), (10**-0.25, 10**1.5), 4),
        Particle("cross_section", u.cm**2 / u.g, (0.1, 100), (0.01, 1e3), (0.01, 1e3), 2),
    )
}


class Factor(NamedTuple):
    """One member's ln B at one grid value."""

    log_factor: float
    error: float
    reliable: bool
    #: With an added soliton: ln B for each of `other_scatters`, and for each of `SHIFTS`.
    scatters: Sequence[float] = ()
    shifted: Sequence[float] = ()
    #: If the particle acts through the cosmology: the other parameters' coordinates at their best.
    peak: Sequence[float] = ()


@dataclass(frozen=True)
class Factors:
    """The `Method` of a limit. Its keys are grid values, and `FREE_CORE` for that rival's ln B."""

    particle: Particle
    #: As in `posterior_of`.
    model: str | type[Profile] | None
    options: Mapping[str, Any]
    #: Whether it is the self-test that leaves out a curve's innermost rings.
    outer: bool = False

    @property
    def layout(self) -> Layout:
        """See `Method.layout`."""
        ending = self.particle.name + "_outer" * self.outer + "_limit"
        return Layout(ending, Factor, "phantom_astro Bayes factors", {1: None})

    def where(self, key: str) -> str:
        """See `Method.where`."""
        place = "With a free core" if key == FREE_CORE else f"At {self.particle.name} = {key}"
        return place + ", without the innermost rings" * self.outer + ": "

    def posterior(self, member: Member, key: str = "") -> Posterior:
        """The member's posterior with the particle free, whatever the key."""
        name, unit = self.particle.name, self.particle.unit
        chosen = {**(self.options.get("parameters") or {})}
        chosen[name] = LogUniform(*self.particle.span * unit)
        free = posterior_of(member, self.model, {**self.options, "parameters": chosen})
        if name not in free.names:
            free.replace(parameters={name: chosen[name]})  # Its own error has the remedy.
            raise InputError(f"Nothing in this fit depends on {name}. Choose another model.")
        if not self.outer:
            return free
        return free.replace(likelihoods=[_outer_part(rotation_curve_of(free))])

    def prepare(
        self, member: Member, name: str, keys: Sequence[str], seed: int
    ) -> Callable[[str], Factor]:
        """See `Method.prepare`."""
        free, particle = self.posterior(member), self.particle
        name += " outer" * self.outer
        grid = [key for key in keys if key != FREE_CORE]

        @cache
        def cold() -> Entry:
            halo = free._model.halo
            if particle.name == "cross_section" and halo is not None and halo.key == "sidm":
                return Series.cold("nfw", {}, particle.name).prepare(free, name, [ALONE], seed)(
                    ALONE
                )
            held = _held(free, particle, particle.cold)
            return Series(None, {}).prepare(held, name, [ALONE], seed)(ALONE)

        @cache
        def factor_at() -> Callable[[str], Factor]:
            if free.ndim == 1:
                return _likelihood_ratio(free, particle)
            if particle.name == "m22" and soliton_scatter(free) is not None:
                return _with_soliton(free, name, seed, self.outer)
            if particle.name not in (free._model.halo.names if free._model.halo else ()):
                return _reweighted(free, particle, name, seed, self.outer)
            errors = (0.12, 2 * TOLERATED) if self.outer else (0.06, TOLERATED)
            series = Series(None, {}, particle.name, particle.unit, errors=errors)
            entry_at = series.prepare(free, name, grid, seed)
            return lambda key: _ratio(entry_at(key), cold())

        def at(key: str) -> Factor:
            with np.errstate(all="ignore"):
                if key != FREE_CORE:
                    return factor_at()(key)
                rival = Series.cold(FREE_CORE, {}, particle.name).prepare(free, name, [ALONE], seed)
                return _ratio(rival(ALONE), cold())

        return at


def rotation_curve_of(posterior: Posterior) -> Any:
    """Its one likelihood, if that is of a curve which can spare its innermost rings; or None."""
    first, *others = posterior._model.terms
    if others or not isinstance(first.likelihood, RotationCurveLikelihood):
        return None
    return first.likelihood if (first.traits.n_points or 0) > INNER_RINGS else None


def _outer_part(whole: Any) -> Likelihood:
    (curve, keywords), kept = whole._built_from, slice(INNER_RINGS, None)
    columns = {name: getattr(curve, name) for name in COLUMNS}
    outer = curve.clone(**{name: own[kept] for name, own in columns.items() if own is not None})
    if keywords.get("covariance") is not None:
        keywords = keywords | {"covariance": keywords["covariance"][kept, kept]}
    return galaxy_likelihood(type(whole), outer, **keywords)._with_choices(whole._chosen)


def soliton_scatter(free: Posterior) -> float | None:
    """That of the core-halo relation in dex, if m22 acts only through an added soliton."""
    model, arguments = free._model, free._arguments
    if not arguments.options.get("soliton") or "core_factor" in arguments.parameters:
        return None
    if "m22" in model.cosmological or any(
        "m22" in getattr(one, "follows", ()) for one in model.relations
    ):
        return None
    return to_dex(arguments.options.get("core_scatter", 0.0), "core_scatter", "non-negative")


def warnings_at(free: Posterior, particle: Particle, value: float, factor: Factor) -> list[str]:
    """The warnings and notes of a member without a halo, at one value of the grid."""
    model = free._model
    if model.halo is not None or len(factor.peak) != free.ndim - 1:
        return []
    x = _row(free, particle, value, factor.peak)
    with np.errstate(all="ignore"):
        pairs = zip(model.terms, model.states(model.system(model.space.values(x))), strict=True)
        notes = [
            note for term, state in pairs for note in term.likelihood.report_notes(state, state)
        ]
        return distinct([*model.warnings_at(x[0]), *notes])


def _row(
    free: Posterior, particle: Particle, value: float, others: Sequence[float] = ()
) -> FloatArray:
    """One row of coordinates. The particle's is its logarithm, as its prior is log-uniform."""
    column = free.names.index(particle.name)
    own = math.log10(value * particle.unit.to(free.units[column]))
    return np.insert(np.array(others, dtype=float), column, own)[None]


def _held(free: Posterior, particle: Particle, value: float) -> Posterior:
    return free.replace(parameters={particle.name: value * particle.unit})


def _require_cold(log_evidence: float) -> None:
    if not np.isfinite(log_evidence):
        raise InputError(
            "The likelihood is zero or undefined for cold dark matter, so there is no Bayes factor "
            "against it. Check the likelihood and the priors."
        )


def _ratio(entry: Entry, cold: Entry) -> Factor:
    _require_cold(cold.log_evidence)
    error = math.hypot(entry.error, cold.error) if entry.log_evidence > -math.inf else 0.0
    return Factor(entry.log_evidence - cold.log_evidence, error, entry.reliable and cold.reliable)


def _likelihood_ratio(free: Posterior, particle: Particle) -> Callable[[str], Factor]:
    _require_cold(cold := float(free._log_rest(_row(free, particle, particle.cold))[0]))

    def factor_at(key: str) -> Factor:
        x = _row(free, particle, float(key))
        if math.isnan(found := float(free._log_rest(x)[0])):
            raise InputError("The likelihood is NaN. Mend it, or leave this value out of the grid.")
        return Factor(found - cold, 0.0, True)

    return factor_at


def _reweighted(
    free: Posterior, particle: Particle, name: str, seed: int, rough: bool
) -> Callable[[str], Factor]:
    """A function that gives the factor at a key by reweighting draws made for the cold fit.

    Both evidences use the same draws, and the same lattice for the prior, so their errors cancel as
    B nears 1.
    """
    rng = generator(seed, name)
    lattice = int(rng.integers(2**63))

    def posterior_at(value: float) -> Posterior:
        return _held(free, particle, value)._normalised_to(PRIOR_TOLERANCE, lattice)

    cold = posterior_at(particle.cold)
    modes = find_modes(cold._target, rng)
    x = modes.proposal.draw(rng, DRAWS * (1 if rough else 2))
    log_q = modes.proposal.log_density(x)
    base = cold._target(x) - log_q + cold._evidence_offset
    reference = Evidence.from_weights(base)
    _require_cold(reference.log_mean)

    def factor_at(key: str) -> Factor:
        posterior = posterior_at(float(key))
        try:
            log_weights = posterior._target(x) - log_q + posterior._evidence_offset
        except EmptyPriorError:
            return Factor(-math.inf, 0.0, True)
        found, peak = Evidence.from_weights(log_weights), x[np.argmax(log_weights + log_q)]
        if found.error < max(0.06, 2 * reference.error) and not found.heavy_tailed:
            spread = np.exp(log_weights - found.log_mean) - np.exp(base - reference.log_mean)
            error = float(spread.std()) / math.sqrt(len(x))
        else:
            hints = np.concatenate([modes.peaks.x, peak[None]])
            found, peak = quick_evidence(
                posterior, generator(seed, f"{name} {key}"), 0.08, hints, TOLERATED
            )
            error = math.hypot(found.error, reference.error)
        log_factor = float(found.log_mean - reference.log_mean)
        return Factor(log_factor, error, error < TOLERATED, peak=peak.tolist())

    return factor_at


def _with_soliton(free: Posterior, name: str, seed: int, rough: bool) -> Callable[[str], Factor]:
    scatter = soliton_scatter(free)
    assert scatter is not None
    off = dict.fromkeys(("soliton", "core_halo", "core_scatter"))
    # Both have the same prior but for the soliton's parameters, so it need not be normalised.
    host = free.replace(**off, parameters={"m22": None})._normalised_to(math.inf)
    both = free.replace(parameters={"core_factor": LogUniform(0.1, 10)})._normalised_to(math.inf)
    order = [[*host.names, "core_factor", "m22"].index(each) for each in both.names]
    signs = np.where(np.array(both.names) == "core_factor", -1, 1)  # It is 1 / A.
    target, rng = both._target, generator(seed, name)
    # A rotation curve has its peaks at lighter bosons than the stars of a small dwarf have.
    anchors = np.arange(
        -2, 2.1 if free._model.terms[0].likelihood.kind == "rotation_curve" else 4.1, 0.5
    )
    sampler = SolitonSampler(
        host._target,
        lambda x: target.log_rest(x[:, order] * signs),
        host._prior.starts(rng, 256),
        anchors,
        scatter,
        rough,
        rng,
    )
    return lambda key: Factor(*sampler.factor(float(key), generator(seed, f"{name} {key}")))
