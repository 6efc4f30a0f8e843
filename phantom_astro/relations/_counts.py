"""The integral of a mass function above each of many masses.

Gauss-Legendre panels of fixed width in ln M are summed once, from the heaviest haloes down. Each
mass then needs only that running sum, and one part of a panel.
"""

import math
from collections.abc import Callable

import numpy as np

from .._boundary import FloatArray, Floats, extremes
from .._numerics.chunks import in_chunks
from .._numerics.quadrature import gauss_legendre

# A panel is good to 1e-8 until the abundance falls by e^10 across it, near 1e-30 of its peak.
_PANEL, _ORDER = 0.25, 8
# sigma is below 0.03 at this mass in Msun, where every abundance has underflowed.
_TOP = 1e19


def count_above(
    dndlnm: Callable[[Floats, Floats], Floats], mass: Floats, z: Floats, edge: float
) -> Floats:
    """Integrate dndlnm(mass, z) upwards from each mass; NaN if it does not fall off.

    The panels lie on a lattice in ln M through the mass `edge`, so no result depends on which
    other masses were asked for.
    """
    nodes, weights = gauss_legendre(_ORDER)
    top = math.ceil(math.log(_TOP / edge) / _PANEL)

    def panels(start: FloatArray, width: Floats, z: Floats) -> FloatArray:
        masses = edge * np.exp(_PANEL * (start[..., None] + np.asarray(width)[..., None] * nodes))
        values = dndlnm(masses, z)
        return (np.where(values >= 0, values, np.nan) * weights).sum(-1) * (_PANEL * width)

    def count(mass: FloatArray, z: FloatArray) -> FloatArray:
        position = np.log(mass / edge) / _PANEL
        above = np.ceil(position)
        first = np.minimum(above, top).astype(np.intp)
        redshifts, row = np.unique(z, return_inverse=True)
        single = len(redshifts) == 1
        # Sum from the top down: the smallest terms come first, and always in the same order.
        falling = np.arange(top, first.min() - 1, -1.0)
        whole = panels(falling, 1.0, z[0] if single else redshifts[:, None, None])
        whole = whole.reshape(len(redshifts), -1)
        total = np.cumsum(whole, axis=1)[row, top - first]
        total = np.where(whole[row, 0] <= 1e-40, total, np.nan)
        return total + panels(position, above - position, z[0] if single else z[:, None])

    low, high = extremes(z)
    # Each redshift needs its own row of panels.
    return in_chunks(count, mass, z, size=16384 if low == high else 512)
