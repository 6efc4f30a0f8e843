"""Priors that hold a galaxy's halo near the scaling relations of cosmological simulations."""

import math
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from ..._boundary import FloatArray, Floats
from ..._distributions import to_dex
from ..._frozen import Frozen
from ..._registry import choose, unknown_name
from ...cosmology._api import as_cosmology, parse_mdef
from ...exceptions import InputError
from ...halo._api import ALPHA_CAP, HaloBatch, ProfileRecipe, bound_relation
from ...profiles import EinastoProfile
from ...profiles._api import einasto_alpha
from ...relations import Concentration
from ...relations._api import dutton14_peak_height
from .parameters import Values
from .space import ParameterSpace

_CRITICAL_200 = parse_mdef("200c")
#: Widths in dex about each relation, those of Li et al. 2020.
SCATTER = {"stellar_mass": 0.15, "concentration": 0.11, "alpha": 0.16}


def moster13(mass: Floats, z: float = 0.0) -> Floats:
    """The stellar mass of a halo of M200 = `mass`, in Msun (Moster et al. 2013, Eqs. 2, 11-14)."""
    past = z / (1 + z)
    y = mass / 10 ** (11.59 + 1.195 * past)
    low, high = 1.376 - 0.826 * past, 0.608 + 0.329 * past
    return 2 * (0.0351 - 0.0247 * past) * mass / (y**-low + y**high)


class ScalingRelation(Frozen):
    """A Gaussian factor in log10 of a quantity over its `median`, on top of the marginal priors."""

    quantity: ClassVar[str]
    #: The parameter whose prior it narrows.
    parameter: str
    #: In dex.
    width: float
    source: str
    references: tuple[str, ...]

    def median(self, p: Values, haloes: HaloBatch) -> Floats:
        """Of the quantity, for these haloes."""
        raise NotImplementedError

    def log_factor(self, p: Values, haloes: HaloBatch) -> Floats:
        """Zero on the relation."""
        return np.log10(p[self.quantity] / self.median(p, haloes)) ** 2 * (-0.5 / self.width**2)

    def window(self, p: Values, haloes: HaloBatch) -> tuple[Floats, Floats]:
        """Roughly the centre and width, in log10 of `parameter`, that it leaves open."""
        return np.log10(self.median(p, haloes)), self.width

    def __str__(self) -> str:
        return f"{self.source} ({self.width:g} dex)"


class StellarMassRelation(ScalingRelation):
    """Abundance matching."""

    quantity = "stellar_mass"
    source = "moster13"
    references = ("Moster, Naab & White 2013, MNRAS 428, 3121",)

    def __init__(self, mass_name: str, width: float) -> None:
        self._set(parameter=mass_name, width=width)

    def median(self, p: Values, haloes: HaloBatch) -> Floats:
        """See `ScalingRelation.median`."""
        return moster13(haloes.mass_in(_CRITICAL_200), float(haloes.z))

    def window(self, p: Values, haloes: HaloBatch) -> tuple[Floats, Floats]:
        """See `ScalingRelation.window`."""
        stars, inverse = np.log10(p[self.quantity]), _moster13_table(float(haloes.z))
        low, centre, high = (np.interp(stars + n * self.width, *inverse) for n in (-1, 0, 1))
        return centre, np.maximum((high - low) / 2, 0.01)


@lru_cache(maxsize=8)
def _moster13_table(z: float) -> tuple[FloatArray, FloatArray]:
    log_mass = np.linspace(3, 19, 161)
    return np.log10(moster13(10**log_mass, z)), log_mass


class ShapeRelation(ScalingRelation):
    """Einasto's alpha from the peak height."""

    quantity = parameter = "alpha"
    source = "dutton14"

    def __init__(self, width: float) -> None:
        self._set(width=width, references=Concentration.models["dutton14"].references)

    def median(self, p: Values, haloes: HaloBatch) -> Floats:
        """See `ScalingRelation.median`."""
        mass = haloes.mass_in(_CRITICAL_200) * haloes.background.h
        if not haloes.z:
            return einasto_alpha(dutton14_peak_height(mass))
        nu = dutton14_peak_height(mass) / haloes.background.growth(haloes.z)
        return np.minimum(einasto_alpha(nu), ALPHA_CAP)


class ConcentrationRelation(ScalingRelation):
    """Any concentration model. A fuzzy one follows the fit's boson mass, held or free."""

    quantity = parameter = "concentration"
    model: Concentration
    #: The range of log10 m22 and of log10 M to tabulate, if the boson mass is free.
    _ranges: tuple[tuple[float, float], tuple[float, float]] | None

    def __init__(self, model: Concentration, width: float, ranges: Any = None) -> None:
        self._set(model=model, width=width, source=model.model, _ranges=ranges)

    @property
    def references(self) -> tuple[str, ...]:  # type: ignore[override]
        """The works to cite."""
        return self.model.references

    def following(self, space: ParameterSpace) -> "ConcentrationRelation":
        """The relation for the boson mass that these parameters have."""
        if self.model.cosmo.scenario != "FDM" or "m22" not in space.declared:
            return self
        if "m22" in space.fixed:
            return ConcentrationRelation(_at_m22(self.model, space.fixed["m22"]), self.width)
        one = space.marginals["m22"]
        low, high = np.log10(one.value(one.quantile(np.array([1e-9, 1 - 1e-9]))))
        masses = max(math.floor(low), -6), min(math.ceil(high), 8)
        return ConcentrationRelation(self.model, self.width, (masses, (4.0, 18.0)))

    @property
    def follows_m22(self) -> bool:
        """Whether each sample has the relation of its own boson mass."""
        return self._ranges is not None

    def median(self, p: Values, haloes: HaloBatch) -> Floats:
        """See `ScalingRelation.median`."""
        if self._ranges is None:
            return self.model._evaluate(haloes.mass, haloes.z)
        table = _table(self.model, float(haloes.z), *self._ranges)
        return np.exp(table.ev(np.log10(p["m22"]), np.log10(haloes.mass)))

    def remarks(self, p: Values, haloes: HaloBatch) -> list[str]:
        """What lies outside the model's calibration, for one halo."""
        model = _at_m22(self.model, float(p["m22"])) if self.follows_m22 else self.model
        return model._remarks(haloes.mass, haloes.z)


