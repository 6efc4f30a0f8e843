"""How well fuzzy dark matter fits rotation curves, as a function of the boson mass.

The scan is a profile likelihood. With P the likelihood times the priors' penalties,

    delta_chi2(m22) = 2 [max ln P(NFW) - max ln P(soliton + NFW at m22)],

where each maximum is over all the other parameters. The search at each mass starts from the peaks
that `ridge` has followed along the grid.
"""

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import QTable
from numpy.typing import ArrayLike

from ..._boundary import FloatArray, owned, to_m22
from ..._distributions import Choice, LogUniform
from ..._frozen import Frozen
from ..._registry import merge_references, warn_once
from ..._workers import progress_bar
from ...data import RotationCurve
from ...exceptions import DataWarning, InputError, _warn
from ...io._api import printable
from ...profiles import Profile
from ...relations import CoreHaloRelation
from .._posterior import Posterior
from .._priors.joint import EmptyPriorError
from .._priors.parameters import as_choices
from .._priors.relations import is_fuzzy_relation
from .._quick import ridge
from .._sampling.modes import find_modes
from .._sampling.optimiser import polish
from .rotation_curve import FUZZY_KEYWORDS, RotationCurveFitter

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SOLITON_ONLY = ("r_c", "core_factor", "junction")
#: Starts of the optimiser at each mass, and more to share out if the masses are few.
_STARTS, _FEW = 8, 96


class M22Scan(Frozen):
    """The result of `scan_m22`.

    Attributes
    ----------
    m22 : ndarray
        The boson masses, in 1e-22 eV, rising.
    names : tuple of str
        The galaxies.
    delta_chi2 : ndarray
        Shape (galaxies, masses). The lowest chi-square of soliton+NFW less that of NFW alone,
        both with their priors' penalties. Positive values count against that mass.
    references : tuple of str
        The works to cite.

    Examples
    --------
    >>> scan = scan_m22(SPARC.download()["UGCA442"], [0.2, 2])
    >>> scan.to_table().colnames
    ['m22', 'combined', 'UGCA442']
    """

    m22: FloatArray
    names: tuple[str, ...]
    delta_chi2: FloatArray
    references: tuple[str, ...]

    def __init__(self) -> None:
        raise TypeError("An M22Scan comes from scan_m22(curves, m22).")

    @property
    def combined(self) -> FloatArray:
        """`delta_chi2` summed over the galaxies, which share the boson mass."""
        return self.delta_chi2.sum(axis=0)

    def to_table(self) -> QTable:
        """One row for each mass: "m22", "combined", and a column for each galaxy."""
        each = dict(zip(self.names, self.delta_chi2, strict=True))
        return QTable({"m22": self.m22, "combined": self.combined} | each)

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw each galaxy's `delta_chi2` against the boson mass, and their sum.

        Parameters
        ----------
        axes : matplotlib.axes.Axes, optional
            By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from ...plotting._api import plot_scan

        return plot_scan(self.m22, self.delta_chi2, self.combined, axes)

    def __repr__(self) -> str:
        which = self.names[0] if len(self.names) == 1 else f"{len(self.names)} galaxies"
        lowest = self.combined.argmin()
        return (
            f"<M22Scan of {which}: {len(self.m22)} masses from {self.m22[0]:.3g} to "
            f"{self.m22[-1]:.3g}; lowest delta_chi2 = {self.combined[lowest]:.2f} at "
            f"m22 = {self.m22[lowest]:.3g}>"
        )


