"""Fits of a halo to a weak-lensing profile."""

from collections.abc import Callable, Mapping
from functools import cached_property
from operator import methodcaller
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._boundary import FloatArray, Floats, to_number, to_scalar
from .._constants import SURFACE_DENSITY
from .._registry import choose, merge_references
from ..cosmology._api import as_cosmology
from ..exceptions import InputError, UnitError
from ..halo._api import ProfileRecipe
from ..lensing._api import (
    SMOOTH_PROFILES,
    TWO_HALO_REFERENCE,
    OffsetTable,
    ProjectionTable,
    Sources,
    Spin,
    projected_length,
    reduced_shear,
    two_halo_remarks,
)
from ..lensing._api import two_halo as two_halo_term
from ..profiles import Profile
from ..relations import HaloBias
from ._fitter import Curves, Fitter
from ._parameters import Parameter, Values, as_choices
from ._priors import LogUniform, Uniform
from ._shear_data import ShearData, is_dimensionless

_PER_PC2 = u.Msun / u.pc**2


class LensingFitter(Fitter):
    """A fit of mass and concentration to an excess surface density or a reduced shear.

    The parameters are "M" and "concentration"; with miscentring also "offset" and
    "miscentred_fraction", as in `Lens`. The likelihood is Gaussian, with the model taken at each
    bin's radius. ``print(fitter)`` lists the priors.

    Parameters
    ----------
    R : Quantity
        Projected radii, as lengths or angles.
    signal : Quantity or array_like
        DeltaSigma; or, if dimensionless, the tangential reduced shear.
    model : str or type, optional
        The profile, as in `Halo.profile`, and with the same default.
    z : float
        The lens's redshift.
    cosmo : Cosmology, astropy FLRW or PowerSpectrum
    mdef : str
        The definition of M and of the concentration.
    error, covariance : Quantity or array_like
        One of the two. A noisy covariance is used as given, with no Hartlap correction.
    R_min, R_max : Quantity, optional
        The range to fit.
    comoving : bool
        Whether lengths in the data, and DeltaSigma's area, are comoving. Results are physical.
    z_source, source_weights : array_like, optional
        For a reduced shear: one source redshift, or a distribution as in `Lens`.
    offset_model : {"rayleigh", "gamma"}, optional
        Adds miscentring, with this distribution of offsets.
    boost : array_like or pair, optional
        The measured factor by which lens members dilute the signal, in each bin or as
        (radii, factors). The model is divided by it.
    two_halo : bool or str
        Adds the two-halo term, with the bias at M from the default `HaloBias` or the one named.
        To fit or fix the bias instead, give "bias" in `parameters`.
    parameters : dict, optional
        A prior, or a value to hold, for any parameter by name.
    name : str, optional
        For titles.
    **options
        The profile's options, as in `Halo.profile`.
    """

    _shear: ShearData
    _z: np.float64
    _recipe: ProfileRecipe
    _sources: Sources | None
    _offset_model: str | None
    _bias: HaloBias | None

    def __init__(
        self,
        R: u.Quantity,
        signal: Any,
        model: Any = None,
        *,
        z: float,
        cosmo: Any,
        mdef: str = "200c",
        error: Any = None,
        covariance: Any = None,
        R_min: u.Quantity | None = None,
        R_max: u.Quantity | None = None,
        comoving: bool = False,
        z_source: Any = None,
        source_weights: Any = None,
        offset_model: str | None = None,
        boost: Any = None,
        two_halo: bool | str = False,
        parameters: Mapping[str, Any] | None = None,
        name: str = "",
        **options: Any,
    ) -> None:
        recipe = ProfileRecipe(model, cosmo, mdef, **options)
        recipe.require_whole_halo("LensingFitter")
        cosmology, redshift = as_cosmology(cosmo), np.float64(to_scalar(to_number(z, "z"), "z"))
        sources = _sources_for(signal, cosmology, redshift, z_source, source_weights)
        data = ShearData(
            R,
            signal,
            error=error,
            covariance=covariance,
            boost=boost,
            limits={"R_min": R_min, "R_max": R_max},
            to_length=lambda value, label: projected_length(
                value, label, "positive", cosmology, redshift, comoving
            ),
            h=cosmology._background.h,
            per_area=float(1 + redshift) ** 2 if comoving else 1.0,
        )
        if offset_model is not None:
            offset_model = choose("offset_model", offset_model, ("rayleigh", "gamma"))
        bias = None
        if two_halo:
            bias = HaloBias(cosmo, two_halo if isinstance(two_halo, str) else None, mdef=mdef)
        self._set(_shear=data, _z=redshift, _recipe=recipe, _offset_model=offset_model, _bias=bias)
        self._set(_sources=sources)
        added = [] if bias is None else [TWO_HALO_REFERENCE, *bias.references]
        self._declare(
            self._default_parameters("bias" in as_choices(parameters)),
            parameters,
            model=recipe.key,
            n_points=len(data.R),
            name=str(name),
            cosmo=cosmology,
            references=merge_references(recipe.references, added),
        )

    @property
    def _largest_offset(self) -> float:
        return max(5e3, float(self._shear.R[-1]))

    def _default_parameters(self, own_bias: bool) -> list[Parameter]:
        declared = [
            Parameter("M", u.Msun, LogUniform(1e9 * u.Msun, 1e17 * u.Msun)),
            Parameter("concentration", u.one, LogUniform(0.5, 50)),
        ]
        if self._offset_model:
            scale = Uniform(0 * u.kpc, 1000 * u.kpc)
            declared += [
                Parameter("offset", u.kpc, scale, limits=(0, self._largest_offset)),
                Parameter("miscentred_fraction", u.one, Uniform(0, 1), limits=(0, 1)),
            ]
        if own_bias and self._bias is not None:
            declared.append(Parameter("bias", u.one, None))
        return declared

    def _model_at(self, R: FloatArray) -> Callable[[Values], FloatArray]:
        """The signal at R without the boost, with one row for each row of the parameters."""
        if (sources := self._sources) is None:
            excess = self._stacked(R, 2)
            return lambda p: excess(self._profile(p), p)
        both = self._stacked(R, 0), self._stacked(R, 2)

        def shear(p: Values) -> FloatArray:
            profile = self._profile(p)
            return sources.mean(reduced_shear, *(column(profile, p) for column in both))

        return shear

    def _stacked(self, R: FloatArray, spin: Spin) -> Callable[[Profile, Values], FloatArray]:
        """Sigma or DeltaSigma at R, with any miscentring."""
        centred = self._centred(R, spin)
        if self._offset_model is None:
            return centred
        table = OffsetTable(R, self._offset_model, spin, self._largest_offset)
        around = self._centred(table.radii, spin)

        def mixed(profile: Profile, p: Values) -> FloatArray:
            displaced, share = table(around(profile, p), p["offset"]), p["miscentred_fraction"]
            return (1 - share) * centred(profile, p) + share * displaced

        return mixed

    def _centred(self, R: FloatArray, spin: Spin) -> Callable[[Profile, Values], FloatArray]:
        """Sigma or DeltaSigma at R, with any two-halo term."""
        own: Callable[[Profile], FloatArray]
        if self._recipe.key in SMOOTH_PROFILES:
            own = ProjectionTable(R, spin)
        else:
            own = methodcaller("_excess_surface_density" if spin else "_surface_density", R)
        if self._bias is None:
            return lambda profile, p: own(profile)
        neighbours = two_halo_term(self._bias.spectrum, R, self._z, spin)
        return lambda profile, p: own(profile) + self._bias_of(p) * neighbours

    @cached_property
    def _signal(self) -> Callable[[Values], FloatArray]:
        return self._model_at(self._shear.R)

    def _bias_of(self, p: Values) -> Floats:
        if self._bias is None or "bias" in p:
            return p.get("bias")
        return self._bias._evaluate(p["M"], self._z)

    def _log_likelihood(self, p: Values) -> FloatArray:
        data = self._shear
        misfit = data.signal * data.boost - self._signal(p)
        return -0.5 * np.sum(np.square(misfit @ data.whitening), axis=1)

    def _profile(self, p: Values) -> Profile:
        return self._recipe(p["M"], p["concentration"], self._z)

    def _derived(self, p: Values) -> dict[str, Any]:
        background = as_cosmology(self._cosmo)._background
        radius = self._recipe._definition.radius(p["M"], background, self._z) * u.kpc
        return {"radius": radius} | ({} if self._bias is None else {"bias": self._bias_of(p)})

    def _remarks(self, best: Values) -> list[str]:
        profile, remarks = self._recipe.checked(best["M"], best["concentration"], self._z)
        if self._bias is not None:
            remarks += two_halo_remarks(self._bias.spectrum, self._shear.R, self._z)
            remarks += [] if "bias" in best else self._bias._remarks(best["M"], self._z)
        if self._sources is not None:
            inner = profile._mean_surface_density(self._shear.R[0]) * self._sources.efficiency
            if inner > 1:
                remarks.append(
                    "The innermost bin lies inside the Einstein radius, where galaxy shapes do "
                    "not measure the reduced shear. Raise R_min."
                )
        return remarks

    def _notes(self, samples: QTable, best: Values) -> list[str]:
        radius = self._derived(best)["radius"].value
        if (reach := self._shear.R[-1] / radius) < 4:
            return []
        if self._bias is None:
            return [
                f"The data reach {reach:.0f} halo radii, where neighbouring matter adds to the "
                "signal. Lower R_max, or add two_halo=True."
            ]
        profile = self._profile(best)
        if profile._mass(100 * radius) > 1.2 * profile._mass(10 * radius):
            return [
                "The profile is not truncated, so the two-halo term counts its outskirts twice, "
                "which lowers M. Compare with model='tnfw'."
            ]
        return []

    def _curves(self, best: Values, draws: Values) -> Curves:
        data = self._shear
        grid = np.geomspace(data.R[0] / 1.1, data.R[-1] * 1.1, 60)
        on_grid = self._model_at(grid)
        unit = u.one if data.is_shear else _PER_PC2
        scale = 1.0 if data.is_shear else SURFACE_DENSITY.to(unit)
        model = self._signal(best)[0]
        error = np.sqrt(np.diag(data.covariance)) * data.boost
        components = {}
        if self._bias is not None and not data.is_shear:
            halo_alone = on_grid({**best, "bias": 0.0})
            neighbours = on_grid(best) - halo_alone
            components = {"one-halo": scale * halo_alone, "two-halo": scale * neighbours}
        label = "reduced shear" if data.is_shear else "excess surface density"
        return Curves(
            x=data.R / 1e3 * u.Mpc,
            y=scale * data.signal * data.boost * unit,
            error=scale * error,
            model=scale * model,
            residual=(data.signal * data.boost - model) / error,
            grid=grid / 1e3,
            line=scale * on_grid(best),
            draws=scale * on_grid(draws),
            x_label="physical radius",
            y_label=label + (" × boost" if (data.boost != 1).any() else ""),
            components=components,
            x_scale="log",
            y_scale="log" if (data.signal > 0).all() else "linear",
        )

    def _data(self) -> QTable:
        return self._shear.to_table()

    def _describe(self) -> dict[str, Any]:
        sources = self._sources
        weights = None if sources is None else sources.weights
        return {
            "z": float(self._z),
            "mdef": self._recipe._definition.name,
            "options": {name: str(value) for name, value in self._recipe._options.items()},
            "z_source": None if sources is None else sources.z.tolist(),
            "source_weights": None if weights is None else weights.tolist(),
            "offset_model": self._offset_model,
            "two_halo": None if self._bias is None else self._bias.model,
        }


def _sources_for(signal: Any, cosmo: Any, z: Floats, z_source: Any, weights: Any) -> Any:
    """The sources of a reduced shear, and None for DeltaSigma."""
    if not is_dimensionless(signal):
        if z_source is not None or weights is not None:
            raise InputError("DeltaSigma does not depend on the sources. Leave out z_source.")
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
