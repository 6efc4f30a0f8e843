"""The soliton and the NFW halo fitted apart, in the best of many radial windows.

This is the method of Appendix C of the PHANTOM paper. For each trial radius, a soliton is fitted to
the bins inside it, or an NFW halo to those outside it, by minimising

    S = sum (log10 rho_data - log10 rho_model)^2.

The soliton and the halo with the best score are joined where they cross. If they do not cross, a
bound of the trial radii is raised, and the scan repeats.
"""

import math
import textwrap
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.table import QTable, vstack

from ..._boundary import FloatArray, Floats, to_count, to_number, with_unit
from ..._constants import DENSITY
from ..._frozen import Frozen
from ..._numerics.roots import bracketed_root
from ..._registry import choose, merge_references
from ...exceptions import InputError
from ...profiles import NFWProfile, Profile, SolitonNFWComposite, SolitonProfile
from ...profiles._api import implied_m22
from .._results.result import _Best

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ...plotting._api import GivenAxes

_REFERENCE = "Chowdhury, PHANTOM, Appendix C"
_TRIALS = 100
_FEWEST_BINS = 5
_RETRY_STEP = 0.2
_BOUNDS = ("soliton_low", "soliton_high", "nfw_low", "nfw_high")
# Each scores S, the sum of squared residuals in log10 density, over n bins with two parameters.
_STATISTICS = {
    "chi2": lambda s, n: s / (n - 2),
    "rmse": lambda s, n: np.sqrt(s / n),
    "aic": lambda s, n: n * np.log(s / n) + 4,
    "bic": lambda s, n: n * np.log(s / n) + 2 * np.log(n),
}


class WindowScan(Frozen):
    """What `ProfileFitter.scan` returns: a composite without error bars.

    Attributes
    ----------
    profile : SolitonNFWComposite
        The best soliton joined to the best NFW halo.
    statistic : str
        What chose the windows.
    retries : int
        How often a scan bound was raised to make the two cross.
    notes : tuple of str
        Every warning of the scan.

    Examples
    --------
    >>> nfw = NFWProfile(1e7 * u.Msun / u.kpc**3, 10 * u.kpc)
    >>> halo = SolitonNFWComposite(SolitonProfile(r_c=0.2 * u.kpc, m22=1), nfw)
    >>> r = np.geomspace(0.02, 50, 80) * u.kpc
    >>> scan = ProfileFitter(r, halo.density(r), "soliton_nfw").scan()
    >>> print(f"{scan.best['m22']:.2f}")
    1.00
    """

    profile: SolitonNFWComposite
    statistic: str
    retries: int
    notes: tuple[str, ...]
    _r: FloatArray
    _rho: FloatArray
    _name: str
    _cuts: tuple[float, float]
    _windows: dict[str, Any]

    def __init__(self) -> None:
        raise TypeError("A WindowScan comes from ProfileFitter.scan().")

    @property
    def best(self) -> dict[str, u.Quantity]:
        """rho_c, r_c, rho_s, r_s, r_junction and m22, and the edges of the chosen windows."""
        p = self.profile._values
        units = {"rho_c": DENSITY, "r_c": u.kpc, "rho_s": DENSITY, "r_s": u.kpc}
        return _Best(
            {name: p[name] * unit for name, unit in units.items()},
            r_junction=self.profile._junction * u.kpc,
            m22=float(implied_m22(p["rho_c"], p["r_c"])),
            r_cut_soliton=self._cuts[0] * u.kpc,
            r_cut_nfw=self._cuts[1] * u.kpc,
        )

    @property
    def windows(self) -> QTable:
        """Every window of the last scan, with its component, edge, bins, fit and score."""
        return QTable(self._windows, copy=True)

    @property
    def references(self) -> tuple[str, ...]:
        """The works to cite."""
        return merge_references(self.profile.references, [_REFERENCE])

    def plot(self, axes: "GivenAxes" = None) -> tuple["Axes", "Axes"]:
        """Draw the data, the composite, its two parts and the residuals.

        Parameters
        ----------
        axes : pair of matplotlib.axes.Axes, optional
            For the fit and for the residuals, in dex. By default a new figure is made.

        Returns
        -------
        main, residual : matplotlib.axes.Axes
        """
        from ...plotting._api import plot_fit

        grid = np.geomspace(self._r[0], self._r[-1], 300)
        residual = np.log10(self._rho / self.profile._density(self._r))
        points = {"x": self._r * u.kpc, "y": self._rho * DENSITY, "residual": residual}
        lines = {"x": grid, "model": self.profile._density(grid)}
        for i, part in enumerate((self.profile.soliton, self.profile.nfw)):
            lines[f"component_{i}"] = part._density(grid)
        return plot_fit(
            QTable(points),
            QTable(lines),
            axes,
            title=self._title,
            components=["soliton", "NFW"],
            x_label="radius",
            y_label="density",
            x_scale="log",
            y_scale="log",
            residual_unit="dex",
        )

    @property
    def _title(self) -> str:
        name = "".join(c if c.isprintable() else " " for c in self._name)
        return "window scan" + (f" of {name}" if name else "")

    def __repr__(self) -> str:
        head = f"{self._title}: {len(self._r)} bins, by {self.statistic}, {self.retries} retries"
        rows = [f"{name:<14} {value:.4g}" for name, value in self.best.items()]
        notes = [textwrap.fill(f"Note: {n}", 100, subsequent_indent="  ") for n in self.notes]
        return "\n".join([head, *rows, *notes])


