"""Gravitational lensing by haloes."""

from ._lens import Lens
from ._triaxial import TriaxialHalo

__all__ = ["Lens", "TriaxialHalo"]
