"""From a user's radii through a kernel to checked values.

The public methods of a profile pass through `evaluate`, which converts the radii to kpc and calls
the kernel, in chunks if the arrays are long. Kernels need r > 0, so a value at r = 0 that is not
finite is replaced by the limit there. Any other such value becomes an error, which says whether the
integral diverges. For a tabulated profile, it also warns if the result depends on extrapolation.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np

from ..._boundary import FloatArray, Floats, NumPyFloats, common_shape, to_value
from ..._numerics.chunks import CHUNK
from ...exceptions import DataWarning, DivergenceError, InputError, _warn
from .arrays import in_pieces, recomputed
from .kernels import Kernels
from .searches import central_limit


def evaluate(
    what: str,
    kernel: Callable[..., Floats],
    profile: Kernels,
    radii: u.Quantity,
    name: str,
    more: Mapping[str, Any] | None = None,
    limit_power: float = 1.0,
    shortcut: Callable[..., Floats | None] | None = None,
) -> Floats:
    """`finite_values` at a user's radii, with a table's range error and warning.

    A `shortcut` takes the kernel's arguments, and returns what values it can, or None. The kernel
    supplies those that it leaves NaN.
    """
    r = to_value(radii, u.kpc, name, h=profile._h, domain="non-negative")
    profile._check_radii(r, name)
    values = None
    if shortcut is not None and more:
        checked_shape(**{name: r}, parameters=profile, **more)
        values = shortcut(profile, r, *more.values())

        def remaining(profile: Kernels, r: FloatArray, *others: Any) -> Floats:
            named = dict(zip(more, others, strict=True))
            return finite_values(what, kernel, profile, r, name, named, limit_power)

        if values is not None:
            values = recomputed(values, ~np.isfinite(values), remaining, profile, r, *more.values())
    if values is None:
        values = finite_values(what, kernel, profile, r, name, more, limit_power)
    if more or profile._variant is not None:
        warn_if_guessed(what, values, kernel, profile, r, *(more or {}).values())
    return values


@np.errstate(all="ignore")
def finite_values(
    what: str,
    kernel: Callable[..., Any],
    profile: Kernels,
    r: NumPyFloats,
    name: str,
    more: Mapping[str, Any] | None = None,
    limit_power: float = 1.0,
) -> Floats:
    """``kernel(profile, r, *more.values())``, with its limit at r = 0 and errors for NaN."""
    shape, size = r.shape, r.size
    others: tuple[Any, ...] = ()
    values: Any  # a kernel may return a Python float, which is then broadcast
    if profile.shape or more:
        shape = checked_shape(**{name: r}, parameters=profile, **(more or {}))
        others, size = tuple((more or {}).values()), math.prod(shape)
    if size > CHUNK or not size:
        values = in_pieces(kernel, profile, r, *others, size=CHUNK)
    else:
        values = kernel(profile, r, *others)
        if getattr(values, "shape", None) != shape:
            values = values + np.zeros(shape)
    # The quickest way to see that every value is finite.
    flat = values if values.ndim == 1 else values.ravel()
    if not math.isfinite(flat.dot(flat)):
        centre = (r == 0) & ~np.isfinite(values)
        limit = partial(central_limit, kernel, limit_power)
        values = recomputed(values, centre, limit, profile, r, *others)
        if (failed := np.isnan(values) | (np.isinf(values) & ~centre)).any():
            # A divergence shows at any radius, unlike an overflow or a vanished tracer.
            diverges = np.isinf(kernel(profile, profile._scales[0], *others)).any()
            radius = np.broadcast_to(r, shape)[failed][0]
            raise _failure(what, profile, f"{name} = {radius:g} kpc", bool(diverges))
    return values


def checked_shape(**items: Any) -> tuple[int, ...]:
    """`common_shape` for a mixture of profiles and floats."""
    shapes = {name: getattr(item, "shape", ()) for name, item in items.items()}
    return common_shape(**{name: np.broadcast_to(0.0, shape) for name, shape in shapes.items()})


def warn_if_guessed(what: str, values: Floats, kernel: Callable[..., Floats], *items: Any) -> None:
    """Warn if `values`, which are ``kernel(*items)``, depend on how a table is continued."""
    variants = [item._variant if isinstance(item, Kernels) else None for item in items]
    if not any(variants):
        return
    varied = (variant or item for variant, item in zip(variants, items, strict=True))
    warn_if_changed(what, values, in_pieces(kernel, *varied, size=CHUNK))


def warn_if_changed(what: str, values: Floats, varied: Floats) -> None:
    """Warn if `values` differ by over 1% from `varied`, those with other end slopes."""
    with np.errstate(all="ignore"):
        change = np.abs(varied / values - 1)
    if (worst := np.max(change, where=~np.isnan(change), initial=0.0)) > 0.01:
        _warn(
            f"The {what} depends on the density beyond the table: it changes by up to {worst:.1%} "
            "with other end slopes. Extend the table, or state inner_slope= and outer_slope=.",
            DataWarning,
        )


def _failure(what: str, profile: Kernels, where: str, diverges: bool) -> InputError:
    if diverges:
        return DivergenceError(
            f"The {what} of {profile!r} diverges: its integral over radius is infinite. "
            + profile._convergence_hint
        )
    return InputError(
        f"The {what} of {profile!r} has no value at {where}: the density there, or elsewhere in "
        "the integral, is zero, negative or beyond floating point. Use other radii, or correct "
        "the density."
    )
