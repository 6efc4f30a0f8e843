"""The NFW profile.

With x = r / r_s (Navarro, Frenk & White 1997, ApJ 490, 493),

    rho = rho_s / [x (1 + x)^2],    M(<r) = 4 pi rho_s r_s^3 [ln(1 + x) - x / (1 + x)].

The projections (Wright & Brainerd 2000, ApJ 534, 34) use F = acosh(1 / x) / sqrt(1 - x^2):

    Sigma = 2 rho_s r_s (1 - F) / (x^2 - 1),    mean Sigma = 4 rho_s r_s [F + ln(x / 2)] / x^2.

These lose digits near x = 1 and x = 0, where series or rearranged forms replace them.
"""

from typing import overload

import numpy as np
from scipy.special import sici

from ...._boundary import FloatArray, Floats
from ..._base import Profile
from ..._engine.arrays import power_series, recomputed
from ..bases.scaled import ScaledProfile

_MU = [(-1) ** n * (n + 1) / (n + 2) for n in range(6)]
#: F(x) as a series in x^2 - 1.
F_SERIES = [(-1) ** n / (2 * n + 1) for n in range(18)]
# NumPy takes these faster than Python floats, which counts on the short arrays of a fit.
_ONE = np.array(1.0)
_NEAR = 1e-3


def nfw_g(x: Floats) -> Floats:
    """The NFW density over rho_s."""
    return 1 / (x * (1 + x) ** 2)


@overload
def nfw_mu(x: FloatArray) -> FloatArray: ...
@overload
def nfw_mu(x: Floats) -> Floats: ...
def nfw_mu(x: Floats) -> Floats:
    """ln(1 + x) - x / (1 + x): the NFW mass in units of 4 pi rho_s r_s^3."""
    return recomputed(
        np.log1p(x) - x / (1 + x), x < 1e-3, lambda x: x * x * power_series(x, _MU), x
    )


def projection_terms(x: Floats) -> tuple[Floats, Floats]:
    """F = acosh(1/x) / sqrt(1 - x^2), continued beyond x = 1, and f = (1 - F) / (x^2 - 1)."""
    q = x * x - _ONE
    size = abs(q)
    if q.ndim and q.size and size.item(size.argmin()) >= _NEAR:
        return _closed_terms(x, q, size)
    # Beside x = 1 the terms cancel, and a series takes over.
    near = size < _NEAR
    F, f = _closed_terms(x, (q + near)[None], (size + near)[None])
    mended = recomputed(f[0], near, lambda q: -power_series(q, F_SERIES[1:6]), q)
    return recomputed(F[0], near, lambda q, f: 1 - q * f, q, mended), mended


def _closed_terms(x: Floats, q: FloatArray, size: FloatArray) -> tuple[FloatArray, FloatArray]:
    """`projection_terms` away from x = 1. It overwrites `size`, which is abs(q)."""
    root = np.sqrt(size)
    F = np.arctan(root)
    np.arcsinh(np.divide(root, x, size), F, where=np.signbit(q))
    F /= root
    return F, np.divide(np.subtract(_ONE, F, root), q, root)


def mean_term(x: Floats, F: Floats) -> Floats:
    """[F + ln(x/2)] / x^2."""

    def small(x: Floats) -> Floats:
        root = np.sqrt(1 - x * x)
        d = x * x / (1 + root)
        return (np.log1p(-0.5 * d) / d - np.log(0.5 * x)) / (root * (1 + root))

    return recomputed((F + np.log(0.5 * x)) / (x * x), x < 0.05, small, x)


@Profile.register("nfw", reference="Navarro, Frenk & White 1997, ApJ 490, 493", scenario="CDM")
class NFWProfile(ScaledProfile):
    """The cusp of cold dark matter, rho_s / [x (1 + x)^2], with x = r / r_s.

    The projections are those of Wright & Brainerd 2000 (ApJ 534, 34).

    Parameters
    ----------
    rho_s : Quantity
        The scale density, four times the density at `r_s`.
    r_s : Quantity
        The radius at which the slope is -2.
    cosmo, z : optional
        See `Profile`.

    Examples
    --------
    >>> halo = NFWProfile(1e7 * u.Msun / u.kpc**3, 10 * u.kpc)
    >>> print(f"{halo.v_max:.1f} at {halo.r_vmax:.1f}")
    108.1 km / s at 21.6 kpc
    """

    def _g(self, x: Floats) -> Floats:
        return nfw_g(x)

    def _m(self, x: Floats) -> Floats:
        return nfw_mu(x)

    def _slope(self, r: Floats) -> Floats:
        return -1 - 2 * r / (r + self._p.r_s)

    def _potential(self, r: Floats) -> Floats:
        x = r / self._p.r_s
        return self._potential_unit * (np.log1p(x) / x)

    def _surface_density(self, R: Floats) -> Floats:
        return 2 * self._column_unit * projection_terms(R / self._p.r_s)[1]

    def _mean_surface_density(self, R: Floats) -> Floats:
        x = R / self._p.r_s
        return 4 * self._column_unit * mean_term(x, projection_terms(x)[0])

    def _excess_surface_density(self, R: Floats) -> Floats:
        x = R / self._p.r_s
        F, f = projection_terms(x)
        return 2 * self._column_unit * (2 * mean_term(x, F) - f)

    def _transform(self, k: Floats, r_max: Floats) -> Floats:
        # Scoccimarro et al. 2001, ApJ 546, 20, Eq. 11. The floor stands in for k = 0.
        c = r_max / self._p.r_s
        x = np.maximum(k * self._p.r_s, 1e-20 / (1 + c))
        (si_out, ci_out), (si, ci) = sici((1 + c) * x), sici(x)
        m = np.sin(x) * (si_out - si) + np.cos(x) * (ci_out - ci) - np.sin(c * x) / ((1 + c) * x)
        # The terms cancel for a cut far inside r_s.
        return recomputed(self._mass_unit * m, c < 0.02, Profile._transform, self, k, r_max)
