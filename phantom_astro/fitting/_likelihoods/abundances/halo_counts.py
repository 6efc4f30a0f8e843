"""The likelihood of haloes or clusters that are counted in bins of mass.

An observed mass scatters about the true one: ln M_obs = ln M + mass_bias + mass_scatter t, for a
standard normal t (Lima & Hu 2005). So the number observed above an edge is the mean over t of

    N(> edge exp[-mass_bias - mass_scatter t]),

which Gauss-Hermite quadrature takes from a table of N(>M). A bin is the difference of its two
edges. A box has one redshift; a survey integrates N(>M) over its volume. `count_noise` then gives
the probability of the counts.
"""

import math
from functools import cached_property
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.table import QTable
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlogy

from ...._boundary import FloatArray, owned, to_number
from ...._numerics.quadrature import gauss_legendre
from ...._parameter import Parameter, declare
from ....exceptions import InputError, MassDefinitionError
from ....linear import PowerSpectrum
from ....relations import HaloBias, MassFunction
from ....relations._api import halo_kernel
from ..._priors.parameters import Columns
from ..base import State
from ..points import Curves
from .base import CountLikelihood, spectrum_in
from .count_noise import averaged_poisson, deviance, gaussian
from .halo_bins import checked_covariance, checked_edges, checked_extent, checked_fraction, counted
from .haloes import STEP, Abundance, cubic_stencil, ln_above, volume_per_redshift

_BIAS = declare("mass_bias", u.one, 0.0, (-2.0, 2.0), label="B")
_SCATTER = declare("mass_scatter", u.one, 0.0, (0.0, 1.0), "non-negative", label=r"\sigma_{\ln M}")
#: ln(M / Msun) at the top of the table. Fewer than e^-100 haloes per Mpc^3 are heavier.
_TOP = 17 * math.log(10)
#: The fitting function's errors are correlated as exp(-distance in ln M / this).
_CORRELATION = math.log(10)
_NORMAL, _WEIGHTS = np.polynomial.hermite_e.hermegauss(20)


