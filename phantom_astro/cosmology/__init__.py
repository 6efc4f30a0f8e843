"""The cosmology layer."""
