"""The Gaussian likelihood of binned densities, and the base of all likelihoods of densities.

With d the data less the model, which is averaged over each bin as in `averages`,

    ln L = -1/2 [d^T C^-1 d + ln det(2 pi C)].

d is in log10 of the density, unless the errors are linear and independent. C has the squared errors
on its diagonal, or a fitted scatter if there are none. Correlated noise adds the term of `noise`,
along ln r.
"""

import math
from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._boundary import FloatArray, Floats, owned
from ..._constants import DENSITY
from ..._distributions import LogNormal, LogUniform
from ..._parameter import Parameter, declare
from ...cosmology._api import Cosmology, MassDefinition
from ...exceptions import InputError
from ...profiles import Profile, SolitonNFWComposite
from .._priors.parameters import Columns
from .averages import Cells, Points, Shells
from .base import State
from .density_data import Binned
from .floats import FloatLikelihood
from .noise import CORRELATED_REFERENCE, NOISE_AMPLITUDE, NOISE_LENGTH, correlated_part, innovations
from .points import Curves, gaussian_constant

#: A model that underflows at one bin is a very poor fit there, but not an impossible one.
FLOOR = 1e-280
#: The medians of the correlated noise's amplitude in dex and length in ln r, and their widths.
_AMPLITUDE, _LENGTH, _NOISE_DEX = 0.05, 0.5, 0.5
_DENSE_POINTS = 2000
_SCATTER = declare("scatter", prior=LogUniform(1e-4, 3.0), label=r"\sigma_{\mathrm{scatter}}")
_NOISE = [
    declare(each.name, prior=LogNormal(median, _NOISE_DEX), domain=each.domain, label=each.label)
    for each, median in ((NOISE_AMPLITUDE, _AMPLITUDE), (NOISE_LENGTH, _LENGTH))
]


class ProfileLikelihood(FloatLikelihood):
    """A likelihood that can be shown as densities in bins."""

    kind = "density"
    _error_parameters = ("scatter", "noise_amplitude")
    _bins: Points
    _rho: FloatArray
    #: The mass that its fitter reports, if any.
    _definition: MassDefinition | None = None

    def _place(
        self, bins: Points, rho: FloatArray, cosmo: Cosmology | None, z: float | None, name: str
    ) -> None:
        self._set(_bins=bins, _rho=owned(rho), _n_points=len(rho), _cosmo=cosmo, z=z, name=name)

    def report_notes(self, best: State, draws: State) -> list[str]:
        if self._definition is None or self._cosmo is None:
            return []
        density = self._definition.density(best.cosmo._background, np.float64(self.z or 0))
        radius, name = np.ravel(best.profile._overdensity_radius(density))[0], self._definition.name
        if np.isnan(radius):
            return [f"The best profile nowhere has the mean density of {name}, and so no M{name}."]
        if radius < 1.2 * self._bins.reach:
            return []
        return [
            f"The data end at {self._bins.reach:.3g} kpc, so R{name} = {radius:.3g} kpc and its "
            "mass are extrapolated."
        ]

    def _figure(
        self, best: State, draws: State, error: Floats, residual: Floats, **more: Any
    ) -> Curves:
        r = self._bins.r
        grid = np.geomspace(r[0], r[-1], 200)
        parts = dict(best.parts) if len(best.parts) > 1 else {}
        if isinstance(halo := best.parts["halo"], SolitonNFWComposite):
            parts |= {"soliton": halo.soliton, "NFW": halo.nfw}
        return Curves(
            x=r * u.kpc,
            y=self._rho * DENSITY,
            error=error,
            model=self._bins.density(best.profile),
            residual=residual,
            grid=grid,
            line=best.profile._density(grid),
            draws=draws.profile._density(grid),
            x_label="radius",
            y_label="density",
            components={label: part._density(grid) for label, part in parts.items()},
            x_scale="log",
            y_scale="log",
            **more,
        )

    def _data(self) -> QTable:
        bins = self._bins
        table = QTable({"r": bins.r * u.kpc})
        if isinstance(bins, Shells):
            table["r_inner"], table["r_outer"] = bins.inner * u.kpc, bins.outer * u.kpc
        if isinstance(bins, Cells):
            table.meta.update(cell_kpc=bins.size, cell_xyz=bins.offset.tolist())
        table["rho"] = self._rho * DENSITY
        return table


def correlation_notes(misfit: FloatArray) -> list[str]:
    """A sentence if residuals that were taken as independent are not."""
    # Independent residuals keep this within 1 / sqrt(bins) of zero.
    correlation = misfit[1:] @ misfit[:-1] / (misfit @ misfit)
    if not correlation > 4 / math.sqrt(len(misfit)):
        return []
    return [
        f"Residuals of neighbouring bins are correlated ({correlation:.2f}), but the fit takes "
        "them as independent, so its intervals are too narrow. Use noise='correlated'."
    ]


