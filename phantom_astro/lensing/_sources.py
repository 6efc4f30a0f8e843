"""The redshifts of the background galaxies, and averages over them.

A source's *efficiency* is 1 / Sigma_crit = 4 pi G D_l D_ls / (c^2 D_s), with angular-diameter
distances, and 0 in front of the lens. The convergence and the shear are linear in it, so they need
only its mean. The reduced shear and the magnification are averaged source by source.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._boundary import FloatArray, Floats, common_shape, owned, to_number, to_redshift
from .._frozen import Frozen
from ..cosmology._api import Background
from ..exceptions import InputError


class Sources(Frozen):
    """Separate source redshifts, or, with weights, one distribution of them."""

    z: Floats
    weights: FloatArray | None
    #: One over the critical density in kpc^2/Msun; a distribution's members are on a first axis.
    _efficiencies: Floats

    def __init__(
        self, background: Background, z_lens: Floats, z: ArrayLike, weights: ArrayLike | None
    ) -> None:
        z = to_redshift(z, "z_source")
        if weights is None:
            common_shape(z_lens=z_lens, z_source=z)
            efficiencies = background.inverse_sigma_crit(z_lens, z)
        else:
            weights = np.asarray(to_number(weights, "source_weights", domain="non-negative"))
            if np.ndim(z) != 1 or np.shape(weights) != np.shape(z) or not weights.any():
                raise InputError(
                    "source_weights needs one weight for each z_source, in one dimension and not "
                    f"all zero, but their shapes are {np.shape(weights)} and {np.shape(z)}."
                )
            weights = owned(weights / weights.sum())
            efficiencies = background.inverse_sigma_crit(
                z_lens, np.reshape(z, (-1, *[1] * np.ndim(z_lens)))
            )
        self._set(z=owned(z), weights=weights, _efficiencies=owned(efficiencies))

    def in_background(self, background: Background, z_lens: Floats) -> "Sources":
        """The same sources in another cosmology, or in a batch with parameters of shape (n, 1)."""
        return Sources(background, np.reshape(z_lens, (1, 1)), self.z, self.weights)

    @property
    def efficiency(self) -> Floats:
        """The mean of 1 / Sigma_crit, in kpc^2/Msun."""
        if self.weights is None:
            return self._efficiencies
        return np.tensordot(self.weights, self._efficiencies, 1)[()]

    def mean(
        self, function: Callable[[Floats, Floats], Floats], sigma: Floats, excess: Floats
    ) -> Floats:
        """The average over sources of function(convergence, shear)."""
        return sum(w * function(scaled(sigma, e), scaled(excess, e)) for w, e in self._members)

    def excess(self, sigma: Floats, excess: Floats) -> Floats:
        """The DeltaSigma that their shapes give, when weighted by 1 / Sigma_crit^2."""
        behind = [(w, e) for w, e in self._members if np.any(e)]
        total = sum(w * e * mean_ellipticity(sigma * e, excess * e) for w, e in behind)
        return total / sum(w * e * e for w, e in behind)

    @cached_property
    def _members(self) -> list[tuple[float, Floats]]:
        """The weight and the efficiency of each redshift that has any sources."""
        if self.weights is None:
            return [(1.0, self._efficiencies)]
        pairs = zip(self.weights, np.asarray(self._efficiencies), strict=True)
        return [(w, e) for w, e in pairs if w]


def scaled(density: Floats, efficiency: Floats) -> Floats:
    """A surface density over the critical one: zero for a foreground source, even on a cusp."""
    return np.where(efficiency > 0, density, 0.0) * efficiency


def reduced_shear(convergence: Floats, shear: Floats) -> Floats:
    """The reduced shear g."""
    return shear / (1 - convergence)


def mean_ellipticity(convergence: Floats, shear: Floats) -> Floats:
    """What galaxy shapes measure: g, or 1 / g where |g| > 1 (Seitz & Schneider 1997).

    Unlike g, it has no pole at kappa = 1.
    """
    return shear * (1 - convergence) / np.maximum((1 - convergence) ** 2, shear**2)


def magnification(convergence: Floats, shear: Floats) -> Floats:
    """The inverse determinant of the lens mapping."""
    return np.where(np.isinf(convergence), 0.0, 1 / ((1 - convergence) ** 2 - shear**2))[()]
