"""Files of stellar velocities as people save them. Every star and galaxy here is invented."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import MaskedColumn, QTable, Table
from astropy.tests.helper import assert_quantity_allclose as assert_close

import phantom_astro as pa

from .dwarfs import KM_S

HEADER = "R [pc],v [km/s],e_v [km/s]"
ROWS = ["120,-41.5,1.5", "35,-52.25,2", "260,-38,3"]
# On the equator, and on both sides of it.
SKY = {"centre": SkyCoord(150, 0, unit="deg"), "distance": 100 * u.kpc}
PLACES = SkyCoord([150.125, 150.0, 149.75], [0.0, -0.25, 0.5], unit="deg")


@pytest.fixture
def read(tmp_path):
    def read(*lines, **options):
        (path := tmp_path / "stars.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return pa.StellarVelocities.read(path, **options)

    return read


def check(stars, R=(120, 35, 260) * u.pc, errors=(1.5, 2, 3)):
    assert_close(stars.R, R)
    assert_close(stars.velocity, [-41.5, -52.25, -38] * KM_S)
    assert_close(stars.velocity_error, errors * KM_S)


def with_column(name, cells):
    return [f"{name},{HEADER}", *(f"{c},{row}" for c, row in zip(cells, ROWS, strict=True))]


@pytest.mark.parametrize("label", ["Total", "mean:", "weighted_mean"])
def test_a_closing_summary_is_not_a_star(read, label):
    with pytest.raises(pa.FileFormatError, match="no star"):
        read(*with_column("id", ["a", "b", label]))


def test_plain_files(read):
    check(read(HEADER, *ROWS))
    check(read("Radius (pc);Vlos (km/s);err (km/s)", "120;-41,5;1,5", "35;-52,25;2", "260;-38;3"))
    choices = {"radius": 1, "velocity": 2, "velocity_error": 3}
    check(read(*ROWS, columns=choices, units={"R": "pc", "velocity": "km/s"}))
    check(read(HEADER, *ROWS, velocity_error=2 * KM_S), errors=2)
    check(read(*with_column("V [mag]", ["20", "21", "19"])))
    logarithms = [f"{np.log10(r)},{row}" for r, row in zip((120, 35, 260), ROWS, strict=True)]
    check(read(f"log10 R [pc],{HEADER.replace('R ', 'z ')}", *logarithms))
    offsets = ["72,-96,-41.5,1.5", "0,35,-52.25,2", "-260,0,-38,3"]
    check(stars := read("x [pc],y [pc],RV [km/s],e_RV [km/s]", *offsets))
    assert_close(stars.position_angle[1:], [0, -90] * u.deg)


@pytest.mark.parametrize(
    ("header", "places"),
    [
        ("RA [deg],Dec [deg]", ["150.125,0", "150,-0.25", "149.75,0.5"]),
        ("RAJ2000,DEJ2000", ["10:00:30,+00:00:00", "10:00:00.0,-00:15:00", "09:59:00,00:30:00"]),
        ("ra,decl", ["10h00m30s,0d00m00s", "150d00m00s,-0d15m00s", "9h59m00s,+0d30m00s"]),
        ("RAh,RAm,RAs,DE-,DEd,DEm,DEs", ["10,0,30,+,0,0,0", "10,0,0,-,0,15,0", "9,59,0,,0,30,0"]),
    ],
)
def test_coordinates(read, header, places):
    lines = [f"{header},{HEADER}", *map(",".join, zip(places, ROWS, strict=True))]
    check(read(*lines, **SKY), R=np.sin(PLACES.separation(SKY["centre"])) * 100 * u.kpc)
    # Without a centre, the file's own radii serve.
    check(read(*lines))


def test_a_table_with_coordinates_and_masks():
    table = QTable({"place": PLACES.galactic, "vlos": [-41.5, -52.25, -38] * KM_S})
    stars = pa.StellarVelocities.read(table, velocity_error=1 * KM_S, **SKY)
    check(stars, R=np.sin(PLACES.separation(SKY["centre"])) * 100 * u.kpc, errors=1)
    table = Table({"R": [1.0, 2, 3] * u.pc, "member": [True, False, True]})
    table["v"] = MaskedColumn([4.0, 5, 6], mask=[True, False, False], unit="km/s")
    with pytest.warns(pa.DataWarning, match="row 1: the velocity is missing"):
        stars = pa.StellarVelocities.read(table, velocity_error=1 * KM_S)
    assert (stars.velocity.value.tolist(), stars.membership.tolist()) == ([5, 6], [0, 1])


def test_a_journal_table_with_epochs_and_notes(read):
    stars = read(
        "Table 9",
        "ID\tMJD^a\tR\tv\tMEM\t",
        "\t\t(pc)\t(km s^-1)\t\t",
        "T 1\t50001.5\t120\t-40.0 +or- 3.0\t1\t",
        "\t50031.5\t\t-45.0 +or- 4.0\t",
        "T 2\t50001.5\t35\t12.0 +or- 2.0\t0\t",
        "T 3\t50001.5\t260\t-38.0 +or- 3.0\t1\t",
        "Notes.",
        "^a The runs of MJD = 50001.5 and 50031.5 lasted 2 and 3 nights.",
    )
    assert_close(stars.velocity, [-41.8, 12, -38] * KM_S)
    assert_close(stars.velocity_error, [2.4, 2, 3] * KM_S)
    assert stars.membership.tolist() == [1, 0, 1]


def test_repeated_ids_share_a_membership(read):
    lines = [f"Target,{HEADER},Pm", "a,120,-40,3,", "b,35,12,2,0.1", "a,120,-45,4,0.9"]
    assert_close(read(*lines).velocity, [-41.8, 12] * KM_S)
    assert read(*lines).membership.tolist() == [0.9, 0.1]


@pytest.mark.parametrize(
    ("name", "cells"),
    [("Member", ["Y", "n", "yes"]), ("P_mem [%]", ["100", "0", "100"]), ("prob", ["1", "0", "1."])],
)
def test_memberships(read, name, cells):
    assert read(*with_column(name, cells)).membership.tolist() == [1, 0, 1]


@pytest.mark.parametrize("gap", ["90,...,2", "90,NaN,NaN", "90,-40,", ",-40,2", "0,0,0"])
def test_rows_without_a_measurement_are_reported(read, gap):
    with pytest.warns(pa.DataWarning, match="line 3.*dropped"):
        check(read(HEADER, ROWS[0], gap, *ROWS[1:]))


def test_odd_but_possible_values_are_kept(read):
    stars = read(HEADER, "0,99.9,1", "999,90,1", "700,0,1")
    assert_close(stars.R, [0, 999, 700] * u.pc)


@pytest.mark.parametrize("name", ["Galaxy", "Source", "Name"])
def test_one_galaxy_of_several(read, name):
    others = [f"Orla I,{r},200,1" for r in (10, 20, 30)]
    lines = [*with_column(name, ["Tarn II"] * 3), *others]
    with pytest.raises(pa.FileFormatError, match=r"Tarn II, Orla I.*galaxy="):
        read(*lines)
    check(stars := read(*lines, galaxy="tarn ii"))
    assert stars.name == "Tarn II"
    with pytest.raises(pa.UnknownNameError, match="Orla I"):
        read(*lines, galaxy="Orla 1")


def test_galaxies_in_blocks(read):
    first = ["# Galaxy: Orla I", "# D = 50 kpc", "# R[kpc] v[km/s] err[km/s]", "1 200 1", "2 201 1"]
    second = [
        "# Galaxy: Tarn II",
        "# R[pc] v[km/s] err[km/s]",
        *(r.replace(",", " ") for r in ROWS),
    ]
    with pytest.raises(pa.FileFormatError, match=r"Orla I.*Tarn II.*galaxy="):
        read(*first, *second)
    check(stars := read(*first, *second, galaxy="Tarn II"))
    assert stars.distance is None


@pytest.mark.parametrize(
    "comment",
    [
        "# D = 80 kpc",
        "# Distance: 0,08 Mpc",
        "# Tarn II, dist = 80 +/- 4 kpc (RR Lyrae)",
        "# Distance (kpc): 80",
        "# adopted distance of 80 kpc",
    ],
)
def test_a_stated_distance(read, comment):
    stars = read(comment, HEADER.replace("pc", "arcsec"), *ROWS)
    check(stars, R=np.sin([120, 35, 260] * u.arcsec) * 80 * u.kpc)
    assert stars.distance_error == (4 * u.kpc if "+/-" in comment else None)
    with pytest.raises(pa.FileFormatError, match="assume the distance"):
        read(comment, HEADER, *ROWS, distance=90 * u.kpc)
    with pytest.warns(pa.DataWarning, match="Your 90 kpc is used"):
        read(comment, HEADER.replace("pc", "arcsec"), *ROWS, distance=90 * u.kpc)


def test_a_statement_without_a_unit_is_reported(read):
    with pytest.warns(pa.DataWarning, match="may give the distance"):
        assert read("# Distance = 80", HEADER, *ROWS).distance is None


def test_errors_go_with_their_velocity(read):
    lines = [
        f"Vhel [km/s],e_Vhel [km/s],{HEADER.replace('v ', 'Vgsr ')}",
        *(f"7,9,{r}" for r in ROWS),
    ]
    check(read(*lines, columns={"velocity": "Vgsr"}))
    check(read("R [pc],v [km/s],err", *ROWS))
    check(read("R [pc],v [km/s],S/N", "120,-41.5±1.5,9", "35,-52.25 ± 2,8", "260,-38+/-3,7"))


@pytest.mark.parametrize(
    ("names", "options"),
    [
        (("-err", "+err"), {}),
        (("e_v_lo", "e_v_hi"), {}),
        (("below", "above"), {"columns": {"velocity_error": ("below", "above")}}),
    ],
)
def test_a_pair_of_errors(read, names, options):
    header = "R [pc],v [km/s],{} [km/s],{} [km/s]".format(*names)
    with pytest.warns(pa.DataWarning, match="mean"):
        check(read(header, *(f"{row},4" for row in ROWS), **options), errors=(2.75, 3, 3.5))


def test_names_with_spaces(read):
    lines = ["# Radius (pc) Radial velocity (km/s) Velocity error (km/s)"]
    lines += [row.replace(",", " ") for row in ROWS]
    check(read(*lines))
    choices = {"R": 1, "velocity": 2, "velocity_error": 3}
    with pytest.raises(pa.FileFormatError, match="pc"):
        read(*lines, columns=choices, units={"R": "kpc", "velocity": "km/s"})


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (ROWS, {}, "no column is recognised as the R.*'ra' and 'dec'"),
        ([HEADER, *ROWS, "90,-999,2"], {}, r"line 5.*-999 looks like a placeholder"),
        ([HEADER, *ROWS, "90,-40,1e5"], {}, r"line 5.*placeholder"),
        ([HEADER, *ROWS, "90,-40,0"], {}, r"line 5.*placeholder"),
        ([HEADER, *ROWS, "-90,-40,1"], {}, r"line 5.*non-negative"),
        ([HEADER, "1,...,2", *ROWS, "90,4O,1"], {}, r"line 6.*'4O'"),
        (with_column("pm [mas/yr]", ["0.1", "0.3", "0.2"]), {}, "named like a membership"),
        ([HEADER, *ROWS], {"units": {"R": "kpc"}}, "you gave kpc"),
        ([HEADER.replace("pc", "arcmin"), *ROWS], {}, "--distance"),
        (["# Distance: 6,400 pc", HEADER, *ROWS], {}, "comma"),
        (["R [pc],v [km/s],S/N", *ROWS], {}, "--velocity-error"),
        (with_column("Vhel [km/s]", "123"), {}, "could each be the velocity"),
        (with_column("Pmem", ["95", "1", "3"]), {}, r"line 2.*between 0 and 1"),
        (with_column("ID", "aba"), {}, "not of one star"),
        ([HEADER, *ROWS], {"galaxy": "Tarn II"}, "galaxy"),
        ([HEADER, *ROWS], {"distanse": 1}, "distance"),
        ([HEADER, *ROWS], {"columns": {"R": 1, "ra": 2}}, "Keep one"),
        (["ra [deg],dec [deg],v [km/s]", "1,2,3", "1,3,4"], {}, "--centre"),
        (["ra [deg],dec [deg],v [km/s],err [km/s]", "1,150,3,1"], SKY, "declination cannot be"),
    ],
)
def test_what_cannot_be_read_without_guessing(read, lines, options, message, recwarn):
    with pytest.raises(pa.InputError, match=message):
        read(*lines, **options)
