"""The prior of a fit: one marginal for each parameter, times scaling relations between them.

- `parameters.py`: from a user's choice, a prior or a value, to checked floats.
- `marginals.py`: one parameter's prior, in the coordinate in which it is sampled.
- `space.py`: all the parameters together, and the way between values and coordinates.
- `relations.py`: Gaussians about the scaling relations of LCDM, such as concentration with mass.
- `joint.py`: the product of all those, its normalisation, and the haloes that cannot exist.

The sampler sees only coordinates, in which most priors are flat or Gaussian. The classes that users
call, such as `LogUniform`, are in ``phantom_astro/_distributions.py``, as profiles need them too.
"""

# Pickles of earlier releases look for the priors here.
from ..._distributions import LogNormal, LogUniform, Normal, Uniform
from ..._frozen import keep_pickles_loading

__all__ = ["LogNormal", "LogUniform", "Normal", "Uniform"]

keep_pickles_loading(__name__, "distributions")
