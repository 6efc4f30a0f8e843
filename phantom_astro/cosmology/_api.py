"""What the layers above may use of this one, besides its public names."""

from ._background import Background
from ._core import Cosmology, as_cosmology
from ._growth import GROWTH_MODELS
from ._overdensity import MassDefinition, parse_mdef

__all__ = [
    "GROWTH_MODELS",
    "Background",
    "Cosmology",
    "MassDefinition",
    "as_cosmology",
    "parse_mdef",
]
