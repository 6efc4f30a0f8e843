import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable, Table
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize_scalar

import phantom_astro as pa
from phantom_astro.data._simulations.cloud import Cloud
from phantom_astro.data._simulations.octree import Octree
from phantom_astro.units import Mpc_h, kpc_h
from tests.support import assert_agrees

from .haloes import PLANCK, abacus, abacus_file, mock_box, mu, nfw_halo, nfw_positions, r200c

QUIET = {"progress": False}
flags_ignored = pytest.mark.filterwarnings("ignore:Of .* haloes:phantom_astro.DataWarning")


@pytest.fixture(scope="module")
def mock():
    return mock_box(np.random.default_rng(3), 400_000, 64)


def particles(mock, **options):
    options = {"masses": mock[1] * u.Msun, "box_size": mock[2] * u.kpc, "z": 0} | options
    return pa.Particles(mock[0] * u.kpc, cosmo=PLANCK, **options)


@pytest.fixture(scope="module")
def box(mock):
    return particles(mock)


@pytest.fixture(scope="module")
def table(box, mock):
    return box.haloes(mock[3] * u.kpc, **QUIET)


@pytest.mark.parametrize("sides", [None, [10.0, 10, 10], [30.0, 10, 2]])
def test_the_index_misses_no_particle_and_repeats_none(sides):
    rng, box = np.random.default_rng(0), sides and np.array(sides)
    clump = rng.normal(0, 1e-3, (2000, 3))
    x = np.concatenate([rng.uniform(-0.5, 0.5, (2000, 3)) * (sides or 10), clump])
    tree = Octree(Cloud(x / 2, np.array(1.0), None, (2.0, 1.0, 1.0), box))
    for _ in range(150):
        radius = 10 ** rng.uniform(-4, 1.5)
        centre = x[rng.integers(len(x))] + rng.normal(0, radius / 2, 3)
        offsets = x - centre if sides is None else (x - centre + box / 2) % box - box / 2
        rows = tree.near(centre, radius)
        assert len(set(rows)) == len(rows)
        assert set(np.flatnonzero(np.linalg.norm(offsets, axis=1) < radius)) <= set(rows)


@pytest.mark.parametrize(("mdef", "z", "mixed"), [("200c", 0, 0), ("200m", 0, 1), ("500c", 1, 0)])
@flags_ignored
def test_rows_equal_one_halo_at_a_time(mock, mdef, z, mixed):
    masses = mock[1] * np.random.default_rng(0).uniform(1 - mixed / 2, 1 + mixed / 2, len(mock[0]))
    options = {"masses": masses * u.Msun, "z": z}
    # The lattice begins on the faces, so these haloes wrap.
    centres = mock[3][np.argsort(mock[3].sum(axis=1) % mock[2])[:3]] * u.kpc
    for row in particles(mock, **options).haloes(centres, mdef, **QUIET):
        one = particles(mock, centre=row["centre"], **options)
        assert u.allclose(row["M"], one.overdensity_mass(mdef), rtol=1e-9)
        assert u.allclose([row["v_max"]], [one.v_max], rtol=1e-9)
        assert u.allclose(row["r_vmax"], one.r_vmax, rtol=1e-9)
        profile = one.density_profile(np.append(row["r_inner"], row["radius"]))
        for name in profile.colnames:
            assert u.allclose(row[name], profile[name], rtol=1e-8)


def test_known_haloes_come_back_with_honest_errors(table, mock):
    assert set(table["status"]) == {"ok"}
    # Shot noise averages to 0.5% in M and 1.2% in c; the background adds up to 0.3% to M.
    ratio = table["M"].value / (mock[4] * mock[1])
    assert_agrees(ratio.mean(), 1, 0.015, what="mean mass of many haloes", source="NFW mocks")
    c, error = table["concentration"], table["concentration_error"]
    assert_agrees(c.mean(), 6, 0.04, what="mean concentration of many haloes", source="NFW mocks")
    # The spread of 64 unit Gaussians is known to 9%.
    assert np.std((c - 6) / error) == pytest.approx(1, abs=0.27)


