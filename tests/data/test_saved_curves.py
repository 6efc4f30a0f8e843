"""Rotation curves as people save them: each gives the right numbers, or says what is in doubt."""

import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable, Table
from astropy.time import Time
from numpy.testing import assert_allclose

from phantom_astro import DataWarning, FileFormatError, RotationCurve, read_density_profile

from ..support import data_path

KM_S = u.km / u.s
UNITS = {"radius": "kpc", "velocity": "km/s"}
HEADER = "# R[kpc] V[km/s] err[km/s]"
R = np.array([0.4, 1.1, 2.3, 3.9, 6.2])
V = np.array([21.0, 44.5, 63.2, 77.8, 85.1])
E = np.array([2.0, 2.5, 3.0, 3.5, 4.0])
GAS = np.array([-1.5, 6.0, 11.0, 17.0, 22.0])
ARCSEC = R / 5e3 * 648_000 / np.pi  # at 5 Mpc


def rows(*columns, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


@pytest.fixture
def read(tmp_path):
    def read(text, reader=RotationCurve.read, **options):
        (tmp_path / "mine.txt").write_text(text, encoding="utf-8")
        return reader(tmp_path / "mine.txt", **options)

    return read


def assert_points(curve, radius=R, velocity=V, error=E):
    ours = curve.radius.value, curve.velocity.value, curve.velocity_error.value
    assert_allclose(ours, (radius, velocity, error), 1e-12)


@pytest.mark.parametrize(
    "header",
    [
        "# Radius (pc) Rotation velocity (km/s) Velocity error (km/s)",
        "Galactocentric radius [pc] Circular velocity [km s^-1] Velocity uncertainty",
        "# Radius in pc Velocity in km/s Error in km/s",
        "# R pc V km/s err km/s",
        "# Columns: R [pc], V [km/s], err [km/s]",
        "# R V err\n# Units: pc, km/s, km/s",
        "# pc km/s km/s\n# R V err",
        "# (1) R [pc] (2) V [km/s] (3) err [km/s]",
        "# 1:R (pc) 2:V (km/s) 3:err (km/s)",
        "# Column 1: radius (pc)\n# Column 2: velocity (km/s)\n# Column 3: error (km/s)",
        "#  1 R    Ring radius  [pc]\n#  2 VROT  Rotation  [km/s]\n#  3 ERR   Its error  [km/s]",
        "R[pc] V[km/s] ±",
        "R[pc] V[km/s] +/-\n# D = 5 Mpc, i = 60 deg, Q = 1",
    ],
)
def test_headers_keep_their_units(read, header):
    text = f"{header}\n{rows(1000 * R, V, E)}"
    assert_points(read(text))
    with pytest.raises(FileFormatError, match="radius in pc, but you gave kpc"):
        read(text, units=UNITS)


def test_a_header_that_does_not_fit_is_reported_and_its_units_count(read):
    text = "# R V err gas\n# pc km/s km/s km/s\n" + rows(1000 * R, V, E, GAS, GAS)
    with pytest.raises(FileFormatError, match="4 names for 5 columns"):
        read(text)
    columns = {"radius": 1, "velocity": 2, "velocity_error": 3}
    with pytest.raises(FileFormatError, match="gives the unit pc, but kpc would be used"):
        read(text, columns=columns, units=UNITS)
    assert_points(read(text, columns=columns, units=UNITS | {"radius": "pc"}))


@pytest.mark.parametrize(
    ("comment", "message"),
    [
        ("# all of the radii are in arcsec", "gives the unit arcsec"),
        ("# velocity radius error flag", "suggests otherwise"),
        ("# the first of the columns is log R [kpc]", "speaks of logarithms"),
    ],
)
def test_prose_that_contradicts_the_reading_is_reported(read, comment, message):
    with pytest.warns(DataWarning, match=message):
        assert_points(read(f"{comment}\n{rows(R, V, E)}", units=UNITS))


@pytest.mark.parametrize(
    "comment",
    ["# beam = 6 arcsec, channels of 5.2 m/s", "# radii in kpc, not in arcsec", "# see the log"],
)
def test_other_prose_is_not(read, comment):
    assert_points(read(f"{comment} of ours\n{rows(R, V, E)}", units=UNITS))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        *((x, np.log10(R)) for x in ("log10(R/kpc)", "log10(R [kpc])", "lg R [kpc]", "lgR_kpc")),
        *((x, np.log10(R)) for x in ("log_10 R (kpc)", "R [dex(kpc)]", "R [log10 kpc]")),
        (r"$\log_{10} R$ [kpc]", np.log10(R)),
        ("ln(R/pc)", np.log(1000 * R)),
        ("lnR [kpc]", np.log(R)),
    ],
)
def test_logarithms(read, name, values):
    assert_points(read(f"{name},V [km/s],err\n{rows(values, V, E, separator=',')}"))


