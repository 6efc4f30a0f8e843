"""Fixed quadrature over radius, in panels that follow a profile's scales and kinks.

Far from its scales a profile is a power law, so panels in ln r can widen geometrically, and what
lies beyond the last one is summed as a power law too. That sum also tells when an integral
diverges. The starting radius is a vector; nodes have the shape (panel, node, radius).
"""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ..._boundary import FloatArray, Floats
from ..._numerics.quadrature import gauss_legendre
from .protocol import Sphere

NODES, WEIGHTS = gauss_legendre(8)

# Panel edges in ln r: on each side of a scale, and away from the starting radius.
_SIDE = np.array([0.5, 1.0, 1.6, 2.4, 3.5, 5.5, 8.5, 13.0])
_AROUND = np.concatenate([-_SIDE[::-1], [0.0], _SIDE])[:, None]
_INWARD = np.array([0.0, 0.5, 1.2, 2.2, 3.5, 5.5, 8.5, 13.0])[:, None]
# Outside an exponential cut-off the whole integral comes from just beyond the start.
_OUTWARD = np.concatenate([[[0.0], [0.006], [0.03], [0.14]], _INWARD[1:]])
_BRIDGE = np.linspace(0, 1, 8)[1:-1, None]
_LAST_WIDTH = 4.0
_NARROW = 0.4


class Panels:
    """Gauss-Legendre nodes between rising `edges`, and on to infinity."""

    def __init__(self, edges: FloatArray) -> None:
        widths = edges[1:] - edges[:-1]
        used = (widths != 0).any(axis=1)
        self.starts, self.widths = edges[:-1][used], widths[used]
        self.nodes = self.starts[:, None] + self.widths[:, None] * NODES[:, None]

    def integral(self, values: FloatArray) -> FloatArray:
        """The integral of a function with these `values` at the nodes; inf if it diverges."""
        total = (np.einsum("n,pnr->pr", WEIGHTS, values) * self.widths).sum(axis=0)
        first, last = values[-1, 0], values[-1, -1]
        decay = np.log(first / last) / (NODES[-1] - NODES[0])
        tail = last * self.widths[-1] * np.exp(decay * (NODES[-1] - 1)) / decay
        tail = np.where(decay > 1e-3, tail, np.inf * last)
        return total + np.where(np.isfinite(decay), tail, 0.0)


def inward(r: FloatArray, *profiles: Sphere) -> Panels:
    """Panels in d from 0 to infinity, for the radii r exp(-d)."""
    return Panels(_edges(r, profiles, -1.0))


def outward(r: FloatArray, *profiles: Sphere) -> Panels:
    """Panels in d from 0 to infinity, for the radii r exp(d)."""
    return Panels(_edges(r, profiles, 1.0))


def line_of_sight(R: FloatArray, *profiles: Sphere) -> Panels:
    """Panels in t from 0 to infinity, for the radii R cosh t, which removes Abel's singularity."""
    return Panels(np.arccosh(np.exp(_edges(R, profiles, 1.0))))


def edges_between(profile: Sphere, start: FloatArray, stop: FloatArray) -> FloatArray:
    """Unsorted radii from start to stop, both included, that cut the range into narrow panels."""
    count = math.ceil(np.nanmax(np.log(stop / start), initial=0.0) / _NARROW) + 2
    rows = [start * np.exp(_NARROW * np.arange(count))[:, None]]
    rows += [kinks + 0 * start for kinks in _kink_rows(profile)]
    rows += [(scale + 0 * start)[None] for scale in profile._scales]
    return np.clip(np.concatenate(rows), start, stop)


def _kink_rows(profile: Sphere) -> list[FloatArray]:
    """The radii at which a profile is not smooth, as rows that broadcast against a vector."""
    rows = [np.reshape(kink, (1, -1)) for kink in profile._kinks]
    return [*rows, profile._mesh[:, None]]


def piece_size(*profiles: Sphere, nested: int = 1) -> int:
    """How many radii to take at a time so that the nodes stay in the processor's cache."""
    edges = len(_OUTWARD) + sum(len(_AROUND) * len(p._scales) + len(p._mesh) for p in profiles)
    return max(8192 // (edges * nested), 1)


def shell_mass(profile: Sphere, inner: Floats, outer: Floats) -> Floats:
    """The mass between two radii that lie within one panel."""
    span = np.log(outer / inner)
    r = inner * np.exp(np.multiply.outer(NODES, span))
    return 4 * np.pi * span * np.tensordot(WEIGHTS, profile._density(r) * r * r * r, 1)


@cache
def short_rule() -> tuple[FloatArray, FloatArray]:
    """Falling radii x from 1, as a column, and rows of weights for the mean inside a unit sphere.

    The first row is Clenshaw and Curtis's rule in x^(1/4). The others give the last terms of the
    Chebyshev series that it integrates, which are small only if the function is smooth.
    """
    count = 56
    t = chebyshev.chebpts2(count)[::-1]
    series = np.linalg.inv(chebyshev.chebvander(t, count - 1))
    integrals = np.zeros(count)
    integrals[::2] = 1 / (1 - np.arange(0.0, count, 2) ** 2)
    u = (1 + t) / 2
    weights = np.vstack([integrals @ series, series[-4:]]) * 12 * u**11
    return u[:-1, None] ** 4, weights[:, :-1]


def _edges(r: FloatArray, profiles: tuple[Any, ...], sign: float) -> FloatArray:
    farthest = np.zeros(len(r))
    rows = [(_OUTWARD if sign > 0 else _INWARD) + farthest]
    for profile in profiles:
        for scale in profile._scales:
            distance = sign * np.log(scale / r)
            rows.append(distance + _AROUND)
            farthest = np.maximum(farthest, distance)
        rows += [sign * np.log(kinks / r) for kinks in _kink_rows(profile)]
    gap = farthest - 2 * _SIDE[-1]
    if (gap > 0).any():
        rows.append(np.where(gap > 0, _SIDE[-1] + gap * _BRIDGE, 0.0))
    edges = np.sort(np.maximum(np.concatenate(rows), 0.0), axis=0)
    return np.concatenate([edges, edges[-1:] + _LAST_WIDTH])
