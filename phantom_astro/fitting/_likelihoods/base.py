"""The one protocol of a likelihood, which a fit uses for ours and for a user's alike.

A fit reads a likelihood's fixed facts once, as `Traits`. Then it calls `float_log_likelihood` with
a `State` for each batch of parameter values, and the `report_` methods once at the end. Here
`float_log_likelihood` attaches units and calls `log_likelihood`. Our own likelihoods go the other
way round; see `floats.py`.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import QTable
from numpy.typing import ArrayLike

from ..._boundary import FloatArray, Floats, mask_of, plain, to_redshift, to_scalar
from ..._distributions import Choice
from ..._parameter import UNLIMITED, Parameter
from ..._registry import choose
from ...cosmology._api import Cosmology, cosmology_of
from ...exceptions import InputError
from ...linear import PowerSpectrum
from ...profiles import Profile
from .._priors.parameters import Columns, as_choices, unit_of
from .._system import System, total_of
from .points import Curves, Points, gaussian_constant, incomplete


class Traits(NamedTuple):
    """What a fit has to know of a likelihood before it calls it."""

    name: str
    z: float | None
    #: Its own parameters, with their defaults.
    parameters: tuple[Parameter, ...]
    #: The priors and values that a user chose for those.
    chosen: Mapping[str, Choice]
    #: The part of ln L that `float_log_likelihood` leaves out. AIC and BIC do not count it.
    constant: float = 0.0
    n_points: int | None = None
    #: Its checked data, if ln L follows from `predict`.
    points: Points | None = None
    #: Whether rows that cannot exist must be kept from it.
    needs_valid_rows: bool = True
    #: How far the halo's redshift may be from `z`.
    z_tolerance: float = 1e-6
    #: The cosmology that the data were interpreted in, and the spectrum that its model uses.
    cosmo: Cosmology | None = None
    spectrum: PowerSpectrum | None = None
    #: The parameters that scale its errors: if one is free, chi-square tests nothing. With True,
    #: the errors are always fitted.
    error_parameters: tuple[str, ...] | bool = ()
    #: What a note advises if the model misses the data.
    advice: str = ""
    #: Whether it adds the pull of `System.disks` itself. A fit with discs refuses any other.
    takes_disks: bool = False


class State(NamedTuple):
    """A batch of n models, as one likelihood sees it."""

    system: System
    #: The likelihood's own parameters, as floats of shape (n, 1) in the units that it declared.
    values: Columns
    traits: Traits

    @property
    def profile(self) -> Profile:
        """All the mass but that of discs: the sum of `parts`."""
        return total_of(self.system.parts)

    @property
    def parts(self) -> dict[str, Profile]:
        """The "halo", and any components by name."""
        return self.system.parts

    @property
    def cosmo(self) -> Cosmology:
        """A batch if the fit varies the cosmology or the particle, and otherwise a single one."""
        return cosmology_of(self.system.source)

    @property
    def rows(self) -> int:
        """The number of models."""
        return len(next(iter(self.system.values.values())))  # type: ignore[arg-type]  # columns


class Likelihood:
    """The probability of one data set, given a halo or a cosmology. Subclass it for your own data.

    For independent Gaussian errors, set `data` and write ``predict(self, profile, x)``, which
    returns the model for a batch of profiles with shape (n, len(x)). That gives the likelihood,
    chi-square and a figure. For anything else, write `log_likelihood`. Both methods also get each
    of your `parameters` by name, with shape (n, 1).

    The other methods are optional, and are those that the built-in likelihoods use. They take a
    ``state``, which has the batch's ``profile``, its ``parts`` by name, its ``cosmo``, and in
    ``values`` your parameters as plain floats of shape (n, 1). If a fit frees the expansion, a
    profile has no cosmology of its own, so a likelihood that needs both takes them from the state
    in `float_log_likelihood`. To subclass this with a dataclass, give that ``kw_only=True``.

    Attributes
    ----------
    needs : {"profile", "cosmology"}
        What `predict` and `log_likelihood` get as their first argument. A cosmology comes as a
        batch, as from `Cosmology.vary`. If no likelihood needs a profile, a fit has no halo.
    data : QTable or None
        With `predict`, its first three columns are x, the measurements and their errors. It is
        stored with the fit.
    parameters : dict
        The data's own nuisance parameters: a prior, or a value to hold, for each name.
    z : float or None
        The halo's redshift, if the data fix it.
    name : str
        For titles.
    kind : str
        What sort of data these are. It is stored with the fit.
    references : tuple of str
        The works to cite.
    galaxy_properties : tuple of str
        Which of "stellar_mass" and "effective_radius" `complete_values` gives, in Msun and kpc, for
        the haloes and priors that depend on them.

    Examples
    --------
    >>> from astropy.table import QTable
    >>> class Masses(Likelihood):
    ...     data = QTable({"r": [50] * u.kpc, "M": [4e11] * u.Msun, "error": [5e10] * u.Msun})
    ...
    ...     def predict(self, profile, x):
    ...         return profile.enclosed_mass(x)
    """

    needs: str = "profile"
    data: QTable = None
    parameters: Mapping[str, Choice] = MappingProxyType({})
    z: float | None = None
    name: str = ""
    kind: str = "user"
    references: tuple[str, ...] = ()
    galaxy_properties: tuple[str, ...] = ()

    def log_likelihood(self, profile: Any, **nuisance: Any) -> Any:
        """The normalised ln L.

        Parameters
        ----------
        profile : Profile or Cosmology
            What it `needs`: one, or a batch with parameters of shape (n, 1).
        **nuisance : Quantity or array_like
            The likelihood's `parameters`. A built-in one takes those that you leave out at their
            held value, or at the centre of their Gaussian prior.

        Returns
        -------
        float or ndarray
            The log density of the data, per unit in which `data` lists the measurements. In a fit,
            a masked value or NaN counts as a likelihood of zero.
        """
        points = _points_of(self)
        chi2 = points.chi2(partial(_predicted, self, points, profile, nuisance))
        return plain(gaussian_constant(points.error.value) - 0.5 * chi2)

    def float_log_likelihood(self, state: State) -> FloatArray:
        """What a fit calls: one ln L for each row. Override it to work without units, for speed.

        Parameters
        ----------
        state : State
            A batch of n models; see the class.

        Returns
        -------
        ndarray
            The n values of ln L.
        """
        if (points := state.traits.points) is not None:
            return -0.5 * points.chi2(_predictor(self, points, state))
        returned = self.log_likelihood(_subject(self, state), **_with_units(state))
        if self.needs == "cosmology" and not np.ndim(returned):
            returned = _if_the_same_for_all(self, state, returned)
        return _checked_values(returned, state.rows, state.traits.name)

    def complete_values(self, values: dict[str, Floats]) -> dict[str, Floats]:
        """Add whatever follows from this likelihood's parameters alone, for ``state.values``.

        Parameters
        ----------
        values : dict
            Its `parameters` by name, as floats in their units: of shape (n, 1), or scalars.

        Returns
        -------
        dict
            The same, with any derived values, such as the `galaxy_properties`.
        """
        return values

    def suggest_starts(self, state: State, rng: np.random.Generator) -> Mapping[str, ArrayLike]:
        """Points from which to search for the peak, if it is narrow or hard to find.

        Parameters
        ----------
        state : State
            One row, at the medians of the priors.
        rng : numpy.random.Generator
            The source of any random numbers, so that one seed gives one fit.

        Returns
        -------
        dict
            For any of `parameters`, equally many floats in its unit. It may be empty.
        """
        return {}

    def report_chi2(self, best: State) -> FloatArray | None:
        """The data's chi-square, for `FitResult.chi2`.

        Parameters
        ----------
        best : State
            One row, at the posterior's maximum.

        Returns
        -------
        ndarray or None
            One value for each row, or None if the data have no chi-square.
        """
        points = best.traits.points
        return None if points is None else points.chi2(_predictor(self, points, best))

    def report_columns(self, samples: State) -> Mapping[str, u.Quantity | Floats]:
        """Derived quantities for the fit's `samples`.

        Parameters
        ----------
        samples : State
            A batch of the posterior's samples.

        Returns
        -------
        dict
            By name, a Quantity or an array with one value for each row.
        """
        return {}

    def report_figure(self, best: State, draws: State) -> Curves | dict[str, Any] | None:
        """What `FitResult.plot` shows, from one row at the maximum and from many posterior draws.

        Parameters
        ----------
        best : State
            One row, at the posterior's maximum.
        draws : State
            Up to 1000 rows, drawn from the posterior.

        Returns
        -------
        dict or None
            The points' "x", "y" and "error", the best "model" and its "residual" there; a "grid" of
            x, the best "line" on it and the "draws", of shape (n, grid); "x_label" and "y_label".
        """
        if not hasattr(self, "predict"):
            return None
        points = best.traits.points or _points_of(self)
        return points.figure(_predictor(self, points, best), _predictor(self, points, draws))

    def report_notes(self, best: State, draws: State) -> list[str]:
        """What a reader of the fit should know, for `FitResult.notes`.

        Parameters
        ----------
        best : State
            One row, at the posterior's maximum.
        draws : State
            Up to 1000 rows, drawn from the posterior.

        Returns
        -------
        list of str
            Whole sentences.
        """
        return []

    def report_warnings(self, best: State) -> list[str]:
        """Sentences for the fit's one `CalibrationWarning`, which the result repeats.

        Parameters
        ----------
        best : State
            One row, at the posterior's maximum.

        Returns
        -------
        list of str
            Whole sentences; none if the model is within its calibration.
        """
        return []

    def report_settings(self) -> dict[str, Any]:
        """What decides ln L besides the data and the parameters, as JSON-safe values."""
        return {"likelihood": _name_of(self)}

    def _references_in(self, state: State) -> tuple[str, ...]:
        """Further works to cite, if the state's dark matter decides which models it uses."""
        return ()

    def _read_traits(self) -> Traits:
        chosen, gaussian = as_choices(self.parameters), _follows_from_predict(self)
        choose(f"value of {type(self).__name__}.needs", self.needs, ("profile", "cosmology"))
        points = _points_of(self) if gaussian else None
        z = self.z if self.needs == "profile" else None
        return Traits(
            name=_name_of(self),
            z=None if z is None else to_scalar(to_redshift(z), f"{type(self).__name__}.z"),
            parameters=tuple(Parameter(k, unit_of(v), v, UNLIMITED) for k, v in chosen.items()),
            chosen=chosen,
            constant=0.0 if points is None else gaussian_constant(points.error.value),
            n_points=None if self.data is None else len(self._table_to_store()),
            points=points,
        )

    def _posterior_tables(self, draws: State) -> dict[str, QTable]:
        """Further tables for the fit to store, by kind, from many posterior draws."""
        return {}

    def _posterior_warnings(self, draws: State) -> list[str]:
        """As `report_warnings`, for what shows only in many posterior draws."""
        return []

    def _with_choices(self, chosen: Mapping[str, Choice]) -> "Likelihood":
        """Itself, or a copy if its parameters depend on which of them the user has chosen."""
        return self

    def _table_to_store(self) -> QTable:
        if (data := self.data) is None:
            return QTable()
        table = QTable(data, copy=True) if hasattr(data, "colnames") else None
        if table is None or any(np.asarray(c).dtype.kind not in "fiub" for c in table.itercols()):
            raise InputError(
                f"The data of the likelihood {_name_of(self)} must be a QTable of numbers, as they "
                f"are stored with the fit, but got a {type(data).__name__}. Keep anything else "
                "under another name."
            )
        table.meta = {}
        return table


