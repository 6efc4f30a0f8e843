"""The likelihood of a UV luminosity function: galaxies per magnitude, at z of about 4 to 15.

The model of a bin is the galaxies between its two edges, over its width. The edges are corrected
for `dust` and for the table's cosmology (`uv_bins`), and `uv_galaxies` counts the galaxies. With
x = log10[(1 + z) / 7], the star formation evolves as

    log10 efficiency(z) = log10 efficiency + efficiency_evolution x
                          + early_evolution max(0, log10[(1 + z) / 10])
    log10 M_c(z)        = log10 turnover_mass + turnover_evolution x.

A value adds (model - density)^2 / s^2 to chi-square, where s is the error on the model's side, and
at least `floor` times the density. A lower limit adds that only if the model falls short. An upper
limit is an empty bin, whose Poisson probability is exp(-expected galaxies).
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.table import QTable
from numpy.typing import ArrayLike

from ...._boundary import FloatArray, to_number, to_scalar
from ...._distributions import LogUniform, Normal, Uniform
from ...._parameter import UNLIMITED, Parameter, declare
from ...._registry import choose, merge_references
from ....cosmology._api import Cosmology, as_cosmology
from ....data._api import FromTable
from ....exceptions import InputError
from ....io._api import PathLike, as_path
from ....linear import PowerSpectrum
from ..._priors.parameters import Columns
from ..base import State
from ..points import Curves, Series
from .base import CountLikelihood, spectrum_in
from .dust import DUST_LAWS, REDSHIFTS, SLOPES_REFERENCE
from .haloes import Abundance
from .uv_bins import DENSITY, Bins, checked_bins
from .uv_file import read_bins
from .uv_model import BinnedModel

# The sampler's proposal bends along the last parameters, as this posterior's ridge does.
_PARAMETERS = (
    declare("early_evolution", u.one, Normal(0, 5), UNLIMITED, label=r"\epsilon_2"),
    declare("efficiency", u.one, LogUniform(1e-3, 1e3), label=r"\epsilon"),
    declare("efficiency_evolution", u.one, Uniform(-3, 3), UNLIMITED, label=r"\epsilon_1"),
    declare(
        "turnover_mass", u.Msun, LogUniform(1e7 * u.Msun, 1e15 * u.Msun), (1e4, 1e18), label="M_c"
    ),
    declare("turnover_evolution", u.one, Uniform(-3, 3), UNLIMITED, label="c_1", fills_prior=True),
    declare("faint_slope", u.one, Uniform(-3, 0), (-6.0, 0.9), label=r"\alpha"),
    declare("bright_slope", u.one, Uniform(0, 3), (-1.0, 6.0), label=r"\beta", fills_prior=True),
    declare(
        "uv_scatter",
        u.one,
        Uniform(0.05, 3),
        (0.02, 6.0),
        label=r"\sigma_\mathrm{UV}",
        implied_unit=u.mag,
        fills_prior=True,
    ),
)
#: The two ends of the ridge of good fits: bright galaxies come from heavy haloes, or from scatter.
_STARTS = {
    "efficiency": (0.35, 0.2),
    "efficiency_evolution": (0.8, 0.0),
    "turnover_mass": (1e12, 1e12),
    "turnover_evolution": (2.0, 1.0),
    "faint_slope": (-0.7, -0.6),
    "bright_slope": (0.5, 2.0),
    "uv_scatter": (0.3, 0.8),
}
#: The posterior draws that give the figure's band.
_BAND_DRAWS = 400


class UVLuminosity(CountLikelihood, FromTable):
    """The rest-frame UV luminosity function of early galaxies, which counts their haloes.

    The model is that of Sabti, Munoz & Blas 2022 (their model II): the efficiency of star formation
    is a double power law in halo mass, with Gaussian scatter in magnitude. Haloes under 1e8 Msun
    hold no galaxy. A limit on the particle rests on the faint slope being one power law.

    Parameters
    ----------
    z, magnitude, width : array_like
        Each bin's redshift, absolute AB magnitude as observed, and full width in magnitudes. `z`
        and `width` may be one value for all. There may be 2,000 bins, at 40 redshifts.
    density : Quantity
        Galaxies per comoving volume and magnitude, in a unit like 1/Mpc^3 or 1/(Mpc^3 mag).
    error : Quantity
        One sigma, or the pair (lower, upper).
    kind : str or list of str
        For each bin "value"; "lower", if the density may be higher; or "upper", if the bin is empty
        and `density` is its limit.
    confidence : float, optional
        That of the upper limits: 0.841 for one sigma, or 0.632 if a limit stands for one galaxy.
    dust : {"overzier11", "meurer99", "bouwens16"} or None
        The law that gives the attenuation from the UV slope. There is no dust above z = 8.
    floor : float
        The least fractional error, for cosmic variance. Bins count as independent.
    assumed : Cosmology, optional
        The cosmology that the table was made with. By default it is flat, with h = 0.7 and
        Om0 = 0.3, as in most papers.
    mass_function : str
        A key of `MassFunction.models`. A cold model is the baseline of "schneider12" in warm dark
        matter and of "schive16" in fuzzy. A warm or fuzzy model has ``baseline="st"``, which cold
        dark matter then gets.
    name : str
        For titles.
    **options
        Options of `MassFunction`. With ``filter="sharp-k"`` the filter replaces the suppression.

    Notes
    -----
    Its parameters, whose priors ``Posterior(parameters=...)`` can change, are:

    ``efficiency``, ``turnover_mass``
        At z = 6, a halo of the turnover mass M forms stars at efficiency M H(z) / 2. They are
        log-uniform from 0.001 to 1000, and from 1e7 to 1e15 Msun.
    ``efficiency_evolution``, ``turnover_evolution``
        Their powers of 1 + z, uniform from -3 to 3. With one redshift they are held at 0.
    ``faint_slope``, ``bright_slope``
        The efficiency goes as mass^-slope below and above the turnover: -3 to 0, and 0 to 3.
    ``uv_scatter``
        In magnitudes, uniform from 0.05 to 3.
    ``early_evolution``
        A further power of 1 + z in the efficiency above z = 9, which JWST's galaxies need. It is
        0 +/- 5 if the data go beyond z = 10, and otherwise held at 0.

    Examples
    --------
    >>> density = [3.2e-4, 2.8e-3, 1.7e-2] / u.Mpc**3
    >>> uv = UVLuminosity(6, [-20.5, -18.8, -16.8], 0.5, density, 0.2 * density)
    >>> stars = dict(efficiency=0.3, turnover_mass=1e12 * u.Msun, uv_scatter=0.4)
    >>> fuzzy = Cosmology.from_name("Planck18").clone(m22=2)
    >>> model = uv.expected(fuzzy, faint_slope=-0.65, bright_slope=0.6, **stars)
    >>> print(f"{model[-1]:.4f}")
    0.0074 1 / (mag Mpc3)
    """

    __module__ = "phantom_astro.fitting"

    kind = "uv_luminosity"
    _unit = DENSITY
    _advice = "Try another dust law, a larger floor, or a prior on early_evolution."
    _bins: Bins
    _dust: str | None
    _floor: float
    _abundance: Abundance

    def __init__(
        self,
        z: ArrayLike,
        magnitude: ArrayLike,
        width: ArrayLike,
        density: u.Quantity,
        error: u.Quantity | tuple[u.Quantity, u.Quantity],
        *,
        kind: ArrayLike = "value",
        confidence: float | None = None,
        dust: str | None = "overzier11",
        floor: float = 0.2,
        assumed: Cosmology | None = None,
        mass_function: str = "st",
        name: str = "UV luminosity function",
        **options: Any,
    ) -> None:
        table = Cosmology(H0=70, Om0=0.3) if assumed is None else as_cosmology(assumed)
        bins = checked_bins(
            z, magnitude, width, density, error, kind, confidence, table._background
        )
        bins.check()
        floor = to_scalar(to_number(floor, "floor", domain="non-negative"), "floor")
        if floor > 1:
            raise InputError(f"floor is a fraction of the density, as 0.2 is, but got {floor:g}.")
        self._set(
            name=str(name),
            _bins=bins,
            _dust=None if dust is None else choose("dust law", dust, DUST_LAWS),
            _floor=floor,
            _abundance=Abundance(mass_function, options),
        )

    @classmethod
    def read(
        cls,
        path: PathLike,
        *,
        columns: Mapping[str, str | int | tuple[str | int, str | int] | None] | None = None,
        units: Mapping[str, str | u.UnitBase] | None = None,
        width: ArrayLike | None = None,
        codes: Mapping[str | int, str] | None = None,
        **options: Any,
    ) -> Self:
        """Read a text, CSV, ECSV, FITS or VOTable file with one row for each bin.

        Whatever the file does not state is asked for, in an error that shows how to give it.

        Parameters
        ----------
        path : path-like
        columns : dict, optional
            For "z", "magnitude", "width", "density", "error" or "kind", the column's name or its
            number counted from 1; None leaves one out. "error" may be the pair (lower, upper).
        units : dict, optional
            For "density", if the file gives none, such as ``"1e-6 Mpc^-3 mag^-1"``.
        width : float or array_like, optional
            The bins' width in magnitudes, if no column has it.
        codes : dict, optional
            What the codes in the column "kind" mean, as in ``{0: "value", 2: "upper"}``, unless a
            comment says "2 for upper limits". The words themselves, "<" and ">" need none.
        **options
            The other arguments of `UVLuminosity`, such as `confidence` for upper limits.

        Returns
        -------
        UVLuminosity

        Examples
        --------
        >>> from astropy.table import QTable
        >>> phi = [3.2e-4, 2.8e-3] / u.Mpc**3
        >>> table = QTable({"z": [6, 6], "M_UV": [-20.5, -18.8], "phi": phi, "err": 0.1 * phi})
        >>> table.write("uvlf.ecsv")
        >>> len(UVLuminosity.read("uvlf.ecsv", width=0.5).data)
        2
        """
        named: dict[str, Any] = {} if hasattr(path, "itercols") else {"name": as_path(path).stem}
        found, used = read_bins(path, columns, units, width, codes)
        return cls(**named | found | options)._read_from(used)

    def select(self, chosen: ArrayLike) -> Self:
        """The same likelihood for some of its bins.

        Parameters
        ----------
        chosen : array_like of bool
            One for each row of `data`, as in ``uv.select(uv.data["z"] < 9)``.

        Returns
        -------
        UVLuminosity
        """
        mask = np.asarray(chosen)
        if mask.dtype != bool or mask.shape != self._bins.z.shape or not mask.any():
            raise InputError(
                f"chosen must be True or False for each of the {self._n_points} bins, and not all "
                f"False, but has the shape {mask.shape} and type {mask.dtype}."
            )
        return self._replaced(_bins=self._bins.taken(np.flatnonzero(mask)))

    def join(self, other: "UVLuminosity") -> Self:
        """One likelihood for the bins of two surveys, whose galaxies then follow one model.

        Parameters
        ----------
        other : UVLuminosity
            It must have the same dust, floor and mass function. Bins that overlap get a warning.

        Returns
        -------
        UVLuminosity
        """
        if not isinstance(other, UVLuminosity):
            raise InputError(f"other must be a UVLuminosity, but got {other!r}.")
        own, theirs = self.report_settings(), other.report_settings()
        if differ := [key for key in own if own[key] != theirs[key]]:
            raise InputError(
                f"The two differ in {differ[0]}: {own[differ[0]]!r} and {theirs[differ[0]]!r}. "
                "Build both with the same options."
            )
        (bins := Bins._make(map(np.append, self._bins, other._bins))).check()
        name = " + ".join(dict.fromkeys([self.name, other.name]))
        return self._replaced(_bins=bins, name=name)

    @property
    def references(self) -> tuple[str, ...]:  # type: ignore[override]
        """The works to cite; a fit adds those of the mass function that its dark matter gets."""
        return merge_references(
            ["Sabti, Munoz & Blas 2022, PRD 105, 043518"],
            [DUST_LAWS[self._dust].reference, SLOPES_REFERENCE] if self._dust else [],
        )

    def _references_in(self, state: State) -> tuple[str, ...]:
        return self._abundance.of(spectrum_in(state)).references

    def _nuisance(self) -> list[Parameter]:
        z = self._bins.z
        held = {"early_evolution"} if z.max() <= 10 else set()
        if np.ptp(z) == 0:
            held = {"early_evolution", "efficiency_evolution", "turnover_evolution"}
        return [one.changed(prior=0.0) if one.name in held else one for one in _PARAMETERS]

    def _data(self) -> QTable:
        bins = self._bins
        columns = {name: getattr(bins, name) for name in ("z", "magnitude", "width")}
        columns |= {
            k: getattr(bins, k) * DENSITY for k in ("density", "lower_error", "upper_error")
        }
        columns |= {"is_lower_limit": bins.kind == "lower", "is_upper_limit": bins.kind == "upper"}
        columns |= {"limit_count": bins.limit_count, "assumed_distance": bins.distance * u.Mpc}
        return QTable(columns)

    @property
    def _n_points(self) -> int:  # type: ignore[override]
        return len(self._bins.z)

    @cached_property
    def _errors(self) -> FloatArray:
        """The lower and the upper error of each bin, with the floor; 1 for an upper limit."""
        bins = self._bins
        errors = np.maximum([bins.lower_error, bins.upper_error], self._floor * bins.density)
        return np.where(bins.kind == "upper", 1.0, errors)

    @property
    def _constant(self) -> float:  # type: ignore[override]
        # A Gaussian with two widths is normalised by their mean. A limit is a probability.
        widths = self._errors.mean(axis=0)[self._bins.kind == "value"]
        return -float(np.log(math.sqrt(2 * math.pi) * widths).sum())

    @cached_property
    def _binned(self) -> BinnedModel:
        return BinnedModel(self._bins, self._dust, self._abundance)

    def _expected(self, spectrum: PowerSpectrum, p: Columns) -> FloatArray:
        return self._binned(spectrum, p)

    def _residuals(self, model: FloatArray) -> FloatArray:
        """Numbers with the sign of data - model, whose squares add up to -2 ln L."""
        bins, (lower, upper) = self._bins, self._errors
        short = bins.density - model
        residuals = np.where(short > 0, short / lower, short / upper * (bins.kind == "value"))
        if (empty := bins.kind == "upper").any():
            galaxies = bins.limit_count[empty] * model[:, empty] / bins.density[empty]
            residuals[:, empty] = -np.sqrt(2 * galaxies)
        return residuals

    def float_log_likelihood(self, state: State) -> FloatArray:
        """One ln L for each row of a fit's batch; see `Likelihood`."""
        return -0.5 * np.square(self._residuals(self._model(state))).sum(axis=1)

    def suggest_starts(self, state: State, rng: np.random.Generator) -> Mapping[str, ArrayLike]:
        """Parameters that give realistic galaxies, as starting points for the optimiser."""
        return _STARTS

    def report_settings(self) -> dict[str, Any]:
        """The choices that are stored with a fit."""
        return {"dust": self._dust, "floor": self._floor} | self._abundance.settings()

    def report_warnings(self, best: State) -> list[str]:
        """What lies outside the calibration of the mass function or of the dust."""
        z = self._binned.redshifts
        # Haloes of about this mass hold the galaxies that surveys see.
        warnings = self._abundance.of(spectrum_in(best))._warnings(
            np.float64(1e11), z[:, None, None]
        )
        if self._dust and z[0] < REDSHIFTS[0]:
            warnings.append(
                f"The UV slopes that give the dust are measured from z = {REDSHIFTS[0]}, and those "
                f"are used at z = {z[0]:g}."
            )
        return warnings

    def report_notes(self, best: State, draws: State) -> list[str]:
        """Notes on the assumptions behind a limit on the particle's mass."""
        spectrum = spectrum_in(best)
        if not spectrum._is_suppressed:
            return []
        model = self._abundance.of(spectrum).model
        way = f"the {self._abundance.options['filter']} filter" if self._abundance.filtered else ""
        return [
            f"The galaxies' haloes are counted with {way or repr(model)} on "
            f"{self._abundance.baseline!r}. A limit rests on the bins near magnitude "
            f"{self._bins.magnitude.max():.1f}, on one power law for the efficiency of light "
            f"haloes, and on dust={self._dust!r} and floor={self._floor:g}."
        ]

    def report_figure(self, best: State, draws: State) -> Curves:
        """The density against magnitude, with a line for each redshift."""
        bins, model = self._bins, self._model(best)
        smooth = self._binned.on_a_grid()
        spectrum, some = spectrum_in(draws), np.arange(min(draws.rows, _BAND_DRAWS))
        spectrum = spectrum._rows(some[:, None]) if spectrum.cosmo.shape else spectrum
        errors = np.where(bins.kind == "upper", 0.0, self._errors)
        limit = 1.0 * (bins.kind == "lower") - (bins.kind == "upper")
        return Curves(
            x=bins.magnitude * u.one,
            y=bins.density * DENSITY,
            error=errors.mean(axis=0),
            model=model[0],
            residual=self._residuals(model)[0],
            grid=smooth.bins.magnitude,
            line=smooth(spectrum_in(best), best.values)[0],
            draws=smooth(spectrum, {name: v[some] for name, v in draws.values.items()}),
            x_label="UV magnitude",
            y_label="galaxies",
            y_scale="log",
            series=Series("z", bins.z, smooth.bins.z, limit),
            bars={"y_low": bins.density - errors[0], "y_high": bins.density + errors[1]},
        )
