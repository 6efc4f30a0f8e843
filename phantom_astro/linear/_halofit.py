"""Halofit: the non-linear matter power spectrum that follows from a linear one.

With Delta^2 = k^3 P / (2 pi^2), the result is the sum of a quasi-linear term, which is the linear
spectrum damped on small scales, and a halo term that takes over there (Smith et al. 2003). Both
depend on the linear spectrum through three numbers, found from its variance in a Gaussian window,

    sigma^2(R) = integral of Delta^2(k) exp(-k^2 R^2) dln k.

They are the radius R at which sigma = 1, and there the slope n = -3 - dln sigma^2 / dln R and the
curvature C = -d^2 ln sigma^2 / dln R^2. The coefficients are those of the appendix of Takahashi et
al. 2012. Massive neutrinos enter as in Bird et al. 2012, with the coefficients that CAMB and CCL
use beside Takahashi's.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from .._boundary import FloatArray, Floats, extremes
from .._numerics.chunks import slices
from ._kernels import SpectrumKernels

HALOFIT_REFERENCES = (
    "Smith et al. 2003, MNRAS 341, 1311",
    "Takahashi et al. 2012, ApJ 761, 152",
    "Bird, Viel & Haehnelt 2012, MNRAS 420, 2551",
)

#: The Gaussian radii, in Mpc, between which sigma = 1 is looked for.
_SMALLEST, _LARGEST = 1e-5, 100.0
#: The step in ln k puts four nodes in an acoustic wiggle at k = 0.25/Mpc.
_STEP = 0.04
_K = np.exp(np.arange(math.log(1e-4), math.log(5 / _SMALLEST), _STEP))
#: Where Takahashi et al. compared the fit with their simulations; k is in h/Mpc.
_HIGHEST_K, _HIGHEST_Z = 30.0, 10.0


class NonlinearScale(NamedTuple):
    """Where the Gaussian variance is 1. The radius, in Mpc, is NaN if it is less everywhere."""

    radius: Floats
    slope: Floats
    curvature: Floats


def nonlinear_scale(spectrum: SpectrumKernels, z: Floats) -> NonlinearScale:
    """The three numbers at each redshift, and for each cosmology of a batch."""
    batch = np.shape(spectrum._power(np.float64(1.0)))
    k = _K.reshape(-1, *[1] * len(batch))
    terms = (_STEP / (2 * math.pi**2) * k**3 * spectrum._power(k)).reshape(len(_K), -1)
    columns, growth = np.broadcast_arrays(
        np.arange(terms.shape[1]).reshape(batch), spectrum.cosmo._background.growth(z)
    )
    # Each pair of a cosmology and a growth factor is solved once, a few at a time.
    pairs, back = np.unique(columns + 1j * growth, return_inverse=True)
    found = np.empty((3, len(pairs)))
    for part in slices(len(pairs), 64):
        some = pairs[part]
        found[:, part] = _solve(terms[:, some.real.astype(int)] * some.imag**2)
    return NonlinearScale(*found[:, back.reshape(growth.shape)])


def _solve(terms: FloatArray) -> NonlinearScale:
    """Newton's method in ln R, for columns of Delta^2 dln k on the grid `_K`.

    The logarithm of the variance is concave, so from a large radius the steps do not overshoot.
    """
    radius = np.full(terms.shape[1], _LARGEST)
    for _ in range(50):
        y = np.square(_K[:, None] * radius)
        window = terms * np.exp(-np.minimum(y, 200.0))
        variance = window.sum(axis=0)
        fall = 2 * (window * y).sum(axis=0) / variance
        step = np.clip(np.log(variance) / fall, -2.0, 2.0)
        linear = (radius <= _SMALLEST) & (step < 0)
        if np.all(linear | (np.abs(step) < 1e-9)):
            break
        radius = np.maximum(radius * np.exp(step), _SMALLEST)
    curvature = fall * (fall + 2) - 4 * (window * y * y).sum(axis=0) / variance
    return NonlinearScale(np.where(linear, np.nan, radius), fall - 3, curvature)


def halofit(spectrum: SpectrumKernels, k: Floats, z: Floats, scale: NonlinearScale) -> Floats:
    """P(k, z) in Mpc^3, at k in 1/Mpc; `scale` is the `nonlinear_scale` at z."""
    background = spectrum.cosmo._background
    radius, n, C = scale
    evolving = background.omega_de(z) * (1 + background.w(z))
    neutrinos = spectrum.cosmo._m_nu_total / (93.14 * background.h**2)
    total_matter = background.Om0 + neutrinos
    f_nu = neutrinos / total_matter
    matter = background.omega_m(z) / (1 - f_nu)

    # Takahashi et al., Eqs. A6 to A13.
    a = 10 ** (
        polyval(n, [1.5222, 2.8553, 2.3706, 0.9903, 0.2250]) - 0.6038 * C + 0.1749 * evolving
    )
    b = 10 ** (polyval(n, [-0.5642, 0.5864, 0.5716]) - 1.5474 * C + 0.2279 * evolving)
    c = 10 ** (polyval(n, [0.3698, 2.0404, 0.8161]) + 0.5869 * C)
    gamma = 0.1971 - 0.0843 * n + 0.8460 * C
    alpha = np.abs(polyval(n, [6.0835, 1.3373, -0.1959]) - 5.5274 * C)
    beta = polyval(n, [2.0379, -0.7354, 0.3157, 1.2490, 0.3980]) - 0.1682 * C
    beta = beta + f_nu * (1.081 + 0.395 * n * n)
    nu = 10 ** (5.2105 + 3.6902 * n)
    # Smith et al., Eqs. C17 and C18, give exponents for an open and for a flat universe.
    curved = background.Ok0 * (1 + z) ** 2 / background.e2(z)
    openness = curved / np.where(np.abs(1 - matter) > 1e-6, 1 - matter, np.inf)
    f1, f2, f3 = (
        matter**flat + openness * (matter**opened - matter**flat)
        for flat, opened in ((-0.0307, -0.0732), (-0.0585, -0.1423), (0.0743, 0.0725))
    )

    # Eqs. A2 and A3.
    y, volume = k * radius, 2 * math.pi**2 / k**3
    linear = spectrum._power(k) * background.growth(z) ** 2
    k_h = np.square(k / background.h)
    boosted = linear / volume * (1 + f_nu * 47.48 * k_h / (1 + 1.5 * k_h))
    quasi = linear * (1 + boosted) ** beta / (1 + alpha * boosted) * np.exp(-y / 4 - y * y / 8)
    halo = a * y ** (3 * f1) / (1 + b * y**f2 + (c * f3 * y) ** (3 - gamma)) / (1 + nu / (y * y))
    halo = halo * (1 + f_nu * (0.977 - 18.015 * (total_matter - 0.3)))
    return np.where(np.isnan(radius), linear, quasi + volume * halo)[()]


def halofit_warnings(
    spectrum: SpectrumKernels, k: Floats, z: Floats, scale: NonlinearScale
) -> list[str]:
    """Sentences on what lies outside the simulations to which halofit was fitted."""
    background, warnings = spectrum.cosmo._background, []
    if spectrum._is_suppressed:
        warnings.append(
            "Halofit is calibrated on cold dark matter only, and does not follow how a cut-off "
            "changes the haloes. For the effect of the cut-off, use HaloModel."
        )
    if (highest := extremes(k / background.h)[1]) > _HIGHEST_K * (1 + 1e-9):
        warnings.append(
            f"Halofit is calibrated up to k = {_HIGHEST_K:g} h/Mpc, but k reaches {highest:.3g}."
        )
    if (earliest := extremes(z)[1]) > _HIGHEST_Z:
        warnings.append(f"Halofit is calibrated up to z = {_HIGHEST_Z:g}, but z is {earliest:.3g}.")
    unfitted = {
        "curvature": np.abs(background.Ok0) > 0.01,
        "a changing w": (background.wa != 0) | (background.wz != 0),
        "w beyond -1.2 to -0.8": np.abs(background.w0 + 1) > 0.2 + 1e-9,
    }
    if names := [name for name, present in unfitted.items() if np.any(present)]:
        warnings.append(f"Halofit was not fitted to cosmologies with {' or '.join(names)}.")
    if np.isnan(scale.radius).any():
        warnings.append(
            f"At z = {earliest:.3g} no scale above {_SMALLEST:g} Mpc is non-linear, so halofit "
            "gives the linear spectrum."
        )
    elif (smallest := extremes(scale.radius)[0]) < math.inf:
        # The variance takes its power from k up to about 2 / R.
        warnings += spectrum._k_coverage(np.float64(2 / smallest))
    return warnings
