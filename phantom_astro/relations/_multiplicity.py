"""The functional forms that several mass functions share.

Each gives the multiplicity f, the share of all mass in haloes per unit of ln(1/sigma), from which
dn/dlnM = f (rho_m / M) |dln sigma/dln M|. The peak height is nu = delta_c / sigma.
"""

import math

import numpy as np

from .._boundary import Floats


def sheth_tormen(nu: Floats, A: Floats, a: Floats, p: Floats, q: Floats = 1.0) -> Floats:
    """A sqrt(2/pi) (1 + v^-p) v^(q/2) exp(-v/2), with v = a nu^2."""
    v = a * nu * nu
    ln_v = np.log(v)
    return A * math.sqrt(2 / math.pi) * (1 + np.exp(-p * ln_v)) * np.exp(0.5 * (q * ln_v - v))


def tinker_form(sigma: Floats, A: Floats, a: Floats, b: Floats, c: Floats) -> Floats:
    """A [(b/sigma)^a + 1] exp(-c / sigma^2)."""
    return tinker_of_logarithm(np.log(sigma), A, a, b, c)


def tinker_of_logarithm(ln_sigma: Floats, A: Floats, a: Floats, b: Floats, c: Floats) -> Floats:
    """`tinker_form` without a power of an array, which costs as much as two exponentials."""
    return (np.exp(ln_sigma * -a) * (A * b**a) + A) * np.exp(-c / np.exp(ln_sigma + ln_sigma))


def warren_form(sigma: Floats, A: Floats, a: Floats, b: Floats, c: Floats) -> Floats:
    """A (sigma^-a + b) exp(-c / sigma^2), which is the same form with other parameters."""
    return tinker_form(sigma, A * b, a, b ** (-1 / a), c)


def bhattacharya11_shape(z: Floats) -> tuple[Floats, float, float]:
    """The a, p and q of `sheth_tormen` for Bhattacharya et al. 2011, which also fix their bias."""
    return 0.788 * (1 + z) ** -0.01, 0.807, 1.795


#: The same for Comparat et al. 2017, as revised by its authors after publication.
COMPARAT17_SHAPE = (0.897, 0.624, 1.589)
