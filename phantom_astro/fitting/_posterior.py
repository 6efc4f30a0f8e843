"""The posterior behind every fit."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, Self

import astropy.units as u
import numpy as np

from .._boundary import FloatArray, common_shape, plain, to_count, to_redshift, to_scalar
from .._numerics.chunks import by_rows
from .._registry import merge_references, unknown_name, warn_once
from ..exceptions import DataWarning, InputError, _warn
from ..halo._api import ProfileRecipe
from ..io._api import printable
from ..linear._api import as_spectrum
from ..profiles import Profile
from ._assembly import assemble, model_references, model_settings
from ._haloes import MassHalo
from ._likelihoods.base import measured, require_context
from ._likelihoods.user import UserLikelihood, as_likelihoods
from ._model import Model
from ._priors.joint import TOLERANCE, Prior
from ._priors.parameters import to_floats
from ._results.result import FitResult
from ._runnable import Runnable
from ._sampling.sampler import REFERENCES, sample
from ._sampling.target import Target

# Rows per call of the kernels: bounds the memory, and keeps the arrays in cache.
_CHUNK = 1024


class Posterior(Runnable):
    """One halo, any number of data sets, and a prior.

    Its parameters are "M" and "concentration", the halo's own, and those of the likelihoods.
    Where two would share a name, each likelihood's gets its label as a suffix: "distance_1" and
    "distance_2". ``print(posterior)`` lists them with their priors.

    Parameters
    ----------
    model : str, type or None
        The profile, as in `Halo.profile`.
    likelihoods : list or dict
        Each is a fitter's `likelihood`, a `Likelihood` of your own, or a function that takes a
        batch of profiles like `FitResult.profiles` and returns one ln L for each. The keys of a
        dict label them; in a list they are numbered from 1.
    cosmo : Cosmology, astropy FLRW or PowerSpectrum, optional
        By default that of the data. A rotation curve has none.
    z : float, optional
        The halo's redshift; by default that of the data, or 0. All the data must share it.
    mdef : str
        The definition of M and of the concentration.
    parameters : dict, optional
        For any parameter, a prior or a value to hold it at. By default M is log-uniform from 1e6
        to 1e17 Msun and the concentration from 1 to 1000. Any option of the profile that is a
        number can be named too.
    priors, concentration, scatter : optional
        "lcdm" adds scaling relations, as in `RotationCurveFitter`.
    components : dict, optional
        Other profiles beside the halo, by name. The likelihoods see the sum. Each parameter is
        held at the value that it has, unless you give it a prior under a name such as "stars_M".
    name : str, optional
        For titles.
    **options
        The profile's options, as in `Halo.profile`, to hold. For "soliton_nfw", `junction` is
        "crossing" (the default), which gives no prior weight to haloes whose parts do not cross;
        "closest", which joins those with a step in density; a radius in core radii (Robles et al.
        2019); or "free", which fits that radius.

    Notes
    -----
    The prior is a normalised density per unit of the parameters. Its integral over the allowed
    region is taken on randomly shifted lattices, to about 0.003 in the logarithm, or by adaptive
    importance sampling if under 3% is allowed. A scipy distribution that is symmetric in the
    logarithm, such as ``loguniform``, counts as a logarithmic prior.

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
    _name: str
    #: The class that the user called, for the record.
    _maker: str
    #: What that class has to warn of.
    _remarks: tuple[str, ...]

    def __init__(
        self,
        model: Any,
        likelihoods: Any,
        *,
        cosmo: Any = None,
        z: float | None = None,
        mdef: str = "200c",
        parameters: Mapping[str, Any] | None = None,
        priors: str = "flat",
        concentration: Any = None,
        scatter: Mapping[str, float] | None = None,
        components: Mapping[str, Profile] | None = None,
        name: str = "",
        **options: Any,
    ) -> None:
        data = as_likelihoods(likelihoods)
        spectra = [each._spectrum for each in data.values() if each._spectrum is not None]
        if cosmo is None and spectra:
            cosmo = spectra[0]
        if other := next((one for one in spectra if one != as_spectrum(cosmo)), None):
            _warn(
                f"The two-halo term was set up with {other!r}, but the halo has another power "
                "spectrum or dark matter. Give both the same cosmo.",
                DataWarning,
            )
        if cosmo is None:
            cosmo = next((each._cosmo for each in data.values() if each._cosmo is not None), None)
        if cosmo is None:
            raise InputError(
                "A halo's mass needs a cosmology, and these data have none. Pass cosmo=."
            )
        if z is None:
            known = sorted(data.values(), key=lambda each: each._z_tolerance)
            z = next((each.z for each in known if each.z is not None), 0.0)
        halo = MassHalo(
            ProfileRecipe.for_fit(model, cosmo, mdef, options),
            to_scalar(to_redshift(z), "z"),
            masses=(1e6, 1e17),
            concentrations=(1.0, 1000.0),
            free_shape=True,
        )
        relations = {"priors": priors, "concentration": concentration, "scatter": scatter}
        self._begin(Model(halo, data, parameters, components, relations), "Posterior", str(name))
        tables = [each._data() for each in data.values() if not isinstance(each, UserLikelihood)]
        if len(set(map(measured, tables))) < len(tables):
            _warn("Two likelihoods hold the same data, which are counted twice.", DataWarning)

    @classmethod
    def _of(cls, model: Model, *, maker: str, remarks: Sequence[str] = ()) -> Self:
        """The posterior of a fitter, which has the name of its data."""
        posterior = cls.__new__(cls)
        posterior._begin(model, maker, next(iter(model.likelihoods.values())).name, remarks)
        return posterior

    def _begin(self, model: Model, maker: str, name: str, remarks: Sequence[str] = ()) -> None:
        for each in model.likelihoods.values():
            require_context(each, model.halo.cosmo, model.halo.z)
        self._set(_model=model, _maker=maker, _name=name, _remarks=tuple(remarks))
        self.references  # noqa: B018 (builds one halo, which shows faults in the options now)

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

    def log_likelihood(self, x: Any) -> Any:
        """The normalised ln L of all the data; -inf where there is no such halo.

        Parameters
        ----------
        x : array_like or mapping
            Floats of shape (..., ndim) in `units`; or a Quantity for each of `names`, as in a
            fit's `best` or `samples`.

        Returns
        -------
        float or ndarray
        """
        model = self._model
        limits = np.array([model.space.declared[name].limits for name in self.names]).T

        def at(values: FloatArray) -> FloatArray:
            p = {name: np.full((len(values), 1), v) for name, v in model.space.fixed.items()}
            p |= {name: values[:, i, None] for i, name in enumerate(self.names)}
            trial = model.trial(p)
            physical = ((values >= limits[0]) & (values <= limits[1])).all(axis=1)
            wanted = physical & ~np.ravel(trial.missing)
            return model.log_likelihood(trial, wanted) + model.constant

        return self._evaluate(at, x, with_prior=False)

    def log_prior(self, x: Any) -> Any:
        """The log of the normalised prior density, per unit of `x`; see `log_likelihood`."""
        return self._evaluate(lambda values: self._log_terms(values, data=False), x)

    def log_posterior(self, x: Any) -> Any:
        """`log_likelihood` plus `log_prior`. Its integral over `x` is the evidence."""
        return self._evaluate(self._log_terms, x)

    def log_weight(self, x: Any) -> Any:
        """`log_posterior` less the marginal priors, which `prior_transform` accounts for.

        Give the two to a nested sampler, as its likelihood and its prior.
        """
        return self._evaluate(lambda values: self._log_terms(values, marginals=False), x)

    def prior_transform(self, cube: Any) -> FloatArray:
        """Points of the unit cube, with shape (..., ndim), as `x` from the marginal priors."""
        space, cube = self._model.space, self._as_rows(cube, "cube")
        if not np.all((cube >= 0) & (cube <= 1)):
            raise InputError(
                f"cube must lie between 0 and 1, but spans {cube.min()} to {cube.max()}."
            )
        # The faces of the cube would give an unbounded parameter an infinite value.
        x = space.transform(np.clip(cube, 1e-300, 1 - 1e-16).reshape(-1, self.ndim))
        values = space.values(np.clip(x, space.low, space.high))
        return np.hstack([values[name] for name in self.names]).reshape(cube.shape)

    def _as_rows(self, x: Any, name: str) -> FloatArray:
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
    ) -> Any:
        """`function` of rows of the free parameters, at a user's `x`."""
        if isinstance(x, Mapping) or hasattr(x, "colnames"):
            x = self._by_name({name: x[name] for name in getattr(x, "colnames", x)})
        rows = self._as_rows(x, "x")
        if with_prior:
            warn_once(self._prior.remarks())
        with np.errstate(all="ignore"):
            found = by_rows(function, rows.reshape(-1, self.ndim), _CHUNK)
        return plain(np.fmax(found, -np.inf).reshape(rows.shape[:-1]))

    def _by_name(self, given: Mapping[str, Any]) -> FloatArray:
        space, cosmo = self._model.space, self._model.halo.cosmo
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
        new = object.__new__(type(self))
        new._set(**self.__getstate__())
        vars(new)["_prior"] = Prior(self._model, tolerance, seed)
        return new

    def _log_rest(self, x: FloatArray, data: bool = True, barrier: float = 0.0) -> FloatArray:
        """All but the marginal priors and the constants, at rows of coordinates. It may be NaN."""
        trial = self._model.trial(self._model.space.values(x))
        total = self._prior.log_factor(trial, len(x), barrier)
        return total + self._model.log_likelihood(trial, total > -np.inf) if data else total

    @property
    def _log_scale(self) -> float:
        """What normalises `_target`, so that its integral is the evidence."""
        space, model = self._model.space, self._model
        return model.constant - space.log_integral - self._prior.normalisation.log_mean

    @property
    def _target(self) -> Target:
        """What the sampler sees: -chi^2/2 and the priors' penalties, in the sampled coordinates."""

        def log_rest(x: FloatArray, barrier: float = 0.0) -> FloatArray:
            total = by_rows(partial(self._log_rest, barrier=barrier), x, _CHUNK)
            return np.where(np.isfinite(total), total, -np.inf)

        return Target(self._model.space, log_rest, self._more_starts, self._prior.has_edges)

    def _more_starts(self, rng: np.random.Generator) -> list[FloatArray]:
        # The lightest bosons give a core that rivals the stars. Its peak can be the highest, though
        # only one start in ten from there finds it, and one in fifty from the whole prior.
        space, starts = self._model.space, self._prior.starts(rng, 256)
        if "m22" in space.marginals:
            levels = np.maximum(rng.uniform(-0.9, 0.3, len(starts)), 1e-6)
            starts[:, space.index("m22")] = space.marginals["m22"].quantile(levels)
        count = 64 if "m22" in space.declared else 6
        return [starts[self._log_rest(starts, False) > -np.inf][:count]]

    @property
    def _settings(self) -> dict[str, Any]:
        """All that decides the posterior, the data aside, as JSON-safe values."""
        return {"fitter": self._maker} | model_settings(self._model)

    def _run_options(self, **given: Any) -> dict[str, int]:
        """The checked options of `run` that decide its result, with the defaults filled in."""
        least = {"walkers": max(32, 4 * self.ndim), "min_effective": 1, "max_steps": 20}
        for name in given:
            if name not in least:
                raise unknown_name("option of run", name, least)
        given = (Runnable.run.__kwdefaults__ or {}) | given
        return {name: to_count(given[name], name, lowest) for name, lowest in least.items()}

    def _run(self, seed: int | None, *, progress: bool = False, **given: Any) -> FitResult:
        seed = secrets.randbits(32) if seed is None else to_count(seed, "seed", 0)
        # The prior is normalised anew, so that the evidence's whole error shows between seeds.
        return self._normalised_to(TOLERANCE, seed)._sampled(
            seed, progress, self._run_options(**given)
        )

    def _sampled(self, seed: int, progress: bool, options: dict[str, int]) -> FitResult:
        rng = np.random.default_rng(seed)
        label = self._model.halo.key if progress else None
        with np.errstate(all="ignore"):
            log_scale, notes = self._log_scale, self._undefined_share()
            chain = sample(self._target, rng, label=label, **options)
            record = {
                "name": self._name,
                "seed": seed,
                "settings": self._settings | {"run": options},
                "remarks": [*self._remarks, *notes],
                "references": self.references,
            }
            return assemble(self._model, self._prior, chain, log_scale, rng, record)

    def _undefined_share(self) -> list[str]:
        """A sentence if a likelihood has no value for haloes that the prior allows."""
        x = self._model.space.draw(np.random.default_rng(0), 256)
        if not (share := np.isnan(self._log_rest(x)).mean()):
            return []
        return [
            f"The likelihood is NaN for about {share:.0%} of the draws from the priors, and counts "
            "as zero there."
        ]

    def __repr__(self) -> str:
        about = f" for {printable(self._name)}" if self._name else ""
        count = len(self._model.likelihoods)
        lines = [f"<Posterior: {self._model.halo.key}{about}, {count} data set{'s' * (count > 1)}"]
        lines += [f"  {name}: {words}" for name, words in self.parameters.items()]
        return "\n".join(lines) + ">"
