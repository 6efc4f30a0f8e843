"""A fit on its way into a paper: labels, shared figures, curves, tables, citations and exports."""

import itertools
import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.table import QTable
from matplotlib.colors import to_hex
from matplotlib.mathtext import MathTextParser
from scipy import stats

import phantom_astro as pa
from phantom_astro.fitting._results import latex
from phantom_astro.fitting._results.citations import citations
from phantom_astro.plotting._api import Caption, Label, plot_corner, symbol
from tests.fitting.galaxies import COSMO, KM_S, dwarf, nfw_velocity, observed
from tests.support import oracle

QUICK = {"seed": 1, "walkers": 64, "progress": False}
VERSION_1 = Path(__file__).with_name("version1.fits")


@cache
def fitted(model="nfw", name="dwarf"):
    return pa.RotationCurveFitter(dwarf(name=name), model).run(**QUICK)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_corner_axes_show_symbols_and_units_that_a_user_can_change():
    grid = fitted().corner(parameters=["M200", "distance", "r_s"], units={"distance": u.kpc})
    mass, distance, _ = (ax.get_xlabel() for ax in grid[-1])
    assert r"M_{\mathrm{200c}}" in mass
    assert r"M_{\odot}" in mass
    assert distance.startswith("$D$")
    assert "kpc" in distance
    assert grid[-1, 1].get_xlim()[0] < 5000 < grid[-1, 1].get_xlim()[1]
    assert "M_h" in fitted().corner(parameters="M200", labels={"M200": "M_h"})[0, 0].get_xlabel()


def test_every_parameter_of_every_profile_has_a_symbol_that_matplotlib_can_set():
    parser = MathTextParser("path")
    declared = (each.formula.parameters.items() for each in pa.Profile.models.values())
    for name, unit in {k: v.unit or u.one for k, v in itertools.chain(*declared)}.items():
        text = Label(symbol(name, unit), unit, log=True).math()
        assert parser.parse(f"${text}$").width > 0
        assert not re.search(r"\\mathrm\{\w+\\ \w+\}", text), f"{name} is only spelled out"


@pytest.mark.parametrize(
    ("options", "error", "match"),
    [
        ({"labels": {"M20": "M"}}, pa.InputError, "M200"),
        ({"labels": {"M200": "$a$ and $b$"}}, pa.InputError, "one formula"),
        ({"units": {"M200": u.kpc}}, pa.UnitError, "solMass"),
    ],
)
def test_wrong_labels_and_units_are_refused(options, error, match):
    with pytest.raises(error, match=match):
        fitted().to_latex(**options)


def test_tick_labels_do_not_collide():
    grid = fitted().corner()
    grid[0, 0].figure.draw_without_rendering()
    for axes in ([ax.xaxis for ax in grid[-1]], [ax.yaxis for ax in grid[1:, 0]]):
        boxes = [text.get_window_extent() for axis in axes for text in axis.get_ticklabels()]
        assert len(boxes) >= 2 * len(axes)
        # Slanted labels interleave, so what counts is the distance between their centres.
        centres = np.array([box.corners().mean(axis=0) for box in boxes])
        nearest = min(np.hypot(*(a - b)) for a, b in itertools.combinations(centres, 2))
        assert nearest > 1.4 * plt.rcParams["font.size"] * grid[0, 0].figure.dpi / 72


def test_fits_on_one_axes_get_their_own_colours_and_a_legend():
    main, _ = fitted("burkert").plot(fitted().plot(), label="core")
    assert legend(main)[:2] == ["nfw", "core"]
    colours = [to_hex(line.get_color()) for line in main.get_legend().get_lines()[:2]]
    assert colours[0] != colours[1]
    assert len(main.containers) == 1, "the same data are drawn once"
    grid = fitted("burkert").corner(fitted().corner(parameters=["M200", "concentration"]))
    assert legend(grid[0, 1]) == ["nfw", "burkert"]
    assert [to_hex(each.get_edgecolor()) for each in grid[0, 0].patches] == colours
    for fit in (fitted(), fitted("burkert")):
        low, high = grid[1, 0].get_ylim()
        assert low < np.log10(fit.best["concentration"]) < high


def test_contours_hold_68_and_95_per_cent_of_a_gaussian():
    x, y = np.random.default_rng(1).normal(size=(2, 200_000))
    names = {"x": "x", "y": "y"}
    grid = plot_corner(
        QTable({"x": x, "y": y}),
        {"x": 0, "y": 0},
        labels={name: Label(name) for name in names},
        meanings=names,
        title="",
        caption=Caption(""),
    )
    radii = [np.hypot(*path.vertices.T).mean() for path in grid[1, 0].collections[-1].get_paths()]
    # Smoothing adds 1%, and the 0.4% of samples beyond the panel take up to 1.3% away.
    np.testing.assert_allclose(radii, np.sqrt(stats.chi2(2).ppf([0.95, 0.68])), rtol=0.015)


