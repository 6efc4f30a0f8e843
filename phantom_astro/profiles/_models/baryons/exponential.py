"""The sphere whose projection is exponential.

With x = r / r_s, Abel's inversion of Sigma = M exp(-R / r_s) / (2 pi r_s^2) gives

    rho = M K_0(x) / (2 pi^2 r_s^3),

where K_0 is a modified Bessel function. The projected masses are incomplete gamma functions. The
mass in a sphere is integrated once over x, and then read from a spline.
"""

import math
from functools import cache

import astropy.units as u
import numpy as np
from scipy.special import gammainc, k0, k0e, k1e

from ...._boundary import Floats
from ...._numerics.quadrature import gauss_legendre
from ...._numerics.splines import UniformSpline
from ..._base import Profile
from ..._parameters import ProfileParameter


@Profile.register("exponential", reference="Sersic 1963, Bol. Asoc. Argentina Astron. 6, 41")
class ExponentialProfile(Profile):
    """A sphere of stars whose surface density is M exp(-R / r_s) / (2 pi r_s^2).

    Its density is M K_0(r / r_s) / (2 pi^2 r_s^3). It is a sphere, not a disc, and serves as the
    `tracer` of a dwarf galaxy.

    Parameters
    ----------
    M : Quantity
        The total mass.
    r_s : Quantity
        The scale length. Half the mass lies inside 1.67835 r_s in projection.
    cosmo, z : optional
        See `Profile`.

    Examples
    --------
    >>> import astropy.units as u
    >>> stars = ExponentialProfile(1e6 * u.Msun, 300 * u.pc / 1.67835)
    >>> print(f"{stars.enclosed_mass(1.3248 * 300 * u.pc):.3g}")
    5e+05 solMass
    """

    M = ProfileParameter(u.Msun)
    r_s = ProfileParameter(u.kpc)

    @property
    def _central_column(self) -> Floats:
        return self._p.M / (2 * math.pi * self._p.r_s**2)

    def _density(self, r: Floats) -> Floats:
        return self._central_column / (math.pi * self._p.r_s) * k0(r / self._p.r_s)

    def _slope(self, r: Floats) -> Floats:
        x = r / self._p.r_s
        # At the centre the slope vanishes as 1 / ln x, too slowly to extrapolate.
        return np.where(x > 0, -x * k1e(x) / k0e(x), 0.0)[()]

    def _mass(self, r: Floats) -> Floats:
        x, table = r / self._p.r_s, _ln_mass_over_volume()
        ln_x = np.clip(np.log(x + 1e-300), table.start, table.stop)
        return self._p.M * np.exp(table(ln_x)) * np.minimum(x, math.exp(table.stop)) ** 3

    def _total_mass(self) -> Floats:
        return self._p.M

    def _surface_density(self, R: Floats) -> Floats:
        return self._central_column * np.exp(-R / self._p.r_s)

    def _mean_surface_density(self, R: Floats) -> Floats:
        return self._p.M * gammainc(2, R / self._p.r_s) / (math.pi * R * R)

    def _excess_surface_density(self, R: Floats) -> Floats:
        return self._p.M * gammainc(3, R / self._p.r_s) / (math.pi * R * R)


@cache
def _ln_mass_over_volume() -> UniformSpline:
    """ln[M(<x) / (M x^3)] over ln x, to 1e-12. The closed form cancels at small x."""
    start, step, (nodes, weights) = -70.0, 0.004, gauss_legendre(3)
    ln_x = start + step * np.arange(18500)
    s, x = np.exp(ln_x[:-1, None] + step * nodes), np.exp(ln_x)
    centre = x[0] ** 3 * (k0(x[0]) + 1 / 3) / 3
    mass = np.cumsum(np.append(centre, step * (s**3 * k0(s)) @ weights)) / x**3
    return UniformSpline(start, step, np.log(2 / math.pi * mass), k0(x) / mass - 3)