def scan_windows(
    r: FloatArray,
    rho: FloatArray,
    name: str,
    *,
    guess: float | None,
    statistic: str,
    soliton_range: tuple[float, float],
    nfw_range: tuple[float, float],
    retries: int,
    retry_bound: str,
) -> WindowScan:
    """Scan sorted, positive bins; see `ProfileFitter.scan`."""
    statistic = choose("statistic", statistic, _STATISTICS)
    raised = _BOUNDS.index(choose("retry_bound", retry_bound, _BOUNDS))
    retries = to_count(retries, "retries", 0)
    bounds = np.array([_pair(soliton_range, "soliton_range"), _pair(nfw_range, "nfw_range")])
    guess = _half_density_radius(r, rho) if guess is None else guess

    for attempt in range(retries + 1):
        if attempt:
            bounds.flat[raised] += _RETRY_STEP
            bounds[:, 0] = bounds.min(axis=1)
        tables = [
            _fit_windows(part, r, rho, np.linspace(low, high, _TRIALS) * guess, statistic)
            for part, (low, high) in zip(("soliton", "nfw"), bounds, strict=True)
        ]
        core, halo = (table[np.argmin(table["score"])] for table in tables)
        profile: Any = SolitonNFWComposite._from_floats(
            rho_c=core["density"].value,
            r_c=core["radius"].value,
            rho_s=halo["density"].value,
            r_s=halo["radius"].value,
        )
        if crosses := bool(profile._crosses) and r[0] <= profile._junction <= r[-1]:
            break

    notes = [
        f"The {row['component']} window does not determine the scale radius, which ran to "
        f"{row['radius']:.3g}. Check that the data show this component."
        for row in (core, halo)
        if not row["bounded"]
    ]
    if not crosses:
        notes.append(
            f"The soliton and the NFW halo do not cross within the data after {attempt} retries, "
            f"and are joined at {profile._junction:.4g} kpc. Try other ranges, or run()."
        )
    windows = vstack(tables)
    result = WindowScan.__new__(WindowScan)
    result._set(profile=profile, statistic=statistic, retries=attempt, notes=tuple(notes))
    result._set(_r=r, _rho=rho, _name=name, _cuts=(core["r_cut"].value, halo["r_cut"].value))
    result._set(_windows={key: np.array(windows[key], subok=True) for key in windows.colnames})
    return result


def _pair(value: tuple[float, float], name: str) -> FloatArray:
    pair = np.asarray(to_number(value, name))
    if np.shape(pair) != (2,) or pair[0] > pair[1]:
        raise InputError(f"{name} must be (low, high) in core radii, but got {value!r}.")
    return pair


def _half_density_radius(r: FloatArray, rho: FloatArray) -> float:
    # A running median, so that one noisy bin sets neither the centre nor the edge.
    smooth = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(rho, 1, "edge"), 3), axis=1)
    half = np.median(rho[:3]) / 2
    below = np.flatnonzero(smooth[1:] < half)
    if not below.size:
        raise InputError(
            "The density never falls to half its central value, so there is no core radius to "
            "start from. Give data that reach further out, or pass r_c."
        )
    pair = [below[0] + 1, below[0]]
    return math.exp(np.interp(math.log(half), np.log(smooth[pair]), np.log(r[pair])))


def _fit_windows(
    part: str, r: FloatArray, rho: FloatArray, cuts: FloatArray, statistic: str
) -> QTable:
    """Least squares in log density for each window with enough bins."""
    inside = r <= cuts[:, None] if part == "soliton" else r > cuts[:, None]
    count = inside.sum(axis=1)
    if not (usable := count >= _FEWEST_BINS).any():
        raise InputError(
            f"No {part} window, with its edge from {cuts[0]:.3g} to {cuts[-1]:.3g} kpc, holds "
            f"{_FEWEST_BINS} bins. Change {part}_range or r_c, give more bins, or use run()."
        )
    inside, count, cuts = inside[usable], count[usable], cuts[usable]

    def unit_profile(ln_scale: Floats) -> Profile:
        scale = np.exp(ln_scale)[:, None]
        if part == "soliton":
            return SolitonProfile._from_floats(rho_c=1.0, r_c=scale)
        return NFWProfile._from_floats(rho_s=1.0, r_s=scale)

    def residuals(ln_scale: Floats) -> tuple[FloatArray, FloatArray]:
        """In each window, with the amplitude solved for; and that amplitude's log10."""
        offsets = inside * np.log10(rho / unit_profile(ln_scale)._density(r))
        amplitude = offsets.sum(axis=1) / count
        return inside * (offsets - amplitude[:, None]), amplitude

    def gradient(ln_scale: Floats) -> FloatArray:
        return np.sum(residuals(ln_scale)[0] * unit_profile(ln_scale)._slope(r), axis=1)

    # A coarse search finds the right valley, and the zero of the gradient its floor.
    grid = np.arange(math.log(r[0] / 100), math.log(100 * r[-1]), 0.25)
    offsets = np.log10(rho / unit_profile(grid)._density(r))
    coarse = offsets**2 @ inside.T - (offsets @ inside.T) ** 2 / count
    nearest = grid[np.argmin(coarse, axis=0)]
    root = bracketed_root(gradient, nearest - 0.25, nearest + 0.25, 1e-10)
    ln_scale = np.where(np.isnan(root), nearest, root)
    misfit, amplitude = residuals(ln_scale)
    squares = np.maximum(np.sum(misfit**2, axis=1), 1e-300)
    return QTable(
        {
            "component": np.full(len(cuts), part),
            "r_cut": with_unit(cuts, u.kpc),
            "bins": count,
            "density": with_unit(10**amplitude, DENSITY),
            "radius": with_unit(np.exp(ln_scale), u.kpc),
            "score": _STATISTICS[statistic](squares, count),
            "bounded": ~np.isnan(root),
        }
    )
