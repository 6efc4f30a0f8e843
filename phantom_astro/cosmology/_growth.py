"""Solvers for the linear growth factor D, each giving ln D on a grid in ln a.

With primes for d/dln a, small overdensities of matter obey (Peebles 1980)::

    D'' + (2 + dln H/dln a) D' = 3/2 Om(a) D

"exact" integrates this from z = 1e8, starting on the growing mode. The others are the integrals and
fits of the literature, each of which refuses a background that it does not hold for.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.integrate import solve_ivp

from .._boundary import FloatArray, Floats, extremes
from .._numerics.quadrature import gauss_legendre
from .._registry import Registry
from ..exceptions import InputError
from ._expansion import Expansion

GROWTH_MODELS = Registry("growth solver")


@GROWTH_MODELS.register("exact", aliases=["ode"], reference="Peebles 1980", scenario="any")
def exact(expansion: Expansion, ln_a: FloatArray) -> FloatArray:
    """The growth equation itself, for any background; radiation and neutrinos stay smooth."""
    return np.log(next(growing_mode(expansion, ln_a)))


def growing_mode(expansion: Expansion, ln_a: FloatArray) -> Iterator[FloatArray]:
    """D, 1 at the first node, and then dD/dln a. A batch's axes follow that of the nodes."""
    # With p = a^2 E dD/dln a the equation is D' = alpha p, p' = beta D, which needs no dE/da.
    ln_a = ln_a.reshape(-1, *[1] * len(expansion.shape))
    step = np.diff(ln_a, axis=0)
    a = np.repeat(np.exp(ln_a), 2, axis=0)[:-1]
    a[1::2] *= np.exp(step / 2)
    alpha = 1 / (a * a * np.sqrt(expansion.e2(1 / a - 1)))
    beta = 1.5 * expansion.Om0 * a * alpha

    # One fourth-order Magnus step per interval: the exponential of [[c, up], [down, -c]].
    up = step / 6 * (alpha[:-1:2] + 4 * alpha[1::2] + alpha[2::2])
    down = step / 6 * (beta[:-1:2] + 4 * beta[1::2] + beta[2::2])
    c = step**2 / 12 * (alpha[2::2] * beta[:-1:2] - alpha[:-1:2] * beta[2::2])
    s = np.sqrt(c * c + up * down)
    cosh, sinhc = np.cosh(s), np.sinh(s) / s
    steps = np.array([cosh + sinhc * c, sinhc * up, sinhc * down, cosh - sinhc * c])

    p = _early_growth_rate(expansion, a.item(0)) / alpha[0]
    d = np.ones_like(p)
    if not expansion.shape:  # Python's own floats are quicker, one at a time.
        d, p, steps = d.item(), p.item(), steps.tolist()
    growth, momenta = [d], [p]
    for dd, dp, pd, pp in zip(*steps, strict=True):
        d, p = dd * d + dp * p, pd * d + pp * p
        growth.append(d)
        momenta.append(p)
    yield np.array(growth)
    yield alpha[::2] * np.array(momenta)


def _early_growth_rate(expansion: Expansion, a: float) -> Floats:
    """The growing mode's dln D/dln a at the first node."""
    z = 1 / a - 1
    omega_de = expansion.omega_de(z)
    if not extremes(np.abs(omega_de))[1] < 0.5:
        raise _early_dark_energy(expansion)
    if expansion.has_radiation:
        # Meszaros 1974: D is proportional to a + 2 a_eq / 3.
        return a / (a + 2 / 3 * expansion.radiation(z) / expansion.Om0)
    friction = 0.5 - 1.5 * (expansion.w(z) * omega_de)
    return (np.sqrt(friction**2 + 6 * expansion.omega_m(z)) - friction) / 2


def _early_dark_energy(expansion: Expansion) -> InputError:
    return InputError(
        f"With w0 = {expansion.w0:g}, wa = {expansion.wa:g} and wz = {expansion.wz:g}, dark energy "
        "dominates the early universe, so the growth factor is undefined. Keep w0 + wa below 0 "
        "and wz at or below 0."
    )


def _insist(key: str, expansion: Expansion, *, allows: tuple[str, ...]) -> None:
    """Refuse a background that an approximate solver does not hold for."""
    present = {
        "curvature": expansion.Ok0 != 0,
        "radiation": expansion.has_radiation,
        "evolving dark energy": not expansion.has_constant_de,
    }
    if extra := [name for name, found in present.items() if found and name not in allows]:
        raise InputError(
            f"growth_model={key!r} does not hold with {' or '.join(extra)}. Use 'exact'."
        )


