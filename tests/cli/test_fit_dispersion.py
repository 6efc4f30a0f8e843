"""The ``fit-dispersion`` command."""

import re

import astropy.units as u
import numpy as np
import pytest

import phantom_astro as pa
from tests.fitting.test_dispersion_fitter import HALO, simulated
from tests.support import data_path

QUICK = ("--quiet", "--walkers", 64, "--min-effective", 200)


@pytest.mark.slow
def test_eridanus_ii(command):
    found = command(
        "fit-dispersion",
        data_path("dwarfs/apjaa6113t2_ascii.txt"),
        *("--centre", "03:44:22.2 -43:31:58.4", "--name", "Eri II", "--min-membership", 0.5),
        *("--distance", "369.83 kpc", "--distance-error", "8.5 kpc"),
        *("--half-light-radius", "1.664 arcmin", "--proper-motion", "0.125 0.013 mas/yr"),
        *("--r-max", "2 kpc", "--out", "out", *QUICK),
    )
    assert found.status == 0
    assert "28 stars" in found.out
    assert "sits against" in found.err
    fit = pa.FitResult.read("out/Eri_II_nfw.fits")
    assert fit.best["half_light_radius"].to_value(u.kpc) == pytest.approx(0.179, rel=1e-3)
    assert fit.best["pm_dec"] == 0.013 * u.mas / u.yr
    # Pace & Strigari 2019 find 17.28 +- 0.32.
    assert float(re.search(r"log10 J .* = (\S+)", found.out)[1]) == pytest.approx(17.28, abs=0.2)


@pytest.fixture
def file(tmp_path):
    simulated(stellar_mass=1e6 * u.Msun, name="a").to_table().write(tmp_path / "stars.ecsv")
    return tmp_path / "stars.ecsv"


def test_a_file_that_says_all(command, file):
    held = ("--fix", "beta=0", "--fix", "concentration=20")
    found = command("fit-dispersion", file, *held, "--r-max", "1 kpc", *QUICK)
    assert (found.status, found.err) == (0, "")
    truth = HALO.j_factor(100 * u.kpc, 0.5 * u.deg, r_max=1 * u.kpc)
    # Forty stars give J to 0.2 dex.
    ours = float(re.search(r"log10 J .* = (\S+)", found.out)[1])
    assert ours == pytest.approx(np.log10(truth.value), abs=0.5)


@pytest.mark.slow
def test_options_reach_the_fit_and_a_divergent_j_loses_nothing(command, file):
    found = command(
        *("fit-dispersion", file, "--halo", "gnfw,burkert", "--fix", "gamma=1.7", "--self-gravity"),
        *("--tracer", "exponential", "--anisotropy", "osipkov-merritt", "--r-max", "1 kpc"),
        *("--fix", "concentration=20", "--out", "out", *QUICK),
    )
    assert (found.status, found.out.count("log10 J"), found.out.count("log10 D")) == (0, 1, 2)
    assert "J-factor" in found.err
    fit = pa.FitResult.read("out/a_gnfw.fits")
    assert (fit.settings["tracer"]["key"], fit.best["tracer_mass"]) == ("exponential", 1e6 * u.Msun)
    assert np.ptp(fit.samples["r_a"]) > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--centre", "40"), "--centre must be"),
        (("--centre", "40 -135"), "--centre must be"),
        (("--centre", "40.5 -35:00:00"), "--centre must be"),
        (("--proper-motion", "1 2"), "two numbers and a unit"),
        (("--half-light-radius", "3"), "needs a unit"),
        (("--angle", "1 deg"), "needs --r-max"),
        (("--r-max", "1 deg"), "--r-max must have a unit like kpc"),
        (("--r-max", "1 kpc", "--angle", "2 rad"), "below 90"),
        (("--min-membership", "0.9"), "no membership"),
        (("--fix", "r_a=1 kpc"), "r_a"),
    ],
)
def test_mistakes_are_caught_before_the_fit(command, file, arguments, message):
    found = command("fit-dispersion", file, *arguments)
    assert (found.status, found.out) == (1, "")
    assert message in found.err
