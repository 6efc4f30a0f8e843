"""What every likelihood is to a user, and what a built-in one is to a fit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple, Self

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._boundary import FloatArray, Floats, common_shape, plain
from ..._frozen import Frozen, hashable
from ..._parameter import Parameter
from ..._registry import unknown_name
from ...cosmology._api import Cosmology, MassDefinition
from ...exceptions import InputError
from ...profiles import Profile
from .._priors.parameters import Values, to_floats
from .._priors.space import ParameterSpace


class Likelihood:
    """The probability of one data set, given any halo. Subclass it to fit data of your own.

    For independent Gaussian errors, set `data` and write ``predict(self, profile, x)``, which
    returns the model for a batch of profiles with shape (n, len(x)). That gives the likelihood,
    chi-square and a figure. For anything else, write `log_likelihood`. Both methods also get each
    of your `parameters` by name, with shape (n, 1).

    Attributes
    ----------
    data : QTable or None
        With `predict`, its first three columns are x, the measurements and their errors. It is
        stored with the fit.
    parameters : dict
        The data's own nuisance parameters: a prior, or a value to hold, for each name.
    z : float or None
        The halo's redshift, if the data fix it.
    name : str
        For titles.
    references : tuple of str
        The works to cite.

    Examples
    --------
    >>> from astropy.table import QTable
    >>> class Masses(Likelihood):
    ...     data = QTable({"r": [50] * u.kpc, "M": [4e11] * u.Msun, "error": [5e10] * u.Msun})
    ...
    ...     def predict(self, profile, x):
    ...         return profile.enclosed_mass(x)
    """

    data: Any = None
    parameters: Mapping[str, Any] = MappingProxyType({})
    z: float | None = None
    name: str = ""
    references: tuple[str, ...] = ()

    def log_likelihood(self, profile: Profile, **nuisance: Any) -> Any:
        """The normalised ln L.

        Parameters
        ----------
        profile : Profile
            One halo, or a batch with parameters of shape (n, 1), like `FitResult.profiles`.
        **nuisance : Quantity or array_like
            The likelihood's `parameters`. A built-in one takes those that you leave out at their
            held value, or at the centre of their Gaussian prior.

        Returns
        -------
        float or ndarray
            The log density of the data, per unit in which `data` lists the measurements.
        """
        x, y, error = measurements(self)
        residuals = (y.value - predicted(self, profile, x, nuisance)) / error.value
        return plain(gaussian_constant(error.value) - 0.5 * np.square(residuals).sum(axis=-1))


def measured(data: QTable) -> object:
    """What tells one data set from another. A covariance is a choice of noise, as in `noise=`."""
    columns = {name: column for name, column in data.columns.items() if name != "covariance"}
    return hashable({name: np.asarray(column, dtype=float) for name, column in columns.items()})


def measurements(likelihood: Likelihood) -> tuple[u.Quantity, u.Quantity, u.Quantity]:
    """The x, y and error of a user's likelihood that has `predict`, checked."""
    kind, data = type(likelihood).__name__, likelihood.data
    if not hasattr(likelihood, "predict") or len(getattr(data, "colnames", ())) < 3:
        raise InputError(
            f"{kind} needs a method log_likelihood(self, profile); or a method "
            "predict(self, profile, x), and as data a QTable of x, the measurements and errors."
        )
    if getattr(data, "has_masked_values", False) or not len(data):
        raise InputError(f"{kind}.data is empty, or has masked entries. Drop or fill those.")
    x, y, error = (u.Quantity(data[name], dtype=float) for name in data.colnames[:3])
    if not error.unit.is_equivalent(y.unit):
        raise InputError(f"{kind}.data has errors in {error.unit}, but measurements in {y.unit}.")
    if not (np.isfinite(y).all() and np.isfinite(error).all() and (error.value > 0).all()):
        raise InputError(f"{kind}.data must have finite measurements and positive errors.")
    return x, y, error.to(y.unit)


def predicted(likelihood: Any, profile: Profile, x: u.Quantity, nuisance: Any) -> FloatArray:
    """What a user's `predict` returns, in the unit of the measurements."""
    unit = u.Quantity(likelihood.data.columns[1]).unit
    model = u.Quantity(likelihood.predict(profile, x, **nuisance))
    shape = (*profile.shape[:-1], len(x))
    if not model.unit.is_equivalent(unit) or model.shape[-len(shape) :] != shape:
        raise InputError(
            f"{type(likelihood).__name__}.predict must return shape {shape} in a unit like "
            f"{str(unit)!r}, but gave shape {model.shape} in {str(model.unit)!r}."
        )
    return model.to_value(unit)


