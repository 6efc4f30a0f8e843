"""Halo statistics and scaling relations: abundance, bias, concentration, cores and subhaloes.

A published fit is a short function, registered with its reference, its mass definitions and its
calibrated range. A *relation* binds such a model to a cosmology, evaluates it, and warns where it
is extrapolated. A warm or fuzzy model is mostly a factor on a cold one, its *baseline*.

Read in this order:

- `_variables`: what a formula receives. Then any file of formulas: `_bias_fits`,
  `_mass_function_*` (fof, so, special, suppressed) or `_concentration_*` (fits, physical,
  suppressed). They share `_multiplicity` and `_suppression`.
- `_base`: how a formula is run and judged, with `_binding`, `_options` and `_registries`.
- `_mass_function` (with `_counts`), `_bias` and `_concentration` (with `_conversion`): the classes.
- `_subhaloes` with `_subhaloes_models`, and `_core_halo`: two families with other arguments.

``MassFunction(cosmo).dndlnm(M, z)`` converts M in `Relation._public`, and hands a `HaloVariables`
to the formula, `tinker08`. That reads sigma, which is only then looked up in the spectrum. What it
read is recorded, and `Relation._judged` compares that with the calibrated ranges.
"""

from . import _subhaloes_models as _subhaloes_models
from ._bias import HaloBias
from ._concentration import Concentration
from ._core_halo import CoreHaloRelation
from ._mass_function import MassFunction
from ._subhaloes import SubhaloMassFunction

__all__ = ["Concentration", "CoreHaloRelation", "HaloBias", "MassFunction", "SubhaloMassFunction"]
