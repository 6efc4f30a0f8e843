"""Halo statistics and scaling relations: abundance, bias, concentration, cores and subhaloes."""

from ._bias import HaloBias
from ._concentration import Concentration
from ._mass_function import MassFunction

__all__ = ["Concentration", "HaloBias", "MassFunction"]
