"""Limits on the particle: each way to a Bayes factor, the sums, the verdicts and the folders."""

import math
import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable
from scipy import special, stats

import phantom_astro as pa
from phantom_astro.cli import main
from phantom_astro.fitting._limits import factors
from phantom_astro.fitting._limits.solitons import SHIFTS
from tests.fitting import pinned
from tests.fitting.galaxies import COSMO, KM_S, sparc
from tests.fitting.mock_samples import BOX, constrain_mocks, cored_haloes, cored_sample
from tests.fitting.test_added_soliton import EVIDENCES
from tests.support import assert_agrees, data_path, oracle

CURVES = cored_sample(np.random.default_rng(1), 3, error=8.0)
GRID = np.geomspace(0.1, 1000, 17)
QUIET = {"jobs": 1, "progress": False}
CM2_G = u.cm**2 / u.g


class Wall(pa.Likelihood):
    """Ln L = -(edge / m)^2, so that B = 1/20 at m = edge / sqrt(ln 20)."""

    needs = "cosmology"

    def __init__(self, edge, parameter="m22"):
        self.edge, self.parameter = edge, parameter

    def log_likelihood(self, cosmo):
        return -(np.ravel(u.Quantity(self.edge / getattr(cosmo, self.parameter)).value) ** 2)


class Shifted(pa.Likelihood):
    """A measurement 0 +/- 1 of offset + 10 / m22, where the offset is known to +/- 2."""

    needs = "cosmology"
    parameters = {"offset": pa.Normal(0, 2)}  # noqa: RUF012

    def log_likelihood(self, cosmo, offset):
        return stats.norm.logpdf(np.ravel(offset + 10 / cosmo.m22))


def made_up(rows, grid=GRID, parameter="m22", outliers=0.1, **columns):
    """A result with these ln B for the members of one sample, for the analysis alone."""
    rows = np.array(rows, dtype=float)
    empty = {"outer_rings": (), "scatters": (2,), "shifted": (len(SHIFTS),)}
    members = {
        "log_factor": rows,
        "error": np.full(rows.shape, 0.01),
        "reliable": np.ones(rows.shape),
    }
    members |= {name: np.full(rows.shape + more, np.nan) for name, more in empty.items()}
    members |= {"free_core": np.full(len(rows), np.nan)} | columns
    probe = {"name": "made up", "members": [f"g{i}" for i in range(len(rows))], "errors": {}}
    probe |= {"is_sample": True, "outliers": outliers, "other_scatters": [], "stream": 0}
    probe |= {"description": "", "cut_off": None, "settings": {}, "notes": [], "references": []}
    record = {"parameter": parameter, "seed": 0, "shifts": SHIFTS.tolist(), "probes": [probe]}
    tables = {"grid": QTable({"value": u.Quantity(grid)}), "members": QTable(members)}
    return pa.LimitResult._from_parts(tables, record)


def words(result):
    return " ".join(str(result).split())


def bump(centre, height, width=0.5):
    return height * np.exp(-0.5 * (np.log10(GRID / centre) / width) ** 2)


def test_probes_without_haloes_give_their_closed_forms():
    grid = np.array([0.3, 1, 3, 10, 100])
    probes = {"wall": Wall(2), "shifted": Shifted(), "walls": [Wall(3), Wall(6)]}
    limit = pa.constrain(probes, "m22", grid, cosmo=COSMO, **QUIET)
    walls = sum(np.log(0.9 * np.exp(-((edge / grid) ** 2)) + 0.1) for edge in (3, 6))
    np.testing.assert_allclose(limit.against_cold[[0, 2]], [-((2 / grid) ** 2), walls], atol=1e-9)
    miss = limit["shifted"].combined + (10 / grid) ** 2 / 10
    assert np.all(np.abs(miss) < 4 * limit.combined_error + 1e-6)
    assert limit.combined_error.max() < 0.15
    assert limit.combined_error[-1] < 0.005  # The errors cancel where the particle does little.
    np.testing.assert_allclose(limit.combined, limit.against_cold.sum(axis=0))
    assert limit.names == tuple(probes)


