"""A result's numbers, words and figures, and the table that compares results."""

import io
import json
import pickle
import sys
from html.parser import HTMLParser

import astropy.cosmology
import astropy.units as u
import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest

import phantom_astro as pa
from phantom_astro.fitting._records import cosmology_record, rebuild_cosmology
from tests.fitting.galaxies import COSMO, KM_S, dwarf

QUICK = {"walkers": 64, "progress": False}
ODD_NAME = "<b>A&B</b> $\\frac_$ \x1b[1m"


@pytest.fixture(scope="module")
def fit():
    return pa.RotationCurveFitter(dwarf()).run(1, **QUICK)


@pytest.fixture(scope="module")
def short():
    """Not converged, and with markup in its name."""
    with pytest.warns(pa.ConvergenceWarning, match="has not converged.*Raise max_steps"):
        return pa.RotationCurveFitter(dwarf(name=ODD_NAME), "burkert").run(1, max_steps=24, **QUICK)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_one_seed_gives_one_result_and_global_randomness_is_left_alone(fit):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    fitter = pa.RotationCurveFitter(dwarf())
    assert fitter.run(1, **QUICK) == fit
    unseeded = fitter.run(**QUICK)
    assert unseeded != fit
    assert fitter.run(unseeded.seed, **QUICK) == unseeded
    np.testing.assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_converged_means_long_enough(fit, short):
    chain = fit.diagnostics
    assert fit.converged
    assert chain["steps"] >= 50 * max(chain["tau"].values())
    assert 1000 <= chain["effective_samples"] <= len(fit.samples)
    assert not short.converged
    assert "NOT CONVERGED" in repr(short)


def test_best_is_higher_than_every_sample(fit):
    assert fit.best["log_posterior"] >= fit.samples["log_posterior"].max()


def test_information_criteria(fit):
    assert fit.reduced_chi2 == pytest.approx(fit.chi2 / 7)
    assert fit.aic == pytest.approx(fit.chi2 + 10)
    assert fit.bic == pytest.approx(fit.chi2 + 5 * np.log(12))


def test_summary_and_units(fit):
    mass, summary = fit.samples["M200"], fit.summary().loc["M200"]
    assert mass.unit == fit.best["M200"].unit == u.Unit(summary["unit"]) == u.Msun
    assert np.mean(mass.value < summary["q16"]) == pytest.approx(0.16, abs=2e-3)
    assert summary["best"] == fit.best["M200"].value
    assert type(fit.best["concentration"]) is float
    with pytest.raises(KeyError, match="Did you mean 'M200'"):
        fit.best["m200c"]


def test_a_result_cannot_be_changed_through_what_it_returns(fit):
    before = pickle.dumps(fit)
    fit.best["M200"] *= 2
    fit.diagnostics["tau"].clear()
    fit.samples.remove_column("V200")
    with pytest.raises(ValueError, match="read-only"):
        fit.samples["concentration"][0] = 1
    assert pickle.dumps(fit) == before
    assert pickle.loads(before).profile == fit.profile


@pytest.mark.parametrize(
    "cosmo",
    [
        COSMO.clone(m_wdm=3 * u.keV, f_wdm=0.5, Ode0=0.6),
        pa.Cosmology.from_astropy(astropy.cosmology.Planck18, m22=2),
    ],
)
def test_a_cosmology_survives_json(cosmo):
    assert rebuild_cosmology(json.loads(json.dumps(cosmology_record(cosmo)))) == cosmo


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_is_live_in_a_terminal_and_one_line_in_a_log(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    pa.RotationCurveFitter(dwarf()).run(1, walkers=64)
    assert "nfw: " in stream.getvalue()
    assert ("\r" in stream.getvalue()) == terminal


def test_the_plot_shows_data_components_band_and_residuals(fit):
    settings = dict(mpl.rcParams)
    main, lower = fit.plot()
    lines = {line.get_label(): line.get_ydata() for line in main.lines}
    parts = [lines[name] * np.abs(lines[name]) for name in ("halo", "gas", "disk")]
    np.testing.assert_allclose(sum(parts), lines["best fit"] ** 2)
    assert lines["gas"][0] < 0
    np.testing.assert_array_equal(main.containers[0][0].get_ydata(), dwarf().velocity.value)
    assert np.sum(lower.lines[-1].get_ydata() ** 2) == pytest.approx(fit.chi2)
    band = main.collections[0].get_paths()[0]
    assert band.contains_points(main.lines[0].get_xydata()[1:-1]).all()
    assert "km" in main.get_ylabel()
    assert "kpc" in lower.get_xlabel()
    assert dict(mpl.rcParams) == settings


def test_plots_draw_on_the_axes_given(fit):
    _, pair = plt.subplots(2)
    assert fit.plot(pair) == tuple(pair)
    _, grid = plt.subplots(2, 2)
    assert (fit.corner(grid, parameters=["M200", "r_s"]) == grid).all()
    assert grid[1, 0].collections
    assert r"M_{\mathrm{200c}}" in grid[1, 0].get_xlabel()
    assert len(plt.get_fignums()) == 2
    with pytest.raises(pa.InputError, match="pair of axes"):
        fit.plot(pair[0])
    with pytest.raises(pa.InputError, match="5 by 5"):
        fit.corner(plt.subplots(2, 2)[1])
    with pytest.raises(pa.InputError, match="Did you mean 'M200'"):
        fit.corner(parameters=["M20"])


def test_names_stay_text(short):
    class Page(HTMLParser):
        text = ""

        def handle_data(self, data):
            self.text += data

    page = Page()
    page.feed(short._repr_html_())
    assert "<b>A&B</b> $\\frac_$" in page.text
    assert "\x1b" not in repr(short) + page.text
    # Read as mathematics, the name would stop the drawing.
    main = short.plot()[0]
    for figure in (main.figure, short.corner(parameters="M200")[0, 0].figure):
        figure.canvas.draw()
    assert main.get_title().endswith("(not converged)")


def test_comparison_ranks_by_bic(fit, short):
    table = pa.compare_fits([fit, short])
    ranked = sorted([fit, short], key=lambda result: result.bic)
    assert list(table["model"]) == [result.model for result in ranked]
    assert list(table["delta_aic"]) == pytest.approx([0, abs(fit.chi2 - short.chi2)])
    assert list(table["converged"]) == [result.converged for result in ranked]
    assert set(pa.compare_fits({"cusp": fit, "core": short})["model"]) == {"cusp", "core"}


def test_comparison_refuses_what_cannot_be_compared(fit):
    other = pa.RotationCurveFitter(dwarf(velocity_error=4 * KM_S))._run(1, max_steps=20, walkers=32)
    with pytest.raises(pa.InputError, match="different data"):
        pa.compare_fits([fit, other])
    for wrong in ([], [pa.RotationCurveFitter(dwarf())], "nfw"):
        with pytest.raises(pa.InputError, match="list or dict of FitResult"):
            pa.compare_fits(wrong)


def test_a_narrow_terminal_shows_the_summarys_numbers(fit):
    lines = fit.summary().pformat(max_width=80)
    assert "best" in lines[0]
    assert "q84" in lines[0]
