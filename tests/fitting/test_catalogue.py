import math
import os
import shutil
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial, wraps

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable, Table

import phantom_astro as pa
from phantom_astro._workers.pool import in_processes
from phantom_astro.fitting._fitters.example import example_galaxy

from ..support import ROOT, data_path, oracle

# These tests are of the bookkeeping, so the chains are far too short to converge.
QUICK = {"walkers": 32, "max_steps": 40, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::phantom_astro.ConvergenceWarning")


@pytest.fixture(scope="module")
def curves():
    curve = example_galaxy()[0]
    few = {
        key: getattr(curve, key)[::7]
        for key in ("radius", "velocity", "velocity_error", "gas", "disk")
    }
    return {"whole": curve, "../few": curve.clone(**few, bulge=few["disk"] / 3, quality=2)}


def run(curves, folder=None, models="nfw", **options):
    options = options if "executor" in options else {"jobs": 1} | options
    return pa.fit_catalogue(curves, models, folder=folder, **QUICK | options)


@pytest.fixture(scope="module")
def first(curves, tmp_path_factory):
    folder = tmp_path_factory.mktemp("catalogue") / "out"
    return run(curves, folder), folder


@pytest.fixture
def folder(first, tmp_path):
    return shutil.copytree(first[1], tmp_path / "out")


@pytest.fixture
def fitted(monkeypatch):
    """The names of the galaxies that are sampled in this process."""
    names, original = [], pa.Posterior._run

    @wraps(original)
    def recorded(self, *arguments, **options):
        names.append(self._name)
        return original(self, *arguments, **options)

    monkeypatch.setattr(pa.Posterior, "_run", recorded)
    return names


def text(folder):
    return (folder / "catalogue.ecsv").read_text(encoding="utf-8")


def test_rows_equal_single_fits(curves, first):
    table, folder = first
    alone = pa.RotationCurveFitter(curves["whole"].clone(name="whole"), "nfw").run(0, **QUICK)
    assert pa.FitResult.read(folder / table["file"][0]) == alone
    assert table["name"].tolist() == list(curves)
    assert table["M200"][0] == alone.best["M200"]
    assert table["M200_q84"][0] == np.quantile(alone.samples["M200"], 0.84)
    assert table["reduced_chi2"][0] == alone.chi2 / (25 - 5)
    for name, mask in {"reduced_chi2": [0, 1], "ml_bulge": [1, 0], "quality": [1, 0]}.items():
        assert table[name].mask.tolist() == mask
    stored = QTable.read(folder / "catalogue.ecsv")
    assert stored.colnames == table.colnames
    assert np.all(stored["M200_median"] == table["M200_median"])
    assert [path.parent.name for path in folder.parent.rglob("*.fits")] == ["fits", "fits"]


def test_unconverged_fits_are_reported_once(curves, folder):
    with pytest.warns(pa.ConvergenceWarning, match="2 of 2 fits did not converge") as caught:
        table = run(curves, folder)
    assert len(caught) == 1
    assert set(table["status"]) == {"not converged"}


def test_an_executor_gives_the_same_table_and_stays_open(curves, first, tmp_path):
    with ThreadPoolExecutor(2) as executor:
        run(curves, tmp_path, executor=executor)
        assert executor.submit(int).result() == 0
    assert text(tmp_path) == text(first[1])


def test_spawned_processes_give_the_same_table(curves, first, tmp_path, fitted):
    run(curves, tmp_path, jobs=2)
    assert fitted == []
    assert text(tmp_path) == text(first[1])


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_table(curves, first, tmp_path):
    distributed = oracle("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Dask's own, about ports and sockets
        with (
            distributed.LocalCluster(n_workers=2, **local) as cluster,
            cluster.get_client() as client,
        ):
            run(curves, tmp_path / "client", executor=client)
            run(curves, tmp_path / "executor", executor=client.get_executor())
            assert cluster.scheduler.n_tasks == 4
    assert text(tmp_path / "client") == text(tmp_path / "executor") == text(first[1])


def test_resuming_fits_only_what_is_lacking(curves, first, folder, fitted):
    (folder / first[0]["file"][1]).unlink()
    run(curves, folder)
    assert fitted == ["../few"]
    assert text(folder) == text(first[1])


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 1}, "seed"),
        ({"priors": "flat"}, "priors"),
        ({"max_steps": 39}, "max_steps"),
        ({"cosmo": pa.Cosmology.from_name("Planck18")}, "cosmology"),
        ({"parameters": {"ml_disk": pa.LogNormal(0.5, 0.100001)}}, "parameters"),
        ({"scatter": {"concentration": 0.2}}, "scatter"),
        ({"concentration": "dutton14"}, "concentration"),
    ],
)
def test_other_settings_are_neither_reused_nor_overwritten(curves, first, fitted, change, named):
    with pytest.raises(FileExistsError, match=rf"other settings \(.*{named}"):
        run(curves, first[1], **change)
    assert fitted == []


