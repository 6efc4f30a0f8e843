"""Density profiles that are binned already, as halo finders and simulators write them.

There is one file. `file.read_density_profile` has `io` parse the table, finds the radii or the
shells' edges, the density and its error, and returns them as a table for `ProfileFitter`.
Particles and grids, which have still to be binned, are in `_simulations`.
"""
