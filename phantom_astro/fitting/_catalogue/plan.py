"""From a user's members, haloes and options to a posterior for each pair.

Bare data go to their fitter. A fitter or a posterior is changed with `Posterior.replace`. Either
way, an option or a parameter applies wherever it exists: the posterior is built with all of them,
and again without each one that it turns out not to have. `require_used` then reports those that
applied nowhere.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ..._registry import unknown_name, warn_once
from ...cosmology._api import PARTICLE, VARIABLE, as_cosmology
from ...data import RotationCurve, StellarVelocities
from ...exceptions import InputError, PhantomError
from ...halo._api import UnknownOptionError, option_names, parametrisation_of, profile_class
from ...profiles import Profile
from .._fitters.base import Fitter, changed_likelihood, keywords_of
from .._fitters.dispersion import DispersionFitter
from .._fitters.rotation_curve import RotationCurveFitter, not_at_default
from .._model.halo import FUZZY_KEYWORDS
from .._posterior import Posterior
from .._priors.parameters import as_choices
from .._priors.relations import is_fuzzy_relation
from .._priors.space import UnknownParameterError

Key = tuple[str, str]  # a member's name, and the model
Member: TypeAlias = RotationCurve | StellarVelocities | Fitter | Posterior
#: None stands for a member's own halo, or for the default.
HaloChoice: TypeAlias = str | type[Profile] | None
T = TypeVar("T")

_FITTERS: dict[type, Any] = {
    RotationCurve: RotationCurveFitter,
    StellarVelocities: DispersionFitter,
}
_KINDS = "RotationCurve, StellarVelocities, fitter or Posterior"
#: The options that a posterior without a halo has.
_WITHOUT_HALO = ("cosmo",)


def by_name(members: object) -> Mapping[str, Any]:
    """A user's members under their names. Fitters and posteriors without one are numbered."""
    if not isinstance(members, Mapping):
        listed: list[Any] = list(members) if isinstance(members, Iterable) else [members]
        if not all(isinstance(each, Member) for each in listed):
            raise InputError(
                f"curves must be SPARC(path), or a dict or list in which each is a {_KINDS}, "
                f"but got {repr(members)[:60]}."
            )
        names = [
            each._name or str(number) if isinstance(each, Fitter | Posterior) else each.name
            for number, each in enumerate(listed, 1)
        ]
        for name, count in Counter(names).items():
            if count > 1 or not name:
                raise InputError(
                    f"Each of curves needs a name of its own, but {count} have the name {name!r}. "
                    "Pass a dict, whose keys name them."
                )
        members = dict(zip(names, listed, strict=True))
    if not members:
        raise InputError(f"curves is empty. Give at least one {_KINDS}.")
    for name, count in Counter(map(str, members)).items():
        if count > 1:
            raise InputError(f"Two keys of curves both read {name!r}. Rename one of them.")
    return members


def model_list(models: HaloChoice | Iterable[HaloChoice]) -> list[HaloChoice]:
    """A user's choice of one halo or several, as a list."""
    if isinstance(models, str) or not isinstance(models, Iterable):
        return [models]
    if not (listed := list(models)):
        raise InputError("models is empty. Name at least one halo, such as 'nfw'.")
    return listed


def check_option_names(options: Iterable[str], user: str, others: Iterable[str] = ()) -> None:
    """Refuse a misspelt keyword: one that no galaxy's fitter, no halo and no `others` has."""
    known = [*others, *(k for kind in _FITTERS.values() for k in kind.__init__.__kwdefaults__)]
    for name in options:
        if name not in {*known, "mdef", *option_names()}:
            raise unknown_name(f"option of {user}", name, dict.fromkeys(known))


def load(members: Mapping[Any, Any]) -> dict[str, Any]:
    """Each member as data or a posterior under its key's name, or the error that prevents that."""
    return {str(name): attempt(_named, members, name) for name in members}


def _named(members: Mapping[Any, Any], key: object) -> Member:
    member, name = members[key], str(key)
    if not isinstance(member, Member):
        raise InputError(f"curves[{key!r}] must be a {_KINDS}, not {type(member).__name__}.")
    if isinstance(member, Fitter):
        member = member.posterior
    if not isinstance(member, Posterior):
        return member if member.name == name else member.clone(name=name)
    # Building it anew would repeat its warnings.
    return member._replaced(_arguments=member._arguments.changed({"name": name}))


def build_posteriors(
    members: Mapping[Any, Any], models: Sequence[HaloChoice], options: Mapping[str, Any]
) -> dict[Key, Any]:
    """For each member and model, its posterior or the error that prevents it."""
    loaded = load(members)
    planned: dict[str, dict[str, Posterior | Exception]] = {name: {} for name in loaded}
    for model in models:
        built = {
            name: member
            if isinstance(member, Exception)
            else attempt(posterior_of, member, model, options)
            for name, member in loaded.items()
        }
        good = [one for one in built.values() if isinstance(one, Posterior)]
        if not good:  # then the fault lies in the options, not in a member
            raise next(one for one in built.values() if isinstance(one, Exception))
        usual = next((one for one in good if one._model.halo), good[0])
        if model is not None and usual._model.halo is None:
            idle = InputError("No member needs a halo, so models has no effect. Leave it out.")
            raise next((one for one in built.values() if isinstance(one, Exception)), idle)
        for name, one in built.items():
            own = loaded[name] if model is None and isinstance(loaded[name], Posterior) else usual
            planned[name][(one if isinstance(one, Posterior) else own)._model.key] = one
    found = {(name, key): one for name, each in planned.items() for key, one in each.items()}
    require_used(options, [one for one in found.values() if isinstance(one, Posterior)])
    return found


