"""The base of our own likelihoods, whose formula is a kernel on plain floats."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, ClassVar, Self, cast

import numpy as np
from astropy.table import QTable
from numpy.typing import ArrayLike

from ..._boundary import FloatArray, Floats, common_shape
from ..._distributions import Choice
from ..._frozen import Frozen
from ..._parameter import Parameter
from ..._registry import unknown_name
from ...cosmology._api import Cosmology, cosmology_of
from ...exceptions import InputError
from ...halo._api import as_source
from ...linear import PowerSpectrum
from ...profiles import Profile
from .._priors.parameters import Columns, to_floats
from .._priors.space import ParameterSpace
from .._system import System
from .base import Likelihood, State, Traits, require_context


class FloatLikelihood(Likelihood, Frozen):
    """A likelihood that a fit calls without units or checks.

    A subclass writes `float_log_likelihood` and `_data`, and declares its parameters in
    `_nuisance`. The public `log_likelihood` checks a user's arguments, and calls the same kernel.
    The hooks run with NumPy's warnings off. The attributes below are described at `Traits`.
    """

    _constant: float = 0.0
    _n_points: int | None = None
    _cosmo: Cosmology | None = None
    _spectrum: PowerSpectrum | None = None
    _chosen: Mapping[str, Choice] = MappingProxyType({})
    _advice: str = ""
    _z_tolerance: ClassVar[float] = 1e-6
    _takes_disks: ClassVar[bool] = False
    _needs_valid_rows: ClassVar[bool] = False
    _error_parameters: ClassVar[tuple[str, ...] | bool] = ()

    def _nuisance(self) -> list[Parameter]:
        """Its parameters, with their defaults."""
        return []

    def _data(self) -> QTable:
        """The data as fitted, with a JSON-safe meta."""
        raise NotImplementedError

    def float_log_likelihood(self, state: State) -> FloatArray:
        """One ln L for each row, less the part that no parameter changes."""
        raise NotImplementedError

    def report_chi2(self, best: State) -> FloatArray | None:
        """Chi-square for each row, or None if the data have none."""
        return -2 * self.float_log_likelihood(best)

    def report_settings(self) -> dict[str, Any]:
        """What decides ln L besides the data and the parameters, as JSON-safe values."""
        return {}

    def _read_traits(self) -> Traits:
        return Traits(
            name=self.name,
            z=self.z,
            parameters=tuple(self._nuisance()),
            chosen=dict(self._chosen),
            constant=self._constant,
            n_points=self._n_points,
            needs_valid_rows=self._needs_valid_rows,
            z_tolerance=self._z_tolerance,
            cosmo=self._cosmo,
            spectrum=self._spectrum,
            error_parameters=self._error_parameters,
            advice=self._advice,
            takes_disks=self._takes_disks,
        )

    def _with_choices(self, chosen: Mapping[str, Choice]) -> Self:
        """A copy that keeps a user's priors and values, also in another fit."""
        return self._replaced(_chosen={**self._chosen, **chosen}) if chosen else self

    def _table_to_store(self) -> QTable:
        return self._data()

    @property
    def data(self) -> QTable:
        """The data as they are fitted."""
        return self._data()

    @property
    def parameters(self) -> dict[str, Choice]:  # type: ignore[override]
        """Each nuisance parameter's prior, or the value that it is held at."""
        found = {p.name: self._chosen.get(p.name, p.prior) for p in self._nuisance()}
        return {name: choice for name, choice in found.items() if choice is not None}

    def log_likelihood(
        self, profile: Profile | Cosmology | PowerSpectrum, **nuisance: ArrayLike
    ) -> float | FloatArray:
        """See `Likelihood.log_likelihood`."""
        state, shape = self._state_of(profile, nuisance)
        with np.errstate(all="ignore"):
            found = np.fmax(self.float_log_likelihood(state) + self._constant, -np.inf)
        return np.broadcast_to(found, state.rows).copy() if shape else float(np.ravel(found)[0])

    def _state_of(
        self, subject: Profile | Cosmology | PowerSpectrum, nuisance: Mapping[str, Any]
    ) -> tuple[State, tuple[int, ...]]:
        """A user's arguments as a fit would hand them over, and the shape that they have."""
        traits, source, halo = self._read_traits(), self._cosmo, None
        if self.needs == "cosmology":
            source = as_source(subject)
            own = cosmology_of(source).shape
        elif isinstance(subject, Profile):
            require_context(traits, subject.cosmo, subject._z)
            halo, own = subject, subject.shape
        if (self.needs == "profile" and halo is None) or own[1:] != (1,) * bool(own):
            raise InputError(
                f"{self.needs} must be one {self.needs.capitalize()}, or one whose parameters have "
                f"shape (n, 1), but got {subject!r}. For an array, add an axis, as in M[:, None]."
            )
        p = self._given(nuisance)
        shape = common_shape(**{self.needs: np.empty(own)}, **p)
        zeros = np.zeros((shape[0] if shape else 1, 1))
        if halo is not None:
            halo = halo._replaced(_values={name: v + zeros for name, v in halo._values.items()})
        with np.errstate(all="ignore"):
            p = self.complete_values({name: v + zeros for name, v in p.items()})
        return State(System({"row": zeros}, source, halo), cast(Columns, p), traits), shape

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
