import itertools
import pickle
import tracemalloc
import warnings

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import phantom_astro as pa
from tests.support import assert_agrees, oracle

from .haloes import DENSITY, PLANCK, soliton

CELL = 1 * u.kpc
CENTRE = (32.3, 31.8, 32.1)
SMALL = soliton(16, (0.2, 15.9, 8.4), 3)
PSI = np.sqrt(SMALL) * np.exp(1j * np.random.default_rng(0).uniform(0, 7, SMALL.shape))


def test_inner_shells_of_a_soliton():
    table = pa.DensityGrid(soliton(64, CENTRE, 4) * DENSITY, CELL).density_profile()
    # As yt 4.4's create_profile gives them.
    assert table["count"][:3].tolist() == [5, 31, 80]
    assert_allclose(table["rho"][:3].value, [0.970972, 0.881700, 0.738908], atol=5e-7, rtol=0)
    assert table["r_outer"][-1] == 32 * CELL


@pytest.mark.slow
def test_against_yt():
    yt, rho = oracle("yt"), soliton(64, CENTRE, 4)
    grid = pa.DensityGrid(rho * DENSITY, CELL)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fields, box = {"density": (rho, "Msun/kpc**3")}, np.array([[0.0, 64]] * 3)
        data = yt.load_uniform_grid(fields, rho.shape, length_unit="kpc", bbox=box)
        radius, density = ("index", "radius"), ("gas", "density")
        theirs = yt.create_profile(
            data.sphere(grid.centre.value, (13, "kpc")),
            radius,
            density,
            n_bins=12,
            extrema={radius: (0, 12)},
            logs={radius: False},
            units={radius: "kpc"},
            weight_field=("index", "cell_volume"),
        )[density].to_value("Msun/kpc**3")
        passed = pa.DensityGrid(data.r[::64j, ::64j, ::64j][density], data.quan(1, "kpc"))
    for each in (grid, passed):
        ours = each.density_profile(np.arange(13) * CELL)["rho"].value
        assert_agrees(ours, theirs, 1e-12, what="density profile of a grid", source="yt")


@pytest.mark.parametrize("r_c", [2, 4])
def test_the_centre_is_found_to_a_fraction_of_a_cell(r_c):
    centres = np.random.default_rng(1).uniform(0, 16, (40, 3))
    found = [pa.DensityGrid(soliton(16, c, r_c) * DENSITY, CELL).centre.value for c in centres]
    assert np.linalg.norm(found - centres, axis=1).mean() < 0.004


@pytest.mark.parametrize("order", ["C", "F"])
def test_shells_equal_plain_means_across_the_faces(order, monkeypatch):
    monkeypatch.setattr("phantom_astro.data._simulations.cells._SLAB_CELLS", 500)
    rho = np.asarray(np.random.default_rng(2).random((20, 17, 24)), order=order)
    rho[19, 0, 11] = 2
    edges, origin = np.array([0.01, 0.02, 2, 3.3, 8.5]), np.array([-5, 0, 2])
    grid = pa.DensityGrid(rho, 2 * CELL, unit="Msun/kpc3", origin=origin * u.kpc)
    peak = (grid.centre.value - origin) / 2
    assert (np.abs(peak - [19, 0, 11]) < 0.5).all()
    sides = np.reshape(rho.shape, (3, 1, 1, 1))
    d = (np.indices(rho.shape) - peak[:, None, None, None] + sides / 2) % sides - sides / 2
    r = np.sqrt((d**2).sum(axis=0))
    shells = [(r >= a) & (r < b) for a, b in itertools.pairwise(edges[1:])]
    table = grid.density_profile(2 * edges * u.kpc)
    assert_array_equal(table["count"], [shell.sum() for shell in shells])
    assert_allclose(table["rho"].value, [rho[shell].mean() for shell in shells], rtol=1e-13)
    assert_allclose(table["r"].value, [2 * r[shell].mean() for shell in shells], rtol=1e-13)


