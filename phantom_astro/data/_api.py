"""What the layers above may use of this one, besides its public names."""

from ._curve_fields import COMPONENTS

__all__ = ["COMPONENTS"]
