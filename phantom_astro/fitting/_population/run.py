"""Computing each galaxy's evidence at each value of the shared parameter."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np

from ..._boundary import to_count, to_m22
from ..._parameter import Parameter
from ..._registry import merge_references
from ..._workers import Workers
from ...exceptions import ConvergenceWarning, DataWarning, InputError, _warn
from ...io._api import as_path, claim_folder
from .._catalogue.plan import attempt, by_name, check_option_names, load, posterior_of, require_used
from .._catalogue.table import failure_row, shared_settings
from .._posterior import Posterior
from .._priors.parameters import as_choices, to_floats
from .curve import shared_prior
from .folder import Entry, EvidenceFile
from .galaxy import Series, galaxy_evidences
from .result import PopulationResult

#: The key of the one evidence of a halo that is only there for comparison.
_ALONE = ""


def fit_population(
    curves: Any,
    model: Any,
    parameter: str,
    grid: Any,
    *,
    prior: Any = None,
    cored: Any = "burkert",
    folder: str | os.PathLike[str] | None = None,
    seed: int = 0,
    jobs: int | None = None,
    executor: Any = None,
    overwrite: bool = False,
    progress: bool = True,
    **options: Any,
) -> PopulationResult:
    """Infer one parameter that a sample of galaxies share, such as the boson mass.

    Given that parameter the galaxies are independent, so ln Z(m) is the sum of their ln Z_g(m),
    each with its prior normalised at that m.

    Parameters
    ----------
    curves : SPARC, dict or list
        The galaxies, as in `fit_catalogue`.
    model : str or type
        The halo, such as "soliton_nfw" or "sidm".
    parameter : str
        Any parameter of its fit, such as "m22" or "cross_section".
    grid : array_like or Quantity
        The values to try. The result has them in rising order.
    prior : optional
        Of the shared parameter, as in a fitter's `parameters`; it is cut at the ends of the grid,
        and the peak and the limits are sought where it has weight.
        The default is flat in the logarithm, or flat if the grid is not all positive.
    cored : str or type
        The cored halo to compare with, besides NFW.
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
        If an evidence cannot be trusted or is that of a stand-in model, or if the grid is too short
        or too coarse for the peak.

    Notes
    -----
    Each evidence is an importance sum about that galaxy's peaks, to about 0.04 in ln Z. NFW and the
    cored halo get the same options, except a choice of concentration that has no meaning for them.

    Examples
    --------
    >>> curves, grid = [SPARC.download()["UGCA442"]], np.geomspace(0.05, 0.8, 9)
    >>> sample = fit_population(curves, "soliton_nfw", "m22", grid, noise="correlated", jobs=1)
    >>> sample.log_evidence.shape
    (1, 9)
    """
    workers, seed = Workers(jobs, executor), to_count(seed, "seed", 0)
    check_option_names(options, "fit_population")
    galaxies = load(by_name(curves))
    declared, fitters = _shared_parameter(galaxies, model, parameter, grid, options)
    first = next(iter(fitters.values()))
    cosmo = first._model.cosmo
    h = cosmo and cosmo._background.h
    keys = _grid_keys(grid, declared, h)
    main, values = Series(model, options, parameter, declared.unit), np.array(keys, dtype=float)
    series = [main, Series("nfw", options), Series(cored, options)]
    fine, prior_words = shared_prior(prior, declared, values, h)
    # A wrong value or a wrong cored halo is not the fault of a galaxy.
    sample = galaxies[next(iter(fitters))]
    main.fitter(sample, keys[-1])
    others = [each.fitter(sample, _ALONE) for each in series[1:]]
    wanted = [keys, [_ALONE], [_ALONE]]

    home = None if folder is None else as_path(folder, "folder")
    files: dict[str, list[EvidenceFile]] = {}
    errors: dict[str, str] = {}
    with claim_folder(home):
        for name, galaxy in galaxies.items():
            opening = partial(_open_files, home, name, galaxy, series, wanted, seed, overwrite)
            opened = galaxy if isinstance(galaxy, Exception) else attempt(opening)
            if isinstance(opened, FileExistsError):
                raise opened
            if isinstance(opened, Exception):
                errors[name] = failure_row(opened)["notes"]
            else:
                files[name] = opened
        EvidenceFile.prepare([file for own in files.values() for file in own])

        tasks = {}
        for name, own in files.items():
            lacking = [
                [k for k in ks if k not in f.entries] for f, ks in zip(own, wanted, strict=True)
            ]
            if any(lacking):
                tasks[name] = partial(galaxy_evidences, galaxies[name], name, series, lacking, seed)
        done = len(galaxies) - len(tasks)
        with workers.run(tasks, "population", progress, unit="galaxy", done=done) as ended:
            for name, outcome in ended:
                if isinstance(outcome, BaseException):
                    errors[name] = failure_row(outcome)["notes"]
                else:
                    for file, entries in zip(files[name], outcome[0], strict=True):
                        file.add(entries)
                    errors |= {name: outcome[1]} if outcome[1] else {}

    def row(name: str) -> list[Entry | None]:
        own = [file.entries for file in files[name]] if name in files else [{}] * len(wanted)
        return [found.get(key) for found, ks in zip(own, wanted, strict=True) for key in ks]

    settings = shared_settings({(name, first._model.key): each for name, each in fitters.items()})
    settings[first._model.key]["parameters"][parameter] = "shared"
    record = {
        "model": first._model.key,
        "parameter": parameter,
        "compared": [each._model.key for each in others],
        # Then the two are not compared under like priors.
        "loose_core": [bool(f._settings["concentration"]) for f in (first, others[1])]
        == [True, False],
        "prior": prior_words,
        "seed": seed,
        "settings": settings[first._model.key],
        "errors": {name: errors[name] for name in galaxies if name in errors},
        "references": list(merge_references(*(f.references for f in (*fitters.values(), *others)))),
    }
    rows = {name: row(name) for name in galaxies}
    result = PopulationResult._from_entries(values << declared.unit, rows, fine, record)
    if errors:
        _warn(result._failure_note, DataWarning)
    if problems := result._problems:
        _warn(" ".join(problems), ConvergenceWarning)
    return result


def _shared_parameter(
    galaxies: Mapping[str, Any], model: Any, parameter: str, grid: Any, options: Mapping[str, Any]
) -> tuple[Parameter, dict[str, Posterior]]:
    """Its declaration, and the fitter of each galaxy that has one, at a value of the grid."""
    chosen = as_choices(options.get("parameters"))
    if not isinstance(parameter, str):
        raise InputError(f"parameter must be a name, such as 'm22', but got {parameter!r}.")
    if parameter in chosen:
        raise InputError(
            f"The grid sets {parameter}, so parameters must not. Give its prior as prior=."
        )
    if np.ndim(grid) != 1 or not len(grid):
        raise InputError(f"grid must be a list or array of values of {parameter}, not {grid!r}.")
    if parameter == "m22":
        to_m22(grid)
    options = {**options, "parameters": chosen | {parameter: min(grid)}}
    built = {
        name: galaxy
        if isinstance(galaxy, Exception)
        else attempt(posterior_of, galaxy, model, options)
        for name, galaxy in galaxies.items()
    }
    fitters = {name: each for name, each in built.items() if not isinstance(each, Exception)}
    if not fitters:
        raise next(iter(built.values()))
    require_used(options, list(fitters.values()))
    spaces = (fitter._model.space for fitter in fitters.values())
    return next(s.declared[parameter] for s in spaces if parameter in s.declared), fitters


def _grid_keys(grid: Any, parameter: Parameter, h: float | None) -> list[str]:
    """The values to ten digits, so that two grids share a value whatever their rounding."""
    grid = u.Quantity(grid) if isinstance(grid, list | tuple) else grid
    values = np.sort(to_floats(grid, parameter, "grid", h))
    return list(dict.fromkeys(f"{value:.10g}" for value in values))


def _open_files(
    home: Any,
    name: str,
    galaxy: Any,
    series: Sequence[Series],
    wanted: Sequence[Sequence[str]],
    seed: int,
    overwrite: bool,
) -> list[EvidenceFile]:
    return [
        EvidenceFile(
            home, name, each.parameter, partial(each.fitter, galaxy), keys[0], seed, overwrite
        )
        for each, keys in zip(series, wanted, strict=True)
    ]
