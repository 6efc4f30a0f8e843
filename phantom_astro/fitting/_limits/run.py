"""`constrain`: the probes, the grid, and the collection of every member's Bayes factors.

The default grid is even in the logarithm. Probes without a halo are cheap, so they are run first,
and each step in which their ln B crosses the threshold is halved until its ends are within 16%.
Then all the probes are evaluated on that grid. No member's factor is computed twice.
"""

import math
import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, TypeAlias

import astropy.units as u
import numpy as np
from astropy.cosmology import FLRW
from astropy.table import QTable
from numpy.typing import ArrayLike

from ..._boundary import to_count, to_number, to_scalar
from ..._registry import choose
from ..._workers import Workers
from ...exceptions import ConvergenceWarning, DataWarning, InputError, _warn
from ...io._api import as_path, claim_folder
from ...linear import PowerSpectrum
from ...profiles import Profile
from .._catalogue.plan import Member, check_option_names, require_used
from .._likelihoods.base import Likelihood
from .._likelihoods.floats import FloatLikelihood
from .._likelihoods.points import measured
from .._model.cosmology import PARTICLE_PARAMETERS
from .._population.collect import Collected, collect
from .._population.run import grid_keys, require_free_for_grid
from . import summary
from .factors import PARTICLES, Particle
from .probes import Probe, named_probes
from .ranges import unresolved_steps
from .result import LimitResult
from .solitons import SHIFTS

#: A default grid is refined until no edge of a probe without haloes lies in a wider step than this.
_FINEST = 1.16
#: What a user may give as one probe: a single data set, or a sample of them.
GivenProbe: TypeAlias = (
    Member | Likelihood | Sequence[Member | Likelihood] | Mapping[str, Member | Likelihood]
)


def constrain(
    probes: Mapping[str, GivenProbe] | GivenProbe,
    parameter: str = "m22",
    grid: ArrayLike | u.Quantity | None = None,
    *,
    model: str | type[Profile] | None = None,
    cosmo: FLRW | PowerSpectrum | None = None,
    outliers: float | None = None,
    folder: str | os.PathLike[str] | None = None,
    seed: int = 0,
    jobs: int | None = None,
    executor: Executor | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **options: Any,
) -> LimitResult:
    """Find which values of the particle's mass or cross-section the data exclude.

    Each probe gives ln B, the log of its Bayes factor against cold dark matter, on the grid. For a
    sample of galaxies, each with the factor B_g, it is the sum of ln[(1 - eps) B_g + eps], where
    eps is the share of `outliers`. A value is excluded where the probes' sum is below -ln 20. That
    needs no prior on the parameter, and does not depend on where the grid ends.

    Parameters
    ----------
    probes : dict
        Independent data by name. Each is a sample, which is `SPARC` or a list or dict of members;
        or one likelihood that needs no halo, fitter or posterior. A member is any of those three,
        a `RotationCurve` or `StellarVelocities`. One probe may also be given without a name.
    parameter : {"m22", "m_wdm", "cross_section"}
    grid : array_like or Quantity, optional
        Positive values to try. The default spans what each kind of probe can reach, and is finer
        near the limit of each probe that needs no halo.
    model : str or type, optional
        The halo of those galaxies that are given as bare data. See the notes.
    cosmo : Cosmology, astropy FLRW or PowerSpectrum, optional
        For bare data and likelihoods. The grid replaces its particle mass.
    outliers : float, optional
        The share of each sample that the model may fail to describe; 0.1 by default. No galaxy
        can then cost more than 2.3 in ln B.
    folder : path-like, optional
        Where each galaxy's factors are stored as they end. A later call computes only what is not
        there yet, also with more galaxies, more probes, a finer grid or other `outliers`.
    seed : int
        With a galaxy's name and a grid value, it decides that factor.
    jobs, executor, overwrite, progress
        As in `fit_catalogue`.
    **options
        Keywords of the fitters of bare data, such as `core_halo`, `core_scatter` and `noise`.

    Returns
    -------
    LimitResult

    Warns
    -----
    DataWarning
        If a galaxy failed, and so is left out; or if the same data are counted twice.
    ConvergenceWarning
        If a Bayes factor that matters cannot be trusted.

    Notes
    -----
    Fitters and posteriors are used as they are, and their cold model is the same fit with a
    particle too heavy, or a cross-section too small, to matter. Bare data get these defaults, and
    rotation curves ``noise="correlated"``:

    - "m22": "corenfw" with ``core="free"``, ``soliton=True`` and ``core_scatter=0.15``, against
      the same host without a soliton.
    - "m_wdm": the same host, with ``priors="lcdm"`` and ``concentration="schneider12"``.
    - "cross_section": "sidm", against "nfw".

    Where the cold model has no free core, one is fitted too, and a detection has to beat it.

    Examples
    --------
    >>> sparc = SPARC.download()
    >>> curves = [sparc[name] for name in ("DDO154", "NGC3109", "UGC05716")]
    >>> limit = constrain({"SPARC": curves}, "m22", [3, 1000], jobs=1, progress=False)
    >>> (limit.combined < -np.log(20)).tolist()
    [True, False]
    """
    workers, seed = Workers(jobs, executor), to_count(seed, "seed", 0)
    particle = PARTICLES[choose("parameter", parameter, tuple(PARTICLES))]
    check_option_names(options, "constrain", ("model", "outliers", "soliton"))
    require_free_for_grid(particle.name, options, "")
    if outliers is not None:
        outliers = to_scalar(to_number(outliers, "outliers", domain="non-negative"), "outliers")
        if outliers >= 1:
            raise InputError(f"outliers is a share below 1, such as 0.1, but got {outliers:g}.")
    keys = None if grid is None else _checked_keys(grid, particle)
    made = [
        Probe(name, given, particle, model, cosmo, outliers, options)
        for name, given in named_probes(probes).items()
    ]
    _check_use(made, options | {"model": model}, outliers)
    home = None if folder is None else as_path(folder, "folder")
    # What is known already, so that a refined grid repeats nothing even without a folder.
    known: dict[tuple[str, str], Collected] = {}

    def result_of(chosen: Sequence[Probe], keys: Sequence[str]) -> LimitResult:
        owners = [(probe.name, one) for probe in chosen for one in probe.requests(keys, home)]
        requests = [one.less(known.get((name, one.name))) for name, one in owners]
        found = collect(requests, workers, seed, overwrite, particle.name, progress)
        for (name, one), new in zip(owners, found, strict=True):
            known[name, one.name] = new.joined(known.get((name, one.name)))
        stored = [p.stored(keys, [known[p.name, name] for name in p.members]) for p in chosen]
        rows = [row for own, _ in stored for row in own]
        tables = {
            "grid": QTable({"value": np.array(keys, dtype=float) << particle.unit}),
            "members": QTable({name: np.array([row[name] for row in rows]) for name in rows[0]}),
        }
        record = {"parameter": particle.name, "seed": seed, "shifts": SHIFTS.tolist()}
        return LimitResult._from_parts(tables, record | {"probes": [own for _, own in stored]})

    with claim_folder(home):
        result = result_of(made, keys or _default_keys(made, particle, result_of))
    if failures := summary.failures(result):
        _warn(" ".join(failures), DataWarning)
    if warnings := summary.warnings(result):
        _warn(" ".join(warnings), ConvergenceWarning)
    return result