def test_a_table_is_kept_after_its_stored_fits_are_deleted(curves, first, folder):
    shutil.rmtree(folder / "fits")
    faster = curves | {"whole": curves["whole"].clone(velocity=curves["whole"].velocity * 1.01)}
    for given, change in ((curves, {"priors": "flat"}), (curves, {"seed": 1}), (faster, {})):
        with pytest.raises(FileExistsError, match="rows made with other settings or data"):
            run(given, folder, **change)
    assert text(folder) == text(first[1])


def test_the_table_states_its_cosmology_and_priors(curves, tmp_path):
    curves = curves | {"near": curves["whole"].clone(distance=5 * u.Mpc)}
    cosmo = pa.Cosmology.from_name("Planck18")
    run(curves, tmp_path, cosmo=cosmo, priors="flat", parameters={"ml_bulge": 0.7})
    settings = Table.read(tmp_path / "catalogue.ecsv").meta["settings"]["nfw"]
    assert (settings["priors"], settings["cosmology"]["H0"]["value"]) == ("flat", 67.66)
    assert settings["parameters"]["ml_bulge"] == "fixed at 0.7"
    assert settings["parameters"]["distance"] == "differs between galaxies"


def test_a_change_that_no_setting_records_is_noticed(curves, tmp_path):
    cosmo = pa.Cosmology.from_name("Planck18")
    one, other = (
        {
            "cosmo": cosmo,
            "concentration": pa.Concentration(pa.PowerSpectrum(cosmo, key), "diemer19"),
        }
        for key in ("eh98", "eh98_full")
    )
    run([curves["whole"]], tmp_path, **one)
    with pytest.raises(FileExistsError, match="other settings"):
        run([curves["whole"]], tmp_path, **other)


@pytest.mark.slow
def test_every_built_in_halo_resumes(curves, tmp_path, fitted):
    models = [
        k for k, m in pa.Profile.models.items() if m.formula.__module__.startswith("phantom_")
    ]
    table = run(curves, tmp_path, models, walkers=64)
    assert "failed" not in table["status"]
    before = text(tmp_path)
    run(curves, tmp_path, models, walkers=64)
    assert (len(fitted), text(tmp_path)) == (len(table), before)


def test_changed_data_are_refitted_only_when_asked(curves, folder, fitted):
    whole = curves["whole"]
    for change in (
        {"luminosity": 2 * whole.luminosity},
        {"velocity": whole.velocity * (1 + 1e-12)},
    ):
        changed = curves | {"whole": whole.clone(**change)}
        with pytest.raises(FileExistsError, match="other settings"):
            run(changed, folder)
    run(changed, folder, overwrite=True)
    assert fitted == ["whole"]


def test_other_files_in_the_way(curves, first, folder):
    with pytest.raises(FileExistsError, match="rows that this run would drop"):
        run(curves, folder, "burkert")
    (folder / first[0]["file"][0]).write_bytes(b"SIMPLE  =")
    with pytest.raises(FileExistsError, match="truncated or damaged"):
        run(curves, folder)
    (folder / first[0]["file"][0]).unlink()
    (folder / "catalogue.ecsv").write_text("my notes")
    with pytest.raises(FileExistsError, match="not from an earlier run"):
        run(curves, folder)
    run(curves, folder, overwrite=True)
    assert text(folder) == text(first[1])


