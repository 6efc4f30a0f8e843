"""A halo, the components beside it and the data sets, under one set of parameter names."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np

from .._boundary import FloatArray, Floats
from .._frozen import Frozen
from .._parameter import Parameter
from ..exceptions import InputError
from ..profiles import Profile
from ._haloes import FreeHalo, MassHalo
from ._likelihoods.base import BuiltInLikelihood, Prediction
from ._priors.parameters import Values, as_choices
from ._priors.relations import ConcentrationRelation, ScalingRelation, prior_set, scaling_relations
from ._priors.space import ParameterSpace
from ._trial import Trial, total_of

#: Leaving fewer excluded rows than this out of a built-in likelihood costs more than it saves.
_WORTH_DROPPING = 192


class Model(Frozen):
    """What turns the values of a fit's parameters into haloes and likelihoods.

    `relations` has the user's `priors`, `concentration` and `scatter`, if the fit takes them.
    """

    halo: FreeHalo
    components: dict[str, Profile]
    likelihoods: dict[str, BuiltInLikelihood]
    #: "lcdm" or "flat".
    priors: str
    relations: tuple[ScalingRelation, ...]
    space: ParameterSpace
    #: For each likelihood, the fit's name for each of its parameters.
    names: tuple[dict[str, str], ...]
    #: For each fact about the galaxy, the number of the likelihood that gives it.
    _sources: dict[str, int]

    def __init__(
        self,
        halo: FreeHalo,
        likelihoods: Mapping[str, BuiltInLikelihood],
        parameters: Any,
        components: Any = None,
        relations: Mapping[str, Any] | None = None,
    ) -> None:
        chosen, components = as_choices(parameters), _checked_components(components)
        beside = [p for label, part in components.items() for p in _declared(label, part)]
        names = _distinct_names(likelihoods, halo.names | {p.name for p in beside})
        likelihoods = {
            label: each._choosing({k: chosen[name] for k, name in own.items() if name in chosen})
            for (label, each), own in zip(likelihoods.items(), names, strict=True)
        }
        sources: dict[str, int] = {}
        for i, each in enumerate(likelihoods.values()):
            sources = dict.fromkeys(each._facts, i) | sources
        halo = halo.resolved(chosen, sources)
        declared = [*halo.parameters, *beside]
        # A parameter of the halo takes the place of what the data would have said.
        sources = {k: i for k, i in sources.items() if k not in {p.name for p in declared}}

        found = []
        if relations is not None and isinstance(halo, MassHalo):
            free = [p.name for p in halo.parameters if p.name not in chosen]
            stars = "stellar_mass" in sources or "stellar_mass" in chosen
            found = scaling_relations(
                halo.recipe, halo.mass.name, free=free, stars_known=stars, **relations
            )
        words = {relation.parameter: str(relation) for relation in found}
        for each, own in zip(likelihoods.values(), names, strict=True):
            declared += [p.changed(name=own[p.name]) for p in each._nuisance()]
            chosen |= {own[name]: choice for name, choice in each._chosen.items()}
        space = ParameterSpace(declared, chosen, halo.cosmo and halo.cosmo._background.h, words)
        if not space.ndim:
            raise InputError("Every parameter is fixed, so there is nothing to fit. Free one.")
        found = [r.following(space) if isinstance(r, ConcentrationRelation) else r for r in found]
        self._set(
            halo=halo,
            components=components,
            likelihoods=likelihoods,
            priors="flat" if relations is None else prior_set(relations["priors"]),
            relations=tuple(found),
            space=space,
            names=tuple({k: v for k, v in own.items() if v in space.declared} for own in names),
            _sources=sources,
        )

    def _completed(self, p: Values) -> tuple[Values, list[dict[str, Floats]]]:
        nuisances = [
            each._completed({name: p[outer] for name, outer in own.items()})
            for each, own in zip(self.likelihoods.values(), self.names, strict=True)
        ]
        return {**p, **{name: nuisances[i][name] for name, i in self._sources.items()}}, nuisances

    def haloes(self, p: Values) -> tuple[Values, Any]:
        """The `values` and `haloes` of a trial, which are all that a scaling relation needs."""
        assert isinstance(self.halo, MassHalo)
        return self._completed(p)[0], self.halo.haloes(p)

    def trial(self, p: Values, remarks: list[str] | None = None) -> Trial:
        """The haloes for these values. With `remarks`, the values are scalars, and are checked."""
        p, nuisances = self._completed(p)
        haloes, halo, margins = self.halo.build(p, remarks)
        components = {
            label: part._replaced(
                _values=part._values | {k: p[f"{label}_{k}"] for k in part.parameters}
            )
            for label, part in self.components.items()
        }
        return Trial(p, haloes, halo, margins, components, nuisances)

    def predictions(self, trial: Trial) -> list[Prediction]:
        """What each likelihood is handed."""
        parts = trial.parts
        total, found = total_of(parts), []
        for each, own in zip(self.likelihoods.values(), trial.nuisances, strict=True):
            if (definition := each._mass_definition) is not None:
                known = trial.haloes
                mass = each._mass_of(trial.halo) if known is None else known.mass_in(definition)
                own = own | {"halo_mass": mass}
            found.append(Prediction(total, own, parts))
        return found

    def log_likelihood(self, trial: Trial, wanted: Floats) -> FloatArray:
        """The sum over the data sets, less their constants. It is -inf where not `wanted`.

        A likelihood that has no value gives NaN.
        """
        count, likelihoods = np.count_nonzero(wanted), self.likelihoods.values()
        total = np.full(len(wanted), -np.inf)
        if not count:
            return total
        dropped = len(wanted) - count
        if dropped > _WORTH_DROPPING or (dropped and any(k._needs_haloes for k in likelihoods)):
            trial = self.trial({name: trial.values[name][wanted] for name in self.space.declared})
            total[wanted] = self.log_likelihood(trial, wanted[wanted])
            return total
        pairs = zip(likelihoods, self.predictions(trial), strict=True)
        found = sum(each._log_likelihood(at.profile, at.nuisance) for each, at in pairs)
        np.copyto(total, found, where=wanted)
        return total

    @property
    def constant(self) -> float:
        """What `log_likelihood` leaves out."""
        return sum(each._constant for each in self.likelihoods.values())


def _distinct_names(
    likelihoods: Mapping[str, BuiltInLikelihood], taken: set[str]
) -> list[dict[str, str]]:
    """Parameters that would share a name get their data set's label as a suffix."""
    own = {label: [p.name for p in each._nuisance()] for label, each in likelihoods.items()}
    counts = Counter([*taken, *(name for names in own.values() for name in names)])
    found = [
        {name: name if counts[name] == 1 else f"{name}_{label}" for name in names}
        for label, names in own.items()
    ]
    for name, count in Counter([*taken, *(v for names in found for v in names.values())]).items():
        if count > 1:
            raise InputError(f"Two parameters would be named {name!r}. Relabel the data sets.")
    return found


def _checked_components(components: Any) -> dict[str, Profile]:
    example = "as in components={'stars': PlummerProfile(M, a)}"
    if not isinstance(components, Mapping | None):
        raise InputError(f"components must map names to profiles, {example}, not {components!r}.")
    for label, part in (components or {}).items():
        if not isinstance(label, str) or label in ("", "halo"):
            raise InputError(f"A component needs a name other than {label!r}, {example}.")
        if not isinstance(part, Profile) or part.shape:
            raise InputError(f"components[{label!r}] must be one profile, {example}, not {part!r}.")
    return dict(components or {})


def _declared(label: str, part: Profile) -> list[Parameter]:
    """A component's parameters, held at the values that it has."""
    return [
        Parameter(
            f"{label}_{name}",
            own.unit,
            part._values[name] * own.unit,
            limits=own.limits,
            domain=own.domain if own.unit is u.kpc else "non-negative",
        )
        for name, own in part.parameters.items()
    ]
