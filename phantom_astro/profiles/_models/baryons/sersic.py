"""The sphere whose projection is Sersic's law.

The law Sigma ~ exp[-b (R / R_e)^(1/n)] (Sersic 1963) makes the projected masses incomplete gamma
functions. The density has no closed form, and comes from Abel's inversion,

    rho(r) = -(1 / pi) * integral of (dSigma/dR) / sqrt(R^2 - r^2) dR, for R from r to infinity.

Substituting R = r cosh t removes the singularity at R = r, and leaves a Gauss-Legendre sum. The
mass, the slope and the potential are the same integral with other weights.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial

import astropy.units as u
import numpy as np
from scipy.special import gammainc, gammaincinv, gammaln

from ...._boundary import FloatArray, Floats
from ...._constants import G
from ...._numerics.quadrature import gauss_legendre
from ..._base import Profile
from ..._engine.arrays import in_pieces, recomputed
from ..._parameters import ProfileParameter

#: A function of t, cosh t, and the exponent b (R / R_e)^(1/n) at R = r cosh t.
_Kernel = Callable[[FloatArray, FloatArray, FloatArray], FloatArray]


@Profile.register("sersic", reference="Sersic 1963, Bol. Asoc. Argentina Astron. 6, 41")
class SersicProfile(Profile):
    """A galaxy whose surface density is proportional to exp[-b (R / R_e)^(1/n)].

    b is solved for so that `R_e` holds half the mass in projection. The density, mass and
    potential are Abel's inversion of this law, by quadrature, and not a fitting formula.

    Parameters
    ----------
    M : Quantity
        The total mass.
    R_e : Quantity
        The effective radius.
    n : float or array
        The index, between 0.3 and 10: 1 is exponential, and 4 is de Vaucouleurs's law.
    cosmo, z : optional
        See `Profile`.

    Examples
    --------
    >>> galaxy = SersicProfile(1e11 * u.Msun, 4 * u.kpc, n=4)
    >>> print(f"{galaxy.enclosed_mass(4 * u.kpc) / galaxy.M:.3f}")
    0.415
    """

    M = ProfileParameter(u.Msun)
    R_e = ProfileParameter(u.kpc)
    n = ProfileParameter(default=4.0, limits=(0.3, 10.0))

    @cached_property
    def _b(self) -> Floats:
        return gammaincinv(2 * self._p.n, 0.5)

    def _exponent(self, R: Floats) -> Floats:
        return self._b * (R / self._p.R_e) ** (1 / self._p.n)

    def _total_mass(self) -> Floats:
        return self._p.M

    def _surface_density(self, R: Floats) -> Floats:
        p = self._p
        ln_shape = 2 * p.n * np.log(self._b) - gammaln(2 * p.n + 1) - self._exponent(R)
        return p.M / (math.pi * p.R_e**2) * np.exp(ln_shape)

    def _mean_surface_density(self, R: Floats) -> Floats:
        return self._p.M * gammainc(2 * self._p.n, self._exponent(R)) / (math.pi * R * R)

    def _excess_surface_density(self, R: Floats) -> Floats:
        return self._p.M * gammainc(2 * self._p.n + 1, self._exponent(R)) / (math.pi * R * R)

    # Sigma is a pile of uniform discs, with -dSigma of each radius R. One such disc is the
    # projection of the density 1 / (pi sqrt(R^2 - r^2)), whose mass and potential are elementary.

    def _density(self, r: Floats) -> Floats:
        discs = self._over_discs(r, lambda t, cosh, s: 1 / cosh)
        return self._surface_density(r) * discs / (math.pi * r)

    def _slope(self, r: Floats) -> Floats:
        moment = self._over_discs(r, lambda t, cosh, s: s / cosh)
        return (1 - moment / self._over_discs(r, lambda t, cosh, s: 1 / cosh)) / self._p.n - 1

    def _mass(self, r: Floats) -> Floats:
        larger = self._surface_density(r) * self._over_discs(r, _mass_of_disc)
        return r * r * (math.pi * self._excess_surface_density(r) + larger)

    def _potential(self, r: Floats) -> Floats:
        outside = self._over_discs(r, lambda t, cosh, s: np.sinh(t) ** 2 / cosh)
        return -G * (self._mass(r) / r + 4 * r * self._surface_density(r) * outside)

    def _over_discs(self, r: Floats, kernel: _Kernel) -> Floats:
        """The integral over t of kernel * -dSigma/dln R at R = r cosh t, over Sigma(r)."""

        def integral(first: FloatArray, n: FloatArray, panels: int = 2) -> Floats:
            nodes, weights = gauss_legendre(28, panels)
            # The heaviest moment, s^(n + 1) exp(-s), is negligible beyond this.
            end = np.arccosh((1 + (34 + 4 * n) / first) ** n)
            t = nodes[:, None] * end
            cosh = np.cosh(t)
            s = first * cosh ** (1 / n)
            values = end / n * (weights @ (kernel(t, cosh, s) * s * np.exp(first - s)))
            # Deep inside, the range is long beside the cut-off at its end.
            far = (end > 6 * panels * np.minimum(n, 2)) & (panels < 128)
            return recomputed(values, far, partial(integral, panels=4 * panels), first, n)

        return in_pieces(integral, self._exponent(r), self._p.n, size=256)


def _mass_of_disc(t: FloatArray, cosh: FloatArray, s: FloatArray) -> FloatArray:
    """The mass inside r = 1 of a deprojected unit disc of radius cosh t, times dln R/dt."""
    sinh = np.sinh(t)
    angle = 2 * np.arctan2(1, sinh)
    # This is angle - sin(angle), whose terms cancel for a large disc.
    q = angle * angle
    series = angle * q / 6 * (1 - q / 20 * (1 - q / 42 * (1 - q / 72)))
    return cosh * sinh * np.where(angle < 0.1, series, angle - 2 * sinh / (cosh * cosh))
