"""The files in which a population run keeps its evidences. See docs/stored-fits.md."""

import json
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...exceptions import InputError
from ...io._api import file_stem, prepare_folder, read_bytes, write_bytes
from .._catalogue.folder import REMEDY, fingerprint, result_stem
from .._posterior import Posterior

_CONTENT, _VERSION = "phantom_astro evidences", 1


class Entry(NamedTuple):
    """One galaxy's evidence with one halo."""

    log_evidence: float
    error: float
    reliable: bool
    #: The share of the prior that is allowed.
    allowed: float
    #: The most widths that a parameter lies from the centre of its prior, at the highest peak.
    pull: float
    #: What the prior had to admit, if anything.
    remark: str


class EvidenceFile:
    """One galaxy's entries for one halo, by grid value. Without a `folder` it stays in memory.

    `fitter_at` gives the fitter at a grid value. That at one value, the `anchor`, identifies the
    data and the settings, whatever grid is asked for later.
    """

    def __init__(
        self,
        folder: Path | None,
        name: str,
        parameter: str,
        fitter_at: Callable[[str], Posterior],
        anchor: str,
        seed: int,
        overwrite: bool,
    ) -> None:
        self.entries: dict[str, Entry] = {}
        self.path = None
        if folder is None:
            return
        fitter = fitter_at(anchor)
        stem = result_stem(name, fitter._model.key) + (
            f"_{file_stem(parameter)}" if parameter else ""
        )
        self.path = folder / "evidences" / f"{stem}.json"
        self._head = {"content": _CONTENT, "version": _VERSION, "name": name, "anchor": anchor}
        self._head |= {"fingerprint": fingerprint(fitter, seed, {}), "probe": _probe(fitter)}
        if not self.path.exists():
            return
        try:
            stored = json.loads(read_bytes(self.path))
            if (stored["content"], stored["version"]) != (_CONTENT, _VERSION):
                raise ValueError
            entries = {key: Entry(**entry) for key, entry in stored.pop("entries").items()}
            then = fitter if stored["anchor"] == anchor else fitter_at(stored["anchor"])
            same = stored["fingerprint"] == fingerprint(then, seed, {})
            same = same and np.allclose(stored["probe"], _probe(then), 1e-7, 1e-4)
            fault = "" if same else "was made with other data, settings or package version"
        except (ValueError, KeyError, TypeError, AttributeError):
            fault = "is damaged, or is not a file of evidences that this version reads"
        if not fault:
            self._head, self.entries = stored, entries
        elif not overwrite:
            raise FileExistsError(f"{self.path} {fault}. {REMEDY}")

    @staticmethod
    def prepare(files: Sequence["EvidenceFile"]) -> None:
        """Make the folder, once it is seen that no two galaxies would share a file."""
        owners = {(f.path, f._head["name"]) for f in files if f.path is not None}
        for name, count in Counter(path.name.lower() for path, _ in owners).items():
            if count > 1:
                raise InputError(f"Two galaxies would share the file {name}. Rename one of them.")
        for folder in {path.parent for path, _ in owners}:
            prepare_folder(folder)

    def add(self, entries: Mapping[str, Entry]) -> None:
        """Keep these too."""
        self.entries |= entries
        if entries and self.path is not None:
            listed = {key: entry._asdict() for key, entry in self.entries.items()}
            text = json.dumps(self._head | {"entries": listed}, indent=1)
            write_bytes(self.path, text.encode(), overwrite=True)


def _probe(fitter: Posterior) -> list[float]:
    """Values that catch what no setting records, such as an edit to a user's profile."""
    posterior = fitter
    cube = np.linspace(0.3, 0.7, 3)[:, None] + np.zeros(posterior.ndim)
    return posterior.log_likelihood(posterior.prior_transform(cube)).tolist()