def test_every_form_of_a_field_gives_one_profile(tmp_path):
    h5py = oracle("h5py")
    np.save(tmp_path / "psi.npy", PSI)
    with h5py.File(tmp_path / "box.h5", "w") as file:
        file.update({"psi/re": PSI.real, "psi/im": PSI.imag, "wave": PSI})
        file.create_dataset("rho", data=SMALL, chunks=(5, 5, 5), compression="gzip")
        file["rho"].attrs["units"] = "4 Msun/kpc^3"
    unit, h = {"unit": 4 * DENSITY}, PLANCK.h
    with h5py.File(tmp_path / "box.h5") as file:
        grids = [
            pa.DensityGrid(2 * PSI * DENSITY**0.5, CELL),
            pa.DensityGrid(2 * np.abs(PSI) * DENSITY**0.5, CELL),
            pa.DensityGrid((PSI.real, PSI.imag), CELL, **unit),
            pa.DensityGrid(4 * SMALL / h**2, h * pa.units.kpc_h, unit="h2 Msun/kpc3", cosmo=PLANCK),
            pa.DensityGrid(file["wave"], CELL, **unit),
            pa.DensityGrid.read(tmp_path / "psi.npy", CELL, **unit),
            pa.DensityGrid.read(tmp_path / "box.h5", CELL, dataset="rho"),
            pa.DensityGrid.read(tmp_path / "box.h5", CELL, dataset=("psi/re", "psi/im"), **unit),
        ]
        expected = grids[4].density_profile()["rho"]
    assert u.allclose(expected, pa.DensityGrid(4 * SMALL * DENSITY, CELL).density_profile()["rho"])
    for grid in grids:
        copy = pickle.loads(pickle.dumps(grid))
        assert copy == grid
        assert u.allclose(copy.density_profile()["rho"], expected, rtol=1e-12)

    for options, words in [
        ({}, "psi/im, psi/re, rho, wave"),
        ({"dataset": "wave"}, "no unit of density"),
        ({"dataset": "rho", "unit": "g/cm3"}, "Drop your unit"),
    ]:
        with pytest.raises(pa.FileFormatError, match=words):
            pa.DensityGrid.read(tmp_path / "box.h5", CELL, **options)
    for path in tmp_path.iterdir():
        (tmp_path / "cut").write_bytes(path.read_bytes()[:-100])
        with pytest.raises(pa.FileFormatError, match="cut short"):
            pa.DensityGrid.read(tmp_path / "cut", CELL, **unit)


def test_a_grid_on_disk_is_never_held_whole(tmp_path):
    stored = np.lib.format.open_memmap(tmp_path / "rho.npy", "w+", np.float64, (192,) * 3)
    stored[:] = 1
    stored[:16, :16, :16] += soliton(16, (8, 8, 8), 3)
    stored.flush()
    tracemalloc.start()
    table = pa.DensityGrid.read(tmp_path / "rho.npy", CELL, unit=DENSITY).density_profile()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < stored.nbytes / 4
    assert table["count"].sum() == pytest.approx(4 * np.pi / 3 * 96**3, rel=1e-3)


def test_an_unresolved_core_is_remarked_on():
    with pytest.warns(pa.DataWarning, match="does not resolve"):
        pa.DensityGrid(soliton(16, (8.3, 8.1, 7.6), 0.8) * DENSITY, CELL).density_profile()


def spoiled(value):
    rho = SMALL.copy()
    rho[3, 4, 5] = value
    return rho * DENSITY


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"density": SMALL}, "needs a unit"),
        ({"density": SMALL * u.kg}, "unit like"),
        ({"unit": DENSITY}, "leave unit out"),
        ({"density": PSI * DENSITY}, "square root of a density"),
        ({"density": SMALL[0] * DENSITY}, "three dimensions"),
        ({"density": 0 * SMALL * DENSITY}, "zero in every cell"),
        ({"density": spoiled(np.nan)}, r"cell \[3, 4, 5\] holds nan"),
        ({"density": spoiled(-1)}, "logarithm"),
        ({"density": np.ma.masked_less(SMALL, 0.1), "unit": DENSITY}, "masked"),
        ({"cell_size": 1}, "cell_size needs a unit"),
        ({"periodic": False}, "on a face"),
        ({"centre": [1, 1, 17] * u.kpc}, "outside the grid"),
        ({"edges": [0, 9] * u.kpc}, "has 8 kpc"),
        ({"periodic": False, "centre": [8, 8, 13] * u.kpc}, "has 3 kpc"),
        ({"edges": [1, 2] * u.pc}, "No cell"),
    ],
)
def test_bad_grids(changes, words):
    arguments = {"density": SMALL * DENSITY, "cell_size": CELL, "edges": [0, 4] * u.kpc} | changes
    edges = arguments.pop("edges")
    with pytest.raises(pa.InputError, match=words):
        pa.DensityGrid(**arguments).density_profile(edges)
