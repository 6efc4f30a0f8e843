import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from phantom_astro import (
    DataWarning,
    FileFormatError,
    InputError,
    RotationCurve,
    read_density_profile,
)
from phantom_astro.units import kpc_h

from ..support import data_path

KM_S = u.km / u.s
UNITS = {"radius": "kpc", "velocity": "km/s"}
HEADER = "R [kpc],V [km/s],err [km/s]"
ROWS = "1,10,2\n3,30,4\n"
EXPECTED = RotationCurve([1, 3] * u.kpc, [10, 30] * KM_S, [2, 4] * KM_S, name="mine")


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "mine.csv").write_text(text, encoding="utf-8")
        return tmp_path / "mine.csv"

    return write


def other(name):
    return data_path(f"rotation_curves_other/{name}")


def test_things_mass_model():
    path = other("DDO154.ISO.fix.REV.dat")
    curve, raw = RotationCurve.read(path), np.loadtxt(path, comments="!").T
    for name, i in {"radius": 0, "gas": 1, "disk": 2, "velocity": 4, "velocity_error": 5}.items():
        assert_array_equal(getattr(curve, name).value, raw[i])
    assert curve.bulge is None
    assert curve.includes_mass_to_light


def test_things_curve_needs_units_and_a_distance():
    path, units = other("DDO154.curve.02"), UNITS | {"radius": u.arcsec}
    with pytest.raises(FileFormatError, match="never guessed"):
        RotationCurve.read(path)
    with pytest.raises(FileFormatError, match="angles need the galaxy's distance"):
        RotationCurve.read(path, units=units)
    curve, raw = RotationCurve.read(path, units=units, distance=4.3 * u.Mpc), np.loadtxt(path).T
    assert_array_equal(curve.velocity.value, raw[1])
    assert_array_equal(curve.velocity_error.value, raw[6])
    # The mass model has the same rings in kpc, at a distance that rounds to 4.3 Mpc.
    assert_allclose(curve.radius, RotationCurve.read(other("DDO154.ISO.fix.REV.dat")).radius, 3e-3)


def test_asymmetric_errors_of_the_milky_way():
    path = other("Eilers2019-circ-velocity.txt")
    with pytest.warns(DataWarning, match="mean is used"):
        curve = RotationCurve.read(path, units=UNITS)
    raw = np.loadtxt(path, skiprows=1).T
    assert_array_equal(curve.velocity.value, raw[1])
    assert_array_equal(curve.velocity_error.value, (raw[2] + raw[3]) / 2)
    upper = RotationCurve.read(path, units=UNITS, columns={"velocity_error": "err+"})
    assert_array_equal(upper.velocity_error.value, raw[2])


