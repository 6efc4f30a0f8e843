"""Writing files, and keeping two runs out of one folder.

Every file of the package is written through `whole_file`: under a temporary name first, so that it
is complete or absent. A failure names the user's path and the cause.

A run that stores many files holds `claim_folder` meanwhile. The claim is the operating system's
lock on a hidden file, so it ends with its process, however that ends.
"""

import contextlib
import errno
import os
import secrets
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

from ..exceptions import DataWarning, InputError, _warn

_LOCK_NAME = ".phantom_astro.lock"
_NO_SPACE = (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC))
#: POSIX locks do not part the threads of one process, so each process lists its own claims. The
#: value is the thread that may claim the folder once more, if any.
_claims: dict[tuple[int, str], int | None] = {}
_claims_guard = threading.Lock()


@contextlib.contextmanager
def _failures_named(path: Path) -> Iterator[None]:
    """Turn the system's errors, which name no file or a temporary one, into one about `path`."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        remedy = "Free some space, or choose" if error.errno in _NO_SPACE else "Choose"
        named = type(error)(f"Cannot write to {path}: {error.strerror}. {remedy} another folder.")
        named.errno = error.errno
        raise named from error


def refuse_existing(path: Path, remedy: str = "pass overwrite=True") -> None:
    """Raise FileExistsError if something is at `path`."""
    if os.path.lexists(path):
        raise FileExistsError(f"{path} exists. Choose another name, or {remedy}.")


@contextlib.contextmanager
def whole_file(path: Path, *, overwrite: bool = False) -> Iterator[Path]:
    """A temporary path to write, which takes the name `path` only once it is complete."""
    with _failures_named(path):
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder. Name a file.")
        if not overwrite:
            refuse_existing(path)
        if not path.parent.is_dir():
            raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it first.")
        partial = path.with_name(f".{secrets.token_hex(8)}.partial")
        try:
            yield partial
            with partial.open("rb+") as stream:
                os.fsync(stream.fileno())
            if not overwrite:
                try:
                    # Unlike a rename, a link fails if the name has been taken meanwhile.
                    os.link(partial, path)
                    return
                except OSError:
                    refuse_existing(path)  # otherwise the file system has no hard links
            partial.replace(path)
        finally:
            with contextlib.suppress(OSError):
                partial.unlink()


def write_bytes(path: Path, content: bytes, *, overwrite: bool = False) -> None:
    """Store `content` as a file that is complete or absent."""
    with whole_file(path, overwrite=overwrite) as partial:
        partial.write_bytes(content)


def prepare_folder(folder: Path) -> None:
    """Make a folder if need be, and try a write in it, so that no work is done in vain."""
    with _failures_named(folder):
        if folder.is_file():
            raise NotADirectoryError(f"{folder} is a file. Name a folder.")
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as trial:
            trial.write(b"0")


@contextlib.contextmanager
def claim_folder(folder: Path | None, *, lend: bool = False) -> Iterator[None]:
    """Prepare a folder, and keep every other run out of it meanwhile. None claims nothing.

    With `lend`, this thread may claim it once more: a command holds the folder for its own files,
    and calls a function that claims it too.

    Raises
    ------
    FileExistsError
        If another run, in any process or thread, holds the folder.
    """
    if folder is None:
        yield
        return
    is_new = not os.path.lexists(folder)
    prepare_folder(folder)
    key, thread = (os.getpid(), os.path.normcase(folder.resolve())), threading.get_ident()
    with _claims_guard:
        borrowed = key in _claims
        if borrowed and _claims[key] != thread:
            raise _in_use(folder)
        _claims[key] = thread if lend else None
    try:
        with contextlib.nullcontext() if borrowed else _locked(folder):
            yield
    except InputError:
        if is_new:  # a refused argument leaves nothing behind
            with contextlib.suppress(OSError):
                folder.rmdir()
        raise
    finally:
        if borrowed:
            _claims[key] = thread
        else:
            del _claims[key]


def _in_use(folder: Path) -> FileExistsError:
    return FileExistsError(
        f"{folder} is in use by another run. Wait for that to end, or choose another folder."
    )


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Hold the lock on the folder's hidden file, and remove the file afterwards."""
    path = folder.resolve() / _LOCK_NAME
    while True:
        with _failures_named(folder):
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            _lock(descriptor)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN, errno.EDEADLK):
                os.close(descriptor)
                raise _in_use(folder) from None
            _warn(
                f"The file system of {folder} has no locks ({error.strerror}), so a second run "
                "there would not be noticed. Start only one at a time.",
                DataWarning,
            )
        # A run that ended between our opening and our locking has removed the file that we hold.
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                break
        os.close(descriptor)
    try:
        yield
    finally:
        # POSIX must remove the file while it is locked. Windows can only once nobody has it open.
        if sys.platform == "win32":
            os.close(descriptor)
        with contextlib.suppress(OSError):
            path.unlink()
        if sys.platform != "win32":
            os.close(descriptor)


def _lock(descriptor: int) -> None:
    """Lock an open file, or raise OSError at once."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        # Unlike flock, this is not inherited by forked workers, which can outlive a killed run.
        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
