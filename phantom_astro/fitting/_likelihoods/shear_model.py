"""What a stack of haloes would show in a lensing profile, for each row of a fit's parameters.

`lensing.StackTable` gives Sigma and DeltaSigma. From there the steps are those of the measurement:

1. shapes give the reduced shear, so the signal is divided by 1 - kappa if the sources are known;
2. it is averaged over the stack's masses, and over the sources in each bin;
3. it is multiplied by the survey's calibration.

The masses are log-normal about a mean M, at one concentration. A halo of f times the mass is then
the same halo with all its lengths f^(1/3) times longer, and five values of f give the mean.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from ..._boundary import FloatArray, Floats
from ...lensing._api import Sources, Stack, StackTable, mean_ellipticity
from .annuli import bin_rule
from .shear_data import ShearData

_NODES, _WEIGHTS = hermegauss(5)


def mass_factors(scatter: float) -> list[tuple[float, float]]:
    """Masses over their mean, with their shares, for a normal `scatter` in ln M."""
    if not scatter:
        return [(1.0, 1.0)]
    factors = np.exp(scatter * _NODES - scatter**2 / 2)
    return list(zip(factors, _WEIGHTS / _WEIGHTS.sum(), strict=True))


class Scene(NamedTuple):
    """The lenses and the sources, with a row for each trial."""

    #: Each mass's share of the stack, and its haloes.
    members: list[tuple[float, Stack]]
    sources: Sources | None
    calibration: Floats


class ShearModel:
    """The signal in the data's bins, or else at the radii `R`, without the boost."""

    def __init__(
        self,
        data: ShearData,
        has_sources: bool,
        offset_model: str | None,
        largest_offset: float,
        R: FloatArray | None = None,
    ) -> None:
        self._is_shear, self._means, critical = data.is_shear, None, data.Sigma_crit
        if R is not None:
            critical = None if critical is None else np.interp(R, data.R, critical)
        elif data.annuli is None:
            R = data.R
        else:
            radii, weights = bin_rule(data.R, data.annuli)
            R, bins = radii.ravel(), np.arange(radii.size) // radii.shape[1]
            critical = None if critical is None else critical[bins]
            self._means = weights.reshape(-1, 1) * np.eye(len(radii))[bins]
        self._critical = critical
        needs_kappa = has_sources or critical is not None
        self._table = StackTable(R, (0, 2) if needs_kappa else (2,), offset_model, largest_offset)

    def __call__(self, scene: Scene) -> FloatArray:
        """Shape (n, bins): the reduced shear, or DeltaSigma in Msun/kpc^2."""
        first, *others = (
            share * scene.calibration * self._measured(self._table(stack), scene.sources)
            for share, stack in scene.members
        )
        signal = sum(others, first)
        return signal if self._means is None else signal @ self._means

    def excess(self, scene: Scene) -> FloatArray:
        """The true DeltaSigma at the radii `R`, which is linear in the mass."""
        return np.sum([share * self._table(stack)[-1] for share, stack in scene.members], axis=0)

    def _measured(self, projections: list[FloatArray], sources: Sources | None) -> FloatArray:
        if sources is not None and self._is_shear:
            return sources.mean(mean_ellipticity, *projections)  # type: ignore[return-value]
        if sources is not None:
            return sources.excess(*projections)  # type: ignore[return-value]
        if (critical := self._critical) is None:
            return projections[0]
        return critical * mean_ellipticity(*(values / critical for values in projections))
