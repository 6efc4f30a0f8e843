"""From a user's galaxies, haloes and options to a fitter for each pair."""

import inspect
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from ..._registry import unknown_name, warn_once
from ...cosmology._api import as_cosmology
from ...exceptions import InputError, PhantomError
from ...halo._api import option_names, parametrisation_of, profile_class
from .._fitters.base import Fitter
from .._fitters.dispersion import DispersionFitter
from .._fitters.rotation_curve import FUZZY_KEYWORDS, RotationCurveFitter
from .._priors.parameters import as_choices
from .._priors.relations import is_fuzzy_relation
from .._priors.space import UnknownParameterError

Key = tuple[str, str]  # galaxy and model

#: The fitters of one galaxy's data. Each takes (data, model, **keywords), and sets `_arguments`.
FITTERS: tuple[type[Fitter], ...] = (RotationCurveFitter, DispersionFitter)


def by_name(galaxies: Any) -> Mapping[str, Any]:
    """A user's galaxies under their names. Each is its data, or a fitter of them."""
    if not isinstance(galaxies, Mapping):
        listed = list(galaxies) if isinstance(galaxies, Iterable) else [galaxies]
        if not all(map(_fitter_class, listed)):
            raise InputError(
                f"curves must be SPARC(path), or a dict or list of {_kinds()}, "
                f"but got {repr(galaxies)[:60]}."
            )
        names = [_data_of(galaxy).name for galaxy in listed]
        for name, count in Counter(names).items():
            if count > 1 or not name:
                raise InputError(
                    f"Each curve needs a name of its own, but {count} have the name {name!r}. "
                    "Pass a dict from name to curve."
                )
        galaxies = dict(zip(names, listed, strict=True))
    if not galaxies:
        raise InputError("curves is empty. Give at least one rotation curve.")
    return galaxies


def model_list(models: Any) -> list[Any]:
    """A user's one or several haloes."""
    listed = (
        list(models) if isinstance(models, Iterable) and not isinstance(models, str) else [models]
    )
    if not listed:
        raise InputError("models is empty. Name at least one halo, such as 'nfw'.")
    return listed


def check_option_names(options: Iterable[str], user: str, others: Iterable[str] = ()) -> None:
    """Refuse a keyword that no fitter, no halo and none of the `others` has."""
    known = [*others, *(name for kind in FITTERS for name in _keywords(kind))]
    for name in options:
        if name not in {*known, *option_names()}:
            raise unknown_name(f"option of {user}", name, dict.fromkeys(known))


def load(galaxies: Mapping[Any, Any]) -> dict[str, Any]:
    """Each galaxy, checked and under its key's name, or the error that prevents that."""
    return {str(name): attempt(_named, galaxies, name) for name in galaxies}


def build_fitters(
    galaxies: Mapping[Any, Any], models: list[Any], options: Mapping[str, Any]
) -> dict[Key, Any]:
    """For each galaxy and model, its fitter or the error that prevents it.

    An option or a parameter applies wherever it exists, and must exist somewhere.
    """
    loaded = load(galaxies)
    by_model: dict[str, dict[str, Any]] = {}
    for model in models:
        built = {
            name: galaxy
            if isinstance(galaxy, Exception)
            else attempt(fitter_of, galaxy, model, options)
            for name, galaxy in loaded.items()
        }
        good = [fitter for fitter in built.values() if not isinstance(fitter, Exception)]
        if not good:  # then the fault lies in the options, not in a galaxy
            raise next(iter(built.values()))
        by_model[good[0]._key] = built
    planned = {(name, model): built[name] for name in loaded for model, built in by_model.items()}
    require_used(options, [one for one in planned.values() if not isinstance(one, Exception)])
    return planned


def require_used(options: Mapping[str, Any], fitters: list[Fitter]) -> None:
    """Refuse a parameter that none of the fitters has, and warn of such an option."""
    known = {name for fitter in fitters for name in fitter.parameters}
    for name in as_choices(options.get("parameters")):
        if name not in known:
            raise unknown_name("parameter", name, sorted(known))
    used = {k for fitter in fitters for k, v in fitter._arguments[1].items() if v is options.get(k)}
    idle = [k for k, v in options.items() if k not in {*used, "parameters"} and v is not None]
    if idle := [k for k in idle if options[k] != FUZZY_KEYWORDS.get(k)]:
        warn_once(
            [f"{name} has no effect on any of these fits, so it was ignored." for name in idle]
        )


def fitter_of(
    galaxy: Any, model: Any, options: Mapping[str, Any], *, borrowed: bool = False
) -> Fitter:
    """The fitter, with those of the options and parameters that this galaxy and model have.

    If the options are `borrowed` from another halo, a choice of concentration is kept only where it
    means the same: in a halo that has a relation of its own, and never from a fuzzy model.
    """
    kind: Any = _fitter_class(galaxy)
    own = galaxy._arguments[1] if isinstance(galaxy, Fitter) else {}
    cosmo = options.get("cosmo") or own.get("cosmo")
    halo = parametrisation_of(*profile_class(model, cosmo and as_cosmology(cosmo)))
    shape = [name for name, one in halo.options.items() if one.only != "fit" or not one.numeric]
    known = {*_keywords(kind), *shape} - (set() if "junction" in shape else FUZZY_KEYWORDS.keys())
    chosen = as_choices(own.get("parameters")) | as_choices(options.get("parameters"))
    kept = {k: v for k, v in (own | dict(options)).items() if k in known and k != "parameters"}
    if borrowed and halo.relation is None:
        chosen.pop("concentration", None)
    if borrowed and (halo.relation is None or is_fuzzy_relation(kept.get("concentration"))):
        kept.pop("concentration", None)
    build = partial(kind, _data_of(galaxy), model, **kept)
    while True:
        try:
            return build(parameters=chosen)
        except UnknownParameterError as error:
            del chosen[error.parameter]


def attempt(function: Any, *arguments: Any) -> Any:
    """What the function returns, or the error that it raises on purpose."""
    try:
        return function(*arguments)
    except (PhantomError, OSError) as error:
        return error


def _fitter_class(galaxy: Any) -> type[Fitter] | None:
    kinds: Any = FITTERS
    return next((k for k in kinds if isinstance(galaxy, k | k._data_class)), None)


def _data_of(galaxy: Any) -> Any:
    return galaxy._arguments[0] if isinstance(galaxy, Fitter) else galaxy


def _kinds() -> str:
    return " or ".join(getattr(kind._data_class, "__name__", "") for kind in FITTERS)


def _keywords(kind: type) -> list[str]:
    arguments = inspect.signature(kind).parameters.values()
    return [argument.name for argument in arguments if argument.kind is argument.KEYWORD_ONLY]


def _named(galaxies: Mapping[Any, Any], name: Any) -> Any:
    galaxy = galaxies[name]
    if _fitter_class(galaxy) is None:
        raise InputError(f"curves[{name!r}] must be a {_kinds()}, not {type(galaxy).__name__}.")
    if (data := _data_of(galaxy)).name == name:
        return galaxy
    data = data.clone(name=str(name))
    if not isinstance(galaxy, Fitter):
        return data
    cls = galaxy.posterior._arguments.model
    return fitter_of(data, cls, galaxy._arguments[1])
