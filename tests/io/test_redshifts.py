"""Every reader takes a redshift from a comment only if it is plainly the table's own."""

import astropy.units as u
import numpy as np
import pytest
from astropy.cosmology import Planck18
from astropy.table import QTable

import phantom_astro as pa

# The invented spectrum has no particular amplitude.
pytestmark = pytest.mark.filterwarnings("ignore:The spectrum from .* has sigma8")

COSMO = pa.Cosmology.from_astropy(Planck18, sigma8=0.81, ns=0.965)
K = np.geomspace(1e-4, 100, 80)
SPECTRUM = "".join(f"{k:.8e} {2e6 * k / (1 + (k / 0.02) ** 2) ** 1.9:.8e}\n" for k in K)
BODIES = {
    "particles": "x[kpc] y[kpc] z[kpc] m[Msun]\n1 2 3 4\n5 6 7 8\n",
    "profile": "r[kpc] rho[Msun/kpc3]\n1 9\n2 4\n3 1\n",
    "spectrum": f"# k[h/Mpc] P[(Mpc/h)^3]\n{SPECTRUM}",
}
OWN = [
    "z = 2",
    "Redshift: 2",
    "at a redshift of 2",
    "Redshift of the snapshot: 2",
    "{} at z = 2",
    "{} of run B7 at z = 2.0 (snapshot 12)",
    "{} measured at redshift z=2, 100 bins",
    "z = 2 {}",
    "z_out = 2",
    "step = 40, z = 2, seed = 7",
    "run started at z = 99; {} at z = 2",
    "{} at z = 2, run started at z = 99",
    "z_start = 99, z = 2",
    "initial redshift = 99\n# redshift = 2",
    "Initial conditions:\n# z = 99\n# Output:\n# z = 2",
]
FOREIGN = [
    "run started at z = 99",
    "initial redshift = 99",
    "Starting Redshift: 99",
    "redshift (initial) = 99",
    "IC z=99",
    "initial conditions, z = 99",
    "z = 99   # starting redshift",
    "z = 99 (start of the run)",
    "Initial conditions:\n# seed = 4\n# z = 99",
    "simulation from z = 99",
    "{} of a halo that formed at z = 3",
    "{} of a halo that collapsed at z = 3",
    "{} for a survey at z = 3",
    "last major merger at z = 1.2",
    "redshift of reionisation: 7.7",
    "source redshift = 1.5",
    "centre: x = 10, y = 20, z = 30",
    "z = 0.2 - 0.5",
    "z = 1 to 3",
    "z = 1, 2, 3",
    "z = -3",
]


@pytest.fixture(params=BODIES)
def read(request, tmp_path):
    """What a file with a comment gives: its redshift, or for a spectrum the power that follows."""
    kind, path = request.param, tmp_path / "table.txt"

    def read_with(comment, **z):
        path.write_text(f"# {comment.format(kind)}\n{BODIES[kind]}")
        if kind == "particles":
            return pa.Particles.read(path, **z).z
        if kind == "profile":
            return z.get("z", pa.read_density_profile(path).meta.get("z"))
        return pa.PowerSpectrum.from_file(path, COSMO, **z)(0.1 / u.Mpc)

    read_with.kind = kind
    return read_with


@pytest.mark.parametrize("comment", OWN)
def test_the_tables_own_redshift_is_used(read, comment):
    assert read(comment) == read("no remark", z=2) != read("no remark")


@pytest.mark.parametrize("comment", FOREIGN)
def test_any_other_is_reported_and_not_used(read, comment):
    with pytest.warns(pa.DataWarning, match="may give the .*redshift.* z="):
        assert read(comment) == read("no remark")
    if read.kind != "profile":  # which takes no z
        assert read(comment, z=1) == read("no remark", z=1)


@pytest.mark.parametrize("read", ["spectrum"], indirect=True)
def test_a_scale_factor_is_judged_alike(read):
    assert read("started at z = 99\n# a = 0.5") == read("no remark", z=1)
    with pytest.warns(pa.DataWarning, match="initial scale factor"):
        assert read("initial scale factor = 0.01") == read("no remark")


def test_metadata_is_judged_alike():
    columns = {"r": [1, 2] * u.kpc, "rho": [4, 1] * u.Msun / u.kpc**3}
    with pytest.warns(pa.DataWarning, match="initial redshift"):
        found = pa.read_density_profile(QTable(columns, meta={"initial redshift": 99}))
    assert "z" not in found.meta
    assert pa.read_density_profile(QTable(columns, meta={"Redshift": -2e-16})).meta["z"] == 0
