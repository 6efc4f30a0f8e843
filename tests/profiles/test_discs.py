"""Discs against closed forms, direct integrals and galpy."""

import pickle
from itertools import pairwise

import astropy.units as u
import numpy as np
import pytest
from astropy.constants import G as NEWTON
from scipy import special
from scipy.integrate import quad

import phantom_astro as pa
from tests.support import assert_agrees, data_path, oracle

pytestmark = pytest.mark.usefixtures("offline_galpy")

KM_S, SIGMA, LIGHT = u.km / u.s, u.Msun / u.pc**2, u.Lsun / u.pc**2
G = NEWTON.to_value(u.kpc * KM_S**2 / u.Msun)
M = 5e10 * u.Msun
R = np.array([0.3, 2.6, 8.122, 20.0]) * u.kpc


def galpy_speed(potential):
    """Of a potential that has G M = 1 and lengths in kpc, scaled to M."""
    return np.array([potential.vcirc(x) for x in R.value]) * np.sqrt(G * M.value) * KM_S


def test_the_thin_disc_is_freemans():
    y = np.geomspace(1e-5, 1e3, 200)
    bessels = special.i0e(y) * special.k0e(y) - special.i1e(y) * special.k1e(y)
    expected = np.sqrt(2 * G * M.value / 2.6 * y * y * bessels) * KM_S
    ours = pa.ExponentialDisk(M, 2.6 * u.kpc).circular_velocity(5.2 * y * u.kpc)
    # The table's thinnest disc is 2e-9 scale lengths thick, which shows at the smallest radius.
    assert_agrees(ours, expected, 2e-5, what="thin exponential disc, V", source="Freeman 1970")


@pytest.mark.parametrize("height", [0.02, 0.3, 2.0])
@pytest.mark.filterwarnings("ignore::RuntimeWarning:galpy")
def test_the_thick_disc_is_galpys(height):
    theirs = oracle("galpy.potential").DoubleExponentialDiskPotential(
        amp=1 / (4 * np.pi * 2.6**2 * height), hr=2.6, hz=height
    )
    ours = pa.ExponentialDisk(M, 2.6 * u.kpc, height * u.kpc).circular_velocity(R)
    # Ours interpolates in the height, to a few parts in a million.
    assert_agrees(ours, galpy_speed(theirs), 1e-5, what="thick exponential disc, V", source="galpy")


@pytest.mark.parametrize(("a", "b"), [(3.0, 0.28), (0.0, 1.0), (5.0, 0.01)])
def test_miyamoto_nagai_is_galpys(a, b):
    theirs = oracle("galpy.potential").MiyamotoNagaiPotential(a=a, b=b)
    disk = pa.MiyamotoNagaiDisk(M, a * u.kpc, b * u.kpc)
    labels = {"what": "Miyamoto-Nagai disc, V", "source": "galpy"}
    assert_agrees(disk.circular_velocity(R), galpy_speed(theirs), 1e-12, **labels)
    edges = np.append(0, np.geomspace(1e-3, 1e5, 9))
    column = [
        sum(2 * quad(lambda z, x=x: theirs.dens(x, z), *ends)[0] for ends in pairwise(edges))
        for x in R.value
    ]
    # Both are quadratures; quad's default tolerance is absolute.
    labels = {"what": "Miyamoto-Nagai disc, surface density", "source": "galpy"}
    assert_agrees(disk.surface_density(R), column * M / u.kpc**2, 1e-5, **labels)


def test_kuzmins_disc_has_its_surface_density():
    ours = pa.MiyamotoNagaiDisk(M, 3 * u.kpc, 0 * u.kpc).surface_density(R)
    expected = M * 3 * u.kpc / (2 * np.pi * (R**2 + 9 * u.kpc**2) ** 1.5)
    assert u.allclose(ours, expected, 1e-5)


def test_a_table_gives_kuzmins_velocity():
    radii = np.append(0, np.geomspace(0.2, 300, 40)) * u.kpc
    disk = pa.TabulatedDisk(radii, M * 3 * u.kpc / (2 * np.pi * (radii**2 + 9 * u.kpc**2) ** 1.5))
    expected = np.sqrt(NEWTON * M * R**2 / (R**2 + 9 * u.kpc**2) ** 1.5).to(KM_S)
    # Forty rows, 20% apart, hold the shape no better.
    labels = {"what": "tabulated disc, V", "source": "Kuzmin's closed form"}
    assert_agrees(disk.circular_velocity(R), expected, 2e-3, **labels)


def test_a_short_exponential_table_is_continued_both_ways():
    exact, radii = pa.ExponentialDisk(M, 2.6 * u.kpc, 0.3 * u.kpc), [1, 3, 4, 7] * u.kpc
    disk = pa.TabulatedDisk(radii, exact.surface_density(radii), 0.3 * u.kpc)
    with pytest.warns(pa.DataWarning, match="beyond the table.*outer_scale_length"):
        assert u.allclose(disk.circular_velocity(R), exact.circular_velocity(R), 1e-5)
    assert u.allclose(disk.total_mass, M, 1e-9)


