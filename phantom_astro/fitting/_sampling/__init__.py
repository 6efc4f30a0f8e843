"""Finding the modes of a density, sampling it, and integrating it."""
