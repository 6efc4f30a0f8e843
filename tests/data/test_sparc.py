import pickle
import shutil
import zipfile

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table

from phantom_astro import SPARC, DataWarning, FileFormatError, RotationCurve, UnknownNameError

from ..support import data_path


@pytest.fixture(scope="module")
def sparc():
    return SPARC(data_path("sparc"))


@pytest.fixture(scope="module")
def curves(sparc):
    return dict(sparc)


@pytest.fixture
def folder(tmp_path):
    for name in ("SPARC_Lelli2016c.mrt", "Rotmod_LTG/CamB_rotmod.dat"):
        shutil.copyfile(data_path(f"sparc/{name}"), tmp_path / name.rpartition("/")[2])
    return tmp_path


def test_every_point_equals_astropys_reading_of_the_mass_models(curves):
    table = Table.read(data_path("sparc/MassModels_Lelli2016c.mrt"), format="ascii.mrt")
    columns = {"radius": "R", "velocity": "Vobs", "velocity_error": "e_Vobs"}
    columns |= {"gas": "Vgas", "disk": "Vdisk", "bulge": "Vbul"}
    assert (len(curves), sum(map(len, curves.values()))) == (175, 3391)
    for name, curve in curves.items():
        rows = table[table["ID"] == name]
        assert curve.distance.value == rows["D"][0]
        for ours, theirs in columns.items():
            values = getattr(curve, ours)
            assert np.all(rows[theirs] == (0 if values is None else values.value))


def test_published_counts(sparc, curves):
    assert np.bincount([curve.quality for curve in curves.values()]).tolist() == [0, 99, 64, 12]
    assert sum(curve.bulge is not None for curve in curves.values()) == 32
    assert sparc.table["flat_velocity"].mask.sum() == 40


def test_properties_come_from_table_1(curves):
    path = data_path("sparc/SPARC_Lelli2016c.mrt")
    raw = np.loadtxt(path, skiprows=98, dtype=str)
    columns = {"distance": 2, "distance_error": 3, "inclination": 5, "inclination_error": 6}
    for key, i in (columns | {"effective_radius": 9, "disk_scale_length": 11}).items():
        assert [getattr(curves[row[0]], key).value for row in raw] == list(map(float, raw[:, i]))
    luminosities = [curves[row[0]].luminosity.to_value(1e9 * u.Lsun) for row in raw]
    np.testing.assert_allclose(luminosities, raw[:, 7].astype(float), rtol=1e-14)


@pytest.mark.parametrize("source", ["Rotmod_LTG", "Rotmod_LTG.zip", "MassModels_Lelli2016c.mrt"])
def test_every_published_form_gives_the_same_curves(curves, source):
    found = pickle.loads(pickle.dumps(SPARC(data_path(f"sparc/{source}"))))
    assert list(found) == list(curves)
    assert all(found[name] == curves[name] for name in list(curves)[::6])


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("ngc 2403", "NGC2403"),
        ("NGC24", "NGC0024"),
        ("ugc-128", "UGC00128"),
        ("UGC A 442", "UGCA442"),
        ("ESO 79-G14", "ESO079-G014"),
        ("f563 v1", "F563-V1"),
        ("cam b", "CamB"),
    ],
)
def test_names_are_forgiving(sparc, typed, name):
    assert typed in sparc
    assert sparc[typed].name == name


def test_no_two_names_meet_and_unknown_ones_get_suggestions(sparc):
    assert [sparc._name(name.lower()) for name in sparc] == list(sparc)
    assert not any(key in sparc for key in ("NGC240", "UGC442", "", 3))
    with pytest.raises(UnknownNameError, match=r"Did you mean.*'NGC2403'"):
        sparc["ngc 2404"]


def test_one_file_read_alone(sparc):
    curve = RotationCurve.read(data_path("sparc/Rotmod_LTG/NGC2841_rotmod.dat"))
    full = sparc["NGC2841"]
    assert (curve.name, curve.distance, curve.inclination) == ("NGC2841", full.distance, None)
    assert np.all(curve.bulge == full.bulge)
    assert not curve.includes_mass_to_light


def test_windows_copies_and_a_repacked_zip(sparc, folder):
    for file in list(folder.iterdir()):
        file.write_bytes(file.read_text().replace("\n", "\r\n").encode("utf-8-sig"))
    with zipfile.ZipFile(folder / "mine.zip", "w") as archive:
        archive.write(folder / "CamB_rotmod.dat", "Rotmod_LTG/CamB_rotmod.dat")
        archive.writestr("__MACOSX/Rotmod_LTG/._CamB_rotmod.dat", b"\0")
    assert dict(SPARC(folder)) == dict(SPARC(folder / "mine.zip")) == {"CamB": sparc["CamB"]}
    assert len(SPARC(folder).table) == 1


def test_without_table_1_there_is_a_warning(folder):
    moved = (folder / "SPARC_Lelli2016c.mrt").rename(folder / "elsewhere")
    with pytest.warns(DataWarning, match="fits will differ"):
        assert SPARC(folder)["CamB"].inclination is None
    assert SPARC(folder, table=moved)["CamB"].inclination is not None


def test_a_damaged_galaxy_harms_no_other(folder):
    text = (folder / "CamB_rotmod.dat").read_text()
    (folder / "DDO154_rotmod.dat").write_text(text + "9\t9\t0\t1\t1\t0\t0\t0\n")
    sparc = SPARC(folder)
    assert len(sparc["CamB"]) == 9
    with pytest.raises(FileFormatError, match=r"DDO154_rotmod.dat, line 13 .*'errV'"):
        sparc["DDO154"]


def test_wrong_and_damaged_files(tmp_path):
    with pytest.raises(FileFormatError, match="holds no SPARC rotation curves"):
        SPARC(tmp_path)
    with pytest.raises(FileNotFoundError, match="does not exist"):
        SPARC(tmp_path / "absent")
    with pytest.raises(FileFormatError, match="not SPARC's table of mass models"):
        SPARC(data_path("sparc/SPARC_Lelli2016c.mrt"))
    for name, message in (("Rotmod_LTG.zip", "incomplete"), ("MassModels_Lelli2016c.mrt", "cut")):
        (tmp_path / name).write_bytes(data_path(f"sparc/{name}").read_bytes()[:-40])
        with pytest.raises(FileFormatError, match=message):
            SPARC(tmp_path / name)
    with zipfile.ZipFile(tmp_path / "big.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as big:
        big.writestr("A_rotmod.dat", b" " * 33_000_000)
    with pytest.raises(FileFormatError, match="unpacked, holds more than the limit of 32 MB"):
        SPARC(tmp_path / "big.zip")
