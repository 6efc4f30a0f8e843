"""Concentration models of cold dark matter that follow from the spectrum and the growth.

"bullock01" and "ludlow16" give a halo's centre the density of the universe when it formed. The
others depend on the peak height nu and the slope n of the spectrum. "diemer19" and "ishiyama21"
solve, with mu(c) the NFW enclosed mass and A and B linear in n (Diemer & Joyce 2019)::

    c / mu(c)^((5 + n) / 6) = (A / nu) (1 + nu^2 / B)

and multiply that c by a factor which depends on the growth rate.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import erfc, gammainc

from .._boundary import Floats, extremes
from .._numerics.roots import bracketed_root
from .._numerics.splines import UniformSpline
from ._concentration_fits import LUDLOW16
from ._registries import CONCENTRATIONS
from ._variables import HaloVariables

register = CONCENTRATIONS.register

_DIEMER19 = "Diemer & Joyce 2019, ApJ 871, 168"
_STATISTICS = ("median", "mean")
# NumPy takes these faster than Python floats, which counts on short arrays.
_ONE, _HALF, _THIRD, _SAFE, *_START = map(np.array, (1.0, 0.5, 1 / 3, 0.08, 1.9, 3.12))


@register(
    "bullock01",
    reference=f"Bullock et al. 2001, MNRAS 321, 559; {CONCENTRATIONS['maccio08'].reference}",
    mdefs=["200c"],
)
def bullock01(x: HaloVariables, *, K: float = 3.85, F: float = 0.01) -> Floats:
    """The critical density when a fraction F of the mass collapsed, as revised by Maccio et al."""
    background = x._background
    needed = x.delta_c / x._sigma_today(F * x.mass)
    collapse = background.redshift_of_growth(needed)
    if x._record is not None and np.any(background.growth(collapse) < 0.999 * needed):
        x._note(
            "In the concentration model 'bullock01' the most massive of these haloes never "
            "collapse, and are given the density of the far future."
        )
    return K * np.cbrt(background.e2(collapse) / background.e2(x.z))


# kappa; phi_0 and phi_1 of the floor; eta_0 and eta_1 of its position; the two slopes.
_DIEMER15 = {
    ("median", False): (1.00, 6.58, 1.27, 7.28, 1.56, 1.08, 1.77),
    ("mean", False): (1.00, 6.66, 1.37, 5.41, 1.06, 1.22, 1.22),
    ("median", True): (0.69, 6.58, 1.37, 6.82, 1.42, 1.12, 1.69),
    ("mean", True): (0.69, 7.14, 1.60, 4.10, 0.75, 1.40, 0.67),
}


@register(
    "diemer15",
    aliases=["diemer15_orig"],
    reference=f"Diemer & Kravtsov 2015, ApJ 799, 108; {_DIEMER19}",
    mdefs=["200c"],
    choices={"statistic": _STATISTICS},
    alias_options={"diemer15_orig": {"original": True}},
)
def diemer15(x: HaloVariables, *, statistic: str = "median", original: bool = False) -> Floats:
    """A double power law in peak height, with the parameters of 2019 unless original."""
    kappa, phi0, phi1, eta0, eta1, alpha, beta = _DIEMER15[statistic, original]
    n = x._smooth_slope(x.mass / kappa**3)
    t = x.nu / (eta0 + eta1 * n)
    return 0.5 * (phi0 + phi1 * n) * (t**-alpha + t**beta)


@register("ludlow16", reference=LUDLOW16, mdefs=["200c"])
def ludlow16(x: HaloVariables, *, f: float = 0.02, C: float = 650.0) -> Floats:
    """The critical density when the mass within r_s first lay in progenitors above f M."""
    background, z, table = x._background, x.z, _einasto_table()
    variance = x._sigma_today(f * x.mass) ** 2 - x._sigma_today(x.mass) ** 2
    scale = x.delta_c / np.sqrt(2 * np.maximum(variance, 1e-12))
    unit, before = C / (200 * background.e2(z)), 1 / x.growth

    def ln_c_and_excess(formation: Floats) -> tuple[Floats, Floats]:
        """For formation at this ln(1+z): ln c, and the mass within r_s less the mass collapsed."""
        then = np.expm1(formation)
        ln_density = np.log(unit * background.e2(then))
        ln_c = table(np.clip(ln_density, table.start, table.stop))
        collapsed = erfc(scale * (1 / background.growth(then) - before))
        return ln_c, np.exp(ln_density - 3 * ln_c) - collapsed

    now = np.log1p(z) + 0 * scale
    # By this time the argument of erfc is 4, and nothing has collapsed.
    long_ago = np.log1p(background.redshift_of_growth(1 / (before + 4 / scale)))
    formation = bracketed_root(lambda t: ln_c_and_excess(t)[1], now, long_ago, 1e-11)
    found = np.isfinite(formation)
    return np.where(found, np.exp(ln_c_and_excess(np.where(found, formation, now))[0]), np.nan)


@lru_cache(maxsize=1)
def _einasto_table() -> UniformSpline:
    """Einasto's ln c against ln(mean density within r_s / that of the halo), at alpha = 0.18."""
    alpha = 0.18
    target = np.arange(-5, 30, 0.02)

    def excess(ln_c: Floats) -> Floats:
        inner, outer = (gammainc(3 / alpha, 2 / alpha * np.exp(alpha * t)) for t in (0.0, ln_c))
        return 3 * ln_c + np.log(inner / outer) - target

    return UniformSpline(-5.0, 0.02, np.asarray(bracketed_root(excess, -20.0, 20.0)))