class FunctionLikelihood(Likelihood):
    """A plain function of a batch of profiles."""

    def __init__(self, function: Callable[[Profile], ArrayLike]) -> None:
        self.log_likelihood = function  # type: ignore[assignment]
        self.name = getattr(function, "__name__", type(function).__name__)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FunctionLikelihood) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(self.log_likelihood)


#: What a user may pass as a fit's data.
Likelihoods = (
    Likelihood
    | Callable[..., ArrayLike]
    | Iterable[Likelihood | Callable[..., ArrayLike]]
    | Mapping[str, Likelihood | Callable[..., ArrayLike]]
)


def as_likelihoods(given: Likelihoods | None) -> dict[str, Likelihood]:
    """A user's data sets by label: the keys of a dict, or else their numbers from 1."""
    found: Mapping[Any, Any]
    if isinstance(given, Mapping):
        found = given
    elif isinstance(given, Iterable) and not isinstance(given, str):
        found = dict(enumerate(given, 1))
    else:
        found = {} if given is None else {1: given}
    if not found:
        raise InputError(
            "likelihoods is empty. Give at least one, as in Posterior('nfw', [fitter.likelihood]) "
            "or Posterior(likelihoods=[...])."
        )
    for each in found.values():
        if isinstance(each, type) or not (isinstance(each, Likelihood) or callable(each)):
            hint = "Pass its .likelihood" if hasattr(each, "likelihood") else "Pass one of those"
            raise InputError(
                "Each of likelihoods must be an instance of Likelihood or a function of a profile, "
                f"but one is {' '.join(repr(each).split())[:60]}. {hint}."
            )
    if len({id(each) for each in found.values()}) < len(found):
        raise InputError("A likelihood is given twice, which would count its data twice.")
    return {
        str(label): each if isinstance(each, Likelihood) else FunctionLikelihood(each)
        for label, each in found.items()
    }


