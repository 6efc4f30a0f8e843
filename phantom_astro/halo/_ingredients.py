"""Checks on the pieces that a halo is assembled from."""

from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._boundary import Floats, extremes, to_number
from ..cosmology._api import Cosmology, MassDefinition, cosmology_of, parse_mdef
from ..exceptions import DataWarning, InputError, MassDefinitionError, _warn
from ..linear import PowerSpectrum
from ..linear._api import CosmologyLike
from ..relations import CoreHaloRelation
from ..relations._api import Relation

R = TypeVar("R", bound=Relation)


def as_source(cosmo: CosmologyLike) -> Any:
    """The user's power spectrum if one was given, else the cosmology, which may not have one."""
    spectrum = cosmo if isinstance(cosmo, PowerSpectrum) else getattr(cosmo, "spectrum", None)
    return cosmology_of(cosmo) if spectrum is None else spectrum


def warn_of_unused_models(cosmo: object, remedy: str, *, refuse_halo_model: bool) -> None:
    """Warn or refuse if `cosmo` is a `HaloModel` or a relation: only its spectrum is used."""
    is_halo_model = isinstance(getattr(cosmo, "mass_function", None), Relation)
    if is_halo_model or isinstance(cosmo, Relation):
        text = (
            f"cosmo is a {type(cosmo).__name__}, whose models would have no effect here. Pass its "
            f".spectrum or its .cosmo. {remedy}"
        )
        if is_halo_model and refuse_halo_model:
            raise InputError(text)
        _warn(text, DataWarning)


def spherical_definition(mdef: str | MassDefinition) -> MassDefinition:
    """A mass definition that gives a radius."""
    definition = parse_mdef(mdef)
    if not definition.is_spherical:
        raise MassDefinitionError(
            f"mdef={definition.name!r} has no density threshold, so it gives a halo no radius. "
            "Use a spherical overdensity, such as '200c', '200m' or 'vir'."
        )
    return definition


def given_concentration(value: ArrayLike) -> Floats:
    """A user's concentrations as checked floats."""
    concentration = to_number(value, "concentration")
    low, high = extremes(concentration)
    if low < 1e-9 or high > 1e9:
        raise InputError(
            f"concentration must lie between 1e-9 and 1e9, but got {low if low < 1e-9 else high:g}."
            " It is the halo's radius over its scale radius."
        )
    return concentration


def to_flag(value: object, name: str) -> bool:
    """A user's True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, but got {value!r}.")
    return bool(value)


def bound_relation(
    family: type[R], given: Any, source: CosmologyLike, definition: MassDefinition
) -> R:
    """A relation from a key or None, or the user's own once it is seen to fit."""
    name = family.__name__
    if given is None or isinstance(given, str):
        return family(source, given, mdef=definition.name)  # type: ignore[call-arg]
    if not isinstance(given, family):
        raise InputError(f"Expected a key of {name}.models or a {name}, but got {given!r}.")
    if given.mdef != definition.name:
        raise MassDefinitionError(
            f"The {name} is for mdef={given.mdef!r}, but the halo masses are "
            f"{definition.name!r}. Give both the same mdef."
        )
    require_same_cosmology(given, source)
    return given


def require_same_cosmology(part: Any, source: CosmologyLike) -> None:
    """Refuse a relation that was built for another universe; cold dark matter suits any.

    Another spectrum gets only a warning, since that can be deliberate.
    """
    ours, theirs = cosmology_of(source), part.cosmo
    if part._fallback_warnings:
        theirs = theirs._cdm if ours.scenario == "CDM" else theirs
    if theirs._key not in (ours._key, ours._cdm._key):
        raise InputError(
            f"The {type(part).__name__} was built for {theirs!r}, but cosmo is {ours!r}. "
            "Build both from one cosmology, or pass the model's key."
        )
    if isinstance(source, PowerSpectrum) and (other := _other_spectrum(part, source)):
        _warn(
            f"The {type(part).__name__} was built on {other!r}, which differs from the spectrum "
            f"given as cosmo, {source!r}, so the result mixes the two. Unless that is meant, build "
            "both from one spectrum, or pass the model's key."
        )


def _other_spectrum(part: Any, source: PowerSpectrum) -> PowerSpectrum | None:
    """The spectrum on which a relation depends, if it is neither `source` nor its cold twin."""
    if isinstance(part, Relation):
        theirs = part.spectrum if part._reads_spectrum else None
    else:
        theirs = part._spectrum
    if theirs is None or (part._fallback_warnings and theirs._source == source._source):
        return None
    same = any((theirs._source, theirs._cut) == (x._source, x._cut) for x in (source, source._cdm))
    return None if same else theirs


@lru_cache(maxsize=16)
def _named_relation(cosmo: Cosmology, key: str) -> CoreHaloRelation:
    """The relation with this key, cached: building one may clone the cosmology, for every fit."""
    return CoreHaloRelation(cosmo, key)


def core_halo_relation(
    given: str | CoreHaloRelation | None, source: CosmologyLike
) -> CoreHaloRelation:
    """A core-halo relation from a key or None, or the user's own once it is seen to fit."""
    if given is None or isinstance(given, str):
        named = (
            _named_relation
            if isinstance(source, Cosmology) and not source.shape
            else CoreHaloRelation
        )
        return named(source, given or "schive14")
    if not isinstance(given, CoreHaloRelation):
        raise InputError(
            f"core_halo must be a key of CoreHaloRelation.models or a CoreHaloRelation, "
            f"but got {given!r}."
        )
    require_same_cosmology(given, source)
    return given
