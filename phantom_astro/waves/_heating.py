"""How far the granules of a fuzzy halo have spread the stars of a dwarf galaxy.

Granules scatter stars as massive particles would (Bar-Or, Fouvry & Tremaine 2019, ApJ 871, 28), so
the stars diffuse in energy. In a 1/r cusp they forget how they began, and approach
f = exp[-(E / E0)^5] with E0^5 growing as t. Their projected half-light radius R and dispersion
sigma then obey

    sigma^2 R^4 >= 0.69496 F^2 eta^3 t ln(Lambda),

with equality for stars that were born cold at the centre. F is the fuzzy share of the dark matter
and eta = hbar / m. This solution is not from the literature, and nor is the Coulomb logarithm

    ln(Lambda) = ln(1 + x^2) / 2,    x = r V / (3 eta),    r = 4 R / 3,    V = sqrt(3) sigma,

whose 3 was fitted to test stars in wave haloes. It is good to a factor of two.

Equality can be solved for any one of eta, R and sigma. Each case reads x^p / ln(Lambda) = y.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp

from .._boundary import FloatArray, Floats
from .._constants import GYR_PER_KPC_KMS, HBAR_OVER_M22
from .._numerics.quadrature import gauss_legendre

_SPREAD = 0.69496
#: x is this times R sigma / eta.
_X = 4 * math.sqrt(3) / 9
#: Errors are integrated out to this many standard deviations.
_TAIL = 9.0


class Measured(NamedTuple):
    """A positive quantity with a two-piece normal error: half the weight each side, cut at zero.

    An upper limit is a `value` of 0 with only an error `above`. An exact value has no errors.
    """

    value: float
    below: float
    above: float

    @property
    def relative_error(self) -> float:
        """The mean error over the value."""
        return (self.below + self.above) / (2 * self.value) if self.value else math.inf

    def ln_exceeds(self, x: Floats) -> Floats:
        """The logarithm of the probability that the quantity is above x >= 0."""

        def uncut(x: Floats) -> Floats:
            gap = self.value - x
            # A side without an error is a step.
            return log_ndtr(gap / np.maximum(np.where(gap > 0, self.below, self.above), 1e-300))

        with np.errstate(over="ignore"):
            return uncut(x) - uncut(0.0)

    def quadrature(self) -> tuple[FloatArray, FloatArray]:
        """Values, and the logarithms of their weights, which sum to 1."""
        nodes, weights = gauss_legendre(16, 3)
        lowest = min(self.value / self.below, _TAIL) if self.below else _TAIL
        sides = [(_TAIL, self.above), (lowest, -self.below)][: 2 if self.value else 1]
        values = np.concatenate([self.value + error * end * nodes for end, error in sides])
        ln_w = np.concatenate([np.log(end * weights) - (end * nodes) ** 2 / 2 for end, _ in sides])
        return values, ln_w - logsumexp(ln_w)


class Heating(NamedTuple):
    """The relation above, for an age in Gyr, and a Coulomb logarithm that is fixed or else fitted.

    Radii are in kpc and dispersions in km/s. `share` is F.
    """

    age: float
    coulomb_logarithm: float | None

    def critical_m22(self, radius: Floats, dispersion: Floats, share: Floats = 1.0) -> Floats:
        """The lightest boson that leaves the stars as compact as this."""
        x = self._solve(3, self._drive(share) * _X**3 * dispersion / radius)
        return HBAR_OVER_M22 * x / (_X * radius * dispersion)

    def ln_allowed(
        self, radius: Measured, dispersion: Measured, m22: Floats, share: Floats
    ) -> Floats:
        """The logarithm of the probability, over the errors, that `critical_m22` is below `m22`.

        We sum over the better known quantity, and the other must exceed its critical value.
        """
        eta, drive = (np.asarray(a)[..., None] for a in (HBAR_OVER_M22 / m22, self._drive(share)))
        if 2 * radius.relative_error > dispersion.relative_error:
            sigma, ln_w = dispersion.quadrature()
            x = self._solve(4, drive * _X**4 * sigma**2 / eta)
            terms = radius.ln_exceeds(x * eta / (_X * sigma))
        else:
            R, ln_w = radius.quadrature()
            x = self._solve(2, drive * _X**2 * eta / R**2)
            terms = dispersion.ln_exceeds(x * eta / (_X * R))
        with np.errstate(divide="ignore"):
            return np.minimum(logsumexp(terms + ln_w, axis=-1), 0.0)

    def _drive(self, share: Floats) -> Floats:
        return _SPREAD * share**2 * self.age / GYR_PER_KPC_KMS

    def _solve(self, power: int, y: Floats) -> Floats:
        """The x at which x^power / ln(Lambda) = y, or 0 if the left side is always larger."""
        if self.coulomb_logarithm is not None:
            return (y * self.coulomb_logarithm) ** (1 / power)
        with np.errstate(divide="ignore"):
            return np.exp(np.interp(np.log(y), *_table(power), left=-np.inf))


def orbit_in_waves(radius: Floats, dispersion: Floats, m22: Floats) -> Floats:
    """The ratio r V / eta of the stars' orbits to the size of a granule."""
    return 3 * _X * radius * dispersion * m22 / HBAR_OVER_M22


def fitted_coulomb_logarithm(orbit: Floats) -> Floats:
    """ln(Lambda) for this `orbit_in_waves`."""
    return 0.5 * np.log1p((orbit / 3) ** 2)


@cache
def _table(power: int) -> tuple[FloatArray, FloatArray]:
    """ln(y) and ln(x), close enough for straight lines to be good to 1e-5."""
    ln_x = np.arange(-12 if power == 2 else -60, 40, 0.004)
    return power * ln_x - np.log(fitted_coulomb_logarithm(3 * np.exp(ln_x))), ln_x
