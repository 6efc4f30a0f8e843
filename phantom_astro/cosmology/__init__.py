"""The background cosmology: expansion, distances, growth and collapse thresholds.

`Cosmology` is an astropy FLRW that also knows sigma8, ns and the dark matter. It checks input and
attaches units. The numbers come from its `Background`, which works on plain floats, is shared by
equal cosmologies, and is what the layers above call.

Read in this order:

- `_expansion`: the Friedmann equation. `_integrals` and `_growth` integrate it for distances, times
  and the growth of structure, and `_background` puts the three together.
- `_core`: the class, with `_parameters` (their checks), `_flrw` (astropy's methods), `_presets`,
  `_from_astropy` and `_formats` (astropy's readers and writers).
- `_overdensity`: mass definitions such as "200c".
- `_batch`, `_batch_background` and `_rows`: many cosmologies at once, from `Cosmology.vary`.

``cosmo.comoving_distance(z)`` checks z in `_flrw` and calls `Background.comoving`. That builds a
spline in `_integrals` on first use, and reads it from then on.
"""

from . import _batch as _batch  # lets `Cosmology.vary` find its class
from ._core import Cosmology

__all__ = ["Cosmology"]
