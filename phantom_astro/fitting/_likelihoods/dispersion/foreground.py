"""Stars of the Milky Way among a dwarf galaxy's, fitted together with its members.

At its place on the sky, a star is a member or not in the ratio of the two surface densities:

    L = [Sigma(R) p_member(v) + Sigma_fg p_fg(v)] / [Sigma(R) + Sigma_fg]

Sigma is the tracer's. Sigma_fg is uniform, and p_fg is one broad Gaussian. As L is conditional on
the position, it does not matter where the survey chose to look. The first term's share of the sum
is the star's probability of membership (Walker et al. 2009, AJ 137, 3109).
"""

import math
from functools import cached_property

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from ...._boundary import FloatArray, Floats
from ...._constants import KM_S
from ...._distributions import LogNormal, Normal
from ...._numerics.chunks import slices
from ...._numerics.splines import UniformSpline
from ...._parameter import UNLIMITED, Parameter, declare
from ..._priors.parameters import Columns
from .binaries import member_density
from .tracer import Tracer

#: Sigma_fg over the tracer's surface density at its half-light radius.
_RATIO = declare(
    "foreground_ratio", u.one, LogNormal(0.1, 1.5), label=r"\Sigma_{\mathrm{fg}}/\Sigma_*"
)
_MEAN = declare("foreground_velocity", KM_S, limits=UNLIMITED, label=r"v_{\mathrm{fg}}")
#: The Milky Way's disc and halo span this prior. A narrower Gaussian could stand in for members.
_WIDTH = declare(
    "foreground_dispersion", KM_S, LogNormal(70 * KM_S, 0.2), label=r"\sigma_{\mathrm{fg}}"
)
#: The least width in km/s of the prior on the foreground's velocity.
_ANY_DIRECTION = 150
#: The search for the galaxy tries these dispersions in km/s and these ratios, on this many stars.
_TRIAL_DISPERSIONS, _TRIAL_RATIOS, _TRIAL_STARS = (4.0, 12.0), (0.03, 0.5, 8.0), 1500
#: A star this many km/s from the galaxy is seldom a member.
_FAR = 100.0
#: Members are left out of a sum where their part of every star's L is below exp(-this).
_NEGLIGIBLE = 18.0
#: The denominator is tabulated at these logarithms of the ratio, to 1e-8 a star.
_LN_RATIOS, _STEP = np.linspace(-25.0, 10.0, 701, retstep=True)


class Foreground:
    """The foreground's part of the likelihood, for stars at `R` in kpc with `velocity` in km/s.

    Arrays have the shape (star, halo), and `p` holds one value for each halo.
    """

    def __init__(self, tracer: Tracer, R: FloatArray, velocity: FloatArray) -> None:
        self._tracer, self._R, self._listed_light = tracer, R, tracer.relative_light(R)
        self._centre, self._spread = float(velocity.mean()), float(velocity.std())
        self._powers = np.vander(velocity - self._centre, 3, increasing=True)

    def parameters(self) -> list[Parameter]:
        """Its surface density, and the mean and the dispersion of its velocities."""
        width = max(_ANY_DIRECTION, round(self._spread))
        mean = Normal(round(self._centre) * KM_S, width * KM_S)
        return [_RATIO, _MEAN.changed(prior=mean), _WIDTH]

    def numerator(self, member: FloatArray, stars: slice, p: Columns) -> FloatArray:
        """The numerator of each star's L, times sqrt(2 pi).

        `member` is the `member_density`. It is overwritten with the members' term.
        """
        total = self._powers[stars] @ self._parabola(p)
        np.exp(total, out=total)
        member *= self._light(stars, p["stretch"])
        total += member
        return total

    def without_members(
        self, bound: FloatArray, stars: slice, p: Columns
    ) -> tuple[NDArray[np.bool_], FloatArray]:
        """For which haloes the members' part is negligible, and the sum of ln `numerator` then.

        `bound` is above the logarithm of these stars' `member_density`.
        """
        powers, parabola = self._powers[stars], self._parabola(p)
        least = (powers[[powers[:, 1].argmin(), powers[:, 1].argmax()]] @ parabola).min(axis=0)
        most = bound + np.log(self._light(stars, p["stretch"]).max(axis=0))
        return most < least - _NEGLIGIBLE, powers.sum(axis=0) @ parabola

    def ln_denominator(self, p: Columns) -> FloatArray:
        """The log of L's denominator, summed over the stars, for values of shape (n, 1)."""
        ratio, stretch = np.ravel(p["foreground_ratio"]), np.ravel(p["stretch"])
        ln_ratio = np.log(ratio)
        if np.all((stretch == 1) & (ln_ratio > _LN_RATIOS[0]) & (ln_ratio < _LN_RATIOS[-1])):
            return self._denominators(ln_ratio)
        return self._summed_denominator(ratio, stretch)

    @cached_property
    def _denominators(self) -> UniformSpline:
        return UniformSpline(
            _LN_RATIOS[0], float(_STEP), self._summed_denominator(np.exp(_LN_RATIOS), 1.0)
        )

    def _summed_denominator(self, ratio: FloatArray, stretch: Floats) -> FloatArray:
        total = np.zeros(len(ratio))
        for stars in slices(len(self._R), 64):
            total += np.log(self._light(stars, stretch) + ratio).sum(axis=0)
        return total

    def _parabola(self, p: Columns) -> FloatArray:
        """The logarithm of the foreground's term is these coefficients times 1, v and v^2."""
        ratio, width = p["foreground_ratio"], p["foreground_dispersion"]
        mean, curvature = p["foreground_velocity"] - self._centre, -0.5 / (width * width)
        return np.array(
            [np.log(ratio / width) + curvature * mean**2, -2 * curvature * mean, curvature]
        )

    def _light(self, stars: slice, stretch: Floats) -> FloatArray:
        if np.all(stretch == 1):
            return self._listed_light[stars, None]
        return self._tracer.relative_light(self._R[stars, None] * stretch)


def find_galaxy(light: FloatArray, velocity: FloatArray, noise: FloatArray) -> float:
    """A first guess of the systemic velocity: the likeliest on a coarse grid.

    The stars' mean will not do, as most of them may be foreground. `light` is the tracer's at each.
    """
    some = slice(None, None, math.ceil(len(light) / _TRIAL_STARS))
    light, velocity, noise = light[some, None], velocity[some, None], noise[some, None]
    order = np.argsort(velocity[:, 0])
    # The velocities that are tried crowd where the central stars' do.
    rank = np.cumsum(np.minimum(light[order, 0], 1.0))
    tried = velocity[order[np.searchsorted(rank, (np.arange(64) + 0.5) / 64 * rank[-1])], 0]
    broad = np.full_like(velocity, max(velocity.var(), 50.0**2))
    others, found = member_density(-0.5 * (velocity - velocity.mean()) ** 2, broad), []
    for dispersion in _TRIAL_DISPERSIONS:
        members = member_density(-0.5 * (velocity - tried) ** 2, noise + dispersion**2)
        for ratio in _TRIAL_RATIOS:
            ln_L = np.log((light * members + ratio * others) / (light + ratio)).sum(axis=0)
            found.append((ln_L.max(), float(tried[ln_L.argmax()])))
    return max(found)[1]


def clearly_foreground(velocity: FloatArray, galaxy: float) -> NDArray[np.bool_]:
    """The stars that are far from the galaxy, but not in the foreground's own wings.

    This only decides which stars are summed together, and so changes nothing but the speed.
    """
    far = np.abs(velocity - galaxy) > _FAR
    return far & (np.abs(velocity - np.median(velocity[far])) < _FAR) if far.any() else far
