import sys
import tracemalloc
import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from numpy.testing import assert_allclose, assert_array_equal

import phantom_astro as pa
from phantom_astro.units import kpc_h
from tests.support import assert_agrees, oracle

from .haloes import KM_S, PLANCK
from .snapshots import BOX, GADGET_UNITS, A, H, species, write

CODES = ("gadget2", "gadget4", "arepo", "swift")


def read(path, code="arepo", **options):
    return pa.Particles.read(
        path, **{"units": GADGET_UNITS if code == "gadget2" else None} | options
    )


def edit(path, group, **attributes):
    with oracle("h5py").File(path, "r+") as file:
        file.require_group(group).attrs.update(attributes)
    return path


@pytest.mark.parametrize("files", [1, 3])
@pytest.mark.parametrize("code", CODES)
def test_each_codes_factors_of_a_and_h(tmp_path, code, files):
    found = read(write(tmp_path, code, files=files), code)
    first = [found.positions[0, 0].value, found.velocities[0, 0].value, found.masses[0].value]
    expected = [50, 100, 1e8] if code == "swift" else [500 / 7, 50 * 2**0.5, 1e9 / 7]
    assert_allclose(first, expected, rtol=1e-12)
    assert found.box_size.value == pytest.approx(10 * expected[0])
    assert (len(found), found.z, found.cosmo.h, found.cosmo.Om0) == (400, 1, H, 0.3)
    stars = species()[4]["Masses"] * expected[2] / 0.01
    assert_allclose(found.masses.value.sum(), 300 * expected[2] + stars.sum(), rtol=1e-12)
    assert_allclose(
        read(tmp_path / "snap_007", code, types="stars").masses.value, stars, rtol=1e-12
    )


def in_order(positions, *others):
    order = np.argsort(positions[:, 0])
    return [np.asarray(array)[order] for array in (positions, *others)]


def assert_same_particles(ours, theirs, source):
    ours = in_order(ours.positions.value, ours.velocities.value, ours.masses.value)
    for mine, other in zip(ours, in_order(*theirs), strict=True):
        # The peers' solar masses and parsecs differ from astropy's by up to 6e-6.
        assert_agrees(mine, other, 1e-5, what="particles of a snapshot", source=source)


@pytest.mark.slow
@pytest.mark.parametrize("files", [1, 3])
@pytest.mark.parametrize("code", CODES[1:])
def test_against_pynbody(tmp_path, code, files):
    pynbody = oracle("pynbody")
    ours = read(write(tmp_path, code, files=files))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        snapshot = pynbody.load(str(tmp_path / ("snap_007" + ".hdf5" * (files == 1))))
        units = {"pos": "kpc", "vel": "km s^-1", "mass": "Msol"}
        theirs = [np.array(snapshot[key].in_units(unit)) for key, unit in units.items()]
        passed = pa.Particles(snapshot["pos"], snapshot["mass"], snapshot["vel"])
    assert_same_particles(ours, theirs, "pynbody")
    assert_same_particles(passed, theirs, "pynbody")


