"""Priors that hold a galaxy's halo near the scaling relations of cosmological simulations.

Each multiplies the marginal priors by exp[-log10(q / median)^2 / (2 width^2)], for a quantity q:
the stellar mass at the halo's mass, the concentration, or Einasto's alpha. These are the "LCDM
priors" of Li, Lelli, McGaugh & Schombert 2020, ApJS 247, 31.
"""

from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import ClassVar

import numpy as np

from ..._boundary import FloatArray, Floats
from ..._distributions import to_dex
from ..._frozen import Frozen
from ..._registry import choose, unknown_name
from ...cosmology._api import Cosmology, as_cosmology, parse_mdef
from ...exceptions import InputError
from ...halo._api import ALPHA_CAP, HaloBatch, ProfileRecipe, bound_relation
from ...linear import PowerSpectrum
from ...profiles import EinastoProfile
from ...profiles._api import einasto_alpha
from ...relations import Concentration
from ...relations._api import dutton14_peak_height
from .parameters import Values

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
        """The median of the quantity for these haloes."""
        raise NotImplementedError

    def log_factor(self, p: Values, haloes: HaloBatch) -> Floats:
        """The log of the Gaussian factor, -(offset / width)^2 / 2, which is 0 on the relation."""
        return np.log10(p[self.quantity] / self.median(p, haloes)) ** 2 * (-0.5 / self.width**2)

    def window(self, p: Values, haloes: HaloBatch) -> tuple[Floats, Floats]:
        """Roughly the centre and width, in log10 of `parameter`, of the values that it allows."""
        return np.log10(self.median(p, haloes)), self.width

    def warnings(self, p: Values, haloes: HaloBatch) -> list[str]:
        """Warnings if this one halo lies outside the relation's calibration."""
        return []

    def __str__(self) -> str:
        return f"{self.source} ({self.width:g} dex)"


class StellarMassRelation(ScalingRelation):
    """The stellar mass that abundance matching gives a halo; see `moster13`."""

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
    """The concentration that any model of `Concentration` gives a halo."""

    quantity = parameter = "concentration"
    model: Concentration
    #: The fit's parameters of the cosmology and the particle that the model is evaluated at.
    follows: tuple[str, ...] = ()
    #: That of haloes whose stars' contraction moves the centre of the prior, if any.
    _recipe: ProfileRecipe | None

    def __init__(self, model: Concentration, width: float, recipe: ProfileRecipe | None) -> None:
        self._set(model=model, width=width, source=model.model, _recipe=recipe)

    @property
    def references(self) -> tuple[str, ...]:  # type: ignore[override]
        """The works to cite."""
        return self.model.references

    def median(self, p: Values, haloes: HaloBatch) -> Floats:
        """See `ScalingRelation.median`."""
        found, recipe = self._uncontracted(p, haloes), self._recipe
        if recipe is None:
            return found
        return found * recipe.parametrisation.contraction(haloes, {**p, **recipe._options})

    def _uncontracted(self, p: Values, haloes: HaloBatch) -> Floats:
        return self.model._evaluate(haloes.mass, haloes.z)

    def _model_at(self, p: Values) -> Concentration:
        return self.model

    def warnings(self, p: Values, haloes: HaloBatch) -> list[str]:
        """See `ScalingRelation.warnings`."""
        return self._model_at(p)._warnings(haloes.mass, haloes.z)


def scaling_relations(
    recipe: ProfileRecipe,
    source: Cosmology | PowerSpectrum,
    mass_name: str,
    *,
    priors: str,
    concentration: str | Concentration | None,
    scatter: Mapping[str, float] | None,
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
        model = bound_relation(Concentration, concentration, source, recipe._definition)
    elif kind.relation is not None and "concentration" in free:
        (key, options), cold = kind.relation, as_cosmology(recipe._source)._cdm
        model = Concentration(cold, key, mdef=recipe._definition.name, **options)
    if model is not None:
        contracted = recipe if "variant" in recipe._options else None
        found.append(ConcentrationRelation(model, widths["concentration"], contracted))
    if issubclass(kind.cls, EinastoProfile) and "alpha" in free:
        found.append(ShapeRelation(widths["alpha"]))
    return found


def is_fuzzy_relation(concentration: object) -> bool:
    """Whether a user's `concentration` is a model that needs a boson mass."""
    key = concentration.model if isinstance(concentration, Concentration) else concentration
    return isinstance(key, str) and Concentration.models[key].scenario == "FDM"


def prior_set(priors: str) -> str:
    """A user's `priors`, checked."""
    if isinstance(priors, Mapping):
        raise InputError("priors must be 'lcdm' or 'flat'. Give your own as parameters={...}.")
    return choose("set of priors", priors, ("lcdm", "flat"))


def _widths(scatter: Mapping[str, float] | None) -> dict[str, float]:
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
