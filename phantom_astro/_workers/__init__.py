"""Running many independent tasks, in this process, in new ones or on a user's executor.

A task is a function without arguments that pickles, usually a `functools.partial`. Catalogues,
populations and `Particles.haloes` all run theirs in the same way::

    workers = Workers(jobs, executor)  # checks the user's two arguments
    with workers.run(tasks, "catalogue", progress, unit="fit") as ended:
        for key, outcome in ended:  # a result, or the exception that the task raised
            ...

`pool` runs the tasks, and `progress` draws the bar.
"""

from .pool import Executor, Workers
from .progress import progress_bar

__all__ = ["Executor", "Workers", "progress_bar"]
