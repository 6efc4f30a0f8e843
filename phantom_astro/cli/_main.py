"""Running a command: its exit status, and errors and warnings as single lines."""

import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence

from ._parser import PROGRAM, build_parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the ``phantom-astro`` command.

    Parameters
    ----------
    argv : list of str, optional
        The words after the program's name; by default those of this process.

    Returns
    -------
    int
        The exit status: 0 for success, 1 for an error, 2 for wrong usage, 130 if interrupted.

    Examples
    --------
    >>> from phantom_astro.cli import main
    >>> main(["fit", "missing.csv"])  # the error goes to standard error
    1
    """
    try:
        arguments = build_parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that the terminal lacks
    try:
        with warnings.catch_warnings():
            from ..exceptions import PhantomWarning

            warnings.simplefilter("default", PhantomWarning)
            warnings.showwarning = _show_warning
            # Each command's module loads only now, which keeps --help quick.
            module, _, function = arguments.command.partition(":")
            getattr(importlib.import_module(module, __package__), function)(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        _say("interrupted", "results that were already written are complete")
        return 130
    except BrokenPipeError:
        # The reader has gone, as with "| head". Python must not flush to it again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        if arguments.traceback:
            raise
        _say("error", _in_words(error))
        return 1
    return 0


def _in_words(error: Exception) -> str:
    from ..exceptions import PhantomError

    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, PhantomError | OSError):
        return str(error)
    return f"unexpected {type(error).__name__}: {error} (add --traceback to see where)"


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    _say("warning", str(message))


def _say(kind: str, text: str) -> None:
    from ..io._api import printable

    print(f"{PROGRAM}: {kind}: {printable(text)}", file=sys.stderr)
