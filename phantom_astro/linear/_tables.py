"""Spectra given as numbers: their checks, interpolation and continuation beyond the ends.

A table is a spline of ln P in ln k. Everything else here compares it with the cosmology's
"eh98_full" spectrum, `cold_shape`. That continues the table at both ends, reveals a cut-off as a
ratio below 1, and exposes wrong units or a non-linear spectrum as a misfit.
"""

import math
from collections.abc import Callable, Set
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._boundary import FloatArray, Floats, owned, to_redshift, to_scalar, to_value
from .._constants import MPC3, PER_MPC
from .._frozen import Frozen
from .._registry import Model
from ..cosmology._api import PARTICLE, Cosmology
from ..exceptions import DataWarning, InputError, _warn
from ._suppression import default_suppression
from ._transfer import Formula, eh98_full

Function = Callable[[Floats], Floats]

#: Stands in for zero power, whose logarithm is needed.
_FLOOR = 1e-200
_FEWEST_ROWS = 8
_USUAL_SIGMA8 = 0.8
#: Beyond this factor, another sigma8 than the cosmology's is hardly deliberate.
WIDE_LEEWAY = 2.1


class Table(Frozen):
    """P(k) today in Mpc^3, at rising k in 1/Mpc.

    `normalise` says that its amplitude is arbitrary, and `cold` that it holds cold dark matter,
    to which a suppression may be applied. `halo_warning` is for those who count haloes with it.
    """

    k: FloatArray
    power: FloatArray
    label: str
    references: tuple[str, ...]
    normalise: bool
    cold: bool
    halo_warning: str
    #: The Boltzmann code that made it, with its options.
    recipe: Formula | None = None

    def __init__(
        self,
        k: FloatArray,
        power: FloatArray,
        label: str,
        *,
        references: tuple[str, ...] = (),
        normalise: bool = False,
        cold: bool = True,
        halo_warning: str = "",
    ) -> None:
        self._set(k=owned(k), power=owned(power), label=label, references=references)
        self._set(normalise=normalise, cold=cold, halo_warning=halo_warning)

    def made_by(self, recipe: Formula | None) -> "Table":
        """A copy that knows how to compute the table of another cosmology, and has none yet."""
        copy = Table.__new__(Table)
        copy._set(**self.__getstate__() | {"recipe": recipe})
        return copy

    def depends_on(self, parameters: Set[str]) -> bool:
        """Whether a change in these parameters of the cosmology calls for another table."""
        return bool(parameters - PARTICLE - ({"sigma8"} if self.normalise and self.cold else set()))

    def run_for(self, cosmo: Cosmology) -> "Table":
        """The table of another cosmology, from the same code. It is slow, and so is kept."""
        assert self.recipe is not None
        if (key := cosmo._cdm._key) not in self._runs:
            self._runs[key] = tabulated(self.recipe.model, self.recipe.options, cosmo)
        return self._runs[key]

    @cached_property
    def _runs(self) -> dict[tuple[Any, ...], "Table"]:
        return {}

    @cached_property
    def ln_power(self) -> Any:
        """A cubic spline of ln P in ln k, kept monotonic where the table is rough."""
        from scipy.interpolate import CubicHermiteSpline, CubicSpline, PchipInterpolator

        x, y = np.log(self.k), np.log(np.maximum(self.power, _FLOOR))
        steps = np.diff(x)
        bend = np.abs(np.diff(np.diff(y) / steps)) * np.maximum(steps[1:], steps[:-1])
        # A spline rings after a sharp dip, by a factor of four less at each node.
        rough = np.convolve(bend > 0.3, np.ones(21))[9:-9] > 0
        slopes = np.where(rough, PchipInterpolator(x, y)(x, 1), CubicSpline(x, y)(x, 1))
        return CubicHermiteSpline(x, y, slopes)

    def __call__(self, k: Floats) -> Floats:
        return np.exp(self.ln_power(np.log(k)))


