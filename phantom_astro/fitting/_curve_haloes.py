"""The haloes that a rotation curve is fitted with: their parameters, and their profiles."""

import math
from collections.abc import Collection, Mapping
from typing import Any, ClassVar

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._boundary import Floats
from .._frozen import Frozen
from .._registry import Model
from ..cosmology._api import Cosmology
from ..data import RotationCurve
from ..exceptions import InputError
from ..halo import _builders as builders
from ..halo._api import Haloes, profile_class
from ..profiles import Profile
from ..profiles._api import TAU_MAX, core_density
from ..relations._api import core_radius_kernel, minimum_mass_kernel
from ._parameters import Parameter, Values
from ._priors import LogNormal, LogUniform, Uniform

#: The half-light radius of an exponential disc, in scale lengths.
_HALF_LIGHT = 1.678347


class HaloFamily(Frozen):
    """Any profile, with scale radius R200 / concentration and mass M200 inside R200.

    Its other parameters are free where their limits or their being a length suggest a prior.
    """

    #: Whether M200 is that of a whole halo, to which abundance matching applies.
    whole: ClassVar[bool] = True

    key: str
    #: The default concentration-mass relation and its options, if the profile has one.
    relation: tuple[str, dict[str, str]] | None
    _class: Any

    def __init__(self, key: str, cls: Any) -> None:
        self._set(key=key, _class=cls, relation=_RELATIONS.get(key))

    def parameters(self, chosen: Collection[str]) -> list[Parameter]:
        """The halo's parameters besides mass and concentration, given those the user named."""
        scaling = (self._class._scale_name, self._class._amplitudes[0])
        found = []
        for name, own in self._class.parameters.items():
            if name in scaling:
                continue
            low, high = own.limits
            if math.isfinite(high - low) and not own.held:
                default: Any = Uniform(low * own.unit, high * own.unit)
            elif own.default is not None:
                default = own.default * own.unit
            elif own.unit == u.kpc:
                default = LogUniform(0.1 * u.kpc, 1000 * u.kpc)
            elif name in chosen:
                default = None
            else:
                raise InputError(
                    f"The parameter {name} of the profile {self.key!r} has no default and no "
                    f"finite limits. Give it a prior or a value: parameters={{{name!r}: ...}}."
                )
            found.append(self._own(name, default))
        return found

    def build(self, haloes: Haloes, p: Values, shape: Mapping[str, Floats]) -> Profile:
        """The profile; `shape` holds the values of `parameters`, and `p` the galaxy's too."""
        return builders.scaled(self._class, haloes, **shape)

    def exists(self, haloes: Haloes, p: Values, profile: Profile) -> Floats:
        """False where the model has no such halo."""
        return True

    def derived(self, profile: Profile) -> dict[str, Any]:
        """Columns for the samples."""
        declared = self._class.parameters
        return {k: v << declared[k].unit for k, v in profile._values.items() if np.ndim(v)}

    def remarks(self, haloes: Haloes, p: Values, profile: Profile) -> list[str]:
        """What to warn of at the maximum."""
        return list(profile._remarks())

    def notes(self, samples: QTable, haloes: Haloes, profile: Profile) -> list[str]:
        """What to say of the samples, and of the halo at the maximum."""
        return []

    def _own(self, name: str, default: Any) -> Parameter:
        own = self._class.parameters[name]
        return Parameter(name, own.unit, default, limits=own.limits)


class _Einasto(HaloFamily):
    def parameters(self, chosen: Collection[str]) -> list[Parameter]:
        return [self._own("alpha", LogUniform(0.02, 2))]


class _BareSoliton(HaloFamily):
    """A core with no envelope: its mass and size are free, and imply a boson mass."""

    whole = False

    def derived(self, profile: Any) -> dict[str, Any]:
        return super().derived(profile) | {"m22": profile.m22}

    def remarks(self, haloes: Haloes, p: Values, profile: Profile) -> list[str]:
        if haloes.cosmo.m22 is None:
            return []
        return [
            f"A fit of {self.key!r} derives m22 from the core, and ignores the cosmology's. "
            "Use 'soliton_nfw' to impose it."
        ]


class _DC14(HaloFamily):
    _stars_known: bool

    def parameters(self, chosen: Collection[str]) -> list[Parameter]:
        if self._stars_known and "log_stellar_fraction" not in chosen:
            return []
        return [self._own("log_stellar_fraction", Uniform(-4.1, -1.3))]

    def build(self, haloes: Haloes, p: Values, shape: Mapping[str, Floats]) -> Profile:
        return builders.dc14(self._class, haloes, **(shape or {"stellar_mass": p["stellar_mass"]}))


class _CoreNFW(HaloFamily):
    #: Of the stars, in kpc at the catalogue's distance.
    _half_light_radius: float | None

    def parameters(self, chosen: Collection[str]) -> list[Parameter]:
        found = [self._own("n", None)] if "n" in chosen else []
        if self._half_light_radius is None or "r_c" in chosen:
            found.append(self._own("r_c", LogUniform(0.1 * u.kpc, 30 * u.kpc)))
        return found

    def build(self, haloes: Haloes, p: Values, shape: Mapping[str, Floats]) -> Profile:
        if "r_c" not in shape:
            shape = {**shape, "effective_radius": self._half_light_radius * p["stretch"]}
        return builders.corenfw(self._class, haloes, **shape)


