"""The abundance of haloes.

With the mean comoving density rho_m, and sigma the rms linear overdensity on the scale of M,

    dn/dln M = f (rho_m / M) |dln sigma / dln M|.

A model supplies only the multiplicity f, the share of all mass in haloes per unit of ln(1 / sigma).
The models are in the files `_mass_function_*`, and `_counts` integrates over the mass.
"""

import math
from collections.abc import Mapping
from typing import ClassVar

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._boundary import Floats, common_shape, plain, to_redshift, to_value, with_unit
from .._constants import PER_MPC3
from .._registry import warn_once
from ..cosmology._api import row_by_row
from ..exceptions import InputError
from ..linear._api import CosmologyLike, get_filter
from . import (  # noqa: F401
    _mass_function_fof,
    _mass_function_so,
    _mass_function_special,
    _mass_function_suppressed,
)
from ._base import Relation
from ._binding import title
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
        The cosmology, or the spectrum to use in place of its default one. A batch from
        `Cosmology.vary` broadcasts with the masses and redshifts.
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

    Notes
    -----
    Where an extrapolated formula turns negative or infinite, it is an error. Without `mdef`, a
    model for "any overdensity" has "200m". Such a model depends only on the threshold density, so
    "200c" and the same density written as a multiple of the mean give one answer.

    The models' own `delta_c` is 1.68647, except in "courtin11" (1.673) and "despali16" (evolving).
    A fit in sigma alone, such as "tinker08", warns that `delta_c` has no effect.

    **Cold dark matter.** These models warn on any suppressed spectrum. Overdensities here are
    relative to the mean.

    "st"
        ``A``, ``a`` and ``p`` are Sheth and Tormen's parameters. ``A`` is not renormalised when you
        change ``p``.
    "tinker08"
        It holds for overdensities of 200 to 3200. It extrapolates down to 170 with a warning, so
        that "vir" works above z = 1. Anything else is an error.
    "watson13"
        It holds for overdensities of 100 to 1600, and warns beyond. That fit steps at z = 0 and z =
        6, as published. Between them it holds only for Om0 = 0.27, and warns otherwise: for
        "Planck18" it jumps by 38% at 1e12 Msun/h and 74% at 1e14 as soon as z > 0.
    "despali16"
        It holds from "200m" or "vir" up to "2000c", and warns beyond. ``ellipsoidal=True`` is for
        the ellipsoidal halo finder.
    "bocquet16"
        It takes "200m", "200c" and "500c" by name only, and the last two warn outside 0.15 <= Om0
        <= 0.5. ``hydro=True``, the default, is for the simulations with baryons.
    "seppi20"
        ``xoff`` and ``spin`` give counts per decade at this offset of the centre of mass (in virial
        radii), this Peebles spin, or both. One that is left out is summed over 10^-3.5 to 10^-0.3.
    "yung25"
        ``variant="default"`` is colossus's parameter set. "paper" is a second set in PHANTOM's
        code, with no other source to confirm it.
    "fernandezgarcia26"
        It has one formula, tuned for "200m". With "vir" it gives the same counts, and says so. It
        keeps its authors' one-sided difference of 1% in mass.
    "fiorilli26"
        It holds for overdensities of 150 to 1600, and anything else is an error. The authors' table
        is used within 0.1% of its rows and their smooth fits between, so the result steps there.
        ``include_unbound=True`` is for masses that count unbound particles.

    **Warm and fuzzy dark matter.** Each model changes the multiplicity f of a cold ``baseline``,
    and gets the sigma that it was calibrated with. A ratio to CDM takes the unsuppressed sigma, or
    the cut-off would count twice. M_hm is the spectrum's half-mode mass.

    "schneider12"
        f (1 + M_hm/M)^-0.6 on the WDM sigma; with ``variance="cdm"``, f (1 + M_hm/M)^-1.16 on the
        CDM sigma. For cold plus warm dark matter it uses the mixture's own sigma and half-mode
        mass, and warns.
    "lovell14"
        f (1 + 2.7 M_hm/M)^-0.99 on the CDM sigma.
    "schive16"
        f [1 + (M/M_0)^-1.1]^-2.2 on the CDM sigma, with M_0 = 1.6e10 m22^(-4/3) Msun.
    "du17"
        f at the peak height G(M) delta_c / sigma, on the FDM sigma. G is Marsh's 2016 fit to the
        collapse barrier, and steps by 10% at its Jeans mass. It enters the usual formula, as in
        Marsh and Silk; Du et al.'s excursion set is not solved.

    The baseline decides the mass definition. If you name the model and no `mdef`, it is "st", as
    published, and the masses are "fof". With an overdensity `mdef`, or with no model named, it is
    "tinker08", like the cold default. ``baseline="despali16"`` gives that model's "vir".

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
        cosmo: CosmologyLike,
        model: str | None = None,
        *,
        mdef: str | None = None,
        filter: str = "tophat",
        filter_options: Mapping[str, float] | None = None,
        delta_c: float | str | None = None,
        **options: object,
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

    def dndlnm(self, M: u.Quantity, z: ArrayLike = 0.0) -> u.Quantity:
        """Haloes per comoving Mpc^3 and per unit of ln M.

        Parameters
        ----------
        M : Quantity
            Halo mass in the definition `mdef`; it may carry h.
        z : array_like, optional
            Redshift.

        Returns
        -------
        Quantity
            In comoving 1/Mpc^3.
        """
        return with_unit(self._public(self._kernel, M, z), PER_MPC3)

    def dndlog10m(self, M: u.Quantity, z: ArrayLike = 0.0) -> u.Quantity:
        """Haloes per comoving Mpc^3 and per decade of mass.

        Parameters
        ----------
        M : Quantity
            Halo mass in the definition `mdef`; it may carry h.
        z : array_like, optional
            Redshift.

        Returns
        -------
        Quantity
            In comoving 1/Mpc^3.
        """
        return with_unit(self._public(self._per_decade, M, z), PER_MPC3)

    def dndm(self, M: u.Quantity, z: ArrayLike = 0.0) -> u.Quantity:
        """Haloes per comoving Mpc^3 and per Msun.

        Parameters
        ----------
        M : Quantity
            Halo mass in the definition `mdef`; it may carry h.
        z : array_like, optional
            Redshift.

        Returns
        -------
        Quantity
            In comoving 1/(Mpc^3 Msun).
        """
        return with_unit(self._public(self._per_mass, M, z), _PER_MASS_VOLUME)

    def multiplicity(self, M: u.Quantity, z: ArrayLike = 0.0) -> Floats:
        """The fraction f of all mass that is in haloes, per unit of ln(1/sigma).

        Parameters
        ----------
        M : Quantity
            Halo mass in the definition `mdef`; it may carry h.
        z : array_like, optional
            Redshift.

        Returns
        -------
        float or ndarray
            Dimensionless.
        """
        return plain(self._public(self._formula, M, z))

    @row_by_row
    def n_above(self, M: u.Quantity, z: ArrayLike = 0.0) -> u.Quantity:
        """Haloes more massive than M, per comoving Mpc^3.

        Each mass is integrated to convergence, whatever other masses are passed with it.

        The integrals hold to 1e-6, and each distinct redshift costs several hundred evaluations.

        Parameters
        ----------
        M : Quantity
            Halo mass in the definition `mdef`; it may carry h.
        z : array_like, optional
            Redshift.

        Returns
        -------
        Quantity
            In comoving 1/Mpc^3.
        """
        mass, z = to_value(M, u.Msun, "M", h=self.cosmo._background.h), to_redshift(z)
        common_shape(M=mass, z=z)
        warnings = self._warnings(mass, z)
        # The FDM barrier has a step, which must fall on the edge of a quadrature panel.
        m22 = self.cosmo.m22
        edge = 1.0 if m22 is None else float(barrier_mass(m22, self.cosmo._background))
        with np.errstate(all="ignore"):
            counts = count_above(self._evaluate, mass, z, edge)
        self._refuse_breakdown(counts, {"mass": mass}, z)
        warn_once(warnings)
        return with_unit(counts, PER_MPC3)

    def _kernel(self, x: HaloVariables) -> Floats:
        """dn/dlnM in Mpc^-3."""
        return self._formula(x) * x.slope * (-x._background.rho_m0 / x.mass)

    def _per_decade(self, x: HaloVariables) -> Floats:
        return self._kernel(x) * math.log(10)

    def _per_mass(self, x: HaloVariables) -> Floats:
        return self._kernel(x) / x.mass

    def _scenario_warnings(self) -> list[str]:
        key = self._settings.get("filter", "tophat")
        if key == "tophat":
            return super()._scenario_warnings()
        if not self._model.traits["any_filter"]:
            return [
                f"{title(self._model)} is calibrated with the top-hat filter, not "
                f"{key!r}. Pair that filter with the model 'st'.",
                *super()._scenario_warnings(),
            ]
        # A filter that is compact in k space is how these formulas describe a cut-off.
        return super()._scenario_warnings() if key == "gaussian" else []
