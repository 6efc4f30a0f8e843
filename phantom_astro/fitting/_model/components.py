"""Other mass beside the halo, such as stars. Its parameters are held unless they are named."""

from collections.abc import Mapping

import astropy.units as u

from ..._parameter import Parameter
from ...exceptions import InputError
from ...profiles import Profile
from .._priors.parameters import Values


def checked_components(components: Mapping[str, Profile] | None) -> dict[str, Profile]:
    """A user's `components`."""
    example = "as in components={'stars': PlummerProfile(M, a)}"
    if not isinstance(components, Mapping | None):
        raise InputError(f"components must map names to profiles, {example}, not {components!r}.")
    for label, part in (components or {}).items():
        if not isinstance(label, str) or label in ("", "halo"):
            raise InputError(f"A component needs a name other than {label!r}, {example}.")
        if not isinstance(part, Profile) or part.shape:
            raise InputError(f"components[{label!r}] must be one profile, {example}, not {part!r}.")
    return dict(components or {})


def component_parameters(components: Mapping[str, Profile]) -> list[Parameter]:
    """Their parameters, under names such as "stars_M", held at the values that they have."""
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


def components_at(components: Mapping[str, Profile], p: Values) -> dict[str, Profile]:
    """The components with the values of a fit's parameters."""
    return {
        label: part._replaced(
            _values=part._values | {k: p[f"{label}_{k}"] for k in part.parameters}
        )
        for label, part in components.items()
    }
