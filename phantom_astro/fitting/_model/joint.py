"""A cosmology, a halo, the components beside it and the data sets, under one set of names.

`Model` is built once, from a posterior's arguments. Then each batch of values takes this way:

    system(values)    completes each likelihood's parameters; builds the cosmology, the halo and
                      the components; and contracts the halo
    states(system)    gives each likelihood that system, with its parameters under its own names
    log_likelihood    adds the likelihoods' ln L, as the data sets are independent
"""

from collections.abc import Collection, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple, cast

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from ..._boundary import FloatArray, Floats
from ..._distributions import Choice
from ..._frozen import Frozen
from ...cosmology._api import VARIABLE, Cosmology, as_cosmology, cosmology_of
from ...exceptions import InputError
from ...halo._api import HaloBatch
from ...profiles import Profile
from ...profiles._api import Disk, overrides, require_own_density
from .._likelihoods.base import Likelihood, State, Traits
from .._priors.parameters import Columns, Values, as_choices
from .._priors.relations import ScalingRelation, StellarMassRelation, prior_set, scaling_relations
from .._priors.space import ParameterSpace, UnknownParameterError, require_known
from .._system import System, with_one_cosmology
from .components import checked_components, component_parameters, components_at, refuse_disks
from .concentration import following
from .contraction import checked_contraction, contracted_halo, contraction_notes
from .cosmology import (
    PARTICLE_PARAMETERS,
    FitCosmology,
    Source,
    common_names,
    cosmological_parameters,
    in_cosmology,
)
from .halo import FreeHalo, own_parameters_conflict
from .names import checked_shared, fit_names, joint_choices, merge

#: Leaving fewer excluded rows than this out of a built-in likelihood costs more than it saves.
_WORTH_DROPPING = 192
#: What stands in for a particle mass until the fit has one, as it does in the relations.
_ANY_MASS = {"m22": 1.0, "m_wdm": 3 * u.keV}
_REMEDIES = {
    "m22": "Pass soliton=True, use priors='lcdm' with concentration='laroche22', or add halo "
    "counts.",
    "m_wdm": "Use priors='lcdm' with concentration='schneider12', or add halo counts.",
}


class Term(NamedTuple):
    """One likelihood, as a factor of a posterior."""

    label: str
    likelihood: Likelihood
    traits: Traits
    #: For each of its parameters, the fit's name, and the factor from the fit's unit to its own.
    names: dict[str, tuple[str, float]]

    def values(self, p: Values) -> dict[str, Floats]:
        """Its own parameters, with what follows from them."""
        own = {
            k: p[name] if scale == 1 else scale * p[name] for k, (name, scale) in self.names.items()
        }
        return self.likelihood.complete_values(own)