@pytest.mark.slow
def test_a_rows_profile_can_be_fitted(table):
    row = table[np.argmax(table["M"])]
    fit = pa.ProfileFitter.from_table(row, "nfw", cosmo=PLANCK).run(seed=1, progress=False)
    assert abs(fit.best["concentration"] - row["concentration"]) < row["concentration_error"]
    assert u.allclose(fit.best["M"], row["M"], rtol=0.005)


def test_refining_finds_the_centres_again(box, mock, table):
    rng = np.random.default_rng(0)
    rough = mock[3] * u.kpc + 0.15 * table["radius"][:, None] * rng.normal(size=(64, 3))
    refined = box.haloes(rough, refine=True, **QUIET)
    miss = np.linalg.norm(refined["centre"] - table["centre"], axis=1) / table["radius"]
    # The last sphere holds ten particles, which lie within 0.03 radii in the smallest halo.
    assert np.median(miss) < 0.02
    assert u.allclose(refined["M"], table["M"], rtol=0.04)


def test_any_form_of_centres_and_any_executor(box, mock, table, tmp_path, capsys):
    columns = QTable(list((mock[3] / 1000 * PLANCK.h).T * Mpc_h), names=["Xc", "Yc", "Zc"])
    columns.write(tmp_path / "finder.ecsv")
    vectors = Table({"GroupPos": mock[3] * u.kpc, "GroupVel": mock[3] * u.km / u.s})
    np.savetxt(tmp_path / "bare.list", mock[3][:, ::-1], header="c b a")
    named = {"columns": {"x": "a", "y": "b", "z": 1}, "units": {"x": "kpc"}}
    assert_array_equal(box.haloes(tmp_path / "bare.list", **named, **QUIET)["M"], table["M"])
    for centres in (columns, vectors, tmp_path / "finder.ecsv", (mock[3] - mock[2]) * u.kpc):
        assert u.allclose(box.haloes(centres, **QUIET)["M"], table["M"], rtol=1e-6)
    assert not capsys.readouterr().err
    with ThreadPoolExecutor(2) as executor:
        assert_array_equal(box.haloes(mock[3] * u.kpc, executor=executor)["M"], table["M"])
    assert "haloes: 100%" in capsys.readouterr().err
    later = particles(mock, z=0.25).haloes(1.25 * mock[3][:2] * u.kpc, comoving=True, **QUIET)
    assert_allclose(later["centre"].value, mock[3][:2])
    table.write(tmp_path / "haloes.fits")
    assert_array_equal(QTable.read(tmp_path / "haloes.fits")["rho"], table["rho"])
    assert pickle.loads(pickle.dumps(box)) == box


@pytest.mark.slow
def test_processes_give_the_same_table(box, mock):
    one, two = (box.haloes(mock[3] * u.kpc, refine=True, jobs=n, **QUIET) for n in (1, 2))
    assert_array_equal(one["concentration"], two["concentration"])


def test_every_row_is_kept_and_flagged():
    rng, big = np.random.default_rng(1), r200c(1e13)
    centres = np.array([[0, 0, 0], [0.6 * big, 0, 0], [0, 2000, 0], [0, 0, 2900], [2000] * 3])
    parts = [rng.uniform(-3000, 3000, (5000, 3))]
    for centre, count in zip(centres, (10_000, 400, 100, 3000), strict=False):
        radius = r200c(count * 1e9)
        parts.append(centre + nfw_positions(rng, int(1.3 * count), radius / 8, 1.5 * radius))
    x = np.concatenate(parts)
    expected = ["ok", "subhalo", "unresolved", "cut", "no halo", "cut"]
    centres = np.append(centres, [[9000, 0, 0]], axis=0) * u.kpc
    cube = {"positions": x[x[:, 2] < 3000] * u.kpc, "masses": 1e9 * u.Msun, "cosmo": PLANCK, "z": 0}
    for region in (
        pa.Particles(**cube),
        pa.Particles(**cube, box_size=[6, 6.2, 50] * u.Mpc),
        pa.Particles(**cube, centre=[100, 100, 0] * u.kpc).sphere(3 * u.Mpc),
    ):
        with pytest.warns(pa.DataWarning, match="Of 6 haloes.*1 'subhalo'") as caught:
            found = region.haloes(centres, **QUIET)
        assert len(caught) == 1
        assert found["status"].tolist()[:4] == expected[:4]
        assert np.isnan(found["M"]).tolist() == [False] * 3 + [True] * 3
    with pytest.warns(pa.DataWarning):
        found = pa.Particles(**cube).haloes(centres, min_particles=50, refine=True, **QUIET)
    assert found["status"].tolist()[2:] == ["ok", *expected[3:]]


