"""The concentration of haloes."""

import sys
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .._boundary import Floats, extremes, plain
from ..cosmology._api import MassDefinition, parse_mdef
from ..exceptions import MassDefinitionError
from . import _concentration_fits, _concentration_physical, _concentration_suppressed  # noqa: F401
from ._base import Relation, is_fitted_for, title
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
        The cosmology, or the spectrum to use in place of its default one.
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

    def __init__(
        self,
        cosmo: Any,
        model: str | None = None,
        *,
        mdef: str | None = None,
        convert_from: str | None = None,
        **options: Any,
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

    def __call__(self, M: Any, z: Any = 0.0) -> Floats:
        """The concentration of haloes of mass `M` at redshift `z`, which broadcast."""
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
        c = self._formula(x) if self._sources is None else self._blend(x, self._sources)
        if x._record is not None and extremes(c)[0] < 1:
            x._note(
                f"{title(self._model)} gives concentrations below 1, which put the scale radius "
                "outside the halo."
            )
        return c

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
            haloes = HaloVariables(self, source, x.z, record, mass=mass, **shared)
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
