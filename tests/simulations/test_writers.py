"""What each code's source says of its snapshots, beyond the factors of a and h."""

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose

import phantom_astro as pa
from tests.support import oracle

from .snapshots import BOX, GADGET_UNITS, LENGTH, MASS, SPEED, A, H, species, write
from .test_reading import edit, read


def isolated(folder, code, particles=None, h=1.0):
    """As AREPO and GADGET-4 write a run that is not cosmological."""
    path = write(folder, code, particles)
    with oracle("h5py").File(path, "r+") as file:
        for number in particles or species():
            for dataset in file[f"PartType{number}"].values():
                dataset.attrs.update(a_scaling=0.0, h_scaling=0.0)
    edit(path, "Header", Time=3.0, Redshift=0.0)
    return edit(path, "Parameters", ComovingIntegrationOn=0, HubbleParam=h)


@pytest.mark.parametrize("cosmological", [0, 1])
def test_gizmos_units_hold_h(tmp_path, cosmological):
    units = {"UnitLength_In_CGS": LENGTH / H, "UnitMass_In_CGS": MASS / H}
    path = edit(write(tmp_path, "gadget2"), "Header", **units, UnitVelocity_In_CGS=SPEED)
    edit(path, "Header", ComovingIntegrationOn=cosmological)
    a = A if cosmological else 1
    for found in (read(path), read(path, units=GADGET_UNITS)):
        first = [found.positions[0, 0].value, found.masses[0].value, found.box_size.value]
        assert_allclose(first, [100 * a / H, 1e8 / H, BOX * a / H])
        assert found.velocities[0, 0].value == pytest.approx(100 * a**0.5)


@pytest.mark.parametrize("code", ["arepo", "gadget4"])
def test_an_isolated_runs_h_scaling_says_nothing(tmp_path, code):
    path = isolated(tmp_path, code, h=H)
    with pytest.raises(pa.FileFormatError, match="may or may not be divided by h"):
        read(path)
    assert read(path, units=GADGET_UNITS).positions[0, 0].value == pytest.approx(100 / H)
    plain = {"length": "kpc", "mass": "1e10 Msun"}
    assert read(path, units=plain).positions[0, 0].value == pytest.approx(100)


@pytest.mark.parametrize(
    ("code", "config", "sides"),
    [
        ("arepo", {"LONG_Y": 2.5, "LONG_Z": 0.5}, [1, 2.5, 0.5]),
        ("gadget4", {"PERIODIC": "", "LONG_X_BITS": 3.0, "LONG_Y_BITS": 1.0}, [1 / 8, 1 / 2, 1]),
    ],
)
def test_stretched_boxes_wrap_at_their_own_faces(tmp_path, code, config, sides):
    stored, box = {1: species()[1]}, BOX * np.array(sides)
    stored[1]["Coordinates"] *= sides
    stored[1]["Coordinates"][:2] = [[1, 1, 1], box - 1]
    path = edit(isolated(tmp_path, code, stored), "Config", **config)
    found = read(path, centre=[0, 0, 0] * u.kpc, radius=2 * u.kpc)
    assert_allclose(found.box_size.value, box)
    assert_allclose(found.radii.value, [3**0.5] * 2)


def test_boxes_that_are_not_periodic(tmp_path):
    path = edit(isolated(tmp_path, "gadget4"), "Parameters", Hubble=0.1)
    assert read(edit(path, "Config", SELFGRAVITY="")).box_size is None
    assert read(edit(path, "Config", PERIODIC="")).box_size.value == pytest.approx(BOX)
    with pytest.warns(pa.DataWarning, match="only some axes .GRAVITY_TALLBOX"):
        assert read(edit(path, "Config", GRAVITY_TALLBOX=2.0)).box_size is None


@pytest.mark.parametrize("name", ["NumPart_Total_HW", "NumPart_Total_Highword"])
def test_other_names_of_the_high_word(tmp_path, name):
    with oracle("h5py").File(path := write(tmp_path, "arepo"), "r+") as file:
        del file["Header"].attrs["NumPart_Total_HighWord"]
    with pytest.raises(pa.FileFormatError, match=f"counts {2 * 2**32 + 100} particles of type 4"):
        read(edit(path, "Header", **{name: [0, 0, 0, 0, 2, 0]}))


def test_types_2_and_3(tmp_path):
    stored = species() | {2: species(seed=1)[4]}
    stored[2]["Coordinates"][:] = 600
    assert len(read(write(tmp_path, "swift", stored), types="dm")) == 400
    path = write(tmp_path, "gadget4", stored)
    with pytest.warns(pa.DataWarning, match="leaves out 100 particles of type 2.*coarse"):
        assert len(read(path, types="dm")) == 300
    # Neither a number nor a clean region leaves a doubt.
    assert [len(read(path, types=types)) for types in (1, ["dm", 2], "stars")] == [300, 400, 100]
    assert len(read(path, types="dm", centre=[100 * A / H] * 3 * u.kpc, radius=1 * u.kpc)) == 1
    path = isolated(tmp_path, "gadget4", stored)
    assert len(read(path, types="dm")) == 300
    with pytest.warns(pa.DataWarning, match="type 2, which may be a disc"):
        read(path, types="stars")