def test_the_default_grid_resolves_edges_that_lie_decades_apart():
    limit = pa.constrain({"near": Wall(5), "far": Wall(5000)}, "m22", cosmo=COSMO, **QUIET)
    for name, edge in (("near", 5), ("far", 5000)):
        ((low, high),) = limit[name].excluded()
        assert (low, high) == pytest.approx(
            (0.1, edge / math.sqrt(math.log(20))), rel=4e-3
        )  # 1/256 of a step
    assert len(limit.grid) < 22
    assert "0.1 (the grid's end) to 2900" in words(limit)


def test_a_limit_does_not_depend_on_where_the_grid_ends():
    short, long = (
        pa.constrain(Wall(5), "m22", 2.0 ** np.arange(top), cosmo=COSMO, **QUIET) for top in (5, 20)
    )
    assert short.excluded()[0] == pytest.approx(long.excluded()[0])
    assert short.excluded(odds=100)[0][1] == pytest.approx(5 / math.sqrt(math.log(100)), rel=0.02)
    assert "Extend the grid" in words(pa.constrain(Wall(5), "m22", [1, 2], cosmo=COSMO, **QUIET))


def test_a_warm_limit_names_its_transfer_function_and_half_mode_mass():
    limit = pa.constrain(Wall(4 * u.keV, "m_wdm"), "m_wdm", cosmo=COSMO, **QUIET)
    edge = limit.excluded()[0][1]
    assert edge.to_value(u.keV) == pytest.approx(4 / math.sqrt(math.log(20)), rel=2e-3)
    spectrum = pa.PowerSpectrum(COSMO.clone(m_wdm=edge))
    assert f"transfer function {spectrum.transfer}" in words(limit)
    assert f"half-mode mass is {spectrum.half_mode_mass.value:.1e} Msun" in words(limit)


def test_an_edge_beside_a_zero_likelihood_is_put_where_that_is_known():
    assert made_up([np.where(GRID < 1.1, -np.inf, 0)], outliers=0).excluded() == [(0.1, GRID[4])]


def test_a_range_that_rests_on_one_galaxy_or_on_the_inner_rings_is_told_apart():
    rows = np.array([bump(1, -1.5)] * 19 + [bump(1, -1.5) + bump(300, -40, 0.2)])
    outer = np.array([bump(0.7, -1.5, 0.3)] * 20)
    limit = made_up(rows, outliers=0, outer_rings=outer)
    (low, high), (second, _) = limit.excluded()
    # 30 exp(-x^2 / 2) = ln 20, with x in half-decades.
    assert high == pytest.approx(10 ** (0.5 * math.sqrt(2 * math.log(30 / math.log(20)))), rel=0.01)
    ((start, stop),) = limit.excluded(robust=True)
    assert low < start < 0.7 < stop < 4 < second
    tests = limit.self_tests
    np.testing.assert_allclose(tests["without the two innermost rings"], outer.sum(axis=0))
    np.testing.assert_allclose(tests["without the most influential galaxies"], 18 * rows[0])
    mixed = np.log(0.7 * np.exp(rows) + 0.3).sum(axis=0)
    np.testing.assert_allclose(tests["with 30% of outliers"], mixed, atol=1e-12)
    # The one galaxy is missing from 36% of the resamplings.
    np.testing.assert_allclose(tests["in 95% of resamplings of the galaxies"], 20 * rows[0], 1e-6)
    assert limit.galaxies()["name"][0] == "g19"


def test_the_limit_on_the_solitons_mass():
    shifted = np.broadcast_to(-np.outer(GRID**-1, 10 ** (2 * SHIFTS)), (3, len(GRID), len(SHIFTS)))
    most = made_up(shifted[..., 13], outliers=0, shifted=shifted).soliton_limit()
    expected = np.sqrt(GRID * math.log(20) / 3)
    np.testing.assert_allclose(most, np.where(expected < 10**0.5, expected, np.inf), rtol=3e-3)
    with pytest.raises(pa.InputError, match="No probe has galaxies with an added soliton"):
        made_up([0 * GRID]).soliton_limit()


