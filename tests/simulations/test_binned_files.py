import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose

import phantom_astro as pa

from .haloes import nfw_halo

UNITS = {"rho": "Msun/kpc3"}


@pytest.fixture
def read(tmp_path):
    def read_text(text, **options):
        (tmp_path / "bins.txt").write_text(text)
        return pa.read_density_profile(tmp_path / "bins.txt", **{"units": UNITS} | options)

    return read_text


@pytest.mark.parametrize("names", ["r_in[pc] r_out[pc]", "rmin[pc] rmax[pc]", "R_lo[pc] R_hi[pc]"])
def test_edges_stand_in_for_the_radius(read, names):
    table = read(f"# z = 2\n{names} rho npart\n4 9 0 0\n0 1 8 30\n1 4 2 17\n")
    assert table.colnames == ["r", "r_inner", "r_outer", "rho", "count"]
    assert_allclose(table["r"].to_value(u.pc), [0.5, 2, 6])
    assert (table["count"].tolist(), table.meta) == ([30, 17, 0], {"z": 2})


def test_chosen_edges_take_the_unit_of_the_radius(read):
    columns = {"r": 3, "r_inner": 1, "r_outer": 2, "rho": 4}
    table = read("1 2 1.5 9\n2 4 3 7\n", columns=columns, units=UNITS | {"r": "Mpc"})
    assert (table["r_outer"] == [2, 4] * u.Mpc).all()


@pytest.mark.parametrize(
    ("text", "words", "radii"),
    [
        ("r[kpc] rho rmax[kpc]\n1 9 30\n2 7 30\n", "No edges are read", [1, 2]),
        ("r[kpc] rho rmin[kpc] rmax[kpc]\n1 9 5 30\n2 7 5 30\n", "do not enclose", [1, 2]),
        ("r[kpc] rho\n0 10\n1 9\n2 7\n", "0.*dropped", [1, 2]),
    ],
)
def test_what_is_left_out_is_reported(read, text, words, radii):
    with pytest.warns(pa.DataWarning, match=words):
        table = read(text)
    assert (table.colnames, table["r"].value.tolist()) == (["r", "rho"], radii)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("r_out[kpc] rho\n1 9\n2 7\n", "or both r_inner and r_outer"),
        ("r_in[kpc] r_out[kpc] rho\n1 2 9\n4 3 7\n", "line 3.*do not enclose"),
        ("r_in[kpc] r_out[kpc/h] rho\n1 2 9\n2 3 7\n", "with h"),
        ("r_in[kpc] r_out[kpc] rho count\n1 2 9 4\n2 3 7 -999\n", "line 3"),
        ("r_in[kpc] r_out[kpc] rho\n1 2 9\n2 3 7\n1 2 8\n2 3 6\n", "also in line 2"),
    ],
)
def test_bad_files(read, text, words):
    with pytest.raises(pa.FileFormatError, match=words):
        read(text)


@pytest.mark.parametrize("name", ["bins.ecsv", "bins.fits"])
def test_a_profile_of_particles_survives_a_file(tmp_path, name):
    halo = nfw_halo(np.random.default_rng(1), 200, heavy=0.1)
    table = halo.density_profile(np.geomspace(0.3, 200, 20) * u.kpc)
    table.meta["z"] = 0.25
    table.write(tmp_path / name)
    stored, direct = map(
        pa.ProfileFitter.from_table, (pa.read_density_profile(tmp_path / name), table)
    )
    assert stored.likelihood.z == 0.25
    for column in ("r_inner", "rho", "count"):
        assert u.allclose(stored.likelihood.data[column], direct.likelihood.data[column])


def test_logarithms_and_the_right_errors(read):
    text = "log10 r_in [pc],log10 r_out [pc],rho,-err,+err\n0,1,9,1,3\n1,2,7,1,2\n"
    with pytest.warns(pa.DataWarning, match="mean is used"):
        table = read(text)
    assert_allclose(table["r_outer"].to_value(u.pc), [10, 100])
    assert table["error"].value.tolist() == [2, 1.5]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("halo_id r[kpc] rho\n7 1 9\n7 2 7\n12 1.5 8\n12 3 6\n", "'7' and '12'"),
        ("r[kpc] rho\n1 9\n2 7\n3 -999\n4 5\n", "line 4.*-999"),
    ],
)
def test_several_haloes_and_placeholders(read, text, words):
    with pytest.raises(pa.FileFormatError, match=words):
        read(text)
