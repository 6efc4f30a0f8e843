"""Fits to SPARC galaxies against the catalogue of Li et al. 2020, ApJS 247, 31."""

import numpy as np
import pytest

import phantom_astro as pa
from tests.fitting import published
from tests.fitting.galaxies import dwarf, sparc, sparc_fit
from tests.support import assert_agrees

NAMES = ("NGC2403", "UGCA442", "DDO154", "NGC2841")
SOURCE = "Li et al. 2020"

CASES = [
    pytest.param(model, name, marks=() if quick else pytest.mark.slow)
    for model in published.MODELS
    if "LCDM" in model or model in ("pISO-Flat", "Burkert-Flat")
    for name in NAMES
    for quick in [model == "NFW-LCDM" or name == "UGCA442"]
]


@pytest.mark.parametrize(("model", "name"), CASES)
def test_maximum_is_the_published_one(model, name):
    halo, priors = model.lower().split("-")
    special = model in published.RECIPES
    fit = published.fitter_of(name, model)._run(1) if special else sparc_fit(name, halo, priors)
    row, what = published.published(name)[model], f"SPARC {halo} fits: "
    assert fit.converged
    # Their maxima are a chain's best samples. 0.03 dex is half a typical error bar, and 4% in the
    # concentration a third of one.
    log_mass = np.log10(fit.best["M200"].value)
    what_mass = what + "log M200 (dex)"
    assert_agrees(log_mass, row["log_mass"], 0.03, scale=1, what=what_mass, source=SOURCE)
    assert fit.best["concentration"] == pytest.approx(row["concentration"], rel=0.04)
    if halo != "einasto":  # Those rows repeat the chi-square of NFW.
        assert_agrees(fit.reduced_chi2, row["chi2"], 0.03, what=what + "chi-square", source=SOURCE)


def test_the_contraction_of_their_dc14_grows_past_the_calibrated_range():
    # Here the stars have 11% of the halo's mass.
    found = published.compare("NGC5371", "DC14-LCDM")
    assert abs(found.offset) < 0.01
    assert 0 <= found.lead < 1


def test_an_unknown_variant_is_refused():
    with pytest.raises(pa.UnknownNameError, match="li20"):
        pa.RotationCurveFitter(dwarf(), "dc14", variant="li2020")


def test_the_command_says_which_side_is_higher(capsys, monkeypatch):
    arguments = ["--models", "coreNFW-Flat", "--galaxies", "NGC5371"]
    assert published.main([*arguments, "DDO154"]) == 0
    assert "| all | 2 | 1 | 1 | 0 | 0 |" in capsys.readouterr().out

    def stuck(target, starts, rng):
        middle = target.space.transform(np.full((1, target.space.ndim), 0.5))
        return middle[0], target(middle)[0]

    monkeypatch.setattr(published, "polish", stuck)
    assert published.main(arguments) == 1
    assert "theirs higher: " in capsys.readouterr().out


@pytest.mark.parametrize(("name", "error"), list(zip(NAMES, (0.05, 0.06, 0.04, 0.07), strict=True)))
def test_error_of_the_nfw_mass_is_the_published_one(name, error):
    # Published to two decimals.
    assert np.log10(sparc_fit(name).samples["M200"].value).std() == pytest.approx(error, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["nfw", "soliton_nfw"])
def test_all_of_sparc_converges(model):
    unconverged = []
    for name, curve in sparc().items():
        fit = pa.RotationCurveFitter(curve, model)._run(1)
        unconverged += [] if fit.converged else [name]
        assert model == "nfw" or fit.samples["crosses"].all(), name
    assert not unconverged