@pytest.mark.parametrize(
    ("result", "verdict"),
    [
        (made_up([bump(3, 2)] * 10), "The data prefer m22 = 3.16 to the cold model"),
        (made_up([bump(3, 0.3)] * 10), "No detection of a boson mass: ln B is at most 2.7"),
        (made_up([bump(3, 30)] + [0 * GRID] * 9), "not hold without the most influential"),
        (made_up([bump(3, 9)] * 12 + [bump(3, -9)] * 8), "but many galaxies do not share"),
        (made_up([bump(0.1, 2)] * 10), "Inconclusive, and no detection of a boson mass"),
        (
            made_up([bump(3, 2)] * 10, GRID * CM2_G, "cross_section", free_core=np.full(10, 2.1)),
            "as any core would have it. A cold halo with a free core has ln B = 20.1, and so",
        ),
        (made_up([np.where(GRID < 1.1, 9, -9)] * 9), "An edge is interpolated between 1 and 1.78"),
        (made_up([bump(3, -9)]), "made up cannot exclude anything alone"),
    ],
)
def test_verdicts(result, verdict):
    assert verdict in words(result)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limit") / "out"
    return constrain_mocks({"mocks": CURVES[:2]}, "m22", [1, 300], folder=folder), folder


def test_soliton_factors_against_plain_means_over_the_prior(first):
    def log_mean(curve, rings=0, **soliton):
        haloes = cored_haloes(np.random.default_rng(0), 40_000, **soliton)
        misfit = (haloes.circular_velocity(curve.radius) - curve.velocity).value[:, rings:] / 8
        return special.logsumexp(-0.5 * np.square(misfit).sum(axis=1))

    curve, columns = CURVES[0], first[0]._columns
    cases = [{"m22": 1}, {"m22": 300}, {"m22": 1, "scatter": 0.3}, {"m22": 1, "shift": -0.5}]
    expected = [log_mean(curve, **case) - log_mean(curve) for case in cases]
    expected.append(log_mean(curve, 2, m22=1) - log_mean(curve, 2))
    ours = [*columns["log_factor"][0], columns["scatters"][0, 0, 1], columns["shifted"][0, 0, 8]]
    ours.append(columns["outer_rings"][0, 0])
    assert np.ptp(expected) > 1
    # Each side is good to about 0.05.
    what = "ln B of a soliton (absolute)"
    assert_agrees(np.array(ours), expected, 0.2, what=what, source="a mean over the prior", scale=1)


@pytest.mark.slow
@pytest.mark.parametrize("host", ["nfw", "corenfw"])
def test_soliton_factors_of_two_dwarfs(host):
    names, scatter = ("UGCA442", "DDO154"), 0.15 * (host == "corenfw")
    options = {"model": host, "noise": "independent", "core_scatter": scatter, "outliers": 0}
    limit = pa.constrain([sparc()[n] for n in names], "m22", [0.1, 1, 10], **options, **QUIET)
    expected = np.array([EVIDENCES[name, host] for name in names])
    # The reference is good to 0.07, and ours to 0.08.
    assert_agrees(
        limit._columns["log_factor"],
        expected[:, 1:] - expected[:, :1],
        0.3,
        what="ln B of a soliton in SPARC dwarfs (absolute)",
        source="an independent program",
        scale=1,
    )
    assert ("A cold halo with a free core" in words(limit)) == (host == "nfw")


def test_a_posterior_and_a_cross_section_against_whole_fits():
    fitter = pa.RotationCurveFitter(CURVES[0], "sidm", priors="flat", parameters=BOX)
    limit = pa.constrain({"one": fitter}, "cross_section", [30] * CM2_G, **QUIET)
    sidm, nfw, core = (
        fitter.posterior.replace(**changes)._run(1, min_effective=1, max_steps=60).log_evidence
        for changes in (
            {"parameters": {"cross_section": 30 * CM2_G}},
            {"model": "nfw"},
            {"model": "corenfw", "core": "free"},
        )
    )
    ours = limit.combined[0], limit._columns["free_core"][0]
    # Each of ours is a ratio of two evidences that are good to 0.03.
    np.testing.assert_allclose(ours, [sidm - nfw, core - nfw], atol=0.17)
    assert limit.settings["one"]["outliers"] == 0


