"""Many cosmologies as one object: what `Cosmology.vary` returns.

A batch is a single cosmology, its *base*, and *columns* of floats that replace some of the base's
parameters. It keeps track of which those are, so that nothing is computed again that they do not
touch: a batch of particle masses has the base's own background, and one cold twin.
"""

import inspect
import math
from collections.abc import Collection, Mapping
from functools import cached_property, lru_cache
from typing import Any, NoReturn

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._boundary import FloatArray, Floats, common_shape, owned, to_m22, with_unit
from .._frozen import hashable
from .._parameter import UNLIMITED, Parameter, declare
from .._registry import unknown_name
from ..exceptions import InputError
from . import _parameters as check
from ._batch_background import BatchBackground
from ._core import Cosmology, background_fields
from ._flrw import astropy_redshift
from ._integrals import LN_PAST
from ._rows import RowIndex, in_blocks, over_rows, row_by_row

#: The parameters that can differ within a batch, and so be freed in a fit.
VARIABLE: Mapping[str, Parameter] = {
    parameter.name: parameter
    for parameter in (
        declare("H0", check.HUBBLE_UNIT, limits=(2.0, math.inf), label="H_0"),
        declare("Om0", label=r"\Omega_{\mathrm{m}}"),
        declare("Ode0", limits=UNLIMITED, label=r"\Omega_{\mathrm{de}}"),
        declare("Tcmb0", u.K, label=r"T_{\mathrm{CMB}}"),
        declare("Neff", domain="non-negative", label=r"N_{\mathrm{eff}}"),
        declare("Ob0", domain="non-negative", label=r"\Omega_{\mathrm{b}}"),
        declare("sigma8", label=r"\sigma_8"),
        declare("ns", label=r"n_{\mathrm{s}}"),
        *(declare(f"w{index}", limits=UNLIMITED, label=f"w_{index}") for index in "0az"),
        declare("m22", limits=(1e-11, math.inf), domain="non-negative", label="m_{22}", log=True),
        declare("m_wdm", u.keV, label=r"m_{\mathrm{WDM}}", log=True),
        declare("f_wdm", limits=(0.0, 1.0), domain="non-negative", label=r"f_{\mathrm{WDM}}"),
        declare("f_fdm", limits=(0.0, 1.0), domain="non-negative", label=r"f_{\mathrm{FDM}}"),
    )
}
#: Those that describe the particle, and those that the expansion depends on.
PARTICLE = frozenset({"m22", "m_wdm", "f_wdm", "f_fdm"})
BACKGROUND = frozenset({"H0", "Om0", "Ode0", "Tcmb0", "Neff", "w0", "wa", "wz"})