def test_the_curve_and_its_band_are_the_model_of_li_et_al():
    fit, galaxy = fitted(), dwarf()

    def model(p):
        velocity = nfw_velocity(p["M200"].value, float(p["concentration"]))
        nuisance = float(p["ml_disk"]), p["distance"].value, p["inclination"].value
        return observed(galaxy, velocity, *nuisance)

    band = fit.curve(galaxy.radius.to(u.pc))
    # The helper's G has nine digits.
    np.testing.assert_allclose(band["model"].to_value(KM_S), model(fit.best), rtol=1e-7)
    draws = np.array([model(row) for row in fit.samples[::3]])
    for name, share in (("q16", 0.16), ("q84", 0.84)):
        offsets = (band[name].value - np.quantile(draws, share, axis=0)) / draws.std(axis=0)
        # Two sets of about 1000 effective draws fix a quantile to 0.07 widths.
        assert np.abs(offsets).max() < 0.25
    with pytest.warns(pa.DataWarning, match="baryons are listed from 0.5 to 8 kpc"):
        assert len(fit.curve(30 * u.kpc)) == 1
    with pytest.raises(pa.UnitError):
        fit.curve([1, 2])


def test_the_curve_of_a_users_data_is_refused_beyond_them():
    class Masses(pa.Likelihood):
        data = QTable({"r": [5, 10, 20] * u.kpc, "mass": [4e9, 1e10, 2e10] * u.Msun})
        data["error"] = 0.1 * data["mass"]

        def predict(self, profile, x):
            return profile.enclosed_mass(x)

    both = {"gas": pa.RotationCurveFitter(dwarf()).likelihood, "streams": Masses()}
    fit = pa.Posterior("burkert", both, cosmo=COSMO).run(**QUICK)
    assert "stellar_mass" in fit.samples.colnames
    inside = fit.curve(7 * u.kpc, data_set="streams")["model"]
    # Interpolated between the figure's points.
    assert u.allclose(inside, fit.profile.enclosed_mass(7 * u.kpc), rtol=1e-4)
    with pytest.raises(pa.InputError, match="only from 5 to 20 kpc"):
        fit.curve(50 * u.kpc, data_set="streams")
    with pytest.raises(pa.InputError, match="data_set"):
        fit.curve(7 * u.kpc)


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((4.36512, 0.2163, 0.2171), r"4.37 \pm 0.22"),
        ((0.49012, 0.0974, 0.1213), "0.490^{+0.121}_{-0.097}"),
        ((1.0, 0.0996, 0.0996), r"1.00 \pm 0.10"),
        ((3.0349e10, 4.3e9, 5.4e9), r"(3.03^{+0.54}_{-0.43}) \times 10^{10}"),
        ((2714.0, 170.0, 170.0), r"(2.71 \pm 0.17) \times 10^{3}"),
        ((2.5e-7, 3e-8, 3e-8), r"(2.50 \pm 0.30) \times 10^{-7}"),
        ((-0.001, 0.25, 0.25), r"0.00 \pm 0.25"),
        ((0.3, 0.0, 0.0), "0.3"),
    ],
)
def test_a_value_is_rounded_to_its_error(numbers, text):
    assert latex.with_errors(*numbers) == text


def test_a_fits_table_has_the_medians_and_the_caveats():
    row = fitted().to_latex(["distance"], units={"distance": u.kpc}).splitlines()[4]
    low, median, high = np.quantile(fitted().samples["distance"].to(u.Mpc).value, [0.16, 0.5, 0.84])
    assert row.startswith(rf"$D$ & $\mathrm{{kpc}}$ & $({median:.2f}")
    assert f"{median - low:.2f}" in row
    assert f"{high - median:.2f}" in row
    assert "converged" not in fitted().to_latex()
    with pytest.warns(pa.ConvergenceWarning):
        short = pa.RotationCurveFitter(dwarf()).run(max_steps=24, **QUICK)
    assert "has not converged" in short.to_latex()
    assert "has not converged" in pa.compare_fits({"a_b & c": short, "d": fitted()}).to_latex()
    assert r"a\_b \& c" in pa.compare_fits({"a_b & c": short}).to_latex()


