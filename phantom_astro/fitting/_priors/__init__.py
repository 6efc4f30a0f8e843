"""The prior of a fit: marginals, scaling relations between parameters, and its normalisation."""

# Pickles of the first release look for these here.
from .distributions import LogNormal, LogUniform, Normal, Uniform

__all__ = ["LogNormal", "LogUniform", "Normal", "Uniform"]