def tabulated(model: Model, options: dict[str, Any], cosmo: Cosmology) -> Table:
    """The table of a Boltzmann code or of a file's reader; for a batch, that of its first row."""
    recipe = Formula(model, options, cosmo.h)
    first = cosmo._rows(0) if cosmo.shape else cosmo
    table = model.formula(first, **options)
    return table.made_by(recipe) if model.scenario == "CDM" else table


def user_table(
    k: FloatArray,
    power: FloatArray,
    cosmo: Cosmology,
    z: ArrayLike,
    label: str,
    *,
    leeway: float | None = WIDE_LEEWAY,
    **facts: Any,
) -> Table:
    """The `Table` for a user's rows at redshift z, with a warning if they look suspect.

    `leeway` is the factor by which their sigma8 may differ from the cosmology's. With None they
    are not inspected.
    """
    k, power = _sorted_rows(k, power, label)
    power = power / cosmo._background.growth(to_scalar(to_redshift(z), "z")) ** 2
    table = Table(k, power, label, **facts)
    if leeway and (sentence := _wrong_amplitude(table, cosmo, leeway) or _suspicion(table, cosmo)):
        _warn(sentence, DataWarning)
    # Beyond 200/Mpc, gas pressure or a slightly different ns can halve a cold spectrum too.
    near, far = (_share_of_cold(table, cosmo, reach) for reach in (200.0, math.inf))
    if cosmo.scenario == "CDM" and near > 0.5 and far > 1e-3:
        return table
    return Table(k, power, label, cold=False, **facts)


def _sorted_rows(k: FloatArray, power: FloatArray, source: str) -> tuple[FloatArray, FloatArray]:
    """A user's rows by rising k, without exact repeats."""
    if not (np.diff(k) > 0).all():
        k, power = np.unique(np.column_stack((k, power)), axis=0).T
    if (same := np.diff(np.log(k)) == 0).any():
        raise InputError(
            f"The spectrum from {source} has several values of P at "
            f"k = {k[np.argmax(same)]:.6g}/Mpc. Keep one spectrum, at one redshift."
        )
    if np.count_nonzero(power) < _FEWEST_ROWS:
        raise InputError(
            f"The spectrum from {source} has power at only {np.count_nonzero(power)} wavenumbers. "
            f"A spectrum needs at least {_FEWEST_ROWS}; a few hundred resolve the baryon wiggles."
        )
    return k, power


def primordial_slope(cosmo: Cosmology) -> float:
    """ns; a table does not need it, so a typical value serves if the cosmology has none."""
    return 0.965 if cosmo.ns is None else float(cosmo.ns)


def cold_shape(k: Floats, cosmo: Cosmology) -> Floats:
    """The cold spectrum, in arbitrary units, with which tables are continued and compared."""
    return k ** primordial_slope(cosmo) * eh98_full(k, cosmo) ** 2


def cold_amplitude(table: Table, cosmo: Cosmology) -> float:
    """The factor that matches `cold_shape` to the table on scales that no cut-off reaches."""
    k = np.clip(np.geomspace(0.005, 0.02, 9), table.k[0], table.k[-1])
    return float(np.median(table(k) / cold_shape(k, cosmo)))


def continued(table: Table, cosmo: Cosmology, suppression: Function | None) -> Function:
    """The table, continued at both ends in the shape of `cold_shape`.

    `suppression` is the T_s that the table is said to contain; it shapes the tail if the table
    ends before the cut-off. A table that ends falling faster than this shape keeps doing so.
    """
    first, last = table.k[0], table.k[-1]
    cut = suppression if suppression is not None and suppression(last) > 0.5 else None

    def shape(k: Floats) -> Floats:
        return cold_shape(k, cosmo) * (1.0 if cut is None else cut(k) ** 2)

    below, above = table.power[[0, -1]] / shape(np.array([first, last]))
    tail = np.geomspace(max(first, last / 1.5), last, 16)
    tilt = min(np.polyfit(np.log(tail), np.log(table(tail) / shape(tail)), 1)[0], 0.0)

    def power(k: Floats) -> Floats:
        k = np.asarray(k)
        result = np.array(table(np.clip(k, first, last)))
        low, high = k < first, k > last
        if low.any():
            result[low] = below * shape(k[low])
        if high.any():
            result[high] = above * shape(k[high]) * (k[high] / last) ** tilt
        return result[()]

    return power