def gaussian_constant(errors: FloatArray) -> float:
    """The normalisation of independent Gaussians."""
    return -float(np.log(math.sqrt(2 * math.pi) * errors).sum())


class Prediction(NamedTuple):
    """What a likelihood is evaluated on; the arrays are columns."""

    #: All the mass: the sum of `parts`.
    profile: Profile
    nuisance: Values
    #: The "halo", and any components by name.
    parts: Mapping[str, Profile]


@dataclass(frozen=True)
class Curves:
    """What a fit's plot shows. Everything along y has the unit of `y`; labels omit units."""

    x: u.Quantity
    y: u.Quantity
    error: Floats
    #: The best model at `x`.
    model: Floats
    #: (data - model)/error at `x`, in whatever space the likelihood uses.
    residual: Floats
    #: Where the lines are drawn, in the unit of `x`.
    grid: Floats
    #: The best model on `grid`.
    line: Floats
    #: The model on `grid` for each posterior draw: shape (draws, grid).
    draws: Floats
    x_label: str
    y_label: str
    components: Mapping[str, Floats] = field(default_factory=dict)
    x_scale: str = "linear"
    y_scale: str = "linear"
    residual_label: str = "residual"


class BuiltInLikelihood(Likelihood, Frozen):
    """A likelihood on plain floats, which a fit calls without units or checks.

    A subclass supplies `_log_likelihood` and `_data`, and sets `_constant` and `_n_points`. The
    other hooks are optional. They run with NumPy's warnings off, on columns of shape (n, 1).
    """

    #: The part of ln L that `_log_likelihood` leaves out. AIC and BIC do not count it.
    _constant: float = 0.0
    _n_points: int | None = None
    #: The cosmology that the data were interpreted in, if any.
    _cosmo: Cosmology | None = None
    #: The power spectrum that its model uses, if any.
    _spectrum: Any = None
    #: How far the halo's redshift may be from `z`.
    _z_tolerance: ClassVar[float] = 1e-6
    #: Whether every row that it is handed must be a halo that exists.
    _needs_haloes: ClassVar[bool] = False
    #: If set, the nuisance values come with the "halo_mass" in this definition.
    _mass_definition: MassDefinition | None = None
    #: The priors and values that a user chose for its parameters.
    _chosen: Mapping[str, Any] = MappingProxyType({})
    #: What to try when the model misses the data.
    _remedy: str = ""

    def _nuisance(self) -> list[Parameter]:
        """Its parameters, with their defaults."""
        return []

    @property
    def _facts(self) -> tuple[str, ...]:
        """Which of "stellar_mass", "effective_radius" and "baryons" `_completed` gives."""
        return ()

    def _completed(self, p: dict[str, Floats]) -> dict[str, Floats]:
        """Its parameters with what follows from them alone; columns, or scalars."""
        return p

    def _log_likelihood(self, profile: Profile, p: Values) -> FloatArray:
        """Shape (n,), less `_constant`, for completed values."""
        raise NotImplementedError

    def _chi2(self, profile: Profile, p: Values) -> FloatArray | None:
        """Shape (n,), or None if the data have none. Override it unless it is -2 ln L."""
        return -2 * self._log_likelihood(profile, p)

    def _errors_are_fitted(self, free: set[str]) -> bool:
        """Whether these free parameters scale the errors, so that chi-square tests nothing."""
        return False

    def _derived(self, at: Prediction) -> dict[str, Any]:
        """Further columns for the samples: Quantities or plain arrays with n entries."""
        return {}

    def _curves(self, best: Prediction, draws: Prediction) -> Curves | None:
        """The figure, from one row at the maximum and from many posterior draws."""
        return None

    def _data(self) -> QTable:
        """The data as fitted, with a JSON-safe meta."""
        raise NotImplementedError

    def _settings(self) -> dict[str, Any]:
        """What decides it besides the data and the parameters, as JSON-safe values."""
        return {}

    def _remarks(self, best: Prediction) -> list[str]:
        """Sentences for the fit's one `CalibrationWarning`, from one row."""
        return []

    def _notes(self, best: Prediction) -> list[str]:
        """Sentences that the result shows without a warning, from one row."""
        return []

    def _choosing(self, chosen: Mapping[str, Any]) -> Self:
        """A copy that keeps a user's priors and values, also in another fit."""
        if not chosen:
            return self
        new = object.__new__(type(self))
        new._set(**self.__getstate__() | {"_chosen": {**self._chosen, **chosen}})
        return new

    def _mass_of(self, profile: Profile) -> Floats:
        """The profile's own mass in `_mass_definition`."""
        assert self._mass_definition is not None
        assert self._cosmo is not None
        density = self._mass_definition.density(self._cosmo._background, np.float64(self.z or 0))
        return profile._mass(profile._overdensity_radius(density))

    @property
    def data(self) -> QTable:
        """The data as they are fitted."""
        return self._data()

    @property
    def parameters(self) -> dict[str, Any]:  # type: ignore[override]
        """Each nuisance parameter's prior, or the value that it is held at."""
        found = {p.name: self._chosen.get(p.name, p.prior) for p in self._nuisance()}
        return {name: choice for name, choice in found.items() if choice is not None}

    def log_likelihood(self, profile: Profile, **nuisance: Any) -> Any:
        """See `Likelihood.log_likelihood`."""
        if not isinstance(profile, Profile) or profile.shape[1:] != (1,) * bool(profile.shape):
            raise InputError(
                "profile must be one Profile, or one whose parameters have shape (n, 1), but got "
                f"{profile!r}. For an array of haloes, add an axis, as in M[:, None]."
            )
        require_context(self, profile.cosmo, profile._z)
        p = self._given(nuisance)
        shape = common_shape(profile=np.empty(profile.shape), **p)
        rows = shape[0] if shape else 1
        batch = profile._replaced(
            _values={name: v + np.zeros((rows, 1)) for name, v in profile._values.items()}
        )
        with np.errstate(all="ignore"):
            p = self._completed({name: v + np.zeros((rows, 1)) for name, v in p.items()})
            if self._mass_definition is not None:
                p["halo_mass"] = self._mass_of(batch) + np.zeros((rows, 1))
            found = self._log_likelihood(batch, p) + self._constant
        found = np.fmax(found, -np.inf)
        return found if shape else float(found[0])

    def _given(self, nuisance: Mapping[str, Any]) -> dict[str, Floats]:
        """A user's nuisance values as scalars or columns, with those that are left out."""
        h = self._cosmo and self._cosmo._background.h
        known = {parameter.name: parameter for parameter in self._nuisance()}
        space = ParameterSpace(list(known.values()), self._chosen, h)
        p: dict[str, Floats] = dict(space.fixed)
        for name, value in nuisance.items():
            if name not in known:
                raise unknown_name("parameter of this likelihood", name, known)
            values, (low, high) = to_floats(value, known[name], name, h), known[name].limits
            if np.any((values < low) | (values > high)):
                raise InputError(f"{name} must lie between {low:g} and {high:g}, but is {value}.")
            p[name] = np.reshape(values, (-1, 1)) if np.ndim(values) else values
        for name, one in space.marginals.items():
            if name not in p and one.sigma == math.inf:
                raise InputError(f"This likelihood needs {name}=..., whose prior has no centre.")
            p.setdefault(name, one.value(one.centre))
        return p

    def __repr__(self) -> str:
        about = f" of {self.name!r}" if self.name else ""
        listed = f"; parameters {', '.join(self.parameters)}" if self.parameters else ""
        return f"<{type(self).__name__}{about}: {self._n_points} points{listed}>"


def require_context(likelihood: BuiltInLikelihood, cosmo: Cosmology | None, z: Floats) -> None:
    """Refuse a halo at another redshift, or in another universe, than the data."""
    own_z, own = likelihood.z, likelihood._cosmo
    if own_z is not None and z is not None and np.any(abs(z - own_z) > likelihood._z_tolerance):
        raise InputError(
            f"{likelihood!r} is for a halo at redshift z = {own_z:g}, but the halo is at "
            f"z = {np.ravel(z)[0]:g}. One halo has one redshift: correct z, or fit them apart."
        )
    if own is not None and cosmo is not None and own._background != cosmo._background:
        raise InputError(
            f"{likelihood!r} was set up in {own!r}, but the halo is in {cosmo!r}. "
            "Build both from one cosmology."
        )