def test_barolo_rings_have_no_errors_and_two_radii():
    path = other("ngc2403_ringlog2.txt")
    with pytest.raises(FileFormatError, match="one error for all points"):
        RotationCurve.read(path)
    curve, raw = RotationCurve.read(path, velocity_error=3 * KM_S), np.loadtxt(path).T
    assert_array_equal(curve.radius.value, raw[0])
    assert_array_equal(curve.velocity.value, raw[2])
    moved = RotationCurve.read(path, velocity_error=3 * KM_S, distance=1 * u.Mpc)
    assert_allclose(moved.radius.to_value(u.au), 1e6 * raw[1], rtol=1e-10)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (f"{HEADER}\n{ROWS}", {"units": UNITS}),
        (f"{HEADER.upper()}\n3,30,4\n1,10,2", {}),
        ("e_Vobs (km/s);Vobs (km/s);Radius (pc)\n2;10;1000\n4;30;3000", {}),
        (f"{HEADER},Vbul [km/s]\n1,10,2,\n3,30,4,", {}),
        (f"{HEADER},id\n1,10,2,a\n3,30,4,b", {}),
        (f"{HEADER},gas [Msun]\n1,10,2,5\n3,30,4,6", {"columns": {"gas": None}}),
        (f"r,v_rot,v_rot_err\n{ROWS}", {"units": UNITS}),
        (ROWS, {"units": UNITS}),
        (
            f"x,y,z\n{ROWS}",
            {"units": UNITS, "columns": {"radius": 1, "velocity": "Y", "velocity_error": 3}},
        ),
    ],
)
def test_columns_are_found(file, text, options):
    assert RotationCurve.read(file(text), **options) == EXPECTED


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (f"R,V,err\n{ROWS}", {}, r"column 1 \('R'\): it has no unit"),
        (f"R [kpc],V [km/s],rel\n{ROWS}", {"columns": {"velocity_error": 3}}, "it has no unit"),
        (f"R,V,err [%]\n{ROWS}", {"units": UNITS}, "the unit '%' is not understood"),
        (f"{HEADER}\n{ROWS}", {"units": {"radius": "pc"}}, "in kpc, but you gave pc"),
        (f"{HEADER}\npc,km/s,km/s\n{ROWS}", {}, "both kpc and pc"),
        (f"R [kpc],V [kpc],err [km/s]\n{ROWS}", {}, "needs a unit like km / s"),
        (f"R [kpc/h],V [km/s],err [km/s]\n{ROWS}", {}, "without h"),
        (f"{HEADER},Vrot [km/s]\n1,10,2,9", {}, r"2 \('V'\) and 4 \('Vrot'\) could each be"),
        (f"R,V,sigma_v\n{ROWS}", {"units": UNITS}, "recognised as the velocity_error"),
        (f"R,V,Vd\n{ROWS}", {"units": UNITS}, "recognised as the velocity_error"),
        ("1,10,2,9\n3,30,4,9", {"units": UNITS}, "4 columns, and no header"),
        (
            f"{HEADER}\n{ROWS}5,50,0",
            {},
            r"mine.csv, line 4 \(row 3\), column 3 \('err'\).*positive",
        ),
        (f"{HEADER}\n1,10,\n3,30,", {}, r"line 2 \(row 1\), column 3 \('err'\).*missing"),
        (f"lnrad,V,err\n{ROWS}", {"units": UNITS, "columns": {"radius": 1}}, "not its logarithm"),
        (ROWS, {"units": UNITS, "columns": {"radius": 0}}, "counted from 1"),
        (ROWS, {"units": UNITS, "columns": {"velocity": 2, "velocity_error": 2}}, "cannot be both"),
        (ROWS, {"units": {"radious": "kpc"}}, "Did you mean 'radius'"),
        (ROWS, {"units": {"radius": "leagues"}}, "not understood"),
        (ROWS, {"units": ["kpc", "km/s"]}, "must be a dict"),
        (ROWS, {"distanse": 3 * u.Mpc}, "Did you mean 'distance'"),
        (f"galaxy,{HEADER}\nA,1,10,2\nA,2,20,2\nB,1,10,2", {}, "holds 2 galaxies"),
        (f"# Distance = 3,5 Mpc\n{HEADER}\n{ROWS}", {"distance": 4 * u.Mpc}, "distance 3.5 Mpc"),
    ],
)
def test_nothing_is_guessed(file, text, options, message):
    with pytest.raises(InputError, match=message):
        RotationCurve.read(file(text), **options)


def test_signed_lower_errors_and_doubtful_baryons(file):
    with pytest.warns(DataWarning, match="mean is used"):
        curve = RotationCurve.read(
            file("R,VROT,E_VROT1,E_VROT2\n1,10,-1,3\n3,30,-3,5"), units=UNITS
        )
    assert curve == EXPECTED
    path = file(f"{HEADER},Vd [km/s]\n1,10,2,5\n3,30,4,6")
    with pytest.warns(DataWarning, match="'Vd'.* left out"):
        RotationCurve.read(path)
    assert RotationCurve.read(path, columns={"disk": "Vd"}).disk.value.tolist() == [5, 6]


def test_simulated_density_profile():
    path = data_path("fdm_halo/DensTableExample")
    table, raw = read_density_profile(path), np.loadtxt(path).T
    assert table.colnames == ["r", "rho"]
    assert_array_equal(table["r"].to_value(u.kpc), raw[0])
    assert_array_equal(table["rho"].to_value(u.g / u.cm**3), raw[1])


def test_density_profiles_keep_h_and_empty_bins(file):
    path = file("r [kpc/h],rho,rho_err\n2,0,0\n1,8,0.5")
    table = read_density_profile(path, units={"rho": "Msun/pc3"})
    assert table["r"].unit == kpc_h
    assert table["rho"].value.tolist() == [8, 0]
    assert table["error"][0] == 0.5 * u.Msun / u.pc**3
    with pytest.raises(FileFormatError, match=r"line 3 \(row 2\), column 3.*positive"):
        read_density_profile(file("r [kpc],rho,rho_err\n2,0,0\n1,8,0"), units={"rho": "g/cm3"})


def test_energy_densities(file):
    table = read_density_profile(file("1 1\n2 0.5"), units={"r": "kpc", "rho": "GeV/cm3"})
    # CODATA: 1 GeV/c^2 = 1.78266192e-24 g.
    assert table["rho"][0].to_value(u.g / u.cm**3) == pytest.approx(1.78266192e-24, rel=1e-8, abs=0)
