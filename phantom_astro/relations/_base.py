"""What the mass function, the bias and the concentration have in common.

`Relation._bind` chooses the model, its options and the mass definition. `_run` applies a kernel to
a `HaloVariables`, in chunks of haloes or in blocks of cosmologies. A fit calls it as it is, through
`_evaluate`. A public call adds a `Record` of the values that the formula read, from which `_judged`
words one warning, or an error if the result has no meaning.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._boundary import Floats, NumPyFloats, common_shape, extremes, to_redshift, to_value_and_span
from .._frozen import Frozen
from .._numerics.chunks import CHUNK, flattened, slices
from .._registry import Model, Registry, distinct, merge_references, unknown_name, warn_once
from ..cosmology._api import (
    Cosmology,
    MassDefinition,
    RowIndex,
    batch_axes,
    cosmology_of,
    over_rows,
    parse_mdef,
)
from ..exceptions import InputError, MassDefinitionError
from ..linear._api import (
    TOPHAT,
    CosmologyLike,
    Formula,
    PowerSpectrum,
    spectrum_of,
)
from ._binding import (
    default_mdef,
    fit_to_scenario,
    given_spectrum,
    is_fitted_for,
    is_suppressed,
    logarithm_warnings,
    title,
)
from ._options import check_options, check_threshold, select_variant
from ._registries import ANY_OVERDENSITY, ANY_SPLASHBACK
from ._variables import HaloVariables, Record

_RANGED = ("M", "z", "k", "sigma", "nu", "delta_m", "omega_m")

#: Haloes in one block of a batch of cosmologies: more leave the cache, fewer add overhead.
_BLOCK = 2**15

_NUMPY = (np.ndarray, np.float64)

Kernel = Callable[[HaloVariables], Floats]


class Relation(Frozen):
    """A registered formula bound to a cosmology and a mass definition.

    A WDM or FDM formula with the option ``baseline`` modifies a CDM model of the same family.
    `_fit` is then that CDM model, and otherwise `_model` itself: it decides the mass definitions
    and the collapse threshold.
    """

    models: ClassVar[Registry]
    #: The default model of each scenario, and the definition used when neither is chosen.
    _default_models: ClassVar[Mapping[str, str]]
    _default_mdef: ClassVar[str]
    #: The baseline of a WDM or FDM model unless an overdensity definition is asked for.
    _plain_baseline: ClassVar[str]
    _always_needs_slope: ClassVar[bool] = False
    #: The smallest result that makes sense.
    _floor: ClassVar[float] = 0.0
    #: The smallest result that needs no warning, and how the warning for a smaller one ends.
    _plain_floor: ClassVar[float] = 0.0
    _below_plain_floor: ClassVar[str]

    cosmo: Cosmology
    model: str
    mdef: str
    _model: Model
    _fit: Model
    _options: dict[str, Any]
    _fit_options: dict[str, Any]
    _definition: MassDefinition
    _source: PowerSpectrum | None
    _fallback_warnings: tuple[str, ...]
    _settings: dict[str, Any]
    _filter: Any = TOPHAT

    @classmethod
    def register(
        cls, key: str, *, reference: str, mdefs: Iterable[str], **facts: Any
    ) -> Callable[[Any], Any]:
        """A decorator that adds a formula ``f(x, *, options)`` to `models`.

        The formula returns the multiplicity, the bias or the concentration. Its argument describes
        the haloes in plain arrays that broadcast. Each is computed only if you read it; never
        write to them.

        - ``x.mass`` and ``x.mass_h`` are the mass in Msun and in Msun/h.
        - ``x.z``, ``x.growth``, ``x.growth_rate`` and ``x.omega_m`` are the redshift, D(z), dln
          D/dln a and Om(z). ``x.cosmo`` is the cosmology.
        - ``x.sigma`` and ``x.slope`` are sigma(M, z) and dln sigma/dln M.
        - ``x.delta_c`` and ``x.nu`` are the collapse threshold and the peak height.
        - ``x.mdef`` is the mass definition, and ``x.delta_m`` its overdensity relative to the mean.
        - ``x.half_mode_mass`` is in Msun, and 0 for cold dark matter.
        - ``x.baseline`` is the cold model's value, if the formula has the option ``baseline=None``.
        - ``x.k`` is the wavenumber in 1/Mpc that a bias was called with, or None.

        To use a model with a definition that it was not fitted for, register a formula of your own
        that returns, for instance, ``MassFunction.models["st"].formula(x)``.

        Parameters
        ----------
        key, reference : str
            Its name, and what to cite.
        mdefs : list of str
            The mass definitions that it holds for, the default first, or "any overdensity".
        **facts
            ``ranges`` (of M in Msun/h, z, k, sigma, nu, delta_m or omega_m), ``scenario``,
            ``aliases``, ``overwrite``, ``delta_c``, and ``cdm_sigma=True`` for a formula that takes
            sigma from the unsuppressed spectrum.

        Returns
        -------
        callable
            The decorator, which returns the formula unchanged.
        """
        names = [mdefs] if isinstance(mdefs, str) else list(mdefs)
        kinds = (ANY_OVERDENSITY, ANY_SPLASHBACK)
        names = [name if name in kinds else parse_mdef(name).name for name in names]
        if not names:
            raise MassDefinitionError(f'mdefs is empty. Give {key!r} one, as in mdefs=["200c"].')
        for name in facts.get("ranges") or ():
            if name not in _RANGED:
                raise unknown_name("variable in ranges", name, _RANGED)
        facts |= check_threshold(facts.get("delta_c"))
        return cls.models.register(key, reference=reference, mdefs=names, **facts)

    def _bind(
        self, cosmo: CosmologyLike, name: str | None, mdef: str | None, given: dict[str, Any]
    ) -> None:
        """Set the cosmology, the models with their options, and the mass definition."""
        source, cosmo = given_spectrum(cosmo), cosmology_of(cosmo)
        if name is None:
            name = self._default_models.get(cosmo.scenario, self._default_models["CDM"])
            if mdef is None and given.get("baseline") is None:
                mdef = self._default_mdef
        model = self.models[name]
        cosmo, source, warnings = fit_to_scenario(model, cosmo, source)
        definition = None if mdef is None else parse_mdef(mdef)

        if "baseline" in (own := model.options):
            base = given.pop("baseline", None) or own["baseline"] or self._baseline_for(definition)
            fit = self.models[base]
            if fit.scenario != "CDM" or "baseline" in fit.options:
                raise InputError(
                    f"baseline must be a CDM model, but {base!r} is not. "
                    f"Use one such as {self._default_models['CDM']!r}."
                )
            theirs = fit.options.keys() - own
            passed_on = {key: given.pop(key) for key in list(given) if key in theirs}
            fit_options = check_options(fit, base, passed_on)
            options = check_options(model, name, given) | {"baseline": fit.key}
            model, fit = select_variant(model, options), select_variant(fit, fit_options)
        else:
            fit_options = options = check_options(model, name, given)
            fit = model = select_variant(model, options)
        definition = definition or parse_mdef(default_mdef(fit))
        self._set(
            cosmo=cosmo,
            model=model.key,
            mdef=definition.name,
            _model=model,
            _fit=fit,
            _options=options,
            _fit_options=fit_options,
            _definition=definition,
            _source=source,
            _fallback_warnings=tuple(warnings),
            _settings={},
        )

    def _baseline_for(self, definition: MassDefinition | None) -> str:
        if definition is not None and definition.is_spherical:
            return self._default_models["CDM"]
        return self._plain_baseline

    def _insist_on_definition(self) -> None:
        """Refuse a definition that the model was not fitted for, and name models that were."""
        if not is_fitted_for(self._fit, self._definition):
            fitted = [
                repr(key)
                for key, model in self.models.items()
                if is_fitted_for(model, self._definition) and "baseline" not in model.options
            ]
            remedy = f", or one of the models {', '.join(fitted)}" if fitted else ""
            raise MassDefinitionError(
                f"{title(self._fit)} was fitted for {', '.join(self._fit.mdefs)}, and cannot be "
                f"used with mdef={self.mdef!r}. Use a definition that it has{remedy}."
            )

    @cached_property
    def spectrum(self) -> PowerSpectrum:
        """The linear power spectrum that was given, or else the cosmology's default."""
        return spectrum_of(self.cosmo) if self._source is None else self._source

    @cached_property
    def _reads_spectrum(self) -> bool:
        if self._always_needs_slope:
            return True
        if self.cosmo.shape:
            return self._rows(0)._reads_spectrum
        self._run(self._kernel, {"mass": 1e12, "k": 0.01}, 0.0, record := Record())
        return "smoothed" in record.seen

    @property
    def references(self) -> tuple[str, ...]:
        """The works to cite, with those of the power spectrum if the model uses it."""
        return merge_references(
            self._model.references,
            self._fit.references,
            self.spectrum.references if self._reads_spectrum else (),
            () if self._filter is TOPHAT else self._filter.model.references,
        )

    def __repr__(self) -> str:
        chosen = {"mdef": self.mdef} | self._options | self._fit_options | self._settings
        listed = ", ".join(f"{name}={value!r}" for name, value in chosen.items())
        return f"<{type(self).__name__} {self.model!r}, {listed}, {self.cosmo.scenario} cosmology>"

    @cached_property
    def _field(self) -> PowerSpectrum:
        """The spectrum that gives the sigma with which the model was calibrated."""
        return self.spectrum._cdm if self._model.traits["cdm_sigma"] else self.spectrum

    @cached_property
    def _smooth_spectrum(self) -> PowerSpectrum:
        """The cosmology's CDM spectrum without baryon oscillations, for its local slope."""
        # A slope needs no amplitude, and a cosmology that comes with a table may have none.
        cosmo = self.cosmo._cdm
        if cosmo.sigma8 is None:
            cosmo = cosmo.clone(sigma8=1.0)
        return PowerSpectrum._of(cosmo, Formula(PowerSpectrum.models["eh98"]))

    @cached_property
    def _threshold(self) -> float | str | None:
        return self._settings.get("delta_c", self._fit.traits["delta_c"])

    def _formula(self, x: HaloVariables) -> Floats:
        return self._model.formula(x, **self._options)

    def _kernel(self, x: HaloVariables) -> Floats:
        """What the relation gives for these haloes: dn/dlnM, the bias or the concentration."""
        return self._formula(x)

    def _baseline_value(self, x: HaloVariables) -> Floats:
        if self._fit is self._model:
            raise InputError(
                f"{title(self._model)} reads `baseline`, but its formula has no "
                "such option. End its signature with: *, baseline=None"
            )
        return self._fit.formula(x, **self._fit_options)

    def _evaluate(self, mass: Floats, z: Floats) -> Floats:
        """The relation at masses in Msun, unchecked. Both broadcast with a batch of cosmologies."""
        return self._run(self._kernel, {"mass": mass}, z)

    def _assess(self, mass: Floats, z: Floats) -> tuple[Floats, list[str]]:
        """`_evaluate` with what to warn of, or an error where the formula has no meaning."""
        return self._checked(self._kernel, {"mass": mass}, z)

    def _warnings(self, mass: Floats, z: Floats) -> list[str]:
        return self._assess(mass, z)[1]

    def _run(
        self, kernel: Kernel, known: dict[str, Floats], z: Floats, record: Record | None = None
    ) -> Floats:
        """Apply `kernel`, in chunks, to the haloes whose `known` variables are given."""
        if self.cosmo.shape:
            return self._run_batch(kernel, known, z, None)
        z = _as_floats(z)
        shape = z.shape
        for name in known:
            values = known[name] = _as_floats(known[name])
            if values.shape != shape:
                shape = np.broadcast_shapes(shape, values.shape) if shape else values.shape
        size = math.prod(shape)
        if not size:
            return np.empty(shape)
        if size <= CHUNK:
            return _filled(self._run_chunk(kernel, known, z, record), shape)
        result = np.empty(size)
        flat = {name: flattened(values, shape) for name, values in known.items()}
        flat_z = flattened(z, shape)
        for part in slices(size, CHUNK):
            piece: dict[str, Floats] = {name: values[part] for name, values in flat.items()}
            result[part] = self._run_chunk(kernel, piece, flat_z[part] if z.ndim else z, record)
        return result.reshape(shape)

    def _rows(self, index: RowIndex) -> Self:
        """The relation for some cosmologies of a batch; see `over_rows`."""
        part = type(self).__new__(type(self))
        source = None if self._source is None else self._source._rows(index)
        cosmo = self.cosmo._rows(index) if source is None else source.cosmo
        part._set(**self.__getstate__() | {"cosmo": cosmo, "_source": source})
        return part

    def _run_batch(
        self, kernel: Kernel, known: dict[str, Floats], z: Floats, warnings: list[str] | None
    ) -> Floats:
        """`_run` for a batch of cosmologies. If there is a list of `warnings`, it also checks.

        Our own formulas get blocks of cosmologies, as arrays. A user's gets one at a time.
        """

        def run(part: Relation, z: Floats, *values: Floats) -> Floats:
            given, record = dict(zip(known, values, strict=True)), Record()
            if not all(map(np.size, (z, *values))):
                return np.float64(0)
            step = part._run_chunk if part.cosmo.shape else part._run
            result = step(kernel, given, z, None if warnings is None else record)
            if warnings is not None:
                warnings[:] = distinct(warnings + part._judged(result, given, z, record))
            return result

        # A model from an old pickle lacks the trait.
        together = all(
            model._is_built_in and not model.traits.get("one_cosmology", True)
            for model in (self._model, self._fit)
        )
        arrays = map(_as_floats, (z, *known.values()))
        # Further redshifts cost little, since they share sigma.
        most = _BLOCK * min(np.size(z), 4)
        return over_rows(self, run, *arrays, together=together, most_values=most)

    @np.errstate(all="ignore")
    def _run_chunk(
        self, kernel: Kernel, known: dict[str, Floats], z: Floats, record: Record | None
    ) -> Floats:
        x = HaloVariables(self, self._definition, z, record, **known)
        result = kernel(x)
        if record is not None:
            for name in self._limited:
                # Haloes given by peak height have a mass only if the formula needed one.
                values = x._mass_span or vars(x).get("mass") if name == "M" else getattr(x, name)
                if values is not None:
                    record.add(name, values)
        return result

    @cached_property
    def _limited(self) -> tuple[str, ...]:
        """The variables that have a calibrated range."""
        return tuple({**self._model.ranges, **self._fit.ranges})

    def _checked(
        self, kernel: Kernel, known: dict[str, Floats], z: Floats
    ) -> tuple[Floats, list[str]]:
        if self.cosmo.shape:
            warnings: list[str] = []
            return self._run_batch(kernel, known, z, warnings), warnings
        record = Record()
        result = self._run(kernel, known, z, record)
        return result, self._judged(result, known, z, record)

    def _judged(
        self, result: Floats, known: dict[str, Floats], z: Floats, record: Record
    ) -> list[str]:
        """What to warn of, or an error where the formula has no meaning."""
        warnings, seen = [*self._standing_warnings, *record.notes], record.seen
        if "smoothed" in seen:
            warnings += self._field._mass_warnings(seen["smoothed"], self._filter)
        if "delta_c" in self._settings and not record.read_threshold and np.size(result):
            warnings.append(f"{title(self._fit)} gives this result whatever delta_c is set to.")
        if "mass" in known:
            warnings += logarithm_warnings(known.get("_mass_span") or known["mass"])
        low, high = extremes(result)
        if not (low >= self._plain_floor and high < math.inf):
            self._refuse_breakdown(result, known, z)
            warnings.append(f"{title(self._model)} gives {self._below_plain_floor}")
        h = self.cosmo._background.h
        warnings += self._model._outside(h, seen)
        if self._fit is not self._model:
            warnings += self._fit._outside(h, seen)
        return warnings

    def _refuse_breakdown(self, result: Floats, known: dict[str, Floats], z: Floats) -> None:
        low, high = extremes(result)
        if low >= self._floor and high < math.inf:
            return
        result, values, z = np.broadcast_arrays(
            result, known["mass" if "mass" in known else "nu"], z
        )
        first = np.argmin(np.isfinite(result) & (result >= self._floor))
        shown = f"{values.flat[first]:.4g}"
        where = f"M = {shown} Msun" if "mass" in known else f"nu = {shown}"
        calibration = self._fit.calibration
        raise InputError(
            f"{title(self._model)} breaks down at {where} and z = {z.flat[first]:.4g}, where its "
            f"formula gives {result.flat[first]:.3g}. "
            + (f"Stay near {calibration}, or use" if calibration else "Use")
            + " another model."
        )

    @cached_property
    def _standing_warnings(self) -> tuple[str, ...]:
        """The warnings that apply to every call, whatever its masses and redshifts."""
        return (*self._fallback_warnings, *self._scenario_warnings())

    def _scenario_warnings(self) -> list[str]:
        if self._model.scenario != "CDM":
            return []
        start = f"{title(self._model)} is calibrated for cold dark matter, but this"
        if (scenario := self.cosmo.scenario) == "mixed_fdm":
            return [f"{start} cosmology has a fuzzy part f_fdm, for which there is no such fit."]
        if scenario != "CDM":
            better = self._default_models[scenario]
            return [f"{start} cosmology is {scenario}. The default for it is {better!r}."]
        if is_suppressed(self._source):
            return [f"{start} power spectrum is suppressed."]
        return []

    def _public(self, kernel: Kernel, M: u.Quantity, z: ArrayLike) -> Floats:
        """Check a user's arguments, evaluate and warn."""
        mass, span = to_value_and_span(M, u.Msun, "M", self.cosmo._background.h)
        z = to_redshift(z)
        if z.ndim or not 0 < mass.size <= CHUNK or self.cosmo.shape:
            common_shape(M=mass, z=z, **batch_axes(self.cosmo))
            result, warnings = self._checked(kernel, {"mass": mass}, z)
        else:
            # The usual call in a likelihood: nothing to broadcast, and one look at the masses.
            known: dict[str, Any] = {"mass": mass, "_mass_span": span}
            record = Record()
            result = _filled(self._run_chunk(kernel, known, z, record), mass.shape)
            warnings = self._judged(result, known, z, record)
        if warnings:
            warn_once(warnings)
        return result


def halo_kernel(relation: Relation) -> Callable[[Floats, Floats], Floats]:
    """``f(mass, z)``: dn/dlnM in Mpc^-3, the bias or the concentration, for masses in Msun."""
    return relation._evaluate


def _filled(result: Floats, shape: tuple[int, ...]) -> Floats:
    """Broadcast a result to `shape`, since a formula need not depend on every variable."""
    return result if getattr(result, "shape", None) == shape else np.full(shape, result)[()]


def _as_floats(values: Floats) -> NumPyFloats:
    # A Python float would raise on overflow and turn complex under a fractional power.
    return values if isinstance(values, _NUMPY) else np.float64(values)
