"""The `PowerSpectrum` class: which baseline and which suppression a cosmology gets."""

import math
from collections.abc import Callable
from functools import cached_property
from os import PathLike
from typing import Any, ClassVar, Self, TypeAlias

import astropy.units as u
import numpy as np
from astropy.cosmology import FLRW
from numpy.typing import ArrayLike

from .._boundary import to_value, with_unit
from .._constants import PER_MPC
from .._registry import Model, Registry, merge_references, warn_once
from ..cosmology._api import (
    Cosmology,
    RowIndex,
    as_cosmology,
    cosmology_of,
    row_by_row,
)
from ..exceptions import InputError
from . import _tables
from ._batch_field import parts_of_rows
from ._boltzmann import is_cold_field, neutrino_warning
from ._field import K_RANGE
from ._files import GIVE_COLD_FIELD, read_spectrum
from ._filters import FILTERS
from ._kernels import within
from ._lyman_alpha import K_LOW, K_TOP, equivalent_relic
from ._reruns import own_cut_off_warnings, require_variable, table_for
from ._statistics import SpectrumStatistics
from ._suppression import cut_warnings, default_cut, no_fuzzy_mixture
from ._tables import Table, checked_columns, tabulated, user_table
from ._transfer import MODELS, MOST_NEUTRINO_MASS, Formula

_DEFAULT = "eh98_full"
#: The step in ln k at which a user's function is recorded.
_FUNCTION_STEP = 0.002


