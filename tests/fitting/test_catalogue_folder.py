"""What can go wrong with a catalogue's folder and its table."""

import errno
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from astropy.table import Table

import phantom_astro as pa
from phantom_astro.fitting._fitters.example import example_galaxy

from ..support import ROOT
from .test_catalogue import run, text

pytestmark = pytest.mark.filterwarnings("ignore::phantom_astro.ConvergenceWarning")
NAMES = ["ω Cen", '#2 "b"']


@pytest.fixture(scope="module")
def curves():
    return dict.fromkeys(NAMES, example_galaxy()[0])


@pytest.fixture(scope="module")
def stored(curves, tmp_path_factory):
    run(curves, folder := tmp_path_factory.mktemp("stored"))
    return folder


@pytest.fixture
def folder(stored, tmp_path, monkeypatch):
    """A finished run, in which nothing more may be fitted."""
    monkeypatch.setattr(pa.Posterior, "_run", lambda *_, **__: pytest.fail("a fit was repeated"))
    return shutil.copytree(stored, tmp_path / "out")


@pytest.mark.slow
def test_a_second_run_is_refused_while_the_first_works(curves, tmp_path):
    refusals = []

    class Intruding(ThreadPoolExecutor):
        def submit(self, task):
            for second in (
                lambda: run(curves, tmp_path, priors="flat", overwrite=True),
                lambda: pa.fit_population(curves, "soliton_nfw", "m22", [1], folder=tmp_path),
            ):
                with pytest.raises(FileExistsError, match="in use by another run") as caught:
                    second()
                refusals.append(caught)
            return super().submit(task)

    with Intruding(1) as executor:
        table = run(curves, tmp_path, executor=executor)
    assert (len(refusals), table.meta["settings"]["nfw"]["priors"]) == (4, "lcdm")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["catalogue.ecsv", "fits"]


def test_an_unwritable_folder_is_found_before_the_work(curves, folder, monkeypatch):
    def refuse(**_):
        raise PermissionError(errno.EACCES, "Permission denied", ".hidden")

    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    with pytest.raises(PermissionError, match=r"Cannot write to .*new: Permission denied"):
        run(curves, folder / "new")


@pytest.mark.parametrize("cut", ["empty", "opening", "header", "names", "row", "cell", "zeros"])
def test_a_table_that_is_cut_short_is_rebuilt(curves, stored, folder, cut):
    path = folder / "catalogue.ecsv"
    whole = path.read_bytes()
    ends = {"empty": 0, "opening": 40, "header": whole.index(b"# meta") + 200}
    ends |= {"names": whole.index(b"\nname model") + 30, "row": whole.rindex(b"\n", 0, -1) + 1}
    end = ends.get(cut, len(whole) - 300)
    path.write_bytes(whole[:end] + bytes(300 * (cut == "zeros")))
    with pytest.raises((pa.FileFormatError, pa.DataWarning), match="is damaged"):
        pa.FitTable.read(path)
    with pytest.warns(pa.PhantomWarning) as caught:
        run(curves, folder)
    assert "damaged or cut short, and is rebuilt" in str(caught[0].message)
    assert text(folder) == text(stored)


def test_the_rows_that_survive_are_still_protected(curves, folder):
    path = folder / "catalogue.ecsv"
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(FileExistsError, match="rows that this run would drop"):
        run({NAMES[1]: curves[NAMES[1]]}, folder)


@pytest.mark.parametrize("name", ["a\u2028b", "a\x85b", "a\fb", "p\n#q", "\udcff"])
def test_a_name_that_the_table_cannot_hold_is_refused_before_the_fit(curves, folder, name):
    with pytest.raises(pa.InputError, match="Rename it"):
        run({name: curves[NAMES[0]]}, folder / "new")


def test_a_selection_is_written_and_read_again(stored, tmp_path):
    table = pa.FitTable.read(stored / "catalogue.ecsv")
    assert isinstance(table, pa.FitTable)
    table[1:].write(path := tmp_path / "some.ecsv")
    for again in (pa.FitTable.read(path), Table.read(path)):
        assert (again["name"].tolist(), again["M200"].unit) == (NAMES[1:], "solMass")
    with pytest.raises(OSError, match="exists"):
        table.write(path)
    table["name", "M200"].write(tmp_path / "other.csv", format="ascii.csv")
    assert len(pa.FitTable.read(tmp_path / "other.csv")) == 2


@pytest.mark.slow
def test_tables_are_utf8_in_an_ascii_locale(stored, tmp_path):
    code = (
        "import sys, phantom_astro as pa; pa.FitTable.read(sys.argv[1]).write(sys.argv[2]); "
        "assert pa.FitTable.read(sys.argv[2])['name'][0] == '\\u03c9 Cen'"
    )
    locale = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    command = [sys.executable, "-c", code, stored / "catalogue.ecsv", tmp_path / "copy.ecsv"]
    subprocess.run(command, cwd=ROOT, env=os.environ | locale, check=True)
    assert "ω Cen" in (tmp_path / "copy.ecsv").read_text("utf-8")
