"""The isotropic distribution function of any profile (Eddington 1916, MNRAS 76, 572).

With Psi = -Phi, the binding energy eps = -E and g = drho/dPsi, Eddington's formula is

    sqrt(8) pi^2 f = d/deps of the integral of g dPsi / sqrt(eps - Psi), from 0 to eps.

Taking the derivative under the integral, with w = eps - Psi and g = 0 beyond w = eps, gives

    sqrt(8) pi^2 f = (1/2) integral of [g(eps) - g(eps - w)] w^-1.5 dw, from 0 to infinity.

This form needs no second derivative, and it holds across a kink in the density. The integral runs
over r = r_E cosh t, where Phi(r_E) = E, which removes the singularity. The rise w of the potential
is integrated from G M / r^2, since a difference of two potentials would lose its digits in a core.
"""

import math
from functools import cache, reduce

import astropy.units as u
import numpy as np

from ..._boundary import FloatArray, Floats, to_value
from ..._constants import KM2_S2, G
from ..._numerics.roots import bracketed_root
from ...exceptions import DataWarning, InputError, _warn
from .arrays import in_pieces, joint_shape
from .evaluation import checked_shape, finite_values, warn_if_guessed
from .kernels import Kernels
from .quadrature import NODES, WEIGHTS, Panels

#: Panel edges in ln(r / r_E): narrow at first for exponential cut-offs, then `_WIDTH` apart.
_FIRST, _WIDTH = np.array([0.0, 0.03, 0.12, 0.28]), 0.5
#: The integral ends this far in ln r beyond r_E and every scale.
_REACH = 18.0
#: Just beyond a kink the integrand falls as t^-2, so further edges stand at these multiples of t.
_AFTER_KINK = np.array([1.6, 3.0, 6.0, 12.0, 25.0, 60.0, 150.0])[:, None]


def distribution_function(profile: Kernels, total: Kernels, E: u.Quantity) -> Floats:
    """`at_radius` for a user's energies, with its checks and warnings."""
    energy = to_value(E, KM2_S2, "E", domain="finite")
    checked_shape(E=energy, parameters=total)
    bottom = finite_values("potential", type(total)._potential, total, np.zeros(()), "r")
    if (below := np.less_equal(energy, bottom * (1 - 1e-14))).any():
        given, lowest = (np.broadcast_to(a, below.shape)[below][0] for a in (energy, bottom))
        raise InputError(
            f"E must lie above the bottom of the potential, {lowest:.8g} km2/s2, but got "
            f"{given:.8g}. For a particle at radius r with speed v, E = potential(r) + v**2 / 2."
        )
    if np.size(energy) and np.all(energy > 0):
        _warn(
            "Every E is positive, so unbound, and f is 0 there. Bound orbits have E < 0: for a "
            "binding energy, pass its negative.",
            DataWarning,
        )
    bound = energy < 0
    # Unbound energies get a stand-in that is surely valid.
    energy = np.where(bound, energy, in_pieces(type(total)._potential, total, 1.0, size=4096))
    radius = in_pieces(_radius_at, total, energy, size=4096)
    if np.isnan(radius).any():
        raise InputError(
            f"Some E are too near 0 or the bottom of the potential of {total!r} to tell their "
            "radius. Leave out the most extreme energies."
        )
    total._check_radii(np.extract(bound + np.zeros(np.shape(radius)), radius), "The radius at E")
    values = at_radius(profile, total, radius)
    warn_if_guessed("distribution function", values, _at_energy, profile, total, energy)
    values = np.where(bound, values, 0.0)[()]
    if warning := why_not_isotropic(profile, total, radius, values):
        _warn(warning)
    return values


