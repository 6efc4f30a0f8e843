"""The likelihood of a weak-lensing profile: Gaussian, about the model of `shear_model.py`.

If a fit changes the cosmology, the model follows it: the two-halo term, the bias, the sources'
critical density, and the lengths that measured angles stand for. Radii that were given as lengths,
and DeltaSigma, were made from angles and shapes in one cosmology. They stay so, with a warning.
"""

from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from numpy.typing import ArrayLike

from ..._boundary import FloatArray, Floats
from ..._constants import SURFACE_DENSITY
from ..._distributions import Uniform
from ..._parameter import Parameter, declare
from ..._registry import choose
from ...cosmology._api import Cosmology, MassDefinition
from ...exceptions import InputError, UnitError
from ...lensing._api import MAX_REFERENCES, TRANSITIONS, Sources, Stack, TwoHalo, two_halo
from ...relations import HaloBias
from ...relations._api import with_cosmology
from .._records import spectrum_record
from .base import State
from .boost import with_boost_errors
from .floats import FloatLikelihood
from .points import Curves, gaussian_constant
from .shear_data import ShearData, is_dimensionless
from .shear_model import Scene, ShearModel, mass_factors

_PER_PC2 = u.Msun / u.pc**2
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
_CALIBRATION = declare("calibration", label=r"A_{\mathrm{cal}}")
#: In Msun. From here up, transition="max" is the better model of a halo's surroundings.
_LIGHTEST_CLUSTER = 3e13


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
    _transition = "sum"
    #: In ln M.
    _mass_scatter = 0.0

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
        transition: str,
        mass_scatter: float,
        name: str,
    ) -> None:
        if offset_model is not None:
            offset_model = choose("offset_model", offset_model, ("rayleigh", "gamma"))
        transition = choose("transition", transition, TRANSITIONS)
        if transition == "max" and bias is None:
            raise InputError(
                "transition='max' joins the halo to the two-halo term. Pass two_halo=True too."
            )
        self._set(_shear=data, z=z, _cosmo=cosmo, _definition=definition, name=name)
        self._set(_sources=sources, _offset_model=offset_model, _bias=bias, _n_points=len(data.R))
        self._set(_transition=transition, _mass_scatter=mass_scatter)
        self._set(_constant=gaussian_constant(1 / (np.diag(data.whitening) * data.boost)))
        if bias is not None:
            cited = two_halo(bias.spectrum, np.float64(z), transition).references + bias.references
            cited += MAX_REFERENCES if transition == "max" else ()
            self._set(references=cited, _spectrum=bias.spectrum)

    @property
    def _largest_offset(self) -> float:
        return max(5e3, float(self._shear.R[-1]))

    def _nuisance(self) -> list[Parameter]:
        offset = _OFFSET.changed(limits=(0, self._largest_offset))
        found = [offset, _MISCENTRED] * bool(self._offset_model)
        return found + [_BIAS] * (self._bias is not None) + [_CALIBRATION]

    def _model_at(self, R: FloatArray | None) -> ShearModel:
        has_sources = self._sources is not None
        return ShearModel(self._shear, has_sources, self._offset_model, self._largest_offset, R)

    @cached_property
    def _model(self) -> ShearModel:
        return self._model_at(None)

    @cached_property
    def _two_halo(self) -> TwoHalo:
        """The two-halo term in the data's own cosmology, kept since looking it up is slow."""
        assert self._bias is not None
        return two_halo(self._bias.spectrum, np.float64(self.z), self._transition)

    def _bias_in(self, cosmo: Cosmology) -> HaloBias | None:
        """The bias model, and with it the spectrum, in the fit's cosmology."""
        is_own = cosmo is self._cosmo or (not cosmo.shape and cosmo == self._cosmo)
        return self._bias if is_own or self._bias is None else with_cosmology(self._bias, cosmo)

    def _scene(self, state: State) -> Scene:
        """The lenses and sources of each row."""
        p, z, background = state.values, np.float64(self.z), state.cosmo._background
        sources, stack = self._sources, Stack(())
        if self._offset_model is not None:
            stack = Stack((), offset=p["offset"], miscentred_fraction=p["miscentred_fraction"])
        if background is not (own := self._cosmo._background) and background != own:
            sources = None if sources is None else sources.in_background(background, z)
            if self._shear.is_angular:
                ratio = background.angular_distance(0.0, z) / own.angular_distance(0.0, z)
                stack = stack._replace(stretch=ratio)
        if (model := self._bias_in(state.cosmo)) is not None:
            is_own = model is self._bias
            term = self._two_halo if is_own else two_halo(model.spectrum, z, self._transition)
            stack = stack._replace(neighbours=term)
        follows = model is not None and "bias" not in p
        mass = state.system.halo_mass(self._definition, z) if follows else 0.0

        halo, *others = state.parts.values()
        members = []
        for factor, share in mass_factors(self._mass_scatter):
            parts = (halo, factor ** (1 / 3)), *((other, 1.0) for other in others)
            bias = model._evaluate(factor * mass, z) if model and follows else p.get("bias", 0.0)
            members.append((share, stack._replace(parts=parts, bias=bias)))
        return Scene(members, sources, p.get("calibration", 1.0))

    def _chi2(self, state: State) -> tuple[FloatArray, Floats]:
        """Chi-square, and the part of ln det C that depends on the model."""
        data, model = self._shear, self._model(self._scene(state))
        misfit = (data.signal * data.boost - model) @ data.whitening
        if data.boost_changes is None:
            return np.square(misfit).sum(axis=1), 0.0
        shifts = model[:, None] * (data.boost_changes / data.boost)
        return with_boost_errors(misfit, shifts @ data.whitening)

    def float_log_likelihood(self, state: State) -> FloatArray:
        chi2, log_determinant = self._chi2(state)
        return -0.5 * (chi2 + log_determinant)

    def report_chi2(self, best: State) -> FloatArray:
        return self._chi2(best)[0]

    def report_columns(self, samples: State) -> dict[str, Floats]:
        if (model := self._bias_in(samples.cosmo)) is None or "bias" in samples.values:
            return {}
        z = np.float64(self.z)
        mass, factors = (
            samples.system.halo_mass(self._definition, z),
            mass_factors(self._mass_scatter),
        )
        return {"bias": sum(share * model._evaluate(f * mass, z) for f, share in factors)}

    def report_warnings(self, best: State) -> list[str]:
        data, z = self._shear, np.float64(self.z)
        scene = self._scene(best)
        typical = scene.members[len(scene.members) // 2][1]
        warnings = typical.warnings(data.R) + self._fiducial_warnings(best)
        if (model := self._bias_in(best.cosmo)) is not None:
            mass = best.system.halo_mass(self._definition, z)
            warnings += [] if "bias" in best.values else model._warnings(mass, z)
            if (
                self._transition == "sum"
                and np.ravel(mass)[0] > _LIGHTEST_CLUSTER
                and self._reach(best) > 1
            ):
                warnings.append(
                    "The plain sum of a halo and the linear two-halo term biases a cluster's mass. "
                    "On mocks of the model that DES uses, from 0.2 to 30 Mpc, M is 16 to 18% "
                    "low with 'nfw', and 8 to 12% low with 'tnfw'. Use transition='max'."
                )
        efficiency = 0.0 if scene.sources is None else scene.sources.efficiency
        efficiency = efficiency if data.Sigma_crit is None else 1 / data.Sigma_crit[0]
        inside = best.profile._mean_surface_density(data.R[:1] * typical.stretch)
        if np.any(inside * efficiency > 1):
            warnings.append(
                "The innermost bin lies inside the Einstein radius, where galaxies are drawn into "
                "arcs and their shapes are not calibrated. Raise R_min."
            )
        return warnings

    def _fiducial_warnings(self, best: State) -> list[str]:
        """A sentence if the fit changes the distances, and some of the data cannot follow."""
        data = self._shear
        kept = ["radii"] * (not data.is_angular) + ["DeltaSigma"] * (not data.is_shear)
        kept += ["Sigma_crit"] * (data.Sigma_crit is not None)
        if not kept or best.cosmo._background == self._cosmo._background:
            return []
        return [
            f"The fit changes the distances, but the lensing profile's {' and '.join(kept)} stay "
            f"as they were measured, for H0 = {self._cosmo.H0.value:g} and Om0 = "
            f"{self._cosmo.Om0:g}. For data that follow the cosmology, fit the reduced shear "
            "against angles."
        ]

    def _reach(self, best: State) -> float:
        """The last bin's radius over the halo's."""
        return float(self._shear.R[-1] / np.ravel(self._halo_radius(best))[0])

    def _halo_radius(self, best: State) -> Floats:
        density = self._definition.density(best.cosmo._background, np.float64(self.z))
        return best.parts["halo"]._overdensity_radius(density)

    def report_notes(self, best: State, draws: State) -> list[str]:
        notes, halo = self._shear.notes(), best.parts["halo"]
        if self._mass_scatter:
            notes.append(
                f"The stack's masses scatter by {self._mass_scatter:.3g} in ln M, and the halo "
                "given here has their mean mass."
            )
        if self._transition == "max" or not (reach := self._reach(best)) >= 4:
            return notes
        radius = self._halo_radius(best)
        is_cluster = np.any(halo._mass(radius) > _LIGHTEST_CLUSTER)
        if self._bias is None:
            notes.append(
                f"The data reach {reach:.0f} halo radii, where neighbouring matter adds to the "
                "signal. Lower R_max, or add two_halo=True"
                + (" and transition='max'." if is_cluster else ".")
            )
        elif not is_cluster and np.any(halo._mass(100 * radius) > 1.2 * halo._mass(10 * radius)):
            notes.append(
                "The profile is not truncated, so the two-halo term counts its outskirts twice, "
                "which lowers M. Compare with model='tnfw'."
            )
        return notes

    def report_figure(self, best: State, draws: State) -> Curves:
        data, scene = self._shear, self._scene(best)
        grid = np.geomspace(data.R[0] / 1.1, data.R[-1] * 1.1, 60)
        on_grid = self._model_at(grid)
        unit = u.one if data.is_shear else _PER_PC2
        scale = 1.0 if data.is_shear else SURFACE_DENSITY.to(unit)
        model, line = self._model(scene)[0], scale * on_grid(scene)
        variance = np.diag(data.covariance) * data.boost**2
        if data.boost_changes is not None:
            variance = variance + np.square(model * data.boost_changes / data.boost).sum(axis=0)
        components = {}
        if not data.is_shear and (self._bias is not None or len(best.parts) > 1):
            # All the parts share the calibration, and the factor 1 / (1 - kappa).
            factor = line / on_grid.excess(scene)
            parts = _each_alone(scene, list(best.parts) if len(best.parts) > 1 else ["one-halo"])
            components = {label: factor * on_grid.excess(part) for label, part in parts.items()}
            if self._bias is not None:
                components["two-halo"] = factor * sum(
                    share * stack.two_halo(grid, 2) for share, stack in scene.members
                )
        label = "reduced shear" if data.is_shear else "excess surface density"
        return Curves(
            x=data.R / 1e3 * u.Mpc,
            y=scale * data.signal * data.boost * unit,
            error=scale * np.sqrt(variance),
            model=scale * model,
            residual=(data.signal * data.boost - model) / np.sqrt(variance),
            grid=grid / 1e3,
            line=line,
            draws=scale * on_grid(self._scene(draws)),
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
        settings = {
            "z_source": None if sources is None else np.asarray(sources.z).tolist(),
            "source_weights": None if weights is None else weights.tolist(),
            "offset_model": self._offset_model,
            "two_halo": None if bias is None else bias.model,
            "two_halo_spectrum": None if bias is None else spectrum_record(bias.spectrum),
        }
        # These are listed only when used, so that fits which were stored without them still match.
        settings |= {"transition": "max"} if self._transition == "max" else {}
        return settings | ({"mass_scatter": self._mass_scatter} if self._mass_scatter else {})


def _each_alone(scene: Scene, labels: list[str]) -> dict[str, Scene]:
    """For each part of the mass, the scene with nothing else."""

    def alone(i: int) -> list[tuple[float, Stack]]:
        return [
            (share, stack._replace(parts=stack.parts[i : i + 1], neighbours=None))
            for share, stack in scene.members
        ]

    return {label: scene._replace(members=alone(i)) for i, label in enumerate(labels)}


def sources_for(
    signal: ArrayLike,
    cosmo: Cosmology,
    z: Floats,
    z_source: ArrayLike | None,
    weights: ArrayLike | None,
) -> Sources | None:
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