def test_logarithms_of_unstated_base_or_beside_the_values(read):
    with pytest.warns(DataWarning, match="base 10"):
        assert_points(read("# log R [kpc] V [km/s] err [km/s]\n" + rows(np.log10(R), V, E)))
    assert_points(read("logR[kpc] R[kpc] V[km/s] err\n" + rows(R, R, V, E)))
    table = QTable({"R": np.log10(R) * u.dex(u.kpc), "V": V * KM_S, "err": E * KM_S})
    assert_points(RotationCurve.read(table))
    with pytest.raises(FileFormatError, match="too large for one"):
        read("log10(R/pc) V[km/s] err\n" + rows(1000 * R, V, E))


@pytest.mark.parametrize(
    ("names", "velocity"),
    [
        ("V[km/s] err[dex]", V),
        ("log10(V[km/s]) err[dex]", np.log10(V)),
        ("log10V[km/s] e_log10V", np.log10(V)),
        ("log10_V[km/s] log10_V_err", np.log10(V)),
    ],
)
def test_errors_in_dex(read, names, velocity):
    curve = read(f"R[kpc] {names}\n{rows(R, velocity, [0.02] * 5)}")
    assert_points(curve, error=np.log(10) * 0.02 * V)


def test_a_plain_error_beside_a_logarithm_is_ambiguous(read):
    with pytest.raises(FileFormatError, match=r"err \[dex\]"):
        read("R[kpc] log10(V[km/s]) err\n" + rows(R, np.log10(V), E))
    assert_points(read("R[kpc] log10(V[km/s]) err[km/s]\n" + rows(R, np.log10(V), E)))


@pytest.mark.parametrize("mark", ['["]', '(")', "['']", "[\u2033]", " (arc sec)", '[ " ]'])
@pytest.mark.parametrize("separator", " ,\t")
def test_arcsecond_marks(read, mark, separator):
    header = separator.join([f"R{mark}", "V[km/s]", "err"])
    assert_points(read(f"{header}\n{rows(ARCSEC, V, E, separator=separator)}", distance=5 * u.Mpc))


def test_arcminute_and_lone_marks(read):
    assert_points(read("R['] V[km/s] err\n" + rows(ARCSEC / 60, V, E), distance=5 * u.Mpc))
    assert_points(read('R V err\n" km/s km/s\n' + rows(ARCSEC, V, E), distance=5 * u.Mpc))


@pytest.mark.parametrize(
    "names",
    [
        "Vrot e_Vrot Vapp e_Vapp",
        "Vrot errVrot Vapp Vapp_err",
        "V dV Vapp dVapp",
        "V err Vapp e_Vapp",
    ],
)
def test_each_velocity_has_its_own_error(read, names):
    text = f"R {names}\n{rows(R, V, E, V + 1, 2 * E)}"
    assert_points(read(text, units=UNITS))
    assert_points(read(text, units=UNITS, columns={"velocity": "Vapp"}), R, V + 1, 2 * E)