def at_radius(profile: Kernels, total: Kernels, r: Floats) -> Floats:
    """The value of f at E = Phi(r), for `profile` in the potential of `total`."""
    return in_pieces(_inverted, profile, total, r, size=max(4096 // (64 + len(total._mesh)), 1))


@np.errstate(all="ignore")
def why_not_isotropic(profile: Kernels, total: Kernels, radii: Floats, values: Floats) -> str:
    """A sentence on why no isotropic halo has this density, or "" if none is found.

    `values` are f at `radii`. They are judged with a scan from well inside the smallest scale to
    well beyond the largest, since one negative f anywhere rules the halo out.
    """
    start = f"No isotropic halo has the density of {profile!r} in this potential: "
    for kink in profile._kinks:
        inside, outside = (profile._density(kink * (1 + side)) for side in (-1e-9, 1e-9))
        if np.any(jumps := np.abs(inside - outside) > 1e-3 * (inside + outside)):
            where = np.broadcast_to(kink, np.shape(jumps))[jumps][0]
            return f"{start}it jumps at {where:.3g} kpc. Use a continuous profile."
    smallest, largest = (reduce(pick, total._scales) for pick in (np.minimum, np.maximum))
    steps = np.linspace(0, 1, 40).reshape(-1, *[1] * len(joint_shape(total)))
    scan = 0.01 * smallest * (1000 * largest / smallest) ** steps
    negative = np.concatenate(
        [
            np.broadcast_to(r, np.shape(f))[f < 0]
            for r, f in ((scan, at_radius(profile, total, scan)), (radii, np.asarray(values)))
        ]
    )
    if not negative.size:
        return ""
    return (
        f"{start}f is negative at the energies Phi(r) of radii from {negative.min():.3g} to "
        f"{negative.max():.3g} kpc. The density is too shallow there for the potential, as when a "
        "core lies in a cusp of baryons. Use a steeper profile, or less concentrated baryons."
    )


def _at_energy(profile: Kernels, total: Kernels, energy: FloatArray) -> FloatArray:
    radius = _radius_at(total, energy)
    return at_radius(profile, total, np.nan_to_num(radius, nan=1.0)) + 0 * radius


def _radius_at(total: Kernels, energy: FloatArray) -> FloatArray:
    """The radius at which the potential equals `energy`, or NaN."""
    middle = np.log(total._scales[0]) + np.zeros(len(energy))
    return np.exp(
        bracketed_root(lambda y: total._potential(np.exp(y)) / energy - 1, middle - 36, middle + 60)
    )


def _inverted(profile: Kernels, total: Kernels, r: FloatArray) -> FloatArray:
    def gradient(s: FloatArray, mass: Floats) -> FloatArray:
        """drho/dPsi, which is 0 where the density has ended."""
        density = profile._density(s)
        values = -density * profile._slope(s) * s / (G * mass)
        return np.where((density > 0) & np.isfinite(values), values, 0.0)

    panels = Panels(_edges(total, r))
    s = r * np.cosh(panels.nodes)
    mass = total._mass_along(r * np.cosh(panels.starts), s)
    # dw/dt, times each panel's width; then w at the panels' ends and nodes.
    rate = G * mass / (s * s) * r * np.sinh(panels.nodes) * panels.widths[:, None]
    across = np.tensordot(WEIGHTS, rate, (0, 1))
    ends = np.cumsum(across, axis=0)
    rise = (ends - across)[:, None] + _running_integral() @ rate

    local = gradient(r, total._mass(r))
    terms = np.where(rate > 0, (local - gradient(s, mass)) * rate / (rise * np.sqrt(rise)), 0.0)
    integral = 0.5 * np.einsum("n,pnr->r", WEIGHTS, terms) + local / np.sqrt(ends[-1])
    return integral / (math.sqrt(8) * math.pi**2)


def _edges(total: Kernels, r: FloatArray) -> FloatArray:
    """Panel edges in t, one column for each radius."""
    reach = _REACH + max(np.max(np.log(reduce(np.maximum, total._scales) / r)), 0.0)
    even = np.concatenate([_FIRST, np.arange(_WIDTH, reach + _WIDTH, _WIDTH)])
    rows = [np.arccosh(np.exp(even))[:, None] + 0 * r]
    # A table's knots barely matter, and a sliver of a panel beside r would hold only rounding.
    knots = total._mesh[:, None] / r
    rows.append(np.arccosh(np.where(knots > 1.0001, knots, 1.0)))
    for kink in total._kinks:
        t = np.arccosh(np.where(kink / r > 1 + 1e-10, kink / r, 1.0))
        rows += [t[None], np.minimum(t * _AFTER_KINK, rows[0][2])]
    return np.sort(np.concatenate(rows), axis=0)


@cache
def _running_integral() -> np.ndarray:
    """The matrix from values at a panel's nodes to their integral from its start to each node."""
    powers = np.arange(len(NODES))
    x = NODES[:, None] - 0.5
    integrals = (x ** (powers + 1) - (-0.5) ** (powers + 1)) / (powers + 1)
    return np.linalg.solve((x**powers).T, integrals.T).T
