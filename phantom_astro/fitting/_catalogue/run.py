"""Fitting many rotation curves with several haloes."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from ..._boundary import to_count
from ..._registry import merge_references
from ..._version import __version__
from ..._workers import Workers
from ...data import RotationCurve
from ...exceptions import ConvergenceWarning, DataWarning, InputError, _warn
from ...io._api import as_path, claim_folder, prepare_folder, printable, write_bytes
from .._fitters.base import Fitter
from .._results.ecsv import require_storable
from .._results.tables import FitTable
from .folder import check_table, fingerprint, result_stem, stored_fit, write_table
from .plan import Key, build_fitters, by_name, check_option_names, model_list
from .table import FAILED, NOT_CONVERGED, as_table, failure_row, fit_row, shared_settings


def fit_catalogue(
    curves: Mapping[str, RotationCurve] | Iterable[RotationCurve],
    models: Any = None,
    *,
    folder: str | os.PathLike[str] | None = None,
    seed: int = 0,
    jobs: int | None = None,
    executor: Any = None,
    overwrite: bool = False,
    progress: bool = True,
    **options: Any,
) -> FitTable:
    """Fit every rotation curve with every halo, in parallel, into one table.

    Parameters
    ----------
    curves : SPARC, dict or list of RotationCurve
        The keys of a dict name the galaxies; in a list, each curve needs a name of its own. In
        place of a curve, a fitter of it brings options for that galaxy alone.
    models : str or list of str, optional
        Haloes that `RotationCurveFitter` knows; the default is its default.
    folder : path-like, optional
        Where each result is stored as it ends, and the table as ``catalogue.ecsv``. The same call
        again fits only what is not there yet; with a higher `max_steps`, also what had not
        converged. Without a folder, only the table is kept.
    seed : int
        Every fit uses it, so each equals ``RotationCurveFitter(curve, model).run(seed)``.
    jobs : int, optional
        Number of processes; by default one for each core. With 1, no process is started.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Run the fits here instead. It is left open, and its workers need not see `folder`.
    overwrite : bool
        Replace stored results that were made with other settings or data; otherwise they are an
        error, before any fit starts.
    progress : bool
        Show a progress bar on standard error.
    **options
        Keywords of `RotationCurveFitter` and of its `run`. An entry of `parameters` applies to
        the fits that have that parameter.

    Returns
    -------
    FitTable
        A row for each galaxy and model: "status" ("converged", "not converged" or "failed"),
        "chi2", "log_evidence" and other statistics, each quantity at the posterior's maximum with
        its "_q16", "_median" and "_q84", and "notes". What a fit does not have is masked.

    Warns
    -----
    ConvergenceWarning, DataWarning
        Once, if any fit did not converge, or failed.

    Notes
    -----
    Each fit is stored whole or not at all, in about 2 MB. It is reused only if its data, priors,
    cosmology, options, seed and package version match, and if the model still gives the stored
    posterior density, which an edit to a profile of your own would change. A ``catalogue.ecsv``
    with rows that the new run would drop or change also stops the run.

    The column "at_bound" lists parameters against a bound, "file" is the stored fit, and
    "fingerprint" a digest of its data and settings. ``meta`` has the seed, the references, and each
    halo's cosmology and priors. A galaxy that fails, even by killing its process, stops no other.

    Examples
    --------
    >>> sparc = SPARC.download()
    >>> table = fit_catalogue([sparc["UGCA442"], sparc["DDO154"]], "burkert", jobs=1)
    >>> table["name"].tolist()
    ['UGCA442', 'DDO154']
    """
    workers = Workers(jobs, executor)
    seed, run = to_count(seed, "seed", 0), _take_run_options(options)
    planned = build_fitters(by_name(curves), model_list(models), options)
    fitters = {key: fitter for key, fitter in planned.items() if not isinstance(fitter, Exception)}
    for fitter in fitters.values():  # the least number of walkers differs from one to the next
        run = fitter.posterior._run_options(**run)
    rows = {key: failure_row(error) for key, error in planned.items() if key not in fitters}
    references: dict[Key, tuple[str, ...]] = {key: f.references for key, f in fitters.items()}

    home = None if folder is None else as_path(folder, "folder")
    files = {} if home is None else _files(fitters)
    require_storable(() if home is None else (word for key in planned for word in key))
    prints = {key: fingerprint(fitter, seed, run) for key, fitter in fitters.items()}
    with claim_folder(home):
        if home is not None:
            for key, fitter in fitters.items():
                if fit := stored_fit(home / files[key], fitter, seed, run, overwrite):
                    rows[key] = fit_row(fit) | {"file": files[key].as_posix()}
            if not overwrite:
                check_table(home, dict.fromkeys(planned) | prints)
            prepare_folder(home / "fits")

        task = partial(_fit, seed=seed, run=run, store=home is not None)
        tasks = {key: partial(task, fitter) for key, fitter in fitters.items() if key not in rows}
        with workers.run(tasks, "catalogue", progress, unit="fit", done=len(rows)) as ended:
            for key, outcome in ended:
                if isinstance(outcome, BaseException):
                    rows[key] = failure_row(outcome)
                else:
                    rows[key], content = outcome
                    if home is not None:
                        write_bytes(home / files[key], content, overwrite=True)
                        rows[key]["file"] = files[key].as_posix()

        for key in fitters:
            if rows[key]["status"] != FAILED:
                rows[key]["fingerprint"] = prints[key]
        meta = {
            "phantom_astro": __version__,
            "seed": seed,
            **run,
            "settings": shared_settings(fitters),
        }
        meta |= {"rows": len(planned), "references": list(merge_references(*references.values()))}
        table = as_table([rows[key] | {"name": key[0], "model": key[1]} for key in planned], meta)
        if home is not None:
            write_table(table, home)
    _warn_of_trouble({key: rows[key] for key in planned})
    return FitTable(table)


def _fit(
    fitter: Fitter, *, seed: int, run: Mapping[str, Any], store: bool
) -> tuple[dict[str, Any], bytes]:
    """A fit's row and file. Workers make both, or the parent would hold many of them up."""
    result = fitter._run(seed, **run)
    return fit_row(result), result._encoded() if store else b""


def _take_run_options(options: dict[str, Any]) -> dict[str, int]:
    """Take the sampler's options out of `options`."""
    names = [name for name in Fitter.run.__kwdefaults__ or () if name != "progress"]
    check_option_names(options, "fit_catalogue", names)
    return {name: options.pop(name) for name in names if name in options}


def _files(keys: Iterable[Key]) -> dict[Key, Path]:
    files = {key: Path("fits", result_stem(*key) + ".fits") for key in keys}
    for name, count in Counter(path.name.lower() for path in files.values()).items():
        if count > 1:
            raise InputError(f"Two fits would share the file {name}. Rename one of the galaxies.")
    return files


def _warn_of_trouble(rows: Mapping[Key, Mapping[str, Any]]) -> None:
    for status, verb, category in (
        (FAILED, "failed", DataWarning),
        (NOT_CONVERGED, "did not converge", ConvergenceWarning),
    ):
        found = [
            f"{name} ({model})" for (name, model), row in rows.items() if row["status"] == status
        ]
        if found:
            listed = printable(", ".join(found[:10])) + (" and others" if len(found) > 10 else "")
            why = next(row["notes"] for row in rows.values() if row["status"] == status)
            _warn(
                f"{len(found)} of {len(rows)} fits {verb}: {listed}. The column 'notes' says why; "
                f"for the first: {why}",
                category,
            )