@GROWTH_MODELS.register(
    "eisenstein99",
    aliases=["carroll92", "fit"],
    reference="Carroll, Press & Turner 1992, ARA&A 30, 499; Eisenstein & Hu 1999, ApJ 511, 5",
    scenario="any",
)
def eisenstein99(expansion: Expansion, ln_a: FloatArray) -> FloatArray:
    """A fitting formula for a cosmological constant without radiation; 0.2% high when flat."""
    _insist("eisenstein99", expansion, allows=("curvature",))
    z = np.expm1(-ln_a)
    matter, vacuum = expansion.omega_m(z), expansion.omega_de(z)
    denominator = matter ** (4 / 7) - vacuum + (1 + matter / 2) * (1 + vacuum / 70)
    return ln_a + np.log(2.5 * matter / denominator)


@GROWTH_MODELS.register(
    "heath77", aliases=["heath", "integral"], reference="Heath 1977, MNRAS 179, 351", scenario="any"
)
def heath77(expansion: Expansion, ln_a: FloatArray) -> FloatArray:
    """Heath's integral, exact for a cosmological constant and any curvature, without radiation."""
    _insist("heath77", expansion, allows=("curvature",))
    nodes, weights = gauss_legendre(4)
    step = ln_a[1] - ln_a[0]
    a = np.exp(ln_a[:-1, None] + step * nodes)
    pieces = step * (a**-2 * expansion.e2(1 / a - 1) ** -1.5) @ weights
    before = 0.4 * math.exp(2.5 * ln_a[0]) * expansion.Om0**-1.5
    integral = np.cumsum(np.concatenate([[before], pieces]))
    return np.log(2.5 * expansion.Om0 * np.sqrt(expansion.e2(np.expm1(-ln_a))) * integral)


@GROWTH_MODELS.register(
    "gnedin11",
    aliases=["gnedin", "hybrid"],
    reference="Heath 1977, MNRAS 179, 351; Gnedin, Kravtsov & Rudd 2011, ApJS 194, 46",
    scenario="any",
)
def gnedin11(expansion: Expansion, ln_a: FloatArray) -> FloatArray:
    """Heath's integral below z = 5, a matter-radiation solution above 20, and a blend between."""
    _insist("gnedin11", expansion, allows=("curvature", "radiation"))
    if not expansion.has_radiation:
        return heath77(expansion, ln_a)
    # The integral holds only without radiation, whose share today is counted as vacuum instead.
    vacuum = expansion.Ode0 + float(expansion.radiation(0.0))
    late_expansion = replace(expansion, Ode0=vacuum, massless=0.0, neutrino_masses=())
    late = np.exp(heath77(late_expansion, ln_a))

    relativistic = expansion.massless + expansion.per_neutrino * len(expansion.neutrino_masses)
    a_eq = relativistic / expansion.Om0
    x = np.exp(ln_a) / a_eq
    root = np.sqrt(1 + x)
    decaying = 2 * root - (2 / 3 + x) * np.log1p(2 * (root + 1) / x)
    early = a_eq * (x + 2 / 3 + decaying / (2 * math.log(2) - 3))

    share = np.clip((ln_a + math.log(21)) / math.log(21 / 6), 0, 1)
    # The early form crosses zero deep in the radiation era; the table ends there.
    with np.errstate(invalid="ignore"):
        return np.log(share * late + (1 - share) * early)


@GROWTH_MODELS.register(
    "linder03",
    aliases=["linder"],
    reference="Linder & Jenkins 2003, MNRAS 346, 573",
    scenario="any",
)
def linder03(expansion: Expansion, ln_a: FloatArray) -> FloatArray:
    """The equation for D/a, exact for any dark energy when flat and without radiation."""
    _insist("linder03", expansion, allows=("evolving dark energy",))
    start = [1.0, _early_growth_rate(expansion, math.exp(ln_a[0])) - 1]

    def derivatives(x: float, state: FloatArray) -> list[float]:
        z = math.expm1(-x)
        w, share = expansion.w(z), expansion.omega_de(z)
        g, slope = state
        return [slope, -(2.5 - 1.5 * w * share) * slope - 1.5 * (1 - w) * share * g]

    span = (ln_a[0], ln_a[-1])
    solution = solve_ivp(derivatives, span, start, "DOP853", ln_a, rtol=1e-11, atol=1e-14)
    return ln_a + np.log(solution.y[0])
