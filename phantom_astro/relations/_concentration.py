"""The concentration of haloes.

A model gives c(M, z) in the mass definitions that it was fitted for. In another, the halo is taken
to be NFW, and its mass in the fitted definition is found by iteration: guess it, take c from the
model, convert both, and correct the guess. Between two fitted definitions, ln c is interpolated in
the logarithm of the threshold density.
"""

import sys
from functools import cached_property
from typing import Any, ClassVar

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._boundary import Floats, plain
from ..cosmology._api import MassDefinition, parse_mdef
from ..exceptions import MassDefinitionError
from ..linear._api import CosmologyLike
from . import _concentration_fits, _concentration_physical, _concentration_suppressed  # noqa: F401
from ._base import Relation
from ._binding import is_fitted_for, title
from ._conversion import rescale_nfw
from ._registries import CONCENTRATIONS
from ._variables import HaloVariables


class Concentration(Relation):
    """The typical ratio of a halo's radius to its scale radius.

    A model works in any overdensity definition. For one that it was not fitted for, we find the
    NFW halo that lies on the fitted relation and has the given mass in the given definition.
    Of several fitted definitions the nearest in density is used; between two, their results are
    interpolated in the logarithm of the density.

    Parameters
    ----------
    cosmo : Cosmology, PowerSpectrum or astropy FLRW
        The cosmology, or the spectrum to use in place of its default one. A batch from
        `Cosmology.vary` broadcasts with the masses and redshifts.
    model : str, optional
        A key of `Concentration.models`. The default is "ishiyama21" for cold dark matter,
        "schneider12" for warm and mixed, and "laroche22" for fuzzy.
    mdef : str, optional
        The definition of the mass and of the radius. The default is the named model's first, or
        "200c".
    convert_from : str, optional
        Always start from the model's fit for this definition.
    **options
        The model's options, such as ``sample``. WDM and FDM models take ``baseline``, the CDM
        model that they modify, and its options too.

    Attributes
    ----------
    cosmo : Cosmology
    model : str
        The key of the model in use.
    mdef : str
    models : Registry
        Every concentration model, by key.

    Notes
    -----
    Any concentration below 1 gets a `CalibrationWarning`.

    **Conversion** assumes NFW even for the Einasto variants, and costs about eight direct calls.
    "fof" and splashback masses have no threshold, and are refused. The thresholds "200m" and "vir"
    cross near z = 1. "duffy08" and "bhattacharya13" have both, so a definition beside them, such as
    "180m", changes fit there with a small step unless you pass `convert_from`.

    **Cold dark matter.** The default of each option comes first.

    "ishiyama21"
        ``sample`` is "all" or "relaxed". ``method`` is "fit", to the profile, or "vmax", which was
        fitted for "200c" and "vir" only.
    "diemer15", "diemer19"
        ``statistic`` is "median" or "mean". ``original=True`` gives "diemer15" its parameters of
        2015. Its spectral slope is that of the cosmology's "eh98" spectrum, which has no baryon
        wiggles, whatever spectrum gives sigma.
    "duffy08"
        ``sample`` is "all" or "relaxed", and ``profile`` is "nfw" or "einasto". ``evolving=False``
        takes the fit to z = 0 alone. That and the Einasto rows come from PHANTOM's code alone.
    "dutton14"
        ``profile`` is "nfw" or, for "200c" at z = 0 only, "einasto".
    "child18"
        ``sample`` is "all", "relaxed", "stacked_nfw" or "stacked_einasto".
    "klypin11"
        ``sample`` is "distinct" or, at z = 0 only and from PHANTOM's code alone, "subhalo". Above z
        = 0 it is c_0 (M h / 1e12 Msun)^-0.075 [1 + (M/M_0)^0.26], with c_0 and M_0 from the paper's
        Table 3, which matches the simulation's tabulated medians at 1e12 Msun/h to 7%. The upturn
        fades in linearly from z = 0 to 0.5.
    "klypin16"
        ``variable`` is "mass" or "nu". ``simulation`` is "planck13" or, by mass only, "bolshoi".
        Like "klypin11", it interpolates its table in z, and keeps the last row beyond it.
    "bullock01"
        ``K`` is 3.85 and ``F`` is 0.01.
    "ludlow16"
        ``f`` is 0.02 and ``C`` is 650. "ludlow16_fit" has no value above z = 7.8, and refuses it.

    "diemer15", "diemer19" and "ishiyama21" rise without limit with peak height. Above 5 or so
    simulations hold too few haloes to test that, and no warning marks it.

    **Warm and fuzzy dark matter.** These factors multiply a cold ``baseline``, "ishiyama21" by
    default, on the unsuppressed spectrum. M_hm is the spectrum's half-mode mass.

    "schneider12"
        (1 + 15 M_hm/M)^-0.3, which is 0.22, 0.44 and 0.76 at 0.1, 1 and 10 half-mode masses. For
        cold plus warm dark matter it uses the mixture's own half-mode mass, and warns.
    "laroche22"
        [1 + 5.496 (M/M_1/2)^-1.648]^-0.417, with M_1/2 = 3.8e10 m22^(-4/3) Msun. At those masses it
        is 0.10, 0.46 and 0.95.
    "dentler22"
        (1 + 100 M_0/M)^-gamma (1 + 15 M_0/M)^-0.3, with M_0 = 1.6e10 m22^(-4/3) Msun. At those
        masses it is 0.20, 0.44 and 0.78. The second factor is Schneider's for warm dark matter, not
        a separate calibration.

        gamma stands for the slope of the cold relation at 4 M_0. By default it has PHANTOM's
        values: 0.06 for m22 above 0.55, and 0.12 below. That step changes concentrations by tens of
        per cent, so m22 from 0.33 to 0.92 gets a warning. ``slope="baseline"`` measures gamma from
        the baseline, and is continuous.

    Examples
    --------
    >>> cosmo = Cosmology.from_name("Planck18")
    >>> print(f"{Concentration(cosmo, 'diemer19', mdef='200c')(1e12 * u.Msun, z=0):.1f}")
    8.4
    """

    __module__ = "phantom_astro.relations"

    models = CONCENTRATIONS
    _default_models: ClassVar = {
        "CDM": "ishiyama21",
        "WDM": "schneider12",
        "mixed": "schneider12",
        "FDM": "laroche22",
    }
    _default_mdef = "200c"
    _plain_baseline = "ishiyama21"
    _floor = sys.float_info.min
    _plain_floor = 1.0
    _below_plain_floor = "concentrations below 1, which put the scale radius outside the halo."

    def __init__(
        self,
        cosmo: CosmologyLike,
        model: str | None = None,
        *,
        mdef: str | None = None,
        convert_from: str | None = None,
        **options: object,
    ) -> None:
        self._bind(cosmo, model, mdef, options)
        fitted = f"{title(self._fit)} was fitted for {', '.join(self._fit.mdefs)}"
        if convert_from is not None:
            if not is_fitted_for(self._fit, source := parse_mdef(convert_from)):
                raise MassDefinitionError(
                    f"{fitted}, so convert_from={convert_from!r} is impossible. Use one of those."
                )
            self._set(_settings={"convert_from": source.name})
        if self._sources is not None and not (self._sources and self._definition.is_spherical):
            raise MassDefinitionError(
                f"{fitted}, and cannot be converted to mdef={self.mdef!r}. Only spherical "
                "overdensities convert, such as '200c', '200m' and 'vir'."
            )

    def __call__(self, M: u.Quantity, z: ArrayLike = 0.0) -> Floats:
        """The concentration of haloes of mass `M` at redshift `z`, which broadcast.

        Parameters
        ----------
        M : Quantity
            Halo mass in the definition `mdef`; it may carry h.
        z : array_like, optional
            Redshift.

        Returns
        -------
        float or ndarray
            The halo's radius over its scale radius, in this object's mass definition.
        """
        return plain(self._public(self._kernel, M, z))

    @cached_property
    def _sources(self) -> list[MassDefinition] | None:
        """The fitted definitions to convert from, or None if the formula holds as it stands."""
        names = self._fit.mdefs
        if "convert_from" in self._settings:
            names = (self._settings["convert_from"],)
            if names[0] == self.mdef:
                return None
        elif is_fitted_for(self._fit, self._definition):
            return None
        definitions = [parse_mdef(name) for name in names if not name.startswith("any ")]
        return [definition for definition in definitions if definition.is_spherical]

    def _kernel(self, x: HaloVariables) -> Floats:
        return self._formula(x) if self._sources is None else self._blend(x, self._sources)

    def _blend(self, x: HaloVariables, sources: list[MassDefinition]) -> Floats:
        """Convert from the fits on either side, so that equal thresholds give equal results."""
        density = self._definition.density(x._background, x.z)
        ratios = np.array([density / source.density(x._background, x.z) for source in sources])
        gaps = np.log(ratios)
        below = np.where(gaps >= 0, gaps, np.inf).min(axis=0)
        above = np.where(gaps < 0, gaps, -np.inf).max(axis=0)
        weights = np.where((gaps == below) | (gaps == above), 1 / (np.abs(gaps) + 1e-30), 0.0)
        weights /= weights.sum(axis=0)
        ln_c: Floats = 0.0
        for source, ratio, weight in zip(sources, ratios, weights, strict=True):
            if np.any(used := weight > 1e-13):
                ln_c = ln_c + np.where(used, weight * np.log(self._convert(x, source, ratio)), 0.0)
        return np.exp(ln_c)

    def _convert(self, x: HaloVariables, source: MassDefinition, ratio: Floats) -> Floats:
        """The concentration of the halo on the `source` relation that has the mass x.mass."""

        def convert(mass: Floats, record: Any) -> tuple[Floats, Floats]:
            haloes = HaloVariables(x._relation, source, x.z, record, mass=mass, **shared)
            mass_ratio, c = rescale_nfw(self._formula(haloes), ratio)
            shared.update(haloes._of_redshift())
            return x.mass / mass_ratio, c

        # The mass ratio barely depends on the mass, so each pass gains a digit or two.
        shared: dict[str, Floats] = {}
        mass = x.mass
        for _ in range(60):
            better = convert(mass, None)[0]
            moving = np.abs(better - mass) > 1e-10 * mass
            if not moving.any():
                return convert(mass, x._record)[1]
            previous, mass = mass, np.where(moving, better, mass)
        # A formula with a tiny step can leave a halo rocking across it.
        return np.where(np.abs(better / previous - 1) > 1e-4, np.nan, convert(mass, x._record)[1])
