"""A measured lensing profile, checked and cut to the range of a fit.

The bins in range are kept, in physical units, and their covariance is factorised once. If it was
estimated from N jackknife regions for p bins, its inverse is too large on average, and is
multiplied by (N - p - 2) / (N - 1) (Hartlap et al. 2007, A&A 464, 399).
"""

import math
from collections.abc import Callable

import astropy.units as u
import numpy as np
from astropy.table import QTable
from numpy.typing import ArrayLike

from ..._boundary import (
    Domain,
    FloatArray,
    has_dimension,
    owned,
    to_count,
    to_number,
    to_value,
)
from ..._constants import SURFACE_DENSITY
from ..._frozen import Frozen
from ...exceptions import InputError
from ...lensing._api import is_angle
from .annuli import Annuli, checked_annuli
from .bins import enough_bins, rows_in_range, same_length
from .boost import Boost, checked_boost
from .noise import whitening


class ShearData(Frozen):
    """Physical radii in kpc, with DeltaSigma in Msun/kpc^2 or with reduced shear.

    `to_length` converts the user's radii, and `per_area` makes their DeltaSigma physical.
    """

    R: FloatArray
    signal: FloatArray
    covariance: FloatArray
    boost: FloatArray
    is_shear: bool
    #: Turns residuals of the boost-corrected signal into independent unit Gaussians.
    whitening: FloatArray
    #: In kpc, if the model is to be averaged over the bins.
    annuli: Annuli | None
    #: In each bin, if DeltaSigma is to be divided by 1 - kappa.
    Sigma_crit: FloatArray | None
    #: How many the covariance was estimated from, if that is known.
    regions: int | None
    #: One row for each independent error of the boost: how one sigma changes it in the bins.
    boost_changes: FloatArray | None = None
    #: Whether the radii were given as angles.
    is_angular = False

    def __init__(
        self,
        R: u.Quantity,
        signal: ArrayLike,
        *,
        error: ArrayLike | None,
        covariance: ArrayLike | None,
        boost: Boost | None,
        boost_error: ArrayLike | None,
        edges: u.Quantity | Annuli | None,
        Sigma_crit: u.Quantity | None,
        regions: int | None,
        limits: dict[str, u.Quantity | None],
        to_length: Callable[..., FloatArray],
        h: float,
        per_area: float,
    ) -> None:
        radius = to_length(R, "R")
        is_shear = is_dimensionless(signal)

        def floats(
            value: ArrayLike | None, name: str, power: int = 1, domain: Domain = "finite"
        ) -> FloatArray:
            if name != "signal" and isinstance(
                unit := getattr(value, "unit", None), u.FunctionUnitBase
            ):
                raise InputError(f"{name} is in {unit}. Give it in linear units.")
            if is_shear:
                return np.asarray(to_number(value, name, domain=domain))
            given = to_value(value, SURFACE_DENSITY**power, name, h=h, domain=domain)
            return np.asarray(given * per_area**power)

        if (error is None) == (covariance is None):
            raise InputError("Give either error or covariance, and not both.")
        values = floats(signal, "signal")
        same_length(R=radius, signal=values)
        if covariance is None:
            sigma = floats(error, "error", domain="positive")
            sigma = sigma if np.ndim(sigma) else np.full(len(values), sigma)
            same_length(signal=values, error=sigma)
            matrix = np.diag(sigma**2)
        elif np.shape(matrix := floats(covariance, "covariance", 2)) != (len(values),) * 2:
            raise InputError(
                f"covariance must be {len(values)} by {len(values)}, like the bins, but has shape "
                f"{np.shape(matrix)}. To fit part of the data, pass all of it with R_min and R_max."
            )
        rows = rows_in_range(radius, limits, to_length)
        enough_bins(len(rows), 1, len(radius))
        matrix = matrix[np.ix_(rows, rows)]
        if regions is not None:
            if covariance is None:
                raise InputError("regions corrects a covariance, and has no effect on error.")
            regions = to_count(regions, "regions")
            matrix = matrix / _hartlap_factor(regions, len(rows))
        self._set(annuli=None, Sigma_crit=None, regions=regions)
        if edges is not None:
            annuli = checked_annuli(edges, radius, to_length)
            self._set(annuli=Annuli(*(None if x is None else owned(x[rows]) for x in annuli)))
        if Sigma_crit is not None:
            if is_shear:
                raise InputError("Sigma_crit is for DeltaSigma. A reduced shear takes z_source.")
            critical = floats(Sigma_crit, "Sigma_crit", domain="positive")
            critical = critical if np.ndim(critical) else np.full(len(values), critical)
            same_length(signal=values, Sigma_crit=critical)
            self._set(Sigma_crit=owned(critical[rows]))
        factor, changes = checked_boost(boost, boost_error, radius, rows, to_length)
        if changes is not None and len(changes):
            self._set(boost_changes=owned(changes))
        self._set(R=owned(radius[rows]), signal=owned(values[rows]), covariance=owned(matrix))
        self._set(boost=owned(factor), is_shear=is_shear, is_angular=is_angle(R, "R"))
        self._set(whitening=owned(whitening(matrix) / factor[:, None]))

    @property
    def unit(self) -> u.UnitBase:
        """The signal's unit."""
        return u.one if self.is_shear else SURFACE_DENSITY

    def notes(self) -> list[str]:
        """A sentence if the covariance's own noise widens the scatter of a fit by over 5%."""
        if self.regions is None:
            return []
        # The rms of error over quoted error for two parameters, from Wishart's distribution.
        spare = self.regions - len(self.R)
        excess = math.sqrt((self.regions - 2) * (spare - 2) / (spare * (spare - 1))) - 1
        text = (
            f"A covariance from {self.regions} regions is noisy for {len(self.R)} bins, so the "
            f"true errors are about {excess:.0%} larger. Use more regions, or fewer bins."
        )
        return [text] if excess > 0.05 else []

    def to_table(self) -> QTable:
        """Everything that the likelihood uses."""
        table = QTable({"R": self.R * u.kpc, "signal": self.signal, "covariance": self.covariance})
        if not self.is_shear:
            table["signal"] = self.signal * self.unit
            table["covariance"] = self.covariance * self.unit**2
        table["boost"] = self.boost
        if self.boost_changes is not None:
            table["boost_covariance"] = self.boost_changes.T @ self.boost_changes
        for name, values in zip(("R_inner", "R_outer", "R_std"), self.annuli or (), strict=False):
            if values is not None:
                table[name] = values * u.kpc
        if self.Sigma_crit is not None:
            table["Sigma_crit"] = self.Sigma_crit * SURFACE_DENSITY
        return table


def is_dimensionless(signal: ArrayLike) -> bool:
    """Whether a user's signal is a shear rather than a surface density."""
    first = signal[0] if isinstance(signal, list | tuple) and signal else signal
    unit = getattr(first, "unit", None)
    return unit is None or has_dimension(1 * unit, u.one)


def _hartlap_factor(regions: int, bins: int) -> float:
    """What unbiases the inverse of an estimated covariance (Hartlap et al. 2007, A&A 464, 399)."""
    if regions <= bins + 2:
        raise InputError(
            f"A covariance from {regions} regions cannot be inverted for {bins} bins, which need "
            f"more than {bins + 2}. Use more regions, or fewer bins."
        )
    return (regions - bins - 2) / (regions - 1)
