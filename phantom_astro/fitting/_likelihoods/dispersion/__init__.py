"""The velocities of a dwarf galaxy's stars, one by one, under the spherical Jeans equation.

- `likelihood.py`: `DispersionLikelihood`, with its parameters and what it reports.
- `stars.py`: the sums over the stars that give ln L.
- `tracer.py`: the profile of the galaxy's light, which the Jeans equation needs.
- `binaries.py`: the distribution of a member's velocity, with or without orbital motion.
- `foreground.py`: the mixture of those members with stars of the Milky Way.
- `residuals.py`: the binned dispersions of the figure, and the test for contamination.
- `checks.py`: the warnings and notes on how the stars were chosen and on the halo found.

For a batch of haloes, `StarVariances` gives the dispersion at each star, block by block. Plain
Gaussians then sum to ln L directly. With binaries or foreground, each block goes through
`member_density` and `Foreground.numerator`.
"""

from ...._frozen import keep_moved_pickles_loading
from .likelihood import DispersionLikelihood

__all__ = ["DispersionLikelihood"]

keep_moved_pickles_loading(__name__.rpartition(".")[0], {"dispersion": "tracer"})
