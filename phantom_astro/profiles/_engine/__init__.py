"""What follows from any density: quadrature, projection, Jeans and Fourier integrals.

Everything here works on floats that broadcast radii against a profile's parameters.

- `kernels`: the class that ties these files to a profile. Read it first. `protocol` says what
  the files that it calls need of it in turn.
- `evaluation`: from a user's radii through a kernel to checked values; `arrays` has its helpers.
- `quadrature`: the panels over radius that the integrals share. `features` finds where to split
  them for a user's density.
- `integrals`: mass, potential and projections.
- `fourier`, `cone`, `eddington`: u(k), the J- and D-factors, and the distribution function.
- `searches`: the peak of the circular velocity, overdensity radii, and limits at the centre.
- `jeans`: velocity dispersions by quadrature. `interpolation` makes it fast for many radii;
  `jeans_grid` for many haloes, in `jeans_batch` (a fit's samples) and `jeans_stars` (a likelihood).
"""
