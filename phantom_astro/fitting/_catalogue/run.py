"""`fit_catalogue`: many data sets, each with one or several haloes.

Each pair of a data set and a halo becomes a `Posterior`, which a worker samples. A fit that fails
becomes a row that says why, and the others go on. The folder's guide has the steps.
"""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from ..._boundary import to_count
from ..._registry import merge_references
from ..._version import __version__
from ..._workers import Executor, Workers
from ...exceptions import ConvergenceWarning, DataWarning, InputError, _warn
from ...io._api import as_path, claim_folder, prepare_folder, printable, write_bytes
from .._posterior import Posterior
from .._results.ecsv import require_storable
from .._results.tables import FitTable
from .folder import check_table, fingerprint, result_stem, set_aside_unpaid, stored_fit, write_table
from .plan import HaloChoice, Key, Member, build_posteriors, by_name, check_option_names, model_list
from .table import FAILED, NOT_CONVERGED, as_table, failure_row, fit_row, shared_settings


def fit_catalogue(
    curves: Mapping[str, Member] | Iterable[Member],
    models: HaloChoice | Iterable[HaloChoice] = None,
    *,
    folder: str | os.PathLike[str] | None = None,
    seed: int = 0,
    jobs: int | None = None,
    executor: Executor | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **options: Any,
) -> FitTable:
    """Fit many data sets, each with one or several haloes, in parallel, into one table.

    Parameters
    ----------
    curves : SPARC, dict or list
        Each is a `RotationCurve`, `StellarVelocities`, any fitter, or a `Posterior` with or without
        a halo. The keys of a dict name them. In a list each needs a name of its own, but a fitter
        or posterior without one gets its number, counted from 1.
    models : str, type or list, optional
        The haloes to fit to each. By default a fitter or posterior keeps its own, and bare data get
        their fitter's default. With another halo it keeps those of its choices that still apply.
    folder : path-like, optional
        Where each result is stored as it ends, and the table as ``catalogue.ecsv``. The same call
        again fits only what is not there yet; with a higher `max_steps`, also what had not
        converged. Without a folder, only the table is kept.
    seed : int
        Every fit uses it, so each equals its fitter's ``run(seed)``.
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
        Keywords of `RotationCurveFitter`, `DispersionFitter` and `run`, or `mdef`. Each, and each
        entry of `parameters`, applies to the fits that have it, in place of a member's own.

    Returns
    -------
    FitTable
        A row for each member and model: "status" ("converged", "not converged" or "failed"),
        "chi2", "log_evidence" and other statistics, each quantity at the posterior's maximum with
        its "_q16", "_median" and "_q84", and "notes". What a fit does not have is masked.
        Beside a mass "M" stand its "mdef" and "z".

    Warns
    -----
    ConvergenceWarning, DataWarning
        Once, if any fit did not converge, or failed.

    Notes
    -----
    Each fit is stored whole or not at all, in about 2 MB. It is reused only if its data, priors,
    cosmology, options and seed match, and if the model still gives the stored
    posterior density, which an edit to a profile of your own would change. A ``catalogue.ecsv``
    with rows that the new run would drop or change also stops the run.

    The column "at_bound" lists parameters against a bound, "file" is the stored fit, and
    "fingerprint" a digest of its data and settings. ``meta`` has the seed, the references, and each
    halo's cosmology and priors. A fit that fails, even by killing its process, stops no other.

    Examples
    --------
    >>> sparc = SPARC.download()
    >>> table = fit_catalogue([sparc["UGCA442"], sparc["DDO154"]], "burkert", jobs=1)
    >>> table["name"].tolist()
    ['UGCA442', 'DDO154']
    """
    workers = Workers(jobs, executor)
    seed, run = to_count(seed, "seed", 0), _take_run_options(options)
    planned = build_posteriors(by_name(curves), model_list(models), options)
    posteriors = {key: one for key, one in planned.items() if isinstance(one, Posterior)}
    for posterior in posteriors.values():  # the least number of walkers differs between them
        run = posterior._run_options(**run)
    rows = {key: failure_row(error) for key, error in planned.items() if key not in posteriors}

    home = None if folder is None else as_path(folder, "folder")
    files = {} if home is None else _files(posteriors)
    require_storable(() if home is None else (word for key in planned for word in key))
    prints = {key: fingerprint(one, seed, run) for key, one in posteriors.items()}
    with claim_folder(home):
        if home is not None:
            for key, posterior in posteriors.items():
                if fit := stored_fit(home / files[key], posterior, seed, run, overwrite):
                    rows[key] = fit_row(fit) | {"file": files[key].as_posix()}
            if not overwrite:
                check_table(home, dict.fromkeys(planned) | prints)
            prepare_folder(home / "fits")
            set_aside_unpaid(home)

        task = partial(_fit, seed=seed, run=run, store=home is not None)
        tasks = {key: partial(task, one) for key, one in posteriors.items() if key not in rows}
        with workers.run(tasks, "catalogue", progress, unit="fit", done=len(rows)) as ended:
            for key, outcome in ended:
                if isinstance(outcome, BaseException):
                    rows[key] = failure_row(outcome)
                    continue
                rows[key], content = outcome
                if home is not None:
                    write_bytes(home / files[key], content, overwrite=True)
                    rows[key]["file"] = files[key].as_posix()

        for key in planned:
            rows[key] |= {"name": key[0], "model": key[1]}
            rows[key] |= {} if rows[key]["status"] == FAILED else {"fingerprint": prints[key]}
        cited = merge_references(*(one.references for one in posteriors.values()))
        meta = {"phantom_astro": __version__, "seed": seed, **run, "rows": len(planned)}
        meta |= {"settings": shared_settings(posteriors), "references": list(cited)}
        table = as_table([rows[key] for key in planned], meta)
        if home is not None:
            write_table(table, home)
    _warn_of_trouble({key: rows[key] for key in planned})
    return FitTable(table)


def _fit(
    posterior: Posterior, *, seed: int, run: Mapping[str, Any], store: bool
) -> tuple[dict[str, Any], bytes]:
    """Run one fit, and return its row and the content of its file.

    The worker makes both, since the parent process would otherwise keep the workers waiting.
    """
    result = posterior._run(seed, **run)
    return fit_row(result), result._encoded() if store else b""


def _take_run_options(options: dict[str, Any]) -> dict[str, int]:
    """Take the sampler's options out of `options`."""
    names = [name for name in Posterior.run.__kwdefaults__ or () if name != "progress"]
    check_option_names(options, "fit_catalogue", names)
    return {name: options.pop(name) for name in names if name in options}


def _files(keys: Iterable[Key]) -> dict[Key, Path]:
    files = {key: Path("fits", result_stem(*key) + ".fits") for key in keys}
    for name, count in Counter(path.name.lower() for path in files.values()).items():
        if count > 1:
            raise InputError(f"Two fits would share the file {name}. Rename one of the two.")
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
