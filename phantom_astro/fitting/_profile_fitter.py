"""Fits of a profile to binned densities."""

import math
from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._boundary import FloatArray, Floats, as_quantity, owned, to_scalar, to_value, with_unit
from .._constants import DENSITY
from ..cosmology._api import as_cosmology
from ..exceptions import DataWarning, InputError, _warn
from ..profiles import Profile, SolitonNFWComposite
from ..profiles._api import Core, implied_m22, look_up
from ._bins import enough_bins, rows_in_range, same_length
from ._fitter import Curves, Fitter
from ._parameters import Parameter, Values
from ._priors import LogUniform, Uniform
from ._window_scan import WindowScan, scan_windows

_SCAN_KEY = "composite_numerical"


class ProfileFitter(Fitter):
    """A fit of any profile to spherically averaged densities, such as a simulated halo's.

    No starting guess is needed. Densities and radii of the profile get log-uniform priors that
    reach well beyond the data, and shape parameters uniform ones; ``print(fitter)`` lists them.

    Parameters
    ----------
    r : Quantity
        Physical radii of the bins, in any order.
    rho : Quantity
        Their densities. Masked, NaN and non-positive bins are dropped with a warning.
    model : str or type, optional
        A key of `Profile.models`, or a subclass of `Profile`. The default is "nfw", or
        "soliton_nfw" if `cosmo` is fuzzy. With "composite_numerical", `run` does not sample, and
        returns what `scan` does by default.
    error : Quantity, optional
        Gaussian errors: of the density if they are densities, of its logarithm if in ``u.dex``.
        Without them the parameter "scatter", in dex, is fitted too.
    r_min, r_max : Quantity, optional
        The range to fit.
    cosmo : Cosmology, optional
        It allows input in h units.
    parameters : dict, optional
        A prior, or a value to hold, for any parameter by name.
    name : str, optional
        For titles.
    """

    _class: Any
    _r: FloatArray
    _rho: FloatArray
    _error: FloatArray | None
    _in_log: bool
    _scans: bool

    def __init__(
        self,
        r: u.Quantity,
        rho: u.Quantity,
        model: Any = None,
        *,
        error: u.Quantity | None = None,
        r_min: u.Quantity | None = None,
        r_max: u.Quantity | None = None,
        cosmo: Any = None,
        parameters: Mapping[str, Any] | None = None,
        name: str = "",
    ) -> None:
        cosmo = None if cosmo is None else as_cosmology(cosmo)
        h = None if cosmo is None else cosmo._background.h
        scans = isinstance(model, str) and model.lower() == _SCAN_KEY
        key, cls = look_up("soliton_nfw" if scans else model, cosmo)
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

        limits = {"r_min": r_min, "r_max": r_max}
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
        self._set(_class=cls, _r=owned(radius[rows]), _rho=owned(density[rows]), _scans=scans)
        self._set(_error=None if sigma is None else owned(sigma[rows]), _in_log=bool(in_log))
        self._declare(
            self._default_parameters(),
            parameters,
            model=key,
            n_points=len(rows),
            name=str(name),
            cosmo=cosmo,
            references=Profile.models[key].references if cls._class_key() else (),
        )
        enough_bins(len(rows), len(self._space.axes), len(radius))

    def run(self, seed: int | None = None, **options: Any) -> Any:
        """Find the posterior's maximum, and sample until the chain has converged.

        Parameters
        ----------
        seed : int, optional
        **options
            `walkers`, `min_effective`, `max_steps` and `progress`, as in `RotationCurveFitter.run`.

        Returns
        -------
        FitResult
            Or a `WindowScan`, which needs no seed, if the model is "composite_numerical".
        """
        if not self._scans:
            return super().run(seed, **options)
        if unused := [name for name in options if name != "progress"]:
            raise InputError(
                f"{_SCAN_KEY!r} does not sample, so run() has no option {unused[0]!r}. "
                "The scan's own options go to scan()."
            )
        return self.scan()

    def scan(
        self,
        *,
        r_c: u.Quantity | None = None,
        statistic: str = "chi2",
        soliton_range: tuple[float, float] = (2.0, 3.5),
        nfw_range: tuple[float, float] = (3.5, 10.0),
        retries: int = 10,
        retry_bound: str = "soliton_low",
    ) -> WindowScan:
        """Fit the composite without sampling, as in Appendix C of the PHANTOM paper.

        The soliton is fitted inside a radius and the NFW halo outside another, by unweighted
        least squares in log density. Each radius is the best of 100 multiples of `r_c`.

        Parameters
        ----------
        r_c : Quantity, optional
            A guess at the core radius; by default where the density has fallen to half.
        statistic : {"chi2", "rmse", "aic", "bic"}
            What ranks the windows. AIC and BIC mostly reward a window for its number of bins.
        soliton_range, nfw_range : pair of float
            The multiples of `r_c` to scan.
        retries : int
            How often to raise `retry_bound` by 0.2 and scan again while the two do not cross.
        retry_bound : {"soliton_low", "soliton_high", "nfw_low", "nfw_high"}
        """
        if self._class is not SolitonNFWComposite:
            raise InputError(
                f"scan() fits 'soliton_nfw', but this fitter's model is {self._model!r}."
            )
        if self._space.chosen:
            raise InputError("scan() has no priors or fixed values. Drop parameters, or sample.")
        if self._error is not None:
            _warn("scan() is unweighted, and does not use the errors.", DataWarning)
        h = None if self._cosmo is None else self._cosmo._background.h
        result = scan_windows(
            self._r,
            self._rho,
            self._name,
            guess=None if r_c is None else to_scalar(to_value(r_c, u.kpc, "r_c", h=h), "r_c"),
            statistic=statistic,
            soliton_range=soliton_range,
            nfw_range=nfw_range,
            retries=retries,
            retry_bound=retry_bound,
        )
        if result.notes:
            _warn(" ".join(result.notes), DataWarning)
        return result

    def _default_parameters(self) -> list[Parameter]:
        r, rho = self._r, self._rho
        shells = 4 * math.pi * rho * r**3
        # Far enough for a profile whose scale radius is at either end of its own range.
        spans = {
            u.kpc: (r[0] / 30, r[-1] * 30),
            DENSITY: (rho.min() / 1e5, rho.max() * 1e6),
            u.Msun: (shells.min() / 1e3, shells.max() * 1e6),
        }
        declared = []
        for name, item in self._class.parameters.items():
            default: Any = None if item.default is None else item.default * item.unit
            if item.default is None and item.unit in spans:
                default = LogUniform(*(spans[item.unit] * item.unit))
            elif item.unit == u.one and np.isfinite(item.limits).all() and not item.held:
                default = Uniform(*item.limits)
            declared.append(Parameter(name, item.unit, default, limits=item.limits))
        if self._error is None:
            declared.append(Parameter("scatter", u.one, LogUniform(1e-4, 3.0)))
        return declared

    def _build(self, p: Values) -> Any:
        return self._class._from_floats(**{name: p[name] for name in self._class.parameters})

    def _sigma(self, p: Values) -> Floats:
        return p["scatter"] if self._error is None else self._error

    def _residuals(self, p: Values) -> FloatArray:
        model = self._build(p)._density(self._r)
        misfit = np.log10(self._rho / model) if self._in_log else self._rho - model
        return misfit / self._sigma(p)

    def _chi2(self, p: Values) -> FloatArray:
        residuals = self._residuals(p)
        return np.einsum("ij,ij->i", residuals, residuals)

    def _log_likelihood(self, p: Values) -> FloatArray:
        width = len(self._r) * np.log(p["scatter"][:, 0]) if self._error is None else 0.0
        return -0.5 * self._chi2(p) - width

    def _derived(self, p: Values) -> dict[str, Any]:
        found: dict[str, Any] = {}
        profile = self._build(p)
        if self._class is SolitonNFWComposite:
            found["r_junction"] = with_unit(profile._junction, u.kpc)
            found["crosses"] = profile._crosses
            found["m22"] = implied_m22(p["rho_c"], p["r_c"])
        elif issubclass(self._class, Core):
            found["m22"] = self._class._m22(p["rho_c"], p["r_c"])
        return found

    def _profile(self, p: Values) -> Profile:
        return self._build(p)

    def _remarks(self, best: Values) -> list[str]:
        return list(self._build(best)._remarks())

    def _notes(self, samples: QTable, best: Values) -> list[str]:
        notes = []
        misfit = self._residuals(best)
        # Independent residuals keep this within 1 / sqrt(bins) of zero.
        correlation = misfit[1:] @ misfit[:-1] / (misfit @ misfit)
        if correlation > 4 / math.sqrt(len(misfit)):
            notes.append(
                f"Residuals of neighbouring bins are correlated ({correlation:.2f}), but the fit "
                "takes them as independent, so its intervals are too narrow."
            )
        return notes

    def _curves(self, best: Values, draws: Values) -> Curves:
        grid = np.geomspace(self._r[0], self._r[-1], 200)
        profile, components = self._build(best), {}
        if self._class is SolitonNFWComposite:
            parts = {"soliton": profile.soliton, "NFW": profile.nfw}
            components = {label: part._density(grid) for label, part in parts.items()}
        sigma = self._sigma(best)
        return Curves(
            x=self._r * u.kpc,
            y=self._rho * DENSITY,
            error=math.log(10) * sigma * self._rho if self._in_log else sigma,
            model=profile._density(self._r),
            residual=self._residuals(best),
            grid=grid,
            line=profile._density(grid),
            draws=self._build(draws)._density(grid),
            x_label="radius",
            y_label="density",
            components=components,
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

    def _describe(self) -> dict[str, Any]:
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
