"""Halo statistics and scaling relations: abundance, bias, concentration, cores and subhaloes."""

from . import _subhaloes_models as _subhaloes_models
from ._bias import HaloBias
from ._concentration import Concentration
from ._core_halo import CoreHaloRelation
from ._mass_function import MassFunction
from ._subhaloes import SubhaloMassFunction

__all__ = ["Concentration", "CoreHaloRelation", "HaloBias", "MassFunction", "SubhaloMassFunction"]
