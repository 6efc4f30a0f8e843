"""Gravitational lensing by haloes.

Everything follows from two projections of a spherical profile: the surface density Sigma(R), and
its excess DeltaSigma(R), the mean inside R less Sigma. The code tells them apart by their *spin*, 0
or 2. Divided by the critical density they are the convergence and the tangential shear. Inside,
lengths are physical kpc and surface densities Msun/kpc^2.

The files, in reading order:

- one circular lens: `_lens` is the public class and `_kernels` its work on floats; `_sources` has
  the critical density and averages over sources, `_sky` turns angles into lengths, and
  `_consistency` warns of a mixed cosmology;
- stacks: `_miscentring`, `_two_halo`, and `_transition`, which joins that term to the halo;
- the same model for fits, as matrix products: `_stack`, over `_projection_table`, `_offset_table`
  and `_log_grid`;
- maps: `_maps` has the public methods, `_placement` and `_triaxial` the shape, `_deflector` the
  fields of an ellipse, `_radial_table` speeds them up, and `_pixels` averages them;
- `_granules`: the ripples that fuzzy dark matter adds;
- export: `_lenstronomy`, with `_gaussians`.

``lens.shear(R)`` converts and checks R in `Lens._evaluate`. `Lens._centred` takes the profile's
DeltaSigma and adds any two-halo term, `Lens._projected` averages that over the offsets, and the
result is multiplied by the sources' `efficiency`, 1 / Sigma_crit.
"""

from ._lens import Lens
from ._triaxial import TriaxialHalo

__all__ = ["Lens", "TriaxialHalo"]
