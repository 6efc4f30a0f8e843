"""Spectra given as numbers: their checks, interpolation and continuation beyond the ends."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .._boundary import FloatArray, Floats, owned, to_redshift, to_scalar
from .._frozen import Frozen
from ..cosmology._api import Cosmology
from ..exceptions import DataWarning, InputError, _warn
from ._suppression import default_suppression
from ._transfer import eh98_full

Function = Callable[[Floats], Floats]

#: Stands in for zero power, whose logarithm is needed.
_FLOOR = 1e-200
_FEWEST_ROWS = 8


class Table(Frozen):
    """P(k) today in Mpc^3, at rising k in 1/Mpc.

    `normalise` says that its amplitude is arbitrary, and `cold` that it holds cold dark matter,
    to which a suppression may be applied. `halo_remark` is for those who count haloes with it.
    """

    k: FloatArray
    power: FloatArray
    label: str
    references: tuple[str, ...]
    normalise: bool
    cold: bool
    halo_remark: str

    def __init__(
        self,
        k: FloatArray,
        power: FloatArray,
        label: str,
        *,
        references: tuple[str, ...] = (),
        normalise: bool = False,
        cold: bool = True,
        halo_remark: str = "",
    ) -> None:
        self._set(k=owned(k), power=owned(power), label=label, references=references)
        self._set(normalise=normalise, cold=cold, halo_remark=halo_remark)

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


def user_table(
    k: FloatArray,
    power: FloatArray,
    cosmo: Cosmology,
    z: Any,
    label: str,
    *,
    inspect: bool = True,
    **facts: Any,
) -> Table:
    """The `Table` for a user's rows at redshift z; warns if `inspect` finds them suspect."""
    k, power = _sorted_rows(k, power, label)
    power = power / cosmo._background.growth(to_scalar(to_redshift(z), "z")) ** 2
    table = Table(k, power, label, **facts)
    if inspect and (sentence := _suspicion(table, cosmo)):
        _warn(sentence, DataWarning)
    # Beyond 200/Mpc, gas pressure or a slightly different ns can halve a cold spectrum too.
    near, far = (_share_of_cold(table, cosmo, reach) for reach in (200.0, math.inf))
    if cosmo.scenario == "CDM" and near > 0.5 and far > 1e-3:
        return table
    return Table(k, power, label, cold=False, **facts)


def _sorted_rows(k: FloatArray, power: FloatArray, source: str) -> tuple[FloatArray, FloatArray]:
    """A user's rows by rising k, without exact repeats."""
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


def _suspicion(table: Table, cosmo: Cosmology) -> str:
    """How a user's table disagrees with a linear spectrum of this cosmology, if it does."""
    h = cosmo._background.h
    start, end = max(0.2 * h, table.k[0]), min(3 * h, table.k[-1])
    if end > 1.5 * start:
        k = np.array([start, end])
        ratio = table(k) / cold_shape(k, cosmo)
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
                "cosmology and pass it on, as in PowerSpectrum(cosmo, baseline=that)."
            )
    return ""


def _share_of_cold(table: Table, cosmo: Cosmology, k: float) -> float:
    """The table's power over that of cold dark matter, at k or else at its end."""
    k = min(k, table.k[-1])
    return float(table(k) / cold_shape(k, cosmo)) / cold_amplitude(table, cosmo)
