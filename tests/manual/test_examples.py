"""Every example runs, draws a figure and raises no warning."""

import pytest

from tests.manual.test_pages import run
from tests.support import ROOT, data_path, oracle

pytestmark = pytest.mark.slow

EXAMPLES = ROOT / "examples"
SCRIPTS = sorted(
    set(EXAMPLES.glob("*.py")) - {EXAMPLES / "common.py", EXAMPLES / "abacus_files.py"}
)
DATA = {
    "fit_cluster_lensing.py": "des_y1_lensing",
    "fit_galaxy_shapes.py": "shear/shear_a1703.dat",
    "fit_dwarf_spheroidal.py": "dwarfs/for_justin1_spec.dat",
    "fit_simulated_halo.py": "fdm_halo/DensTableExample",
    "snapshot_haloes.py": "simulations/Mini_N64_L32",
}


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.name)
def test_script(script, tmp_path):
    source = script.read_text("utf-8")
    if "colossus" in source:
        oracle("colossus")
    arguments = (
        [str(data_path(DATA.get(script.name, "sparc")))] if "data_argument" in source else []
    )
    if "--quick" in source:
        arguments = [str(data_path(".")), "--quick"]
    run(
        ["-W", "error::UserWarning", "-W", "error::RuntimeWarning", str(script), *arguments],
        tmp_path,
    )
    assert list(tmp_path.glob("*.png"))
    assert f"`{script.name}" in (ROOT / "docs" / "examples.md").read_text("utf-8")


@pytest.mark.filterwarnings("ignore")  # Jupyter's own
def test_notebook(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")  # so that the kernel draws inline
    notebook = oracle("nbformat").read(EXAMPLES / "tour.ipynb", as_version=4)
    client = oracle("nbclient").NotebookClient(notebook, resources={"metadata": {"path": tmp_path}})
    client.execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 4
    assert not [output for output in outputs if "Warning" in output.get("text", "")]
