"""Simulation output: particles, snapshots and grids."""