class HaloCounts(CountLikelihood):
    """Haloes or clusters counted in bins of mass, in a simulation's box or in a survey.

    Parameters
    ----------
    edges : Quantity
        The rising edges of up to 200 bins in observed mass. In Msun/h they follow the fitted h.
    counts : array_like
        The number in each bin.
    z : float or (float, float)
        The redshift of a `volume`, or the range of a survey's `area`.
    volume, area : Quantity
        Give one: a comoving volume, which may be in (Mpc/h)^3, or a solid angle.
    mass_function : str, optional
        A key of `MassFunction.models`, as in `UVLuminosity`. The default is "tinker08", or "st"
        for ``mdef="fof"``.
    mdef : str, optional
        The definition of the masses; by default the mass function's own.
    scatter : float
        The standard deviation of ln(observed mass) at one true mass.
    sample_variance : bool or float
        Add the variance from the survey's own overdensity (Hu & Kravtsov 2003). True takes the
        survey for a sphere; a number is the linear rms overdensity in its real window, at its
        redshift. A whole periodic box has none.
    covariance : array_like, optional
        The covariance of the counts, such as a jackknife's. It replaces the Poisson errors and the
        sample variance, and is Gaussian, so each bin needs ten haloes or more.
    model_error : float
        The fractional error of the mass function itself, correlated over a decade of mass.
        Published fits are good to about 0.05, which matters in bins of over 400 haloes.
    name : str
        For titles.
    **options
        Options of `MassFunction`.

    Notes
    -----
    Its parameters are ``mass_bias``, the mean of ln(observed / true mass), and ``mass_scatter``.
    They are held at 0 and at `scatter` unless ``Posterior(parameters=...)`` gives them a prior.
    For real clusters `mass_bias` needs one, since it mimics sigma8 and Om0. For several slices of
    redshift, fit one `HaloCounts` for each, with ``shared=["mass_bias", "mass_scatter"]``.

    Examples
    --------
    >>> edges, volume = [1e14, 2e14, 5e14, 2e15] * u.Msun, 1e8 * u.Mpc**3
    >>> clusters = HaloCounts(edges, [710, 281, 50], z=0.3, volume=volume, mass_function="st")
    >>> print(clusters.expected(Cosmology.from_name("Planck18")).round())
    [696. 273.  47.]
    """

    __module__ = "phantom_astro.fitting"

    kind = "halo_counts"
    _advice = "Check mdef, and allow for the fitting function with model_error=0.05."
    #: Each for h = 1, with the power of h that it takes: Msun, and Mpc^3 or steradians.
    _edges: tuple[FloatArray, float]
    _size: tuple[float, float]
    _counts: FloatArray
    #: One redshift for a volume, and two for an area.
    _redshifts: tuple[float, ...]
    _scatter: float
    _sample_variance: bool | float
    _covariance: FloatArray | None
    _model_error: float
    _abundance: Abundance

    def __init__(
        self,
        edges: u.Quantity,
        counts: ArrayLike,
        *,
        z: float | tuple[float, float],
        volume: u.Quantity | None = None,
        area: u.Quantity | None = None,
        mass_function: str | None = None,
        mdef: str | None = None,
        scatter: float = 0.0,
        sample_variance: bool | float = False,
        covariance: ArrayLike | None = None,
        model_error: float = 0.0,
        name: str = "halo counts",
        **options: Any,
    ) -> None:
        masses = checked_edges(edges)
        numbers = owned(np.atleast_1d(to_number(counts, "counts", domain="non-negative")))
        if numbers.shape != (len(masses[0]) - 1,):
            raise InputError(
                f"counts has the shape {numbers.shape}, but {len(masses[0])} edges make "
                f"{len(masses[0]) - 1} bins. Give one edge more than there are counts."
            )
        redshifts, size = checked_extent(z, volume, area)
        if isinstance(sample_variance, bool | np.bool_):
            sample_variance = bool(sample_variance)
        else:
            sample_variance = checked_fraction(sample_variance, "sample_variance")
        if covariance is not None and sample_variance:
            raise InputError("A covariance includes the sample variance. Give only one of the two.")
        self._set(
            name=str(name),
            _edges=masses,
            _size=size,
            _counts=numbers,
            _redshifts=redshifts,
            _scatter=checked_fraction(scatter, "scatter"),
            _sample_variance=sample_variance,
            _covariance=None if covariance is None else checked_covariance(covariance, numbers),
            _model_error=checked_fraction(model_error, "model_error"),
            _abundance=Abundance(
                mass_function or ("st" if mdef == "fof" else "tinker08"),
                options | ({} if mdef is None else {"mdef": mdef}),
            ),
        )

    @classmethod
    def from_masses(
        cls, masses: u.Quantity, edges: u.Quantity, *, mdef: str, **arguments: Any
    ) -> Self:
        """Count a halo finder's list of masses in bins.

        Parameters
        ----------
        masses : Quantity
            One for each halo, without subhaloes. Those outside the edges are left out.
        edges : Quantity
            The bins' edges. Start where the catalogue is complete: at a few hundred particles.
        mdef : str
            The definition that the finder used, such as "200m", "vir" or "fof".
        **arguments
            The other arguments of `HaloCounts`: `z`, `volume` and so on.

        Returns
        -------
        HaloCounts

        Examples
        --------
        >>> masses, edges = [0.5, 1.1, 1.5, 3] * u.Unit(1e14 * u.Msun), [1e14, 2e14, 5e14] * u.Msun
        >>> box = HaloCounts.from_masses(masses, edges, mdef="200m", z=0, volume=(50 * u.Mpc) ** 3)
        >>> print(box.data["count"].value)
        [2. 1.]
        """
        return cls(edges, counted(masses, edges), mdef=mdef, **arguments)

    @property
    def references(self) -> tuple[str, ...]:  # type: ignore[override]
        """The works to cite; a fit adds those of the mass function that its dark matter gets."""
        return ("Hu & Kravtsov 2003, ApJ 584, 702",) * bool(self._sample_variance)

    def _references_in(self, state: State) -> tuple[str, ...]:
        model = self._abundance.of(spectrum_in(state))
        return (*model.references, *(_bias_for(model).references if self._sample_variance else ()))

    def _nuisance(self) -> list[Parameter]:
        return [_BIAS, _SCATTER.changed(prior=self._scatter)]

    def _data(self) -> QTable:
        edges, power = self._edges
        table = QTable({"M_low": edges[:-1] * u.Msun, "M_high": edges[1:] * u.Msun})
        table["count"], table.meta["power_of_h"] = self._counts, power
        if self._covariance is not None:
            table["covariance"] = self._covariance
        return table

    @property
    def _n_points(self) -> int:  # type: ignore[override]
        return len(self._counts)

    @cached_property
    def _constant(self) -> float:  # type: ignore[override]
        n = self._counts
        if self._covariance is None:
            return float((xlogy(n, n) - n - gammaln(n + 1)).sum())
        return -0.5 * float(np.linalg.slogdet(2 * math.pi * self._covariance)[1])

    def _slices(self, spectrum: PowerSpectrum) -> tuple[FloatArray, FloatArray]:
        """Redshifts, and the volume at each in Mpc^3; the shapes are (k, 1, 1) and (k, rows, 1)."""
        background, (size, power) = spectrum.cosmo._background, self._size
        if len(self._redshifts) == 1:
            return np.reshape(self._redshifts, (1, 1, 1)), np.reshape(
                size * background.h**power, (1, -1, 1)
            )
        low, high = self._redshifts
        nodes, weights = (x[:, None, None] for x in gauss_legendre(6, math.ceil(2 * (high - low))))
        z = low + (high - low) * nodes
        return z, size * (high - low) * weights * volume_per_redshift(background, z)

    def _ln_edges(self, spectrum: PowerSpectrum) -> FloatArray:
        edges, power = self._edges
        return np.log(edges * spectrum.cosmo._background.h**power)

    def _expected(self, spectrum: PowerSpectrum, p: Columns, biased: bool = False) -> FloatArray:
        """The mean counts; if `biased`, with each halo weighted by its bias times the growth."""
        model, (z, volumes) = self._abundance.of(spectrum), self._slices(spectrum)

        def per_ln_mass(mass: FloatArray) -> FloatArray:
            haloes = volumes * halo_kernel(model)(mass, z)
            if biased:
                bias = halo_kernel(_bias_for(model))(mass, z)
                haloes = haloes * bias * spectrum.cosmo._background.growth(z)
            return haloes.sum(axis=0)

        scattered = p["mass_scatter"].any()
        normal, weights = (_NORMAL, _WEIGHTS) if scattered else (np.zeros(1), np.ones(1))
        true = (self._ln_edges(spectrum) - p["mass_bias"])[..., None]
        true = true - p["mass_scatter"][..., None] * normal
        # The table hangs from a fixed top, so no row depends on the others in its batch.
        count = max(math.ceil((_TOP - np.nanmin(true)) / STEP), 2) + 3
        try:
            table = ln_above(per_ln_mass, _TOP - STEP * np.arange(count)[::-1])
        except MassDefinitionError as error:
            if "Om0" in spectrum.cosmo._varied:
                error.add_note("That ratio depends on Om0, so a narrower prior on Om0 may do too.")
            raise
        nodes, shares = cubic_stencil((true - _TOP) / STEP + count - 1, count)
        rows = np.arange(len(table))[:, None, None, None]
        above = np.exp((table[rows, nodes] * shares).sum(axis=-1)) @ (weights / weights.sum())
        return np.maximum(-np.diff(above), 1e-300)

    def _spread(self, state: State, means: FloatArray) -> FloatArray:
        """The matrix A of `count_noise`, with a column for each source of noise."""
        spectrum, sources = spectrum_in(state), [np.zeros((1, self._n_points, 0))]
        if self._model_error:
            middles = np.log(self._edges[0][1:] * self._edges[0][:-1]) / 2
            correlation = np.exp(-abs(middles[:, None] - middles) / _CORRELATION)
            sources.append(self._model_error * np.linalg.cholesky(correlation)[None])
        if self._sample_variance:
            background, (z, volumes) = spectrum.cosmo._background, self._slices(spectrum)
            volume = volumes.sum(axis=0)
            if self._sample_variance is True:
                today = spectrum._sigma(background.rho_m0 * volume)
            else:
                today = (
                    self._sample_variance * volume / (volumes * background.growth(z)).sum(axis=0)
                )
            bias = self._expected(spectrum, state.values, biased=True) / means
            sources.append((bias * today)[..., None])
        rows = max(map(len, sources))
        return np.concatenate([np.broadcast_to(x, (rows, *x.shape[1:])) for x in sources], axis=-1)

    def _chi2_and_determinant(self, state: State) -> tuple[FloatArray, FloatArray]:
        means = self._model(state)
        spread = self._spread(state, means)
        # A row without a value must not stop the linear algebra of the others.
        known = np.isfinite(means.sum(axis=1) + spread.sum(axis=(1, 2)))
        arguments = self._counts, np.where(known[:, None], means, 1.0), np.nan_to_num(spread)
        if self._covariance is None:
            chi2, determinant = averaged_poisson(*arguments)
        else:
            chi2, determinant = gaussian(*arguments, self._covariance)
        return np.where(known, chi2, np.nan), determinant

    def float_log_likelihood(self, state: State) -> FloatArray:
        """One ln L for each row of a fit's batch; see `Likelihood`."""
        return -0.5 * np.add(*self._chi2_and_determinant(state))

    def report_chi2(self, best: State) -> FloatArray:
        """Chi-square, which for Poisson counts is their deviance."""
        return self._chi2_and_determinant(best)[0]

    def report_settings(self) -> dict[str, Any]:
        """The choices that are stored with a fit."""
        extent = "volume_Mpc3" if len(self._redshifts) == 1 else "area_sr"
        return self._abundance.settings() | {
            "redshifts": list(self._redshifts),
            extent: self._size[0],
            "volume_power_of_h": self._size[1],
            "sample_variance": self._sample_variance,
            "model_error": self._model_error,
        }

    def report_warnings(self, best: State) -> list[str]:
        """What lies outside the calibration of the mass function, for the bins that hold haloes."""
        spectrum = spectrum_in(best)
        ln_edges = np.atleast_2d(self._ln_edges(spectrum))
        middles = np.exp((ln_edges[:, 1:] + ln_edges[:, :-1]) / 2)
        used = self._counts > 0 if self._counts.any() else slice(None)
        z = np.reshape(self._redshifts, (-1, 1, 1))
        return self._abundance.of(spectrum)._warnings(middles[:, used], z)

    def report_notes(self, best: State, draws: State) -> list[str]:
        """The mass definition, and any error that the noise leaves out."""
        model = self._abundance.of(spectrum_in(best))
        notes = [f"The masses are taken to be {model.mdef!r}, and counted with {model.model!r}."]
        n = self._counts
        variance = n if self._covariance is None else self._covariance.diagonal()
        if not self._model_error and (least := np.nanmin(np.sqrt(variance) / n, initial=1)) < 0.05:
            notes.append(
                f"The best bin has an error of {least:.1%}, but fitted mass functions are good to "
                "about 5%, so the intervals are too narrow. Allow for that with model_error=0.05."
            )
        if self._covariance is None and np.any(n % 1):
            notes.append(
                "The counts are not whole numbers, but get Poisson errors as if they were."
            )
        return notes

    def report_figure(self, best: State, draws: State) -> Curves:
        """The count in each bin, against the bin's middle."""
        ln_edges = np.ravel(self._ln_edges(spectrum_in(best)))
        middles, n, model = (
            np.exp((ln_edges[1:] + ln_edges[:-1]) / 2),
            self._counts,
            self._model(best),
        )
        variance = n if self._covariance is None else self._covariance.diagonal()
        extra = np.square(self._spread(best, model)[0]).sum(axis=1) * model[0] ** 2
        if self._covariance is None:
            residual = np.sign(n - model[0]) * np.sqrt(
                deviance(n, model[0]) / (1 + extra / model[0])
            )
        else:
            residual = (n - model[0]) / np.sqrt(variance + extra)
        return Curves(
            x=middles * u.Msun,
            y=n * u.one,
            error=np.sqrt(variance + extra),
            model=model[0],
            residual=residual,
            grid=middles,
            line=model[0],
            draws=self._model(draws),
            x_label="observed mass",
            y_label="haloes in the bin",
            x_scale="log",
            y_scale="log",
        )


def _bias_for(model: MassFunction) -> HaloBias:
    """The bias that goes with a mass function's definition of mass."""
    return HaloBias(model.spectrum, "st" if model.mdef == "fof" else "tinker10", mdef=model.mdef)
