"""Files of fit format 2 and population format 1, which every later release must open whole.

Never write them anew. What they should hold is read from them with astropy alone.
"""

import json
from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.io import fits

import phantom_astro as pa
from tests.fitting import pinned

FOLDER = Path(__file__).with_name("release2")
PINS = json.loads((FOLDER / "log_posteriors.json").read_text("utf-8"))


@pytest.mark.filterwarnings("ignore::phantom_astro.PhantomWarning")
@pytest.mark.parametrize("name", PINS)
def test_the_likelihood_and_the_prior_are_those_of_33a3372(name):
    (make, key, options), pin = pinned.later_cases()[name], PINS[name]
    made = make(key, **options)
    posterior, x = getattr(made, "posterior", made)._normalised_to(np.inf), np.array(pin["x"])
    assert posterior.names == tuple(pin["names"])
    # The pins have 13 digits, and other versions of SciPy and astropy move the last three.
    close = {"rtol": 1e-7, "atol": 1e-7}
    np.testing.assert_allclose(posterior.log_likelihood(x), pin["log_likelihood"], **close)
    ours = posterior.log_prior(x)
    # That release normalised the prior anew over the haloes that it allowed.
    offset = 0 if pin["allowed"] == 1 else ours[0] - pin["log_prior"][0]
    np.testing.assert_allclose(ours - offset, pin["log_prior"], **close)


def test_a_joint_fit_with_a_component():
    path = FOLDER / "joint.fits"
    fit, samples = pa.FitResult.read(path), fits.getdata(path, "SAMPLES")
    record = json.loads(fits.getdata(path, "RECORD").tobytes())["record"]
    assert fits.getval(path, "VERSION") == 2
    for column in samples.names:
        np.testing.assert_array_equal(np.asarray(fit.samples[column]), samples[column])
    assert (fit.log_evidence, fit.chi2) == (record["log_evidence"], record["chi2"])
    assert fit.profile.r_s.value == fits.getdata(path, "BEST")["r_s"][0]
    np.testing.assert_array_equal(fit.profiles.r_s.value[:, 0], samples["r_s"])
    assert list(fit.components) == ["nucleus"]
    assert "evidence" in str(fit)
    fit.plot()
    plt.close("all")


def test_a_population():
    path = FOLDER / "population.fits"
    result, stored = pa.PopulationResult.read(path), fits.getdata(path, "EVIDENCES")
    assert (fits.getval(path, "VERSION"), result.names) == (1, ("a", "b"))
    np.testing.assert_array_equal(result.log_evidence, stored["log_evidence"][:, :-2])
    np.testing.assert_array_equal(result.grid, fits.getdata(path, "GRID")["value"])
    assert "Verdict" in str(result)
    assert any("did not pay" in note for note in result.notes)


def test_a_population_that_paid():
    path = FOLDER.parent / "release3" / "population.fits"
    result, stored = pa.PopulationResult.read(path), fits.getdata(path, "EVIDENCES")
    assert (fits.getval(path, "VERSION"), result.names) == (2, ("mock 0", "mock 1"))
    np.testing.assert_array_equal(result.log_evidence, stored["log_evidence"][:, :-3])
    assert list(result.log_bayes_factors) == ["nfw", "burkert", "free_core"]
    assert not any("did not pay" in note for note in result.notes)


def test_an_evidence_that_did_not_pay_keeps_its_number_and_says_so(tmp_path):
    path = FOLDER / "unpaid.fits"
    fit, record = pa.FitResult.read(path), json.loads(fits.getdata(path, "RECORD").tobytes())
    assert fit.log_evidence == record["record"]["log_evidence"]
    assert set(record["record"]["notes"] + record["record"]["problems"]) < set(fit.notes)
    assert "does not pay" in fit.notes[-1]
    assert "TOO HIGH" in str(fit)
    assert r"\Upsilon_{\mathrm{disk}}" in fit.to_latex()
    assert np.isfinite(fit.curve([1, 3] * u.kpc)["q84"]).all()
    with pytest.warns(pa.DataWarning, match="does not pay"):
        pa.compare_fits([fit])
    fit.write(tmp_path / "again.fits")
    assert pa.FitResult.read(tmp_path / "again.fits").notes == fit.notes
    assert "does not pay" not in str(pa.FitResult.read(FOLDER / "joint.fits"))


def test_a_fit_without_a_halo_of_format_3():
    path = FOLDER.with_name("release3") / "no_halo.fits"
    fit, best = pa.FitResult.read(path), fits.getdata(path, "BEST")
    assert (fits.getval(path, "VERSION"), fit.model) == (3, "cosmology")
    np.testing.assert_array_equal(fit.samples["Om0"], fits.getdata(path, "SAMPLES")["Om0"])
    assert (fit.cosmo.Om0, fit.cosmo.m_wdm.value) == (best["Om0"][0], best["m_wdm"][0])
    assert "flat in the inverse" in fit.to_latex()
    assert "InverseUniform(0.5)" in str(fit)
    plt.close(fit.plot()[0].figure)
