"""Collecting each galaxy's evidences or Bayes factors, from a folder or else from a worker.

A `Request` lists the grid values, or *keys*, that are wanted of one galaxy, and the `Method` that
computes them. `collect` reads those that are stored, sends each galaxy's missing ones to a worker
as one task, and stores the answers as they arrive. So an interrupted run resumes where it stopped.
"""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from ..._workers import Workers
from .._catalogue.plan import Member, attempt
from .._catalogue.table import failure_row
from .._posterior import Posterior
from .folder import EvidenceFile, Layout


class Method(Protocol):
    """A way to compute one entry of a galaxy for each key, which usually spells a grid value."""

    @property
    def layout(self) -> Layout:
        """How its entries are stored."""

    def posterior(self, galaxy: Member, key: str) -> Posterior:
        """The posterior at this key, by which a stored file's data and settings are checked."""

    def prepare(
        self, galaxy: Member, name: str, keys: Sequence[str], seed: int
    ) -> Callable[[str], Any]:
        """Do the work that the `keys` share, and return what computes the entry of each."""

    def where(self, key: str) -> str:
        """What begins the message of an error at this key."""


class Request(NamedTuple):
    """One galaxy, and for each `Method` the keys at which its entries are wanted."""

    name: str
    #: Its data, fitter or posterior; or the error that prevented its loading.
    galaxy: Any
    #: Each method with its keys.
    wanted: Sequence[tuple[Method, Sequence[str]]]
    folder: Path | None

    def less(self, known: "Collected | None") -> "Request":
        """The same without the keys that are `known`."""
        if known is None:
            return self
        pairs = zip(self.wanted, known.entries, strict=True)
        return self._replace(
            wanted=[(m, [k for k in keys if k not in had]) for (m, keys), had in pairs]
        )


class Collected(NamedTuple):
    """One galaxy's entries by key, for each method, and the message of its first failure."""

    #: For each method, the entries by key. After a failure some are missing.
    entries: list[dict[str, Any]]
    #: Why the first that failed did; empty if none did.
    failure: str

    def joined(self, earlier: "Collected | None") -> "Collected":
        """With the entries of an `earlier` call too."""
        if earlier is None:
            return self
        pairs = zip(earlier.entries, self.entries, strict=True)
        return Collected([old | new for old, new in pairs], self.failure)


def collect(
    requests: Sequence[Request],
    workers: Workers,
    seed: int,
    overwrite: bool,
    label: str,
    progress: bool,
) -> list[Collected]:
    """The answer to each request. The caller must have claimed the folders."""
    files: dict[int, list[EvidenceFile]] = {}
    failures: dict[int, str] = {}
    for i, request in enumerate(requests):
        opened = request.galaxy
        if not isinstance(opened, Exception):
            opened = attempt(_open_files, request, seed, overwrite)
        if isinstance(opened, FileExistsError):
            raise opened
        if isinstance(opened, Exception):
            failures[i] = failure_row(opened)["notes"]
        else:
            files[i] = opened
    EvidenceFile.prepare([file for own in files.values() for file in own])

    tasks = {}
    for i, own in files.items():
        name, galaxy, wanted, _ = requests[i]
        lacking = [
            (method, [key for key in keys if key not in file.entries])
            for file, (method, keys) in zip(own, wanted, strict=True)
        ]
        if any(keys for _, keys in lacking):
            tasks[i] = partial(compute, galaxy, name, lacking, seed)
    done = len(requests) - len(tasks)
    with workers.run(tasks, label, progress, unit="galaxy", done=done) as ended:
        for i, outcome in ended:
            if isinstance(outcome, BaseException):
                failures[i] = failure_row(outcome)["notes"]
                continue
            for file, entries in zip(files[i], outcome.entries, strict=True):
                file.add(entries)
            failures[i] = outcome.failure
    return [
        Collected(
            [file.entries for file in files[i]] if i in files else [{} for _ in request.wanted],
            failures.get(i, ""),
        )
        for i, request in enumerate(requests)
    ]


def compute(
    galaxy: Member, name: str, lacking: Sequence[tuple[Method, Sequence[str]]], seed: int
) -> Collected:
    """A worker's task. An entry that fails does not cost the others."""
    found: list[dict[str, Any]] = [{} for _ in lacking]
    failure = ""
    for (method, keys), entries in zip(lacking, found, strict=True):
        if not keys:
            continue
        entry_at = method.prepare(galaxy, name, keys, seed)
        for key in keys:
            try:
                entries[key] = entry_at(key)
            except Exception as error:
                failure = failure or method.where(key) + failure_row(error)["notes"]
    return Collected(found, failure)


def _open_files(request: Request, seed: int, overwrite: bool) -> list[EvidenceFile]:
    name, galaxy, wanted, folder = request
    return [
        EvidenceFile(
            folder if keys else None,
            name,
            method.layout,
            partial(method.posterior, galaxy),
            next(iter(keys), ""),
            seed,
            overwrite,
        )
        for method, keys in wanted
    ]
