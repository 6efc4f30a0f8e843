"""The profiles layer."""