@pytest.mark.slow
@pytest.mark.parametrize("code", ["gadget2", "arepo"])
def test_a_sphere_across_the_faces_against_yt(tmp_path, code):
    yt, path = oracle("yt"), write(tmp_path, code, files=2)
    centre = np.array([30.0, 950, 500])
    ours = read(path, code, centre=centre * kpc_h, radius=400 * kpc_h, comoving=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data = yt.load(str(path))
        sphere = data.sphere(data.arr(centre, "code_length"), (400, "code_length"))
        arrays = [sphere["all", f"particle_{key}"] for key in ("position", "velocity", "mass")]
        theirs = [a.to_value(unit) for a, unit in zip(arrays, ("kpc", "km/s", "Msun"), strict=True)]
        passed = pa.Particles(arrays[0], arrays[2], arrays[1])
    assert_same_particles(ours, theirs, "yt")
    assert_same_particles(passed, theirs, "yt")


def test_a_sphere_is_read_without_holding_the_snapshot(tmp_path):
    stored = species(count=3)
    positions = np.random.default_rng(1).random((3_000_000, 3), np.float32) * np.float32(BOX)
    stored[1] = {
        "Coordinates": positions,
        "Velocities": positions,
        "Masses": np.ones(len(positions)),
    }
    path, centre = write(tmp_path, "gadget4", {1: stored[1]}), np.array([10.0, 990, 500])
    tracemalloc.start()
    found = read(path, centre=centre * A / H * u.kpc, radius=50 * A / H * u.kpc)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size / 3
    inside = (((positions - centre + 500) % BOX - 500) ** 2).sum(axis=1) < 50**2
    assert_allclose(found.positions.value, positions[inside].astype(float) * A / H, rtol=1e-12)
    assert_allclose(found.velocities.value, positions[inside].astype(float) * A**0.5, rtol=1e-12)
    with pytest.raises(pa.InputError, match="complete only to"):
        found.enclosed_mass(60 * A / H * u.kpc)


def test_units_that_a_file_lacks_are_asked_for(tmp_path):
    path = write(tmp_path, "gadget2")
    with pytest.raises(pa.FileFormatError, match=r"no unit of length.*--unit length="):
        pa.Particles.read(path)
    with pytest.raises(pa.FileFormatError, match="no unit of mass"):
        pa.Particles.read(path, units={"length": "kpc/h"})
    with pytest.warns(pa.DataWarning, match="usually hold h"):
        found = pa.Particles.read(path, units={"length": "Mpc", "mass": "Msun/h"})
    assert found.positions[0, 0].value == pytest.approx(5e4)
    with pytest.raises(pa.InputError, match="states no unit for them"):
        found.dispersion_profile([0, 1] * u.Mpc)


def test_a_run_that_is_not_cosmological(tmp_path):
    path = edit(write(tmp_path, "arepo"), "Parameters", ComovingIntegrationOn=0)
    edit(path, "Header", Time=3.0, Redshift=0.0, BoxSize=10.0)
    with pytest.raises(pa.FileFormatError, match="may or may not be divided by h"):
        read(path)
    units = {"length": "kpc", "mass": "1e10 Msun"}
    with pytest.raises(pa.InputError, match=r"BoxSize .* is 10 kpc.*periodic=False"):
        read(path, units=units)
    found = read(path, units=units, periodic=False)
    assert (found.z, found.cosmo, found.box_size) == (None, None, None)
    assert_allclose([found.positions[0, 0].value, found.velocities[0, 0].value], 100, rtol=1e-12)
    path = edit(write(tmp_path, "swift"), "Cosmology", **{"Cosmological run": [0]})
    assert read(path).positions[0, 0].value == pytest.approx(100)


def test_gadget4_without_h_in_its_units(tmp_path):
    path = edit(write(tmp_path, "gadget4"), "Parameters", HubbleParam=1.0, Hubble=0.07)
    found = read(path)
    assert (found.cosmo.h, found.positions[0, 0].value) == pytest.approx((0.7, 50))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"units": {"length": "Mpc/h"}}, "Drop your unit"),
        ({"units": {"lenght": "kpc/h"}}, "Did you mean 'length'"),
        ({"cosmo": PLANCK}, "H0 = 70"),
        ({"z": 0}, "is at z = 1"),
        ({"types": "gas"}, r"only of the types \[1, 4\]"),
        ({"mass": 1 * u.Msun}, "mass has no effect"),
        ({"box_size": 1 * u.Mpc}, "box_size has no effect"),
        ({"columns": {"x": 1}}, "not a table"),
        ({"comoving": True}, "no effect"),
        ({"radius": 1 * u.kpc}, "without the centre"),
        ({"centre": [1, 1, 1] * u.kpc, "radius": 1 * u.pc}, "No particle of .* lies within"),
        ({"centre": [900, 1, 1] * u.kpc, "radius": 9 * u.kpc}, "outside the box.*comoving"),
    ],
)
def test_bad_requests(tmp_path, options, words):
    with pytest.raises(pa.InputError, match=words):
        read(write(tmp_path, "arepo"), **options)


def test_damaged_snapshots(tmp_path):
    def refused(words):
        with pytest.raises(pa.FileFormatError, match=words):
            read(tmp_path)
        write(tmp_path, "arepo", files=3)

    first, last = write(tmp_path, "arepo", files=3), tmp_path / "snap_007.2.hdf5"
    last.write_bytes(last.read_bytes()[:-100])
    refused(r"snap_007.2.hdf5 is damaged or cut short")
    last.unlink()
    refused("1 are missing, such as snap_007.2.hdf5")
    edit(last, "Header", Time=0.6)
    refused("another time")
    edit(first, "Header", NumPart_Total_HighWord=[0, 1, 0, 0, 0, 0])
    refused("counts 4294967596 particles of type 1, but its 3 file.s. hold 300")
    edit(first, "Header", Redshift=3.0)
    refused("not the scale factor")
    with oracle("h5py").File(last, "r+") as file:
        file["PartType4/Coordinates"][5, 1] = np.nan
    refused("PartType4 has a position that is not finite in row 5")
    with oracle("h5py").File(last, "r+") as file:
        del file["PartType1/Coordinates"]
        file.create_dataset("PartType1/Coordinates", (100, 3), float)
    refused("nothing was written")


def test_a_virtual_file_needs_its_sources(tmp_path):
    h5py, path = oracle("h5py"), write(tmp_path, "swift")
    expected = read(path).positions
    with h5py.File(path, "r+") as file, h5py.File(tmp_path / "part.hdf5", "w") as part:
        part["x"] = file["PartType1/Coordinates"][...]
        del file["PartType1/Coordinates"]
        layout = h5py.VirtualLayout((300, 3), float)
        layout[:] = h5py.VirtualSource("part.hdf5", "x", (300, 3))
        file.create_virtual_dataset("PartType1/Coordinates", layout)
    assert u.allclose(read(path).positions, expected)
    (tmp_path / "part.hdf5").unlink()
    with pytest.raises(pa.FileFormatError, match=r"part\.hdf5, which is missing"):
        read(path)


