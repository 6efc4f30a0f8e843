"""What commit 0b93783 computed and stored. Never remake its files in release1/."""

import json
import pickle
import shutil
from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable

import phantom_astro as pa
from tests.fitting import pinned
from tests.fitting.galaxies import dwarf

RELEASE = Path(__file__).with_name("release1")
PINS = json.loads((RELEASE / "log_posteriors.json").read_text("utf-8"))
STORED = (
    "lensing.fits",
    "density.fits",
    "catalogue/fits/dwarf_soliton_nfw.fits",
    "../version1.fits",
)


@pytest.mark.parametrize("name", PINS)
def test_the_log_posterior_is_the_releases_up_to_a_constant(name):
    (make, key, options), pin = pinned.cases()[name], PINS[name]
    if key == "soliton_nfw":
        options = {"junction": "closest"} | options
    posterior, x = make(key, **options).posterior._normalised_to(np.inf), np.array(pin["x"])
    assert posterior.names == tuple(pin["names"])
    # The release's density is per unit logarithm where the prior is logarithmic.
    ours = posterior.log_posterior(x) + np.log(x[:, pin["logarithmic"]]).sum(axis=1)
    offset = ours - pin["log_posterior"]
    # The pins have 13 digits, and other versions of SciPy and astropy move the last three.
    assert np.ptp(offset) < 1e-7 * (1 + np.abs(pin["log_posterior"]).max())


@pytest.mark.parametrize("name", STORED)
def test_a_stored_fit_opens_whole_and_without_an_evidence(name, tmp_path):
    fit, best = pa.FitResult.read(RELEASE / name), fits.getdata(RELEASE / name, "BEST")
    record = json.loads(fits.getdata(RELEASE / name, "RECORD").tobytes())["record"]
    assert (fit.log_evidence, fit.log_evidence_error, fit.chi2) == (None, None, record["chi2"])
    assert "evidence" not in str(fit)
    samples = fits.getdata(RELEASE / name, "SAMPLES")
    for column in samples.names:
        np.testing.assert_array_equal(np.asarray(fit.samples[column]), samples[column])
    for key, value in record["profile"]["values"].items():
        assert u.Quantity(getattr(fit.profile, key)).value == value
    assert fit.best["log_posterior"] == best["log_posterior"][0]
    assert pa.compare_fits([fit])["log_bayes_factor"].mask.all()
    plt.close(fit.plot()[0].figure)
    fit.write(tmp_path / "again.fits")
    assert pa.FitResult.read(tmp_path / "again.fits") == fit


def test_a_stored_fit_gives_every_samples_halo():
    lens, density, fuzzy, _ = (pa.FitResult.read(RELEASE / name) for name in STORED)
    samples = lens.samples
    halo = pa.Halo(samples["M"], 0.3, cosmo=lens.cosmo, concentration=samples["concentration"])
    assert u.allclose(lens.profiles.rho_s[:, 0], halo.profile("einasto").rho_s, rtol=1e-12)
    assert np.all(density.profiles.r_s[:, 0] == density.samples["r_s"])
    assert u.allclose(fuzzy.profiles.r_junction[:, 0], fuzzy.samples["r_junction"], rtol=1e-12)


@pytest.mark.parametrize("deleted", [False, True])
def test_a_catalogue_folder_is_kept_and_the_run_says_why(tmp_path, deleted):
    folder = shutil.copytree(RELEASE / "catalogue", tmp_path / "old")
    if deleted:
        shutil.rmtree(folder / "fits")
    before = {path: path.read_bytes() for path in folder.rglob("*.*")}
    run = {"folder": folder, "jobs": 1, "progress": False, "walkers": 32, "max_steps": 20}
    with pytest.raises(FileExistsError, match=r"earlier release.*overwrite=True"):
        pa.fit_catalogue([dwarf()], "soliton_nfw", **run)
    assert {path: path.read_bytes() for path in folder.rglob("*.*")} == before
    assert QTable.read(folder / "catalogue.ecsv")["name"].tolist() == ["dwarf"]
    with pytest.warns(pa.ConvergenceWarning):
        table = pa.fit_catalogue([dwarf()], "soliton_nfw", overwrite=True, **run)
    assert np.isfinite(table["log_evidence"][0])


def test_pickles_that_name_former_modules_load():
    total, burkert, _, soliton, prior = pickle.loads((RELEASE / "values.pickle").read_bytes())
    assert burkert == pa.BurkertProfile(1e7 * u.Msun / u.kpc**3, 5 * u.kpc)
    assert [type(part) for part in total.parts] == [pa.NFWProfile, pa.PlummerProfile]
    assert (soliton.m22, prior) == (pytest.approx(1), pa.LogUniform(1, 10))