def test_a_failure_stops_nothing_and_is_tried_again(curves, first, tmp_path, monkeypatch):
    original = pa.Posterior._run

    def faulty(self, *arguments, **options):
        return 1 / 0 if self._name == "whole" else original(self, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(pa.Posterior, "_run", faulty)
        with pytest.warns(pa.DataWarning, match=r"2 of 3 fits failed: whole \(nfw\), #3"):
            table = run(curves | {"#3": None}, tmp_path)
    assert table["status"].tolist() == ["failed", "not converged", "failed"]
    assert "ZeroDivisionError" in table["notes"][0]
    assert table["M200"].mask.tolist() == [True, False, True]
    assert Table.read(tmp_path / "catalogue.ecsv")["name"].tolist() == ["whole", "../few", "#3"]
    run(curves, tmp_path, overwrite=True)
    assert text(tmp_path) == text(first[1])


def test_a_parameter_applies_where_it_exists(curves):
    table = run(curves, None, ["NFW", "nfw", "einasto"], parameters={"alpha": 0.2, "ml_bulge": 0.6})
    assert table["model"].tolist() == ["nfw", "einasto"] * 2
    assert table["alpha"].tolist() == [None, 0.2] * 2
    assert table["ml_bulge"].tolist() == [None, None, 0.6, 0.6]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": ["nfw", "burkhert"]}, "Did you mean 'burkert'"),
        ({"models": []}, "models is empty"),
        ({"priors": "wide"}, "set of priors"),
        ({"prior": "flat"}, "Did you mean 'priors'"),
        ({"parameters": {"ml_disc": 0.5}}, "Did you mean 'ml_disk'"),
        ({"walkers": 4}, "walkers must be"),
        ({"seed": None}, "seed must be"),
        ({"jobs": 0}, "jobs must be"),
        ({"executor": 2}, "use jobs="),
        ({"executor": ThreadPoolExecutor, "jobs": 2}, "not both"),
    ],
)
def test_wrong_options_stop_the_run_before_it_writes(curves, tmp_path, options, message):
    with pytest.raises(pa.InputError, match=message):
        run(curves, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_wrong_curves(curves, tmp_path):
    curve = curves["whole"]
    for given, message in (
        ("folder", "must be SPARC"),
        ([], "is empty"),
        ([curve, curve], "name of its own"),
        ({"a": curve, "A": curve}, "share the file"),
    ):
        with pytest.raises(pa.InputError, match=message):
            run(given, tmp_path)


@pytest.mark.slow
def test_a_dying_worker_loses_only_its_own_task():
    tasks = {n: partial(math.sqrt, n) for n in (1, 4, -1, 9)}
    outcomes = dict(in_processes({"fatal": partial(os._exit, 1)} | tasks, 2))
    assert "process died" in str(outcomes.pop("fatal"))
    assert isinstance(outcomes.pop(-1), ValueError)
    assert outcomes == {1: 1, 4: 2, 9: 3}


@pytest.mark.slow
def test_what_workers_cannot_import_is_explained(monkeypatch):
    def task():
        pass

    with pytest.raises(pa.InputError, match="put them in a module"):
        dict(in_processes({"local": task}, 1))
    # As if defined in a notebook.
    task.__module__, task.__qualname__ = "__main__", "task"
    monkeypatch.setattr("__main__.task", task, raising=False)
    assert "put them in a module" in str(dict(in_processes({"notebook": task}, 1))["notebook"])


def python(*arguments, **options):
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        env=env,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


@pytest.mark.slow
def test_a_script_without_a_main_guard_is_told_so(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from phantom_astro._workers.pool import in_processes\n"
        "list(in_processes({1: int, 2: int}, 2))\n"
    )
    assert "__main__" in python(script).communicate(timeout=120)[1].splitlines()[-1]


@pytest.mark.slow
def test_a_killed_run_resumes_and_small_galaxies_converge(tmp_path):
    names = ["D512-2", "NGC6789", "UGC00634", "UGC00891", "UGC02023", "UGC07232"]
    for name in ["SPARC_Lelli2016c.mrt", *(f"Rotmod_LTG/{name}_rotmod.dat" for name in names)]:
        source = data_path(f"sparc/{name}")
        (tmp_path / source.name).write_bytes(source.read_bytes())
    out = tmp_path / "out"
    command = ["-m", "phantom_astro", "fit", "--all", "--sparc", tmp_path, "--out", out, "--quiet"]
    with python(*command, "--jobs", 2) as process:
        deadline = time.monotonic() + 200
        while (
            not any(out.glob("fits/*.fits"))
            and process.poll() is None
            and time.monotonic() < deadline
        ):
            time.sleep(0.01)
        process.kill()
        # The pipe closes only when the workers, which share it, have ended too.
        process.communicate(timeout=60)
    kept = {path: path.stat().st_mtime_ns for path in out.glob("fits/*.fits")}
    assert 0 < len(kept) < len(names)
    sparc = pa.SPARC(tmp_path)
    table = pa.fit_catalogue(sparc, folder=out, jobs=1, progress=False)
    assert {path: path.stat().st_mtime_ns for path in kept} == kept
    assert set(table["status"]) == {"converged"}
    assert table["n_points"].max() <= 5
    assert np.all(table["M200_q16"] > 0 * u.Msun)
    pa.fit_catalogue(sparc, folder=tmp_path / "unbroken", jobs=1, progress=False)
    assert text(out) == text(tmp_path / "unbroken")


@pytest.mark.parametrize("name", ["a ", " Gé", "1", "x\ty"])
def test_any_name_resumes_whatever_the_locale(curves, tmp_path, fitted, monkeypatch, name):
    monkeypatch.setattr("locale.getpreferredencoding", lambda *_: "cp1252")
    for _ in range(2):
        run({name: curves["whole"]}, tmp_path)
    assert len(fitted) == 1


def test_more_steps_refit_only_what_had_not_converged(curves, tmp_path, fitted):
    first = run(curves, tmp_path, walkers=64, max_steps=5000)
    (tmp_path / first["file"][1]).unlink()
    short = run(curves, tmp_path, walkers=64, max_steps=20)
    assert short["status"].tolist() == ["converged", "not converged"]
    again = run(curves, tmp_path, walkers=64, max_steps=10_000)
    assert fitted == ["whole", "../few", "../few", "../few"]
    assert np.all(again["log_evidence"] == first["log_evidence"])


def test_an_option_applies_where_it_exists_and_a_fitter_brings_its_own(curves):
    own = pa.RotationCurveFitter(curves["whole"], priors="flat", parameters={"ml_disk": 0.4})
    table = run({"own": own, "plain": curves["whole"]}, None, ["nfw", "soliton_nfw"], junction=4)
    assert table["ml_disk"][:2].tolist() == [0.4, 0.4]
    assert table["n_free"].tolist() == [4, 5, 5, 6]
    assert not any("no effect" in note for note in table["notes"])
    assert table.meta["settings"]["soliton_nfw"]["junction"] == 4
    with pytest.warns(pa.CalibrationWarning, match="junction has no effect on any"):
        run([curves["whole"]], junction=4)
