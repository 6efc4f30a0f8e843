"""The exponential disc (Freeman 1970, ApJ 160, 811), thin or thick.

With x = R / scale_length,

    Sigma = M exp(-x) / (2 pi scale_length^2),    M(<R) = M [1 - (1 + x) exp(-x)].

Every such disc is a rescaled copy of one with unit mass and scale length. So `layered` computes the
velocities of that disc once, and all the others read its table.
"""

import math
from functools import cache

import astropy.units as u
import numpy as np
from scipy.special import gammainc

from ..._boundary import Floats
from .._engine.arrays import recomputed
from .._parameters import ProfileParameter
from .layered import LayeredDisk, UnitDisk


class ExponentialDisk(LayeredDisk):
    """A disc whose density is proportional to exp(-R / scale_length - abs(z) / height).

    Without a height it is the thin disc of Freeman 1970, ApJ 160, 811. `ExponentialProfile` has
    the same surface density, but is a sphere, whose peak velocity is a quarter lower.

    Parameters
    ----------
    M : Quantity
        The total mass.
    scale_length : Quantity
        Half the mass lies within 1.67835 of these from the axis.
    height : Quantity, optional
        The exponential scale height; 0 for a thin disc. For sech^2(z / z0), ``z0 * log(2)`` has
        the same mean distance from the plane.

    Examples
    --------
    >>> disk = ExponentialDisk(5e10 * u.Msun, 2.6 * u.kpc, height=300 * u.pc)
    >>> print(f"{disk.circular_velocity(8.122 * u.kpc):.1f}")
    166.8 km / s
    """

    M = ProfileParameter(u.Msun)
    scale_length = ProfileParameter(u.kpc)
    height = ProfileParameter(u.kpc, default=0 * u.kpc)

    references = ("Freeman 1970, ApJ 160, 811",)

    def __init__(
        self, M: u.Quantity, scale_length: u.Quantity, height: u.Quantity = 0 * u.kpc
    ) -> None:
        super().__init__(M, scale_length, height)
        self._require_flat()

    @property
    def _size(self) -> Floats:
        return self._p.scale_length

    @property
    def _unit(self) -> UnitDisk:
        return _unit_disk()

    def _surface_density(self, R: Floats) -> Floats:
        return self._p.M / self._size**2 * _column(R / self._size)


def _column(x: Floats) -> Floats:
    return np.exp(-x) / (2 * math.pi)


def _cylinder(x: Floats) -> Floats:
    # The slow function serves only where the quick form loses its digits.
    return recomputed(1 - (1 + x) * np.exp(-x), x < 1e-2, lambda x: gammainc(2, x), x)


@cache
def _unit_disk() -> UnitDisk:
    return UnitDisk(_column, _cylinder, 2048, stride=2)
