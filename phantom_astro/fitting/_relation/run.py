"""`fit_relation`: from many fits to the posterior of a power law, and the checks on it.

The likelihood is a sum over each fit's samples, and so is noisy. With N samples of an object, of
which N_eff count under the relation, ln L has the variance sum(1 / N_eff - 1 / N) (Talbot & Golomb
2023, MNRAS 526, 3495). The result warns if that reaches 1, or if any N_eff is below 10.
"""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from ..._distributions import Choice
from .._model.halo import HaloDefaults
from .._posterior import Posterior
from .._results.result import FitResult
from .._runnable import warn_of
from .inputs import Stored, few, power_law
from .likelihood import PowerLaw

#: The sums are trusted while the variance of ln L is below this, and each object has this many
#: effective samples.
_MOST_VARIANCE, _FEWEST_SAMPLES = 1.0, 10


def fit_relation(
    fits: Iterable[Stored] | Mapping[str, Stored] | str | os.PathLike[str],
    y: str,
    x: str | ArrayLike | Mapping[str, ArrayLike],
    *,
    pivot: u.Quantity | float | None = None,
    x_against: str | None = None,
    shared: Iterable[str] | None = None,
    parameters: Mapping[str, Choice] | None = None,
    seed: int | None = None,
    progress: bool = True,
    **run: int,
) -> FitResult:
    """Fit a power law with scatter between two quantities of many fits, from their samples.

    The model is log10 y = log10 amplitude + slope log10(x / pivot), with Gaussian scatter. Each
    fit's own prior on the two is divided out, and the distribution of x is fitted too, so that
    correlated errors do not pass for a slope (Kelly 2007; Hogg, Myers & Bovy 2010).

    Parameters
    ----------
    fits : list or dict of FitResult or of paths, or the folder of a catalogue
        One for each object, all of one halo. Wide priors serve best, such as ``priors="flat"``.
    y : str
        A free or derived quantity of the fits.
    x : str, array_like or dict
        Another one; or its known value for each fit, in their order or by their names.
    pivot : Quantity or float, optional
        The x at which y is the "amplitude". By default the objects' median, to one digit.
    x_against : str, optional
        A third quantity, such as "stellar_mass", of which x is a second power law. That ties down
        an x that the fits measure poorly. By default log10 x is Gaussian.
    shared : list of str, optional
        Parameters that have one value in all the fits, and the same Gaussian prior. Their error
        does not average down. The default is "calibration", if all have the same prior for it.
    parameters : dict, optional
        A prior, or a value to hold, for any parameter of the relation, as in ``{"scatter": 0}``.
    seed, progress, **run
        As in `Posterior.run`.

    Returns
    -------
    FitResult
        Its samples have "amplitude", "slope", and "scatter" in dex. Unless x is known, they also
        have its median "x_amplitude" and its "x_scatter", and with `x_against` an "x_slope". Its
        figure shows each object's median and 68% interval, given the fitted distribution of x.

    Warns
    -----
    ConvergenceWarning
        If the fits have too few samples where the relation puts them, or had not converged.

    Notes
    -----
    The objects count as a fair sample: no selection on y is modelled. The evidence can be compared
    only between relations for the same quantities of the same fits. The samples are moved with a
    shared parameter along their regression on it, which holds while its prior is narrow.

    Examples
    --------
    >>> sparc = SPARC.download()
    >>> names = ["NGC2403", "NGC3198", "NGC6503", "UGC06983"]
    >>> fits = [RotationCurveFitter(sparc[name]).run(seed=1) for name in names]
    >>> held = {"slope": -0.1, "scatter": 0.11}
    >>> fit = fit_relation(fits, "concentration", "M200", parameters=held, seed=1)
    >>> fit.samples.colnames
    ['amplitude', 'log_posterior']
    """
    likelihood, unconverged = power_law(fits, y, x, x_against, pivot, shared)
    posterior = Posterior._of(
        "fit_relation",
        HaloDefaults(),
        likelihoods=[likelihood],
        parameters=parameters,
        name=likelihood.name,
    )
    fit = posterior._run(seed, progress=progress, **run)
    warnings, notes = _checks(likelihood, fit)
    if unconverged:
        warnings.append(f"The fits to {few(unconverged)} had not converged. Run them further.")
    record: dict[str, Any] = fit._record | {"notes": [*fit._record["notes"], *notes]}
    record["warnings"] = record["warnings"] | {
        "convergence": record["warnings"]["convergence"] + warnings
    }
    return warn_of(FitResult._from_parts(fit._tables, record))


def _checks(likelihood: PowerLaw, fit: FitResult) -> tuple[list[str], list[str]]:
    """Warnings and notes on how many samples the sums rest on, across the relation's posterior."""
    samples, best = fit._tables["samples"], fit._tables["best"]
    rows = np.random.default_rng(0).integers(len(samples), size=64)
    columns = {**best[np.zeros(64, int)].columns, **samples[rows].columns}
    p = {name: np.asarray(values)[:, None] for name, values in columns.items()}
    members = likelihood._members
    effective = np.median(likelihood.effective_samples(p), axis=1)
    variance = float(np.sum(1 / effective - [1 / one.independent for one in members]))
    worst = members[int(effective.argmin())].name
    sentence = (
        f"The sums rest on {effective.min():.0f} effective samples or more an object (the fewest "
        f"in {worst}), and leave ln L a variance of {variance:.2g}."
    )
    if variance < _MOST_VARIANCE and effective.min() >= _FEWEST_SAMPLES:
        return [], [sentence]
    poor = [one.name for one, n in zip(members, effective, strict=True) if n < _FEWEST_SAMPLES]
    return [
        f"{sentence} Do not trust this relation: {few(poor) if poor else 'the fits'} had too few "
        "samples where it lies. Fit again with wider priors or a higher min_effective, or leave "
        "out objects that lie far off."
    ], []
