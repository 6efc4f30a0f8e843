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

from ...._boundary import FloatArray, Floats
from ...._constants import KM_S
from ...._distributions import LogNormal, Normal
from ...._frozen import Frozen
from ...._parameter import UNLIMITED, Parameter, declare
from ..._priors.parameters import Values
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


class Foreground(Frozen):
    """The foreground's part of the likelihood, for stars at the rising radii `R`, in kpc."""

    tracer: Tracer
    R: FloatArray
    #: In km/s, and the variance of its error.
    velocity: FloatArray
    noise: FloatArray

    def __init__(
        self, tracer: Tracer, R: FloatArray, velocity: FloatArray, noise: FloatArray
    ) -> None:
        self._set(tracer=tracer, R=R, velocity=velocity, noise=noise)

    def parameters(self) -> list[Parameter]:
        """Its surface density, and the mean and the dispersion of its velocities."""
        width = max(_ANY_DIRECTION, round(self.velocity.std()))
        mean = Normal(round(self._centre) * KM_S, width * KM_S)
        return [_RATIO, _MEAN.changed(prior=mean), _WIDTH]

    def weigh(self, member: FloatArray, stars: slice, p: Values) -> tuple[FloatArray, FloatArray]:
        """sqrt(2 pi) times the numerator of L, and its denominator.

        `member` is the `member_density`, and becomes the numerator's first term. The arrays have
        the shape (star, halo), and `p` holds one value for each halo.
        """
        ratio, width = p["foreground_ratio"], p["foreground_dispersion"]
        mean, curvature = p["foreground_velocity"] - self._centre, -0.5 / (width * width)
        # The logarithm of the second term is a parabola in the velocity: one matrix product.
        parabola = [np.log(ratio / width) + curvature * mean**2, -2 * curvature * mean, curvature]
        total = self._powers[stars] @ np.array(parabola)
        np.exp(total, out=total)
        light = self._light(stars, p["stretch"])
        member *= light
        total += member
        return total, light + ratio

    @cached_property
    def _centre(self) -> float:
        return float(self.velocity.mean())

    @cached_property
    def _powers(self) -> FloatArray:
        return np.vander(self.velocity - self._centre, 3, increasing=True)

    def _light(self, stars: slice, stretch: Floats) -> FloatArray:
        if np.all(stretch == 1):
            return self._listed_light[stars, None]
        return self.tracer.relative_light(self.R[stars, None] * stretch)

    @cached_property
    def _listed_light(self) -> FloatArray:
        return self.tracer.relative_light(self.R)

    @cached_property
    def galaxy(self) -> tuple[float, float]:
        """A first guess of the systemic velocity and of the ratio: the likeliest on a coarse grid.

        The stars' mean will not do, as most of them may be foreground.
        """
        some = slice(None, None, math.ceil(len(self.R) / _TRIAL_STARS))
        velocity, light = self.velocity[some, None], self._listed_light[some, None]
        order = np.argsort(velocity[:, 0])
        # The velocities that are tried crowd where the central stars' do.
        rank = np.cumsum(np.minimum(light[order, 0], 1.0))
        tried = velocity[order[np.searchsorted(rank, (np.arange(64) + 0.5) / 64 * rank[-1])], 0]
        broad = np.full_like(velocity, max(velocity.var(), 50.0**2))
        others = member_density(-0.5 * (velocity - velocity.mean()) ** 2, broad)
        exponent, found = -0.5 * (velocity - tried) ** 2, []
        for dispersion in _TRIAL_DISPERSIONS:
            members = member_density(exponent.copy(), self.noise[some, None] + dispersion**2)
            for ratio in _TRIAL_RATIOS:
                ln_L = np.log((light * members + ratio * others) / (light + ratio)).sum(axis=0)
                found.append((ln_L.max(), float(tried[ln_L.argmax()]), ratio))
        return max(found)[1:]
