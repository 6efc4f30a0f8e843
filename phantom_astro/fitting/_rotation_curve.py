"""Fits of a halo and baryons to a rotation curve."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._boundary import FloatArray, Floats
from .._constants import KM_S, G
from .._registry import choose
from ..cosmology._api import Cosmology, as_cosmology
from ..data import RotationCurve
from ..exceptions import InputError
from ..halo._api import Haloes
from ..profiles import Profile
from ..relations import CoreHaloRelation
from ._curve_haloes import HaloFamily, halo_family
from ._fitter import Curves, Fitter
from ._galaxy import Galaxy
from ._lcdm import MDEF, Ties, lcdm_ties
from ._parameters import Parameter, Values, as_choices
from ._priors import LogUniform, to_dex

#: The range of V200 in km/s and of the concentration, those of Li et al. 2020.
_VELOCITIES = (10.0, 500.0)
_CONCENTRATIONS = (1.0, 1000.0)
_POSITIVE = ("M200", "V200", "concentration", "distance", "inclination", "m22", "core_factor")


@cache
def sparc_cosmology() -> Cosmology:
    """The H0 of SPARC's distances, with round values for the rest."""
    return Cosmology(H0=73, Om0=0.3, Ob0=0.05, sigma8=0.8, ns=0.96, name="SPARC")


