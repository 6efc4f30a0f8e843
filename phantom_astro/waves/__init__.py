"""A fuzzy halo as a wave: eigenmodes with random phases, whose interference makes granules.

In a fixed spherical potential the wave function is a sum over bound states,

    psi = sum of sqrt(w_nl) exp(i phase_nlm) R_nl(r) Y_lm exp(-i E_nl t / eta),

with eta = hbar / m and the density |psi|^2 (Lin et al. 2018, Phys. Rev. D 97, 103523; Yavetz, Li &
Hui 2022, Phys. Rev. D 105, 023512). Inside, units are kpc, Msun and km/s; energies are per unit
mass, and times are in kpc / (km/s).

The files, in reading order:

- `_halo`: `WaveHalo`, which checks its input and calls the rest.
- `_solution`: the next two steps for one halo, with their refusals and warnings.
- `_modes`: counts the states, then finds their energies E_nl and radial functions R_nl.
- `_amplitudes`: the weights w_nl that give the profile's density on average, and what is missed.
- `_field`: the sum itself, at any points.
- `_cube`: the same sum on a grid, far faster.
- `_files`: initial conditions for a wave solver.
- `_heating`: how far the granules spread a dwarf galaxy's stars; it needs no `WaveHalo`.

Building a `WaveHalo` makes its `Solution`. ``density_grid`` then draws the phases in
`_field`, and hands the result to `_cube`.
"""

from ._halo import WaveHalo

__all__ = ["WaveHalo"]
