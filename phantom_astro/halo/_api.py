"""What the layers above may use of this one, besides its public names."""

from ._haloes import Haloes
from ._ingredients import bound_relation, given_concentration, spherical_definition, to_flag
from ._recipe import ProfileRecipe, profile_class

__all__ = [
    "Haloes",
    "ProfileRecipe",
    "bound_relation",
    "given_concentration",
    "profile_class",
    "spherical_definition",
    "to_flag",
]
