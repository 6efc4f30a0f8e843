import errno
import os
import subprocess
import sys
import types
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import phantom_astro as pa
from phantom_astro.io import _writing
from phantom_astro.io._api import claim_folder, prepare_folder, write_bytes

from ..support import ROOT

HOLDER = """
import sys, pathlib
from phantom_astro.io._writing import claim_folder
with claim_folder(pathlib.Path(sys.argv[1])):
    print("held", flush=True)
    sys.stdin.read()
"""


def claim(folder):
    with claim_folder(folder):
        pass


def fails_with(number):
    def fail(*_, **__):
        raise OSError(number, os.strerror(number), ".hidden.partial")

    return fail


def test_another_process_is_refused_until_it_is_killed(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, tmp_path], cwd=ROOT, **pipes) as holder:
        assert holder.stdout.readline().strip() == b"held"
        for _ in range(2):  # a refused run must not undo the claim
            with pytest.raises(FileExistsError, match="in use by another run"):
                claim(tmp_path)
        holder.kill()
    assert any(tmp_path.iterdir())
    claim(tmp_path)
    assert not any(tmp_path.iterdir())


def test_a_claim_holds_within_one_process_and_can_be_lent(tmp_path):
    (tmp_path / "sub").mkdir()
    with claim_folder(tmp_path, lend=True):
        with ThreadPoolExecutor(1) as other:
            assert isinstance(other.submit(claim, tmp_path).exception(), FileExistsError)
        with claim_folder(tmp_path), pytest.raises(FileExistsError):
            claim(tmp_path / "sub" / "..")
        claim(tmp_path)
    claim(tmp_path)


def test_the_lock_of_windows(tmp_path, monkeypatch):
    calls = []
    msvcrt = types.SimpleNamespace(LK_NBLCK=2, locking=lambda _, *rest: calls.append(rest))
    monkeypatch.setitem(sys.modules, "msvcrt", msvcrt)
    monkeypatch.setattr(_writing, "sys", types.SimpleNamespace(platform="win32"))
    claim(tmp_path)
    assert (calls, list(tmp_path.iterdir())) == ([(2, 1)], [])
    msvcrt.locking = fails_with(errno.EACCES)
    with pytest.raises(FileExistsError, match="in use"):
        claim(tmp_path)


def test_a_file_system_without_locks_is_usable(tmp_path, monkeypatch):
    monkeypatch.setattr(_writing, "_lock", fails_with(errno.ENOLCK))
    with pytest.warns(pa.DataWarning, match="has no locks"):
        claim(tmp_path)


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EFBIG, errno.EACCES, errno.EROFS])
def test_a_failed_write_names_the_path_and_the_cause(tmp_path, monkeypatch, number):
    (path := tmp_path / "fit.fits").write_text("old")
    monkeypatch.setattr(Path, "write_bytes", fails_with(number))
    monkeypatch.setattr("tempfile.TemporaryFile", fails_with(number))
    for named, write in (
        (path, lambda: write_bytes(path, b"new", overwrite=True)),
        (tmp_path, lambda: prepare_folder(tmp_path)),
    ):
        with pytest.raises(OSError, match=os.strerror(number)) as caught:
            write()
        assert str(caught.value).startswith(f"Cannot write to {named}: ")
        assert caught.value.errno == number
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
