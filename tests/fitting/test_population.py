"""One parameter for a sample: the evidences, what is made of them, and the runs that resume."""

import json
import pickle
import shutil
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import special, stats

import phantom_astro as pa
from phantom_astro.fitting._population import galaxy
from phantom_astro.fitting._population.curve import shared_prior
from phantom_astro.fitting._population.folder import Entry
from phantom_astro.fitting._priors.parameters import Parameter
from tests.fitting.galaxies import COSMO, KM_S, dwarf, nfw_velocity, sparc
from tests.fitting.mock_samples import (
    BOX,
    fit_mocks,
    mock_sample,
    summed_evidences,
    tabulated_velocities,
)
from tests.fitting.test_catalogue import python
from tests.fitting.test_constrain import Shifted
from tests.fitting.test_evidence import ALLOWED, FUZZY, MASSES
from tests.support import data_path, oracle

pytestmark = pytest.mark.filterwarnings("ignore::phantom_astro.ConvergenceWarning")
CURVES = mock_sample(np.random.default_rng(1), 3, "soliton_nfw", 0.5)
GRID = np.geomspace(0.1, 10, 41)
QUIET = {"jobs": 1, "progress": False}


def made_up(rows, nfw=0.0, cored=0.0, prior=None, grid=GRID, unreliable=(), free=-1e3):
    """A result with these ln Z, for the analysis alone."""
    entries = {
        f"g{i}": [
            Entry(z, 0.01, i not in unreliable, 1.0, 0.0, "") for z in (*row, nfw, cored, free)
        ]
        for i, row in enumerate(rows)
    }
    fine, words = shared_prior(prior, Parameter("m22", u.one, None), grid, None)
    record = {"model": "soliton_nfw", "parameter": "m22", "paid": True}
    record |= {"compared": ["nfw", "burkert", "free_core"]}
    record |= {"prior": words, "seed": 0, "settings": {}, "errors": {}, "references": []}
    return pa.PopulationResult._from_entries(grid * u.one, entries, fine, record)


def gaussians(centres, widths, grid=GRID):
    return stats.norm.logpdf(np.log10(grid), np.c_[centres], np.c_[widths])


def test_gaussian_evidences_give_their_closed_forms():
    centres, width = np.array([-0.1, 0.0, 0.05, 0.2]), 0.16
    result = made_up(gaussians(centres, width), nfw=-5, cored=-2, free=-3)
    posterior, chi2 = stats.norm(centres.mean(), width / 2), 4 * centres.var() / width**2
    # The fine grid's step is 0.0016 dex.
    np.testing.assert_allclose(np.log10(result.interval(0.9)), posterior.interval(0.9), atol=1e-3)
    shared = -chi2 / 2 - 1.5 * np.log(2 * np.pi * width**2) - np.log(2) - np.log(2)
    assert result.log_bayes_factors == pytest.approx(
        {"nfw": shared + 20, "burkert": shared + 8, "free_core": shared + 12}, 1e-4
    )
    assert result.agreement["log_bayes_factor"] == pytest.approx(shared + 4 * np.log(2), abs=1e-3)
    assert result.agreement["p_value"] == pytest.approx(stats.chi2(3).sf(chi2), abs=1e-3)
    assert result.posterior["probability"].sum() == pytest.approx(1)
    assert "The galaxies agree on m22, and prefer" in str(result)
    assert not result.notes


def test_a_prior_of_ones_own_is_used_and_stated():
    result = made_up(gaussians([0.0], 0.15), prior=pa.LogNormal(2, 0.15))
    expected = stats.norm(np.log10(2) / 2, 0.15 / np.sqrt(2)).interval(0.95)
    np.testing.assert_allclose(np.log10(result.interval()), expected, atol=1e-3)
    assert "LogNormal(2, 0.15)" in str(result)


@pytest.mark.parametrize("low", [1.0, 1.02])
def test_a_prior_narrower_than_the_grid_bounds_the_answer(low):
    result = made_up(gaussians([-0.3], 0.15), prior=pa.LogUniform(low, 10))
    kept = stats.truncnorm((np.log10(low) + 0.3) / 0.15, np.inf, -0.3, 0.15)
    assert result.interval()[0] == -np.inf
    assert np.log10(result.interval()[1]) == pytest.approx(kept.ppf(0.95), abs=2e-3)
    assert result.best == GRID[low * 0.999 < GRID][0]