class Model(Frozen):
    """Turns the values of a fit's parameters into a `System`, and that into ln L.

    `relations` has the user's `priors`, `concentration` and `scatter`. The other arguments are
    those of `Posterior`.
    """

    #: The user's cosmology or power spectrum, and the same as the fit changes it.
    source: Source | None
    cosmology: FitCosmology | None
    halo: FreeHalo | None
    components: dict[str, Profile | Disk]
    #: The key of the model by which baryons contract the halo.
    contraction: str | None
    terms: tuple[Term, ...]
    shared: tuple[str, ...]
    #: "lcdm" or "flat".
    priors: str
    relations: tuple[ScalingRelation, ...]
    space: ParameterSpace
    #: The parameters, free or held, that change the cosmology.
    cosmological: tuple[str, ...]
    #: What the result is to say of how the model was put together.
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    #: For each property of the galaxy, the number of the term that gives it.
    _suppliers: dict[str, int]

    def __init__(
        self,
        source: Source | None,
        halo: FreeHalo | None,
        likelihoods: Mapping[str, tuple[Likelihood, Traits]],
        parameters: Mapping[str, Choice] | None,
        components: Mapping[str, Profile | Disk] | None,
        shared: Iterable[str] | None,
        relations: Mapping[str, Any],
        contraction: str | None = None,
    ) -> None:
        components = checked_components(components)
        refuse_disks(components, likelihoods.values())
        beside = component_parameters(components)
        of_halo = set() if halo is None else halo.names
        taken = of_halo | {p.name for p in beside}
        needs_cosmology = any(each.needs == "cosmology" for each, _ in likelihoods.values())

        # The names come first, because a user's choices go by them.
        traits = {label: own for label, (_, own) in likelihoods.items()}
        shared = checked_shared(shared, traits, {*taken, *VARIABLE})
        cosmo = None if source is None else as_cosmology(source)
        merged = {*shared, *common_names(traits, needs_cosmology, cosmo, of_halo)}
        names = fit_names(traits, taken, merged)
        given = as_choices(parameters)
        chosen = ({} if halo is None else halo.implied) | joint_choices(traits, names, given)
        terms = [
            _term(label, *each, own, given)
            for (label, each), own in zip(likelihoods.items(), names, strict=True)
        ]

        suppliers: dict[str, int] = {}
        for i, term in enumerate(terms):
            suppliers = dict.fromkeys(term.likelihood.galaxy_properties, i) | suppliers
        if halo is not None:
            halo = halo.resolved(chosen.keys() | merged, suppliers)
        declared = [*(halo.parameters if halo else ()), *beside]
        # A parameter of the halo takes the place of what the data would have said.
        suppliers = {k: i for k, i in suppliers.items() if k not in {p.name for p in declared}}
        in_halo = {p.name for p in declared}
        for term in terms:
            declared += [p.changed(name=term.names[p.name][0]) for p in term.traits.parameters]
        apart = {p.name for p in declared} - in_halo - merged
        is_seen = needs_cosmology or any(own.spectrum is not None for own in traits.values())
        cosmological = cosmological_parameters(chosen.keys() | merged, apart, in_halo, is_seen)
        possible = [*dict.fromkeys(p.name for p in declared), *(VARIABLE if cosmo else ())]
        require_known(chosen, possible)
        if cosmological and source is None:
            raise InputError(
                f"{cosmological[0].name} is a parameter of the cosmology. Pass cosmo=."
            )
        declared, notes = merge([*declared, *cosmological], chosen)
        notes += [
            f"{name} is the likelihood's own, and the cosmology keeps its value. To make them one, "
            f"pass shared=[{name!r}]."
            for name in sorted(apart & VARIABLE.keys())
        ]

        listed = "baryons" in suppliers
        contraction = checked_contraction(contraction, components, listed, source is not None)
        notes += contraction_notes(contraction, components, listed) if contraction else []

        changed = tuple(p.name for p in cosmological)
        found = _relations(halo, changed, chosen, "stellar_mass" in suppliers, relations)
        words = {relation.parameter: str(relation) for relation in found}
        h = None if cosmo is None else cosmo._background.h
        space = ParameterSpace(declared, chosen, h, words)
        if not space.ndim:
            raise InputError(
                "Every parameter is fixed, so there is nothing to fit. Free one, by giving it a "
                "prior in parameters={...}."
            )
        changed = tuple(name for name in changed if name in space.declared)
        warnings = [] if halo is None else list(halo.warnings)
        if halo and any(isinstance(one, StellarMassRelation) for one in found):
            warnings += filter(None, [halo._defaults.stellar_mass_warning])
        if contraction and "m22" in in_halo:
            warnings.append(
                f"{contraction} contracts the soliton with its host, as if it had no wave "
                "pressure. For a soliton that answers to the baryons, fit 'soliton_nfw' with "
                "soliton_in_baryons=True instead."
            )
        if "f_fdm" in changed and "m22" in in_halo:
            warnings.append(
                "The soliton is that of pure fuzzy dark matter, whatever f_fdm is, since no "
                "core-halo relation is known for a mixture."
            )
        self._set(
            source=source,
            cosmology=None if source is None else FitCosmology(source, changed, space),
            halo=halo,
            components=components,
            contraction=contraction,
            terms=tuple(_in_units_of(space, term) for term in terms),
            shared=shared,
            priors=prior_set(relations["priors"]),
            relations=tuple(following(one, {*changed, "m22"} - apart, space) for one in found),
            space=space,
            cosmological=changed,
            warnings=tuple(warnings),
            notes=tuple(notes),
            _suppliers=suppliers,
        )

    @property
    def cosmo(self) -> Cosmology | None:
        """The cosmology that the user gave."""
        return None if self.source is None else as_cosmology(self.source)

    @property
    def key(self) -> str:
        """The halo's key, or "cosmology" if there is no halo, or else the kind of the data."""
        if self.halo is not None:
            return self.halo.key
        return self.terms[0].likelihood.kind if self.source is None else "cosmology"

    @property
    def possible_names(self) -> list[str]:
        """Those of its parameters, and all that its halo, cosmology and particle could add."""
        of_halo = [] if self.halo is None else sorted(self.halo.names)
        return [*dict.fromkeys([*self.space.declared, *of_halo, *VARIABLE, *PARTICLE_PARAMETERS])]

    @property
    def likelihoods(self) -> dict[str, Likelihood]:
        """The likelihoods by label."""
        return {term.label: term.likelihood for term in self.terms}

    @property
    def constant(self) -> float:
        """The part of ln L that no parameter changes, which `log_likelihood` leaves out."""
        return sum(term.traits.constant for term in self.terms)

    def _completed(self, p: Values) -> tuple[Values, list[dict[str, Floats]]]:
        nuisances = [term.values(p) for term in self.terms]
        return {**p, **{name: nuisances[i][name] for name, i in self._suppliers.items()}}, nuisances

    def haloes(self, p: Values) -> tuple[Values, HaloBatch]:
        """The `values` and `haloes` of a system, which are all that a scaling relation needs."""
        assert self.halo is not None
        assert self.cosmology is not None
        return self._completed(p)[0], self.halo.haloes(p, self.cosmology.at(p)[0])

    def system(self, p: Values, warnings: list[str] | None = None) -> System:
        """What these values describe. With `warnings`, the values are scalars, and are checked."""
        p, nuisances = self._completed(p)
        source, impossible = (None, False) if self.cosmology is None else self.cosmology.at(p)
        if self.halo is None:
            return System(p, source, no_universe=impossible, nuisances=nuisances)
        halo, haloes, margins = self.halo.build(p, source, warnings)
        if self.cosmology is not None and np.ndim(impossible):
            halo = with_one_cosmology(
                halo, as_cosmology(self.cosmology.fiducial), self.cosmology.free
            )
        components, after = components_at(self.components, p), None
        if self.contraction is not None:
            cosmo = cosmology_of(source)
            fraction = np.divide(cosmo.Ob0, cosmo.Om0)
            after = contracted_halo(self.contraction, halo, components, p, fraction)
        return System(p, source, halo, haloes, margins, components, impossible, nuisances, after)

    def states(self, system: System) -> list[State]:
        """The `State` that each likelihood receives, in the order of `terms`."""
        # Only `references` passes scalars, and it calls no kernel.
        pairs = zip(cast("list[Columns]", system.nuisances), self.terms, strict=True)
        return [State(system, values, term.traits) for values, term in pairs]

    def log_likelihood(self, system: System, wanted: NDArray[np.bool_]) -> FloatArray:
        """The sum over the data sets, less their constants. It is -inf where not `wanted`.

        A likelihood that has no value gives NaN.
        """
        count, total = np.count_nonzero(wanted), np.full(len(wanted), -np.inf)
        if not count:
            return total
        dropped = len(wanted) - count
        if dropped > _WORTH_DROPPING or (
            dropped and any(term.traits.needs_valid_rows for term in self.terms)
        ):
            columns = cast(Columns, system.values)
            system = self.system({name: columns[name][wanted] for name in self.space.declared})
            total[wanted] = self.log_likelihood(system, wanted[wanted])
            return total
        pairs = zip(self.terms, self.states(system), strict=True)
        found = sum(term.likelihood.float_log_likelihood(state) for term, state in pairs)
        np.copyto(total, found, where=wanted)
        return total

    def warnings_at(self, x: FloatArray) -> list[str]:
        """Warnings of models used outside their calibration, at one row of coordinates."""
        checks = [partial(self.halo_warnings, self.space.scalars(x))]
        pairs = zip(self.terms, self.states(self.system(self.space.values(x[None]))), strict=True)
        checks += [partial(term.likelihood.report_warnings, state) for term, state in pairs]
        found = list(self.warnings)
        for check in checks:
            try:
                found += check()
            except InputError as error:  # The samples are drawn by now, and must not be lost.
                found.append(f"At the maximum: {error}")
        return found

    def halo_warnings(self, scalars: Values) -> list[str]:
        """The part of `warnings_at` that is about the halo and the components."""
        single, found = self.system(scalars), list[str]()
        if self.halo is None or single.halo is None:
            return []
        for relation in self.relations:
            assert single.haloes is not None
            found += relation.warnings(single.values, single.haloes)
        self.system(scalars, found)
        found += self.halo.parametrisation.warnings_of_fit(single.halo, single.haloes)
        spheres = [part for part in single.components.values() if isinstance(part, Profile)]
        return found + [s for part in spheres for s in part._warnings()]

    def suggested_starts(self, rng: np.random.Generator) -> list[FloatArray]:
        """The likelihoods' starting points as rows of coordinates; the rest is from the priors."""
        space, found = self.space, []
        typical = self.states(self.system(space.values(space.medians)))
        for term, state in zip(self.terms, typical, strict=True):
            if given := term.likelihood.suggest_starts(state, rng):
                x = space.draw(rng, np.size(next(iter(given.values()))))
                for own, values in given.items():
                    name, scale = term.names[own]
                    if (prior := space.marginals.get(name)) is not None:
                        x[:, space.index(name)] = prior.coordinate(np.ravel(values) / scale)[0]
                found.append(np.clip(x, space.low, space.high))
        return found

    def require_plain_halo(self) -> None:
        """Refuse a user's halo whose class overrides a method that a fit never calls."""
        if self.halo is not None and overrides(self.halo.parametrisation.cls):
            halo = self.system(self.space.scalars(self.space.medians[0])).halo
            assert halo is not None
            require_own_density(halo, "The halo")

    def require_dependence(self) -> None:
        """Refuse a free parameter of the cosmology that changes no likelihood and no relation."""
        if self.cosmology is None or not self.cosmology.free:
            return

        def terms(x: FloatArray) -> FloatArray:
            system = self.system(self.space.values(x))
            found = [
                self.log_likelihood(system, ~np.broadcast_to(np.ravel(system.missing), len(x)))
            ]
            for relation in self.relations:
                assert system.haloes is not None
                found.append(np.ravel(relation.log_factor(system.values, system.haloes)))
            return np.array(found)

        cube = np.random.default_rng(0).uniform(0.05, 0.95, (16, self.space.ndim))
        # A likelihood may change only near an end of the prior, as a hard limit does.
        for name in self.cosmology.free:
            cube[:2, self.space.index(name)] = 1e-4, 1 - 1e-4
        here = terms(x := self.space.transform(cube))
        for name in self.cosmology.free:
            moved = x.copy()
            moved[:, self.space.index(name)] = x[::-1, self.space.index(name)]
            same = np.isclose(terms(moved), here, rtol=1e-10, atol=0, equal_nan=True)
            if same.all() and np.isfinite(here[0]).any():
                error = UnknownParameterError(
                    f"Nothing in this fit depends on {name}, so its posterior would be its prior. "
                    + _REMEDIES.get(name, "Leave it out, or add data that depend on it.")
                )
                error.parameter = name
                raise error


