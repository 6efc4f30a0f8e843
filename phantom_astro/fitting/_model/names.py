"""Which declarations are one parameter, and what the others are called.

A name of the particle is one parameter whoever declares it, and so is any name that the user lists
as `shared`. Other names that clash stay apart: each likelihood's gets its label as a suffix.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping

from ..._distributions import Choice
from ..._frozen import hashable
from ..._parameter import Parameter
from ..._registry import unknown_name
from ...exceptions import InputError, UnitError
from .._likelihoods.base import Traits
from .._priors.parameters import is_prior


def checked_shared(
    shared: str | Iterable[str] | None, traits: Mapping[str, Traits], others: Collection[str]
) -> tuple[str, ...]:
    """A user's `shared`. `others` has the names that the halo and the cosmology can have."""
    if not isinstance(shared, Iterable | None):
        raise InputError(f"shared must be a list of names, such as ['distance'], not {shared!r}.")
    names = tuple(dict.fromkeys([shared] if isinstance(shared, str) else shared or ()))
    counts = Counter(p.name for each in traits.values() for p in each.parameters)
    for name in names:
        if name not in counts:
            raise unknown_name("parameter of the likelihoods in shared", name, counts)
        if counts[name] == 1 and name not in others:
            raise InputError(f"Only one likelihood has {name!r}, so it cannot be shared. Drop it.")
    return names


def fit_names(
    traits: Mapping[str, Traits], taken: Collection[str], merged: Collection[str]
) -> list[dict[str, str]]:
    """For each likelihood, the fit's name for each of its parameters.

    `taken` has the names of the halo and the components; those in `merged` are never told apart.
    """
    own = {label: [p.name for p in each.parameters] for label, each in traits.items()}
    counts = Counter([*taken, *(name for names in own.values() for name in names)])
    found = [
        {name: name if counts[name] == 1 or name in merged else f"{name}_{label}" for name in names}
        for label, names in own.items()
    ]
    apart = [v for names in found for k, v in names.items() if k not in merged]
    for name, count in Counter([*{*taken, *merged}, *apart]).items():
        if count > 1:
            raise InputError(f"Two parameters would be named {name!r}. Relabel the data sets.")
    return found


def joint_choices(
    traits: Mapping[str, Traits], names: list[dict[str, str]], chosen: Mapping[str, Choice]
) -> dict[str, Choice]:
    """The user's `chosen` priors and values, with those that came with the likelihoods."""
    found: dict[str, Choice] = {}
    for each, own in zip(traits.values(), names, strict=True):
        for name, choice in each.chosen.items():
            if (outer := own[name]) in chosen:
                continue
            if outer in found and hashable(found[outer]) != hashable(choice):
                raise InputError(
                    f"{outer} is one parameter, but the likelihoods give it both {found[outer]} "
                    f"and {choice}. Choose for it: parameters={{{outer!r}: ...}}."
                )
            found[outer] = choice
    return found | dict(chosen)


def merge(
    declared: Iterable[Parameter], chosen: Collection[str]
) -> tuple[list[Parameter], list[str]]:
    """One declaration for each name, and notes on the defaults that had to give way.

    The first decides the unit, and the first that has a prior decides that. The prior counts once,
    since two populations of one galaxy have their distance from the same measurement.
    """
    found: dict[str, Parameter] = {}
    notes = {}
    for new in declared:
        first = found.setdefault(new.name, new)
        if first is new:
            continue
        if not new.unit.is_equivalent(first.unit):
            raise UnitError(
                f"{new.name} is one parameter, but is declared in both {str(first.unit)!r} and "
                f"{str(new.unit)!r}. Correct the unit, or rename one of the two."
            )
        priors = [one.prior for one in (first, new) if one.prior is not None]
        prior = next(filter(is_prior, priors), priors[0] if priors else None)
        if new.name not in chosen and len(set(map(hashable, priors))) > 1:
            notes[new.name] = (
                f"The data sets suggest different priors for {new.name}. It has {prior}; to "
                f"choose another, give parameters={{{new.name!r}: ...}}."
            )
        low, high = (limit * new.unit.to(first.unit) for limit in new.limits)
        limits = max(low, first.limits[0]), min(high, first.limits[1])
        found[new.name] = first.changed(prior=prior, limits=limits)
    return list(found.values()), list(notes.values())
