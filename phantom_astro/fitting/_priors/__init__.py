"""The prior of a fit: marginals, scaling relations between parameters, and its normalisation."""

# Pickles of earlier releases look for the priors here.
from ..._distributions import LogNormal, LogUniform, Normal, Uniform
from ..._frozen import keep_pickles_loading

__all__ = ["LogNormal", "LogUniform", "Normal", "Uniform"]

keep_pickles_loading(__name__, "distributions")
