"""The boundary between a user's Quantities and the plain floats that the package computes with.

Arithmetic on Quantities is slow, so every public method takes the same three steps::

    r = to_value(r, u.kpc, "r", h=h)    # convert, and refuse what is impossible
    mass = self._mass(r)                # a kernel: floats in, floats out, no checks
    return with_unit(mass, u.Msun)      # or `plain`, for a dimensionless result

The `to_*` functions refuse a missing or wrong unit, masked entries, NaN and values outside the
`Domain`, with an error that names the argument. They accept units with h (see `units`) only if they
are given h. `owned` makes the read-only copy that a frozen object keeps. The type aliases here say
what kernels exchange; the units that kernels work in are in `_constants`.
"""

import math
from functools import lru_cache
from typing import Any, Literal, TypeAlias, overload

import astropy.units as u
import numpy as np
from astropy.cosmology.units import littleh, redshift
from numpy.typing import NDArray

from .exceptions import InputError, UnitError

FloatArray: TypeAlias = NDArray[np.float64]
#: What kernels take and return: one number or an array. Use `FloatArray` if it must be an array.
Floats: TypeAlias = float | FloatArray
#: Floats that are never a Python float, and so have `shape`, `ndim` and `size`.
NumPyFloats: TypeAlias = np.float64 | FloatArray
Mask: TypeAlias = NDArray[np.bool_]
#: What comparing `Floats` gives: one truth value or an array of them.
Flags: TypeAlias = bool | np.bool_ | Mask
Domain: TypeAlias = Literal["positive", "non-negative", "finite"]
#: The smallest and the largest of some values. It stands for them wherever only a range is checked.
Span: TypeAlias = tuple[float, float]

_TABLE_LIBRARIES = ("pandas", "polars", "xarray")
_FLOAT64 = np.dtype(np.float64)
_minimum = np.minimum.reduce
_maximum = np.maximum.reduce
_NO_FOREIGN_UNIT = ("dimensionless", "NoUnit()", "1.00e+00")


def to_value(
    value: u.Quantity,
    unit: u.UnitBase,
    name: str,
    *,
    h: float | None = None,
    domain: Domain = "positive",
) -> NumPyFloats:
    """A user's Quantity as checked floats in `unit`.

    The result is an np.float64 for a scalar. Otherwise it is an array that may share the
    caller's memory: never write to it, and pass it through `owned` before storing it.
    `h` permits units with littleh.
    """
    return to_value_and_span(value, unit, name, h, domain)[0]


def to_value_and_span(
    value: u.Quantity, unit: u.UnitBase, name: str, h: float | None, domain: Domain = "positive"
) -> tuple[NumPyFloats, Span]:
    """`to_value`, and the smallest and largest value, which its check has found already."""
    if type(value) is not u.Quantity:
        value = as_quantity(value, name, unit)
    given = value.unit
    array = value.view(np.ndarray)
    if array.dtype is not _FLOAT64 or not array.ndim:
        array = _real(array, name)
    if given is not unit:
        scale, h_power = _conversion(given, unit, name)
        if h_power:
            if h is None:
                raise UnitError(
                    f"{name} is in {given}, but there is no cosmology here to give h. "
                    f"Pass {name} in h-free units such as {unit}."
                )
            scale *= h**h_power
        if isinstance(scale, np.ndarray):  # h is that of a batch of cosmologies
            common_shape(cosmo=scale, **{name: array})
            array = array * scale
        elif scale != 1.0:
            array = array * scale
    low, high = span = extremes(array)
    if not 0 < low <= high < math.inf:
        _checked(array, name, domain, unit)
    return array, span


def to_number(value: object, name: str, *, domain: Domain = "positive") -> NumPyFloats:
    """A user's dimensionless number or array as checked floats; see `to_value`."""
    if type(value) is float or type(value) is int:
        if 0 < value < math.inf:
            return np.float64(value)
        return _checked(np.float64(value), name, domain, "")
    if _has_unit(value):
        return to_value(value, u.one, name, domain=domain)
    _refuse_foreign(value, name)
    _refuse_masked(value, name)
    return _checked(_real(value, name), name, domain, "")


def to_redshift(z: object, name: str = "z") -> NumPyFloats:
    """A user's redshift as checked, non-negative floats."""
    return to_number(z, name, domain="non-negative")


def to_m22(m22: object) -> NumPyFloats:
    """A user's boson mass in 1e-22 eV as checked floats, refusing what looks like one in eV."""
    unit = getattr(m22, "unit", None)
    if isinstance(unit, u.UnitBase) and unit.is_equivalent((u.eV, u.kg)):
        raise UnitError(
            f"m22 is a plain number, the boson mass over 1e-22 eV, but it is in {unit}. "
            "For 1e-22 eV, pass m22=1."
        )
    m22 = to_number(m22, "m22")
    # A boson below 1e-33 eV has not begun to oscillate, and so is not matter.
    if (lightest := extremes(m22)[0]) < 1e-11:
        raise InputError(
            f"m22 = {lightest:g} looks like a mass in eV, but m22 counts in 1e-22 eV. "
            f"Pass m22={lightest / 1e-22:g}."
        )
    return m22