def scan_m22(
    curves: RotationCurve | Iterable[RotationCurve] | Mapping[str, RotationCurve],
    m22: ArrayLike | None = None,
    *,
    progress: bool = True,
    **options: Any,
) -> M22Scan:
    """Profile the likelihood of "soliton_nfw" over the boson mass, galaxy by galaxy.

    At each mass every other parameter is optimised. Nothing is sampled, and no seed is needed.

    Parameters
    ----------
    curves : RotationCurve, or a list or mapping of them
    m22 : array_like, optional
        Boson masses in 1e-22 eV; by default 33 from 0.01 to 100.
    progress : bool
        Show a progress bar on standard error.
    **options
        The keywords of `RotationCurveFitter`, such as `priors`, `core_scatter` and `junction`.

    Returns
    -------
    M22Scan
        `delta_chi2` for each galaxy and mass.

    Notes
    -----
    A high `delta_chi2` counts against that mass, given the core-halo relation. A negative one says
    only that a core fits better than a cusp, as feedback would also have it.

    Examples
    --------
    >>> scan = scan_m22(SPARC.download()["UGCA442"], [0.2, 2])
    >>> print(scan.delta_chi2 > 0)  # whether the curve disfavours each mass
    [[False  True]]
    """
    named = _named(curves)
    masses = np.geomspace(0.01, 100, 33) if m22 is None else np.unique(to_m22(m22))
    if not masses.size:
        raise InputError("m22 is empty. Give at least one boson mass.")
    chosen = as_choices(options.pop("parameters", None))
    if "m22" in chosen:
        raise InputError("The scan sets m22, so parameters must not. Pass its values as m22=.")

    rows, warnings = [], []
    references: list[str] = []
    fallbacks: dict[float, list[str]] = {}
    with progress_bar("m22 scan", progress, total=len(named), unit="galaxy") as bar:
        for curve in named.values():
            scanner = _Scanner(curve, chosen, options)
            with np.errstate(all="ignore"):
                rows.append(scanner.delta_chi2(masses))
            references += scanner.plain.references
            warnings += scanner.warnings
            fallbacks |= scanner.fallbacks
            bar.update()
    references += Profile.models["soliton_nfw"].references
    if "r_c" not in chosen:
        relation = options.get("core_halo", "schive14")
        known = CoreHaloRelation.models[relation] if isinstance(relation, str) else relation
        references += known.references

    scan = M22Scan.__new__(M22Scan)
    scan._set(m22=owned(masses), names=tuple(named), delta_chi2=owned(np.array(rows)))
    scan._set(references=merge_references(references))
    where = ", ".join(f"{mass:.3g}" for mass in sorted(fallbacks))
    warn_once(warnings[:1] + [f"At m22 = {where}: {' '.join(s)}" for s in fallbacks.values()][:1])
    if (empty := np.isinf(scan.combined)).any():
        _warn(
            f"At m22 = {', '.join(f'{m:.3g}' for m in masses[empty])} the priors allow no halo as "
            "heavy as the lightest that can exist, so delta_chi2 is infinite there.",
            DataWarning,
        )
    return scan


class _Scanner:
    """One galaxy's posteriors with and without a soliton, and the search for their maxima."""

    def __init__(
        self, curve: RotationCurve, chosen: dict[str, Choice], options: dict[str, Any]
    ) -> None:
        self._curve, self._chosen, self._options = curve, chosen, options
        shared = {name: value for name, value in chosen.items() if name not in _SOLITON_ONLY}
        cold = {name: value for name, value in options.items() if name not in FUZZY_KEYWORDS}
        if is_fuzzy_relation(cold.get("concentration")):
            del cold["concentration"]
        self.plain = RotationCurveFitter(curve, "nfw", parameters=shared, **cold).posterior
        self.warnings: list[str] = []
        #: The masses at which a prior had to admit haloes that it leaves out elsewhere, and why.
        self.fallbacks: dict[float, list[str]] = {}
        self._rng = np.random.default_rng(0)

    def _composite(self, m22: Choice) -> Posterior:
        chosen = self._chosen | {"m22": m22}
        fitter = RotationCurveFitter(self._curve, "soliton_nfw", parameters=chosen, **self._options)
        # A maximum needs only to know whether any halo is allowed.
        return fitter.posterior._normalised_to(math.inf)

    def delta_chi2(self, masses: FloatArray) -> FloatArray:
        """Twice the fall in the highest log posterior, from NFW to the composite at each mass."""
        target, model = self.plain._target, self.plain._model
        peaks = find_modes(target, self._rng).peaks.x
        best, reference = polish(target, peaks, self._rng)
        self.warnings += model.halo_warnings(model.space.scalars(best))
        heights, starts = np.full(len(masses), -np.inf), None
        for i, mass in enumerate(masses):
            try:
                target = (posterior := self._composite(mass))._target
            except EmptyPriorError:
                continue
            if starts is None:
                free = self._composite(LogUniform(masses[0] / 2, masses[-1] * 2))
                starts = ridge(free, "m22", masses, self._rng, _STARTS + _FEW // len(masses))
            if said := posterior._prior.warnings():
                self.fallbacks[mass] = said
            rows = (
                starts[i] if len(starts[i]) and not said else find_modes(target, self._rng).peaks.x
            )
            heights[i] = polish(target, rows, self._rng)[1]
        return 2 * (reference - heights)


def _named(
    curves: RotationCurve | Iterable[RotationCurve] | Mapping[str, RotationCurve],
) -> dict[str, RotationCurve]:
    """The curves under distinct labels that can name the columns of a table."""
    listed = curves.values() if isinstance(curves, Mapping) else curves
    given = list(listed) if isinstance(listed, Iterable) else [listed]
    strays = [type(curve).__name__ for curve in given if not isinstance(curve, RotationCurve)]
    if strays or not given:
        raise InputError(
            "curves must be a RotationCurve, or a list or mapping of them, but holds "
            f"{strays[0] if strays else 'none'}. Take them from SPARC(folder)[name]."
        )
    labels = list(curves) if isinstance(curves, Mapping) else [curve.name for curve in given]
    named: dict[str, RotationCurve] = {}
    for number, (label, curve) in enumerate(zip(labels, given, strict=True), 1):
        label = printable(label) or f"curve {number}"
        if label in (*named, "m22", "combined"):
            raise InputError(
                f"The name {label!r} is taken. Give each galaxy once, under a name of its own."
            )
        named[label] = curve
    return named
