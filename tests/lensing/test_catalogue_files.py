"""Catalogues of shapes from files and tables."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import QTable, Table
from numpy.testing import assert_allclose, assert_array_equal

import phantom_astro as pa
from tests.support import data_path

from .shapes import abell_1703, catalogue

ROWS = np.array(
    [
        [15.0, -30.25, 0.11, -0.21, 2.5, 0.8],
        [15.5, -30.5, -1.25, 0.32, 1.5, 1.1],
        [14.5, -29.75, 0.03, 0.44, 3.5, 0.6],
    ]
)


@pytest.fixture
def read(tmp_path):
    def read(header, rows=ROWS[:, :5], **options):
        separator = "," if "," in header else " "
        lines = [header, *(separator.join(map(str, row)) for row in rows)]
        (path := tmp_path / "shapes.txt").write_text("\n".join(lines) + "\n")
        return pa.ShearCatalogue.read(path, **options)

    return read


def assert_holds_the_rows(sources):
    where = sources.coordinates
    found = [where.ra.deg, where.dec.deg, sources.e1, sources.e2, sources.weights]
    assert_allclose(found, ROWS.T[:5], rtol=1e-12)


def changed(row, column, value):
    rows = ROWS[:, :5].astype(object)
    rows[row, column] = value
    return rows


def test_the_raw_file_of_abell_1703():
    sources = pa.ShearCatalogue.read(data_path("shear/shear_a1703.dat"))
    assert sources == catalogue(abell_1703())
    assert np.count_nonzero(np.hypot(sources.e1, sources.e2) > 1) == 128


@pytest.mark.parametrize(
    "header",
    [
        "",
        "# Shapes behind a cluster",
        "# RA Dec e1 e2 weight",
        "ALPHA_J2000,DELTA_J2000,g1,g2,w",
        "RA [deg],Dec [deg],e_1,e_2,Weight",
        "RA (J2000),Dec (J2000),gamma1,gamma2,wt",
        "# Right Ascension [deg]  Declination [deg]  e1  e2  weight",
    ],
)
def test_headers(read, header):
    assert_holds_the_rows(read(header))


def test_order_units_and_choices(read):
    assert_holds_the_rows(read("w,e2,e1,dec,ra", ROWS[:, 4::-1]))
    hours = ROWS[:, :5] * [1 / 15, np.pi / 180, 1, 1, 1]
    assert_holds_the_rows(read("ra [h],dec [rad],e1,e2,w", hours))
    assert_holds_the_rows(read("", hours, units={"ra": "hourangle", "dec": "rad"}))
    assert_array_equal(read("", ROWS[:, [0, 1, 2, 3, 5]], columns={"z": 5}).z, ROWS[:, 5])
    assert_array_equal(read("ra dec e1 e2 w redshift", ROWS).z, ROWS[:, 5])
    assert read("ra dec e1 e2 w z", ROWS, columns={"z": None}).z is None
    assert_array_equal(read("ra dec e1 e2 w z", ROWS, z=2, flip_e2=True).z, 2)


def test_two_pairs_of_shapes(read):
    header, rows = "ra dec g1 g2 w e1 e2", np.hstack([ROWS[:, :5], 2 * ROWS[:, 2:4]])
    with pytest.raises(pa.FileFormatError, match="could each be the e1"):
        read(header, rows)
    assert_holds_the_rows(read(header, rows, columns={"e1": "g1"}))


@pytest.mark.parametrize("ending", ["fits", "ecsv", "vot", "csv", None])
def test_formats(tmp_path, ending):
    source = Table(
        ROWS, names=["RA", "DEC", "E1", "E2", "WEIGHT", "Z_B"], units=["deg", "deg", *[None] * 4]
    )
    if ending:
        path = tmp_path / f"shapes.{ending}"
        source.write(path, **({"format": "votable"} if ending == "vot" else {}))
    sources = pa.ShearCatalogue.read(path if ending else source)
    assert_holds_the_rows(sources)
    assert_array_equal(sources.z, ROWS[:, 5])


def test_a_table_with_a_skycoord_keeps_its_frame():
    places = SkyCoord(*ROWS.T[:2], unit="deg", frame="galactic")
    table = QTable({"where": places, "e1": ROWS[:, 2], "e2": ROWS[:, 3]})
    assert pa.ShearCatalogue.read(table) == pa.ShearCatalogue(places, *ROWS.T[2:4])
    with pytest.raises(pa.InputError, match=r"ShearCatalogue\.read"):
        pa.ShearCatalogue(table, "e1", "e2")


def test_distortions_are_never_taken_for_shears(read):
    rows = np.hstack([ROWS[:, :5], np.full((3, 1), 0.37)])
    for header in ("ra dec e1 e2 w e_rms", "ra dec chi1 chi2 w size"):
        with pytest.raises(pa.FileFormatError, match="distortions"):
            read(header, rows)
        assert read(header, rows, ellipticity="epsilon").e_rms is None
    assert_array_equal(read("ra dec e1 e2 w e_rms", rows, ellipticity="distortion").e_rms, 0.37)


@pytest.mark.parametrize(
    ("header", "rows", "options", "words"),
    [
        ("# dec ra e1 e2", ROWS[:, :5], {}, "5 columns"),
        ("# ra dec e1 e2 z", ROWS[:, :4], {}, "4 columns"),
        ("", ROWS, {}, "6 columns"),
        ("", ROWS[:, :5], {"columns": {"ra": 2}}, "no column is recognised as the dec"),
        ("ra,dec,g1,e2,w", ROWS[:, :5], {}, "components of one shape"),
        ("ra,dec,e1,e2,log w", ROWS[:, :5], {"columns": {"weights": 5}}, "logarithm"),
        ("ra,dec,e1 [%],e2 [%],w", ROWS[:, :5], {}, "plain number"),
        ("ra [pix],dec [pix],e1,e2,w", ROWS[:, :5], {}, "must be an angle"),
        ("ra [deg],dec [deg],e1,e2,w", ROWS[:, :5], {"units": {"ra": "rad"}}, "you gave rad"),
        ("ra,dec,e1,e2,m", ROWS[:, :5] + [0, 0, 0, 0, 20], {}, "multiplicative bias is near 0"),
        ("ra,dec,e1,e2,w", changed(1, 2, -999), {}, "line 3.*-999"),
        ("ra,dec,e1,e2,w", changed(1, 3, "nan"), {}, "line 3.*nan"),
        ("ra,dec,e1,e2,w", changed(2, 4, -1), {}, "line 4.*-1"),
        ("ra,dec,e1,e2,w", changed(0, 1, 150.5), {}, "line 2.*order of the columns"),
        ("ra,dec,e1,e2,z", changed(0, 4, 99), {}, "line 2.*99"),
        ("ra,dec,e1,e2,z", changed(slice(None), 4, ""), {}, "it is empty"),
        ("", ROWS[:, :5], {"flip": True}, "flip_e2"),
        ("", ROWS[:, :5], {"columns": {"z": 5}, "z": 1}, "both as a column and as a value"),
    ],
)
def test_what_is_refused(read, header, rows, options, words):
    with pytest.raises(pa.InputError, match=words):
        read(header, rows, **options)


@pytest.mark.parametrize(
    ("name", "key"),
    [("my_weight", "weights"), ("sigma_e", "weights"), ("mizuki_z", "z"), ("m1", "m")],
)
def test_a_column_that_may_matter_is_not_dropped_silently(read, name, key):
    with pytest.warns(pa.DataWarning, match=f"{name}.*--column {key}="):
        read(f"ra dec e1 e2 {name}")
    assert len(read(f"ra dec e1 e2 {name}", columns={key: None})) == 3


def test_repeated_galaxies(read):
    with pytest.warns(pa.DataWarning, match="3 rows repeat a galaxy"):
        read("ra dec e1 e2 w", np.vstack([ROWS[:, :5], ROWS[:, :5] + [0, 0, 0.01, 0, 0]]))
    assert len(read("ra dec e1 e2 w", ROWS[:, :5] * [0, 0, 1, 1, 1])) == 3
    assert read("", changed(0, 0, -0.5)).coordinates.ra[0].to_value(u.deg) == pytest.approx(359.5)