def require_used(options: Mapping[str, Any], posteriors: list[Posterior]) -> None:
    """Refuse a parameter that none of the posteriors has, and warn of such an option."""
    known = {name for one in posteriors for name in one.parameters}
    for name, choice in as_choices(options.get("parameters")).items():
        if name not in known:
            if name in VARIABLE:  # its own error has the remedy
                posteriors[0].replace(parameters={name: choice})
                raise InputError(f"None of these fits depends on {name}. Leave it out.")
            raise unknown_name("parameter", name, sorted(known))
    used = {"parameters"}
    for one in posteriors:
        used |= {*one._arguments.options, *keywords_of(one)}
        used |= {*(vars(one._arguments) if one._model.halo else _WITHOUT_HALO)}
    idle = [k for k, value in _changes(options).items() if k not in used and value is not None]
    warn_once([f"{name} has no effect on any of these fits, so it was ignored." for name in idle])


def posterior_of(
    member: Member, model: HaloChoice, options: Mapping[str, Any], *, borrowed: bool = False
) -> Posterior:
    """The posterior, with those of the options and parameters that this member and model have.

    If the options are `borrowed` from another halo, a choice of concentration is kept only where it
    means the same: in a halo that has a relation of its own, and never from a fuzzy model.
    """
    member = member.posterior if isinstance(member, Fitter) else member
    changes = _changes(options)
    chosen = dict(as_choices(changes.pop("parameters", None)))
    # What may be left out: all that comes from the catalogue, or from another model.
    optional, before = {*changes, *chosen}, None
    build: Callable[..., Posterior] = partial(_from_data, member, model)
    if isinstance(member, Posterior):
        build, before = partial(_from_posterior, member), member._arguments
        if member._model.halo is None:
            changes = {k: v for k, v in changes.items() if k in _WITHOUT_HALO}
        elif model is not None and profile_class(model)[1] is not member._model.halo._class:
            changes["model"] = model
            optional |= {*before.options, *before.parameters}
    if borrowed and not (isinstance(member, Posterior) and member._model.halo is None):
        cosmo = changes.get("cosmo") or (before and before.cosmo)
        relation = parametrisation_of(*profile_class(model, cosmo and as_cosmology(cosmo))).relation
        if relation is None:
            chosen["concentration"] = None
        given = changes.get("concentration", before and before.concentration)
        if relation is None or is_fuzzy_relation(given):
            changes["concentration"] = None

    while True:
        try:
            found = build(changes, chosen)
        except (UnknownOptionError, UnknownParameterError) as error:
            is_option = isinstance(error, UnknownOptionError)
            name = error.option if isinstance(error, UnknownOptionError) else error.parameter
            if name not in optional or (changes if is_option else chosen).get(name, 0) is None:
                raise
            (changes if is_option else chosen)[name] = None
            continue
        halo = found._model.halo
        if not (idle := optional & {*(halo.idle if halo else ())}):
            break
        changes |= dict.fromkeys(idle)
    # Any fit accepts a held particle mass, but a cold halo's row should not seem to have used it.
    for name in sorted(optional & PARTICLE & {*found._model.cosmological} - {*found.names}):
        halved = found._model.space.fixed[name] / 2 * found._model.space.declared[name].unit
        other = attempt(build, changes, chosen | {name: halved})
        if isinstance(other, Posterior) and _agree(found, other):
            chosen[name] = None
            found = build(changes, chosen)
    return found


def _changes(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that were given. A fuzzy keyword at its default takes back a member's own."""
    given = {name: value for name, value in options.items() if value is not None}
    fuzzy = {name: value for name, value in given.items() if name in FUZZY_KEYWORDS}
    return given | dict.fromkeys(fuzzy) | not_at_default(fuzzy)


def _from_data(
    data: Member, model: HaloChoice, changes: Mapping[str, Any], chosen: Mapping[str, Any]
) -> Posterior:
    fitter = next(kind for cls, kind in _FITTERS.items() if isinstance(data, cls))
    given = {name: value for name, value in changes.items() if value is not None}
    parameters = {name: choice for name, choice in chosen.items() if choice is not None}
    return fitter(data, model, parameters=parameters, **given).posterior


def _from_posterior(
    posterior: Posterior, changes: Mapping[str, Any], chosen: Mapping[str, Any]
) -> Posterior:
    if not changes and not chosen:
        return posterior
    of_data = {name: changes[name] for name in keywords_of(posterior) if name in changes}
    changes = {name: value for name, value in changes.items() if name not in of_data}
    if of_data:
        changes["likelihoods"] = [changed_likelihood(posterior, of_data)]
    own = posterior._arguments.parameters
    chosen = {name: choice for name, choice in chosen.items() if choice is not None or name in own}
    return posterior.replace(parameters=chosen, **changes)


def _agree(one: Posterior, other: Posterior) -> bool:
    """Whether two posteriors of the same parameters agree, at draws from the prior."""
    x = one._model.space.draw(np.random.default_rng(0), 64)
    with np.errstate(all="ignore"):
        return np.allclose(one._target(x), other._target(x), rtol=1e-13, atol=0)


def attempt(function: Callable[..., T], *arguments: object) -> T | Exception:
    """What the function returns, or the error that it raises on purpose."""
    try:
        return function(*arguments)
    except (PhantomError, OSError) as error:
        return error