@pytest.mark.slow
def test_warm_galaxies_against_whole_fits():
    curve, grid = sparc()["DDO154"], [0.1, 0.5, 30] * u.keV
    limit = pa.constrain([curve], "m_wdm", grid, outliers=0, **QUIET)
    options = {"core": "free", "noise": "correlated", "concentration": "schneider12"}
    fitters = [
        pa.RotationCurveFitter(curve, "corenfw", cosmo=COSMO.clone(m_wdm=mass), **options)
        for mass in (*grid, 1000 * u.keV)
    ]
    evidences = np.array([fitter._run(1).log_evidence for fitter in fitters])
    assert evidences[0] < evidences[-1] - 1
    np.testing.assert_allclose(limit.combined, evidences[:-1] - evidences[-1], atol=0.25)


@pytest.mark.slow
def test_the_stars_of_a_dwarf_against_whole_fits():
    rng = np.random.default_rng(2)
    R, velocity = 0.2 * np.sqrt(1 / rng.uniform(0.1, 1, 80) - 1) * u.kpc, rng.normal(0, 8, 80)
    stars = pa.StellarVelocities(R, velocity * KM_S, 2 * KM_S, half_light_radius=0.2 * u.kpc)
    limit = pa.constrain([stars], "m22", [1, 30], outliers=0, **QUIET)
    cold = pa.DispersionFitter(stars, "corenfw", core="free").posterior
    added = {"soliton": True, "core_scatter": 0.15}
    fuzzy = [cold.replace(**added, parameters={"m22": m22})._run(1).log_evidence for m22 in (1, 30)]
    np.testing.assert_allclose(
        limit.combined, np.array(fuzzy) - cold._run(1).log_evidence, atol=0.25
    )
    assert not any("rings" in test for test in limit.self_tests)


def test_the_result_is_stored_and_plotted(first, tmp_path):
    limit = first[0]
    limit.write(tmp_path / "limit.fits")
    with pytest.raises(FileExistsError):
        limit.write(tmp_path / "limit.fits")
    for back in (pa.LimitResult.read(tmp_path / "limit.fits"), pickle.loads(pickle.dumps(limit))):
        assert (back, str(back)) == (limit, str(limit))
    ax = limit.plot(quoted={"Lyman-alpha": 2000})
    (line,) = (line for line in ax.lines if line.get_label() == "mocks")
    np.testing.assert_array_equal(line.get_ydata(), limit.combined)
    assert "Lyman-alpha (quoted)" in [text.get_text() for text in ax.texts]
    assert ax.get_xlim()[1] > 2000
    plt.close(ax.figure)
    with pytest.raises(pa.InputError, match="quoted must map"):
        limit.plot(quoted={"Lyman-alpha": 3 * u.keV})
    with pytest.raises(pa.InputError, match="Did you mean 'mocks'"):
        limit["mock"]
    with pytest.raises(pa.InputError, match="odds must be above 1"):
        limit.excluded(0.05)


def test_a_file_of_format_1_opens_whole():
    """Never write it anew. What it should hold is read from it with astropy alone."""
    path = Path(__file__).parent / "release3" / "limit.fits"
    limit, members = pa.LimitResult.read(path), fits.getdata(path, "MEMBERS")
    assert (fits.getval(path, "VERSION"), limit.names) == (1, ("mocks", "wall"))
    mocks = np.log(0.9 * np.exp(members["log_factor"][:2]) + 0.1).sum(axis=0)
    np.testing.assert_allclose(limit.against_cold, [mocks, members["log_factor"][2]], atol=1e-12)
    np.testing.assert_array_equal(limit.grid, fits.getdata(path, "GRID")["value"])
    assert "without the two innermost rings" in words(limit)
    assert limit.soliton_limit().shape == limit.grid.shape


