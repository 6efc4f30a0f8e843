"""The likelihood of a rotation curve (Li, Lelli, McGaugh & Schombert 2020, ApJS 247, 31).

With d the distance over the listed one, and R, i0 and the curve's baryons as listed,

    V^2 = [V_halo^2(d R) + V_components^2(d R) + d sum(ml V|V|)] (sin i / sin i0)^2

is compared with the listed velocities. Where V^2 is negative, so is V: rejecting such a trial would
let one noisy point put a wall across the whole posterior.
"""

from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._boundary import FloatArray, Floats, owned, to_value
from ..._constants import KM2_S2, KM_S, G
from ..._distributions import LogNormal
from ..._parameter import Parameter
from ..._registry import choose
from ...data import RotationCurve
from ...exceptions import InputError
from ...profiles import Profile
from ...profiles._api import Disk, signed_root
from .._priors.parameters import Columns, is_prior
from .._system import System, total_of
from .base import State
from .floats import FloatLikelihood
from .galaxy import Galaxy, component_notes
from .noise import (
    CORRELATED_REFERENCE,
    NOISE_AMPLITUDE,
    NOISE_LENGTH,
    correlated_part,
    innovations,
    whitening,
)
from .points import Curves, gaussian_constant

#: The medians of the noise's priors, over the highest velocity and over the last radius,
_NOISE_SHARES = 0.05, 0.2
#: and their width in dex.
_NOISE_DEX = 0.5
#: The figure of a longer curve leaves out the correlated noise, which needs a dense solve.
_DENSE_POINTS = 2000


