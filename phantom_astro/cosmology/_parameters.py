"""Validators for the parameters of `Cosmology`, in the form that astropy calls them."""

import inspect
import math
from collections.abc import Callable
from types import MappingProxyType
from typing import Any

import astropy.units as u
import numpy as np
from astropy.cosmology import FLRW, Parameter
from numpy.typing import ArrayLike

from .._boundary import (
    Domain,
    Floats,
    as_quantity,
    to_m22,
    to_number,
    to_scalar,
    to_value,
    with_unit,
)
from .._constants import KM_S
from ..exceptions import InputError
from ._growth import GROWTH_MODELS

Validator = Callable[[FLRW, Parameter, object], object]

HUBBLE_UNIT = KM_S / u.Mpc
BOTH_PARTICLES = (
    "m22 and m_wdm are both set, but dark matter is either fuzzy or warm. "
    "Set the other to None, as in cosmo.clone(m22=None, m_wdm=3 * u.keV)."
)


def number(domain: Domain, *, optional: bool = False) -> Validator:
    """A validator for one dimensionless number."""

    def validate(cosmo: FLRW, parameter: Parameter, value: object) -> float | None:
        if optional and value is None:
            return None
        return to_scalar(to_number(value, parameter.name, domain=domain), parameter.name)

    return validate


def in_unit(value: ArrayLike | u.Quantity, parameter: Parameter, domain: Domain) -> Floats:
    """Floats in the parameter's unit, which a bare number has already, as in astropy."""
    items = value if isinstance(value, list | tuple) else [value]
    if parameter.unit is None or all(getattr(item, "unit", None) is None for item in items):
        return to_number(value, parameter.name, domain=domain)
    value = as_quantity(value, parameter.name, parameter.unit)
    if parameter.unit.is_equivalent(u.eV) and value.unit.is_equivalent(u.kg):
        value = value.to(parameter.unit, u.mass_energy())
    return to_value(value, parameter.unit, parameter.name, domain=domain)


def hubble_constant(cosmo: FLRW, parameter: Parameter, value: object) -> u.Quantity:
    """H0, refusing what looks like h or a preset's name."""
    if isinstance(value, str):
        raise InputError(
            f"H0 must be a number, but got {value!r}. For a preset, use "
            f"Cosmology.from_name({value!r})."
        )
    hubble = to_scalar(in_unit(value, parameter, "positive"), "H0")
    if hubble <= 2:
        raise InputError(f"H0 = {hubble:g} km/s/Mpc looks like h. Pass H0={100 * hubble:g}.")
    return with_unit(hubble, HUBBLE_UNIT)


def temperature(cosmo: FLRW, parameter: Parameter, value: object) -> u.Quantity:
    """Tcmb0."""
    return with_unit(to_scalar(in_unit(value, parameter, "non-negative"), "Tcmb0"), u.K)


def neutrino_masses(cosmo: FLRW, parameter: Parameter, value: object) -> u.Quantity | None:
    """One mass per species, or None without neutrinos."""
    masses = 0.0 if value is None else in_unit(value, parameter, "non-negative")
    massive = value is not None and bool(np.any(masses))
    species = math.floor(cosmo.Neff) if cosmo.Tcmb0.value else 0
    if not species:
        if massive:
            raise InputError(
                f"m_nu = {masses} eV would be ignored, because Tcmb0 = {cosmo.Tcmb0} and "
                f"Neff = {cosmo.Neff:g} leave no neutrinos. Pass Tcmb0=2.7255, or drop m_nu."
            )
        return None
    if massive and np.shape(masses) not in ((), (species,)):
        raise InputError(
            f"m_nu has shape {np.shape(masses)}, but Neff = {cosmo.Neff:g} means {species} "
            "species. Give one mass for each."
        )
    return with_unit(np.full(species, masses if massive else 0.0), u.eV)


def baryons(cosmo: FLRW, parameter: Parameter, value: object) -> float:
    """Ob0, which is part of Om0."""
    density = to_scalar(to_number(value, "Ob0", domain="non-negative"), "Ob0")
    if density > cosmo.Om0:
        raise InputError(f"Ob0 = {density:g} exceeds Om0 = {cosmo.Om0:g}, which includes it.")
    return density


def boson_mass(cosmo: FLRW, parameter: Parameter, value: object) -> float | None:
    """m22."""
    return None if value is None else to_scalar(to_m22(value), "m22")


def relic_mass(cosmo: FLRW, parameter: Parameter, value: object) -> u.Quantity | None:
    """m_wdm, which must carry its unit."""
    if value is None:
        return None
    if cosmo.m22 is not None:
        raise InputError(BOTH_PARTICLES)
    return with_unit(to_scalar(relic_masses(value, parameter), "m_wdm"), u.keV)


def relic_masses(value: object, parameter: Parameter) -> Floats:
    """One or more values of m_wdm as floats in keV."""
    return in_unit(as_quantity(value, "m_wdm", u.keV), parameter, "positive")


def fraction_of(mass: str) -> Validator:
    """A validator for f_wdm or f_fdm, which mean nothing without the particle's `mass`."""

    def validate(cosmo: FLRW, parameter: Parameter, value: object) -> float:
        name = parameter.name
        fraction = to_scalar(to_number(value, name, domain="non-negative"), name)
        if fraction > 1:
            raise InputError(f"{name} = {fraction:g} is a fraction, and must lie between 0 and 1.")
        if fraction != 1 and getattr(cosmo, mass) is None:
            raise InputError(f"{name} = {fraction:g} needs a particle mass: pass {mass} too.")
        return fraction

    return validate


def growth_model(cosmo: FLRW, parameter: Parameter, value: Any) -> str:
    """The key of a growth solver."""
    return GROWTH_MODELS[value].key


class ParameterValues:
    """astropy's `parameters`, with Ode0 = None where flatness fixes it.

    Every astropy format is written from this mapping, so flatness survives a round trip.
    """

    def __init__(self) -> None:
        self._inherited = inspect.getattr_static(FLRW, "parameters")

    def __get__(self, cosmo: Any, owner: type) -> Any:
        values = self._inherited.__get__(cosmo, owner)
        if cosmo is None:
            return values
        values = {**values, "Ode0": None} if cosmo._stays_flat else dict(values)
        for name in cosmo.__dict__.get("_hidden", ()):  # see _formats
            del values[name]
        return MappingProxyType(values)


def field(doc: str, validator: Validator, **more: Any) -> Any:
    """A parameter of `Cosmology`. One without a default is required."""

    def given(cosmo: FLRW, parameter: Parameter, value: object) -> Any:
        if value is parameter.default:
            raise InputError(
                f"Cosmology needs {parameter.name}, as in Cosmology(H0=70, Om0=0.3). For a preset, "
                "use Cosmology.from_name('Planck18')."
            )
        return validator(cosmo, parameter, value)

    return Parameter(doc=doc, fvalidate=validator if "default" in more else given, **more)


def with_plain_default(argument: inspect.Parameter) -> inspect.Parameter:
    """An argument with its default value in place of astropy's descriptor, for help()."""
    default = getattr(argument.default, "default", argument.default)
    required = argument.name in ("H0", "Om0")
    return argument.replace(
        annotation=argument.empty, default=argument.empty if required else default
    )
