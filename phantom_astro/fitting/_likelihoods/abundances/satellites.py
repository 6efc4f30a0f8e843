"""The number of a galaxy's satellites, against the subhaloes that can host them.

The mean number is an integral over the subhaloes' mass m at infall,

    mean = surviving_fraction x integral of dN/dln m (m | host_mass) S(m) F[log10(m / m_50) / 0.2],

where S is the suppression by warm or fuzzy dark matter, F the normal cumulative distribution, and
m_50 the `threshold_mass` at which half of the subhaloes hold a galaxy. The true number N of one
host is negative binomial, with the variance mean + (host_scatter mean)^2 (Boylan-Kolchin et al.
2010). A count that is corrected for completeness rests on a few dozen galaxies, so it is log-normal
about N, not Poisson:

    L = sum over N of P(N | mean) exp[-ln^2(N / count) / (2 error^2)].

L depends on the parameters only through the mean, so it is tabulated once.
"""

import math
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from scipy.special import gammaln, logsumexp, ndtr

from ...._boundary import FloatArray, to_number, to_scalar
from ...._distributions import LogNormal, LogUniform, Uniform
from ...._numerics.splines import UniformSpline
from ...._parameter import Parameter, declare
from ...._registry import merge_references
from ....cosmology._api import Cosmology, varied
from ....exceptions import InputError
from ....linear import PowerSpectrum
from ....linear._api import spectrum_for
from ....relations import SubhaloMassFunction
from ....relations._api import subhalo_kernel
from ..._priors.parameters import Columns
from ..base import State
from ..points import Curves
from .base import CountLikelihood, spectrum_in

_PARAMETERS = (
    declare(
        "host_mass",
        u.Msun,
        LogNormal(10**12.1 * u.Msun, 0.1),
        (1e10, 1e16),
        label=r"M_\mathrm{host}",
    ),
    declare(
        "threshold_mass",
        u.Msun,
        LogUniform(10**7.5 * u.Msun, 1e9 * u.Msun),
        (1e4, 1e11),
        label="m_{50}",
        fills_prior=True,
    ),
    declare(
        "surviving_fraction",
        u.one,
        Uniform(0.2, 0.6),
        (0.0, 1.0),
        label=r"f_\mathrm{surv}",
        fills_prior=True,
    ),
)
_SUPPRESSIONS = {"WDM": "lovell14", "mixed": "lovell14", "CDM": "lovell14", "FDM": "schive16"}
#: The width of the threshold in ln m. The integral starts seven widths below it.
_WIDTH = 0.2 * math.log(10)
#: The trapezoid rule on this many nodes holds to 1e-5 for the default priors.
_NODES = 80
#: The table of ln L: its first ln(mean), its step and its length.
_START, _STEP, _LENGTH = -14.0, 0.05, 680