def to_scalar(value: Floats, name: str) -> float:
    """Insist that already checked floats are one number."""
    if not isinstance(value, float) and np.ndim(value):
        raise InputError(f"{name} must be a single value, but has shape {np.shape(value)}.")
    return float(value)


def to_count(value: object, name: str, minimum: int = 1) -> int:
    """A user's whole number, at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < minimum:
        raise InputError(f"{name} must be a whole number, {minimum} or more, but got {value!r}.")
    return int(value)


def as_quantity(value: Any, name: str, example: u.UnitBase) -> u.Quantity:
    """A table column, a list of Quantities or a logarithmic Quantity as a plain Quantity.

    Call this directly only to inspect the unit of an argument that has several meanings.
    """
    if not _has_unit(value):
        _refuse_foreign(value, name)
        if type(value).__module__.startswith("phantom_astro."):
            raise UnitError(
                f"{name} must be a Quantity in a unit like {example}, but got the object "
                f"{_brief(value)}."
            )
        if type(value).__module__.partition(".")[0] in _TABLE_LIBRARIES:
            raise UnitError(
                f"{name} needs a unit, but is a {type(value).__name__}, which drops any unit that "
                f"it is multiplied by. Use {name}.to_numpy() * {_spelled(example)}."
            )
        number = f"{value:g}" if isinstance(value, int | float) else None
        raise UnitError(
            f"{name} needs a unit, but got the bare value {number or _brief(value)}. "
            f"Multiply it by one, for example {number or name} * {_spelled(example)}."
        )
    _refuse_masked(value, name)
    if isinstance(value, list | tuple):
        value = [getattr(item, "unmasked", item) for item in value]
    value = getattr(value, "unmasked", value)
    unit = value.unit if hasattr(value, "unit") else value[0].unit
    if isinstance(unit, u.FunctionUnitBase):
        # 0.02 dex(km/s) is 1.05 km/s to astropy, but to its author 5% of the value.
        if name.endswith("error"):
            raise UnitError(
                f"{name} is in {unit}, but must be in a unit like {example}. An error of s dex on "
                "a value x is np.log(10) * s * x; for the logarithm of an error, pass .physical."
            )
        return u.Quantity(u.Quantity(value, subok=True).physical)
    try:
        return u.Quantity(value, copy=None)
    except (TypeError, ValueError) as error:
        raise UnitError(f"{name} cannot be read as one Quantity: {error}") from error


def has_dimension(value: u.Quantity, unit: u.UnitBase) -> bool:
    """Whether `value` converts to `unit`, give or take powers of h."""
    return value.unit is unit or _scale_and_h_power(value.unit, unit) is not None


def with_unit(values: Floats, unit: u.UnitBase) -> u.Quantity:
    """Attach a unit to a kernel's result, without copying it."""
    if type(values) is np.ndarray and values.dtype is _FLOAT64:
        # What astropy's constructor would do with these, in a quarter of its time.
        quantity = values.view(u.Quantity)
        quantity._unit = unit
        return quantity
    if isinstance(values, float):
        return with_unit(np.array(values), unit)
    return u.Quantity(values, unit, copy=None)


def plain(values: Floats) -> Floats:
    """A dimensionless result: a float for a scalar, else the array."""
    return values if isinstance(values, np.ndarray) and values.ndim else float(values)


@overload
def owned(values: FloatArray) -> FloatArray: ...
@overload
def owned(values: Floats) -> Floats: ...
def owned(values: Floats) -> Floats:
    """A read-only copy for a frozen object to keep; scalars become np.float64."""
    if not np.ndim(values):
        return np.float64(values)
    copy = np.array(values, dtype=np.float64)
    copy.setflags(write=False)
    return copy


def kept(values: Floats) -> Floats:
    """`owned` without the copy, for a fresh result that nothing else holds."""
    if not np.ndim(values):
        return np.float64(values)
    np.asarray(values).setflags(write=False)
    return values


def common_shape(**arrays: Floats | None) -> tuple[int, ...]:
    """The shape that the named arguments broadcast to, or an error that lists their shapes."""
    shapes = [a.shape for a in arrays.values() if isinstance(a, np.ndarray)]
    if len(shapes) < 2:
        return shapes[0] if shapes else ()
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        listed = ", ".join(f"{name} {getattr(a, 'shape', ())}" for name, a in arrays.items())
        raise InputError(
            f"These shapes do not broadcast together: {listed}. Give equal lengths, "
            "or add an axis to one, as in x[:, None], to get a grid."
        ) from None


