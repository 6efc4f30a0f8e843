"""The stars of a fit as floats, and the sums over them that give ln L for a batch of haloes.

`StarVariances` yields the model's variance in blocks of shape (star, halo), small enough to stay in
the processor's cache. Each block is summed at once. Every ln L here lacks -ln(2 pi) / 2 a star.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from ...._boundary import FloatArray, Floats
from ...._constants import KM_S
from ....data import StellarVelocities
from ....profiles import Profile
from ....profiles._api import StarVariances
from ..._priors.parameters import Columns
from .binaries import highest_exponent, member_density
from .foreground import Foreground, clearly_foreground, find_galaxy
from .tracer import Tracer

MOTIONS = ("pm_ra_cosdec", "pm_dec")
#: The speed in km/s of 1 mas/yr at 1 kpc.
_TRANSVERSE = float((u.kpc * u.mas / u.yr / u.rad).to(KM_S))
#: A star at the very centre, where the dispersion may diverge, is moved out to this share of the
#: tracer's size.
_INNERMOST = 1e-3


class FittedStars:
    """The stars that enter the fit, by rising radius, with the clear foreground last."""

    def __init__(self, stars: StellarVelocities, tracer: Tracer, foreground: bool) -> None:
        weight = stars.membership
        if weight is None or foreground:
            weight = np.ones(len(stars))
        R, velocity, noise = stars.R.value, stars.velocity.value, stars.velocity_error.value**2
        R = np.where(R > 0, R, _INNERMOST * tracer.size)
        order = np.lexsort([velocity, R])
        order = order[weight[order] > 0]
        tracer.require_light_at(R[order])
        #: The galaxy's velocity, roughly. The first of the `terms` is counted from it.
        self.mean = float(np.average(velocity[order], weights=weight[order]))
        self.foreground, self._doubtful = None, len(order)
        if foreground:
            self.mean = find_galaxy(tracer.relative_light(R[order]), velocity[order], noise[order])
            clear = clearly_foreground(velocity[order], self.mean)
            order, self._doubtful = order[np.argsort(clear, kind="stable")], int(np.sum(~clear))
            self.foreground = Foreground(tracer, R[order], velocity[order])
        terms = [velocity - self.mean, np.ones(len(R))]
        if stars.position_angle is not None and stars.distance is not None:
            angle = stars.position_angle.to_value(u.rad)
            terms += [_TRANSVERSE * R * np.sin(angle), _TRANSVERSE * R * np.cos(angle)]
        #: Their places in the catalogue.
        self.order = order
        self.R, self.weight, self.noise = R[order], weight[order], noise[order]
        #: Rows whose sum, each times its coefficient, is a star's velocity about the galaxy's.
        self.terms = np.array(terms)[:, order]
        self.solver = StarVariances(tracer.profile, self.R)

    def coefficients(self, p: Columns) -> FloatArray:
        """What multiplies each of the `terms` in a star's velocity offset; shape (terms, n).

        Without a proper motion there are two terms.
        """
        found: list[Floats] = [1.0, self.mean - p["v_sys"]]
        if p.keys() & MOTIONS:
            found += [-p["distance_ratio"] * p.get(name, 0.0) for name in MOTIONS]
        return np.reshape(np.broadcast_arrays(*found), (len(found), -1))

    @cached_property
    def _products(self) -> FloatArray:
        return self.terms[:, None] * self.terms

    def _exponents(self, p: Columns) -> tuple[FloatArray, FloatArray]:
        """A matrix over the stars and one over the haloes, whose product is -(v - u)^2 / 2.

        The squared offset is a quadratic form in the coefficients, so no star needs its own.
        """
        coefficients = self.coefficients(p)
        count, pairs = len(coefficients), -0.5 * coefficients[:, None] * coefficients
        return self._products[:count, :count].reshape(count**2, -1), pairs.reshape(count**2, -1)

    def gaussian(self, profile: Profile, p: Columns, jeans: Mapping[str, Any]) -> FloatArray:
        """The ln L of single stars that are all members. `jeans` is for the solver."""
        products, pairs = self._exponents(p)
        products, forms = products * self.weight, np.zeros(pairs.shape)
        logs, seen = np.zeros(pairs.shape[1]), np.zeros(pairs.shape[1], dtype=bool)
        for haloes, stars, variance in self.solver.blocks(profile, **jeans):
            variance += self.noise[stars, None]
            forms[:, haloes] += products[:, stars] @ np.reciprocal(variance)
            logs[haloes] += _log_sum(variance, self.weight[stars])
            seen[haloes] = True
        return np.where(seen, (pairs * forms).sum(axis=0) - 0.5 * logs, np.nan)

    def mixture(self, profile: Profile, p: Columns, jeans: Mapping[str, Any]) -> FloatArray:
        """The ln L with binaries, foreground or both."""
        foreground, total = self.foreground, np.zeros(len(p["v_sys"]))
        seen = np.zeros(len(total), dtype=bool)
        for haloes, stars, own, exponent, variance in self._blocks(profile, p, jeans):
            seen[haloes] = True
            if foreground is not None and stars.start >= self._doubtful:
                # For most haloes none of these can be a member, and their sum has a closed form.
                bound = highest_exponent(exponent, variance, "binary_fraction" in own)
                alone, found = foreground.without_members(bound, stars, own)
                total[haloes[alone]] += found[alone]
                if alone.all():
                    continue
                haloes, exponent, variance = (
                    haloes[~alone],
                    exponent[:, ~alone],
                    variance[:, ~alone],
                )
                own = {name: values[~alone] for name, values in own.items()}
            density = member_density(exponent, variance, own.get("binary_fraction"))
            if foreground is not None:
                density = foreground.numerator(density, stars, own)
            total[haloes] += _log_sum(density, self.weight[stars])
        if foreground is not None:
            total -= foreground.ln_denominator(p)
        return np.where(seen, total, np.nan)

    def membership(self, profile: Profile, p: Columns, jeans: Mapping[str, Any]) -> FloatArray:
        """The probability that each star is a member, averaged over the haloes."""
        if self.foreground is None:
            return self.weight
        total = np.zeros(len(self.R))
        for _, stars, own, exponent, variance in self._blocks(profile, p, jeans):
            member = member_density(exponent, variance, own.get("binary_fraction"))
            numerator = self.foreground.numerator(member, stars, own)
            total[stars] += (member / numerator).sum(axis=1)
        return total / len(p["v_sys"])

    def _blocks(
        self, profile: Profile, p: Columns, jeans: Mapping[str, Any]
    ) -> Iterator[tuple[NDArray[np.intp], slice, Columns, FloatArray, FloatArray]]:
        """Some haloes, some stars, those haloes' values, -(v - u)^2 / 2, and the whole variance."""
        products, pairs = self._exponents(p)
        names = [name for name in p if name.startswith(("foreground_", "binary_", "stretch"))]
        columns = np.array([np.broadcast_to(np.ravel(p[name]), pairs.shape[1]) for name in names])
        for haloes, stars, variance in self.solver.blocks(profile, **jeans):
            variance += self.noise[stars, None]
            own = dict(zip(names, columns[:, haloes], strict=True))
            yield haloes, stars, own, products[:, stars].T @ pairs[:, haloes], variance


def _log_sum(values: FloatArray, weight: FloatArray) -> FloatArray:
    """The weighted sum of the logarithms of the rows."""
    if len(values) % 8 or (weight != 1).any():
        return weight @ np.log(values)
    # Logarithms are half of a fit's time, and one of a product serves for eight.
    return np.log(values.reshape(8, -1, values.shape[1]).prod(axis=0)).sum(axis=0)