class _SelfInteracting(HaloFamily):
    def parameters(self, chosen: Collection[str]) -> list[Parameter]:
        if "tau" in chosen:
            return [self._own("tau", None)]
        unit = u.cm**2 / u.g
        found = [Parameter("cross_section", unit, LogUniform(0.1 * unit, 1e4 * unit))]
        optional = {"w": u.km / u.s, "age": u.Gyr}
        return found + [Parameter(k, optional[k], None) for k in optional if k in chosen]

    def build(self, haloes: Haloes, p: Values, shape: Mapping[str, Floats]) -> Profile:
        return builders.sidm(self._class, haloes, **shape)

    def exists(self, haloes: Haloes, p: Values, profile: Profile) -> Floats:
        # Held at its cap, a collapsed halo would fit as well at any higher cross-section.
        return "tau" in p or profile._values["tau"] < TAU_MAX

    def notes(self, samples: QTable, haloes: Haloes, profile: Profile) -> list[str]:
        if "tau" not in samples.colnames or (share := np.mean(samples["tau"] > 1)) < 0.01:
            return []
        return [
            f"{share:.0%} of the samples are past tau = 1, where the SIDM model is extrapolated. "
            f"Haloes past tau = {TAU_MAX} are excluded, which limits the cross-section from above."
        ]


class _Composite(HaloFamily):
    _core_halo: Model
    _m22: float | None
    _scatter: float

    def parameters(self, chosen: Collection[str]) -> list[Parameter]:
        m22 = Parameter("m22", u.one, self._m22 or LogUniform(0.01, 100), log=True)
        if "r_c" in chosen:
            if self._scatter:
                raise InputError(
                    "core_scatter is about the core-halo relation, but parameters['r_c'] replaces "
                    "that relation. Give one of the two."
                )
            return [m22, self._own("r_c", None)]
        factor = LogNormal(1, self._scatter) if self._scatter else 1.0
        return [m22, Parameter("core_factor", u.one, factor)]

    def build(self, haloes: Haloes, p: Values, shape: Mapping[str, Floats]) -> Profile:
        m22, r_c = shape["m22"], shape.get("r_c")
        if r_c is None:
            haloes.references += self._core_halo.references
            r_c = shape["core_factor"] * core_radius_kernel(
                self._core_halo, haloes.virial_mass, m22, haloes.z, haloes.background
            )
        return self._class._from_floats(rho_c=core_density(r_c, m22), r_c=r_c, **haloes.nfw._values)

    def exists(self, haloes: Haloes, p: Values, profile: Profile) -> Floats:
        return haloes.virial_mass >= minimum_mass_kernel(p["m22"], haloes.z, haloes.background)

    def derived(self, profile: Any) -> dict[str, Any]:
        junction = {"r_junction": profile._junction << u.kpc, "crosses": profile._crosses}
        return super().derived(profile) | junction

    def remarks(self, haloes: Haloes, p: Values, profile: Profile) -> list[str]:
        if "r_c" in p:
            return []
        h = haloes.background.h
        return self._core_halo._outside(h, M=haloes.virial_mass, z=haloes.z, m22=p["m22"])

    def notes(self, samples: QTable, haloes: Haloes, profile: Profile) -> list[str]:
        found = []
        if abs((ratio := profile._mass(haloes.radius) / haloes.mass) - 1) > 0.05:
            found.append(
                f"M200 is that of the NFW part. With its soliton, the best halo holds {ratio:.2f} "
                "times as much inside R200."
            )
        return found


_FAMILIES: dict[str, type[HaloFamily]] = {
    "einasto": _Einasto,
    "soliton": _BareSoliton,
    "ground_state": _BareSoliton,
    "dc14": _DC14,
    "corenfw": _CoreNFW,
    "sidm": _SelfInteracting,
    "soliton_nfw": _Composite,
}
_RELATIONS: dict[str, tuple[str, dict[str, str]]] = {
    **dict.fromkeys(
        ("nfw", "tnfw", "corenfw", "dc14", "lucky13", "sidm", "soliton_nfw"), ("maccio08", {})
    ),
    **dict.fromkeys(("einasto", "dk14"), ("dutton14", {"profile": "einasto"})),
}


def halo_family(
    model: Any,
    curve: RotationCurve,
    cosmo: Cosmology,
    *,
    stars_known: bool,
    core_halo: Model,
    core_scatter: float,
) -> HaloFamily:
    """The family for a profile's key or class, told what it needs of this galaxy."""
    key, cls = profile_class(model, cosmo)
    family = _FAMILIES.get(key, HaloFamily)(key, cls)
    if isinstance(family, _DC14):
        family._set(_stars_known=stars_known)
    elif isinstance(family, _CoreNFW):
        family._set(_half_light_radius=_half_light_radius(curve))
    elif isinstance(family, _Composite):
        cosmo._for_scenario("FDM", "the halo 'soliton_nfw'")  # Refuses warm dark matter.
        family._set(_core_halo=core_halo, _m22=cosmo.m22, _scatter=core_scatter)
    return family


def _half_light_radius(curve: RotationCurve) -> float | None:
    if curve.effective_radius is not None:
        return float(curve.effective_radius.value)
    scale = curve.disk_scale_length
    return None if scale is None else _HALF_LIGHT * float(scale.value)