def test_the_error_of_another_velocity_is_not_taken_silently(read):
    options = {"units": UNITS, "columns": {"velocity": "Vapp"}}
    with pytest.raises(FileFormatError, match=r"'e_Vrot'\) is the error of column 2"):
        read("R Vrot e_Vrot Vapp\n" + rows(R, V, E, V), **options)
    with pytest.warns(DataWarning, match="follows another velocity"):
        read("R Vrot err Vapp\n" + rows(R, V, E, V), **options)
    text = "r[kpc] rho[g/cm3] e_rho rho_star e_rho_star\n" + rows(R, V, E, V, 2 * E)
    table = read(text, read_density_profile, columns={"rho": 4}, units={"rho": "g/cm3"})
    assert_allclose(table["error"].value, 2 * E)


@pytest.mark.parametrize(
    "names",
    [
        *("-err +err", "err- err+", "lo_err hi_err", "lower_error upper_error", "e_V E_V"),
        *("err_neg err_pos", "V_e1 V_e2", "-dV +dV", "err_lo_V err_hi_V", "errl erru"),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_pairs_of_errors(read, names, sign):
    with pytest.warns(DataWarning, match="mean is used"):
        curve = read(f"R[kpc] V[km/s] {names}\n{rows(R, V, sign * (E - 1), E + 1)}")
    assert_points(curve)


@pytest.mark.parametrize("pair", [("down", "up"), [4, 3], "3,4", "down, up"])
def test_a_pair_can_be_chosen(read, pair):
    text = "R[kpc] V[km/s] down up\n" + rows(R, V, 1 - E, E + 1)
    with pytest.warns(DataWarning, match="mean is used"):
        assert_points(read(text, columns={"velocity_error": pair}))
    with pytest.raises(FileFormatError, match="Only an error may have two"):
        read(text, columns={"gas": pair})


def test_too_many_or_too_few_sides(read):
    with pytest.raises(FileFormatError, match=r"'err-'.*'err\+'.*'dV_lo'.*'dV_hi'.*\(3, 4\)"):
        read("R[kpc] V[km/s] err- err+ dV_lo dV_hi\n" + rows(R, V, E, E, E, E))
    with pytest.warns(DataWarning, match="one side of an error, and is used for both"):
        assert_points(read("R[kpc] V[km/s] -err\n" + rows(R, V, E)))
    with pytest.warns(DataWarning, match="one side of an error, and is left out"):
        assert_points(read("R[kpc] V[km/s] err err_up\n" + rows(R, V, E, 2 * E)))


def labelled(column, first="Vela 3", second="Lyra 40", order=slice(None)):
    lines = rows([first] * 5, 1.5 * R, 2 * V, E, separator=",").splitlines()
    lines += rows([second] * 5, R, V, E, separator=",").splitlines()
    return "\n".join([f"{column},R [kpc],V [km/s],err [km/s]", *np.array(lines)[order]])


FIRST, SECOND = rows(1.5 * R, 2 * V, E), rows(R, V, E)
BARE = HEADER[2:]
TWO_GALAXIES = {
    **{name: labelled(name) for name in ("Galaxy", "Source", "Target", "obj_id", "Galaxie")},
    "interleaved": labelled("Source", order=np.argsort(np.append(1.5 * R, R))),
    "named once": labelled("Name").replace("3,", "3;", 1).replace("Vela 3,", ",").replace(";", ","),
    "titles": f"# Galaxy: Vela 3\n{HEADER}\n{FIRST}\n# Galaxy: Lyra 40\n{HEADER}\n{SECOND}",
    "bare titles": f"Vela 3\n{BARE}\n{FIRST}\nLyra 40\n{BARE}\n{SECOND}",
    "one header": f"{HEADER}\n# Vela 3\n{FIRST}\n\n# Lyra 40\n{SECOND}",
    "objects": f"{BARE}\nObject = Vela 3\n{FIRST}Object = Lyra 40\n{SECOND}",
    "other units": f"# Vela 3\n{HEADER}\n{FIRST}# Lyra 40\n# V[m/s] R[pc] err[km/s]\n"
    + rows(1000 * V, 1000 * R, E),
}


@pytest.mark.parametrize("form", TWO_GALAXIES)
def test_two_galaxies_are_never_one(read, form):
    with pytest.raises(
        FileFormatError, match=r"'(Vela 3' and 'Lyra 40|Lyra 40' and 'Vela 3)'.*name="
    ):
        read(TWO_GALAXIES[form])
    assert_points(read(TWO_GALAXIES[form], name="Lyra 40"))
    assert_points(read(TWO_GALAXIES[form], name="vela03"), 1.5 * R, 2 * V)
    with pytest.raises(FileFormatError, match="but not 'Lyra 4'"):
        read(TWO_GALAXIES[form], name="Lyra 4")


def test_each_block_keeps_its_own_distance_and_lines(read):
    text = f"# D = 3 Mpc\n{HEADER}\n{FIRST}# D = 5 Mpc\n{HEADER}\n{SECOND}"
    assert read(text, name="block 2").distance == 5 * u.Mpc
    with pytest.raises(FileFormatError, match=r"line 15 \(row 11\), column 3"):
        read(text + "7 90 0\n", name="block 2")


def test_one_galaxy_in_several_portions_stays_one(read):
    for text in (
        labelled("Source", "HI", "Halpha"),
        labelled("Source", "Begeman 1989", "Smith et al."),
        labelled("Instrument", "VLA", "WSRT"),
        f"# HI\n{HEADER}\n{FIRST}# Halpha\n{HEADER}\n{SECOND}",
        f"{HEADER}\n{SECOND}{HEADER}\n{rows(R + 7, V, E)}",
        f"{HEADER}\n{SECOND}# taken from our second paper\n{HEADER}\n{rows(R + 7, V, E)}",
        f"{HEADER}\n{SECOND}# less certain from here on\n{rows(R + 7, V, E)}",
    ):
        assert len(read(text)) == 10
    for form in ("Source", "titles", "one header"):
        assert len(read(TWO_GALAXIES[form], columns={"name": None})) == 10
    with pytest.raises(FileFormatError, match="2 galaxies"):
        read(TWO_GALAXIES["other units"], columns={"name": None})


def test_unnamed_curves_are_reported(read):
    with pytest.warns(DataWarning, match=r"line 8 .*as if the file held 2 curves"):
        read(f"{HEADER}\n{FIRST}\n{SECOND}")
    with pytest.warns(DataWarning, match="'a' and 'b' may be different galaxies"):
        read(labelled("which", "a", "b"))
    with pytest.warns(DataWarning, match="lines 2 to 5 look like another table"):
        read(f"# R V\n{rows(R[:4], V[:4])}{HEADER}\n{SECOND}")
    assert_points(read(labelled("key", "7", "8"), columns={"name": "key"}, name="8"))


def test_density_profiles_of_two_haloes_are_never_one(read):
    text = labelled("Halo").replace("V [km/s],err [km/s]", "rho [g/cm3],err")
    with pytest.raises(FileFormatError, match="'Vela 3' and 'Lyra 40'"):
        read(text, read_density_profile)


def test_one_galaxy_of_a_published_table():
    curve = RotationCurve.read(data_path("sparc/MassModels_Lelli2016c.mrt"), name="NGC 24")
    radius, velocity, error = np.loadtxt(data_path("sparc/Rotmod_LTG/NGC0024_rotmod.dat")).T[:3]
    assert_allclose([curve.radius.value, curve.velocity_error.value], [radius, error])
    assert_allclose(curve.velocity.value, velocity)
    assert curve.distance == 7.3 * u.Mpc


@pytest.mark.parametrize("value", ["-999", "-9999.0", "-999.99", "-1e30", "-32768"])
@pytest.mark.parametrize("column", [1, 3])
def test_placeholders_are_refused(read, value, column):
    columns = [R, V, E, GAS]
    columns[column] = [*columns[column][:3], value, value]
    with pytest.raises(FileFormatError, match=rf"line 5 .*column {column + 1}.* placeholder"):
        read(f"{HEADER} Vgas\n{rows(*columns)}")


@pytest.mark.parametrize("value", ["-99", "-99.9", "99.99", "999", "9999", "1e30", "9.99e99"])
def test_likely_placeholders_are_reported(read, value):
    with pytest.warns(DataWarning, match=r"line 6 .* placeholder"):
        read(f"{HEADER} Vgas\n{rows(R, V, E, [*GAS[:4], value])}")


def test_declared_placeholders_and_honest_nines(read):
    for comment in ("missing values: -1", "-1 = no data", "blank entries are marked as -1"):
        with pytest.raises(FileFormatError, match="-1 looks like a placeholder"):
            read(f"# {comment}\n{HEADER} Vgas\n{rows(R, V, E, [*GAS[:4], -1])}")
    assert_points(read(f"{HEADER}\n{rows(R, [*V[:4], 99.9], E)}"), R, [*V[:4], 99.9])


@pytest.mark.parametrize(
    ("comment", "error"),
    [
        *((x, None) for x in ("D = 5 Mpc", "D=5.0Mpc", "dist: 5000 kpc", "Distance (Mpc): 5")),
        *((x, None) for x in ("distance_Mpc = 5", "D [Mpc] = 5", "D_L ~ 5 Mpc", "Distance,5,Mpc")),
        ("We adopt a distance of 5 Mpc.", None),
        ("Distance to the galaxy = 5e3 kpc", None),
        ("NGC 9999 D = 5 Mpc PA = 30 deg", None),
        ("Distance (TRGB) = 5,0 Mpc", None),
        *((f"Distance = {x}", 0.4) for x in ("5 +/- 0.4 Mpc", "5±0.4 Mpc", "(5.0 +- 0.4) Mpc")),
        *((f"D = {x}", 0.4) for x in ("5 Mpc +/- 400 kpc", "5.0(4) Mpc", "5 +0.5 -0.3 Mpc")),
        (r"$D = 5.0^{+0.5}_{-0.3}$ Mpc", 0.4),
        (r"D = $5 \pm 0.4$ Mpc", 0.4),
        ("D = 5 Mpc +/- 8%", 0.4),
        ("Distance = 5 Mpc\n# Distance error = 0.4 Mpc", 0.4),
        ("e_D = 0.4 Mpc; D = 5 Mpc", 0.4),
    ],
)
def test_stated_distances(read, comment, error):
    curve = read(f"# {comment}\n# R[arcsec] V[km/s] err\n{rows(ARCSEC, V, E)}")
    assert_points(curve)
    assert (
        curve.distance_error is None
        if error is None
        else u.isclose(curve.distance_error, error * u.Mpc)
    )
    with pytest.raises(FileFormatError, match="assume the distance"):
        read(f"# {comment}\n{HEADER}\n{SECOND}", distance=9 * u.Mpc)


@pytest.mark.parametrize(
    "comment",
    ["i = 62 +/- 3 deg", "Incl.: 62° ± 3°", "inclination angle = 62 +- 3", "inc = 118(3) deg"],
)
def test_stated_inclinations(read, comment):
    curve = read(f"{HEADER}\n{SECOND}# {comment}\n")
    assert (curve.inclination, curve.inclination_error) == (62 * u.deg, 3 * u.deg)


@pytest.mark.parametrize(
    "comment",
    [
        *("Distance = 5", "Distance = 5 000 kpc", "distance modulus = 28.5", "D = 25 kpc"),
        *("projected distance = 3 Mpc", "The distance is roughly 5 Mpc", "Distance = 0 Mpc"),
    ],
)
def test_what_may_be_a_distance_is_reported(read, comment):
    text = f"# {comment}\n{HEADER}\n{SECOND}"
    with pytest.warns(DataWarning, match="may give the distance.*distance="):
        assert read(text).distance is None
    assert read(text, distance=5 * u.Mpc).distance == 5 * u.Mpc


@pytest.mark.parametrize(
    "comment", ["D25 = 3 arcmin", "i = 14.2 mag", "d = 2", "Distance: unknown"]
)
def test_what_is_no_distance_is_passed_over(read, comment):
    curve = read(f"# {comment}\n{HEADER}\n{SECOND}")
    assert (curve.distance, curve.inclination) == (None, None)


def test_doubtful_and_differing_distances(read):
    angles = f"# R[arcsec] V[km/s] err\n{rows(ARCSEC, V, E)}"
    with pytest.raises(FileFormatError, match=r"comma could mark .* \(5000 kpc\).*distance="):
        read("# Distance: 5,000 kpc\n" + angles)
    assert_points(read("# Distance: 5,000 kpc\n" + angles, distance=5 * u.Mpc))
    with pytest.warns(DataWarning, match="also as 6 Mpc"):
        assert_points(read("# Distance = 5 Mpc\n# Distance = 6 Mpc\n" + angles))
    with pytest.warns(DataWarning, match="Yours is used, since the radii are angles"):
        assert_points(read("# D = 4 Mpc\n" + angles, distance=5 * u.Mpc))
    assert (
        read(f"# D = 5.1 Mpc\n{HEADER}\n{SECOND}", distance=5.13 * u.Mpc).distance == 5.13 * u.Mpc
    )
    table = Table([R * u.kpc, V * KM_S, E], names=["R", "V", "err"], meta={"DIST": "5 Mpc"})
    assert RotationCurve.read(table).distance == 5 * u.Mpc


def test_other_columns_do_no_harm(read):
    text = "R Vobs errV V err2\n" + rows(R, V, E, V + 1, 2 * E)
    assert_points(read(text, units=UNITS, columns={"velocity": "Vobs"}))
    table = QTable({"R": R * u.kpc, "V": V * KM_S, "err": E, "when": Time(R, format="mjd")})
    table["matrix"] = np.ones((5, 2))
    assert_points(RotationCurve.read(table, name="mine"))


def test_a_sentence_that_passes_for_a_header(read):
    columns = {"radius": 1, "velocity": 2, "velocity_error": 3}
    with pytest.warns(DataWarning, match="gives the unit pc"):
        read("# radii in pc\n" + SECOND, units=UNITS, columns=columns)


def test_the_centre_is_dropped(read):
    with pytest.warns(DataWarning, match=r"line 2 \(row 1\): the radius is 0"):
        assert_points(read(f"{HEADER} Vgas\n0 0 0 nan\n{rows(R, V, E, GAS)}"))


SIDES = np.array([1, -1, 1, -1, -1])


@pytest.mark.parametrize(
    ("radius", "velocity", "message"),
    [
        (1, -1, "velocities are all negative"),
        (-1, 1, "radii are all negative"),
        (-1, -1, "radii and velocities are all negative"),
        (SIDES, SIDES, "folded into one curve of 5 points"),
        (SIDES, -SIDES, "folded"),
        (SIDES, 1, "folded"),
    ],
)
def test_signs(read, radius, velocity, message):
    for gas in (GAS, velocity * GAS):
        with pytest.warns(DataWarning, match=message):
            curve = read(f"{HEADER} Vgas\n{rows(radius * R, velocity * V, E, gas)}")
        assert_points(curve)
        assert_allclose(curve.gas.value, GAS)


def test_two_sides_with_unsigned_radii(read):
    with pytest.warns(DataWarning, match="folded into one curve of 10 points"):
        curve = read(f"{HEADER}\n{SECOND}{rows(R, -V, E)}")
    assert_points(curve, *np.repeat([R, V, E], 2, axis=1))


@pytest.mark.parametrize(
    ("radius", "velocity", "message"),
    [
        (SIDES * R, 600 + SIDES * V, "systemic velocity"),
        (SIDES * R, SIDES * V - 30, "line 2 .*the sign of the other side"),
        (R, V * [1, 1, -1, 1, 1], "line 4 .*non-negative"),
    ],
)
def test_signs_that_are_not_sides(read, radius, velocity, message):
    with warnings.catch_warnings(action="ignore"), pytest.raises(FileFormatError, match=message):
        read(f"{HEADER}\n{rows(radius, velocity, E)}")
