"""How many subhaloes a host halo holds.

A model gives dN/dln m for cold dark matter as a function of psi = m / M: a power law that is cut
off as psi nears 1. Warm or fuzzy dark matter multiplies it by a suppression in m. Counts and mass
fractions are Gauss-Legendre sums in ln psi, with finer nodes where the cut-off sets in.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from .._boundary import (
    FloatArray,
    Floats,
    common_shape,
    extremes,
    plain,
    to_count,
    to_redshift,
    to_value,
    with_unit,
)
from .._constants import DELTA_C_EDS
from .._frozen import Frozen
from .._numerics.chunks import in_chunks
from .._numerics.quadrature import gauss_legendre
from .._registry import Model, Registry, choose, merge_references, warn_once
from ..cosmology._api import (
    Cosmology,
    RowIndex,
    as_cosmology,
    cosmology_of,
    in_blocks,
    over_rows,
    unless_batch,
)
from ..exceptions import InputError
from ..linear._api import CosmologyLike, PowerSpectrum, spectrum_of
from ._binding import fit_to_scenario, given_spectrum

if TYPE_CHECKING:
    from astropy.table import QTable

#: Integrals are split at this ln(m/M): above it the fits are cut off steeply.
_KNEE = -3.0
#: Cells on either side of the knee in the distribution that is sampled.
_CELLS = 256
_MOST_SAMPLES = 2e7
#: The quadrature holds to 1e-8 down to this m/M.
_LEAST_RATIO = 1e-30
_KEELEY23 = "Keeley et al. 2023, arXiv:2301.07265"


@dataclass(frozen=True)
class SubhaloHost:
    """What a subhalo formula is told: the virial `mass` in Msun and `z`, as floats."""

    mass: Floats
    z: Floats
    _source: CosmologyLike

    @cached_property
    def formation_redshift(self) -> Floats:
        """When the main progenitor had half the mass, in CDM (Giocoli et al. 2012)."""
        spectrum = spectrum_of(self._source)._cdm
        bg = spectrum.cosmo._background
        step = np.sqrt(spectrum._sigma(self.mass / 2) ** 2 - spectrum._sigma(self.mass) ** 2)
        return bg.redshift_of_growth(1 / (1 / bg.growth(self.z) + 1.1925 * step / DELTA_C_EDS))

    @cached_property
    def dynamical_age(self) -> Floats:
        """The number of dynamical times since formation (Jiang & van den Bosch 2016)."""
        bg = cosmology_of(self._source)._background
        start = np.log1p(self.z)
        span = np.log1p(self.formation_redshift) - start
        mean = sum(
            weight * np.sqrt(bg.delta_vir(np.expm1(start + node * span)) / 178)
            for node, weight in zip(*gauss_legendre(8), strict=True)
        )
        return 6.006 * span * mean


class SubhaloMassFunction(Frozen):
    """The mean number of subhaloes of mass `m` in a host of virial mass `M`.

    Parameters
    ----------
    cosmo : Cosmology or PowerSpectrum
    model : str
        A key of `SubhaloMassFunction.models`. It says whether `m` is the mass that is still bound
        or the virial mass at infall, and whether subhaloes of subhaloes count.
    suppression : str, optional
        A key of `SubhaloMassFunction.suppressions`. By default there is none for CDM, "schive16"
        for FDM, and for warm or mixed dark matter "lovell20" (bound masses) or "lovell20_field"
        (masses at infall).
    **options
        The model's options.

    Notes
    -----
    The arguments of the methods broadcast.

    The amplitude of the default, "jiang16", falls with the host's dynamical age, which comes from
    the CDM spectrum. A host over 11.5 dynamical times old has no subhaloes left, and is refused, as
    is one so young that they would outweigh it. The models at infall depend only on m/M, and need
    no spectrum.

    The warm suppressions scale with the half-mode mass of the spectrum. With a warm fraction f, a
    suppression S becomes (1 - f + f sqrt(S))^2 (Keeley et al. 2023). S is then that of a relic of
    mass m f^(-1/4), which streams as far as the warm part does. This is a prescription, not a fit
    to simulations.

    Examples
    --------
    >>> subhaloes = SubhaloMassFunction(Cosmology.from_name("Planck18"))
    >>> print(f"{subhaloes.n_above(1e9 * u.Msun, 1e12 * u.Msun):.0f}")
    8
    """

    __module__ = "phantom_astro.relations"

    models = Registry("subhalo mass function", {"at_infall": True, "needs_sigma": False})
    suppressions = Registry("subhalo suppression")

    cosmo: Cosmology
    model: str
    suppression: str | None
    _model: Model
    _suppression: Model | None
    _source: CosmologyLike
    _fallback_warnings: tuple[str, ...]
    _options: dict[str, Any]

    def __init__(
        self,
        cosmo: CosmologyLike,
        model: str = "jiang16",
        *,
        suppression: str | None = None,
        **options: object,
    ) -> None:
        chosen = self.models[model]
        source, cosmo = given_spectrum(cosmo), cosmology_of(cosmo)
        if suppression is None and cosmo.scenario not in ("CDM", "mixed_fdm"):
            warm = "lovell20_field" if chosen.traits["at_infall"] else "lovell20"
            suppression = "schive16" if cosmo.scenario == "FDM" else warm
        factor = None
        warnings: list[str] = []
        if suppression is not None:
            factor = self.suppressions[suppression]
            if (cosmo.scenario, factor.scenario) != ("mixed", "WDM"):
                cosmo, source, warnings = fit_to_scenario(factor, cosmo, source)
        self._set(
            cosmo=cosmo,
            model=chosen.key,
            suppression=factor.key if factor else None,
            _model=chosen,
            _suppression=factor,
            _source=cosmo if source is None else source,
            _fallback_warnings=tuple(warnings),
            _options=chosen._check_options(options),
        )

    @classmethod
    def register(cls, key: str, *, reference: str, **facts: Any) -> Callable[..., Any]:
        """A decorator that adds a CDM model, ``formula(psi, host)``, for dN/dln(psi), psi = m/M.

        `host` has the float attributes `mass` (Msun) and `z`, and with ``needs_sigma=True`` also
        `formation_redshift` and `dynamical_age`. Pass ``at_infall=False`` if m is a bound mass.

        Parameters
        ----------
        key, reference : str
            Its name, and what to cite.
        **facts
            Also ``ranges`` (of M in Msun/h, z or psi), ``aliases`` and ``overwrite``.

        Returns
        -------
        callable
            The decorator, which returns the formula unchanged.
        """
        facts.setdefault("mdefs", ("vir",))
        return cls.models.register(key, reference=reference, **facts)

    @classmethod
    def register_suppression(
        cls, key: str, *, reference: str, scenario: str, **facts: Any
    ) -> Callable[..., Any]:
        """A decorator that adds a ratio to the CDM abundance, ``formula(m, scale)``.

        `m` is in Msun. `scale` is the half-mode mass in Msun for the scenario "WDM", and m22 for
        "FDM".

        Parameters
        ----------
        key, reference : str
            Its name, and what to cite.
        scenario : {"WDM", "FDM"}
        **facts
            ``ranges`` (of the subhaloes' M in Msun/h, or z), ``aliases`` and ``overwrite``.

        Returns
        -------
        callable
            The decorator, which returns the formula unchanged.
        """
        scenario = choose("scenario of a suppression", scenario, ("WDM", "FDM"))
        return cls.suppressions.register(key, reference=reference, scenario=scenario, **facts)

    @property
    def references(self) -> tuple[str, ...]:
        """The works to cite."""
        return merge_references(
            self._model.references,
            self._suppression.references if self._suppression else (),
            [_KEELEY23] if self.cosmo.scenario == "mixed" else (),
        )

    def __repr__(self) -> str:
        options = {"suppression": self.suppression} if self.suppression else {}
        listed = "".join(f", {k}={v!r}" for k, v in (options | self._options).items())
        return f"<SubhaloMassFunction {self.model!r}{listed}, {self.cosmo.scenario} cosmology>"

    @in_blocks
    def dndlnm(self, m: u.Quantity, M: u.Quantity, z: ArrayLike = 0.0) -> Floats:
        """The number of subhaloes per unit ln m in one host; zero for `m` above `M`.

        Parameters
        ----------
        m, M : Quantity
            The subhaloes' mass, and the virial mass of their host.
        z : array_like, optional
            Redshift.

        Returns
        -------
        float or ndarray
            A mean number for each host, not a number per volume.
        """

        def kernel(m: Floats, M: Floats, z: Floats) -> Floats:
            return np.where(m <= M, self._evaluate(np.minimum(m / M, 1.0), M, z), 0.0)

        return plain(unless_batch(self.cosmo, in_chunks)(kernel, *self._checked(m, M, z)))

    @in_blocks
    def n_above(self, m: u.Quantity, M: u.Quantity, z: ArrayLike = 0.0) -> Floats:
        """The mean number of subhaloes heavier than `m` in one host.

        Parameters
        ----------
        m, M : Quantity
            The subhaloes' mass, and the virial mass of their host.
        z : array_like, optional
            Redshift.

        Returns
        -------
        float or ndarray
            A mean number for each host, not a number per volume.
        """
        return plain(self._moment(0, *self._checked(m, M, z)))

    @in_blocks
    def mass_fraction(self, m: u.Quantity, M: u.Quantity, z: ArrayLike = 0.0) -> Floats:
        """The summed mass of the subhaloes heavier than `m`, over the host's.

        A model that counts subhaloes of all orders counts nested mass more than once.

        With masses at infall, the result can then exceed 1.

        Parameters
        ----------
        m, M : Quantity
            The subhaloes' mass, and the virial mass of their host.
        z : array_like, optional
            Redshift.

        Returns
        -------
        float or ndarray
            Dimensionless.
        """
        return plain(self._moment(1, *self._checked(m, M, z)))

    def sample(
        self, m: u.Quantity, M: u.Quantity, z: ArrayLike = 0.0, *, seed: int | None = None
    ) -> "QTable":
        """A Poisson draw of the subhaloes heavier than `m` in each host.

        A call is limited to 2e7 subhaloes.

        Parameters
        ----------
        m, M, z
            Single values, or one per host.
        seed : int, optional
            One seed gives one table. Without one, a fresh seed is drawn and recorded.

        Returns
        -------
        QTable
            One row per subhalo, the heaviest of each host first: `host` (index into `M`), `mass`,
            `host_mass` and `z`. Its meta holds the model, the suppression and the seed.
        """
        from astropy.table import QTable

        as_cosmology(self.cosmo)
        lightest, hosts, z = np.broadcast_arrays(*map(np.atleast_1d, self._checked(m, M, z)))
        if hosts.ndim > 1:
            raise InputError(f"m, M and z have the shape {hosts.shape}. Flatten them to sample.")
        if seed is None:
            seed = int(np.random.default_rng().integers(2**63))
        rng = np.random.default_rng(seed := to_count(seed, "seed", 0))
        mean = np.asarray(self._moment(0, lightest, hosts, z))
        if mean.sum() > _MOST_SAMPLES:
            raise InputError(
                f"About {mean.sum():.2g} subhaloes are heavier than m = {lightest.min():.3g} Msun, "
                f"and the limit is {_MOST_SAMPLES:.0e}. Raise m, or sample fewer hosts at a time."
            )
        counts = np.asarray(rng.poisson(mean))
        occupied = np.flatnonzero(counts)
        masses = [
            self._draw(lightest[part], hosts[part], z[part], counts[part], rng)
            for part in np.split(occupied, range(1000, occupied.size, 1000))
            if part.size
        ]
        index = np.repeat(np.arange(hosts.size), counts)
        columns = {
            "host": index,
            "mass": with_unit(np.concatenate([np.empty(0), *masses]), u.Msun),
            "host_mass": with_unit(hosts[index], u.Msun),
            "z": z[index],
        }
        meta = {"model": self.model, "suppression": self.suppression or "none", "seed": seed}
        return QTable(columns, meta=meta, copy=False)

    def _checked(self, m: u.Quantity, M: u.Quantity, z: ArrayLike) -> tuple[Floats, Floats, Floats]:
        h = self.cosmo._background.h
        m, M, z = to_value(m, u.Msun, "m", h=h), to_value(M, u.Msun, "M", h=h), to_redshift(z)
        common_shape(m=m, M=M, z=z)
        if (least := extremes(psi := m / M)[0]) < _LEAST_RATIO:
            raise InputError(f"m / M = {least:.3g} is below the limit, {_LEAST_RATIO:g}. Raise m.")
        warnings = [
            *self._fallback_warnings,
            *self._model._outside(h, {"M": M, "z": z, "psi": psi}),
        ]
        if self._suppression:
            warnings += self._suppression._outside(h, {"M": m, "z": z})
        elif self.cosmo.scenario == "mixed_fdm":
            warnings.append(
                "No suppression is fitted for a fuzzy part f_fdm below 1, so these are CDM counts."
            )
        elif isinstance(self._source, PowerSpectrum) and self._source._is_suppressed:
            warnings.append(
                "The spectrum is suppressed, but its cosmology is CDM, so these are CDM counts. "
                "Set m_wdm or m22 on the cosmology, or name a suppression."
            )
        if self._model.traits["needs_sigma"]:
            spectrum = spectrum_of(self._source)._cdm
            warnings += spectrum._mass_warnings(M / 2) or spectrum._mass_warnings(M)
        warn_once(warnings)
        return m, M, z

    def _rows(self, index: RowIndex) -> Self:
        """The same for some cosmologies of a batch; see `over_rows`."""
        part, source = type(self).__new__(type(self)), self._source._rows(index)
        part._set(**self.__getstate__() | {"cosmo": cosmology_of(source), "_source": source})
        return part

    @property
    def _rows_together(self) -> bool:
        """Whether the formulas take a batch of cosmologies. A user's gets one at a time."""
        models = filter(None, (self._model, self._suppression))
        return self.cosmo._has_one_scenario and all(model._is_built_in for model in models)

    @cached_property
    def _suppression_scale(self) -> Floats:
        cosmo = self.cosmo
        if self._suppression is not None and self._suppression.scenario == "FDM":
            return cosmo.m22
        if cosmo.scenario != "mixed":
            return spectrum_of(self._source)._half_mode_mass
        # A relic that makes up less of the dark matter is cooler: it streams like a heavier one.
        all_warm = cosmo.clone(m_wdm=cosmo.m_wdm * cosmo.f_wdm**-0.25, f_wdm=1.0)
        return spectrum_of(all_warm)._half_mode_mass

    def _evaluate(self, psi: Floats, M: Floats, z: Floats) -> Floats:
        """dN/dln m at psi = m/M, for hosts in Msun. All broadcast with a batch of cosmologies."""
        if self.cosmo.shape and not self._rows_together:
            return over_rows(self, SubhaloMassFunction._evaluate, psi, M, z, together=False)
        with np.errstate(all="ignore"):
            number = self._model.formula(psi, SubhaloHost(M, z, self._source), **self._options)
        if not extremes(number)[1] < np.inf:
            raise InputError(
                f"The subhalo mass function {self.model!r} is not finite for hosts up to "
                f"z = {extremes(z)[1]:g}. Check M, z and its options."
            )
        if self._suppression is None:
            return number
        ratio = self._suppression.formula(psi * M, self._suppression_scale)
        if self.cosmo.scenario == "mixed":
            ratio = (1 - self.cosmo.f_wdm * (1 - np.sqrt(ratio))) ** 2
        return number * ratio

    def _moment(self, power: int, m: Floats, M: Floats, z: Floats) -> Floats:
        """The integral of psi^power dN from m/M to 1."""
        (x_low, w_low), (x_high, w_high) = gauss_legendre(8, 24), gauss_legendre(16, 3)

        def kernel(m: FloatArray, M: Floats, z: Floats) -> Floats:
            ln_psi, low, high = _split_range((m / M)[..., None], x_low, x_high)
            weights = np.concatenate([low * w_low, high * w_high], axis=-1)
            # With the nodes in front, a batch of cosmologies broadcasts as it stands.
            psi, weights = np.moveaxis(np.exp(ln_psi), -1, 0), np.moveaxis(weights, -1, 0)
            return np.sum(weights * psi**power * self._evaluate(psi, M, z), axis=0)

        if self.cosmo.shape:
            ndim = max(len(self.cosmo.shape), *map(np.ndim, (m, M, z)))
            return kernel(np.array(m, ndmin=ndim), M, z)
        return in_chunks(kernel, m, M, z, size=2048)

    def _draw(
        self, m: FloatArray, M: FloatArray, z: FloatArray, counts: Any, rng: np.random.Generator
    ) -> FloatArray:
        """Masses for each host, from its mass function taken as a power law in each small cell."""
        edges = np.linspace(0, 1, _CELLS + 1)
        ln_psi, _, _ = _split_range((m / M)[:, None], edges[:-1], edges)
        density = np.maximum(self._evaluate(np.exp(ln_psi), M[:, None], z[:, None]), 1e-290)
        width, rise = np.diff(ln_psi), np.diff(np.log(density))
        share = np.cumsum(width * density[:, :-1] * exprel(rise), axis=1)
        # Host i takes the interval (i, i + 1), so that one search serves all hosts.
        rows = np.arange(m.size)
        ladder = np.append(0.0, rows[:, None] + share / share[:, -1:])
        row = np.repeat(rows, counts)
        height = np.minimum(row + rng.random(row.size), np.nextafter(row + 1.0, 0))
        cell = np.searchsorted(ladder, height, side="right") - 1
        within, slope = rng.random(row.size), rise.ravel()[cell]
        slope[slope == 0] = 1e-100
        across = np.log1p(within * np.expm1(slope)) / slope
        mass = M[row] * np.exp(ln_psi[:, :-1].ravel()[cell] + across * width.ravel()[cell])
        return np.clip(mass, m[row], M[row])[np.lexsort((-mass, row))]


def subhalo_kernel(subhaloes: SubhaloMassFunction) -> Callable[[Floats, Floats, Floats], Floats]:
    """``f(psi, M, z)``: dN/dln m at psi = m/M <= 1, for hosts of M in Msun."""
    return subhaloes._evaluate


def _split_range(
    psi: FloatArray, below: FloatArray, above: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """ln(m/M) from ln(psi) to 0 at these fractions below and above the knee, and both widths."""
    start = np.log(np.minimum(psi, 1.0))
    knee = np.maximum(start, _KNEE)
    nodes = np.concatenate([start + (knee - start) * below, knee * (1 - above)], axis=-1)
    return nodes, knee - start, -knee
