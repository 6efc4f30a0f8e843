"""Haloes: a mass, a redshift and a concentration, and the profiles that follow from them.

A profile has its own parameters, such as a density and a scale radius. A *parametrisation* says how
those follow from a halo's mass and concentration. `Halo.profile` and every fit use the same ones.

Read in this order:

- `_haloes`: `HaloBatch`, haloes as plain floats, with their radii and other mass definitions.
- `_parametrisations`: one class for each kind of profile, starting with `base`.
- `_recipe`: a parametrisation with its options, checked once and then built for any haloes.
- `_halo`: the public class. `_ingredients` checks that its relations belong to its cosmology.

``Halo(M, cosmo=cosmo).profile("einasto")`` gets c from `Concentration` when the halo is made. Then
a `ProfileRecipe` passes a `HaloBatch` to the Einasto parametrisation, which takes the shape from
the peak height and scales the profile to hold M.
"""

from ._halo import Halo

__all__ = ["Halo"]
