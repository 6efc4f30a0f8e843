"""The likelihood of single stars' velocities under the spherical Jeans equation."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._boundary import FloatArray, Floats
from ..._constants import KM_S
from ..._distributions import LogUniform, Uniform
from ..._parameter import UNLIMITED, Parameter, declare
from ..._registry import choose
from ...data import StellarVelocities
from ...exceptions import InputError
from ...profiles import Profile
from ...profiles._api import StarVariances
from .._priors.parameters import Values, is_prior
from .._records import profile_record
from .base import State
from .floats import FloatLikelihood
from .galaxy import DISTANCE, as_measured
from .points import Curves
from .star_residuals import binned, foreground_remarks
from .tracer import Tracer

_MAS_YR = u.mas / u.yr
#: The speed in km/s of 1 mas/yr at 1 kpc.
_TRANSVERSE = float((u.kpc * _MAS_YR / u.rad).to(KM_S))
_MOTIONS = ("pm_ra_cosdec", "pm_dec")
_PROPER_MOTION = (
    declare(_MOTIONS[0], _MAS_YR, limits=UNLIMITED, label=r"\mu_{\alpha}\cos\delta"),
    declare(_MOTIONS[1], _MAS_YR, limits=UNLIMITED, label=r"\mu_{\delta}"),
)
_HALF_LIGHT = declare("half_light_radius", u.kpc, label=r"R_{\mathrm{half}}")
_TRACER_MASS = declare("tracer_mass", u.Msun, domain="non-negative", label=r"M_{\mathrm{tracer}}")
#: Flat in beta / (2 - beta), which treats radial and tangential orbits alike.
_BETA_TILDE = declare("beta_tilde", u.one, Uniform(-0.95, 1), (-0.98, 1.0), label=r"\tilde{\beta}")
#: The default range of r_a, in half-light radii.
_R_A = (0.04, 40.0)
#: A star at the very centre, where the dispersion may diverge, is moved out to this share of that.
_INNERMOST = 1e-3
#: The three-dimensional half-light radius over the projected one (Wolf et al. 2010).
_DEPROJECTED = 4 / 3
_TWO_BETAS = "beta and beta_tilde replace each other. Give one of the two."


class _Stars(NamedTuple):
    """Those that count, by rising radius."""

    R: FloatArray
    weight: FloatArray
    noise: FloatArray
    #: Rows whose sum, each times its coefficient, is a star's velocity about the galaxy's there.
    terms: FloatArray
    mean: float


class DispersionLikelihood(FloatLikelihood):
    """Each star's velocity is Gaussian, with the model's variance at its radius plus its error's.

    The density is per km/s of each velocity. A membership multiplies the star's logarithm.
    """

    kind = "dispersion"
    z = 0.0
    _error_parameters = True
    # The distance stands in for the redshift of a nearby galaxy.
    _z_tolerance = 0.05
    # A halo that is excluded for a step in its density would need the slow, fine grid.
    _needs_valid_rows = True
    _stars: StellarVelocities
    _tracer: Tracer
    _om: bool
    _self_gravity: bool

    def __init__(
        self, stars: StellarVelocities, tracer: Any, anisotropy: str, self_gravity: bool
    ) -> None:
        kind = choose("kind of anisotropy", anisotropy, ("constant", "osipkov_merritt"))
        if not isinstance(self_gravity, bool | np.bool_):
            raise InputError(
                f"self_gravity must be True or False, but got {self_gravity!r}. Give a mass as "
                "parameters={'tracer_mass': ...}."
            )
        self._set(
            _stars=stars,
            _tracer=Tracer(tracer, stars),
            _om=kind != "constant",
            _self_gravity=bool(self_gravity),
            name=stars.name,
        )
        if self_gravity and self._tracer.mass is None:
            raise InputError(
                "self_gravity needs the stars' mass. Give them a stellar_mass (command line: "
                "--stellar-mass), or pass a tracer of finite mass."
            )
        used = self._used
        if len(used.R) < 2:
            raise InputError(f"A dispersion needs two stars or more, but got {stars!r}.")
        self._tracer.require_light_at(used.R)
        self._set(
            _constant=-0.5 * math.log(2 * math.pi) * float(used.weight.sum()),
            _n_points=len(used.R),
            references=(*stars.references, *self._tracer.profile.references),
        )

    @cached_property
    def _used(self) -> _Stars:
        stars = self._stars
        weight = np.ones(len(stars)) if stars.membership is None else stars.membership
        R, velocity = stars.R.value, stars.velocity.value
        R = np.where(R > 0, R, _INNERMOST * self._tracer.size)
        order = np.lexsort([velocity, R])
        order = order[weight[order] > 0]
        mean = float(np.average(velocity[order], weights=weight[order]))
        terms = [velocity - mean, np.ones(len(R))]
        if stars.position_angle is not None and stars.distance is not None:
            angle = stars.position_angle.to_value(u.rad)
            terms += [_TRANSVERSE * R * np.sin(angle), _TRANSVERSE * R * np.cos(angle)]
        noise = stars.velocity_error.value**2
        return _Stars(R[order], weight[order], noise[order], np.array(terms)[:, order], mean)

    @cached_property
    def _solver(self) -> StarVariances:
        return StarVariances(self._tracer.profile, self._used.R)

    def _nuisance(self) -> list[Parameter]:
        stars, tracer, used = self._stars, self._tracer, self._used
        spread = math.sqrt(np.average(used.terms[0] ** 2, weights=used.weight) / used.weight.sum())
        reach = max(20, math.ceil(10 * spread))
        systemic = Uniform(*(round(used.mean) + np.array([-reach, reach])) * KM_S)
        found = [Parameter("v_sys", KM_S, systemic, limits=UNLIMITED), *self._orbits()]
        if stars.distance is not None:
            prior = as_measured(stars.distance, stars.distance_error)
            found.append(DISTANCE.changed(unit=u.kpc, prior=prior))
        if tracer.half_light_radius is not None:
            prior = as_measured(tracer.half_light_radius * u.kpc, stars.half_light_radius_error)
            mass = tracer.mass * u.Msun if self._self_gravity else None
            found.append(_HALF_LIGHT.changed(prior=prior))
            found.append(_TRACER_MASS.changed(prior=mass))
        if len(used.terms) > 2:
            motion = (None, None) if stars.proper_motion is None else stars.proper_motion
            pairs = zip(_PROPER_MOTION, motion, strict=True)
            found += [declared.changed(prior=value) for declared, value in pairs]
        return found

    def _orbits(self) -> list[Parameter]:
        if self._om:
            prior = LogUniform(*np.array(_R_A) * self._tracer.size * u.kpc)
            return [Parameter("r_a", u.kpc, prior)]
        beta = Parameter("beta", u.one, None, limits=(-100.0, 1.0))
        if "beta" not in self._chosen:
            return [_BETA_TILDE, beta]
        if "beta_tilde" in self._chosen:
            raise InputError(_TWO_BETAS)
        return [beta]

    def _given(self, nuisance: Any) -> dict[str, Floats]:
        if self._om or "beta" not in nuisance or "beta" in self._chosen:
            return super()._given(nuisance)
        if "beta_tilde" in nuisance:
            raise InputError(_TWO_BETAS)
        p = super()._given({**nuisance, "beta_tilde": 0.0})
        del p["beta_tilde"]
        return p

    @property
    def galaxy_properties(self) -> tuple[str, ...]:  # type: ignore[override]
        weighed = self._stars.stellar_mass is not None or self._self_gravity
        if (mass := self._chosen.get("tracer_mass")) is not None:
            weighed = is_prior(mass) or bool(np.any(np.asarray(mass) != 0))
        sized = self._tracer.half_light_radius is not None
        return ("stellar_mass",) * weighed + ("effective_radius",) * sized

    def complete_values(self, p: dict[str, Floats]) -> dict[str, Floats]:
        """Sizes and masses are listed for the data's distance, and follow the fit's."""
        stars, listed = self._stars, self._tracer.half_light_radius
        ratio = 1.0 if stars.distance is None else p["distance"] / stars.distance.value
        found = {**p, "distance_ratio": ratio, "size": ratio, "stretch": 1.0}
        if listed is not None:
            found["effective_radius"] = p["half_light_radius"] * ratio
            found["size"] = found["effective_radius"] / listed
            found["stretch"] = listed / p["half_light_radius"]
        found["gravitating"] = p.get("tracer_mass", 0.0) * ratio**2
        if "tracer_mass" in p:
            found["stellar_mass"] = found["gravitating"]
        elif stars.stellar_mass is not None:
            found["stellar_mass"] = stars.stellar_mass.value * ratio**2
        if "beta_tilde" in p:
            found["beta"] = 2 * p["beta_tilde"] / (1 + p["beta_tilde"])
        return found

    def _jeans(self, p: Values) -> dict[str, Any]:
        """The solver's arguments besides the profile."""
        orbits = {"anisotropy": p["r_a" if self._om else "beta"], "om": self._om}
        return orbits | {
            "size": p["size"],
            "stretch": p["stretch"],
            "tracer_mass": p["gravitating"],
        }

    def _coefficients(self, p: Values) -> FloatArray:
        """Of the stars' `terms`, with shape (terms, n). Without a proper motion, there are two."""
        found = [1.0, self._used.mean - p["v_sys"]]
        if p.keys() & _MOTIONS:
            found += [-p["distance_ratio"] * p.get(name, 0.0) for name in _MOTIONS]
        return np.reshape(np.broadcast_arrays(*found), (len(found), -1))

    @cached_property
    def _products(self) -> FloatArray:
        used = self._used
        return used.terms[:, None] * used.terms * used.weight

    def float_log_likelihood(self, state: State) -> FloatArray:
        profile, p = state.profile, state.values
        used, coefficients = self._used, self._coefficients(p)
        count = len(coefficients)
        # The squared offset is a quadratic form in the coefficients, so no star needs its own.
        products = self._products[:count, :count].reshape(count * count, -1)
        logs = np.zeros(coefficients.shape[1])
        forms, seen = np.zeros((count * count, len(logs))), np.zeros(len(logs), dtype=bool)
        for haloes, stars, variance in self._solver.blocks(profile, **self._jeans(p)):
            variance += used.noise[stars, None]
            forms[:, haloes] += products[:, stars] @ np.reciprocal(variance)
            logs[haloes] += _log_sum(variance, used.weight[stars])
            seen[haloes] = True
        chi2 = np.einsum(
            "an,abn,bn->n", coefficients, forms.reshape(count, count, -1), coefficients
        )
        return np.where(seen, -0.5 * (chi2 + logs), np.nan)

    def _at_stars(self, profile: Profile, p: Values) -> tuple[FloatArray, FloatArray]:
        """Each star's velocity about the galaxy's, and the model's variance; shape (n, stars)."""
        coefficients = self._coefficients(p)
        offsets = coefficients.T @ self._used.terms[: len(coefficients)]
        return offsets, self._solver(profile, **self._jeans(p))

    def report_chi2(self, best: State) -> FloatArray:
        offsets, variance = self._at_stars(best.profile, best.values)
        return offsets**2 / (variance + self._used.noise) @ self._used.weight

    def _half_mass(self, at: State) -> Floats:
        p, light = at.values, self._tracer.profile
        share = light._mass(np.float64(_DEPROJECTED * self._tracer.size)) / light._total_mass()
        return at.profile._mass(_DEPROJECTED * p["effective_radius"]) + share * p["gravitating"]

    def report_columns(self, at: State) -> dict[str, Any]:
        found = {"beta": at.values["beta"]} if "beta_tilde" in at.values else {}
        if "effective_radius" in at.values:
            found["M_half"] = self._half_mass(at) << u.Msun
        return found

    def report_figure(self, best: State, draws: State) -> Curves:
        used, (offsets, variance) = self._used, self._at_stars(best.profile, best.values)
        x, y, error, model, misfit = binned(
            used.R, offsets[0], used.noise, used.weight, variance[0]
        )
        grid = np.geomspace(max(x[0] / 2, used.R[0]), min(x[-1] * 2, used.R[-1]), 64)
        solver = StarVariances(self._tracer.profile, grid)
        line, band = (np.sqrt(solver(at.profile, **self._jeans(at.values))) for at in (best, draws))
        return Curves(
            x=x * u.kpc,
            y=y * KM_S,
            error=error,
            model=model,
            residual=misfit,
            grid=grid,
            line=line,
            draws=band,
            x_label="projected radius",
            y_label="velocity dispersion",
            x_scale="log" if grid[-1] > 25 * grid[0] else "linear",
        )

    def _data(self) -> QTable:
        return self._stars.to_table()

    def report_settings(self) -> dict[str, Any]:
        return {
            "tracer": profile_record(self._tracer.profile),
            "anisotropy": "osipkov_merritt" if self._om else "constant",
        }

    def report_warnings(self, best: State) -> list[str]:
        used, (offsets, variance) = self._used, self._at_stars(best.profile, best.values)
        remarks = foreground_remarks(offsets[0] / np.sqrt(variance[0] + used.noise), used.weight)
        stars = np.linspace(0, len(used.R) - 1, 9).astype(int)
        exact = self._solver.by_quadrature(stars, best.profile, **self._jeans(best.values))
        if not (worst := np.abs(np.sqrt(variance[0, stars] / exact) - 1).max()) < 3e-3:
            remarks.append(
                f"At the maximum, the fit's dispersions differ from los_dispersion's by up to "
                f"{worst:.1%}. Use a tracer that has no edge, and falls faster than r^-3."
            )
        return remarks

    def report_notes(self, best: State, draws: State) -> list[str]:
        stars, tracer, p, notes = self._stars, self._tracer, best.values, []
        if unknown := [
            f"{name}_error"
            for name in ("distance", "half_light_radius")
            if getattr(stars, f"{name}_error") is None and name not in self._chosen
        ]:
            notes.append(
                f"The stars have no {' or '.join(unknown)}, so the intervals leave that "
                "uncertainty out."
            )
        listed = stars.half_light_radius
        if listed is not None and not math.isclose(listed.value, tracer.size, rel_tol=0.01):
            notes.append(
                f"The tracer's size is used, not the stars' half_light_radius, {listed:.4g}."
            )
        if "tracer_mass" not in p and {"stellar_mass", "effective_radius"} <= p.keys():
            share = float(np.ravel(p["stellar_mass"] / 2 / self._half_mass(best))[0])
            notes += [
                f"The stars are {share:.0%} of M_half, and the halo stands for them too. With "
                "self_gravity=True it does not."
            ] * (share > 0.02)
        if np.any((self._used.weight > 0.05) & (self._used.weight < 0.95)):
            notes.append(
                "Each star counts in proportion to its membership. That is approximate if the "
                "probabilities came from these velocities; compare a cut, stars.members()."
            )
        return notes


def _log_sum(values: FloatArray, weight: FloatArray) -> FloatArray:
    """The weighted sum of the logarithms of the rows."""
    if len(values) % 8 or (weight != 1).any():
        return weight @ np.log(values)
    # Logarithms are half of a fit's time, and one of a product serves for eight.
    return np.log(values.reshape(8, -1, values.shape[1]).prod(axis=0)).sum(axis=0)