class DensityLikelihood(ProfileLikelihood):
    """Gaussian in the density in Msun/kpc^3, or in its log10.

    Correlated noise is in log10, with the covariance
    noise_amplitude^2 exp(-|ln(r_i / r_j)| / noise_length).
    """

    _error: FloatArray | None
    _in_log: bool
    _correlated: bool
    _advice = "Try another profile, or noise='correlated'."

    def __init__(
        self, data: Binned, correlated: bool, cosmo: Cosmology | None, z: float | None, name: str
    ) -> None:
        rows = data.kept(data.rho > 0, "empty or not positive")
        error = None if data.error is None else data.error[rows]
        if error is not None and not (error > 0).all():
            first = rows[~(error > 0)].min()
            raise InputError(
                f"error must be positive, but error[{first}] = {error[rows == first][0]:g}. "
                "Correct it, or leave the errors out to fit a scatter."
            )
        if error is not None and correlated and not data.in_dex:
            error = error / (math.log(10) * data.rho[rows])
        self._place(data.bins(rows), data.rho[rows], cosmo, z, name)
        self._set(_error=None if error is None else owned(error), _correlated=correlated)
        self._set(_in_log=bool(error is None or data.in_dex or correlated))
        self._set(_constant=gaussian_constant(np.ones(len(rows)) if error is None else error))
        self._set(references=(CORRELATED_REFERENCE,) * correlated)

    def _nuisance(self) -> list[Parameter]:
        if not self._correlated:
            return [_SCATTER] * (self._error is None)
        # Correlated noise can take up all the scatter, which must then not run to a bound.
        scatter = _SCATTER.changed(prior=LogNormal(_AMPLITUDE / 10, 1.0))
        return [scatter] * (self._error is None) + _NOISE

    def _sigma(self, p: Columns) -> FloatArray:
        return p["scatter"] if self._error is None else self._error

    def _difference(self, profile: Profile) -> FloatArray:
        model = self._bins.density(profile)
        return np.log10(self._rho / np.maximum(model, FLOOR)) if self._in_log else self._rho - model

    def _misfit(self, profile: Profile, p: Columns) -> tuple[FloatArray, Floats]:
        """Data less model as independent unit Gaussians, and the ln det C that is not constant."""
        difference, sigma = self._difference(profile), self._sigma(p)
        if not self._correlated:
            fitted = self._error is None
            return difference / sigma, 2 * len(self._rho) * np.log(sigma[:, 0]) if fitted else 0.0
        noise = p["noise_amplitude"], p["noise_length"]
        difference = np.broadcast_to(difference, (len(noise[0]), len(self._rho)))
        misfit, log_determinant = innovations(difference, np.log(self._bins.r), sigma**2, *noise)
        return misfit, log_determinant - (0 if self._error is None else 2 * np.log(sigma).sum())

    def report_chi2(self, best: State) -> FloatArray:
        return np.square(self._misfit(best.profile, best.values)[0]).sum(axis=1)

    def float_log_likelihood(self, state: State) -> FloatArray:
        profile, p = state.profile, state.values
        misfit, log_determinant = self._misfit(profile, p)
        return -0.5 * (np.einsum("ij,ij->i", misfit, misfit) + log_determinant)

    def report_notes(self, best: State, draws: State) -> list[str]:
        notes, r = super().report_notes(best, draws), self._bins.r
        if not self._correlated:
            notes += correlation_notes(self._misfit(best.profile, best.values)[0][0])
        elif best.values["noise_length"].item() > math.log(r[-1] / r[0]) / 2:
            notes.append(
                "The noise is correlated over most of the range, so it also shifts the profile as "
                "a whole: the model's densities and mass can lie well off the halo's own."
            )
        return notes if isinstance(self._bins, Shells) else notes + self._width_notes(best)

    def _width_notes(self, best: State) -> list[str]:
        """A sentence if the best profile, averaged over shells, would fit differently."""
        r, first = np.unique(self._bins.r, return_index=True)
        if len(r) < 3:
            return []
        shift = (Shells.around(r).density(best.profile) / best.profile._density(r))[0] - 1
        sigma = self._sigma(best.values) * (math.log(10) if self._in_log else 1 / self._rho)
        sigma = np.broadcast_to(np.ravel(sigma), self._rho.shape)
        significance = np.linalg.norm(shift / sigma[first])
        typical = float(np.median(np.abs(shift)))
        if not (typical > 0.01 or (typical > 0.002 and significance > 3)):
            return []
        return [
            "The bins are wide, and the model is taken at their radii. If they are means over "
            f"shells, that is off by about {100 * typical:.2g}% and biases the fit: give edges."
        ]

    def report_figure(self, best: State, draws: State) -> Curves:
        p, sigma = best.values, self._sigma(best.values)
        curves = self._figure(
            best,
            draws,
            math.log(10) * sigma * self._rho if self._in_log else sigma,
            self._misfit(best.profile, p)[0],
            residual_label="whitened\nresidual" if self._correlated else "residual",
        )
        if not self._correlated or len(self._rho) > _DENSE_POINTS:
            return curves
        wander = correlated_part(
            self._difference(best.profile)[0],
            np.log(self._bins.r),
            np.broadcast_to(np.ravel(sigma) ** 2, self._rho.shape),
            p["noise_amplitude"].item(),
            p["noise_length"].item(),
            np.log(curves.grid),
        )
        noisy = {"with correlated noise": curves.line * 10**wander}
        return replace(curves, components={**curves.components, **noisy})

    def _data(self) -> QTable:
        table = super()._data()
        if self._error is not None and self._in_log:
            table["error_dex"] = self._error
        elif self._error is not None:
            table["error"] = self._error * DENSITY
        return table

    def report_settings(self) -> dict[str, Any]:
        return {
            "residuals": "log" if self._in_log else "linear",
            "noise": "correlated" if self._correlated else "independent",
            "average": self._bins.kind,
        }
