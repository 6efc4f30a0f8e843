"""The lensing layer."""
