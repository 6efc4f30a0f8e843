"""The three registries, apart from their classes so that the formulas need not import those."""

from .._registry import Registry
from ._options import SHARED_TRAITS

#: Entries of `Model.mdefs` that stand for a whole kind of definition.
ANY_OVERDENSITY = "any overdensity"
ANY_SPLASHBACK = "any splashback"

# "any_filter" marks an excursion-set formula, which holds for a filter in k space too.
MASS_FUNCTIONS = Registry("mass function", SHARED_TRAITS | {"any_filter": False})
BIASES = Registry("halo bias", SHARED_TRAITS)
CONCENTRATIONS = Registry("concentration model", SHARED_TRAITS)
