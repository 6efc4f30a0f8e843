"""Running many independent tasks, so that the failure of one stops none of the others.

An exception is handed back in place of the result. Our own processes are spawned, so tasks must
pickle. If one of those dies, the tasks that were in flight are run again one by one, which shows
the culprit.
"""

import contextlib
import os
import pickle
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent import futures
from typing import Any, Protocol, TypeAlias

from .._boundary import to_count
from ..exceptions import InputError, PhantomError
from .progress import progress_bar

Tasks: TypeAlias = Mapping[Any, Callable[[], Any]]
#: Each task's key with its result or its exception, in the order in which they end.
Outcomes: TypeAlias = Generator[tuple[Any, Any], None, None]

#: Windows cannot wait on more processes than this.
_WINDOWS_LIMIT = 61
_IMPORTABLE = (
    "Workers must be able to import your own models: put them in a module, or pass jobs=1."
)


class DaskClient(Protocol):
    """What is needed of ``distributed.Client``."""

    def get_executor(self, **options: Any) -> futures.Executor:
        """An executor that submits to the cluster."""


Executor: TypeAlias = futures.Executor | DaskClient


class Workers:
    """Where tasks run: in `jobs` processes, by default one for each core, or on an `executor`."""

    def __init__(self, jobs: int | None, executor: Executor | None) -> None:
        if jobs is not None and executor is not None:
            raise InputError("Give jobs or executor, not both: an executor has its own workers.")
        self._jobs = usable_cores() if jobs is None else to_count(jobs, "jobs")
        self._executor = None if executor is None else as_executor(executor)

    @contextlib.contextmanager
    def run(
        self, tasks: Tasks, label: str, progress: bool, *, unit: str, done: int = 0
    ) -> Iterator[Outcomes]:
        """The outcomes as they come, under a progress bar that starts at `done`.

        Leaving the block cancels the tasks that have not begun. Without an executor, each is looked
        up only shortly before it runs, so `tasks` may build them on demand.
        """

        def counted(outcomes: Outcomes) -> Outcomes:
            for outcome in outcomes:
                yield outcome
                bar.update()

        if self._executor is not None:
            outcomes = on_executor(tasks, self._executor)
        elif min(self._jobs, len(tasks)) > 1:
            outcomes = in_processes(tasks, self._jobs)
        else:
            outcomes = in_this_process(tasks)
        with (
            progress_bar(label, progress, total=done + len(tasks), initial=done, unit=unit) as bar,
            contextlib.closing(outcomes),
        ):
            yield counted(outcomes)


def as_executor(executor: Any) -> futures.Executor:
    """A user's executor; a Dask client gives its own."""
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise InputError(
            f"executor must be a concurrent.futures executor or a Dask client, but got "
            f"{executor!r}. For a number of processes, use jobs=."
        )
    return executor


def usable_cores() -> int:
    """The cores that this process may use, which on a cluster are fewer than the machine's."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def in_this_process(tasks: Tasks) -> Outcomes:
    """Run the tasks one by one."""
    for key, task in tasks.items():
        try:
            outcome = task()
        except Exception as error:
            outcome = error
        yield key, outcome


def on_executor(tasks: Tasks, executor: futures.Executor) -> Outcomes:
    """Run the tasks on an executor that belongs to the caller."""
    running = {}
    try:
        for key, task in tasks.items():
            try:
                running[executor.submit(task)] = key
            except futures.BrokenExecutor as error:
                yield key, error
        for future in futures.as_completed(running):
            yield running.pop(future), _outcome(future)
    finally:
        for future in running:
            future.cancel()


def in_processes(tasks: Tasks, jobs: int) -> Outcomes:
    """Run the tasks in new processes, and carry on if one of those dies."""
    waiting = deque(tasks)
    while waiting:
        suspects = yield from _until_broken(tasks, waiting, min(jobs, len(waiting)))
        # A dead worker fails every task in flight. Alone, each shows whether it was the cause.
        for key in suspects:
            if (yield from _until_broken(tasks, deque([key]), 1)):
                yield key, PhantomError("Its worker process died, perhaps for lack of memory.")


def _until_broken(
    tasks: Tasks, waiting: deque[Any], jobs: int
) -> Generator[tuple[Any, Any], None, list[Any]]:
    """Take tasks from `waiting`; return those that were in flight if the pool breaks."""
    import multiprocessing

    # Forking a process that has threads can deadlock, and spawning works on every system.
    jobs = min(jobs, _WINDOWS_LIMIT) if sys.platform == "win32" else jobs
    pool = futures.ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _prepare_worker)
    running: dict[futures.Future[Any], Any] = {}
    lost: list[Any] = []
    try:
        if any(probe.exception() for probe in [pool.submit(int) for _ in range(jobs)]):
            raise PhantomError(
                "Worker processes could not start. In a script, put the call under "
                "'if __name__ == \"__main__\":', or pass jobs=1."
            )
        while running or (waiting and not lost):
            while waiting and not lost and len(running) < 2 * jobs:
                key = waiting.popleft()
                try:
                    running[pool.submit(_call, _pickled(tasks[key]))] = key
                except futures.BrokenExecutor:
                    lost.append(key)
            for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                key, outcome = running.pop(future), _outcome(future)
                if isinstance(outcome, futures.BrokenExecutor):
                    lost.append(key)
                else:
                    yield key, outcome
    finally:
        pool.shutdown(cancel_futures=True)
    return lost


def _pickled(task: Callable[[], Any]) -> bytes:
    try:
        return pickle.dumps(task)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(f"{error}. {_IMPORTABLE}") from error


def _call(pickled: bytes) -> Any:
    # Left to the pool, a task that cannot be unpickled would kill its worker without a word.
    try:
        task = pickle.loads(pickled)
    except (ImportError, AttributeError) as error:
        raise InputError(f"{error}. {_IMPORTABLE}") from error
    return task()


def _outcome(future: "futures.Future[Any]") -> Any:
    if future.cancelled():
        return PhantomError("The executor cancelled it.")
    return future.exception() or future.result()


def _prepare_worker() -> None:
    """Let a worker end quietly on Ctrl-C, and with its parent if that is killed."""
    import multiprocessing

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=end_with_parent, daemon=True).start()