def test_the_haloes_of_comparison_do_not_borrow_a_concentration_that_is_not_theirs():
    def compared(curve, **options):
        found = pa.fit_population([curve], "soliton_nfw", "m22", [1], **QUIET, **options)
        each = found.galaxies()[0]
        return found.combined[0] - np.array([each["vs_nfw"], each["vs_cored"]])

    plain = compared(CURVES[0])
    fuzzy = pa.RotationCurveFitter(CURVES[0], "soliton_nfw", concentration="laroche22")
    np.testing.assert_allclose(compared(fuzzy), plain)
    boxed = compared(CURVES[0], parameters={"concentration": pa.Uniform(5, 12)})
    assert (np.abs(boxed - plain) < 1e-9).tolist() == [False, True]


@pytest.mark.slow
def test_haloes_that_have_all_collapsed_have_no_evidence():
    grid = [300, 1e5] * u.cm**2 / u.g
    result = pa.fit_population([sparc()["UGCA442"]], "sidm", "cross_section", grid, **QUIET)
    assert np.isinf(result.combined).tolist() == [False, True]


def test_a_plateau_gives_no_detection_and_quotes_no_limit():
    result = made_up([-1 / GRID**4] * 2)
    m22 = np.geomspace(0.1, 10, 100_001)
    below = np.cumsum(np.exp(-2 / m22**4))
    assert result.interval() == (
        pytest.approx(np.interp(0.05 * below[-1], below, m22), 2e-3),
        np.inf,
    )
    assert result.diagnostics["peak_at_edge"]
    text = " ".join(str(made_up([-1 / GRID**4] * 2, nfw=-0.1, cored=-0.1)).split())
    for words in ("depend on where the grid ends", "No detection of a boson mass", "on a plateau"):
        assert words in text
    assert "95%" not in text


def test_no_interval_is_quoted_where_a_cold_halo_wins():
    text = " ".join(str(made_up(gaussians([0, 0.1], 0.2), nfw=-9, cored=-9, free=12)).split())
    assert "free_core leads by 22.7" in text
    assert "the cored halo free_core does better" in text
    assert "95%" not in text


@pytest.mark.parametrize(
    ("gap", "verdict"),
    [(1.5, "agree"), (2.6, "inconclusive"), (3.2, "inconclusive"), (3.6, "disagree")],
)
def test_agreement_can_be_inconclusive(gap, verdict):
    """Two Gaussians that lie `gap` standard deviations of their difference apart."""
    result = made_up(gaussians([0, gap * 0.1 * np.sqrt(2)], 0.1), nfw=-20, cored=-20)
    assert result.agreement["p_value"] == pytest.approx(2 * stats.norm.sf(gap), rel=0.02)
    assert (result.agreement["verdict"], result.agreement["agree"]) == (verdict, verdict == "agree")
    assert ("Verdict: Inconclusive" in str(result)) == (verdict != "agree")
    assert ("galaxies agree" in str(result)) == (verdict == "agree")


def test_a_preference_for_a_core_is_not_called_a_measurement():
    text = " ".join(str(made_up(gaussians([0, 0.1], 0.2), nfw=-50, cored=20)).split())
    assert "No detection of a boson mass" in text
    assert "as any core would have it, but the cored halo burkert does better" in text


def test_one_galaxy_that_rules_the_sum_is_named_and_taken_out():
    result = made_up(gaussians([0, 0.05, -0.05, 0, 0.7], [0.2] * 4 + [0.03]))
    assert result.influential == ("g4",) == tuple(result.galaxies()["name"][:1])
    assert (result.best > 4, result.without().best) == (True, 1)
    assert (result.agreement["agree"], result.without("g4").agreement["agree"]) == (False, True)
    assert "DISAGREE" in str(result)