def test_other_files_and_no_h5py(tmp_path, monkeypatch):
    (tmp_path / "binary").write_bytes(b"\0\1\0\0" + bytes(300))
    with pytest.raises(pa.FileFormatError, match="GADGET's own binary format"):
        read(tmp_path / "binary")
    path = write(tmp_path, "arepo")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(pa.MissingDependencyError, match=r"\[hdf5\]"):
        read(path)


@pytest.fixture
def table(tmp_path):
    def read_text(text, **options):
        (tmp_path / "halo.txt").write_text(text)
        return pa.Particles.read(tmp_path / "halo.txt", **options)

    return read_text


def test_tables(table):
    header = "x [pc],y [pc],z [pc],vx [km/s],vy [km/s],vz [km/s],mass [1e10 Msun]\n"
    found = table(header + "1,2,3,4,5,6,7\n-1,0,0,0,0,9,1")
    assert_allclose(found.positions.value, [[1e-3, 2e-3, 3e-3], [-1e-3, 0, 0]])
    assert_array_equal(found.velocities.to_value(KM_S), [[4, 5, 6], [0, 0, 9]])
    assert_allclose(found.masses.value, [7e10, 1e10])
    sphere = {"centre": [1, 2, 4] * u.kpc, "radius": 2 * u.kpc}
    found = table("1 2 3\n4 5 6", units={"length": "kpc"}, mass=2 * u.Msun, **sphere)
    assert (found.positions.value.tolist(), found.velocities) == ([[1, 2, 3]], None)
    columns = QTable({"pos_x": [1] * u.kpc, "pos_y": [2] * u.kpc, "pos_z": [3] * u.kpc})
    assert pa.Particles.read(columns, mass=2 * u.Msun, **sphere) == found


@pytest.mark.parametrize(
    ("header", "units"),
    [
        ("x[pc] y z vx[m/s] vy vz", None),
        ("x y z[pc] vx vy[m/s] vz[m/s]", None),
        ("x y z vx vy vz", {"x": "pc", "vx": "m/s"}),
    ],
)
def test_one_unit_serves_a_whole_vector(table, header, units):
    found = table(f"{header}\n1 2 3 4 5 6", units=units, mass=1 * u.Msun)
    assert_allclose(found.positions.to_value(u.pc), [[1, 2, 3]])
    assert_allclose(found.velocities.to_value(u.m / u.s), [[4, 5, 6]])


def test_a_given_mass_settles_a_doubtful_comment(table):
    text = "# gas particle mass = 5 Msun\nx[kpc] y z\n1 2 3"
    assert table(text, mass=2 * u.Msun).masses.value == [2]


def test_what_a_tables_comments_state(table):
    comments = "# snapshot at z = 1\n# box size = 20 kpc/h\n# particle mass: 1e6 Msun/h\n"
    text = comments + "# x [kpc/h] y [kpc/h] z [kpc/h]\n1 2 3\n4 5 6"
    found = table(text, cosmo=PLANCK, comoving=True)
    values = [found.box_size.value, found.masses[0].value, found.positions[1, 0].value]
    assert_allclose(np.multiply(values, PLANCK.h), [10, 1e6, 2])
    assert found.z == 1
    for options, words in [({"z": 0}, "at z = 1"), ({"box_size": 20 * u.kpc}, "states 20")]:
        with pytest.raises(pa.InputError, match=words):
            table(text, cosmo=PLANCK, **options)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x y z m\n1 2 3 4", "no unit.*--unit x="),
        ("x[kpc] y[pc] z m[Msun]\n1 2 3 4", "no unit.*--unit z="),
        ("x[kpc] y[cells] z m[Msun]\n1 2 3 4", "'cells' is not understood"),
        ("x[kpc] y z m[Msun] vx vy vz\n1 2 3 4 5 6 7", "no unit.*--unit vx="),
        ("x[kpc] y[kpc] z[kpc]\n1 2 3", "--particle-mass"),
        ("x[kpc] y[kpc] z[kpc] m[Msun]\n1 2 3 4\n1 nan 3 4", "line 3"),
        ("x[kpc] y[kpc] z[kpc] m[Msun]\n1 2 3 4\n1 2 3 -999", "line 3"),
        ("x[kpc] y[kpc] z[kpc] m[Msun]\n1 2 3 4\n5 6 7 8\n1 2", "line 4"),
        ("x[kpc] y[kpc] z[kpc] m[Msun] vx[km/s]\n1 2 3 4 5", "the vy"),
        ("# box size = 32,000 kpc\nx[kpc] y[kpc] z[kpc] m[Msun]\n1 2 3 4", "comma"),
    ],
)
def test_bad_tables(table, text, words):
    with pytest.raises(pa.FileFormatError, match=words):
        table(text)
