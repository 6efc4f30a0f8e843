"""The redshifts of the background galaxies, and averages over them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._boundary import Floats, common_shape, owned, to_number, to_redshift
from .._frozen import Frozen
from ..cosmology._api import Background
from ..exceptions import InputError


class Sources(Frozen):
    """Separate source redshifts, or, with weights, one distribution of them."""

    z: Floats
    weights: Floats | None
    #: One over the critical density in kpc^2/Msun; a distribution's members are on a first axis.
    _efficiencies: Floats

    def __init__(self, background: Background, z_lens: Floats, z: Any, weights: Any) -> None:
        z = to_redshift(z, "z_source")
        if weights is None:
            common_shape(z_lens=z_lens, z_source=z)
            efficiencies = background.inverse_sigma_crit(z_lens, z)
        else:
            weights = to_number(weights, "source_weights", domain="non-negative")
            if np.ndim(z) != 1 or np.shape(weights) != np.shape(z) or not weights.any():
                raise InputError(
                    "source_weights needs one weight for each z_source, in one dimension and not "
                    f"all zero, but their shapes are {np.shape(weights)} and {np.shape(z)}."
                )
            weights = owned(weights / weights.sum())
            efficiencies = background.inverse_sigma_crit(z_lens, z.reshape(-1, *[1] * z_lens.ndim))
        self._set(z=owned(z), weights=weights, _efficiencies=owned(efficiencies))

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
        pairs: Any = [(1.0, self._efficiencies)]
        if self.weights is not None:
            pairs = zip(self.weights, self._efficiencies, strict=True)
        return sum(w * function(scaled(sigma, e), scaled(excess, e)) for w, e in pairs if w)

    def excess(self, sigma: Floats, excess: Floats) -> Floats:
        """The DeltaSigma that their shapes give, when weighted by 1 / Sigma_crit^2."""
        each = np.atleast_1d(self._efficiencies)
        weights = each if self.weights is None else each * self.weights
        pairs = zip(weights / (weights @ each), each, strict=True)
        return sum(w * mean_ellipticity(sigma * e, excess * e) for w, e in pairs if w)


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
