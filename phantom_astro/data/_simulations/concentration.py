"""NFW concentrations of many haloes at once, from the mass in their shells.

Inside its radius R, an NFW halo has the share F(x) = mu(c x) / mu(c) of its mass within x R, with
mu(y) = ln(1 + y) - y / (1 + y). Given their total, the counts n_i in shells are multinomial:

    ln L(c) = sum_i n_i ln[F(x_i+1) - F(x_i)].

Shells inside the convergence radius of Power et al. 2003 are merged into one. Relaxation has
changed how the mass lies in them, but the mass inside that radius has converged.

Every halo has the same edges in units of R, so ln L on a grid of c is one product of matrices. A
parabola through its highest points gives the maximum and its error.
"""

import numpy as np

from ..._boundary import FloatArray
from ...profiles._api import nfw_mu
from . import radial

#: A central sphere, then ten shells a decade, in units of the halo's radius.
EDGES = np.concatenate([[0], np.geomspace(0.01, 1, 21)])
_LOG_C = np.linspace(np.log(0.5), np.log(200), 241)
#: With fewer shells outside the merged one, too little of the profile is left.
_FEWEST_SHELLS = 2


def fit_concentrations(
    radius: FloatArray, sums: FloatArray, critical_density: float, r_min: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each halo's concentration, its error, and the radius inside which the shells were merged.

    `sums` has shape (haloes, 3, shells): the count, the sum of m, and that of m^2. The
    concentration is NaN where the likelihood has no maximum between 0.5 and 200.
    """
    count, mass, mass2 = sums.transpose(1, 0, 2)
    outer = radius[:, None] * EDGES[1:]
    relaxed = radial.relaxation(outer, mass.cumsum(1), count.cumsum(1), critical_density)
    unsafe = (relaxed < radial.POWER_LIMIT) | (outer < r_min)
    # The merged shell ends at the first edge beyond the last that is unsafe.
    shells = np.arange(len(EDGES) - 1)
    last = np.minimum(np.max(unsafe * (shells + 1), axis=1), shells[-1])
    merged = shells <= last[:, None]
    # Particles of unequal mass count as the fewer, equal ones that would have their shot noise.
    n = mass * (mass.sum(1) / mass2.sum(1))[:, None]

    share = nfw_mu(EDGES[:, None] * np.exp(_LOG_C)) / nfw_mu(np.exp(_LOG_C))
    log_l = (n * ~merged) @ np.log(np.diff(share, axis=0))
    log_l += (n * merged).sum(1)[:, None] * np.log(share[last + 1])

    best, rows = log_l.argmax(axis=1), np.arange(len(radius))
    found = (best > 0) & (best < len(_LOG_C) - 1) & (last <= shells[-1] - _FEWEST_SHELLS)
    below, at, above = (log_l[rows, np.clip(best, 1, len(_LOG_C) - 2) + i] for i in (-1, 0, 1))
    curvature, step = np.where(found, 2 * at - below - above, np.nan), _LOG_C[1] - _LOG_C[0]
    concentration = np.exp(_LOG_C[best] + step * (above - below) / (2 * curvature))
    return concentration, concentration * step / np.sqrt(curvature), outer[rows, last]