@pytest.mark.parametrize(
    ("result", "flag", "words"),
    [
        (made_up(gaussians([1.5], 0.1)), "peak_at_edge", "Extend the grid"),
        (made_up(gaussians([0.01], 0.01)), "too_coarse", "too coarse"),
        (made_up(gaussians([0, 0], 0.2), unreliable=[1]), "unreliable", "g1 cannot be trusted"),
    ],
)
def test_what_is_unfit_to_quote_is_flagged(result, flag, words):
    assert [key for key, value in result.diagnostics.items() if value] == [flag]
    assert words in " ".join(result._problems)
    if flag == "too_coarse":
        assert result.interval() == pytest.approx(GRID[[19, 21]])


def test_a_cliff_beside_a_plateau_makes_no_peak():
    result = made_up([np.where(GRID < 1, -3000.0, 0.0)])
    # Half of the prior, and part of one step of forty.
    assert np.log(0.5) < result.log_bayes_factors["nfw"] < np.log(0.5 + 1 / 40)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("population") / "out"
    return fit_mocks(CURVES[:2], [1, 0.5], folder=folder), folder


@pytest.fixture
def folder(first, tmp_path):
    return shutil.copytree(first[1], tmp_path / "out")


@pytest.fixture
def computed(monkeypatch):
    """The galaxy and boson mass of each evidence that is computed in this process."""
    calls, original = [], galaxy._entry

    def recorded(posterior, *arguments):
        calls.append((posterior._name, posterior._model.space.fixed.get("m22")))
        return original(posterior, *arguments)

    monkeypatch.setattr(galaxy, "_entry", recorded)
    return calls


def test_any_parameter_of_any_halo_against_a_quadrature():
    curve, grid = CURVES[0], [5.0, 8.0, 13.0]
    options = {"priors": "flat", "parameters": {"M200": BOX["M200"]}, "progress": False}
    result = pa.fit_population([curve], "nfw", "concentration", grid, jobs=1, **options)
    mass = np.geomspace(2e10, 2e11, 2001)[:, None]
    for c, found, error in zip(grid, result.combined, result.combined_error, strict=True):
        each = stats.norm.pdf(curve.velocity.value, nfw_velocity(mass, c)(curve.radius.value), 6)
        assert abs(found - np.log(each.prod(axis=1).mean())) < 4 * error < 0.15


def test_evidences_of_two_dwarfs():
    curves = [sparc()[name] for name in FUZZY]
    result = pa.fit_population(curves, "soliton_nfw", "m22", MASSES, jobs=1, progress=False)
    paid = np.array([np.add(FUZZY[name], ALLOWED[name]) for name in FUZZY])
    # The reference is good to 0.13, and ours to 0.04.
    np.testing.assert_allclose(result.log_evidence, paid, atol=0.25)
    best = paid.sum(axis=0).max()
    assert result.galaxies()["vs_nfw"].sum() == pytest.approx(best + 29.57 + 84.05, abs=0.25)
    assert result.galaxies()["vs_free_core"].sum() == pytest.approx(best + 19.41 + 16.5, abs=0.25)
    assert "No interval for m22" in str(result)
    assert any("Schive" in reference for reference in result.references)


def test_the_result_is_stored_plotted_and_tabulated(first, tmp_path):
    result = first[0]
    result.write(tmp_path / "result.fits")
    with pytest.raises(FileExistsError):
        result.write(tmp_path / "result.fits")
    with pytest.raises(pa.FileFormatError, match="not a stored fit"):
        pa.FitResult.read(tmp_path / "result.fits")
    for back in (
        pa.PopulationResult.read(tmp_path / "result.fits"),
        pickle.loads(pickle.dumps(result)),
    ):
        assert (back, str(back)) == (result, str(result))
    table = result.to_table()
    assert table["m22"].tolist() == [0.5, 1]
    np.testing.assert_allclose(table["combined"], table["mock 0"] + table["mock 1"])
    top, _ = result.plot()
    (line,) = (line for line in top.lines if line.get_label() == "all")
    assert line.get_ydata()[0] == pytest.approx(result.galaxies()["vs_nfw"].sum())
    plt.close(top.figure)