def test_a_folder_is_reused_and_changes_no_number(first, tmp_path, monkeypatch):
    folder, calls, original = shutil.copytree(first[1], tmp_path / "out"), [], factors.generator
    monkeypatch.setattr(factors, "generator", lambda *a: calls.append(a[1]) or original(*a))
    finer = constrain_mocks({"mocks": CURVES[:1]}, "m22", [300, 1000], folder=folder, outliers=0.2)
    assert calls == ["mock 0", "mock 0 1000", "mock 0 outer", "mock 0 outer 1000"]
    with ThreadPoolExecutor(1) as executor:
        anew = constrain_mocks(
            {"mocks": CURVES[:1]}, "m22", [300, 1000], executor=executor, outliers=0.2
        )
    assert anew == finer
    for change in ({"seed": 1}, {"core_scatter": 0.2}, {"core_halo": "liao25"}):
        with pytest.raises(FileExistsError, match="other data, settings"):
            constrain_mocks({"mocks": CURVES[:1]}, "m22", [1], folder=folder, **change)


def test_failures_and_doubles_are_warned_of():
    class Broken(Wall):
        def log_likelihood(self, cosmo):
            return np.where(np.ravel(cosmo.m22) == 1, np.nan, super().log_likelihood(cosmo))

    probes = {"walls": {"a": Wall(1), "b": Broken(1), "c": None}}
    with pytest.warns(pa.DataWarning, match="2 of the galaxies of walls failed.*At m22 = 1.*NaN"):
        limit = pa.constrain(probes, "m22", [1, 2], cosmo=COSMO, outliers=0, **QUIET)
    assert list(limit.failed) == [("walls", "b"), ("walls", "c")]
    np.testing.assert_allclose(limit.combined, [-1, -0.25])
    with pytest.raises(pa.DataWarning, match="counted twice"):
        constrain_mocks({"a": CURVES[:1], "b": CURVES[:1]}, "m22", [1])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameter": "m2"}, "Did you mean 'm22'"),
        ({"grid": []}, "grid must be a list"),
        ({"grid": [1e-22, 1e-21]}, "looks like a mass in eV"),
        ({"parameter": "m_wdm"}, "must have a unit"),
        ({"parameter": "cross_section", "grid": [0, 1] * CM2_G}, "positive"),
        ({"parameter": "cross_section", "grid": [1] * CM2_G, "model": "nfw"}, "cross_section"),
        ({"parameters": {"m22": 1}}, "The grid sets m22"),
        ({"parameters": {"ml_dsk": 1}}, "Unknown parameter 'ml_dsk'"),
        ({"soliton": False}, "Nothing in this fit depends on m22"),
        ({"outliers": 1}, "share below 1"),
        ({"walkers": 64}, "Unknown option of constrain"),
        ({"probes": {}}, "probes must map"),
        ({"probes": {"a": []}}, "is empty"),
        ({"probes": {"a": "SPARC"}}, "must be a list or dict of galaxies"),
        ({"probes": {"a": CURVES[:1] * 2}}, "name of its own"),
        ({"probes": {"a": Wall(1)}}, "Pass cosmo="),
        ({"probes": {"a": Wall(1)}, "cosmo": COSMO, "noise": "correlated"}, "bare data"),
        ({"probes": {"a": Wall(1)}, "cosmo": COSMO, "outliers": 0.2}, "no probe is one"),
        ({"probes": {"a": pa.RotationCurveFitter(CURVES[0]).likelihood}}, "needs a halo"),
    ],
)
def test_bad_arguments_stop_the_run_before_it_writes(changes, message, tmp_path):
    given = {"probes": {"mocks": CURVES[:1]}, "parameter": "m22", "grid": [1, 2]} | changes
    with pytest.raises(pa.InputError, match=message):
        pa.constrain(**given, folder=tmp_path / "out", **QUIET)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_command_resumes_and_loses_nothing(tmp_path, capsys):
    def run(*more):
        names = ["D512-2", "UGC00634", "--sparc", str(data_path("sparc"))]
        return main(["constrain", *names, "--out", str(tmp_path), "--quiet", *more])

    assert run("--grid", "1", "100", "2", "--jobs", "2") == 0
    assert "Verdict" in capsys.readouterr().out
    assert run("--grid", "1", "100", "3", "--jobs", "1") == 0
    stored = pa.LimitResult.read(tmp_path / "limit_m22.fits")
    assert run("--grid", "1", "100", "2") == run("--grid", "1", "100", "3", "--outliers", "0") != 0
    assert capsys.readouterr().err.count("--overwrite") == 2
    assert pa.LimitResult.read(tmp_path / "limit_m22.fits") == stored
    curves = [sparc()[name] for name in ("D512-2", "UGC00634")]
    unbroken = pa.constrain({"SPARC": curves}, "m22", [1, 10, 100], **QUIET)
    np.testing.assert_array_equal(stored.combined, unbroken.combined)
    assert (tmp_path / "limit_m22.png").exists()