def _checked_keys(grid: Any, particle: Particle) -> list[str]:
    declared = PARTICLE_PARAMETERS[particle.name].changed(domain="positive")
    keys = grid_keys(grid, declared, None)
    if not 0 < float(keys[0]) <= float(keys[-1]) < math.inf:
        raise InputError(
            f"grid must be positive and finite, but spans {keys[0]} to {keys[-1]}. Cold dark "
            "matter needs no place on it: that is ln B = 0."
        )
    return keys


def _default_keys(
    probes: Sequence[Probe],
    particle: Particle,
    result_of: Callable[[Sequence[Probe], Sequence[str]], LimitResult],
) -> list[str]:
    """Even steps over every probe's reach, halved where a probe without haloes has an edge."""
    ends = np.log10([particle.curves if one.has_curves else particle.others for one in probes])
    first, last = np.round(particle.per_decade * np.array([ends.min(), ends.max()]))
    values = 10 ** (np.arange(first, last + 1) / particle.per_decade)
    quick = [p for p in probes if all(one._model.halo is None for one in p.good.values())]
    while True:
        keys = _checked_keys(values * particle.unit, particle)
        if not quick:
            return keys
        values, result = np.array(keys, dtype=float), result_of(quick, keys)
        curves = [*result.against_cold, result.combined]
        steps = {i for one in curves for i in unresolved_steps(values, one, summary.ODDS, _FINEST)}
        if not steps:
            return keys
        values = np.append(values, [math.sqrt(values[i] * values[i + 1]) for i in steps])


def _check_use(probes: Sequence[Probe], options: Mapping[str, Any], outliers: float | None) -> None:
    """Refuse options that no probe takes, and warn of data that two members hold."""
    given = [name for name, value in options.items() if value is not None and value != {}]
    if bare := [one for probe in probes if probe.has_data for one in probe.good.values()]:
        require_used({k: v for k, v in options.items() if k != "model"}, bare)
    elif given:
        raise InputError(
            f"{given[0]} applies to galaxies that are given as bare data, and there are none. Set "
            "it on your fitter, posterior or likelihood."
        )
    if outliers and not any(probe.is_sample for probe in probes):
        raise InputError("outliers applies to a list of galaxies, and no probe is one. Drop it.")
    tables = Counter(
        (term.likelihood.kind, measured(term.likelihood.data))
        for probe in probes
        for one in probe.good.values()
        for term in one._model.terms
        if isinstance(term.likelihood, FloatLikelihood)
    )
    if max(tables.values(), default=1) > 1:
        _warn("Two members hold the same data, which are counted twice.", DataWarning)
