"""Conversion of NFW haloes between spherical-overdensity mass definitions.

The mean density inside c scale radii goes as mu(c) / c^3, with mu = ln(1 + c) - c / (1 + c). If the
threshold grows by a factor q, the same halo therefore has the concentration c' for which::

    mu(c') / c'^3 = q mu(c) / c^3,    M' / M = q (c' / c)^3

One table of the inverse of mu(c) / c^3 serves every halo and cosmology.
"""

import math
from functools import lru_cache

import numpy as np

from .._boundary import Floats, extremes
from .._numerics.chunks import CHUNK, flattened, slices
from .._numerics.splines import UniformSpline
from ..cosmology._api import Background, MassDefinition
from ..profiles._api import nfw_mu

# The table spans c = 1e-9 to 1e9, and inverts to 1e-11.
_START, _STOP, _STEP = -60.0, 20.0, 0.0125


def convert_nfw(
    mass: Floats,
    c: Floats,
    z: Floats,
    background: Background,
    from_def: MassDefinition,
    to_def: MassDefinition,
) -> tuple[Floats, Floats]:
    """Mass and concentration of the same NFW haloes in `to_def`, both of the broadcast shape."""

    def convert(mass: Floats, c: Floats, z: Floats) -> tuple[Floats, Floats]:
        ratio = to_def.density(background, z) / from_def.density(background, z)
        mass_ratio, new_c = rescale_nfw(c, ratio)
        return mass * mass_ratio, new_c

    shape = np.broadcast_shapes(np.shape(mass), np.shape(c), np.shape(z), background.shape)
    new_mass, new_c = np.empty(shape), np.empty(shape)
    if new_c.size <= CHUNK or background.shape:
        new_mass[...], new_c[...] = convert(mass, c, z)
        return new_mass[()], new_c[()]
    flat = [flattened(array, shape) for array in (mass, c, z)]
    for part in slices(new_c.size, CHUNK):
        converted = convert(*(array[part] for array in flat))
        new_mass.reshape(-1)[part], new_c.reshape(-1)[part] = converted
    return new_mass, new_c


def rescale_nfw(c: Floats, ratio: Floats) -> tuple[Floats, Floats]:
    """New over old mass, and the new concentration, when the threshold grows by `ratio`."""
    # A NaN concentration must come out as NaN, quietly.
    with np.errstate(all="ignore"):
        target = np.log(ratio * nfw_mu(c) / (c * c * c))
        low, high = extremes(target)
        if low >= _START and high <= _STOP:
            ln_c = _inverse()(target)
        else:
            inside = (target >= _START) & (target <= _STOP)
            ln_c = np.where(inside, _inverse()(np.where(inside, target, 0.0)), _solve(target))
        new_c = np.asarray(np.where(ratio == 1, c, np.exp(ln_c)))[()]
        growth = new_c / c
    return ratio * growth * growth * growth, new_c


def _solve(target: Floats) -> Floats:
    """The ln c at which ln(nfw_mu(c) / c^3) is `target`, by Newton's method."""
    ln_c = np.where(target > 0, -target - math.log(2), -target / 3)
    for _ in range(8):
        c = np.exp(ln_c)
        mass = nfw_mu(c)
        ln_c = ln_c - (np.log(mass) - 3 * ln_c - target) / ((c / (1 + c)) ** 2 / mass - 3)
    return ln_c


@lru_cache(maxsize=1)
def _inverse() -> UniformSpline:
    nodes = _START + _STEP * np.arange(round((_STOP - _START) / _STEP) + 1)
    return UniformSpline(_START, _STEP, np.asarray(_solve(nodes)))