@pytest.mark.slow
def test_mocks_with_a_soliton_recover_it_and_seldom_exclude_it():
    rng, grid = np.random.default_rng(3), [0.3, 1, 3, 10]
    limit = constrain_mocks(cored_sample(rng, 48, m22=1, error=14.0), "m22", grid)
    print(limit)
    assert grid[limit.combined.argmax()] == 1
    assert "The data prefer m22 = 1 to the cold model" in words(limit)
    # A small sample without the outlier model is the likeliest to exclude the truth by chance.
    each = limit._columns["log_factor"]
    for size in (1, 2, 4):
        sums = each.reshape(-1, size, len(grid)).sum(axis=1)
        wrong = np.count_nonzero(sums[:, 1] < -math.log(20))
        print(f"{wrong} of {len(sums)} samples of {size} exclude the truth")
        assert wrong < 0.05 * len(sums)
    peaks = each.reshape(-1, 16, len(grid)).sum(axis=1).argmax(axis=1)
    print(f"{np.count_nonzero(peaks == 1)} of {len(peaks)} samples of 16 peak at the truth")
    assert np.all(peaks == 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("parameter", "grid"),
    [("m22", np.geomspace(0.03, 30, 7)), ("cross_section", [1, 10, 100] * CM2_G)],
)
def test_cored_cold_mocks_give_no_detection(parameter, grid):
    limit = constrain_mocks(cored_sample(np.random.default_rng(4), 16), parameter, grid)
    print(limit)
    assert "Verdict: No detection" in words(limit)
    # Self-interactions do beat NFW here, so it is the free core that prevents a false claim.
    assert (limit.combined.max() > 5) == (parameter == "cross_section")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_command_takes_files_and_a_dask_cluster(tmp_path):
    CURVES[0].to_table().write(tmp_path / "disc.ecsv")
    pinned.stars().to_table().write(tmp_path / "dwarf.ecsv")
    files = ["--curves", tmp_path / "disc.ecsv", "--dwarfs", tmp_path / "dwarf.ecsv"]
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with oracle("distributed").LocalCluster(n_workers=1, **local) as cluster:
        where = ["--scheduler", cluster.scheduler_address, "--out", tmp_path / "out", "--quiet"]
        assert main(list(map(str, ["constrain", *files, "--grid", 1, 100, 2, *where]))) == 0
    stored = pa.LimitResult.read(next((tmp_path / "out").glob("*.fits")))
    probes = {
        "curves": {"disc": pa.RotationCurve.read(tmp_path / "disc.ecsv")},
        "dwarfs": {"dwarf": pa.StellarVelocities.read(tmp_path / "dwarf.ecsv")},
    }
    here = pa.constrain(probes, "m22", [1, 100], **QUIET)
    assert np.isfinite(here.against_cold).all()
    np.testing.assert_allclose(stored.against_cold, here.against_cold, atol=1e-6)