def test_a_finer_grid_and_more_galaxies_reuse_what_is_there(first, folder, computed):
    finer = fit_mocks(CURVES, [0.5, 0.7, 1 + 1e-14], folder=folder)
    assert computed[:2] == [("mock 0", 0.7), ("mock 1", 0.7)]
    assert [name for name, _ in computed[2:]] == ["mock 2"] * 6
    np.testing.assert_array_equal(finer.log_evidence[:2, ::2], first[0].log_evidence)
    with ThreadPoolExecutor(2) as executor:
        assert fit_mocks(CURVES, [0.5, 0.7, 1], executor=executor) == finer


@pytest.mark.parametrize(
    "change", [{"seed": 1}, {"noise": "correlated"}, {"core_halo": "liao25"}, {"junction": 3}]
)
def test_other_settings_are_neither_reused_nor_overwritten(first, computed, change):
    with pytest.raises(FileExistsError, match="other data, settings"):
        fit_mocks(CURVES[:2], [0.7], folder=first[1], **change)
    assert computed == []


def test_changed_data_and_damaged_files_are_replaced_only_when_asked(first, folder):
    changed = [CURVES[0].clone(velocity_error=7 * KM_S), CURVES[1]]
    with pytest.raises(FileExistsError, match="other data"):
        fit_mocks(changed, [1], folder=folder)
    (folder / "evidences" / "mock_1_nfw.json").write_text("[")
    with pytest.raises(FileExistsError, match="damaged"):
        fit_mocks(CURVES[:2], [1], folder=folder)
    assert fit_mocks(CURVES[:2], [0.5, 1], folder=folder, overwrite=True) == first[0]


def test_a_folder_of_unpaid_evidences_is_corrected_as_it_resumes(tmp_path, computed):
    """The last release wrote that folder, for this galaxy at these two masses."""
    old = Path(__file__).parent / "release2" / "population"
    folder, grid = shutil.copytree(old, tmp_path / "out"), [0.15, 1]
    stored = json.loads((old / "evidences" / "dwarf_soliton_nfw_m22.json").read_text())
    unpaid = [entry["log_evidence"] for entry in stored["entries"].values()]
    given = ([dwarf()], "soliton_nfw", "m22")
    resumed = pa.fit_population(*given, grid, folder=folder, **QUIET)
    assert computed == [("dwarf", None)]  # Only the free core is new.
    anew = pa.fit_population(*given, grid, **QUIET)
    assert unpaid[0] > anew.combined[0] + 1
    # Each side is good to 0.04, and so is the stored share.
    np.testing.assert_allclose(resumed.combined, anew.combined, atol=0.2)
    for _ in range(2):  # The first call rewrites the file, and the second must not pay again.
        longer = pa.fit_population(*given, [*grid, 3], folder=folder, **QUIET)
        np.testing.assert_array_equal(longer.combined[:2], resumed.combined)


def test_posteriors_of_any_kind_share_a_parameter():
    radius, grid = np.geomspace(0.2, 2, 6) * u.Mpc, [3.0, 4.0, 5.5]
    cosmo = pa.Cosmology.from_name("Planck18")
    signal = pa.Halo(5e14 * u.Msun, 0.3, cosmo=cosmo, concentration=4).profile()
    signal = signal.excess_surface_density(radius)
    fitter = pa.LensingFitter(radius, signal, "nfw", error=0.1 * signal, z=0.3, cosmo=cosmo)
    result = pa.fit_population({"cluster": fitter}, None, "concentration", grid, **QUIET)
    assert (result.best, result.model) == (4, "nfw")
    for c, found in zip(grid, result.combined, strict=True):
        held = fitter.posterior.replace(parameters={"concentration": c})
        mass = held.prior_transform((np.arange(4000)[:, None] + 0.5) / 4000)
        assert found == pytest.approx(np.log(np.exp(held.log_likelihood(mass)).mean()), abs=0.12)