@flags_ignored
def test_a_halo_in_empty_space_and_one_too_large_for_its_box():
    halo = nfw_halo(np.random.default_rng(0), 2000)
    alone = {"positions": halo.positions / 3, "masses": halo.masses, "cosmo": PLANCK, "z": 0}
    origin = [0, 0, 0] * u.kpc
    found = pa.Particles(**alone, centre=origin, complete_radius=np.inf * u.kpc).haloes(origin)
    assert u.allclose(found["M"], halo.masses.sum())
    assert pa.Particles(**alone, box_size=300 * u.kpc).haloes(origin)["status"] == ["cut"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"centres": np.zeros((3, 5)) * u.kpc}, r"shape \(n, 3\)"),
        ({"centres": np.zeros((2, 3))}, "centres needs a unit"),
        ({"centres": [[0, np.nan, 0]] * u.kpc}, "centres must be finite"),
        ({"centres": Table({"pos": np.ones((2, 3))})}, "Pass the column of positions"),
        ({"units": {"x": "kpc"}}, "are for a table"),
        ({"mdef": "200x"}, "200x"),
        ({"z": 2}, "at z = 0"),
        ({"r_min": 3}, "r_min needs a unit"),
        ({"jobs": 0}, "jobs must be"),
    ],
)
def test_bad_input(box, options, words):
    with pytest.raises(pa.InputError, match=words):
        box.haloes(**{"centres": [0, 0, 0] * u.kpc} | options)


def test_memory_stays_below_three_times_the_input(mock):
    positions = mock[0] << u.kpc
    tracemalloc.start()
    box = pa.Particles(positions, mock[1] * u.Msun, None, mock[2] * u.kpc, cosmo=PLANCK, z=0)
    box.haloes(mock[3] * u.kpc, **QUIET)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * positions.nbytes


@flags_ignored
@pytest.mark.slow
def test_abacus_concentrations_against_an_unbinned_fit():
    box = abacus()
    found = box.haloes(abacus_file("centres") * kpc_h, **QUIET)
    assert len(found) == 381
    found.sort("M", reverse=True)
    for row in found[:5]:
        x = (abacus(centre=row["centre"]).radii / row["radius"]).value
        low = (row["r_min"] / row["radius"]).value
        inner, x = np.sum(x < low), x[(x >= low) & (x < 1)]

        def cost(c, inner=inner, x=x, low=low):
            outer = np.log(c * c * x / (1 + c * x) ** 2 / mu(c)).sum()
            return -outer - inner * np.log(mu(c * low) / mu(c))

        best = minimize_scalar(cost, bounds=(1, 30), method="bounded").x
        # Shells of 0.1 dex lose a little of what the radii say, here less than the shot noise.
        source = "an unbinned fit with scipy"
        assert_agrees(row["concentration"], best, 0.04, what="Abacus concentrations", source=source)


@pytest.mark.parametrize("concentration", [4, 12])
@pytest.mark.slow
def test_haloes_of_300_particles_are_unbiased_and_covered(concentration):
    rng, radius = np.random.default_rng(0), r200c(3e11)
    centres = np.indices((6, 6, 6)).reshape(3, -1).T * 12 * radius
    counts = rng.poisson(300 * mu(2 * concentration) / mu(concentration), len(centres))
    haloes = [nfw_positions(rng, n, radius / concentration, 2 * radius) for n in counts]
    x = np.concatenate(haloes) + centres.repeat(counts, axis=0)
    found = pa.Particles(x * u.kpc, 1e9 * u.Msun, cosmo=PLANCK, z=0).haloes(
        centres * u.kpc, min_particles=100, **QUIET
    )
    # Each has an error of 20%, so the median one of 1.7%; a share of 0.68 has one of 0.03.
    assert np.median(found["concentration"]) == pytest.approx(concentration, rel=0.05)
    covered = abs(found["concentration"] - concentration) < found["concentration_error"]
    assert covered.mean() == pytest.approx(0.68, abs=0.09)