def test_a_catalogue_prints_in_80_columns_and_its_stored_table_gives_latex(tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    options = QUICK | {"jobs": 1, "folder": tmp_path}
    table = pa.fit_catalogue([dwarf()], ["nfw", "burkert"], **options)
    comparison = pa.compare_fits([fitted(), fitted("burkert")])
    for shown, needed in (
        (table, ["name", "model", "status", "M200", "log_evidence"]),
        (comparison, ["model", "log_bayes_factor", "converged"]),
        (fitted().summary(), ["parameter", "median", "q16", "q84", "unit"]),
        (fitted(), ["68% interval", "unit", "LogUniform"]),
    ):
        for text in (str(shown), repr(shown)):
            assert max(map(len, text.splitlines())) <= 80
            assert all(name in text for name in needed)
    assert "fingerprint" in table.pformat(max_width=-1)[0]
    stored = pa.FitTable.read(tmp_path / "catalogue.ecsv")
    assert stored.to_latex() == table.to_latex()
    assert f"{table['concentration_median'][0]:.1f}" in table.to_latex(["concentration"])


def test_citations_say_only_what_the_references_do():
    works = [
        "Navarro, Frenk & White 1997, ApJ 490, 493; Liao et al. 2025, arXiv:2412.09908",
        "Navarro et al. 1997, ApJ 490, 493",
        "my notes, 50% done",
    ]
    assert citations(works, "plain").splitlines() == [*works[0].split("; "), works[2]]
    article, preprint, other = citations(works, "bibtex").split("\n\n")
    assert dict(re.findall(r"  (\w+) = \{(.*)\},", article)) == {
        "author": "{Navarro} and {Frenk} and {White}",
        "year": "1997",
        "journal": "ApJ",
        "volume": "490",
        "pages": "493",
        "adsurl": "https://ui.adsabs.harvard.edu/abs/1997ApJ...490..493N",
    }
    assert "{Liao} and others" in preprint
    assert "eprint = {2412.09908}" in preprint
    assert re.findall(r"  (\w+) = \{(.*)\},", other) == [("note", r"my notes, 50\% done")]
    keys = re.findall(r"@\w+\{(.*),", fitted().citations("bibtex"))
    assert ",".join(keys) == fitted().citations("keys")
    assert len(keys) == len(fitted().citations().splitlines())
    assert "Navarro1997:ApJ.490.493" in keys


@pytest.mark.parametrize("get", [fitted, lambda: pa.FitResult.read(VERSION_1)])
def test_arviz_getdist_and_the_trace_have_the_samples(get, capsys):
    fit, arviz = get(), oracle("arviz")
    oracle("getdist")
    mass, walkers = fit.samples["M200"].value, fit.diagnostics["walkers"]
    last = fit.to_arviz().posterior["M200"].isel(draw=-1)
    np.testing.assert_array_equal(last, mass[-walkers:])
    assert last.attrs["units"] == "solMass"
    assert "M200" in arviz.summary(fit.to_arviz(), var_names=["M200"]).index

    samples = fit.to_getdist(units={"M200": 1e10 * u.Msun})
    assert not capsys.readouterr().out
    assert samples.mean("M200") == pytest.approx(mass.mean() / 1e10, rel=1e-12)
    assert samples.paramNames.parWithName("r_s").isDerived
    assert samples.getUpper("concentration") == pytest.approx(1000)

    (panel,) = fit.trace(parameters="M200")
    ends = [line.get_ydata()[-1] for line in panel.lines[:walkers]]
    np.testing.assert_allclose(ends, np.log10(mass[-walkers:]))


def test_a_missing_package_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "getdist", None)
    with pytest.raises(pa.MissingDependencyError, match="pip install getdist"):
        fitted().to_getdist()


@pytest.mark.slow
def test_mypy_sees_a_profiles_parameters(tmp_path):
    oracle("mypy")
    (tmp_path / "user.py").write_text(
        "import phantom_astro as pa\n"
        "def f(nfw: pa.NFWProfile, core: pa.SolitonProfile) -> None:\n"
        "    print(nfw.r_s, nfw.rho_s, core.r_c, core.m22)\n"
        "    print(nfw.r_x)\n"
    )
    command = [sys.executable, "-m", "mypy", "--cache-dir", tmp_path, tmp_path / "user.py"]
    done = subprocess.run(command, cwd=Path(pa.__file__).parents[1], capture_output=True, text=True)
    assert re.findall(r'user.py:(\d+): error: .*no attribute "(\w+)"', done.stdout) == [
        ("4", "r_x")
    ]
