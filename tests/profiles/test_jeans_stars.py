"""The fits' fast Jeans solver, against the quadrature that closed forms vouch for."""

import pickle

import astropy.units as u
import numpy as np
import pytest

import phantom_astro as pa
from phantom_astro.profiles._api import StarVariances
from tests.support import assert_agrees

from .cases import BUILT_IN, DENSITY, Ball, build

pytestmark = pytest.mark.filterwarnings("ignore:The soliton and the NFW profile do not cross")

PLUMMER = pa.PlummerProfile(1 * u.Msun, 0.3 * u.kpc)
EXPONENTIAL = pa.ExponentialProfile(1 * u.Msun, 0.18 * u.kpc)
NFW = pa.NFWProfile(5e7 * DENSITY, 1 * u.kpc)
R = np.geomspace(0.003, 3, 11)
BETA = np.array([[-38.0], [-1.0], [0.5], [0.99]])
R_A = np.array([[0.02], [0.3], [30.0]])
LABELS = {"source": "our quadrature"}


def both(halo, tracer, radii, orbits, om=False):
    option = {"r_a": orbits * u.kpc} if om else {"beta": orbits}
    exact = halo.los_dispersion(radii * u.kpc, tracer=tracer, **option).value
    return np.sqrt(StarVariances(tracer, radii)(halo, orbits, om)), exact


@pytest.mark.parametrize("key", BUILT_IN)
def test_every_halo(key):
    tracer = pa.PlummerProfile(1 * u.Msun, 3 * u.kpc)
    ours, exact = both(build(key), tracer, 10 * R[::2], BETA[1:3])
    assert_agrees(ours, exact, 1e-3, what="a fit's dispersions, any halo", **LABELS)


@pytest.mark.parametrize(
    "tracer", [PLUMMER, EXPONENTIAL, pa.HernquistProfile(DENSITY * 1, u.pc * 200)]
)
@pytest.mark.parametrize("halo", [NFW, pa.SolitonProfile(m22=10, r_c=0.05 * u.kpc)])
def test_smooth_haloes_with_any_orbits(halo, tracer):
    for orbits, om in (BETA, False), (R_A, True):
        # Sixth-order interpolation in steps of 1/8.
        ours, exact = both(halo, tracer, R, orbits, om)
        assert_agrees(ours, exact, 3e-5, what="a fit's dispersions, smooth haloes", **LABELS)


@pytest.mark.parametrize("rho_c", [3e9, 2e8, 6e7, 3e7, 1e6])
def test_around_a_junction(rho_c):
    """The last three do not cross, and the density jumps by factors from 2 to 100."""
    halo = pa.SolitonNFWComposite(pa.SolitonProfile(rho_c * DENSITY, 0.3 * u.kpc), NFW)
    radii = halo.r_junction.value * np.exp(np.linspace(-0.2, 0.2, 23))
    for orbits, om in (BETA[:3], False), (R_A[1:2], True):
        ours, exact = both(halo, PLUMMER, radii, orbits, om)
        assert_agrees(ours, exact, 1e-3, what="a fit's dispersions at a junction", **LABELS)


def test_a_tracer_with_an_edge():
    ours, exact = both(NFW, Ball(1 * u.Msun, 0.5 * u.kpc), np.linspace(0.02, 0.45, 7), BETA[1:3])
    # The edge falls between nodes, which costs up to half of the finest step, 1/96.
    np.testing.assert_allclose(ours, exact, rtol=1e-2)


@pytest.mark.parametrize("om", [False, True])
def test_each_row_has_its_own_halo_orbits_and_stars(om):
    rng = np.random.default_rng(2)
    rho_c, size, stretch, mass, orbits = 10 ** rng.uniform(
        [7.7, -0.3, -0.4, 5, -1], [9.5, 0.3, 0.4, 8, -0.1], (300, 1, 5)
    ).transpose(2, 0, 1)
    stretch[0], stretch[23], rho_c[23] = 1, 0.2, 1e9
    radii = np.sort(rng.lognormal(-1.2, 0.7, 700))

    def halo(rows):
        return pa.SolitonNFWComposite(pa.SolitonProfile(rho_c[rows] * DENSITY, 0.3 * u.kpc), NFW)

    solver = pickle.loads(pickle.dumps(StarVariances(PLUMMER, radii)))
    ours = solver(halo(slice(None)), orbits, om, size=size, stretch=stretch, tracer_mass=mass)
    rows, stars = np.r_[0:300:23, 299], np.r_[0:700:140, 699]
    tracer = pa.PlummerProfile(mass[rows] * u.Msun, PLUMMER.r_s * size[rows])
    option = {"r_a": orbits[rows] * u.kpc} if om else {"beta": orbits[rows]}
    at = radii[stars] * (size * stretch)[rows] * u.kpc
    exact = (halo(rows) + tracer).los_dispersion(at, tracer=tracer, **option).value
    np.testing.assert_allclose(np.sqrt(ours[rows][:, stars]), exact, rtol=1e-3)

    alone = solver(halo(7), orbits[7], om, size=size[7], stretch=stretch[7], tracer_mass=mass[7])
    np.testing.assert_allclose(alone[0], ours[7], rtol=1e-11)


def test_an_impossible_row_spoils_no_other():
    halo = pa.NFWProfile._from_floats(rho_s=np.array([[5e7], [np.nan], [5e7]]), r_s=1.0)
    ours = StarVariances(PLUMMER, R)(halo, 0.0, False, stretch=np.array([[1.0], [1.0], [-1.0]]))
    assert np.isnan(ours[1:]).all()
    np.testing.assert_allclose(
        ours[0], NFW.los_dispersion(R * u.kpc, tracer=PLUMMER).value ** 2, 1e-5
    )
