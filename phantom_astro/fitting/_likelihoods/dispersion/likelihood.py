"""The likelihood of single stars' velocities under the spherical Jeans equation.

    ln L = -1/2 sum_i w_i [(v_i - u_i)^2 / V_i + ln(2 pi V_i)],    V_i = sigma_los^2(R_i) + e_i^2

Here e is a star's error and w its membership. u is the systemic velocity, plus the gradient that
the galaxy's proper motion causes in perspective. `binaries` and `foreground` replace the Gaussian.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ...._boundary import FloatArray, Floats
from ...._constants import KM_S
from ...._distributions import LogUniform, Uniform
from ...._parameter import UNLIMITED, Parameter, declare
from ...._registry import choose
from ....data import StellarVelocities
from ....exceptions import InputError
from ....profiles import Profile
from ....profiles._api import StarVariances
from ..._priors.parameters import Columns, is_prior
from ..._records import profile_record
from ..base import State
from ..floats import FloatLikelihood
from ..galaxy import DISTANCE, as_measured
from ..points import Curves
from . import checks
from .binaries import BINARY_FRACTION, BINARY_REFERENCES, orbital_shares
from .residuals import binned, foreground_warnings
from .stars import MOTIONS, FittedStars
from .tracer import Tracer

_MAS_YR = u.mas / u.yr
_PROPER_MOTION = (
    declare(MOTIONS[0], _MAS_YR, limits=UNLIMITED, label=r"\mu_{\alpha}\cos\delta"),
    declare(MOTIONS[1], _MAS_YR, limits=UNLIMITED, label=r"\mu_{\delta}"),
)
_HALF_LIGHT = declare("half_light_radius", u.kpc, label=r"R_{\mathrm{half}}")
_TRACER_MASS = declare("tracer_mass", u.Msun, domain="non-negative", label=r"M_{\mathrm{tracer}}")
#: Flat in beta / (2 - beta), which treats radial and tangential orbits alike.
_BETA_TILDE = declare("beta_tilde", u.one, Uniform(-0.95, 1), (-0.98, 1.0), label=r"\tilde{\beta}")
#: The default range of r_a, in half-light radii.
_R_A = (0.04, 40.0)
#: The three-dimensional half-light radius over the projected one (Wolf et al. 2010).
_DEPROJECTED = 4 / 3
_TWO_BETAS = "beta and beta_tilde replace each other. Give one of the two."


class _Residuals(NamedTuple):
    """Weighted stars that are Gaussian about one model, if it is right; see `binned`."""

    R: FloatArray
    offset: FloatArray
    noise: FloatArray
    weight: FloatArray
    model: FloatArray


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
    _has_foreground: bool = False
    _binaries: bool = False

    def __init__(
        self,
        stars: StellarVelocities,
        tracer: str | Profile,
        anisotropy: str,
        self_gravity: bool,
        foreground: bool = False,
        binaries: bool = False,
    ) -> None:
        kind = choose("kind of anisotropy", anisotropy, ("constant", "osipkov_merritt"))
        for name, flag, number in (
            ("self_gravity", self_gravity, "tracer_mass"),
            ("foreground", foreground, "foreground_ratio"),
            ("binaries", binaries, "binary_fraction"),
        ):
            if not isinstance(flag, bool | np.bool_):
                raise InputError(
                    f"{name} must be True or False, but got {flag!r}. Give a number as "
                    f"parameters={{{number!r}: ...}}."
                )
        self._set(
            _stars=stars,
            _tracer=Tracer(tracer, stars),
            _om=kind != "constant",
            _self_gravity=bool(self_gravity),
            _has_foreground=bool(foreground),
            _binaries=bool(binaries),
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
        cited = BINARY_REFERENCES if binaries else ()
        self._set(
            _constant=-0.5 * math.log(2 * math.pi) * float(used.weight.sum()),
            _n_points=len(used.R),
            references=(*stars.references, *self._tracer.profile.references, *cited),
        )

    @cached_property
    def _used(self) -> FittedStars:
        return FittedStars(self._stars, self._tracer, self._has_foreground)

    def _systemic(self) -> Uniform:
        """The default prior of v_sys, which is wide enough for the data to decide."""
        used, reach = self._used, 30
        if not self._has_foreground:
            variance = np.average(used.terms[0] ** 2, weights=used.weight) / used.weight.sum()
            reach = max(20, math.ceil(10 * math.sqrt(variance)))
        return Uniform(*(round(used.mean) + np.array([-reach, reach])) * KM_S)

    def _nuisance(self) -> list[Parameter]:
        stars, tracer, used = self._stars, self._tracer, self._used
        found = [Parameter("v_sys", KM_S, self._systemic(), limits=UNLIMITED), *self._orbits()]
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
        found += used.foreground.parameters() if used.foreground else []
        return found + [BINARY_FRACTION] * self._binaries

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
        """`p` with what follows from it, such as the tracer's size at the fit's distance."""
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

    def _jeans(self, p: Columns) -> dict[str, Any]:
        """The arguments of the Jeans solver, `StarVariances`, besides the profile."""
        orbits = {"anisotropy": p["r_a" if self._om else "beta"], "om": self._om}
        return orbits | {
            "size": p["size"],
            "stretch": p["stretch"],
            "tracer_mass": p["gravitating"],
        }

    def float_log_likelihood(self, state: State) -> FloatArray:
        plain = not (self._has_foreground or self._binaries)
        kernel = self._used.gaussian if plain else self._used.mixture
        return kernel(state.profile, state.values, self._jeans(state.values))

    def _membership(self, state: State) -> FloatArray:
        """The probability that each of the used stars is a member, averaged over the rows."""
        return self._used.membership(state.profile, state.values, self._jeans(state.values))

    def _residuals(self, best: State) -> _Residuals:
        """The stars' residuals about the best model.

        With binaries, a star is split among the Gaussians that its velocity may come from.
        """
        used, p = self._used, best.values
        coefficients = used.coefficients(p)[:, 0]
        offset = coefficients @ used.terms[: len(coefficients)]
        variance = used.solver(best.profile, **self._jeans(p))[0]
        columns = used.R, offset, used.noise, self._membership(best), variance
        found = _Residuals(*np.array(columns)[:, np.argsort(used.R, kind="stable")])
        if not self._binaries:
            return found
        fraction = np.ravel(p["binary_fraction"])
        added, shares = orbital_shares(found.offset, found.model + found.noise, fraction)
        found = _Residuals(*np.repeat(found, len(added), axis=1))
        noise = found.noise + np.tile(added, len(offset))
        return found._replace(noise=noise, weight=found.weight * shares.ravel())

    def report_chi2(self, best: State) -> FloatArray:
        stars = self._residuals(best)
        return np.atleast_1d(stars.offset**2 / (stars.model + stars.noise) @ stars.weight)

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
        used, (x, y, error, model, misfit) = self._used, binned(*self._residuals(best))
        grid = np.geomspace(max(x[0] / 2, used.R.min()), min(x[-1] * 2, used.R.max()), 64)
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
        unused = self._has_foreground and self._stars.membership is not None
        return (self._stars.clone(membership=None) if unused else self._stars).to_table()

    def _posterior_tables(self, draws: State) -> dict[str, QTable]:
        if not self._has_foreground:
            return {}
        membership = self._membership(draws)[np.argsort(self._used.order)]
        return {"members": QTable({"membership": membership})}

    def _posterior_warnings(self, draws: State) -> list[str]:
        found, halo, size = [], draws.system.halo, draws.values.get("effective_radius")
        if self._has_foreground:
            found += checks.few_members_warnings(self._membership(draws))
        if halo is not None and size is not None:
            found += checks.compact_halo_warnings(halo, size)
        return found

    def report_settings(self) -> dict[str, Any]:
        return {
            "tracer": profile_record(self._tracer.profile),
            "anisotropy": "osipkov_merritt" if self._om else "constant",
            **({"foreground": True} if self._has_foreground else {}),
            **({"binaries": True} if self._binaries else {}),
        }

    def report_warnings(self, best: State) -> list[str]:
        used, left = self._used, self._residuals(best)
        warnings = checks.cut_warnings(self._stars, self._has_foreground)
        warnings += foreground_warnings(left.offset / np.sqrt(left.model + left.noise), left.weight)
        stars = np.linspace(0, len(used.R) - 1, 9).astype(int)
        jeans = self._jeans(best.values)
        variance = used.solver(best.profile, **jeans)[0, stars]
        exact = used.solver.by_quadrature(stars, best.profile, **jeans)
        if not (worst := np.abs(np.sqrt(variance / exact) - 1).max()) < 3e-3:
            warnings.append(
                f"At the maximum, the fit's dispersions differ from los_dispersion's by up to "
                f"{worst:.1%}. Use a tracer that has no edge, and falls faster than r^-3."
            )
        return warnings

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
                "probabilities came from these velocities; foreground=True is not."
            )
        if self._has_foreground:
            notes += checks.foreground_notes(stars, self._membership(draws))
        return notes
