"""The J- and D-factors: a power of the density, summed along every line of sight in a cone.

Seen from a distance D, a shell of radius r adds 4 pi r^2 dr rho^n w / D^2, where w is the mean of
(D / its distance)^2 over the shell, counting only what lies in the cone. That mean is elementary,
so no angle is taken to be small.
"""

import math
from functools import partial
from typing import TYPE_CHECKING

import astropy.constants as const
import astropy.units as u
import numpy as np

from ..._boundary import FloatArray, Floats, Mask, extremes, to_value, with_unit
from ...exceptions import DivergenceError, InputError
from .arrays import in_pieces
from .evaluation import checked_shape, warn_if_guessed
from .quadrature import NODES, WEIGHTS, Panels, inward, line_of_sight, piece_size

if TYPE_CHECKING:
    from .kernels import Kernels

_GEV_PER_MSUN = float((u.Msun * const.c**2).to_value(u.GeV))
_CM_PER_KPC = float(u.kpc.to(u.cm))
#: By the power of the density.
_NAMES = {1: "D-factor", 2: "J-factor"}
_UNITS = {1: u.GeV / u.cm**2, 2: u.GeV**2 / u.cm**5}
#: Panel edges in t on each side of the observer's own shell, where the weight turns.
_AROUND_OBSERVER = np.array([-4.0, -2.0, -1.0, 0.0, 1.0, 2.0, 4.0])[:, None]
#: In a cone of nearly 90 degrees, the shells that just fit in it pass close to the observer.
_CLOSE = np.array([[0.002], [0.015], [0.1]])


def factor(
    power: int, profile: "Kernels", distance: u.Quantity, angle: u.Quantity, r_max: u.Quantity
) -> u.Quantity:
    """The integral of density**power for a user's arguments, in GeV and cm."""
    floats = {
        "distance": to_value(distance, u.kpc, "distance", h=profile._h),
        "angle": to_value(angle, u.deg, "angle"),
        "r_max": to_value(r_max, u.kpc, "r_max", h=profile._h),
    }
    if (widest := extremes(floats["angle"])[1]) >= 90:
        raise InputError(
            f"angle is the cone's half-angle and must be below 90 deg, but got {widest:g} deg. "
            "Choose a narrower cone; 0.5 deg is usual."
        )
    checked_shape(**floats, parameters=profile)
    profile._check_radii(floats["r_max"], "r_max")

    def kernel(profile: "Kernels", *arguments: Floats) -> Floats:
        return in_pieces(partial(_in_cone, power), profile, *arguments, size=piece_size(profile))

    values = kernel(profile, *floats.values())
    if (failed := ~np.isfinite(values)).any():
        raise _failure(power, profile, values, failed)
    warn_if_guessed(_NAMES[power], values, kernel, profile, *floats.values())
    return with_unit(values * _GEV_PER_MSUN**power / _CM_PER_KPC ** (3 * power - 1), _UNITS[power])


def _in_cone(
    power: int, profile: "Kernels", D: FloatArray, angle: FloatArray, r_max: FloatArray
) -> FloatArray:
    """The integral in Msun and kpc; inf if it diverges at the centre."""
    sine, cosine = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    b = D * sine
    whole = _whole_shells(power, profile, D, np.minimum(b, r_max))

    # Larger shells, at r = b cosh t, reach into the cone with two caps, or one beyond the observer.
    panels = line_of_sight(b, profile)
    end = np.arccosh(np.maximum(r_max / b, 1.0))
    observer = np.arccosh(1 / sine)
    edges = [panels.starts, observer + _AROUND_OBSERVER, end[None]]
    panels = Panels(np.sort(np.clip(np.concatenate(edges), 0.0, end), axis=0))
    t = panels.nodes
    r = b * np.cosh(t)
    # ln[(D + r) / (D cos + b sinh t)], without the difference of nearly equal numbers.
    gain = b * (np.exp(-t) + sine / (1 + cosine))
    share = np.log1p(gain / (D * cosine + b * np.sinh(t))) * np.where(t < observer, 1.0, 0.5)
    caps = profile._density(r) ** power * r * b * np.sinh(t) * share
    return whole / (D * D) + 4 * math.pi / D * _summed(caps, panels)


def _whole_shells(power: int, profile: "Kernels", D: FloatArray, radius: FloatArray) -> FloatArray:
    """D^2 times the integral over the sphere of this radius, which lies inside the cone."""
    panels = inward(radius, profile)
    edges = [panels.starts, panels.starts[-1:] + panels.widths[-1:], _CLOSE + 0 * radius]
    panels = Panels(np.sort(np.concatenate(edges), axis=0))
    r = radius * np.exp(-panels.nodes)
    shells = 4 * math.pi * r**3 * profile._density(r) ** power
    nearer = np.arctanh(r / D) * (D / r) - 1
    total = _summed(shells * nearer, panels)
    if power == 1:
        return total + profile._mass(radius)
    core = r[-1, -1]
    plain = panels.integral(shells)
    if np.isinf(plain).any():
        # A prior may run right up to the slope of 1.5, which takes a longer lever to tell apart.
        near, far = (x**3 * profile._density(x) ** 2 for x in (core * 1e-10, core * 1e-20))
        decay = np.log(near / far) / math.log(1e10)
        tail = shells[-1, -1] * np.exp(decay * panels.widths[-1] * (NODES[-1] - 1)) / decay
        inside = _summed(shells, panels) + tail
        plain = np.where(np.isinf(plain) & (decay > 1e-12), inside, plain)
    total += plain
    # No mass gives less than it would if spread evenly, unless the density omits a central point.
    evenly = profile._mass(core) ** 2 / (4 * math.pi / 3 * core**3)
    return np.where(evenly > 2 * total, np.inf, total)


def _summed(values: FloatArray, panels: Panels) -> FloatArray:
    """The integral over the panels, and not beyond them."""
    return np.einsum("n,pnr,pr->r", WEIGHTS, values, panels.widths)


def _failure(power: int, profile: "Kernels", values: Floats, failed: Mask) -> InputError:
    which = f" for {failed.sum()} of its {failed.size} values" if failed.size > 1 else ""
    if np.isnan(values).any():
        return InputError(
            f"The {_NAMES[power]} of {profile!r} is not a number{which}: the density is negative "
            "or undefined inside r_max. Correct the density."
        )
    return DivergenceError(
        f"The {_NAMES[power]} of {profile!r} diverges{which}: the density rises as "
        f"r^-{3 / power:g} or faster at the centre, or holds a point mass. Use a shallower cusp; "
        f"in a fit, end the prior of the inner slope below {3 / power:g}."
    )
