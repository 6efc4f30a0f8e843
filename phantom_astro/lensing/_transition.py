"""Where a halo gives way to the matter around it: the larger of the two, not their sum.

DES models a stack of clusters by the halo-matter correlation (McClintock et al. 2019)

    xi_hm = max(rho_halo / rho_m - 1, b xi_nl),

after Hayashi & White 2008. Since max(p, q) = p + q - min(p, q), its projection is that of the halo,
plus that of the two-halo term, less that of their overlap, min[rho_halo, rho_m (1 + b xi_nl)]. The
first two keep their exact kernels. The overlap, which the plain sum counts twice, has none of the
halo's cusp, core or point mass, so one fixed grid serves every profile.
"""

import math
from collections.abc import Callable

import numpy as np

from .._boundary import FloatArray, Floats
from ..profiles import Profile
from ._log_grid import interpolant, log_grid
from ._miscentring import Spin
from ._projection_table import ProjectionTable, RadialGrid
from ._two_halo import TwoHalo

TRANSITIONS = ("sum", "max")
MAX_REFERENCES = ("Hayashi & White 2008, MNRAS 388, 2", "McClintock et al. 2019, MNRAS 482, 1352")

#: In kpc. It is finest where the two terms of groups and clusters cross.
OVERLAP_GRID = RadialGrid(300.0, 6000.0, 0.06, 12.0, 6)
#: In kpc. Inside it, all that is added to the halo is taken as uniform.
INNERMOST = 1.0
_LN_R = log_grid(INNERMOST * math.exp(-0.1), 1e6, 0.04)
_TABLE = ProjectionTable(np.exp(_LN_R), OVERLAP_GRID)


def overlap(halo: FloatArray, around: FloatArray, mean_density: Floats) -> FloatArray:
    """The density to take from the sum, with the radii of `OVERLAP_GRID` on the last axis.

    `halo` is the halo's density, and `around` is rho_m (1 + b xi_nl).
    """
    twice = np.minimum(halo, around)
    # Halofit's xi has a weak cusp. It must not replace a core, so inside the radius at which such a
    # halo stands out most, the halo always counts.
    centre = slice(OVERLAP_GRID.margin, OVERLAP_GRID.margin + 1)
    if np.any(cored := halo[..., centre] < around[..., centre]):
        peak = np.argmax(halo / np.maximum(around, mean_density), axis=-1)[..., None]
        twice = np.where(np.arange(halo.shape[-1]) < cored * peak, around, twice)
    uniform = halo[..., -1:]
    if np.any(uniform > 1e-3 * mean_density):
        # DK14 includes the mean density, which its projections leave out. And its infall would be
        # the larger term again far away, where xi falls to zero.
        twice = np.where(halo < 2 * uniform, halo, twice) - uniform
    return twice


def swamped_warnings(halo: FloatArray, around: FloatArray, mean_density: Floats) -> list[str]:
    """A sentence if the two-halo term replaces the halo's body; arguments as for `overlap`."""
    # An NFW halo has this density at about half of R200m.
    body = halo > 300 * mean_density
    edge = body & ~np.roll(body, -1, axis=-1)
    if not np.any(edge & (around > halo)):
        return []
    return [
        "With transition='max' the two-halo term takes over inside about half the halo's radius. "
        "That model is made for clusters; for lighter haloes, use the sum and a truncated profile."
    ]


def added_to_halo(two_halo: Floats, twice: Floats, R: Floats, spin: Spin) -> Floats:
    """The projected two-halo term less the overlap, from both at max(R, `INNERMOST`)."""
    # In a core Sigma is constant, and DeltaSigma grows as R^2.
    return (two_halo - twice) * np.minimum(R / INNERMOST, 1.0) ** spin


class LargerTerm:
    """What the transition adds to a profile's own projections, at any radii."""

    def __init__(self, profile: Profile, bias: Floats, neighbours: TwoHalo) -> None:
        self._bias, self._neighbours = bias, neighbours
        shape = np.broadcast_shapes(profile.shape, np.shape(bias), np.shape(neighbours.z))
        r = OVERLAP_GRID.r.reshape(-1, *[1] * len(shape))
        with np.errstate(all="ignore"):
            halo = profile._density(r)
        mean = neighbours.mean_density
        terms = np.broadcast_arrays(halo, mean + bias * neighbours.density(r), mean)
        halo, around, mean = (np.moveaxis(term, 0, -1) for term in terms)
        #: What to warn of.
        self.warnings = swamped_warnings(halo, around, mean)
        self._overlap = overlap(halo, around, mean)
        self._tables: dict[Spin, Callable[[Floats], Floats]] = {}

    def added(self, R: Floats, spin: Spin) -> Floats:
        """To Sigma or to DeltaSigma, in Msun/kpc^2."""
        if spin not in self._tables:
            self._tables[spin] = interpolant(_LN_R, _TABLE(self._overlap, spin))
        reached = np.maximum(R, INNERMOST)
        twice = self._tables[spin](np.minimum(np.log(reached), _LN_R[-1]))
        return added_to_halo(self._bias * self._neighbours.projected(reached, spin), twice, R, spin)
