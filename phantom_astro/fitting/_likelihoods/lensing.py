"""The likelihood of a weak-lensing profile."""

from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ... import profiles
from ..._boundary import FloatArray, Floats
from ..._constants import SURFACE_DENSITY
from ..._distributions import Uniform
from ..._parameter import Parameter, declare
from ..._registry import choose
from ...cosmology._api import Cosmology, MassDefinition
from ...exceptions import InputError, UnitError
from ...lensing._api import (
    SMOOTH_PROFILES,
    TWO_HALO_REFERENCE,
    OffsetTable,
    ProjectionTable,
    Sources,
    Spin,
    mean_ellipticity,
    smeared_points,
    two_halo,
    two_halo_remarks,
)
from ...profiles import Profile
from ...relations import HaloBias
from .._priors.parameters import Values
from .._records import spectrum_record
from .annuli import bin_rule
from .base import State
from .floats import FloatLikelihood
from .points import Curves, gaussian_constant
from .shear_data import ShearData, is_dimensionless

_PER_PC2 = u.Msun / u.pc**2
_SMOOTH = tuple(profiles.Profile.models[key].formula for key in SMOOTH_PROFILES)
_OFFSET = declare(
    "offset",
    u.kpc,
    Uniform(0 * u.kpc, 1000 * u.kpc),
    domain="non-negative",
    label=r"R_{\mathrm{off}}",
)
_MISCENTRED = declare(
    "miscentred_fraction", u.one, Uniform(0, 1), (0, 1), "non-negative", r"f_{\mathrm{mis}}"
)
_BIAS = declare("bias", domain="non-negative", label="b")
Signal = Callable[[Profile, Values], FloatArray]