def _pseudo_evolution(
    x: HaloVariables, kappa: float, a0: float, a1: float, b0: float, b1: float, c_alpha: float
) -> Floats:
    """The form of Diemer & Joyce 2019, in which the scale radius stays fixed as a halo grows."""
    sigma, slope = x._sigma_and_slope_today(x.mass, kappa**3)
    # A and B are linear in n_eff + 3, which is -6 times the slope. They absorb delta_c / D.
    threshold = x.delta_c / x.growth
    A = slope * (-6 * a0 * a1 / threshold) + a0 / threshold
    B = slope * (-6 * b0 * b1 / threshold**2) + b0 / threshold**2
    # This is (A / nu) (1 + nu^2 / B).
    target = np.log(A * (sigma + np.reciprocal(B * sigma)))
    return np.exp(_invert_g(target, _THIRD - slope)) * (1 - c_alpha * (1 - x.growth_rate))


def _invert_g(target: Floats, power: Floats) -> Floats:
    """The larger ln c with ln c - power * ln mu(c) = target, to 1e-5; NaN if there is none."""
    # For c = 3 to 30 this start is within 0.04, so that one of Halley's steps is enough.
    shift = _START[0] - _START[1] / target
    ln_c = target + power * shift
    ln_mu, rise, bend = _terms(ln_c, power)
    shift -= ln_mu
    shift *= power
    step = shift / rise
    bend *= step
    bend += rise
    quick = ln_c - shift / bend
    excess = abs(step) - _SAFE * rise
    if extremes(excess)[1] < 0:
        return quick
    # The function is convex, so Newton's steps from above cannot pass the root.
    ln_c, moving = np.maximum(target, 0.0) + 3.0, ~(excess < 0)
    for _ in range(60):
        ln_mu, rise, _ = _terms(ln_c, power)
        step = (ln_c - power * ln_mu - target) / rise
        ln_c = ln_c - np.where(moving, np.where(rise > 0, step, np.nan), 0.0)
        moving = moving & (np.abs(step) > 1e-6) & (rise > 0)
        if not moving.any():
            break
    return np.where(excess < 0, quick, np.where(moving, np.nan, ln_c))


def _terms(ln_c: Floats, power: Floats) -> tuple[Floats, Floats, Floats]:
    """The value of ln mu; the function's derivative; and minus half of the next one."""
    share = np.exp(ln_c)
    rest = _ONE + share
    share /= rest
    # log1p would take twice as long, and gains nothing above c = 0.01.
    mu = np.log(rest)
    mu -= share
    slope = share * share
    slope /= mu
    fall = power * slope
    slope *= _HALF
    slope += share
    return np.log(mu), _ONE - fall, fall * (_ONE - slope)


@register("diemer19", reference=_DIEMER19, mdefs=["200c"], choices={"statistic": _STATISTICS})
def diemer19(x: HaloVariables, *, statistic: str = "median") -> Floats:
    """An implicit equation in peak height, the slope of the spectrum and the growth rate."""
    if statistic == "median":
        return _pseudo_evolution(x, 0.41, 2.45, 1.82, 3.20, 2.30, 0.21)
    return _pseudo_evolution(x, 0.42, 2.37, 1.74, 3.39, 1.82, 0.20)


_ISHIYAMA21 = {
    ("fit", "200c", "all"): (1.19, 2.54, 1.33, 4.04, 1.21, 0.22),
    ("fit", "200c", "relaxed"): (0.60, 2.14, 2.63, 1.69, 6.36, 0.37),
    ("fit", "vir", "all"): (1.64, 2.67, 1.23, 3.92, 1.30, -0.19),
    ("fit", "vir", "relaxed"): (1.22, 2.52, 1.87, 2.13, 4.19, -0.017),
    ("fit", "500c", "all"): (1.83, 1.95, 1.17, 3.57, 0.91, 0.26),
    ("fit", "500c", "relaxed"): (0.38, 1.44, 3.41, 2.86, 2.99, 0.42),
    ("vmax", "200c", "all"): (1.10, 2.30, 1.64, 1.72, 3.60, 0.32),
    ("vmax", "200c", "relaxed"): (1.79, 2.15, 2.06, 0.88, 9.24, 0.51),
    ("vmax", "vir", "all"): (0.76, 2.34, 1.82, 1.83, 3.52, -0.18),
    ("vmax", "vir", "relaxed"): (2.40, 2.27, 1.80, 0.56, 13.24, 0.079),
}


def _ishiyama21_variant(options: dict[str, Any]) -> dict[str, Any]:
    return {"mdefs": ("200c", "vir")} if options["method"] == "vmax" else {}


@register(
    "ishiyama21",
    reference=f"Ishiyama et al. 2021, MNRAS 506, 4210; {_DIEMER19}",
    mdefs=["200c", "vir", "500c"],
    ranges={"z": (0, 14)},
    choices={"sample": ("all", "relaxed"), "method": ("fit", "vmax")},
    variant=_ishiyama21_variant,
)
def ishiyama21(x: HaloVariables, *, sample: str = "all", method: str = "fit") -> Floats:
    """The form of diemer19 refitted to the Uchuu simulations, from profile fits or from Vmax."""
    return _pseudo_evolution(x, *_ISHIYAMA21[method, x.mdef, sample])
