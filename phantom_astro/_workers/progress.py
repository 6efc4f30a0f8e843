"""Progress bars that also behave in a log file."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def progress_bar(label: str, shown: bool, **options: Any) -> Iterator[Any]:
    """A tqdm bar on standard error. Outside a terminal or notebook only its last state is shown."""
    from tqdm import tqdm

    live = shown and ("ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty()))
    stream = sys.stderr if live else io.StringIO()
    with tqdm(desc=label, file=stream, leave=False, disable=not shown, **options) as bar:
        yield bar
        if shown and not live:
            print(bar, file=sys.stderr)