def test_a_hole_pulls_outwards():
    """A uniform ring is the difference of two uniform discs, which have elliptic integrals."""

    def inside(x, edge):
        return (
            4 * G * 1e7 * edge * (special.ellipk((x / edge) ** 2) - special.ellipe((x / edge) ** 2))
        )

    ring = pa.TabulatedDisk(
        [0, 3.999, 4.001, 10] * u.kpc, [0, 0, 10, 10] * SIGMA, outer_scale_length=0 * u.kpc
    )
    x = np.array([0.5, 2.0, 3.5])
    expected = -np.sqrt(inside(x, 4.0) - inside(x, 10.0)) * KM_S
    # The transform's grid, 0.4% in R, places a sharp edge no better.
    labels = {"what": "tabulated disc, V in a hole", "source": "elliptic integrals"}
    assert_agrees(ring.circular_velocity(x * u.kpc), expected, 5e-3, **labels)


def test_light_in_magnitudes_at_angles():
    angles, mu = np.arange(0, 400, 20) * u.arcsec, 20 + 1.0857362 * np.arange(0, 400, 20) / 40
    disk = pa.TabulatedDisk(
        angles,
        mu * u.mag / u.arcsec**2,
        solar_magnitude=3.24,
        distance=10 * u.Mpc,
        inclination=60 * u.deg,
        mass_to_light=0.5 * u.Msun / u.Lsun,
    )
    # The usual constant: 1 Lsun/pc^2 is the Sun's absolute magnitude plus 21.572 per arcsec^2.
    central = 0.5 * 0.5 * 10 ** (0.4 * (3.24 + 21.572 - 20)) * SIGMA
    assert u.allclose(disk.M, 2 * np.pi * central * (1.939255 * u.kpc) ** 2, 2e-4)


@pytest.mark.slow
def test_sparcs_velocities_follow_from_its_light():
    """The files list the light only at the curve's radii, which is what limits this."""
    galaxies, errors = pa.SPARC(data_path("sparc")), []
    for name in galaxies:
        file = data_path(f"sparc/Rotmod_LTG/{name}_rotmod.dat")
        radii, listed, light = np.loadtxt(file, usecols=(0, 4, 6), unpack=True)
        scale = galaxies[name].disk_scale_length
        height = 0.196 * scale.value**0.633 * u.kpc
        disk = pa.TabulatedDisk(radii * u.kpc, light * LIGHT, height, outer_scale_length=scale)
        errors += list(np.abs(disk.circular_velocity(radii * u.kpc).value / listed - 1))
    half, most = np.quantile(errors, [0.5, 0.9])
    print(f"{len(errors)} points: half within {half:.2%}, nine in ten within {most:.2%}")
    assert half < 0.005
    assert most < 0.04


@pytest.mark.parametrize("heights", [[0.0, 0.0, 0.0], [0.0, 0.2, 40.0]])
def test_a_fits_batch_has_the_velocities_of_each_disc(heights):
    sizes = np.array([[0.5], [2.0], [9.0]])
    disks = pa.ExponentialDisk(M, sizes * u.kpc, np.reshape(heights, (3, 1)) * u.kpc)
    assert np.allclose(disks._squared_speed(R.value), disks.circular_velocity(R).value ** 2, 1e-12)


def test_arrays_broadcast_and_discs_pickle():
    disks = pa.ExponentialDisk(M, [[2], [3]] * u.kpc, [[0], [0.3]] * u.kpc)
    speeds = pickle.loads(pickle.dumps(disks)).circular_velocity([0, 1, 5] * u.kpc)
    one = pa.ExponentialDisk(M, 3 * u.kpc, 0.3 * u.kpc).circular_velocity(5 * u.kpc)
    assert speeds.shape == (2, 3)
    assert one.isscalar
    assert u.allclose(speeds[1, 2], one, 1e-12)
    assert not speeds[:, 0].value.any()
    table = pa.TabulatedDisk([0, 1, 2] * u.kpc, [3, 1, 0] * SIGMA)
    assert (
        pickle.loads(pickle.dumps(table))
        == table
        != pa.TabulatedDisk([0, 1, 2] * u.kpc, [3, 2, 0] * SIGMA)
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"R": [1, 2, 2] * u.kpc}, "2 kpc twice"),
        ({"R": [1, 2] * u.kpc}, "one length"),
        ({"R": [1, 2, 3] * u.arcsec}, "distance="),
        ({"distance": 1 * u.Mpc}, "no effect"),
        ({"mass_to_light": 2}, "no effect"),
        ({"solar_magnitude": 3.24}, "no effect"),
        ({"inclination": 90 * u.deg}, "below 90"),
        ({"height": 300 * u.Mpc}, "units"),
        ({"surface_density": [1, 1, 1] * SIGMA}, "outer_scale_length="),
        ({"surface_density": [1, -1, 1] * SIGMA}, "non-negative"),
        ({"surface_density": [0, 0, 0] * SIGMA}, "zero everywhere"),
        ({"surface_density": [20, 21, 22] * u.mag / u.arcsec**2}, "solar_magnitude="),
    ],
)
def test_a_bad_table_is_refused(changes, message):
    with pytest.raises(pa.InputError, match=message):
        pa.TabulatedDisk(**{"R": [1, 2, 3] * u.kpc, "surface_density": [9, 3, 1] * SIGMA} | changes)


def test_a_disc_does_not_add_to_a_sphere():
    with pytest.raises(pa.InputError, match="not a sphere"):
        pa.PlummerProfile(M, 1 * u.kpc) + pa.ExponentialDisk(M, 1 * u.kpc)
