"""Other mass beside the halo, such as stars. Its parameters are held unless they are named."""

from collections.abc import Iterable, Mapping

import astropy.units as u

from ..._parameter import Parameter
from ...exceptions import InputError
from ...profiles import Profile
from ...profiles._api import Disk, require_own_density
from .._likelihoods.base import Likelihood, Traits
from .._priors.parameters import Values


def checked_components(
    components: Mapping[str, Profile | Disk] | None,
) -> dict[str, Profile | Disk]:
    """A user's `components`, checked."""
    example = "as in components={'stars': PlummerProfile(M, a)}"
    if not isinstance(components, Mapping | None):
        raise InputError(f"components must map names to profiles, {example}, not {components!r}.")
    for label, part in (components or {}).items():
        if not isinstance(label, str) or label in ("", "halo"):
            raise InputError(f"A component needs a name other than {label!r}, {example}.")
        if not isinstance(part, Profile | Disk) or part.shape:
            raise InputError(
                f"components[{label!r}] must be one profile or disc, {example}, not {part!r}."
            )
        require_own_density(part, f"components[{label!r}]")
    return dict(components or {})


def refuse_disks(
    components: Mapping[str, Profile | Disk], likelihoods: Iterable[tuple[Likelihood, Traits]]
) -> None:
    """Refuse a disc among data that would take it for a sphere."""
    label = next((k for k, part in components.items() if isinstance(part, Disk)), None)
    for each, traits in likelihoods:
        if label is not None and each.needs == "profile" and not traits.takes_disks:
            raise InputError(
                f"components[{label!r}] is a disc, but the data of {type(each).__name__} assume a "
                "sphere. Give a spherical profile in its place; or give the disc to a rotation "
                "curve alone, by curve.with_baryons()."
            )


def component_parameters(components: Mapping[str, Profile | Disk]) -> list[Parameter]:
    """The components' parameters, named like "stars_M" and held at their present values."""
    return [
        Parameter(
            f"{label}_{name}",
            own.unit,
            part._values[name] * own.unit,
            own.limits,
            # A mass of 0 switches a component off, but a size of 0 describes nothing.
            own.domain if own.unit is u.kpc else "non-negative",
        )
        for label, part in components.items()
        for name, own in part.parameters.items()
    ]


def components_at(components: Mapping[str, Profile | Disk], p: Values) -> dict[str, Profile | Disk]:
    """The components with the values of a fit's parameters."""
    return {
        label: part._replaced(
            _values=part._values | {k: p[f"{label}_{k}"] for k in part.parameters}
        )
        for label, part in components.items()
    }
