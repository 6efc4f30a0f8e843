import re
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest

import phantom_astro as pa
from tests.simulations.haloes import ABACUS_MASS, abacus_positions, nfw_halo, soliton
from tests.simulations.snapshots import write
from tests.support import oracle

QUICK = ("--quiet", "--walkers", 64)
SPHERE = ("--centre", "5.9, 31.95, 11.4 Mpc/h", "--radius", "2.5 Mpc/h")


def quoted(out, label):
    return tuple(map(float, re.search(rf"\b{label} = (\S+) \(\+(\S+)", out).groups()))


@pytest.mark.slow
@pytest.mark.parametrize("method", [(), ("--unbinned",)])
def test_a_halo_across_the_face_of_a_snapshot(command, tmp_path, method):
    positions = abacus_positions() + 16_000
    arrays = {"Coordinates": positions, "Masses": np.full(len(positions), ABACUS_MASS / 1e10)}
    path = write(tmp_path, "gadget4", {1: arrays}, a=1.0)
    with oracle("h5py").File(path, "r+") as file:
        file["Header"].attrs["BoxSize"] = 32_000.0
        file["Parameters"].attrs.update(HubbleParam=0.6736, Omega0=0.315192, OmegaLambda=0.684808)
    status, out, err = command("fit-profile", path, *SPHERE, *method, *QUICK, "--out", ".")
    assert (status, err) == (0, "")
    # The mass of its particles, and its concentration from 50 to 770 kpc/h.
    for label, expected in (("M200c", 1.06329e14 / 0.6736), ("c", 6.11)):
        value, error = quoted(out, label)
        assert abs(value - expected) < error < 0.05 * expected
    assert Path("snap_007_nfw.png").exists()


def test_a_table_of_particles(command):
    halo = nfw_halo(np.random.default_rng(1), 3000)
    np.savetxt("halo.txt", halo.positions.value + 500, header="x[kpc] y[kpc] z[kpc]")
    options = ("halo.txt", "--particles", "--particle-mass", f"{1e12 / 3000} Msun", *QUICK)
    assert "For M and c, add --cosmology and --z" in command("fit-profile", *options).out
    out = command("fit-profile", *options, "--cosmology", "Planck18", "--z", 0).out
    for label, expected in (("M200c", 1e12), ("c", 10)):
        value, error = quoted(out, label)
        assert abs(value - expected) < 3 * error


@pytest.mark.slow
def test_a_grid_of_psi(command):
    core = pa.SolitonProfile(r_c=0.6 * u.kpc, m22=0.8)
    rho = soliton(24, (0.3, 12.2, 23.4), 3) * core.rho_c.value
    noise = 1 + 0.01 * np.random.default_rng(2).normal(size=rho.shape)
    np.save("psi.npy", np.sqrt(rho * noise) * np.exp(0.7j))
    options = ("--cell-size", "0.2 kpc", "--unit", "rho=Msun/kpc3", "--profile", "soliton")
    status, out, _ = command("fit-profile", "psi.npy", *options, *QUICK, "--out", ".")
    assert status == 0
    assert (quoted(out, "r_c")[0], quoted(out, "m22")[0]) == pytest.approx((0.6, 0.8), rel=5e-3)
    assert Path("psi_soliton.png").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["grid.npy"], "--cell-size"),
        (["grid.npy", "--cell-size", "1 kpc"], "--unit rho=UNIT"),
        (["grid.npy", "--unbinned"], "--unbinned has no use with a grid"),
        (["bins.txt", "--centre", "1 2 3 kpc"], "add --particles"),
        (["bins.txt", "--z", "0"], "without --cosmology"),
        (["bins.txt", "--scan", "--noise", "correlated"], "no use in the scan"),
        (["snap_007"], "--unit length=UNIT"),
        (["snap_007", "--centre", "1 2 3"], "three numbers and a unit"),
        (["snap_007", "--centre", "1 2 3 kpc"], "needs --radius"),
        (["snap_007", "--radius", "3 kpc"], "needs --centre"),
        (["snap_007", "--dataset", "rho"], "no use with particles"),
    ],
)
def test_errors(command, arguments, words):
    np.save("grid.npy", np.ones((4, 4, 4)))
    Path("bins.txt").write_text("r[kpc] rho[g/cm3]\n1 3\n2 2\n3 1\n")
    write(Path(), "gadget2")
    status, out, err = command("fit-profile", *arguments)
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert words in err
