"""Simulation output: `Particles` and `DensityGrid`, and the files that they are read from.

A snapshot can fill most of the memory. So arrays stay in their own precision, each with one factor
to kpc, Msun or km/s, and are converted to float64 only a cache-sized piece at a time.

Particles, in reading order:

- `cloud` holds the arrays, and `shells` sorts them into thin shells about one centre.
- `centring`, `radial` and `moments` are the kernels: centres, radii, dispersions and shapes.
- `region` knows how far from its centre a set of particles is complete.
- `particles` is the public class. ``overdensity_mass`` builds the shells, asks `radial` where the
  mean density crosses the threshold, and checks with `region` that nothing is missing there.
- `haloes` measures many centres at once, with `octree`, `neighbourhoods` and `concentration`.

``Particles.read`` packs its arguments into a `request`. `particle_file` reads a table itself, and
passes HDF5 to `snapshot`, which takes the units from `conventions`, the choice of types from
`species`, and checks the header with `census`.

Grids: `grid` is the public class, `cells` reads it in slabs, and `grid_file` finds it in a file.
Both kinds share `arguments` (users' input), `hdf5` and `tables` (the profiles' columns).
"""
