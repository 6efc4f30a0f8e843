"""`fit_population`: each galaxy's evidence at each value of the shared parameter."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from ..._boundary import to_count, to_m22
from ..._distributions import Choice
from ..._parameter import Parameter
from ..._registry import merge_references
from ..._workers import Workers
from ...exceptions import ConvergenceWarning, DataWarning, InputError, _warn
from ...io._api import as_path, claim_folder
from ...profiles import Profile
from .._catalogue.plan import Member, attempt, by_name, check_option_names, load, require_used
from .._catalogue.table import shared_settings
from .._posterior import Posterior
from .._priors.parameters import as_choices, to_floats
from .collect import Request, collect
from .curve import shared_prior
from .galaxy import ALONE, FREE_CORE, Series
from .result import PopulationResult


def fit_population(
    curves: Mapping[str, Member] | Sequence[Member],
    model: str | type[Profile] | None,
    parameter: str,
    grid: ArrayLike | u.Quantity,
    *,
    prior: Choice | None = None,
    cored: str | type[Profile] = "burkert",
    folder: str | os.PathLike[str] | None = None,
    seed: int = 0,
    jobs: int | None = None,
    executor: Executor | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **options: Any,
) -> PopulationResult:
    """Infer one parameter that a sample of galaxies share, such as the boson mass.

    Given that parameter the galaxies are independent, so ln Z(m) is the sum of their ln Z_g(m).
    Each pays for the share of its prior in which the model has no halo. For a limit on the
    particle, use `constrain`.

    Parameters
    ----------
    curves : SPARC, dict or list
        The galaxies, as in `fit_catalogue`: their data, or any fitters or posteriors.
    model : str, type or None
        The halo, such as "soliton_nfw" or "sidm". None keeps that of each fitter or posterior.
    parameter : str
        Any parameter of its fit, such as "m22" or "cross_section".
    grid : array_like or Quantity
        The values to try. The result has them in rising order.
    prior : optional
        Of the shared parameter, as in a fitter's `parameters`; it is cut at the ends of the grid,
        and the peak and the limits are sought where it has weight.
        The default is flat in the logarithm, or flat if the grid is not all positive.
    cored : str or type
        The cored halo to compare with, besides NFW and coreNFW with a free core.
    folder : path-like, optional
        Where each galaxy's evidences are stored as they end. A later call computes only what is
        not there yet, also with more galaxies or a finer grid.
    seed : int
        With a galaxy's name and a grid value, it decides that evidence.
    jobs, executor, overwrite, progress
        As in `fit_catalogue`.
    **options
        Keywords of the galaxies' fitters, such as `core_halo`, `junction` and `noise`.

    Returns
    -------
    PopulationResult

    Warns
    -----
    DataWarning
        If a galaxy failed, and so is left out of the combination.
    ConvergenceWarning
        If an evidence cannot be trusted, or if the grid is too short or too coarse for the peak.

    Notes
    -----
    Each evidence is an importance sum about that galaxy's peaks, to about 0.04 in ln Z. The cold
    haloes get the same options, except a choice of concentration that has no meaning for them.

    Examples
    --------
    >>> curves, grid = [SPARC.download()["UGCA442"]], np.geomspace(0.05, 0.8, 9)
    >>> sample = fit_population(curves, "soliton_nfw", "m22", grid, noise="correlated", jobs=1)
    >>> sample.log_evidence.shape
    (1, 9)
    """
    workers, seed = Workers(jobs, executor), to_count(seed, "seed", 0)
    check_option_names(options, "fit_population")
    require_free_for_grid(parameter, options, " Give its prior as prior=.")
    galaxies = load(by_name(curves))
    declared, posteriors = _shared_parameter(galaxies, model, parameter, grid, options)
    name, first = next(iter(posteriors.items()))
    cosmo = first._model.cosmo
    h = cosmo and cosmo._background.h
    keys = grid_keys(grid, declared, h)
    main, values = Series(model, options, parameter, declared.unit), np.array(keys, dtype=float)
    fine, prior_words = shared_prior(prior, declared, values, h)
    haloes = [one._model.halo for one in posteriors.values()]
    if not all(haloes) and cored != "burkert":
        raise InputError("cored has no use, since these data need no halo. Leave it out.")
    # A free core needs a halo's mass, which a fit of the profile's own parameters lacks.
    free = [FREE_CORE] * all(halo and halo.recipe for halo in haloes)
    cold = [Series.cold(one, options, parameter) for one in ("nfw", cored, *free) if all(haloes)]
    # A wrong value or a wrong cored halo is not the fault of a galaxy.
    main.posterior(galaxies[name], keys[-1])
    others = [each.posterior(galaxies[name], ALONE) for each in cold]
    wanted = [(main, keys), *((each, [ALONE]) for each in cold)]

    home = None if folder is None else as_path(folder, "folder")
    requests = [Request(name, galaxy, wanted, home) for name, galaxy in galaxies.items()]
    with claim_folder(home):
        collected = collect(requests, workers, seed, overwrite, "population", progress)
    outcomes = dict(zip(galaxies, collected, strict=True))

    key = first._model.key
    settings = shared_settings({(name, key): each for name, each in posteriors.items()})[key]
    settings["parameters"][parameter] = "shared"
    related = [bool(one._settings["concentration"]) for one in (first, *others[1:2])]
    record = {
        "model": key,
        "parameter": parameter,
        "compared": [*(one._model.key for one in others[:2]), *free],
        # Then the two are not compared under like priors.
        "loose_core": related == [True, False],
        "paid": True,
        "prior": prior_words,
        "seed": seed,
        "settings": settings,
        "errors": {name: one.failure for name, one in outcomes.items() if one.failure},
        "references": list(
            merge_references(*(one.references for one in (*posteriors.values(), *others)))
        ),
    }
    rows = {
        name: [
            found.get(k) for found, (_, own) in zip(one.entries, wanted, strict=True) for k in own
        ]
        for name, one in outcomes.items()
    }
    result = PopulationResult._from_entries(values << declared.unit, rows, fine, record)
    if result.failed:
        _warn(result._failure_note, DataWarning)
    if warnings := result._problems:
        _warn(" ".join(warnings), ConvergenceWarning)
    return result


def require_free_for_grid(parameter: str, options: Mapping[str, Any], remedy: str) -> None:
    """Refuse options that hold the parameter which a grid is to set."""
    if not isinstance(parameter, str):
        raise InputError(f"parameter must be a name, such as 'm22', but got {parameter!r}.")
    if parameter in as_choices(options.get("parameters")):
        raise InputError(f"The grid sets {parameter}, so parameters must not.{remedy}")


def _shared_parameter(
    galaxies: Mapping[str, Any],
    model: str | type[Profile] | None,
    parameter: str,
    grid: Any,
    options: Mapping[str, Any],
) -> tuple[Parameter, dict[str, Posterior]]:
    """Its declaration, and the posterior of each galaxy that has one, at a value of the grid."""
    _require_values(grid, parameter)
    series, lowest = Series(model, options, parameter), min(grid)
    built = {
        name: galaxy if isinstance(galaxy, Exception) else attempt(series.given, galaxy, lowest)
        for name, galaxy in galaxies.items()
    }
    posteriors = {name: each for name, each in built.items() if not isinstance(each, Exception)}
    if not posteriors:
        raise next(each for each in built.values() if isinstance(each, Exception))
    chosen = as_choices(options.get("parameters")) | {parameter: lowest}
    require_used({**options, "parameters": chosen}, list(posteriors.values()))
    spaces = (one._model.space for one in posteriors.values())
    return next(s.declared[parameter] for s in spaces if parameter in s.declared), posteriors


def _require_values(grid: Any, parameter: str) -> None:
    if isinstance(grid, list | tuple) and all(isinstance(one, u.Quantity) for one in grid) and grid:
        grid = u.Quantity(grid)
    if np.ndim(grid) != 1 or not len(grid):
        raise InputError(f"grid must be a list or array of values of {parameter}, not {grid!r}.")
    if parameter == "m22":
        to_m22(grid)


def grid_keys(grid: Any, parameter: Parameter, h: float | None) -> list[str]:
    """The values to ten digits, so that two grids share a value whatever their rounding."""
    _require_values(grid, parameter.name)
    grid = u.Quantity(grid) if isinstance(grid, list | tuple) else grid
    values = np.sort(to_floats(grid, parameter, "grid", h))
    return list(dict.fromkeys(f"{value:.10g}" for value in values))
