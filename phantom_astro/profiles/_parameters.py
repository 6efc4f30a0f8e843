"""A profile's parameters: how they are declared, checked and kept.

A class declares each parameter as a `ProfileParameter`. `Parametrised` collects those declarations,
converts a user's Quantities to floats in kpc, Msun and km/s, and keeps them in `_values`; kernels
read them as ``self._p.r_s``. The units also give the parameters their roles: the first length is
the scale radius, and the densities and masses are *amplitudes*, which scale the whole profile. Fits
skip the checks by building their profiles with `_from_floats`.
"""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from types import MappingProxyType, SimpleNamespace
from typing import TYPE_CHECKING, Any, ClassVar, Self, overload

import astropy.units as u
import numpy as np
from astropy.cosmology import FLRW
from numpy.typing import ArrayLike

from .._boundary import (
    Domain,
    Floats,
    common_shape,
    extremes,
    owned,
    plain,
    to_number,
    to_redshift,
    to_value,
    with_unit,
)
from .._constants import DENSITY, KM_S, SURFACE_DENSITY
from .._distributions import LogUniform, Uniform
from .._frozen import Frozen
from .._parameter import Parameter
from .._registry import unknown_name
from ..cosmology._api import as_cosmology
from ..exceptions import InputError

_INTERNAL_UNITS = (u.one, u.kpc, u.Msun, DENSITY, SURFACE_DENSITY, KM_S)
#: The default prior of a length that nothing else fixes.
ANY_LENGTH = LogUniform(0.1 * u.kpc, 1000 * u.kpc)


class ProfileParameter(Parameter):
    """One parameter of a `Profile`, declared as an attribute of its class.

    On an instance, the attribute is the parameter's value.

    Parameters
    ----------
    unit : astropy.units.Unit, optional
        Any unit of the right kind; none for a shape parameter. Lengths are kept in kpc, masses in
        Msun and densities in Msun/kpc^3.
    default : float or Quantity, optional
        The value when none is given.
    limits : (float, float), optional
        The lowest and highest allowed value of a shape parameter. Fitters take their prior from
        them. Without limits a parameter must be positive, or non-negative if its default is 0.
    held : bool
        Whether fitters keep it at its default unless told otherwise.

    Examples
    --------
    >>> class Cloud(Profile):
    ...     rho_0 = ProfileParameter(u.Msun / u.kpc**3)
    ...     a = ProfileParameter(u.kpc)
    ...
    ...     def density(self, r):
    ...         return self.rho_0 * np.exp(-r / self.a)
    >>> print(Cloud(1 * u.Msun / u.pc**3, 500 * u.pc).a)
    0.5 kpc
    """

    default: float | None
    held: bool

    def __init__(
        self,
        unit: u.UnitBase = u.one,
        *,
        default: u.Quantity | float | None = None,
        limits: tuple[float, float] = (0.0, math.inf),
        held: bool = False,
    ) -> None:
        if not isinstance(unit, u.UnitBase):
            raise InputError(
                f"unit must be an astropy unit, but got {unit!r}. Give a value as default=."
            )
        if held and default is None:
            raise InputError("A parameter with held=True needs a value: pass default= too.")
        unit = next((known for known in _INTERNAL_UNITS if unit.is_equivalent(known)), unit)
        low, high = float(limits[0]), float(limits[1])
        domain: Domain = "finite"
        if (low, high) == (0.0, math.inf):
            domain = "non-negative" if default is not None and default == 0 else "positive"
        elif unit is not u.one or not low < high:
            raise InputError(
                f"limits must be (lowest, highest) of a parameter without a unit, but got {limits}"
                f" with the unit {str(unit)!r}. Correct or remove them."
            )
        super().__init__("default", unit, None, (low, high), domain, needed=default is None)
        state = vars(self)  # written directly, because the base class is frozen
        if default is not None:
            state["default"] = float(self._checked(default, None))
            state["prior"] = state["default"] * unit
        if math.isfinite(high - low) and not held:
            state["prior"] = Uniform(low, high)
        elif default is None and unit == u.kpc:
            state |= {"prior": ANY_LENGTH, "log": True}
        state["held"] = held

    def __set_name__(self, owner: type, name: str) -> None:
        vars(self)["name"] = name

    @overload
    def __get__(self, profile: None, owner: type | None = None) -> Self: ...
    @overload
    def __get__(self, profile: "Parametrised", owner: type | None = None) -> Any: ...
    def __get__(self, profile: Any, owner: type | None = None) -> Any:
        return self if profile is None else shown(profile._values[self.name], self.unit)

    def __repr__(self) -> str:
        return (
            f"<ProfileParameter {self.name}: unit={str(self.unit)!r}, default={self.default}, "
            f"limits={self.limits}>"
        )

    def _checked(self, value: u.Quantity | ArrayLike, h: float | None) -> Floats:
        if self.unit is not u.one:
            return owned(to_value(value, self.unit, self.name, h=h, domain=self.domain))
        floats = to_number(value, self.name, domain=self.domain)
        (low, high), (lowest, highest) = extremes(floats), self.limits
        if low < lowest or high > highest:
            raise InputError(
                f"{self.name} must lie between {lowest:g} and {highest:g}, but got "
                f"{low if low < lowest else high:g}. Choose a value in that range."
            )
        return owned(floats)


