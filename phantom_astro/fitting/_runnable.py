"""The `run` method that a posterior and the fitters share."""

from .._frozen import Frozen
from .._registry import warn_once
from ..exceptions import ConvergenceWarning, _warn
from ._results.result import FitResult


class Runnable(Frozen):
    """The base of `Posterior` and of the fitters, which gives them `run`."""

    def run(
        self,
        seed: int | None = None,
        *,
        walkers: int = 256,
        min_effective: int = 1000,
        max_steps: int = 20_000,
        progress: bool = True,
    ) -> FitResult:
        """Find the posterior's maximum, sample until the chain has converged, and get the evidence.

        Parameters
        ----------
        seed : int, optional
            One seed gives one result. By default a fresh one is drawn, and kept in the result.
        walkers : int
            Size of the ensemble, at least 32.
        min_effective : int
            Effective samples to reach. The chain must also be 50 autocorrelation times long.
        max_steps : int
            Steps of each walker, burn-in included, after which to give up.
        progress : bool
            Show a progress bar on standard error.

        Returns
        -------
        FitResult

        Warns
        -----
        ConvergenceWarning
            If the chain stopped short, a parameter sits against a bound of its prior, or the
            evidence cannot be trusted.

        Notes
        -----
        1. Particles are tempered from the prior to the posterior, which finds broad modes.
        2. Newton's method starts from well separated points, some far out in the Gaussian priors,
           which finds narrow ones. A logarithmic barrier lets it follow the edge of the allowed
           region.
        3. A mixture of Student t distributions, bent to follow curved ridges, is fitted to both.
        4. emcee runs the ensemble. Four steps in five propose from the mixture, which lets walkers
           jump between modes; the rest are local and differential-evolution steps.
        5. If the chain mixes slowly, the mixture is fitted anew and the steps so far become
           burn-in. The samples that are kept come from one fixed, reversible kernel.
        6. The highest samples and peaks are polished to give the maximum.

        The autocorrelation time is the larger of the usual windowed sum and an estimate from the
        scatter between the walkers' means. The second grows without limit if walkers keep to
        separate modes, so such a chain never passes.

        The result's notes report a misfit at a reduced chi-square above 2 with p < 0.001, and a
        parameter that lies over 4 widths from its prior's centre.
        """
        fit = self._run(
            seed,
            walkers=walkers,
            min_effective=min_effective,
            max_steps=max_steps,
            progress=progress,
        )
        return warn_of(fit)

    def _run(self, seed: int | None, *, progress: bool = False, **options: int) -> FitResult:
        """`run` without its warnings, which stay in the result's notes."""
        raise NotImplementedError


def warn_of(fit: FitResult) -> FitResult:
    """Issue the warnings that a fit has recorded, and return it."""
    warn_once(fit._record["warnings"]["calibration"])
    if warnings := fit._record["warnings"]["convergence"]:
        _warn(f"{fit._title}: {' '.join(warnings)}", ConvergenceWarning)
    return fit
