"""The folder of a catalogue run: what it already holds, and what may be replaced.

A stored fit is reused if its identity (data, settings, seed) is the planned one, and if today's
posterior still gives the density stored with its samples. The table keeps a digest of that
identity, so that a row is protected even after its fit has been deleted.
"""

import contextlib
import hashlib
import json
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import QTable, Table

from ..._version import __version__
from ...exceptions import DataWarning, FileFormatError, _warn
from ...io._api import file_stem, write_bytes
from .._posterior import Posterior
from .._results.ecsv import TABLE_NAME, as_ecsv, is_catalogue, surviving_rows, text_of
from .._results.result import FitResult
from .._results.storage import STORED_FIT

_EARLIER = (
    "is from an earlier release, whose fits have no evidence, rejected a negative V^2, and let a "
    "fuzzy halo's density step up. It can be read, but this run cannot reuse it."
)
#: The earliest release whose fits this one can continue. Digests name it, and not the version.
_CONTINUES = "0.2.0"
REMEDY = "Choose another folder, or pass overwrite=True (command line: --overwrite)."


def result_stem(name: str, model: str) -> str:
    """The name, without its extension, of the files of one fit."""
    return f"{file_stem(name)}_{file_stem(model)}"


def stored_fit(
    path: Path, posterior: Posterior, seed: int, run: Mapping[str, int], overwrite: bool
) -> FitResult | None:
    """The result at `path` if it is the very fit described. Any other needs `overwrite`.

    None means that it is to be fitted.
    """
    if not path.exists():
        return None
    try:
        fit, software = STORED_FIT.read(path, FitResult._from_parts)
    except FileFormatError as error:
        if overwrite:
            return None
        raise FileExistsError(f"{error} To repeat it, delete the file.") from error
    if fit.log_evidence is None:
        if overwrite:
            return None
        raise FileExistsError(f"{path} {_EARLIER} {REMEDY}")
    software = _CONTINUES if software == __version__ else software
    theirs = _identity(fit.settings, fit.seed, fit.name, fit.data, software)
    ours = _planned_identity(posterior, seed, run)
    differing = [key for key in ours | theirs if ours.get(key) != theirs.get(key)]
    if not differing and not _same_posterior(fit, posterior):
        differing = ["the model's values"]
    if not differing and not fit.converged:
        # The limit on the steps decides only a chain that ran into it.
        if run["max_steps"] > (limit := fit.settings["run"]["max_steps"]):
            return None
        differing = ["max_steps"] * (run["max_steps"] < limit)
    if differing and not overwrite:
        raise FileExistsError(
            f"{path} was made with other settings ({', '.join(differing)}). {REMEDY}"
        )
    return fit if fit._record["evidence_paid"] and not differing else None


