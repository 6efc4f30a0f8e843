"""The likelihood of binned densities."""

import math
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._boundary import FloatArray, Floats, as_quantity, owned, to_value
from ..._constants import DENSITY
from ...cosmology._api import Cosmology
from ...exceptions import DataWarning, InputError, _warn
from ...profiles import Profile, SolitonNFWComposite
from .._priors.distributions import LogUniform
from .._priors.marginals import Parameter, Values
from .base import BuiltInLikelihood, Curves, Prediction, gaussian_constant
from .bins import enough_bins, rows_in_range, same_length

#: A model that underflows at one bin is a very poor fit there, but not an impossible one.
_FLOOR = 1e-280


class DensityLikelihood(BuiltInLikelihood):
    """Gaussian in the density in Msun/kpc^3, or in its log10. The arguments are the fitter's."""

    _r: FloatArray
    _rho: FloatArray
    _error: FloatArray | None
    _in_log: bool

    def __init__(
        self,
        r: u.Quantity,
        rho: u.Quantity,
        error: u.Quantity | None,
        limits: dict[str, Any],
        cosmo: Cosmology | None,
        name: str,
    ) -> None:
        h = None if cosmo is None else cosmo._background.h
        in_log = error is None or _is_dex(getattr(error, "unit", None))
        radius = _with_gaps(r, u.kpc, "r", h)
        density = _with_gaps(rho, DENSITY, "rho", h)
        sigma = (
            None if error is None else _with_gaps(error, u.dex if in_log else DENSITY, "error", h)
        )
        if sigma is not None and not sigma.ndim:
            sigma = np.full(density.shape, sigma)
        same_length(r=radius, rho=density, error=sigma)
        if (radius < 0).any():
            raise InputError(f"r must not be negative, but reaches {np.nanmin(radius):g} kpc.")

        rows = rows_in_range(
            np.nan_to_num(radius), limits, lambda x, label: to_value(x, u.kpc, label, h=h)
        )
        filled = (radius[rows] > 0) & (density[rows] > 0)
        if not filled.all():
            _warn(
                f"{np.sum(~filled)} of {len(rows)} bins are empty or not positive, and were "
                f"dropped; the first is at index {rows[~filled].min()}.",
                DataWarning,
            )
        rows = rows[filled]
        enough_bins(len(rows), 3, len(radius))
        if sigma is not None and not (usable := sigma[rows] > 0).all():
            first = rows[~usable].min()
            raise InputError(
                f"error must be positive, but error[{first}] = {sigma[first]:g}. Correct it, or "
                "leave the errors out to fit a scatter."
            )
        self._set(_r=owned(radius[rows]), _rho=owned(density[rows]), _in_log=bool(in_log))
        self._set(_error=None if sigma is None else owned(sigma[rows]), _cosmo=cosmo, name=name)
        errors = np.ones(len(rows)) if sigma is None else sigma[rows]
        self._set(_n_points=len(rows), _constant=gaussian_constant(errors))

    def _nuisance(self) -> list[Parameter]:
        scatter = Parameter("scatter", u.one, LogUniform(1e-4, 3.0), positive=True)
        return [scatter] if self._error is None else []

    def _sigma(self, p: Values) -> Floats:
        return p["scatter"] if self._error is None else self._error

    def _residuals(self, profile: Profile, p: Values) -> FloatArray:
        model = np.atleast_2d(profile._density(self._r))
        if self._in_log:
            return np.log10(self._rho / np.maximum(model, _FLOOR)) / self._sigma(p)
        return (self._rho - model) / self._sigma(p)

    def _chi2(self, profile: Profile, p: Values) -> FloatArray:
        residuals = self._residuals(profile, p)
        return np.einsum("ij,ij->i", residuals, residuals)

    def _log_likelihood(self, profile: Profile, p: Values) -> FloatArray:
        width = len(self._r) * np.log(p["scatter"][:, 0]) if self._error is None else 0.0
        return -0.5 * self._chi2(profile, p) - width

    def _errors_are_fitted(self, free: set[str]) -> bool:
        return "scatter" in free

    def _notes(self, best: Prediction) -> list[str]:
        misfit = self._residuals(best.profile, best.nuisance)[0]
        # Independent residuals keep this within 1 / sqrt(bins) of zero.
        correlation = misfit[1:] @ misfit[:-1] / (misfit @ misfit)
        if not correlation > 4 / math.sqrt(len(misfit)):
            return []
        return [
            f"Residuals of neighbouring bins are correlated ({correlation:.2f}), but the fit "
            "takes them as independent, so its intervals are too narrow."
        ]

    def _curves(self, best: Prediction, draws: Prediction) -> Curves:
        grid = np.geomspace(self._r[0], self._r[-1], 200)
        parts = dict(best.parts) if len(best.parts) > 1 else {}
        if isinstance(halo := best.parts["halo"], SolitonNFWComposite):
            parts |= {"soliton": halo.soliton, "NFW": halo.nfw}
        sigma = self._sigma(best.nuisance)
        return Curves(
            x=self._r * u.kpc,
            y=self._rho * DENSITY,
            error=math.log(10) * sigma * self._rho if self._in_log else sigma,
            model=best.profile._density(self._r),
            residual=self._residuals(best.profile, best.nuisance),
            grid=grid,
            line=best.profile._density(grid),
            draws=draws.profile._density(grid),
            x_label="radius",
            y_label="density",
            components={label: part._density(grid) for label, part in parts.items()},
            x_scale="log",
            y_scale="log",
        )

    def _data(self) -> QTable:
        table = QTable({"r": self._r * u.kpc, "rho": self._rho * DENSITY})
        if self._error is not None and self._in_log:
            table["error_dex"] = self._error
        elif self._error is not None:
            table["error"] = self._error * DENSITY
        return table

    def _settings(self) -> dict[str, Any]:
        return {"residuals": "log" if self._in_log else "linear"}


def _is_dex(unit: Any) -> bool:
    """Whether errors are logarithmic. Those of a column of log densities carry its own unit."""
    return getattr(unit, "function_unit", unit) == u.dex


def _with_gaps(column: Any, unit: u.UnitBase, name: str, h: float | None) -> FloatArray:
    """A user's column as floats in `unit`, with NaN where it is masked or NaN."""
    mask = np.asarray(getattr(column, "mask", False))
    if mask.any():
        column = column.unmasked if hasattr(column, "unmasked") else column.filled(0)
    if unit == u.dex:
        column, unit = np.asarray(column) * u.one, u.one
    column = as_quantity(column, name, unit)
    gaps = mask | np.isnan(column.value)
    values = to_value(
        np.where(gaps, 0, column.value) * column.unit, unit, name, h=h, domain="finite"
    )
    return np.where(gaps, np.nan, values)