def require_context(traits: Traits, cosmo: Cosmology | None, z: Floats | None) -> None:
    """Refuse a halo at another redshift, or in another universe, than the data."""
    own_z, own = traits.z, traits.cosmo
    data = f"The likelihood of {traits.name!r}" if traits.name else "A likelihood"
    if own_z is not None and z is not None and np.any(np.abs(z - own_z) > traits.z_tolerance):
        raise InputError(
            f"{data} is for a halo at redshift z = {own_z:g}, but the halo is at "
            f"z = {np.ravel(z)[0]:g}. One halo has one redshift: correct z, or fit them apart."
        )
    if own is not None and cosmo is not None and own._background != cosmo._background:
        raise InputError(
            f"{data} was set up in {own!r}, but the halo is in {cosmo!r}. "
            "Build both from one cosmology."
        )


# These are functions, and not methods, so that they cannot clash with a subclass's own names.
def _name_of(likelihood: Likelihood) -> str:
    return str(likelihood.name or type(likelihood).__name__)


def _follows_from_predict(likelihood: Likelihood) -> bool:
    """Whether ln L must come from `predict`, as neither direct method is overridden."""
    return all(
        getattr(getattr(likelihood, name), "__func__", None) is getattr(Likelihood, name)
        for name in ("log_likelihood", "float_log_likelihood")
    )


