import gzip
import zipfile

import astropy.units as u
import numpy as np
import pytest
from astropy.cosmology.units import littleh
from astropy.io import fits
from astropy.table import MaskedColumn, Table

from phantom_astro.exceptions import DataWarning, FileFormatError, InputError
from phantom_astro.io import _table, _text
from phantom_astro.io._table import read_table

CLEAN = "R [kpc],V [km/s],err [km/s]\n0.5,-20.25,2.0\n1.5,40.5,2.5\n2.5,60.0,3.0\n"
VALUES = [[0.5, 1.5, 2.5], [-20.25, 40.5, 60.0], [2.0, 2.5, 3.0]]
KM_S = u.km / u.s
HEADER, ROWS = CLEAN.split("\n", 1)
SPACED = ROWS.replace(",", "   ")
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": ("Courbe d'après Müller\n" + CLEAN).encode("cp1252"),
    "another code page": ("# 回転曲線\n" + CLEAN).encode("cp932"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.strip(),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and spaces": GERMAN.replace(";", "  "),
    "quoted decimal commas": '"' + GERMAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "title": "NGC 2403, run 7\n\n" + CLEAN,
    "padded title": "Rotation curve;;\nExported;2024;\n;;\n" + GERMAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "footer": CLEAN + "\nSource: our survey\n",
    "comments": f"# by us\n#{HEADER}\n" + ROWS.replace("\n", "  # sure\n! next\n"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "leading separator": "," + CLEAN.replace("\n", "\n,"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "spaces": "# R [kpc] V [km/s] err [km/s]\n" + SPACED,
    "row of units": "R V err\nkpc km/s km/s\n---- ---- ----\n" + SPACED,
    "row of bracketed units": "% R V err\n% (kpc) (km s-1) (km s-1)\n" + SPACED,
    "row of dashes": f"{HEADER}\n-,-,-\n{ROWS}",
    "group names": "Place,Motion,Motion\n" + CLEAN,
    "aligned by tabs": CLEAN.replace(",", "\t\t"),
    "tabs and spaces": "R(kpc) V(km/s) err(km/s)\n0.5\t-20.25 2.0\n1.5 40.5\t2.5\n2.5\t60\t3\n",
    "markdown": "```\n|R_kpc|V_kms|err_km_s|\n|---|---|---|\n"
    + "".join(f"| {row.replace(',', ' | ')} |\n" for row in ROWS.split()),
    "fortran": f"{HEADER}\n5.0D-01,-.2025d+2,2.\n0.15+001,4.05E1,25e-1\n+2.5,6.0Q1,3\n",
    "typographic": CLEAN.replace("-", "\u2212").replace("40", "\uff14\uff10"),
}


@pytest.fixture
def table_of(tmp_path):
    def read(content):
        path = tmp_path / "my table.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path)

    return read


def everything(table):
    return [table.numbers(i).tolist() for i in range(table.width)]


@pytest.mark.parametrize("variant", SAME)
def test_every_spelling_of_a_table_gives_the_same_numbers(table_of, variant):
    table = table_of(SAME[variant])
    assert everything(table) == VALUES
    assert table.names == ("R", "V", "err")
    assert [table.unit(i) for i in range(3)] == [u.kpc, KM_S, KM_S]


@pytest.mark.parametrize("form", ["ascii.ecsv", "fits", "votable", "ascii.mrt"])
def test_self_describing_formats_are_known_by_their_content(tmp_path, form):
    path = tmp_path / "table.dat"
    Table(VALUES, names=["R", "V", "err"], units=[u.kpc, KM_S, KM_S]).write(str(path), format=form)
    table = read_table(path)
    assert everything(table) == VALUES
    assert [table.unit(i) for i in range(3)] == [u.kpc, KM_S, KM_S]
    if form != "fits":
        path.write_bytes(path.read_text().replace("\n", "\r\n").encode("utf-16"))
        assert everything(read_table(path)) == VALUES


@pytest.mark.parametrize("form", ["ascii.ecsv", "fits", "votable"])
def test_masked_cells_and_cut_files_are_refused(tmp_path, form):
    path = tmp_path / "table"
    velocity = MaskedColumn([1.0, 2.0, 3.0], mask=[False, True, False])
    Table({"R": [1.0, 2.0, 3.0], "V": velocity}).write(str(path), format=form)
    with pytest.raises(FileFormatError, match=r"table, row 2, column 2 \('V'\)"):
        read_table(path).numbers(1)
    content = path.read_bytes()
    path.write_bytes(content[: 2 * 2880 + 20 if form == "fits" else len(content) // 2])
    with pytest.raises(FileFormatError, match="damaged or incomplete"):
        read_table(path)


def test_fits_units_that_astropy_misreads(tmp_path):
    units = {"r": "Mpc/h", "v": "KM/SEC"}
    columns = [fits.Column(name, "D", unit=unit, array=[1.0]) for name, unit in units.items()]
    hdu = fits.BinTableHDU.from_columns(columns)
    hdu.writeto(tmp_path / "one.fits")
    table = read_table(tmp_path / "one.fits")
    assert (table.unit(0), table.unit(1)) == (u.Mpc / littleh, KM_S)
    fits.HDUList([fits.PrimaryHDU(), hdu, hdu.copy()]).writeto(tmp_path / "two.fits")
    with pytest.raises(FileFormatError, match="holds 2 tables"):
        read_table(tmp_path / "two.fits")


@pytest.mark.parametrize("cell", ["NaN", "inf", "1e999", "", "n/a", "#DIV/0!", "~3", "1_0", "3-4"])
@pytest.mark.parametrize("row", [0, 1, 2])
@pytest.mark.parametrize("column", [0, 2])
def test_a_bad_cell_is_located_and_its_row_never_vanishes(table_of, cell, row, column):
    rows = [line.split(",") for line in ROWS.split()]
    rows[row][column] = cell
    table = table_of("A title\n" + HEADER + "\n" + "\n".join(map(",".join, rows)))
    assert table.numbers(1).tolist() == VALUES[1]
    where = rf"my table.txt, line {row + 3} \(row {row + 1}\), column {column + 1} "
    with pytest.raises(FileFormatError, match=where):
        table.numbers(column)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "no rows"),
        (b"\x00\x01\x02\xff" * 9, "not a text"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged gzip"),
        ("<html>Not found</html>", "not a VOTable"),
        ('<VOTABLE><STREAM href="other.fits"/></VOTABLE>', "never fetched"),
        ("1 2\n3\n5 6 7\n8 9 10\n", "line 1 has 2 values where the other rows have 3"),
        (SPACED + "3.5 70", "line 4 has 2 values"),
        (SPACED + "3.5", "line 4 has 1 values"),
        ("about " + SPACED, "line 1 has 4 values"),
        ("nan nan nan\n" + SPACED, r"line 1 \(row 1\), column 1: 'nan'"),
        (SPACED + "nan nan nan", r"line 4 \(row 4\)"),
        (CLEAN + "3,5,70.0,3.0", "line 5 has 4 values"),
        (CLEAN + "3.5;70.0;3.0", "line 5 has 1 values"),
        ("0.1;7;3\n" + ROWS, "line 1 has 1 values"),
        (CLEAN + CLEAN.replace("kpc", "pc"), "holds 2 objects: 'block 1' and 'block 2'"),
        (CLEAN + "a,b,c\n" + ROWS, r"line 5 \(row 4\)"),
        (GERMAN + "3,5;1.170;3,0", "'1.170' is ambiguous"),
        ("1\t1,200\n2\t1,300\n", "'1,200' is ambiguous"),
        ("0,5;1.234,5\n1,5;2.234,5\n", "thousands"),
        ("1 2\n" + "9" * 30_000, "line 2 is longer than the limit"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_what_cannot_be_read_without_guessing_is_refused(table_of, content, message):
    with pytest.raises(FileFormatError, match=message):
        everything(table_of(content))


def test_blocks_are_refused_or_reported_for_every_reader(table_of):
    with pytest.raises(FileFormatError, match="holds 2 objects"):
        table_of(f"# z = 0\n{CLEAN}# z = 1\n{ROWS}")
    with pytest.warns(DataWarning, match="'Fornax' and 'Carina' may be different"):
        table_of(f"{HEADER}\n# Fornax\n{ROWS}# Carina\n{ROWS}")
    assert len(table_of(f"{CLEAN}# a second tile\n{ROWS}{CLEAN}")) == 9


def test_names_of_several_words_before_short_ones(table_of):
    table = table_of("# Right ascension (rad) Declination (rad) e1 e2\n1 2 3 4\n")
    assert table.names == ("Right ascension", "Declination", "e1", "e2")
    assert table.unit(1) == u.rad


def test_text_columns_do_no_harm(table_of):
    table = table_of(
        "name\tR\tV\tnote\nNGC 24\t1\t2\tgood; 2 arms\nNGC 24\t3\t4\nNGC 24\t5\t6\tok\n"
    )
    assert table.names == ("name", "R", "V", "note")
    assert table.numbers(2).tolist() == [2, 4, 6]


def test_sorting_names_both_rows_of_a_repeat(table_of):
    assert table_of("3 1\n1 1\n2 1\n").sorting(0).tolist() == [1, 2, 0]
    with pytest.raises(FileFormatError, match=r"line 3 .* 3 is also in line 1"):
        table_of("3 1\n1 1\n3 2\n").sorting(0)


def test_size_limits(tmp_path, monkeypatch):
    with (tmp_path / "big").open("wb") as stream:
        stream.truncate(10**9 + 1)
    with pytest.raises(FileFormatError, match="limit of 1000 MB"):
        read_table(tmp_path / "big")
    (tmp_path / "comments").write_bytes(b"#\n" * 200_000)
    with pytest.raises(FileFormatError, match="limit of 100,000 lines that are not data"):
        read_table(tmp_path / "comments")
    (tmp_path / "small.gz").write_bytes(gzip.compress(b"1 2\n" * 300_000, 1))
    monkeypatch.setattr(_table, "MAX_TABLE_BYTES", 10**6)
    with pytest.raises(FileFormatError, match="limit of 1 MB"):
        read_table(tmp_path / "small.gz")
    monkeypatch.setattr(_text, "MAX_LINES", 10**5)
    with pytest.raises(FileFormatError, match="limit of 100,000 lines"):
        read_table(tmp_path / "small.gz")


def test_things_that_are_not_tables(tmp_path):
    with zipfile.ZipFile(tmp_path / "book.xlsx", "w") as archive:
        archive.writestr("sheet", "")
    with pytest.raises(FileFormatError, match="save it as CSV"):
        read_table(tmp_path / "book.xlsx")
    with pytest.raises(FileFormatError, match="is a folder"):
        read_table(tmp_path)
    with pytest.raises(FileNotFoundError):
        read_table(tmp_path / "absent")
    with pytest.raises(InputError, match="must be the path"):
        read_table(np.ones(3))


def test_a_line_that_explains_a_column_is_not_the_header(tmp_path):
    (path := tmp_path / "t.csv").write_text("z, mag, n\n# mag: absolute magnitude\n9, -20, 3\n")
    assert read_table(path).names == ("z", "mag", "n")