def shown(values: Floats, unit: u.UnitBase) -> Any:
    """A profile's own floats with their unit, as a view that a user cannot write to."""
    if isinstance(values, np.ndarray):
        values = values.view()
        values.setflags(write=False)
    return plain(values) if unit is u.one else with_unit(values, unit)


class Parametrised(Frozen):
    """An object made of declared parameters that broadcast, perhaps with a cosmology."""

    #: The declared parameters by name, in the order that the constructor takes them.
    parameters: ClassVar[Mapping[str, ProfileParameter]] = MappingProxyType({})
    #: The cosmology that gives h and overdensities, or None.
    cosmo: Any = None

    if TYPE_CHECKING:
        # A profile that is chosen by name has no static class, so editors are told of these here.
        rho_s: Any
        r_s: Any
        rho_c: Any
        r_c: Any
        r_t: Any
        M: Any
        R_e: Any
        alpha: Any
        beta: Any
        gamma: Any
        n: Any
        tau: Any
        log_stellar_fraction: Any
        rho_m: Any
        r_pivot: Any
        b_e: Any
        s_e: Any

    _defaults: ClassVar[dict[str, float]] = {}
    #: The names of the lengths; the first is the scale radius.
    _lengths: ClassVar[tuple[str, ...]] = ()
    _scale_name: ClassVar[str] = ""
    #: The names of the parameters that the density is proportional to, taken together.
    _amplitudes: ClassVar[tuple[str, ...]] = ()

    _values: dict[str, Floats]
    _z: Floats | None = None
    _references: tuple[str, ...] = ()

    def __init_subclass__(cls) -> None:
        declared = dict(cls.parameters)
        for name, item in vars(cls).items():
            if isinstance(item, ProfileParameter):
                if name not in declared and any(hasattr(base, name) for base in cls.__bases__):
                    raise InputError(f"Every profile has a {name!r}: rename that parameter.")
                declared[name] = item
        cls.parameters = MappingProxyType(declared)
        cls._defaults = {name: p.default for name, p in declared.items() if p.default is not None}
        cls._lengths = tuple(name for name, p in declared.items() if p.unit is u.kpc)
        cls._scale_name = cls._lengths[0] if cls._lengths else ""
        if "_amplitudes" not in vars(cls):
            kinds = (DENSITY, SURFACE_DENSITY, u.Msun)
            cls._amplitudes = tuple(name for name, p in declared.items() if p.unit in kinds)

    def __init__(
        self,
        *args: u.Quantity | ArrayLike,
        cosmo: FLRW | None = None,
        z: ArrayLike | None = None,
        **named: u.Quantity | ArrayLike,
    ) -> None:
        kind, names = type(self).__name__, list(self.parameters)
        if len(args) > len(names) or any(name in named for name in names[: len(args)]):
            raise InputError(f"{kind} takes {', '.join(names)}, each once. Pass them by name.")
        if from_halo := sorted({"M", "c", "concentration", "mdef"}.intersection(named) - {*names}):
            raise InputError(
                f"{kind} takes {', '.join(names)}, not {' or '.join(from_halo)}. For a mass and a "
                "concentration, use Halo(M, z, cosmo=..., concentration=...).profile(...)."
            )
        self._set_context(cosmo, z)
        values = self._checked_values(dict(zip(names, args, strict=False)) | named, self._h)
        values = self._defaults | values
        if missing := [name for name in names if name not in values]:
            raise InputError(f"{kind} needs {' and '.join(missing)}. It takes {', '.join(names)}.")
        self._set_values({name: values[name] for name in names})

    def _set_context(self, cosmo: FLRW | None, z: ArrayLike | None) -> None:
        if cosmo is not None:
            self._set(cosmo=as_cosmology(cosmo), _z=owned(to_redshift(0.0 if z is None else z)))
        elif z is not None:
            raise InputError(f"z = {z} has no effect without a cosmology. Pass cosmo= too.")

    def _set_values(self, values: dict[str, Floats]) -> None:
        common_shape(**values, z=self._z)
        self._set(_values=values)

    @classmethod
    def _checked_values(cls, given: Mapping[str, Any], h: float | None) -> dict[str, Floats]:
        """Any of the parameters, as a user gave them, as checked floats."""
        for name in given:
            if name not in cls.parameters:
                raise unknown_name(f"{cls.__name__} parameter", name, cls.parameters)
        return {name: cls.parameters[name]._checked(value, h) for name, value in given.items()}

    @classmethod
    def _from_floats(cls, **values: Floats) -> Self:
        """An instance from floats in the internal units, neither checked nor copied."""
        new = object.__new__(cls)
        new._set(_values=cls._defaults | values)
        return new

    def _attached(
        self, cosmo: FLRW | None, z: Floats | None, references: Iterable[str] = ()
    ) -> Self:
        """A copy that knows its cosmology and redshift, and further works to cite."""
        cited = {"_references": extra} if (extra := (*self._references, *references)) else {}
        return self._replaced(**({} if cosmo is None else {"cosmo": cosmo, "_z": z}), **cited)

    def _map(self, pick: Callable[[Floats], Floats]) -> Self:
        """A copy for kernels, with `pick` applied to every parameter that is an array."""
        return self._replaced(
            _values={name: pick(v) if np.ndim(v) else v for name, v in self._values.items()}
        )

    @cached_property
    def _p(self) -> Any:
        """The parameters' floats as attributes."""
        return SimpleNamespace(**self._values)

    @cached_property
    def _h(self) -> float | None:
        return None if self.cosmo is None else self.cosmo._background.h

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape that the parameters broadcast to; () for a single halo."""
        return common_shape(**self._values)

    @property
    def z(self) -> Floats | None:
        """The redshift that goes with `cosmo`, or None."""
        return None if self._z is None else shown(self._z, u.one)

    def __repr__(self) -> str:
        parts = [
            f"{name}={brief(self._values[name])} {parameter.unit}".strip()
            for name, parameter in self.parameters.items()
        ]
        if self.cosmo is not None and self._z is not None:
            parts.append(f"z={brief(self._z)}")
        return f"{type(self).__name__}({', '.join(parts)})"


def brief(values: Floats) -> str:
    """A number, or an array's shape."""
    return f"<array {np.shape(values)}>" if np.ndim(values) else f"{values:.5g}"


class DeclaredSignature:
    """Lets `help` and editors show the declared parameters as the constructor's arguments."""

    def __get__(self, instance: Any, owner: Any) -> inspect.Signature | None:
        if owner.__init__ is not Parametrised.__init__ or not owner.parameters:
            return None
        argument, optional = inspect.Parameter, False
        listed: list[inspect.Parameter] = []
        for name, parameter in owner.parameters.items():
            has_default = parameter.default is not None
            by_name = optional and not has_default
            by_name = by_name or (bool(listed) and listed[-1].kind is argument.KEYWORD_ONLY)
            optional = optional or has_default
            listed.append(
                argument(
                    name,
                    argument.KEYWORD_ONLY if by_name else argument.POSITIONAL_OR_KEYWORD,
                    default=parameter.default if has_default else argument.empty,
                )
            )
        context = [argument(name, argument.KEYWORD_ONLY, default=None) for name in ("cosmo", "z")]
        return inspect.Signature(listed + context)