def test_wind_cells_count_as_gas(tmp_path):
    stored = species() | {0: species(seed=1)[4]}
    birth = np.linspace(-0.1, 0.4, 100)
    birth[50] = 0
    with oracle("h5py").File(path := write(tmp_path, "arepo", stored), "r+") as file:
        file["PartType4/GFM_StellarFormationTime"] = birth
    stars = stored[4]["Masses"][birth > 0] * 1e10 / H
    assert_allclose(read(path, types="stars").masses.value, stars)
    counts = [len(read(path, types=types)) for types in ("gas", ["gas", "stars"], 0, 4, None)]
    assert counts == [200 - len(stars), 200, 100, 100, 500]


def test_a_tng_cut_out(tmp_path):
    path = edit(write(tmp_path, "arepo"), "Header", CutoutID=7, NumFilesPerSnapshot=448)
    with oracle("h5py").File(path, "r+") as file:
        del file["Header"].attrs["NumPart_Total"]
    with pytest.warns(pa.DataWarning, match="only the members of one halo"):
        assert read(path).masses[0].value == pytest.approx(1e8 / H)
    with pytest.warns(pa.DataWarning, match="wind cells count as stars"):
        read(path, types="stars")


def test_swifts_random_subset_stands_for_all(tmp_path):
    path = edit(write(tmp_path, "swift"), "Header", SubSampleFractions=[1, 0.25, 1, 1, 1, 1, 1])
    with pytest.warns(pa.DataWarning, match="random 25% of the particles of type 1"):
        masses = read(path).masses.value
    assert_allclose(masses[[0, -1]], [4e8, 1e10 * species()[4]["Masses"][-1]])


@pytest.mark.parametrize("factor", [1000, 1 / H])
def test_a_box_that_the_particles_do_not_fill(tmp_path, factor):
    path = edit(write(tmp_path, "arepo"), "Header", BoxSize=BOX * factor)
    for sphere in ({}, {"centre": [0, 0, 0] * u.kpc, "radius": 200 * u.kpc}):
        with pytest.warns(pa.DataWarning, match="BoxSize .* evenly fill only"):
            read(path, **sphere)
    assert read(path, periodic=False, box_size=BOX * A / H * u.kpc).box_size.value == BOX * A / H


def test_a_subbox_and_a_zoom_are_no_fault(tmp_path):
    stored = {1: species()[1]}
    for positions in (
        400 + stored[1]["Coordinates"] / 10,
        np.random.default_rng(0).normal(0, 20, (300, 3)) % BOX,
    ):
        stored[1]["Coordinates"] = positions
        stored[1]["Masses"][:] = 1e-7
        assert len(read(write(tmp_path, "gadget2", stored), "gadget2")) == 300


def test_a_users_units_are_weighed_against_omega0(tmp_path):
    stored = {1: species()[1]}
    # The critical density is 27.754 in 1e10 Msun/h per (Mpc/h)^3.
    stored[1]["Masses"][:] = 0.3 * 27.754 / 300
    path = write(tmp_path, "gadget2", stored, files=2)
    assert len(read(path, "gadget2")) == 300
    sphere = {"centre": [0, 0, 0] * u.kpc, "radius": 200 * u.Mpc}
    for options in ({}, sphere):
        with pytest.warns(pa.DataWarning, match="mean density .* 1e-09 of .* Omega0"):
            read(path, units=GADGET_UNITS | {"length": "Mpc/h"}, **options)
    with pytest.warns(pa.DataWarning, match="1e-10 of"):
        read(path, units=GADGET_UNITS | {"mass": "Msun/h"})


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_grids_in_npz_files(tmp_path, monkeypatch, save):
    def centre(**options):
        return pa.DensityGrid.read(path, 2 * u.kpc, unit="Msun/pc3", **options).centre.value

    x, y, z = np.ogrid[:10, :10, :10]
    psi = np.exp(-((x - 4.25) ** 2 + (y - 5) ** 2 + (z - 3.5) ** 2) / 9 + 1j)
    path, expected = tmp_path / "psi_#0.npz", [9.5, 11, 8]
    for array in (psi, abs(psi) ** 2):
        save(path, array, time=0.5)
        assert_allclose(centre(), expected)
    save(path, re=psi.real, im=psi.imag)
    assert_allclose(centre(dataset=("re", "im")), expected)
    with pytest.raises(pa.FileFormatError, match="three dimensions: re, im"):
        centre()
    with monkeypatch.context() as patch:
        patch.setattr("phantom_astro.data._simulations.grid_file.MAX_NPZ_BYTES", 7999)
        with pytest.raises(pa.FileFormatError, match="more than the limit"):
            centre(dataset="re")
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(pa.FileFormatError, match="damaged or cut short"):
        centre(dataset="re")