def test_data_that_need_no_halo_share_a_parameter():
    alone = pa.Posterior(likelihoods=[Shifted()], cosmo=COSMO)
    result = pa.fit_population([alone, alone], None, "m22", [2, 5, 20], **QUIET)
    expected = 2 * stats.norm.logpdf(10 / np.array([2, 5, 20]), 0, np.sqrt(5))
    np.testing.assert_allclose(result.combined, expected, atol=0.17)  # Four standard errors.
    assert result.log_bayes_factors == {}
    assert "No cold halo was compared" in str(result)
    plt.close(result.plot()[0].figure)


def test_a_failure_is_reported_left_out_and_tried_again(first, tmp_path, monkeypatch):
    original = galaxy._entry

    def faulty(fitter, *arguments):
        broken = fitter._name == "mock 1" and fitter.parameters.get("m22") == "fixed at 1"
        return 1 / 0 if broken else original(fitter, *arguments)

    named = {curve.name: curve for curve in CURVES[:2]}
    with monkeypatch.context() as patch:
        patch.setattr(galaxy, "_entry", faulty)
        with pytest.warns(pa.DataWarning, match="2 of 3 galaxies failed.*ZeroDivisionError"):
            result = fit_mocks(named | {"lost": None}, [0.5, 1], folder=tmp_path)
    assert np.isnan(result.log_evidence).tolist() == [[False, False], [False, True], [True, True]]
    np.testing.assert_array_equal(result.combined, first[0].log_evidence[0])
    assert list(result.failed) == ["mock 1", "lost"]
    assert "left out of every combined" in " ".join(str(result).split())
    plt.close(result.plot()[0].figure)
    assert fit_mocks(named, [0.5, 1], folder=tmp_path) == first[0]


def test_a_mass_that_allows_no_halo_has_no_evidence():
    result = fit_mocks(CURVES[:1], [1e-5, 0.5, 1])
    assert np.isinf(result.combined).tolist() == [True, False, False]
    assert "the priors allow no halo" in " ".join(result.notes)
    assert np.isfinite(result.log_bayes_factors["nfw"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameter": "m2"}, "Unknown parameter 'm2'"),
        ({"grid": []}, "grid must be a list"),
        ({"grid": [1e-22, 1e-21]}, "looks like a mass in eV"),
        ({"grid": [0.1, np.nan]}, "finite"),
        ({"parameters": {"m22": 1}}, "prior="),
        ({"prior": 3}, "prior must be a prior"),
        ({"prior": pa.LogUniform(50, 60)}, "leaves nothing"),
        ({"cored": "burkhert"}, "Did you mean 'burkert'"),
        ({"walkers": 64}, "Unknown option of fit_population"),
        ({"model": "sidm", "parameter": "cross_section"}, "needs a unit"),
        ({"model": "einasto", "parameter": "alpha", "grid": [0.1, 5]}, "between 0.02 and 3"),
    ],
)
def test_bad_arguments_stop_the_run_before_it_writes(changes, message, tmp_path):
    given = {"model": "soliton_nfw", "parameter": "m22", "grid": [1, 2]} | changes
    with pytest.raises(pa.InputError, match=message):
        pa.fit_population(CURVES, folder=tmp_path / "out", **given)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_processes_and_a_dask_cluster_give_the_same_result(first):
    assert fit_mocks(CURVES[:2], [0.5, 1], jobs=2) == first[0]
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Dask's own, about ports and sockets
        with (
            oracle("distributed").LocalCluster(n_workers=2, **local) as cluster,
            cluster.get_client() as client,
        ):
            assert fit_mocks(CURVES[:2], [0.5, 1], executor=client) == first[0]


