"""A profile as a model of `astropy.modeling`."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Fittable1DModel, Parameter

from .._boundary import Floats, to_value, with_unit
from .._constants import DENSITY, KM2_S2, KM_S, SURFACE_DENSITY
from .._registry import choose
from ..exceptions import InputError
from ._engine.evaluation import finite_values

#: Each quantity's kernel and unit.
_QUANTITIES = {
    "density": ("_density", DENSITY),
    "enclosed_mass": ("_mass", u.Msun),
    "circular_velocity": ("_circular_velocity", KM_S),
    "potential": ("_potential", KM2_S2),
    "surface_density": ("_surface_density", SURFACE_DENSITY),
    "mean_surface_density": ("_mean_surface_density", SURFACE_DENSITY),
    "excess_surface_density": ("_excess_surface_density", SURFACE_DENSITY),
}


class _DataUnits:
    """The units of the data being fitted, in kpc and in the quantity's own unit.

    A fitter copies a model, asks the original for units, and gives the copy bare numbers. So
    copies share this. Expressing the parameters in the data's units would need no such link, but
    the fitters stall on a density of 1e-25.
    """

    x = y = 1.0

    def __deepcopy__(self, memo: Any) -> "_DataUnits":
        return self


class _ProfileModel(Fittable1DModel):
    """What `Profile.to_model` returns. Each profile gets a subclass with its parameters."""

    _template: Any
    _quantity: str
    _data_units: _DataUnits
    #: For each of the model's parameters, the number of its part and its declaration there.
    _declared: dict[str, tuple[int, Any]]

    @property
    def input_units(self) -> dict[str, u.UnitBase] | None:
        return {self.inputs[0]: u.kpc} if self._has_units else None

    @property
    def return_units(self) -> dict[str, u.UnitBase] | None:
        return {self.outputs[0]: _QUANTITIES[self._quantity][1]} if self._has_units else None

    @property
    def profile(self) -> Any:
        """The profile with the model's present parameters, such as those of a fit."""
        given = (getattr(self, name) for name in self.param_names)
        return self._built([p.value if p.unit is None else p.quantity for p in given], check=True)

    def evaluate(self, r: Any, *values: Any) -> Any:
        """The quantity at radius `r`, for these values of the parameters."""
        kernel, unit = _QUANTITIES[self._quantity]
        bare = not isinstance(r, u.Quantity)
        data = self._data_units if bare and not self._has_units else _DataUnits()
        radius = to_value(r * data.x * u.kpc if bare else r, u.kpc, "r", domain="non-negative")
        # An optimiser may step anywhere, but a user's own values are checked.
        profile = self._built(values, check=not bare)
        found = finite_values(self._quantity, getattr(type(profile), kernel), profile, radius, "r")
        return found / data.y if bare else with_unit(found, unit)

    def _built(self, values: Any, check: bool) -> Any:
        parts = _parts(self._template)
        floats: list[dict[str, Floats]] = [{} for _ in parts]
        for (index, declared), value in zip(self._declared.values(), values, strict=True):
            value = np.reshape(value, ()) if np.size(value) == 1 else value
            if check:
                value = declared._checked(value, self._template._h)
            floats[index][declared.name] = u.Quantity(value, declared.unit).value
        built = [part._replaced(_values=own) for part, own in zip(parts, floats, strict=True)]
        return built[0] if len(built) == 1 else self._template._replaced(parts=tuple(built))

    def _parameter_units_for_data_units(self, inputs: Any, outputs: Any) -> dict[str, u.UnitBase]:
        self._data_units.x = inputs[self.inputs[0]].to(u.kpc)
        self._data_units.y = outputs[self.outputs[0]].to(_QUANTITIES[self._quantity][1])
        return {name: p.unit for name, (_, p) in self._declared.items() if p.unit is not u.one}

    def __reduce__(self) -> tuple[Any, ...]:
        # The subclass has no importable name, so a pickle makes it anew.
        return _blank, (self._template, self._quantity), self.__dict__


def to_model(profile: Any, quantity: str) -> Any:
    """The model of one of a profile's quantities, starting from its parameters."""
    quantity = choose("quantity", quantity, _QUANTITIES)
    if profile.shape:
        raise InputError(
            f"A model is of one halo, but this profile has the shape {profile.shape}. "
            "Build it from single values."
        )
    for part in _parts(profile):
        if not part.parameters:
            raise InputError(
                f"{type(part).__name__} declares no parameters, so a model of it has nothing to "
                "fit. Tabulate it with astropy.modeling.models.Tabular1D instead."
            )
    model = _model_class(profile, quantity)()
    model._data_units = _DataUnits()
    return model


def _parts(profile: Any) -> tuple[Any, ...]:
    return profile.parts if isinstance(profile, profile._sum_class) else (profile,)


def _model_class(profile: Any, quantity: str) -> Any:
    parts = _parts(profile)
    declared, parameters = {}, {}
    for index, part in enumerate(parts):
        for own_name, item in part.parameters.items():
            name = own_name if len(parts) == 1 else f"{own_name}_{index}"
            value, (low, high) = float(part._values[own_name]), item.limits
            # Fitters may land on a bound, and zero is no size or density.
            low = 1e-30 if item.domain == "positive" else low
            declared[name] = index, item
            parameters[name] = Parameter(
                default=value,
                unit=None if item.unit is u.one else item.unit,
                bounds=(low if low > -np.inf else None, high if high < np.inf else None),
                fixed=item.held,
            )
    facts = {"_template": profile, "_quantity": quantity, "_declared": declared}
    title = type(profile).__name__ + quantity.title().replace("_", "")
    metaclass: Any = type(_ProfileModel)
    return metaclass(title, (_ProfileModel,), parameters | facts)


def _blank(profile: Any, quantity: str) -> Any:
    return object.__new__(_model_class(profile, quantity))
