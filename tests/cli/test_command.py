import re
import subprocess
import sys
from pathlib import Path

import astropy.constants as const
import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable

import phantom_astro as pa

from ..support import ROOT, data_path, oracle

QUICK = ("--quiet", "--walkers", 32, "--max-steps", 40)
CURVE = "R;V;err\n1;40;3\n2;62,5;3\n4;81;3\n6;90;3\n9;95;3\n"
UNITS = ("--unit", "radius=kpc", "--unit", "velocity=km/s")


def printed(out, name):
    """The first number in the last row of that name."""
    return float(re.findall(rf"^ *{name} +([-\d]\S*)", out, re.MULTILINE)[-1])


def written():
    return sorted(path.as_posix() for path in Path().rglob("*") if path.is_file())


def test_help_loads_nothing_heavy():
    code = "import sys, phantom_astro.cli as cli; cli.main(['fit', '--help']); print(*sys.modules)"
    out = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True)
    assert "--sparc" in out
    assert not {"matplotlib", "emcee", "phantom_astro.fitting", "phantom_astro.data"} & set(
        out.split()
    )


def test_version(command):
    assert command("--version") == (0, f"phantom-astro {pa.__version__}\n", "")


def test_the_example_recovers_its_truth_and_keeps_earlier_results(command):
    status, out, err = command("fit", "--example", "--out", "new/out", "--quiet")
    assert (status, err) == (0, "")
    assert "simulated" in out
    assert "Converged" in out
    stem = "new/out/example_galaxy_simulated_nfw"
    assert written() == [f"{stem}.fits", f"{stem}.png", f"{stem}_corner.png"]
    summary = pa.FitResult.read(f"{stem}.fits").summary()
    assert (out.count("\nM200 "), printed(out, "M200")) == (1, 2e11)
    for name in ("M200", "concentration", "ml_disk", "distance", "inclination"):
        assert summary.loc[name]["q025"] < printed(out, name) < summary.loc[name]["q975"]
    assert Path(f"{stem}.png").read_bytes().startswith(b"\x89PNG")
    status, out, err = command("fit", "--example", "--out", "new/out")
    assert (status, out) == (1, "")
    assert "add --overwrite" in err


def test_a_sparc_galaxy_gives_the_published_mass(command):
    status, out, _ = command(
        "fit", "ugca 442", "--sparc", data_path("sparc"), "--halo", "nfw", "--quiet"
    )
    assert status == 0
    # Li et al. 2020, ApJS 247, 31, to half of their error.
    assert np.log10(printed(out, "M200")) == pytest.approx(10.65, abs=0.03)
    assert written() == []


def test_a_things_mass_model_gives_the_fit_in_its_own_header(command):
    path = data_path("rotation_curves_other/DDO154.ISO.fix.REV.dat")
    out = command(
        "fit", path, "--halo", "piso", "--priors", "flat", "--fix", "ml_disk=1", "--quiet"
    ).out
    # GIPSY's least-squares fit (de Blok et al. 2008), to the three digits that are printed.
    assert printed(out, "r_s") == pytest.approx(1.3397, abs=0.006)
    assert "chi2 = 25.7" in out


def test_a_users_file_with_two_haloes_and_an_awkward_name(command, monkeypatch):
    monkeypatch.setattr("phantom_astro.cli._output.save_figure", lambda *_: None)
    Path("mine.csv").write_text(CURVE, encoding="utf-16")
    options = ("--halo", "nfw,einasto", "--fix", "alpha=0.2", "--name", "../a\x1b$", "--out", "out")
    galaxy = ("--distance", "3.2 Mpc", "--distance-error", "200kpc")
    status, out, err = command("fit", "mine.csv", *UNITS, *options, *galaxy, *QUICK)
    assert status == 0
    assert "delta_bic" in out
    assert "\x1b" not in out + err
    assert all(line.startswith("phantom-astro: warning: ") for line in err.splitlines())
    einasto, nfw = map(pa.FitResult.read, sorted(Path("out").glob("*.fits")))
    assert einasto.best["alpha"] == 0.2
    assert nfw.data["velocity"][1] == 62.5 * u.km / u.s
    assert nfw.data.meta["distance_error"] == "0.2 Mpc"


