"""The non-linear clustering of matter, from the halo model."""

from ._model import HaloModel

__all__ = ["HaloModel"]