class PowerSpectrum(SpectrumStatistics):
    """The linear matter power spectrum of a cosmology, and what follows from it.

    P(k, z) = A k^ns [T(k) T_s(k) D(z)]^2, with a cold baseline T and a suppression T_s. The
    cosmology's dark matter picks T_s unless one is named. A gives the cosmology's sigma8, after
    suppression; tables, and Boltzmann codes given ``A_s``, keep their own amplitude.

    Parameters
    ----------
    cosmo : Cosmology or astropy.cosmology.FLRW
        It must have sigma8 and ns. It may be a batch from `Cosmology.vary`, whose parameters then
        broadcast with the arguments of every method.
    transfer : str, optional
        A key of `PowerSpectrum.models`: a baseline such as "eh98" or "camb", or a suppression
        such as "bode01". The default is "eh98_full".
    baseline : str or PowerSpectrum, optional
        The cold spectrum under a suppression, "eh98_full" by default.
    **options
        Options of the suppression and of the baseline.

    Attributes
    ----------
    cosmo : Cosmology
        The cosmology, with any particle mass that had to be assumed.

    Notes
    -----
    **Suppressions.** The default is "viel05" with ``m_wdm``, "schive25" with ``m22``, and
    "cold_warm" with ``m_wdm`` and ``f_wdm``. A warm or fuzzy one on a cold cosmology warns, and
    assumes 3 keV or m22 = 1. The thermal fits use the density of the dark matter, Om0 - Ob0.
    "vogel23" is within 0.01 of CLASS in T at 3 keV, and 0.02 at 1 keV. "viel05" stays the default
    because most published limits use it, but it cuts off too early for heavy relics: from 4 keV on
    its half mode comes with a warning. For ``m22`` with ``f_fdm`` there is no formula: use a table.

    Normalising after suppression, always with a top-hat, changes the large-scale power by 2e-5 for
    3 keV and by 0.4% for m22 = 0.01. Beyond about 5% it warns.

    "cold_warm" is not a published fit. For a warm fraction f of the dark matter::

        T_s = f W(f^0.08 x) + (1 - f) [1 + (0.82 x)^2]^(p - 1)
        p = [sqrt(25 - 24 f Omega_dm / Omega_m) - 1] / 4

    W and x = alpha k are those of "vogel23" for a mass m f^(-1/4). The constants 0.08 and 0.82 were
    fitted to CLASS at 1 keV. The fit holds to 0.02 in T for 0.5 to 3 keV and x < 5, and a result
    that depends on anything beyond warns. So does f above 0.5, where that is 10 to 20% in P.

    **Boltzmann codes.** "camb" and "class" take 1 to 15 s, depending on ``k_max`` and the
    neutrinos. Curvature, w0, wa and massive neutrinos are passed on; wz and Ob0 = 0 are refused.
    The codes see cold dark matter only, and any suppression comes on top. Their options are:

    ``A_s``
        The primordial amplitude at 0.05/Mpc. Without it, all matter has the cosmology's sigma8.
    ``k_max``
        The end of the table. The default, 100/Mpc, is enough for sigma down to about 1e8 Msun.
    ``field``
        "total" by default. "cb" leaves the neutrinos out, as halo statistics should; above 0.1 eV
        the halo classes warn without it.
    ``z``
        The redshift of the run, 0 by default. Others follow from D(z), which is the same at every
        k. With massive neutrinos that holds only on small scales.

    The two codes agree to 0.1% with massless neutrinos, 0.2% with 0.06 eV and 0.4% with 0.3 eV,
    mostly because CLASS treats neutrinos as a fluid inside the horizon. With curvature they differ
    by up to 0.6% below k = 5e-4/Mpc, where there are few modes to interpolate between. CAMB's own
    published run, from another version with other accuracy settings, differs by 0.12%.

    **Tables.** These are interpolated by a cubic spline in the logarithms, monotonic at sharp dips.
    P(k) outside a table is an error. For sigma and the correlation function the table is continued
    in the shape of "eh98_full", or more steeply if it ends so. A `CalibrationWarning` says when
    that supplies over 0.1% of sigma^2 or of the correlation, or over 1% of the slope of sigma. For
    a table that ends at 5 h/Mpc, it starts below about 3e12 Msun and 3 Mpc.

    A table with its own cut-off is compared with "eh98_full", matched to it on large scales, to
    find its half mode, which is then good to a few per cent in k. Halo models that need the cold
    spectrum use the same stand-in, and warn.

    Examples
    --------
    >>> from phantom_astro.units import Mpc_h
    >>> ps = PowerSpectrum(Cosmology.from_name("Planck18"))
    >>> round(ps.sigma(8 * Mpc_h), 4)
    0.8102
    """

    __module__ = "phantom_astro.linear"

    #: The baselines and suppressions.
    models: ClassVar[Registry] = MODELS
    #: The windows that `sigma` accepts.
    filters: ClassVar[Registry] = FILTERS

    def __init__(
        self,
        cosmo: FLRW,
        transfer: str | None = None,
        *,
        baseline: "str | PowerSpectrum | None" = None,
        **options: object,
    ) -> None:
        if callable(transfer) or isinstance(cosmo, PowerSpectrum):
            raise InputError(
                "cosmo must be a cosmology, and transfer a key. For a function, use "
                "PowerSpectrum.from_function; to suppress another spectrum, pass it as baseline."
            )
        cosmo = cosmology_of(cosmo)
        model = None if transfer is None else MODELS[transfer]
        warnings: list[str] = []
        default = None
        if model is None or not _is_suppression(model):
            if model is not None and baseline is not None:
                raise InputError(
                    f"{model.key!r} is not a suppression, so it takes no baseline. Drop one."
                )
            baseline, model = baseline if model is None else model.key, None
            if cosmo.scenario not in ("CDM", "mixed_fdm"):
                default = default_cut(cosmo)
                model = None if default is None else default.model
        else:
            cosmo, warnings = _cosmology_for(model, cosmo)
        cut = None
        if model is not None:
            own = {name: options.pop(name) for name in model.options if name in options}
            if baseline is None:
                model._check_options(options)
            cut = default or Formula(model, own, cosmo._background.h)
        source = _source_for(cosmo, _DEFAULT if baseline is None else baseline, options)
        if isinstance(source, Table) and not source.cold:
            if transfer is not None and _is_suppression(MODELS[transfer]):
                raise _not_cold(source.label)
            cut = None
        elif cosmo.scenario == "mixed_fdm" and (cut is None or cut.model.scenario != "any"):
            raise no_fuzzy_mixture()
        if isinstance(source, Table) and cosmo.shape:
            require_variable(source, cosmo._varied)
            warnings += own_cut_off_warnings(source, cosmo)
        self._assemble(cosmo, source, cut, warnings)
        warn_once(self._standing)

    def _assemble(
        self, cosmo: Cosmology, source: Formula | Table, cut: Formula | None, warnings: list[str]
    ) -> Self:
        if isinstance(source, Formula):
            cosmo._need("ns")
            if (total := cosmo._m_nu_total) > MOST_NEUTRINO_MASS:
                warnings.append(
                    f"The neutrinos weigh {total:.3g} eV, but {source.model.key!r} does not model "
                    'their free streaming. Use PowerSpectrum(cosmo, "camb") or "class".'
                )
        if normalised := isinstance(source, Formula) or source.normalise:
            cosmo._need("sigma8")
        if cut is not None:
            warnings += cut_warnings(cut, cosmo, normalised)
        self._set(cosmo=cosmo, _source=source, _cut=cut, _standing=tuple(warnings))
        return self

    @classmethod
    def _of(
        cls, cosmo: Cosmology, source: Formula | Table, cut: Formula | None = None, *warnings: str
    ) -> Self:
        """Build silently. These `warnings` are issued later, with each result."""
        return cls.__new__(cls)._assemble(cosmo, source, cut, list(warnings))

    @classmethod
    def from_file(
        cls,
        path: str | PathLike[str],
        cosmo: FLRW,
        *,
        z: ArrayLike | None = None,
        A_s: float | None = None,
        k_unit: u.UnitBase | None = None,
        power_unit: u.UnitBase | None = None,
        field: str = "total",
    ) -> Self:
        """The linear spectrum in a CAMB, axionCAMB or CLASS file, used as it is.

        It is neither renormalised nor suppressed, and `sigma8` is the table's own. A table that
        looks non-linear, or is far from the cosmology's sigma8, gets a `DataWarning`.

        Parameters
        ----------
        path : path-like
            Columns k and P as text, ECSV, FITS or VOTable, or a transfer file in CAMB's format.
        cosmo : Cosmology or astropy.cosmology.FLRW
            The cosmology of the run. It gives h, the growth and the mean density.
        z : float, optional
            The redshift of the table. The default is the one that the file states, or else 0.
            In a file of several redshifts, it chooses one.
        A_s : float, optional
            For a transfer file, which has no amplitude: the primordial one at 0.05/Mpc. Without
            it such a file is normalised to the cosmology's sigma8.
        k_unit, power_unit : astropy.units.Unit, optional
            For a file that states none and is not in these codes' h/Mpc and (Mpc/h)^3.
        field : {"total", "cb"}, optional
            All matter, or CDM plus baryons, which halo statistics need if neutrinos are massive.
            It chooses the column if the file has both, and otherwise says what the file holds.

        Returns
        -------
        PowerSpectrum
            It can be given wherever a function takes `cosmo`.

        Notes
        -----
        These files are read, here and by ``PowerSpectrum(cosmo, "axioncamb", path=...)``:

        - Two columns without a header, or under CAMB's ``k/h P``, are k in h/Mpc and P in
          (Mpc/h)^3, as all three codes write them.
        - CLASS's ``pk.dat`` gives its units and redshift in the header.
        - Any table may have the columns ``k`` and ``P`` or ``Delta^2``, or their logarithms. The
          units come from the header, or from `k_unit` and `power_unit`. CDM plus baryons is the
          column ``P_cb``.
        - A transfer file of CAMB or axionCAMB is used with the cosmology's ns. It holds both
          fields, and without `A_s` it is all matter that has the cosmology's sigma8.

        A file may state its redshift as ``# z = 2``, ``# a = 0.5`` or ``P(z=2)``, and several
        redshifts may be blocks, rows or columns.

        If the file's sigma8 is not within a factor 1.27 of the cosmology's, the warning gives the
        likely cause: other units, Delta^2 in place of P, or another redshift. For files that state
        their units and redshift, and for `from_arrays`, the factor is 2.1.

        CAMB's file does not say whether it is linear. A table looks non-linear if it gains over 60%
        on the linear shape between 0.2 and 3 h/Mpc.
        """
        cosmo = as_cosmology(cosmo)
        return cls._of(cosmo, read_spectrum(path, cosmo, z, A_s, k_unit, power_unit, field))

    @classmethod
    def from_arrays(
        cls,
        k: u.Quantity,
        power: u.Quantity,
        cosmo: FLRW,
        *,
        z: ArrayLike = 0.0,
        field: str = "total",
    ) -> Self:
        """A tabulated linear spectrum, used as it is: neither renormalised nor suppressed.

        Parameters
        ----------
        k, power : Quantity
            Comoving wavenumbers, in any order, and P(k) there.
        cosmo : Cosmology or astropy.cosmology.FLRW
            Gives h, the growth and the mean density.
        z : float, optional
            The redshift of the table.
        field : {"total", "cb"}, optional
            Whether it is that of all matter, or of CDM plus baryons.

        Returns
        -------
        PowerSpectrum
            It can be given wherever a function takes `cosmo`.
        """
        cosmo = as_cosmology(cosmo)
        warning = "" if is_cold_field(field) else neutrino_warning(cosmo, GIVE_COLD_FIELD)
        columns = checked_columns(k, power, cosmo)
        return cls._of(cosmo, user_table(*columns, cosmo, z, "your arrays", halo_warning=warning))

    @classmethod
    def from_function(
        cls,
        function: Callable[[Any], Any],
        cosmo: FLRW,
        *,
        z: ArrayLike = 0.0,
        k_range: u.Quantity | None = None,
    ) -> Self:
        """A linear spectrum from a function, neither renormalised nor suppressed.

        The function is called once, at steps of 0.2% in k, and is not kept.

        Parameters
        ----------
        function : callable
            Takes an array of comoving wavenumbers as a Quantity in 1/Mpc, and returns P(k) as a
            Quantity.
        cosmo, z
            As for `from_arrays`.
        k_range : Quantity, optional
            The lowest and highest k at which the function holds; 1e-8 and 1e13/Mpc by default.

        Returns
        -------
        PowerSpectrum
            It can be given wherever a function takes `cosmo`.
        """
        cosmo = as_cosmology(cosmo)
        if not callable(function):
            raise InputError(f"function must be callable, but got {type(function).__name__}.")
        ends = np.array(K_RANGE)
        if k_range is not None:
            ends = np.asarray(to_value(k_range, PER_MPC, "k_range", h=cosmo._background.h))
            if np.shape(ends) != (2,) or ends[0] >= ends[1]:
                raise InputError(f"k_range must be a lowest and a highest k, but got {k_range}.")
            within(ends, K_RANGE, "k_range", "/Mpc", "the spectrum is defined")
        k = np.geomspace(ends[0], ends[1], 8 + int(math.log(ends[1] / ends[0]) / _FUNCTION_STEP))
        with np.errstate(all="ignore"):
            power = function(k * PER_MPC)
        try:
            columns = checked_columns(k * PER_MPC, power, cosmo, "function(k)")
        except InputError as error:
            raise type(error)(
                f"{error} The function got {len(k)} values of k from {k[0]:g} to {k[-1]:g}/Mpc; "
                "k_range narrows that."
            ) from None
        return cls._of(cosmo, user_table(*columns, cosmo, z, "your function", leeway=None))

    @classmethod
    def register(cls, key: str, *, reference: str, **facts: Any) -> Callable[[Any], Any]:
        """A decorator that adds a formula ``f(k, cosmo, *, options)`` to `models`.

        k is a plain array in 1/Mpc. With the default ``scenario="CDM"`` the formula returns a
        transfer function; with "WDM", "FDM", "mixed" or "any" it returns a suppression.

        Parameters
        ----------
        key, reference : str
            Its name, and what to cite.
        **facts
            ``scenario``, ``aliases``, ``overwrite``, and ``ranges`` for m_wdm (keV) or m22.

        Returns
        -------
        callable
            The decorator, which returns the formula unchanged.
        """
        return MODELS.register(key, reference=reference, **facts)

    @property
    def transfer(self) -> str:
        """The key of the suppression if there is one, and otherwise `baseline`."""
        return self.baseline if self._cut is None else self._cut.model.key

    @property
    def baseline(self) -> str:
        """The key of the model under any suppression, or where its table came from."""
        return self._source.label if isinstance(self._source, Table) else self._source.model.key

    @property
    def references(self) -> tuple[str, ...]:
        """The works to cite for the baseline and the suppression."""
        source = self._source if isinstance(self._source, Table) else self._source.model
        return merge_references(source.references, self._cut.model.references if self._cut else ())

    @row_by_row
    def thermal_equivalent(self, transfer: str = "viel05") -> u.Quantity:
        """The mass of the thermal relic that the Lyman-alpha forest would take this spectrum for.

        A spectrum is excluded if this is below a published limit on m_wdm. Both remove the same
        share of the one-dimensional power between 0.5 and 20 h/Mpc: the area criterion of Schneider
        2016 and Murgia et al. 2017 (arXiv:1704.07838).

        Parameters
        ----------
        transfer : str, optional
            The relic's suppression, a key of `models`. Name the one behind the published limit.

        Returns
        -------
        Quantity
            In keV.

        Notes
        -----
        It is no likelihood. It turns limits of 3.5 and 5.3 keV into m22 = 21 and 50, where
        hydrodynamic simulations give 20 and 37.5 (Irsic et al. 2017, arXiv:1703.04683).

        Examples
        --------
        >>> fuzzy = Cosmology.from_name("Planck18").clone(m22=20)
        >>> print(f"{PowerSpectrum(fuzzy).thermal_equivalent():.2f}")
        3.45 keV
        """
        if (model := MODELS[transfer]).scenario != "WDM":
            relics = ", ".join(repr(key) for key, one in MODELS.items() if one.scenario == "WDM")
            raise InputError(f"transfer={transfer!r} is no thermal relic. Choose from {relics}.")
        cold = self._cdm
        mass = equivalent_relic(cold._power, self._field.suppression, cold.cosmo, Formula(model))
        warnings = self._k_warnings(np.array([K_LOW, K_TOP]) * self.cosmo.h) + list(cold._standing)
        if self.cosmo.scenario.startswith("mixed"):
            warnings.append(
                "The area criterion is least safe for a mixture, whose cut-off has another shape "
                "than a relic's."
            )
        warn_once(warnings)
        return with_unit(mass, u.keV)

    def __repr__(self) -> str:
        parts = [part for part in (self._cut, self._source) if isinstance(part, Formula)]
        options = "".join(f", {n}={value}" for part in parts for n, value in part.options.items())
        under = "" if self._cut is None else f" on {self.baseline!r}"
        return f"<PowerSpectrum {self.transfer!r}{under}{options}, {self.cosmo.scenario} cosmology>"

    @property
    def _cdm(self) -> "PowerSpectrum":
        """The same spectrum for cold dark matter."""
        return self._cold_twin if self._is_suppressed else self

    @cached_property
    def _cold_twin(self) -> "PowerSpectrum":
        cosmo, source = self.cosmo._cdm, self._source
        if isinstance(source, Formula) or source.cold:
            return self._of(cosmo, source)
        formula = Formula(MODELS[_DEFAULT])
        unit = cosmo.clone(sigma8=1.0, ns=_tables.primordial_slope(cosmo))
        ratio = _tables.cold_amplitude(source, cosmo) / self._of(unit, formula)._field.amplitude
        return self._of(
            unit.clone(sigma8=math.sqrt(ratio)),
            formula,
            None,
            f"This needs the spectrum without its cut-off, which {source.label} does not give, "
            f"so {_DEFAULT!r} is matched to it on large scales.",
        )

    def _with_cosmology(self, cosmo: Cosmology) -> "PowerSpectrum":
        """See `spectrum_for`."""
        source, cut = self._source, self._cut
        if isinstance(source, Table):
            source = table_for(source, self.cosmo, cosmo)
            if not source.cold:
                return self._of(cosmo, source, None, *own_cut_off_warnings(source, cosmo))
        suits = cut is not None and (
            cut.model.scenario in ("any", cosmo.scenario) or self.cosmo.scenario == cosmo.scenario
        )
        is_default = not cosmo._has_one_scenario and self.transfer == "cold_warm"
        return self._of(cosmo, source, cut if suits and not is_default else default_cut(cosmo))

    def _rows(self, index: RowIndex) -> "PowerSpectrum":
        """The spectrum of some cosmologies of a batch; see `over_rows`."""
        part = type(self).__new__(type(self))
        cosmo, source, cut = parts_of_rows(self.cosmo, self._source, self._cut, index)
        part._set(cosmo=cosmo, _source=source, _cut=cut, _standing=self._standing)
        return part


