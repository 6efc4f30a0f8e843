import json
from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable

from phantom_astro import Cosmology, FileFormatError, FitResult, RotationCurveFitter
from phantom_astro.fitting._fitters.example import example_galaxy
from phantom_astro.units import kpc_h

VERSION_1 = Path(__file__).with_name("version1.fits")


@pytest.fixture(scope="module")
def fit():
    curve = example_galaxy()[0].clone(name="Müller's $x_{ <b>")
    cosmo = Cosmology.from_name("WMAP9").clone(m22=1.5)
    fitter = RotationCurveFitter(curve, "soliton_nfw", cosmo=cosmo, parameters={"ml_disk": 0.5})
    return fitter._run(2**70, walkers=32, max_steps=60)


@pytest.fixture
def path(fit, tmp_path):
    fit.write(tmp_path / "fit.fits")
    return tmp_path / "fit.fits"


def assert_same_tables(ours, theirs):
    assert list(ours._tables) == list(theirs._tables)
    for name, table in theirs._tables.items():
        found = ours._tables[name]
        assert (found.dtype, found.meta) == (table.dtype, table.meta)
        for key in table.colnames:
            assert getattr(found[key], "unit", None) == getattr(table[key], "unit", None)
            np.testing.assert_array_equal(found[key], table[key])


def drawn(result):
    main, _ = result.plot()
    lines = [line.get_xydata().tolist() for line in main.lines]
    plt.close(main.figure)
    return main.get_title(), lines


def test_everything_comes_back(fit, path):
    back = FitResult.read(path)
    assert back == fit
    assert_same_tables(back, fit)
    assert (str(back), back._repr_html_()) == (str(fit), fit._repr_html_())
    assert (back.cosmo, back.seed) == (fit.cosmo, 2**70)
    assert back.profile.density(1 * u.kpc) == fit.profile.density(1 * u.kpc)
    assert drawn(back) == drawn(fit)


def test_the_file_is_plain_fits_and_json(fit, path):
    with fits.open(path, checksum=True) as hdus:
        hdus.verify("exception")
        assert [hdu.name for hdu in hdus[1:]] == [
            "RECORD",
            "SAMPLES",
            "BEST",
            "DATA",
            "POINTS",
            "LINES",
        ]
        assert hdus[0].header["VERSION"] == 3
        record = json.loads(hdus["RECORD"].data.tobytes())["record"]
    assert record["settings"]["model"] == "soliton_nfw"
    assert np.all(QTable.read(path, hdu="SAMPLES")["M200"] == fit.samples["M200"])


def test_columns_that_fits_has_no_words_for(fit, tmp_path):
    data = QTable(meta={"a long key, é": [1, None]})
    data["covariance"] = np.eye(2) * (u.Msun / u.pc**2) ** 2
    data["M"], data["m"] = [1.0, np.nan] * u.dex, [True, False]
    data["é"], data["count"] = [1.0, np.inf] * kpc_h, [1, 2]
    odd = FitResult._from_parts(fit._tables | {"data": data}, fit._record)
    odd.write(tmp_path / "odd")
    assert_same_tables(FitResult.read(tmp_path / "odd"), odd)


def test_nothing_is_overwritten_unless_asked(fit, tmp_path):
    path = tmp_path / "mine"
    path.write_text("precious")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        fit.write(path)
    assert path.read_text() == "precious"
    fit.write(str(path), overwrite=True)
    assert FitResult.read(path) == fit
    assert list(tmp_path.iterdir()) == [path]


def test_a_file_cut_anywhere_is_refused(path):
    content = path.read_bytes()
    with fits.open(path) as hdus:
        edges = [hdu.fileinfo()[key] for hdu in hdus for key in ("hdrLoc", "datLoc")]
    for length in {*edges, 5, 100, len(content) // 2, len(content) - 2880, len(content) - 1}:
        path.write_bytes(content[:length])
        with pytest.raises(FileFormatError, match="truncated or damaged"):
            FitResult.read(path)


def test_one_changed_bit_is_noticed(path):
    content = bytearray(path.read_bytes())
    with fits.open(path) as hdus:
        content[hdus["SAMPLES"].fileinfo()["datLoc"] + 3] ^= 1
    path.write_bytes(content)
    with pytest.raises(FileFormatError, match="SAMPLES fails its checksum"):
        FitResult.read(path)


def test_newer_and_foreign_files(path):
    fits.setval(path, "VERSION", value=4)
    with pytest.raises(FileFormatError, match=r"version 4, which is newer.*Upgrade"):
        FitResult.read(path)
    for form in ("fits", "ascii.csv"):
        QTable({"x": [1.0]}).write(path, format=form, overwrite=True)
        with pytest.raises(FileFormatError, match="not a stored fit"):
            FitResult.read(path)


def test_version_1_stays_readable():
    # The first release's fit of the simulated galaxy, thinned to 400 samples. Never remake it.
    old = FitResult.read(VERSION_1)
    assert (old.name, old.model, old.seed) == ("example galaxy (simulated)", "nfw", 1)
    assert (old.converged, len(old.samples), old.cosmo.H0.value) == (True, 400, 73)
    assert "chi2 = 27.66" in str(old)
    assert "maccio08" in old.summary().loc["concentration"]["prior"]
    assert old.best["M200"].to_value(u.Msun) == pytest.approx(2.14507944e11, rel=1e-8)
    assert u.allclose(old.profile.enclosed_mass(old.best["R200"]), old.best["M200"], rtol=1e-10)
    title, lines = drawn(old)
    assert "simulated" in title
    stored = fits.getdata(VERSION_1, "LINES")
    assert np.c_[stored["x"], stored["model"]].tolist() in lines
    plt.close(old.corner(parameters=["M200", "concentration"])[0, 0].figure)
