"""The files in which a run keeps each galaxy's evidences. See docs/stored-fits.md.

Those of format version 1 did not pay for the haloes that the model cannot make. They did record the
share that it can, so they are corrected as they are read, and a sum never mixes the two kinds.
"""

import json
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...exceptions import InputError
from ...io._api import file_stem, prepare_folder, read_bytes, write_bytes
from .._catalogue.folder import REMEDY, fingerprint, result_stem
from .._posterior import Posterior


class Entry(NamedTuple):
    """One galaxy's evidence with one halo."""

    log_evidence: float
    error: float
    reliable: bool
    #: The share of the prior that is allowed.
    allowed: float
    #: The most widths that a parameter lies from the centre of its prior, at the highest peak.
    pull: float
    #: A warning of what the prior had to admit, if anything. Stored files have it under this name.
    remark: str


#: That of a model which can make none of the prior's haloes.
NO_HALO = Entry(-math.inf, 0.0, True, 0.0, 0.0, "")


def _paid(old: Entry) -> Entry:
    """An entry of format version 1, corrected for the prior's share of impossible haloes."""
    if old.remark or not old.allowed:  # A stand-in for a model that had no halo at all.
        return NO_HALO
    return old._replace(log_evidence=old.log_evidence + math.log(old.allowed))


class Layout(NamedTuple):
    """One kind of file."""

    #: What follows the galaxy and the halo in its name.
    ending: str
    entry: type[Any] = Entry
    content: str = "phantom_astro evidences"
    #: For each version that is read, what brings an entry up to date. The last is written.
    versions: Mapping[int, Callable[[Any], Any] | None] = {1: _paid, 2: None}


class EvidenceFile:
    """One galaxy's entries for one halo, by grid value. Without a `folder` it stays in memory.

    `posterior_at` gives the posterior at a grid value. That at one, the `anchor`, identifies the
    data and the settings, whatever grid is asked for later.
    """

    def __init__(
        self,
        folder: Path | None,
        name: str,
        layout: Layout,
        posterior_at: Callable[[str], Posterior],
        anchor: str,
        seed: int,
        overwrite: bool,
    ) -> None:
        self.entries: dict[str, Any] = {}
        self.path = None
        if folder is None:
            return
        posterior, version = posterior_at(anchor), max(layout.versions)
        ending = f"_{file_stem(layout.ending)}" if layout.ending else ""
        self.path = folder / "evidences" / f"{result_stem(name, posterior._model.key)}{ending}.json"
        self._head = {"content": layout.content, "version": version, "name": name, "anchor": anchor}
        self._head |= {"fingerprint": fingerprint(posterior, seed, {}), "probe": _probe(posterior)}
        if not self.path.exists():
            return
        try:
            stored = json.loads(read_bytes(self.path))
            if stored["content"] != layout.content:
                raise ValueError
            entries = {key: layout.entry(**entry) for key, entry in stored.pop("entries").items()}
            if (upgrade := layout.versions[stored["version"]]) is not None:
                entries = {key: upgrade(entry) for key, entry in entries.items()}
            then = posterior if stored["anchor"] == anchor else posterior_at(stored["anchor"])
            same = stored["fingerprint"] == fingerprint(then, seed, {})
            same = same and np.allclose(stored["probe"], _probe(then), 1e-7, 1e-4)
            fault = "" if same else "was made with other data, settings or package version"
        except (ValueError, KeyError, TypeError, AttributeError):
            fault = "is damaged, or is not a file of evidences that this version reads"
        if not fault:
            self._head, self.entries = stored | {"version": version}, entries
        elif not overwrite:
            raise FileExistsError(f"{self.path} {fault}. {REMEDY}")

    @staticmethod
    def prepare(files: Sequence["EvidenceFile"]) -> None:
        """Make the folder, once it is seen that no two galaxies would share a file."""
        owners = {(f.path, f._head["name"]) for f in files if f.path is not None}
        for name, count in Counter(str(path).lower() for path, _ in owners).items():
            if count > 1:
                raise InputError(
                    f"Two galaxies would share the file {Path(name).name}. Rename one of them."
                )
        for folder in {path.parent for path, _ in owners}:
            prepare_folder(folder)

    def add(self, entries: Mapping[str, Any]) -> None:
        """Add these entries, and write them to the file if there is a folder."""
        self.entries |= entries
        if entries and self.path is not None:
            listed = {key: entry._asdict() for key, entry in self.entries.items()}
            text = json.dumps(self._head | {"entries": listed}, indent=1)
            write_bytes(self.path, text.encode(), overwrite=True)


def _probe(posterior: Posterior) -> list[float]:
    """Values that catch what no setting records, such as an edit to a user's profile."""
    cube = np.linspace(0.3, 0.7, 3)[:, None] + np.zeros(posterior.ndim)
    return np.ravel(posterior.log_likelihood(posterior.prior_transform(cube))).tolist()
