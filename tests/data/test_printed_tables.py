"""Curves and stars as journals, TeX and fitting programs write them. All numbers are invented."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table
from numpy.testing import assert_allclose

import phantom_astro as pa
from phantom_astro.data._api import read_dwarfs

KM_S = u.km / u.s
POINTS = [(0.5, 18.5, 2.5), (1.5, 44.0, 2.0), (3.0, 61.5, 3.0), (4.5, 70.0, 3.5), (7.0, 74.5, 4.0)]
UNITS = {"units": {"radius": "kpc", "velocity": "km/s"}}
HEADER = "R [kpc],V [km/s],err [km/s]"


def rows(form="{} {} {}", points=POINTS):
    return [form.format(*point) for point in points]


def sideways(names, mark=" "):
    columns = zip(names, zip(*POINTS, strict=True), strict=False)
    return [name + mark.join(map(str, values)) for name, values in columns]


@pytest.fixture
def saved(tmp_path):
    def saved(lines):
        (path := tmp_path / "table.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return path

    return saved


def check(curve):
    found = [curve.radius.value, curve.velocity.value, curve.velocity_error.value]
    assert_allclose(np.transpose(found), POINTS, rtol=1e-12)  # only the parsing rounds


CURVES = {
    "plus-minus": (["R[kpc] V[km/s]", *rows("{} {}±{}")], {}),
    "plus-minus, no header": (rows("{} {}±{}"), UNITS),
    "spaced": (["R[kpc] V[km/s]", *rows("{} {} ± {}")], {}),
    "spaced, no header": (rows("{} {} +/- {}"), UNITS),
    "spaced, error named": (["# R[kpc] V[km/s] err", *rows("{} {} +- {}")], {}),
    "spaced, by number": (
        rows("{} {} +/- {}"),
        UNITS | {"columns": {"radius": 1, "velocity": 2, "velocity_error": 4}},
    ),
    "half spaced": (["R[kpc] V[km/s]", *rows("{} {} ±{}")], {}),
    "in brackets": (["R (kpc),V (km/s)", *rows("{},{} ({})")], {}),
    "spanning units": (
        ["R & V & dV \\\\", "(kpc) & \\multicolumn{2}{c}{(km/s)} \\\\", *rows("{}&{}&{}")],
        {},
    ),
    "remark with commas": (
        ["# R[kpc],V[km/s],err", "# smoothed, folded, binned", *rows("{},{},{}")],
        {},
    ),
    "radii with errors": (rows("{}±0.1 {}±{}"), UNITS),
    "a third column": (rows("{} {}±{} 7"), UNITS),
    "error in the heading": (["R (kpc),V ± σ (km/s)", *rows("{},{} ± {}")], {}),
    "decimal commas": (["R [kpc];V [km/s]", *(x.replace(".", ",") for x in rows("{};{}±{}"))], {}),
    "journal": (
        [
            "Table 4",
            "The Rotation Curve of 2 Sides",
            "",
            "Radius\t${V}_{\\mathrm{rot}}$^a\tNotes\t",
            "(kpc)\t(km s^-1)\t\t",
            "(1)\t(2)\t(3)\t",
            *rows("{}\t{} +or- {}\tcdots\t"),
            "Notes. See",
            "2001 and 2003 for",
            "^a 12 13",
        ],
        {},
    ),
    "tabular": (
        [
            "\\begin{tabular}{cc}\\toprule",
            "Radius & Rotation velocity \\\\",
            "(kpc) & (km~s$^{-1}$) \\\\ \\midrule",
            *rows("\\phn{} & ${} \\pm {}$ \\\\ \\hline % fine"),
            "\\end{tabular}",
        ],
        {},
    ),
    "deluxetable": (
        [
            "\\tablecaption{After Smith & Jones}",
            "\\tablehead{\\colhead{$R$} &",
            "\\colhead{$V_{\\rm rot}$\\tablenotemark{a}} &",
            "\\colhead{$\\Delta V$} \\\\",
            "\\colhead{(kpc)} & \\colhead{(\\kms)} & \\colhead{(\\kms)}}",
            "\\startdata",
            *rows("{}&{}&{}\\\\"),
            "\\enddata",
        ],
        {},
    ),
    "plain TeX": (
        ["R & V & err \\\\", "[kpc] & [km/s] & [km/s] \\\\", *rows("{} & {} & {} \\\\")],
        {},
    ),
    "plain TeX, last row open": (
        [*rows("{} & {} & {} \\\\")[:-1], rows("{} & {} & {}")[-1]],
        UNITS,
    ),
    "plain TeX, by number": (
        rows("{} & {} & {} \\\\"),
        UNITS | {"columns": {"radius": 1, "velocity": 3, "velocity_error": 5}},
    ),
    "sideways": (sideways(["R [kpc],", "V [km/s],", "e_V [km/s],"], ","), {}),
    "sideways, spaces": (
        ["# A galaxy", *sideways(["Radius (kpc) ", "Vrot (km/s) ", "error "])],
        {},
    ),
    "sideways, numbered points": (
        ["point;1;2;3;4;5", *sideways(["R;kpc;", "V;km/s;", "dV;km/s;"], ";")],
        {},
    ),
    "assignments": ([x + "]" for x in sideways(["r = [", "v = [", "v_err = ["], ", ")], UNITS),
    "count": (["5", *rows()], UNITS),
    "count and width": (["# mine", "5 3", *rows()], UNITS),
    "count under a header": (["# R[kpc] V[km/s] err", "5", *rows()], {}),
    "count in a spreadsheet": (["5,,", *rows("{},{},{}")], UNITS),
    "remark": (["# R[kpc] V[km/s] err", "# Both sides averaged.", *rows()], {}),
    "remark, bare names": (["# R V err", "# from our pipeline", *rows()], UNITS),
    "described": (
        ["# 1 RAD [kpc] of ring", "# 2 VEL [km/s] mean of both", "# 3 ERR [km/s] formal", *rows()],
        {},
    ),
    "described first": (
        [
            "# 1 RAD ring radius [kpc]",
            "# 2 VROT Its speed [km/s]",
            "# 3 VROT_ERR rms [km/s]",
            *rows(),
        ],
        {},
    ),
    "from zero": (["# 0: R [kpc]", "# 1: V [km/s]", "# 2: err [km/s]", *rows()], {}),
    "list and names": (
        ["# 1 ring [kpc]", "# 2 speed [km/s]", "# 3 its rms [km/s]", "R V err", *rows()],
        {},
    ),
    "vectors": (
        [
            "# 1 FLUX_APER  Two apertures",
            "# 3 RADIUS  [kpc]",
            "# 4 VROT  [km/s]",
            "# 5 VROT_ERR  [km/s]",
            "# 6 SIZE  Two axes",
            *rows("8 9 {} {} {} 6 5"),
        ],
        {},
    ),
    "units among words": (
        ["R,V,err,side,T", "kpc,km/s,km/s,text,Kelvin", *rows("{},{},{},both,80")],
        {},
    ),
}


@pytest.mark.parametrize("name", CURVES)
def test_a_curve_in_every_dress(saved, name):
    lines, options = CURVES[name]
    check(pa.RotationCurve.read(saved(lines), **options))


@pytest.mark.parametrize(
    "cell", ["$44.0^{+2.5}_{-1.5}$", "${44.0}_{-1.5}^{+2.5}$", "44.0+2.5/-1.5", "44.0^+2.5_-1.5"]
)
def test_uneven_errors_give_their_mean(saved, cell):
    lines = ["R [kpc]\tV [km/s]", *rows("{}\t{}±{}")]
    lines[2] = f"1.5\t{cell}"
    with pytest.warns(pa.DataWarning, match="line 3.*mean"):
        check(pa.RotationCurve.read(saved(lines)))


def test_footnotes_powers_and_logarithms(saved):
    lines = [HEADER, *rows("{},{},{}")]
    lines[2] = "1.5,44.0^b,2.0"
    with pytest.warns(pa.DataWarning, match="line 3.*footnote"):
        check(pa.RotationCurve.read(saved(lines)))
    lines = ["r [kpc]\trho [Msun/kpc3]", "1\t2.5 x 10^7", "2\t$4\\times10^{6}$"]
    assert pa.read_density_profile(saved(lines))["rho"].value.tolist() == [2.5e7, 4e6]
    found = pa.read_density_profile(saved(["r [kpc],log10 rho [Msun/kpc3]", "1,7±0.1", "2,6±0.2"]))
    assert_allclose(found["error"].value, np.log(10) * np.array([1e6, 2e5]), rtol=1e-12)


def test_a_long_table_with_errors_in_its_cells(saved):
    lines = ["R[kpc] V[km/s]", *(f"{n} {n}±{n / 4}" for n in range(1, 3001))]
    assert pa.RotationCurve.read(saved(lines)).velocity_error[-1] == 750 * KM_S


def test_tirific(saved):
    lines = ["NUR= 3", "RADI= 10 20 30", "VROT= 20 40 50", "# VROT_ERR= 2 3 4", "VARY= INCL 1:3"]
    lines += ["PARMAX= 300 90", "DISTANCE= 2 Mpc"]
    curve = pa.RotationCurve.read(saved([*lines, "VROT_2= 20 40 50"]))
    assert_allclose(curve.radius.value, np.radians([10, 20, 30]) / 3600 * 2e3, rtol=1e-12)
    assert curve.velocity_error.value.tolist() == [2, 3, 4]
    with pytest.warns(pa.DataWarning, match="VROT_2.*second object or side"):
        pa.RotationCurve.read(saved([*lines, "VROT_2= 25 45 55"]))


@pytest.mark.parametrize(
    ("others", "noisy"),
    [
        (POINTS, (0.2, -1.5, 2)),
        ([(r, -v, e) for r, v, e in POINTS], (0.2, 1.5, 2)),
        (
            [(r * s, v * s, e) for (r, v, e), s in zip(POINTS, (1, -1, 1, -1, 1), strict=True)],
            (-0.2, 1.5, 2),
        ),
    ],
)
def test_a_velocity_that_noise_has_reversed_is_dropped(saved, others, noisy):
    with pytest.warns(pa.DataWarning) as caught:
        check(pa.RotationCurve.read(saved(rows(points=[noisy, *others])), **UNITS))
    assert "line 1 (row 1): the velocity has the wrong sign" in str(caught[-1].message)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (["6", *rows()], "If it counts them, 5 follow"),
        (["0.2 -9 2", *rows()], "must be non-negative"),
        ([*rows("{} {}±{}"), "9 80"], "line 6.*no error"),
        ([*rows("{} {}±{}"), "9 80±2±1"], "line 6.*not a finite number"),
        ([*sideways(["R ", "V "]), "err 1 2 3"], "'err' has 3 values"),
        (["R,0.5,1.5,3", "V,,44,61", "err,2,2,3"], "row 1.*missing"),
    ],
)
def test_what_is_refused(saved, lines, words):
    with pytest.raises(pa.FileFormatError, match=words):
        pa.RotationCurve.read(saved(lines), **UNITS)


def test_a_bare_table_on_its_side_is_reported(saved):
    path, columns = saved(sideways([""] * 3)), {"radius": 1, "velocity": 2, "velocity_error": 3}
    with pytest.warns(pa.DataWarning, match="looks transposed"):
        pa.RotationCurve.read(path, columns=columns, **UNITS)
    with pytest.warns(pa.DataWarning), pytest.raises(pa.FileFormatError, match="looks transposed"):
        pa.RotationCurve.read(path, **UNITS)


@pytest.mark.parametrize(
    ("name", "cells", "words"),
    [
        ("quality", "AABAB", "a flag"),
        ("isGood", "11011", "a flag"),
        ("f_V", ["", "", "a", "", ""], "a flag"),
        ("inner", "YYNNN", "a flag"),
        ("beam_correction", "32111", "a calibration"),
        ("V_AD", "32111", "pressure support"),
        ("Vg", "32111", "baryons"),
        ("V2", "56789", "second object"),
        ("dwarf", "11122", "second object"),
    ],
)
def test_an_unused_column_that_may_matter_is_reported(saved, name, cells, words):
    pairs = zip(rows("{},{},{}"), cells, strict=True)
    path = saved([f"{HEADER},{name}", *map(",".join, pairs)])
    with pytest.warns(pa.DataWarning, match=rf"{name}.*{words}.*2 \('V'\) as velocity"):
        pa.RotationCurve.read(path)
    check(curve := pa.RotationCurve.read(path, columns={"ignore": name}))
    assert curve.columns_used == {"radius": "R", "velocity": "V", "velocity_error": "err"}
    assert curve == pa.RotationCurve.read(path, columns=curve.columns_used | {"ignore": [4]})
    assert curve.clone().columns_used == {}


def test_a_column_that_cannot_matter_is_not(saved):
    check(pa.RotationCurve.read(saved([f"{HEADER},flag,bias,PA", *rows("{},{},{},1,0,40")])))


# Stars

SKY = {"centre": SkyCoord(150, -10, unit="deg"), "distance": 100 * u.kpc}
STARS = ["40,-41.5,1.5", "90,-52,2", "160,60,3", "210,-45,1"]
STAR_HEADER = "R [pc],v [km/s],e_v [km/s]"


def stars_with(name, cells, stars=STARS):
    return [f"{name},{STAR_HEADER}", *map(",".join, zip(cells, stars, strict=True))]


@pytest.mark.parametrize("name", ["Mm", "Mm?", "mem_flag", "Member (Y/N)", "Mem^c", "P_Mm"])
@pytest.mark.parametrize(
    "cells", ["1101", "YYNY", ["M", "M", "NM", "M"], ["yes", "Yes", "non-member", "YES"]]
)
def test_memberships(saved, name, cells):
    stars = pa.StellarVelocities.read(saved(stars_with(name, cells)))
    assert stars.membership.tolist() == [1, 1, 0, 1]


def test_a_distance_modulus_is_no_membership(saved):
    assert (
        pa.StellarVelocities.read(saved(stars_with("m-M", ["20.1", "20.2", "15", "20"]))).membership
        is None
    )


@pytest.mark.parametrize("flag", ["CM", "?", "Y?", "M:", "candidate", "Possible member"])
def test_a_doubtful_member_does_not_count_unless_told(saved, flag):
    path = saved(stars_with("Member", ["Y", flag, "N", "Y"]))
    with pytest.warns(pa.DataWarning, match="doubtful flag.*non-members.*flags="):
        assert pa.StellarVelocities.read(path).membership.tolist() == [1, 0, 0, 1]
    assert pa.StellarVelocities.read(path, flags={flag: 0.5}).membership.tolist() == [1, 0.5, 0, 1]


@pytest.mark.parametrize(("cells", "flag"), [("YBNY", "B"), ("1201", 2)])
def test_an_unknown_flag_needs_a_meaning(saved, cells, flag):
    path = saved(stars_with("Mm", cells))
    with pytest.raises(pa.FileFormatError, match=f"line 3.*flags={{{flag!r}: 1}}"):
        pa.StellarVelocities.read(path)
    assert pa.StellarVelocities.read(path, flags={flag: 0}).membership.tolist() == [1, 0, 0, 1]
    for flags, words in ({flag: 2}, "from 0 to 1"), ({"X": 1}, "no row has"), ("B", "a dict"):
        with pytest.raises(pa.InputError, match=words):
            pa.StellarVelocities.read(path, flags=flags)


@pytest.mark.parametrize("name", ["EMprob", "logodds", "p_dwarf", "Status"])
def test_what_may_be_a_membership_is_reported(saved, name):
    path = saved(stars_with(name, ["0.9", "0.8", "0.1", "1"]))
    with pytest.warns(pa.DataWarning, match=f"{name}.*--column membership=1"):
        pa.StellarVelocities.read(path)
    assert pa.StellarVelocities.read(path, columns={"membership": None}).membership is None


def two_groups(form, shift, numbers=range(6)):
    velocities = [-3, 4, 0, 7, -6, 2]
    lines = [f"{form.format('Tarn', n)},{20 + n},{v},1" for n, v in enumerate(velocities)]
    pairs = zip(numbers, velocities, strict=True)
    others = [f"{form.format('Orla', n)},{50 + n},{v + shift},1" for n, v in pairs]
    return [f"ID,{STAR_HEADER}", *lines, *others]


@pytest.mark.parametrize("form", ["{}-{:03}", "{}{}", "{} {}", "{}_J0312{}.5-4120"])
def test_galaxies_that_only_their_ids_tell_apart(saved, form):
    path = saved(two_groups(form, 80))
    with pytest.raises(pa.FileFormatError, match=r"Tarn, Orla.*galaxy="):
        pa.StellarVelocities.read(path)
    stars = pa.StellarVelocities.read(path, galaxy="orla")
    assert (stars.name, len(stars), stars.velocity[0]) == ("Orla", 6, 77 * KM_S)
    assert len(pa.StellarVelocities.read(path, columns={"galaxy": None})) == 12


def test_one_sign_of_two_galaxies_is_only_reported(saved):
    with pytest.warns(pa.DataWarning, match="Tarn, Orla, which may be different galaxies"):
        pa.StellarVelocities.read(saved(two_groups("{}-{}", 80, range(6, 12))))
    with pytest.warns(pa.DataWarning, match="Tarn, Orla, which may be different galaxies"):
        pa.StellarVelocities.read(saved(two_groups("{}-{}", 2)))
    assert len(pa.StellarVelocities.read(saved(two_groups("{}-{}", 2, range(6, 12))))) == 12


def test_the_masks_of_one_galaxy_are_not_taken_for_galaxies():
    rng = np.random.default_rng(5)
    for size in (3, 4, 6, 12, 40) * 8:
        ids = [f"m{mask}_{n}" for mask in range(3) for n in range(size)]
        table = Table({"id": ids, "R": rng.uniform(1, 99, len(ids)) * u.pc})
        table["v"] = rng.normal(100, 8, len(ids)) * KM_S
        assert len(pa.StellarVelocities.read(table, velocity_error=1 * KM_S)) == len(ids)


@pytest.mark.parametrize(
    ("header", "place", "options"),
    [
        (["RA[h],Dec[deg],v [km/s]"], "10.01,-10.5", {}),
        (["RA (hours),Dec,v [km/s]"], "10.01,-10.5", {}),
        (["RA,Dec,v [km/s]"], "10.01,-10.5", {"units": {"ra": "h"}}),
        (["RA,Dec,v", "h,deg,km/s"], "10.01,-10.5", {}),
        (["RA,Dec,v", "hh:mm:ss.s,dd:mm:ss,km/s"], "10:00:36,-10:30:00", {}),
        (["RA,Dec,v", ",,km/s"], "10 00 36,$-$10 30 00", {}),
        (["α (J2000),δ (J2000),v [km/s]"], "150:09:00,-10:30:00", {}),
    ],
)
def test_right_ascensions(saved, header, place, options):
    path = saved([*header, f"{place},12.5"])
    stars = pa.StellarVelocities.read(path, velocity_error=1 * KM_S, **SKY, **options)
    angle = SkyCoord(150.15, -10.5, unit="deg").separation(SKY["centre"])
    assert_allclose(stars.R.value, 100 * np.sin(angle), rtol=1e-9)


JOURNAL = [
    "Table 2",
    "Stars in 2 Dwarfs",
    "",
    "Star Name\tR. A.\tdecl.\t${v}_{\\mathrm{hel}}$ +or- sigma\t[Fe/H]\tMember?\t",
    "\t(J2000)\t(J2000)\t(km s^-1)",
    "Tarn II\t\t\t\t\t\t",
    "\t\t\t\t\t\t",
    "Far Survey 11\t10 00 10.0\t-10 01 00\t-40.0 +or- 3.0\t$-{2.1}_{-0.2}^{+0.1}$\tYes\t",
    "(T 1)\tcdots\tcdots\t$-45.0\\pm 4.0$\tcdots\t",
    "Far Survey 12\t10 00 20.0\t-10 02 00\t30.0 +or- 3.0\t ... \tNo\t",
    "\t10 00 20.0\t-10 02 00\t35.0 +or- 4.0\t ... \tNo\t",
    "Orla I\t\t\t\t\t\t",
    "A Long Survey Name 13\t10 00 30.0\t-10 03 00\t200.0 +or- 1.0\tcdots\tYes\t",
    "Note. Observed in 2 runs.",
]


def test_a_journal_table_with_sections(saved):
    path = saved(JOURNAL)
    with pytest.raises(pa.FileFormatError, match="'Tarn II' and 'Orla I'"):
        pa.StellarVelocities.read(path, **SKY)
    stars = pa.StellarVelocities.read(path, galaxy="Tarn II", **SKY)
    # The means of the two epochs, weighted 16 to 9.
    assert_allclose([stars.velocity.value, stars.velocity_error.value], [[-41.8, 31.8], [2.4] * 2])
    assert stars.membership.tolist() == [1, 0]
    assert pa.StellarVelocities.read(path, galaxy="Orla I", **SKY).velocity.value.tolist() == [200]
    assert len(pa.StellarVelocities.read(path, columns={"galaxy": None}, **SKY)) == 3


@pytest.mark.parametrize(
    ("name", "cells", "words"),
    [
        ("Field", ["Tarn"] * 6 + ["Orla"] * 6, "different velocities.*--column galaxy=5"),
        ("Remark", [""] * 11 + ["foreground dwarf"], "a flag"),
        ("Nonmember", "010000000000", "for non-members"),
    ],
)
def test_what_a_column_holds_may_give_it_away(saved, name, cells, words):
    lines = zip(two_groups("{1}{0}", 80), [name, *cells], strict=True)
    with pytest.warns(pa.DataWarning, match=f"{name}.*{words}"):
        pa.StellarVelocities.read(saved(list(map(",".join, lines))))


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (["0,1,2", *rows("{},{},{}")], "only numbers the columns"),
        ([f"{HEADER},V [km/s].1", *rows("{},{},{},9")], "second object"),
        ([*sideways(["R ", "V ", "err "]), "use Y N Y Y Y"], "a flag"),
    ],
)
def test_what_is_left_out_is_reported(saved, lines, words):
    with pytest.warns(pa.DataWarning, match=words):
        check(pa.RotationCurve.read(saved(lines), **UNITS))


def test_tirific_rings_are_counted(saved):
    options = {"distance": 2 * u.Mpc, "velocity_error": 2 * KM_S}
    with pytest.warns(pa.DataWarning, match="beyond the NUR"):
        curve = pa.RotationCurve.read(
            saved(["NUR= 2", "RADI= 5 10 20", "VROT= 9 20 30"]), **options
        )
    assert curve.velocity.value.tolist() == [9, 20]
    with pytest.raises(pa.FileFormatError, match="'VROT' has 2 values"):
        pa.RotationCurve.read(saved(["RADI= 5 10 20", "VROT= 9 20"]), **options)


def test_a_total_is_no_dwarf(saved):
    path = saved(["name,rhalf_sph_physical,vlos_sigma", "Tarn,30,3", "Orla,40,4", "Total,70,7"])
    with pytest.raises(pa.FileFormatError, match="'Total', so it is no dwarf"):
        read_dwarfs(path)
