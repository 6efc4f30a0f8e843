"""Splines, quadrature and root finding on plain float arrays."""
