import os

import pytest

from phantom_astro.io._api import file_stem, whole_file


def write(path, text, during=lambda: None, **options):
    with whole_file(path, **options) as partial:
        partial.write_text(text)
        during()


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "result"
    write(path, "old")
    with pytest.raises(ZeroDivisionError):
        write(path, "new", lambda: 1 / 0, overwrite=True)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        write(path, "new")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("result", "old")]
    write(path, "new", overwrite=True)
    assert path.read_text() == "new"


@pytest.mark.parametrize("hard_links", [True, False])
def test_a_file_that_appears_meanwhile_is_kept(tmp_path, monkeypatch, hard_links):
    def unsupported(*_):
        raise PermissionError

    if not hard_links:
        monkeypatch.setattr(os, "link", unsupported)
    path = tmp_path / "result"
    with pytest.raises(FileExistsError):
        write(path, "ours", lambda: path.write_text("theirs"))
    write(tmp_path / "other", "ours")
    assert sorted(file.read_text() for file in tmp_path.iterdir()) == ["ours", "theirs"]


@pytest.mark.parametrize(
    ("name", "stem"),
    [
        ("F563-V1", "F563-V1"),
        ("../../up", "up"),
        ("a/b\\c: $x$\n", "a_b_c_x"),
        ("..", "unnamed"),
        ("NUL", "_NUL"),
        ("é" * 200, "é" * 50),
    ],
)
def test_names_stay_inside_their_folder(name, stem):
    assert file_stem(name) == stem
