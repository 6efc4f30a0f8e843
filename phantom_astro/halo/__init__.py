"""Haloes: a mass, a redshift and a concentration, and the profiles that follow from them."""

from ._halo import Halo

__all__ = ["Halo"]
