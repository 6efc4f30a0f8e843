"""The halo_model layer."""