class ContractedRelation(ConcentrationRelation):
    """The relation for haloes that their stars have contracted."""

    _recipe: ProfileRecipe

    def __init__(self, model: Concentration, width: float, recipe: ProfileRecipe) -> None:
        super().__init__(model, width)
        self._set(_recipe=recipe)

    def median(self, p: Values, haloes: HaloBatch) -> Floats:
        """See `ScalingRelation.median`."""
        factor = self._recipe.parametrisation.contraction(haloes, {**p, **self._recipe._options})
        return factor * super().median(p, haloes)


@lru_cache(maxsize=128)
def _at_m22(model: Concentration, m22: float) -> Concentration:
    cosmo = model.cosmo.clone(m22=m22)
    source = cosmo if model._source is None else model._source._with_cosmology(cosmo)
    options = model._options | model._fit_options | model._settings
    return Concentration(source, model.model, mdef=model.mdef, **options)


@lru_cache(maxsize=8)
def _table(model: Concentration, z: float, m22: Any, mass: Any) -> Any:
    """A spline of ln c in log10 m22 and log10 M, since a model takes one boson mass at a time."""
    from scipy.interpolate import RectBivariateSpline

    rows, columns = (
        np.linspace(low, high, round(8 * (high - low)) + 1) for low, high in (m22, mass)
    )
    with np.errstate(all="ignore"):
        ln_c = np.log([_at_m22(model, 10**row)._evaluate(10**columns, z) for row in rows])
    if not np.isfinite(ln_c).all():
        raise InputError(
            f"The concentration model {model.model!r} breaks down for some m22 between "
            f"{10 ** m22[0]:g} and {10 ** m22[1]:g}. Narrow its prior, or use 'laroche22'."
        )
    return RectBivariateSpline(rows, columns, ln_c)


def scaling_relations(
    recipe: ProfileRecipe,
    mass_name: str,
    *,
    priors: Any,
    concentration: Any,
    scatter: Any,
    free: Collection[str],
    stars_known: bool,
) -> list[ScalingRelation]:
    """Those that a user's `priors`, `concentration` and `scatter` ask for, and that suit the halo.

    `free` has the parameters whose priors the user has left at their defaults.
    """
    if prior_set(priors) == "flat":
        if concentration is None and scatter is None:
            return []
        raise InputError(
            "concentration and scatter shape the LCDM priors, but priors='flat'. Drop them, "
            "or use priors='lcdm'. To fix a value, use parameters={'concentration': value}."
        )
    kind, widths = recipe.parametrisation, _widths(scatter)
    found: list[ScalingRelation] = []
    if stars_known and kind.whole and mass_name in free:
        found.append(StellarMassRelation(mass_name, widths["stellar_mass"]))
    model = None
    if concentration is not None:
        if "concentration" not in free:
            raise InputError(
                "concentration names a relation, but parameters['concentration'] replaces it. "
                "Give one of the two."
            )
        if not isinstance(concentration, str | Concentration):
            raise InputError(
                f"concentration must be a key of Concentration.models or a Concentration, but got "
                f"{concentration!r}. To fix it, use parameters={{'concentration': value}}."
            )
        model = bound_relation(Concentration, concentration, recipe._source, recipe._definition)
    elif kind.relation is not None and "concentration" in free:
        (key, options), cold = kind.relation, as_cosmology(recipe._source)._cdm
        model = Concentration(cold, key, mdef=recipe._definition.name, **options)
    if model is not None and "variant" in recipe._options:
        found.append(ContractedRelation(model, widths["concentration"], recipe))
    elif model is not None:
        found.append(ConcentrationRelation(model, widths["concentration"]))
    if issubclass(kind.cls, EinastoProfile) and "alpha" in free:
        found.append(ShapeRelation(widths["alpha"]))
    return found


def is_fuzzy_relation(concentration: Any) -> bool:
    """Whether a user's `concentration` is a model that needs a boson mass."""
    key = concentration.model if isinstance(concentration, Concentration) else concentration
    return isinstance(key, str) and Concentration.models[key].scenario == "FDM"


def prior_set(priors: Any) -> str:
    """A user's `priors`, checked."""
    if isinstance(priors, Mapping):
        raise InputError("priors must be 'lcdm' or 'flat'. Give your own as parameters={...}.")
    return choose("set of priors", priors, ("lcdm", "flat"))


def _widths(scatter: Any) -> dict[str, float]:
    if not isinstance(scatter, Mapping | None):
        raise InputError(
            f"scatter must map names to widths in dex, as in scatter={{'concentration': 0.16}}, "
            f"but got {scatter!r}."
        )
    widths = dict(SCATTER)
    for name, value in (scatter or {}).items():
        if name not in SCATTER:
            raise unknown_name("scatter", name, SCATTER)
        widths[name] = to_dex(value, f"scatter[{name!r}]")
    return widths
