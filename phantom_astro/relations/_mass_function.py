"""The abundance of haloes."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import astropy.units as u
import numpy as np

from .._boundary import Floats, plain, with_unit
from .._constants import PER_MPC3
from .._registry import warn_once
from ..exceptions import InputError
from ..linear._api import get_filter
from . import (  # noqa: F401
    _mass_function_fof,
    _mass_function_so,
    _mass_function_special,
    _mass_function_suppressed,
)
from ._base import Relation, title
from ._counts import count_above
from ._options import check_threshold
from ._registries import MASS_FUNCTIONS
from ._suppression import barrier_mass
from ._variables import HaloVariables

_PER_MASS_VOLUME = PER_MPC3 / u.Msun


class MassFunction(Relation):
    """The comoving number density of haloes.

    dn/dlnM = f rho_m / M * abs(dln sigma/dln M), where the model gives the multiplicity f.
    Every method takes masses `M` with a unit (h is allowed) and redshifts `z`, which broadcast.

    Parameters
    ----------
    cosmo : Cosmology, PowerSpectrum or astropy FLRW
        The cosmology, or the spectrum to use in place of its default one.
    model : str, optional
        A key of `MassFunction.models`. The default is "tinker08" for cold dark matter,
        "schneider12" for warm and mixed, and "schive16" for fuzzy.
    mdef : str, optional
        The mass definition; one that the model was not fitted for is refused. The default is the
        named model's first, or "200m".
    filter : str
        The smoothing filter of sigma. Only "ps" and "st" are meant for any but the top-hat.
    filter_options : dict, optional
        The filter's options, such as ``beta`` and ``radius_factor``.
    delta_c : float or "evolving", optional
        The collapse threshold, in place of the model's own. "evolving" stands for
        `Cosmology.collapse_threshold` at z.
    **options
        The model's options. WDM and FDM models take ``baseline``, the CDM model that they
        modify, and its options too.

    Attributes
    ----------
    cosmo : Cosmology
    model : str
        The key of the model in use.
    mdef : str
    models : Registry
        Every mass function, by key.

    Examples
    --------
    >>> hmf = MassFunction(Cosmology.from_name("Planck18"), "tinker08", mdef="200m")
    >>> print(f"{hmf.n_above(1e14 * u.Msun, z=0):.2e}")
    1.73e-05 1 / Mpc3
    """

    __module__ = "phantom_astro.relations"

    models = MASS_FUNCTIONS
    _default_models: ClassVar = {
        "CDM": "tinker08",
        "WDM": "schneider12",
        "mixed": "schneider12",
        "FDM": "schive16",
    }
    _default_mdef = "200m"
    _plain_baseline = "st"
    _always_needs_slope = True

    def __init__(
        self,
        cosmo: Any,
        model: str | None = None,
        *,
        mdef: str | None = None,
        filter: str = "tophat",
        filter_options: Mapping[str, float] | None = None,
        delta_c: float | str | None = None,
        **options: Any,
    ) -> None:
        self._bind(cosmo, model, mdef, options)
        self._insist_on_definition()
        settings = check_threshold(delta_c)
        if not isinstance(filter_options, Mapping | None):
            raise InputError(
                f"filter_options must be a dict, such as {{'beta': 4}}, but got {filter_options!r}."
            )
        smoothing = get_filter(filter, **(filter_options or {}))
        if filter_options:
            settings["filter_options"] = dict(filter_options)
        if filter_options or smoothing.model.key != "tophat":
            settings["filter"] = smoothing.model.key
            self._set(_filter=smoothing)
        self._set(_settings=settings)

    def dndlnm(self, M: Any, z: Any = 0.0) -> u.Quantity:
        """Haloes per comoving Mpc^3 and per unit of ln M."""
        return with_unit(self._public(self._kernel, M, z), PER_MPC3)

    def dndlog10m(self, M: Any, z: Any = 0.0) -> u.Quantity:
        """Haloes per comoving Mpc^3 and per decade of mass."""
        return with_unit(self._public(self._per_decade, M, z), PER_MPC3)

    def dndm(self, M: Any, z: Any = 0.0) -> u.Quantity:
        """Haloes per comoving Mpc^3 and per Msun."""
        return with_unit(self._public(self._per_mass, M, z), _PER_MASS_VOLUME)

    def multiplicity(self, M: Any, z: Any = 0.0) -> Floats:
        """The fraction f of all mass that is in haloes, per unit of ln(1/sigma)."""
        return plain(self._public(self._formula, M, z))

    def n_above(self, M: Any, z: Any = 0.0) -> u.Quantity:
        """Haloes more massive than M, per comoving Mpc^3.

        Each mass is integrated to convergence, whatever other masses are passed with it.
        """
        mass, z = self._mass_and_redshift(M, z)
        remarks = self._remarks(mass, z)
        # The FDM barrier has a step, which must fall on the edge of a quadrature panel.
        m22 = self.cosmo.m22
        edge = 1.0 if m22 is None else barrier_mass(m22, self.cosmo._background)
        with np.errstate(all="ignore"):
            counts = count_above(self._evaluate, mass, z, edge)
        self._refuse_breakdown(counts, {"mass": mass}, z)
        warn_once(remarks)
        return with_unit(counts, PER_MPC3)

    def _kernel(self, x: HaloVariables) -> Floats:
        """dn/dlnM in Mpc^-3."""
        return self._formula(x) * x.slope * (-x._background.rho_m0 / x.mass)

    def _per_decade(self, x: HaloVariables) -> Floats:
        return self._kernel(x) * math.log(10)

    def _per_mass(self, x: HaloVariables) -> Floats:
        return self._kernel(x) / x.mass

    def _scenario_remarks(self) -> list[str]:
        key = self._settings.get("filter", "tophat")
        if key == "tophat":
            return super()._scenario_remarks()
        if not self._model.traits["any_filter"]:
            return [
                f"{title(self._model)} is calibrated with the top-hat filter, not "
                f"{key!r}. Pair that filter with the model 'st'.",
                *super()._scenario_remarks(),
            ]
        # A filter that is compact in k space is how these formulas describe a cut-off.
        return super()._scenario_remarks() if key == "gaussian" else []