def _same_posterior(fit: FitResult, posterior: Posterior) -> bool:
    """Whether the posterior still gives the density that is stored with the fit's samples.

    This catches what no setting records, such as an edit to the code of a user's profile.
    """
    samples = fit.samples[:: len(fit.samples) // 16 + 1]
    space = posterior._model.space
    values = np.column_stack([np.asarray(samples[name]) for name in space.marginals])
    with np.errstate(all="ignore"):
        now = posterior._target(space.coordinates(values)[0])
    # Loose enough for another machine's rounding, and far below what would move a quantile.
    return np.allclose(now, samples["log_posterior"], rtol=1e-7, atol=1e-4)


def fingerprint(posterior: Posterior, seed: int, run: Mapping[str, int]) -> str:
    """A digest of a fit's data and settings, by which its row is known without its stored fit."""
    identity = json.dumps(_planned_identity(posterior, seed, run), sort_keys=True)
    return hashlib.sha256(identity.encode()).hexdigest()[:12]


def _planned_identity(posterior: Posterior, seed: int, run: Mapping[str, int]) -> dict[str, str]:
    tables = {term.label: term.likelihood._table_to_store() for term in posterior._model.terms}
    data = tables if len(tables) > 1 else tables.popitem()[1]
    return _identity(posterior._settings | {"run": run}, seed, posterior._name, data, _CONTINUES)


def _identity(
    settings: Mapping[str, Any],
    seed: int,
    name: str,
    data: QTable | dict[str, QTable],
    software: str,
) -> dict[str, str]:
    """All that decides a fit, as texts under the words by which a difference is reported."""
    flat = {key: value for key, value in settings.items() if key != "run"} | settings["run"]
    flat.pop("max_steps", None)
    flat |= {"seed": seed, "package version": software}
    tables = data if isinstance(data, dict) else {"": data}
    for label, table in tables.items():
        # The data may still bear the name that the catalogue's key has replaced.
        about = {key: name if key == "name" else value for key, value in table.meta.items()}
        columns = {key: np.asarray(table[key]).tolist() for key in table.colnames}
        suffix = f" of {label}" * (len(tables) > 1)
        flat |= {f"galaxy properties{suffix}": about, f"data{suffix}": columns}
        # These do not state their units in their settings.
        if "likelihood" in settings.get("data", {}).get(label, settings):
            flat[f"units{suffix}"] = [str(getattr(c, "unit", None) or "") for c in table.itercols()]
    return {key: json.dumps(value, sort_keys=True) for key, value in flat.items()}


def set_aside_unpaid(folder: Path) -> None:
    """Rename old fits whose evidence ignored the excluded haloes, and the table that has them.

    They stay readable, and a folder never has both kinds of evidence under its usual names.
    """
    if not (unpaid := [path for path in sorted(folder.glob("fits/*.fits")) if _is_unpaid(path)]):
        return
    # The table goes first, so that an interruption leaves none that points to missing fits.
    for path in filter(Path.exists, [folder / TABLE_NAME, *unpaid]):
        kept = path.with_name(f"{path.name}.unpaid")
        while os.path.lexists(kept):
            kept = kept.with_name(f"{kept.name}.unpaid")
        path.rename(kept)
    _warn(
        f"{len(unpaid)} fits in {folder}, such as {unpaid[0].name}, are from an earlier version "
        "whose evidence did not pay for the haloes that the model cannot make. Those of this run "
        "are fitted again. The old files and table are kept, with the ending .unpaid.",
        DataWarning,
    )


def _is_unpaid(path: Path) -> bool:
    with contextlib.suppress(OSError, FileFormatError), warnings.catch_warnings(action="ignore"):
        # Only format 2 can be, and its header is far quicker to read than the fit.
        if fits.getheader(path).get("VERSION") == 2:
            return not FitResult.read(path)._record["evidence_paid"]
    return False


def check_table(folder: Path, fingerprints: Mapping[tuple[str, str], str | None]) -> None:
    """Refuse to replace a table unless this run repeats every fit in it."""
    path = folder / TABLE_NAME
    if not path.exists():
        return
    try:
        text = text_of(path)
    except FileFormatError:
        text = "unreadable"
    if not is_catalogue(text):
        raise FileExistsError(f"{path} exists, and is not from an earlier run. {REMEDY}")
    table, damaged = surviving_rows(text)
    if table is not None and not {"phantom_astro", "fingerprint"} <= {*table.meta, *table.colnames}:
        raise FileExistsError(f"{path} exists, and is not from an earlier run. {REMEDY}")
    if table is not None:
        _check_rows(path, table, fingerprints)
    if damaged:
        _warn(f"{path} is damaged or cut short, and is rebuilt from the fits.", DataWarning)


def _check_rows(
    path: Path, table: Table, fingerprints: Mapping[tuple[str, str], str | None]
) -> None:
    rows = zip(*(table[key].tolist() for key in ("name", "model", "fingerprint")), strict=True)
    # Reading strips a name of its outer spaces, but leaves the name of its file as it was.
    earlier = {result_stem(name or "", model): (name, model, old) for name, model, old in rows}
    planned = {result_stem(*key): value for key, value in fingerprints.items()}
    if others := earlier.keys() - planned.keys():
        name, model, _ = earlier[min(others)]
        raise FileExistsError(
            f"{path} has rows that this run would drop, such as {model} for {name}. Include them, "
            f"which costs no new fit. Or: {REMEDY}"
        )
    for stem, (name, model, before) in earlier.items():
        if before and "log_evidence" not in table.colnames:
            raise FileExistsError(f"{path} {_EARLIER} {REMEDY}")
        if before and before != planned[stem]:
            raise FileExistsError(
                f"{path} has rows made with other settings or data, such as {model} for {name}. "
                f"{REMEDY}"
            )


def write_table(table: Table, folder: Path) -> None:
    """Store the run's table."""
    write_bytes(folder / TABLE_NAME, as_ecsv(table), overwrite=True)
