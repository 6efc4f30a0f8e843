"""The likelihoods of particles: counted in shells, or each at its own radius.

With n particles in a shell where the model expects mu, the counts are Poisson:

    ln L = sum over the shells of n ln mu - mu - ln n!

Unequal masses are counted in units of sum(m^2) / sum(m) (Bohm & Zech 2014). Without shells the
particles form a Poisson process in radius; see `UnbinnedLikelihood`. Its sum over all the particles
is taken over a few weighted radii, from `averages.condensed`.
"""

import math
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from scipy.special import chdtrc, gammaln, xlogy

from ..._boundary import FloatArray, owned
from ..._constants import DENSITY
from ...cosmology._api import Cosmology
from ...exceptions import InputError
from ...profiles import Profile
from .averages import Shells, condensed
from .base import State
from .density import FLOOR, ProfileLikelihood, correlation_notes
from .density_data import Binned
from .points import Curves

#: The mix of masses in a shell is taken from at least this many particles in and around it.
_POOLED = 300


class PoissonLikelihood(ProfileLikelihood):
    """The probability of the counts in shells, the empty ones included.

    With unequal masses, a shell's mass counts in units of sum(m^2) / sum(m), which gives it the
    right mean and variance (Bohm & Zech 2014).
    """

    _bins: Shells
    #: The density that one particle adds to each shell.
    _step: FloatArray
    _advice = (
        "Shot noise leaves out subhaloes and asphericity: try noise='correlated', or another "
        "profile."
    )

    def __init__(self, data: Binned, cosmo: Cosmology | None, z: float | None, name: str) -> None:
        rows = data.kept(data.rho >= 0, "masked or negative")
        bins, rho = data.bins(rows), data.rho[rows]
        assert isinstance(bins, Shells)
        assert data.count is not None
        count, mass = data.count[rows], rho * bins.volume
        if not count.any():
            raise InputError("Every shell within the range is empty. Widen the range.")
        if data.error is None:
            squares = mass**2 / np.maximum(count, 1)
        else:
            squares = np.where(count > 0, data.error[rows] * bins.volume, 0) ** 2
        self._place(bins, rho, cosmo, z, name)
        self._set(_step=owned(_pooled_ratio(squares, mass, count) / bins.volume))
        n = self._count
        self._set(_constant=float(np.sum(xlogy(n, n) - n - gammaln(n + 1))))

    @property
    def _count(self) -> FloatArray:
        return self._rho / self._step

    def _deviances(self, profile: Profile) -> FloatArray:
        """Twice each shell's ln L below that of a perfect model; chi-square if counts are large."""
        n, expected = self._count, np.maximum(self._bins.density(profile), FLOOR) / self._step
        return 2 * (expected - n - n * np.log(expected / np.where(n > 0, n, 1)))

    def float_log_likelihood(self, state: State) -> FloatArray:
        profile = state.profile
        return -0.5 * self._deviances(profile).sum(axis=1)

    def _residuals(self, profile: Profile) -> FloatArray:
        size = np.sqrt(np.maximum(self._deviances(profile), 0))
        return np.copysign(size, self._rho - self._bins.density(profile))[0]

    def report_notes(self, best: State, draws: State) -> list[str]:
        return super().report_notes(best, draws) + correlation_notes(self._residuals(best.profile))

    def report_figure(self, best: State, draws: State) -> Curves:
        error = np.sqrt(np.maximum(self._count, 1)) * self._step
        return self._figure(best, draws, error, self._residuals(best.profile))

    def _data(self) -> QTable:
        table = super()._data()
        table["error"], table["count"] = np.sqrt(self._count) * self._step * DENSITY, self._count
        return table

    def report_settings(self) -> dict[str, Any]:
        return {"noise": "poisson", "average": "shell"}


def _pooled_ratio(above: FloatArray, below: FloatArray, count: FloatArray) -> FloatArray:
    """The ratio of two sums, over as many neighbours of each bin as hold enough particles.

    From a sparse bin alone it would follow that bin's luck, and bias the fit.
    """
    sums = np.pad(np.cumsum([above, below, count], axis=1), ((0, 0), (1, 0)))
    bins, found = np.arange(len(count)), np.full(len(count), np.nan)
    for side in range(len(count)):
        low, high = np.maximum(bins - side, 0), np.minimum(bins + side + 1, len(count))
        top, bottom, pooled = sums[:, high] - sums[:, low]
        ready = np.isnan(found) & ((pooled >= _POOLED) | (side == len(count) - 1))
        found[ready] = top[ready] / bottom[ready]
        if not np.isnan(found).any():
            break
    return found


class UnbinnedLikelihood(PoissonLikelihood):
    """Particles of one mass m as a Poisson process, per kpc in each one's radius.

    ln L = sum ln(4 pi r^2 rho(r) / m) - (the mass within the range) / m. The shells serve only
    for the figure.
    """

    _nodes: FloatArray
    _weights: FloatArray
    _range: Shells
    _mass: float

    def __init__(
        self,
        radii: FloatArray,
        mass: float,
        limits: tuple[float, float],
        cosmo: Cosmology | None,
        z: float | None,
        name: str,
    ) -> None:
        """`radii` are sorted, positive and within the `limits`."""
        first = limits[0] or radii[len(radii) // 1000] * 0.999
        shown = min(max(round(math.sqrt(len(radii)) / 2), 3), 40)
        edges = np.geomspace(first, limits[1], shown + 1)
        bins = Shells(np.sqrt(edges[1:] * edges[:-1]), edges[:-1], edges[1:])
        step = mass / bins.volume
        self._place(bins, np.diff(np.searchsorted(radii, edges)) * step, cosmo, z, name)
        nodes, weights = condensed(radii)
        self._set(_step=owned(step), _nodes=owned(nodes), _weights=owned(weights), _mass=mass)
        self._set(_range=Shells(*np.array([[limits[1]], *zip(limits)])), _n_points=len(radii))
        self._set(_constant=float(np.log(4 * math.pi / mass * radii**2).sum()))

    def float_log_likelihood(self, state: State) -> FloatArray:
        profile = state.profile
        density = np.maximum(np.atleast_2d(profile._density(self._nodes)), FLOOR)
        expected = self._range.density(profile)[:, 0] * self._range.volume / self._mass
        return np.log(density) @ self._weights - expected

    def report_chi2(self, best: State) -> None:
        return None

    def report_notes(self, best: State, draws: State) -> list[str]:
        notes = ProfileLikelihood.report_notes(self, best, draws)
        shells, deviance = len(self._rho), self._deviances(best.profile).sum()
        if deviance <= 2 * shells or chdtrc(shells, deviance) >= 1e-3:
            return notes
        return [
            *notes,
            f"In {shells} shells the counts miss the model by chi2 = {deviance:.0f}, so the "
            "intervals are too narrow. Fit a density_profile with noise='correlated', or try "
            "another profile.",
        ]

    def _data(self) -> QTable:
        """The radii, condensed to weighted nodes."""
        meta = {"particle_mass_msun": self._mass}
        meta |= {"r_min_kpc": float(self._range.inner[0]), "r_max_kpc": self._range.reach}
        return QTable({"r": self._nodes * u.kpc, "count": self._weights}, meta=meta)

    def report_settings(self) -> dict[str, Any]:
        return {"noise": "unbinned"}
