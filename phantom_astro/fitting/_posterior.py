"""The posterior behind every fit.

    named parameters  ->  System(cosmology, halo or none, components)  ->  likelihoods  ->  ln L

`Model` does that, for a batch of values at a time, and `Prior` weighs the values. `Posterior` joins
the two: for a user as functions of the parameters, and for the sampler as a `Target` in the
coordinates of the priors, such as log10 M.

With the parameters theta and independent data sets D_i, Bayes's theorem gives

    p(theta | D) = prior(theta) prod_i L_i(D_i | theta) / Z,

where the evidence Z is the integral of the numerator over theta.
"""

import math
import secrets
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from typing import Any, Self, TypeVar

import astropy.units as u
import numpy as np
from astropy.cosmology import FLRW
from numpy.typing import ArrayLike

from .._boundary import FloatArray, Floats, common_shape, plain, to_count
from .._distributions import Choice
from .._numerics.chunks import by_rows
from .._registry import merge_references, unknown_name, warn_once
from ..exceptions import InputError
from ..io._api import printable
from ..linear import PowerSpectrum
from ..profiles import Profile
from ..profiles._api import Disk
from ..relations import Concentration
from ._assembly import assemble, best_table, model_references, model_settings
from ._likelihoods.base import Likelihoods
from ._model.arguments import Arguments
from ._model.halo import HaloDefaults
from ._model.joint import Model
from ._priors.joint import TOLERANCE, Prior
from ._priors.parameters import as_choices, to_floats
from ._priors.space import require_known
from ._results.record import as_row
from ._results.result import FitResult
from ._runnable import Runnable
from ._sampling.modes import find_modes
from ._sampling.optimiser import polish
from ._sampling.sampler import REFERENCES, sample
from ._sampling.target import Target

#: Floats of shape (..., ndim), or a Quantity for each name.
Point = ArrayLike | Mapping[str, ArrayLike]
T = TypeVar("T")
# Rows per call of the kernels: bounds the memory, and keeps the arrays in cache.
_CHUNK = 1024


