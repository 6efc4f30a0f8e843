"""What the layers above may use of this one, besides its public names."""

from ._haloes import HaloBatch
from ._ingredients import (
    as_source,
    bound_relation,
    given_concentration,
    spherical_definition,
    to_flag,
    warn_of_unused_models,
)
from ._parametrisations import option_names, parametrisation_of
from ._parametrisations.base import Constraint, Parametrisation
from ._parametrisations.cold import ALPHA_CAP
from ._parametrisations.sidm import CROSS_SECTION
from ._recipe import (
    ProfileRecipe,
    UnknownOptionError,
    checked_options,
    is_missing,
    option_defaults,
    options_for,
    profile_class,
)

__all__ = [
    "ALPHA_CAP",
    "CROSS_SECTION",
    "Constraint",
    "HaloBatch",
    "Parametrisation",
    "ProfileRecipe",
    "UnknownOptionError",
    "as_source",
    "bound_relation",
    "checked_options",
    "given_concentration",
    "is_missing",
    "option_defaults",
    "option_names",
    "options_for",
    "parametrisation_of",
    "profile_class",
    "spherical_definition",
    "to_flag",
    "warn_of_unused_models",
]