def test_two_haloes_end_with_their_bayes_factor(command):
    options = ("--sparc", data_path("sparc"), "--priors", "flat", "--quiet")
    out = command("fit", "UGCA442", "--profile", "nfw,burkert", *options).out
    # An independent script has ln Z = -22.91 and -25.11, each to 0.03.
    found = re.search(r"Bayes factor of burkert over nfw: (\S+)", out)[1]
    assert np.log(float(found)) == pytest.approx(2.20, abs=0.06)


def test_the_fitters_options_reach_the_fit(command, monkeypatch):
    monkeypatch.setattr("phantom_astro.cli._output.save_figure", lambda *_: None)
    options = ("--noise", "correlated", "--junction", 3.5, "--core-halo", "liao25", "--m22", 1)
    assert command("fit", "--example", *options, *QUICK, "--out", "a").status == 0
    assert command("fit", "--example", "--m-wdm", "1 keV", *QUICK, "--out", "b").status == 0
    fuzzy, warm = (pa.FitResult.read(next(Path(k).glob("*.fits"))).settings for k in "ab")
    assert (fuzzy["noise"], fuzzy["junction"], fuzzy["core_halo"]) == ("correlated", 3.5, "liao25")
    assert "schneider12" in warm["concentration"]


def test_a_particle_mass_without_effect_is_reported(command):
    status, _, err = command("fit", "--example", "--priors", "flat", "--m-wdm", "1 keV")
    assert (status, "no effect" in err) == (1, True)
    assert "no effect" in command("fit", "--example", "--halo", "nfw", "--m22", 1, *QUICK).err


def test_population(command):
    names = ("population", "UGCA442", "D512-2", "--sparc", data_path("sparc"), "--jobs", 1)
    status, out, _ = command(*names, "--grid", 0.1, 1, 2, "--quiet")
    assert (status, written()) == (0, [])
    assert "ln Bayes factor" in out
    for options, words in (
        (("--halo", "nfw"), "--parameter"),
        (("--grid", 1, "2 kpc", 3), "like units"),
        (("--parameter", "ml_disk"), "no default grid"),
        (("--m22", 1), "--grid"),
    ):
        assert words in command(*names, *options).err
    kept = (*names[3:], "--grid", 0.1, 1, 2, "--quiet", "--out", "out")
    assert command("population", "D512-2", *kept).status == 0
    assert "--overwrite" in command("population", "UGCA442", *kept).err
    for change in (("--grid", 0.05, 1, 2), ("--cored", "dc14")):
        assert "would lose them" in command("population", "D512-2", *kept, *change).err
    assert pa.PopulationResult.read("out/soliton_nfw_m22.fits").names == ("D512-2",)


def test_the_default_grid_of_a_population_spans_the_prior(command, monkeypatch):
    grids = []

    def stop(curves, model, parameter, grid, **options):
        grids.append(grid)
        raise pa.InputError("Stopped before the fits.")

    monkeypatch.setattr("phantom_astro.cli._population.fit_population", stop)
    assert "Stopped" in command("population", "D512-2", "--sparc", data_path("sparc")).err
    assert grids[0].value == pytest.approx([10 ** (-2 + i / 6) for i in range(25)])


def test_the_catalogue_reports_a_damaged_galaxy_and_goes_on(command):
    for name in ("SPARC_Lelli2016c.mrt", "Rotmod_LTG/D512-2_rotmod.dat"):
        Path(Path(name).name).write_bytes(data_path(f"sparc/{name}").read_bytes())
    Path("CamB_rotmod.dat").write_text("")
    options = ("--sparc", ".", "--halo", "nfw,burkert", "--jobs", 1, "--out", "out")
    status, out, err = command("fit", "--all", *options, *QUICK)
    assert status == 1
    assert "burkert: 1 failed, 1 not converged" in out
    assert "CamB_rotmod.dat is empty" in err
    assert "error: 2 of 4 fits failed" in err.splitlines()[-1]
    assert QTable.read("out/catalogue.ecsv")["M200"].mask.tolist() == [True, True, False, False]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning")  # Dask's sockets