def _points_of(likelihood: Likelihood) -> Points:
    if not hasattr(likelihood, "predict"):
        raise incomplete(type(likelihood).__name__)
    return Points.of(likelihood.data, type(likelihood).__name__)


def _subject(likelihood: Likelihood, state: State) -> Profile | Cosmology:
    return state.profile if likelihood.needs == "profile" else in_rows(state.cosmo, state.rows)


def in_rows(cosmo: Cosmology, rows: int) -> Cosmology:
    """The cosmology as a batch of this many rows, so that a user's code meets one shape only."""
    return cosmo if cosmo.shape else cosmo.vary(H0=np.full((rows, 1), cosmo.H0.value))


def _if_the_same_for_all(likelihood: Likelihood, state: State, single: ArrayLike) -> ArrayLike:
    """One number for each row, if a `single` one comes from parameters that the fit holds.

    A sum over the rows by mistake is a single number too, but changes when there is only one.
    """
    first = in_rows(state.cosmo._rows(0) if state.cosmo.shape else state.cosmo, 1)
    again = likelihood.log_likelihood(first, **{k: v[:1] for k, v in _with_units(state).items()})
    same = not np.ndim(again) and np.array_equal(again, single, equal_nan=True)
    return np.broadcast_to(single, state.rows, subok=True) if same else single


def _with_units(state: State) -> dict[str, u.Quantity | FloatArray]:
    found = {one.name: (state.values[one.name], one.unit) for one in state.traits.parameters}
    return {name: x if unit == u.one else x << unit for name, (x, unit) in found.items()}


def _predictor(
    likelihood: Likelihood, points: Points, state: State
) -> Callable[[u.Quantity], FloatArray]:
    return partial(_predicted, likelihood, points, _subject(likelihood, state), _with_units(state))


def _predicted(
    likelihood: Any, points: Points, subject: Any, nuisance: Mapping[str, Any], x: u.Quantity
) -> FloatArray:
    shape = (*getattr(subject, "shape", ())[:-1], len(x))
    return points.checked(likelihood.predict(subject, x, **nuisance), shape)


def _checked_values(returned: ArrayLike, rows: int, name: str) -> FloatArray:
    """What a user's `log_likelihood` returned, as one float for each row."""
    unit, masked = getattr(returned, "unit", u.one), mask_of(returned)
    found = np.asarray(getattr(returned, "unmasked", returned))
    if found.shape not in ((rows,), (rows, 1)) or found.dtype.kind not in "fiu":
        raise InputError(
            f"The likelihood {name} must return one number for each of the {rows} haloes or "
            f"cosmologies that it is given, but returned {found.dtype} of shape {found.shape}. "
            "Their methods give shape (rows, points): sum over axis=1 only."
        )
    if not unit.is_equivalent(u.one):
        raise InputError(
            f"The likelihood {name} must return plain numbers, but they are in {unit}."
        )
    if masked.any():
        # np.ma.log masks a probability of zero, and leaves any number under the mask.
        found = np.where(masked, -np.inf, found)
    if np.any(found == np.inf):
        raise InputError(f"The likelihood {name} returned +inf, which no fit can weigh.")
    return found.ravel() * unit.to(u.one)
