"""The background cosmology: expansion, distances, growth and collapse thresholds."""

from . import _batch as _batch  # lets `Cosmology.vary` find its class
from ._core import Cosmology

__all__ = ["Cosmology"]