def sigma8_of(power: Function, cosmo: Cosmology) -> float:
    """The top-hat sigma in 8 Mpc/h of a spectrum, to about 1e-4."""
    x = np.geomspace(1e-3, 1e3, 2000)
    k, window = x * cosmo._background.h / 8, 3 * (np.sin(x) - x * np.cos(x)) / x**3
    return math.sqrt(np.trapezoid(k**3 * power(k) * window**2, np.log(k)) / (2 * math.pi**2))


def _wrong_amplitude(table: Table, cosmo: Cosmology, leeway: float) -> str:
    """What a table may hold, if it is far from the cosmology's amplitude."""
    if table.normalise:
        return ""
    h, wanted = cosmo._background.h, cosmo.sigma8 or _USUAL_SIGMA8
    scale = (wanted / sigma8_of(lambda k: cold_shape(k, cosmo), cosmo)) ** 2
    found = sigma8_of(continued(table, cosmo, None), cosmo)
    # A cut-off lowers sigma8, but leaves the largest scales alone.
    ratios = found / wanted, math.sqrt(cold_amplitude(table, cosmo) / scale)

    def misfit(k_factor: float, factor: FloatArray | float) -> FloatArray:
        k, power = (x[:: len(x) // 500 + 1] for x in (table.k * k_factor, table.power * factor))
        inside = (k > 1e-3) & (k < 0.2) & (power > 0)
        if inside.sum() < 4:
            return np.full(1, np.inf)
        return np.log(power[inside] / (scale * cold_shape(k[inside], cosmo)))

    readings: dict[str, tuple[float, Any]] = {
        "Delta^2 (Δ²) = k^3 P / (2 pi^2) in place of P": (
            1,
            2 * (math.pi / table.k) ** 2 / table.k * h**3,
        ),
        "P in Gpc^3 or (Gpc/h)^3": (1, 1e9),
        "k per Gpc and P in Gpc^3": (1e-3, 1e9),
        "k per kpc and P in kpc^3": (1e3, 1e-9),
        "P in kpc^3 or (kpc/h)^3": (1, 1e-9),
        "P without the factor (2 pi)^3": (1, (2 * math.pi) ** 3),
        "k in 1/Mpc and P in Mpc^3, without h": (1 / h, h**3),
        "P in Mpc^3, without h": (1, h**3),
        "k in h/Mpc and P in (Mpc/h)^3": (h, h**-3),
    }
    errors = {text: np.abs(misfit(*factors)).mean() for text, factors in readings.items()}
    best, plain = min(errors, key=errors.__getitem__), misfit(1, 1.0)
    # A wrong h changes the shape, which tells it from another amplitude.
    by_shape = (
        leeway < WIDE_LEEWAY
        and errors[best] < 0.06
        and np.isfinite(plain).all()
        and np.ptp(plain) > 0.4
    )
    if not by_shape and any(1 / leeway < ratio < leeway for ratio in ratios):
        return ""
    cause = f"It seems to hold {best}. " if errors[best] < 0.3 else ""
    scatter = np.abs(plain - plain.mean()).mean() if np.isfinite(plain).all() else math.inf
    if 2e-3 < ratios[0] < 1 and scatter < min(0.15, errors[best] - 0.05):
        z = float(cosmo._background.redshift_of_growth(np.float64(ratios[0])))
        cause = f"That is the amplitude of z = {z:.2g}. "
    return (
        f"The spectrum from {table.label} has sigma8 (σ8) = {found:.3g} today, where {wanted:.3g} "
        f"is expected. {cause}Check its units (k_unit and power_unit for a file), its redshift "
        "(z), and that it is P(k) itself. It is used as it is."
    )


def _suspicion(table: Table, cosmo: Cosmology) -> str:
    """How a user's table disagrees with a linear spectrum of this cosmology, if it does."""
    h = cosmo._background.h
    start, end = max(0.2 * h, table.k[0]), min(3 * h, table.k[-1])
    if end > 1.5 * start:
        k = np.array([start, end])
        ratio = np.asarray(table(k) / cold_shape(k, cosmo))
        # Non-linear growth gives 5 to 15 today; a wrong Om0 or ns gives some tens of per cent.
        if ratio[1] > 1.6 * ratio[0] > 1e-150:
            return (
                f"The spectrum from {table.label} looks non-linear: from k = {start:.2g} to "
                f"{end:.2g}/Mpc it gains a factor {ratio[1] / ratio[0]:.1f} on the linear shape "
                "for this cosmology. sigma and all halo statistics need the linear spectrum "
                "(do_nonlinear = 0 in CAMB)."
            )
    if (suppression := default_suppression(cosmo)) is not None:
        expected = float(suppression(table.k[-1]) ** 2)
        if expected < 0.7 and _share_of_cold(table, cosmo, math.inf) > max(1.25 * expected, 0.6):
            return (
                f"The cosmology is {cosmo.scenario}, but the spectrum from {table.label} shows no "
                "cut-off, and is used as it is. To suppress a cold table, read it with the CDM "
                "cosmology and pass it on, as in PowerSpectrum(cosmo, baseline=that). For a "
                "mixture with cold dark matter, set f_wdm or f_fdm."
            )
    return ""


def mixture_warnings(table: Table, cosmo: Cosmology) -> list[str]:
    """A warning if the dark matter is all warm or all fuzzy, but the table's cut-off levels off."""
    suppression = default_suppression(cosmo)
    if suppression is None or cosmo.scenario not in ("WDM", "FDM"):
        return []
    end = float(table.k[-1])
    earlier, left = (_share_of_cold(table, cosmo, k) for k in (end / 2, end))
    # Several points, since a fuzzy cut-off passes through zero.
    expected = np.max(suppression(np.geomspace(end / 1.2, end, 8)) ** 2)
    if left < max(2e-3, 30 * expected, 0.1 * earlier):
        return []
    name, kind = ("f_wdm", "warm") if cosmo.scenario == "WDM" else ("f_fdm", "fuzzy")
    return [
        f"The spectrum from {table.label} keeps {100 * left:.2g}% of the cold power far below its "
        f"cut-off, as if only part of the dark matter were {kind}, but the model is for all of it "
        f"and would be far off. Give that part, as in cosmo.clone({name}=0.1)."
    ]


def _share_of_cold(table: Table, cosmo: Cosmology, k: float) -> float:
    """The table's power over that of cold dark matter, at k or else at its end."""
    k = min(k, table.k[-1])
    return float(table(k) / cold_shape(k, cosmo)) / cold_amplitude(table, cosmo)


def checked_columns(
    k: u.Quantity, power: u.Quantity, cosmo: Cosmology, name: str = "power"
) -> tuple[FloatArray, FloatArray]:
    """A user's k and P as floats, in 1/Mpc and Mpc^3."""
    h = cosmo._background.h
    k = to_value(k, PER_MPC, "k", h=h)
    power = to_value(power, MPC3, name, h=h, domain="non-negative")
    if np.ndim(k) != 1 or np.shape(power) != np.shape(k):
        raise InputError(
            f"k and {name} must be one-dimensional and equally long, but their shapes are "
            f"{np.shape(k)} and {np.shape(power)}."
        )
    return k, power