#: What the halo classes take as `cosmo`: a cosmology, or a spectrum in place of its default one.
CosmologyLike: TypeAlias = FLRW | PowerSpectrum


def spectrum_for(spectrum: PowerSpectrum, cosmo: Cosmology) -> PowerSpectrum:
    """A spectrum's models and options for another cosmology, or for a batch. It does not warn.

    A cut-off that does not suit the new dark matter gives way to that one's default. A Boltzmann
    code is run again if it has to be. Any other table is refused unless it still holds.
    """
    return spectrum._with_cosmology(cosmo)


def partial_cut_off_warnings(spectrum: PowerSpectrum) -> list[str]:
    """For models of pure warm or fuzzy dark matter: a warning if a table looks like a mixture's."""
    table, cosmo = spectrum._source, spectrum.cosmo
    if not isinstance(table, Table) or table.cold:
        return []
    return _tables.mixture_warnings(table, cosmo._rows(0) if cosmo.shape else cosmo)


def as_spectrum(source: CosmologyLike) -> PowerSpectrum:
    """`spectrum_of`, for code that takes a single cosmology: it refuses a batch."""
    as_cosmology(source)
    return spectrum_of(source)


def spectrum_of(source: CosmologyLike) -> PowerSpectrum:
    """A `PowerSpectrum` from one, from an object that holds one, or from any cosmology or batch."""
    source = getattr(source, "spectrum", source)
    if isinstance(source, PowerSpectrum):
        return source
    cosmo = cosmology_of(source)
    return PowerSpectrum._of(cosmo, Formula(MODELS[_DEFAULT]), default_cut(cosmo))