def test_the_catalogue_on_a_dask_cluster(command):
    for name in ("SPARC_Lelli2016c.mrt", "Rotmod_LTG/D512-2_rotmod.dat"):
        Path(Path(name).name).write_bytes(data_path(f"sparc/{name}").read_bytes())
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with oracle("distributed").LocalCluster(n_workers=1, **local) as cluster:
        options = ("--sparc", ".", "--out", "out", "--scheduler", cluster.scheduler_address)
        assert "nfw: 1 converged" in command("fit", "--all", *options).out
        assert cluster.scheduler.n_tasks == 1


def test_dask_is_an_extra(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    options = ("--sparc", data_path("sparc"), "--out", "out", "--scheduler", "tcp://127.0.0.1:1")
    assert "phantom-astro[dask]" in command("fit", "--all", *options).err


def test_download_and_then_fit_by_name(command, site):
    assert "download-sparc" in command("fit", "DDO154").err
    assert command("download-sparc", "--mirror", f"{site.url}/first").status == 1
    assert "175 galaxies" in command("download-sparc").out
    assert "nfw fit to DDO154" in command("fit", "ddo154", *QUICK).out


@pytest.mark.parametrize(
    "method", [["--scan"], pytest.param(["--profile", "soliton_nfw"], marks=pytest.mark.slow)]
)
def test_fit_profile_finds_the_boson_mass_of_a_simulation(command, method):
    status, out, _ = command(
        "fit-profile", data_path("fdm_halo/DensTableExample"), *method, "--out", "."
    )
    assert status == 0
    # The simulation's own value; its core is not exactly a ground state.
    assert printed(out, "m22") == pytest.approx(0.4, rel=0.15)
    assert len(written()) == (1 if "--scan" in method else 3)


def test_fit_profile_with_errors_a_range_and_h(command):
    r = np.geomspace(0.1, 100, 12)
    rho = 1e7 / (r / 5 * (1 + r / 5) ** 2)
    rho[0] *= 9
    np.savetxt("p.txt", np.c_[r * 0.7, rho, rho / 100], header="r[kpc/h] rho err")
    options = ("--profile", "nfw", "--unit", "rho=Msun/kpc3", "--r-min", "0.15 kpc", "--quiet")
    assert "no cosmology" in command("fit-profile", "p.txt", *options).err
    out = command("fit-profile", "p.txt", *options, "--cosmology", "bolshoi").out
    assert printed(out, "r_s") == pytest.approx(5, rel=1e-3)  # noise-free; four digits are printed


def test_halo_properties(command):
    status, out, _ = command(
        "halo", "--mass", "7e11 Msun/h", "--cosmology", "bolshoi", "--concentration", 8
    )
    radius = np.cbrt(const.G * 1e12 * u.Msun / (100 * (70 * u.km / u.s / u.Mpc) ** 2)).to_value(
        u.kpc
    )
    assert status == 0
    assert printed(out, "mass") == 1e12
    assert printed(out, "scale_radius") == pytest.approx(radius / 8, rel=1e-4)  # five digits
    assert "core_radius" not in out
    fuzzy = command("halo", "--mass", "1e12 Msun", "--z", 0, "--m22", 1).out
    for option, unit in (("core_radius", "kpc"), ("v_max", "km/s"), ("radius", "kpc")):
        size = f"--{option.replace('_', '-')}={printed(fuzzy, option)} {unit}"
        assert printed(command("halo", size, "--m22", 1).out, "mass") == pytest.approx(
            1e12, rel=3e-4
        )


@pytest.mark.parametrize("name", ["p.ecsv", "p.FITS", "p.vot", "p.csv"])
def test_halo_tables_can_be_read_again(command, name):
    halo = ("halo", "--mass", "1e12 Msun", "--concentration", 10, "--out", name)
    assert command(*halo).status == 0
    table = pa.read_density_profile(name)
    x = 10 * table["r"] / table["r"][-1]
    expected = (
        1e12 * u.Msun / (np.log(11) - 10 / 11) * (x / (1 + x)) ** 2 / (4 * np.pi * table["r"] ** 3)
    )
    assert u.allclose(table["rho"], expected, rtol=1e-12)
    assert "exists" in command(*halo).err
    assert command(*halo, "--profile", "gnfw", "--option", "gamma=0", "--overwrite").status == 0
    core = pa.read_density_profile(name)["rho"]
    assert core[1] / core[0] > 0.99
    assert written() == [name]


def test_models_lists_every_registry(command):
    out = command("models").out
    owners = (pa.PowerSpectrum, pa.MassFunction, pa.HaloBias, pa.Concentration, pa.Profile)
    owners += (pa.CoreHaloRelation, pa.SubhaloMassFunction)
    for registry in (pa.PowerSpectrum.filters, *(owner.models for owner in owners)):
        section = out.partition(f"\n\n{registry.family.capitalize()}\n")[2].partition("\n\n")[0]
        for line, model in zip(section.splitlines()[1:], registry.values(), strict=True):
            assert all(text in line for text in (model.key, model.calibration, model.reference))
    assert len(command("models", "bias", "Tinker").out.splitlines()) == 3


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ([], 2, "required"),
        (["fit"], 2, "required"),
        (["fit", "--example", "--all"], 2, "not allowed"),
        (["fit", "--example", "--seed", "x"], 2, "invalid int"),
        (["fit", "--example", "--seed", "-1"], 1, "seed must be"),
        (["fit", "--example", "--halo", "nfw,burkhert"], 1, "Did you mean 'burkert'"),
        (["fit", "--example", "--fix", "distance=3"], 1, "needs a unit"),
        (["fit", "--example", "--fix", "ml_disc=1"], 1, "Did you mean 'ml_disk'"),
        (["fit", "--example", "--distance", "3 Mpc"], 1, "use --fix"),
        (["fit", "--example", "--jobs", "2"], 1, "only to --all"),
        (["fit", "--example", "--out", "mine.csv"], 1, "must be a folder"),
        (["fit", "--all"], 1, "needs --out"),
        (["fit", "absent.csv"], 1, "absent.csv: No such file"),
        (["fit", "NGC2403", "--sparc", "absent"], 1, "does not exist"),
        (["fit", "mine.csv"], 1, "--unit radius=UNIT"),
        (["fit", "mine.csv", "--unit", "kpc"], 1, "KEY=VALUE"),
        (["fit", "mine.csv", *UNITS, "--column", "gas=9"], 1, "counted from 1"),
        (["fit", "mine.csv", *UNITS, "--distance", "3,2 Mpc"], 1, "must be a number"),
        (["fit-profile", "mine.csv"], 1, "no unit"),
        (["halo", "--mass", "1e12"], 1, '--mass "1e12 Msun"'),
        (["halo", "--mass", "1e12 kpc"], 1, "must have a unit like"),
        (["halo", "--mass", "1e12 Msun", "--z", "-1"], 1, "non-negative"),
        (["halo", "--mass", "1e12 Msun", "--out", "p.xls"], 1, "must end in"),
        (["halo", "--mass", "1e12 Msun", "--profile", "nfw"], 1, "Add --out"),
        (["halo", "--core-radius", "1 kpc"], 1, "Add --m22"),
        (["models", "tinkr08"], 1, "Did you mean 'tinker08'"),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, list) else "",
)
def test_errors_are_one_line(command, arguments, status, message):
    Path("mine.csv").write_text(CURVE)
    outcome = command(*arguments)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (status, "", 1)
    assert outcome.err.startswith("phantom-astro: error: ")
    assert message in outcome.err
    assert written() == ["mine.csv"]


def test_unforeseen_errors_and_interrupts(command, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("phantom_astro.cli._models.models", lambda _: 1 / 0)
    assert "unexpected ZeroDivisionError" in command("models").err
    with pytest.raises(ZeroDivisionError):
        command("models", "--traceback")
    monkeypatch.setattr("phantom_astro.cli._models.models", interrupt)
    assert command("models").status == 130
