"""The halo layer."""