class RotationCurveFitter(Fitter):
    """A Bayesian mass model of a galaxy: a halo, gas, a disc and a bulge.

    The model and the priors follow Li, Lelli, McGaugh & Schombert 2020, ApJS 247, 31. The
    parameters are "M200" (or "V200") and "concentration" at 200 times today's critical density;
    the halo's own; and, where the curve has them, the mass-to-light ratios "ml_disk" and
    "ml_bulge", "distance" and "inclination". ``print(fitter)`` lists them with their priors.

    Parameters
    ----------
    curve : RotationCurve
    model : str or type, optional
        A key of `Profile.models`, or a subclass of `Profile`. The default is "nfw", or
        "soliton_nfw" in a fuzzy cosmology.
    cosmo : Cosmology, astropy FLRW or PowerSpectrum, optional
        It gives the critical density, m22 if it has one, and the spectrum if `concentration`
        needs one. The default has H0 = 73 km/s/Mpc, as SPARC's distances do, and Om0 = 0.3.
    priors : {"lcdm", "flat"}
        Both are flat in log M200 for V200 from 10 to 500 km/s, and in log concentration from 1
        to 1000. "lcdm" multiplies these by Gaussians about the stellar-to-halo mass relation and
        the concentration-mass relation.
    parameters : dict, optional
        For any parameter, a prior or a value to hold it at. A prior is a `Uniform`, `LogUniform`,
        `Normal` or `LogNormal`, or a frozen scipy.stats distribution, paired with a unit if the
        parameter has one. It replaces the default, and the relation that "lcdm" adds to that.
    concentration : str or Concentration, optional
        The concentration-mass relation of the "lcdm" priors. The default is "maccio08" for NFW
        and its variants, "dutton14" for Einasto, and none for other profiles.
    scatter : dict, optional
        Widths in dex of the "lcdm" priors: "stellar_mass" (0.15), "concentration" (0.11) and
        Einasto's "alpha" (0.16).
    core_halo : str
        For "soliton_nfw", a key of `CoreHaloRelation.models`.
    core_scatter : float
        For "soliton_nfw", the scatter in dex of the core radius about that relation. It frees
        "core_factor", the ratio of the two.
    """

    _cosmo: Cosmology
    _galaxy: Galaxy
    _family: HaloFamily
    _ties: Ties
    _shape_names: tuple[str, ...]
    _options: dict[str, Any]

    def __init__(
        self,
        curve: RotationCurve,
        model: Any = None,
        *,
        cosmo: Any = None,
        priors: str = "lcdm",
        parameters: Mapping[str, Any] | None = None,
        concentration: Any = None,
        scatter: Mapping[str, float] | None = None,
        core_halo: str = "schive14",
        core_scatter: float = 0.0,
    ) -> None:
        if not isinstance(curve, RotationCurve):
            raise InputError(
                f"curve must be a RotationCurve, but got a {type(curve).__name__}. Use "
                "SPARC(folder)[name], RotationCurve.read(path) or RotationCurve(r, v, error)."
            )
        if isinstance(priors, Mapping):
            raise InputError("priors must be 'lcdm' or 'flat'. Give your own as parameters={...}.")
        priors, chosen = choose("set of priors", priors, ("lcdm", "flat")), as_choices(parameters)
        source = sparc_cosmology() if cosmo is None else cosmo
        cosmo = as_cosmology(source)
        galaxy, core_model = Galaxy(curve), CoreHaloRelation.models[core_halo]
        # A "minimum disc", with its mass-to-light ratio held at zero, says nothing of the stars.
        stars_known = any(np.any(chosen.get(f"ml_{name}") != 0) for name in galaxy.luminosities)
        family = halo_family(
            model,
            curve,
            cosmo,
            stars_known=stars_known,
            core_halo=core_model,
            core_scatter=to_dex(core_scatter, "core_scatter", "non-negative"),
        )
        if priors == "lcdm":
            options = {"concentration": concentration, "scatter": scatter}
            ties = lcdm_ties(family, source, chosen, stars_known=stars_known, **options)
        elif concentration is None and scatter is None:
            ties = Ties({}, None)
        else:
            raise InputError(
                "concentration and scatter shape the LCDM priors, but priors='flat'. Drop them, "
                "or use priors='lcdm'. To fix a value, use parameters={'concentration': value}."
            )
        shape = family.parameters(chosen)
        self._set(
            _cosmo=cosmo,
            _galaxy=galaxy,
            _family=family,
            _ties=ties,
            _shape_names=tuple(parameter.name for parameter in shape),
            _options={
                "priors": priors,
                "scatter": ties.widths,
                "concentration": None if ties.relation is None else repr(ties.relation),
                "core_halo": core_model.key if "core_factor" in (p.name for p in shape) else None,
            },
        )
        declared = [
            replace(self._size_parameter(chosen), tie=ties.in_words("stellar_mass")),
            Parameter("concentration", u.one, LogUniform(*_CONCENTRATIONS)),
            *shape,
        ]
        declared[1:] = [replace(p, tie=ties.in_words(p.name)) for p in declared[1:]]
        self._declare(
            declared + galaxy.parameters(),
            chosen,
            model=family.key,
            n_points=len(curve),
            name=curve.name,
            cosmo=cosmo,
            references=[*curve.references, "Li et al. 2020, ApJS 247, 31", *ties.references],
        )
        for name in _POSITIVE:
            if self._space.fixed.get(name) == 0:
                raise InputError(f"{name} must be above 0, but is fixed at {chosen[name]}.")

    def _size_parameter(self, chosen: Mapping[str, Any]) -> Parameter:
        if "V200" not in chosen:
            return Parameter(
                "M200", u.Msun, LogUniform(*self._mass(np.array(_VELOCITIES)) * u.Msun)
            )
        if "M200" in chosen:
            raise InputError(
                "parameters has both M200 and V200, but one fixes the other. Drop one."
            )
        return Parameter("V200", KM_S, None)

    def _mass(self, v200: Floats) -> Floats:
        return v200**3 / math.sqrt(G**3 * MDEF.mass(1.0, self._cosmo._background, 0.0))

    def _model_at(self, values: Values) -> tuple[Values, Haloes, Profile]:
        """The completed parameters, and the halo that they describe."""
        p = self._galaxy.completed(values)
        mass = p["M200"] if "M200" in p else self._mass(p["V200"])
        haloes = Haloes(mass, p["concentration"], np.float64(0), MDEF, self._cosmo)
        return p, haloes, self._family.build(haloes, p, {k: p[k] for k in self._shape_names})

    @cached_property
    def _points(self) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        """The radii, the components' V|V|, and velocity/error and 1/error."""
        curve = self._galaxy.curve
        inverse = 1 / curve.velocity_error.value
        return curve.radius.value, self._galaxy.squares(), curve.velocity.value * inverse, inverse

    def _squared(
        self, p: Values, profile: Profile, radii: FloatArray, squares: FloatArray
    ) -> FloatArray:
        """The model's V^2 as the catalogue would list it, at its own distance and inclination."""
        r = p["stretch"] * radii
        total = profile._mass(r) / r
        projection = p["tilt"] ** 2
        total *= G * projection
        if len(squares):
            total += (self._galaxy.weights(p, len(total)) * projection) @ squares
        return total

    def _misfit(self, p: Values, profile: Profile) -> FloatArray:
        """(model - data)/error; NaN where the net force points outwards."""
        radii, squares, scaled, inverse = self._points
        misfit = self._squared(p, profile, radii, squares)
        np.sqrt(misfit, out=misfit)
        misfit *= inverse
        misfit -= scaled
        return misfit

    def _velocities(self, values: Values) -> FloatArray:
        """The model at the data's radii, in km/s; shape (n, points)."""
        p, _, profile = self._model_at(values)
        return np.sqrt(self._squared(p, profile, *self._points[:2]))

    def _log_likelihood(self, p: Values) -> FloatArray:
        p, _, profile = self._model_at(p)
        return -0.5 * np.square(self._misfit(p, profile)).sum(axis=1)

    def _log_terms(self, p: Values) -> FloatArray:
        p, haloes, profile = self._model_at(p)
        misfit = self._misfit(p, profile)
        exists = self._family.exists(haloes, p, profile)
        prior = np.where(exists, self._ties.log_density(p, haloes), -np.inf)
        return prior.ravel() - 0.5 * np.einsum("ij,ij->i", misfit, misfit)

    def _more_starts(self, rng: np.random.Generator) -> list[FloatArray]:
        # The lightest bosons give a core that rivals the stars. Its peak can be the highest, though
        # only one climb in ten from there finds it, and one in fifty from the whole prior.
        if "m22" not in self._shape_names:
            return []
        starts, axes = self._space.draw(rng, 64), self._space.axes
        if "m22" in axes:
            levels = np.maximum(np.linspace(-0.9, 0.3, len(starts)), 1e-6)
            starts[:, list(axes).index("m22")] = axes["m22"].quantile(levels)
        return [starts]

    def _derived(self, p: Values) -> dict[str, Any]:
        p, haloes, profile = self._model_at(p)
        found = {
            "M200": haloes.mass << u.Msun,
            "V200": np.sqrt(G * haloes.mass / haloes.radius) << KM_S,
            "R200": haloes.radius << u.kpc,
            **self._family.derived(profile),
        }
        if "stellar_mass" in p:
            found["stellar_mass"] = p["stellar_mass"] << u.Msun
        return found

    def _profile(self, p: Values) -> Profile:
        _, haloes, profile = self._model_at(p)
        return profile._attached(self._cosmo, haloes.z, tuple(haloes.references))

    def _curves(self, best: Values, draws: Values) -> Curves:
        galaxy, curve = self._galaxy, self._galaxy.curve
        radii = curve.radius.value
        grid = np.linspace(radii[0], radii[-1], 64)
        # The data's own radii are where the baryons' curves bend.
        grid = np.union1d(grid, radii[:: 1 + len(radii) // 128])
        squares = galaxy.squares(grid)
        p, _, profile = self._model_at(best)
        parts = galaxy.weights(p, 1).T * p["tilt"] ** 2 * squares
        components = {"halo": self._squared(p, profile, grid, squares[:0])} if len(parts) else {}
        components |= dict(zip(galaxy.components, parts, strict=True))
        many, _, profiles = self._model_at(draws)
        return Curves(
            x=curve.radius,
            y=curve.velocity,
            error=curve.velocity_error,
            model=self._velocities(best),
            residual=-self._misfit(p, profile),
            grid=grid,
            line=_signed_root(self._squared(p, profile, grid, squares)),
            draws=_signed_root(self._squared(many, profiles, grid, squares)),
            x_label="radius",
            y_label="rotation velocity",
            components={name: _signed_root(square) for name, square in components.items()},
        )

    def _data(self) -> QTable:
        return self._galaxy.curve.to_table()

    def _describe(self) -> dict[str, Any]:
        return dict(self._options)

    def _remarks(self, best: Values) -> list[str]:
        p, haloes, profile = self._model_at(best)
        relation = self._ties.relation
        remarks = [] if relation is None else relation._remarks(haloes.mass, haloes.z)
        return remarks + self._family.remarks(haloes, p, profile)

    def _notes(self, samples: QTable, best: Values) -> list[str]:
        notes, space = self._galaxy.notes(), self._space
        if unknown := [
            name
            for name in ("distance", "inclination")
            if name not in space.axes and name not in space.chosen
        ]:
            notes.append(
                f"The curve has no {' or '.join(f'{name}_error' for name in unknown)}, so the "
                "intervals leave that uncertainty out."
            )
        untied = "stellar_mass" not in self._ties.widths and not {"M200", "V200"} & space.chosen
        if self._options["priors"] == "lcdm" and untied and self._family.whole:
            notes.append("The stellar mass is unknown, so the prior on M200 does not use it.")
        relation = self._ties.relation
        if relation is not None and relation.cosmo.scenario != self._cosmo.scenario:
            notes.append(
                f"The prior on the concentration is that of {relation.cosmo.scenario}. Choose "
                "another with concentration=, or priors='flat'."
            )
        return notes + self._family.notes(samples, *self._model_at(best)[1:])


def _signed_root(square: FloatArray) -> FloatArray:
    """A velocity that is negative where the force points outwards, as in SPARC's tables."""
    return np.copysign(np.sqrt(np.abs(square)), square)
