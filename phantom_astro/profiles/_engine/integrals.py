"""Mass, potential and projections of any profile, from its density alone.

For a sphere (Binney & Tremaine 2008, chapter 2)::

    M(r)     = 4 pi Int_0^r rho s^2 ds
    Phi(r)   = -G M(r) / r - 4 pi G Int_r^inf rho s ds
    Sigma(R) = 2 Int_R^inf rho s ds / sqrt(s^2 - R^2)

The first two are integrated in ln s. Along the line of sight s = R cosh t, which removes the
singularity at s = R. `quadrature` lays out the nodes.
"""

import math
from collections.abc import Callable
from functools import partial, wraps
from typing import Any

import numpy as np

from ..._boundary import FloatArray, Floats
from ..._constants import G
from ..._numerics.chunks import chunk, slices
from .arrays import in_pieces, joint_shape, recomputed
from .protocol import Sphere
from .quadrature import (
    edges_between,
    inward,
    line_of_sight,
    outward,
    piece_size,
    shell_mass,
    short_rule,
)

_SPHERE = 4 * math.pi / 3


def _broadcasting(kernel: Callable[[Any, FloatArray], FloatArray]) -> Callable[..., Floats]:
    """Let a kernel for a short vector of radii take any radii and parameters."""

    @wraps(kernel)
    def general(profile: Sphere, r: Floats) -> Floats:
        return in_pieces(kernel, profile, r, size=piece_size(profile))

    return general


def slope(profile: Sphere, r: Floats) -> Floats:
    """The slope dln rho/dln r by fourth-order differences."""
    step = 2e-4

    def rise(d: float) -> Floats:
        return np.log(profile._density(r * math.exp(d)) / profile._density(r * math.exp(-d)))

    with np.errstate(all="ignore"):
        return (8 * rise(step) - rise(2 * step)) / (12 * step)


def mass(profile: Sphere, r: Floats) -> Floats:
    """The mass inside r."""
    shape = joint_shape(profile, r)
    in_rows = profile.shape[-1:] == (1,) and shape[-1] >= 8 and 0 not in shape
    if not (in_rows and np.all(r > 0)):
        return _mass_at_each(profile, r)
    # A fit has a column of haloes and a row of radii, and each radius can build on the last.
    rows = np.broadcast_to(r, shape).reshape(-1, shape[-1])
    result, size = np.empty(rows.shape), max(4096 // (shape[-1] + len(profile._mesh)), 1)
    with np.errstate(all="ignore"):
        for part in slices(len(rows), size):
            haloes = profile._map(partial(chunk, shape=(*shape[:-1], 1), part=part))
            result[part] = _mass_by_shells(haloes, rows[part].T).T
    return result.reshape(shape)


def _mass_by_shells(profile: Sphere, r: FloatArray) -> FloatArray:
    """The mass inside r, which has one column for each halo."""
    inner = r.min(axis=0)
    edges = np.concatenate([r, edges_between(profile, inner, r.max(axis=0))])
    order = np.argsort(edges, axis=0)
    edges = np.take_along_axis(edges, order, axis=0)
    shells = [
        np.asarray(_mass_at_each(profile, inner))[None],
        shell_mass(profile, edges[:-1], edges[1:]),
    ]
    np.put_along_axis(edges, order, np.cumsum(np.concatenate(shells), axis=0), axis=0)
    return edges[: len(r)]


def _mass_at_each(profile: Sphere, r: Floats) -> Floats:
    if not profile.shape or len(profile._mesh):
        return _mass_in_panels(profile, r)
    # Panels must be laid out for each halo anew, so a batch tries one short rule first.
    quick = in_pieces(_mass_if_smooth, profile, r, size=256)
    return recomputed(quick, np.isnan(quick), _mass_in_panels, profile, r)


def _mass_if_smooth(profile: Sphere, r: FloatArray) -> FloatArray:
    """The mass inside r by one rule in (s / r)^(1/4), or NaN where that rule has not converged."""
    x, weights = short_rule()
    density = np.asarray(profile._density(r * x))
    local = density[0]
    rest, *last_terms = weights @ (density - local)
    converged = np.abs(last_terms).max(axis=0) < 1e-9 * np.abs(rest)
    return np.where(converged, _SPHERE * r**3 * (local + rest), np.nan)


@_broadcasting
def _mass_in_panels(profile: Sphere, r: FloatArray) -> FloatArray:
    panels = inward(r, profile)
    x = np.exp(-panels.nodes)
    # The uniform part is done exactly, since in a core DeltaSigma is the small rest.
    local = profile._density(r)
    return _SPHERE * r**3 * (local + 3 * panels.integral((profile._density(r * x) - local) * x**3))


def mass_along(profile: Sphere, starts: FloatArray, nodes: FloatArray) -> FloatArray:
    """The mass inside the radii `nodes` of panels that begin at `starts`, added shell by shell."""
    shells = shell_mass(profile, starts[:-1], starts[1:])
    inside = np.cumsum(np.concatenate([profile._mass(starts[:1]), shells]), axis=0)
    return inside[:, None] + shell_mass(profile, starts[:, None], nodes)


@_broadcasting
def outer_mass(profile: Sphere, r: FloatArray) -> FloatArray:
    """The mass outside r."""
    return 4 * math.pi * _outer_moment(profile, r, 3)


@_broadcasting
def potential(profile: Sphere, r: FloatArray) -> FloatArray:
    """The potential that vanishes at infinity."""
    return -G * (profile._mass(r) / r + 4 * math.pi * _outer_moment(profile, r, 2))


@_broadcasting
def surface_density(profile: Sphere, R: FloatArray) -> FloatArray:
    """The density summed along the whole line of sight."""
    panels = line_of_sight(R, profile)
    r = R * np.cosh(panels.nodes)
    return 2 * panels.integral(profile._density(r) * r)


@_broadcasting
def mean_surface_density(profile: Sphere, R: FloatArray) -> FloatArray:
    """The sphere of radius R, plus the caps that the cylinder cuts from larger shells."""
    panels = line_of_sight(R, profile)
    r = R * np.cosh(panels.nodes)
    caps = panels.integral(profile._density(r) * r * np.expm1(-2 * panels.nodes))
    return profile._mass(R) / (math.pi * R * R) - 2 * caps


@_broadcasting
def excess_surface_density(profile: Sphere, R: FloatArray) -> FloatArray:
    """DeltaSigma as one integral, which keeps the digits that a difference would lose."""
    panels = line_of_sight(R, profile)
    falling = np.exp(-panels.nodes)
    x = 0.5 * (falling + 1 / falling)
    # A uniform density gives no DeltaSigma, so the local one can be taken out of both terms.
    local = profile._density(R)
    outside = panels.integral((local - profile._density(R * x)) * (x * falling * falling))
    return (profile._mass(R) - _SPHERE * R**3 * local) / (math.pi * R * R) + 2 * R * outside


def _outer_moment(profile: Sphere, r: FloatArray, power: int) -> FloatArray:
    """The integral of rho s^power dln s from r outwards."""
    panels = outward(r, profile)
    s = r * np.exp(panels.nodes)
    return panels.integral(profile._density(s) * s**power)
