"""The background cosmology: expansion, distances, growth and collapse thresholds."""

from ._core import Cosmology

__all__ = ["Cosmology"]
