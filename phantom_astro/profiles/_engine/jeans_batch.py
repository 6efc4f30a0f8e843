"""The line-of-sight dispersion of many haloes at once, such as a fit's samples, to 1e-5.

Each halo is solved on two `JeansGrid`s, of which the second is finer and reaches farther. The
error falls as the sixth power of the step, so where the two agree the second is well within the
goal. A halo on which they differ tries a finer pair, and at last is left to the quadrature.
"""

import math
from functools import partial

import numpy as np

from ..._boundary import FloatArray, Floats
from ..._numerics.chunks import slices
from .arrays import joint_shape
from .jeans_grid import JeansGrid
from .kernels import Kernels

#: Pairs of steps in ln r, and by what share the two variances may differ. The second pair is for
#: haloes with a kink, whose error falls more slowly and less regularly.
_LADDER = ((1 / 7, 1 / 10, 2e-5), (1 / 28, 1 / 43, 4e-6))
#: The `negligible` and `farthest` of each grid in a pair.
_REACHES = ((1e-6, 14.0), (1e-7, 16.0))
#: Building the grids costs as much as the quadrature of this many haloes at this many radii in all.
_FEWEST_HALOES, _FEWEST_VALUES = 32, 2000
#: Haloes at a time, so that a block stays in the processor's cache.
_BLOCK = 128
#: The widest range of ln R for one grid.
_WIDEST = 16.0


@np.errstate(all="ignore")
def many_dispersions(
    om: bool, profile: Kernels, R: Floats, anisotropy: Floats, tracer: Kernels | None = None
) -> FloatArray | None:
    """The dispersion in km/s, with NaN where the grids fail; None if they are of no use.

    The arguments are those of `jeans.dispersion`, and broadcast in any way.
    """
    tracer = tracer or profile
    shape = joint_shape(profile, R, anisotropy, tracer)
    if math.prod(shape) < _FEWEST_VALUES:
        return None
    haloes = joint_shape(profile, anisotropy, tracer, np.empty((1,) * len(shape)))
    count, unit = math.prod(haloes), _unit_tracer(tracer)
    if unit is None or not _worthwhile(count, math.prod(shape)) or count == math.prod(shape):
        return None
    # With the haloes' axes first, every array becomes a table of (halo, radius).
    axes = np.argsort(np.array(haloes) == 1, kind="stable")

    def column(values: Floats) -> FloatArray:
        return np.broadcast_to(values, haloes).reshape(count, 1)

    size = column(unit[1])
    x = np.broadcast_to(R, shape).transpose(axes).reshape(count, -1) / size
    orbits = column(anisotropy) / (size if om else 1.0)
    variance = _variances(profile._map(column), unit[0], size, x, orbits[:, 0], om)
    return np.sqrt(variance).reshape([shape[i] for i in axes]).transpose(np.argsort(axes)).copy()


def _worthwhile(haloes: int, values: int) -> bool:
    return haloes >= _FEWEST_HALOES and values >= _FEWEST_VALUES


def _unit_tracer(tracer: Kernels) -> tuple[Kernels, Floats] | None:
    """One tracer, and the factors that enlarge it into each of these; None if there is none."""
    if tracer._kinks or len(tracer._mesh):
        return None
    if not tracer.shape:
        return tracer, 1.0
    # A user's density may hold a length that it does not declare.
    built_in = type(tracer).__module__.startswith("phantom_astro.")
    if not built_in or len(tracer._lengths) != 1 or len(tracer._amplitudes) != 1:
        return None
    units = dict.fromkeys([tracer._scale_name, *tracer._amplitudes], np.float64(1.0))
    one = tracer._replaced(_values=tracer._values | units)
    return None if one.shape else (one, tracer._values[tracer._scale_name])


def _variances(
    profile: Kernels, tracer: Kernels, size: FloatArray, x: FloatArray, orbits: FloatArray, om: bool
) -> FloatArray:
    """At the radii x, which like an Osipkov-Merritt radius are in units of each halo's `size`."""
    result, left = np.full(x.shape, np.nan), np.arange(len(x))
    usable = x > 0
    inner, outer = x.min(where=usable, initial=np.inf), x.max()
    if not 0 <= np.log(outer / inner) < _WIDEST:
        return result
    x = np.where(usable, x, inner)
    shared = bool((x == x[0]).all())
    for *steps, tolerance in _LADDER[bool(profile._kinks) :]:
        if not _worthwhile(len(left), x[left].size):
            break
        grids = [
            JeansGrid(tracer, inner, outer, step, *reach)
            for step, reach in zip(steps, _REACHES, strict=True)
        ]
        for part in slices(len(left), _BLOCK):
            rows = left[part]
            haloes = profile._map(partial(np.take, indices=rows, axis=0))
            radii = x[:1] if shared else x[rows]
            coarse, fine = (_on_grid(g, haloes, size[rows], radii, orbits[rows], om) for g in grids)
            # At one radius the two might agree by chance.
            agree = (np.abs(coarse / fine - 1) < tolerance).all(axis=1)
            result[rows[agree]] = fine[agree]
        left = left[np.isnan(result[left, 0])]
    return np.where(usable, result, np.nan)


def _on_grid(
    grid: JeansGrid, haloes: Kernels, size: FloatArray, x: FloatArray, orbits: FloatArray, om: bool
) -> FloatArray:
    """The variance with the shape (halo, radius). `x` has one row, or one for each halo."""
    variance = grid.variance(
        np.ascontiguousarray(np.transpose(haloes._mass(grid.r * size))), orbits, om
    )
    nodes, weights = grid.weights(x)
    around = variance[nodes, np.arange(len(size))[:, None, None]]
    return np.einsum("...k,...k->...", around, weights) / size