def extremes(values: Floats | Span) -> Span:
    """Smallest and largest value; (inf, -inf) for an empty array, so range tests pass.

    A `Span` comes back as it is.
    """
    if isinstance(values, tuple):
        return values
    if not isinstance(values, np.ndarray):
        value = float(values)
        return value, value
    if 0 < values.size <= 4096:
        # Three times quicker than a reduction at this size, and it finds a NaN too.
        return values.item(values.argmin()), values.item(values.argmax())
    if not values.size:
        return math.inf, -math.inf
    return float(_minimum(values, axis=None)), float(_maximum(values, axis=None))


def _has_unit(value: object) -> bool:
    if isinstance(value, list | tuple):
        return len(value) > 0 and all(isinstance(item, u.Quantity) for item in value)
    return isinstance(getattr(value, "unit", None), u.UnitBase | u.FunctionUnitBase)


def mask_of(value: object) -> Mask:
    """An array's mask, or False if it has none. In pandas, `mask` is a method."""
    mask = getattr(value, "mask", None)
    return np.asarray(mask if isinstance(mask, np.ndarray | np.bool_ | bool) else False)


def _count_masked(value: object) -> int:
    if isinstance(value, list | tuple):
        return sum(_count_masked(item) for item in value if type(item) not in (float, int))
    return int(np.count_nonzero(mask_of(value))) if hasattr(value, "mask") else 0


def _refuse_masked(value: object, name: str) -> None:
    if count := _count_masked(value):
        raise InputError(f"{name} has {count} masked entries. Drop or fill them first.")


def _real(value: object, name: str) -> NumPyFloats:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype is not _FLOAT64:
        if array.dtype.kind not in "fiu":
            raise InputError(f"{name} must be real numbers, but got {_brief(value)}.")
        array = array.astype(np.float64)
    return array if array.ndim else array[()]


def _refuse_foreign(value: object, name: str) -> None:
    """Refuse arrays of pynbody, yt and pint, whose unit is lost on meeting one of astropy's."""
    units = getattr(value, "units", None)
    package = type(units).__module__.partition(".")[0]
    if package in ("pynbody", "unyt", "pint") and str(units) not in _NO_FOREIGN_UNIT:
        raise UnitError(
            f"{name} is in {package}'s unit '{units}', which is not read here. Convert it with "
            "that package, and only then attach the same unit from astropy."
        )


def _checked(values: NumPyFloats, name: str, domain: Domain, unit: u.UnitBase | str) -> NumPyFloats:
    low, high = extremes(values)
    floor = -math.inf if domain == "finite" else 0.0
    if high < math.inf and (low > floor or (low == 0.0 and domain == "non-negative")):
        return values
    array = np.asarray(values)
    good = np.isfinite(array) & ((array >= 0) if domain == "non-negative" else (array > floor))
    index = tuple(int(i) for i in np.argwhere(~good)[0]) if array.ndim else ()
    where = f"{name}[{', '.join(map(str, index))}]" if index else name
    wanted = domain if domain == "finite" else f"finite and {domain}"
    found = f"{array[index]:g} {unit}".strip()
    raise InputError(f"{name} must be {wanted}, but {where} = {found}. Correct or remove it.")


def _conversion(given: u.UnitBase, unit: u.UnitBase, name: str) -> tuple[float, float]:
    found = _scale_and_h_power(given, unit)
    if found is None:
        wanted = "be dimensionless" if unit == u.one else f"have a unit like {unit}"
        message = f"{name} must {wanted}, but it is in {str(given) or 'no unit'}."
        if given.is_equivalent(unit * (u.m / u.s) ** 2) and u.kg in unit.decompose().bases:
            message += f" Convert it with .to({_spelled(unit)}, u.mass_energy())."
        raise UnitError(message)
    return found


@lru_cache(maxsize=256)
def _scale_and_h_power(given: u.UnitBase, unit: u.UnitBase) -> tuple[float, float] | None:
    try:
        parts = given.decompose()
        powers = dict(zip(parts.bases, parts.powers, strict=True))
        # Unpickling makes a new littleh, which astropy does not take for its own.
        h_unit = next((base for base in parts.bases if base.name == "littleh"), littleh)
        h_power = powers.get(h_unit, 0)
        rest = given / h_unit**h_power / redshift ** powers.get(redshift, 0)
        # No equivalencies: whatever the user has enabled must not leak into a cached factor.
        return float(rest.to(unit, equivalencies=None)), float(h_power)
    except (ValueError, TypeError):
        return None


def _spelled(unit: u.UnitBase) -> str:
    """The Python expression for a unit, such as u.Msun / u.kpc**3."""
    text = ""
    for base, power in zip(unit.bases, unit.powers, strict=True):
        term = "u." + base.name.replace("solMass", "Msun").replace("solLum", "Lsun")
        joint = "" if not text else " * " if power > 0 else " / "
        shown = abs(power) if text else power
        text += joint + term + ("" if shown == 1 else f"**{shown}")
    return text


def _brief(value: object) -> str:
    text = " ".join(repr(value).split())
    return text if len(text) <= 50 else text[:47] + "..."