def _is_suppression(model: Model) -> bool:
    return model.scenario != "CDM" and not model.traits["tabulates"]


def _cosmology_for(model: Model, cosmo: Cosmology) -> tuple[Cosmology, list[str]]:
    """The cosmology to use with a suppression, and warnings on the choice."""
    user = f"the suppression {model.key!r}"
    if model.scenario == "mixed" and cosmo.scenario not in ("mixed", "WDM"):
        raise InputError(
            f"The cosmology is {cosmo.scenario}, but {user} is for cold plus warm dark matter. "
            "Set both, as in cosmo.clone(m_wdm=1 * u.keV, f_wdm=0.2)."
        )
    if model.scenario == "mixed" and cosmo.shape and not np.all(cosmo.f_wdm):
        raise InputError(f"The batch has rows with f_wdm = 0, but {user} needs warm dark matter.")
    return cosmo._for_scenario(model.scenario, user)


def _source_for(cosmo: Cosmology, baseline: Any, options: dict[str, Any]) -> Formula | Table:
    if isinstance(baseline, PowerSpectrum):
        if options:
            raise InputError(f"There is no option {next(iter(options))!r} for this spectrum.")
        if baseline._is_suppressed:
            raise _not_cold(baseline.transfer)
        if baseline.cosmo._cdm._key != cosmo._cdm._key:
            raise InputError(
                f"baseline belongs to {baseline.cosmo}, but cosmo is {cosmo}. They may differ only "
                "in their dark matter: make cosmo with baseline.cosmo.clone(...)."
            )
        return baseline._source
    model = MODELS[baseline]
    if _is_suppression(model):
        raise _not_cold(model.key)
    if model.traits["tabulates"]:
        return tabulated(model, options, cosmo)
    return Formula(model, options, cosmo._background.h)


def _not_cold(name: str) -> InputError:
    return InputError(
        f"baseline must be a spectrum of cold dark matter, such as {_DEFAULT!r}, "
        f"but {name!r} has a cut-off already."
    )