class RotationCurveLikelihood(FloatLikelihood):
    """Gaussian in the listed velocities, in km/s, for any halo plus the galaxy's baryons."""

    kind = "rotation_curve"
    z = 0.0
    _takes_disks = True
    _error_parameters = ("noise_amplitude",)
    # The distance stands in for the redshift of a nearby galaxy.
    _z_tolerance = 0.05
    _galaxy: Galaxy
    _correlated: bool
    _covariance: FloatArray | None

    def __init__(self, curve: RotationCurve, noise: str, covariance: u.Quantity | None) -> None:
        correlated = choose("kind of noise", noise, ("independent", "correlated")) == "correlated"
        if correlated and covariance is not None:
            raise InputError(
                "covariance replaces the errors that noise='correlated' would add to. Give one."
            )
        cited = [*curve.references, "Li et al. 2020, ApJS 247, 31"]
        self._set(
            _galaxy=Galaxy(curve),
            _correlated=correlated,
            _covariance=None if covariance is None else _checked_covariance(covariance, curve),
            _n_points=len(curve),
            name=curve.name,
            references=(*cited, *[CORRELATED_REFERENCE] * correlated),
        )
        errors = curve.velocity_error.value
        if self._covariance is not None:
            errors = 1 / np.diag(self._whitening)
        elif not correlated:
            self._set(_advice="If neighbouring points share their errors, use noise='correlated'.")
        self._set(_constant=gaussian_constant(errors))

    @cached_property
    def _whitening(self) -> FloatArray:
        assert self._covariance is not None
        return whitening(self._covariance)

    @cached_property
    def _points(self) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        """The radii, the components' V|V|, the velocities and their errors."""
        curve = self._galaxy.curve
        squares = self._galaxy.squares()
        return curve.radius.value, squares, curve.velocity.value, curve.velocity_error.value

    def _nuisance(self) -> list[Parameter]:
        found = self._galaxy.parameters()
        if self._correlated:
            radii, _, velocities, errors = self._points
            speed = _NOISE_SHARES[0] * max(velocities.max(), errors.max()) * KM_S
            length = _NOISE_SHARES[1] * radii[-1] * u.kpc
            found += [
                NOISE_AMPLITUDE.changed(prior=LogNormal(speed, _NOISE_DEX)),
                NOISE_LENGTH.changed(prior=LogNormal(length, _NOISE_DEX)),
            ]
        return found

    @property
    def galaxy_properties(self) -> tuple[str, ...]:  # type: ignore[override]
        # A "minimum disc", with its mass-to-light ratio held at zero, says nothing of the stars.
        ratios = [self._chosen.get(f"ml_{name}", 1) for name in self._galaxy.luminosities]
        stars = any(is_prior(ratio) or np.any(np.asarray(ratio) != 0) for ratio in ratios)
        sized = self._galaxy.effective_radius is not None
        pulls = bool(self._galaxy.components)
        return ("stellar_mass",) * stars + ("effective_radius",) * sized + ("baryons",) * pulls

    def complete_values(self, p: dict[str, Floats]) -> dict[str, Floats]:
        return self._galaxy.completed(p)

    def _squared(
        self, system: System, p: Columns, radii: FloatArray, squares: FloatArray
    ) -> FloatArray:
        """The model's V^2 as the catalogue would list it, at its own distance and inclination."""
        r = p["distance_ratio"] * radii
        total = np.atleast_2d(total_of(system.parts)._mass(r) / r)
        projection = p["sine_ratio"] ** 2
        total *= G * projection
        for disk in system.disks.values():
            total = total + disk._squared_speed(r) * projection
        if len(squares):
            total += (self._galaxy.weights(p, len(total)) * projection) @ squares
        return total

    def _velocities(self, system: System, p: Columns) -> FloatArray:
        """The model at the data's radii, in km/s; shape (n, points)."""
        return signed_root(self._squared(system, p, *self._points[:2]))  # type: ignore[return-value]

    def _misfit(self, system: System, p: Columns) -> tuple[FloatArray, Floats]:
        """Model less data as independent unit Gaussians, and ln det C over that of the errors."""
        radii, _, velocities, errors = self._points
        misfit = self._velocities(system, p)
        misfit -= velocities
        if self._correlated:
            noise = p["noise_amplitude"], p["noise_length"]
            misfit, log_determinant = innovations(misfit, radii, errors**2, *noise)
            return misfit, log_determinant - 2 * np.log(errors).sum()
        if self._covariance is not None:
            return misfit @ self._whitening, 0.0
        misfit *= 1 / errors
        return misfit, 0.0

    def float_log_likelihood(self, state: State) -> FloatArray:
        system, p = state.system, state.values
        misfit, log_determinant = self._misfit(system, p)
        return -0.5 * (np.einsum("ij,ij->i", misfit, misfit) + log_determinant)

    def report_chi2(self, best: State) -> FloatArray:
        return np.square(self._misfit(best.system, best.values)[0]).sum(axis=1)

    def report_columns(self, at: State) -> dict[str, Any]:
        known = "stellar_mass" in at.values
        return {"stellar_mass": at.values["stellar_mass"] << u.Msun} if known else {}

    def report_figure(self, best: State, draws: State) -> Curves:
        galaxy, curve, p = self._galaxy, self._galaxy.curve, best.values
        radii, _, velocities, errors = self._points
        grid = np.linspace(radii[0], radii[-1], 64)
        # The data's own radii are where the baryons' curves bend.
        grid = np.union1d(grid, radii[:: 1 + len(radii) // 128])
        squares = galaxy.squares(grid)
        parts = {
            name: _own_square(part, p["distance_ratio"] * grid) * p["sine_ratio"] ** 2
            for name, part in (best.parts | best.system.disks).items()
        }
        baryons = galaxy.weights(p, 1).T * p["sine_ratio"] ** 2 * squares
        for name, square in zip(galaxy.components, baryons, strict=True):
            parts[f"{name} (listed)" if name in parts else name] = square
        components = {k: signed_root(square) for k, square in parts.items() if len(parts) > 1}
        model = self._velocities(best.system, p)
        line = signed_root(self._squared(best.system, p, grid, squares))
        if self._correlated and len(radii) <= _DENSE_POINTS:
            noise = p["noise_amplitude"].item(), p["noise_length"].item()
            wander = correlated_part(velocities - model[0], radii, errors**2, *noise, grid)
            components["with correlated noise"] = line + wander
        independent = not self._correlated and self._covariance is None
        return Curves(
            x=curve.radius,
            y=curve.velocity,
            error=errors if self._covariance is None else np.sqrt(np.diag(self._covariance)),
            model=model,
            residual=-self._misfit(best.system, p)[0],
            grid=grid,
            line=line,
            draws=signed_root(self._squared(draws.system, draws.values, grid, squares)),
            x_label="radius",
            y_label="rotation velocity",
            components=components,
            residual_label="residual" if independent else "whitened\nresidual",
        )

    def _data(self) -> QTable:
        table = self._galaxy.curve.to_table()
        if self._covariance is not None:
            table["covariance"] = self._covariance * KM2_S2
        return table

    def report_settings(self) -> dict[str, Any]:
        return {"noise": "correlated" if self._correlated else "independent"}

    def report_warnings(self, best: State) -> list[str]:
        r = best.values["distance_ratio"] * self._points[0]
        return [warning for disk in best.system.disks.values() for warning in disk._warnings_at(r)]

    def report_notes(self, best: State, draws: State) -> list[str]:
        curve, beside = self._galaxy.curve, best.system.components
        notes = self._galaxy.notes(bool(beside)) + component_notes(beside, curve, draws.values)
        if unknown := [
            f"{name}_error"
            for name in ("distance", "inclination")
            if getattr(curve, f"{name}_error") is None and name not in self._chosen
        ]:
            notes.append(
                f"The curve has no {' or '.join(unknown)}, so the intervals leave that uncertainty "
                "out."
            )
        if outwards := np.count_nonzero(self._velocities(best.system, best.values) < 0):
            notes.append(
                f"At {outwards} of the radii the best model's gas pulls outwards more than the "
                "rest pulls in, so no circular orbit exists there. Its velocity counts as negative."
            )
        return notes


def _own_square(part: Profile | Disk, r: Floats) -> Floats:
    """V^2 in the mid-plane."""
    return part._squared_speed(r) if isinstance(part, Disk) else G * part._mass(r) / r


def _checked_covariance(covariance: u.Quantity, curve: RotationCurve) -> FloatArray:
    matrix = to_value(covariance, KM2_S2, "covariance", domain="finite")
    if np.shape(matrix) != (len(curve),) * 2:
        raise InputError(
            f"covariance must be {len(curve)} by {len(curve)}, like the curve's points, but has "
            f"shape {np.shape(matrix)}."
        )
    own, listed = np.diag(matrix), curve.velocity_error.value**2
    if not np.allclose(own, listed, 1e-3) and np.allclose(np.sort(own), np.sort(listed), 1e-3):
        raise InputError(
            "covariance has the curve's errors in another order. A RotationCurve sorts its points "
            "by radius, so sort the matrix's rows and columns in the same way."
        )
    return owned(np.asarray(matrix))