class Posterior(Runnable):
    """Any number of data sets, the cosmology and the halo that they share, and a prior.

    Its parameters are "M" and "concentration", the halo's own, those of the likelihoods, and any of
    the cosmology's that you name. The particle's ("m22", "m_wdm", "f_wdm", "f_fdm" and
    "cross_section") are one parameter each, whoever declares them. Where other names clash, each
    likelihood's gets its label as a suffix, "distance_1" and "distance_2", unless they are
    `shared`. ``print(posterior)`` lists them with their priors.

    Parameters
    ----------
    model : str or type, optional
        The profile, as in `Halo.profile`. If no likelihood needs a profile, there is no halo.
    likelihoods : list or dict
        Each is a fitter's `likelihood`, any other `Likelihood`, or a function that takes a batch
        of profiles like `FitResult.profiles` and returns one ln L for each. The keys of a dict
        label them; in a list they are numbered from 1.
    cosmo : Cosmology, astropy FLRW or PowerSpectrum, optional
        By default that of the data. A rotation curve has none.
    z : float, optional
        The halo's redshift; by default that of the data, or 0. All the data must share it.
    mdef : str
        The definition of M and of the concentration.
    parameters : dict, optional
        For any parameter, a prior or a value to hold it at. By default M is log-uniform from 1e6
        to 1e17 Msun and the concentration from 1 to 1000. Any option of the profile that is a
        number can be named too, and so can any parameter that `Cosmology.vary` takes. One of those
        that nothing in the fit depends on is refused.
    priors, concentration, scatter : optional
        "lcdm" adds scaling relations, as in `RotationCurveFitter`.
    components : dict, optional
        Other profiles beside the halo, by name. The likelihoods see the sum. Each parameter is
        held at the value that it has, unless you give it a prior under a name such as "stars_M".
        Rotation curves also take discs; other data assume a sphere, and refuse them.
    contraction : {"cautun20", "blumenthal86"}, optional
        Let the components and a rotation curve's baryons contract the halo, as in
        `Profile.contracted`. The halo's parameters are those from before it contracts.
    name : str, optional
        For titles.
    shared : list of str, optional
        Names that are one parameter in all the likelihoods that have them, such as the distance of
        two stellar populations. Its prior counts once: it is yours, or else the first likelihood's.
    **options
        The profile's options, as in `Halo.profile`, to hold. For "soliton_nfw", `junction` is
        "crossing" (the default), which leaves out haloes whose parts do not cross;
        "closest", which joins those with a step in density; a radius in core radii (Robles et al.
        2019); or "free", which fits that radius. For "corenfw", ``core="free"`` fits a flat core
        of "core_ratio" times r_s, log-uniform from 0.01 to 2. ``soliton=True`` adds the soliton of
        `core_halo` to any halo, with the parameters "m22" and "core_factor"; `core_scatter`, in
        dex, frees the second. The mass and the concentration stay those of the host.

    Notes
    -----
    The prior is a density per unit of the parameters, normalised to about 0.003 in the logarithm.
    It is the same for every kind of dark matter, so the haloes that a model cannot make keep their
    share of it. `log_prior` is -inf there, and the evidence pays for that share. A scipy
    distribution that is symmetric in the logarithm, such as ``loguniform``, counts as a logarithmic
    prior.

    The likelihood is a normalised density of the data: per km/s for velocities; per Msun/kpc^3 for
    densities, or per dex if their errors are logarithmic or fitted; and per physical Msun/kpc^2 or
    unit of reduced shear for lensing. A rotation curve counts as lying anywhere up to z = 0.05.
    Code of your own is never stored with a fit.

    Examples
    --------
    >>> def my_data(profile):
    ...     mass = profile.enclosed_mass([50] * u.kpc)[:, 0].to_value(u.Msun)
    ...     return -0.5 * ((mass - 4e11) / 5e10) ** 2 - np.log(np.sqrt(2 * np.pi) * 5e10)
    >>> from phantom_astro import Cosmology
    >>> Posterior("nfw", [my_data], cosmo=Cosmology.from_name("Planck18")).names
    ('M', 'concentration')
    """

    _model: Model
    #: What it was built from, for `replace`.
    _arguments: Arguments

    def __init__(
        self,
        model: str | type[Profile] | None = None,
        likelihoods: Likelihoods | None = None,
        *,
        cosmo: FLRW | PowerSpectrum | None = None,
        z: float | None = None,
        mdef: str = "200c",
        parameters: Mapping[str, Choice] | None = None,
        priors: str = "flat",
        concentration: str | Concentration | None = None,
        scatter: Mapping[str, float] | None = None,
        components: Mapping[str, Profile | Disk] | None = None,
        contraction: str | None = None,
        name: str = "",
        shared: Iterable[str] | None = None,
        **options: Any,
    ) -> None:
        given = {"cosmo": cosmo, "z": z, "mdef": mdef, "parameters": parameters, "priors": priors}
        given |= {"concentration": concentration, "scatter": scatter, "components": components}
        given |= {"name": name, "shared": shared, "model": model, "likelihoods": likelihoods}
        self._begin(Arguments().changed(given | {"contraction": contraction} | options))

    @classmethod
    def _of(cls, maker: str, defaults: HaloDefaults, **given: Any) -> Self:
        """The posterior of a fitter, whose halo has the `defaults` that suit its data."""
        return cls.__new__(cls)._begin(Arguments(maker, defaults).changed(given))

    def _begin(self, arguments: Arguments) -> Self:
        self._set(_arguments=arguments, _model=arguments.build())
        self.references  # noqa: B018 (builds one halo, which shows faults in the options now)
        with np.errstate(all="ignore"):
            self._model.require_plain_halo()
            self._model.require_dependence()
        return self

    def replace(self, **changes: Any) -> Self:
        """A copy with some of its arguments changed.

        Parameters
        ----------
        **changes
            Any argument of `Posterior`. `parameters` are added to those that it has. None takes
            back an option, or the choice for a parameter. The posterior of a fitter keeps that
            fitter's names and default priors, also with another `model`.

        Returns
        -------
        Posterior
            A new one; this one is unchanged.

        Examples
        --------
        >>> kms = u.km / u.s
        >>> curve = RotationCurve([1, 2, 4, 8] * u.kpc, [52, 68, 86, 99] * kms, 2 * kms)
        >>> free = RotationCurveFitter(curve, "nfw").posterior
        >>> free.names, free.replace(parameters={"concentration": 10}).names
        (('M200', 'concentration'), ('M200',))
        """
        new = type(self).__new__(type(self))._begin(self._arguments.changed(changes))
        for name, choice in as_choices(changes.get("parameters")).items():
            if choice is not None:
                continue
            require_known([name], self._model.possible_names)
            if any(name in term.traits.chosen for term in new._model.terms):
                raise InputError(
                    f"The choice for {name} came with a likelihood, so None cannot take it back. "
                    "Give the prior or the value that you want."
                )
        return new

    def best_fit(self, seed: int = 0) -> dict[str, u.Quantity | float]:
        """The posterior's maximum, as in `FitResult.best`, without a chain.

        It searches as `run` does, so it needs no starting guess, and takes about half the time.

        Parameters
        ----------
        seed : int
            Seeds the random starting points of the search.

        Returns
        -------
        dict
            The free, derived and fixed quantities by name.
        """
        rng = np.random.default_rng(to_count(seed, "seed", 0))
        with np.errstate(all="ignore"):
            target = self._target
            found = self._explaining_nan(lambda: find_modes(target, rng))
            best, height = polish(target, np.concatenate([found.peaks.x[:3], found.x[:3]]), rng)
            table, warnings = best_table(self._model, best, height), self._model.warnings_at(best)
        warn_once([*self._prior.warnings(), *warnings])
        return as_row(table)

    @property
    def _name(self) -> str:
        return self._arguments.name

    @property
    def names(self) -> tuple[str, ...]:
        """The free parameters, in the order of the last axis of `x`."""
        return tuple(self._model.space.marginals)

    @property
    def units(self) -> tuple[u.UnitBase, ...]:
        """The unit of each of `names`."""
        return tuple(self._model.space.declared[name].unit for name in self.names)

    @property
    def ndim(self) -> int:
        """The number of free parameters."""
        return self._model.space.ndim

    @property
    def parameters(self) -> dict[str, str]:
        """Each parameter's name, with its prior or its fixed value in words."""
        return self._model.space.in_words()

    @cached_property
    def references(self) -> tuple[str, ...]:
        """The works to cite."""
        return merge_references(model_references(self._model), REFERENCES)

    def log_likelihood(self, x: Point) -> float | FloatArray:
        """The normalised ln L of all the data; -inf where there is no such halo.

        Parameters
        ----------
        x : array_like or mapping
            Floats of shape (..., ndim) in `units`; or a Quantity for each of `names`, as in a
            fit's `best` or `samples`.

        Returns
        -------
        float or ndarray
            One value for each point.
        """
        model = self._model
        limits = np.array([model.space.declared[name].limits for name in self.names]).T

        def at(values: FloatArray) -> FloatArray:
            p = {name: np.full((len(values), 1), v) for name, v in model.space.fixed.items()}
            p |= {name: values[:, i, None] for i, name in enumerate(self.names)}
            system = model.system(p)
            physical = ((values >= limits[0]) & (values <= limits[1])).all(axis=1)
            wanted = physical & ~np.ravel(system.missing)
            return model.log_likelihood(system, wanted) + model.constant

        return self._evaluate(at, x, with_prior=False)

    def log_prior(self, x: Point) -> float | FloatArray:
        """The log of the normalised prior density, per unit of `x`.

        Parameters
        ----------
        x : array_like or mapping
            As in `log_likelihood`: floats of shape (..., ndim) in `units`, or Quantities by name.

        Returns
        -------
        float or ndarray
            One value for each point. It is -inf outside the priors, and where there is no such
            halo.
        """
        return self._evaluate(lambda values: self._log_terms(values, data=False), x)

    def log_posterior(self, x: Point) -> float | FloatArray:
        """`log_likelihood` plus `log_prior`. Its integral over `x` is the evidence.

        Parameters
        ----------
        x : array_like or mapping
            As in `log_likelihood`: floats of shape (..., ndim) in `units`, or Quantities by name.

        Returns
        -------
        float or ndarray
            One value for each point.
        """
        return self._evaluate(self._log_terms, x)

    def log_weight(self, x: Point) -> float | FloatArray:
        """`log_posterior` less the marginal priors, which `prior_transform` accounts for.

        Give the two to a nested sampler, as its likelihood and its prior.

        Parameters
        ----------
        x : array_like or mapping
            As in `log_likelihood`: floats of shape (..., ndim) in `units`, or Quantities by name.

        Returns
        -------
        float or ndarray
            One value for each point.
        """
        return self._evaluate(lambda values: self._log_terms(values, marginals=False), x)

    def prior_transform(self, cube: ArrayLike) -> FloatArray:
        """Map points of the unit cube to the parameters, for a nested sampler.

        The scaling relations between the parameters are not in it, but in `log_weight`.

        Parameters
        ----------
        cube : array_like
            Numbers from 0 to 1, of shape (..., ndim).

        Returns
        -------
        ndarray
            Those quantiles of each parameter's own prior, in `units`, with the same shape.
        """
        space, cube = self._model.space, self._as_rows(cube, "cube")
        if not np.all((cube >= 0) & (cube <= 1)):
            raise InputError(
                f"cube must lie between 0 and 1, but spans {cube.min()} to {cube.max()}."
            )
        # The faces of the cube would give an unbounded parameter an infinite value.
        x = space.transform(np.clip(cube, 1e-300, 1 - 1e-16).reshape(-1, self.ndim))
        values = space.values(np.clip(x, space.low, space.high))
        return np.hstack([values[name] for name in self.names]).reshape(cube.shape)

    def _as_rows(self, x: object, name: str) -> FloatArray:
        try:
            if hasattr(x, "unit"):
                raise TypeError
            rows = np.asarray(x, dtype=float)
        except (TypeError, ValueError):
            raise InputError(
                f"{name} must be plain floats, but got {x!r}. Give Quantities in a dict, by name."
            ) from None
        if rows.shape[-1:] != (self.ndim,):
            raise InputError(
                f"{name} must have shape (..., {self.ndim}), for {', '.join(self.names)}, but has "
                f"shape {rows.shape}."
            )
        return rows

    def _evaluate(
        self, function: Callable[[FloatArray], FloatArray], x: Any, with_prior: bool = True
    ) -> float | FloatArray:
        """`function` of rows of the free parameters, at a user's `x`."""
        if isinstance(x, Mapping) or hasattr(x, "colnames"):
            x = self._by_name({name: x[name] for name in getattr(x, "colnames", x)})
        rows = self._as_rows(x, "x")
        if with_prior:
            warn_once(self._prior.warnings())
        with np.errstate(all="ignore"):
            found = by_rows(function, rows.reshape(-1, self.ndim), _CHUNK)
        return plain(np.fmax(found, -np.inf).reshape(rows.shape[:-1]))

    def _by_name(self, given: Mapping[str, u.Quantity | Floats]) -> FloatArray:
        space, cosmo = self._model.space, self._model.cosmo
        if missing := [name for name in self.names if name not in given]:
            raise InputError(f"x lacks {', '.join(missing)}. It needs {', '.join(self.names)}.")
        floats = {
            name: to_floats(given[name], parameter, name, cosmo and cosmo._background.h)
            for name, parameter in space.declared.items()
            if name in given
        }
        for name in floats.keys() & space.fixed.keys():
            if not np.allclose(floats[name], space.fixed[name], rtol=1e-9, atol=0):
                raise InputError(
                    f"x gives {name} = {given[name]}, but it is {self.parameters[name]}. Leave it "
                    "out, or free it with a prior."
                )
        shape = common_shape(**{name: floats[name] for name in self.names})
        return np.stack([np.broadcast_to(floats[name], shape) for name in self.names], axis=-1)

    def _log_terms(
        self, values: FloatArray, *, marginals: bool = True, data: bool = True
    ) -> FloatArray:
        """The normalised prior and likelihood, or some of their factors, at rows of parameters."""
        space = self._model.space
        x, log_jacobian = space.coordinates(values)
        shape = space.log_shape(x)
        inside, total = shape > -np.inf, np.full(len(x), -np.inf)
        if inside.any():
            total[inside] = self._log_rest(x[inside], data) - self._prior.normalisation.log_mean
        if marginals:
            total += shape + log_jacobian - space.log_integral
        return total + data * self._model.constant

    @cached_property
    def _prior(self) -> Prior:
        return Prior(self._model)

    def _normalised_to(self, tolerance: float, seed: int = 0) -> Self:
        """A copy that integrates its prior to this error, with these random numbers."""
        new = self._replaced()
        vars(new)["_prior"] = Prior(self._model, tolerance, seed)
        return new

    def _log_rest(self, x: FloatArray, data: bool = True, barrier: float = 0.0) -> FloatArray:
        """The ln L plus the log of the scaling relations, at rows of coordinates.

        The marginal priors and all constants are left out. It is -inf where no halo exists, and NaN
        where a likelihood has no value.
        """
        system = self._model.system(self._model.space.values(x))
        total = self._prior.log_factor(system, len(x), barrier)
        return total + self._model.log_likelihood(system, total > -np.inf) if data else total

    @property
    def _log_scale(self) -> float:
        """The constant that `_target` leaves out of the log of prior times likelihood."""
        space, model = self._model.space, self._model
        return model.constant - space.log_integral - self._prior.normalisation.log_mean

    @property
    def _target(self) -> Target:
        """The density that is sampled: -chi^2/2 and the priors' penalties, in coordinates."""

        def log_rest(x: FloatArray, barrier: float = 0.0) -> FloatArray:
            total = by_rows(partial(self._log_rest, barrier=barrier), x, _CHUNK)
            return np.where(np.isfinite(total), total, -np.inf)

        return Target(self._model.space, log_rest, self._more_starts, self._prior.has_edges)

    @property
    def _evidence_offset(self) -> float:
        """The constant to add to the log integral of `_target` to get the log evidence.

        A model that can make none of the prior's haloes is still fitted, but has no evidence.
        """
        return -math.inf if self._prior.normalisation.waived else self._log_scale

    def _more_starts(self, rng: np.random.Generator) -> list[FloatArray]:
        """Rows for the optimiser, where the parameters and the likelihoods expect narrow peaks."""
        space, starts = self._model.space, self._prior.starts(rng, 256)
        hiding = [name for name, one in space.declared.items() if one.peaks_when_low]
        for name in (name for name in hiding if name in space.marginals):
            levels = np.maximum(rng.uniform(-0.9, 0.3, len(starts)), 1e-6)
            starts[:, space.index(name)] = space.marginals[name].quantile(levels)
        starts = starts[self._log_rest(starts, False) > -np.inf][: 64 if hiding else 6]
        suggested = self._model.suggested_starts(rng)
        return [starts, *(rows[self._target(rows) > -np.inf] for rows in suggested)]

    @property
    def _settings(self) -> dict[str, Any]:
        """All that decides the posterior, the data aside, as JSON-safe values."""
        return {"fitter": self._arguments.maker} | model_settings(self._model)

    def _run_options(self, **given: int) -> dict[str, int]:
        """The checked options of `run` that decide its result, with the defaults filled in."""
        least = {"walkers": max(32, 4 * self.ndim), "min_effective": 1, "max_steps": 20}
        for name in given:
            if name not in least:
                raise unknown_name("option of run", name, least)
        given = (Runnable.run.__kwdefaults__ or {}) | given
        return {name: to_count(given[name], name, lowest) for name, lowest in least.items()}

    def _run(self, seed: int | None, *, progress: bool = False, **given: int) -> FitResult:
        seed = secrets.randbits(32) if seed is None else to_count(seed, "seed", 0)
        # The prior is normalised anew, so that the evidence's whole error shows between seeds.
        return self._normalised_to(TOLERANCE, seed)._sampled(
            seed, progress, self._run_options(**given)
        )

    def _sampled(self, seed: int, progress: bool, options: dict[str, int]) -> FitResult:
        rng = np.random.default_rng(seed)
        label = self._model.key if progress else None
        with np.errstate(all="ignore"):
            offset, (undefined, _) = self._evidence_offset, self._undefined_share()
            chain = self._explaining_nan(lambda: sample(self._target, rng, label=label, **options))
            warnings = [
                f"The likelihood is NaN for about {undefined:.0%} of the draws from the priors, "
                "and counts as zero there."
            ] * bool(undefined)
            record = {
                "name": self._name,
                "seed": seed,
                "settings": self._settings | {"run": options},
                "references": self.references,
            }
            return assemble(self._model, self._prior, chain, offset, rng, record, warnings)

    def _undefined_share(self) -> tuple[float, float]:
        """The shares of draws from the priors whose ln L is NaN, and is finite."""
        found = self._log_rest(self._model.space.draw(np.random.default_rng(0), 256))
        return float(np.isnan(found).mean()), float(np.isfinite(found).mean())

    def _explaining_nan(self, search: Callable[[], T]) -> T:
        """Run a search. If it finds nowhere to start because ln L is NaN, say that."""
        try:
            return search()
        except InputError:
            undefined, finite = self._undefined_share()
            if finite or not undefined:
                raise
        raise InputError(
            "The likelihood is NaN wherever the priors reach. Look for NaN in the data, and call "
            "its log_likelihood for one halo or cosmology to see where that arises."
        )

    def __repr__(self) -> str:
        about = f" for {printable(self._name)}" if self._name else ""
        count = len(self._model.likelihoods)
        lines = [f"<Posterior: {self._model.key}{about}, {count} data set{'s' * (count > 1)}"]
        lines += [f"  {name}: {words}" for name, words in self.parameters.items()]
        return "\n".join(lines) + ">"
