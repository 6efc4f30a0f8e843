"""The relations layer."""
