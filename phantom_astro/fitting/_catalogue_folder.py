"""The folder of a catalogue run: what it already holds, and what may be replaced."""

import io
import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import QTable, Table

from .. import __version__
from .._frozen import hashable
from ..exceptions import FileFormatError
from ..io._files import file_stem, whole_file
from ._fitter import Fitter
from ._result import FitResult
from ._storage import read_with_software

TABLE_NAME = "catalogue.ecsv"
_REMEDY = "Choose another folder, or pass overwrite=True (command line: --overwrite)."


def result_stem(name: str, model: str) -> str:
    """The name, without its extension, of the files of one fit."""
    return f"{file_stem(name)}_{file_stem(model)}"


def stored_fit(
    path: Path, fitter: Fitter, seed: int, run: Mapping[str, int], overwrite: bool
) -> FitResult | None:
    """The result at `path` if it is the very fit described. Any other needs `overwrite`."""
    if not path.exists():
        return None
    try:
        fit, software = read_with_software(path)
    except FileFormatError as error:
        if overwrite:
            return None
        raise FileExistsError(f"{error} To repeat it, delete the file.") from error
    theirs = _identity(fit.settings, fit.seed, fit.data, software)
    ours = _identity(fitter._settings | {"run": run}, seed, fitter._data(), __version__)
    differing = [key for key in ours | theirs if ours.get(key) != theirs.get(key)]
    if not differing and not _same_posterior(fit, fitter):
        differing = ["the model's values"]
    if differing and not overwrite:
        raise FileExistsError(
            f"{path} was made with other settings ({', '.join(differing)}). {_REMEDY}"
        )
    return None if differing else fit


def _same_posterior(fit: FitResult, fitter: Fitter) -> bool:
    """Catches what no setting records, such as an edit to the code of a user's profile."""
    samples = fit.samples[:: len(fit.samples) // 16 + 1]
    x = [
        np.log10(np.asarray(samples[name])) if axis.log else np.asarray(samples[name])
        for name, axis in fitter._space.axes.items()
    ]
    with np.errstate(all="ignore"):
        now = fitter._target(np.column_stack(x))
    # Loose enough for another machine's rounding, and far below what would move a quantile.
    return np.allclose(now, samples["log_posterior"], rtol=1e-7, atol=1e-4)


def _identity(
    settings: Mapping[str, Any], seed: int, data: QTable, software: str
) -> dict[str, Any]:
    flat = {key: value for key, value in settings.items() if key != "run"} | settings["run"]
    flat |= {"seed": seed, "galaxy properties": dict(data.meta), "package version": software}
    identity: dict[str, Any] = {k: json.dumps(value, sort_keys=True) for k, value in flat.items()}
    return identity | {"data": hashable(dict(data.columns))}


def check_table(folder: Path, rows: Iterable[tuple[str, str]]) -> None:
    """Refuse to replace a table unless this run renews every row of it."""
    path = folder / TABLE_NAME
    if not path.exists():
        return
    try:
        table = Table.read(path, format="ascii.ecsv")
        ours = "phantom_astro" in table.meta
        others = set(zip(table["name"].tolist(), table["model"].tolist(), strict=True)) - set(rows)
    except (ValueError, KeyError):
        ours = False
    if not ours:
        raise FileExistsError(f"{path} exists, and is not from an earlier run. {_REMEDY}")
    if others:
        name, model = min(others)
        raise FileExistsError(
            f"{path} has rows that this run would drop, such as {model} for {name}. Include them, "
            f"which costs no new fit. Or: {_REMEDY}"
        )


def write_table(table: Table, folder: Path) -> None:
    """Store the run's table."""
    table.write(stream := io.StringIO(), format="ascii.ecsv")
    header, names, rows = stream.getvalue().partition("\nname model ")
    # astropy leaves a name that begins with # unquoted, and reads its row back as a comment.
    rows = re.sub(r"^#\S*", r'"\g<0>"', rows, flags=re.MULTILINE)
    with whole_file(folder / TABLE_NAME, overwrite=True) as partial:
        partial.write_bytes((header + names + rows).encode())