class CosmologyBatch(Cosmology):
    """A `Cosmology` in which some parameters are arrays. Make one with `Cosmology.vary`."""

    _base: Cosmology

    def __init__(self, base: Cosmology, columns: Mapping[str, FloatArray]) -> None:
        state, cached = self.__dict__, _cached_names()
        state.update({name: x for name, x in vars(base).items() if name not in cached})
        state.update({name: _as_parameter(name, values) for name, values in columns.items()})
        state.update(_base=base, _columns=dict(columns), _varied=frozenset(columns))
        state["shape"] = np.broadcast_shapes(*(values.shape for values in columns.values()))
        state["_stays_flat"] = base._stays_flat and "Ode0" not in columns
        state["h"] = columns["H0"] / 100 if "H0" in columns else base.h
        if self._varied.isdisjoint(BACKGROUND):
            state.update(Ok0=base.Ok0, _background=base._background)
        else:
            state.update(self._densities())

    def _densities(self) -> dict[str, Any]:
        """The densities that follow from the others, and the background."""
        radiation: Floats
        curvature: Floats
        base, photons, radiation = self._base, 0.0, 0.0
        temperature = self._columns.get("Tcmb0", float(base.Tcmb0.value))
        if base.Tcmb0.value:
            photons = base.Ogamma0 * (temperature / base.Tcmb0.value) ** 4 * (base.h / self.h) ** 2
            trial = background_fields(self, temperature, photons, 0.0, 0.0)
            radiation = BatchBackground(*trial).radiation(0.0)
        vacuum, curvature = 1 - self.Om0 - radiation, 0.0
        if not self._stays_flat:
            vacuum, curvature = self.Ode0, vacuum - self.Ode0
            curvature = np.multiply(curvature, np.abs(curvature) > 1e-12)
        fields = background_fields(self, temperature, photons, vacuum, curvature)
        varies = any(isinstance(field, np.ndarray) for field in fields)
        return {
            **{"Ode0": vacuum, "Ok0": curvature, "Ogamma0": photons, "Onu0": radiation - photons},
            "_background": BatchBackground(*fields) if varies else base._background,
        }

    @classmethod
    def _checked(cls, cosmo: Cosmology, changes: Mapping[str, Any]) -> Cosmology:
        """The work of `Cosmology.vary`: check the user's `changes`, and build the batch."""
        columns = {name: x for name, x in cosmo._columns.items() if name not in changes}
        single = {}
        for name, value in changes.items():
            if name not in cosmo.parameters and name not in ("name", "meta", "to_nonflat"):
                raise unknown_name("cosmological parameter", name, cosmo.parameters)
            if name in VARIABLE and _is_array(value):
                columns[name] = owned(np.asarray(_to_floats(name, value)))
            elif name == "m_nu" and np.ndim(getattr(value, "value", 0)) > 1:
                raise InputError("m_nu cannot vary within a batch. Loop over clone(m_nu=...).")
            else:
                single[name] = value
        if not math.prod(common_shape(**columns)):
            raise InputError("A batch needs at least one cosmology, but a parameter is empty.")
        first = {name: _as_parameter(name, values.flat[0]) for name, values in columns.items()}
        base = (cosmo._rows(0) if cosmo.shape else cosmo).clone(**single | first)
        if not columns:
            return base
        if np.any(columns.get("Tcmb0", 1) == 0):
            raise InputError(
                "Tcmb0 = 0 leaves radiation out, so it cannot be in a batch. Use a clone for it."
            )
        _check_names(base, columns)
        with np.errstate(all="ignore"):
            batch = cls(base, columns)
        for row in np.flatnonzero(batch._impossible())[:1].tolist():
            try:
                batch._rows(row)
            except InputError as error:
                error.add_note(f"That is in the cosmology with {batch._describe(row)}.")
                raise
        if batch.scenario == "mixed_fdm" and np.any(batch.f_fdm == 1):
            raise InputError(
                "f_fdm = 1 is pure fuzzy dark matter, which has other models than a mixture. "
                "Keep f_fdm below 1 in a batch, and use a clone for f_fdm = 1."
            )
        return batch

    def _impossible(self) -> NDArray[np.bool_]:
        """The rows that `Cosmology` would refuse."""
        good = np.ones(self.shape, bool)
        for name, values in self._columns.items():
            low, high = VARIABLE[name].limits
            good &= (values >= low if VARIABLE[name].domain == "non-negative" else values > low) & (
                values <= high
            )
            good &= np.isfinite(values)
        good &= self.Ob0 <= self.Om0
        if "Neff" in self._columns and self._m_nu_total:
            good &= np.floor(self.Neff) == len(self.m_nu)
        if self._background.shape and (np.any(self.Ok0 < 0) or np.any(self.Ode0 < 0)):
            z = np.expm1(np.linspace(0, 7, 701)).reshape(-1, *[1] * len(self.shape))
            for part in np.array_split(z, min(1 + good.size // 500, len(z))):
                with np.errstate(all="ignore"):
                    good &= ~np.any(self._background.e2(part) <= 0, axis=0)
        return ~good

    def _values(self, index: RowIndex) -> dict[str, Any]:
        return {k: np.broadcast_to(x, self.shape).flat[index] for k, x in self._columns.items()}

    def _rows(self, index: RowIndex) -> Cosmology:
        """Some rows of the flattened batch; a single `Cosmology` for an integer index."""
        if not isinstance(index, int):
            return CosmologyBatch(self._base, self._values(index))
        return self._base.clone(**{k: _as_parameter(k, x) for k, x in self._values(index).items()})

    def _describe(self, row: int) -> str:
        values = self._values(row).items()
        return ", ".join(f"{name} = {_as_parameter(name, x):.6g}" for name, x in values)

    def _only(self, names: Collection[str]) -> Cosmology:
        """The cosmologies in which only these parameters vary; the rest are the base's."""
        if self._varied <= set(names):
            return self
        columns = {name: x for name, x in self._columns.items() if name in names}
        return CosmologyBatch(self._base, columns) if columns else self._base

    @cached_property
    def _with_last_axis(self) -> Cosmology:
        """The batch with one more axis, along which a grid of wavenumbers can run."""
        return CosmologyBatch(self._base, {k: x[..., None] for k, x in self._columns.items()})

    @cached_property
    def _extreme_rows(self) -> list[int]:
        """The rows in which some parameter has its lowest or highest value."""
        columns = (np.broadcast_to(x, self.shape) for x in self._columns.values())
        return sorted({int(row) for x in columns for row in (x.argmin(), x.argmax())})

    @cached_property
    def _cold_twin(self) -> Cosmology:
        columns = {name: x for name, x in self._columns.items() if name not in PARTICLE}
        return CosmologyBatch(self._base._cdm, columns) if columns else self._base._cdm

    @cached_property
    def _key(self) -> tuple[Any, ...]:
        return self._base._key, hashable(self._columns)

    @property
    def _m_wdm_kev(self) -> Floats:
        return self._columns.get("m_wdm", self._base._m_wdm_kev)

    @property
    def _t_cmb(self) -> Floats:
        return self._columns.get("Tcmb0", self._base._t_cmb)

    def _need(self, name: str) -> Floats:
        return self._columns[name] if name in self._columns else self._base._need(name)

    @cached_property
    def _has_one_scenario(self) -> bool:  # type: ignore[override]
        fractions = np.asarray(self.f_wdm if self.m22 is None else self.f_fdm)
        return not self.scenario.startswith("mixed") or bool(np.all(fractions % 1))

    @cached_property
    def scenario(self) -> str:  # type: ignore[override]
        """As for one cosmology; a mixture if the rows differ."""
        if self.m22 is None and self.m_wdm is None:
            return "CDM"
        warm = self.m22 is None
        fraction = self.f_wdm if warm else self.f_fdm
        if np.all(fraction == 1):
            return "WDM" if warm else "FDM"
        return "CDM" if not np.any(fraction) else "mixed" if warm else "mixed_fdm"

    @property
    def is_flat(self) -> bool:
        """Whether no cosmology of the batch has curvature."""
        return not np.any(self.Ok0)

    def clone(
        self,
        *,
        meta: Mapping[str, object] | None = None,
        to_nonflat: bool = False,
        **changes: ArrayLike | u.Quantity | None,
    ) -> Cosmology:
        """A copy with some parameters changed, each to one value or to an array."""
        if to_nonflat:
            changes.setdefault("Ode0", self.Ode0)
        if meta is not None:
            changes["meta"] = meta
        for mass, fraction in (("m_wdm", "f_wdm"), ("m22", "f_fdm")):
            if changes.get(mass, 0) is None:
                changes.setdefault(fraction, 1.0)
        return self._checked(self, changes) if changes else self

    def efunc(self, z: ArrayLike, /) -> Floats:
        """H(z) / H0."""
        return over_rows(self, lambda part, z: np.sqrt(part._background.e2(z)), astropy_redshift(z))

    def inv_efunc(self, z: ArrayLike, /) -> Floats:
        """H0 / H(z)."""
        return 1 / self.efunc(z)

    def _refuse_format(self, *args: object, **options: object) -> NoReturn:
        raise InputError(
            "astropy's formats hold one cosmology, but this is a batch. Store the cosmology and "
            "the arrays that you gave to vary, or pickle the batch."
        )

    write = to_format = is_equivalent = _refuse_format

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._base, self._columns)

    def __repr__(self) -> str:
        spans = (
            f"{name} = {x.min():.4g} to {_as_parameter(name, x.max()):.4g}"
            for name, x in self._columns.items()
        )
        name = f" from {self.name.removesuffix(' (modified)')!r}" if self.name else ""
        return f"<Batch of cosmologies{name}, shape {self.shape}: {', '.join(spans)}>"

    __str__ = __repr__


# Ours, and those of astropy's methods that only combine ours. The rest read single parameters.
_BROADCASTING = """
    H Om Ob Odm critical_density w de_density_scale growth_factor growth_rate collapse_threshold
    virial_overdensity matter_density critical_surface_density comoving_distance lookback_time
    comoving_transverse_distance angular_diameter_distance luminosity_distance distmod age
    lookback_distance differential_comoving_volume arcsec_per_kpc_comoving arcsec_per_kpc_proper
    kpc_comoving_per_arcmin kpc_proper_per_arcmin scale_factor
"""
_SINGLE = """
    Ode Ogamma Ok Onu Otot Tcmb Tnu nu_relative_density comoving_volume absorption_distance
    abs_distance_integrand lookback_time_integrand angular_diameter_distance_z1z2
"""
for _names, _spread in ((_BROADCASTING, in_blocks), (_SINGLE, row_by_row)):
    for _name in _names.split():
        if hasattr(Cosmology, _name):  # astropy's methods come and go
            setattr(CosmologyBatch, _name, _spread(getattr(Cosmology, _name)))
Cosmology._batch_class = CosmologyBatch


def varied(cosmo: Cosmology, floats: Mapping[str, Floats]) -> tuple[Cosmology, Any]:
    """`Cosmology.vary` for a fit: the cosmologies, and a mask of those that cannot exist.

    `floats` are in the units of `VARIABLE`. If all are scalars, the result is a single cosmology.
    An impossible row gets harmless values. Early dark energy, for which the growth is undefined,
    counts as impossible if w0, wa or wz vary, and so does a particle without dark matter.
    """
    if not floats:
        return cosmo, np.False_
    columns = {name: np.asarray(values, float) for name, values in floats.items()}
    _check_names(cosmo, columns)
    with np.errstate(all="ignore"):
        batch = CosmologyBatch(cosmo, {name: np.atleast_1d(x) for name, x in columns.items()})
        impossible = batch._impossible()
        if batch.m_wdm is not None:
            impossible |= batch.Ob0 >= batch.Om0
        if not batch._varied.isdisjoint(("w0", "wa", "wz")):
            early = np.abs(batch._background.omega_de(math.expm1(LN_PAST)))
            impossible |= ~(early < 0.4) | (batch.w0 + batch.wa >= 0) | (batch.wz > 0)
    if impossible.any():
        harmless = {k: np.where(impossible, _harmless(cosmo, k), x) for k, x in columns.items()}
        batch = CosmologyBatch(cosmo, harmless)
    if any(values.ndim for values in columns.values()):
        return batch, impossible
    return batch._rows(0), impossible[0]


def _check_names(cosmo: Cosmology, names: Collection[str]) -> None:
    """Refuse parameters that this cosmology cannot vary, whatever their values."""
    for name in names:
        if name not in VARIABLE:
            raise unknown_name("variable parameter of a cosmology", name, VARIABLE)
    fuzzy, warm = (name in names or getattr(cosmo, name) is not None for name in ("m22", "m_wdm"))
    if fuzzy and warm:
        raise InputError(check.BOTH_PARTICLES)
    needs = (
        ("f_fdm", "m22", fuzzy),
        ("f_wdm", "m_wdm", warm),
        ("Tcmb0", "Tcmb0", cosmo.Tcmb0.value),
    )
    for name, needed, has in needs:
        if name in names and not has:
            raise InputError(f"To vary {name}, set {needed} first, with cosmo.clone({needed}=...).")


def _harmless(cosmo: Cosmology, name: str) -> float:
    if name in ("f_wdm", "f_fdm"):
        return 0.5  # of the same scenario as the other rows
    value = getattr(cosmo, name)
    return 1.0 if value is None else float(getattr(value, "value", value))


def _is_array(value: ArrayLike) -> bool:
    return isinstance(value, list | tuple) or np.ndim(value) > 0


def _to_floats(name: str, value: ArrayLike | u.Quantity) -> Floats:
    """A user's array in the parameter's unit. Its limits are checked with the whole row."""
    if name == "m22":
        return to_m22(value)
    parameter = Cosmology.parameters[name]
    if name == "m_wdm":
        return check.relic_masses(value, parameter)
    return check.in_unit(value, parameter, "finite")


def _as_parameter(name: str, values: Floats) -> u.Quantity:
    unit = VARIABLE[name].unit
    return values if unit is u.one else with_unit(values, unit)


@lru_cache(maxsize=1)
def _cached_names() -> frozenset[str]:
    """The attributes that a cosmology derives on first use, which a batch must not inherit."""
    cached = (
        n
        for n in dir(Cosmology)
        if isinstance(inspect.getattr_static(Cosmology, n), cached_property)
    )
    return frozenset(cached)
