import pytest


@pytest.fixture(scope="module")
def galpy_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("galpy")
    (folder / ".galpyrc").write_text("[version-check]\ndo-check = False\n")
    return folder


@pytest.fixture
def offline_galpy(galpy_folder, monkeypatch):
    """On import galpy looks online for a new release, unless the working folder says not to."""
    monkeypatch.chdir(galpy_folder)