class SatelliteCount(CountLikelihood):
    """The total number of the Milky Way's satellites, in a simple model of their subhaloes.

    A limit from it is good to a factor of two in the particle's mass. It knows nothing of the
    satellites' luminosities, their distances, the surveys' selection or the Magellanic Clouds.

    Parameters
    ----------
    count : float
        The total, corrected for completeness. Newton et al. 2018 find 124 within 300 kpc.
    error : float
        The standard deviation of ln(count), from 0.02 to 1. For 124 +40 -27 it is 0.26.
    suppression : str, optional
        A key of `SubhaloMassFunction.suppressions`. The default is "lovell14" for warm dark matter
        and "schive16" for fuzzy. Cold dark matter has none, whichever is named.
    subhaloes : str
        A key of `SubhaloMassFunction.models`, for masses at infall.
    host_scatter : float
        The fractional scatter between hosts of one mass, beyond Poisson's.
    name : str
        For titles.

    Notes
    -----
    Its parameters, whose priors ``Posterior(parameters=...)`` can change, are:

    ``host_mass``
        The host's virial mass: 10^12.1 Msun, give or take 0.1 dex.
    ``threshold_mass``
        The mass at infall at which half of the subhaloes hold a galaxy: log-uniform from 10^7.5 to
        1e9 Msun.
    ``surviving_fraction``
        The share that tides have left, inside the radius of the count: uniform from 0.2 to 0.6.
        That range is a guess.

    ln L is normalised to 0 for a host that has exactly `count` satellites.

    Examples
    --------
    >>> satellites = SatelliteCount(124, error=0.26)
    >>> warm = Cosmology.from_name("Planck18").clone(m_wdm=4 * u.keV)
    >>> mean = satellites.expected(
    ...     warm, host_mass=1e12 * u.Msun, threshold_mass=1e8 * u.Msun, surviving_fraction=0.4
    ... )
    >>> print(mean.round())
    [159.]
    """

    __module__ = "phantom_astro.fitting"

    kind = "satellite_count"
    _n_points = 1
    _count: float
    _error: float
    _host_scatter: float
    _subhaloes: str
    _suppression: str | None

    def __init__(
        self,
        count: float,
        error: float,
        *,
        suppression: str | None = None,
        subhaloes: str = "jiang16_infall",
        host_scatter: float = 0.18,
        name: str = "satellites",
    ) -> None:
        def number(value: float, name: str, low: float, high: float, meaning: str) -> float:
            if not low <= (found := to_scalar(to_number(value, name), name)) <= high:
                raise InputError(
                    f"{name} must be from {low:g} to {high:g}, not {found:g}. {meaning}"
                )
            return found

        model = SubhaloMassFunction.models[subhaloes]
        if not model.traits["at_infall"]:
            raise InputError(
                f"subhaloes={subhaloes!r} counts bound masses, but galaxies form before tides "
                "strip their haloes. Use a model at infall, such as 'jiang16_infall'."
            )
        self._set(
            name=str(name),
            _count=number(count, "count", 1, 1e5, "It is the number of satellites."),
            _error=number(error, "error", 0.02, 1, "It is fractional: 124 +/- 32 has 0.26."),
            _host_scatter=number(host_scatter, "host_scatter", 0.001, 1, "It is fractional."),
            _subhaloes=model.key,
            _suppression=suppression and SubhaloMassFunction.suppressions[suppression].key,
        )

    @property
    def references(self) -> tuple[str, ...]:  # type: ignore[override]
        """The works to cite; a fit adds that of the suppression which its dark matter gets."""
        model = SubhaloMassFunction.models[self._subhaloes]
        return merge_references(model.references, ["Boylan-Kolchin et al. 2010, MNRAS 406, 896"])

    def _references_in(self, state: State) -> tuple[str, ...]:
        spectrum = spectrum_in(state)
        relation = self._relation(spectrum)
        return (*relation.references, *(spectrum.references if relation.suppression else ()))

    def _nuisance(self) -> list[Parameter]:
        return list(_PARAMETERS)

    def _data(self) -> QTable:
        return QTable({"count": [self._count], "error": [self._error]})

    def _relation(self, spectrum: PowerSpectrum) -> SubhaloMassFunction:
        scenario = spectrum.cosmo.scenario
        if scenario not in _SUPPRESSIONS:
            raise InputError(
                "The suppression of subhaloes is fitted for pure fuzzy dark matter, but this "
                "cosmology has f_fdm below 1. Set f_fdm=1, or leave the satellites out."
            )
        if scenario == "CDM" and not spectrum._is_suppressed:
            return SubhaloMassFunction(spectrum, self._subhaloes)
        suppression = self._suppression or _SUPPRESSIONS[scenario]
        return SubhaloMassFunction(spectrum, self._subhaloes, suppression=suppression)

    def _per_ln_mass(self, spectrum: PowerSpectrum, p: Columns, ln_mass: FloatArray) -> FloatArray:
        """The mean number of luminous satellites per unit of ln(mass at infall)."""
        host = p["host_mass"]
        ratio = np.exp(ln_mass) / host
        subhaloes = subhalo_kernel(self._relation(spectrum))(np.minimum(ratio, 1.0), host, 0.0)
        luminous = ndtr((ln_mass - np.log(p["threshold_mass"])) / _WIDTH)
        return p["surviving_fraction"] * subhaloes * luminous * (ratio < 1 + 1e-9)

    def _expected(self, spectrum: PowerSpectrum, p: Columns) -> FloatArray:
        low, high = np.log(p["threshold_mass"]) - 7 * _WIDTH, np.log(p["host_mass"])
        ln_mass = low + (high - low) * np.linspace(0, 1, _NODES)
        return np.trapezoid(self._per_ln_mass(spectrum, p, ln_mass), ln_mass).reshape(-1, 1)

    @cached_property
    def _ln_likelihood(self) -> UniformSpline:
        """Ln L against ln(mean)."""
        # Every N counts up to a few hundred. Beyond, the terms are smooth, and a sample serves.
        most = self._count * math.exp(12 * self._error) + 10
        n = np.unique(np.geomspace(1, most, 3000).round())
        r = self._host_scatter**-2
        of_n = gammaln(n + r) - gammaln(r) - gammaln(n + 1) + np.log(np.gradient(n))
        of_n -= 0.5 * (np.log(n / self._count) / self._error) ** 2
        mean = np.exp(_START + _STEP * np.arange(_LENGTH))[:, None]
        terms = of_n - r * np.log1p(mean / r) - n * np.log1p(r / mean)
        return UniformSpline(_START, _STEP, logsumexp(terms, axis=1))

    def float_log_likelihood(self, state: State) -> FloatArray:
        """One ln L for each row of a fit's batch; see `Likelihood`."""
        ln_mean = np.log(self._model(state)[:, 0])
        inside = np.clip(np.nan_to_num(ln_mean), _START, _START + _STEP * (_LENGTH - 1))
        # Below the table only N = 1 counts, whose probability is the mean.
        return self._ln_likelihood(inside) + np.minimum(ln_mean - inside, 0.0)

    def report_chi2(self, best: State) -> None:
        """None: with one number and several parameters, chi-square tests nothing."""

    def report_columns(self, samples: State) -> dict[str, FloatArray]:
        """The mean number of satellites, for each sample."""
        return {"mean_satellites": self._model(samples)[:, 0]}

    def report_settings(self) -> dict[str, Any]:
        """The choices that are stored with a fit."""
        return {
            "subhaloes": self._subhaloes,
            "suppression": self._suppression,
            "host_scatter": self._host_scatter,
        }

    def report_warnings(self, best: State) -> list[str]:
        """What is out of calibration, and whether the count converges at low mass."""
        relation = self._relation(spectrum_in(best))
        warnings = list(relation._fallback_warnings)
        if relation.suppression is None:
            return warnings
        if relation.cosmo.scenario == "mixed":
            cause, other = "a cold part in the dark matter", ""
        elif _diverges(self._subhaloes, relation.suppression):
            cause = f"the suppression {relation.suppression!r}"
            other = ", or use a steeper suppression such as 'lovell14'"
        else:
            return warnings
        return [
            *warnings,
            f"With {cause} the number of subhaloes does not converge at low mass, so the lower end "
            f"of the prior on threshold_mass sets the limit. Vary that prior{other}.",
        ]

    def report_notes(self, best: State, draws: State) -> list[str]:
        """How far to trust the result, and what decided it."""
        spectrum = spectrum_in(draws)
        notes = [
            "The model of the satellites is simple: a limit on the particle's mass from it is good "
            "to a factor of two. It ignores their luminosities and distances, the surveys' "
            "selection and the Magellanic Clouds."
        ]
        name = {"WDM": "m_wdm", "FDM": "m22"}.get(spectrum.cosmo.scenario)
        if name is None or not spectrum.cosmo._varied <= {name}:
            return notes
        cosmo = spectrum.cosmo
        masses = np.broadcast_to(cosmo.m22 if name == "m22" else cosmo._m_wdm_kev, (draws.rows, 1))
        # The lightest tenth of the draws are those that set a limit.
        light = masses <= np.quantile(masses, 0.1)
        at = {k: np.median(v[light]) for k, v in ({name: masses} | dict(draws.values)).items()}
        # The first row is at those values, and each of the others has one of them raised.
        p = {k: v * np.exp(0.01 * np.eye(5)[:, i, None]) for i, (k, v) in enumerate(at.items(), 1)}
        nearby = spectrum_for(spectrum, varied(cosmo._cdm, {name: p[name]})[0])
        ln_means = np.log(self._expected(nearby, p)[:, 0])
        rises = dict(zip(at, ln_means[1:] - ln_means[0], strict=True))
        if rises[name] < 1e-3:
            return notes
        powers = " ".join(f"{k}^{-rises[k] / rises[name]:.2f}" for k in draws.values)
        return [
            *notes,
            f"What decides it is the suppression {self._relation(spectrum).suppression!r} and the "
            f"priors. The lightest particles allowed need host_mass = {at['host_mass']:.2g} Msun, "
            f"threshold_mass = {at['threshold_mass']:.2g} Msun and surviving_fraction = "
            f"{at['surviving_fraction']:.2f}; there {name} scales as "
            f"count^{0.01 / rises[name]:.2f} {powers}.",
        ]

    def report_figure(self, best: State, draws: State) -> Curves:
        """The satellites above each mass at infall; the count belongs at the left end."""
        ln_mass = np.linspace(
            math.log(np.min(draws.values["threshold_mass"])) - 3 * _WIDTH,
            math.log(0.03 * np.min(draws.values["host_mass"])),
            60,
        )

        def above(state: State, spectrum: PowerSpectrum) -> FloatArray:
            each = self._per_ln_mass(spectrum, state.values, ln_mass[None])
            lighter = (np.cumsum(each, axis=1) - 0.5 * each) * (ln_mass[1] - ln_mass[0])
            return self._expected(spectrum, state.values) - lighter

        spectrum = spectrum_in(best)
        mean = self._model(best)[0]
        cold = {"the same in cold dark matter": above(best, spectrum._cdm)[0]}
        spread = np.sqrt(self._error**2 + self._host_scatter**2 + 1 / mean)
        return Curves(
            x=np.exp(ln_mass[:1]) * u.Msun,
            y=[self._count] * u.one,
            error=np.array([self._error * self._count]),
            model=mean,
            residual=np.log(self._count / mean) / spread,
            grid=np.exp(ln_mass),
            line=above(best, spectrum)[0],
            draws=above(draws, spectrum_in(draws)),
            x_label="mass at infall",
            y_label="satellites above this mass",
            components=cold if spectrum._is_suppressed else {},
            x_scale="log",
            y_scale="log",
        )


def _diverges(subhaloes: str, suppression: str) -> bool:
    """Whether dN/dln m still rises towards low masses, far below a typical cut-off."""
    is_warm = SubhaloMassFunction.suppressions[suppression].scenario == "WDM"
    particle = {"m_wdm": 2 * u.keV} if is_warm else {"m22": 10}
    cosmo = Cosmology.from_name("Planck18").clone(**particle)
    kernel = subhalo_kernel(SubhaloMassFunction(cosmo, subhaloes, suppression=suppression))
    lighter, heavier = np.asarray(kernel(np.array([1e-12, 1e-11]), np.float64(1e12), 0.0))
    return bool(lighter > heavier)
