"""A measured lensing profile, checked and cut to the range of a fit."""

import math
from collections.abc import Callable
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._boundary import FloatArray, Floats, has_dimension, owned, to_count, to_number, to_value
from ..._constants import SURFACE_DENSITY
from ..._frozen import Frozen
from ...exceptions import InputError
from .annuli import Annuli, checked_annuli
from .bins import enough_bins, rows_in_range, same_length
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

    def __init__(
        self,
        R: Any,
        signal: Any,
        *,
        error: Any,
        covariance: Any,
        boost: Any,
        edges: Any,
        Sigma_crit: Any,
        regions: Any,
        limits: dict[str, Any],
        to_length: Callable[..., Floats],
        h: float,
        per_area: float,
    ) -> None:
        radius = to_length(R, "R")
        is_shear = is_dimensionless(signal)

        def floats(value: Any, name: str, power: int = 1, domain: Any = "finite") -> Floats:
            if name != "signal" and isinstance(getattr(value, "unit", None), u.FunctionUnitBase):
                raise InputError(f"{name} is in {value.unit}. Give it in linear units.")
            if is_shear:
                return to_number(value, name, domain=domain)
            given = to_value(value, SURFACE_DENSITY**power, name, h=h, domain=domain)
            return given * per_area**power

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
        factor = _boost_factors(boost, radius, rows, to_length)
        self._set(R=owned(radius[rows]), signal=owned(values[rows]), covariance=owned(matrix))
        self._set(boost=owned(factor), is_shear=is_shear)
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
        for name, values in zip(("R_inner", "R_outer", "R_std"), self.annuli or (), strict=False):
            if values is not None:
                table[name] = values * u.kpc
        if self.Sigma_crit is not None:
            table["Sigma_crit"] = self.Sigma_crit * SURFACE_DENSITY
        return table


def is_dimensionless(signal: Any) -> bool:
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


def _boost_factors(
    boost: Any, radius: FloatArray, rows: Any, to_length: Callable[[Any, str], Floats]
) -> FloatArray:
    """The boost factor in each fitted bin."""
    if boost is None:
        return np.ones(len(rows))
    if isinstance(boost, tuple | list) and len(boost) == 2 and np.ndim(boost[1]):
        nodes, factors = to_length(boost[0], "boost[0]"), to_number(boost[1], "boost[1]")
        same_length(**{"boost[0]": nodes, "boost[1]": factors})
        wanted, order = radius[rows], np.argsort(nodes)
        # Two profiles in the same bins have slightly different mean radii.
        if not nodes.size or wanted[0] < nodes.min() / 1.05 or wanted[-1] > nodes.max() * 1.05:
            raise InputError(
                f"The boost's radii do not cover the fitted bins, {wanted[0]:.4g} to "
                f"{wanted[-1]:.4g} kpc. Narrow the fit with R_min and R_max."
            )
        factors = np.interp(np.log(wanted), np.log(nodes[order]), factors[order])
    else:
        same_length(R=radius, boost=(factors := to_number(boost, "boost")))
        factors = factors[rows]
    if factors.min() < 0.5:
        raise InputError(
            f"boost is the whole factor, near 1 at large radii, but reaches {factors.min():.3g}. "
            "If you have the excess over 1, add 1."
        )
    return factors
