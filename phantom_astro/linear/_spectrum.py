"""The `PowerSpectrum` class: which baseline and which suppression a cosmology gets."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from .._boundary import FloatArray, to_value
from .._constants import MPC3, PER_MPC
from .._registry import Model, Registry, merge_references, warn_once
from ..cosmology._api import Cosmology, as_cosmology
from ..exceptions import InputError
from . import _tables
from ._boltzmann import is_cold_field, neutrino_remark
from ._field import K_RANGE
from ._files import GIVE_COLD_FIELD, read_spectrum
from ._filters import FILTERS
from ._kernels import within
from ._statistics import SpectrumStatistics
from ._suppression import DEFAULTS
from ._tables import Table, user_table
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
        It must have sigma8 and ns.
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
        cosmo: Any,
        transfer: str | None = None,
        *,
        baseline: "str | PowerSpectrum | None" = None,
        **options: Any,
    ) -> None:
        if callable(transfer) or isinstance(cosmo, PowerSpectrum):
            raise InputError(
                "cosmo must be a cosmology, and transfer a key. For a function, use "
                "PowerSpectrum.from_function; to suppress another spectrum, pass it as baseline."
            )
        cosmo = as_cosmology(cosmo)
        model = None if transfer is None else MODELS[transfer]
        remarks: list[str] = []
        if model is None or not _is_suppression(model):
            if model is not None and baseline is not None:
                raise InputError(
                    f"{model.key!r} is not a suppression, so it takes no baseline. Drop one."
                )
            baseline, model = baseline if model is None else model.key, None
            if cosmo.scenario != "CDM":
                model = MODELS[DEFAULTS[cosmo.scenario]]
        else:
            cosmo, remarks = _cosmology_for(model, cosmo)
        cut = None
        if model is not None:
            own = {name: options.pop(name) for name in model.options if name in options}
            if baseline is None:
                model._check_options(options)
            cut = Formula(model, own, cosmo._background.h)
        source = _source_for(cosmo, _DEFAULT if baseline is None else baseline, options)
        if isinstance(source, Table) and not source.cold:
            if transfer is not None and _is_suppression(MODELS[transfer]):
                raise _not_cold(source.label)
            cut = None
        self._assemble(cosmo, source, cut, remarks)
        warn_once(self._standing)

    def _assemble(
        self, cosmo: Cosmology, source: Formula | Table, cut: Formula | None, remarks: list[str]
    ) -> Self:
        if isinstance(source, Formula):
            cosmo._need("ns")
            if (total := cosmo._m_nu_total) > MOST_NEUTRINO_MASS:
                remarks.append(
                    f"The neutrinos weigh {total:.3g} eV, but {source.model.key!r} does not model "
                    'their free streaming. Use PowerSpectrum(cosmo, "camb") or "class".'
                )
        if normalised := isinstance(source, Formula) or source.normalise:
            cosmo._need("sigma8")
        if cut is not None:
            # Such a cut-off takes about 5% from sigma8^2. This call also checks the options.
            if cut(np.array([0.4 * cosmo._background.h]), cosmo) < 0.9 and normalised:
                remarks.append(
                    f"The cut-off of {cut.model.key!r} reaches the scale of sigma8, so imposing "
                    "sigma8 raises the large-scale power above that of cold dark matter."
                )
            masses = {"m_wdm": cosmo._m_wdm_kev, "m22": cosmo.m22}
            known = {name: mass for name, mass in masses.items() if mass is not None}
            remarks += cut.model._outside(1.0, **known)
        self._set(cosmo=cosmo, _source=source, _cut=cut, _standing=tuple(remarks))
        return self

    @classmethod
    def _of(
        cls, cosmo: Cosmology, source: Formula | Table, cut: Formula | None = None, *remarks: str
    ) -> Self:
        """Build without warning; the remarks come with those of each result."""
        return cls.__new__(cls)._assemble(cosmo, source, cut, list(remarks))

    @classmethod
    def from_file(
        cls,
        path: Any,
        cosmo: Any,
        *,
        z: Any = None,
        A_s: Any = None,
        k_unit: Any = None,
        power_unit: Any = None,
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
        """
        cosmo = as_cosmology(cosmo)
        return cls._of(cosmo, read_spectrum(path, cosmo, z, A_s, k_unit, power_unit, field))

    @classmethod
    def from_arrays(
        cls, k: Any, power: Any, cosmo: Any, *, z: Any = 0.0, field: str = "total"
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
        """
        cosmo = as_cosmology(cosmo)
        remark = "" if is_cold_field(field) else neutrino_remark(cosmo, GIVE_COLD_FIELD)
        columns = _columns(k, power, cosmo)
        return cls._of(cosmo, user_table(*columns, cosmo, z, "your arrays", halo_remark=remark))

    @classmethod
    def from_function(
        cls, function: Callable[[Any], Any], cosmo: Any, *, z: Any = 0.0, k_range: Any = None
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
        """
        cosmo = as_cosmology(cosmo)
        if not callable(function):
            raise InputError(f"function must be callable, but got {type(function).__name__}.")
        ends = np.array(K_RANGE)
        if k_range is not None:
            ends = to_value(k_range, PER_MPC, "k_range", h=cosmo._background.h)
            if np.shape(ends) != (2,) or ends[0] >= ends[1]:
                raise InputError(f"k_range must be a lowest and a highest k, but got {k_range}.")
            within(ends, K_RANGE, "k_range", "/Mpc", "the spectrum is defined")
        k = np.geomspace(ends[0], ends[1], 8 + int(math.log(ends[1] / ends[0]) / _FUNCTION_STEP))
        with np.errstate(all="ignore"):
            power = function(k * PER_MPC)
        try:
            columns = _columns(k * PER_MPC, power, cosmo, "function(k)")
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
        """The same baseline for a cosmology that differs only in its dark matter."""
        if isinstance(self._source, Table) and not self._source.cold:
            return self._of(cosmo, self._source)
        if self._cut is not None and self._cut.model.scenario in ("any", cosmo.scenario):
            return self._of(cosmo, self._source, self._cut)
        return self._of(cosmo, self._source, _default_cut(cosmo))


def as_spectrum(source: Any) -> PowerSpectrum:
    """A `PowerSpectrum` from one, from an object that holds one, or from any cosmology."""
    source = getattr(source, "spectrum", source)
    if isinstance(source, PowerSpectrum):
        return source
    cosmo = as_cosmology(source)
    return PowerSpectrum._of(cosmo, Formula(MODELS[_DEFAULT]), _default_cut(cosmo))


def _default_cut(cosmo: Cosmology) -> Formula | None:
    return None if cosmo.scenario == "CDM" else Formula(MODELS[DEFAULTS[cosmo.scenario]])


def _is_suppression(model: Model) -> bool:
    return model.scenario != "CDM" and not model.traits["tabulates"]


def _cosmology_for(model: Model, cosmo: Cosmology) -> tuple[Cosmology, list[str]]:
    """The cosmology to use with a suppression, and remarks on the choice."""
    user = f"the suppression {model.key!r}"
    if model.scenario == "mixed" and cosmo.scenario not in ("mixed", "WDM"):
        raise InputError(
            f"The cosmology is {cosmo.scenario}, but {user} is for cold plus warm dark matter. "
            "Set both, as in cosmo.clone(m_wdm=1 * u.keV, f_wdm=0.2)."
        )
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
        return model.formula(cosmo, **model._check_options(options))
    return Formula(model, options, cosmo._background.h)


def _not_cold(name: str) -> InputError:
    return InputError(
        f"baseline must be a spectrum of cold dark matter, such as {_DEFAULT!r}, "
        f"but {name!r} has a cut-off already."
    )


def _columns(
    k: Any, power: Any, cosmo: Cosmology, name: str = "power"
) -> tuple[FloatArray, FloatArray]:
    h = cosmo._background.h
    k = to_value(k, PER_MPC, "k", h=h)
    power = to_value(power, MPC3, name, h=h, domain="non-negative")
    if np.ndim(k) != 1 or np.shape(power) != np.shape(k):
        raise InputError(
            f"k and {name} must be one-dimensional and equally long, but their shapes are "
            f"{np.shape(k)} and {np.shape(power)}."
        )
    return k, power