@pytest.mark.slow
def test_a_killed_command_resumes(tmp_path):
    names = ["D512-2", "NGC6789", "UGC00634", "UGC00891", "UGC02023", "UGC07232"]
    command = ["-m", "phantom_astro", "population", *names, "--sparc", data_path("sparc")]
    command += ["--halo", "sidm", "--grid", "1 cm2/g", "100 cm2/g", 3, "--out", tmp_path, "--quiet"]
    with python(*command, "--jobs", 2) as process:
        deadline = time.monotonic() + 200
        while not any(tmp_path.glob("*/*_burkert.json")) and time.monotonic() < deadline:
            time.sleep(0.01)
        process.kill()
        process.communicate(timeout=60)
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*/*_cross_section.json")}
    assert 0 < len(kept) < len(names)
    for _ in range(2):
        with python(*command, "--jobs", 1) as process:
            errors = process.communicate(timeout=300)[1]
        assert process.returncode == 0, errors
    assert {path: path.stat().st_mtime_ns for path in kept} == kept
    curves, grid = [sparc()[name] for name in names[-2:]], [1, 10, 100] * u.cm**2 / u.g
    unbroken = pa.fit_population(curves, "sidm", "cross_section", grid, jobs=1, progress=False)
    resumed = pa.PopulationResult.read(tmp_path / "sidm_cross_section.fits")
    np.testing.assert_array_equal(resumed.log_evidence[-2:], unbroken.log_evidence)
    assert (tmp_path / "sidm_cross_section.png").exists()


@pytest.mark.slow
def test_the_posterior_covers_the_truth_in_samples_of_30():
    """First the evidences are shown to equal plain sums, which are quick enough for 200 samples."""
    rng, grid = np.random.default_rng(4), np.geomspace(0.37, 1.75, 10)
    tables = list(map(tabulated_velocities, grid))
    curves = mock_sample(rng, 30, "soliton_nfw", 0.8, 10.0)
    summed = [summed_evidences(tables, c.radius.value, c.velocity.value, 10) for c in curves]
    miss = fit_mocks(curves, grid).log_evidence - summed
    # Each evidence aims for 0.03, and the lattice resolves the edge of the crossing to 0.02.
    assert miss.std() < 0.05
    assert abs(miss.mean()) < 0.015

    # A credible interval has its stated rate when the truth is drawn from the prior. From m22 = 0.8
    # up, 99.8% of the prior's haloes exist, so the mocks follow the model as it is fitted.
    grid, ln_r = np.geomspace(0.8, 3.2, 13), np.log(np.linspace(0.6, 9, 10))
    models = [tabulated_velocities(m22)(ln_r) for m22 in grid]
    truths, samples = 0.8 * 4 ** rng.random(200), []
    for truth in truths:
        seen = rng.normal(rng.choice(tabulated_velocities(truth)(ln_r), 30), 4)
        each = [(seen @ v.T - 0.5 * np.square(v).sum(axis=1)) / 4**2 for v in models]
        samples.append(
            made_up(np.transpose([special.logsumexp(x, axis=1) for x in each]), grid=grid)
        )
    for level in (0.68, 0.95):
        low, high = np.transpose([sample.interval(level) for sample in samples])
        hits = np.count_nonzero((low < truths) & (truths < high))
        print(f"{level:.0%} intervals cover {hits} of 200")
        assert stats.binomtest(int(hits), 200, level).pvalue > 0.01
    agree = sum(sample.agreement["verdict"] != "disagree" for sample in samples)
    print(f"{agree} do not disagree; the evidences miss by {miss.mean():.3f} +/- {miss.std():.3f}")
    # A Bayes factor is below e^-5 in at most 0.7% of the cases in which it should not be.
    assert stats.binomtest(200 - agree, 200, 0.008, "greater").pvalue > 0.01


@pytest.mark.slow
def test_cold_mocks_give_an_open_interval_and_no_detection():
    result = fit_mocks(mock_sample(np.random.default_rng(2), 30), np.geomspace(0.1, 1000, 13))
    print(result)
    assert result.interval()[0] > 3
    assert result.interval()[1] == np.inf
    assert result.log_bayes_factors["nfw"] < 1
    assert result.agreement["agree"]
    assert "No detection" in str(result)


@pytest.mark.slow
def test_cored_cold_mocks_disagree():
    curves = mock_sample(np.random.default_rng(3), 30, "corenfw", error=2.0)
    result = fit_mocks(curves, np.geomspace(0.03, 30, 13))
    print(result)
    assert result.log_bayes_factors["nfw"] > 5
    assert not result.agreement["agree"]
    assert "No detection" in str(result)


def test_a_compromise_between_galaxies_that_peak_beyond_the_grid_is_named():
    result = made_up(gaussians([-1.5, 1.2, 0.0], 0.2))
    assert any("g0 is highest at the grid's edge" in note for note in result.notes)