class LensingLikelihood(FloatLikelihood):
    """Gaussian in DeltaSigma, in physical Msun/kpc^2, or in the reduced shear."""

    kind = "lensing"
    z: float
    _cosmo: Cosmology
    _shear: ShearData
    _sources: Sources | None
    _offset_model: str | None
    _bias: HaloBias | None
    #: Of the halo's radius, in the notes, and of the mass that gives the bias.
    _definition: MassDefinition

    def __init__(
        self,
        data: ShearData,
        z: float,
        cosmo: Cosmology,
        definition: MassDefinition,
        *,
        sources: Sources | None,
        offset_model: str | None,
        bias: HaloBias | None,
        name: str,
    ) -> None:
        if offset_model is not None:
            offset_model = choose("offset_model", offset_model, ("rayleigh", "gamma"))
        self._set(_shear=data, z=z, _cosmo=cosmo, _definition=definition, name=name)
        self._set(_sources=sources, _offset_model=offset_model, _bias=bias, _n_points=len(data.R))
        self._set(_constant=gaussian_constant(1 / (np.diag(data.whitening) * data.boost)))
        if bias is not None:
            cited = (TWO_HALO_REFERENCE, *bias.references)
            self._set(references=cited, _spectrum=bias.spectrum)

    @property
    def _largest_offset(self) -> float:
        return max(5e3, float(self._shear.R[-1]))

    def _nuisance(self) -> list[Parameter]:
        offset = _OFFSET.changed(limits=(0, self._largest_offset))
        return [offset, _MISCENTRED] * bool(self._offset_model) + [_BIAS] * (self._bias is not None)

    def _signal_at(self, R: FloatArray, critical: FloatArray | None) -> Signal:
        """The signal at R without the boost, with one row for each row of the parameters."""
        data, sources = self._shear, self._sources
        measured: Any = None
        if sources is not None:
            measured = partial(sources.mean, mean_ellipticity) if data.is_shear else sources.excess
        elif critical is not None:
            measured = partial(_measured_excess, critical)
        if measured is None:
            return self._stacked(R, 2)
        both = self._stacked(R, 0), self._stacked(R, 2)
        return lambda profile, p: measured(*(f(profile, p) for f in both))

    def _stacked(self, R: FloatArray, spin: Spin) -> Signal:
        """Sigma or DeltaSigma at R, with any miscentring."""
        centred = self._centred(R, spin)
        if (model := self._offset_model) is None:
            return centred
        table = OffsetTable(R, model, spin, self._largest_offset)
        around = self._centred(table.radii, spin)

        def mixed(profile: Profile, p: Values) -> FloatArray:
            displaced, share = table(around(profile, p), p["offset"]), p["miscentred_fraction"]
            if not spin:
                displaced = displaced + smeared_points(profile, R, p["offset"], model)
            return (1 - share) * centred(profile, p) + share * displaced

        return mixed

    def _centred(self, R: FloatArray, spin: Spin) -> Signal:
        """Sigma or DeltaSigma at R, with any two-halo term."""
        table = cache(lambda: ProjectionTable(R, spin))

        def own(profile: Any) -> FloatArray:
            if hasattr(profile, "parts"):
                return sum(map(own, profile.parts))  # type: ignore[return-value]
            if isinstance(profile, _SMOOTH):  # type: ignore[arg-type]
                return table()(profile)
            return profile._excess_surface_density(R) if spin else profile._surface_density(R)

        if self._bias is None:
            return lambda profile, p: np.atleast_2d(own(profile))
        neighbours = two_halo(self._bias.spectrum, R, np.float64(self.z), spin)
        return lambda profile, p: own(profile) + self._bias_of(p) * neighbours

    @cached_property
    def _signal(self) -> Signal:
        """The signal in the data's bins."""
        data, critical = self._shear, self._shear.Sigma_crit
        if data.annuli is None:
            return self._signal_at(data.R, critical)
        radii, weights = bin_rule(data.R, data.annuli)
        # The tables take rising radii, and bins may overlap.
        order = np.argsort(radii, axis=None)
        bins = order // radii.shape[1]
        at_nodes = self._signal_at(radii.flat[order], None if critical is None else critical[bins])
        means = weights.flat[order][:, None] * np.eye(len(radii))[bins]
        return lambda profile, p: at_nodes(profile, p) @ means

    def _values(self, state: State) -> Values:
        """Its parameters, with the halo's mass if the bias follows from that."""
        if self._bias is None:
            return state.values
        mass = state.system.halo_mass(self._definition, np.float64(self.z))
        return {**state.values, "halo_mass": mass}

    def _bias_of(self, p: Values) -> Floats:
        if self._bias is None or "bias" in p:
            return p.get("bias")
        return self._bias._evaluate(p["halo_mass"], np.float64(self.z))

    def float_log_likelihood(self, state: State) -> FloatArray:
        profile, p = state.profile, self._values(state)
        data = self._shear
        misfit = data.signal * data.boost - self._signal(profile, p)
        return -0.5 * np.sum(np.square(misfit @ data.whitening), axis=1)

    def report_columns(self, at: State) -> dict[str, Any]:
        if self._bias is None or "bias" in at.values:
            return {}
        return {"bias": self._bias_of(self._values(at))}

    def report_warnings(self, best: State) -> list[str]:
        remarks, z, p = [], np.float64(self.z), self._values(best)
        if self._bias is not None:
            remarks += two_halo_remarks(self._bias.spectrum, self._shear.R, z)
            remarks += [] if "bias" in p else self._bias._remarks(p["halo_mass"], z)
        data = self._shear
        efficiency = 0.0 if self._sources is None else self._sources.efficiency
        efficiency = efficiency if data.Sigma_crit is None else 1 / data.Sigma_crit[0]
        if np.any(best.profile._mean_surface_density(data.R[:1]) * efficiency > 1):
            remarks.append(
                "The innermost bin lies inside the Einstein radius, where galaxies are drawn into "
                "arcs and their shapes are not calibrated. Raise R_min."
            )
        return remarks

    def report_notes(self, best: State, draws: State) -> list[str]:
        return self._shear.notes() + self._reach_notes(best.parts["halo"])

    def _reach_notes(self, halo: Profile) -> list[str]:
        density = self._definition.density(self._cosmo._background, np.float64(self.z))
        radius = halo._overdensity_radius(density)
        if not (reach := self._shear.R[-1] / radius.item()) >= 4:
            return []
        if self._bias is None:
            return [
                f"The data reach {reach:.0f} halo radii, where neighbouring matter adds to the "
                "signal. Lower R_max, or add two_halo=True."
            ]
        if np.any(halo._mass(100 * radius) > 1.2 * halo._mass(10 * radius)):
            return [
                "The profile is not truncated, so the two-halo term counts its outskirts twice, "
                "which lowers M. Compare with model='tnfw'."
            ]
        return []

    def report_figure(self, best: State, draws: State) -> Curves:
        data = self._shear
        grid = np.geomspace(data.R[0] / 1.1, data.R[-1] * 1.1, 60)
        critical = None if data.Sigma_crit is None else np.interp(grid, data.R, data.Sigma_crit)
        on_grid = self._signal_at(grid, critical)
        unit = u.one if data.is_shear else _PER_PC2
        scale = 1.0 if data.is_shear else SURFACE_DENSITY.to(unit)
        model, line = (
            self._signal(best.profile, self._values(best))[0],
            on_grid(best.profile, self._values(best)),
        )
        error = np.sqrt(np.diag(data.covariance)) * data.boost
        components = {}
        if not data.is_shear and (self._bias is not None or len(best.parts) > 1):
            alone = {**self._values(best), "bias": 0.0}
            parts = best.parts if len(best.parts) > 1 else {"one-halo": best.profile}
            excess = self._stacked(grid, 2)
            # All the parts share the factor 1 / (1 - kappa).
            factor = scale * line / excess(best.profile, self._values(best))
            components = {label: factor * excess(part, alone) for label, part in parts.items()}
            if self._bias is not None:
                components["two-halo"] = scale * line - sum(components.values())
        label = "reduced shear" if data.is_shear else "excess surface density"
        return Curves(
            x=data.R / 1e3 * u.Mpc,
            y=scale * data.signal * data.boost * unit,
            error=scale * error,
            model=scale * model,
            residual=(data.signal * data.boost - model) / error,
            grid=grid / 1e3,
            line=scale * line,
            draws=scale * on_grid(draws.profile, self._values(draws)),
            x_label="physical radius",
            y_label=label + (" × boost" if (data.boost != 1).any() else ""),
            components=components,
            x_scale="log",
            y_scale="log" if (data.signal > 0).all() else "linear",
        )

    def _data(self) -> QTable:
        return self._shear.to_table()

    def report_settings(self) -> dict[str, Any]:
        sources, bias = self._sources, self._bias
        weights = None if sources is None else sources.weights
        return {
            "z_source": None if sources is None else sources.z.tolist(),
            "source_weights": None if weights is None else weights.tolist(),
            "offset_model": self._offset_model,
            "two_halo": None if bias is None else bias.model,
            "two_halo_spectrum": None if bias is None else spectrum_record(bias.spectrum),
        }


def _measured_excess(critical: FloatArray, sigma: Floats, excess: Floats) -> Floats:
    return critical * mean_ellipticity(sigma / critical, excess / critical)


def sources_for(signal: Any, cosmo: Any, z: Floats, z_source: Any, weights: Any) -> Any:
    """The sources, which a reduced shear needs and DeltaSigma may do without."""
    if z_source is None and not is_dimensionless(signal):
        if weights is not None:
            raise InputError("source_weights has no effect without z_source. Give both.")
        return None
    if z_source is None:
        raise UnitError(
            "signal has no unit, so it is read as a reduced shear, which needs z_source. If it "
            "is DeltaSigma, multiply it by its unit, such as u.Msun / u.pc**2."
        )
    sources = Sources(cosmo._background, z, z_source, weights)
    if weights is None and np.ndim(sources.z):
        raise InputError("Several z_source need source_weights; for a catalogue, pass ones.")
    if not sources.efficiency > 0:
        raise InputError(f"No source lies behind the lens at z = {z:g}. Check z_source.")
    return sources