def _term(
    label: str,
    likelihood: Likelihood,
    traits: Traits,
    names: Mapping[str, str],
    chosen: Mapping[str, Choice],
) -> Term:
    """One likelihood as a `Term`, after the user's choices for its parameters were applied."""
    told = likelihood._with_choices(
        {k: chosen[name] for k, name in names.items() if name in chosen}
    )
    traits = traits if told is likelihood else told._read_traits()
    return Term(label, told, traits, {p.name: (names[p.name], 1.0) for p in traits.parameters})


def _in_units_of(space: ParameterSpace, term: Term) -> Term:
    """The term with the parameters that the fit has, and their factors from the fit's units."""
    pairs = ((own, space.declared.get(term.names[own.name][0])) for own in term.traits.parameters)
    names = {
        own.name: (outer.name, 1.0 if outer.unit is own.unit else outer.unit.to(own.unit))
        for own, outer in pairs
        if outer is not None
    }
    return term._replace(names=names)


def _relations(
    halo: FreeHalo | None,
    cosmological: Collection[str],
    chosen: Collection[str],
    has_stars: bool,
    options: Mapping[str, Any],
) -> list[ScalingRelation]:
    """The scaling relations that a user's `priors`, `concentration` and `scatter` ask for."""
    if halo is None:
        return []
    if halo.recipe is None:
        idle = ["priors='lcdm'"] * (prior_set(options["priors"]) == "lcdm")
        idle += [f"{name}=" for name in ("concentration", "scatter") if options[name] is not None]
        if idle:
            own = sorted(
                {*chosen} & {p.name for p in halo.parameters} & halo._class.parameters.keys()
            )
            raise InputError(own_parameters_conflict(idle[0], *own[:1]))
        return []
    assert halo.source is not None
    # A relation has to know the kind of dark matter, which a free particle mass decides.
    cosmo = as_cosmology(source := halo.source)
    if masses := {
        k: v for k, v in _ANY_MASS.items() if k in cosmological and getattr(cosmo, k) is None
    }:
        source = in_cosmology(source, cosmo.clone(**masses))
    free = [p.name for p in halo.parameters if p.name not in chosen]
    stars = has_stars or "stellar_mass" in chosen
    return scaling_relations(
        halo.recipe, source, halo.mass.name, free=free, stars_known=stars, **options
    )
